"""The exact optimum of a small item, by relative value iteration.

See Puterman, Markov Decision Processes (1994), section 8.5: the least and the greatest change in
a sweep bound the best long-run profit, and damping makes sweeps converge though orders fall into
rhythms. A rule's exact earnings come from its stationary distribution.

`StateSpace` explains the words night, shelf, stock, pipeline and option.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from perishopt.common.arrays import Array
from perishopt.common.kernels import kernel
from perishopt.shop.ordering.day import PeriodDemand, PeriodFlows, StockedProduct
from perishopt.shop.ordering.long_run import Earnings
from perishopt.shop.ordering.state_space import (
    MOST_STATE_UNITS,
    StateSpace,
    TooLarge,
    binomial_mass,
)

_DAMPING = 0.2  # The share of the old values in each sweep. Less is quicker unless orders cycle.
_TOLERANCE = 1e-8  # The change, summed over the states, at which a distribution is stationary.
_BOUGHT = PeriodFlows._fields.index("bought")
_ORDERS = PeriodFlows._fields.index("orders")


class WorkBudget:
    """The multiplications that may still be done. Counting time would vary the answer."""

    def __init__(self, work: float) -> None:
        self.left = work

    def spend(self, work: float) -> None:
        self.left -= work
        if self.left < 0:
            raise TooLarge


class _DaySales(NamedTuple):
    """One weekday's chances of each night after each shelf, as compressed sparse rows."""

    starts: Array
    targets: Array
    chances: Array
    flows: Array  # The mean flows from each shelf, apart from those of ordering.


class OptimalPolicy(NamedTuple):
    low: float  # The policy earns at least this much a period.
    high: float  # No policy earns more than this.
    policy: Array  # The option to take, by weekday, stock and pipeline.
    values: Array  # The relative values, by night and list of orders.


class PolicyOutcome(NamedTuple):
    policy: Array
    earnings: Earnings
    occupancy: Array  # The share of the time that is spent in each state of the policy.


