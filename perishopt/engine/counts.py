"""Whole numbers that `build` needs as plain ints, past the first values that are solved one by one.

The next hundred or so are screened together, and the best of them is solved. Beyond those, values
that double stand in for the rest, and a pattern search ends where no neighbour is better. A row
whose range goes on past the values that were all compared says so.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any, Protocol

import numpy as np

from formulations.parts.declarations import WholeDecision
from perishopt.common import limits
from perishopt.common.arrays import Array
from perishopt.common.column_names import Restriction, range_columns
from perishopt.common.errors import InputError
from perishopt.common.progress import report_progress
from perishopt.engine import verdicts
from perishopt.engine.proofs import join_ranges
from perishopt.engine.results import (
    Results,
    level_of,
    replace_rows,
    results_without_policy,
    select_rows,
)
from perishopt.models.cases import cases
from perishopt.models.rows import RowGroup
from perishopt.models.whole_decisions import has_long_range, last_compared, whole_decisions
from perishopt.search.families import Family, bound_family, find_families, find_winners
from perishopt.search.incumbent import Range
from perishopt.search.tuning import CLEAR_LEAD

_ROWS_AT_ONCE = 50  # With a hundred values each, they make a region of a batch's usual size.


class CountSearch(Protocol):
    """A search that compares the whole numbers in each row's `count_range`."""

    def __call__(self, group: RowGroup, *, prove: bool) -> Results: ...


def over_whole_range(group: RowGroup, search: CountSearch, prove: bool) -> Results:
    """Compare the first values of each whole number, and then search the rest of its range."""
    results = search(group, prove=prove)
    for count in whole_decisions(group):
        is_long = has_long_range(group, count)
        rows = np.flatnonzero(is_long & ~np.isin(results["status"], ("unbounded", "failed")))
        if len(rows):
            tail = _Tail(group.take(rows), count, select_rows(results, rows), search, prove)
            results = replace_rows(results, rows, tail.search_rest())
    return results


