"""The best policy on a row's steps, by branch and bound over tightened limits.

Dakin (1965), A tree-search algorithm for mixed integer programming problems, The Computer
Journal 8, 250-255.

A node is the row itself, with a range of multiples on each axis. If its best policy is off a
step, it splits into the ranges below and above. Where nodes are cheap to price, it splits further:
into a list of the policies around that one, and the ranges beyond the list. Those ranges are
nodes like any other, so a list's length never decides an answer. The nodes of all rows are solved
together.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from perishopt.common.arrays import Array
from perishopt.engine.infeasible import conflicts
from perishopt.engine.proofs import join_ranges
from perishopt.engine.restrictions.lattice import (
    StepAxis,
    columns_on,
    last_allowed,
    leave_no_freedom,
    must_fit_exactly,
)
from perishopt.engine.results import (
    Results,
    blank_column,
    has_policy,
    level_of,
    merge_rows,
    replace_rows,
    results_without_policy,
    select_rows,
)
from perishopt.models.restriction_columns import ORDER
from perishopt.models.rows import CHOOSING, CUTOFF, RowGroup

_NO_BETTER = 1e-9  # Relative. A node that may gain only this much, a solver's error, is pruned.
# Nodes of one row in one round, about as costly as the round's own overhead: for a solver, and
# for arrays, before a row has an incumbent and after.
_WIDTH, _LISTED_WIDTHS = 32, (12, 256)
_EARLY_ROUNDS = 3  # A row that has no incumbent after these is most often infeasible.
_NODES_AT_ONCE = 4000  # Of all rows. More would take much memory and save no time.
_ROUNDS, _MOST_NODES = 150, 3000  # For one row: some seconds of work, after which it is `failed`.
_MOST_RIGID_NODES = 150  # Where an order is on its steps only by chance, more seldom help.
# How many multiples are listed on each side of a node's best policy. The answer is nearly always
# within 2. A policy that leaves nothing to choose costs only microseconds, so more of those are
# listed, and most of all where few can land the order on its steps.
_REACH, _PINNED_REACH, _RIGID_REACH = 2, 4, 12
_LISTED_AXES = (2, 3)  # One axis needs no list, and on more than three a list is too long.
NO_EXACT_FIT = (
    "Every decision is on steps or held, so nothing is free to bring order_quantity onto its "
    "own steps, and none of the best policies lands there. Set surplus=discard, or remove a step."
)
_UNFINISHED = (
    "The search of the steps stopped before it could tell the best policy. "
    "Use fewer steps, or limits that leave fewer of them."
)


@dataclass(frozen=True)
class Nodes:
    """The last axis of each array runs over nodes."""

    rows: Array
    first: Array  # For each axis, the least and greatest multiple.
    last: Array
    split: Array  # For each axis, whether an ancestor was off its steps.
    relaxation: Array  # The objective of the parent's relaxation.
    bound: Array  # The parent's proved bound, or NaN.
    is_rounding: Array  # A rounding heuristic's policy, which lies within other nodes.

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: Array) -> "Nodes":
        return Nodes(**{name: values[..., which] for name, values in vars(self).items()})

    def within(self, axis: Array, first: Array, last: Array) -> "Nodes":
        """Each with one axis narrowed, and without those that this leaves empty."""
        chosen = np.arange(len(self.first))[:, None] == axis
        narrowed = replace(
            self,
            first=np.where(chosen, np.maximum(self.first, first), self.first),
            last=np.where(chosen, np.minimum(self.last, last), self.last),
            split=self.split | chosen,
        )
        return narrowed.take(np.flatnonzero(~(narrowed.first > narrowed.last).any(axis=0)))


def _joined(*parts: Nodes) -> Nodes:
    return Nodes(**{n: np.concatenate([vars(p)[n] for p in parts], -1) for n in vars(parts[0])})


class StepTree:
    """The open nodes of every row, and each row's incumbent: its best policy on its steps.

    `free` is each row's best policy off its steps. A node that cannot gain more than `cutoff` is
    pruned. If the rows have a CUTOFF of their own, only that prunes, and `leaves` ends with every
    policy on the steps that beats it.
    """

    def __init__(
        self,
        group: RowGroup,
        axes: list[StepAxis],
        free: Results,
        in_arrays: bool = False,
        cutoff: Array | float = -np.inf,
    ) -> None:
        count = len(group)
        self.group, self.axes, self.free, self.incumbent = group, axes, free, free
        self.enumerates = ~np.isnan(group.limit(CUTOFF))
        self.cutoff = np.where(self.enumerates, group.limit(CUTOFF), cutoff)
        self.leaves: list[Nodes] = []
        self.rounds = 0
        self.objective, self.unresolved, self.bound = np.full((3, count), -np.inf)
        self.ranges = free.get("_bound_ranges", blank_column(count, text=True)).copy()
        self.is_order = np.array([axis.result == ORDER for axis in axes])[:, None]
        self.pinned = leave_no_freedom(group, axes)
        self.rigid = self.pinned & must_fit_exactly(group) & self.is_order.any()
        self.first_width, self.width = _LISTED_WIDTHS if in_arrays else (_WIDTH, _WIDTH)
        is_scalar = not group.model.formulation.counts and all(a.element is None for a in axes)
        reaches = _RIGID_REACH, _PINNED_REACH
        self.reach = is_scalar * np.select([self.rigid, self.pinned], reaches, _REACH * in_arrays)
        self.failure = np.where(self.rigid, NO_EXACT_FIT, _UNFINISHED).astype(object)
        self.budget = np.where(self.rigid, _MOST_RIGID_NODES, _MOST_NODES)
        self.split = np.zeros((len(axes), count), dtype=bool)
        first, last = np.array([(axis.first, axis.last) for axis in axes]).transpose(1, 0, 2)
        self.empty = (first > last) & np.array([axis.element in (None, 0) for axis in axes])[
            :, None
        ]
        self.stepped = ~np.isnan([axis.step for axis in axes]).all(axis=0)
        self.stepped &= free["status"] != "infeasible"

        unknown = np.full(count, np.inf), np.full(count, np.nan), np.zeros(count, dtype=bool)
        roots = Nodes(np.arange(count), first, last, self.split.copy(), *unknown)
        wanted = self.stepped & ~self.empty.any(axis=0)
        # Steps may give a row the policy that it lacks: no cycle of whole days shrinks to 0.
        self.open = roots.take(wanted & ~has_policy(free))
        self.open.split[:] = ~np.isnan(self.open.first)
        answered = np.flatnonzero(wanted & has_policy(free))
        self.process(roots.take(answered), select_rows(free, answered))

    def run(self, solve: Callable[[RowGroup], Results]) -> Results:
        """`solve` gives each row's best policy within its limits, whatever its steps."""
        while self.rounds < _ROUNDS:
            self.rounds += 1
            if not len(nodes := self.next_nodes()):
                break
            parts = np.array_split(np.arange(len(nodes)), 1 + len(nodes) // _NODES_AT_ONCE)
            solved = [(part, solve(self.tightened(nodes.take(part)))) for part in parts]
            self.process(nodes, merge_rows(len(nodes), solved))
        return self.results()

    def all_leaves(self) -> Nodes:
        """Once it has run, these hold every policy on the steps."""
        return _joined(self.open.take(np.zeros(0, dtype=int)), *self.leaves)

    def next_nodes(self) -> Nodes:
        """The most promising nodes of each row. Those that cannot win are closed."""
        nodes = self.open
        hopeless = ~self._beats_incumbent(nodes.relaxation, nodes.rows)
        self._prune(nodes.take(hopeless))
        nodes = nodes.take(~hopeless)
        nodes = nodes.take(np.lexsort((~nodes.is_rounding, -nodes.relaxation, nodes.rows)))
        # A policy that leaves nothing to choose is only priced, which costs next to nothing.
        is_point = ~((nodes.first < nodes.last) & ~self.is_order).any(axis=0)
        is_point &= ~(nodes.split & self.is_order).any(axis=0) | self.rigid[nodes.rows]
        costly = ~(is_point & self.pinned[nodes.rows] & (self.reach[nodes.rows] > 0))
        # The first few nodes mostly give an incumbent, and without one a wide round is wasted.
        is_early = np.isneginf(self.objective) & ~self.enumerates & (self.rounds <= _EARLY_ROUNDS)
        width = np.where(is_early, self.first_width, self.width)
        before = np.cumsum(costly) - costly
        rank = before - before[np.searchsorted(nodes.rows, nodes.rows)]
        chosen = ~costly | (rank < width[nodes.rows]) & (self.budget[nodes.rows] > 0)
        self.open = nodes.take(~chosen)
        np.subtract.at(self.budget, nodes.rows[chosen & costly], 1)
        return nodes.take(chosen)

    def tightened(self, nodes: Nodes) -> RowGroup:
        some, limits = self.group.take(nodes.rows), {CHOOSING: np.ones(len(nodes))}
        # A limit on the order is a constraint, which is slow: it waits until it is needed.
        held = nodes.split | ~self.is_order
        for axis, is_held, *ends in zip(self.axes, held, nodes.first, nodes.last, strict=True):
            for key, multiple in zip(axis.keys, ends, strict=True):
                value = axis.value(multiple, nodes.rows)
                needed = is_held & np.isfinite(value)
                if key == axis.keys[1] and axis.default_last is not None:
                    needed &= value != axis.default_last[nodes.rows]
                limits[key] = np.where(needed, value, some.limit(key))
        return some.with_values(limits)

    def process(self, nodes: Nodes, results: Results) -> None:
        status, policy = results["status"], has_policy(results)
        gain = np.where(status == "unbounded", np.inf, results["_gain"])
        failed = status == "failed"
        nodes = replace(
            nodes,
            relaxation=np.where(failed, nodes.relaxation, gain),
            bound=np.fmin(nodes.bound, level_of(results, "_bound")),
        )
        for row, ranges in zip(nodes.rows, results.get("_bound_ranges", ()), strict=False):
            self.ranges[row] = join_ranges(self.ranges[row], ranges)
        multiples = np.array([axis.multiple(axis.level(results), nodes.rows) for axis in self.axes])
        off = (multiples % 1 > 0) | (multiples < nodes.first) | (multiples > nodes.last)
        fractional = policy & off.any(axis=0)
        halved = self._halved_runaways(nodes, status == "unbounded")
        settled = ~fractional & ~halved
        several = policy & self.enumerates[nodes.rows] & (nodes.first < nodes.last).any(axis=0)
        fractional = (fractional | several) & ~nodes.is_rounding
        hopeless = fractional & ~(gain > self.cutoff[nodes.rows])
        fractional &= ~hopeless
        self._prune(nodes.take(~fractional & ~halved))
        self._update_incumbent(nodes, results, settled & ~failed & (status != "infeasible"))
        doubtful = failed & ~nodes.is_rounding
        np.maximum.at(self.unresolved, nodes.rows[doubtful], nodes.relaxation[doubtful])
        self.failure[nodes.rows[doubtful]] = results["message"][doubtful]
        children = self._branch(
            nodes.take(fractional), multiples[:, fractional], off[:, fractional]
        )
        self.open = _joined(self.open, *children)

    def results(self) -> Results:
        left = self.open.take(~self.open.is_rounding)
        self._prune(left)
        np.maximum.at(self.unresolved, left.rows, left.relaxation)
        everyone = np.arange(len(self.group))
        doubtful = self._beats_incumbent(self.unresolved, everyone)
        rows = np.flatnonzero(self.stepped & np.isneginf(self.objective) & ~doubtful)
        incumbent = replace_rows(self.incumbent, rows, conflicts(self.group.take(rows)))
        for axis, empty in zip(self.axes, self.empty, strict=True):
            rows = np.flatnonzero(empty)
            incumbent = replace_rows(
                incumbent, rows, conflicts(self.group.take(rows), columns_on(axis))
            )
            if axis.element is None and axis.result in incumbent:  # 48, and not 47.99999999999.
                found = incumbent[axis.result]
                exact = axis.value(axis.multiple(found, everyone), everyone)
                incumbent[axis.result] = np.where(np.isnan(exact), found, exact)
        rows = np.flatnonzero(doubtful)
        failures = results_without_policy("failed", self.failure[rows].tolist())
        incumbent = replace_rows(incumbent, rows, failures)
        if "_bound_ranges" in self.free:
            incumbent["_bound"] = np.where(self.stepped, self.bound, self.free["_bound"])
            incumbent["_bound_ranges"] = self.ranges
        return incumbent

    def held_back(self) -> dict[str, Array]:
        lost = ~has_policy(self.free) | self._beats_incumbent(self.free["_gain"], slice(None))
        held: dict[str, Array] = {}
        for axis, split in zip(self.axes, self.split, strict=True):
            held[axis.subject] = held.get(axis.subject, False) | (split & lost)
        return held

    def _beats_incumbent(self, gain: Array, rows: Array | slice) -> Array:
        incumbent = np.where(self.enumerates, -np.inf, self.objective)[rows]
        margin = _NO_BETTER * np.where(np.isfinite(incumbent), abs(incumbent), 0)
        return gain > np.maximum(incumbent + margin, self.cutoff[rows])

    def _prune(self, nodes: Nodes) -> None:
        """Together, the closed nodes hold every policy on the steps, and so bound them."""
        self.leaves.append(nodes := nodes.take(~nodes.is_rounding))
        np.maximum.at(self.bound, nodes.rows, nodes.bound)

    def _update_incumbent(self, nodes: Nodes, results: Results, allowed: Array) -> None:
        better = np.flatnonzero(allowed & (nodes.relaxation > self.objective[nodes.rows]))
        better = better[np.argsort(-nodes.relaxation[better], kind="stable")]
        rows, places = np.unique(nodes.rows[better], return_index=True)
        winners = better[places]
        self.incumbent = replace_rows(self.incumbent, rows, select_rows(results, winners))
        self.objective[rows], self.split[:, rows] = (
            nodes.relaxation[winners],
            nodes.split[:, winners],
        )

    def _branch(self, nodes: Nodes, multiples: Array, off: Array) -> Iterator[Nodes]:
        wide = (nodes.first < nodes.last) & ~self.is_order & ~np.isnan(multiples)
        lists = np.isin(wide.sum(axis=0), _LISTED_AXES) | self.rigid[nodes.rows] & wide.any(axis=0)
        lists &= (self.reach[nodes.rows] > 0) & (wide.sum(axis=0) <= max(_LISTED_AXES))
        marked = replace(nodes, split=nodes.split | off & ~self.is_order)
        yield from self._listed(marked.take(lists), multiples[:, lists], wide[:, lists])
        nodes, multiples, off = nodes.take(~lists), multiples[:, ~lists], off[:, ~lists]

        # The coarsest step costs the most, and so its two sides differ the most from the parent.
        miss = np.maximum(abs(multiples - np.round(multiples)), 0.01) / (abs(multiples) + 1)
        # A rigid row's order follows from its decisions, so those are tried one by one.
        idle = self.is_order & self.rigid[nodes.rows]
        is_open = (nodes.first < nodes.last) & ~np.isnan(multiples)
        score = np.where(off & ~idle, miss, np.where(~idle & is_open, 0, -1))
        alive = score.max(axis=0, initial=-1) >= 0
        nodes, multiples, off = nodes.take(alive), multiples[:, alive], off[:, alive]
        axis = score[:, alive].argmax(axis=0)
        in_list = np.array([a.element is not None for a in self.axes])[axis]
        if self.group.model.formulation.count and in_list.any():
            unsettled = in_list & (nodes.first[0] < nodes.last[0])
            axis[unsettled] = 0
        at = multiples[axis, np.arange(len(nodes))]
        below, above = np.ceil(at) - 1, np.floor(at) + 1
        yield nodes.within(axis, np.array(-np.inf), below)
        yield nodes.within(axis, above, np.array(np.inf))
        yield nodes.within(axis, below + 1, above - 1)  # Empty, unless it was on a step.

        # With many axes, a rounded policy lets most nodes be closed long before one is reached.
        nearest = np.clip(np.round(multiples), nodes.first, nodes.last)
        rounded = replace(nodes, first=nearest, last=nearest, split=nodes.split | off)
        many = (off.sum(axis=0) > 2) & ~(self.rigid | self.enumerates)[nodes.rows]
        yield replace(rounded, is_rounding=np.ones(len(nodes), dtype=bool)).take(many)

    def _listed(self, nodes: Nodes, multiples: Array, wide: Array) -> Iterator[Nodes]:
        """The ranges beyond a box around each node's best policy, and each policy in the box."""
        reach, below = self.reach[nodes.rows], np.floor(multiples)
        first = np.where(wide, np.clip(below - reach + 1, nodes.first, nodes.last), nodes.first)
        last = np.where(wide, np.clip(below + reach, nodes.first, nodes.last), nodes.last)
        for k in np.flatnonzero(wide.any(axis=1)):
            is_k = (np.arange(len(wide)) == k)[:, None]
            lower = replace(nodes, last=np.where(is_k, first - 1, nodes.last))
            upper = replace(nodes, first=np.where(is_k, last + 1, nodes.first))
            yield lower.take(nodes.first[k] < first[k])
            yield upper.take(nodes.last[k] > last[k])
            inside = np.where(is_k, first, nodes.first), np.where(is_k, last, nodes.last)
            nodes = replace(nodes, first=inside[0], last=inside[1])
        for k in np.arange(len(wide)):
            counts = np.where(wide[k], nodes.last[k] - nodes.first[k] + 1, 1).astype(int)
            parents = np.repeat(np.arange(len(nodes)), counts)
            nodes, wide = nodes.take(parents), wide[:, parents]
            nodes.first[k] += np.arange(len(parents)) - np.searchsorted(parents, parents)
            nodes.last[k] = np.where(wide[k], nodes.first[k], nodes.last[k])
        yield nodes

    def _halved_runaways(self, nodes: Nodes, unbounded: Array) -> Array:
        """Profit may run away only between steps, so narrow them down. Returns which were split."""
        halved = np.zeros(len(nodes), dtype=bool)
        if not unbounded.any():
            return halved
        places = np.flatnonzero(unbounded)
        nodes = nodes.take(places)
        last = last_allowed(self.tightened(nodes), self.axes, nodes.rows)
        nodes = replace(nodes, last=np.minimum(nodes.last, last))
        wide = np.isfinite(nodes.last - nodes.first) & (nodes.first < nodes.last)
        halved[places] = wide.any(axis=0)
        nodes, axis = nodes.take(halved[places]), wide.argmax(axis=0)[halved[places]]
        first, last = (ends[axis, np.arange(len(nodes))] for ends in (nodes.first, nodes.last))
        middle = (first + last) // 2
        pieces = (first, first), (first + 1, middle), (middle + 1, last - 1), (last, last)
        self.open = _joined(self.open, *(nodes.within(axis, *piece) for piece in pieces))
        return halved
