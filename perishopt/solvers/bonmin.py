"""Bonmin's branch and bound, which chooses the values of integer variables.

It runs IPOPT at each node, so its answer is the optimum of a convex MINLP, and is evidence for any
other. Bonami and others, An algorithmic framework for convex mixed integer nonlinear programs,
Discrete Optimization 5, 2008.
"""

from typing import Any

from perishopt.nlp.program import Program
from perishopt.solvers.casadi import Casadi

# The objective is scaled to about 1, and Bonmin's default would pass over a gain of 1e-5.
_LEAST_GAIN = 1e-9
# Bonmin stops by itself after this share of the timeout, and so hands over its best point. It
# counts only processor time, of which a busy machine gives it less.
_SHARE_OF_TIMEOUT = 1 / 3


class MixedIntegerBonmin(Casadi):
    """Bonmin with the integer variables marked. Their scale in each Problem must be 1."""

    def __init__(self, timeout: float) -> None:
        options = {"cutoff_decr": _LEAST_GAIN, "time_limit": _SHARE_OF_TIMEOUT * timeout}
        super().__init__("casadi:bonmin", options, verbose=False)

    def _settings(self, program: Program, warm: bool) -> dict[str, Any]:
        discrete = [variable.is_integer for variable in program.variables]
        return super()._settings(program, warm) | {"discrete": discrete}
