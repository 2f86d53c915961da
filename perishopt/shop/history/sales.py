"""Any history that `fit` reads, as units sold by item and period."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.notes import Note
from perishopt.shop.history.clean_history import read_history
from perishopt.shop.history.columns.cell_patterns import clean_label
from perishopt.shop.history.dates import DAYS_IN
from perishopt.shop.history.fit_request import request_from
from perishopt.shop.history.gaps import select_periods_on_offer
from perishopt.shop.history.stock_record import StockRecord
from perishopt.tables.source import Warn


@dataclass(frozen=True)
class Sales:
    """A row for each item, and a column for each period from the first to the last."""

    labels: tuple[str, ...]  # What `fit`'s sheet calls the columns that name an item.
    names: list[tuple[Any, ...]]  # Each item's cells in them.
    unit: str
    days: Array  # Each period's ordinal day.
    is_dated: bool  # If not, the file has plain period numbers, and the days are no calendar's.
    sold: Array  # Units less returns. NaN where the shop was shut or the item was not on offer.
    price: Array  # The mean that was paid, or else the last. NaN before the first.
    sold_out: Array  # Where `sold` is only a lower bound on demand.
    shut: Array  # Whether the shop was shut, by period.
    discontinued: Array  # Whether it has gone off sale, by item.
    notes: list[Note]  # What the reader guessed, doubted or left out, in the history as a whole.

    def find(self, *cells: Any) -> int | None:
        """Find the row of the item with these names. 1070, 1070.0 and "1070" are one name."""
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
        warn: Is told what was taken for what, what was set aside, and the rows that are wrong.
        before: An ordinal day. Rows from it on are passed over before anything is judged.
        **options: Any of `fit`'s keywords for reading: `by`, `column`, `date_order`, `time_unit`,
            `gaps`, `encoding`, `delimiter`, `decimal` and `sheet`.

    Raises:
        InputError: The history as a whole is wrong.
    """
    request = request_from(options)
    found = read_history(
        history, request, options, lambda note: warn(note.text), before, needs_price=False
    )
    for fault in found.faults:
        warn(fault.text)
    shop = found.shop
    unit = found.unit
    items = [(item, rows) for _, item, rows in found.by_item()]
    sold, price = np.full((2, len(items), len(shop.calendar)), np.nan)
    sold_out = np.zeros(sold.shape, dtype=bool)
    discontinued = np.zeros(len(items), dtype=bool)

    def places(days: Array) -> Array:
        return np.round((days - shop.calendar[0]) / DAYS_IN[unit]).astype(int)

    has_prices = (found.periods.price > 0).any()
    for k, (_, rows) in enumerate(items):
        if not has_prices:
            rows = replace(rows, price=np.where(np.isnan(rows.sold), np.nan, 1.0))
        is_gone = shop.has_dropped(rows, unit)
        discontinued[k] = is_gone
        offered, _ = select_periods_on_offer(
            rows, unit, shop, request.gaps, is_gone, to_the_end=True
        )
        at = places(offered.day)
        sold[k, at] = np.bincount(at, offered.sold)[at]
        price[k, at] = offered.price
        if (offered.stock > 0).any():
            sold_out[k, at] = StockRecord(offered).sold_out
        if request.gaps != "skip":  # With nothing on the shelf, nothing is known of demand.
            sold_out[k, places(rows.day[(rows.sold == 0) & (rows.stock == 0)])] = True
    latest = np.maximum.accumulate(np.where(price > 0, np.arange(price.shape[1]), 0), axis=1)
    price = np.take_along_axis(price, latest, axis=1) if has_prices else np.nan * price
    return Sales(
        labels=found.by,
        names=[item.names for item, _ in items],
        unit=unit,
        days=shop.calendar,
        is_dated=found.lines.calendar.is_dated,
        sold=sold,
        price=price,
        sold_out=sold_out,
        shut=~np.isin(shop.calendar, shop.open),
        discontinued=discontinued,
        notes=[*found.notes, *found.faults],
    )
