"""Starting points, from evaluating profit all over the feasible set.

A grid's best peaks, and the typical policy, are each sharpened by a pattern search. That uses
no derivatives and cannot leave the feasible set, so it is safe on slopes that lead to infinity,
where a solver is not.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from perishopt.nlp.program import Array, Program
from perishopt.search.grid import (
    COARSE,
    FINE,
    GRID_VARIABLES,
    NOISE,
    POINTS_AT_ONCE,
    can_move,
    coarse_ticks,
    grid_peaks,
    handicapped,
    refine_first,
)
from perishopt.search.region import WALL, Region

_FIRST_STEP, _LAST_STEP, _MAX_ROUNDS = 0.5, 0.04, 80
_AMOUNTS = np.arange(-1, 3.5, 0.1)
_AWAY = np.geomspace(1.1, 2.2, 8)
_TWIN_GAP = 0.2  # How far the first coordinate may shift on the way.
_TWIN_MARGIN = 0.01  # Of turnover. A rise any further below the best is not climbed.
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
    if not _fits_a_grid(region.program):
        return _along_the_diagonal(region)
    starts = _from_the_grid(region)
    # Limits can force a policy far past its typical size, to where the ticks are wide enough
    # to step over all of a profitable patch. So rows that show no profit get a second look.
    forced = np.maximum(region.typical, region.lower)
    for first, second in region.program.links:
        pair = [first.variable, second.variable]
        forced[pair] = np.maximum(forced[pair], region.lower[pair].max(axis=0))
    again = (forced > 2 * region.typical).any(axis=0)
    again &= ~np.isin(region.rows, starts.region.rows[starts.gain > 0])
    if again.any():
        starts = starts.joined(_from_the_grid(replace(region, typical=forced).take(again)))
    return _with_twin_peaks(starts)


def _with_twin_peaks(starts: Starts) -> Starts:
    """Add any place where profit rises again, as one linked variable leaves a row's best start.

    The best policies with a shortage and without one can be nearer than the grid can tell.
    """
    rows = starts.region.rows
    order = np.lexsort((-starts.gain, rows))
    top = order[np.unique(rows[order], return_index=True)[1]]
    best = starts.take(top[starts.gain[top] > 0])
    region, program = best.region, best.region.program
    linked = sorted({edge.variable for link in program.links for edge in link})
    if not (len(region) and linked and program.is_loose(0)):
        return starts
    # Axes: variable, way out, distance, row.
    x = np.tile(best.x[:, None, None], (1, 2 * len(linked), len(_AWAY), 1))
    for way, (i, sign) in enumerate(product(linked, (1, -1))):
        x[i, way] *= _AWAY[:, None] ** sign
    u = region.coordinates(region.settle(x))
    gain, gain_at = region.gain_along_first(u)
    u[0], gain = refine_first(u[0], np.fmax(gain, -np.inf), _TWIN_GAP, gain_at)

    rises = gain[:, 1:] > gain[:, :-1] + NOISE * best.size
    height = np.where(rises, gain[:, 1:], -np.inf).reshape(-1, len(region))
    near = np.flatnonzero(height.max(axis=0) + _TWIN_MARGIN * best.size > best.gain)
    twins = u[:, :, 1:].reshape(len(u), -1, len(region))[:, height.argmax(axis=0)[near], near]
    return starts.joined(sharpen(region.take(near), twins)) if len(near) else starts


def _from_the_grid(region: Region) -> Starts:
    program, centre = region.program, np.zeros_like(region.lower)
    peaks, heights = grid_peaks(region, centre, range(len(program.variables)))
    # A thin margin gives a peak too narrow for the grid, but the typical policy lies near it.
    ordinary = (abs(peaks[0]) <= 2).all(axis=0) & (heights[0] > 0)
    found = [(u, np.isfinite(height)) for u, height in zip(peaks, heights, strict=True)]
    found.append((centre, ~ordinary))
    # A decision beyond the first three is an optional extra, like preservation.
    extras = [
        i
        for i in range(3, len(centre))
        if can_move(region, i) and coarse_ticks(program, i) is COARSE
    ]
    for i in extras:
        # The right amount of it, which its coarse axis can miss, may make the longest cycle pay.
        longest = centre.copy()
        longest[1:3] = WALL
        far_peaks, far_heights = grid_peaks(region, longest, (0, i), last=_AMOUNTS)
        found.append((far_peaks[0], far_heights[0] > heights[0]))
    columns = np.concatenate([np.flatnonzero(wanted) for _, wanted in found])
    starts = sharpen(region.take(columns), np.hstack([u[:, wanted] for u, wanted in found]))
    for i in extras:
        starts = starts.joined(_without(region, i))
    return starts


def _without(region: Region, extra: int) -> Starts:
    """Doing without an extra is often a peak of its own, which its coarse axis would blur."""
    upper = region.upper.copy()
    upper[extra] = region.lower[extra]
    without = replace(region, upper=upper)
    peaks, heights = grid_peaks(without, np.zeros_like(upper), range(3))
    usable = np.isfinite(heights[0])
    held = sharpen(without.take(usable), peaks[0][:, usable])
    held.u[extra] = -WALL
    return replace(held, region=region.take(usable))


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
    free = [i for i in range(len(u)) if can_move(region, i)]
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
        gain = handicapped(gain, handicap).reshape(-1, len(climbing))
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
    width = max(1, POINTS_AT_ONCE // moves.size)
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


def _fits_a_grid(program: Program) -> bool:
    return len(program.variables) <= GRID_VARIABLES and not program.quadratic


def _along_the_diagonal(region: Region) -> Starts:
    """For many variables: the typical point, and the best with all low and with all high."""
    count, size = len(region), len(region.lower)
    gain = np.fmax(region.gain([FINE[:, None]] * size), -np.inf)
    low, high = FINE[FINE < 0], FINE[FINE > 0]
    levels = [np.zeros(count), low[gain[FINE < 0].argmax(0)], high[gain[FINE > 0].argmax(0)]]
    columns = np.tile(np.arange(count), len(levels))
    u = np.tile(np.concatenate(levels), (size, 1))
    return Starts(region.take(columns), u, np.zeros(len(columns), dtype=bool))
