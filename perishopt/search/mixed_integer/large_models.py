"""The whole numbers of a model that is too large to search as a whole: Bonmin alone chooses."""

import numpy as np

from perishopt.common.arrays import Array
from perishopt.search.local.descent import Runner
from perishopt.search.local.large import attempt_three_starts, best_of
from perishopt.search.mixed_integer.assignments import IntegerRegion
from perishopt.search.mixed_integer.branching import run_bonmin
from perishopt.solvers.base import Ending


def choose_integers(region: IntegerRegion, values: Array, run: Runner) -> tuple[Array, bool]:
    """Solve the relaxation of a region of one row, and run Bonmin from there.

    Args:
        region: The model.
        values: The model's own value of each variable, or NaN.
        run: The solver.

    Returns:
        A point of the relaxed region as one column, and whether Bonmin searched its whole tree.
    """
    start = region.round(np.zeros(1, dtype=int), np.nan_to_num(values)[:, None])[:, 0]
    best = best_of(attempt_three_starts(region.relaxed, start, run))
    x, endings = run_bonmin(region.relaxed, best.x[:, None], run, best.scaled)
    return x, bool(endings[0] == Ending.FINISHED)
