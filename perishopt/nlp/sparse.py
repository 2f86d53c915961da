"""A Problem too large for dense matrices, such as a discretised differential equation."""

from collections.abc import Callable

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.derivatives import Derivatives, derivatives
from perishopt.nlp.problem import Problem
from perishopt.nlp.program import Program

# Beyond either of these, the dense matrices of the search and the polish cost more than they save.
_MANY_VARIABLES = 300
_MANY_EQUALITIES = 12


def is_large(program: Program) -> bool:
    """Return whether the program is to be solved and checked with sparse matrices."""
    return len(program.variables) > _MANY_VARIABLES or program.equalities.sum() > _MANY_EQUALITIES


class SparseProblem(Problem):
    """A Problem of one scenario, which computes only the derivatives that may be other than 0."""

    def objective(self, z: Array) -> float:
        loss, _ = self._evaluate(self._derivatives.values, z)
        return float(loss[0] / self.scaled.loss_scale[0])

    def constraints(self, z: Array) -> Array:
        _, c = self._evaluate(self._derivatives.values, z)
        return c / self.scaled.c_scale[0]

    def gradient(self, z: Array) -> Array:
        gradient, _ = self._evaluate(self._derivatives.sparse_first, z)
        return gradient * self.scaled.x_scale[0] / self.scaled.loss_scale[0]

    def jacobian(self, z: Array) -> Array:
        rows, columns = self.jacobianstructure()
        _, entries = self._evaluate(self._derivatives.sparse_first, z)
        return entries * self.scaled.x_scale[0, columns] / self.scaled.c_scale[0, rows]

    def hessian(self, z: Array, multipliers: Array, weight: float) -> Array:
        scaled = self.scaled
        rows, columns = self.hessianstructure()
        factors = weight / scaled.loss_scale, multipliers / scaled.c_scale
        (entries,) = self._evaluate(self._derivatives.sparse_second, z, *factors)
        return entries * scaled.x_scale[0, rows] * scaled.x_scale[0, columns]

    def jacobianstructure(self) -> tuple[Array, Array]:
        return self._derivatives.jacobian_places

    def hessianstructure(self) -> tuple[Array, Array]:
        return self._derivatives.hessian_places

    def _find_movable_rows(self, free: Array) -> Array:
        rows, columns = self.jacobianstructure()
        return np.isin(np.arange(len(self.scaled.program.rows)), rows[free[0, columns]])

    def _evaluate(
        self, function: Callable[..., list[Array]], z: Array, *factors: Array
    ) -> list[Array]:
        outputs = function(z * self.scaled.x_scale, self.scaled.parameters, *factors)
        return [output[0] for output in outputs]

    @property
    def _derivatives(self) -> Derivatives:
        return derivatives(self.scaled.program)
