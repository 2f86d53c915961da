"""Handing a region's whole numbers to Bonmin's branch and bound."""

from dataclasses import replace

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.progress import report_progress
from perishopt.nlp.problem import Scaled
from perishopt.search.local.descent import Runner
from perishopt.search.region import Region
from perishopt.solvers.base import Task


def run_bonmin(
    region: Region, x: Array, run: Runner, scaled: Scaled | None = None
) -> tuple[Array, Array]:
    """Run Bonmin on each column, from a point near the optimum of its relaxation.

    Args:
        region: The rows.
        x: The points to start from.
        run: What runs a solver's task.
        scaled: The units to work in. By default they are chosen around `x`.

    Returns:
        The points at which it ended, and the Ending of each.
    """
    if scaled is None:
        reach = np.maximum(abs(x), region.typical)
        scaled = Scaled.around(region.program, region.parameters.T, x.T, reach.T)
    is_integer = [variable.is_integer for variable in region.program.variables]
    scaled = replace(scaled, x_scale=np.where(is_integer, 1.0, scaled.x_scale))
    start, lower, upper = (part.T / scaled.x_scale for part in (x, region.lower, region.upper))
    task = Task(
        scaled, start, lower, upper, region.rows, stacked=False, warm=False, is_mixed_integer=True
    )
    ended = x.copy()
    endings = np.zeros(len(region), dtype=int)
    for column in range(len(region)):
        report_progress(f"Bonmin is choosing whole numbers: {column + 1} of {len(region)}")
        answers = run(task.take(np.array([column])))
        if np.isfinite(answers.z).all():
            ended[:, column] = answers.z[0] * scaled.x_scale[column]
        endings[column] = answers.endings[0]
    return np.clip(ended, region.lower, region.upper), endings
