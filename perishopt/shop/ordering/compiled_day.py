"""The one statement of the ordering rule, and the day of `day.py` as a loop, compiled by Numba.

The rule is a projected inventory level policy (van Jaarsveld and Arts, Projected inventory-level
policies for lost sales inventory systems, Operations Research 72, 2024) with a reorder point. It
weighs the projected stock by age, as Haijema and Minner do (Improved ordering of perishables: the
value of stock-age information, Int. J. Production Economics 209, 2019). The projection steps
approximate mean sales forward, so it is not the exact expectation of the first paper.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.kernels import kernel, subroutine
from perishopt.shop.ordering.day import Terms

# A binomial with a mean of up to this is drawn exactly. Above it the normal law is as good.
_EXACT_MEAN = 30.0
_FEW_AGES = 6  # Only beyond so many does it pay to skip the empty ages of a long shelf life.
_TIE = 1e-9  # Keeps rounding error from deciding a tie between orders.


class OrderingRule(NamedTuple):
    """Order up to `level` whenever the counted stock is at or below `reorder`.

    The first four arrays repeat for ever, from day 0, which is a Monday.
    """

    level: Array
    reorder: Array
    demand: Array  # The mean and deviation of demand that it was made for.
    sd: Array
    # By age on the day of delivery. With none, all stock and orders count as they stand today.
    weights: Array = np.empty(0)
    pace: float = 1.0  # The share of `demand` by which stock is projected to fall.
    # Exact orders, or -1. An axis for the weekday, each age and each order on its way, with its
    # first value, its step and its length in a row of `axes`.
    table: Array = np.empty(0, dtype=np.int32)
    axes: Array = np.empty((0, 3), dtype=np.int64)
    every: int = 0  # If not 0, it ignores the stock and orders `level` so many periods apart.


def top_up(level: float, reorder: float) -> OrderingRule:
    """Make the (s, S) rule, on stock plus orders less the backlog."""
    return OrderingRule(
        np.full(1, float(level)), np.full(1, float(reorder)), np.ones(1), np.ones(1)
    )


def schedule(quantity: float, every: int) -> OrderingRule:
    """Make the rule that orders a fixed quantity, so many periods apart."""
    return top_up(quantity, 0)._replace(every=every)


@subroutine
def _sell(stock: Array, newest: float, oldest: float) -> None:
    """Take `newest` units from the youngest stock, and then `oldest` units from the oldest."""
    for age in range(len(stock)):
        taken = min(stock[age], newest)
        stock[age] -= taken
        newest -= taken
    for age in range(len(stock) - 1, -1, -1):
        taken = min(stock[age], oldest)
        stock[age] -= taken
        oldest -= taken


@subroutine
def _sum(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@subroutine
def _grow_older(stock: Array, keep_oldest: bool) -> None:
    younger = 0.0
    for age in range(len(stock)):
        stock[age], younger = younger, stock[age]
    if keep_oldest:
        stock[len(stock) - 1] += younger


@subroutine
def _ages_in_use(stock: Array, ages: int) -> int:
    """Count the ages up to the oldest of `ages` that has stock, and one for it to grow into."""
    while ages > _FEW_AGES and stock[ages - 1] == 0:
        ages -= 1
    return min(ages + 1, len(stock))


@subroutine
def _value_on(values: Array, day: int) -> float:
    return values[np.uint32(day) % np.uint32(len(values))]


@subroutine
def _projected_stock(
    terms: Terms,
    rule: OrderingRule,
    day: int,
    stock: Array,
    pipeline: Array,
    backlog: float,
    spare: Array,
) -> float:
    """Return the weighted stock that is expected to be there when today's order arrives."""
    if len(rule.weights) == 0:
        return _sum(stock) + _sum(pipeline) - backlog
    for age in range(len(stock)):
        spare[age] = stock[age]
    ages = len(stock)
    for t in range(terms.lead_time):
        ages = _ages_in_use(spare, ages)
        ahead = spare[:ages]
        there = _sum(ahead)
        wanted = rule.pace * _value_on(rule.demand, day + t)
        if terms.waits:
            backlog = (backlog + max(wanted - there, 0.0)) * (1 - terms.leaves)
        else:
            # Mean sales are near min(there, wanted), with the corner rounded by random demand.
            # This has the form of Scarf's bound; 0.64 = 2 / pi makes it a normal law's at the bend.
            blur = 0.64 * _value_on(rule.sd, day + t) ** 2
            bend = math.sqrt(wanted**2 + blur) - math.sqrt((there - wanted) ** 2 + blur)
            wanted = (there + bend) / 2
        _sell(ahead, wanted * terms.lifo_share, wanted * (1 - terms.lifo_share))
        for age in range(len(ahead)):
            ahead[age] *= 1 - terms.spoils[age]
        _grow_older(ahead, terms.shelf_life == 0)
        served = min(pipeline[t], backlog)
        ahead[0] += pipeline[t] - served
        backlog -= served
    counted = -backlog
    for age in range(_ages_in_use(spare, ages)):
        counted += rule.weights[age] * spare[age]
    for t in range(terms.lead_time, len(pipeline)):
        counted += pipeline[t]
    return counted


