"""Makes a global solver find a local optimum, by giving it a box around its start.

Spatial branch and bound needs finite bounds: without them SCIP finds no bound on the objective,
and may return a point at which the model overflows. The box also keeps the solver near the start,
where a model that was written without conditionals is exact. It moves and changes size as a trust
region does: see Nocedal and Wright, Numerical Optimization, 2nd edition, 2006, chapter 4.
"""

from collections.abc import Callable
from copy import copy

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.problem import Problem
from perishopt.solvers.base import Answer, Ending

_FIRST_RADIUS = 0.25  # In scaled units. A start from the search is within 0.01 of its optimum.
_FACTOR = 4.0  # The radius grows or shrinks by this much.
_MOST_BOXES = 12  # By then a radius may be a million. SCIP takes about a second on each box.
_SLACK = 1e-6  # This is the usual tolerance of global solvers, on constraints and the objective.
_AT_EDGE = 1e-3  # As a share of the radius. An interior-point method stops short of a bound.


def solve_in_boxes(problem: Problem, solve: Callable[[Problem], Answer]) -> Answer:
    """Solve within a box around the start, and move the box until the answer is inside it."""
    centre, radius = problem.start, np.full(len(problem.start), _FIRST_RADIUS)
    box = copy(problem)
    for _ in range(_MOST_BOXES):
        # A cold start may be unscaled, and then its own size is the only unit that there is.
        reach = radius * (1.0 if problem.warm else np.maximum(abs(centre), 1.0))
        box.start = centre
        box.lower = np.maximum(problem.lower, centre - reach)
        box.upper = np.minimum(problem.upper, centre + reach)
        answer = solve(box)
        if answer.ending in (Ending.LIMIT, Ending.ERROR):
            return answer
        if _is_worse(problem, answer.z, centre):  # It has gone where its model is not exact.
            radius /= _FACTOR
            continue
        is_whole = (box.lower == problem.lower).all() and (box.upper == problem.upper).all()
        # Only the sides that hold the answer back grow, so that the box stays small.
        is_narrow = abs(answer.z - centre) >= (1 - _AT_EDGE) * reach
        is_narrow |= not is_feasible_point(problem, answer.z)
        if is_whole or not is_narrow.any():
            return answer
        centre, radius = answer.z, np.where(is_narrow, radius * _FACTOR, radius)
    return Answer(centre, Ending.STALLED, "it found no optimum near its start")


def is_feasible_point(problem: Problem, z: Array, slack: float = _SLACK) -> bool:
    """Return whether a point meets every constraint, to within `slack`."""
    levels = problem.constraints(z)
    return bool(np.all((levels >= problem.c_lower - slack) & (levels <= problem.c_upper + slack)))


def _is_worse(problem: Problem, z: Array, centre: Array) -> bool:
    """Return whether the centre is feasible, and `z` is either infeasible or has a higher loss."""
    before = problem.objective(centre)
    if not (np.isfinite(before) and is_feasible_point(problem, centre, slack=0.0)):
        return False
    is_no_higher = problem.objective(z) <= before + _SLACK * max(abs(before), 1.0)
    return not (is_no_higher and is_feasible_point(problem, z))
