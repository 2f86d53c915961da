"""Starting points, from evaluating profit all over the feasible set.

A grid reaches from the limits to 1e9 typical sizes away. Its best peaks, and the typical
policy, are each sharpened by a pattern search. That uses no derivatives and cannot leave the
feasible set, so it is safe on slopes that lead to infinity, where a solver is not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from perishopt.nlp.program import Array, Program
from perishopt.search.region import WALL, Region

# Past 3.5, steps of 3 still land between "exponential growth shows" and "it overflows".
FINE = np.array([-WALL, -6, -3.5, -2, -1, 0, 1, 2, 3.5, 6, 9, 12, WALL])
# A further decision can move the others far from their typical sizes, so they get more ticks.
FINER = np.array([-WALL, -6, -3.5, -2, -1, 0, 1, 2, 3, 4, 5, 6.2, 7.5, 9.5, 12, WALL])
COARSE = np.array([-WALL, -1, 0.2, 1, 1.6, 2.4, 3.5, WALL])
GRID_VARIABLES = 5
NOISE = 1e-13  # Relative differences in profit below this are rounding error.

_PEAKS = 3
_GRID_POINTS_AT_ONCE = 300_000
_LEAST_ROWS_AT_ONCE = 16  # Rows are NumPy's innermost loop, which must not be short.
_FIRST_STEP, _LAST_STEP, _MAX_ROUNDS = 0.5, 0.04, 80
_LONG_STEPS = np.arange(-20.0, 21, 2)
_OUTWARD = np.array([0.1, 0.3, 1, 2, 4, 8, 16, 2 * WALL])


@dataclass(frozen=True)
class Starts:
    """Points in a region. Its columns match theirs, so a row appears once for each point."""

    region: Region
    u: Array
    # Whether the point is so near its peak that the solver can add little to its profit.
    sharp: Array

    @cached_property
    def x(self) -> Array:
        return self.region.points(self.u)

    @cached_property
    def gain(self) -> Array:
        return self.region.gain(self.u)

    @cached_property
    def size(self) -> Array:
        return self.region.measure(self.x)[1]

    def take(self, columns: Any) -> "Starts":
        return Starts(self.region.take(columns), self.u[:, columns], self.sharp[columns])

    def joined(self, other: "Starts") -> "Starts":
        region = self.region.joined(other.region)
        return Starts(region, np.hstack([self.u, other.u]), np.hstack([self.sharp, other.sharp]))


def scan(region: Region) -> Starts:
    _keep_freed_memory()
    program = region.program
    if not _fits_a_grid(program):
        return _along_the_diagonal(region)
    centre = np.zeros_like(region.lower)
    peaks, heights = grid_peaks(region, centre, range(len(program.variables)))
    # A thin margin gives a peak too narrow for the grid, but the typical policy lies near it.
    ordinary = (abs(peaks[0]) <= 2).all(axis=0) & (heights[0] > 0)
    found = [(u, np.isfinite(height)) for u, height in zip(peaks, heights, strict=True)]
    found.append((centre, ~ordinary))
    columns = np.concatenate([np.flatnonzero(wanted) for _, wanted in found])
    starts = sharpen(region.take(columns), np.hstack([u[:, wanted] for u, wanted in found]))

    # A decision beyond the first three is an optional extra, like preservation. Doing without
    # it is often a peak of its own, which its coarse axis would blur.
    for i in range(3, len(centre)):
        if _can_move(region, i) and _coarse(program, i) is COARSE:
            upper = np.where(np.arange(len(centre))[:, None] == i, region.lower, region.upper)
            without = replace(region, upper=upper)
            peaks, heights = grid_peaks(without, centre, range(3))
            usable = np.isfinite(heights[0])
            held = sharpen(without.take(usable), peaks[0][:, usable])
            held.u[i] = -WALL
            starts = starts.joined(replace(held, region=region.take(usable)))
    return starts


def grid_peaks(region: Region, u: Array, axes: Sequence[int]) -> tuple[Array, Array]:
    """The highest local maxima of a grid over some variables, the others staying at `u`.

    Returns their coordinates (peak, variable, row) and heights, -inf where there is none.
    """
    free = [i for i in axes if _can_move(region, i)]
    fine = FINE if len(axes) <= 3 else FINER
    ticks = [fine if list(axes).index(i) < 3 else _coarse(region.program, i) for i in free]
    mesh = [axis[..., None] for axis in np.ix_(*ticks)]
    shape = tuple(map(len, ticks))
    # Among equal profits the point nearest the centre wins, so flat is not taken for rising.
    handicap = NOISE * sum((np.minimum(abs(axis), 13) for axis in mesh), np.zeros(1))

    peaks = np.repeat(u[None], _PEAKS, axis=0)
    heights = np.full((_PEAKS, len(region)), -np.inf)
    width = max(_LEAST_ROWS_AT_ONCE, _GRID_POINTS_AT_ONCE // int(np.prod(shape)))
    for first in range(0, len(region), width):
        part = slice(first, first + width)
        grid = list(u[:, part])
        for i, axis in zip(free, mesh, strict=True):
            grid[i] = axis
        gain = region.take(part).gain(grid)
        gain = np.fmax(gain - abs(gain) * handicap, -np.inf)
        columns, places, ranks = _local_maxima(gain)
        heights[ranks, first + columns] = gain.reshape(-1, gain.shape[-1])[places, columns]
        indices = np.unravel_index(places, shape) if free else ()
        for i, axis, index in zip(free, ticks, indices, strict=True):
            peaks[ranks, i, first + columns] = axis[index]
    return peaks, heights


def _local_maxima(gain: Array) -> tuple[Array, Array, Array]:
    """The column, flat place and rank of each column's best few."""
    is_peak = gain > -np.inf
    for axis in range(gain.ndim - 1):
        values, flags = np.moveaxis(gain, axis, 0), np.moveaxis(is_peak, axis, 0)
        rises = values[1:] > values[:-1]
        flags[1:] &= rises
        flags[:-1] &= ~rises
    flat = np.flatnonzero(is_peak)
    places, columns = np.divmod(flat, gain.shape[-1])
    # A slanting ridge looks like a row of peaks along the axes, so those that also beat
    # their diagonal neighbours rank first.
    *index, _ = np.unravel_index(flat, gain.shape)
    mesh = np.ix_(*[[-1, 0, 1]] * len(index))
    around = [
        np.clip(i + offset[..., None], 0, length - 1)
        for i, offset, length in zip(index, mesh, gain.shape, strict=False)
    ]
    height = gain.ravel()[flat]
    overlooked = (gain[(*around, columns)] > height).reshape(3 ** len(index), -1).any(axis=0)
    order = np.lexsort((-height, overlooked, columns))
    places, columns = places[order], columns[order]
    ranks = np.arange(len(columns)) - np.searchsorted(columns, columns)
    best = ranks < _PEAKS
    return columns[best], places[best], ranks[best]


