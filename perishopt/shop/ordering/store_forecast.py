"""One store's forecast, morning after morning, from what its till has shown so far."""

from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.shop.demand.event_effects import EventEffects
from perishopt.shop.demand.forecast import forecasts
from perishopt.shop.history.event_calendar import SpecialDays
from perishopt.shop.history.gaps import least_quiet_periods
from perishopt.shop.history.sell_outs import judge_by_stock
from perishopt.shop.ordering.forecast_scaling import OrderOutlook


class StoreSales(NamedTuple):
    """One store's history. Its arrays run by item and period."""

    sold: Array
    sold_out: Array
    in_stock: Array
    special: SpecialDays | None  # It is None without a calendar.
    first: int  # The first period of ordering, which may lie past the arrays' end.
    unit: str
    weekday: int | None  # That of period 0, or None if periods are not days.


class ItemForecast(NamedTuple):
    """What is expected of one item on one morning. Its arrays run by period from that morning."""

    mean: Array
    sd: Array
    correlation: Array
    periods_seen: int
    periods_absent: int  # Its latest periods with no sale, if they are too many for chance.
    learnt: dict[int, float]  # The factor of each event of the calendar that it has sold in.

    def outlook(self, price: float) -> OrderOutlook | None:
        """Give the forecast for an order, or None if the item has not yet sold."""
        if np.isnan(self.mean[0]):
            return None
        return OrderOutlook(self.mean, self.sd, self.correlation, price)


class StoreForecaster:
    """It starts on the first morning of ordering. A replay then calls `close_day` for each day."""

    def __init__(self, store: StoreSales, horizon: int, mornings: int = 1) -> None:
        """
        Args:
            store: The history.
            horizon: How many periods to forecast.
            mornings: How many mornings will be asked for.
        """
        self.horizon = horizon
        self._today = store.first
        self._history, self._special = store.sold, store.special
        self._quiet_periods = least_quiet_periods(store.unit)
        self._sold, self._sold_out, self._in_stock = (part.copy() for part in store[:3])
        self._effects = None
        usual = self._sold
        if store.special is not None:
            cycle = 1 if store.weekday is None else 7
            self._effects = EventEffects(self._sold, store.special, cycle, store.first)
            usual = self._effects.ordinary
            self._sold_out &= store.special.factor > 0  # Nothing was wanted of an item off sale.
        todays = range(store.first, store.first + mornings)
        self._walk = forecasts(
            usual, horizon, todays, store.weekday, self._sold_out, self._in_stock
        )
        self._forecast = next(self._walk)

    def forecast_of(self, item: int, horizon: int) -> ItemForecast:
        """Give this morning's forecast for the item at this place in the store."""
        mean, sd, correlation, periods_seen, absent = (part[item] for part in self._forecast)
        learnt = self._effects.factors_of(item) if self._effects else {}
        mean, sd, correlation = (part[:horizon] for part in (mean, sd, correlation))
        return ItemForecast(mean, sd, correlation, int(periods_seen), int(absent), learnt)

    def close_day(self, items: Array, sold: Array, opening: Array) -> None:
        """Put these items' own sales in the history's place, and go on to the next morning.

        Args:
            items: Their places in the store. Any other item sells what the history says.
            sold: What each of them sold today.
            opening: What each had to sell, which a log would show. It is NaN if that was no limit.
        """
        today = self._today
        at = np.s_[items, today]
        # No rule orders an item that is off sale. Only the shop can bring it back, as it once did.
        was_off_sale = ~(self._history[items, :today][:, -self._quiet_periods :] > 0).any(axis=1)
        is_relaunch = was_off_sale & (opening == 0) & (self._history[at] > 0)
        sold = np.where(is_relaunch, self._history[at], sold)
        self._sold[at] = np.where(np.isnan(self._history[at]), np.nan, sold)
        self._sold_out[at] = judge_by_stock(opening, sold) == 1
        self._in_stock[at] = opening > 0
        if self._effects and self._special:
            self._effects.observe(today, self._sold[:, today])
            self._sold_out[at] &= self._special.factor[at] > 0
        self._today += 1
        self._forecast = next(self._walk, self._forecast)
