"""The best point of each row where whole numbers are to be chosen, as one mixed-integer NLP.

A few assignments are all compared. With more, the full search solves the continuous relaxation,
Bonmin's branch and bound starts from there, and a neighbourhood search follows. The row's solver
solves the NLP of each assignment that may win. Only the bounding search proves the answer.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.progress import report_progress
from perishopt.nlp.integers import NEARLY_WHOLE, with_roundings_as_variables
from perishopt.search.alternatives import as_own_rows
from perishopt.search.bounding.branch_and_bound import bound, cutoff
from perishopt.search.incumbent import Incumbent, IntegerSearch, Kind, Proof
from perishopt.search.local.descent import Runner
from perishopt.search.mixed_integer.assignments import Assignments, IntegerRegion
from perishopt.search.mixed_integer.branching import run_bonmin
from perishopt.search.mixed_integer.continuous_relaxation import ContinuousRelaxation
from perishopt.search.mixed_integer.neighbourhood import climb_neighbours
from perishopt.search.optimise import optimise
from perishopt.search.region import Region
from perishopt.search.tuning import BOUND_ROUNDS, CLEAR_LEAD, PROVED, VAST
from perishopt.solvers.base import Ending

# Up to this many assignments are all compared, which takes about as long as one run of Bonmin.
_FEW_ASSIGNMENTS = 128
# A fence lies this factor from the best policy so far: far, yet clear of Bonmin's tolerances.
_FENCE = 100
_PAST_RUNAWAY = 12  # So many values reach one that pays, from which the neighbours lead on.


def optimise_mixed(
    regions: Sequence[Region],
    count: int,
    run: Runner,
    hints: Sequence[Array] = (),
    prove: bool = False,
    bound_empty: bool = True,
) -> Incumbent:
    """Search as `optimise` does, and keep every integer variable, ceil and floor whole."""
    if not any(r.program.is_mixed_integer and (r.lower < r.upper).any() for r in regions):
        return optimise(regions, count, run, hints, prove, bound_empty)
    searches = [_MixedIntegerSearch(IntegerRegion(region), run) for region in regions]
    width = max(len(region.lower) for region in regions)

    def find_best() -> Incumbent:
        incumbent = Incumbent.empty(count, width)
        for index, search in enumerate(searches):
            incumbent.offer_each(index, search.region.stated, search.best)
        return incumbent

    for search in searches:
        search.compare_few(hints)
        search.relax(hints)
    for search in searches:
        search.improve(find_best())
    proof = Proof([search.region.relaxed for search in searches], count)
    for index, search in enumerate(searches):
        incumbent = find_best()
        is_settled = (incumbent.kind == Kind.RUNAWAY) & (incumbent.objective > VAST)
        wanted = ~is_settled if prove else (incumbent.kind == Kind.NOTHING) & bound_empty
        search.bound(wanted, incumbent, proof, index)
        search.compare_first_values()

    incumbent = find_best()
    for index, search in enumerate(searches):
        search.conclude(incumbent, index)
    return replace(incumbent, proof=proof) if prove else incumbent


class _MixedIntegerSearch:
    """The search of one region. Its arrays have an entry for each of the region's columns."""

    def __init__(self, region: IntegerRegion, run: Runner) -> None:
        self.region = region
        self._run = run
        self._assignments = Assignments(region, run)
        self.best = self._assignments.best
        self._relaxed = relaxed = as_own_rows(region.relaxed)
        self._low, self._high = relaxed.lower[region.integers], relaxed.upper[region.integers]
        # In these columns only one integer variable is free.
        self._is_single = (self._low < self._high).sum(axis=0) == 1
        self._relaxation = ContinuousRelaxation(self._assignments, run)
        self._method = np.full(len(relaxed), IntegerSearch.NEIGHBOURS)
        # These are the columns in which no assignment is left that could win.
        self._is_closed = np.zeros(len(relaxed), dtype=bool)

    def compare_few(self, hints: Sequence[Array]) -> None:
        """Compare every assignment in the columns that have few."""
        stated = self.region.stated
        for hint in hints if len(stated) else ():
            self._assignments.compare_points(self._relaxed.rows, hint)
        is_pinned = (stated.lower == stated.upper).all(axis=0)
        self._assignments.compare_points(np.flatnonzero(is_pinned), stated.lower[:, is_pinned])
        is_few = np.prod(self._high - self._low + 1, axis=0) <= _FEW_ASSIGNMENTS
        self._compare_ranges(np.flatnonzero(is_few), self._high)
        self._is_closed = (is_few | is_pinned) & ~self._assignments.has_failure

    def relax(self, hints: Sequence[Array]) -> None:
        """Solve the continuous relaxation of each open column."""
        self._relaxation.solve(np.flatnonzero(~self._is_closed), hints)

    def improve(self, incumbent: Incumbent) -> None:
        """Choose whole values in the columns whose relaxation may beat their row's incumbent."""
        relaxation, is_local = self._relaxation.found, self._relaxation.is_local
        integers = self.region.integers
        to_beat = incumbent.objective[self.region.relaxed.rows]
        is_open = ~self._is_closed & ((relaxation.objective > to_beat) | is_local)
        # Far out on a slope without end, every assignment would pass for an optimum.
        is_open &= (relaxation.kind != Kind.RUNAWAY) | (self.best.kind != Kind.RUNAWAY)

        # With one variable, the two sides of the relaxation's value are all of Bonmin's tree.
        if len(columns := np.flatnonzero(is_open & self._is_single)):
            x = relaxation.x[:, columns]
            sides = np.hstack([np.floor(x[integers]), np.ceil(x[integers])]) + 0.0
            self._assignments.compare(np.tile(columns, 2), sides, np.tile(x, 2))
        # A runaway that rounding spoils says little of the best value, so try the next few.
        is_spoilt = is_open & (relaxation.kind == Kind.RUNAWAY)
        if len(columns := np.flatnonzero(is_spoilt)):
            first = relaxation.x[:, columns][integers].round()
            is_free = (self._low < self._high)[:, columns]
            values = np.hstack([first + step * is_free for step in range(_PAST_RUNAWAY)]) + 0.0
            self._assignments.compare(np.tile(columns, _PAST_RUNAWAY), values)
        is_whole = (abs(relaxation.x - relaxation.x.round())[integers] < NEARLY_WHOLE).all(axis=0)
        needs_bonmin = is_open & np.where(is_spoilt, self.best.has_policy, is_local | ~is_whole)
        needs_bonmin &= ~self._is_single | np.isneginf(self.best.objective)
        if len(columns := np.flatnonzero(needs_bonmin)):
            self._compare_bonmins_choice(columns, is_spoilt)
        columns = np.flatnonzero(is_open & (self._method != IntegerSearch.BONMIN))
        self._assignments.compare_points(columns, relaxation.x[:, columns])

        # A relaxation that beats no whole policy rules out as much as any continuous search does.
        reached = np.maximum(to_beat, self.best.objective) + CLEAR_LEAD * relaxation.scale
        is_trusted = ~np.isin(relaxation.kind, (Kind.UNSOLVED, Kind.UNDEFINED)) & ~is_local
        self._method[is_trusted & (relaxation.objective <= reached)] = IntegerSearch.COMPLETE
        climb_neighbours(self._assignments, np.flatnonzero(~self._is_closed))

    def bound(self, wanted: Array, incumbent: Incumbent, proof: Proof, index: int) -> None:
        """Bound the `wanted` rows in this region, and compare any better assignment that shows."""
        rows = self.region.relaxed.rows
        program = with_roundings_as_variables(self.region.stated.program, has_margins=False)
        region = replace(self._relaxed, program=program)
        columns = np.flatnonzero(wanted[rows])
        for _ in range(BOUND_ROUNDS):
            if not len(columns):
                return
            report_progress("Bounding the whole numbers")
            objective = np.maximum(incumbent.objective[rows], self.best.objective)[columns]
            scale = np.maximum(incumbent.scale[rows], self.best.scale)[columns]
            found = bound(region.take(columns), objective, scale, self._sizes()[:, columns])
            proof.record(index, rows[columns], found.upper_bound, found.limits)
            points = found.points
            self._assignments.compare(
                columns[found.columns], points[self.region.integers].round() + 0.0, points
            )
            self._assignments.compare_points(columns[found.columns], points)
            has_gained = self.best.objective[columns] > cutoff(objective, scale)
            self._relaxation.retrace_runaways(columns[has_gained])
            climb_neighbours(self._assignments, columns[has_gained])

            objective = np.maximum(objective, self.best.objective[columns])
            slack = PROVED * abs(np.where(np.isfinite(objective), objective, 0))
            is_closed = found.upper_bound <= objective + slack
            self._is_closed[columns[is_closed]] = True
            columns = columns[has_gained & ~is_closed]

    def compare_first_values(self) -> None:
        """Where one variable is to be chosen, compare its first values, as a short range's are.

        A relaxation's search can miss a narrow peak. This way, a wider limit loses none of those.
        """
        has_first = np.isfinite(self._low).all(axis=0) & (not self.region.stated.program.roundings)
        columns = np.flatnonzero(~self._is_closed & self._is_single & has_first)
        before = self.best.objective[columns]
        self._compare_ranges(columns, np.minimum(self._high, self._low + _FEW_ASSIGNMENTS - 1))
        gained = columns[self.best.objective[columns] > before]
        self._method[gained] = IntegerSearch.NEIGHBOURS
        climb_neighbours(self._assignments, gained)

    def conclude(self, incumbent: Incumbent, index: int) -> None:
        """Record in the rows' incumbent how sure this region's search was."""
        rows, relaxation = self.region.relaxed.rows, self._relaxation.found
        method = np.where(self._is_closed, IntegerSearch.COMPLETE, self._method)
        np.maximum.at(incumbent.integer_search, rows, method)
        # Where no assignment has a policy, a fault of the relaxation is the row's.
        is_faulty = np.isin(relaxation.kind, (Kind.UNSOLVED, Kind.UNDEFINED))
        is_faulty &= (incumbent.kind[rows] == Kind.NOTHING) & (
            ~self._is_closed | (relaxation.kind == Kind.UNDEFINED)
        )
        incumbent.kind[rows[is_faulty]] = relaxation.kind[is_faulty]
        incumbent.words[rows[is_faulty]] = relaxation.words[is_faulty]
        incumbent.region[rows[is_faulty]] = index

    def _compare_bonmins_choice(self, columns: Array, is_spoilt: Array) -> None:
        """Run Bonmin on these columns, compare what it chooses, and record how it ended."""
        region = self._fence_runaways(is_spoilt).take(columns)
        starts = np.where(is_spoilt, self.best.x, self._relaxation.found.x)
        x, endings = run_bonmin(region, starts[:, columns], self._run)
        self._assignments.compare(columns, x[self.region.integers].round() + 0.0, x)
        self._method[columns[endings == Ending.FINISHED]] = IntegerSearch.BONMIN
        was_stopped = np.isin(endings, (Ending.LIMIT, Ending.ERROR))
        self._method[columns[was_stopped]] = IntegerSearch.UNFINISHED

    def _fence_runaways(self, is_spoilt: Array) -> Region:
        """Return the relaxed region with an end to each runaway, since Bonmin needs an optimum."""
        relaxed, x = self._relaxed, self.best.x
        direction = np.where(is_spoilt & (x > 0), self._relaxation.found.direction, 0)
        direction[self.region.integers] = 0
        lower = np.where(direction < 0, np.maximum(relaxed.lower, x / _FENCE), relaxed.lower)
        upper = np.where(direction > 0, np.minimum(relaxed.upper, x * _FENCE), relaxed.upper)
        return replace(relaxed, lower=lower, upper=upper)

    def _compare_ranges(self, columns: Array, high: Array) -> None:
        """Compare, in each of these columns, every assignment from the lower limits to `high`."""
        owners, values = [], []
        for column in columns.tolist():
            ends = zip(self._low[:, column], high[:, column], strict=True)
            found = list(product(*(np.arange(first, last + 1) for first, last in ends)))
            owners += [column] * len(found)
            values += found
        if owners:
            self._assignments.compare(np.array(owners), np.array(values).T + 0.0)

    def _sizes(self) -> Array:
        """Return each variable's size in each column's best policy, or else its typical size."""
        is_point = ~np.isin(self.best.kind, (Kind.NOTHING, Kind.RUNAWAY))
        size = abs(self.best.x)
        return np.where(is_point & (size > 0), size, self._relaxed.typical)
