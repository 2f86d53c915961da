"""Assignments of whole values in one region: solving the NLP of each, and keeping the best."""

from dataclasses import replace

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.integers import with_integers_held, with_roundings_as_variables
from perishopt.nlp.multipliers import Multipliers
from perishopt.nlp.program import Program
from perishopt.search.alternatives import as_own_rows, sample_alternatives
from perishopt.search.incumbent import Incumbent, Kind
from perishopt.search.local.descent import Runner
from perishopt.search.multistart.starts import Starts
from perishopt.search.no_optimum import runaway_directions, variables_that_run
from perishopt.search.optimise import optimise
from perishopt.search.propagation import Box, Limit
from perishopt.search.region import Region
from perishopt.search.tuning import MOST_AXES, WALL

_AT_ONCE = 4000  # Assignments that are searched together. A batch's chunk has as many rows.


class IntegerRegion:
    """A region with an integer variable for each ceil and floor, and its NLPs with all held.

    Attributes:
        stated: The region as the model states it, less any rows that have no whole values.
        relaxed: The same rows, with the added variables after the model's own.
        integers: The places of the integer variables in `relaxed`.
        continuous: The places of the others.
    """

    def __init__(self, region: Region) -> None:
        self.stated = self.relaxed = region
        if region.program.roundings:
            program = with_roundings_as_variables(region.program)
            self.relaxed, is_kept = _within(
                program, region.parameters, region, list(range(len(region.lower)))
            )
            self.stated = region.take(is_kept)
        self.integers = self.relaxed.program.integers
        self.continuous = [i for i in range(len(self.relaxed.lower)) if i not in self.integers]

    def hold(self, columns: Array, values: Array) -> tuple[Region, Array]:
        """Return the NLPs of these columns at these values, and which of them are not empty."""
        some = self.relaxed.take(columns)
        parameters = np.vstack([some.parameters, values])
        return _within(with_integers_held(some.program), parameters, some, self.continuous)

    def round(self, columns: Array, x: Array) -> Array:
        """Return the points with each integer variable rounded, and each ceil and floor exact."""
        some = self.stated.take(columns)
        program = some.program
        own = x[: len(some.lower)].copy()
        own[program.integers] = own[program.integers].round()
        point = program.evaluate(some.parameters, own)
        return np.vstack([own, *(point[node] for node in program.roundings)]) + 0.0

    def join(self, values: Array, continuous: Array) -> Array:
        """Return points of the relaxed region, from their integer and their continuous parts."""
        x = np.empty((len(self.relaxed.lower), values.shape[1]))
        x[self.integers] = values
        x[self.continuous] = continuous
        return x

    def restate(self, held: Multipliers) -> Multipliers:
        """Return an NLP's multipliers as the stated model's. A whole number's bounds get none."""
        conditions = {each: value for each, value in held.conditions.items() if each.name}
        bounds = self.join(np.zeros((len(self.integers), 1)), held.bounds[:, None])
        return Multipliers(conditions, bounds[: len(self.stated.lower), 0])


def _within(
    program: Program, parameters: Array, outer: Region, places: list[int]
) -> tuple[Region, Array]:
    """Return a program's region, and which columns it keeps.

    Its first variables take the limits and sizes of those at `places` in `outer`.
    """
    limits = [Limit("", j, outer.lower[i], outer.upper[i]) for j, i in enumerate(places)]
    box = Box(program, parameters, limits)
    region = box.region(outer.rows)
    region.typical[: len(places)] = outer.typical[places][:, ~box.empty]
    return region, ~box.empty


