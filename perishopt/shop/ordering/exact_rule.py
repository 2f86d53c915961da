"""An item's exact optimum, where the work allows it, and the tuned rule graded against it.

The tuned rule shows how many states the item needs. `value_iteration.py` then solves those, for
each price that is worth trying.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.notes import Note
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.compiled_day import OrderingRule, run
from perishopt.shop.ordering.cross_entropy import RuleTuner
from perishopt.shop.ordering.day import PeriodFlows, StockedProduct
from perishopt.shop.ordering.long_run import Earnings, empty_state, simulate_earnings
from perishopt.shop.ordering.newsvendor import exposure
from perishopt.shop.ordering.price_list import PriceList
from perishopt.shop.ordering.state_space import StateBounds, StateSpace, TooLarge
from perishopt.shop.ordering.stored_rule import MOST_CHARACTERS, pack_table
from perishopt.shop.ordering.value_iteration import (
    DecisionProcess,
    OptimalPolicy,
    PolicyOutcome,
    WorkBudget,
)

_WORK = 2e9  # One item may take this much work, which is about a second. See WorkBudget.
_SWEEPS = 30  # It is not worth starting if the work allows fewer sweeps than this.
# The tightest states may take all the work, but more room is worth only a part of it. Each entry
# has the factor on the tuned rule's stock, the share of a rare backlog, and the share of the work.
_ROOMS = ((1.0, 0.0, 0.8), (1.2, 0.3, 0.25), (1.5, 0.7, 0.1), (2.0, 1.2, 0.05))
_BUILDING = 300  # The work of making one entry of a matrix of spoilage.
_DAYS_WATCHED = 700  # A hundred weeks show nearly all that the tuned rule does.
_NEAR = 1e-3  # A rule this near the optimum is kept without a table, since it is easier to follow.
_SAME = 2e-6  # This is just above the tolerance of value iteration.
_FEW_PRICES = 16  # If there are no more prices than this, each one's exact optimum is computed.
_BISECTIONS = 14  # They find the charge on a limit to about one part in a thousand.


class RuleChoice(NamedTuple):
    """A price and a rule that `replenish` may give, with what they earn."""

    price: float
    rule: OrderingRule
    earnings: Earnings
    is_optimal: bool = False
    notes: tuple[Note, ...] = ()


class _ExactSolution(NamedTuple):
    """The best price's process and optimum, within one space of states."""

    process: DecisionProcess
    optimum: OptimalPolicy
    outcome: PolicyOutcome
    is_best_price: bool  # Whether every allowed price was tried.
    is_cramped: bool  # Whether more states might have given a better policy.


def solve_exactly(
    tuner: RuleTuner, x: Array, price_list: PriceList, seed: int
) -> RuleChoice | None:
    """Find the optimum of an item that was tuned to the settings `x`, or None if it is too big."""
    product = tuner.product
    try:
        states = _widest_affordable_states(tuner, tuner.final_rule(x), price_list.prices)
        budget = WorkBudget(_WORK)
        solution = _solve_with_room(product, price_list, tuner.price, states, budget)
        if solution.process.price != tuner.price:
            tuner = RuleTuner(product, solution.process.price, seed)
            x = tuner.tune(0.4, x).x
        budget.left = max(budget.left, 0) + _WORK / 4  # What has been found is worth finishing.
        return _grade_rule(tuner.final_rule(x), solution, seed)
    except TooLarge:
        return None


def _widest_affordable_states(tuner: RuleTuner, rule: OrderingRule, prices: Array) -> StateSpace:
    """Build the widest states that the work allows, or raise TooLarge if it allows none."""
    product = tuner.product
    days = 7 if product.is_weekly else 1
    solves = 1 + min(len(prices) - 1, _FEW_PRICES) / 4 + 2 * bool(product.limits)
    widest = None
    with contextlib.suppress(TooLarge):
        for bounds, share in _candidate_bounds(tuner, rule, prices):
            states = StateSpace(product.terms, bounds)
            entries, setting_up = states.sales_work()
            work = days * setting_up + (_SWEEPS + 4 * days) * states.sweep_work(entries)
            if solves * work + _BUILDING * states.thinning_entries > share * _WORK:
                break
            widest = states
    if widest is None:
        raise TooLarge
    return widest


