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
from perishopt.shop.ordering.rounding_point import MEAN_TOLERANCE, NEAREST, find_rounding_point

_DISCRETE_LAWS = ("poisson", "negative_binomial")
LAWS = ("gamma", "normal", *_DISCRETE_LAWS)
# A steady demand of 0.3 whole units is one unit in 30% of periods. It is drawn with this much
# relative noise, which is too little to reach any but the two nearest whole numbers.
_STEADY_CV = 1e-4


class PeriodFlows(NamedTuple):
    """What a period counts. Every result is made from the means of these."""

    demand: Any = 0.0
    sold: Any = 0.0
    short: Any = 0.0  # Demand that was not met at once.
    lost: Any = 0.0
    spoiled: Any = 0.0
    bought: Any = 0.0
    orders: Any = 0.0  # The number of orders, which is 0 or 1 in a period.
    held: Any = 0.0  # The stock that is kept overnight.
    waiting: Any = 0.0  # The backlog, before anyone gives up.

    @property
    def fill_rate(self) -> float:
        return 1 - self.short / self.demand if self.demand else 1.0

    @property
    def spoiled_share(self) -> float:
        return self.spoiled / self.bought if self.bought else 0.0


# Each field is the unit vector of its own flow, so a formula in the flows gives its coefficients.
_UNIT_FLOWS = PeriodFlows(*np.eye(len(PeriodFlows._fields)))


class Terms(NamedTuple):
    """How stock moves and what may be ordered, in the types that compiled code takes."""

    lead_time: int
    shelf_life: int  # 0 for no limit. The last age then stands for all older ones too.
    spoils: Array  # By age, a unit's chance of spoiling in a period.
    lifo_share: float  # The share of demand that takes the newest stock.
    whole: bool  # Whether units are whole, and not weighed.
    waits: bool  # Whether unmet demand waits as a backlog.
    leaves: float  # A waiting customer's chance of giving up in a period.
    orders_on: Array  # By weekday, whether an order placed then can be delivered.
    least: float  # An order is 0, or `least` plus a number of `step`s, up to `most`.
    step: float  # 0 for any amount.
    most: float
    peak: float  # The most stock allowed.


@dataclass(frozen=True)
class PeriodDemand:
    """The distribution of one period's demand."""

    law: str
    mean: float
    sd: float
    whole: bool  # Whether a draw from a continuous law is rounded to a whole unit.

    @property
    def is_discrete(self) -> bool:
        return self.whole or self.law in _DISCRETE_LAWS

    @property
    def is_certain(self) -> bool:
        if not self._has_no_noise:
            return self.mean == 0
        return abs(self._certain_value - self.mean) <= MEAN_TOLERANCE * self.mean

    @property
    def upper_bound(self) -> float:
        """Give a demand that is exceeded with a chance under 1e-13."""
        gamma_tail = 32 * self.sd**2 / (self.mean or 1)
        return self.mean + 8 * self.sd + gamma_tail + self.is_discrete

    @property
    def _has_no_noise(self) -> bool:
        return self.sd <= 1e-9 * self.mean

    @property
    def _drawn_sd(self) -> float:
        return _STEADY_CV * self.mean if self._has_no_noise else self.sd

    @cached_property
    def _rounding_point(self) -> float:
        """Give the fraction above which a draw is rounded up. A slow seller's keeps its mean."""
        if not (self.whole and self.mean) or self.law in _DISCRETE_LAWS:
            return NEAREST
        unrounded = self.mean
        if self.law == "normal":  # It is cut at 0.
            z = self.mean / self._drawn_sd
            density = math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
            unrounded = self.mean * special.ndtr(z) + self._drawn_sd * density
        return find_rounding_point(self._continuous_cdf, self.mean, unrounded, self.upper_bound)

    def _continuous_cdf(self, x: Array) -> Array:
        mean, sd = self.mean, self._drawn_sd
        if self.law == "normal":
            return special.ndtr((x - mean) / sd)
        return special.gammainc(mean**2 / sd**2, x * mean / sd**2)

    @property
    def _certain_value(self) -> float:
        return math.floor(self.mean + 0.5) if self.whole else self.mean

    def cdf(self, x: Array) -> Array:
        """Give the chance of `x` or less. If demand is discrete, `x` must be whole."""
        mean, variance = self.mean, self.sd**2
        if self.is_certain:
            return 1.0 * (x >= self._certain_value)
        if self.law == "poisson":
            return special.pdtr(x, mean)
        if self.law == "negative_binomial":
            return special.betainc(mean**2 / (variance - mean), x + 1, mean / variance)
        # Any draw below this is rounded to `x` or less.
        return self._continuous_cdf(x + self._rounding_point * self.whole)

    def quantiles(self, chances: Array) -> Array:
        """Read quantiles off a table of the cdf, which is exact for up to 2,000 whole values."""
        if self.is_certain:
            return np.full(len(chances), self._certain_value)
        low, high = max(self.mean - 6 * self.sd, 0), self.upper_bound
        x = low + (high - low) * np.linspace(0, 1, 2000) ** 2
        if not self.is_discrete:
            return np.interp(chances, self.cdf(x), x)
        if high - low > len(x):
            x = np.unique(np.floor(x))
            return np.ceil(np.interp(chances, self.cdf(x), x))
        x = np.arange(math.floor(low), high + 1.0)
        return x[np.minimum(np.searchsorted(self.cdf(x), chances), len(x) - 1)]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        mean, variance = self.mean, self._drawn_sd**2
        if self.is_certain:
            draws: Any = np.full(count, mean)
        elif self.law == "poisson":
            return rng.poisson(mean, count)
        elif self.law == "negative_binomial":
            return rng.negative_binomial(mean**2 / (variance - mean), mean / variance, count)
        elif self.law == "normal":
            draws = np.maximum(rng.normal(mean, self._drawn_sd, count), 0)
        else:
            draws = rng.gamma(mean**2 / variance, variance / mean, count)
        return np.floor(draws + (1 - self._rounding_point)).clip(0) if self.whole else draws


