"""What a rule earns in the long run, by simulation, and the result columns that say so.

The standard error is by the method of batch means (Schmeiser, Batch size effects in the analysis
of simulation output, Operations Research 30, 1982), since one day's profit depends on the last's.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.shop.ordering.compiled_day import OrderingRule, run
from perishopt.shop.ordering.day import PeriodDemand, PeriodFlows, StockedProduct

# One seed has two streams of draws, so that no rule is reported on the draws that tuned it.
TUNING = 0
REPORTING = 1

_BATCHES = 64  # With so many, an estimate is 4 standard errors off once in 6,000 runs.
_BLOCK = 7 * 4096  # So many periods are drawn at once. They fit in the processor's cache.
_FIRST_PERIODS = 7 * 512 * _BATCHES  # A default run starts with batches of 512 weeks.
_MOST_PERIODS = 4_000_000  # A default run of a small item is not doubled beyond this.
_PRECISION = 0.002  # A default run is doubled until its error is this share of the profit.


@dataclass(frozen=True)
class Earnings:
    """The mean flows of a period under one rule, in the order of PeriodFlows."""

    means: Array
    peak: float  # The highest stock.
    batches: Array | None = None  # The mean flows of each batch. It is None if `means` is exact.

    def error(self, weights: Array) -> float:
        """Give the standard error of a weighted sum of the means."""
        if self.batches is None:
            return 0.0
        count = len(self.batches)
        return float(np.std(self.batches @ weights, ddof=1) / count**0.5) if count > 1 else math.nan

    def is_drifting(self, weights: Array) -> bool:
        """Tell whether each batch follows the last so closely that the error means little."""
        if self.batches is None or len(self.batches) < _BATCHES:
            return False
        swings = (self.batches - self.batches.mean(axis=0)) @ weights
        # An autocorrelation of 0.5 is four standard deviations above that of independent batches.
        return bool(swings[1:] @ swings[:-1] > 0.5 * (swings @ swings))

    def results(self, product: StockedProduct, price: float) -> dict[str, Any]:
        flows = PeriodFlows(*self.means.tolist())
        worth = product.worth(price)
        return {
            "price": price,
            "profit": float(worth @ self.means),
            "profit_se": self.error(worth),
            "fill_rate": flows.fill_rate,
            "spoiled_share": flows.spoiled_share,
            "order_quantity": flows.bought / flows.orders if flows.orders else 0.0,
            "cycle_time": 1 / flows.orders if flows.orders else math.nan,
            "peak_stock": self.peak,
            "units_sold": flows.sold,
            "units_spoiled": flows.spoiled,
            "units_lost": flows.lost,
            **product.accounts(price, flows),
        }


def draw_demand(
    week: list[PeriodDemand], rng: np.random.Generator, first: int, count: int
) -> Array:
    """Draw the demands of `count` periods, from day `first`."""
    if len(set(week)) == 1:
        return week[0].draw(rng, count).astype(float)
    demand = np.empty(count)
    for i in range(min(7, count)):
        demand[i::7] = week[(first + i) % 7].draw(rng, len(demand[i::7]))
    return demand


def draw_lifo_demand(product: StockedProduct, demand: Array, rng: np.random.Generator) -> Array:
    """Draw how much of each period's demand takes the newest stock."""
    share = product.terms.lifo_share
    if product.terms.whole and 0 < share < 1 and len(product.terms.spoils) > 1:
        return rng.binomial(demand.astype(np.int64), share).astype(float)
    return demand * (round(share) if product.terms.whole else share)


def empty_state(product: StockedProduct) -> Array:
    """Make the state that `run` takes, with no stock, no orders and no backlog."""
    return np.zeros(len(product.terms.spoils) + product.terms.lead_time + 1)


