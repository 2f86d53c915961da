"""Tuning a rule by simulation, on common random numbers.

The search is the cross-entropy method (Rubinstein, The cross-entropy method for combinatorial and
continuous optimization, 1999), which a rule's plateaus do not stall, then a compass search (Kolda,
Lewis and Torczon, SIAM Review 45, 2003). Rubinstein's elite all count alike. Here they are weighted
by rank, and update the covariance, as in CMA-ES (Hansen, The CMA evolution strategy: a tutorial,
2016). The search starts from the newsvendor's level, and for an item that is bought in batches also
from the best point of a coarse grid.
"""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from perishopt.common.arrays import Array
from perishopt.shop.ordering.batch_grid import batch_cycles, reorder_points
from perishopt.shop.ordering.compiled_day import OrderingRule, run
from perishopt.shop.ordering.day import PeriodDemand, PeriodFlows, StockedProduct
from perishopt.shop.ordering.long_run import TUNING, draw_lifo_demand, empty_state, period_effort
from perishopt.shop.ordering.newsvendor import (
    critical_ratio,
    exposure,
    sum_over_periods,
    unit_overage,
)
from perishopt.shop.ordering.stored_rule import round_rule

# The search moves a vector of settings, `x`, whose places have these names. The settings are free
# of the item's scale, so that they carry over from one price to the next.
MARGIN = 0  # The level's safety stock, in deviations of demand.
EXTRA = 1  # Periods of demand in the level, beyond those until the next delivery.
GAP = 2  # The distance from the level down to the reorder point, in periods of demand.
PACE = 3  # See OrderingRule.
FRESH = 4  # The weight of the newest stock.
OLD = 5  # The weight of the oldest stock.
MARGINS = slice(6, 13)  # What each weekday adds to MARGIN.
GAPS = slice(13, 20)  # What each weekday adds to GAP.
BATCH = 20  # Periods of demand that are added to the level, but not to the reorder point.
_SETTINGS = 21

_WEEKS = 4000  # Tuning on so many weeks of draws costs about 0.05% of profit, by overfitting.
_LONGEST_CYCLE = 120  # The longest cycle among the newsvendor's starts. Batches may be longer.
_CYCLES = 200  # The draws hold so many batches, if that takes no more than ten times the weeks.
_CYCLES_IN_PART = 12  # With fewer batches in a part of the draws, its end would decide its merit.
_NEGLIGIBLE = 2e-4  # A share of profit that the draws cannot tell from none.
_PENALTY = 300  # A unit beyond a limit costs so many prices and costs, far above its shadow price.
_BOUGHT = PeriodFlows._fields.index("bought")
_ORDERS = PeriodFlows._fields.index("orders")


class Tuning(NamedTuple):
    """A vector of settings, and its merit on all the draws."""

    x: Array
    merit: float


