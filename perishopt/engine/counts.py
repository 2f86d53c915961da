"""Whole-number decisions with a long range, past the first values that are compared one by one.

The continuous relaxation says where the best of the rest lies, and bounds it. Where a formulation
cannot take a Var for the number, values that double stand in for that. A pattern search on the
whole numbers then ends where no neighbour is better.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any, Protocol

import numpy as np

from formulations.parts.declarations import WholeDecision
from perishopt.common import limits
from perishopt.common.arrays import Array
from perishopt.common.column_names import Restriction
from perishopt.common.errors import InputError
from perishopt.engine import verdicts
from perishopt.engine.proofs import join_ranges
from perishopt.engine.results import (
    Results,
    has_policy,
    level_of,
    replace_rows,
    results_without_policy,
    select_rows,
)
from perishopt.models.rows import RowGroup
from perishopt.search.tuning import CLEAR_LEAD


class CountSearch(Protocol):
    """A search that compares the whole numbers in each row's `count_range`."""

    def __call__(self, group: RowGroup, *, prove: bool) -> Results: ...


def over_whole_range(group: RowGroup, search: CountSearch, prove: bool) -> Results:
    """Compare the first values of each whole number, and then search the rest of its range."""
    results = search(group, prove=prove)
    for count in _whole_decisions(group):
        is_long = group.stated_range(count)[1] > group.count_range(count)[1]
        rows = np.flatnonzero(is_long & ~np.isin(results["status"], ("unbounded", "failed")))
        if len(rows):
            tail = _Tail(group.take(rows), count, select_rows(results, rows), search)
            results = replace_rows(results, rows, tail.search_rest(prove))
    return results


