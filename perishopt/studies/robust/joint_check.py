"""The KKT and second-order check of the joint NLP's point, in time proportional to its size."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr, splu

from perishopt.common.arrays import Array
from perishopt.nlp.linked import LinkedProblem
from perishopt.search.local.sparse_kkt import SparseKktCheck
from perishopt.search.tuning import FEASIBLE_UNPOLISHED, SAME_POINT, STATIONARY_UNPOLISHED
from perishopt.studies.robust.extensive_form import ON_EDGE

# The penalty must outweigh the curvature's square over the tolerance, which is 1e6. With this one,
# rounding is still a hundredth of that tolerance.
_PENALTY = 1e8
_STEPS = 100  # The limits repeat from scenario to scenario, so a few iterations solve for the step.


class JointKktCheck(SparseKktCheck):
    """The same conditions as for any large model, with no dense basis of the null space.

    A Hessian H is positive definite on the null space of N if and only if H + r N'N is for some
    r, which is Finsler's lemma. Elimination tells that from its pivots. It fills in nothing,
    because the shared variables come last.
    """

    def __init__(self, problem: LinkedProblem) -> None:
        super().__init__(problem, problem.equalities)
        levels = problem.constraints(problem.start)
        misses = np.where(problem.equalities, abs(levels), -levels)
        self.is_feasible = bool((misses <= FEASIBLE_UNPOLISHED).all())

    def onto_limits(self) -> Array:
        """Return the point after the shortest step that puts it on the limits that hold it.

        A solver stops a little inside them, where an order of at most 50 would be 49.9999999.
        """
        is_held = self.is_binding & (abs(self.levels) <= ON_EDGE)
        if not is_held.any():
            return self._problem.start
        step = lsmr(self._normals[is_held], -self.levels[is_held], atol=0, btol=0, maxiter=_STEPS)[
            0
        ]
        return self._problem.start + (step if abs(step).max() <= SAME_POINT else 0.0)

    @property
    def is_flat(self) -> bool:
        """Whether, to second order, other points near this one are as good."""
        normals = self._normals[self.is_binding]
        return not _curves_more_than(STATIONARY_UNPOLISHED, self._lagrangian_hessian(), normals)

    def _is_curved_right(self, hessian: sparse.csr_array, normals: sparse.csr_array) -> bool:
        return _curves_more_than(-STATIONARY_UNPOLISHED, hessian, normals)


def _curves_more_than(least: float, hessian: sparse.csr_array, normals: sparse.csr_array) -> bool:
    """Tell whether the curvature is above `least` in every direction that the normals leave."""
    identity = sparse.eye_array(hessian.shape[0])
    penalised = hessian + _PENALTY * (normals.T @ normals) - least * identity
    if not np.isfinite(penalised.data).all():
        return False
    try:
        factors = splu(penalised.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0)
    except RuntimeError:  # A pivot is 0.
        return False
    is_symmetric = (factors.perm_r == factors.perm_c).all()
    return bool(is_symmetric and (factors.U.diagonal() > 0).all())
