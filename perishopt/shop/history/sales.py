"""Any history that `fit` reads, as units sold by item and period."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError
from perishopt.common.formatting import counted
from perishopt.shop.history.columns.identify import clean_label, header_test, identify_columns
from perishopt.shop.history.dates import DAYS_IN
from perishopt.shop.history.fit_request import FitRequest, Remark, request_from
from perishopt.shop.history.gaps import ShopCalendar, select_periods_on_offer
from perishopt.shop.history.periods import Periods, infer_time_unit, net_returns
from perishopt.shop.history.sale_lines import HistoryItem, SaleLines, read_lines
from perishopt.shop.history.screening import find_change_of_unit, find_partial_periods, screen_lines
from perishopt.shop.history.stock_record import StockRecord
from perishopt.tables.formats.frames import as_frame, read_frame, tidied
from perishopt.tables.formats.reader import read_file
from perishopt.tables.source import Dialect, ReadOptions, Source, Warn
from perishopt.tables.validation.survey import stated_mark

_FAULTS_SHOWN = 20


@dataclass(frozen=True)
class CleanHistory:
    """A history that is read and screened, and not yet fitted."""

    lines: SaleLines
    periods: Periods  # Without those in which the shop was shut.
    shop: ShopCalendar
    unit: str
    by: tuple[str, ...]  # What the sheet calls the columns that name an item,
    pool: tuple[str, ...]  # and its group.
    dialect: Dialect

    def by_item(self) -> Iterator[tuple[int, HistoryItem, Periods]]:
        """With returns netted. Rows with no name are no item."""
        items = self.lines.items
        for k, rows in enumerate(self.periods.by_item(len(items))):
            if None not in items[k].names:
                yield k, items[k], net_returns(rows)

    @property
    def faults(self) -> list[str]:
        faults, place = self.lines.faults, self.lines.place
        lines = list(faults)
        shown = [f"{place} {line} is left out: {faults[line]}" for line in lines[:_FAULTS_SHOWN]]
        if rest := lines[_FAULTS_SHOWN:]:
            more = counted(len(rest), "more row")
            shown.append(f"Also left out: {more}, from {place} {rest[0]}.")
        return shown


def read_history(
    data: Any,
    request: FitRequest,
    given: Mapping[str, Any],
    warn: Warn,
    before: int | None = None,
    needs_price: bool = True,
) -> CleanHistory:
    """`given` has any of the options for reading a file, by name."""
    reading = ReadOptions(*map(given.get, ("encoding", "delimiter", "decimal", "sheet")))
    warn = _once(warn)
    with ExitStack() as scratch:
        source = _open_source(data, request, reading, warn, scratch)
        columns = identify_columns(source, request, stated_mark(reading.decimal), warn, needs_price)
    lines, periods = screen_lines(read_lines(source, columns, request, before, warn), warn)
    calendar = lines.calendar
    if change := find_change_of_unit(periods, calendar):
        raise InputError(f"{change[1]} Sum the shorter periods to match, or fit one part alone.")
    unit = calendar.unit or infer_time_unit(periods.steps)
    if request.time_unit not in (None, unit):
        raise InputError(
            f"The dates show that a row is a {unit}, not a {request.time_unit}. --time-unit is for "
            "plain period numbers: leave it out."
        )
    for day in find_partial_periods(periods) if unit != "day" or lines.has_times else ():
        end, when = "last" if day == periods.day.max() else "first", calendar.label(day)
        warn(f"Set aside, as not a whole {unit}: the {end} ({when}), which sold far too little.")
        periods = periods.take(periods.day != day)
    shop = ShopCalendar.of(periods, unit, lines.has_times, request.gaps)
    if len(shop.shut):
        count, first = counted(len(shop.shut), unit), calendar.label(shop.shut[0])
        warn(Remark(
            f"Nothing at all sold in {count}, from {first}: the shop is taken as shut. "
            "--gaps zero counts them as no demand."
        ))  # fmt: skip
        periods = periods.take(~np.isin(periods.day, shop.shut))
    dialect = replace(source.dialect, decimal=columns.decimal)
    return CleanHistory(lines, periods, shop, unit, tuple(columns.by), tuple(columns.pool), dialect)


def _once(warn: Warn) -> Warn:
    said: set[str] = set()

    def first_time(message: str) -> None:
        if message not in said:
            said.add(message)
            warn(message)

    return first_time


def _open_source(
    data: Any, request: FitRequest, reading: ReadOptions, warn: Warn, scratch: ExitStack
) -> Source:
    known = header_test(request)
    if isinstance(data, str | os.PathLike):
        return read_file(data, reading, known, warn, scratch)
    return read_frame(tidied(as_frame(data, known, warn), known)[0])


@dataclass(frozen=True)
class Sales:
    """A row for each item, and a column for each period from the first to the last."""

    labels: tuple[str, ...]  # What `fit`'s sheet calls the columns that name an item.
    names: list[tuple[Any, ...]]  # Each item's cells in them.
    unit: str
    days: Array  # Each period's ordinal day.
    is_dated: bool  # If not, the file has plain period numbers, and the days are no calendar's.
    sold: Array  # Less returns. NaN where the shop was shut or the item was not on offer.
    price: Array  # The mean that was paid, or else the last. NaN before the first.
    sold_out: Array  # Where `sold` is only a lower bound on demand.
    shut: Array  # By period.
    discontinued: Array  # By item.

    def find(self, *cells: Any) -> int | None:
        """The row of the item with these names. 1070, 1070.0 and "1070" are one name."""
        return self._rows.get(_name_key(cells))

    @cached_property
    def _rows(self) -> dict[tuple[str, ...], int]:
        return {_name_key(names): row for row, names in enumerate(self.names)}


def _name_key(cells: tuple[Any, ...]) -> tuple[str, ...]:
    whole = (int(c) if isinstance(c, float) and c.is_integer() else c for c in cells)
    return tuple(str(clean_label(cell)) for cell in whole)


def read_sales(history: Any, warn: Warn, *, before: int | None = None, **options: Any) -> Sales:
    """Read a history as `fit` does, and fit nothing. It needs no prices.

    Args:
        history: A path, a frame or a dict.
        warn: Gets what was taken for what, what was set aside, and the rows that are wrong.
        before: An ordinal day. Rows from it on are passed over before anything is judged.
        **options: Any of `fit`'s keywords for reading: `by`, `column`, `date_order`, `time_unit`,
            `gaps`, `encoding`, `delimiter`, `decimal` and `sheet`.

    Raises:
        InputError: The history as a whole is wrong.
    """
    request = request_from(options)
    found = read_history(history, request, options, warn, before, needs_price=False)
    for fault in found.faults:
        warn(fault)
    shop, unit = found.shop, found.unit
    items = [(item, rows) for _, item, rows in found.by_item()]
    sold, price = np.full((2, len(items), len(shop.calendar)), np.nan)
    sold_out, discontinued = np.zeros(sold.shape, dtype=bool), np.zeros(len(items), dtype=bool)

    def places(days: Array) -> Array:
        return np.round((days - shop.calendar[0]) / DAYS_IN[unit]).astype(int)

    has_prices = (found.periods.price > 0).any()
    for k, (_, rows) in enumerate(items):
        if not has_prices:
            rows = replace(rows, price=np.where(np.isnan(rows.sold), np.nan, 1.0))
        discontinued[k] = is_gone = shop.has_dropped(rows, unit)
        offered, _ = select_periods_on_offer(
            rows, unit, shop, request.gaps, is_gone, to_the_end=True
        )
        at = places(offered.day)
        sold[k, at], price[k, at] = np.bincount(at, offered.sold)[at], offered.price
        if (offered.stock > 0).any():
            sold_out[k, at] = StockRecord(offered).sold_out
        if request.gaps != "skip":  # With nothing on the shelf, nothing is known of demand.
            sold_out[k, places(rows.day[(rows.sold == 0) & (rows.stock == 0)])] = True
    latest = np.maximum.accumulate(np.where(price > 0, np.arange(price.shape[1]), 0), axis=1)
    price = np.take_along_axis(price, latest, axis=1) if has_prices else np.nan * price
    return Sales(
        found.by, [item.names for item, _ in items], unit, shop.calendar,
        found.lines.calendar.is_dated, sold, price, sold_out,
        ~np.isin(shop.calendar, shop.open), discontinued,
    )  # fmt: skip
