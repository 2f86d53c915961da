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
from perishopt.shop.planning.column_pool import ColumnPool
from perishopt.shop.planning.master import solve_master_lp
from perishopt.shop.planning.plan_problem import ROUNDING, PlanProblem, ResultRanges
from perishopt.shop.planning.subproblem import Solving, Subproblems, solve_each

_FEW = 50  # Items. A plan of more is close enough sooner, since no one item matters much.
# Relative gaps between a plan and its bound. A row's own profit is good to about 1e-7.
_GAP = 2e-7
_GAP_FOR_MANY = 2e-5
# Most plans close within _PATIENCE rounds. After that, the gap that will do doubles every other
# round, up to half of what the manual promises: 1e-5 for a handful of items, and 1e-3 for more.
_PATIENCE = 10
_HANDFUL = 10
_WIDEST_FOR_A_HANDFUL = 5e-6
_WIDEST = 5e-4
_ROWS_A_ROUND = 150  # A call of the search costs about as much as this many more rows.
_STEPPED_ROWS = 2  # An item whose steps are searched costs about this many more.
_MOST_PRICES = 9  # Tried at once for one node. With more, they lie too close to teach anything.
_MOST_ROUNDS = 80  # A round takes up to a second, and a plan should not take many minutes.
# The budget: so many solves an item, of which a large plan needs about 10, or so many in all.
_PASSES = 16
_LEAST_ROWS = 12_000
# The penalty for going over a limit by the whole of it, as a multiple of all the items' profit. It
# rises after each round that goes over. A penalty is also the greatest dual price, so starting low
# keeps the first prices sensible.
_PENALTIES = (30.0, 300.0, 3e3, 3e4, 3e4)
_DIVES = 10  # Each settles one half-stocked item, and there are seldom more than there are limits.


@dataclass
class PlanNode:
    """A node of the tree: the plans in which every item's results lie within these ranges."""

    ranges: ResultRanges
    bound: float = np.inf  # The best Lagrangian bound so far.
    prices: Array | None = None  # The dual prices that gave the bound.
    dual_estimate: float = np.inf  # The bound, if each solve that failed had found nothing new.
    value: float = -np.inf  # The optimum of its restricted master.
    overruns: int = 0  # Rounds in which its master went over a limit.
    stalls: int = 0  # Rounds in a row that moved neither its value nor its bound.
    is_root: bool = False

    @property
    def penalty(self) -> float:
        return _PENALTIES[self.overruns]


class MasterSolution(NamedTuple):
    """A solution of the restricted master, item by item."""

    column: Array  # The column with the greatest share.
    fractional: Array  # Whether several columns share the item.
    profit: Array  # This and `levels` are means over those columns.
    levels: Array
    spread: Array  # Each result's mean distance from its mean.
    dropped: Array  # The share of the item that is dropped.
    prices: Array
    value: float


class RoundingStep(NamedTuple):
    """A master solution, and the items that must be solved for one policy in place of several."""

    master: MasterSolution
    movers: Array
    subproblems: Subproblems


class PricingStep(NamedTuple):
    """Dual prices, and the items whose pricing subproblems are to be solved at them."""

    prices: Array
    items: Array
    subproblems: Subproblems