class Assignments:
    """The best assignment found so far in each column of an IntegerRegion.

    Attributes:
        best: The incumbents, with a row for each column. Their points are the relaxed region's.
        has_failure: The columns in which the solver failed on an assignment that might have won.
    """

    def __init__(self, region: IntegerRegion, run: Runner) -> None:
        self.region = region
        self._run = run
        self._relaxed = as_own_rows(region.relaxed)
        self.best = Incumbent.empty(len(self._relaxed), len(self._relaxed.lower))
        self.has_failure = np.zeros(len(self._relaxed), dtype=bool)
        self._tried: set[tuple[float, ...]] = set()

    def compare(self, columns: Array, values: Array, near: Array | None = None) -> None:
        """Find the best policy at each new assignment, and keep those that win.

        Args:
            columns: The column that each assignment is for.
            values: The assignments, with a row for each integer variable.
            near: For each, a point of the relaxed region that its best policy may be near.
        """
        relaxed, integers = self._relaxed, self.region.integers
        low, high = (ends[integers][:, columns] for ends in (relaxed.lower, relaxed.upper))
        is_allowed = np.logical_and.reduce((low <= values) & (values <= high) & np.isfinite(values))
        new = []
        for k, key in enumerate(zip(columns.tolist(), *values.tolist(), strict=True)):
            if is_allowed[k] and key not in self._tried:
                self._tried.add(key)
                new.append(k)
        for first in range(0, len(new), _AT_ONCE):
            some = new[first : first + _AT_ONCE]
            self._solve(columns[some], values[:, some], None if near is None else near[:, some])

    def compare_points(self, columns: Array, x: Array) -> None:
        """Compare the assignments that these points of the relaxed region round to."""
        x = self.region.round(columns, x)
        self.compare(columns, x[self.region.integers], x)

    def _solve(self, columns: Array, values: Array, near: Array | None) -> None:
        held, is_kept = self.region.hold(columns, values)
        may_win = np.ones(len(held), dtype=bool)
        if len(held) > len(np.unique(columns)):  # Lone candidates are not worth sampling first.
            may_win = sample_alternatives(held).may_win(columns[is_kept], self.best.objective)
        chosen = np.flatnonzero(is_kept)[may_win]
        if not len(chosen):
            return
        columns, values, held = columns[chosen], values[:, chosen], held.take(may_win)
        hints = []
        is_hard_to_sample = not held.program.linear_rows or len(held.lower) > MOST_AXES
        if near is not None and is_hard_to_sample:
            hints.append(np.clip(near[self.region.continuous][:, chosen], held.lower, held.upper))
        found = optimise([as_own_rows(held)], len(held), self._run, hints, bound_empty=False)

        self.has_failure[columns[found.kind == Kind.UNSOLVED]] = True
        found = replace(
            found,
            x=self.region.join(values, found.x),
            direction=self.region.join(0 * values, found.direction),
        )
        # Within a solver's tolerance, a point on a jump also passes for the other side's.
        is_consistent = (self.region.round(columns, found.x) == found.x).all(axis=0)
        before = self.best.objective.copy()
        self.best.offer_each(0, self._relaxed.take(columns), found, is_consistent)
        self._find_runaways(np.flatnonzero(self.best.has_policy & (self.best.objective > before)))

    def _find_runaways(self, columns: Array) -> None:
        """Mark each best policy from which the objective rises without end along a whole number."""
        region, integers = self._relaxed.take(columns), self.region.integers
        if np.isfinite(region.upper - region.lower)[integers].all():
            return
        starts = Starts.at(region, region.coordinates(self.best.x[:, columns]))
        along = runaway_directions(starts)
        direction = variables_that_run(starts, along)
        direction *= np.isinf(np.where(direction > 0, region.upper, region.lower))
        runs = along.any(axis=0) & direction[integers].any(axis=0)
        runs &= direction[: len(self.region.stated.lower)].any(axis=0)
        far = self.region.round(columns, region.points(np.where(along, along * WALL, starts.u)))
        # The far point sets the height that any rival must beat.
        self.best.offer(0, region.take(runs), far[:, runs], Kind.RUNAWAY)
        self.best.kind[columns[runs]] = Kind.RUNAWAY
        self.best.direction[:, columns[runs]] = direction[:, runs]
