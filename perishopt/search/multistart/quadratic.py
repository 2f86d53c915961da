"""Starting points for a QP, which may have many variables and need not be concave.

A concave QP has one peak, which Newton steps find. Otherwise profit curves upward along some
direction v. Pulling v.x toward a target makes the problem concave, and its solutions for a
range of targets trace the ridge on which the peaks lie. That is a search in one dimension,
however many variables there are. It is thorough when there is one such direction.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.derivatives import derivatives
from perishopt.nlp.program import Program
from perishopt.search.local.descent import Runner, polish, solver_points
from perishopt.search.local.kkt import solved_systems
from perishopt.search.multistart.starts import Starts
from perishopt.search.region import Region
from perishopt.search.tuning import NOISE, RIDGE_TARGETS, WALL


def quadratic_starts(region: Region, run: Runner) -> Starts:
    """A converged one is its row's only peak in the region, and has passed the checks."""
    hessian, size = _hessian(region), len(region.lower)
    curvature = np.linalg.eigvalsh(hessian)[:, 0]
    peaks = _only_peaks(region.take(curvature > 0), hessian[curvature > 0])
    others = region.take(~np.isin(region.rows, peaks.rows))
    starts = peaks.joined(Starts.at(others, np.zeros((size, len(others)))))
    if not (curvature <= 0).any():
        return starts
    corner = region.take(curvature <= 0)
    for end in (-WALL, WALL):  # Without strict concavity, profit may rise without end.
        starts = starts.joined(Starts.at(corner, np.full((size, len(corner)), end)))
    if not (rugged := curvature < 0).any():
        return starts
    direction = np.linalg.eigh(hessian[rugged])[1][:, :, 0].T
    pull = direction * np.sqrt(-2 * curvature[rugged])
    return starts.joined(_along_the_ridge(region.take(rugged), pull, run))


def is_concave(region: Region) -> Array:
    return np.linalg.eigvalsh(_hessian(region))[:, 0] > 0


def _only_peaks(region: Region, hessian: Array) -> Starts:
    """Of concave QPs: the free optimum, moved inside the limits and polished, where that works."""
    gradient, _ = derivatives(region.program).first(region.typical.T, region.parameters.T)
    x = region.settle(region.typical - solved_systems(hessian, np.nan_to_num(gradient)).T)
    passed = np.zeros(len(region), dtype=bool)
    if len(region):
        x, check = polish(region, x)
        passed = check.passed & ~check.flat
    objective, scale = region.measure(x)
    passed &= (
        abs(objective - region.measure(x, exact=True)[0]) <= NOISE * scale
    )  # Not lost to rounding.
    return Starts(region, region.coordinates(x), x, objective, scale, passed).take(passed)


def _along_the_ridge(region: Region, pull: Array, run: Runner) -> Starts:
    count, size = len(region), len(region.lower)
    # The range of v.x, from the corners at which variables are low up to some place, then high.
    steps = np.where(np.tri(size, size + 1, dtype=bool), WALL, -WALL)[:, :, None]
    point, _ = region.place(np.hstack([steps, -steps]))
    reach: Any = sum(weight * x for weight, x in zip(pull, point.variables, strict=True))
    targets = reach.min(axis=0) + RIDGE_TARGETS[:, None] * np.ptp(reach, axis=0)

    columns = np.tile(np.arange(count), len(RIDGE_TARGETS))
    many = region.take(columns)
    parameters = np.vstack([many.parameters, pull[:, columns], targets.ravel()])
    pulled = replace(many, program=_pulled(region.program), parameters=parameters)
    x = many.settle(solver_points(pulled, many.points(np.zeros_like(many.lower)), run))

    objective = np.fmax(many.measure(x)[0], -np.inf).reshape(targets.shape)
    wanted = np.ones(targets.shape, dtype=bool)  # Both ends, and each peak between.
    wanted[1:-1] = (objective[1:-1] > objective[:-2]) & (objective[1:-1] >= objective[2:])
    return Starts.at(many, many.coordinates(x)).take(wanted.ravel())


def _hessian(region: Region) -> Array:
    """Of the loss, with rows on the first axis."""
    count, size = len(region), len(region.lower)
    no_multipliers = np.zeros((count, len(region.program.rows)))
    (hessian,) = derivatives(region.program).second(
        region.typical.T, region.parameters.T, np.ones(count), no_multipliers
    )
    return np.nan_to_num(hessian, posinf=0, neginf=0).reshape(count, size, size)


@lru_cache(maxsize=128)
def _pulled(program: Program) -> Program:
    """The program less (w.x - target)^2 / 2, with w and the target as further parameters."""
    tape, first, size = program.tape, len(program.parameters), len(program.variables)
    *weights, target = (tape.add("parameter", data=first + i) for i in range(size + 1))
    terms = [tape.add("mul", w, tape.add("variable", data=i)) for i, w in enumerate(weights)]
    gap = tape.sum([*terms, target], [1] * size + [-1])
    penalty = tape.add("mul", tape.constant(0.5), tape.add("mul", gap, gap))
    names = [*program.parameters, *(f"pull {i}" for i in range(size + 1))]
    objective = tape.sum([program.objective, penalty], [1, -1])
    return Program(tape, program.variables, names, objective, program.conditions, {})