class _Simulation:
    """One run of a rule from an empty shelf, which can be continued."""

    def __init__(
        self, product: StockedProduct, price: float, rule: OrderingRule, seed: list[int]
    ) -> None:
        self.product = product
        self.week = product.week(price)
        self.rule = rule
        self.rng = np.random.default_rng(seed)
        self.luck = int(self.rng.integers(1 << 62))  # It keys the draws of the compiled loop.
        self.state = empty_state(product)
        self.day = 0
        self.peak = 0.0

    def advance(self, periods: int) -> Array:
        """Simulate so many more periods, and return their total flows."""
        totals = np.zeros(len(PeriodFlows._fields))
        for done in range(0, periods, _BLOCK):
            demand = draw_demand(self.week, self.rng, self.day, min(_BLOCK, periods - done))
            newest = draw_lifo_demand(self.product, demand, self.rng)
            flows, peak = run(
                self.product.terms, self.rule, self.state, self.day, demand, newest, self.luck
            )
            totals += flows
            self.day += len(demand)
            self.peak = max(self.peak, peak)
        return totals

    def advance_batches(self, count: int, size: int) -> Array:
        """Simulate `count` batches of `size` periods, and return each one's total flows."""
        return np.array([self.advance(size) for _ in range(count)])


def simulate_earnings(
    product: StockedProduct,
    price: float,
    rule: OrderingRule,
    seed: int,
    periods: int | None,
    attempt: int = 0,
) -> Earnings:
    """Simulate a rule, after a warm-up from an empty shelf.

    With no `periods`, the run is as long as a sound error needs. Each `attempt` has fresh draws.
    """
    simulation = _Simulation(product, price, rule, [seed, REPORTING, attempt])
    simulation.advance(7 * (100 + 3 * len(simulation.state) + rule.every))
    simulation.peak = 0.0
    # A batch holds whole weeks and whole cycles, or the rhythm of the orders would pass for noise.
    rhythm = math.lcm(7, rule.every or 1)
    if periods is None:
        return _simulate_until_precise(simulation, product.worth(price), rhythm)
    count = min(_BATCHES, max(periods // (4 * rhythm), min(periods, 2)))
    size = periods // count // rhythm * rhythm or periods // count
    batches = simulation.advance_batches(count, size)
    totals = batches.sum(axis=0) + simulation.advance(periods - count * size)
    return Earnings(totals / periods, simulation.peak, batches / size)


def _simulate_until_precise(simulation: _Simulation, worth: Array, rhythm: int) -> Earnings:
    """Double the batches' size until the profit is precise, or the work allowed is spent."""
    effort = period_effort(simulation.product)
    periods = min(_FIRST_PERIODS, 2 * _MOST_PERIODS / effort)
    size = math.ceil(periods / _BATCHES / rhythm) * rhythm
    batches = simulation.advance_batches(_BATCHES, size) / size
    while True:
        earnings = Earnings(batches.mean(axis=0), simulation.peak, batches)
        # A profit near 0 is measured against a tenth of the costs instead.
        scale = max(abs(worth @ earnings.means), 0.1 * np.maximum(-worth, 0) @ earnings.means)
        is_precise = earnings.error(worth) <= _PRECISION * scale and not earnings.is_drifting(worth)
        if is_precise or 2 * size * _BATCHES * effort > _MOST_PERIODS:
            return earnings
        size *= 2
        more = simulation.advance_batches(_BATCHES // 2, size) / size
        batches = np.vstack([(batches[::2] + batches[1::2]) / 2, more])


def period_effort(product: StockedProduct) -> float:
    """Estimate how long a period takes to simulate, as a multiple of a small item's.

    Budgets count this and not time, so that one seed gives one answer.
    """
    terms = product.terms
    ages = len(terms.spoils)
    # Old stock lingers only if new stock sells first.
    ages_held = ages if terms.lifo_share else min(ages, 12)
    moves = ages / 4 + (1 + terms.lead_time) * (2 + ages_held)
    draws = terms.whole * min(int(np.count_nonzero(terms.spoils)), ages_held)
    return max(1.0, (moves + 3 * draws) / 13)