@dataclass(frozen=True)
class StockedProduct:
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
        """Tell whether the weekday matters."""
        return len(set(self.weekday_factors)) > 1 or not self.terms.orders_on.all()

    def mean_demand(self, price: Any) -> Any:
        if self.price_law == "linear":
            return np.maximum(self.base_demand + self.noise_mean - self.price_slope * price, 0.0)
        # A row that gives only a forecast has no demand and no price, and 0 has no negative power.
        if self.price_law == "isoelastic" and self.base_demand:
            return self.base_demand * price**-self.elasticity
        return self.base_demand * np.exp(-self.price_slope * price)

    def sd_at(self, mean: Any) -> Any:
        """Give the deviation that the row states, for a demand with this mean."""
        return self.noise_sd if math.isnan(self.noise_cv) else self.noise_cv * mean

    def week(self, price: float) -> list[PeriodDemand]:
        """Give each weekday's demand, from Monday."""
        mean = float(self.mean_demand(price))
        sd = self.sd_at(mean) if mean > 0 else 0.0
        days = []
        for factor in self.weekday_factors:
            day_sd = math.sqrt(mean * factor) if self.demand_law == "poisson" else sd * factor
            days.append(PeriodDemand(self.demand_law, mean * factor, day_sd, self.terms.whole))
        return days

    def accounts(self, price: float, flows: PeriodFlows) -> dict[str, Any]:
        """Give the revenue of these flows, and then each cost, by result column."""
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
        """Give what one more unit of each flow adds to profit."""
        revenue, *costs = self.accounts(price, _UNIT_FLOWS).values()
        return revenue - sum(costs)

    def excesses(self) -> Array:
        """Give a row for each limit. Times the mean flows, it is above 0 if the limit is broken."""
        unit = _UNIT_FLOWS
        shares = {
            "fill_rate": (unit.demand - unit.short, unit.demand),
            "spoiled_share": (unit.spoiled, unit.bought),
        }
        rows = []
        for column, limit in self.limits.items():
            side, _, name = column.partition("_")
            part, whole = shares[name]
            rows.append((part - limit * whole) * (1 if side == "max" else -1))
        return np.array(rows).reshape(len(rows), len(unit))

    def broken_limits(self, means: Array) -> list[str]:
        """Name the limits that these mean flows break by more than rounding error."""
        is_broken = self.excesses() @ means > 1e-9 * PeriodFlows(*means).demand
        return [name for name, broken in zip(self.limits, is_broken, strict=True) if broken]


# Such a function takes a number of units and each one's chance, and gives how many it befalls.
# Its last argument tells the draws of one period apart. That is the age for units that spoil,
# and the number of ages for customers who give up.
Chance = Callable[[float, float, int], float]


def expected_units(units: float, chance: float, slot: int) -> float:
    """Serve as the Chance that has no luck in it."""
    return units * chance


class ShelfState:
    """An item's stock by age from 0, its orders by arrival from tomorrow, and its backlog.

    The steps are those of "One period" in docs/daily.md.
    """

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.stock = np.zeros(len(terms.spoils))
        self.pipeline = np.zeros(terms.lead_time)
        self.backlog = 0.0
        self._served = 0.0  # The backlog that today's delivery has served.

    def open(self) -> None:
        """Do step 1, in which today's delivery arrives."""
        if self.terms.lead_time:
            self._receive(self.pipeline[0])
            self.pipeline = np.append(self.pipeline[1:], 0.0)

    def trade(self, order: float, demand: float, newest: float, chance: Chance) -> PeriodFlows:
        """Do steps 2 to 5. Of the `demand`, `newest` units take the newest stock."""
        terms, stock = self.terms, self.stock
        if terms.lead_time:
            self.pipeline[terms.lead_time - 1] += order
        else:
            self._receive(order)

        met = min(demand, stock.sum())
        _remove_units(stock, newest)
        _remove_units(stock[::-1], demand - newest)
        self.backlog += (demand - met) * terms.waits
        lost = (demand - met) * (not terms.waits)

        spoiled = np.array([chance(stock[age], p, age) for age, p in enumerate(terms.spoils)])
        if terms.shelf_life:
            spoiled[-1] = stock[-1]
        stock -= spoiled
        self.stock = np.append(0.0, stock[:-1])
        self.stock[-1] += stock[-1]

        waiting = self.backlog
        gone = chance(waiting, terms.leaves, len(stock))
        self.backlog -= gone
        sold = met + self._served
        self._served = 0.0
        return PeriodFlows(
            demand=demand,
            sold=sold,
            short=demand - met,
            lost=lost + gone,
            spoiled=spoiled.sum(),
            bought=order,
            orders=float(order > 0),
            held=self.stock.sum(),
            waiting=waiting,
        )

    def order_early(self, units: float, arrival: int) -> PeriodFlows:
        """Place an order that comes in `arrival` periods, which is later than the lead time."""
        self.pipeline = np.append(self.pipeline, np.zeros(max(arrival - len(self.pipeline), 0)))
        self.pipeline[arrival - 1] += units
        return PeriodFlows(bought=units, orders=float(units > 0))

    def _receive(self, units: float) -> None:
        served = min(units, self.backlog)
        self.backlog -= served
        self._served += served
        self.stock[0] += units - served


def _remove_units(stock: Array, units: float) -> None:
    """Take so many units from the front of the array, or all that it has."""
    stock[:] = np.diff(np.maximum(stock.cumsum() - units, 0), prepend=0)
