"""A pattern search, from many points at once.

It uses no derivatives and cannot leave the feasible set, so it is safe on slopes that lead to
infinity, where a solver is not.
"""

import numpy as np

from perishopt.nlp.program import FEW_VARIABLES, Array
from perishopt.search.grid import MOST_AXES, POINTS_AT_ONCE
from perishopt.search.landscape import NOISE, Landscape, handicapped
from perishopt.search.region import WALL, Region
from perishopt.search.starts import Starts

_FIRST_STEP, _LAST_STEP, _MAX_ROUNDS = 0.5, 0.04, 80
_LONG_STEPS = np.arange(-20.0, 21, 2)
_OFFSETS = np.array([0.0, -1.0, 1.0])  # Staying comes first, so that a tie never moves a point.


def sharpen(region: Region, u: Array, step: float = _FIRST_STEP) -> Starts:
    """The starts that these coordinates climb to."""
    program = region.program
    if program.quadratic or len(u) > FEW_VARIABLES or not len(region):
        return Starts.at(region, u)
    landscape = Landscape.of(region)
    u, converged = climb(landscape, u, step)
    # It can stall far below the peak, against a curved constraint or on a slanting ridge.
    reliable = program.linear_rows and len(landscape.axes) <= MOST_AXES
    return Starts.at(region, u, converged & reliable)


def climb(landscape: Landscape, u: Array, step: float = _FIRST_STEP) -> tuple[Array, Array]:
    """The coordinates at which each point comes to rest, and whether it did."""
    u, converged = _ascend(landscape, u, step)
    # Very near a limit, a short step in u changes nothing and the climb stalls. Try long ones.
    distance = abs(u[landscape.axes])
    if len(stalled := np.flatnonzero(((distance > 7) & (distance < WALL)).any(axis=0))):
        part = landscape.take(stalled)
        trial, height = best_along_one(part, u[:, stalled], _LONG_STEPS)
        here = part.height(u[:, stalled])
        better = height > here + NOISE * abs(here)
        again = stalled[better]
        u[:, again], converged[again] = _ascend(part.take(better), trial[:, better], _FIRST_STEP)
    return landscape.completed(u), converged


def _ascend(landscape: Landscape, u: Array, first_step: float) -> tuple[Array, Array]:
    """Compare each point with its neighbours, at a shrinking distance."""
    u, converged = u.copy(), np.zeros(u.shape[1], dtype=bool)
    axes = [i for i in landscape.axes if landscape.moves(i)]
    best_move = _best_neighbour if len(landscape.axes) <= MOST_AXES else _best_by_axes
    step = np.full((len(axes), u.shape[1]), first_step)
    heading = np.zeros_like(step)
    climbing = np.arange(u.shape[1] if axes else 0)
    for _ in range(_MAX_ROUNDS):
        if not len(climbing):
            break
        here, reach = u[:, climbing], step[:, climbing]
        move = best_move(landscape.take(climbing), here, axes, reach)
        u[np.array(axes)[:, None], climbing] = _moved(here[axes], move * reach)

        stayed = ~move.any(axis=0)
        onward = move * heading[:, climbing] > 0
        factor = np.where(stayed, 0.3, np.where(onward, 2.0, np.where(move == 0, 0.6, 1.0)))
        step[:, climbing] = np.clip(reach * factor, _LAST_STEP / 4, 4.0)
        heading[:, climbing] = move
        done = stayed & (reach <= _LAST_STEP).all(axis=0)
        converged[climbing[done]] = True
        climbing = climbing[~done]
    return u, converged | (not axes)


def _best_neighbour(landscape: Landscape, u: Array, axes: list[int], reach: Array) -> Array:
    """-1, 0 or 1 along each axis, out of every combination."""
    mesh = [axis[..., None] for axis in np.ix_(*[_OFFSETS] * len(axes))]
    stencil = list(u)
    for i, offsets, distance in zip(axes, mesh, reach, strict=True):
        stencil[i] = _moved(u[i], offsets * distance)
    heights = handicapped(landscape.height(stencil), NOISE * sum(map(abs, mesh)))
    best = heights.reshape(-1, u.shape[1]).argmax(axis=0)
    return _OFFSETS[np.array(np.unravel_index(best, (3,) * len(axes)))]


def _best_by_axes(landscape: Landscape, u: Array, axes: list[int], reach: Array) -> Array:
    """The same where combinations are too many: one axis, or all that gain by themselves."""

    def heights_after(moves: Array) -> Array:
        stencil = list(u)
        for i, move, distance in zip(axes, moves, reach, strict=True):
            stencil[i] = _moved(u[i], move * distance)
        return handicapped(landscape.height(stencil), NOISE * abs(moves).sum(axis=0))

    singles = np.kron(np.eye(len(axes)), _OFFSETS)
    alone = heights_after(singles[:, :, None])
    together = _OFFSETS[alone.reshape(len(axes), 3, -1).argmax(axis=1)]
    better = heights_after(together[:, None])[0] > alone.max(axis=0)
    return np.where(better, together, singles[:, alone.argmax(axis=0)])


def _moved(u: Array, change: Array) -> Array:
    """u + change, where one step crosses the long, nearly flat stretch beside a wall."""
    at_wall = (abs(u) >= WALL) & (u * change < 0)
    inward = np.sign(u) * np.maximum(1, 1 - 2 * np.log(abs(change) / _FIRST_STEP))
    return np.clip(np.where(at_wall, inward, u + change), -WALL, WALL)


def best_along_one(landscape: Landscape, u: Array, changes: Array) -> tuple[Array, Array]:
    """The best point that differs from each in one coordinate, and its height."""
    heights = np.fmax(along_each(landscape, u, changes), -np.inf).reshape(-1, u.shape[1])
    variable, change = np.divmod(heights.argmax(axis=0), len(changes))
    trial = u + changes[change] * (np.arange(len(u))[:, None] == variable)
    return np.clip(trial, -WALL, WALL), heights.max(axis=0)


def along_each(landscape: Landscape, u: Array, changes: Array) -> Array:
    """The height with one coordinate at a time changed: (variable, change, point)."""
    size, count = u.shape
    moves = np.kron(np.eye(size), changes)[:, :, None]
    heights = np.empty((size * len(changes), count))
    width = max(1, 5 * POINTS_AT_ONCE // moves.size)
    for first in range(0, count, width):
        part = slice(first, first + width)
        moved = np.clip(u[:, None, part] + moves, -WALL, WALL)
        heights[:, part] = landscape.take(part).height(moved)
    return heights.reshape(size, len(changes), count)
