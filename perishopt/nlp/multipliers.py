"""Lagrange multipliers at a checked optimum, so that every solver gives the same duals."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from perishopt.nlp.derivatives import symbolic
from perishopt.nlp.program import Array, Condition, Program


class Multipliers(NamedTuple):
    conditions: dict[Condition, float]  # The gain from loosening each that binds by a unit.
    bounds: Array  # The gain from raising each variable's own bounds by a unit.


def multipliers(program: Program, parameters: Array, x: Array) -> Multipliers:
    """For one row."""
    from scipy.optimize import nnls  # Slow to import, and needed for duals only.

    values, x_symbol, p_symbol = symbolic(program)
    nodes = ca.vertcat(values[program.gain], *(values[c.node] for c in program.conditions))
    function = ca.Function("f", [x_symbol, p_symbol], [nodes, ca.jacobian(nodes, x_symbol)])
    levels, slopes = (result.full() for result in function(x, parameters))
    point, x = program.evaluate(parameters, x), x[:, 0]
    scale = np.where(x != 0, abs(x), 1.0)
    slopes = slopes * scale

    # Each normal has its condition or variable, and the factor that undoes its normalisation.
    normals: list[tuple[Array, Condition | int, float]] = []
    for condition, level, slope in zip(program.conditions, levels[1:, 0], slopes[1:], strict=True):
        length = np.linalg.norm(slope)
        if length > 0 and abs(level) <= 1e-9 * length:
            for sign in (1, -1) if condition.equality else (1,):
                normals.append((sign * slope / length, condition, sign / length))
    for i, variable in enumerate(program.variables):
        for sign, end in ((1, variable.lower), (-1, variable.upper)):
            if np.all(abs(x[i] - point[end]) <= 1e-9 * scale[i]):
                normals.append((sign * np.eye(len(x))[i], i, -sign / scale[i]))
    found = Multipliers({}, np.zeros(len(x)))
    if not normals:
        return found

    weights, _ = nnls(np.array([normal for normal, _, _ in normals]).T, -slopes[0])
    for weight, (_, owner, factor) in zip(weights, normals, strict=True):
        if isinstance(owner, int):
            found.bounds[owner] += weight * factor
        else:
            found.conditions[owner] = found.conditions.get(owner, 0.0) + float(weight * factor)
    return found
