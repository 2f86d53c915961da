"""One plan from start to end: which items take part, the search, and each item's row of results."""

from dataclasses import dataclass, replace

import numpy as np

from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import BOUND_RANGE, PROFIT_BOUND
from perishopt.common.formatting import format_number
from perishopt.engine.results import (
    Results,
    add_message,
    has_policy,
    level_of,
    replace_rows,
    results_without_policy,
    select_rows,
)
from perishopt.models.restriction_columns import ORDER
from perishopt.shop.planning.branch_and_price import BranchAndPrice, reduced_profits
from perishopt.shop.planning.column_pool import ColumnPool
from perishopt.shop.planning.enumeration import can_enumerate, enumerate_and_choose
from perishopt.shop.planning.plan_problem import ROUNDING, PlanProblem, ResultRanges
from perishopt.shop.planning.shadow_prices import shadow_prices
from perishopt.shop.planning.subproblem import Solving

# Besides the limited results, a plan may limit these, to keep an item from fading away.
GUARDED_RESULTS = ("profit", "cycle_time")
_AT_BREAK_EVEN = "It is kept at break-even; the plan would earn more, the less of it was traded."
_AT_A_LOSS = (
    "The limits leave too little for every kept item to break even, "
    "so its cycle is held to no longer than it would be alone."
)
_NO_TRADE = (
    "It cannot be kept: no policy makes a profit, and the less is traded the smaller the loss. "
    "Set max_cycle_time to keep it at a loss."
)
_AS_OFTEN = (
    "It makes a loss, which is the smaller the less it is ordered, so its cycle is held to that "
    "of the slowest other item. Set max_cycle_time to choose another."
)
_NO_ORDER = "It loses least by ordering nothing; min_order_quantity would make it order."
_NOT_SOLVED = (
    "The solver's answer did not match this policy, so it is the search's own. It is feasible, "
    "but no solver has checked that it is the best within its share of the limits."
)
# What counts as breaking even, as a share of an item's profit alone. A profit of just 0 would not
# do, because it is also that of trading nothing.
_BREAK_EVEN = 1e-3
# Toward a >= limit, an item may give this many times the whole, or its own best. It is over 1, so
# that an item on steps can overshoot.
_REACH = 2.0
_SAME_PROFIT = 1e-9  # Relative: the error of a polished point.


@dataclass
class ChosenPlan:
    """The best plan that was found. Its figures for the limits have the problem's signs.

    Attributes:
        results: A row for each of the problem's items.
        used: How much of each limit the plan uses.
        prices: Each limit's shadow price.
        profit: The plan's total.
        bound: No plan earns more than this.
        bulk_prices: The prices at which the items, if they came in fractions, would just fit.
    """

    results: Results
    used: Array
    prices: Array
    profit: float
    bound: float
    bulk_prices: Array


class NoPlan(Exception):
    """No plan was found within the limits. `limits` marks those that are in the way."""

    def __init__(self, limits: Array) -> None:
        self.limits = limits


def choose_plan(problem: PlanProblem) -> Solving[ChosenPlan]:
    """Find the best plan, by yielding subproblems and being sent their results.

    Raises:
        NoPlan: No plan was found within the limits.
    """
    everyone = np.arange(len(problem))
    alone = yield problem.subproblems(everyone, problem.unlimited())
    problem = problem.with_typical_sizes(alone)
    is_profit = np.array([name.startswith("profit") for name in problem.results])
    never_negative = ~is_profit & (problem.levels(alone) >= 0).all(axis=1)
    ranges = _ranges_within_limits(problem, never_negative, problem.levels(alone))

    # A kept item whose loss dwindles with its trade is ordered as often as the slowest other one.
    cycles = level_of(alone, "cycle_time")
    at_a_loss = problem.keep & (alone["status"] == "unprofitable") & ~has_policy(alone)
    if at_a_loss.any() and not np.isnan(cycles).all():
        rows = np.flatnonzero(at_a_loss)
        cycle_only = problem.unlimited()
        for each in (ranges, cycle_only):
            each.high[problem.results.index("cycle_time"), rows] = np.nanmax(cycles)
        alone = replace_rows(alone, rows, (yield problem.subproblems(rows, cycle_only)))

    fitted = yield from _fit_each_item(problem, ranges, alone)
    if (stuck := problem.keep & has_policy(alone) & (fitted["status"] == "infeasible")).any():
        use = problem.use(everyone, problem.levels(alone))[:, stuck]
        raise NoPlan(use.max(axis=1) > problem.available)

    # An item is left out if it has a trouble of its own, or must be kept but has no policy.
    is_sound = ~np.isin(fitted["status"], ("failed", "unbounded"))
    is_sound &= alone["status"] != "infeasible"
    items = np.flatnonzero(has_policy(alone) | is_sound & (has_policy(fitted) | ~problem.keep))
    chosen = yield from _choose_among(
        problem.take(items),
        ResultRanges(ranges.low[:, items], ranges.high[:, items]),
        never_negative,
        select_rows(alone, items),
        select_rows(fitted, items),
    )
    left_out = Results({"status": fitted["status"], "message": fitted["message"].copy()})
    left_out["message"][fitted["status"] == "unprofitable"] = _NO_TRADE
    results = replace_rows(left_out, items, chosen.results)
    _add_note(results, at_a_loss & has_policy(results), _AS_OFTEN)
    _add_note(results, problem.keep & (level_of(results, ORDER) == 0), _NO_ORDER)
    is_unbounded = (fitted["status"] == "unbounded").any()
    return replace(chosen, results=results, bound=np.inf if is_unbounded else chosen.bound)


