"""Lagrange multipliers at a checked optimum, so that every solver gives the same duals."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.derivatives import symbolic
from perishopt.nlp.program import Condition, Program

_ACTIVE = 1e-5  # Of the variables' sizes. A solver ends this near a limit that it is held by.


class Multipliers(NamedTuple):
    conditions: dict[Condition, float]  # The gain from loosening each that binds by a unit.
    bounds: Array  # The gain from raising each variable's own bounds by a unit.


def multipliers(
    program: Program, parameters: Array, x: Array, typical: Array | None = None
) -> Multipliers:
    """For one row. `typical` holds each variable's size, which its value does not show near 0."""
    from scipy.optimize import nnls  # Slow to import, and needed for duals only.

    values, x_symbol, p_symbol = symbolic(program)
    nodes = ca.vertcat(values[program.objective], *(values[c.node] for c in program.conditions))
    function = ca.Function("f", [x_symbol, p_symbol], [nodes, ca.jacobian(nodes, x_symbol)])
    levels, slopes = (result.full() for result in function(x, parameters))
    point, x = program.evaluate(parameters, x), x[:, 0]
    scale = np.maximum(abs(x), 1.0 if typical is None else typical[:, 0])
    slopes = slopes * scale

    # Each normal has its condition or variable, the factor that undoes its normalisation, and the
    # distance to its limit.
    normals: list[tuple[Array, Condition | int, float, float]] = []
    for condition, level, slope in zip(program.conditions, levels[1:, 0], slopes[1:], strict=True):
        length = np.linalg.norm(slope)
        if length > 0 and abs(level) <= _ACTIVE * length:
            for sign in (1, -1) if condition.equality else (1,):
                normals.append(
                    (sign * slope / length, condition, sign / length, abs(level) / length)
                )
    for i, variable in enumerate(program.variables):
        for sign, end in ((1, variable.lower), (-1, variable.upper)):
            if (distance := abs(x[i] - np.ravel(point[end])[0]) / scale[i]) <= _ACTIVE:
                normals.append((sign * np.eye(len(x))[i], i, -sign / scale[i], distance))
    found = Multipliers({}, np.zeros(len(x)))
    if not normals:
        return found

    # Stationarity and complementary slackness together: of two near limits, the nearer is paid.
    columns, _, _, distances = zip(*normals, strict=True)
    system = np.vstack([np.array(columns).T, np.diag(distances)])
    weights, _ = nnls(system, np.hstack([-slopes[0], np.zeros(len(normals))]))
    for weight, (_, owner, factor, _) in zip(weights, normals, strict=True):
        if isinstance(owner, int):
            found.bounds[owner] += weight * factor
        else:
            found.conditions[owner] = found.conditions.get(owner, 0.0) + float(weight * factor)
    return found
