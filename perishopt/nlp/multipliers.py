"""Lagrange multipliers at a checked optimum, so that every solver gives the same duals."""

import casadi as ca
import numpy as np

from perishopt.nlp.derivatives import symbolic
from perishopt.nlp.program import Array, Condition, Program


def multipliers(program: Program, parameters: Array, x: Array) -> dict[Condition, float]:
    """For each binding condition, the gain from loosening it by a unit. For one row."""
    from scipy.optimize import nnls  # Slow to import, and needed for duals only.

    values, x_symbol, p_symbol = symbolic(program)
    nodes = ca.vertcat(values[program.gain], *(values[c.node] for c in program.conditions))
    function = ca.Function("f", [x_symbol, p_symbol], [nodes, ca.jacobian(nodes, x_symbol)])
    levels, slopes = (result.full() for result in function(x, parameters))
    point, x = program.evaluate(parameters, x), x[:, 0]
    scale = np.where(x != 0, abs(x), 1.0)
    slopes = slopes * scale

    # Each normal comes with its condition, and the factor that undoes its normalisation.
    normals: list[tuple[Array, Condition | None, float]] = []
    for condition, level, slope in zip(program.conditions, levels[1:, 0], slopes[1:], strict=True):
        length = np.linalg.norm(slope)
        if length > 0 and abs(level) <= 1e-9 * length:
            for sign in (1, -1) if condition.equality else (1,):
                normals.append((sign * slope / length, condition, sign / length))
    for i, variable in enumerate(program.variables):
        for sign, end in ((1, variable.lower), (-1, variable.upper)):
            if np.all(x[i] == point[end]):
                normals.append((sign * np.eye(len(x))[i], None, 0.0))
    if not normals:
        return {}

    weights, _ = nnls(np.array([normal for normal, _, _ in normals]).T, -slopes[0])
    found: dict[Condition, float] = {}
    for weight, (_, owner, factor) in zip(weights, normals, strict=True):
        if owner:
            found[owner] = found.get(owner, 0.0) + float(weight * factor)
    return found
