"""The one judge of whether a point meets a model's constraints.

No point meets a curved constraint exactly, so a miss is forgiven if it is small in two ways:

- A tiny move of the variables would mend it. This holds in any units.
- It is tiny beside the constraint's own terms. Against a steep enough slope, as that of a stock
  which grows like e^100, the first test alone would take any miss for rounding.
"""

from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.program import Condition, Program
from perishopt.nlp.tape import Evaluation
from perishopt.search.region import Region
from perishopt.search.tuning import FEASIBLE, FEASIBLE_UNPOLISHED, KEPT


def is_feasible(region: Region, x: Array, units: Array | None = None) -> Array:
    """Return whether each column meets every constraint, as `violations` judges it."""
    return np.logical_and.reduce(violations(region, x, units) == 0)


def violations(
    region: Region, x: Array, units: Array | None = None, tolerance: float = FEASIBLE
) -> Array:
    """Return each constraint's miss in each column, measured in `units`, or 0 if it is forgiven.

    `units` holds how much each constraint changes when a variable moves by its own size. A point
    that cannot move has none, and is judged by the terms alone.
    """
    program = region.program
    zeros = np.zeros(len(region))
    point = program.evaluate(region.parameters, x)
    found = np.zeros((len(program.rows), len(zeros)))
    for k, row in enumerate(program.rows):
        miss = row.miss(point) + zeros
        if (miss <= 0).all():
            continue
        if units is None:
            found[k] = np.where(is_broken(program, point, row), miss, 0)
            continue
        forgiven = miss <= tolerance * units[k]
        if program.tape.degree(row.node) > 1 and forgiven.any():
            beside_terms = miss <= KEPT * point[program.sum_term_sizes(row.node)]
            if not beside_terms[forgiven].all():
                beside_terms |= miss <= _tolerance_near_zero(region, point, row, tolerance)
            forgiven &= beside_terms
        found[k] = np.where(forgiven, 0, np.nan_to_num(miss / units[k], nan=np.inf))
    return found


def is_broken(program: Program, point: Evaluation, condition: Condition) -> Any:
    """Return where a constraint is violated, given that all of its variables are fixed.

    They may be fixed at a solver's earlier answer, so the tolerance is that of a solver.
    """
    miss = condition.miss(point)
    terms = point[program.sum_term_sizes(condition.node)]
    return (miss > FEASIBLE_UNPOLISHED * terms) | (miss == np.inf)


def _tolerance_near_zero(
    region: Region, point: Evaluation, row: Condition, tolerance: float
) -> Any:
    """Return the miss that is allowed for a constraint with no constant term.

    All the terms of such a constraint may vanish together, as in x^2 <= y^3. Its miss is then as
    large as they are, so it is compared with the least of them at typical points.
    """
    program, tape = region.program, region.program.tape
    if tolerance <= FEASIBLE and any(row == edge for edge, _ in program.nonlinear_edges):
        return 0.0  # The polish ends exactly on an edge.
    terms = [term for term, _ in tape.terms(row.node)]
    given = tape.sum([term for term in terms if not tape.varies(term)])
    typical = np.clip([region.typical, region.typical / 2], region.lower, region.upper)
    there = program.evaluate(region.parameters, typical.swapaxes(0, 1))
    sizes = abs(np.array([np.broadcast_to(there[term], typical[:, 0].shape) for term in terms]))
    usual = np.nan_to_num(sizes.min(axis=(0, 1), initial=np.inf, where=sizes > 0), posinf=0)
    return np.where(point[program.sum_term_sizes(given)] > 0, 0, tolerance * usual)
