"""A plan of items on steps: list each item's policies once, and let HiGHS choose among them.

Branch and price would have to branch on every step anew at every price. Here it solves only the
root, whose Lagrangian bound shows which policies can be part of a better plan than the incumbent:
those that fall short of their item's best, at the root's prices, by less than the gap.

A listed policy may leave something free, such as the time at which stock runs out, and an item with
no steps leaves everything free. So each is a *cell* of policies, whose profit is bounded by a cut
from each price at which it was solved. A mixed-integer master picks a cell for each item. Column
generation within those cells gives a real plan, and the prices for the next cuts. That is outer
approximation: Duran and Grossmann (1986), An outer-approximation algorithm for a class of
mixed-integer nonlinear programs, Mathematical Programming 36, 307-339. Their cuts come from
gradients, and these from the prices. Where a cell's profit is not concave in what it uses, the cell
is split.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.engine.results import has_policy
from perishopt.shop.planning.branch_and_price import BranchAndPrice, PlanNode, reduced_profits
from perishopt.shop.planning.plan_problem import ResultRanges
from perishopt.shop.planning.subproblem import Solving, solve_each

# The first cuts, as multiples of the root's prices. The last shows how little a cell can use.
_LADDER = (1.0, 0.6, 0.88, 1.15, 1.7, 8.0)
_ENUMERATIONS = 3  # The first lists only within part of the gap, since a better plan narrows it.
_FIRST_SHARE = 0.5
_MOST_MASTERS = 25  # For one listing. The plans in the benchmark need under 10.
_MOST_NODES = 5000  # Of HiGHS's tree. A limit on time would make results differ from run to run.
_MONEY = 1e4  # All the items' profit, in the master: HiGHS's tolerances are absolute, about 1e-6.
_OPEN = 5e-4  # The widest gap that branch and price accepts. Past it, that takes over.
_STOCKED = 1e-8  # Of its profit alone: the least that tells a stocked item from a dropped one.


def can_enumerate(search: BranchAndPrice) -> bool:
    """Tell whether some item's steps can be enumerated, and the master can bound a cell's use."""
    problem = search.problem
    bounded = (problem.weights >= 0) | np.isfinite(search.root.high[problem.limited])
    return bool(
        problem.can_be_enumerated.any()
        and search.never_negative[problem.limited].all()
        and bounded.all()
    )


def enumerate_and_choose(search: BranchAndPrice) -> Solving[None]:
    """Find the best plan, and leave it and its bound in `search`, as its own `run` would."""
    yield from search.run(branching=False)
    root = search.root_node
    for listing in range(_ENUMERATIONS):
        if search.incumbent is None or root.prices is None or search.is_close(search.bound):
            break
        cells = _PolicyCells(search, root.prices)
        yield from cells.list_policies(_FIRST_SHARE if listing == 0 else 1.0)
        bound = yield from cells.choose()
        search.leaves = [
            PlanNode(search.root, min(search.bound, max(bound, cells.bound_on_others)))
        ]
        if cells.is_complete:
            break
    bound = search.bound
    if root.dual_estimate > -np.inf and (
        search.incumbent is None or not search.is_close(bound, _OPEN)
    ):
        search.leaves = []
        yield from search.run()
        search.leaves = [PlanNode(search.root, min(bound, search.bound))]


class _CellChoice(NamedTuple):
    """The answer of the mixed-integer master."""

    cells: Array
    bound: float  # A bound on every plan of the cells that are left.


class _PolicyCells:
    """The cells that may be part of a better plan, and the cuts that bound their profits.

    The last axis of each array runs over cells. `heights` has a row for each of `prices`: a cell
    earns at most its height, plus what it would pay at those prices.
    """

    def __init__(self, search: BranchAndPrice, prices: Array) -> None:
        self.search, self.problem, self.root_prices = search, search.problem, prices
        self.bound_on_others = -np.inf  # A bound on the plans that use a policy in no cell.
        self.is_complete = False  # Whether a longer list could not lower that.
        self.may_drop = search.may_drop(search.root_node)

    def list_policies(self, share: float) -> Solving[None]:
        """List the policies that are within this share of the gap from their item's best."""
        search, problem, prices = self.search, self.problem, self.root_prices
        known, everyone = search.best_known(search.root_node, prices), np.arange(len(problem))
        bound = known.sum() + prices @ problem.available
        cutoff = known - share * (bound - search.profit)
        low, high = search.root.low.copy(), search.root.high
        # To drop an item beats any loss, and an item that fades away would have no end of cells.
        floor = np.where(search.only_takes, _STOCKED * search.alone, -np.inf)
        profit = problem.results.index("profit")
        low[profit] = np.maximum(low[profit], floor)
        worthless = search.only_takes & (search.alone <= 0)

        stepped = np.flatnonzero(problem.can_be_enumerated & ~worthless)
        wanted = problem.subproblems(stepped, ResultRanges(low, high), problem.charges(prices))
        found = yield wanted._replace(cutoff=cutoff[stepped])
        counts = (~worthless).astype(int)  # An item that is not enumerated is one cell.
        values = {}
        shortfall = np.full(len(problem), np.inf)
        evidence = found.evidence
        for item, cells, most in zip(
            stepped, evidence.enumerated, evidence.bound_on_others, strict=True
        ):
            if cells is not None:
                values[item] = cells
                shortfall[item] = known[item] - most
                counts[item] = len(next(iter(cells.values())))
        self.bound_on_others = bound - shortfall.min()
        self.is_complete = share == 1 or shortfall.min() < 0.99 * (known - cutoff).min()

        self.item = np.repeat(everyone, counts)
        self.low, self.high = low[:, self.item], high[:, self.item]
        for item, cells in values.items():
            for name, on_steps in cells.items():
                if not np.isnan(on_steps).any():
                    where = problem.results.index(name), self.item == item
                    self.low[where] = self.high[where] = on_steps
        self.prices, self.heights = np.array([0 * prices]), search.alone[None, self.item]
        yield from self._add_cuts(prices[None])
        yield from self._add_cuts(self._ladder_prices())

    def choose(self) -> Solving[float]:
        """Improve the search's incumbent. Returns a bound on all plans made of the cells."""
        search = self.search
        bound = np.inf
        tried = set()
        for _ in range(_MOST_MASTERS):
            choice = self._solve_master()
            bound = min(bound, choice.bound)
            if search.is_close(bound) or not np.isfinite(choice.bound):
                break
            items = self.item[choice.cells]
            low, high = np.zeros((2, *search.root.low.shape))
            low[:, items], high[:, items] = self.low[:, choice.cells], self.high[:, choice.cells]
            if (key := low.tobytes() + high.tobytes()) in tried:
                break
            tried.add(key)
            # Column generation within the chosen cells gives a real plan, and the next prices.
            within = replace(search, root=ResultRanges(low, high), leaves=[])
            yield from within.run(branching=False)
            search.incumbent, search.profit = within.incumbent, within.profit
            if search.is_close(bound) or (prices := within.root_node.prices) is None:
                break
            if len(within.leaves) == 2:
                self._split(choice.cells, *(node.ranges for node in within.leaves))
                yield from self._add_cuts(prices * np.array([[1], [0.8], [1.25], [4]]))
            else:
                yield from self._add_cuts(prices[None])
        return bound

    def _ladder_prices(self) -> Array:
        """Return prices that move each limit's in turn. A limit with none gets a small one."""
        search, prices = self.search, self.root_prices
        steps = np.where(prices > 0, prices, 0.02 * search.profit_scale / search.limit_scales)
        turns = np.eye(len(prices), dtype=bool)
        return np.array([np.where(k, f * steps, prices) for k in turns for f in _LADDER[1:]])

    def _add_cuts(self, prices: Array) -> Solving[None]:
        """Solve every cell at each of these prices. Then drop those that cannot be needed."""
        search, problem = self.search, self.problem
        wanted = problem.subproblems(self.item, search.root)._replace(low=self.low, high=self.high)
        batches = [wanted._replace(charges=problem.charges(p)[:, self.item]) for p in prices]
        answers = yield from solve_each(batches)
        for answer in answers:
            search.pool.add(self.item, answer)
        heights = np.array([np.fmin(reduced_profits(answer), np.inf) for answer in answers])
        failed = np.array([answer["status"] == "failed" for answer in answers])
        # Prices do not change what a cell allows, so one policy overrules any `infeasible`.
        is_real = np.any([has_policy(answer) for answer in answers], axis=0)
        is_real |= np.isfinite(self.heights[1:]).any(axis=0)
        heights[failed | np.isneginf(heights) & is_real] = np.inf
        self.prices = np.vstack([self.prices, prices])
        self.heights = np.vstack([self.heights, heights])

        needed = ~np.isneginf(heights).any(axis=0)
        for each, height in zip(self.prices[1:], self.heights[1:], strict=True):
            best = np.where(self.may_drop, 0.0, -np.inf)
            np.maximum.at(best, self.item, height)
            if np.isfinite(best).all():
                bound = best.sum() + each @ problem.available
                needed &= bound - best[self.item] + height > search.profit
        self._keep(np.flatnonzero(needed))

    def _keep(self, cells: Array) -> None:
        for name in ("item", "low", "high", "heights"):
            setattr(self, name, getattr(self, name)[..., cells])

    def _split(self, chosen: Array, first: ResultRanges, second: ResultRanges) -> None:
        """Split a cell as column generation would have branched. Both sides keep its cuts."""
        item = np.flatnonzero((first.high != second.high).any(axis=0))
        cell = chosen[np.isin(self.item[chosen], item)]
        self._keep(np.concatenate([np.arange(len(self.item)), cell]))
        twin = len(self.item) - len(cell) + np.arange(len(cell))
        for place, side in ((cell, first), (twin, second)):
            own = self.item[place]
            self.low[:, place], self.high[:, place] = side.low[:, own], side.high[:, own]

    def _solve_master(self) -> _CellChoice:
        """Choose a cell for each item, by a mixed-integer linear program.

        Its variables come in blocks, each with an entry for each cell: whether the cell is chosen,
        its profit, and then each limited result.
        """
        from scipy import sparse  # Slow to import, and needed for plans only.
        from scipy.optimize import Bounds, LinearConstraint

        from perishopt.shop.planning.mixed_integer_lp import solve_milp

        search, problem, count = self.search, self.problem, len(self.item)
        if not count:
            return _CellChoice(self.item, -np.inf)
        results, money = np.unique(problem.limited), _MONEY / search.profit_scale
        # What a unit of each result uses, in shares of the limits.
        use = np.zeros((len(results), len(problem.limited), count))
        use[np.searchsorted(results, problem.limited), np.arange(len(problem.limited))] = (
            problem.weights[:, self.item] / search.limit_scales[:, None]
        )
        unit = abs(use).max(axis=1)
        use = use / np.where(unit > 0, unit, 1)[:, None]
        low = np.maximum(self.low[results], 0) * unit
        high = np.where(unit > 0, self.high[results] * np.where(unit > 0, unit, 1), 0)

        def rows(cells: Array, *factors: Array) -> sparse.coo_array:
            """Make a constraint for each of these cells, with these factors on its variables."""
            places = np.arange(len(factors))[:, None] * count + cells
            at = np.tile(np.arange(len(cells)), len(factors)), places.ravel()
            shape = len(cells), (2 + len(results)) * count
            return sparse.coo_array((np.concatenate(factors), at), shape=shape)

        # The cuts bound each cell's profit, and a cell's results lie in its range if it is chosen.
        at_most_zero = []
        for prices, heights in zip(self.prices, self.heights, strict=True):
            cells = np.flatnonzero(np.isfinite(heights))
            slopes = money * np.einsum("l,rlc->rc", prices * search.limit_scales, use[..., cells])
            at_most_zero.append(rows(cells, -money * heights[cells], np.ones(len(cells)), *-slopes))
        for r, is_r in enumerate(np.eye(len(results))):
            for sign, end in ((-1, low[r]), (1, high[r])):
                cells = np.flatnonzero(np.isfinite(end) & ((end > 0) | (sign > 0)))
                own = np.outer(sign * is_r, np.ones(len(cells)))
                at_most_zero.append(rows(cells, -sign * end[cells], np.zeros(len(cells)), *own))
        shape = len(problem), (2 + len(results)) * count
        one_each = sparse.coo_array((np.ones(count), (self.item, np.arange(count))), shape=shape)
        shared = np.hstack([np.zeros((use.shape[1], 2 * count)), *use])
        kinds = np.repeat(np.arange(2 + len(results)), count)
        found = solve_milp(
            -1.0 * (kinds == 1),
            is_integer=kinds == 0,
            bounds=Bounds(np.where(kinds == 1, -np.inf, 0), np.where(kinds == 0, 1, np.inf)),
            constraints=[
                LinearConstraint(sparse.vstack(at_most_zero), ub=0),
                LinearConstraint(one_each, 1.0 * ~self.may_drop, 1),
                LinearConstraint(
                    _MONEY * shared, ub=_MONEY * problem.available / search.limit_scales
                ),
            ],
            options={"mip_rel_gap": search.gap / 4, "node_limit": _MOST_NODES},
        )
        chosen = self.item[:0] if found.x is None else np.flatnonzero(found.x[:count] > 0.5)
        return _CellChoice(chosen, -found.lower_bound / money)
