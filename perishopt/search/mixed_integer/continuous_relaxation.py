"""The continuous relaxation of a mixed-integer region, and the slopes without end that it shows."""

from collections.abc import Sequence

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.progress import report_progress
from perishopt.search.alternatives import as_own_rows
from perishopt.search.feasibility import is_feasible
from perishopt.search.from_start import solve_from_start
from perishopt.search.incumbent import Incumbent, Kind
from perishopt.search.local.descent import Runner
from perishopt.search.mixed_integer.assignments import Assignments
from perishopt.search.optimise import optimise
from perishopt.search.tuning import FAR

# With more integer variables, a grid cannot cover the relaxation, and a sample of it takes far
# longer than Bonmin does.
_MOST_INTEGERS_SCANNED = 3
# A variable's size may grow by this factor in a local solve. Typical sizes are seldom further off.
_FARTHEST_MOVE = 300
# Rounding costs a true runaway far less than this share of its scale, and a spoilt one far more.
_MOST_LOST_TO_ROUNDING = 0.1


class ContinuousRelaxation:
    """The best point of each column if its integer variables may take any value.

    Attributes:
        found: Those points, with a row for each column.
        is_local: The columns in which the point is only a local optimum.
    """

    def __init__(self, assignments: Assignments, run: Runner) -> None:
        self._assignments = assignments
        self._region = assignments.region
        self._best = assignments.best
        self._run = run
        self._relaxed = relaxed = as_own_rows(self._region.relaxed)
        self.found = Incumbent.empty(len(relaxed), len(relaxed.lower))
        self.is_local = np.zeros(len(relaxed), dtype=bool)

    def solve(self, columns: Array, hints: Sequence[Array]) -> None:
        """Solve these columns. `hints` are further starts, for all of the region."""
        if not len(columns):
            return
        report_progress("Solving the continuous relaxation")
        if len(self._region.stated.program.integers) > _MOST_INTEGERS_SCANNED:
            self._relax_locally(columns)
        if len(rest := columns[~self.is_local[columns]]):
            starts = [self._region.round(rest, hint[:, rest]) for hint in hints]
            region = self._relaxed.take(rest)
            found = optimise([region], len(self._relaxed), self._run, starts, bound_empty=False)
            self.found.adopt(rest, found)
        self._follow_runaways(np.flatnonzero(self.found.kind == Kind.RUNAWAY))

    def retrace_runaways(self, columns: Array) -> None:
        """Where a policy has beaten the relaxation's runaway, see if it lies on a higher one."""
        was_beaten = (self.found.kind == Kind.RUNAWAY) & (self._best.kind != Kind.RUNAWAY)
        if len(columns := columns[was_beaten[columns]]):
            region, hints = self._relaxed.take(columns), [self._best.x[:, columns]]
            found = optimise([region], len(self._relaxed), self._run, hints, bound_empty=False)
            # On a slanting ridge without end, a solver stops wherever it has become flat enough.
            is_far = found.x > np.exp(FAR) * self._relaxed.typical
            found.kind[(is_far & (self.found.direction > 0)).any(axis=0)] = Kind.RUNAWAY
            self.found.adopt(columns, found)
            self._follow_runaways(columns[found.kind[columns] == Kind.RUNAWAY])

    def _relax_locally(self, columns: Array) -> None:
        """Solve the relaxation from the best policy at the typical whole values, with no scan."""
        relaxed = self._relaxed
        typical = np.clip(relaxed.typical, relaxed.lower, relaxed.upper)
        self._assignments.compare_points(columns, typical[:, columns])
        columns = columns[self._best.has_policy[columns]]
        names = (variable.name for variable in relaxed.program.variables)
        start = dict(zip(names, self._best.x, strict=True))
        found = solve_from_start([relaxed.take(columns)], len(relaxed), self._run, start)
        # A solver that has gone far may only have stopped where a slope without end is flat.
        is_near = abs(found.x) <= _FARTHEST_MOVE * np.fmax(abs(self._best.x), relaxed.typical)
        self.is_local = (found.kind == Kind.OPTIMUM) & is_near.all(axis=0)
        self.found.adopt(np.flatnonzero(self.is_local), found)

    def _follow_runaways(self, columns: Array) -> None:
        """Keep each runaway of the relaxation that still runs once its point is rounded."""
        relaxation, integers = self.found, self._region.integers
        direction = relaxation.direction[:, columns]
        # A variable that only follows a ceil or a floor runs with it.
        relaxed = self._relaxed.take(columns)
        is_far = relaxation.x[:, columns] > np.exp(FAR) * relaxed.typical
        direction[is_far & np.isinf(relaxed.upper)] = 1
        # An integer variable cannot creep up on a finite end, as a continuous one can.
        ends = np.where(direction[integers] > 0, relaxed.upper[integers], relaxed.lower[integers])
        direction[integers] *= np.isinf(ends)
        x = self._region.round(columns, relaxation.x[:, columns])
        stated = self._region.stated.take(columns)
        reached, _ = stated.measure(x[: len(stated.lower)])
        is_allowed = is_feasible(stated, x[: len(stated.lower)]) & np.isfinite(reached)
        # Rounding may spoil the slope, as when an ever smaller order still needs a whole truck.
        keeps_up = (
            reached >= (relaxation.objective - _MOST_LOST_TO_ROUNDING * relaxation.scale)[columns]
        )
        has_direction = direction[: len(stated.lower)].any(axis=0)
        runs = has_direction & is_allowed & keeps_up
        self._best.offer(
            0, relaxed.take(runs), x[:, runs], Kind.RUNAWAY, direction=direction[:, runs]
        )

        # Where rounding breaks a constraint, the far assignment's own best policy stands in.
        self._assignments.compare_points(columns[~is_allowed], x[:, ~is_allowed])
        is_best = (self._best.x[integers][:, columns] == x[integers]).all(axis=0)
        stands_in = is_best & has_direction & direction[integers].any(axis=0)
        self._best.kind[columns[stands_in]] = Kind.RUNAWAY
        self._best.direction[:, columns[stands_in]] = direction[:, stands_in]
