"""The peaks of a landscape: on a grid, or on a low-discrepancy sample where axes are many.

The sample is M. Roberts's R_d sequence ("The Unreasonable Effectiveness of Quasirandom
Sequences", 2018).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.search.landscape import Landscape, apply_handicap
from perishopt.search.tuning import (
    CLOSE_REACH,
    CLOSE_TICKS,
    DIAGONAL,
    FAR,
    LEAST_ROWS_AT_ONCE,
    NOISE,
    ON_A_WALL,
    PEAKS,
    POINTS_A_START,
    POINTS_AT_ONCE,
    SPREADS,
    WALL,
    WIDE_TICKS,
)


def wide_peaks(landscape: Landscape, u: Array, axes: Sequence[int]) -> tuple[Array, Array]:
    """Find the highest local maxima over the whole range of some axes. The others stay at `u`.

    Return their coordinates (peak, variable, row) and their heights, with -inf for a missing peak.
    """
    straight = {i for i in axes if _is_linear_and_loose(landscape, i)}
    usual = WIDE_TICKS[max(1, len(axes) - len(straight))]
    ticks = {
        i: np.array([-WALL, WALL]) if i in straight else usual for i in axes if landscape.moves(i)
    }
    return _peaks(landscape, Landscape.height, u, ticks, lambda _, tick: tick, ridges=True)


def close_peaks(landscape: Landscape, x: Array) -> tuple[Array, Array]:
    """Find the highest local maxima within about a factor of 2 of the points `x`.

    Return their variables' values (peak, variable, row), not coordinates, and their heights.
    """
    axes = landscape.axes
    steps = np.linspace(-CLOSE_REACH, CLOSE_REACH, CLOSE_TICKS[max(1, len(axes))])
    ticks = {i: steps for i in axes if landscape.moves(i) and x[i].any()}
    return _peaks(
        landscape, Landscape.height_near, x, ticks, lambda at, tick: at * np.exp(tick), ridges=False
    )


def _peaks(
    landscape: Landscape,
    measure: Callable[[Landscape, Any], Array],
    centre: Array,
    ticks: Mapping[int, Array],
    at_tick: Callable[[Array, Array], Array],
    ridges: bool,
) -> tuple[Array, Array]:
    _keep_freed_memory()
    mesh = [axis[..., None] for axis in np.ix_(*ticks.values())]
    # Among equal heights the point nearest the centre wins, so flat is not taken for rising.
    handicap = NOISE * sum((np.minimum(abs(axis), FAR + 1) for axis in mesh), np.zeros(1))
    peaks = np.repeat(centre[None], PEAKS, axis=0)
    heights = np.full((PEAKS, centre.shape[1]), -np.inf)
    width = max(LEAST_ROWS_AT_ONCE, POINTS_AT_ONCE // handicap.size)
    for first in range(0, centre.shape[1], width):
        part = slice(first, first + width)
        grid = list(centre[:, part])
        for i, axis in zip(ticks, mesh, strict=True):
            grid[i] = at_tick(grid[i], axis)
        height = apply_handicap(measure(landscape.take(part), grid), handicap)
        columns, places, ranks = _local_maxima(height, ridges)
        found = (*np.unravel_index(places, height.shape[:-1]), columns) if ticks else columns
        heights[ranks, first + columns] = height[found]
        for i in ticks:
            peaks[ranks, i, first + columns] = np.broadcast_to(grid[i], height.shape)[found]
    return peaks, heights


def _local_maxima(heights: Array, ridges: bool) -> tuple[Array, Array, Array]:
    """Return the column, flat index and rank of the best few local maxima in each column."""
    is_peak = heights > -np.inf
    for axis in range(heights.ndim - 1):
        values, flags = np.moveaxis(heights, axis, 0), np.moveaxis(is_peak, axis, 0)
        rises = values[1:] > values[:-1]
        flags[1:] &= rises
        flags[:-1] &= ~rises
    flat = np.flatnonzero(is_peak)
    places, columns = np.divmod(flat, heights.shape[-1])
    # A slanting ridge looks like a row of peaks along the axes, so those that also beat
    # their diagonal neighbours rank first. The others count only if `ridges` do.
    *index, _ = np.unravel_index(flat, heights.shape)
    mesh = np.ix_(*[[-1, 0, 1]] * len(index))
    around = [
        np.clip(i + offset[..., None], 0, length - 1)
        for i, offset, length in zip(index, mesh, heights.shape, strict=False)
    ]
    height = heights.ravel()[flat]
    overlooked = (heights[(*around, columns)] > height).reshape(3 ** len(index), -1).any(axis=0)
    order = np.lexsort((-height, overlooked, columns))
    order = order[ridges | ~overlooked[order]]
    places, columns = places[order], columns[order]
    ranks = np.arange(len(columns)) - np.searchsorted(columns, columns)
    best = ranks < PEAKS
    return columns[best], places[best], ranks[best]


def _is_linear_and_loose(landscape: Landscape, i: int) -> bool:
    """Return whether only a variable's ends matter: profit is linear in it, and it is loose.

    A variable is loose if only its own bounds limit it.
    """
    program = landscape.region.program
    return program.is_loose(i) and program.tape.degree(program.objective, i) <= 1


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from returning each grid's memory to the system, and faulting it in again.

    glibc keeps up to twice the largest block yet freed: see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(24 << 20, dtype=np.uint8)


def sample_peaks(landscape: Landscape, starts: int) -> tuple[Array, Array]:
    """Return the best point of each run of a space-filling sequence, the highest first."""
    region, axes = landscape.region, landscape.axes
    shares = quasirandom_points(starts * POINTS_A_START, len(axes)).reshape(len(axes), starts, -1)
    spread = np.resize(SPREADS, starts)[:, None] * np.log(shares / (1 - shares))
    u = np.zeros((len(region.lower), starts, POINTS_A_START))
    u[axes] = np.where(abs(shares - 0.5) > 0.5 - ON_A_WALL, WALL * np.sign(spread), spread)

    peaks = np.empty((starts, len(u), len(region)))
    heights = np.empty((starts, len(region)))
    width = max(1, POINTS_AT_ONCE // u[0].size)
    for first in range(0, len(region), width):
        part = slice(first, first + width)
        found = np.fmax(landscape.take(part).height(u[..., None]), -np.inf)
        order = np.argsort(-found.max(axis=1), axis=0, kind="stable")
        best = np.take_along_axis(found.argmax(axis=1), order, axis=0)
        peaks[..., part] = u[:, order, best].swapaxes(0, 1)
        heights[:, part] = np.take_along_axis(found.max(axis=1), order, axis=0)
    return peaks, heights


def diagonal_peaks(landscape: Landscape) -> tuple[Array, Array]:
    """Return the typical point, the best with all variables low, and the best with all high.

    This replaces the sample where there are very many variables.
    """
    size, count = landscape.region.lower.shape
    levels = np.array([0 * DIAGONAL, -DIAGONAL, DIAGONAL])
    found = np.fmax(landscape.height([levels[..., None]] * size), -np.inf)
    best = np.take_along_axis(levels, found.argmax(axis=1), axis=1)
    return np.broadcast_to(best[:, None], (3, size, count)), found.max(axis=1)


def quasirandom_points(count: int, dimensions: int) -> Array:
    """Return points in the unit cube that leave no large gap, by M. Roberts's recurrence."""
    ratio = 2.0
    for _ in range(40):  # Each round gains a bit or more of the root of x^(d+1) = x + 1.
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    steps = ratio ** -np.arange(1.0, dimensions + 1)
    return (0.5 + steps[:, None] * np.arange(1, count + 1)) % 1