def _ranges_within_limits(
    problem: PlanProblem, never_negative: Array, levels_alone: Array
) -> ResultRanges:
    """Return the range that the shared limits leave each result of each item.

    Where no item gives back, none can use more than the whole of a limit. An item that is paid for
    what it gives toward a >= limit might give without end, and so leave the plan with no bound. It
    is held within reach of what the limit needs.
    """
    is_one_way = never_negative[problem.limited]
    all_take = is_one_way & (problem.weights >= 0).all(axis=1)
    if (unmet := all_take & (problem.available < 0)).any():
        raise NoPlan(unmet)
    most = np.where(all_take, problem.available, np.nan)[:, None] + np.zeros(len(problem))
    capped = problem.capped_subproblems(np.arange(len(problem)), problem.unlimited(), most)
    ranges = ResultRanges(capped.low, capped.high)
    needed = np.zeros_like(levels_alone)
    for k in np.flatnonzero(is_one_way & (problem.available < 0)):
        weights = np.where(problem.weights[k] < 0, problem.weights[k], np.nan)
        result = problem.limited[k]
        needed[result] = np.fmax(needed[result], problem.available[k] / weights)
    is_held = (needed > 0) & np.isinf(ranges.high)
    ranges.high[is_held] = _REACH * np.maximum(needed, levels_alone)[is_held]
    return ranges


def _fit_each_item(problem: PlanProblem, ranges: ResultRanges, alone: Results) -> Solving[Results]:
    """Find each item's best policy if it had the limits to itself."""
    too_large = (problem.levels(alone) > ranges.high).any(axis=0)
    again = np.flatnonzero(too_large | np.isin(alone["status"], ("unbounded", "failed")))
    return replace_rows(alone, again, (yield problem.subproblems(again, ranges)))


def _choose_among(
    problem: PlanProblem,
    ranges: ResultRanges,
    never_negative: Array,
    alone: Results,
    fitted: Results,
) -> Solving[ChosenPlan]:
    """Find the best plan of the items that take part."""
    if not len(problem):
        if (problem.available < 0).any():
            raise NoPlan(problem.available < 0)
        nothing = np.zeros(len(problem.available))
        return ChosenPlan(results_without_policy("", []), nothing, nothing, 0.0, 0.0, nothing)
    pool = ColumnPool(problem)
    pool.add(np.arange(len(problem)), fitted)
    answered = np.flatnonzero(has_policy(alone))
    free = replace_rows(fitted, answered, select_rows(alone, answered))
    is_fading = yield from _find_fading_items(problem, free, never_negative)

    for note, guard in _guards(problem, free, is_fading):
        root = ResultRanges(np.maximum(ranges.low, guard.low), np.minimum(ranges.high, guard.high))
        search = BranchAndPrice(problem, pool, root, _most_earned(alone, fitted), never_negative)
        yield from enumerate_and_choose(search) if can_enumerate(search) else search.run()
        if search.incumbent is None:
            continue
        guards_only = _without_shared_limits(problem, root)
        prices = yield from shadow_prices(search, guards_only)
        awaits_solver = pool.results(search.incumbent).evidence.awaits_solver
        if problem.can_be_enumerated.any() or awaits_solver.any():
            yield from _hand_to_solver(search, guards_only)
        results = _plan_rows(pool.results(search.incumbent), alone, fitted)
        breaks_even = level_of(results, "profit") <= 1.001 * _BREAK_EVEN * level_of(free, "profit")
        _add_note(results, is_fading & (breaks_even | (note == _AT_A_LOSS)), note)
        _add_note(results, results.evidence.awaits_solver, _NOT_SOLVED)
        used = pool.use(search.incumbent).sum(axis=1)
        bulk = prices if search.root_node.prices is None else search.root_node.prices
        return ChosenPlan(results, used, prices, search.profit, search.bound, bulk)
    raise NoPlan(np.array([]) if search.root_node.prices is None else search.root_node.prices > 0)


