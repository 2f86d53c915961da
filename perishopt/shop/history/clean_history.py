"""Reading a sales history from end to end: its columns, its lines, its periods and its gaps."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from perishopt.common.errors import InputError
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.columns.identify import header_test, identify_columns
from perishopt.shop.history.dates import Calendar
from perishopt.shop.history.fit_request import FitRequest
from perishopt.shop.history.gaps import ShopCalendar
from perishopt.shop.history.periods import Periods, infer_time_unit, net_returns
from perishopt.shop.history.reading_notes import Notify
from perishopt.shop.history.sale_lines import HistoryItem, SaleLines, read_lines
from perishopt.shop.history.screening import find_change_of_unit, find_partial_periods, screen_lines
from perishopt.tables.formats.frames import as_frame, read_frame, tidy_header
from perishopt.tables.formats.reader import read_file
from perishopt.tables.source import Dialect, ReadOptions, Source
from perishopt.tables.validation.survey import stated_mark

_FAULTS_SHOWN = 20  # More wrong rows than this are only counted.


@dataclass(frozen=True)
class CleanHistory:
    """A history that is read and screened, and not yet fitted."""

    lines: SaleLines
    periods: Periods  # Without those in which the shop was shut.
    shop: ShopCalendar
    unit: str
    by: tuple[str, ...]  # What the sheet calls the columns that name an item.
    pool: tuple[str, ...]  # What it calls the column that names an item's group.
    dialect: Dialect
    notes: list[Note]  # What was guessed, doubted or set aside, in the order in which it was told.

    def by_item(self) -> Iterator[tuple[int, HistoryItem, Periods]]:
        """Yield each named item with its place and its periods, in which returns are netted."""
        items = self.lines.items
        for k, rows in enumerate(self.periods.by_item(len(items))):
            if None not in items[k].names:
                yield k, items[k], net_returns(rows)

    @property
    def faults(self) -> list[Note]:
        """A note on each of the first rows that are wrong, and one that counts the rest."""
        faults = self.lines.faults
        place = self.lines.place
        lines = list(faults)
        texts = [f"{place} {line} is left out: {faults[line]}" for line in lines[:_FAULTS_SHOWN]]
        if rest := lines[_FAULTS_SHOWN:]:
            more = format_count(len(rest), "more row")
            texts.append(f"Also left out: {more}, from {place} {rest[0]}.")
        return [Note(kinds.BAD_ROW, text) for text in texts]


def read_history(
    data: Any,
    request: FitRequest,
    given: Mapping[str, Any],
    notify: Notify,
    before: int | None = None,
    needs_price: bool = True,
) -> CleanHistory:
    """Read and screen a history.

    Args:
        data: A path, a frame or a dict.
        request: The options of the fit.
        given: Any of the options for reading a file, by name.
        notify: Is told of each note as it arises, so that an error does not hide those before it.
        before: An ordinal day. Rows from it on are passed over before anything is judged.
        needs_price: Whether to refuse a history that has neither prices nor revenue.

    Raises:
        InputError: The history as a whole is wrong.
    """
    notes: list[Note] = []

    def record(note: Note) -> None:
        if note not in notes:
            notes.append(note)
            notify(note)

    reading = ReadOptions(*map(given.get, ("encoding", "delimiter", "decimal", "sheet")))
    with ExitStack() as scratch:
        source = _open_source(data, request, reading, record, scratch)
        mark = stated_mark(reading.decimal)
        columns = identify_columns(source, request, mark, record, needs_price)
    lines, periods = screen_lines(read_lines(source, columns, request, before, record), record)
    calendar = lines.calendar
    unit = _require_one_unit(periods, calendar, request)
    if unit != "day" or lines.has_times:
        periods = _drop_partial_periods(periods, unit, calendar, record)
    shop = ShopCalendar.of(periods, unit, lines.has_times, request.gaps)
    if len(shop.shut):
        text = (
            f"Nothing at all sold in {format_count(len(shop.shut), unit)}, from "
            f"{calendar.label(shop.shut[0])}: the shop is taken as shut. "
            "--gaps zero counts them as no demand."
        )
        record(Note(kinds.SHOP_SHUT, text))
        periods = periods.take(~np.isin(periods.day, shop.shut))
    return CleanHistory(
        lines=lines,
        periods=periods,
        shop=shop,
        unit=unit,
        by=tuple(columns.by),
        pool=tuple(columns.pool),
        dialect=replace(source.dialect, decimal=columns.decimal),
        notes=notes,
    )


def _open_source(
    data: Any, request: FitRequest, reading: ReadOptions, notify: Notify, scratch: ExitStack
) -> Source:
    def warn(text: str) -> None:
        notify(Note(kinds.FILE_FORMAT, text))

    known = header_test(request)
    if isinstance(data, str | os.PathLike):
        return read_file(data, reading, known, warn, scratch)
    frame, _ = tidy_header(as_frame(data, known, warn), known)
    return read_frame(frame)


def _require_one_unit(periods: Periods, calendar: Calendar, request: FitRequest) -> str:
    """Return the rows' unit of time, which must not change, nor differ from the caller's."""
    if change := find_change_of_unit(periods, calendar):
        raise InputError(
            f"{change.sentence} Sum the shorter periods to match, or fit one part alone."
        )
    unit = calendar.unit or infer_time_unit(periods.steps)
    if request.time_unit not in (None, unit):
        raise InputError(
            f"The dates show that a row is a {unit}, not a {request.time_unit}. --time-unit is for "
            "plain period numbers: leave it out."
        )
    return unit


def _drop_partial_periods(
    periods: Periods, unit: str, calendar: Calendar, notify: Notify
) -> Periods:
    for day in find_partial_periods(periods):
        end = "last" if day == periods.day.max() else "first"
        when = calendar.label(day)
        text = f"Set aside, as not a whole {unit}: the {end} ({when}), which sold far too little."
        notify(Note(kinds.PARTIAL_PERIOD, text))
        periods = periods.take(periods.day != day)
    return periods
