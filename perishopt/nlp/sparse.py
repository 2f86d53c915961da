"""A Problem too large for dense matrices, such as a discretised differential equation."""

from collections.abc import Callable
from functools import cached_property
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.derivatives import Mapped, column_by_column, is_large_and_dense, symbolic
from perishopt.nlp.problem import Problem
from perishopt.nlp.program import Program

_MANY_VARIABLES = 300
_MANY_EQUALITIES = 12


def is_large(program: Program) -> bool:
    return len(program.variables) > _MANY_VARIABLES or program.equalities.sum() > _MANY_EQUALITIES


class SparseProblem(Problem):
    """One scenario, with only the derivatives that may be other than 0."""

    def objective(self, z: Array) -> float:
        return float(self._evaluate("values", z)[0][0] / self.scaled.loss_scale[0])

    def constraints(self, z: Array) -> Array:
        return self._evaluate("values", z)[1] / self.scaled.c_scale[0]

    def gradient(self, z: Array) -> Array:
        return self._evaluate("first", z)[0] * self.scaled.x_scale[0] / self.scaled.loss_scale[0]

    def jacobian(self, z: Array) -> Array:
        scaled, (rows, columns) = self.scaled, self.jacobianstructure()
        return self._evaluate("first", z)[1] * scaled.x_scale[0, columns] / scaled.c_scale[0, rows]

    def hessian(self, z: Array, multipliers: Array, weight: float) -> Array:
        scaled, (rows, columns) = self.scaled, self.hessianstructure()
        factors = weight / scaled.loss_scale, multipliers / scaled.c_scale
        (entries,) = self._evaluate("second", z, *factors)
        return entries * scaled.x_scale[0, rows] * scaled.x_scale[0, columns]

    def jacobianstructure(self) -> tuple[Array, Array]:
        return self._functions.jacobian_places

    def hessianstructure(self) -> tuple[Array, Array]:
        return self._functions.hessian_places

    def _movable(self, free: Array) -> Array:
        rows, columns = self.jacobianstructure()
        return np.isin(np.arange(len(self.scaled.program.rows)), rows[free[0, columns]])

    def _evaluate(self, kind: str, z: Array, *factors: Array) -> list[Array]:
        function = getattr(self._functions, kind)
        return [
            out[0] for out in function(z * self.scaled.x_scale, self.scaled.parameters, *factors)
        ]

    @cached_property
    def _functions(self) -> "_Functions":
        program = self.scaled.program
        if program not in _known:
            _known[program] = _Functions(program)
        return _known[program]


class _Functions:
    """As Derivatives, but each matrix is the list of its entries at the places given."""

    def __init__(self, program: Program) -> None:
        nodes, x, p = symbolic(program)
        loss, c = (
            -nodes[program.objective],
            ca.vertcat(ca.SX(0, 1), *(nodes[r.node] for r in program.rows)),
        )
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", c.numel())
        jacobian = ca.jacobian(c, x)
        self.values = Mapped([x, p], [loss, c])
        self.first = Mapped([x, p], [ca.gradient(loss, x), jacobian.nz[:]])
        self.jacobian_places = _places(jacobian)
        slope = ca.gradient(weight * loss + ca.dot(multipliers, c), x)
        self.second, self.hessian_places = _lower_half(slope, [x, p, weight, multipliers])


def _lower_half(
    slope: ca.SX, inputs: list[ca.SX]
) -> tuple[Callable[..., list[Array]], tuple[Array, Array]]:
    """A function for the entries of the slope's symmetric Jacobian, and their places."""
    x = inputs[0]
    if not is_large_and_dense(slope, x):
        hessian = ca.tril(ca.jacobian(slope, x, {"symmetric": True}))
        return Mapped(inputs, [hessian.nz[:]]), _places(hessian)
    whole, (rows, columns) = column_by_column(slope, inputs), np.tril_indices(x.numel())
    return lambda *arrays: [whole(*arrays)[0][:, rows * x.numel() + columns]], (rows, columns)


def _places(matrix: ca.SX) -> tuple[Array, Array]:
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


_known: WeakKeyDictionary[Program, _Functions] = WeakKeyDictionary()