class DecisionProcess:
    """The Markov decision process of one item at one price."""

    def __init__(
        self, product: StockedProduct, price: float, states: StateSpace, budget: WorkBudget
    ) -> None:
        self.product = product
        self.price = price
        self.states = states
        self.budget = budget
        week = product.week(price)[: 7 if product.is_weekly else 1]
        entries, work = states.sales_work()
        budget.spend(work * len(set(week)))
        sales = {demand: self._build_sales(demand, int(entries)) for demand in set(week)}
        self.days = [sales[demand] for demand in week]
        self._sweep_work = sum(states.sweep_work(len(day.targets)) for day in self.days)

    def _build_sales(self, demand: PeriodDemand, entries: int) -> _DaySales:
        states, terms, bounds = self.states, self.states.terms, self.states.bounds
        if demand.upper_bound > 100 * MOST_STATE_UNITS:
            raise TooLarge
        top = bounds.position + bounds.backlog + 1
        above = 1 - demand.cdf(np.arange(max(math.ceil(demand.upper_bound), top) + 1.0))
        at_least = np.append(1.0, above)
        starts, targets, chances, expired = _sales_matrix(
            states.shelves,
            states.night_by_code,
            states.night_strides,
            len(states.nights),
            bounds.backlog,
            terms.shelf_life > 0,
            self._split_demand(-np.diff(at_least[: top + 2])),
            at_least,
            entries,
        )

        stock = states.nights.clip(0)
        backlog = (-states.nights[:, 0]).clip(0)
        by_night = np.column_stack([stock @ terms.spoils, stock.sum(axis=1), backlog])
        shape = (len(states.shelves), len(states.nights))
        matrix = sparse.csr_array((chances, targets, starts), shape=shape)
        rotten, left, waiting = (matrix @ by_night).T

        mean = above.sum()
        met_by = np.append(0, above.cumsum())  # The mean demand that so many units can meet.
        on_sale = states.shelves.sum(axis=1)
        short = mean - met_by[on_sale.clip(0)]
        # A backlog beyond the states is bought and lost too, so that no policy seeks it.
        beyond = (mean - met_by[on_sale + bounds.backlog]).clip(0) * terms.waits
        lost = waiting * terms.leaves + beyond if terms.waits else short
        flows = PeriodFlows(
            demand=mean,
            sold=mean - lost,
            short=short,
            lost=lost,
            spoiled=expired + rotten,
            bought=beyond,
            orders=0,
            held=left - rotten,
            waiting=waiting,
        )
        return _DaySales(starts, targets, chances, np.column_stack(np.broadcast_arrays(*flows)))

    def _split_demand(self, mass: Array) -> Array:
        """Give the chance that so many take the newest stock, by row, and so many the oldest."""
        terms = self.states.terms
        share = terms.lifo_share if len(terms.spoils) > 1 else 0.0
        if not 0 < share < 1:
            return np.ascontiguousarray(mass[:, None] if share else mass[None, :])
        newest, oldest = np.indices((self.states.bounds.position + 1,) * 2)
        both = newest + oldest
        return mass[both.clip(max=len(mass) - 1)] * binomial_mass(both, newest, share)

    def optimise(
        self, worth: Array, values: Array | None, to_beat: float = -math.inf
    ) -> OptimalPolicy:
        """Find the best policy.

        Args:
            worth: What a unit of each flow adds to profit.
            values: The relative values to start from, or None for zeros.
            to_beat: The sweeps stop early once no policy can earn this much.
        """
        states, days = self.states, len(self.days)
        ordering = worth[_BOUGHT] * states.options + worth[_ORDERS] * (states.options > 0)
        rewards = [day.flows @ worth for day in self.days]
        scale = np.abs(worth) @ self.days[0].flows.mean(axis=0) * 1e-2
        values = np.zeros(states.is_live.shape) if values is None else values
        policy = np.zeros((days, *states.allowed.shape), dtype=np.int64)
        while True:
            self.budget.spend(self._sweep_work)
            new = values
            for weekday, sales in reversed(list(enumerate(self.days))):
                for thinning in states.thinnings:
                    new = thinning @ new
                new = _bellman_step(
                    sales.starts,
                    sales.targets,
                    sales.chances,
                    rewards[weekday],
                    ordering,
                    states.allowed,
                    states.terms.orders_on[weekday],
                    states.arrive,
                    states.terms.lead_time > 0,
                    new,
                    policy[weekday],
                )
            change = (new - values)[states.is_live] / days
            low, high = float(change.min()), float(change.max())
            values = _DAMPING * values + (1 - _DAMPING) * new
            values -= values[0, 0]
            # The policy settles long before the bounds meet, so a tight budget ends with it.
            is_budget_tight = self.budget.left < 30 * self._sweep_work
            tolerance = (1e-3 if is_budget_tight else 1e-6) * max(abs(low), scale)
            if high - low <= tolerance or high < to_beat:
                return OptimalPolicy(low, high, policy, values)

    def evaluate(self, policy: Array) -> PolicyOutcome:
        """Find the policy's long-run earnings from an empty shelf, with orders kept in bounds."""
        states, days = self.states, len(self.days)
        policy = np.minimum(policy, states.allowed - 1)
        # Sales are followed only along the policy's own orders, which is far less work.
        work = days * states.sweep_work(0) + self._sweep_work / 16
        occupancy = np.zeros(policy.shape)
        on_sale = np.zeros((days, len(states.shelves)))
        now = np.zeros(states.is_live.shape)
        now[0, 0] = 1.0
        while True:
            self.budget.spend(work)
            new = now
            for weekday, sales in enumerate(self.days):
                new = _advance_distribution(
                    sales.starts,
                    sales.targets,
                    sales.chances,
                    policy[weekday],
                    states.arrive,
                    states.terms.lead_time > 0,
                    new,
                    occupancy[weekday],
                    on_sale[weekday],
                )
                for thinning in states.thinnings:
                    new = thinning.T @ new
            if np.abs(new - now).sum() < _TOLERANCE:
                break
            now = _DAMPING * now + (1 - _DAMPING) * new
        totals = np.einsum("dz,dzf->f", on_sale, [day.flows for day in self.days])
        totals[_BOUGHT] += (occupancy * states.options[policy]).sum()
        totals[_ORDERS] = occupancy[policy > 0].sum()
        # The peak is the highest stock that occurs at least once in a million periods.
        peak = states.shelves[on_sale.max(axis=0) > 1e-6].sum(axis=1).max(initial=0)
        return PolicyOutcome(policy, Earnings(totals / days, float(peak)), occupancy / days)