def _hand_to_solver(search: BranchAndPrice, ranges: ResultRanges) -> Solving[None]:
    """Solve each stocked item as `solve` would, within its share of the limits.

    The plan was chosen among policies from the array search. This replaces each by the chosen
    solver's, and names the restrictions that bind it. A policy stays only if the solver's is worse.
    """
    problem, pool, plan = search.problem, search.pool, search.incumbent
    assert plan is not None
    items = np.flatnonzero(~pool.is_drop(plan))
    use = pool.use(plan[items])
    spare = np.maximum(problem.available - use.sum(axis=1), 0) / max(len(items), 1)
    # With no room at all, a policy that the steps settle would be lost to rounding.
    room = use + np.maximum(spare[:, None], 0.1 * ROUNDING * abs(use))
    asked = problem.capped_subproblems(items, ranges, room)
    # Without its typical sizes, a row also has each limit lifted to see whether it binds.
    no_sizes = np.full_like(asked.typical, np.nan)
    final = asked._replace(typical=no_sizes, is_final=np.ones(len(items), dtype=bool))
    solved = pool.add(items, (yield final))
    before = pool.profit[plan[items]]
    as_good = ~pool.is_drop(solved) & (pool.profit[solved] >= before - _SAME_PROFIT * abs(before))
    as_good &= (pool.use(solved) <= room + 0.5 * ROUNDING * abs(room)).all(axis=0)
    plan[items[as_good]] = solved[as_good]
    search.profit = float(pool.profit[plan].sum())


def _find_fading_items(
    problem: PlanProblem, free: Results, never_negative: Array
) -> Solving[Array]:
    """Find the kept items that would trade next to nothing if the limits were dear enough."""
    profit, levels = level_of(free, "profit"), problem.levels(free)
    is_charged = (problem.charges(np.ones(len(problem.available))) > 0) & never_negative[:, None]
    # These charges would take a hundred times the item's profit.
    charges = np.where(is_charged & (levels > 0), 100 * profit / np.where(levels, levels, 1), 0.0)
    items = np.flatnonzero(problem.keep & (profit > 0) & charges.any(axis=0))
    dear = yield problem.subproblems(items, problem.unlimited(), charges)
    is_idle = level_of(dear, ORDER) <= 1e-6 * level_of(free, ORDER)[items]
    is_fading = np.zeros(len(problem), dtype=bool)
    is_fading[items] = ~has_policy(dear) | is_idle
    return is_fading


def _guards(
    problem: PlanProblem, free: Results, is_fading: Array
) -> list[tuple[str, ResultRanges]]:
    """Return ways to keep an item from being dropped in all but name, in the order to try them.

    Each comes with the sentence that tells the user of it.
    """
    profit, cycle = (problem.results.index(name) for name in GUARDED_RESULTS)
    breaking_even = problem.unlimited()
    breaking_even.low[profit, is_fading] = _BREAK_EVEN * level_of(free, "profit")[is_fading]
    if not is_fading.any():
        return [(_AT_BREAK_EVEN, breaking_even)]
    at_a_loss = problem.unlimited()
    at_a_loss.high[cycle, is_fading] = np.fmin(level_of(free, "cycle_time")[is_fading], np.inf)
    return [(_AT_BREAK_EVEN, breaking_even), (_AT_A_LOSS, at_a_loss)]


def _without_shared_limits(problem: PlanProblem, ranges: ResultRanges) -> ResultRanges:
    """Drop the ranges that follow from the shared limits, which more of a limit would widen."""
    kept = problem.unlimited()
    for result in set(map(problem.results.index, GUARDED_RESULTS)) - set(problem.limited):
        kept.low[result], kept.high[result] = ranges.low[result], ranges.high[result]
    return kept


def _plan_rows(results: Results, alone: Results, fitted: Results) -> Results:
    """Call each item `planned` or `dropped`, and say why it was dropped."""
    is_stocked = has_policy(results)
    messages = results["message"].copy()
    profit_alone, most = reduced_profits(alone), _most_earned(alone, fitted)
    for item in np.flatnonzero(~is_stocked):
        messages[item] = _why_dropped(profit_alone[item], most[item])
    status = objects(["planned" if stocked else "dropped" for stocked in is_stocked])
    results = results | {"status": status, "message": messages}
    # Any proof was about the item with its charges, and says nothing of its profit.
    results.added.pop(PROFIT_BOUND, None)
    results.added.pop(BOUND_RANGE, None)
    results.evidence.proof_tried = np.zeros(results.count, dtype=bool)
    return results


def _add_note(results: Results, wanted: Array, note: str) -> None:
    for row in np.flatnonzero(wanted):
        add_message(results, row, note)


def _most_earned(alone: Results, fitted: Results) -> Array:
    """Return what each item can earn at best within the limits."""
    return np.where(fitted["status"] == "failed", reduced_profits(alone), reduced_profits(fitted))


def _why_dropped(alone: float, fitted: float) -> str:
    if alone <= 0:
        return "No allowed policy makes a profit."
    if fitted <= 0:
        return "No policy that fits within the limits makes a profit."
    profit = format_number(fitted, 4)
    return f"It could earn {profit}, but other items earn more with what it would use."
