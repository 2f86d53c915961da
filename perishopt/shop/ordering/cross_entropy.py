"""Tuning a rule by simulation, on common random numbers.

The search is the cross-entropy method (Rubinstein, The cross-entropy method for combinatorial and
continuous optimization, 1999), which a rule's plateaus do not stall, then a compass search (Kolda,
Lewis and Torczon, SIAM Review 45, 2003). It starts from the newsvendor's level.
"""

import math
from itertools import product as combinations

import numpy as np
from scipy import special

from perishopt.common.arrays import Array
from perishopt.shop.ordering.compiled_day import OrderingRule, run
from perishopt.shop.ordering.day import Flows, Product
from perishopt.shop.ordering.long_run import TUNING, effort, empty_state, taking_newest
from perishopt.shop.ordering.ordering_rule import (
    critical_ratio,
    exposure,
    over,
    tidied,
    unit_overage,
)

# A rule's settings, free of the item's scale so that they carry from one price to the next.
MARGIN = 0  # The level's safety stock, in deviations of demand.
EXTRA = 1  # Periods of demand in the level, beyond those until the next delivery.
GAP = 2  # From the level down to the reorder point, in periods of demand.
PACE, FRESH, OLD = 3, 4, 5  # See `Rule`. The last two are the weights at the ends of life.
MARGINS, GAPS = slice(6, 13), slice(13, 20)  # Added to MARGIN and GAP on each weekday.
_SETTINGS = 20

_WEEKS = 4000  # Of draws. Tuning on them costs about 0.05% of profit, by overfitting.
_LONGEST_CYCLE = 120  # Periods of demand in one order, where nothing else limits it.
_IDLE = 2e-4  # A share of profit that the draws cannot tell from none.
_PENALTY = 300  # For a unit beyond a limit, in prices and costs. Far above its shadow price.


