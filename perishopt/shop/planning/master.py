"""The restricted master problem of column generation, and the pool of columns known so far.

HiGHS solves it as a linear program. A large one is solved through its Lagrangian dual, by cutting
planes: Kelley (1960), The cutting-plane method for solving convex programs, Journal of the Society
for Industrial and Applied Mathematics 8, 703-712.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.engine.results import Results, has_policy, level_of, merge_rows, select_rows
from perishopt.models.rows import TYPICAL
from perishopt.shop.planning.subproblem import Subproblems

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
    shares: Array  # Of each policy. No more items than there are limits have two.
    prices: Array
    value: float  # Less the penalty for going over a limit.


def solve_master_lp(columns: MasterColumns, available: Array, penalty: float) -> LpSolution:
    """A limit may be exceeded at `penalty` a unit, so that there is always an answer."""
    if len(columns.item) <= _DIRECT:
        return _solved(columns, available, penalty)
    contenders, prices = _by_cutting_planes(columns, available, penalty)
    some = columns.take(contenders)
    alone = np.bincount(some.item)[some.item] == 1
    rest = available - some.use[:, alone].sum(axis=1)
    solution = _solved(some.take(~alone), rest, penalty)
    shares = np.zeros(len(columns.item))
    shares[contenders[alone]], shares[contenders[~alone]] = 1.0, solution.shares
    return LpSolution(shares, prices, solution.value + some.profit[alone].sum())


def _solved(columns: MasterColumns, available: Array, penalty: float) -> LpSolution:
    from scipy import sparse

    count, limits = len(columns.item), len(available)
    items, rows = np.unique(columns.item, return_inverse=True)
    one_each = sparse.coo_array(
        (np.ones(count), (rows, np.arange(count))), shape=(len(items), count + limits)
    )
    found = _linear_program(
        np.concatenate([-columns.profit, np.full(limits, penalty)]),
        A_ub=np.hstack([columns.use, -np.eye(limits)]),
        b_ub=available,
        **({"A_eq": one_each, "b_eq": np.ones(len(items))} if count else {}),
    )
    return LpSolution(
        np.clip(found.x[:count], 0, 1), np.maximum(-found.ineqlin.marginals, 0), -found.fun
    )


def _by_cutting_planes(
    columns: MasterColumns, available: Array, penalty: float
) -> tuple[Array, Array]:
    """The policies that are best at the best prices, and those prices, by cutting planes.

    Each plane takes one pass over the policies, so the time grows in proportion to them.
    """
    order = np.argsort(columns.item, kind="stable")
    item, profit, use = columns.take(order)
    starts = np.flatnonzero(np.diff(item, prepend=-1))
    owner = np.searchsorted(item[starts], item)
    prices, floor = np.zeros(len(available)), -np.inf
    picks, heights, slopes, weights = [], [], [], np.ones(1)
    for _ in range(_CUTS):
        worth = profit - prices @ use
        best = worth == np.maximum.reduceat(worth, starts)[owner]
        pick = np.maximum.reduceat(np.where(best, np.arange(len(item)), -1), starts)
        height, slope = profit[pick].sum(), available - use[:, pick].sum(axis=1)
        if height + prices @ slope <= floor + 1e-10:
            break
        picks.append(pick)
        heights.append(height)
        slopes.append(slope)
        found = _linear_program(
            np.append(np.zeros(len(prices)), 1.0),
            A_ub=np.column_stack([slopes, -np.ones(len(slopes))]),
            b_ub=-np.array(heights),
            bounds=[(0, penalty)] * len(prices) + [(None, None)],
        )
        prices, floor, weights = found.x[:-1], found.fun, -found.ineqlin.marginals
    used = [pick for pick, weight in zip(picks, weights, strict=True) if weight > 0]
    return order[np.unique(used)], prices


def _linear_program(costs: Array, **problem: Any) -> Any:
    from scipy.optimize import linprog  # Slow to import, and needed for plans only.

    found = linprog(costs, **problem, method="highs-ds", options=_EXACT)
    if not found.success:  # Tight tolerances can be out of reach.
        found = linprog(costs, **problem)
    if not found.success:
        raise ArithmeticError(f"The plan's linear program was not solved: {found.message}")
    return found


ROUNDING = 1e-12  # A plan may pass a limit by this share of it, as sums of floats do.


class Ranges(NamedTuple):
    """The least and greatest value of each result, for each item."""

    low: Array
    high: Array


@dataclass
class PlanProblem:
    """The most profit for which sum(weights x levels[limited]) <= available, limit by limit."""

    rows: Array  # Each item's place in the table.
    results: Sequence[str]  # The names along the first axis of levels, charges and ranges.
    limited: Array  # Each limit's place among them.
    weights: Array  # For each limit, and each item. A >= limit has them and `available` negated.
    available: Array
    keep: Array
    stepped: Array | bool = False  # For each item, whether it has steps.
    typical: Array | float = np.nan  # As in Subproblems.

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def listable(self) -> Array:
        """The items whose steps can be listed."""
        return self.stepped & ~np.isnan(np.atleast_2d(self.typical)).all(axis=0)

    def take(self, items: Array) -> "PlanProblem":
        own = {
            name: getattr(self, name) for name in ("rows", "weights", "keep", "stepped", "typical")
        }
        return replace(self, **{n: v[..., items] if np.ndim(v) else v for n, v in own.items()})

    def in_arrays(self, alone: Results) -> "PlanProblem":
        """Where items have steps, all that can be are from here on priced without a solver."""
        sizes = np.array([level_of(alone, TYPICAL + name) for name in self.results])
        found = replace(self, typical=np.where(alone["status"] == "optimal", sizes, np.nan))
        return found if found.listable.any() else self

    def levels(self, results: Results) -> Array:
        """A result that a row lacks counts for nothing."""
        return np.nan_to_num(np.array([level_of(results, name) for name in self.results]))

    def use(self, items: Array, levels: Array) -> Array:
        return self.weights[:, items] * levels[self.limited]

    def charges(self, prices: Array) -> Array:
        """What each item pays for a unit of each result, at these prices of the limits."""
        charges = np.zeros((len(self.results), len(self)))
        np.add.at(charges, self.limited, prices[:, None] * self.weights)
        return charges

    def unlimited(self) -> Ranges:
        open_end = np.full((len(self.results), len(self)), np.inf)
        return Ranges(-open_end, open_end)

    def subproblems(
        self, items: Array, ranges: Ranges, charges: Array | None = None
    ) -> Subproblems:
        charges = np.zeros_like(ranges.low) if charges is None else charges
        typical = np.broadcast_to(self.typical, charges.shape)
        optional, cutoff = np.zeros(len(self), dtype=bool), np.full(len(self), np.nan)
        return Subproblems(self.rows, charges, *ranges, optional, typical, cutoff).take(items)

    def capped(self, items: Array, ranges: Ranges, most: Array) -> Subproblems:
        """For each item, its best policy that uses no more than `most` of each limit."""
        subproblems = self.subproblems(items, ranges)
        for r, weights, amounts in zip(self.limited, self.weights[:, items], most, strict=True):
            level = amounts / np.where(weights == 0, np.nan, weights)
            subproblems.high[r] = np.fmin(subproblems.high[r], np.where(weights > 0, level, np.nan))
            subproblems.low[r] = np.fmax(subproblems.low[r], np.where(weights < 0, level, np.nan))
        return subproblems


class ColumnPool:
    """Policies, each allowed by its item's own rules. Column i < len(problem) drops item i."""

    def __init__(self, problem: PlanProblem) -> None:
        self.problem = problem
        self.item = np.arange(len(problem))
        self.profit = np.zeros(len(problem))
        self.levels = np.zeros((len(problem.results), len(problem)))
        self._greatest = np.zeros_like(self.levels)  # Of each result's sizes, for each item.
        self._sources: list[tuple[int, Results]] = []

    def add(self, items: Array, results: Results) -> Array:
        """Returns the column that each row became. A row with no policy drops its item."""
        rows, first = np.flatnonzero(has_policy(results)), len(self.item)
        found = select_rows(results, rows)
        self._sources.append((first, found))
        self.item = np.concatenate([self.item, items[rows]])
        self.profit = np.concatenate([self.profit, level_of(found, "profit")])
        self.levels = np.hstack([self.levels, levels := self.problem.levels(found)])
        np.maximum.at(self._greatest.T, items[rows], abs(levels.T))
        columns = items.copy()
        columns[rows] = first + np.arange(len(rows))
        return columns

    def is_drop(self, columns: Array) -> Array:
        return columns < len(self.problem)

    def within(self, ranges: Ranges) -> Array:
        low, high = ranges.low[:, self.item], ranges.high[:, self.item]
        slack = 1e-9 * self._greatest[:, self.item]
        allowed = ((self.levels + slack < low) | (self.levels - slack > high)).sum(axis=0) == 0
        allowed[: len(self.problem)] &= ~self.problem.keep
        return np.flatnonzero(allowed)

    def use(self, columns: Array) -> Array:
        return self.problem.use(self.item[columns], self.levels[:, columns])

    def scaled(self, columns: Array, profit_scale: float, limit_scales: Array) -> MasterColumns:
        """In units of `profit_scale`, and of the size of each limit."""
        use = self.use(columns) / limit_scales[:, None]
        return MasterColumns(self.item[columns], self.profit[columns] / profit_scale, use)

    def results(self, columns: Array) -> Results:
        """The rows that made these columns. Those of dropped items are empty."""
        parts = []
        for first, found in self._sources:
            places = np.flatnonzero((columns >= first) & (columns < first + len(found["status"])))
            parts.append((places, select_rows(found, columns[places] - first)))
        return merge_rows(len(columns), parts)
