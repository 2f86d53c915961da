"""Reading a sales history from end to end: its columns, its lines, its periods and its gaps."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.columns.identify import HistoryColumns, header_test, identify_columns
from perishopt.shop.history.dates import Calendar
from perishopt.shop.history.fit_request import FitRequest, request_from
from perishopt.shop.history.gaps import ShopCalendar
from perishopt.shop.history.history_end import (
    UnfinishedDays,
    drop_stray_dates,
    find_unfinished_days,
)
from perishopt.shop.history.history_source import open_history
from perishopt.shop.history.overlaps import drop_overlaps
from perishopt.shop.history.periods import Periods, infer_time_unit, net_returns
from perishopt.shop.history.reading_notes import Notify
from perishopt.shop.history.sale_lines import HistoryItem, SaleLines, read_lines
from perishopt.shop.history.screening import find_change_of_unit, find_partial_periods, screen_lines
from perishopt.shop.history.stored_reading import FILE_OPTIONS, merge_reading
from perishopt.tables.source import Dialect, ReadOptions
from perishopt.tables.validation.survey import stated_mark

_FAULTS_SHOWN = 20  # More wrong rows than this are only counted.


@dataclass(frozen=True)
class CleanHistory:
    """A history that is read and screened, and not yet fitted."""

    lines: SaleLines
    periods: Periods  # Without those in which the shop was shut.
    request: FitRequest  # The options by which it was read.
    store: Array  # Each item's place among the `shops`.
    shops: list[ShopCalendar]  # Each store is judged alone, so that none changes another's figures.
    unfinished: UnfinishedDays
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

    def shop_of(self, item: int) -> ShopCalendar:
        return self.shops[self.store[item]]

    def doubts_about(self, item: int) -> list[Note]:
        """Give the notes that could change this item's quantities, and so belong on its row."""
        general = [note for note in self.notes if note.kind in kinds.ON_EVERY_ROW]
        return general + self.lines.doubts.get(item, [])

    @property
    def faults(self) -> list[Note]:
        """A note on each of the first rows that are wrong, and one that counts the rest."""
        faults = self.lines.faults
        locate = self.lines.source.locate
        lines = list(faults)
        texts = [f"{locate(line)} is left out: {faults[line]}" for line in lines[:_FAULTS_SHOWN]]
        if rest := lines[_FAULTS_SHOWN:]:
            more = format_count(len(rest), "more row")
            texts.append(f"Also left out: {more}, from {locate(rest[0])}.")
        return [Note(kinds.BAD_ROW, text) for text in texts]


def read_history(
    data: Any,
    given: Mapping[str, Any],
    notify: Notify,
    before: int | None = None,
    stored: Mapping[str, Any] | None = None,
) -> CleanHistory:
    """Read and screen a history.

    Args:
        data: A path, a frame or a dict, or a list of paths and frames.
        given: Any of the options of `fit`, by name.
        notify: Is told of each note as it arises, so that an error does not hide those before it.
        before: An ordinal day. Rows from it on are passed over before anything is judged.
        stored: The options by which `fit` read an earlier export. They serve where they still can.

    Raises:
        InputError: The history as a whole is wrong.
    """
    notes: list[Note] = []

    def record(note: Note) -> None:
        if note not in notes:
            notes.append(note)
            notify(note)

    request = request_from({**(stored or {}), **given})
    reading = ReadOptions(*map({**(stored or {}), **given}.get, FILE_OPTIONS))
    with ExitStack() as scratch:
        source = open_history(data, reading, header_test(request), record, scratch)
        if stored:
            request = request_from(merge_reading(stored, given, source.header))
        columns = identify_columns(source, request, stated_mark(reading.decimal), record)
    lines = read_lines(source, columns, request, before, record)
    lines = drop_stray_dates(drop_overlaps(lines, record), before, record)
    lines, periods = screen_lines(lines, request, record)
    calendar = lines.calendar
    unit = _require_one_unit(periods, calendar, request)

    store = _number_stores(lines, columns)
    unfinished = UnfinishedDays({}, None)
    if unit == "day" and not lines.goes_on:
        unfinished = find_unfinished_days(lines, store[lines.item])
    for day in sorted(set(unfinished.by_store.values())):
        where = "" if day == unfinished.today else " in some store"
        text = f"Set aside, as not a whole day{where}: the last ({calendar.label(day)})."
        record(Note(kinds.UNFINISHED_DAY, text))

    is_kept = np.zeros(len(periods), dtype=bool)
    shops = []
    for k, rows in sorted(pd.Series(periods.item).groupby(store[periods.item]).indices.items()):
        rows = rows[periods.day[rows] != unfinished.by_store.get(k)]
        if unit != "day" or lines.has_times:
            partial = _find_partial_days(periods.take(rows), unit, calendar, record)
            rows = rows[~np.isin(periods.day[rows], partial)]
        shops.append(ShopCalendar.of(periods.take(rows), unit, lines.has_times, request.gaps))
        is_kept[rows[~np.isin(periods.day[rows], shops[-1].shut)]] = True
    if len(shut := np.unique(np.concatenate([shop.shut for shop in shops]))):
        text = (
            f"Nothing at all sold{' in some store' * (len(shops) > 1)} in "
            f"{format_count(len(shut), unit)}, from {calendar.label(shut[0])}: the shop is taken "
            "as shut. --gaps zero counts them as no demand."
        )
        record(Note(kinds.SHOP_SHUT, text))
    return CleanHistory(
        lines=lines,
        periods=periods if is_kept.all() else periods.take(is_kept),
        request=request,
        store=store,
        shops=shops,
        unfinished=unfinished,
        unit=unit,
        by=tuple(columns.by),
        pool=tuple(columns.pool),
        dialect=replace(source.dialect, decimal=columns.decimal),
        notes=notes,
    )


def _number_stores(lines: SaleLines, columns: HistoryColumns) -> Array:
    """Give each item its store's number. A store with no usable line counts as the first."""
    places = [list(columns.by).index(label) for label in columns.stores]
    names = [tuple(item.names[k] for k in places) for item in lines.items]
    trading = dict.fromkeys(names[k] for k in np.unique(lines.item))
    numbers = {name: k for k, name in enumerate(trading)}
    return np.array([numbers.get(name, 0) for name in names])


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


def _find_partial_days(
    periods: Periods, unit: str, calendar: Calendar, notify: Notify
) -> list[int]:
    """Find the first and last periods if they are not whole. A last day has been judged already."""
    last = periods.day.max()
    days = [day for day in find_partial_periods(periods) if unit != "day" or day != last]
    for day in days:
        end = "last" if day == last else "first"
        when = calendar.label(day)
        text = f"Set aside, as not a whole {unit}: the {end} ({when}), which sold far too little."
        notify(Note(kinds.PARTIAL_PERIOD, text))
    return days
