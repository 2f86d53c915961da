"""The best point of each row over several regions: scan, solve, check, probe, choose."""

from collections.abc import Iterator, Sequence
from itertools import groupby, permutations

import numpy as np

from perishopt.nlp.program import Array
from perishopt.search.findings import TIE, Best, Kind
from perishopt.search.grid import GRID_VARIABLES, grid_peaks
from perishopt.search.local import Local, Runner, solve_locally
from perishopt.search.quadratic import quadratic_starts
from perishopt.search.region import WALL, Region
from perishopt.search.scan import (
    Starts,
    best_along_one,
    runaway_directions,
    scan,
    sharpen,
)
from perishopt.solvers.base import Answers, Task
from perishopt.solvers.registry import choose_solver
from perishopt.solvers.session import Session

_MARGIN = 2e-3  # A sharp start this far below the best, relative to turnover, cannot win.
_FAR = 12.0  # A solver that ends beyond this coordinate may be running away.
_ROUNDS = 4
_PROBES = np.array([-2 * WALL, -8, -3, -1, 1, 3, 8, 2 * WALL])


def optimise(
    regions: Sequence[Region], count: int, run: Runner, hints: Sequence[Array] = ()
) -> Best:
    """Search `count` rows, each in the regions that list it. `hints` are further starts."""
    best = Best.empty(count, max((len(region.lower) for region in regions), default=0))
    pending: dict[int, Starts] = {}
    for index, region in enumerate(regions):
        pinned = (region.lower == region.upper).all(axis=0)
        if pinned.any():
            _offer_pinned(best, index, region.take(pinned))
        if not pinned.all():
            part = region.take(~pinned)
            pending[index] = (
                quadratic_starts(part, _scout) if part.program.quadratic else scan(part)
            )
            if hints:
                pending[index] = _with_hint(pending[index], hints[index])

    pending = _across_boundaries(regions, pending, count)
    solved = np.zeros((len(regions), count), dtype=bool)
    failures = np.full((len(regions), count), "", dtype=object)
    for _ in range(_ROUNDS):
        pending = {i: _sift(best, i, starts) for i, starts in pending.items()}
        leads = {}
        for index, starts in pending.items():
            starts = _contenders(best, starts)
            if not len(starts.region):
                continue
            region = starts.region
            local = solve_locally(region, starts.x, run)
            good = local.passed
            best.offer(
                index,
                region.take(good),
                local.x[:, good],
                Kind.OPTIMUM,
                residual=local.residual[good],
                curvature=local.curvature[good],
                flat=local.flat[good],
            )
            solved[index, region.rows[good]] = True
            lead, diverged = _leads(starts, local)
            blamed = ~good & ~diverged & ~(local.infeasible & np.isinf(starts.gain))
            failures[index, region.rows[blamed]] = local.words[blamed]
            if len(lead.region):
                leads[index] = lead
        if not (pending := leads):
            break
    for index, starts in pending.items():
        _sift(best, index, starts)

    # A regime that might win, and that the solver could not solve, leaves the row in doubt.
    endless = (best.kind == Kind.RUNAWAY) & (best.gain > 0)
    for index in reversed(range(len(regions))):
        failed = failures[index] != ""
        doubt = failed & ((best.kind == Kind.UNSOLVED) | (~solved[index] & ~endless))
        best.kind[doubt], best.words[doubt] = Kind.UNSOLVED, failures[index, doubt]
    return best


def _scout(task: Task) -> Answers:
    """Starts come from the default solver, so that every solver gets the same ones."""
    return Session(choose_solver("ipopt"))(task)


def _offer_pinned(best: Best, index: int, region: Region) -> None:
    point = region.program.evaluate(region.parameters, region.lower)
    feasible = np.ones(len(region), dtype=bool)
    for row in region.program.rows:
        feasible &= point[row.node] == 0 if row.equality else ~(point[row.node] < 0)
    region = region.take(feasible)
    best.offer(index, region, region.lower, Kind.PINNED)


def _with_hint(starts: Starts, x: Array) -> Starts:
    first = starts.region.take([0])
    return starts.joined(sharpen(first, first.coordinates(first.settle(x))))