class RuleTuner:
    """The search for one item's rule at one price, on draws that every rule and price shares."""

    def __init__(
        self, product: StockedProduct, price: float, seed: int, weeks: int = _WEEKS
    ) -> None:
        self.product = product
        self.price = price
        self.terms = product.terms
        week = product.week(price)
        self.mean = np.array([day.mean for day in week])
        self.sd = np.array([day.sd for day in week])
        self.usual = float(self.mean.mean())
        self.effort = period_effort(product)

        self.cycles = batch_cycles(product, price, self.usual)
        self._weeks_in_cycle = float(np.median(self.cycles or 1)) / 7
        lengthening = min(max(_CYCLES * self._weeks_in_cycle / _WEEKS, 1), 10)

        self.rng = np.random.default_rng([seed, TUNING])
        weeks = max(int(weeks * lengthening / self.effort**0.5), 200)
        self.demand = self._draw_stratified(week, weeks)
        self.luck = int(self.rng.integers(1 << 62))
        self.newest = draw_lifo_demand(product, self.demand, self.rng)

        self.worth = product.worth(price)
        self.excesses = product.excesses()
        self.penalty = _PENALTY * (np.abs(self.worth).sum() or 1.0)
        self.slack = np.zeros(len(self.excesses))  # How far a rule must keep clear of each limit.
        self._measure_scales()

    def _draw_stratified(self, week: list[PeriodDemand], weeks: int) -> Array:
        """Give each weekday its law's evenly spaced quantiles, in random order."""
        chances = (np.arange(weeks) + (np.arange(7)[:, None] + 0.5) / 7) / weeks
        if not self.product.is_weekly:
            return self.rng.permutation(week[0].quantiles(chances.T.ravel()))
        quantiles = np.array([day.quantiles(c) for day, c in zip(week, chances, strict=True)])
        return self.rng.permuted(quantiles, axis=1).T.ravel()

    def _measure_scales(self) -> None:
        """Find, by the weekday of the order, the quantities that turn settings into units."""
        terms = self.terms
        served, variance, later = [], [], []
        for day in range(7 if self.product.is_weekly else 1):
            first, arrival, end = exposure(terms, day)
            served.append(sum_over_periods(self.mean, day, arrival, end))
            variance.append(sum_over_periods(self.sd**2, day, first, end))
            later.append([self.mean[(day + end + t) % 7] for t in range(7)])
        self._served = np.array(served)
        # Rounding to whole units adds a variance of up to a quarter.
        self._demand_sd = np.sqrt(np.array(variance) + 0.25 * terms.whole)
        # Even certain demand needs a unit in which to move the level.
        self._spread = np.sqrt(
            np.array(variance) + (0.05 * self.usual) ** 2 + (0.3 * terms.step) ** 2
        )
        # Row n is the demand of the n periods that follow those which the order must serve.
        self._later = np.cumsum([np.zeros(len(served)), *np.transpose(later)], axis=0)
        ages = len(terms.spoils)
        self._oldness = np.linspace(0, 1, ages) ** max(ages / 3, 1)

    def rule(self, x: Array) -> OrderingRule:
        days = len(self._served)
        weeks, rest = divmod(max(x[EXTRA], 0.0), 7)
        whole, part = int(rest), rest % 1
        extra = weeks * self._later[7] + (1 - part) * self._later[whole]
        level = self._served + extra + part * self._later[whole + 1]
        level += (x[MARGIN] + x[MARGINS][:days]) * self._spread
        gap = np.maximum((x[GAP] + x[GAPS][:days]) * self.usual + self.terms.least / 2, 0)
        batch = max(x[BATCH], 0.0) * self.usual
        level += batch
        gap = np.maximum(gap, batch)
        fresh = min(max(x[FRESH], 0.02), 1.5)
        old = min(max(x[OLD], -0.5), 2.5)
        weights = np.maximum(fresh + (old - fresh) * self._oldness, 0)
        pace = max(float(x[PACE]), 0.0)
        return OrderingRule(level, level - gap, self.mean, self.sd, weights, pace)

    def final_rule(self, x: Array) -> OrderingRule:
        """Make the rule as it will be written."""
        return round_rule(self.rule(x))

    def mean_flows(self, rule: OrderingRule, part: slice = slice(None)) -> Array:
        demand = self.demand[part]
        state = empty_state(self.product)
        totals, _ = run(
            self.terms, rule, state, part.start or 0, demand, self.newest[part], self.luck
        )
        # What is left at the end is not wasted, so neither it nor its share of an order is charged.
        left = state[:-1].sum()
        if left and self.cycles:
            totals[_ORDERS] *= 1 - left / totals[_BOUGHT]
        totals[_BOUGHT] -= left
        return totals / len(demand)

    def merit(self, x: Array, part: slice = slice(None)) -> float:
        """Give the mean profit on a part of the draws, less a penalty for any broken limit."""
        flows = self.mean_flows(self.rule(x), part)
        if not len(self.excesses):
            return float(self.worth @ flows)
        broken = np.maximum(self.excesses @ flows + self.slack, 0).sum()
        return float(self.worth @ flows - self.penalty * broken)

    def tune(self, thoroughness: float, start: Array | None = None) -> Tuning:
        """Search for the best settings. A `thoroughness` of 1 takes some two million periods."""
        starts = self._best_starts() if start is None else [start]
        if start is None and self.cycles:
            starts.append(self.search_batches().x)
        rounds = max(round(7 * thoroughness / max(self.effort / 20, 1) ** 0.5), 1)
        found = [self._cross_entropy_search(x, rounds) for x in starts]
        x = max([*starts, *found], key=self.merit)
        x = max([x, self._cross_entropy_search(x, rounds)], key=self.merit)
        evaluations = max(25 * thoroughness / self.effort**0.5, 10)
        return self._simplify(self.compass_search(x, evaluations))

    def search_batches(self) -> Tuning:
        """Find the best rule on the grid of batches and reorder points, by turns in each."""
        # A little more keeps each reorder point above 0 once the rule has been rounded.
        points = reorder_points(self._served, self._demand_sd) + 0.01 * self._spread

        @cache
        def try_rule(cycle: float, trial: int) -> Tuning:
            x = np.zeros(_SETTINGS)
            x[[PACE, FRESH, OLD]] = 1
            margins = (points[trial] - self._served) / self._spread
            x[MARGIN] = margins.mean()
            x[MARGINS] = margins - margins.mean()
            x[BATCH] = cycle
            return Tuning(x, self.merit(x))

        trial = len(points) // 2
        for _ in range(2):
            cycle = max(self.cycles, key=lambda cycle: try_rule(cycle, trial).merit)
            trial = max(range(len(points)), key=lambda trial: try_rule(cycle, trial).merit)
        return try_rule(cycle, trial)

    def compass_search(self, x: Array, evaluations: float, only: int | None = None) -> Tuning:
        """Find the best settings near `x`, on all the draws. It may move `only` one setting."""
        steps = self._step_sizes(x) / 2
        free = np.flatnonzero(steps) if only is None else np.array([only])
        smallest = steps[MARGIN] / 40
        best = self.merit(x)
        while evaluations > 0 and steps[MARGIN] > smallest:
            for i in free:
                if evaluations <= 0:
                    break
                for step in (steps[i], -steps[i]):
                    candidate = x.copy()
                    candidate[i] += step
                    self._tie_weights(candidate)
                    evaluations -= 1
                    if (merit := self.merit(candidate)) > best:
                        x, best = candidate, merit
                        steps[i] = 1.3 * step  # The next try goes the same way, and further.
                        break
                else:
                    steps[i] *= 0.5
            steps[MARGIN] = abs(steps[MARGIN])
        return Tuning(x, best)

    def _cross_entropy_search(self, x: Array, rounds: int) -> Array:
        steps = self._step_sizes(x)
        free = np.flatnonzero(steps)
        size = 10 + 2 * len(free)
        # The elite are the best third of a sample, with the usual logarithmic weights.
        weights = np.log(size // 3 + 0.5) - np.log(np.arange(1, size // 3 + 1))
        weights /= weights.sum()
        covariance = np.diag(steps[free] ** 2)
        rate = min(0.5, 2.5 / len(free))
        for turn in range(rounds):
            moves = self.rng.normal(size=(size // 2, len(free))) @ np.linalg.cholesky(covariance).T
            moves = np.vstack([moves, -moves])
            sample = np.tile(x, (size, 1))
            sample[:, free] += moves
            self._tie_weights(sample)
            # Later rounds tell finer differences apart, so they use more of the draws.
            part = self._pick_weeks((0.04 + 0.16 * turn / rounds) / self.effort**0.5)
            ranking = np.argsort([-self.merit(row, part) for row in sample], kind="stable")
            elite = ranking[: len(weights)]
            x = weights @ sample[elite]
            covariance = (1 - rate) * covariance + rate * (moves[elite].T * weights) @ moves[elite]
        return x

    def _simplify(self, found: Tuning) -> Tuning:
        """Drop settings that gain nothing. They would mislead, and might act once demand moves."""
        x, merit = found
        as_good = merit - _NEGLIGIBLE * abs(merit)
        nearly_as_good = merit - 10 * _NEGLIGIBLE * abs(merit)
        newsvendors = self._starts()[0]
        if self._step_sizes(newsvendors)[FRESH] and self.merit(newsvendors) > nearly_as_good:
            unweighted = self.compass_search(newsvendors, 8, only=MARGIN)
            if unweighted.merit >= as_good:
                return unweighted
        if x[GAP]:
            no_gap = x.copy()
            no_gap[GAP] = no_gap[GAPS] = 0
            if (no_gap_merit := self.merit(no_gap)) >= as_good:
                return Tuning(no_gap, no_gap_merit)
        return found

    def _pick_weeks(self, share: float) -> slice:
        """Pick a random run of whole weeks, which is about this share of the draws."""
        weeks = len(self.demand) // 7
        fewest = max(30 + 2 * self.terms.lead_time, _CYCLES_IN_PART * self._weeks_in_cycle)
        count = min(int(max(share * weeks, fewest)), weeks)
        first = int(self.rng.integers(weeks - count + 1))
        return slice(7 * first, 7 * (first + count))

    def _step_sizes(self, x: Array) -> Array:
        """Say how far to look from `x` in each setting, with 0 for those that can do nothing."""
        product, terms = self.product, self.terms
        cycle = 1 + max(x[EXTRA], 0) + max(x[BATCH], 0)
        keeps = terms.shelf_life != 1
        perishes = bool(terms.shelf_life or terms.spoils.any())
        in_batches = product.order_cost > 0 or terms.least > terms.step
        # Where the newest sells first, it can pay to order only once the old stock has gone.
        in_batches |= keeps and perishes and terms.lifo_share > 0
        # Sales that are lost while an order travels matter only if orders are frequent.
        loses_sales = (terms.lead_time and not terms.waits and cycle < 5) or terms.leaves

        steps = np.zeros(_SETTINGS)
        steps[MARGIN] = 0.4
        steps[GAP] = 0.25 * math.sqrt(cycle) * in_batches
        steps[EXTRA] = 0.25 * math.sqrt(cycle) * (in_batches and keeps and product.is_weekly)
        if keeps and (perishes or loses_sales):
            steps[FRESH] = 0.2
            steps[OLD] = 0.25 * (len(terms.spoils) > 2)
            steps[PACE] = 0.25 * (terms.lead_time > 0)
        if product.is_weekly:
            steps[MARGINS] = 0.25 * terms.orders_on
            steps[GAPS] = steps[GAP] * terms.orders_on * (product.order_cost > 0)
        if x[BATCH] > 0:  # It takes the place of the other ways to lengthen the cycle.
            steps[BATCH] = 0.15 * x[BATCH]
            steps[GAP] = steps[EXTRA] = steps[GAPS] = 0
            # A large case widens the unit of the margins, but is no reason to move further.
            narrowing = float(np.clip(np.mean(self._demand_sd / self._spread), 0.05, 1))
            steps[MARGIN] *= narrowing
            steps[MARGINS] *= narrowing
        return steps

    def _starts(self) -> list[Array]:
        """List the newsvendor's rule first, then others that order less often or count less."""
        product, terms = self.product, self.terms
        life = terms.shelf_life or _LONGEST_CYCLE
        margin = special.ndtri(max(critical_ratio(product, self.price), 0.1))
        # This is the economic order quantity, in periods of demand.
        economic = math.sqrt(2 * product.order_cost / max(unit_overage(product) * self.usual, 1e-9))
        cycles = {1.0, *(min(max(round(economic * k), 1), life) for k in (0.6, 1, 1.5))}
        if life > 1 and (terms.lifo_share or economic > 0.5):
            cycles |= {2.0, min(life, 3)}
        weights = [(1.0, 1.0)]
        if self._step_sizes(np.zeros(_SETTINGS))[FRESH]:
            weights += [(0.8, 0.5), (0.5, 0.1)]

        starts = []
        shifts = (0, -0.7, 0.7)
        for cycle, (fresh, old), shift in itertools.product(sorted(cycles), weights, shifts):
            x = np.zeros(_SETTINGS)
            x[MARGIN] = margin + shift
            x[EXTRA] = cycle - 1
            x[GAP] = (cycle - 1) * 0.8 + 0.2 * (cycle > 1)
            x[PACE] = 1
            x[FRESH] = fresh
            x[OLD] = old
            self._tie_weights(x)
            starts.append(x)
        return starts

    def _best_starts(self) -> list[Array]:
        """Give the best start, and the best of those that have another cycle."""
        part = self._pick_weeks(0.15)
        best, *others = sorted(self._starts(), key=lambda x: -self.merit(x, part))
        with_other_cycle = [x for x in others if x[EXTRA] != best[EXTRA]]
        return [best, *with_other_cycle[:1]]

    def _tie_weights(self, x: Array) -> None:
        if len(self.terms.spoils) <= 2:  # Stock of one age at most is there at a delivery.
            x[..., OLD] = x[..., FRESH]
