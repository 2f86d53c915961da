"""Running the solver from given starts, and checking where it ends."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.problem import Scaled
from perishopt.nlp.program import Condition, Program
from perishopt.search.feasibility import is_feasible
from perishopt.search.local.kkt import KktCheck, newton_polish
from perishopt.search.region import Region
from perishopt.search.tuning import APART, DEPENDENT, LEAST_UNIT, SAME_PEAK, SAME_POINT, SURE, TIE
from perishopt.solvers.base import Answers, Ending, Task

Runner = Callable[[Task], Answers]


@dataclass
class LocalSolution:
    """Where each start led, and whether that point is a checked local optimum."""

    x: Array
    passed: Array
    infeasible: Array  # The solver ended outside the feasible set, and by its own choice.
    residual: Array
    curvature: Array
    flat: Array
    words: Array
    by_solver: Array  # The solver reached this optimum, before Newton steps polished it.

    @classmethod
    def unsolved(cls, x: Array) -> "LocalSolution":
        count = x.shape[1]
        return cls(
            x=x.copy(),
            passed=np.zeros(count, dtype=bool),
            infeasible=np.zeros(count, dtype=bool),
            residual=np.zeros(count),
            curvature=np.zeros(count),
            flat=np.zeros(count, dtype=bool),
            words=np.full(count, "", dtype=object),
            by_solver=np.zeros(count, dtype=bool),
        )

    def checks(self, columns: Array) -> dict[str, Array]:
        """Return what an `Incumbent` keeps of these optima, by the names of its fields."""
        return {
            "residual": self.residual[columns],
            "curvature": self.curvature[columns],
            "flat": self.flat[columns],
            "by_solver": self.by_solver[columns],
        }

    def take(self, columns: Array) -> "LocalSolution":
        return LocalSolution(*(values[..., columns] for values in vars(self).values()))

    def adopt(self, columns: Array, other: "LocalSolution") -> None:
        for name, values in vars(self).items():
            values[..., columns] = getattr(other, name)


def solve_locally(region: Region, x: Array, run: Runner) -> LocalSolution:
    """Run the solver from each start, then polish and check the point at which it ends."""
    count = len(region)
    local = LocalSolution.unsolved(x)
    # Stacked rows share a step length and a stopping test, so one can hold the others back.
    again = _attempt(region, x, run, local, np.arange(count), stacked=True)
    if len(again):
        _attempt(region, x, run, local, again, stacked=False)
    return local


def _attempt(
    whole: Region, starts: Array, run: Runner, local: LocalSolution, columns: Array, stacked: bool
) -> Array:
    """Fill in these columns of `local`, and return those that failed or got worse in a stack."""
    region = whole.take(columns)
    start = starts[:, columns]
    scaled = _choose_scaling(region, start)
    ended, answers = _run(region, scaled, start, run, stacked)

    x, check = polish(region, ended)
    first_height, first_scale = region.measure(start)
    final_height, _ = region.measure(x)
    fell = final_height < first_height - TIE * first_scale
    by_solver = np.ones(len(columns), dtype=bool)
    ties = np.flatnonzero(check.flat | ~check.passed | fell)
    if ties.size:
        # Where profit is nearly flat, a solver drifts, by an amount that depends on its stack.
        # If it has earned what the start's own peak does, that peak is the answer.
        part = region.take(ties)
        peak, other = polish(part, start[:, ties])
        height, scale = part.measure(peak)
        reached, _ = part.measure(ended[:, ties])
        as_good = ~check.passed[ties] | (height >= final_height[ties] - SURE * scale)
        # A corner that passes the checks leaves a solver nothing to find. Nor does a point at which
        # every term is 0, as waste is with no stock: a solver only ever comes near it.
        corner = (np.isinf(other.curvature) | (scale == 0)) & (height >= reached)
        is_reached = abs(height - reached) <= SAME_PEAK * scale
        same = other.passed & as_good & (corner | is_reached)
        by_solver[ties[same]] = is_reached[same]
        x[:, ties[same]] = peak[:, same]
        fell[ties[same]] = False
        check.adopt(ties[same], other, same)
    passed, flat = check.passed, check.flat

    # A limit reached is not success, unless it was the stack's and this row had converged.
    stopped = np.isin(answers.endings, (Ending.LIMIT, Ending.ERROR))
    converged = (SAME_POINT * scaled.x_scale >= abs(x - ended).T).all(axis=1)
    passed &= ~stopped | (answers.stacked & converged & (answers.endings == Ending.LIMIT))

    local.x[:, columns] = np.where(passed, x, ended)
    local.passed[columns] = passed
    local.flat[columns] = flat
    local.by_solver[columns] = by_solver
    is_outside = ~check.feasible & (answers.endings != Ending.ERROR)
    if is_outside.any():  # Far from an optimum, the polish can leave a point that was feasible.
        is_outside &= ~is_feasible(region, ended, scaled.c_scale.T)
    local.infeasible[columns] = is_outside
    local.residual[columns] = check.residual
    local.curvature[columns] = check.curvature
    for k in np.flatnonzero(~passed).tolist():
        fault = "" if stopped[k] else f", but {check.fault(k)}"
        local.words[columns[k]] = f"{answers.words[k].rstrip('.')}{fault}"
    return columns[(~passed | fell) & answers.stacked]


def solver_points(region: Region, x: Array, run: Runner) -> Array:
    """Return where the solver ends from these starts, without checking it."""
    return _run(region, _choose_scaling(region, x), x, run, stacked=True)[0]


def _run(
    region: Region, scaled: Scaled, start: Array, run: Runner, stacked: bool
) -> tuple[Array, Answers]:
    z, lower, upper = (x.T / scaled.x_scale for x in (start, region.lower, region.upper))
    scaled = _drop_dependent_equalities(scaled, z, lower, upper)
    answers = run(Task(scaled, z, lower, upper, region.rows, stacked))
    ended = np.where(np.isfinite(answers.z), answers.z * scaled.x_scale, start.T).T
    return np.clip(ended, region.lower, region.upper), answers


def _drop_dependent_equalities(scaled: Scaled, z: Array, lower: Array, upper: Array) -> Scaled:
    """Drop the equalities that depend on others, because solvers need independent ones.

    The point is still judged against all of them.
    """
    program = scaled.program
    if program.equalities.sum() < 2:
        return scaled
    # Normals may be parallel at the start by chance, so look at a point beside it as well.
    beside = np.clip(z + np.sin(np.arange(1, z.shape[1] + 1)) * APART, lower, upper)
    normals = np.nan_to_num([scaled.first(at)[1] * (lower < upper)[:, None] for at in (z, beside)])
    kept: list[int] = []
    degrees = {k: program.tape.degree(c.node) for k, c in enumerate(program.rows) if c.equality}
    for k in sorted(degrees, key=degrees.__getitem__):  # The linear ones are kept first.
        if (np.linalg.matrix_rank(normals[:, :, [*kept, k]], DEPENDENT) > len(kept)).any():
            kept.append(k)
    wanted = ~program.equalities
    wanted[kept] = True
    if wanted.all():
        return scaled
    dropped = frozenset(compress(program.rows, ~wanted))
    return replace(
        scaled, program=_drop_conditions(program, dropped), c_scale=scaled.c_scale[:, wanted]
    )


@lru_cache(maxsize=128)
def _drop_conditions(program: Program, dropped: frozenset[Condition]) -> Program:
    kept = [condition for condition in program.conditions if condition not in dropped]
    return Program(program.tape, program.variables, program.parameters, program.objective, kept, {})


def polish(region: Region, x: Array) -> tuple[Array, KktCheck]:
    """Return the points after our own Newton steps, and what the checks measure there."""
    scaled = _choose_scaling(region, x)
    bounds = region.lower.T / scaled.x_scale, region.upper.T / scaled.x_scale
    check = newton_polish(scaled, x.T / scaled.x_scale, *bounds)
    x = (check.z * scaled.x_scale).T
    settled = np.clip(region.settle(x), region.lower, region.upper)
    # A constraint that hardly depends on a variable would move it far to mend a rounding error.
    x = np.where((abs(settled - x) <= SAME_POINT * scaled.x_scale.T).all(axis=0), settled, x)
    check.feasible &= is_feasible(region, x, scaled.c_scale.T)
    return x, check


def _choose_scaling(region: Region, x: Array) -> Scaled:
    width = region.upper - region.lower
    reach = np.maximum(abs(x), region.typical)
    reach = np.where(width > 0, np.clip(width, LEAST_UNIT * abs(x), reach), reach)
    return Scaled.around(region.program, region.parameters.T, x.T, reach.T)