def _across_boundaries(
    regions: Sequence[Region], found: dict[int, Starts], count: int
) -> dict[int, Starts]:
    """A good start on its regime's edge also starts the next regime: profit may rise on there."""
    top = np.full(count, -np.inf)
    for starts in found.values():
        np.fmax.at(top, starts.region.rows, starts.gain)

    extended = dict(found)
    names = [[variable.name for variable in region.program.variables] for region in regions]
    for i, j in permutations(found, 2):
        if names[i] != names[j]:
            continue
        rows, gain, size = found[i].region.rows, found[i].gain, found[i].size
        good = np.isin(rows, found[j].region.rows) & (gain + _MARGIN * size >= top[rows])
        beyond = regions[j].take(np.searchsorted(regions[j].rows, rows[good]))
        x = found[i].x[:, good]
        inside = beyond.settle(x)
        touches = (abs(inside - x) <= 1e-3 * abs(x)).all(axis=0)
        if touches.any():
            beyond = beyond.take(touches)
            extended[j] = extended[j].joined(
                sharpen(beyond, beyond.coordinates(inside[:, touches]))
            )
    return extended


def _sift(best: Best, index: int, starts: Starts) -> Starts:
    """Record what the starts show by themselves. Returns those that need a solver."""
    region, x, gain = starts.region, starts.x, starts.gain
    directions = runaway_directions(starts)
    away = directions.any(axis=0)
    if away.any():
        running = _variables_that_run(starts.take(away), directions[:, away])
        best.offer(index, region.take(away), x[:, away], Kind.RUNAWAY, direction=running)
    ordinary = ~away & np.isfinite(gain)
    best.offer(index, region.take(ordinary), x[:, ordinary], Kind.UNSOLVED)
    return starts.take(~away & ~np.isnan(gain))


def _variables_that_run(starts: Starts, directions: Array) -> Array:
    """One coordinate can carry several variables along: cycle_time follows stockout_time."""
    x, behind = starts.x, starts.region.points(starts.u - directions)
    return np.where(abs(x - behind) > 1e-3 * abs(x), np.sign(x - behind), 0).astype(int)


def _contenders(best: Best, starts: Starts) -> Starts:
    """The starts that might lead to their row's best point, one for each peak."""
    region, x, gain = starts.region, starts.x, starts.gain
    wanted = ~starts.sharp | (gain + _MARGIN * starts.size >= best.gain[region.rows])
    # A start on the slope that leads to a runaway has no optimum to find.
    far = (abs(starts.u) > _FAR) & (abs(starts.u) < WALL)
    wanted &= ~((best.kind[region.rows] == Kind.RUNAWAY) & far.any(axis=0) & starts.sharp)

    order = np.flatnonzero(wanted)[np.lexsort((-gain[wanted], region.rows[wanted]))]
    reach = np.maximum(abs(x), 0.01 * np.minimum(region.typical, region.upper - region.lower))
    for gap in range(1, 5):
        better, worse = order[:-gap], order[gap:]
        close = (abs(x[:, better] - x[:, worse]) <= 0.1 * reach[:, better]).all(axis=0)
        wanted[worse[close & (region.rows[better] == region.rows[worse])]] = False
    return starts.take(wanted)


def _leads(starts: Starts, local: Local) -> tuple[Starts, Array]:
    """Points that beat where the solver ended, and which solves were running away.

    The grid has already covered the region of a sharp start. Around the others, this probes
    far out along each coordinate, and over a grid on each Block's variables.
    """
    region = starts.region
    u = region.coordinates(local.x)
    here, (reached, size) = region.gain(u), region.measure(local.x)
    improved = here > starts.gain
    diverged = (
        ~local.passed
        & improved
        & ((abs(u) > _FAR) & (local.x > region.lower) & np.isinf(region.upper)).any(axis=0)
    )

    columns = np.flatnonzero(np.where(local.passed, ~starts.sharp, improved))
    part, origin = region.take(columns), u[:, columns]
    level = (reached + TIE * size)[columns]
    lead, found = origin.copy(), diverged[columns]
    for trial, height in _probes(part, origin) if len(columns) else ():
        better = height > level
        lead[:, better], level = trial[:, better], np.where(better, height, level)
        found = found | better
    return sharpen(part.take(found), lead[:, found]), diverged


def _probes(region: Region, u: Array) -> Iterator[tuple[Array, Array]]:
    yield best_along_one(region, u, _PROBES)
    size, variables = len(u), region.program.variables
    if size > GRID_VARIABLES:
        for _, group in groupby(range(size), key=lambda i: variables[i].block):
            if len(axes := list(group)) <= GRID_VARIABLES:
                peaks, heights = grid_peaks(region, u, axes)
                yield peaks[0], heights[0]
