"""The local optimum that the solver finds from one known start in each row, with no search."""

from collections.abc import Mapping, Sequence

import numpy as np

from perishopt.common.arrays import Array
from perishopt.search.feasibility import is_feasible
from perishopt.search.incumbent import Incumbent, Kind
from perishopt.search.local.descent import Runner
from perishopt.search.local.nonsmooth import solve_minding_kinks
from perishopt.search.region import Region


def solve_from_start(
    regions: Sequence[Region], count: int, run: Runner, start: Mapping[str, Array]
) -> Incumbent:
    """Run the solver from each row's start, then polish and check the point at which it ends.

    Args:
        regions: The feasible sets. Each row is in one of them at most.
        count: The number of rows.
        run: The solver.
        start: The value of each variable in each row, by the variable's name.

    Returns:
        Each row's checked optimum. A row whose point fails the checks is `Kind.UNSOLVED`.
    """
    incumbent = Incumbent.empty(count, max((len(region.lower) for region in regions), default=0))
    for index, whole in enumerate(regions):
        is_point = (whole.lower == whole.upper).all(axis=0)
        if is_point.any():  # There is nothing for the solver to choose.
            points = whole.take(is_point & is_feasible(whole, whole.lower))
            incumbent.offer(index, points, points.lower, Kind.PINNED)
        region = whole.take(~is_point)
        if not len(region):
            continue
        x = np.array([start[variable.name][region.rows] for variable in region.program.variables])
        local = solve_minding_kinks(region, np.clip(x, region.lower, region.upper), run)
        good = local.passed
        incumbent.offer(
            index, region.take(good), local.x[:, good], Kind.OPTIMUM, **local.checks(good)
        )
        failed = region.rows[~good]
        incumbent.kind[failed] = Kind.UNSOLVED
        incumbent.words[failed] = local.words[~good]
    return incumbent
