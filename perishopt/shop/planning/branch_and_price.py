"""The best plan, by branch and price.

Dantzig and Wolfe (1960), Decomposition principle for linear programs, Operations Research 8,
101-111; Barnhart, Johnson, Nemhauser, Savelsbergh and Vance (1998), Branch-and-price: column
generation for solving huge integer programs, Operations Research 46, 316-329.

A column is one policy of one item. Each round, a node solves its restricted master problem, and
at that problem's dual prices, each item's pricing subproblem. Their answers are new columns, and
give the node a Lagrangian bound. The few items that the master shares between two columns are
solved again within the same use, which rounds it to a real plan. Where that earns less than the
master, as when half an item is stocked, the node branches on that item's use.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.engine.results import Results, level_of
from perishopt.shop.planning.master import (
    ROUNDING,
    ColumnPool,
    PlanProblem,
    Ranges,
    solve_master_lp,
)
from perishopt.shop.planning.subproblem import Solving, Subproblems, solve_each

_FEW = 50  # Items. A plan of more is close enough sooner, since no one item matters much.
# Relative gaps between a plan and its bound. A row's own profit is good to about 1e-7.
_GAP, _GAP_FOR_MANY = 2e-7, 2e-5
# Most plans close within _PATIENCE rounds. After that, the gap that will do doubles every other
# round, up to half of what the manual promises: 1e-5 for a handful of items, and 1e-3 for more.
_PATIENCE, _HANDFUL, _WIDEST_FOR_A_HANDFUL, _WIDEST = 10, 10, 5e-6, 5e-4
_ROWS_A_ROUND = 150  # A call of the search costs about as much as this many more rows.
_LISTED_ROWS = 2  # An item whose steps are searched costs about this many more.
_MOST_PRICES = 9  # Tried at once for one node. With more, they lie too close to teach anything.
_MOST_ROUNDS = 80  # A round takes up to a second, and a plan should not take many minutes.
# The budget: so many solves an item, of which a large plan needs about 10, or so many in all.
_PASSES, _LEAST_ROWS = 16, 12_000
# For going over a limit by the whole of it, in all the items' profit: one for each round that
# does. A penalty is the greatest dual price, so starting low keeps the first prices sensible.
_PENALTIES = (30.0, 300.0, 3e3, 3e4, 3e4)
_DIVES = 10  # Each settles one half-stocked item, and there are seldom more than there are limits.


@dataclass
class PlanNode:
    ranges: Ranges
    bound: float = np.inf
    prices: Array | None = None  # Those that gave the bound.
    dual_estimate: float = np.inf  # The bound, if each solve that failed had found nothing new.
    value: float = -np.inf  # Of its restricted master.
    overruns: int = 0  # Rounds in which its master went over a limit.
    stalls: int = 0
    is_root: bool = False

    @property
    def penalty(self) -> float:
        return _PENALTIES[self.overruns]


class MasterSolution(NamedTuple):
    """A solution of the restricted master, item by item."""

    column: Array  # The one with the greatest share.
    fractional: Array
    profit: Array
    levels: Array
    spread: Array  # Of each result, between the columns that share the item.
    dropped: Array  # The share.
    prices: Array
    value: float


class Rounding(NamedTuple):
    """A master solution, and the items that must be solved for one policy in place of several."""

    master: MasterSolution
    movers: Array
    subproblems: Subproblems


class Pricing(NamedTuple):
    prices: Array
    items: Array
    subproblems: Subproblems


@dataclass
class BranchAndPrice:
    problem: PlanProblem
    pool: ColumnPool
    root: Ranges
    alone: Array  # The most that each item can earn within its range.
    never_negative: Array  # For each result.
    incumbent: Array | None = None  # The best plan so far: a column for each item.
    profit: float = -np.inf
    leaves: list[PlanNode] = field(default_factory=list)

    def __post_init__(self) -> None:
        problem, first = self.problem, np.arange(len(self.pool.item))
        self.profit_scale = float(abs(self.alone[np.isfinite(self.alone)]).sum()) or 1.0
        whole = abs(np.hstack([self.pool.use(first), problem.weights])).sum(axis=1)
        self.limit_scales = np.where(
            problem.available != 0, abs(problem.available), whole + (whole == 0)
        )
        self.root_node = PlanNode(self.root, is_root=True)
        # For each item, charges at which it was found to be not worth stocking.
        self._too_dear = np.where(self.alone <= 0, 0.0, np.full(self.root.low.shape, np.inf))
        gives = (problem.weights < 0) | ~self.never_negative[problem.limited, None]
        self.only_takes = ~problem.keep & ~gives.any(axis=0)
        self._few, self._rounds = len(problem) <= _FEW, 0

    @property
    def bound(self) -> float:
        return max([self.profit, *(node.bound for node in self.leaves)])

    @property
    def gap(self) -> float:
        """The relative gap that is aimed for."""
        return _GAP if self._few else _GAP_FOR_MANY

    def is_close(self, bound: float, gap: float | None = None) -> bool:
        size = max(abs(self.profit), 1e-3 * self.profit_scale)
        return bound <= self.profit + (gap or self.gap) * size

    def run(self, branching: bool = True) -> Solving[None]:
        """Without `branching`, it stops where the root would branch, and the sides are leaves."""
        nodes, budget = [self.root_node], max(_PASSES * len(self.problem), _LEAST_ROWS)
        listed = np.sum(self.problem.listable) * (not branching and self.incumbent is None)
        width = max(1, _ROWS_A_ROUND // int(len(self.problem) + _LISTED_ROWS * listed))
        while self._rounds < _MOST_ROUNDS:
            self._rounds += 1
            self.leaves += [node for node in nodes if self._is_pruned(node)]
            nodes = sorted(
                (n for n in nodes if not self._is_pruned(n)), key=lambda n: -n.dual_estimate
            )
            if not nodes or budget <= 0 or not (branching or nodes[0].is_root):
                break
            active, nodes = nodes[:width], nodes[width:]
            tries = min(max(1, width // len(active)), _MOST_PRICES)
            work = [self._subproblems(node, tries) for node in active]
            batches = [each.subproblems for both in work for some in both for each in some]
            budget -= sum(len(subproblems.items) for subproblems in batches)
            answers = iter((yield from solve_each(batches)))
            for node, (roundings, pricings) in zip(active, work, strict=True):
                shortfalls = [
                    self._update_incumbent(rounding, next(answers)) for rounding in roundings
                ]
                before = node.dual_estimate
                for pricing in pricings:
                    self._add_columns(node, pricing, next(answers))
                master = roundings[0].master if roundings else None
                nodes += self._successors(node, before, master, *shortfalls[:1])
        self.leaves += nodes

    def _is_pruned(self, node: PlanNode) -> bool:
        if self.incumbent is None:
            return node.dual_estimate == -np.inf
        # The root's prices are those of many items' plan, so they must settle too.
        priced = not node.is_root or node.dual_estimate - node.value <= _GAP * self.profit_scale
        gap = _GAP_FOR_MANY if priced and not self._few else _GAP
        widest = _WIDEST_FOR_A_HANDFUL if len(self.problem) <= _HANDFUL else _WIDEST
        gap = min(gap * 2 ** (max(self._rounds - _PATIENCE, 0) / 2), widest)
        return self.is_close(node.dual_estimate, gap)

    def _subproblems(self, node: PlanNode, tries: int) -> tuple[list[Rounding], list[Pricing]]:
        allowed = self.pool.within(node.ranges)
        if len(np.unique(self.pool.item[allowed])) < len(self.problem):
            return [], [self._pricing(node, np.zeros(len(self.limit_scales)))]
        master = self._solve_master(allowed, node.penalty)
        masters = [master]
        if not self._few and node.dual_estimate - master.value < 1e-3 * self.profit_scale:
            masters += self._dive(master, allowed, node.penalty)
        tries = tries if master.prices.any() and not self._overruns(node, master) else 1
        pricings = [
            self._pricing(node, prices) for prices in self._trial_prices(node, master, tries)
        ]
        return [self._rounding(each) for each in masters], pricings

    def _trial_prices(self, node: PlanNode, master: MasterSolution, count: int) -> Array:
        """The master's duals; then some between them and the best so far, spread by the gap."""
        reach = np.clip(
            2 * np.sqrt(abs(node.dual_estimate - master.value) / self.profit_scale), 1e-4, 0.8
        )
        turns = np.sqrt([2, 3, 5, 7, 11, 13])[np.arange(len(self.limit_scales)) % 6]
        k = np.arange(count)[:, None]
        best = master.prices if node.prices is None or not node.prices.any() else node.prices
        centres = master.prices + k / count * (best - master.prices)
        return centres * (1 + reach * (2 * ((0.5 + k * turns) % 1) - 1))

    def _solve_master(self, allowed: Array, penalty: float) -> MasterSolution:
        pool, count = self.pool, len(self.problem)
        scaled = pool.scaled(allowed, self.profit_scale, self.limit_scales)
        solution = solve_master_lp(scaled, self.problem.available / self.limit_scales, penalty)
        order = np.flatnonzero(solution.shares > 1e-13)
        order = order[np.argsort(solution.shares[order], kind="stable")]
        used, shares = allowed[order], solution.shares[order]
        item, levels = pool.item[used], pool.levels[:, used]

        def mean(values: Array) -> Array:
            return np.bincount(item, shares * values, count) / np.bincount(item, shares, count)

        column = np.zeros(count, dtype=int)
        column[item] = used
        means = np.array([mean(level) for level in levels])
        spread = np.array(
            [mean(abs(level - m[item])) for level, m in zip(levels, means, strict=True)]
        )
        return MasterSolution(
            column=column,
            fractional=np.bincount(item) > 1,
            profit=mean(pool.profit[used]),
            levels=means,
            spread=spread,
            dropped=mean(pool.is_drop(used)),
            prices=solution.prices * self.profit_scale / self.limit_scales,
            value=solution.value * self.profit_scale,
        )

    def _dive(self, master: MasterSolution, allowed: Array, penalty: float) -> list[MasterSolution]:
        """Among many items, the others can make room for a half-stocked one, or take its room."""
        found: list[MasterSolution] = []
        for _ in range(_DIVES):
            half = np.flatnonzero(master.fractional & (master.dropped > 0))
            if not len(half):
                break
            item, is_drop = self.pool.item[allowed], self.pool.is_drop(allowed)
            allowed = allowed[(item != half[0]) | (is_drop == (master.dropped[half[0]] > 0.5))]
            found = [master := self._solve_master(allowed, penalty)]
        return found

    def _rounding(self, master: MasterSolution) -> Rounding:
        problem = self.problem
        use = problem.use(np.arange(len(problem)), master.levels)
        spare = problem.available - use.sum(axis=1)
        over, moves = -spare / self.limit_scales, master.fractional.copy()
        if (over > 1e-6).any():
            moves[:] = True
        elif (over > ROUNDING).any():
            moves[abs(use[over.argmax()]).argmax()] = True
        movers = np.flatnonzero(moves)
        claim = (abs(use) + 1e-9 * self.limit_scales[:, None] * (problem.weights != 0))[:, movers]
        share = claim / np.maximum(claim.sum(axis=1, keepdims=True), 1e-300)
        most = use[:, movers] + share * (spare - 0.1 * ROUNDING * self.limit_scales)[:, None]
        most[(use[:, movers] >= 0) & (problem.weights[:, movers] > 0) & (most < 0)] = 0.0
        subproblems = problem.capped(movers, self.root, most)._replace(
            optional=self.only_takes[movers]
        )
        return Rounding(master, movers, subproblems)

    def _update_incumbent(self, rounding: Rounding, results: Results) -> Array:
        """Keep the plan if it is the best yet. Returns each item's shortfall from the master."""
        pool, problem = self.pool, self.problem
        plan = rounding.master.column.copy()
        plan[rounding.movers] = pool.add(rounding.movers, results)
        idle = (pool.profit[plan] <= 0) & ~problem.keep & (pool.use(plan) >= 0).all(axis=0)
        plan[idle] = np.flatnonzero(idle)
        lost = pool.is_drop(plan) & problem.keep
        over = pool.use(plan).sum(axis=1) - problem.available > ROUNDING * self.limit_scales
        profit = float(pool.profit[plan].sum())
        if not (lost.any() or over.any()) and profit > self.profit:
            self.incumbent, self.profit = plan, profit
        if over.any():
            lost |= pool.is_drop(plan)
        shortfall = np.where(lost, np.inf, rounding.master.profit - pool.profit[plan])
        return np.where(rounding.master.fractional, shortfall, 0.0)

    def _pricing(self, node: PlanNode, prices: Array) -> Pricing:
        charges = self.problem.charges(prices)
        dearer = np.where(self.never_negative[:, None], charges >= self._too_dear, charges == 0)
        hopeless = (dearer & np.isfinite(self._too_dear)).all(axis=0)
        may_drop = self.may_drop(node)
        items = np.flatnonzero(~(hopeless & may_drop))
        subproblems = self.problem.subproblems(items, node.ranges, charges)
        return Pricing(prices, items, subproblems._replace(optional=may_drop[items]))

    def may_drop(self, node: PlanNode) -> Array:
        return ~self.problem.keep & ((node.ranges.low <= 0) & (node.ranges.high >= 0)).all(axis=0)

    def _add_columns(self, node: PlanNode, pricing: Pricing, results: Results) -> None:
        pool, items, charges = self.pool, pricing.items, pricing.subproblems.charges
        pool.add(items, results)
        gain, failed = gains(results), results["status"] == "failed"
        fading = (results["status"] == "unprofitable") & ~(level_of(results, "profit") >= 0)
        self._forbid_losses(node, items[fading | failed])
        if node.is_root:
            dear = (gain <= 0) & ~failed & (charges[~self.never_negative] == 0).all(axis=0)
            self._too_dear[:, items[dear]] = charges[:, dear]
        dual_estimate = self.lagrangian_bound(node, pricing.prices, items[~failed], gain[~failed])
        # An item that pays for what it uses earns no more than it does for free.
        pays = np.where(self.never_negative[:, None], charges >= 0, charges == 0).all(axis=0)
        gain[failed] = np.where(pays, self.alone[items], np.inf)[failed]
        bound = (
            self.lagrangian_bound(node, pricing.prices, items, gain)
            if failed.any()
            else dual_estimate
        )
        node.dual_estimate = min(node.dual_estimate, dual_estimate)
        if bound < node.bound:
            node.bound, node.prices = bound, pricing.prices

    def _forbid_losses(self, node: PlanNode, fading: Array) -> None:
        """An item that must use something may fade toward no profit, and so give no column.

        To drop it would be better still, and another node has that. So it must break even.
        """
        fading = fading[self.only_takes[fading] & ~self.may_drop(node)[fading]]
        low, r = node.ranges.low.copy(), self.problem.results.index("profit")
        if (low[r, fading] < 0).any():
            low[r, fading] = np.maximum(low[r, fading], 0)
            node.ranges, node.stalls = Ranges(low, node.ranges.high), -1

    def lagrangian_bound(self, node: PlanNode, prices: Array, items: Array, gain: Array) -> float:
        """A bound on the node, if these are the most that the items gain at these prices."""
        best = self.best_gains(node, prices)
        best[items] = np.maximum(best[items], gain)
        if np.isneginf(best).any():
            return -np.inf
        return float(best.sum() + prices @ self.problem.available)

    def best_gains(self, node: PlanNode, prices: Array) -> Array:
        """The most that each item's known columns gain at these prices."""
        allowed, best = self.pool.within(node.ranges), np.full(len(self.problem), -np.inf)
        worth = self.pool.profit[allowed] - prices @ self.pool.use(allowed)
        np.maximum.at(best, self.pool.item[allowed], worth)
        return best

    def _successors(
        self,
        node: PlanNode,
        dual_estimate: float,
        master: MasterSolution | None,
        shortfall: Array | None = None,
    ) -> list[PlanNode]:
        """The node itself, to price again; or its two branches; or nothing, if it is stuck."""
        value = master.value if master else -np.inf
        tiny = 0.1 * _GAP * self.profit_scale
        moved = node.dual_estimate < dual_estimate - tiny or value > node.value + tiny
        node.value, node.stalls = value, 0 if moved else node.stalls + 1
        if master and shortfall is not None:
            if self._overruns(node, master):
                node.overruns, node.stalls, node.value = node.overruns + 1, 0, -np.inf
            elif shortfall.max() > tiny and (
                shortfall.sum() > node.dual_estimate - value or node.stalls
            ):
                return self._branch(node, master, int(shortfall.argmax()))
        if node.stalls < 2 and node.overruns < len(_PENALTIES):
            return [node]
        self.leaves.append(node)
        return []

    def _overruns(self, node: PlanNode, master: MasterSolution) -> bool:
        return bool(
            (master.prices * self.limit_scales / self.profit_scale >= 0.999 * node.penalty).any()
        )

    def _branch(self, node: PlanNode, master: MasterSolution, item: int) -> list[PlanNode]:
        # Even a limit with no price may be what keeps the item from its profit in the master.
        prices = master.prices + 1e-6 * self.profit_scale / self.limit_scales
        r = int(abs(self.problem.charges(prices)[:, item] * master.spread[:, item]).argmax())
        low, high = node.ranges.low.copy(), node.ranges.high.copy()
        low[r, item] = high[r, item] = master.levels[r, item]
        halves = Ranges(node.ranges.low, high), Ranges(low, node.ranges.high)
        return [
            replace(node, ranges=h, value=-np.inf, stalls=0, overruns=0, is_root=False)
            for h in halves
        ]


def gains(results: Results) -> Array:
    """Each row's best profit less its charges, which may be only approached."""
    status = results["status"]
    gain = np.where(status == "infeasible", -np.inf, level_of(results, "_gain"))
    return np.where(status == "unbounded", np.inf, gain)
