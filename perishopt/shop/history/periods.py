"""Summing a history's lines to one row for each item and day, week or month."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array
from perishopt.shop.history.dates import DAYS_IN
from perishopt.shop.history.sale_lines import Regressor, SaleLines

_GAPS_TO_TELL = 8  # An item with fewer steps between its periods gets the file's unit of time.


@dataclass(frozen=True)
class Periods:
    """An entry for each period, by item and then by date. NaN is a value that was not given."""

    item: Array
    day: Array
    lines: Array  # How many lines sold something.
    price: Array  # The mean over the units sold.
    lowest: Array  # The lowest price of any line.
    highest: Array  # The highest price of any line.
    sold: Array  # The units sold, less returns.
    unit_cost: Array
    stock: Array
    spoiled: Array
    sold_out: Array  # 1 or 0, as the history's own column says.
    factors: dict[str, Regressor]

    def __len__(self) -> int:
        return len(self.day)

    def take(self, which: Any) -> "Periods":
        arrays = {name: values[which] for name, values in vars(self).items() if name != "factors"}
        factors = {name: Regressor(f.values[which], f.is_words) for name, f in self.factors.items()}
        return Periods(**arrays, factors=factors)

    def by_item(self, items: int) -> Iterator["Periods"]:
        edges = np.searchsorted(self.item, np.arange(items + 1)).tolist()
        return (self.take(slice(start, end)) for start, end in pairwise(edges))

    @property
    def steps(self) -> Array:
        """The days from each period to its item's next."""
        return np.diff(self.day)[np.diff(self.item) == 0]


def sum_by_period(lines: SaleLines) -> tuple[Periods, Array]:
    """Return the sums for each item and date, and the period that each line is in."""
    span = lines.day.max() + 1
    period, keys = pd.factorize(lines.item * span + lines.day, sort=True)

    def total(values: Array) -> Array:
        if (given := ~np.isnan(values)).all():
            return np.bincount(period, values, len(keys))
        sums = np.bincount(period[given], values[given], len(keys))
        return np.where(np.bincount(period[given], minlength=len(keys)) > 0, sums, np.nan)

    def extreme(pick: np.ufunc, values: Array) -> Array:
        found = np.full(len(keys), np.nan)
        pick.at(found, period, values)
        return found

    def mean(values: Array, weights: Any = 1.0) -> Array:
        # It is taken about the highest value, so that one price all day stays exactly that price.
        top = extreme(np.fmax, values)
        return top + total((values - top[period]) * weights) / total(0 * values + weights)

    def total_waste(values: Array) -> Array:
        """Sum the lines, unless the export repeats the period's total on each."""
        top = extreme(np.fmax, values)
        several = np.bincount(period) > 1
        repeated = (extreme(np.fmin, np.nan_to_num(values)) == top)[several & (top > 0)].all()
        return top if repeated else total(values)

    numbers = lines.numbers
    absent = np.full(len(keys), np.nan)
    weights = np.fmax(numbers["units_sold"], 1e-30)
    first = np.empty(len(keys), dtype=int)
    first[period[::-1]] = np.arange(len(period))[::-1]
    lowest, highest = (extreme(pick, numbers["price"]) for pick in (np.fmin, np.fmax))
    is_one_price = np.array_equal(lowest, highest, equal_nan=True)
    periods = Periods(
        item=keys // span,
        day=keys % span,
        lines=total(1.0 * (numbers["units_sold"] > 0)),
        price=highest if is_one_price else mean(numbers["price"], weights),
        lowest=lowest,
        highest=highest,
        sold=total(numbers["units_sold"]),
        unit_cost=mean(numbers["unit_cost"], weights) if "unit_cost" in numbers else absent,
        stock=extreme(np.fmax, numbers["stock"]) if "stock" in numbers else absent,
        spoiled=total_waste(numbers["units_spoiled"]) if "units_spoiled" in numbers else absent,
        sold_out=extreme(np.fmax, numbers["sold_out"]) if "sold_out" in numbers else absent,
        factors={
            name: Regressor(values[first] if is_words else mean(values), is_words)
            for name, (values, is_words) in lines.factors.items()
        },
    )
    return periods, period


def infer_time_unit(steps: Array, otherwise: str | None = None) -> str:
    """Find the longest unit of which nearly every step is a multiple, give or take a day or two."""
    if otherwise and len(steps) < _GAPS_TO_TELL:
        return otherwise
    usual = float(np.median(steps)) if len(steps) else 1.0
    if usual < 6:
        return "day"
    for unit, days in reversed(DAYS_IN.items()):
        multiples = np.maximum(np.round(steps / days), 1)
        on_time = abs(steps - multiples * days) <= (3 if days > DAYS_IN["fortnight"] else 1)
        if on_time.mean() >= 0.9 and (multiples == 1).mean() >= 0.3:
            return unit
    return "day"


def net_returns(periods: Periods) -> Periods:
    """Where more came back than was sold, let the rest cancel the latest sales before it."""
    if not (periods.sold < 0).any():
        return periods
    sold = np.nan_to_num(periods.sold)
    kept = np.maximum(np.minimum.accumulate(np.cumsum(sold)[::-1])[::-1], 0)
    netted = np.diff(kept, prepend=0).round(9)
    return replace(periods, sold=np.where(np.isnan(periods.sold), np.nan, netted))
