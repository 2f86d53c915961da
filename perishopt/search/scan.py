"""Starting points, from evaluating profit all over the feasible set.

A grid reaches from the limits to 1e9 typical sizes away. Its best peaks, and the typical
policy, are each sharpened by a pattern search. That uses no derivatives and cannot leave the
feasible set, so it is safe on slopes that lead to infinity, where a solver is not.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from perishopt.nlp.derivatives import derivatives
from perishopt.nlp.program import Array, Program
from perishopt.search.region import WALL, Region

# Past 3.5, steps of 3 still land between "exponential growth shows" and "it overflows".
FINE = np.array([-WALL, -6, -3.5, -2, -1, 0, 1, 2, 3.5, 6, 9, 12, WALL])
COARSE = np.array([-WALL, -2, 0, 2, WALL])
GRID_VARIABLES = 5
NOISE = 1e-13  # Relative differences in profit below this are rounding error.

_PEAKS = 3
_GRID_POINTS_AT_ONCE = 100_000
_FIRST_STEP, _LAST_STEP, _MAX_ROUNDS = 0.5, 0.04, 80
_OUTWARD = np.array([0.1, 0.3, 1, 2, 4, 8, 16, 2 * WALL])


@dataclass(frozen=True)
class Starts:
    """Points in a region. Its columns match theirs, so a row appears once for each point."""

    region: Region
    u: Array
    # Whether the point is so near its peak that the solver can add little to its profit.
    sharp: Array

    def take(self, columns: Any) -> "Starts":
        return Starts(self.region.take(columns), self.u[:, columns], self.sharp[columns])


def scan(region: Region) -> Starts:
    program, count = region.program, len(region)
    if not _fits_a_grid(program):
        return _along_the_diagonal(region)
    centre = np.zeros_like(region.lower)
    peaks, heights = grid_peaks(region, centre, range(len(program.variables)))
    # A thin margin gives a peak too narrow for the grid, but the typical policy lies near it.
    ordinary = (abs(peaks[0]) <= 2).all(axis=0) & (heights[0] > 0)
    wanted = np.concatenate([np.isfinite(heights).ravel(), ~ordinary])
    u = np.concatenate([*peaks, centre], axis=1)
    columns = np.tile(np.arange(count), _PEAKS + 1)
    return sharpen(region.take(columns[wanted]), u[:, wanted])


def grid_peaks(region: Region, u: Array, axes: Sequence[int]) -> tuple[Array, Array]:
    """The highest local maxima of a grid over some variables, the others staying at `u`.

    Returns their coordinates (peak, variable, row) and heights, -inf where there is none.
    """
    free = [i for i in axes if _can_move(region, i)]
    ticks = [FINE if list(axes).index(i) < 3 else COARSE for i in free]
    mesh = [axis[..., None] for axis in np.ix_(*ticks)]
    shape = tuple(map(len, ticks))
    # Among equal profits the point nearest the centre wins, so flat is not taken for rising.
    handicap = NOISE * sum((np.minimum(abs(axis), 13) for axis in mesh), np.zeros(1))

    peaks = np.repeat(u[None], _PEAKS, axis=0)
    heights = np.full((_PEAKS, len(region)), -np.inf)
    width = max(1, _GRID_POINTS_AT_ONCE // int(np.prod(shape)))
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
    order = np.lexsort((-gain.ravel()[flat], columns))
    places, columns = places[order], columns[order]
    ranks = np.arange(len(columns)) - np.searchsorted(columns, columns)
    best = ranks < _PEAKS
    return columns[best], places[best], ranks[best]


def sharpen(region: Region, u: Array) -> Starts:
    """Climb from each point by comparing it with its neighbours, at a shrinking distance."""
    u, sharp = u.copy(), np.zeros(len(region), dtype=bool)
    if not _fits_a_grid(region.program):
        return Starts(region, u, sharp)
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
        u[np.ix_(free, climbing)] = _moved(here[free], move * reach)

        stayed = ~move.any(axis=0)
        onward = move * heading[:, climbing] > 0
        factor = np.where(stayed, 0.3, np.where(onward, 2.0, np.where(move == 0, 0.6, 1.0)))
        step[:, climbing] = np.clip(reach * factor, _LAST_STEP / 4, 4.0)
        heading[:, climbing] = move
        done = stayed & (reach <= _LAST_STEP).all(axis=0)
        sharp[climbing[done]] = True
        climbing = climbing[~done]
    # A pattern search can stall against a curved constraint, far below the peak.
    return Starts(region, u, (sharp | (not free)) & (not region.program.curved))


def _moved(u: Array, change: Array) -> Array:
    """u + change, where one step crosses the long, nearly flat stretch beside a wall."""
    at_wall = (abs(u) >= WALL) & (u * change < 0)
    return np.clip(np.where(at_wall, np.sign(u) * 9 + 16 * change, u + change), -WALL, WALL)


def runaway_directions(starts: Starts, tolerance: Array) -> Array:
    """For each variable and point: 1 or -1 if profit rises that way without end, else 0.

    Without end means never falling, all the way to the wall of an open side or to where
    profit stops being a number, as it does at cycle_time = 0 and past overflow.
    """
    region, u = starts.region, starts.u
    directions = np.zeros(u.shape, dtype=int)
    here = region.gain(u)
    for i in range(len(u)):
        for sign in (1, -1):
            columns = np.flatnonzero(np.isfinite(here) & (sign * u[i] > -1))
            if not len(columns):
                continue
            part, level = region.take(columns), here[columns] - tolerance[columns]
            ray = list(u[:, columns])
            behind = ray[i] - sign * np.maximum(abs(ray[i]) / 2, 1)
            ray[i] = np.clip(np.vstack([behind, ray[i] + sign * _OUTWARD[:, None]]), -WALL, WALL)
            gain = part.gain(ray)
            past_numbers = np.logical_or.accumulate(np.isnan(gain[1:]))
            never_falls = ((gain[1:] >= level) | past_numbers).all(axis=0)
            suspects = np.flatnonzero(never_falls & (gain[0] < level))
            if len(suspects):
                endless = past_numbers[-1, suspects] | _is_open(
                    part.take(suspects), u[:, columns[suspects]], i, sign
                )
                directions[i, columns[suspects[endless]]] = sign
    return directions


def _is_open(region: Region, u: Array, i: int, sign: int) -> Array:
    """Whether the variable's interval has no end on that side."""
    at_wall, beyond = u.copy(), u.copy()
    at_wall[i], beyond[i] = sign * WALL, sign * (WALL + 10)
    return region.points(at_wall)[i] != region.points(beyond)[i]


