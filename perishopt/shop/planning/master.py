"""The restricted master problem of column generation.

HiGHS solves it as a linear program. A large one is solved through its Lagrangian dual, by cutting
planes: Kelley (1960), The cutting-plane method for solving convex programs, Journal of the Society
for Industrial and Applied Mathematics 8, 703-712.
"""

from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array

_DIRECT = 1500  # With more columns than this, cutting planes beat the simplex method.
_CUTS = 200  # A guard against cycling: the dual has only as many variables as there are limits.
# HiGHS's default of 1e-7 is about the gap that a plan aims for, so it would hide progress.
_EXACT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class MasterColumns(NamedTuple):
    """Policies of which each item takes one. Profits and uses are scaled to add up to about 1."""

    item: Array
    profit: Array
    use: Array  # For each limit, and each policy.

    def take(self, which: Array) -> "MasterColumns":
        return MasterColumns(*(part[..., which] for part in self))


class LpSolution(NamedTuple):
    shares: Array  # Each policy's share of its item. At most one item a limit has two policies.
    prices: Array
    value: float  # The profit, less the penalty for going over a limit.


def solve_master_lp(columns: MasterColumns, available: Array, penalty: float) -> LpSolution:
    """Find the most profitable mix of policies within the limits.

    A limit may be exceeded at `penalty` a unit, so that there is always an answer.
    """
    if len(columns.item) <= _DIRECT:
        return _solve_directly(columns, available, penalty)
    contenders, prices = _find_contenders(columns, available, penalty)
    some = columns.take(contenders)
    # An item with one contender takes it. Only the others are left for the linear program.
    alone = np.bincount(some.item)[some.item] == 1
    rest = available - some.use[:, alone].sum(axis=1)
    solution = _solve_directly(some.take(~alone), rest, penalty)
    shares = np.zeros(len(columns.item))
    shares[contenders[alone]], shares[contenders[~alone]] = 1.0, solution.shares
    return LpSolution(shares, prices, solution.value + some.profit[alone].sum())


def _solve_directly(columns: MasterColumns, available: Array, penalty: float) -> LpSolution:
    from scipy import sparse

    count, limits = len(columns.item), len(available)
    items, rows = np.unique(columns.item, return_inverse=True)
    one_each = sparse.coo_array(
        (np.ones(count), (rows, np.arange(count))), shape=(len(items), count + limits)
    )
    found = _solve_lp(
        np.concatenate([-columns.profit, np.full(limits, penalty)]),
        A_ub=np.hstack([columns.use, -np.eye(limits)]),
        b_ub=available,
        **({"A_eq": one_each, "b_eq": np.ones(len(items))} if count else {}),
    )
    return LpSolution(
        np.clip(found.x[:count], 0, 1), np.maximum(-found.ineqlin.marginals, 0), -found.fun
    )


def _find_contenders(
    columns: MasterColumns, available: Array, penalty: float
) -> tuple[Array, Array]:
    """Find the dual prices by cutting planes, and return the policies that are best at them.

    Each plane takes one pass over the policies, so the time grows in proportion to them.
    """
    order = np.argsort(columns.item, kind="stable")
    item, profit, use = columns.take(order)
    starts = np.flatnonzero(np.diff(item, prepend=-1))
    owner = np.searchsorted(item[starts], item)
    prices = np.zeros(len(available))
    floor = -np.inf  # The least that the planes so far allow the dual function.
    picks, heights, slopes = [], [], []
    weights = np.ones(1)
    for _ in range(_CUTS):
        # Each item picks its best policy at these prices. That gives a plane under the dual.
        worth = profit - prices @ use
        best = worth == np.maximum.reduceat(worth, starts)[owner]
        pick = np.maximum.reduceat(np.where(best, np.arange(len(item)), -1), starts)
        height, slope = profit[pick].sum(), available - use[:, pick].sum(axis=1)
        if height + prices @ slope <= floor + 1e-10:
            break
        picks.append(pick)
        heights.append(height)
        slopes.append(slope)
        found = _solve_lp(
            np.append(np.zeros(len(prices)), 1.0),
            A_ub=np.column_stack([slopes, -np.ones(len(slopes))]),
            b_ub=-np.array(heights),
            bounds=[(0, penalty)] * len(prices) + [(None, None)],
        )
        prices, floor = found.x[:-1], found.fun
        weights = -found.ineqlin.marginals
    used = [pick for pick, weight in zip(picks, weights, strict=True) if weight > 0]
    return order[np.unique(used)], prices


def _solve_lp(costs: Array, **problem: Any) -> Any:
    from scipy.optimize import linprog  # Slow to import, and needed for plans only.

    found = linprog(costs, **problem, method="highs-ds", options=_EXACT)
    if not found.success:  # Tight tolerances can be out of reach.
        found = linprog(costs, **problem)
    if not found.success:
        raise ArithmeticError(f"The plan's linear program was not solved: {found.message}")
    return found
