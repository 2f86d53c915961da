"""One plan from start to end: who takes part, the search, and each item's row of results."""

from dataclasses import dataclass, replace

import numpy as np

from perishopt.common.arrays import Array, objects
from perishopt.common.formatting import rounded
from perishopt.engine.proofs import NOT_CLOSED
from perishopt.engine.results import (
    Results,
    has_policy,
    level_of,
    replace_rows,
    results_without_policy,
    select_rows,
)
from perishopt.engine.verdicts import LEAST_LOSS
from perishopt.models.restriction_columns import ORDER
from perishopt.shop.planning.branch_and_price import BranchAndPrice, gains
from perishopt.shop.planning.enumeration import enumerate_and_choose, suits
from perishopt.shop.planning.master import (
    ROUNDING,
    ColumnPool,
    PlanProblem,
    Ranges,
    solve_master_lp,
)
from perishopt.shop.planning.subproblem import Solving, solve_each

# Besides the limited results, a plan may hold these, to keep an item from fading away.
HELD = ("profit", "cycle_time")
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
# What counts as breaking even, as a share of an item's profit alone. A profit of just 0 would not
# do, because it is also that of trading nothing.
_TOKEN = 1e-3
# Toward a >= limit, an item may give this many times the whole, or its own best. Over 1, so that
# an item on steps can overshoot.
_REACH = 2.0


@dataclass
class Chosen:
    results: Results  # A row for each of the problem's items.
    used: Array  # This and `prices` are for each limit, with the problem's signs.
    prices: Array
    profit: float
    bound: float
    bulk_prices: Array  # Those at which the items, if they came in fractions, would just fit.


class Unmet(Exception):
    """No plan was found within the limits, of which these are the ones in the way."""

    def __init__(self, limits: Array) -> None:
        self.limits = limits


def choose(whole: PlanProblem) -> Solving[Chosen]:
    """Raises Unmet if no plan is found."""
    everyone = np.arange(len(whole))
    alone = yield whole.subproblems(everyone, whole.unlimited())
    whole = whole.in_arrays(alone)
    is_profit = np.array([name.startswith("profit") for name in whole.results])
    never_negative = ~is_profit & (whole.levels(alone) >= 0).all(axis=1)
    ranges = _within_each_limit(whole, never_negative, whole.levels(alone))
    cycles = level_of(alone, "cycle_time")
    at_a_loss = whole.keep & (alone["status"] == "unprofitable") & ~has_policy(alone)
    if at_a_loss.any() and not np.isnan(cycles).all():
        rows, held = np.flatnonzero(at_a_loss), whole.unlimited()
        for each in (ranges, held):
            each.high[whole.results.index("cycle_time"), rows] = np.nanmax(cycles)
        alone = replace_rows(alone, rows, (yield whole.subproblems(rows, held)))
    fitted = yield from _fitted(whole, ranges, alone)
    if (stuck := whole.keep & has_policy(alone) & (fitted["status"] == "infeasible")).any():
        use = whole.use(everyone, whole.levels(alone))[:, stuck]
        raise Unmet(use.max(axis=1) > whole.available)

    # An item's own trouble leaves it out, and so does a keep that has no policy to keep.
    fine = ~np.isin(fitted["status"], ("failed", "unbounded")) & (alone["status"] != "infeasible")
    items = np.flatnonzero(has_policy(alone) | fine & (has_policy(fitted) | ~whole.keep))
    chosen = yield from _among(
        whole.take(items), Ranges(*(end[:, items] for end in ranges)), never_negative,
        select_rows(alone, items), select_rows(fitted, items),
    )  # fmt: skip
    left_out = results_without_policy("", [*fitted["message"]]) | {"status": fitted["status"]}
    left_out["message"][fitted["status"] == "unprofitable"] = _NO_TRADE
    endless = (fitted["status"] == "unbounded").any()
    results = replace_rows(left_out, items, chosen.results)
    _note(results, at_a_loss & has_policy(results), _AS_OFTEN)
    _note(results, whole.keep & (level_of(results, ORDER) == 0), _NO_ORDER)
    return replace(chosen, results=results, bound=np.inf if endless else chosen.bound)


