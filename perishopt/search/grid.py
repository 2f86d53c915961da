"""The peaks of profit on a grid that reaches from the limits to 1e9 typical sizes away."""

from collections.abc import Callable, Sequence
from functools import cache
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
POINTS_AT_ONCE = 300_000
_LEAST_ROWS_AT_ONCE = 16  # Rows are NumPy's innermost loop, which must not be short.
_RIDGE_STEPS = (0.5, 0.25, 0.125, 0.0625)


def grid_peaks(
    region: Region, u: Array, axes: Sequence[int], last: Array | None = None
) -> tuple[Array, Array]:
    """The highest local maxima of a grid over some variables, the others staying at `u`.

    `last` replaces the last axis's ticks.
    Returns their coordinates (peak, variable, row) and heights, -inf where there is none.
    """
    _keep_freed_memory()
    free = [i for i in axes if can_move(region, i)]
    fine = FINE if len(axes) <= 3 else FINER
    ticks = [fine if list(axes).index(i) < 3 else coarse_ticks(region.program, i) for i in free]
    if last is not None and axes[-1] in free:
        ticks[-1] = last
    mesh = [axis[..., None] for axis in np.ix_(*ticks)]
    shape = tuple(map(len, ticks))
    # Among equal profits the point nearest the centre wins, so flat is not taken for rising.
    handicap = NOISE * sum((np.minimum(abs(axis), 13) for axis in mesh), np.zeros(1))

    peaks = np.repeat(u[None], _PEAKS, axis=0)
    heights = np.full((_PEAKS, len(region)), -np.inf)
    width = max(_LEAST_ROWS_AT_ONCE, POINTS_AT_ONCE // int(np.prod(shape)))
    for first in range(0, len(region), width):
        part = slice(first, first + width)
        grid = list(u[:, part])
        for i, axis in zip(free, mesh, strict=True):
            grid[i] = axis
        if len(free) > 1 and free[0] == 0 and region.program.is_loose(0):
            gain, gain_at = region.take(part).gain_along_first(grid)
            grid[0], gain = _ridge(handicapped(gain, handicap), ticks[0], gain_at, handicap)
        else:
            gain = handicapped(region.take(part).gain(grid), handicap)
        columns, places, ranks = _local_maxima(gain)
        found = (*np.unravel_index(places, gain.shape[:-1]), columns) if free else columns
        heights[ranks, first + columns] = gain[found]
        for i in free:
            peaks[ranks, i, first + columns] = np.broadcast_to(grid[i], gain.shape)[found]
    return peaks, heights


def handicapped(gain: Array, handicap: Array) -> Array:
    """The gain less a relative handicap, and -inf where it is not a number."""
    return np.fmax(gain - abs(gain) * handicap, -np.inf)


def _ridge(
    gain: Array, ticks: Array, gain_at: Callable[[Array], Array], handicap: Array
) -> tuple[Array, Array]:
    """The best first coordinate at each point of the other axes, and its gain.

    The best price moves with the times. Between two ticks it can earn a quarter more than
    either, which is enough to hide a peak.
    """
    index = gain.argmax(axis=0, keepdims=True)
    first, height = ticks[index], np.take_along_axis(gain, index, axis=0)
    # The handicap of the tick that it set out from, and a little more: a tie moves nothing.
    handicap = np.take_along_axis(handicap, index, axis=0) + NOISE
    gap = np.minimum(np.gradient(ticks), 3)[index] * (abs(first) < WALL)
    return refine_first(first, height, gap, gain_at, handicap)


def refine_first(
    first: Array, height: Array, gap: Any, gain_at: Callable[[Array], Array], handicap: Any = NOISE
) -> tuple[Array, Array]:
    """The best first coordinate within `gap` of each of these, and its gain."""
    for step in _RIDGE_STEPS:
        for trial in (first - step * gap, first + step * gap):
            reached = handicapped(gain_at(trial), handicap)
            first, height = np.where(reached > height, trial, first), np.maximum(reached, height)
    return first, height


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


def coarse_ticks(program: Program, i: int) -> Array:
    """Where profit is linear in a variable that no constraint holds, only its ends matter."""
    only_ends = program.is_loose(i) and program.tape.degree(program.gain, i) <= 1
    return COARSE[[0, -1]] if only_ends else COARSE


def can_move(region: Region, i: int) -> bool:
    """Whether the coordinate matters in any row. Leaving it out only saves time."""
    tied = any(edge.condition.equality for edge in region.program.edges[i])
    return not tied and bool((region.lower[i] < region.upper[i]).any())


@cache
def _keep_freed_memory() -> None:
    """Or glibc hands each grid's memory back to the system, and pays to fault it in again.

    It keeps up to twice the largest block yet freed: see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(24 << 20, dtype=np.uint8)
