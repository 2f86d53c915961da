"""The best point of each row over several regions: scan, solve, check, bound, choose."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.program import FEW_VARIABLES, Program
from perishopt.search.bounding.branch_and_bound import bound, cutoff
from perishopt.search.feasibility import is_feasible
from perishopt.search.incumbent import Incumbent, Kind, Proof
from perishopt.search.local.descent import Runner
from perishopt.search.local.nonsmooth import solve_minding_kinks
from perishopt.search.multistart.quadratic import is_concave, quadratic_starts
from perishopt.search.multistart.scan import (
    contenders,
    find_further_starts,
    multistart,
    scan,
    starts_near,
)
from perishopt.search.multistart.starts import Starts
from perishopt.search.no_optimum import runaway_directions, variables_that_run, why_undefined
from perishopt.search.region import Region
from perishopt.search.tuning import BLURRED, BOUND_ROUNDS, FAR, MARGIN, SOLVE_ROUNDS, SURE, VAST
from perishopt.solvers.base import Answers, Task
from perishopt.solvers.registry import choose_solver
from perishopt.solvers.session import Session


def optimise(
    regions: Sequence[Region],
    count: int,
    run: Runner,
    hints: Sequence[Array] = (),
    prove: bool = False,
    bound_empty: bool = True,
) -> Incumbent:
    """Search `count` rows, each in the regions that list it.

    `hints` are further starts, for a single region. Rows that come back `blurred` should be
    searched again, in each region's `careful_copy`. With `bound_empty`, a row in which no feasible
    point turns up is bounded too, so that "infeasible" does not rest on a sample.
    """
    search = _RegionSearch(regions, count, run)
    starts = search.first_starts()
    faults = search.faults(starts)
    search.solve(starts, before_bound=prove)
    for hint in hints:
        search.solve_from_hint(hint)
    if prove:
        search.bound(search.is_free & ~search.is_settled())
    else:  # A bound may still show that an unsolved regime does not matter, or find a lost peak.
        empty = search.is_free & (search.incumbent.kind == Kind.NOTHING) & bound_empty
        search.bound(
            search.is_in_doubt() | empty | (search.is_too_thin_to_sample() & ~search.is_settled())
        )
    search.measure_rounding(starts)
    return search.conclusion(faults, prove)


def sample_objective(region: Region) -> tuple[Array, Array]:
    """Return the best objective that sampling finds in each column, and the most to hope for.

    The region's rows must be numbered from 0. The hope is inf where a climb has not converged.
    """
    search = _RegionSearch([region], len(region), run_default_solver)
    reached = search.incumbent.objective.copy()  # It holds the columns that are single points.
    hoped = reached.copy()
    for starts in search.first_starts().values():
        np.fmax.at(reached, starts.rows, starts.objective)
        hope = np.where(starts.converged, starts.objective + MARGIN * starts.scale, np.inf)
        np.fmax.at(hoped, starts.rows, np.where(np.isnan(starts.objective), np.nan, hope))
    return reached, hoped


class _RegionSearch:
    """The state of one call of `optimise`.

    An array of two axes has the regions on its first, and the rows on its second.
    """

    def __init__(self, regions: Sequence[Region], count: int, run: Runner) -> None:
        self.regions = regions
        self.count = count
        self.run = run
        self.incumbent = Incumbent.empty(
            count, max((len(region.lower) for region in regions), default=0)
        )
        self.proof = Proof(regions, count)
        self.is_free = np.zeros((len(regions), count), dtype=bool)
        self.solved = np.zeros((len(regions), count), dtype=bool)
        self.failures = np.full(self.solved.shape, "", dtype=object)
        self.deferred_starts: dict[int, Starts] = {}  # These poor starts wait for the bound.
        for index, region in enumerate(regions):
            pinned = (region.lower == region.upper).all(axis=0)
            self.is_free[index, region.rows] = ~pinned
            if pinned.any():
                self._offer_pinned(index, region.take(pinned))

    def first_starts(self) -> dict[int, Starts]:
        free = self._select_rows(self.is_free)
        found = scan({i: r for i, r in free.items() if not r.program.quadratic}, self.count)
        for index in free.keys() - found.keys():
            found[index] = quadratic_starts(free[index], run_default_solver)
            peaks = found[index].take(found[index].converged)
            self.proof.record(index, peaks.rows, cutoff(peaks.objective, peaks.scale))
        return dict(sorted(found.items()))

    def faults(self, found: Mapping[int, Starts]) -> Array:
        """Return a sentence on why the model is undefined, for each region and row where it is."""
        faults = np.full(self.solved.shape, "", dtype=object)
        has_objective = np.isfinite(self.proof.upper_bounds)
        for index, starts in found.items():
            has_objective[index, starts.rows[np.isfinite(starts.objective)]] = True
        for index, region in enumerate(self.regions):
            if len(region):
                faults[index, region.rows] = why_undefined(
                    region, has_objective[index, region.rows]
                )
        return faults

    def solve(
        self, pending: Mapping[int, Starts], exploring: bool = False, before_bound: bool = False
    ) -> None:
        """Run the solver from the starts that may win, and from what its endings suggest."""
        for _ in range(SOLVE_ROUNDS):
            remaining = {index: self._sift(index, starts) for index, starts in pending.items()}
            pending = {}
            for index, starts in remaining.items():
                starts = contenders(self.incumbent, starts)
                if before_bound:
                    starts = self._defer_poor_starts(index, starts)
                if len(starts):
                    pending[index] = self._solve_from(index, starts, exploring)
        for index, starts in pending.items():
            self._sift(index, starts)

    def solve_from_hint(self, hint: Array) -> None:
        """Solve from the peak above a point, and from the point, which may be on a curved limit."""
        for index, region in self._select_rows(self.is_free).items():
            x = hint[:, self.is_free[index, self.regions[index].rows]]
            self.solve({index: starts_near(region, x)}, exploring=True)
            given = Starts.from_points(region, x)
            on_runaway = (self.incumbent.kind[given.rows] == Kind.RUNAWAY) & given.is_beyond(FAR)
            self.solve({index: given.take(~on_runaway)}, exploring=True)

    def measure_rounding(self, found: Mapping[int, Starts]) -> None:
        """Measure rounding at each incumbent, and at any start whose profit seemed higher."""
        incumbent = self.incumbent
        for index, region in enumerate(self.regions):
            wanted = incumbent.has_point & (incumbent.region == index)
            if region.program.quadratic:  # It passes the KKT check only where it is accurate.
                wanted &= incumbent.kind != Kind.OPTIMUM
            won = region.take(wanted[region.rows])
            incumbent.error[won.rows] = self._check_rounding(
                won, incumbent.x[: len(won.lower), won.rows]
            )
            if index in found and not region.program.careful:
                starts = found[index]
                claims = (
                    starts.objective > cutoff(incumbent.objective, incumbent.scale)[starts.rows]
                )
                rivals = starts.region.take(claims)
                self._check_rounding(rivals, starts.x[:, claims], use_brief_objective=True)

    def _check_rounding(self, region: Region, x: Array, use_brief_objective: bool = False) -> Array:
        """Return the rounding error at these points, and mark the rows in which it is too large."""
        if not len(region):
            return np.zeros(0)
        objective, scale = region.measure(x)
        error = region.rounding_error(x, use_brief_objective)
        error = np.where(np.isfinite(error), error, np.where(objective > 0, np.inf, 0))
        # An objective that is 0 to within rounding calls for a careful search. After one, it may
        # stand.
        blurred = error > BLURRED * (scale if region.program.careful else abs(objective))
        if blurred.any():  # At a perfect fit the objective is all error, but a negligible one.
            usual = region.measure(np.clip(region.typical, region.lower, region.upper))[1]
            blurred &= ~((error <= SURE * usual) & (usual < VAST))
        self.incumbent.blurred[region.rows[blurred]] = True
        return error

    def bound(self, wanted: Array) -> None:
        """Put an upper bound on these regions, and solve from any better policy that turns up."""
        wanted &= np.isposinf(self.proof.upper_bounds)
        for index, region in self._select_rows(wanted & self.solved).items():
            if region.program.quadratic:  # Where it is concave, its one peak has been found.
                rows = region.rows[is_concave(region)]
                self.proof.record(
                    index, rows, cutoff(self.incumbent.objective, self.incumbent.scale)[rows]
                )
                wanted[index, rows] = False
        for _ in range(BOUND_ROUNDS):
            before = cutoff(self.incumbent.objective, self.incumbent.scale)
            found = {}
            for index, region in self._select_rows(wanted).items():
                found[index], closed = self._bound_one(index, region)
                wanted[index, region.rows[closed]] = False
            self._solve_deferred_starts()
            self.solve(found, exploring=True)
            wanted &= (self.incumbent.objective > before) & ~self.is_settled()

    def is_settled(self) -> Array:
        """Mark the rows whose profit runs away to such heights that no peak can matter."""
        return (self.incumbent.kind == Kind.RUNAWAY) & (self.incumbent.objective > VAST)

    def is_too_thin_to_sample(self) -> Array:
        """Mark the regions that lie along a curved equation, or where two equations meet."""

        def is_thin(program: Program) -> bool:
            meet = any(sum(edge.condition.equality for edge in own) > 1 for own in program.edges)
            return meet or any(condition.equality for condition in program.curved)

        thin = [len(r.lower) <= FEW_VARIABLES and is_thin(r.program) for r in self.regions]
        return self.is_free & np.array(thin, dtype=bool)[:, None]

    def is_in_doubt(self) -> Array:
        """Mark the regions that the solver failed in, and that may yet beat a row's answer."""
        incumbent = self.incumbent
        endless = (incumbent.kind == Kind.RUNAWAY) & (incumbent.objective > 0)
        unsolved = (self.failures != "") & ~self.solved & ~self._is_ruled_out()
        return unsolved & ~endless & (incumbent.kind != Kind.UNSOLVED)

    def conclusion(self, faults: Array, with_proof: bool) -> Incumbent:
        incumbent = self.incumbent
        failed = self.is_in_doubt() | ((self.failures != "") & (incumbent.kind == Kind.UNSOLVED))
        for index in reversed(range(len(self.regions))):
            rows = failed[index]
            incumbent.kind[rows] = Kind.UNSOLVED
            incumbent.words[rows] = self.failures[index, rows]
        for index, row in zip(*np.nonzero(faults != ""), strict=True):
            incumbent.kind[row] = Kind.UNDEFINED
            incumbent.region[row] = index
            incumbent.words[row] = faults[index, row]
        return replace(incumbent, proof=self.proof) if with_proof else incumbent

    def _is_ruled_out(self) -> Array:
        """Mark the regions in which the bound shows that no policy beats the row's incumbent."""
        best, scale = self.incumbent.objective, self.incumbent.scale
        return self.proof.upper_bounds <= cutoff(cutoff(best, scale), scale)

    def _defer_poor_starts(self, index: int, starts: Starts) -> Starts:
        """Defer the starts that lose the incumbent's profit or double its cost. Return the rest.

        A solver may wander from one for hundreds of steps, and the bound rules out nearly all.
        """
        best = self.incumbent.objective[starts.rows]
        kind = self.incumbent.kind[starts.rows]
        behind = np.isfinite(starts.objective) & (starts.objective <= best - abs(best))
        waits = behind & (starts.objective < best) & (kind != Kind.RUNAWAY)
        if waits.any():
            earlier = self.deferred_starts.get(index)
            poor = starts.take(waits)
            self.deferred_starts[index] = poor if earlier is None else earlier.concatenate(poor)
        return starts.take(~waits)

    def _solve_deferred_starts(self) -> None:
        """Solve from the deferred starts, unless the bound has ruled them out."""
        needless = self._is_ruled_out() & self.incumbent.has_policy
        deferred = self.deferred_starts
        self.deferred_starts = {}
        self.solve({i: starts.take(~needless[i, starts.rows]) for i, starts in deferred.items()})

    def _select_rows(self, wanted: Array) -> dict[int, Region]:
        parts = (
            region.take(rows[region.rows])
            for region, rows in zip(self.regions, wanted, strict=True)
        )
        return {index: part for index, part in enumerate(parts) if len(part)}

    def _offer_pinned(self, index: int, region: Region) -> None:
        feasible = is_feasible(region, region.lower)
        objective, scale = region.measure(region.lower, exact=True)
        has_objective = feasible & np.isfinite(objective)
        self.proof.record(
            index, region.rows, np.where(has_objective, cutoff(objective, scale), -np.inf)
        )
        self.incumbent.offer(index, region.take(feasible), region.lower[:, feasible], Kind.PINNED)

    def _sift(self, index: int, starts: Starts) -> Starts:
        """Record what the starts show by themselves, and return those that need a solver."""
        if not len(starts):
            return starts
        directions = runaway_directions(starts)
        away = directions.any(axis=0)
        if len(running := starts.take(away)):
            direction = variables_that_run(running, directions[:, away])
            self.incumbent.offer(
                index, running.region, running.x, Kind.RUNAWAY, direction=direction
            )
        ordinary = starts.take(~away & np.isfinite(starts.objective))
        self.incumbent.offer(index, ordinary.region, ordinary.x, Kind.UNSOLVED)
        return starts.take(~away & ~np.isnan(starts.objective))

    def _solve_from(self, index: int, starts: Starts, exploring: bool) -> Starts:
        """Run the solver, record where it ends, and return any further starts."""
        region = starts.region
        incumbent = self.incumbent
        local = solve_minding_kinks(region, starts.x, self.run)
        good = local.passed
        incumbent.offer(
            index, region.take(good), local.x[:, good], Kind.OPTIMUM, **local.checks(good)
        )
        self.solved[index, region.rows[good]] = True
        further, diverged = find_further_starts(starts, local)
        failed = ~good & ~diverged & ~(local.infeasible & np.isinf(starts.objective))
        if exploring:  # A guess that led nowhere is no reason for doubt.
            failed &= incumbent.kind[region.rows] == Kind.UNSOLVED
        self.failures[index, region.rows[failed]] = local.words[failed]
        return further

    def _bound_one(self, index: int, region: Region) -> tuple[Starts, Array]:
        """Bound a region. Return starts that may beat the incumbent, and which rows are closed."""
        rows = region.rows
        sizes = self._sizes(region)
        found = bound(region, self.incumbent.objective[rows], self.incumbent.scale[rows], sizes)
        self.proof.record(index, rows, found.upper_bound, found.limits)
        region = replace(region, typical=sizes)
        tried = region.take(found.columns)
        # Whatever the solver makes of these, no answer may earn less than one of them.
        beats = (
            tried.objective_at(found.points)[0]
            > cutoff(self.incumbent.objective, self.incumbent.scale)[tried.rows]
        )
        self.incumbent.offer(index, tried.take(beats), found.points[:, beats], Kind.UNSOLVED)
        starts = starts_near(tried, found.points)
        if len(region.lower) <= FEW_VARIABLES and not found.closed.all():
            starts = starts.concatenate(multistart(region.take(~found.closed)))
        return starts, found.closed

    def _sizes(self, region: Region) -> Array:
        """Return each variable's size in each row's best policy, or else its typical size."""
        incumbent = self.incumbent
        sizes = region.typical.copy()
        places = {variable.name: i for i, variable in enumerate(region.program.variables)}
        is_point = ~np.isin(incumbent.kind, (Kind.NOTHING, Kind.RUNAWAY))
        for index in np.unique(incumbent.region[region.rows]):
            here = (is_point & (incumbent.region == index))[region.rows]
            for j, variable in enumerate(self.regions[index].program.variables):
                size = abs(incumbent.x[j, region.rows])
                if variable.name in places:
                    np.copyto(sizes[places[variable.name]], size, where=here & (size > 0))
        return sizes


def run_default_solver(task: Task) -> Answers:
    """Find starts with the default solver, so that every solver gets the same ones."""
    return Session(choose_solver("ipopt"))(task)
