"""A whole history, read and fitted."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from perishopt.common.errors import listed, quoted
from perishopt.common.formatting import counted
from perishopt.nlp.program import Array
from perishopt.studies.fit.columns import Places, knows, places_in
from perishopt.studies.fit.gaps import Shop
from perishopt.studies.fit.history import read_lines
from perishopt.studies.fit.items import ItemFit, fit_item
from perishopt.studies.fit.periods import Periods, summed, time_unit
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
_ITEMS_NAMED = 5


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
    for doubt in (*_on_layout(source, places, periods), *_on_items(items, request)):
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


def _on_layout(source: Source, places: Places, periods: Periods) -> Iterator[str]:
    """Receipt lines come in any number a day. A steady number means several items taken as one."""
    counts = np.bincount(periods.lines.astype(int))
    usual, spare = int(counts.argmax()), len(source.header) - len(places.used)
    if usual > 1 and counts[usual] > max(0.8 * len(periods), 5):
        advice = "If they are different items or stores, name their columns with --by."
        yield f"Most dates have {usual} rows, which are summed. " + (
            advice if spare else "Check that no rows are repeated."
        )


def _on_items(items: Sequence[ItemFit], request: Request) -> Iterator[str]:
    if weak := [fit for fit in items if fit.weak_instruments]:
        yield f"The instruments are weak{named(weak)}: they move price too little to be used."
    for control in ("weekday", "month"):
        if misled := [fit for fit in items if control in fit.lacks]:
            yield (
                f"Price and sales both move with the {control}{named(misled)}, which biases "
                f"the {request.response}. Add {control} to --control."
            )
    units = sorted({fit.unit for fit in items})
    if "weekday" in request.controls and "day" not in units:
        yield f"A row is a {units[0]}, so weekday is no control."
    if len(units) > 1:
        yield f"Items have different time units, {listed(units)}: see time_unit, and set costs so."


def named(items: Sequence[ItemFit]) -> str:
    """A phrase such as " for 'Kale' and 'Leeks'". A history of one item has no name for it."""
    if not items[0].item.names:
        return ""
    names = [quoted(fit.name, 30) for fit in items[:_ITEMS_NAMED]]
    rest = len(items) - len(names)
    return " for " + listed([*names, counted(rest, "other item")] if rest else names)
