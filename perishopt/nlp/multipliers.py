"""Lagrange multipliers by least squares, from the derivatives at a point and not from the solver.

Every solver then gives the same duals. With the loss's gradient g, and limits whose functions have
the gradients N and are `slacks` above 0, the multipliers y minimise

    |g - N'y|^2 + |slacks * y|^2,  with y >= 0 for each inequality.

The first term is stationarity, and the second is complementary slackness: of two limits that are
both near, the nearer gets the multiplier. See Nocedal and Wright, Numerical Optimization, 2nd
edition, 2006, section 12.3, for these conditions.

SciPy is slow to import and most runs need no multipliers, so each function imports it for itself.
"""

from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.derivatives import node_derivatives
from perishopt.nlp.program import Condition, Program

_ACTIVE = 1e-5  # A solver ends this near a limit that holds it, relative to the variables' sizes.
# Each round of the sparse fit drops the multipliers of the wrong sign. A handful usually do.
_MOST_ROUNDS = 30
# Wrong signs that add up to less than this are a tenth of the slope allowed at an optimum.
_NEGLIGIBLE = 1e-9
# This is the size of rounding error. It keeps the sparse system regular where limits coincide.
_DAMPING = 1e-14


class Multipliers(NamedTuple):
    """What the objective would gain if each limit moved by a unit."""

    conditions: dict[Condition, float]  # From loosening each condition that binds.
    bounds: Array  # From raising each variable's own bounds.


def fit_multipliers(gradient: Array, normals: Any, is_equality: Array, slacks: Array) -> Array:
    """Return the multiplier of each limit, by the least squares above.

    Args:
        gradient: The gradient of the loss.
        normals: A row for each limit, with the gradient of its function. A NumPy array is solved
            exactly, by non-negative least squares. SciPy has no such method for a sparse array, so
            there the limits whose multipliers have the wrong sign are dropped in rounds.
        is_equality: Whether each limit is an equality, whose multiplier may have either sign.
        slacks: How far the point is from each limit.
    """
    if not len(slacks):
        return np.zeros(0)
    fit = _fit_dense if isinstance(normals, np.ndarray) else _fit_sparse
    return fit(gradient, normals, is_equality, slacks)


def _fit_dense(gradient: Array, normals: Array, is_equality: Array, slacks: Array) -> Array:
    from scipy.optimize import nnls

    count = len(slacks)
    # An equality's multiplier is the difference of two that are not negative.
    both_ways = np.vstack([normals, -normals[is_equality]])
    penalties = np.diag(np.hstack([slacks, slacks[is_equality]]))
    target = np.hstack([gradient, np.zeros(len(penalties))])
    weights, _ = nnls(np.vstack([both_ways.T, penalties]), target)
    weights[:count][is_equality] -= weights[count:]
    return weights[:count]


def _fit_sparse(gradient: Array, normals: Any, is_equality: Array, slacks: Array) -> Array:
    kept = np.ones(len(slacks), dtype=bool)
    for _ in range(_MOST_ROUNDS):
        fitted = np.zeros(len(slacks))
        _, fitted[kept] = sparse_least_squares(normals[kept], slacks[kept] ** 2, gradient)
        has_wrong_sign = ~is_equality & (fitted < 0)
        if -fitted[has_wrong_sign].sum() < _NEGLIGIBLE:
            break
        kept &= ~has_wrong_sign
    return np.where(has_wrong_sign, 0, fitted)


def sparse_least_squares(normals: Any, weights: Array, target: Array) -> tuple[Array, Array]:
    """Minimise |target - normals' y|^2 + weights . y^2, and return the residual and y."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    count, size = normals.shape
    damping = sparse.diags_array(-(weights + _DAMPING), shape=(count, count))
    system = sparse.block_array([[sparse.eye_array(size), normals.T], [normals, damping]])
    sides = np.concatenate([target, np.zeros((count, *target.shape[1:]))])
    solution = splu(system.tocsc()).solve(sides)
    return solution[:size], solution[size:]


class _NearLimit(NamedTuple):
    """One side of a condition or of a variable's range, in the variables' own sizes."""

    owner: Condition | int  # The condition, or the variable's place.
    normal: Array  # Its length is 1.
    slack: float
    to_owner: float  # The factor that turns its multiplier into the owner's.


def multipliers(
    program: Program, parameters: Array, x: Array, typical: Array | None = None
) -> Multipliers:
    """Return the multipliers of one scenario at its optimum.

    Args:
        program: The NLP that was solved.
        parameters: The scenario's parameters, as one column.
        x: The optimum, as one column.
        typical: Each variable's usual size, which its value does not show near 0. By default, 1.
    """
    nodes = (program.objective, *(condition.node for condition in program.conditions))
    values_and_jacobian, _ = node_derivatives(program, nodes)
    (levels,), jacobian = values_and_jacobian(x.T, parameters.T)
    sizes = np.maximum(abs(x[:, 0]), 1.0 if typical is None else typical[:, 0])
    slopes = jacobian.reshape(len(nodes), len(sizes)) * sizes

    limits = [
        *_near_conditions(program, levels[1:], slopes[1:]),
        *_near_bounds(program, parameters, x, sizes),
    ]
    normals = np.array([limit.normal for limit in limits])
    slacks = np.array([limit.slack for limit in limits])
    weights = fit_multipliers(-slopes[0], normals, np.zeros(len(limits), dtype=bool), slacks)

    found = Multipliers({}, np.zeros(len(sizes)))
    for weight, limit in zip(weights, limits, strict=True):
        gain = float(weight * limit.to_owner)
        if isinstance(limit.owner, int):
            found.bounds[limit.owner] += gain
        else:
            found.conditions[limit.owner] = found.conditions.get(limit.owner, 0.0) + gain
    return found


def _near_conditions(program: Program, levels: Array, slopes: Array) -> list[_NearLimit]:
    """List the conditions that the point is on.

    An equality is listed as two opposite limits. Both then come before the bounds, so that it gets
    the multiplier, of either sign, where a bound coincides with it.
    """
    limits = []
    for condition, level, slope in zip(program.conditions, levels, slopes, strict=True):
        length = np.linalg.norm(slope)
        if length > 0 and abs(level) <= _ACTIVE * length:
            for sign in (1, -1) if condition.equality else (1,):
                normal = sign * slope / length
                limits.append(_NearLimit(condition, normal, abs(level) / length, sign / length))
    return limits


def _near_bounds(program: Program, parameters: Array, x: Array, sizes: Array) -> list[_NearLimit]:
    """List the variables' own bounds that the point is on."""
    point = program.evaluate(parameters, x)
    axes = np.eye(len(sizes))
    limits = []
    for i, variable in enumerate(program.variables):
        for sign, bound in ((1, variable.lower), (-1, variable.upper)):
            slack = abs(x[i, 0] - np.ravel(point[bound])[0]) / sizes[i]
            if slack <= _ACTIVE:
                limits.append(_NearLimit(i, sign * axes[i], slack, -sign / sizes[i]))
    return limits