def _fits_a_grid(program: Program) -> bool:
    return len(program.variables) <= GRID_VARIABLES and not program.quadratic


def _can_move(region: Region, i: int) -> bool:
    """Whether the coordinate matters in any row. Leaving it out only saves time."""
    tied = any(edge.condition.equality for edge in region.program.edges[i])
    return not tied and bool((region.lower[i] < region.upper[i]).any())


def _along_the_diagonal(region: Region) -> Starts:
    """For many variables, or a QP: the typical point, and the best with all low or all high."""
    count, size = len(region), len(region.lower)
    gain = np.fmax(region.gain([FINE[:, None]] * size), -np.inf)
    low, high = FINE[FINE < 0], FINE[FINE > 0]
    levels = [np.zeros(count), low[gain[FINE < 0].argmax(0)], high[gain[FINE > 0].argmax(0)]]
    rugged = np.ones(count, dtype=bool)
    if region.program.quadratic:
        levels[1:] = [np.full(count, -WALL), np.full(count, WALL)]
        rugged = ~_strictly_concave(region)
    wanted = np.concatenate([np.ones(count, dtype=bool), rugged, rugged])
    u = np.tile(np.concatenate(levels)[wanted], (size, 1))
    columns = np.tile(np.arange(count), 3)[wanted]
    return Starts(region.take(columns), u, np.zeros(len(columns), dtype=bool))


def _strictly_concave(region: Region) -> Array:
    count, size = len(region), len(region.lower)
    no_multipliers = np.zeros((count, len(region.program.rows)))
    (hessian,) = derivatives(region.program).second(
        region.typical.T, region.parameters.T, np.ones(count), no_multipliers
    )
    hessian = np.nan_to_num(hessian, posinf=0, neginf=0).reshape(count, size, size)
    return np.linalg.eigvalsh(hessian)[:, 0] > 0
