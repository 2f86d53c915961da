"""Any history that `fit` reads, as units sold by item and period."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.notes import Note, Weight
from perishopt.shop.history.clean_history import CleanHistory, read_history
from perishopt.shop.history.dates import DAYS_IN
from perishopt.shop.history.gaps import select_periods_on_offer
from perishopt.shop.history.reading_notes import UNFINISHED_DAY
from perishopt.shop.history.stock_record import StockRecord
from perishopt.tables.source import Warn


@dataclass(frozen=True)
class Sales:
    """A row for each item, and a column for each period from the first to the last."""

    labels: tuple[str, ...]  # What `fit`'s sheet calls the columns that name an item.
    names: list[tuple[Any, ...]]  # Each item's cells in them.
    store: Array  # Each item's place among the `spans`.
    spans: list[slice]  # The periods from each store's first to its last.
    unit: str
    days: Array  # Each period's ordinal day.
    is_dated: bool  # If not, the file has plain period numbers, and the days are no calendar's.
    unfinished_day: int | None  # The day during which the export was taken. It is left out.
    sold: Array  # Units less returns. NaN where the shop was shut or the item was not on offer.
    price: Array  # The mean that was paid, or else the last. NaN before the first.
    # 1 where `sold` is only a floor on demand, 0 where it is not, and NaN where nothing tells.
    sell_outs: Array
    spoiled: Array  # It is NaN where the history does not say.
    in_stock: Array  # Where the history shows that there was something to sell.
    shut: Array  # Whether every store was shut, by period.
    discontinued: Array  # Whether it has gone off sale, by item.
    notes: list[Note]  # What the reader guessed, doubted or left out, in the history as a whole.
    doubts: list[list[Note]]  # For each item, the notes that could change its quantities.

    @property
    def sold_out(self) -> Array:
        return self.sell_outs == 1


def read_sales(
    history: Any,
    warn: Warn,
    *,
    before: int | None = None,
    remark: Warn | None = None,
    stored: Mapping[str, Any] | None = None,
    **options: Any,
) -> Sales:
    """Read a history as `fit` does, and fit nothing.

    Args:
        history: A path, a frame or a dict, or a list of paths and frames.
        warn: Is told what was taken for what, what was set aside, and the rows that are wrong.
        before: An ordinal day. Rows from it on are passed over before anything is judged.
        remark: Is told, in place of `warn`, whatever is only routine.
        stored: The options by which `fit` read an earlier export.
        **options: Any of `fit`'s keywords for reading, and `rules`, the names to match.

    Raises:
        InputError: The history as a whole is wrong.
    """

    def notify(note: Note) -> None:
        (remark if remark and note.kind.weight <= Weight.REMARK else warn)(note.text)

    found = read_history(history, options, notify, before, stored)
    for fault in found.faults:
        warn(fault.text)
    unit = found.unit
    gaps = found.request.gaps
    first = min(shop.calendar[0] for shop in found.shops)

    def places(days: Array) -> Array:
        return np.round((days - first) / DAYS_IN[unit]).astype(int)

    ends = [places(shop.calendar[[0, -1]]).tolist() for shop in found.shops]
    days = first + np.round(np.arange(np.max(ends) + 1) * DAYS_IN[unit]).astype(int)
    shut = np.ones(len(days), dtype=bool)
    for shop in found.shops:
        shut[places(shop.open)] = False
    items = list(found.by_item())
    sold, price, sell_outs, spoiled = (np.full((len(items), len(days)), np.nan) for _ in range(4))
    in_stock = np.zeros(sold.shape, dtype=bool)
    discontinued = np.zeros(len(items), dtype=bool)
    for k, (place, _, rows) in enumerate(items):
        shop = found.shop_of(place)
        is_gone = shop.has_dropped(rows, unit)
        discontinued[k] = is_gone
        offered, _ = select_periods_on_offer(rows, unit, shop, gaps, is_gone, to_the_end=True)
        at = places(offered.day)
        sold[k, at] = np.bincount(at, offered.sold)[at]
        price[k, at] = offered.price
        spoiled[k, at] = offered.spoiled
        sell_outs[k, at] = StockRecord(offered).sell_outs
        in_stock[k, at] = offered.stock > 0
        if gaps != "skip":  # With nothing on the shelf, nothing is known of demand.
            is_empty = (rows.sold == 0) & ((rows.stock == 0) | (rows.sold_out == 1))
            sell_outs[k, places(rows.day[is_empty])] = 1
    latest = np.maximum.accumulate(np.where(price > 0, np.arange(price.shape[1]), 0), axis=1)
    price = np.take_along_axis(price, latest, axis=1) if found.lines.has_prices else np.nan * price
    return Sales(
        labels=found.by,
        names=[item.names for _, item, _ in items],
        store=found.store[[place for place, _, _ in items]],
        spans=[slice(start, last + 1) for start, last in ends],
        unit=unit,
        days=days,
        is_dated=found.lines.calendar.is_dated,
        unfinished_day=found.unfinished.today,
        sold=sold,
        price=price,
        sell_outs=sell_outs,
        spoiled=spoiled,
        in_stock=in_stock,
        shut=shut,
        discontinued=discontinued,
        notes=[*found.notes, *found.faults],
        doubts=[_doubts_about(found, place, before) for place, _, _ in items],
    )


def _doubts_about(history: CleanHistory, item: int, before: int | None) -> list[Note]:
    doubts = history.doubts_about(item)
    day = history.unfinished.by_store.get(history.store[item])
    # Where that day becomes today, the choice of today has a note of its own.
    if day is not None and (before is not None or day != history.unfinished.today):
        text = f"Sales on {history.lines.calendar.label(day)} stop early, so that day is left out."
        doubts.append(Note(UNFINISHED_DAY, text))
    return doubts
