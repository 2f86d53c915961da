"""Pattern search on a stencil of neighbours, from many points at once.

Each point moves to its best neighbour. Its steps grow while it keeps going one way, and shrink when
it stays. This is a direct search, of the kind that Kolda, Lewis and Torczon survey (Optimization by
direct search, SIAM Review 45, 2003). A point that stays may also jump to the summit of a quadratic
through its stencil. There are no pattern moves in the sense of Hooke and Jeeves.

It uses no derivatives and cannot leave the feasible set, so it is safe on slopes that lead to
infinity, where a solver is not.
"""

from itertools import combinations

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.program import FEW_VARIABLES
from perishopt.search.landscape import Landscape, apply_handicap
from perishopt.search.multistart.starts import Starts
from perishopt.search.region import Region, columns_of
from perishopt.search.tuning import (
    BRACKET,
    CLIMB_ROUNDS,
    FINE_LINE,
    FIRST_STEP,
    INSIDE_LINE,
    INSIDE_ROUNDS,
    INSIDE_STENCIL,
    LAST_STEP,
    LONG_STEPS,
    LONGEST_STRIDE,
    MOST_AXES,
    NEAR_LIMIT,
    NOISE,
    POINTS_AT_ONCE,
    PROVED,
    ROUND,
    SHRINK_AT_REST,
    SHRINK_IDLE_AXIS,
    SLIP,
    SUMMIT_SWEEPS,
    SURE,
    WALL,
)

_OFFSETS = np.array([0.0, -1.0, 1.0])  # Staying comes first, so that a tie never moves a point.


def climb_to_starts(region: Region, u: Array, step: float = FIRST_STEP) -> Starts:
    """Climb from these coordinates, and return the points reached as starts."""
    program = region.program
    if program.quadratic or len(u) > FEW_VARIABLES or not len(region):
        return Starts.at(region, u)
    landscape = Landscape.of(region)
    u, converged = climb(landscape, u, step)
    # A climb can stall far below the peak, against a curved constraint or on a slanting ridge.
    reliable = program.linear_rows and len(landscape.axes) <= MOST_AXES
    return Starts.at(region, u, converged & reliable)


def climb(landscape: Landscape, u: Array, step: float = FIRST_STEP) -> tuple[Array, Array]:
    """Return the coordinates at which each climb ends, and whether it converged."""
    u, converged = _ascend(landscape, u, step)
    # Very near a limit, a short step in u changes nothing and the climb stalls. Try long ones.
    distance = abs(u[landscape.axes])
    stalled = np.flatnonzero(((distance > NEAR_LIMIT + 1) & (distance < WALL)).any(axis=0))
    if len(stalled):
        part = landscape.take(stalled)
        trial, height = best_along_one_axis(part, u[:, stalled], LONG_STEPS)
        here = part.height(u[:, stalled])
        better = height > here + NOISE * abs(here)
        again = stalled[better]
        u[:, again], converged[again] = _ascend(part.take(better), trial[:, better], FIRST_STEP)
    return landscape.optimise_last_variable(u), converged


def _ascend(landscape: Landscape, u: Array, first_step: float) -> tuple[Array, Array]:
    """Compare each point with its neighbours, at a shrinking distance."""
    u = u.copy()
    converged = np.zeros(u.shape[1], dtype=bool)
    axes = [i for i in landscape.axes if landscape.moves(i)]
    best_move = _best_neighbour if len(landscape.axes) <= MOST_AXES else _best_axis_move
    step = np.full((len(axes), u.shape[1]), first_step)
    heading = np.zeros_like(step)
    climbing = np.arange(u.shape[1] if axes else 0)
    highest = u.copy()
    record = np.full(u.shape[1], -np.inf)
    for _ in range(CLIMB_ROUNDS):
        if not len(climbing):
            break
        here, reach, before = columns_of([u, step, heading], climbing)
        part = landscape.take(climbing)
        move, summit, height = best_move(part, here, axes, reach)
        higher = height > record[climbing]
        highest[:, climbing[higher]] = here[:, higher]
        record[climbing[higher]] = height[higher]
        stayed = ~move.any(axis=0)
        bracketed = stayed & (abs(summit) < INSIDE_STENCIL).all(axis=0)
        change = np.where(bracketed, summit, move) * reach
        u[np.array(axes)[:, None], climbing] = _take_step(here[axes], change, _ends(part)[:, axes])

        onward = move * before > 0
        factor = np.select([stayed, onward, move == 0], [SHRINK_AT_REST, 2, SHRINK_IDLE_AXIS], 1)
        step[:, climbing] = np.clip(reach * factor, LAST_STEP / 4, LONGEST_STRIDE)
        heading[:, climbing] = move
        done = stayed & (reach <= np.where(bracketed, BRACKET, LAST_STEP)).all(axis=0)
        converged[climbing[done]] = True
        climbing = climbing[~done]
    # A quadratic misleads where the landscape is rough, and a climb must never end lower.
    fell = landscape.height(u) < record - SLIP * abs(record)
    return np.where(fell, highest, u), (converged | (not axes)) & ~fell


