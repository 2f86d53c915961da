"""The model of a shop's day: an item's terms, its demand, and what one period does to its stock.

This is the statement to read, and docs/daily.md tells the same story. It is the periodic-review
model of perishable stock that Nahmias surveys (Perishable inventory theory: a review, Operations
Research 30, 1982). `compiled_day.py` is tested against it, period by period.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from perishopt.common.arrays import Array

LAWS = ("gamma", "normal", "poisson", "negative_binomial")


class Flows(NamedTuple):
    """What a period counts. Every result is made from the means of these."""

    demand: Any = 0.0
    sold: Any = 0.0
    short: Any = 0.0  # Demand that was not met at once.
    lost: Any = 0.0
    spoiled: Any = 0.0
    bought: Any = 0.0
    orders: Any = 0.0
    held: Any = 0.0
    waiting: Any = 0.0


class Terms(NamedTuple):
    """How stock moves and what may be ordered, in the types that compiled code takes."""

    lead_time: int
    shelf_life: int  # 0 for no limit. The last age then stands for all older ones too.
    spoils: Array  # By age, a unit's chance of spoiling in a period.
    lifo_share: float
    whole: bool
    waits: bool
    leaves: float  # A waiting customer's chance of giving up in a period.
    orders_on: Array  # By weekday, whether an order placed then can be delivered.
    least: float  # An order is 0, or `least` plus a number of `step`s, up to `most`.
    step: float  # 0 for any amount.
    most: float
    peak: float  # The most stock allowed.


@dataclass(frozen=True)
class Demand:
    """One period's demand."""

    law: str
    mean: float
    sd: float
    whole: bool

    @property
    def is_counted(self) -> bool:
        return self.whole or self.law in LAWS[2:]

    @property
    def is_certain(self) -> bool:
        return self.mean == 0 or self.sd <= 1e-9 * self.mean

    @property
    def reach(self) -> float:
        """A demand that is passed with a chance under 1e-13. The last term is a gamma's tail."""
        return self.mean + 8 * self.sd + 32 * self.sd**2 / (self.mean or 1) + self.is_counted

    def cdf(self, x: Array) -> Array:
        """The chance of `x` or less. If units are counted, `x` must be whole."""
        mean, variance, edge = self.mean, self.sd**2, x + 0.5 * self.whole
        if self.is_certain:
            return 1.0 * (x >= (math.floor(mean + 0.5) if self.whole else mean))
        if self.law == "poisson":
            return special.pdtr(x, mean)
        if self.law == "negative_binomial":
            return special.betainc(mean**2 / (variance - mean), x + 1, mean / variance)
        if self.law == "normal":
            return special.ndtr((edge - mean) / self.sd)
        return special.gammainc(mean**2 / variance, edge * mean / variance)

    def quantiles(self, chances: Array) -> Array:
        """Read off a table of the distribution, which is exact for up to 2,000 whole values."""
        if self.is_certain:
            return np.full(len(chances), math.floor(self.mean + 0.5) if self.whole else self.mean)
        low = max(self.mean - 6 * self.sd, 0)
        x = low + (self.reach - low) * np.linspace(0, 1, 2000) ** 2
        if not self.is_counted:
            return np.interp(chances, self.cdf(x), x)
        if self.reach - low > len(x):
            x = np.unique(np.floor(x))
            return np.ceil(np.interp(chances, self.cdf(x), x))
        x = np.arange(math.floor(low), self.reach + 1.0)
        return x[np.minimum(np.searchsorted(self.cdf(x), chances), len(x) - 1)]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        mean, variance = self.mean, self.sd**2
        if self.is_certain:
            drawn: Any = np.full(count, mean)
        elif self.law == "poisson":
            return rng.poisson(mean, count)
        elif self.law == "negative_binomial":
            return rng.negative_binomial(mean**2 / (variance - mean), mean / variance, count)
        elif self.law == "normal":
            drawn = np.maximum(rng.normal(mean, self.sd, count), 0)
        else:
            drawn = rng.gamma(mean**2 / variance, variance / mean, count)
        return np.floor(drawn + 0.5) if self.whole else drawn