def _within_each_limit(problem: PlanProblem, never_negative: Array, alone: Array) -> Ranges:
    """Where nobody gives back, no one item can use more than the whole of a limit.

    An item that is paid for what it gives toward a >= limit might give without end, and so
    leave the plan with no bound. It is held within reach of what the limit needs.
    """
    everyone, one_way = np.arange(len(problem)), never_negative[problem.limited]
    takes = one_way & (problem.weights >= 0).all(axis=1)
    if (unmet := takes & (problem.available < 0)).any():
        raise Unmet(unmet)
    most = np.where(takes, problem.available, np.nan)[:, None] + np.zeros(len(problem))
    ranges = Ranges(*problem.capped(everyone, problem.unlimited(), most)[2:4])
    reach = np.zeros_like(alone)
    for k in np.flatnonzero(one_way & (problem.available < 0)):
        weights = np.where(problem.weights[k] < 0, problem.weights[k], np.nan)
        reach[problem.limited[k]] = np.fmax(
            reach[problem.limited[k]], problem.available[k] / weights
        )
    held = (reach > 0) & np.isinf(ranges.high)
    ranges.high[held] = _REACH * np.maximum(reach, alone)[held]
    return ranges


def _fitted(problem: PlanProblem, ranges: Ranges, alone: Results) -> Solving[Results]:
    """Each item's best policy if it had the limits to itself."""
    too_large = (problem.levels(alone) > ranges.high).any(axis=0)
    again = np.flatnonzero(too_large | np.isin(alone["status"], ("unbounded", "failed")))
    return replace_rows(alone, again, (yield problem.subproblems(again, ranges)))


def _among(
    problem: PlanProblem, ranges: Ranges, never_negative: Array, alone: Results, fitted: Results
) -> Solving[Chosen]:
    if not len(problem):
        if (problem.available < 0).any():
            raise Unmet(problem.available < 0)
        nothing = np.zeros(len(problem.available))
        return Chosen(results_without_policy("", []), nothing, nothing, 0.0, 0.0, nothing)
    pool, most = ColumnPool(problem), _most(alone, fitted)
    pool.add(np.arange(len(problem)), fitted)
    free = replace_rows(fitted, rows := np.flatnonzero(has_policy(alone)), select_rows(alone, rows))
    fading = yield from _fading(problem, free, never_negative)
    for note, floors in _floors(problem, free, fading):
        held = Ranges(np.maximum(ranges.low, floors.low), np.minimum(ranges.high, floors.high))
        search = BranchAndPrice(problem, pool, held, most, never_negative)
        yield from enumerate_and_choose(search) if suits(search) else search.run()
        if search.incumbent is None:
            continue
        prices = yield from shadow_prices(search, _held_only(problem, held))
        if problem.listable.any():
            yield from _solved_in_full(search, _held_only(problem, held))
        results = _rows(pool.results(search.incumbent), alone, fitted)
        if problem.listable.any():  # No proof was tried for a listed item, so none has failed.
            notes = (note.partition(NOT_CLOSED)[0].strip() for note in results["message"])
            results["message"] = objects(list(notes))
        at_zero = level_of(results, "profit") <= 1.001 * _TOKEN * level_of(free, "profit")
        _note(results, fading & (at_zero | (note == _AT_A_LOSS)), note)
        used = pool.use(search.incumbent).sum(axis=1)
        bulk = prices if search.root_node.prices is None else search.root_node.prices
        return Chosen(results, used, prices, search.profit, search.bound, bulk)
    raise Unmet(np.array([]) if search.root_node.prices is None else search.root_node.prices > 0)


def _solved_in_full(search: BranchAndPrice, ranges: Ranges) -> Solving[None]:
    """Solve each stocked item as `solve` would, within its use, which names what binds it."""
    problem, pool, plan = search.problem, search.pool, search.incumbent
    assert plan is not None
    items = np.flatnonzero(~pool.is_drop(plan))
    use = pool.use(plan[items])
    spare = np.maximum(problem.available - use.sum(axis=1), 0) / max(len(items), 1)
    # With no room at all, a policy that the steps settle would be lost to rounding.
    room = use + np.maximum(spare[:, None], 0.1 * ROUNDING * abs(use))
    again = pool.add(items, (yield replace(problem, typical=np.nan).capped(items, ranges, room)))
    before = pool.profit[plan[items]]
    as_good = ~pool.is_drop(again) & (pool.profit[again] >= before - 1e-9 * abs(before))
    as_good &= (pool.use(again) <= room + 0.5 * ROUNDING * abs(room)).all(axis=0)
    plan[items[as_good]] = again[as_good]
    search.profit = float(pool.profit[plan].sum())


def _fading(problem: PlanProblem, free: Results, never_negative: Array) -> Solving[Array]:
    """The kept items that would trade next to nothing if the limits were dear enough."""
    profit, levels = level_of(free, "profit"), problem.levels(free)
    charged = (problem.charges(np.ones(len(problem.available))) > 0) & never_negative[:, None]
    charges = np.where(charged & (levels > 0), 100 * profit / np.where(levels, levels, 1), 0.0)
    items = np.flatnonzero(problem.keep & (profit > 0) & charges.any(axis=0))
    dear = yield problem.subproblems(items, problem.unlimited(), charges)
    fading = np.zeros(len(problem), dtype=bool)
    idle = level_of(dear, ORDER) <= 1e-6 * level_of(free, ORDER)[items]
    fading[items] = ~has_policy(dear) | idle
    return fading