def _best_neighbour(
    landscape: Landscape, u: Array, axes: list[int], reach: Array
) -> tuple[Array, Array, Array]:
    """Try every combination of a move of -1, 0 or 1 along each axis.

    The result holds the best move, the estimated summit, and the height before the move.
    """
    mesh = [axis[..., None] for axis in np.ix_(*[_OFFSETS] * len(axes))]
    stencil = list(u)
    ends = _ends(landscape)
    for i, offsets, distance in zip(axes, mesh, reach, strict=True):
        stencil[i] = _take_step(u[i], offsets * distance, ends[:, i])
    heights = landscape.height(stencil)
    best = (
        apply_handicap(heights, NOISE * sum(map(abs, mesh))).reshape(-1, u.shape[1]).argmax(axis=0)
    )
    move = _OFFSETS[np.array(np.unravel_index(best, (3,) * len(axes)))]
    return move, _summit(heights, abs(u[axes]) < WALL), heights[(0,) * len(axes)]


def _summit(heights: Array, is_inside: Array) -> Array:
    """Return the summit of the quadratic through a stencil's heights, or NaN if it is unclear.

    The summit is measured in steps from the stencil's centre.
    """
    count = len(is_inside)

    def at(*moves: tuple[int, int]) -> Array:
        return heights[tuple(dict(moves).get(i, 0) for i in range(count))]

    down, up = 1, 2  # These are places in _OFFSETS.
    centre = at()
    slopes = [(at((i, up)) - at((i, down))) / 2 for i in range(count)]
    curvatures = np.array([2 * centre - at((i, up)) - at((i, down)) for i in range(count)])
    matters = is_inside & ~(abs(curvatures) <= 10 * SURE * abs(centre))
    mixed = np.zeros((count, *curvatures.shape))  # These are the mixed second differences.
    for i, j in combinations(range(count), 2):
        corners = (
            at((i, a), (j, b)) * (1 if a == b else -1) for a in (down, up) for b in (down, up)
        )
        mixed[i, j] = mixed[j, i] = np.where(matters[i] & matters[j], sum(corners) / 4, 0)
    summit = np.zeros_like(curvatures)
    for _ in range(SUMMIT_SWEEPS):
        for i in range(count):
            pull = slopes[i] + (mixed[i] * summit).sum(axis=0)
            summit[i] = np.where(matters[i], pull / curvatures[i], 0)
    # Along a narrow ridge, a few sweeps fall far short of the summit.
    is_round = (mixed**2 <= ROUND * curvatures * curvatures[:, None]) | (mixed == 0)
    is_clear = is_round.all(axis=(0, 1)) & (np.isfinite(curvatures) | ~is_inside).all(axis=0)
    return np.where(is_clear, summit, np.nan)


def _best_axis_move(
    landscape: Landscape, u: Array, axes: list[int], reach: Array
) -> tuple[Array, Array, Array]:
    """Try a move along each axis alone, and then along all the axes that gain by themselves.

    This replaces `_best_neighbour` where the combinations are too many. It estimates no summit.
    """

    def heights_after(moves: Array) -> Array:
        stencil = list(u)
        for i, move, distance in zip(axes, moves, reach, strict=True):
            stencil[i] = _take_step(u[i], move * distance, _ends(landscape)[:, i])
        return apply_handicap(landscape.height(stencil), NOISE * abs(moves).sum(axis=0))

    singles = np.kron(np.eye(len(axes)), _OFFSETS)
    alone = heights_after(singles[:, :, None])
    together = _OFFSETS[alone.reshape(len(axes), 3, -1).argmax(axis=1)]
    better = heights_after(together[:, None])[0] > alone.max(axis=0)
    move = np.where(better, together, singles[:, alone.argmax(axis=0)])
    return move, np.full_like(reach, np.nan), alone[0]