def sharpen(region: Region, u: Array) -> Starts:
    if not _fits_a_grid(region.program):
        return Starts(region, u, np.zeros(len(region), dtype=bool))
    u, sharp = _climb(region, u)
    # Very near a limit, a short step in u changes nothing and the climb stalls. Try long ones.
    stalled = np.flatnonzero(((abs(u) > 7) & (abs(u) < WALL)).any(axis=0))
    if len(stalled):
        part = region.take(stalled)
        trial, height = best_along_one(part, u[:, stalled], _LONG_STEPS)
        here = part.gain(u[:, stalled])
        better = height > here + NOISE * abs(here)
        u[:, stalled[better]], sharp[stalled[better]] = _climb(part.take(better), trial[:, better])
    # A pattern search can also stall against a curved constraint, far below the peak.
    return Starts(region, u, sharp & (not region.program.curved))


def _climb(region: Region, u: Array) -> tuple[Array, Array]:
    """Compare each point with its neighbours, at a shrinking distance. Says which converged."""
    u, sharp = u.copy(), np.zeros(len(region), dtype=bool)
    free = [i for i in range(len(u)) if _can_move(region, i)]
    # Staying comes first, so that a tie never moves a coordinate.
    offsets = np.array([0.0, -1.0, 1.0])
    mesh = [axis[..., None] for axis in np.ix_(*[offsets] * len(free))]
    handicap = NOISE * sum(map(abs, mesh), np.zeros(1))
    step = np.full((len(free), len(region)), _FIRST_STEP)
    heading = np.zeros_like(step)
    climbing = np.arange(len(region) if free else 0)
    for _ in range(_MAX_ROUNDS):
        if not len(climbing):
            break
        here, reach = u[:, climbing], step[:, climbing]
        stencil = list(here)
        for k, i in enumerate(free):
            stencil[i] = _moved(here[i], mesh[k] * reach[k])
        gain = region.take(climbing).gain(stencil)
        gain = np.fmax(gain - abs(gain) * handicap, -np.inf).reshape(-1, len(climbing))
        move = offsets[np.array(np.unravel_index(gain.argmax(axis=0), (3,) * len(free)))]
        u[np.array(free)[:, None], climbing] = _moved(here[free], move * reach)

        stayed = ~move.any(axis=0)
        onward = move * heading[:, climbing] > 0
        factor = np.where(stayed, 0.3, np.where(onward, 2.0, np.where(move == 0, 0.6, 1.0)))
        step[:, climbing] = np.clip(reach * factor, _LAST_STEP / 4, 4.0)
        heading[:, climbing] = move
        done = stayed & (reach <= _LAST_STEP).all(axis=0)
        sharp[climbing[done]] = True
        climbing = climbing[~done]
    return u, sharp | (not free)