@subroutine
def _look_up_order(
    terms: Terms, rule: OrderingRule, day: int, stock: Array, pipeline: Array, backlog: float
) -> float:
    """Return the table's order, or -1 if it does not hold this state."""
    ages, axes = len(stock), rule.axes
    place = day % axes[0, 2]
    for axis in range(1, len(axes)):
        value = stock[axis - 1] if axis <= ages else pipeline[axis - 1 - ages]
        index = (value - backlog * (axis == 1) - axes[axis, 0]) / axes[axis, 1]
        if not (0 <= index < axes[axis, 2] and index == math.floor(index)):
            place = -len(rule.table)
            break
        place = place * axes[axis, 2] + int(index)
    for t in range(max(terms.lead_time - 1, 0), len(pipeline)):
        if pipeline[t] > 0:
            place = -1
    return float(rule.table[place]) if place >= 0 else -1.0


@subroutine
def _room_left(terms: Terms, stock: Array, pipeline: Array, backlog: float) -> float:
    """Return the largest order that keeps within the peak stock even if nothing sells."""
    life = terms.shelf_life - terms.lead_time if terms.shelf_life else len(stock)
    room = terms.peak + (backlog if terms.leaves == 0 and life >= 0 else 0.0)
    for age in range(min(life, len(stock))):
        room -= stock[age]
    for t in range(max(-life, 0), len(pipeline)):
        room -= pipeline[t]
    return room