def _ends(landscape: Landscape) -> Array:
    """Return the coordinates past which a long step goes all the way to each limit."""
    is_finite = np.isfinite([landscape.region.lower, landscape.region.upper])
    return np.where(is_finite, NEAR_LIMIT, WALL)


def _take_step(u: Array, change: Array, ends: Array) -> Array:
    """Return u + change, except that one step crosses the long, flat stretch beside a wall."""
    if (abs(u) + abs(change)).max() < NEAR_LIMIT:
        return u + change
    arrives = (abs(change) >= 2) & (np.sign(change) * (u + change) > np.where(change < 0, *ends))
    at_wall = (abs(u) >= WALL) & (u * change < 0)
    inward = np.sign(u) * np.maximum(1, 1 - 2 * np.log(abs(change) / FIRST_STEP))
    outward = np.where(arrives, WALL * np.sign(change), u + change)
    return np.clip(np.where(at_wall, inward, outward), -WALL, WALL)


def sweep(landscape: Landscape, u: Array) -> Array:
    """Move each point to the best on a fine line along any one coordinate, while it gains."""
    u = u.copy()
    height = np.fmax(landscape.height(u), -np.inf)
    moving = np.arange(u.shape[1])
    for _ in range(2 * len(u)):
        if not len(moving):
            break
        trial, reached = best_along_one_axis(landscape.take(moving), u[:, moving], FINE_LINE)
        gains = reached - PROVED * abs(reached) > height[moving]
        moving = moving[gains]
        u[:, moving] = trial[:, gains]
        height[moving] = reached[gains]
    return u


def sweep_inside(landscape: Landscape, u: Array) -> Array:
    """Move each coordinate in turn to the best on a line across its range, but never to its ends.

    This is cyclic coordinate search. A climb may close a stretch of time whose price is poor. That
    price then has no effect, so it stays poor, and the stretch stays closed. Here the stretch stays
    just open, so its price is mended, and the next round can widen it.
    """
    u = np.clip(u, INSIDE_LINE[0], INSIDE_LINE[-1])
    axes = [i for i in landscape.axes if landscape.moves(i)]
    width = max(1, POINTS_AT_ONCE // len(INSIDE_LINE))
    for first in range(0, u.shape[1], width):
        part = slice(first, first + width)
        some, here = landscape.take(part), u[:, part]
        for i in axes * INSIDE_ROUNDS:
            line = list(here)
            line[i] = np.vstack([here[i], np.add.outer(INSIDE_LINE, 0 * here[i])])
            best = np.fmax(some.height(line), -np.inf).argmax(axis=0)  # A tie stays put.
            here[i] = np.take_along_axis(line[i], best[None], axis=0)[0]
    return u


def best_along_one_axis(landscape: Landscape, u: Array, changes: Array) -> tuple[Array, Array]:
    """Return the best point that differs from each point in one coordinate, and its height."""
    axes = np.array(sorted(landscape.axes) or [0])
    heights = np.fmax(heights_along_axes(landscape, u, changes, axes), -np.inf).reshape(
        -1, u.shape[1]
    )
    axis, change = np.divmod(heights.argmax(axis=0), len(changes))
    trial = u + changes[change] * (np.arange(len(u))[:, None] == axes[axis])
    return np.clip(trial, -WALL, WALL), heights.max(axis=0)


def heights_along_axes(landscape: Landscape, u: Array, changes: Array, axes: Array) -> Array:
    """Return the heights with one coordinate at a time changed, as (axis, change, point)."""
    size, count = u.shape
    moves = np.kron(np.eye(size)[:, axes], changes)[:, :, None]
    heights = np.empty((len(axes) * len(changes), count))
    width = max(1, 5 * POINTS_AT_ONCE // moves.size)
    for first in range(0, count, width):
        part = slice(first, first + width)
        moved = np.clip(u[:, None, part] + moves, -WALL, WALL)
        heights[:, part] = landscape.take(part).height(moved)
    return heights.reshape(len(axes), len(changes), count)
