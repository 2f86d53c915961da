"""Solves a mixed-integer linear program with HiGHS, and says what bound that really proves."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from perishopt.common.arrays import Array
from perishopt.common.standard_output import silence_standard_output

# SciPy gives this status both to an infeasible program and to one that HiGHS refuses to load, as
# it does if a coefficient is 1e15 or more.
_INFEASIBLE_OR_REFUSED = 2


class MilpSolution(NamedTuple):
    """The best point that was found, if any, and a bound on the cost of every point."""

    x: Array | None
    lower_bound: float  # It is inf if no point is feasible, and -inf if nothing is known.


def solve_milp(
    costs: Array,
    is_integer: Array,
    bounds: optimize.Bounds,
    constraints: Sequence[optimize.LinearConstraint],
    options: Mapping[str, Any],
) -> MilpSolution:
    """Minimise the costs. The variables' `bounds` must allow 0."""
    # HiGHS 1.12 prints a line of its own whatever its options, and it would land in the CSV.
    with silence_standard_output():
        found = optimize.milp(
            costs,
            integrality=is_integer,
            bounds=bounds,
            constraints=constraints,
            options=dict(options),
        )
        if found.x is not None:
            return MilpSolution(found.x, found.mip_dual_bound)
        is_infeasible = found.status == _INFEASIBLE_OR_REFUSED and _can_load(bounds, constraints)
    return MilpSolution(None, np.inf if is_infeasible else -np.inf)


def _can_load(bounds: optimize.Bounds, constraints: Sequence[optimize.LinearConstraint]) -> bool:
    """Tell whether HiGHS takes these coefficients, by giving it a program that 0 solves."""
    loosened = [
        optimize.LinearConstraint(each.A, np.minimum(each.lb, 0), np.maximum(each.ub, 0))
        for each in constraints
    ]
    no_costs = np.zeros(constraints[0].A.shape[1])
    return bool(optimize.milp(no_costs, bounds=bounds, constraints=loosened).success)