@subroutine
def _choose_order(
    terms: Terms,
    rule: OrderingRule,
    day: int,
    stock: Array,
    pipeline: Array,
    backlog: float,
    ahead: Array,
) -> float:
    """Return today's order, within the limits. `ahead` is room for the projected stock."""
    wanted = -1.0  # It stays below 0 until something decides it.
    weekday = np.uint32(day) % np.uint32(7)
    if not terms.orders_on[weekday]:
        wanted = 0.0
    elif rule.every:  # An order that fell due on a day with no delivery is added to this one.
        last = day - 1
        while not terms.orders_on[last % 7]:
            last -= 1
        wanted = rule.level[0] * (day // rule.every - last // rule.every)
    elif len(rule.table):
        wanted = _look_up_order(terms, rule, day, stock, pipeline, backlog)
    if wanted < 0:
        counted = _projected_stock(terms, rule, day, stock, pipeline, backlog, ahead)
        is_low = counted <= _value_on(rule.reorder, day) + _TIE
        wanted = max(_value_on(rule.level, day) - counted, 0.0) * is_low

    most = terms.most
    if terms.peak < math.inf:
        most = min(most, _room_left(terms, stock, pipeline, backlog))
    order = min(max(wanted, terms.least), most)
    if terms.step > 0:
        steps = np.floor((order - terms.least) / terms.step + 0.5 + _TIE)
        order = terms.least + terms.step * steps
        order -= terms.step * (order > most + _TIE)
    return order if wanted > _TIE and order >= terms.least - _TIE else 0.0


def orders_at(
    terms: Terms, rule: OrderingRule, day: int, stocks: Array, pipelines: Array, backlogs: Array
) -> Array:
    """Return what the rule orders on `day`, from each row of these arrays."""
    orders = np.empty(len(stocks))
    ahead = np.empty(len(terms.spoils))
    _choose_orders(tuple(terms), tuple(rule), day, stocks, pipelines, backlogs, ahead, orders)
    return orders


@kernel
def _choose_orders(
    plain_terms: Any,
    plain_rule: Any,
    day: int,
    stocks: Array,
    pipelines: Array,
    backlogs: Array,
    ahead: Array,
    orders: Array,
) -> None:
    # Numba takes plain tuples from Python far more quickly than named ones.
    terms, rule = Terms(*plain_terms), OrderingRule(*plain_rule)
    for i in range(len(stocks)):
        orders[i] = _choose_order(terms, rule, day, stocks[i], pipelines[i], backlogs[i], ahead)


@subroutine
def _uniform(key: int) -> float:
    """Draw between 0 and 1, by SplitMix64's output function (Steele, Lea and Flood, 2014).

    A draw depends on its key alone, so two rules meet the same luck on the same day.
    """
    x = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((x ^ (x >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@subroutine
def binomial(units: float, chance: float, luck: int, day: int, slot: int) -> float:
    """Draw a binomial by inversion, so that under the same luck more units never give fewer."""
    key = luck + (day << 11) + 2 * slot
    p = min(chance, 1 - chance)
    if units * p > _EXACT_MEAN:
        z = math.sqrt(-2 * math.log(_uniform(key))) * math.cos(2 * math.pi * _uniform(key + 1))
        hit = min(max(np.floor(units * p + z * math.sqrt(units * p * (1 - p)) + 0.5), 0.0), units)
    else:
        mass = (1 - p) ** int(units)
        odds = p / (1 - p)
        hit = 0.0
        left = _uniform(key) - mass
        while left > 0 and mass > 0 and hit < units:
            mass *= odds * (units - hit) / (hit + 1)
            left -= mass
            hit += 1
    return hit if p == chance else units - hit


def run(
    terms: Terms,
    rule: OrderingRule,
    state: Array,
    first: int,
    demand: Array,
    newest: Array,
    luck: int,
) -> tuple[Array, float]:
    """Follow the rule from day `first` through these demands.

    `state` holds the stock, the pipeline and the backlog, and is left as they end. Returns the
    totals in the order of `PeriodFlows`, and the highest stock.
    """
    ahead = np.empty(len(terms.spoils))
    *totals, peak = _simulate_days(
        tuple(terms), tuple(rule), state, first, demand, newest, luck, ahead
    )
    return np.array(totals), peak


@kernel
def _simulate_days(
    plain_terms: Any,
    plain_rule: Any,
    state: Array,
    first: int,
    demand: Array,
    newest: Array,
    luck: int,
    ahead: Array,
) -> tuple[float, ...]:
    terms, rule = Terms(*plain_terms), OrderingRule(*plain_rule)
    ages, lead = len(terms.spoils), terms.lead_time
    stock, pipeline, backlog = state[:ages], state[ages:-1], state[-1]
    decaying = ages - (terms.shelf_life > 0)
    used = ages
    asked = sold = short = lost = spoiled = bought = orders = held = waiting = peak = 0.0
    for i in range(len(demand)):
        day = first + i
        if lead:
            served = min(pipeline[0], backlog)
            stock[0] += pipeline[0] - served
            backlog -= served
            sold += served
            behind = 0.0
            for t in range(lead - 1, -1, -1):
                pipeline[t], behind = behind, pipeline[t]

        order = _choose_order(terms, rule, day, stock, pipeline, backlog, ahead)
        bought += order
        orders += order > 0
        if lead:
            pipeline[lead - 1] = order
        else:
            served = min(order, backlog)
            stock[0] += order - served
            backlog -= served
            sold += served

        used = _ages_in_use(stock, used)
        shelf = stock[:used]
        there = _sum(shelf)
        met = min(there, demand[i])
        _sell(shelf, newest[i], demand[i] - newest[i])
        asked += demand[i]
        sold += met
        short = short + demand[i] - met
        peak = max(peak, there)

        gone = stock[ages - 1] if terms.shelf_life else 0.0
        for age in range(min(decaying, used)):
            if terms.spoils[age] > 0 and stock[age] > 0:
                rotten = stock[age] * terms.spoils[age]
                if terms.whole:
                    rotten = binomial(stock[age], terms.spoils[age], luck, day, age)
                stock[age] -= rotten
                gone += rotten
        _grow_older(shelf, terms.shelf_life == 0)
        spoiled += gone
        held = held + there - met - gone

        if terms.waits:
            backlog += demand[i] - met
            waiting += backlog
            gone = backlog * terms.leaves
            if terms.whole and gone > 0:
                gone = binomial(backlog, terms.leaves, luck, day, ages)
            backlog -= gone
            lost += gone
        else:
            lost += demand[i] - met
    state[-1] = backlog
    return asked, sold, short, lost, spoiled, bought, orders, held, waiting, peak