@dataclass(frozen=True)
class Product:
    """One row's item. The fields have the names of its columns, and NaN for an empty cell."""

    terms: Terms
    base_demand: float
    price_law: str = "linear"
    price_slope: float = 0.0
    elasticity: float = 0.0
    noise_mean: float = 0.0
    demand_law: str = "gamma"
    noise_sd: float = 0.0
    noise_cv: float = math.nan
    weekday_factors: tuple[float, ...] = (1.0,) * 7
    unit_cost: float = 0.0
    order_cost: float = 0.0
    holding_cost: float = 0.0
    shortage_cost: float = 0.0
    lost_sale_cost: float = 0.0
    spoilage_cost: float = 0.0
    limits: dict[str, float] = field(default_factory=dict)  # On fill_rate and spoiled_share.

    @cached_property
    def is_weekly(self) -> bool:
        """Whether the weekday matters."""
        return len(set(self.weekday_factors)) > 1 or not self.terms.orders_on.all()

    def mean_demand(self, price: Any) -> Any:
        if self.price_law == "linear":
            return np.maximum(self.base_demand + self.noise_mean - self.price_slope * price, 0.0)
        if self.price_law == "isoelastic":
            return self.base_demand * price**-self.elasticity
        return self.base_demand * np.exp(-self.price_slope * price)

    def week(self, price: float) -> list[Demand]:
        """Each weekday's demand, from Monday."""
        mean = float(self.mean_demand(price))
        sd = (self.noise_sd if math.isnan(self.noise_cv) else self.noise_cv * mean) * (mean > 0)
        law, whole = self.demand_law, self.terms.whole
        return [
            Demand(law, mean * f, math.sqrt(mean * f) if law == "poisson" else sd * f, whole)
            for f in self.weekday_factors
        ]

    def accounts(self, price: float, flows: Flows) -> dict[str, Any]:
        return {
            "revenue": price * flows.sold,
            "cost_ordering": self.order_cost * flows.orders,
            "cost_purchase": self.unit_cost * flows.bought,
            "cost_holding": self.holding_cost * flows.held,
            "cost_shortage": self.shortage_cost * flows.waiting,
            "cost_lost_sales": self.lost_sale_cost * flows.lost,
            "cost_spoilage": self.spoilage_cost * flows.spoiled,
        }

    def worth(self, price: float) -> Array:
        """What one more of each flow adds to profit."""
        revenue, *costs = self.accounts(price, Flows(*np.eye(len(Flows._fields)))).values()
        return revenue - sum(costs)

    def excesses(self) -> Array:
        """A row for each limit. Times the mean flows, it is above 0 if the limit is broken."""
        each = Flows(*np.eye(len(Flows._fields)))
        shares = {
            "fill_rate": (each.demand - each.short, each.demand),
            "spoiled_share": (each.spoiled, each.bought),
        }
        rows = []
        for column, limit in self.limits.items():
            side, _, name = column.partition("_")
            part, whole = shares[name]
            rows.append((part - limit * whole) * (1 if side == "max" else -1))
        return np.array(rows).reshape(len(rows), len(each))


# Given a number of units and each one's chance, how many it befalls. The last argument tells
# the draws of one period apart: an age, or the number of ages for those who wait.
Chance = Callable[[float, float, int], float]


def shares(units: float, chance: float, _: int) -> float:
    return units * chance


class Shelf:
    """An item's stock by age from 0, its orders by arrival from tomorrow, and its backlog."""

    def __init__(self, terms: Terms) -> None:
        self.terms, self.backlog, self._served = terms, 0.0, 0.0
        self.stock = np.zeros(len(terms.spoils))
        self.pipeline = np.zeros(terms.lead_time)

    def open(self) -> None:
        """Step 1: today's delivery arrives."""
        if self.terms.lead_time:
            self._receive(self.pipeline[0])
            self.pipeline = np.append(self.pipeline[1:], 0.0)

    def trade(self, order: float, demand: float, newest: float, chance: Chance) -> Flows:
        """Steps 2 to 5. Of the `demand`, `newest` units take the newest stock."""
        terms, stock = self.terms, self.stock
        if terms.lead_time:
            self.pipeline[terms.lead_time - 1] += order
        else:
            self._receive(order)

        met = min(demand, stock.sum())
        _take(stock, newest)
        _take(stock[::-1], demand - newest)
        self.backlog += (demand - met) * terms.waits
        lost = (demand - met) * (not terms.waits)

        spoiled = np.array([chance(stock[age], p, age) for age, p in enumerate(terms.spoils)])
        if terms.shelf_life:
            spoiled[-1] = stock[-1]
        stock -= spoiled
        self.stock = np.append(0.0, stock[:-1])
        self.stock[-1] += stock[-1]

        waiting, gone = self.backlog, chance(self.backlog, terms.leaves, len(stock))
        self.backlog -= gone
        sold, self._served = met + self._served, 0.0
        return Flows(
            demand, sold, demand - met, lost + gone, spoiled.sum(), order, float(order > 0),
            self.stock.sum(), waiting,
        )  # fmt: skip

    def _receive(self, units: float) -> None:
        served = min(units, self.backlog)
        self.backlog -= served
        self._served += served
        self.stock[0] += units - served


def _take(stock: Array, units: float) -> None:
    """From the front of the array."""
    stock[:] = np.diff(np.maximum(stock.cumsum() - units, 0), prepend=0)