def around_answer(scenario: RowGroup, result: Mapping[str, Any]) -> RowGroup:
    """Limit one row so that its `cases` hold the answer's whole numbers and their neighbours."""
    for count in _whole_decisions(scenario):
        (first, last), n = scenario.count_range(count), result.get(count.name, -np.inf)
        if n > last[0]:
            high = np.minimum(scenario.stated_range(count)[1], n + (last - first) // 2)
            low = high - (last - first)
            ends = {Restriction.MIN.on(count.name): low, Restriction.MAX.on(count.name): high}
            scenario = scenario.with_values(ends)
    return scenario


def _whole_decisions(group: RowGroup) -> list[WholeDecision]:
    return [count for count in group.model.formulation.counts if isinstance(count, WholeDecision)]


def _beats(rival: Results, held: Results) -> Array:
    new, old = (np.fmax(results.evidence.objective, -np.inf) for results in (rival, held))
    return new - CLEAR_LEAD * abs(np.nan_to_num(new)) > old


class _Tail:
    """The rest of one number's range. A point has a value for every whole-number decision."""

    def __init__(
        self, group: RowGroup, count: WholeDecision, first: Results, search: CountSearch
    ) -> None:
        self.group, self.count, self.search = group, count, search
        self.first = self.best = first
        self.counts, self.last = _whole_decisions(group), group.count_range(count)[1]
        self.axis = self.counts.index(count)
        self.low, self.stated = np.stack([group.stated_range(c) for c in self.counts], axis=1)
        self.high = np.minimum(self.stated, count.largest)
        self.low[self.axis] = self.last + 1
        self.tried: set[tuple[float, ...]] = set()

    def search_rest(self, prove: bool) -> Results:
        everyone = np.arange(len(self.group))
        relaxed = self._solve_relaxation(everyone, prove=False)
        guided = relaxed["status"] != "failed"
        promising = guided & _beats(relaxed, self.best)
        endless = np.flatnonzero(promising & ~has_policy(relaxed))
        self.best = replace_rows(self.best, endless, select_rows(relaxed, endless))

        rows = np.flatnonzero(promising & has_policy(relaxed))
        guess = np.floor([level_of(relaxed, count.name)[rows] for count in self.counts])
        for corner in product((0, 1), repeat=len(self.counts)):
            self._try(rows, guess + np.array(corner)[:, None])
        self._climb(rows, np.ones(len(rows)))
        self._without_relaxation(np.flatnonzero(~guided))
        self._refuse_our_own_limit()
        return self._with_bound() if prove else self.best

    def _solve_relaxation(self, rows: Array, prove: bool) -> Results:
        ends = {
            Restriction.MIN.on(c.name): low[rows]
            for c, low in zip(self.counts, self.low, strict=True)
        }
        group = replace(self.group.take(rows), ref=replace(self.group.ref, relaxed=True))
        try:
            return self.search(group.with_values(ends), prove=prove)
        except InputError:  # The formulation needs a plain int, as for range(n).
            return results_without_policy("failed", [""] * len(rows))

    def _without_relaxation(self, rows: Array) -> None:
        """Keep doubling the number, to the end of its range.

        If the model grows with the number, stop once doubling no longer pays.
        """
        if not len(rows):
            return
        point, going, grows = self._best_points(), rows, self._grows()
        if grows:
            reach = self.group.count_range(self.count)[0] - 1 + limits.COUNTS_COMPARED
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
        moves = [move for move in product((0, -1, 1), repeat=len(self.counts)) if any(move)]
        while len(rows):
            here, gained = self._best_points()[:, rows], np.zeros(len(rows), dtype=bool)
            for move in moves:
                gained |= self._try(rows, here + np.outer(move, step))
            step = np.where(gained, 2 * step, step // 2)
            rows, step = rows[step > 0], step[step > 0]

    def _try(self, rows: Array, points: Array) -> Array:
        """Solve each row at its point, and keep what is better. Returns where something was."""
        points = np.clip(points, self.low[:, rows], self.high[:, rows])
        keys = list(zip(rows.tolist(), *points.tolist(), strict=True))
        better = np.array([key not in self.tried for key in keys], dtype=bool)
        if not better.any():
            return better
        self.tried.update(keys)
        rows, held = rows[better], {}
        for count, values in zip(self.counts, points[:, better], strict=True):
            held[Restriction.FIX.on(count.name)] = values
        some = self.group.take(rows).with_values(held)
        some = some.with_request(replace(some.request, fixed_by_search=True))
        try:
            found = self.search(some, prove=False)
        except InputError:  # Its code has no value there, as when math.exp(n) overflows.
            return np.zeros_like(better)
        wins = _beats(found, select_rows(self.best, rows))
        self.best = replace_rows(self.best, rows[wins], select_rows(found, np.flatnonzero(wins)))
        better[better] = wins
        return better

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

    def _with_bound(self) -> Results:
        """Return the best results with a bound.

        The bound on the first values stands, with their range, unless the best lies past them.
        """
        rows = np.flatnonzero(_beats(self.best, self.first))
        bound = self.first.evidence.bound.copy()
        ranges = self.first.evidence.bound_ranges.copy()
        if len(rows):
            tail = self._solve_relaxation(rows, prove=True).evidence
            valid = tail.bound >= self.best.evidence.objective[rows]
            bound[rows] = np.where(valid, np.maximum(bound[rows], tail.bound), np.inf)
            for k in np.flatnonzero(valid):
                ranges[rows[k]] = join_ranges(ranges[rows[k]], tail.bound_ranges[k])
        results = self.best.copy()
        results.evidence.bound, results.evidence.bound_ranges = bound, ranges
        return results

    def _grows(self) -> bool:
        """Tell whether the model gets longer with the number, by a term or more for every two."""
        model, last = self.group.model, self.count.default_maximum

        def length(n: int) -> int:
            structure = next(s for s in model.structures((n,)) if s.choices == self.group.choices)
            program = model.compiled(structure).program
            roots = (program.objective, *(condition.node for condition in program.conditions))
            return len(program.tape.steps(roots))

        return length(last) - length(last // 2) >= last // 4