@kernel
def _sales_matrix(
    shelves: Array,
    night_by_code: Array,
    strides: Array,
    nights: int,
    most_waiting: int,
    expires: bool,
    split: Array,
    at_least: Array,
    entries: int,
) -> tuple[Array, Array, Array, Array]:
    """Give the chance of each night after each shelf, and each shelf's mean units that expire.

    `split` is from `_split_demand`, and `at_least[n]` is the chance of a demand of n or more.
    """
    ages = shelves.shape[1]
    starts = np.zeros(len(shelves) + 1, np.int32)
    targets = np.empty(entries, np.int32)
    chances = np.empty(entries)
    expired = np.zeros(len(shelves))
    entry_of = np.full(nights, -1)  # The latest entry that leads to each night.
    left = np.empty(ages, np.int64)
    count = 0
    for shelf in range(len(shelves)):
        units = code = 0
        for age in range(ages):
            left[age] = shelves[shelf, age]
            units += left[age]
            code += left[age] * strides[age]

        # First come the demands that leave no stock. Nights with a backlog are the last ones.
        for waiting in range(max(-units, 0), most_waiting + 1):
            chance = at_least[units + waiting]
            if waiting < most_waiting:
                chance -= at_least[units + waiting + 1]
            if chance > 0:
                targets[count] = nights - most_waiting + waiting - 1 if waiting else 0
                chances[count] = chance
                entry_of[targets[count]] = count
                count += 1

        # Then units are sold one at a time: from the newest outside, and the oldest inside.
        youngest = 0
        for newest in range(min(units, split.shape[0])):
            age = ages - 1
            remaining = left[age]
            night_code = code
            for oldest in range(min(units - newest, split.shape[1])):
                chance = split[newest, oldest]
                night = night_by_code[night_code]
                if expires and age == ages - 1:
                    expired[shelf] += chance * remaining
                if entry_of[night] >= starts[shelf]:
                    chances[entry_of[night]] += chance
                elif chance > 1e-16:
                    targets[count] = night
                    chances[count] = chance
                    entry_of[night] = count
                    count += 1
                while remaining == 0:
                    age -= 1
                    remaining = left[age]
                remaining -= 1
                night_code -= strides[age]
            while left[youngest] == 0:
                youngest += 1
            left[youngest] -= 1
            code -= strides[youngest]
        starts[shelf + 1] = count
    return starts, targets[:count], chances[:count], expired


@kernel
def _bellman_step(
    starts: Array,
    targets: Array,
    chances: Array,
    rewards: Array,
    ordering: Array,
    allowed: Array,
    may_order: bool,
    arrive: Array,
    has_lead_time: bool,
    values: Array,
    policy: Array,
) -> Array:
    """Give the nights' values one period earlier, and fill in that period's `policy`.

    With a lead time the order is chosen at each shelf. With none it is chosen before the delivery.
    """
    options = len(ordering)
    pipelines = allowed.shape[1]
    lists = values.shape[1]
    total = np.empty(lists)
    shelf_values = np.empty((len(rewards), pipelines))
    for shelf in range(len(rewards)):
        for r in range(lists):
            total[r] = rewards[shelf]
        for entry in range(starts[shelf], starts[shelf + 1]):
            chance = chances[entry]
            target = np.uint32(targets[entry])  # An unsigned index needs no check for wrapping.
            for r in range(lists):
                total[r] += chance * values[target, r]
        for p in range(pipelines):
            best, choice = total[p * options], 0
            if has_lead_time and may_order:
                for k in range(1, allowed[shelf, p]):
                    if total[p * options + k] + ordering[k] > best + 1e-10:
                        best, choice = total[p * options + k] + ordering[k], k
            shelf_values[shelf, p] = best
            if has_lead_time:
                policy[shelf, p] = choice

    earlier = np.empty_like(values)
    for night in range(len(values)):
        if has_lead_time:
            for k in range(options):
                for p in range(pipelines):
                    earlier[night, k * pipelines + p] = shelf_values[arrive[night, k], p]
        else:
            best, choice = shelf_values[arrive[night, 0], 0], 0
            if may_order:
                for k in range(1, allowed[night, 0]):
                    if shelf_values[arrive[night, k], 0] + ordering[k] > best + 1e-10:
                        best, choice = shelf_values[arrive[night, k], 0] + ordering[k], k
            earlier[night, 0] = best
            policy[night, 0] = choice
    return earlier


@kernel
def _advance_distribution(
    starts: Array,
    targets: Array,
    chances: Array,
    policy: Array,
    arrive: Array,
    has_lead_time: bool,
    now: Array,
    occupancy: Array,
    on_sale: Array,
) -> Array:
    """Give the distribution over nights one period later.

    It fills in `occupancy` with the distribution of that period's decisions, and `on_sale` with
    that of its shelves.
    """
    options = arrive.shape[1]
    pipelines = policy.shape[1]
    shelves = np.zeros((len(on_sale), pipelines))
    for night in range(len(now)):
        if has_lead_time:
            for k in range(options):
                for p in range(pipelines):
                    shelves[arrive[night, k], p] += now[night, k * pipelines + p]
        else:
            shelves[arrive[night, policy[night, 0]], 0] += now[night, 0]
            occupancy[night, 0] = now[night, 0]

    later = np.zeros_like(now)
    for shelf in range(len(on_sale)):
        on_sale[shelf] = 0.0
        for p in range(pipelines):
            mass = shelves[shelf, p]
            on_sale[shelf] += mass
            order_list = 0
            if has_lead_time:
                occupancy[shelf, p] = mass
                order_list = p * options + policy[shelf, p]
            if mass > 1e-18:
                for entry in range(starts[shelf], starts[shelf + 1]):
                    later[targets[entry], order_list] += mass * chances[entry]
    return later