def _moved(u: Array, change: Array) -> Array:
    """u + change, where one step crosses the long, nearly flat stretch beside a wall."""
    at_wall = (abs(u) >= WALL) & (u * change < 0)
    inward = np.sign(u) * np.maximum(1, 1 - 2 * np.log(abs(change) / _FIRST_STEP))
    return np.clip(np.where(at_wall, inward, u + change), -WALL, WALL)


def best_along_one(region: Region, u: Array, changes: Array) -> tuple[Array, Array]:
    """The best point that differs from each in one coordinate, and its gain."""
    gain = np.fmax(_along_each(region, u, changes), -np.inf).reshape(-1, u.shape[1])
    variable, change = np.divmod(gain.argmax(axis=0), len(changes))
    trial = u + changes[change] * (np.arange(len(u))[:, None] == variable)
    return np.clip(trial, -WALL, WALL), gain.max(axis=0)


def _along_each(region: Region, u: Array, changes: Array) -> Array:
    """The gain with one coordinate at a time changed: (variable, change, point)."""
    size, count = u.shape
    moves = np.kron(np.eye(size), changes)[:, :, None]
    gain = np.empty((size * len(changes), count))
    width = max(1, _GRID_POINTS_AT_ONCE // moves.size)
    for first in range(0, count, width):
        part = slice(first, first + width)
        gain[:, part] = region.take(part).gain(np.clip(u[:, None, part] + moves, -WALL, WALL))
    return gain.reshape(size, len(changes), count)


def runaway_directions(starts: Starts) -> Array:
    """For each variable and point: 1 or -1 if profit rises that way without end, else 0.

    Without end means never falling, all the way to the wall of an open side or to where
    profit stops being a number, as it does at cycle_time = 0 and past overflow.
    """
    region, u, signs = starts.region, starts.u, np.array([1, -1])
    directions, level = np.zeros(u.shape, dtype=int), starts.gain - 10 * NOISE * starts.size
    holds_up = ~(_along_each(region, u, signs * _OUTWARD[0]) < level) & np.isfinite(level)
    if region.program.quadratic:  # It is always a number, so only an open side can be endless.
        holds_up &= np.isinf([region.upper, region.lower]).transpose(1, 0, 2)
    variables, sides, columns = np.nonzero(holds_up & (signs[:, None] * u[:, None] > -1))
    if not len(columns):
        return directions
    suspects, sign, here = region.take(columns), signs[sides], u[variables, columns]
    moving = np.arange(len(u))[:, None] == variables

    def at(coordinate: Array) -> Array:
        return np.where(moving, coordinate, u[:, columns])

    behind = here - sign * np.maximum(abs(here) / 2, 1)
    ray = np.clip(np.vstack([behind, here + sign * _OUTWARD[:, None]]), -WALL, WALL)
    gain = suspects.gain(np.stack([at(coordinate) for coordinate in ray], axis=1))
    past_numbers = np.logical_or.accumulate(np.isnan(gain[1:]))
    rises = ((gain[1:] >= level[columns]) | past_numbers).all(axis=0) & (gain[0] < level[columns])
    on_wall, beyond = (
        suspects.points(at(sign * far))[variables, np.arange(len(columns))]
        for far in (WALL, 2 * WALL)
    )
    endless = rises & (past_numbers[-1] | (on_wall != beyond))
    directions[variables[endless], columns[endless]] = sign[endless]
    return directions


@cache
def _keep_freed_memory() -> None:
    """Or glibc hands each grid's memory back to the system, and pays to fault it in again.

    It keeps up to twice the largest block yet freed: see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(24 << 20, dtype=np.uint8)


def _coarse(program: Program, i: int) -> Array:
    """Where profit is linear in a variable that no constraint holds, only its ends matter."""
    tape = program.tape
    held = any(i in tape.variables(row.node) for row in program.rows)
    return COARSE if held or tape.degree(program.gain, i) > 1 else COARSE[[0, -1]]


def _fits_a_grid(program: Program) -> bool:
    return len(program.variables) <= GRID_VARIABLES and not program.quadratic


def _can_move(region: Region, i: int) -> bool:
    """Whether the coordinate matters in any row. Leaving it out only saves time."""
    tied = any(edge.condition.equality for edge in region.program.edges[i])
    return not tied and bool((region.lower[i] < region.upper[i]).any())


def _along_the_diagonal(region: Region) -> Starts:
    """For many variables: the typical point, and the best with all low and with all high."""
    count, size = len(region), len(region.lower)
    gain = np.fmax(region.gain([FINE[:, None]] * size), -np.inf)
    low, high = FINE[FINE < 0], FINE[FINE > 0]
    levels = [np.zeros(count), low[gain[FINE < 0].argmax(0)], high[gain[FINE > 0].argmax(0)]]
    columns = np.tile(np.arange(count), len(levels))
    u = np.tile(np.concatenate(levels), (size, 1))
    return Starts(region.take(columns), u, np.zeros(len(columns), dtype=bool))