def around_answer(scenario: RowGroup, result: Mapping[str, Any]) -> RowGroup:
    """Limit one row so that its `cases` hold the answer's whole numbers and their neighbours."""
    for count in whole_decisions(scenario):
        (first, last), n = scenario.count_range(count), result.get(count.name, -np.inf)
        if n > last[0]:
            high = np.minimum(scenario.stated_range(count)[1], n + (last - first) // 2)
            low = high - (last - first)
            ends = {Restriction.MIN.on(count.name): low, Restriction.MAX.on(count.name): high}
            scenario = scenario.with_values(ends)
    return scenario


def _objectives(results: Results) -> Array:
    return np.fmax(results.evidence.objective, -np.inf)


def _beats(rival: Results, held: Results) -> Array:
    new, old = _objectives(rival), _objectives(held)
    return new - CLEAR_LEAD * abs(np.nan_to_num(new)) > old


class _Tail:
    """The rest of one number's range. A point has a value for every whole-number decision."""

    def __init__(
        self,
        group: RowGroup,
        count: WholeDecision,
        first: Results,
        search: CountSearch,
        prove: bool,
    ) -> None:
        self.group, self.count, self.search, self.prove = group, count, search, prove
        self.best = first
        self.counts = group.model.formulation.counts
        self.axis = self.counts.index(count)
        self.low, self.stated = np.stack([group.stated_range(c) for c in self.counts], axis=1)
        self.high = np.minimum(self.stated, count.largest)
        for axis, other in enumerate(self.counts):
            if not isinstance(other, WholeDecision):
                self.high[axis] = group.count_range(other)[1]
        # Every value up to this one has been compared, and the bound covers them.
        self.last = group.count_range(count)[1].astype(float)
        self.bound, self.ranges = first.evidence.bound.copy(), first.evidence.bound_ranges.copy()
        self.tried: set[tuple[float, ...]] = set()

    def search_rest(self) -> Results:
        """Return each row's best policy in the whole range."""
        self._compare_up_to(last_compared(self.group, self.count))
        reach = limits.COUNTS_COMPARED
        while reach < limits.COUNTS_SCREENED and len(rows := self._rows_in_doubt()):
            reach = min(2 * reach, limits.COUNTS_SCREENED)
            further = self.last.copy()
            further[rows] = last_compared(self.group.take(rows), self.count, reach)
            self._compare_up_to(further)
        among_compared = self.best
        self._double(np.flatnonzero(self.last < self.high[self.axis]))
        self._refuse_our_own_limit()

        results = self.best.copy()
        if self.prove:
            results.evidence.bound = np.where(_beats(results, among_compared), np.inf, self.bound)
            results.evidence.bound_ranges = self.ranges
        return results

    def _rows_in_doubt(self) -> Array:
        """Return the rows with no policy that pays, or whose best is in the upper half so far."""
        first, reached = self.low[self.axis], level_of(self.best, self.count.name)
        is_late = reached - first > (self.last - first) / 2
        is_unanswered = np.isin(self.best["status"], ("infeasible", "unprofitable"))
        return np.flatnonzero((is_late | is_unanswered) & (self.last < self.high[self.axis]))

    def _compare_up_to(self, target: Array) -> None:
        """Compare every value up to each row's target, a block of values and of rows at a time."""
        while len(waiting := np.flatnonzero(self.last < target)):
            rows = waiting[:_ROWS_AT_ONCE]
            low = self.last[rows] + 1
            high = np.minimum(target[rows], low + limits.COUNTS_COMPARED - 1)
            report_progress(f"Comparing {self.count.name} from {low.min():.0f} to {high.max():.0f}")
            self._compare_block(rows, low, high)
            self.last[rows] = high

    def _compare_block(self, rows: Array, low: Array, high: Array) -> None:
        ends = dict(zip(range_columns(self.count.name), (low, high), strict=True))
        found = list(cases(self.group.take(rows).with_values(ends)))
        points = np.array([[n for _, n in case.structure.counts] for case in found], dtype=float).T
        families = find_families([case.box.region(rows[case.rows]) for case in found])
        winning_rows, members = find_winners(families, _objectives(self.best))
        if len(members):
            self._try(winning_rows, points[:, members])
        if self.prove:
            for family in families:
                self._bound(family, points)
            for row, last in zip(rows, high, strict=True):
                covered = {self.count.name: Range(self.low[self.axis, row], last)}
                self.ranges[row] = join_ranges(self.ranges[row], covered)

    def _bound(self, family: Family, points: Array) -> None:
        """Add a family to the bound, and solve any member in which that shows a better policy."""
        rows = family.region.rows
        proof, better = bound_family(family, _objectives(self.best))
        if len(better) and self._try(rows[better], points[:, family.members[better]]).any():
            proof, _ = bound_family(family, _objectives(self.best))
        np.maximum.at(self.bound, rows, proof.bound)
        for row, ranges in zip(rows.tolist(), proof.ranges(), strict=True):
            self.ranges[row] = join_ranges(self.ranges[row], ranges)

    def _double(self, rows: Array) -> None:
        """Keep doubling the number, to the end of its range.

        If the model grows with the number, stop once doubling no longer pays.
        """
        if not len(rows):
            return
        point, going, grows = self._best_points(), rows, self._grows()
        if grows:
            reach = np.maximum(self.last, self.low[self.axis] - 1 + limits.COUNTS_COMPARED)
            np.copyto(self.high[self.axis], reach, where=np.isinf(self.stated[self.axis]))
        at_end = level_of(self.best, self.count.name) == self.last
        point[self.axis] = self.last
        while len(going):
            if grows:
                unanswered = self.best["status"][going] != "optimal"
                going = going[at_end[going] | unanswered]
            point[self.axis] *= 2
            at_end[going] = self._try(going, point[:, going])
            going = going[point[self.axis, going] < self.high[self.axis, going]]
        reached = level_of(self.best, self.count.name)[rows]
        near = reached >= self.last[rows]
        self._climb(rows[near], np.ceil(reached[near] / 3))

    def _climb(self, rows: Array, step: Array) -> None:
        """Move to better neighbours. The step doubles after a gain, and otherwise halves."""
        sides = [(0, -1, 1) if isinstance(c, WholeDecision) else (0,) for c in self.counts]
        moves = [move for move in product(*sides) if any(move)]
        while len(rows):
            here, gained = self._best_points()[:, rows], np.zeros(len(rows), dtype=bool)
            for move in moves:
                gained |= self._try(rows, here + np.outer(move, step))
            step = np.where(gained, 2 * step, step // 2)
            rows, step = rows[step > 0], step[step > 0]

    def _try(self, rows: Array, points: Array) -> Array:
        """Solve each row at its point, and keep what is better. Returns where something was.

        A row may be given more than once.
        """
        points = np.clip(points, self.low[:, rows], self.high[:, rows])
        is_new = np.zeros(len(rows), dtype=bool)
        for k, key in enumerate(zip(rows.tolist(), *points.tolist(), strict=True)):
            is_new[k] = key not in self.tried and points[self.axis, k] > self.last[rows[k]]
            self.tried.add(key)
        gained = np.zeros(len(rows), dtype=bool)
        if not len(new := np.flatnonzero(is_new)):
            return gained
        report_progress(f"Solving for {self.count.name} = {points[self.axis, new].max():.0f}")
        fixed = (Restriction.FIX.on(count.name) for count in self.counts)
        some = self.group.take(rows[new]).with_values(dict(zip(fixed, points[:, new], strict=True)))
        some = some.with_request(replace(some.request, fixed_by_search=True))
        try:
            found = self.search(some, prove=False)
        except InputError:  # Its code has no value there, as when math.exp(n) overflows.
            return gained
        wins = np.flatnonzero(_beats(found, select_rows(self.best, rows[new])))
        wins = wins[np.argsort(-_objectives(found)[wins], kind="stable")]
        winning_rows, places = np.unique(rows[new[wins]], return_index=True)
        self.best = replace_rows(self.best, winning_rows, select_rows(found, wins[places]))
        gained[new[wins]] = True
        return gained

    def _best_points(self) -> Array:
        points = np.array([level_of(self.best, count.name) for count in self.counts])
        return np.where(np.isnan(points), self.low, points)

    def _refuse_our_own_limit(self) -> None:
        name, high = self.count.name, self.high[self.axis]
        on_limit = np.isinf(self.stated[self.axis]) & (level_of(self.best, name) == high)
        rows, aim = np.flatnonzero(on_limit), self.group.model.aim
        words = [
            verdicts.still_rising(name, int(n), Restriction.MAX.on(name), aim) for n in high[rows]
        ]
        self.best = replace_rows(self.best, rows, results_without_policy("failed", words))

    def _grows(self) -> bool:
        """Tell whether the model gets longer with the number, by a term or more for every two."""
        model, last = self.group.model, self.count.default_maximum

        def length(n: int) -> int:
            structure = next(s for s in model.structures((n,)) if s.choices == self.group.choices)
            return model.compiled(structure).program.length

        return length(last) - length(last // 2) >= last // 4
