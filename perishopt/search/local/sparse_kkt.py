"""The KKT and second-order check of a large model's point, whatever the solver says of it.

These are the conditions of kkt.py, in sparse algebra. The point is not polished first, since
hundreds of limits may each be about to bind. So the tolerances are those that a solver can meet.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from perishopt.common.arrays import Array
from perishopt.nlp.multipliers import fit_multipliers, sparse_least_squares
from perishopt.nlp.problem import Problem
from perishopt.search.tuning import (
    FAR_SLACK,
    IN_NULL_SPACE,
    SPARE_VECTORS,
    STATIONARY_UNPOLISHED,
)


class SparseKktCheck:
    """The evidence that a Problem's starting point is a local optimum.

    Its limits are the constraints, then the lower bounds, then the upper, each read as level >= 0.
    """

    def __init__(self, problem: Problem, equalities: Array | None = None) -> None:
        """`equalities` marks the constraints that are equations. By default, its program's are."""
        self._problem = problem
        z = problem.start
        equalities = problem.scaled.program.equalities if equalities is None else equalities
        fixed = problem.lower == problem.upper
        below_upper = np.where(fixed, np.inf, problem.upper - z)
        self.levels = np.hstack([problem.constraints(z), z - problem.lower, below_upper])
        self._equal = np.hstack([equalities, fixed, np.zeros_like(fixed)])
        self._gradient = problem.gradient(z)
        entries = problem.jacobian(z), problem.jacobianstructure()
        jacobian = sparse.coo_array(entries, shape=(len(equalities), len(z)))
        identity = sparse.eye_array(len(z))
        self._normals = sparse.vstack([jacobian, identity, -identity], format="csr")
        total = problem.objective(z) + self._gradient.sum() + jacobian.sum()
        self.finite = bool(np.isfinite(total + self.levels[: len(equalities)].sum()))

    @cached_property
    def fault(self) -> str:
        """The first condition that fails at a feasible point, in words, or else empty text."""
        if not self.finite:
            return "the model has no value or slope at its point"
        if not self._possible_gain() <= STATIONARY_UNPOLISHED:
            return "its point fails the first-order conditions"
        if not self._is_curved_right(self._lagrangian_hessian(), self._normals[self.is_binding]):
            return "its point fails the second-order conditions"
        return ""

    @cached_property
    def multipliers(self) -> Array:
        """The multiplier of each limit, which is 0 for an infinite bound."""
        exists = np.isfinite(self.levels)
        multipliers = np.zeros(len(exists))
        multipliers[exists] = fit_multipliers(
            self._gradient, self._normals[exists], self._equal[exists], self._slack[exists]
        )
        return multipliers

    @cached_property
    def _slack(self) -> Array:
        return np.where(self._equal | np.isinf(self.levels), 0, np.clip(self.levels, 0, FAR_SLACK))

    def _possible_gain(self) -> float:
        """Return what moving every variable by its whole size could gain, to first order."""
        unexplained = self._gradient - self._normals.T @ self.multipliers
        return float(abs(unexplained).sum() + self.multipliers @ self._slack)

    @cached_property
    def is_binding(self) -> Array:
        """Whether each limit holds the point."""
        # A variable's share of the objective, and so its multiplier, is about 1/size.
        return self._equal | (len(self._gradient) * self.multipliers > self._slack)

    def _lagrangian_hessian(self) -> sparse.csr_array:
        problem = self._problem
        size = len(self._gradient)
        entries = problem.hessian(problem.start, -self.multipliers[: len(problem.c_lower)], 1.0)
        half = sparse.coo_array((entries, problem.hessianstructure()), shape=(size, size)).tocsr()
        return half + sparse.tril(half, -1).T

    def _is_curved_right(self, hessian: sparse.csr_array, normals: sparse.csr_array) -> bool:
        """Tell whether the Hessian is semidefinite in the null space of the binding limits."""
        if not hessian.data.any():
            return True
        basis = _null_space(normals)
        along = basis.T @ (hessian @ basis)
        if not np.isfinite(along).all():
            return False
        least = np.linalg.eigvalsh(along).min(initial=np.inf)
        return bool(hessian.shape[0] * least >= -STATIONARY_UNPOLISHED)


def _null_space(normals: sparse.csr_array) -> Array:
    """Return an orthonormal basis of the null space, by projecting random vectors onto it."""
    count, size = normals.shape
    random = np.random.default_rng(0)
    width = max(size - count, 0) + SPARE_VECTORS
    while True:
        left = random.standard_normal((size, width))
        for _ in range(2):  # The second pass removes what the damping left.
            left = sparse_least_squares(normals, np.zeros(count), left)[0]
        squares, turns = np.linalg.eigh(left.T @ left)
        real = squares > IN_NULL_SPACE
        # If too few vectors were spare, limits coincide and the null space is wider.
        if real.sum() < width - SPARE_VECTORS // 2:
            return left @ (turns[:, real] / np.sqrt(squares[real]))
        width *= 2