class Trial:
    """Rules for one item at one price, on draws that every rule and price shares."""

    def __init__(self, product: Product, price: float, seed: int, weeks: int = _WEEKS) -> None:
        self.product, self.price, self.terms = product, price, product.terms
        week, rng = product.week(price), np.random.default_rng([seed, TUNING])
        self.mean, self.sd = np.array([(day.mean, day.sd) for day in week]).T.copy()
        self.usual = float(self.mean.mean())
        self.effort = effort(product)
        # Each weekday gets its law's evenly spaced quantiles, in random order.
        weeks = max(int(weeks / self.effort**0.5), 200)
        chances = (np.arange(weeks) + (np.arange(7)[:, None] + 0.5) / 7) / weeks
        if product.is_weekly:
            sorted_ = np.array([day.quantiles(c) for day, c in zip(week, chances, strict=True)])
            self.demand = rng.permuted(sorted_, axis=1).T.ravel()
        else:
            self.demand = rng.permutation(week[0].quantiles(chances.T.ravel()))
        self.luck, self.rng = int(rng.integers(1 << 62)), rng
        self.newest = taking_newest(product, self.demand, rng)

        self.worth, self.excesses = product.worth(price), product.excesses()
        self.penalty = _PENALTY * (np.abs(self.worth).sum() or 1.0)
        self.slack = np.zeros(len(self.excesses))  # To keep clear of each limit by.
        self._measure_cover()

    def _measure_cover(self) -> None:
        terms, days = self.terms, range(7 if self.product.is_weekly else 1)
        spans = [exposure(terms, day) for day in days]
        self.cover = np.array([over(self.mean, d, *spans[d][1:]) for d in days])
        variance = np.array([over(self.sd**2, d, *spans[d][::2]) for d in days])
        # Even certain demand needs a unit in which to move the level.
        self.spread = np.sqrt(variance + (0.05 * self.usual) ** 2 + (0.3 * terms.step) ** 2)
        later = [[self.mean[(d + spans[d][2] + t) % 7] for t in range(7)] for d in days]
        self._later = np.cumsum([np.zeros(len(days)), *np.transpose(later)], axis=0)
        self._oldness = np.linspace(0, 1, len(terms.spoils)) ** max(len(terms.spoils) / 3, 1)

    def rule(self, x: Array) -> OrderingRule:
        days = len(self.cover)
        weeks, rest = divmod(max(x[EXTRA], 0.0), 7)
        whole, part = int(rest), rest % 1
        extra = weeks * self._later[7] + (1 - part) * self._later[whole]
        level = self.cover + extra + part * self._later[whole + 1]
        level += (x[MARGIN] + x[MARGINS][:days]) * self.spread
        gap = np.maximum((x[GAP] + x[GAPS][:days]) * self.usual + self.terms.least / 2, 0)
        fresh, old = min(max(x[FRESH], 0.02), 1.5), min(max(x[OLD], -0.5), 2.5)
        weights = np.maximum(fresh + (old - fresh) * self._oldness, 0)
        return OrderingRule(
            level, level - gap, self.mean, self.sd, weights, max(float(x[PACE]), 0.0)
        )

    def flows(self, rule: OrderingRule, part: slice = slice(None)) -> Array:
        demand, state = self.demand[part], empty_state(self.product)
        totals, _ = run(
            self.terms, rule, state, part.start or 0, demand, self.newest[part], self.luck
        )
        totals[Flows._fields.index("bought")] -= state[:-1].sum()  # What is left is not wasted.
        return totals / len(demand)

    def merit(self, x: Array, part: slice = slice(None)) -> float:
        flows = self.flows(self.rule(x), part)
        if not len(self.excesses):
            return float(self.worth @ flows)
        broken = np.maximum(self.excesses @ flows + self.slack, 0).sum()
        return float(self.worth @ flows - self.penalty * broken)

    def sample(self, share: float) -> slice:
        """Some whole weeks of the draws."""
        weeks = len(self.demand) // 7
        count = min(max(int(share * weeks), 30 + 2 * self.terms.lead_time), weeks)
        first = int(self.rng.integers(weeks - count + 1))
        return slice(7 * first, 7 * (first + count))

    def steps(self, cycle: float) -> Array:
        """How far to look in each setting. 0 for those that can do nothing for this item."""
        product, terms, steps = self.product, self.terms, np.zeros(_SETTINGS)
        keeps, perishes = terms.shelf_life != 1, bool(terms.shelf_life or terms.spoils.any())
        # Where the newest sells first, it can pay to order only once the old stock has gone.
        batches = product.order_cost > 0 or terms.least > terms.step
        batches |= keeps and perishes and terms.lifo_share > 0
        steps[MARGIN] = 0.4
        steps[GAP] = 0.25 * math.sqrt(cycle) * batches
        steps[EXTRA] = 0.25 * math.sqrt(cycle) * (batches and keeps and product.is_weekly)
        # Sales that are lost on the way matter only if orders are frequent.
        is_lossy = (terms.lead_time and not terms.waits and cycle < 5) or terms.leaves
        if keeps and (perishes or is_lossy):
            steps[FRESH] = 0.2
            steps[OLD] = 0.25 * (len(terms.spoils) > 2)
            steps[PACE] = 0.25 * (terms.lead_time > 0)
        if product.is_weekly:
            steps[MARGINS] = 0.25 * terms.orders_on
            steps[GAPS] = steps[GAP] * terms.orders_on * (product.order_cost > 0)
        return steps

    def starts(self) -> list[Array]:
        """The newsvendor's rule first, then others that order less often or count stock less."""
        product, terms = self.product, self.terms
        life = terms.shelf_life or _LONGEST_CYCLE
        margin = special.ndtri(max(critical_ratio(product, self.price), 0.1))
        economic = math.sqrt(2 * product.order_cost / max(unit_overage(product) * self.usual, 1e-9))
        cycles = {1.0, *(min(max(round(economic * k), 1), life) for k in (0.6, 1, 1.5))}
        cycles |= (
            {2.0, min(life, 3)} if life > 1 and (terms.lifo_share or economic > 0.5) else set()
        )
        weights = [(1.0, 1.0), (0.8, 0.5), (0.5, 0.1)][: 3 if self.steps(1)[FRESH] else 1]

        found = []
        for cycle, (fresh, old), shift in combinations(sorted(cycles), weights, (0, -0.7, 0.7)):
            x = np.zeros(_SETTINGS)
            x[:6] = margin + shift, cycle - 1, (cycle - 1) * 0.8 + 0.2 * (cycle > 1), 1, fresh, old
            x[OLD] = x[OLD] if len(terms.spoils) > 2 else fresh
            found.append(x)
        return found

    def best_start(self) -> list[Array]:
        """The best of those that order each period, and of the others, better first."""
        starts, part = self.starts(), self.sample(0.15)
        starts.sort(key=lambda x: -self.merit(x, part))
        others = (x for x in starts if x[EXTRA] != starts[0][EXTRA])
        return [starts[0], *list(others)[:1]]

    def cross_entropy(self, x: Array, rounds: int) -> Array:
        steps = self.steps(1 + max(x[EXTRA], 0))
        free = np.flatnonzero(steps)
        size = 10 + 2 * len(free)
        # The best third, with the usual logarithmic weights.
        pull = np.log(size // 3 + 0.5) - np.log(np.arange(1, size // 3 + 1))
        pull /= pull.sum()
        spread, rate = np.diag(steps[free] ** 2), min(0.5, 2.5 / len(free))
        for turn in range(rounds):
            moves = self.rng.normal(size=(size // 2, len(free))) @ np.linalg.cholesky(spread).T
            moves = np.vstack([moves, -moves])
            tried = np.tile(x, (size, 1))
            tried[:, free] += moves
            self._tie_weights(tried)
            part = self.sample((0.04 + 0.16 * turn / rounds) / self.effort**0.5)
            best = np.argsort([-self.merit(row, part) for row in tried], kind="stable")[: len(pull)]
            x = pull @ tried[best]
            spread = (1 - rate) * spread + rate * (moves[best].T * pull) @ moves[best]
        return x

    def compass(self, x: Array, evaluations: float, only: int | None = None) -> tuple[Array, float]:
        """The best settings near `x`, on all the draws, and their merit."""
        steps, best = self.steps(1 + max(x[EXTRA], 0)) / 2, self.merit(x)
        free = np.flatnonzero(steps) if only is None else np.array([only])
        left, smallest = evaluations, steps[MARGIN] / 40
        while left > 0 and steps[MARGIN] > smallest:
            for i in free:
                for step in (steps[i], -steps[i]) if left > 0 else ():
                    tried = x.copy()
                    tried[i] += step
                    self._tie_weights(tried)
                    left -= 1
                    if (merit := self.merit(tried)) > best:
                        x, best, steps[i] = tried, merit, 1.3 * step
                        break
                else:
                    steps[i] *= 0.5
            steps[MARGIN] = abs(steps[MARGIN])
        return x, best

    def _tie_weights(self, x: Array) -> None:
        if len(self.terms.spoils) <= 2:  # Stock of one age at most is there at a delivery.
            x[..., OLD] = x[..., FRESH]

    def tuned(self, thoroughness: float, start: Array | None = None) -> tuple[Array, float]:
        """Settings and their merit. A `thoroughness` of 1 takes some two million periods."""
        starts = self.best_start() if start is None else [start]
        rounds = max(round(7 * thoroughness / max(self.effort / 20, 1) ** 0.5), 1)
        found = [self.cross_entropy(x, rounds) for x in starts]
        x = max([*starts, *found], key=self.merit)
        x = max([x, self.cross_entropy(x, rounds)], key=self.merit)
        x, merit = self.compass(x, max(25 * thoroughness / self.effort**0.5, 10))
        # Settings that gain nothing would only mislead, and might act once demand moves.
        no_gap, no_weights = x.copy(), self.starts()[0]
        no_gap[GAP], no_gap[GAPS] = 0, 0
        if self.steps(1)[FRESH] and self.merit(no_weights) > merit - 10 * _IDLE * abs(merit):
            no_weights, same = self.compass(no_weights, 8, only=MARGIN)
            if same >= merit - _IDLE * abs(merit):
                return no_weights, same
        if x[GAP] and (same := self.merit(no_gap)) >= merit - _IDLE * abs(merit):
            return no_gap, same
        return x, merit

    def final(self, x: Array) -> OrderingRule:
        return tidied(self.rule(x))
