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
from perishopt.search.local.kkt import solve_systems
from perishopt.search.multistart.starts import Starts
from perishopt.search.region import Region
from perishopt.search.tuning import NOISE, RIDGE_TARGETS, WALL


def quadratic_starts(region: Region, run: Runner) -> Starts:
    """Return starts for a QP. A converged start is its row's only peak, and has been checked."""
    hessian = _hessian(region)
    size = len(region.lower)
    curvature = np.linalg.eigvalsh(hessian)[:, 0]
    peaks = _concave_peaks(region.take(curvature > 0), hessian[curvature > 0])
    others = region.take(~np.isin(region.rows, peaks.rows))
    starts = peaks.concatenate(Starts.at(others, np.zeros((size, len(others)))))
    if not (curvature <= 0).any():
        return starts
    corner = region.take(curvature <= 0)
    for end in (-WALL, WALL):  # Without strict concavity, profit may rise without end.
        starts = starts.concatenate(Starts.at(corner, np.full((size, len(corner)), end)))
    rugged = curvature < 0
    if not rugged.any():
        return starts
    direction = np.linalg.eigh(hessian[rugged])[1][:, :, 0].T
    pull = direction * np.sqrt(-2 * curvature[rugged])
    return starts.concatenate(_trace_ridge(region.take(rugged), pull, run))


def is_concave(region: Region) -> Array:
    return np.linalg.eigvalsh(_hessian(region))[:, 0] > 0


def _concave_peaks(region: Region, hessian: Array) -> Starts:
    """Return the peaks of concave QPs, for the rows in which they pass the checks.

    Each is found from the unconstrained optimum, which is moved inside the limits and polished.
    """
    gradient, _ = derivatives(region.program).first(region.typical.T, region.parameters.T)
    x = region.settle(region.typical - solve_systems(hessian, np.nan_to_num(gradient)).T)
    passed = np.zeros(len(region), dtype=bool)
    if len(region):
        x, check = polish(region, x)
        passed = check.passed & ~check.flat
    objective, scale = region.measure(x)
    # The objective must not have been lost to rounding.
    passed &= abs(objective - region.measure(x, exact=True)[0]) <= NOISE * scale
    return Starts(region, region.coordinates(x), x, objective, scale, passed).take(passed)


def _trace_ridge(region: Region, pull: Array, run: Runner) -> Starts:
    """Solve for a range of targets for v.x, and return the peaks among the solutions."""
    count, size = len(region), len(region.lower)
    # The range of v.x is taken from the corners at which variables are low up to some place, and
    # high after it, or the reverse.
    steps = np.where(np.tri(size, size + 1, dtype=bool), WALL, -WALL)[:, :, None]
    point, _ = region.place(np.hstack([steps, -steps]))
    reach: Any = sum(weight * x for weight, x in zip(pull, point.variables, strict=True))
    targets = reach.min(axis=0) + RIDGE_TARGETS[:, None] * np.ptp(reach, axis=0)

    columns = np.tile(np.arange(count), len(RIDGE_TARGETS))
    many = region.take(columns)
    parameters = np.vstack([many.parameters, pull[:, columns], targets.ravel()])
    pulled = replace(many, program=_penalty_program(region.program), parameters=parameters)
    x = many.settle(solver_points(pulled, many.points(np.zeros_like(many.lower)), run))

    objective = np.fmax(many.measure(x)[0], -np.inf).reshape(targets.shape)
    wanted = np.ones(targets.shape, dtype=bool)  # Keep both ends, and each peak between them.
    wanted[1:-1] = (objective[1:-1] > objective[:-2]) & (objective[1:-1] >= objective[2:])
    return Starts.at(many, many.coordinates(x)).take(wanted.ravel())


def _hessian(region: Region) -> Array:
    """Return the Hessian of the loss, with rows on the first axis."""
    count, size = len(region), len(region.lower)
    no_multipliers = np.zeros((count, len(region.program.rows)))
    (hessian,) = derivatives(region.program).second(
        region.typical.T, region.parameters.T, np.ones(count), no_multipliers
    )
    return np.nan_to_num(hessian, posinf=0, neginf=0).reshape(count, size, size)


@lru_cache(maxsize=128)
def _penalty_program(program: Program) -> Program:
    """Return the program less (w.x - target)^2 / 2. The target and w are further parameters."""
    tape = program.tape
    first = len(program.parameters)
    size = len(program.variables)
    *weights, target = (tape.add("parameter", data=first + i) for i in range(size + 1))
    terms = [tape.add("mul", w, tape.add("variable", data=i)) for i, w in enumerate(weights)]
    gap = tape.sum([*terms, target], [1] * size + [-1])
    penalty = tape.add("mul", tape.constant(0.5), tape.add("mul", gap, gap))
    names = [*program.parameters, *(f"pull {i}" for i in range(size + 1))]
    objective = tape.sum([program.objective, penalty], [1, -1])
    return Program(tape, program.variables, names, objective, program.conditions, {})