def _candidate_bounds(
    tuner: RuleTuner, rule: OrderingRule, prices: Array
) -> Iterator[tuple[StateBounds, float]]:
    """Give ever wider bounds around all that the rule does, each with its share of the work."""
    product, terms = tuner.product, tuner.terms
    order, position, backlog = _watch_rule(tuner, rule)
    order = max(order, terms.least)
    position = max(position, terms.least, 1)
    usual = float(product.mean_demand(tuner.price)) or 1.0
    # Another price may bring more demand than the one that the rule was tuned at.
    growth = min(max(float(np.max(product.mean_demand(prices))) / usual, 1), 1.5)
    # This backlog is exceeded about once in ten million periods, with a gamma law's long tail.
    periods = max(exposure(terms, day).end for day in range(7))
    rare = 3 * tuner.sd.max() * periods**0.5 + 10 * tuner.sd.max() ** 2 / (tuner.mean.max() or 1)
    for room, tail, share in _ROOMS:
        spare = terms.step + tail * rare * terms.waits
        spare_position = spare if terms.leaves else terms.step
        bounds = StateBounds(
            order=int(min(math.ceil(growth * room * order + spare), terms.most)),
            position=math.ceil(growth * room * position + 1 + spare_position),
            backlog=math.ceil(backlog + (1 + tail) * rare + 2) if terms.waits else 0,
        )
        yield bounds, share


def _watch_rule(tuner: RuleTuner, rule: OrderingRule) -> tuple[float, float, float]:
    """Follow the rule, and give the largest order, inventory position and backlog that it has."""
    state = empty_state(tuner.product)
    order = position = backlog = 0.0
    for day in range(_DAYS_WATCHED):
        before = state[:-1].sum() - state[-1]
        today = slice(day, day + 1)
        flows, _ = run(
            tuner.terms, rule, state, day, tuner.demand[today], tuner.newest[today], tuner.luck
        )
        bought = PeriodFlows(*flows).bought
        order = max(order, bought)
        position = max(position, before + bought)
        backlog = max(backlog, state[-1])
    return order, position, backlog


def _solve_with_room(
    product: StockedProduct,
    price_list: PriceList,
    tuned_price: float,
    states: StateSpace,
    budget: WorkBudget,
) -> _ExactSolution:
    """Solve, and widen the states while the optimum presses on their edge and work is cheap."""
    while True:
        search = _PriceSearch(product, tuned_price, states, budget)
        search.try_prices(price_list.prices)
        policy = search.optimum.policy
        outcome = search.process.evaluate(policy)
        solution = _ExactSolution(
            search.process,
            search.optimum,
            outcome,
            is_best_price=price_list.is_complete and len(search.tried) == len(price_list.prices),
            is_cramped=states.is_cramped(policy, outcome.earnings, outcome.occupancy),
        )
        if not solution.is_cramped or budget.left < 0.9 * _WORK:
            return solution
        try:
            states = _widen(states)
            budget.spend(_BUILDING * states.thinning_entries)
        except TooLarge:
            return solution


def _widen(states: StateSpace) -> StateSpace:
    terms = states.terms
    order, position, backlog = (math.ceil(1.3 * units + terms.step) for units in states.bounds)
    bounds = StateBounds(int(min(order, terms.most)), position, backlog if terms.waits else 0)
    return StateSpace(terms, bounds)


class _PriceSearch:
    """The process and the optimum of the best price that has been tried."""

    def __init__(
        self, product: StockedProduct, price: float, states: StateSpace, budget: WorkBudget
    ) -> None:
        self.process = DecisionProcess(product, price, states, budget)
        self.optimum = self.process.optimise(product.worth(price), None)
        self.tried = {price}

    def try_prices(self, prices: Array) -> None:
        """Try the most promising prices, until the work runs out."""
        if self.process.product.limits:  # The best price without them need not be best with them.
            return
        budget = self.process.budget
        reserve = min(_WORK / 8, budget.left / 2)  # It pays for evaluating the winner.
        budget.left -= reserve
        with contextlib.suppress(TooLarge):
            is_few = len(prices) <= _FEW_PRICES
            if not is_few:
                self._climb(prices)
            # Cases make profit ripple from one price to the next, so all those near are tried.
            best = self.process.price
            if is_few or np.diff(prices).min() > 0.005 * best:
                for price in prices[np.abs(prices - best).argsort()[:_FEW_PRICES]].tolist():
                    self._try(price)
        budget.left = max(budget.left, 0) + reserve

    def _climb(self, prices: Array) -> None:
        """Go uphill in ever smaller steps, so that the best prices are tried first."""
        for step in (0.04, 0.02, 0.01):
            here = math.nan
            while here != self.process.price:
                here = self.process.price
                for aim in (here * (1 + step), here * (1 - step)):
                    self._try(float(prices[np.abs(prices - aim).argmin()]))

    def _try(self, price: float) -> None:
        if price in self.tried:
            return
        best = self.process
        rival = DecisionProcess(best.product, price, best.states, best.budget)
        found = rival.optimise(best.product.worth(price), self.optimum.values, self.optimum.low)
        self.tried.add(price)
        if found.low > self.optimum.low:
            self.process, self.optimum = rival, found


