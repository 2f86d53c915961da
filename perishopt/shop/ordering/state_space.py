"""The states of a small item's Markov decision process, and the orders allowed in each.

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
from perishopt.shop.ordering.compiled_day import OrderingRule, orders_at, top_up
from perishopt.shop.ordering.day import PeriodFlows, Terms
from perishopt.shop.ordering.long_run import Earnings
from perishopt.shop.ordering.stored_rule import MOST_ENTRIES

# These three keep the arrays under some 200 MB. A WorkBudget limits the time.
_MOST_STATES = 400_000
_MOST_VALUES = 4_000_000
MOST_STATE_UNITS = 1500

# Work is counted in multiplications, of which some three take a nanosecond.
_CALL_WORK = 100_000  # A call from Python.
_ENTRY_WORK = 8  # A visit to an entry of a matrix.
_VALUE_WORK = 12  # The handling of one value, apart from multiplying it.
_THINNING_FACTOR = 2  # SciPy multiplies the matrices of spoilage, at half the speed.


class TooLarge(Exception):
    """The states are too many, or the work allowed is spent."""


class StateBounds(NamedTuple):
    """The largest quantities that the states hold."""

    order: int
    position: int  # Stock and orders, less the backlog.
    backlog: int


class StateSpace:
    """Every state of an item within some bounds.

    Stock is a row of units by age. A backlog is a negative number in the first place.

    Attributes:
        options: The sizes that an order may have, from 0. A policy holds places in this array.
        order_lists: How many lists of orders can be on their way overnight.
        nights: Each stock that can be left after a day's sales.
        mornings: Each of `nights`, one period older.
        shelves: Each stock that can be on sale, once the day's delivery is in.
        arrive: The shelf that each night leads to, with each option as the delivery.
        stocks: Each stock at which an order is decided.
        pipelines: Each list of orders that can be on their way when an order is decided.
        is_valid: By stock and pipeline, whether the two together are within the bounds.
        allowed: By stock and pipeline, how many of the first options may be ordered.
        is_live: By night and list of orders, whether the two together are within the bounds.
        night_strides: What a unit of each age adds to the code of a night's stock.
        night_by_code: The place in `nights` of each such code.
        thinning_entries: How many entries the matrices of `thinnings` have, at most.
    """

    def __init__(self, terms: Terms, bounds: StateBounds) -> None:
        if bounds.position + bounds.backlog > MOST_STATE_UNITS:
            raise TooLarge
        self.terms = terms
        self.bounds = bounds
        sizes = np.arange(terms.least, bounds.order + 1, terms.step)
        self.options = np.append(0, sizes).astype(int)
        self.order_lists = len(self.options) ** terms.lead_time
        self._enumerate_nights()
        self._enumerate_shelves()
        self._enumerate_decisions()
        # Chance acts on the units of each age, and last on the customers who wait.
        self._exposed = np.column_stack([self.nights, -self.nights[:, 0]]).clip(0).T
        self._chances = np.append(terms.spoils, terms.leaves) * self._exposed.any(axis=1)
        self.thinning_entries = float((self._exposed[self._chances > 0] + 1).sum())

    def _enumerate_nights(self) -> None:
        bounds, ages = self.bounds, len(self.terms.spoils)
        # Each age holds one order at most. The last has expired, or else gathers all older ones.
        caps = [min(bounds.order, bounds.position)] * (ages - 1)
        if not self.terms.shelf_life:
            caps.append(bounds.position)
        codes = math.prod(cap + 1 for cap in caps)
        if codes > 2 * _MOST_VALUES:
            raise TooLarge
        most_nights = _MOST_VALUES / self.order_lists

        stocks = np.zeros((1, 0), dtype=np.int64)
        for cap in caps:
            fits = stocks.sum(axis=1)[:, None] + np.arange(cap + 1) <= bounds.position
            row, units = np.nonzero(fits)
            if len(row) > min(most_nights, _MOST_STATES):
                raise TooLarge
            stocks = np.column_stack([stocks[row], units])
        if len(stocks) + bounds.backlog > most_nights:
            raise TooLarge
        self.nights = np.zeros((len(stocks) + bounds.backlog, ages), dtype=np.int64)
        self.nights[: len(stocks), : len(caps)] = stocks
        self.nights[len(stocks) :, 0] = -1 - np.arange(bounds.backlog)  # Backlogs come last.

        self.night_strides = np.zeros(ages, dtype=np.int64)
        for age in range(len(caps)):
            self.night_strides[age] = math.prod(cap + 1 for cap in caps[age + 1 :])
        self.night_by_code = np.zeros(codes, dtype=np.int64)
        self.night_by_code[self.nights[: len(stocks)] @ self.night_strides] = np.arange(len(stocks))

    def _enumerate_shelves(self) -> None:
        self.mornings = np.zeros_like(self.nights)
        self.mornings[:, 1:] = np.maximum(self.nights[:, :-1], 0)
        self.mornings[:, -1] += np.maximum(self.nights[:, -1], 0)
        self.mornings[:, 0] += np.minimum(self.nights[:, 0], 0)
        if len(self.nights) * len(self.options) > 4 * _MOST_STATES:
            raise TooLarge
        fits = self.mornings.sum(axis=1)[:, None] + self.options <= self.bounds.position
        night, option = np.nonzero(fits)
        shelves = self.mornings[night]
        shelves[:, 0] += self.options[option]
        codes = np.ravel_multi_index((shelves - shelves.min(axis=0)).T, np.ptp(shelves, axis=0) + 1)
        _, first, place = np.unique(codes, return_index=True, return_inverse=True)
        self.shelves = shelves[first]
        self.arrive = np.zeros(fits.shape, dtype=np.int64)
        self.arrive[night, option] = place

    def _enumerate_decisions(self) -> None:
        terms, count = self.terms, len(self.options)
        on_the_way = max(terms.lead_time - 1, 0)
        self.stocks = self.shelves if terms.lead_time else self.mornings
        if len(self.stocks) * count**on_the_way > _MOST_STATES:
            raise TooLarge
        if on_the_way:
            choices = np.indices([count] * on_the_way).reshape(on_the_way, -1).T
        else:
            choices = np.empty((1, 0), dtype=int)
        self.pipelines = self.options[choices]
        on_order = self.pipelines.sum(axis=1)

        # An order that arrives after the backlog has given up must still fit.
        floor = 0 if terms.leaves and terms.lead_time else np.iinfo(self.stocks.dtype).min
        room = self.bounds.position - self.stocks.sum(axis=1).clip(floor)[:, None] - on_order
        self.is_valid = room >= 0
        self._largest_order = np.full(room.shape, terms.most)
        if terms.peak < math.inf:  # A rule that wants everything shows what the peak allows.
            greedy = top_up(4 * MOST_STATE_UNITS, 4 * MOST_STATE_UNITS)
            self._largest_order = self._orders_of(greedy, int(np.argmax(terms.orders_on)))
        largest = np.minimum(room, self._largest_order)
        self.allowed = np.searchsorted(self.options, largest, "right").clip(1)

        self.is_live = np.ones((len(self.nights), 1), dtype=bool)
        if terms.lead_time:
            overnight = np.add.outer(self.options, on_order).ravel()
            left = self.mornings.sum(axis=1).clip(floor)
            self.is_live = left[:, None] + overnight <= self.bounds.position

    @cached_property
    def thinnings(self) -> list[sparse.csr_array]:
        """Give a transition matrix between nights for each age that spoils, and for the backlog."""
        return [self._thinning(slot) for slot in np.flatnonzero(self._chances).tolist()]

    def _thinning(self, slot: int) -> sparse.csr_array:
        """Build the matrix of binomial thinning, as units of one age spoil or customers give up."""
        units = self._exposed[slot]
        night = np.repeat(np.arange(len(units)), units + 1)
        gone = np.arange(len(night)) - np.repeat(np.cumsum(units + 1) - units - 1, units + 1)
        counts = np.arange(units.max() + 1)
        mass = binomial_mass(counts[:, None], counts, self._chances[slot])[units[night], gone]
        if slot == len(self.terms.spoils):  # Backlogs come last, in rising order.
            after = np.where(gone == units[night], night * (gone == 0), night - gone)
        else:
            code = self.nights.clip(0) @ self.night_strides
            thinner = self.night_by_code[code[night] - gone * self.night_strides[slot]]
            after = np.where(gone, thinner, night)
        kept = mass > 1e-16
        return sparse.csr_array((mass[kept], (night[kept], after[kept])), shape=(len(units),) * 2)

    def _orders_of(self, rule: OrderingRule, day: int) -> Array:
        """Give the rule's order on this day, by stock and pipeline."""
        stock, pipeline = np.nonzero(self.is_valid)
        held = self.stocks[stock].astype(float)
        coming = np.zeros((len(held), self.terms.lead_time))
        coming[:, :-1] = self.pipelines[pipeline]
        backlog = np.maximum(-held[:, 0], 0)
        orders = np.zeros(self.is_valid.shape)
        orders[stock, pipeline] = orders_at(self.terms, rule, day, held.clip(0), coming, backlog)
        return orders

    def policy_of(self, rule: OrderingRule, days: int) -> Array:
        """Give the option that the rule takes in each state. It may be one that is not allowed."""
        return np.searchsorted(self.options, [self._orders_of(rule, day) for day in range(days)])

    def add_table(self, rule: OrderingRule, policy: Array, only: Array | None) -> OrderingRule:
        """Give the rule a table of the policy's orders, in all states or `only` in some."""
        only = np.ones(policy.shape, dtype=bool) if only is None else only
        day, stock, pipeline = np.nonzero(self.is_valid & only)
        states = np.column_stack([day, self.stocks[stock], self.pipelines[pipeline]])
        low = states.min(axis=0)
        low[0] = 0  # The first axis has every weekday of the policy.
        step = np.gcd.reduce(states - low, axis=0).clip(1)
        size = (states.max(axis=0) - low) // step + 1
        step[0], size[0] = 1, len(policy)
        if math.prod(size.tolist()) > MOST_ENTRIES:
            raise TooLarge
        table = np.full(size, -1, dtype=np.int32)
        table[tuple(((states - low) // step).T)] = self.options[policy[day, stock, pipeline]]
        return rule._replace(table=table.ravel(), axes=np.column_stack([low, step, size]))

    def is_cramped(self, policy: Array, earnings: Earnings, occupancy: Array) -> bool:
        """Tell whether the policy presses on an edge of the states that is no limit of the item."""
        one_larger = np.append(self.options, self.options[-1] + self.terms.step)
        is_edge = (policy >= self.allowed - 1) & (one_larger[self.allowed] <= self._largest_order)
        is_edge &= np.resize(self.terms.orders_on, len(policy))[:, None, None]
        # What was bought and not ordered is the backlog that went beyond the states.
        flows = PeriodFlows(*earnings.means)
        beyond = flows.bought - (occupancy * self.options[policy]).sum()
        return bool(occupancy[is_edge].sum() + beyond / (flows.demand or 1) > 1e-7)

    def sweep_work(self, entries: float) -> float:
        """Estimate the work of one period's sweep, if the matrix of sales has so many entries."""
        entries += _THINNING_FACTOR * self.thinning_entries
        values = len(self.shelves) * self.order_lists + self.is_live.size + self.allowed.size
        return _CALL_WORK + entries * (_ENTRY_WORK + self.order_lists) + _VALUE_WORK * values

    def sales_work(self) -> tuple[float, float]:
        """Bound the entries of the matrix of sales, and estimate the work of finding them."""
        units = self.shelves.sum(axis=1).clip(0) + 1.0
        ages_kept = self.shelves[:, :-1] if self.terms.shelf_life else self.shelves
        kept = ages_kept.clip(0) + 1.0
        if 0 < self.terms.lifo_share < 1 and len(self.terms.spoils) > 1:  # It sells at both ends.
            ways_to_sell = units * (units + 1) / 2
            nights_reached = kept.prod(axis=1)
        else:
            ways_to_sell = units
            nights_reached = kept.sum(axis=1) + 1
        ways_to_sell = ways_to_sell + self.bounds.backlog
        entries = np.minimum(ways_to_sell, nights_reached + self.bounds.backlog).sum()
        return float(entries), _CALL_WORK * 10 + 15 * float(ways_to_sell.sum())


def binomial_mass(count: Array, hits: Array, chance: float) -> Array:
    """Give the chance of so many hits in `count` tries. Hits above `count` are taken as `count`."""
    hits = np.minimum(hits, count)
    log_ways = (
        special.gammaln(count + 1) - special.gammaln(hits + 1) - special.gammaln(count - hits + 1)
    )
    return np.exp(log_ways + special.xlogy(hits, chance) + special.xlog1py(count - hits, -chance))
