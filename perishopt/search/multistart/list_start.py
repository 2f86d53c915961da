"""A start for a model with lists of variables, which are too many to sample.

This is block coordinate search. The elements of one list, such as all the prices, each find the
best point on a line of their own while everything else is held, and then all move at once. Items
seldom affect each other much, so a few rounds bring each near its own scale.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.program import FEW_VARIABLES, Program
from perishopt.search.landscape import Landscape
from perishopt.search.multistart.starts import Starts
from perishopt.search.region import Region
from perishopt.search.tuning import FAR

# The search begins at a twentieth of each typical size. From a long cycle or a high price, an item
# would do best to stop trading, and would not come back.
_FIRST_COORDINATE = -3.0
# The changes that each round tries. Staying comes first, so that a tie moves nothing.
_LINES = [np.r_[0, np.linspace(-reach, reach, 24)] for reach in (FAR, FAR / 2, FAR / 4, FAR / 12)]
# A variable stays a tenth of its range below a finite upper limit, at which demand is often 0.
_BELOW_LIMIT = 2.2
# A whole list moves by these to meet a constraint: in steps of 28%, to a factor of 400.
_SHIFTS = np.linspace(-6, 6, 49)
_AXES_AT_ONCE = 64  # With fewer, calls to NumPy take the time, and with more, their arithmetic.


def lists_of(program: Program) -> list[list[int]]:
    """Return the variables in groups whose names differ only in a number, if those are few."""
    groups: dict[str, list[int]] = {}
    for place, variable in enumerate(program.variables):
        groups.setdefault(re.sub(r"\d+", "", variable.name), []).append(place)
    return list(groups.values()) if len(groups) <= FEW_VARIABLES < len(program.variables) else []


def start_list_by_list(region: Region) -> Starts:
    """Return a start for each column. It is found without the nonlinear rows, and then moved back.

    Where no one list can move so as to meet those rows, a solver must make the start feasible.
    """
    width = region.upper - region.lower
    is_bounded = np.isfinite(width) & (width > 0)
    # A range says more of a price's size than a typical size of 1 does, unless it is very wide.
    typical = np.where(
        is_bounded, np.minimum(width, np.exp(FAR / 2) * region.typical), region.typical
    )
    relaxed = replace(region, program=region.program.without_nonlinear_rows, typical=typical)
    landscape = Landscape.plain(relaxed)
    with np.errstate(all="ignore"):
        top = np.where(is_bounded, np.fmin(np.log(width / typical) + _BELOW_LIMIT, FAR), FAR)

    movable = set(filter(landscape.moves, landscape.axes))
    lists = [axes for own in lists_of(region.program) if (axes := sorted(movable & set(own)))]
    first, first_height = _move_in_turn(landscape, lists, top)
    second, second_height = _move_in_turn(landscape, lists[::-1], top)
    u = np.where(second_height > first_height, second, first)

    x = relaxed.points(u)
    objective = np.fmax(region.objective_at(x)[0], -np.inf)
    for axes in lists if np.isinf(objective).any() else ():
        is_moved = np.isin(np.arange(len(u)), axes)[:, None]
        shifted = np.hstack([np.clip(u + shift * is_moved, -FAR, top) for shift in _SHIFTS])
        copies = np.tile(np.arange(len(region)), len(_SHIFTS))
        points = relaxed.take(copies).points(shifted)
        heights = np.fmax(region.take(copies).objective_at(points)[0], -np.inf)
        best = heights.reshape(len(_SHIFTS), -1).argmax(axis=0) * len(region) + np.arange(
            len(region)
        )
        is_better = heights[best] > objective
        x, objective = np.where(is_better, points[:, best], x), np.fmax(heights[best], objective)
    start = replace(Starts.from_points(region, x), objective=objective)
    return start.take(np.isfinite(np.maximum(first_height, second_height)))


def _move_in_turn(
    landscape: Landscape, lists: Sequence[Sequence[int]], top: Array
) -> tuple[Array, Array]:
    """Move each list in turn, in rounds of ever finer lines. Return the points and heights."""
    u = np.full_like(top, _FIRST_COORDINATE)
    height = np.fmax(landscape.height(u), -np.inf)
    for line in _LINES:
        for axes in lists:
            moved = u.copy()
            for first in range(0, len(axes), _AXES_AT_ONCE):
                some = axes[first : first + _AXES_AT_ONCE]
                moved[some] = _best_on_lines(landscape, u, some, line, top)
            reached = landscape.height(moved)
            is_better = reached > height
            u, height = np.where(is_better, moved, u), np.where(is_better, reached, height)
    return u, height


def _best_on_lines(
    landscape: Landscape, u: Array, axes: Sequence[int], line: Array, top: Array
) -> Array:
    """Return each of these axes' best coordinate, where it is the only one to change."""
    tried = np.clip(u[axes] + line[:, None, None], -FAR, top[axes])  # By change, axis and column.
    at = list(u)
    for k, i in enumerate(axes):
        at[i] = np.where(np.arange(len(axes))[:, None] == k, tried, u[i])
    best = np.fmax(landscape.height(at), -np.inf).argmax(axis=0)
    return np.take_along_axis(tried, best[None], axis=0)[0]