def _floors(problem: PlanProblem, free: Results, fading: Array) -> list[tuple[str, Ranges]]:
    """Ways to keep an item from being dropped in all but name, in the order to try them."""
    breaking_even, at_a_loss = problem.unlimited(), problem.unlimited()
    profit, cycle = (problem.results.index(name) for name in HELD)
    breaking_even.low[profit, fading] = _TOKEN * level_of(free, "profit")[fading]
    at_a_loss.high[cycle, fading] = np.fmin(level_of(free, HELD[1])[fading], np.inf)
    return [(_AT_BREAK_EVEN, breaking_even), (_AT_A_LOSS, at_a_loss)][: 1 + int(fading.any())]


def _held_only(problem: PlanProblem, ranges: Ranges) -> Ranges:
    """Without the ranges that follow from the limits, which more of a limit would widen."""
    free = problem.unlimited()
    for r in set(map(problem.results.index, HELD)) - set(problem.limited):
        free.low[r], free.high[r] = ranges.low[r], ranges.high[r]
    return free


def _rows(results: Results, alone: Results, fitted: Results) -> Results:
    stocked = has_policy(results)
    messages = [
        note.removeprefix(LEAST_LOSS).strip() if is_stocked else _why_dropped(free, fits)
        for note, is_stocked, free, fits in zip(
            results["message"], stocked, gains(alone), _most(alone, fitted), strict=True
        )
    ]
    status = np.where(stocked, "planned", "dropped").astype(object)
    # The evidence is about the item with its charges, and says nothing of its profit.
    kept = {n: values for n, values in results.items() if not n.startswith(("_bound", "_proved"))}
    return kept | {"status": status, "message": objects(messages)}


def _note(results: Results, rows: Array, note: str) -> None:
    for row in np.flatnonzero(rows):
        results["message"][row] = f"{results['message'][row]} {note}".strip()


def _most(alone: Results, fitted: Results) -> Array:
    """What each item can earn at best within the limits."""
    return np.where(fitted["status"] == "failed", gains(alone), gains(fitted))


def _why_dropped(alone: float, fitted: float) -> str:
    if alone <= 0:
        return "No allowed policy makes a profit."
    if fitted <= 0:
        return "No policy that fits within the limits makes a profit."
    return f"It could earn {rounded(fitted, 4)}, but other items earn more with what it would use."


_MANY = 200  # With more items stocked, the prices that gave the bound are the plan's own.
_NUDGE = 1e-3  # Of an item's use: far above a solver's error, and too small for profit to curve.


def shadow_prices(search: BranchAndPrice, ranges: Ranges) -> Solving[Array]:
    """Let each stocked item use a little more and less, and take the duals of their master.

    The search's own prices will not do for a few items: they may be those at which a dropped
    item would just pay its way, or be 0 where one item fills a limit by itself.
    """
    problem, pool, plan = search.problem, search.pool, search.incumbent
    assert plan is not None
    items = np.flatnonzero(~pool.is_drop(plan))
    if len(items) > _MANY and search.root_node.prices is not None:
        return search.root_node.prices
    use = pool.use(plan[items])
    tight = problem.available - use.sum(axis=1) <= 1e-4 * search.limit_scales
    if not (tight.any() and len(items)):
        return np.zeros(len(tight))

    nudge = _NUDGE * np.maximum(abs(use), 0.1 * search.limit_scales[:, None] / len(items))
    ways = np.unique([*np.eye(len(tight))[tight], tight], axis=0)
    batches = []
    for way in (*ways, *-ways):
        most = use + way[:, None] * nudge
        most = np.where((use >= 0) & (most < 0), 0.0, most)
        batches.append(problem.capped(items, ranges, np.where(tight[:, None], most, np.nan)))
    answers = yield from solve_each(batches)
    nearby = np.concatenate([plan[items], *(pool.add(items, answer) for answer in answers)])
    scaled = pool.scaled(nearby[~pool.is_drop(nearby)], search.profit_scale, search.limit_scales)
    # A little more than is used, so that at a kink the price is that of more, not of less.
    more = use.sum(axis=1) + 0.01 * nudge.min(axis=1)
    solution = solve_master_lp(
        scaled, np.where(tight, more, problem.available) / search.limit_scales, 1e7
    )
    return (
        np.where(solution.prices > 1e-7, solution.prices, 0.0)
        * search.profit_scale
        / search.limit_scales
    )
