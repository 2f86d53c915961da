"""The best policy on a row's steps, by branch and bound over tightened limits.

Dakin (1965), A tree-search algorithm for mixed integer programming problems, The Computer
Journal 8, 250-255.

A node is the row itself, with a range of multiples on each axis. Its relaxation ignores the steps.
If the relaxation's best policy is off a step, the node splits into the ranges below and above.
Where nodes are cheap to solve, it splits further: each policy in a box around that one is
enumerated, and the ranges beyond the box are nodes like any other. So the size of a box never
decides an answer. The nodes of all rows are solved together.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from perishopt.common.arrays import Array
from perishopt.engine.infeasible import infeasible_results
from perishopt.engine.proofs import join_ranges
from perishopt.engine.restrictions.lattice import (
    StepAxis,
    is_fully_determined,
    last_allowed,
    must_fit_exactly,
)
from perishopt.engine.restrictions.searcher import Search
from perishopt.engine.results import (
    Results,
    has_policy,
    merge_rows,
    replace_rows,
    results_without_policy,
    select_rows,
)
from perishopt.models.restriction_columns import ORDER
from perishopt.models.rows import RowGroup

_NO_BETTER = 1e-9  # Relative. A node that may gain only this much, a solver's error, is pruned.
# How many nodes of one row are solved in one round. Each is about as costly as the round's own
# overhead: for the full search, and in arrays before a row has an incumbent and after.
_WIDTH = 32
_FIRST_ARRAY_WIDTH = 12
_ARRAY_WIDTH = 256
_EARLY_ROUNDS = 3  # A row that has no incumbent after these is most often infeasible.
_NODES_AT_ONCE = 4000  # Of all rows. More would take much memory and save no time.
# For one row, these are some seconds of work, after which it is `failed`.
_MOST_ROUNDS = 150
_MOST_NODES = 3000
_MOST_EXACT_FIT_NODES = 150  # Where an order is on its steps only by chance, more seldom help.
# How many multiples are enumerated on each side of a node's best policy. The answer is nearly
# always within 2. A fully determined policy costs only microseconds, so more of those are
# enumerated, and most of all where few can land the order on its steps.
_REACH = 2
_DETERMINED_REACH = 4
_EXACT_FIT_REACH = 12
_BOX_AXES = (2, 3)  # One axis needs no box, and on more than three a box has too many policies.
NO_EXACT_FIT = (
    "Every decision is on steps or held, so nothing is free to bring order_quantity onto its "
    "own steps, and none of the best policies lands there. Set surplus=discard, or remove a step."
)
_UNFINISHED = (
    "The search of the steps stopped before it could tell the best policy. "
    "Use fewer steps, or limits that leave fewer of them."
)


@dataclass(frozen=True)
class StepNodes:
    """Nodes of the tree. The last axis of each array runs over nodes, and any other over axes.

    Attributes:
        rows: The row that each node belongs to.
        first: The least multiple on each axis.
        last: The greatest multiple on each axis.
        split: Whether an ancestor's policy was off the steps of each axis.
        relaxation: The objective of the node's relaxation, or of its parent's until it is solved.
        bound: The parent's proved bound, or NaN.
        is_rounding: Whether it is a rounding heuristic's policy, which lies within other nodes.
    """

    rows: Array
    first: Array
    last: Array
    split: Array
    relaxation: Array
    bound: Array
    is_rounding: Array

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: Array) -> "StepNodes":
        """Return some of the nodes."""
        return StepNodes(**{name: values[..., which] for name, values in vars(self).items()})

    def narrow(self, axis: Array, first: Array, last: Array) -> "StepNodes":
        """Narrow one axis of each node, and leave out the nodes that are then empty."""
        chosen = np.arange(len(self.first))[:, None] == axis
        narrowed = replace(
            self,
            first=np.where(chosen, np.maximum(self.first, first), self.first),
            last=np.where(chosen, np.minimum(self.last, last), self.last),
            split=self.split | chosen,
        )
        return narrowed.take(np.flatnonzero(~(narrowed.first > narrowed.last).any(axis=0)))


def _join_nodes(*parts: StepNodes) -> StepNodes:
    names = vars(parts[0])
    return StepNodes(**{n: np.concatenate([vars(part)[n] for part in parts], -1) for n in names})


class StepTree:
    """The open nodes of every row, and each row's incumbent: its best policy on its steps.

    Args:
        group: The rows. If their request has a cutoff, only that prunes, and the leaves end with
            every policy on the steps that beats it.
        axes: The stepped numbers.
        relaxed: Each row's best policy, whatever its steps.
        in_arrays: Whether the nodes will be searched in arrays, which makes them cheap.
        cutoff: A node that cannot gain more than this is pruned.

    Attributes:
        objective: That of each row's incumbent, or -inf.
        unresolved: The most that a node may gain which failed, or was never solved.
        budget: How many more costly nodes each row may solve.
        needs_exact_fit: The rows in which nothing is free to bring the order onto its steps.
    """

    def __init__(
        self,
        group: RowGroup,
        axes: list[StepAxis],
        relaxed: Results,
        in_arrays: bool = False,
        cutoff: Array | float = -np.inf,
    ) -> None:
        count = len(group)
        self.group, self.axes = group, axes
        self._relaxed = self._incumbent = relaxed
        requested = group.empty_column() if group.request.cutoff is None else group.request.cutoff
        self._lists_all = ~np.isnan(requested)
        self.cutoff = np.where(self._lists_all, requested, cutoff)
        self.objective = np.full(count, -np.inf)
        self.unresolved = np.full(count, -np.inf)
        self._bound = np.full(count, -np.inf)
        self._bound_ranges = relaxed.evidence.bound_ranges.copy()
        self._incumbent_split = np.zeros((len(axes), count), dtype=bool)
        self._leaves: list[StepNodes] = []
        self._rounds = 0

        self._is_order = np.array([axis.result == ORDER for axis in axes])[:, None]
        self._is_determined = is_fully_determined(group, axes)
        self.needs_exact_fit = self._is_determined & must_fit_exactly(group) & self._is_order.any()
        self.budget = np.where(self.needs_exact_fit, _MOST_EXACT_FIT_NODES, _MOST_NODES)
        self._failure = np.where(self.needs_exact_fit, NO_EXACT_FIT, _UNFINISHED).astype(object)
        self._first_width = _FIRST_ARRAY_WIDTH if in_arrays else _WIDTH
        self._width = _ARRAY_WIDTH if in_arrays else _WIDTH
        self._reach = self._box_reach(in_arrays)

        first, last = np.array([(axis.first, axis.last) for axis in axes]).transpose(1, 0, 2)
        # A later element of a list may have no step within its limits: the list can be shorter.
        is_needed = np.array([axis.element in (None, 0) for axis in axes])[:, None]
        self._has_no_step = (first > last) & is_needed
        self._is_stepped = ~np.isnan([axis.step for axis in axes]).all(axis=0)
        self._is_stepped &= relaxed["status"] != "infeasible"

        roots = StepNodes(
            rows=np.arange(count),
            first=first,
            last=last,
            split=np.zeros((len(axes), count), dtype=bool),
            relaxation=np.full(count, np.inf),
            bound=np.full(count, np.nan),
            is_rounding=np.zeros(count, dtype=bool),
        )
        wanted = self._is_stepped & ~self._has_no_step.any(axis=0)
        # Steps may give a row the policy that it lacks: no cycle of whole days shrinks to 0.
        self._open = roots.take(wanted & ~has_policy(relaxed))
        self._open.split[:] = ~np.isnan(self._open.first)
        answered = np.flatnonzero(wanted & has_policy(relaxed))
        self._process(roots.take(answered), select_rows(relaxed, answered))

    def run(self, search: Search) -> Results:
        """Return each row's best policy on its steps. `search` solves the nodes' relaxations."""
        while self._rounds < _MOST_ROUNDS:
            self._rounds += 1
            if not len(nodes := self._next_nodes()):
                break
            parts = np.array_split(np.arange(len(nodes)), 1 + len(nodes) // _NODES_AT_ONCE)
            solved = [(part, search(self.as_rows(nodes.take(part)))) for part in parts]
            self._process(nodes, merge_rows(len(nodes), solved))
        return self._conclude()

    def all_leaves(self) -> StepNodes:
        """Return the closed nodes. Once the tree has run, they hold every policy on the steps."""
        return _join_nodes(self._open.take(np.zeros(0, dtype=int)), *self._leaves)

    def as_rows(self, nodes: StepNodes) -> RowGroup:
        """Return each node as a copy of its row, with its limits tightened to the node's ranges."""
        some = self.group.take(nodes.rows)
        some = some.with_request(replace(some.request, fixed_by_search=True))
        # A limit on the order is a constraint, which is slow: it waits until it is needed.
        is_limited = nodes.split | ~self._is_order
        for k, axis in enumerate(self.axes):
            low = axis.value(nodes.first[k], nodes.rows)
            high = axis.value(nodes.last[k], nodes.rows)
            has_low = is_limited[k] & np.isfinite(low)
            has_high = is_limited[k] & np.isfinite(high)
            if axis.default_last is not None:
                has_high &= high != axis.default_last[nodes.rows]
            some = axis.narrow(
                some, np.where(has_low, low, np.nan), np.where(has_high, high, np.nan)
            )
        return some

    def costly_steps(self) -> dict[str, Array]:
        """For each stepped subject, tell in which rows its steps cost profit."""
        relaxed = self._relaxed
        is_worse = self._beats_incumbent(relaxed.evidence.objective, slice(None))
        is_worse |= ~has_policy(relaxed)
        costly: dict[str, Array] = {}
        for axis, split in zip(self.axes, self._incumbent_split, strict=True):
            costly[axis.subject] = costly.get(axis.subject, False) | (split & is_worse)
        return costly

    def _box_reach(self, in_arrays: bool) -> Array:
        """Return how many multiples each row enumerates on each side of a node's best policy."""
        has_lists = any(axis.element is not None for axis in self.axes)
        if has_lists or self.group.model.formulation.counts:
            return np.zeros(len(self.group), dtype=int)
        kinds = [self.needs_exact_fit, self._is_determined]
        return np.select(kinds, [_EXACT_FIT_REACH, _DETERMINED_REACH], _REACH if in_arrays else 0)

    def _next_nodes(self) -> StepNodes:
        """Take the most promising nodes of each row, and close those that cannot win."""
        nodes = self._open
        hopeless = ~self._beats_incumbent(nodes.relaxation, nodes.rows)
        self._close(nodes.take(hopeless))
        nodes = nodes.take(~hopeless)
        nodes = nodes.take(np.lexsort((~nodes.is_rounding, -nodes.relaxation, nodes.rows)))

        # A fully determined policy is only evaluated, which costs next to nothing.
        is_point = ~((nodes.first < nodes.last) & ~self._is_order).any(axis=0)
        is_point &= ~(nodes.split & self._is_order).any(axis=0) | self.needs_exact_fit[nodes.rows]
        is_costly = ~(is_point & self._is_determined[nodes.rows] & (self._reach[nodes.rows] > 0))
        # The first few nodes mostly give an incumbent, and without one a wide round is wasted.
        is_early = np.isneginf(self.objective) & ~self._lists_all & (self._rounds <= _EARLY_ROUNDS)
        width = np.where(is_early, self._first_width, self._width)
        costly_before = np.cumsum(is_costly) - is_costly
        rank_in_row = costly_before - costly_before[np.searchsorted(nodes.rows, nodes.rows)]
        chosen = ~is_costly | (rank_in_row < width[nodes.rows]) & (self.budget[nodes.rows] > 0)
        self._open = nodes.take(~chosen)
        np.subtract.at(self.budget, nodes.rows[chosen & is_costly], 1)
        return nodes.take(chosen)

    def _process(self, nodes: StepNodes, results: Results) -> None:
        """Close each solved node or branch on it, and keep any better policy on the steps."""
        status, answered = results["status"], has_policy(results)
        failed = status == "failed"
        objective = np.where(status == "unbounded", np.inf, results.evidence.objective)
        nodes = replace(
            nodes,
            relaxation=np.where(failed, nodes.relaxation, objective),
            bound=np.fmin(nodes.bound, results.evidence.bound),
        )
        for k in np.flatnonzero(results.evidence.bound_ranges):
            row, ranges = nodes.rows[k], results.evidence.bound_ranges[k]
            self._bound_ranges[row] = join_ranges(self._bound_ranges[row], ranges)

        multiples = np.array([axis.multiple(axis.level(results), nodes.rows) for axis in self.axes])
        is_off = (multiples % 1 > 0) | (multiples < nodes.first) | (multiples > nodes.last)
        is_fractional = answered & is_off.any(axis=0)
        was_halved = self._halve_runaways(nodes, status == "unbounded")
        # To list all policies above a cutoff, even a range whose best is on the steps is split.
        holds_more = answered & self._lists_all[nodes.rows] & (nodes.first < nodes.last).any(axis=0)
        branches = (is_fractional | holds_more) & ~nodes.is_rounding
        branches &= objective > self.cutoff[nodes.rows]
        self._close(nodes.take(~branches & ~was_halved))

        is_candidate = ~is_fractional & ~was_halved & ~failed & (status != "infeasible")
        self._update_incumbent(nodes, results, is_candidate)
        doubtful = failed & ~nodes.is_rounding
        np.maximum.at(self.unresolved, nodes.rows[doubtful], nodes.relaxation[doubtful])
        self._failure[nodes.rows[doubtful]] = results["message"][doubtful]
        children = self._branch(nodes.take(branches), multiples[:, branches], is_off[:, branches])
        self._open = _join_nodes(self._open, *children)

    def _conclude(self) -> Results:
        """Return the incumbents, with a verdict on each row that has none or is still in doubt."""
        left = self._open.take(~self._open.is_rounding)
        self._close(left)
        np.maximum.at(self.unresolved, left.rows, left.relaxation)
        everyone = np.arange(len(self.group))
        doubtful = self._beats_incumbent(self.unresolved, everyone)

        rows = np.flatnonzero(self._is_stepped & np.isneginf(self.objective) & ~doubtful)
        results = replace_rows(self._incumbent, rows, infeasible_results(self.group.take(rows)))
        for axis, has_no_step in zip(self.axes, self._has_no_step, strict=True):
            if len(rows := np.flatnonzero(has_no_step)):
                verdict = infeasible_results(self.group.take(rows), axis.columns)
                results = replace_rows(results, rows, verdict)
            if axis.element is None and axis.result in results:  # 48, and not 47.99999999999.
                found = results[axis.result]
                exact = axis.value(axis.multiple(found, everyone), everyone)
                results[axis.result] = np.where(np.isnan(exact), found, exact)
        rows = np.flatnonzero(doubtful)
        failures = results_without_policy("failed", self._failure[rows].tolist())
        results = replace_rows(results, rows, failures)

        evidence = results.evidence
        evidence.bound = np.where(self._is_stepped, self._bound, self._relaxed.evidence.bound)
        evidence.bound_ranges = self._bound_ranges
        return results

    def _beats_incumbent(self, objective: Array, rows: Array | slice) -> Array:
        incumbent = np.where(self._lists_all, -np.inf, self.objective)[rows]
        margin = _NO_BETTER * np.where(np.isfinite(incumbent), abs(incumbent), 0)
        return objective > np.maximum(incumbent + margin, self.cutoff[rows])

    def _close(self, nodes: StepNodes) -> None:
        """Make the nodes leaves. Together those hold every policy on the steps, and bound them."""
        nodes = nodes.take(~nodes.is_rounding)
        self._leaves.append(nodes)
        np.maximum.at(self._bound, nodes.rows, nodes.bound)

    def _update_incumbent(self, nodes: StepNodes, results: Results, is_candidate: Array) -> None:
        better = np.flatnonzero(is_candidate & (nodes.relaxation > self.objective[nodes.rows]))
        better = better[np.argsort(-nodes.relaxation[better], kind="stable")]
        rows, places = np.unique(nodes.rows[better], return_index=True)
        if not len(rows):
            return
        winners = better[places]
        self._incumbent = replace_rows(self._incumbent, rows, select_rows(results, winners))
        self.objective[rows] = nodes.relaxation[winners]
        self._incumbent_split[:, rows] = nodes.split[:, winners]

    def _branch(self, nodes: StepNodes, multiples: Array, is_off: Array) -> Iterator[StepNodes]:
        """Yield the children of nodes whose best policies have these multiples."""
        is_wide = (nodes.first < nodes.last) & ~self._is_order & ~np.isnan(multiples)
        wide_axes = is_wide.sum(axis=0)
        boxed = np.isin(wide_axes, _BOX_AXES) | self.needs_exact_fit[nodes.rows] & (wide_axes > 0)
        boxed &= (self._reach[nodes.rows] > 0) & (wide_axes <= max(_BOX_AXES))
        marked = replace(nodes, split=nodes.split | is_off & ~self._is_order)
        yield from self._enumerate_box(marked.take(boxed), multiples[:, boxed], is_wide[:, boxed])
        yield from self._split_one_axis(nodes.take(~boxed), multiples[:, ~boxed], is_off[:, ~boxed])

    def _split_one_axis(
        self, nodes: StepNodes, multiples: Array, is_off: Array
    ) -> Iterator[StepNodes]:
        """Yield the ranges below and above each node's best policy, on the axis that costs most."""
        # The coarsest step costs the most, and so its two sides differ the most from the parent.
        miss = np.maximum(abs(multiples - np.round(multiples)), 0.01) / (abs(multiples) + 1)
        # An order that must fit exactly follows from the decisions, so those are tried one by one.
        may_split = ~(self._is_order & self.needs_exact_fit[nodes.rows])
        is_range = (nodes.first < nodes.last) & ~np.isnan(multiples)
        score = np.select([may_split & is_off, may_split & is_range], [miss, 0], -1)
        alive = score.max(axis=0, initial=-1) >= 0
        nodes, multiples, is_off = nodes.take(alive), multiples[:, alive], is_off[:, alive]
        axis = score[:, alive].argmax(axis=0)
        if self.group.model.formulation.count:  # The length of a list is settled first.
            is_element = np.array([each.element is not None for each in self.axes])[axis]
            axis[is_element & (nodes.first[0] < nodes.last[0])] = 0
        at = multiples[axis, np.arange(len(nodes))]
        below, above = np.ceil(at) - 1, np.floor(at) + 1
        yield nodes.narrow(axis, np.array(-np.inf), below)
        yield nodes.narrow(axis, above, np.array(np.inf))
        yield nodes.narrow(axis, below + 1, above - 1)  # Empty, unless it was on a step.

        # With many axes, a rounded policy lets most nodes be closed long before one is reached.
        nearest = np.clip(np.round(multiples), nodes.first, nodes.last)
        rounded = replace(
            nodes,
            first=nearest,
            last=nearest,
            split=nodes.split | is_off,
            is_rounding=np.ones(len(nodes), dtype=bool),
        )
        may_round = ~(self.needs_exact_fit | self._lists_all)[nodes.rows]
        yield rounded.take((is_off.sum(axis=0) > 2) & may_round)

    def _enumerate_box(
        self, nodes: StepNodes, multiples: Array, is_wide: Array
    ) -> Iterator[StepNodes]:
        """Yield the ranges beyond a box around each node's best policy, and each policy in it."""
        reach, below = self._reach[nodes.rows], np.floor(multiples)
        first = np.where(is_wide, np.clip(below - reach + 1, nodes.first, nodes.last), nodes.first)
        last = np.where(is_wide, np.clip(below + reach, nodes.first, nodes.last), nodes.last)
        # Cut the slabs below and above the box off each axis in turn, until only the box is left.
        for k in np.flatnonzero(is_wide.any(axis=1)):
            is_k = (np.arange(len(is_wide)) == k)[:, None]
            lower = replace(nodes, last=np.where(is_k, first - 1, nodes.last))
            upper = replace(nodes, first=np.where(is_k, last + 1, nodes.first))
            yield lower.take(nodes.first[k] < first[k])
            yield upper.take(nodes.last[k] > last[k])
            nodes = replace(
                nodes,
                first=np.where(is_k, first, nodes.first),
                last=np.where(is_k, last, nodes.last),
            )
        # Then copy each box once for each of its multiples, an axis at a time.
        for k in np.arange(len(is_wide)):
            copies = np.where(is_wide[k], nodes.last[k] - nodes.first[k] + 1, 1).astype(int)
            parents = np.repeat(np.arange(len(nodes)), copies)
            nodes, is_wide = nodes.take(parents), is_wide[:, parents]
            nodes.first[k] += np.arange(len(parents)) - np.searchsorted(parents, parents)
            nodes.last[k] = np.where(is_wide[k], nodes.first[k], nodes.last[k])
        yield nodes

    def _halve_runaways(self, nodes: StepNodes, unbounded: Array) -> Array:
        """Split the unbounded nodes, since profit may run away only between their steps.

        Returns:
            Which of all the nodes were split.
        """
        was_halved = np.zeros(len(nodes), dtype=bool)
        if not unbounded.any():
            return was_halved
        nodes = nodes.take(unbounded)
        last = last_allowed(self.as_rows(nodes), self.axes, nodes.rows)
        nodes = replace(nodes, last=np.minimum(nodes.last, last))
        is_finite_range = np.isfinite(nodes.last - nodes.first) & (nodes.first < nodes.last)
        can_split = is_finite_range.any(axis=0)
        was_halved[unbounded] = can_split
        nodes, axis = nodes.take(can_split), is_finite_range.argmax(axis=0)[can_split]
        first, last = (ends[axis, np.arange(len(nodes))] for ends in (nodes.first, nodes.last))
        middle = (first + last) // 2
        pieces = (first, first), (first + 1, middle), (middle + 1, last - 1), (last, last)
        self._open = _join_nodes(self._open, *(nodes.narrow(axis, *piece) for piece in pieces))
        return was_halved
