"""A whole history, read and fitted."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from perishopt.common.formatting import counted
from perishopt.nlp.program import Array
from perishopt.studies.fit.columns import knows, places_in
from perishopt.studies.fit.doubts import on_items, on_layout
from perishopt.studies.fit.gaps import Shop
from perishopt.studies.fit.history import read_lines
from perishopt.studies.fit.items import ItemFit, fit_item
from perishopt.studies.fit.periods import summed, time_unit
from perishopt.studies.fit.pooling import pool
from perishopt.studies.fit.request import Request, request_from
from perishopt.studies.fit.sheet import sheet_of
from perishopt.studies.fit.target import Target, target_for
from perishopt.tables.frames import read_frame, tidied
from perishopt.tables.python_values import as_frame
from perishopt.tables.reader import read_file
from perishopt.tables.source import Column, Dialect, ReadOptions, Source, Warn
from perishopt.tables.survey import stated_mark

_FAULTS_SHOWN = 20


@dataclass
class Fitted:
    request: Request
    target: Target
    items: list[ItemFit]
    sheet: dict[Column, Array]
    dialect: Dialect
    rows: int  # Those that were used.
    returns: int
    faults: list[str]

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame({column.name: cells for column, cells in self.sheet.items()})
        return frame.infer_objects().astype({"observations": int})


def fit_history(data: Any, given: Mapping[str, Any], warn: Warn) -> Fitted:
    """`given` has the options of the command, which are the function's arguments, by name."""
    request = request_from(given)
    target = target_for(request, given["model"])
    reading = ReadOptions(given["encoding"], given["delimiter"], given["decimal"], given["sheet"])
    warn = _once(warn)
    with ExitStack() as scratch:
        source = _opened(data, request, reading, warn, scratch)
        places = places_in(source.header, source.name, request, warn)
        lines = read_lines(source, places, stated_mark(reading.decimal), request.date_order)
    periods = summed(lines)
    shop, unit = Shop.of(periods), time_unit(periods.steps)
    items = [
        fit_item(item, rows, shop, unit, request)
        for item, rows in zip(lines.items, periods.by_item(len(lines.items)), strict=True)
        # Rows with no name are faults, and no item.
        if None not in item.names
    ]
    pool(items)
    has_spare = len(source.header) > len(places.used)
    for doubt in (*on_layout(lines, periods, has_spare), *on_items(items, request)):
        warn(doubt)
    return Fitted(
        request,
        target,
        items,
        sheet_of(items, list(places.by | places.pool), request, target),
        replace(source.dialect, decimal=lines.decimal),
        len(lines.day),
        int((lines.numbers["units_sold"] < 0).sum()),
        _fault_lines(lines.faults, source.place),
    )


def _once(warn: Warn) -> Warn:
    said: set[str] = set()

    def first_time(message: str) -> None:
        if message not in said:
            said.add(message)
            warn(message)

    return first_time


def _opened(
    data: Any, request: Request, reading: ReadOptions, warn: Warn, scratch: ExitStack
) -> Source:
    known = knows(request)
    if isinstance(data, str | os.PathLike):
        return read_file(data, reading, known, warn, scratch)
    return read_frame(tidied(as_frame(data, known, warn), known)[0])


def _fault_lines(faults: Mapping[int, str], place: str) -> list[str]:
    lines = list(faults)
    shown = [f"{place} {line} is left out: {faults[line]}" for line in lines[:_FAULTS_SHOWN]]
    if rest := lines[_FAULTS_SHOWN:]:
        shown.append(f"Also left out: {counted(len(rest), 'more row')}, from {place} {rest[0]}.")
    return shown
