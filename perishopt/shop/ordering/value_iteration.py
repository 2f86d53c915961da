"""The exact optimum of a small item, by relative value iteration.

See Puterman, Markov Decision Processes (1994), section 8.5: the least and the greatest change in
a sweep bound the best long-run profit, and damping makes sweeps converge though orders fall into
rhythms. A rule's exact earnings come from its stationary distribution.

A state is the stock by age, or the backlog, and the orders on their way. Sales and spoilage do not
depend on those orders, so each is one sparse matrix over the stock alone, which acts on a dense
array with a column for each list of orders.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from perishopt.common.arrays import Array
from perishopt.shop.ordering.compiled_day import OrderingRule, compiled, orders_at, top_up
from perishopt.shop.ordering.day import Demand, Flows, Product, Terms
from perishopt.shop.ordering.long_run import Earnings
from perishopt.shop.ordering.ordering_rule import MOST_ENTRIES

# These keep the arrays under some 200 MB. Work is limited apart, by a Budget.
_MOST_STATES, _MOST_VALUES, _MOST_UNITS = 400_000, 4_000_000, 1500
_KEPT = 0.2  # The share of the old values in each sweep. Less is quicker unless orders cycle.
_TOLERANCE = 1e-8  # Of the stationary distribution, summed over the states.
# Work is counted in multiplications, of which some three take a nanosecond. These are the costs
# of a call from Python, of visiting a matrix's entry, and of each value beside the multiplying.
_CALL, _ENTRY, _VALUE = 100_000, 8, 12
_THINNING = 2  # SciPy multiplies the matrices of spoilage, at half the speed.
_BOUGHT, _ORDERS = Flows._fields.index("bought"), Flows._fields.index("orders")


class TooLarge(Exception):
    """The states are too many, or the work allowed is spent."""


class Budget:
    """Work, not time, so that one seed gives one answer."""

    def __init__(self, work: float) -> None:
        self.left = work

    def spend(self, work: float) -> None:
        self.left -= work
        if self.left < 0:
            raise TooLarge


class Reach(NamedTuple):
    """How far the states go."""

    order: int
    position: int  # Stock and orders, less the backlog.
    backlog: int


class States:
    """`nights` are what can be left after a day's sales; `shelves`, what can be on sale.

    Both are rows of units by age. A backlog is a negative number in the first place.
    """

    def __init__(self, terms: Terms, reach: Reach) -> None:
        self.terms, self.reach, ages = terms, reach, len(terms.spoils)
        if reach.position + reach.backlog > _MOST_UNITS:
            raise TooLarge
        self.options = np.append(0, np.arange(terms.least, reach.order + 1, terms.step)).astype(int)
        self.lists = len(self.options) ** terms.lead_time
        caps = [min(reach.order, reach.position)] * (ages - 1)
        self.nights, self._index, self._strides = _listed(
            caps + [reach.position] * (not terms.shelf_life), ages, reach, _MOST_VALUES / self.lists
        )
        self.mornings = np.zeros_like(self.nights)
        self.mornings[:, 1:] = np.maximum(self.nights[:, :-1], 0)
        self.mornings[:, -1] += np.maximum(self.nights[:, -1], 0)
        self.mornings[:, 0] += np.minimum(self.nights[:, 0], 0)
        self._deliver()
        self._limit_orders()
        # The units that chance acts on: those of each age, and then those who wait.
        self._exposed = np.column_stack([self.nights, -self.nights[:, 0]]).clip(0).T
        self._chances = np.append(terms.spoils, terms.leaves) * self._exposed.any(axis=1)
        self.thinning_entries = float((self._exposed[self._chances > 0] + 1).sum())

    @cached_property
    def thinnings(self) -> list[sparse.csr_array]:
        return [self._thinning(slot) for slot in np.flatnonzero(self._chances).tolist()]

    def _deliver(self) -> None:
        """`arrive` gives the shelf that each night leads to, with each size of delivery."""
        if len(self.nights) * len(self.options) > 4 * _MOST_STATES:
            raise TooLarge
        fits = self.mornings.sum(axis=1)[:, None] + self.options <= self.reach.position
        night, option = np.nonzero(fits)
        shelves = self.mornings[night]
        shelves[:, 0] += self.options[option]
        codes = np.ravel_multi_index((shelves - shelves.min(axis=0)).T, np.ptp(shelves, axis=0) + 1)
        _, first, place = np.unique(codes, return_index=True, return_inverse=True)
        self.shelves, self.arrive = shelves[first], np.zeros(fits.shape, dtype=np.int64)
        self.arrive[night, option] = place

    def _limit_orders(self) -> None:
        """An order is one of `allowed` options, at one of `stocks` with one of `pipelines`."""
        terms, count, waiting = self.terms, len(self.options), max(self.terms.lead_time - 1, 0)
        self.stocks = self.shelves if terms.lead_time else self.mornings
        if len(self.stocks) * count**waiting > _MOST_STATES:
            raise TooLarge
        self.pipelines = self.options[np.indices([count] * waiting).reshape(waiting, -1).T
                                      if waiting else np.empty((1, 0), dtype=int)]  # fmt: skip
        on_order = self.pipelines.sum(axis=1)
        # An order that arrives after the backlog has left must still fit.
        there = self.stocks.sum(axis=1).clip(0 if terms.leaves and terms.lead_time else None)
        room = self.reach.position - there[:, None] - on_order
        self.is_valid = room >= 0
        self._largest = np.full(room.shape, terms.most)
        if terms.peak < math.inf:
            day = int(np.argmax(terms.orders_on))
            greedy = top_up(4 * _MOST_UNITS, 4 * _MOST_UNITS)
            self._largest = self._orders_of(greedy, day)
        self.allowed = np.searchsorted(self.options, np.minimum(room, self._largest), "right").clip(
            1
        )
        # Whether the value of each night, with each list of orders, means anything.
        self.is_live = np.ones((len(self.nights), 1), dtype=bool)
        if terms.lead_time:
            left = self.mornings.sum(axis=1).clip(0 if terms.leaves else None)
            lists = np.add.outer(self.options, on_order).ravel()
            self.is_live = left[:, None] + lists <= self.reach.position

    def _thinning(self, slot: int) -> sparse.csr_array:
        """From night to night, as units of one age spoil, or as those who wait give up."""
        units, is_backlog = self._exposed[slot], slot == len(self.terms.spoils)
        night = np.repeat(np.arange(len(units)), units + 1)
        gone = np.arange(len(night)) - np.repeat(np.cumsum(units + 1) - units - 1, units + 1)
        counts = np.arange(units.max() + 1)
        mass = _binomial(counts[:, None], counts, self._chances[slot])[units[night], gone]
        if is_backlog:  # Backlogs come last, in rising order.
            after = np.where(gone == units[night], night * (gone == 0), night - gone)
        else:
            code = self.nights.clip(0) @ self._strides
            after = np.where(gone, self._index[code[night] - gone * self._strides[slot]], night)
        kept = mass > 1e-16
        return sparse.csr_array((mass[kept], (night[kept], after[kept])), shape=(len(units),) * 2)

    def _orders_of(self, rule: OrderingRule, day: int) -> Array:
        stock, pipeline = np.nonzero(self.is_valid)
        held, orders = self.stocks[stock].astype(float), np.zeros(self.is_valid.shape)
        coming = np.zeros((len(held), self.terms.lead_time))
        coming[:, :-1] = self.pipelines[pipeline]
        backlog = np.maximum(-held[:, 0], 0)
        orders[stock, pipeline] = orders_at(self.terms, rule, day, held.clip(0), coming, backlog)
        return orders

    def policy_of(self, rule: OrderingRule, days: int) -> Array:
        """The option that the rule takes in each state. It may be one that is not allowed."""
        return np.searchsorted(self.options, [self._orders_of(rule, day) for day in range(days)])

    def tabled(self, rule: OrderingRule, policy: Array, only: Array | None = None) -> OrderingRule:
        """The rule, with a table of the policy's orders in all states or `only` in some."""
        only = np.ones(policy.shape, dtype=bool) if only is None else only
        day, stock, pipeline = np.nonzero(self.is_valid & only)
        states = np.column_stack([day, self.stocks[stock], self.pipelines[pipeline]])
        low = states.min(axis=0) * (np.arange(states.shape[1]) > 0)
        step = np.gcd.reduce(states - low, axis=0).clip(1)
        size = (states.max(axis=0) - low) // step + 1
        step[0], size[0] = 1, len(policy)
        if math.prod(size.tolist()) > MOST_ENTRIES:
            raise TooLarge
        table = np.full(size, -1, dtype=np.int32)
        table[tuple(((states - low) // step).T)] = self.options[policy[day, stock, pipeline]]
        return rule._replace(table=table.ravel(), axes=np.column_stack([low, step, size]))

    def is_cramped(self, policy: Array, earnings: Earnings, mass: Array) -> bool:
        """Whether the policy presses on an edge of the states that is no limit of the item's."""
        larger = np.append(self.options, self.options[-1] + self.terms.step)
        is_edge = (policy >= self.allowed - 1) & (larger[self.allowed] <= self._largest)
        is_edge &= np.resize(self.terms.orders_on, len(policy))[:, None, None]
        # What was bought and not ordered is the backlog that went beyond the states.
        beyond = earnings.means[_BOUGHT] - (mass * self.options[policy]).sum()
        return bool(mass[is_edge].sum() + beyond / (earnings.means[0] or 1) > 1e-7)

    def sweep_work(self, entries: float) -> float:
        """That of one period, if the sales have so many entries."""
        entries += _THINNING * self.thinning_entries
        values = len(self.shelves) * self.lists + self.is_live.size + self.allowed.size
        return _CALL + entries * (_ENTRY + self.lists) + _VALUE * values

    def sales_work(self) -> tuple[float, float]:
        """At most how many entries the matrix of sales has, and the work of finding them."""
        units = self.shelves.sum(axis=1).clip(0) + 1.0
        is_mixed = 0 < self.terms.lifo_share < 1 and len(self.terms.spoils) > 1
        ways = (units * (units + 1) / 2 if is_mixed else units) + self.reach.backlog
        kept = self.shelves[:, : -1 if self.terms.shelf_life else None].clip(0) + 1.0
        ends = (kept.prod(axis=1) if is_mixed else kept.sum(axis=1) + 1) + self.reach.backlog
        return float(np.minimum(ways, ends).sum()), _CALL * 10 + 15 * float(ways.sum())


def _listed(caps: list[int], ages: int, reach: Reach, most: float) -> tuple[Array, Array, Array]:
    """The nights; each one's place by its code; and what a unit of each age adds to the code."""
    if math.prod(cap + 1 for cap in caps) > 2 * _MOST_VALUES:
        raise TooLarge
    nights = np.zeros((1, 0), dtype=np.int64)
    for cap in caps:
        row, units = np.nonzero(nights.sum(axis=1)[:, None] + np.arange(cap + 1) <= reach.position)
        if len(row) > min(most, _MOST_STATES):
            raise TooLarge
        nights = np.column_stack([nights[row], units])
    strides = np.zeros(ages, dtype=np.int64)
    strides[: len(caps)] = [math.prod(cap + 1 for cap in caps[i + 1 :]) for i in range(len(caps))]
    whole = np.zeros((len(nights) + reach.backlog, ages), dtype=np.int64)
    if len(whole) > most:
        raise TooLarge
    whole[: len(nights), : len(caps)] = nights
    whole[len(nights) :, 0] = -1 - np.arange(reach.backlog)
    index = np.zeros(math.prod(cap + 1 for cap in caps), dtype=np.int64)
    index[whole[: len(nights)] @ strides] = np.arange(len(nights))
    return whole, index, strides


def _binomial(count: Array, hits: Array, chance: float) -> Array:
    hits = np.minimum(hits, count)
    ways = (
        special.gammaln(count + 1) - special.gammaln(hits + 1) - special.gammaln(count - hits + 1)
    )
    return np.exp(ways + special.xlogy(hits, chance) + special.xlog1py(count - hits, -chance))


class _Day(NamedTuple):
    sales: tuple[Array, Array, Array]  # From shelves to nights, as compressed rows.
    flows: Array  # The mean flows from each shelf, but for those of ordering.


class Optimum(NamedTuple):
    low: float  # The policy earns at least this a period,
    high: float  # and none earns more than this.
    policy: Array  # The option to take, by weekday, stock and pipeline.
    values: Array


class Chain:
    """The Markov decision process of one item at one price."""

    def __init__(self, product: Product, price: float, states: States, budget: Budget) -> None:
        self.product, self.price, self.states, self.budget = product, price, states, budget
        week = product.week(price)[: 7 if product.is_weekly else 1]
        entries, work = states.sales_work()
        budget.spend(work * len(set(week)))
        days = {demand: self._day(demand, int(entries)) for demand in set(week)}
        self.days = [days[demand] for demand in week]
        self._work = sum(states.sweep_work(len(day.sales[1])) for day in self.days)

    def _day(self, demand: Demand, entries: int) -> _Day:
        s, terms = self.states, self.states.terms
        if demand.reach > 100 * _MOST_UNITS:
            raise TooLarge
        top = s.reach.position + s.reach.backlog + 1
        above = 1 - demand.cdf(np.arange(max(math.ceil(demand.reach), top) + 1.0))
        at_least, mean = np.append(1.0, above), above.sum()
        mass = -np.diff(at_least[: top + 2])
        # The chance that so many take the newest, and so many the oldest.
        share = terms.lifo_share if len(terms.spoils) > 1 else 0.0
        if 0 < share < 1:
            newest, oldest = np.indices((s.reach.position + 1,) * 2)
            both = newest + oldest
            split = mass[both.clip(max=top)] * _binomial(both, newest, share)
        else:
            split = mass[:, None] if share else mass[None, :]
        *sales, expired = _sales(
            s.shelves, s._index, s._strides, len(s.nights), s.reach.backlog, terms.shelf_life > 0,
            np.ascontiguousarray(split), at_least, entries,
        )  # fmt: skip
        stock = s.nights.clip(0)
        ends = np.column_stack([stock @ terms.spoils, stock.sum(axis=1), (-s.nights[:, 0]).clip(0)])
        matrix = sparse.csr_array(tuple(sales[::-1]), shape=(len(s.shelves), len(s.nights)))
        rotten, left, waiting = (matrix @ ends).T
        short = mean - np.append(0, above.cumsum())[s.shelves.sum(axis=1).clip(0)]
        # A backlog beyond the states is bought and lost too, so that no policy seeks it.
        room = s.shelves.sum(axis=1) + s.reach.backlog
        beyond = (mean - np.append(0, above.cumsum())[room]).clip(0) * terms.waits
        lost = waiting * terms.leaves + beyond if terms.waits else short
        flows = Flows(
            mean, mean - lost, short, lost, expired + rotten, beyond, 0, left - rotten, waiting
        )
        return _Day(tuple(sales), np.column_stack(np.broadcast_arrays(*flows)))

    def optimum(self, worth: Array, values: Array | None, beat: float = -math.inf) -> Optimum:
        """For flows of this `worth`. It stops early once it is sure not to `beat` a profit."""
        s, days = self.states, len(self.days)
        ordering = worth[_BOUGHT] * s.options + worth[_ORDERS] * (s.options > 0)
        rewards = [day.flows @ worth for day in self.days]
        scale = np.abs(worth) @ self.days[0].flows.mean(axis=0) * 1e-2
        values = np.zeros(s.is_live.shape) if values is None else values
        policy = np.zeros((days, *s.allowed.shape), dtype=np.int64)
        while True:
            self.budget.spend(self._work)
            new = values
            for day in reversed(range(days)):
                for thinning in s.thinnings:
                    new = thinning @ new
                new = _best(
                    *self.days[day].sales, rewards[day], ordering, s.allowed,
                    s.terms.orders_on[day], s.arrive, s.terms.lead_time > 0, new, policy[day],
                )  # fmt: skip
            change = (new - values)[s.is_live] / days
            low, high = float(change.min()), float(change.max())
            values = _KEPT * values + (1 - _KEPT) * new
            values -= values[0, 0]
            # The policy settles long before the bounds meet, so a tight budget ends with it.
            is_late = self.budget.left < 30 * self._work
            tolerance = (1e-3 if is_late else 1e-6) * max(abs(low), scale)
            if high - low <= tolerance or high < beat:
                return Optimum(low, high, policy, values)

    def earnings(self, policy: Array) -> tuple[Earnings, Array]:
        """From an empty shelf. Also the share of the time spent in each state of `policy`."""
        s, days = self.states, len(self.days)
        policy = np.minimum(policy, s.allowed - 1)
        now, mass = np.zeros(s.is_live.shape), np.zeros(policy.shape)
        # Sales are followed only along the policy's own orders, which is far less work.
        work = days * s.sweep_work(0) + self._work / 16
        now[0, 0], on_sale = 1.0, np.zeros((days, len(s.shelves)))
        while True:
            self.budget.spend(work)
            new = now
            for day in range(days):
                new = _advance(
                    *self.days[day].sales, policy[day], s.arrive, s.terms.lead_time > 0, new,
                    mass[day], on_sale[day],
                )  # fmt: skip
                for thinning in s.thinnings:
                    new = thinning.T @ new
            if np.abs(new - now).sum() < _TOLERANCE:
                break
            now = _KEPT * now + (1 - _KEPT) * new
        means = np.einsum("dz,dzf->f", on_sale, [day.flows for day in self.days])
        means[_BOUGHT] += (mass * s.options[policy]).sum()
        means[_ORDERS] = mass[policy > 0].sum()
        # The stock that it reaches once in a million periods or more.
        peak = s.shelves[on_sale.max(axis=0) > 1e-6].sum(axis=1).max(initial=0)
        return Earnings(means / days, float(peak)), mass / days


@compiled
def _sales(
    shelves: Array, index: Array, strides: Array, nights: int, most_waiting: int, expires: bool,
    split: Array, at_least: Array, entries: int,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    """The chance of each night after each shelf, and the mean units that expire."""
    ages, count = shelves.shape[1], 0
    starts, expired = np.zeros(len(shelves) + 1, np.int32), np.zeros(len(shelves))
    targets, chances = np.empty(entries, np.int32), np.empty(entries)
    found_at, left = np.full(nights, -1), np.empty(ages, np.int64)
    for z in range(len(shelves)):
        units = code = 0
        for age in range(ages):
            left[age] = shelves[z, age]
            units, code = units + left[age], code + left[age] * strides[age]

        # Nothing is left. The nights with a backlog come last, in rising order.
        for waiting in range(max(-units, 0), most_waiting + 1):
            chance = at_least[units + waiting]
            if waiting < most_waiting:
                chance -= at_least[units + waiting + 1]
            if chance > 0:
                targets[count] = nights - most_waiting + waiting - 1 if waiting else 0
                chances[count], found_at[targets[count]] = chance, count
                count += 1

        youngest = 0
        for newest in range(min(units, split.shape[0])):
            age, remaining, rest = ages - 1, left[ages - 1], code
            for oldest in range(min(units - newest, split.shape[1])):
                chance, night = split[newest, oldest], index[rest]
                if expires and age == ages - 1:
                    expired[z] += chance * remaining
                if found_at[night] >= starts[z]:
                    chances[found_at[night]] += chance
                elif chance > 1e-16:
                    targets[count], chances[count], found_at[night] = night, chance, count
                    count += 1
                while remaining == 0:
                    age -= 1
                    remaining = left[age]
                remaining, rest = remaining - 1, rest - strides[age]
            while left[youngest] == 0:
                youngest += 1
            left[youngest] -= 1
            code -= strides[youngest]
        starts[z + 1] = count
    return starts, targets[:count], chances[:count], expired


@compiled
def _best(
    starts: Array, targets: Array, chances: Array, rewards: Array, ordering: Array, allowed: Array,
    may_order: bool, arrive: Array, is_late: bool, values: Array, policy: Array,
) -> Array:  # fmt: skip
    """One step of Bellman's equation: the nights' values a period earlier. Fills in `policy`."""
    options, pipelines, lists = len(ordering), allowed.shape[1], values.shape[1]
    total, earlier = np.empty(lists), np.empty_like(values)
    on_sale = np.empty((len(rewards), pipelines))
    for z in range(len(rewards)):
        for r in range(lists):
            total[r] = rewards[z]
        for j in range(starts[z], starts[z + 1]):
            chance, night = chances[j], np.uint32(targets[j])
            for r in range(lists):
                total[r] += chance * values[night, r]
        for p in range(pipelines):
            best, choice = total[p * options], 0
            for k in range(1, allowed[z, p] if is_late and may_order else 0):
                if total[p * options + k] + ordering[k] > best + 1e-10:
                    best, choice = total[p * options + k] + ordering[k], k
            on_sale[z, p] = best
            if is_late:
                policy[z, p] = choice
    for y in range(len(values)):
        if is_late:
            for k in range(options):
                for p in range(pipelines):
                    earlier[y, k * pipelines + p] = on_sale[arrive[y, k], p]
        else:
            best, choice = on_sale[arrive[y, 0], 0], 0
            for k in range(1, allowed[y, 0] if may_order else 0):
                if on_sale[arrive[y, k], 0] + ordering[k] > best + 1e-10:
                    best, choice = on_sale[arrive[y, k], 0] + ordering[k], k
            earlier[y, 0], policy[y, 0] = best, choice
    return earlier


@compiled
def _advance(
    starts: Array, targets: Array, chances: Array, policy: Array, arrive: Array, is_late: bool,
    now: Array, mass: Array, on_sale: Array,
) -> Array:  # fmt: skip
    """The distribution a period later. Fills in that of the decisions, and of the shelves."""
    options, pipelines = arrive.shape[1], policy.shape[1]
    shelves, later = np.zeros((len(on_sale), pipelines)), np.zeros_like(now)
    for y in range(len(now)):
        if is_late:
            for k in range(options):
                for p in range(pipelines):
                    shelves[arrive[y, k], p] += now[y, k * pipelines + p]
        else:
            shelves[arrive[y, policy[y, 0]], 0] += now[y, 0]
            mass[y, 0] = now[y, 0]
    for z in range(len(on_sale)):
        on_sale[z] = 0.0
        for p in range(pipelines):
            here, r = shelves[z, p], 0
            on_sale[z] += here
            if is_late:
                mass[z, p], r = here, p * options + policy[z, p]
            for j in range(starts[z], starts[z + 1] if here > 1e-18 else 0):
                later[targets[j], r] += here * chances[j]
    return later
