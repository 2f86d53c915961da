"""A neighbourhood search: one variable moves at a time, until no such move gains.

It mends what Bonmin leaves in a model that is not convex, and stands in where Bonmin fails.
"""

from collections.abc import Iterator

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.progress import report_progress
from perishopt.nlp.program import FEW_VARIABLES
from perishopt.search.incumbent import Kind
from perishopt.search.mixed_integer.assignments import Assignments
from perishopt.search.region import Region
from perishopt.search.tuning import PEAKS

# Each round moves one variable, and after Bonmin the first round nearly always gains nothing.
_MOST_ROUNDS = 60
# A line reaches this far to each side: past a delivery a day for half a year. It costs one
# evaluation, with no search.
_LINE_REACH = 200
# A continuous variable moves by these factors, which are finer than the jumps of a hundred trucks.
_FACTORS = np.geomspace(1 / 4, 4, 2 * _LINE_REACH + 1)


def climb_neighbours(assignments: Assignments, columns: Array) -> None:
    """Move these columns' best assignments to better neighbours, for as long as there are any."""
    best, region = assignments.best, assignments.region
    if len(region.continuous) > FEW_VARIABLES:  # Each neighbour would need the solver.
        return
    columns = columns[np.isin(best.kind[columns], (Kind.OPTIMUM, Kind.PINNED, Kind.UNSOLVED))]
    for _ in range(_MOST_ROUNDS):
        if not len(columns) or not region.integers:
            return
        report_progress("Comparing the neighbours of the whole numbers")
        before, x = best.objective[columns], best.x[:, columns]
        owners, points = [], []
        for which, i, value in _moves(region.stated.take(columns), x, region.integers):
            moved = x[:, which]
            moved[i] = value
            owners.append(columns[which])
            points.append(moved if i in region.integers else region.round(columns[which], moved))
        near = np.hstack(points)
        assignments.compare(np.hstack(owners), near[region.integers], near)
        columns = columns[(best.objective[columns] > before) & (best.kind[columns] != Kind.RUNAWAY)]


def _moves(stated: Region, x: Array, integers: list[int]) -> Iterator[tuple[Array, int, Array]]:
    """Yield columns, a variable and its new values: the next on each side, and further peaks."""
    everyone = np.arange(len(stated))
    for i in integers:
        yield everyone, i, x[i] - 1
        yield everyone, i, x[i] + 1
    for i in range(len(stated.lower)):
        if i in integers:
            reach = min(_LINE_REACH, (stated.upper[i] - stated.lower[i]).max())
            yield from _peaks_along(stated, x, i, x[i] + np.arange(-reach, reach + 1)[:, None])
        elif stated.program.roundings:  # Each ceil and floor moves with its argument.
            yield from _peaks_along(stated, x, i, x[i] * _FACTORS[:, None])


def _peaks_along(
    stated: Region, x: Array, i: int, line: Array
) -> Iterator[tuple[Array, int, Array]]:
    """Yield the highest peaks of the objective on a line of variable `i`, with the others held."""
    everyone = np.arange(len(stated))
    program = stated.program
    along = [line if j == i else x[j] for j in range(len(stated.lower))]
    heights = program.evaluate(stated.parameters, along).last(program.objective) + 0 * line
    is_allowed = (stated.lower[i] <= line) & (line <= stated.upper[i]) & np.isfinite(heights)
    heights = np.where(is_allowed, heights, -np.inf)
    beside = np.pad(heights, ((1, 1), (0, 0)), constant_values=-np.inf)
    is_peak = (heights > beside[:-2]) & (heights >= beside[2:]) & (line != x[i])
    for places in np.argsort(np.where(is_peak, -heights, np.inf), axis=0)[:PEAKS]:
        which = everyone[is_peak[places, everyone]]
        yield which, i, line[places[which], which]
