"""What the order log's rows add up to: each item's deliveries, and its stock on each past day."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.shop.history.sell_outs import KnownStock
from perishopt.shop.ordering.log_names import NO_RULE
from perishopt.shop.ordering.log_rows import LogRows

_DAYS_APART = 10**7  # No day number is as large, so an item and a day fit in one number.


class LoggedDeliveries(NamedTuple):
    """An entry for each delivery."""

    item: Array
    placed: Array  # The day number of the row that tells of it.
    arrives: Array
    units: Array


class LogLedger:
    """The rows of some items from before one day. Nothing from that day on is seen.

    Attributes:
        deliveries: All that was ordered in those rows.
    """

    def __init__(self, rows: LogRows, item: Array, today: int) -> None:
        """
        Args:
            rows: The log's rows.
            item: Each row's item, or NO_RULE for a row that is passed over.
            today: The day number.
        """
        self._rows = rows
        self._item = item
        past = np.flatnonzero((item != NO_RULE) & (rows.day > 0) & (rows.day < today))
        keys = item[past] * _DAYS_APART + rows.day[past]
        self._past = self._drop_copies(past[np.argsort(keys, kind="stable")])  # By item and day.
        self.deliveries = self._list_deliveries()

    def order_days(self, items: int) -> list[Array]:
        """Give each item's days with an order, rising. A day with several rows is repeated."""
        rows = self._past[self._rows.has_order[self._past]]
        return np.split(self._rows.day[rows], np.searchsorted(self._item[rows], range(1, items)))

    def deliveries_from(self, day: int) -> dict[int, dict[int, float]]:
        """Give the units that arrive on that day or later, by item and day of arrival."""
        found: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        item, _, arrives, units = (p[self.deliveries.arrives >= day] for p in self.deliveries)
        for k, arrival, quantity in zip(
            item.tolist(), arrives.tolist(), units.tolist(), strict=True
        ):
            found[k][arrival] += quantity
        return found

    def stock_on(self, days: Array, items: int) -> KnownStock:
        """Lay the counts and the deliveries of so many items over these rising days."""

        def lay_out(item: Array, day: Array, units: Array, add: np.ufunc) -> Array:
            at = np.minimum(np.searchsorted(days, day), len(days) - 1)
            is_known = (days[at] == day) & ~np.isnan(units)
            cells = item[is_known], at[is_known]
            table = np.full((items, len(days)), np.nan)
            table[cells] = 0 if add is np.add else -np.inf
            add.at(table, cells, units[is_known])
            return table

        rows, past = self._rows, self._past
        item, placed, arrives, units = self.deliveries
        is_at_once = placed == arrives
        return KnownStock(
            counted=lay_out(self._item[past], rows.day[past], rows.on_hand[past], np.maximum),
            delivered=lay_out(item, arrives, np.where(is_at_once, np.nan, units), np.add),
            bought=lay_out(item, arrives, np.where(is_at_once, units, np.nan), np.add),
        )

    def _drop_copies(self, ordered_rows: Array) -> Array:
        """Count a row once that was pasted twice."""
        rows = self._rows
        is_copy = np.zeros(len(ordered_rows), dtype=bool)
        is_same_day = (np.diff(self._item[ordered_rows]) == 0) & (
            np.diff(rows.day[ordered_rows]) == 0
        )
        seen = set()
        for k in np.flatnonzero(np.append(is_same_day, False) | np.append(False, is_same_day)):
            row = ordered_rows[k]
            parts = (self._item, rows.day, rows.on_hand, rows.received, rows.arrives, rows.on_order)
            cells = b"".join(part[row].tobytes() for part in parts)
            is_copy[k] = cells in seen
            seen.add(cells)
        return ordered_rows[~is_copy]

    def _list_deliveries(self) -> LoggedDeliveries:
        """List the orders. A row's `on_order` stands in for all that was on its way that day."""
        rows, past = self._rows, self._past
        at, part = np.nonzero(~np.isnan(rows.received[past]) & (rows.arrives[past] > 0))
        orders = past[at]
        stated = past[~np.isnan(rows.on_order[past, 0])]
        at, ahead = np.nonzero(rows.on_order[stated] > 0)
        due = stated[at]

        item, placed = (np.append(each[orders], each[due]) for each in (self._item, rows.day))
        arrives = np.append(rows.arrives[orders, part], rows.day[due] + ahead + 1)
        units = np.append(rows.received[orders, part], rows.on_order[due, ahead])
        statements = self._item[stated] * _DAYS_APART + rows.day[stated]
        before_placing = np.searchsorted(statements, item * _DAYS_APART + placed, "right")
        before_arrival = np.searchsorted(statements, item * _DAYS_APART + arrives)
        stands = before_arrival <= before_placing
        return LoggedDeliveries(item[stands], placed[stands], arrives[stands], units[stands])
