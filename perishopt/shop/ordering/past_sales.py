"""The sales history that `--history` names, as a forecast and a usual price for each rule's row."""

import hashlib
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from perishopt.batch.summary import naming_of
from perishopt.common.arrays import Array, objects
from perishopt.common.errors import InputError
from perishopt.shop.demand.forecast import Forecast, forecasts
from perishopt.shop.history.sales import Sales, read_sales
from perishopt.shop.ordering.day_numbers import iso_date, weekday_of
from perishopt.shop.ordering.forecast_scaling import OrderOutlook, forecast_horizon
from perishopt.shop.ordering.item_matching import find_name_columns, list_items_by_name, names_in
from perishopt.shop.ordering.item_row import time_unit
from perishopt.shop.ordering.refusals import Invalid
from perishopt.shop.ordering.schemas import Row
from perishopt.tables.input_table import InputTable
from perishopt.tables.validation.schema import Records
from perishopt.tables.validation.validate import PreparedChunk

_PRICE_PERIODS = 28  # The recent price is the median of so many, which one offer does not move.
_STALE_PERIODS = 7  # A history that ended so long ago draws a warning.
_NOT_IN_HISTORY = -1  # This stands for an item's place among the history's items.


@dataclass(frozen=True)
class PastOfItem:
    """What the history says of one item, as of the first day of ordering."""

    unit: str  # The length of the history's periods.
    recent_price: float  # It is NaN if the item had no price yet.
    first_day: int  # The day number of the first period of ordering.
    last_day: int  # The day number of the history's last period.
    forecasts: Forecast  # It has a row for each period of ordering, made from the sales before it.
    sold_before: Array  # The sales of the week before the first period of ordering.
    sold: Array  # The sales from that period on, which only a replay has.

    def outlook(self, period: int, price: float) -> OrderOutlook | None:
        """Give the forecast for this period of ordering, or None if the item had not yet sold."""
        mean, sd, correlation = (part[period] for part in self.forecasts[:3])
        return None if math.isnan(mean[0]) else OrderOutlook(mean, sd, correlation, price)

    def price_charged(self, row: Row, advised: float) -> float:
        """Find the price that the shop is taken to charge, whose margin sets the safety stock.

        The shop may not have taken up the advised price, so that counts only if the user fixes
        it. `fit` fixes an item with no known response at its last price, which may be one day's
        offer, so there the usual price wins.
        """
        if row["time_unit"] and time_unit(row) != self.unit:
            raise Invalid(
                f"The rule is by the {time_unit(row)}, and the history by the {self.unit}."
            )
        fixed, usual, last = row["fix_price"], row["usual_price"], row["current_price"]
        is_fixed_by_fit = fixed == last and not (row["price_slope"] > 0 or row["elasticity"] > 0)
        if is_fixed_by_fit and not math.isnan(usual):
            return float(usual)
        if not advised:  # A price of 0 asks for the least cost.
            return float(advised)
        candidates = (fixed, usual, self.recent_price, last, advised)
        return next(float(price) for price in candidates if not math.isnan(price))