def _grade_rule(rule: OrderingRule, solution: _ExactSolution, seed: int) -> RuleChoice | None:
    """Give the tuned rule if it is all but optimal, and else that rule with a table of orders."""
    process, outcome = solution.process, solution.outcome
    product, price = process.product, process.price
    is_proved = solution.is_best_price and not solution.is_cramped
    # A policy that never orders is far from every edge, though a larger order might pay.
    if not PeriodFlows(*outcome.earnings.means).orders and _might_pay_to_order(process):
        is_proved = False
    if product.broken_limits(outcome.earnings.means):
        within_limits = _relax_limits(process, solution.optimum)
        if within_limits is None:
            return None
        outcome, is_proved = within_limits, False
    worth = product.worth(price)
    best = float(worth @ outcome.earnings.means)
    scale = max(abs(best), 1e-3 * float(np.abs(worth) @ outcome.earnings.means), 1e-12)
    is_proved = is_proved and solution.optimum.high - best <= _SAME * scale

    gap = math.nan  # The share of profit that the rule loses without a table, if that is known.
    plain = None if solution.is_cramped else _evaluate_rule(process, rule)
    if plain is not None:
        gap = (best - worth @ plain.means) / scale
        if gap <= _NEAR and not product.broken_limits(plain.means):
            if is_proved and gap > _SAME:
                text = f"It is within {max(gap, 1e-4):.2%} of the exact optimum."
                return RuleChoice(price, rule, plain, notes=(Note(kinds.NEAR_OPTIMUM, text),))
            return RuleChoice(price, rule, plain, is_optimal=is_proved)

    with_table = _add_table_that_fits(rule, process.states, outcome)
    if with_table is None:
        return None
    earnings = outcome.earnings
    if solution.is_cramped and product.terms.waits:  # The longest backlogs were cut short.
        earnings = simulate_earnings(product, price, with_table, seed, None)
    notes: tuple[Note, ...] = ()
    if gap > _NEAR:
        notes = (Note(kinds.TABLE_GAIN, f"Without its table the rule earns {gap:.1%} less."),)
    return RuleChoice(price, with_table, earnings, is_proved, notes)


def _might_pay_to_order(process: DecisionProcess) -> bool:
    """Tell whether an order that is too large for the states could earn more than it costs."""
    product = process.product
    has_margin = process.price + product.lost_sale_cost > product.unit_cost or product.terms.waits
    return has_margin and process.states.bounds.order < product.terms.most


def _evaluate_rule(process: DecisionProcess, rule: OrderingRule) -> Earnings | None:
    """Give a rule's exact earnings, or None if it leaves the states or the work runs out."""
    policy = process.states.policy_of(rule, len(process.days))
    try:
        outcome = process.evaluate(policy)
    except TooLarge:
        return None
    time_outside = outcome.occupancy[policy >= process.states.allowed].sum()
    return outcome.earnings if time_outside < 1e-12 else None


def _add_table_that_fits(
    rule: OrderingRule, states: StateSpace, outcome: PolicyOutcome
) -> OrderingRule | None:
    """Tabulate every state if that fits in a cell, and else only those that the policy visits."""
    for only in (None, outcome.occupancy > 0):
        with_table = states.add_table(rule, outcome.policy, only)
        if len(pack_table(with_table)) <= MOST_CHARACTERS:
            return with_table
    return None


def _relax_limits(process: DecisionProcess, optimum: OptimalPolicy) -> PolicyOutcome | None:
    """Find a good policy within the limits, by Lagrangian relaxation of the one most broken."""
    product = process.product
    worth = product.worth(process.price)
    unlimited = process.evaluate(optimum.policy).earnings
    excess = product.excesses()[np.argmax(product.excesses() @ unlimited.means)]
    low, high = 0.0, math.inf
    charge = float(np.abs(worth).sum()) / 4
    best = None
    with contextlib.suppress(TooLarge):
        for _ in range(_BISECTIONS):
            optimum = process.optimise(worth - charge * excess, optimum.values)
            outcome = process.evaluate(optimum.policy)
            means = outcome.earnings.means
            if excess @ means > 0:
                low = charge
            else:
                high = charge
            is_better = best is None or worth @ means > worth @ best.earnings.means
            if is_better and not product.broken_limits(means):
                best = outcome
            charge = (low + high) / 2 if high < math.inf else 4 * charge
    return best