@dataclass
class BranchAndPrice:
    """The search for the best plan.

    Attributes:
        problem: The items and their limits.
        pool: The columns found so far.
        root: The ranges within which all plans lie.
        alone: The most that each item can earn within its range.
        never_negative: Which results no item can have below 0.
        incumbent: The best plan so far, as a column for each item.
        profit: What the incumbent earns.
        leaves: The nodes that are closed, or were left open. Their bounds cover every plan.
    """

    problem: PlanProblem
    pool: ColumnPool
    root: ResultRanges
    alone: Array
    never_negative: Array
    incumbent: Array | None = None
    profit: float = -np.inf
    leaves: list[PlanNode] = field(default_factory=list)

    def __post_init__(self) -> None:
        problem = self.problem
        self.profit_scale = float(abs(self.alone[np.isfinite(self.alone)]).sum()) or 1.0
        whole = abs(
            np.hstack([self.pool.use(np.arange(len(self.pool.item))), problem.weights])
        ).sum(axis=1)
        self.limit_scales = np.where(
            problem.available != 0, abs(problem.available), whole + (whole == 0)
        )
        self.root_node = PlanNode(self.root, is_root=True)
        # For each item, charges at which it was found to be not worth stocking.
        self._too_dear = np.where(self.alone <= 0, 0.0, np.full(self.root.low.shape, np.inf))
        gives = (problem.weights < 0) | ~self.never_negative[problem.limited, None]
        # These items may be dropped, and to drop one never makes a limit harder to meet.
        self.only_takes = ~problem.keep & ~gives.any(axis=0)
        self._is_small = len(problem) <= _FEW
        self._rounds = 0

    @property
    def bound(self) -> float:
        """No plan earns more than this."""
        return max([self.profit, *(node.bound for node in self.leaves)])

    @property
    def gap(self) -> float:
        """The relative gap that is aimed for."""
        return _GAP if self._is_small else _GAP_FOR_MANY

    def is_close(self, bound: float, gap: float | None = None) -> bool:
        """Tell whether a bound is within a relative gap of the incumbent."""
        size = max(abs(self.profit), 1e-3 * self.profit_scale)
        return bound <= self.profit + (gap or self.gap) * size

    def run(self, branching: bool = True) -> Solving[None]:
        """Search until the gap closes or the budget is spent.

        Without `branching`, stop where the root would branch, and make its two sides leaves.
        """
        nodes = [self.root_node]
        budget = max(_PASSES * len(self.problem), _LEAST_ROWS)
        rows_a_pass = len(self.problem)
        if not branching and self.incumbent is None:  # The steps are then still to be searched.
            rows_a_pass += _STEPPED_ROWS * int(np.sum(self.problem.can_be_enumerated))
        width = max(1, _ROWS_A_ROUND // rows_a_pass)
        while self._rounds < _MOST_ROUNDS:
            self._rounds += 1
            self.leaves += [node for node in nodes if self._is_pruned(node)]
            nodes = [node for node in nodes if not self._is_pruned(node)]
            nodes.sort(key=lambda node: -node.dual_estimate)
            if not nodes or budget <= 0 or not (branching or nodes[0].is_root):
                break
            active, nodes = nodes[:width], nodes[width:]
            tries = min(max(1, width // len(active)), _MOST_PRICES)
            work = [self._plan_round(node, tries) for node in active]
            batches = []
            for roundings, pricings in work:
                batches += [step.subproblems for step in roundings]
                batches += [step.subproblems for step in pricings]
            budget -= sum(len(subproblems.items) for subproblems in batches)

            answers = iter((yield from solve_each(batches)))
            for node, (roundings, pricings) in zip(active, work, strict=True):
                shortfalls = [self._update_incumbent(step, next(answers)) for step in roundings]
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
        is_priced = not node.is_root or node.dual_estimate - node.value <= _GAP * self.profit_scale
        gap = _GAP_FOR_MANY if is_priced and not self._is_small else _GAP
        widest = _WIDEST_FOR_A_HANDFUL if len(self.problem) <= _HANDFUL else _WIDEST
        gap = min(gap * 2 ** (max(self._rounds - _PATIENCE, 0) / 2), widest)
        return self.is_close(node.dual_estimate, gap)

    def _plan_round(
        self, node: PlanNode, tries: int
    ) -> tuple[list[RoundingStep], list[PricingStep]]:
        """Solve a node's master, and return the subproblems that round it and that price it."""
        allowed = self.pool.within(node.ranges)
        if len(np.unique(self.pool.item[allowed])) < len(self.problem):
            # Some item has no column here yet, so there is no master to solve.
            return [], [self._plan_pricing(node, np.zeros(len(self.limit_scales)))]
        master = self._solve_master(allowed, node.penalty)
        masters = [master]
        if not self._is_small and node.dual_estimate - master.value < 1e-3 * self.profit_scale:
            masters += self._dive(master, allowed, node.penalty)
        tries = tries if master.prices.any() and not self._goes_over(node, master) else 1
        pricings = [
            self._plan_pricing(node, prices) for prices in self._trial_prices(node, master, tries)
        ]
        return [self._plan_rounding(each) for each in masters], pricings

    def _trial_prices(self, node: PlanNode, master: MasterSolution, count: int) -> Array:
        """Return the master's duals, and then prices between them and the best so far.

        The later ones are scattered, by more where the gap is wide.
        """
        reach = np.clip(
            2 * np.sqrt(abs(node.dual_estimate - master.value) / self.profit_scale), 1e-4, 0.8
        )
        # Multiples of irrational numbers, one for each limit, spread evenly between 0 and 1.
        turns = np.sqrt([2, 3, 5, 7, 11, 13])[np.arange(len(self.limit_scales)) % 6]
        k = np.arange(count)[:, None]
        best = master.prices if node.prices is None or not node.prices.any() else node.prices
        centres = master.prices + k / count * (best - master.prices)
        return centres * (1 + reach * (2 * ((0.5 + k * turns) % 1) - 1))

    def _solve_master(self, allowed: Array, penalty: float) -> MasterSolution:
        pool, count = self.pool, len(self.problem)
        scaled = pool.scale(allowed, self.profit_scale, self.limit_scales)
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
        """Stock or drop each half-stocked item in turn, and return the master that this leaves.

        Among many items, the others can make room for such an item, or take its room.
        """
        found: list[MasterSolution] = []
        for _ in range(_DIVES):
            half = np.flatnonzero(master.fractional & (master.dropped > 0))
            if not len(half):
                break
            item, is_drop = self.pool.item[allowed], self.pool.is_drop(allowed)
            allowed = allowed[(item != half[0]) | (is_drop == (master.dropped[half[0]] > 0.5))]
            found = [master := self._solve_master(allowed, penalty)]
        return found

    def _plan_rounding(self, master: MasterSolution) -> RoundingStep:
        """Give each fractional item its use in the master, and a share of what is spare."""
        problem = self.problem
        use = problem.use(np.arange(len(problem)), master.levels)
        spare = problem.available - use.sum(axis=1)
        moves = master.fractional.copy()
        # If the master goes over a limit, other items must shrink too.
        over = -spare / self.limit_scales
        if (over > 1e-6).any():
            moves[:] = True
        elif (over > ROUNDING).any():
            moves[abs(use[over.argmax()]).argmax()] = True
        movers = np.flatnonzero(moves)
        claim = (abs(use) + 1e-9 * self.limit_scales[:, None] * (problem.weights != 0))[:, movers]
        share = claim / np.maximum(claim.sum(axis=1, keepdims=True), 1e-300)
        most = use[:, movers] + share * (spare - 0.1 * ROUNDING * self.limit_scales)[:, None]
        most[(use[:, movers] >= 0) & (problem.weights[:, movers] > 0) & (most < 0)] = 0.0
        subproblems = problem.capped_subproblems(movers, self.root, most)._replace(
            optional=self.only_takes[movers]
        )
        return RoundingStep(master, movers, subproblems)

    def _update_incumbent(self, rounding: RoundingStep, results: Results) -> Array:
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

    def _plan_pricing(self, node: PlanNode, prices: Array) -> PricingStep:
        """Price every item but those that were already not worth stocking at lower charges."""
        charges = self.problem.charges(prices)
        dearer = np.where(self.never_negative[:, None], charges >= self._too_dear, charges == 0)
        hopeless = (dearer & np.isfinite(self._too_dear)).all(axis=0)
        may_drop = self.may_drop(node)
        items = np.flatnonzero(~(hopeless & may_drop))
        subproblems = self.problem.subproblems(items, node.ranges, charges)
        return PricingStep(prices, items, subproblems._replace(optional=may_drop[items]))

    def may_drop(self, node: PlanNode) -> Array:
        """Tell which items a node allows to be dropped."""
        return ~self.problem.keep & ((node.ranges.low <= 0) & (node.ranges.high >= 0)).all(axis=0)

    def _add_columns(self, node: PlanNode, pricing: PricingStep, results: Results) -> None:
        """Add the answers of the pricing subproblems to the pool, and update the node's bound."""
        pool, items, charges = self.pool, pricing.items, pricing.subproblems.charges
        pool.add(items, results)
        gain, failed = reduced_profits(results), results["status"] == "failed"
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
        """Make these items break even, where the node makes them use something.

        Such an item may fade toward no profit, and so give no column. To drop it would be better
        still, and another node has that.
        """
        fading = fading[self.only_takes[fading] & ~self.may_drop(node)[fading]]
        low, r = node.ranges.low.copy(), self.problem.results.index("profit")
        if (low[r, fading] < 0).any():
            low[r, fading] = np.maximum(low[r, fading], 0)
            node.ranges, node.stalls = ResultRanges(low, node.ranges.high), -1

    def lagrangian_bound(self, node: PlanNode, prices: Array, items: Array, gain: Array) -> float:
        """Return a bound on the node, if these are the most that the items gain at these prices."""
        best = self.best_known(node, prices)
        best[items] = np.maximum(best[items], gain)
        if np.isneginf(best).any():
            return -np.inf
        return float(best.sum() + prices @ self.problem.available)

    def best_known(self, node: PlanNode, prices: Array) -> Array:
        """Return the most that each item's known columns gain at these prices."""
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
        """Return the node itself to price again, or its two branches, or nothing if it is stuck."""
        value = master.value if master else -np.inf
        tiny = 0.1 * _GAP * self.profit_scale
        moved = node.dual_estimate < dual_estimate - tiny or value > node.value + tiny
        node.value = value
        node.stalls = 0 if moved else node.stalls + 1
        if master and shortfall is not None:
            if self._goes_over(node, master):
                node.overruns += 1
                node.stalls = 0
                node.value = -np.inf
            elif shortfall.max() > tiny and (
                shortfall.sum() > node.dual_estimate - value or node.stalls
            ):
                return self._branch(node, master, int(shortfall.argmax()))
        if node.stalls < 2 and node.overruns < len(_PENALTIES):
            return [node]
        self.leaves.append(node)
        return []

    def _goes_over(self, node: PlanNode, master: MasterSolution) -> bool:
        """Tell whether the master goes over a limit, which puts that price at the penalty."""
        return bool(
            (master.prices * self.limit_scales / self.profit_scale >= 0.999 * node.penalty).any()
        )

    def _branch(self, node: PlanNode, master: MasterSolution, item: int) -> list[PlanNode]:
        """Split an item's range at its level in the master, in the result that matters most."""
        # Even a limit with no price may be what keeps the item from its profit in the master.
        prices = master.prices + 1e-6 * self.profit_scale / self.limit_scales
        r = int(abs(self.problem.charges(prices)[:, item] * master.spread[:, item]).argmax())
        low, high = node.ranges.low.copy(), node.ranges.high.copy()
        low[r, item] = high[r, item] = master.levels[r, item]
        halves = ResultRanges(node.ranges.low, high), ResultRanges(low, node.ranges.high)
        return [
            replace(node, ranges=h, value=-np.inf, stalls=0, overruns=0, is_root=False)
            for h in halves
        ]


def reduced_profits(results: Results) -> Array:
    """Return each row's best profit less its charges, which a policy may only approach."""
    status = results["status"]
    gain = np.where(status == "infeasible", -np.inf, results.evidence.objective)
    return np.where(status == "unbounded", np.inf, gain)
