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
from perishopt.shop.ordering.day import Demand, Flows, Product

TUNING, REPORTING = 0, 1  # Streams of one seed. No rule is reported on the draws that tuned it.

_BATCHES = 64  # With these, 4 standard errors are passed once in 6,000 runs.
_BLOCK = 7 * 4096  # Periods drawn at once. They fit in the processor's cache.
_FIRST_PERIODS, _MOST_PERIODS = 7 * 512 * _BATCHES, 4_000_000
_PRECISION = 0.002  # A default run is doubled until its error is this share of the profit.


@dataclass(frozen=True)
class Earnings:
    """The mean flows of a period under one rule."""

    means: Array
    peak: float
    batches: Array | None = None  # Their means in each batch. None if `means` is exact.

    def error(self, weights: Array) -> float:
        """The standard error of a weighted sum of the means."""
        if self.batches is None:
            return 0.0
        count = len(self.batches)
        return float(np.std(self.batches @ weights, ddof=1) / count**0.5) if count > 1 else math.nan

    def is_unsettled(self, weights: Array) -> bool:
        """Whether each batch follows the last so closely that the error means little."""
        if self.batches is None or len(self.batches) < _BATCHES:
            return False
        swings = (self.batches - self.batches.mean(axis=0)) @ weights
        return bool(swings[1:] @ swings[:-1] > 0.5 * (swings @ swings))  # 4 deviations of noise.

    def results(self, product: Product, price: float) -> dict[str, Any]:
        flows, worth = Flows(*self.means.tolist()), product.worth(price)
        return {
            "price": price,
            "profit": float(worth @ self.means),
            "profit_se": self.error(worth),
            "fill_rate": 1 - flows.short / flows.demand if flows.demand else 1.0,
            "spoiled_share": flows.spoiled / flows.bought if flows.bought else 0.0,
            "order_quantity": flows.bought / flows.orders if flows.orders else 0.0,
            "cycle_time": 1 / flows.orders if flows.orders else math.nan,
            "peak_stock": self.peak,
            "units_sold": flows.sold,
            "units_spoiled": flows.spoiled,
            "units_lost": flows.lost,
            **product.accounts(price, flows),
        }


def drawn(week: list[Demand], rng: np.random.Generator, first: int, count: int) -> Array:
    """The demands of `count` periods from day `first`."""
    if len(set(week)) == 1:
        return week[0].draw(rng, count).astype(float)
    demand = np.empty(count)
    for i in range(min(7, count)):
        demand[i::7] = week[(first + i) % 7].draw(rng, len(demand[i::7]))
    return demand


def taking_newest(product: Product, demand: Array, rng: np.random.Generator) -> Array:
    share = product.terms.lifo_share
    if product.terms.whole and 0 < share < 1 and len(product.terms.spoils) > 1:
        return rng.binomial(demand.astype(np.int64), share).astype(float)
    return demand * (round(share) if product.terms.whole else share)


def empty_state(product: Product) -> Array:
    return np.zeros(len(product.terms.spoils) + product.terms.lead_time + 1)


class _Run:
    def __init__(self, product: Product, price: float, rule: OrderingRule, seed: list[int]) -> None:
        self.product, self.week, self.rule = product, product.week(price), rule
        self.rng, self.state = np.random.default_rng(seed), empty_state(product)
        self.luck, self.day, self.peak = int(self.rng.integers(1 << 62)), 0, 0.0

    def totals(self, periods: int) -> Array:
        totals = np.zeros(len(Flows._fields))
        for done in range(0, periods, _BLOCK):
            demand = drawn(self.week, self.rng, self.day, min(_BLOCK, periods - done))
            newest = taking_newest(self.product, demand, self.rng)
            flows, peak = run(
                self.product.terms, self.rule, self.state, self.day, demand, newest, self.luck
            )
            totals += flows
            self.day, self.peak = self.day + len(demand), max(self.peak, peak)
        return totals


def simulated(
    product: Product,
    price: float,
    rule: OrderingRule,
    seed: int,
    periods: int | None,
    trial: int = 0,
) -> Earnings:
    """After a warm-up from an empty shelf. With no `periods`, as many as a sound error needs."""
    going = _Run(product, price, rule, [seed, REPORTING, trial])
    going.totals(7 * (100 + 3 * len(going.state) + rule.every))
    going.peak = 0.0
    # Whole weeks and whole cycles, or the rhythm of the orders would pass for noise.
    turn = math.lcm(7, rule.every or 1)
    if periods is not None:
        count = min(_BATCHES, max(periods // (4 * turn), min(periods, 2)))
        size = periods // count // turn * turn or periods // count
        batches = np.array([going.totals(size) for _ in range(count)])
        whole = batches.sum(axis=0) + going.totals(periods - count * size)
        return Earnings(whole / periods, going.peak, batches / size)

    first = min(_FIRST_PERIODS, 2 * _MOST_PERIODS / effort(product))
    size, worth = math.ceil(first / _BATCHES / turn) * turn, product.worth(price)
    batches = np.array([going.totals(size) for _ in range(_BATCHES)]) / size
    while True:
        earnings = Earnings(batches.mean(axis=0), going.peak, batches)
        # A profit near 0 is measured against a tenth of the costs instead.
        scale = max(abs(worth @ earnings.means), 0.1 * np.maximum(-worth, 0) @ earnings.means)
        is_sound = earnings.error(worth) <= _PRECISION * scale and not earnings.is_unsettled(worth)
        if is_sound or 2 * size * _BATCHES * effort(product) > _MOST_PERIODS:
            return earnings
        size *= 2
        more = np.array([going.totals(size) for _ in range(_BATCHES // 2)]) / size
        batches = np.vstack([(batches[::2] + batches[1::2]) / 2, more])


def effort(product: Product) -> float:
    """About how long a period takes, beside one of a small item. Budgets count this, not time."""
    terms = product.terms
    ages = len(terms.spoils)
    held = ages if terms.lifo_share else min(ages, 12)  # Old stock lingers only if new sells first.
    moving = ages / 4 + (1 + terms.lead_time) * (2 + held)
    return max(
        1.0, (moving + 3 * terms.whole * min(int(np.count_nonzero(terms.spoils)), held)) / 13
    )
