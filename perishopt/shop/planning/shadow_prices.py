"""What one more unit of each shared limit is worth to a finished plan."""

import numpy as np

from perishopt.common.arrays import Array
from perishopt.shop.planning.branch_and_price import BranchAndPrice
from perishopt.shop.planning.master import solve_master_lp
from perishopt.shop.planning.plan_problem import ResultRanges
from perishopt.shop.planning.subproblem import Solving, solve_each

_MANY = 200  # With more items stocked, the prices that gave the bound are the plan's own.
_NUDGE = 1e-3  # Of an item's use: far above a solver's error, and too small for profit to curve.
_TIGHT = 1e-4  # Of a limit. One with more than this to spare has no price.
_PENALTY = 1e7  # For going over a limit: far above any real price, since the plan is feasible.
_NO_PRICE = 1e-7  # A scaled dual below this is the linear program's own error.


def shadow_prices(search: BranchAndPrice, ranges: ResultRanges) -> Solving[Array]:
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
    is_tight = problem.available - use.sum(axis=1) <= _TIGHT * search.limit_scales
    if not (is_tight.any() and len(items)):
        return np.zeros(len(is_tight))

    nudge = _NUDGE * np.maximum(abs(use), 0.1 * search.limit_scales[:, None] / len(items))
    # Each tight limit is moved alone, and then all of them together.
    directions = np.unique([*np.eye(len(is_tight))[is_tight], is_tight], axis=0)
    batches = []
    for direction in (*directions, *-directions):
        most = use + direction[:, None] * nudge
        most = np.where((use >= 0) & (most < 0), 0.0, most)
        most = np.where(is_tight[:, None], most, np.nan)
        batches.append(problem.capped_subproblems(items, ranges, most))
    answers = yield from solve_each(batches)

    nearby = np.concatenate([plan[items], *(pool.add(items, answer) for answer in answers)])
    columns = pool.scale(nearby[~pool.is_drop(nearby)], search.profit_scale, search.limit_scales)
    # A little more than is used, so that at a kink the price is that of more, not of less.
    more = use.sum(axis=1) + 0.01 * nudge.min(axis=1)
    available = np.where(is_tight, more, problem.available) / search.limit_scales
    prices = solve_master_lp(columns, available, _PENALTY).prices
    return np.where(prices > _NO_PRICE, prices, 0.0) * search.profit_scale / search.limit_scales