class PastSales:
    """A sales history, read whole, with forecasts for the items that the rules name."""

    def __init__(
        self, rules: InputTable, history: Any, day: int | None, is_replay: bool, **reading: Any
    ) -> None:
        """
        Args:
            rules: The table whose rows the forecasts are for. It takes the warnings too.
            history: A path, or a table from Python.
            day: The first day of ordering. By default, it is the period after the history ends.
            is_replay: Whether ordering goes on until the history ends, or is for `day` alone.
            **reading: Options for `read_sales`.
        """
        self._warn = rules.warn
        before = None if is_replay else day
        self.sales: Sales = read_sales(history, rules.warn, before=before, **reading)
        days = self.sales.days
        length = int(days[-1] - days[-2]) if len(days) > 1 else 1
        self.day = int(days[-1]) + length if day is None else day
        periods_missed = max((self.day - days[-1]) // length - 1, 0)
        self._first = int(np.searchsorted(days, self.day)) + periods_missed

        if not self.sales.is_dated and day is not None:
            raise InputError("The history's periods are numbers, so no date can be placed in it.")
        if is_replay and not 0 < self._first < len(days):
            raise InputError(
                f"The replay must start after {iso_date(days[0])}, when the history begins, and by "
                f"{iso_date(days[-1])}, when it ends."
            )
        if self._first - len(days) >= _STALE_PERIODS:
            rules.warn(f"The history ends on {iso_date(days[-1])}, so the forecast is out of date.")

        self._name_columns = self._match_columns(rules)
        self._ordering_periods = range(self._first, len(days) if is_replay else self._first + 1)
        self._is_unmatched = np.ones(len(self.sales.names), dtype=bool)
        self._recent_prices = self._find_recent_prices()
        self._forecasts: Forecast | None = None

    def digest(self) -> str:
        """Fingerprint the history, so that --resume can tell whether it has changed."""
        return hashlib.sha256(self.sales.sold.tobytes() + self._recent_prices.tobytes()).hexdigest()

    def find_items(self, chunk: PreparedChunk) -> Array:
        """Find the place of each row's item in the history, for `pasts_of`."""
        names = names_in(chunk, self._name_columns)
        found = [self.sales.find(*name) if name else 0 for name in names]
        items = np.array([_NOT_IN_HISTORY if item is None else item for item in found])
        self._is_unmatched[items[items != _NOT_IN_HISTORY]] = False
        return items

    def pasts_of(self, rows: Records, items: Array) -> Array:
        """Give a PastOfItem for each of these rows, or None where the history lacks its item."""
        values = rows.values
        horizons = forecast_horizon(
            values["lead_time"],
            values["shelf_life"],
            is_daily=(values["delivery_days"] == "") & (values["shut_days"] == ""),
            in_batches=(values["order_cost"] > 0) | (values["min_order_quantity"] > 0),
        )
        every_forecast = self._forecast_all(int(horizons.max()))
        pasts = [
            None if item == _NOT_IN_HISTORY else self._past_of(item, every_forecast, horizon)
            for item, horizon in zip(items.tolist(), horizons.tolist(), strict=True)
        ]
        return objects(pasts)

    def warn_of_unmatched(self) -> None:
        """Name the items that are still on sale, and that no row has asked for."""
        unmatched = np.flatnonzero(self._is_unmatched & ~self.sales.discontinued)
        if len(unmatched):
            names = list_items_by_name(self.sales.names[i] for i in unmatched)
            self._warn(f"The history has items that have no rule: {names}.")

    def _match_columns(self, rules: InputTable) -> list[int]:
        needs_no_name = len(self.sales.names) == rules.rows == 1 and not naming_of(rules).places
        labels = () if needs_no_name else self.sales.labels
        places = find_name_columns(rules, labels, "The history")
        if not places and rules.rows > len(self.sales.names) and not rules.swept:
            rules.warn("The history names no items, so every row is taken to be its one item.")
        return places

    def _find_recent_prices(self) -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # An item with no price yet gets NaN.
            paid = np.where(self.sales.sold > 0, self.sales.price, np.nan)[:, : self._first]
            return np.nanmedian(paid[:, -_PRICE_PERIODS:], axis=1)

    def _forecast_all(self, horizon: int) -> Forecast:
        """Forecast by item, by period of ordering, and at least `horizon` periods ahead."""
        if self._forecasts is None or self._forecasts.mean.shape[-1] < horizon:
            sales = self.sales
            has_weekdays = sales.is_dated and sales.unit == "day"
            weekday = weekday_of(int(sales.days[0])) if has_weekdays else None
            each = forecasts(sales.sold, horizon, self._ordering_periods, weekday, sales.sold_out)
            parts = zip(*each, strict=True)
            self._forecasts = Forecast(*(np.stack(part, axis=1) for part in parts))
        return self._forecasts

    def _past_of(self, item: int, every_forecast: Forecast, horizon: int) -> PastOfItem:
        sales, first = self.sales, self._first
        mean, sd, correlation, periods_seen = every_forecast
        own = np.s_[item, :, :horizon]
        return PastOfItem(
            unit=sales.unit,
            recent_price=float(self._recent_prices[item]),
            first_day=int(sales.days[min(first, len(sales.days) - 1)]),
            last_day=int(sales.days[-1]),
            forecasts=Forecast(mean[own], sd[own], correlation[own], periods_seen[item]),
            sold_before=np.fmax(sales.sold[item, :first][-7:], 0),
            sold=np.fmax(sales.sold[item, first:], 0),
        )
