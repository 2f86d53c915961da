"""Local optima from a model's own start, as the solver would find them if Pyomo ran it.

For a model with too many variables or equalities to search as a whole, that is the answer. Two
further starts, above and below where the first leads, then guard against a saddle, a poor start
and a lower peak nearby.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.multipliers import Multipliers
from perishopt.nlp.problem import Scaled, replace_bad_scales
from perishopt.nlp.program import Edge, Program
from perishopt.nlp.sparse import SparseProblem
from perishopt.search.feasibility import violations
from perishopt.search.local.descent import Runner
from perishopt.search.region import Region, edge_limits
from perishopt.search.tuning import ENDLESS, FEASIBLE_UNPOLISHED, LEAST_SCALE, SAME_PEAK
from perishopt.solvers.base import Ending, Task

if TYPE_CHECKING:
    from perishopt.search.local.sparse_kkt import SparseKktCheck


@dataclass(frozen=True)
class Attempt:
    """Where the solver ended, in a region of one row."""

    region: Region
    x: Array
    ending: Ending
    words: str

    @cached_property
    def scaled(self) -> Scaled:
        return _choose_scaling(self.region, self.x)

    @property
    def solver_scaling(self) -> Scaled:
        """The scaling for a solver, in which each variable's share of the objective is about 1.

        A solver needs this because its tolerances are absolute.
        """
        return replace(self.scaled, loss_scale=self.scaled.loss_scale / len(self.x))

    @cached_property
    def checks(self) -> "SparseKktCheck":
        # Importing any of SciPy makes Pyomo import most of it, which takes a second.
        from perishopt.search.local.sparse_kkt import SparseKktCheck

        return SparseKktCheck(_problem(self.region, self.scaled, self.x))

    @cached_property
    def objective(self) -> float:
        return float(self.region.measure(self.x[:, None])[0][0])

    @cached_property
    def violations(self) -> Array:
        units = self.scaled.c_scale.T
        return violations(self.region, self.x[:, None], units, FEASIBLE_UNPOLISHED)[:, 0]

    @property
    def fault(self) -> str:
        """The first condition of a local optimum that fails, in words, or else empty text."""
        is_outside = self.checks.finite and self.violations.any()
        return "its point is not feasible" if is_outside else self.checks.fault

    @property
    def stopped(self) -> bool:
        return self.ending in (Ending.LIMIT, Ending.ERROR)

    @property
    def passed(self) -> bool:
        return not (self.stopped or self.fault)

    @property
    def feasible(self) -> bool:
        return self.checks.finite and not self.violations.any()

    @property
    def running(self) -> Array:
        """Which variables have run away, at a feasible point that is no optimum."""
        far = abs(self.x) > ENDLESS * self.region.typical[:, 0]
        return far & (far.any() and self.feasible and bool(self.fault))

    @property
    def reason(self) -> str:
        """The reason why the attempt did not pass, in words."""
        words = self.words.rstrip(".")
        return words if self.stopped else f"{words}, but {self.fault}"

    def multipliers(self) -> Multipliers:
        scaled, rows = self.scaled, self.region.program.rows
        values = self.checks.multipliers * scaled.loss_scale[0]
        lower, upper = values[len(rows) :].reshape(2, -1) / scaled.x_scale
        on_rows = (values[: len(rows)] / scaled.c_scale[0]).tolist()
        found = Multipliers(dict(zip(rows, on_rows, strict=True)), upper - lower)
        for (side, i), (edge, slope) in _stated_bounds(self.region)[1].items():
            if found.bounds[i] > 0 if side else found.bounds[i] < 0:
                found.conditions[edge.condition] = float(-found.bounds[i] / slope)
                found.bounds[i] = 0
        return found


def attempt_three_starts(region: Region, values: Array, run: Runner) -> list[Attempt]:
    """Solve from the model's own values, and then from a start above and a start below.

    `values` holds NaN for a variable that has no value.
    """
    (lower, upper), _ = _stated_bounds(region)
    region = replace(region, lower=lower[:, None], upper=upper[:, None])
    start = np.clip(np.nan_to_num(values), lower, upper)
    first = _attempt(region, _unit_scaling(region), start, run)
    if first.ending == Ending.LIMIT or first.running.any():
        return [first]
    if first.passed:
        centre, scaled = first.x, first.solver_scaling
    else:
        centre, scaled = start, _unit_scaling(region)
    size = _sizes(region, centre)
    above = centre + np.minimum(size, (upper - centre) / 2)
    below = centre - np.minimum(size, (centre - lower) / 2)
    return [first, *(_attempt(region, scaled, other, run) for other in (above, below))]


def attempt_as_stated(region: Region, values: Array, run: Runner) -> Attempt:
    """Run the solver as Pyomo would: from these values, unscaled, on the model as written.

    A constraint on one variable stays a constraint, since as a bound it would change the path.
    """
    program = region.program
    stated = Program(
        program.tape,
        program.variables,
        program.parameters,
        program.objective,
        program.conditions,
        {},
    )
    stated.rows = [c for c in stated.conditions if c not in stated.constants]
    stated.bounds = []
    (lower, upper), _ = _stated_bounds(replace(region, program=stated))
    plain = replace(region, program=stated, lower=lower[:, None], upper=upper[:, None])
    first = _solve(plain, _unit_scaling(plain), np.clip(values, lower, upper), run, warm=False)
    x = np.clip(first.x, region.lower[:, 0], region.upper[:, 0])
    return _refine_attempt(replace(first, region=region, x=x), run)


def best_of(tried: list[Attempt]) -> Attempt:
    """Return a runaway, else the best feasible attempt (checked or not), else the first one."""
    best = next((one for one in tried if one.passed), None)
    for one in tried:
        if one.running.any():
            return one
        margin = 0 if best is None else SAME_PEAK * best.scaled.loss_scale[0]
        if one.feasible and (best is None or one.objective > best.objective + margin):
            best = one
    return best or tried[0]


def _stated_bounds(region: Region) -> tuple[Array, dict[tuple[int, int], tuple[Edge, float]]]:
    """Return the bounds, and any condition that sets one, keyed by its side and variable.

    Bounds that other constraints only imply are left out: they would take those constraints' duals.
    """
    program = region.program
    setters = {}
    values = program.evaluate(region.parameters[:, 0])
    ends = np.array([[values[v.lower], values[v.upper]] for v in program.variables], dtype=float).T
    for edge in program.bounds:
        limits = edge_limits(edge, values[edge.slope], values[edge.rest])
        for side, sign in enumerate((1, -1)):
            is_tighter = sign * limits[side] >= sign * ends[side, edge.variable]
            if is_tighter and np.isfinite(limits[side]):
                ends[side, edge.variable] = limits[side]
                setters[side, edge.variable] = edge, float(values[edge.slope])
    ends[0] = np.minimum(*ends)  # They may cross by rounding.
    return ends, setters


def _attempt(region: Region, scaled: Scaled, start: Array, run: Runner) -> Attempt:
    return _refine_attempt(_solve(region, scaled, start, run, warm=False), run)


def _refine_attempt(ended: Attempt, run: Runner) -> Attempt:
    """Solve again in better units, if the solver converged but its point fails the checks."""
    if ended.passed or ended.ending != Ending.FINISHED or not ended.checks.finite:
        return ended
    return _solve(ended.region, ended.solver_scaling, ended.x, run, warm=True)


def _solve(region: Region, scaled: Scaled, start: Array, run: Runner, warm: bool) -> Attempt:
    answers = run(
        Task(scaled, *_scale_point_and_bounds(region, scaled, start), region.rows, False, warm)
    )
    x = np.where(np.isfinite(answers.z), answers.z * scaled.x_scale, start)[0]
    x = np.clip(x, region.lower[:, 0], region.upper[:, 0])
    return Attempt(region, x, Ending(answers.endings[0]), answers.words[0])


def _scale_point_and_bounds(region: Region, scaled: Scaled, x: Array) -> tuple[Array, Array, Array]:
    return x / scaled.x_scale, region.lower.T / scaled.x_scale, region.upper.T / scaled.x_scale


def _problem(region: Region, scaled: Scaled, x: Array) -> SparseProblem:
    return SparseProblem(scaled, *_scale_point_and_bounds(region, scaled, x))


def _unit_scaling(region: Region) -> Scaled:
    program = region.program
    ones = np.ones_like(region.lower.T), np.ones(1), np.ones((1, len(program.rows)))
    return Scaled(program, region.parameters.T, *ones)


def _choose_scaling(region: Region, x: Array) -> Scaled:
    """Return units in which each variable, each constraint's slope and the objective are near 1."""
    sized = replace(_unit_scaling(region), x_scale=2 ** np.round(np.log2(_sizes(region, x)))[None])
    problem = _problem(region, sized, x)
    slopes = np.zeros(len(region.program.rows))
    np.fmax.at(slopes, problem.jacobianstructure()[0], abs(problem.jacobian(problem.start)))
    # A perfect fit has an objective of 0. Its slope and curvature still give it a scale.
    curvature = problem.hessian(problem.start, np.zeros_like(slopes), 1.0)
    change = abs(problem.gradient(problem.start)).sum() + abs(curvature).sum()
    loss_scale = np.fmax(region.measure(x[:, None])[1], LEAST_SCALE * change)
    return replace(
        sized, loss_scale=replace_bad_scales(loss_scale), c_scale=replace_bad_scales(slopes)[None]
    )


def _sizes(region: Region, x: Array) -> Array:
    """Return each variable's size. All the elements of one Var take the size of the largest."""
    names = [
        variable.name.rpartition("[")[0] if variable.name.endswith("]") else variable.name
        for variable in region.program.variables
    ]
    families = np.unique(names, return_inverse=True)[1]
    largest = np.zeros(families.max() + 1)
    np.fmax.at(largest, families, np.maximum(abs(x), region.typical[:, 0]))
    return largest[families]
