"""SciPy's constrained minimisers, with exact derivatives."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, suggestion
from perishopt.nlp.problem import Problem
from perishopt.solvers.base import OUT_OF_ITERATIONS, Answer, Ending, Solver

# These options suit a warm start. From a distant start, each method keeps its own defaults.
_WARM: dict[str, dict[str, Any]] = {
    "SLSQP": {"ftol": 1e-14, "maxiter": 300},
    "trust-constr": {
        "gtol": 1e-9,
        "initial_barrier_parameter": 1e-6,
        "initial_barrier_tolerance": 1e-6,
        "initial_tr_radius": 0.1,
        "maxiter": 2000,
    },
}
# These are each method's endings, by its status. Any other status means that it has stalled.
_ENDINGS = {
    "SLSQP": {0: Ending.FINISHED, 2: Ending.ERROR, 9: Ending.LIMIT},
    "trust-constr": {0: Ending.LIMIT, 1: Ending.FINISHED, 2: Ending.FINISHED},
}


def _option_names(method: str) -> list[str]:
    """Return the options in SciPy's manual for a method. One entry may name several."""
    manual = optimize.show_options("minimize", method, disp=False).partition("Returns")[0]
    entries = re.findall(r"^\s*(\w+(?:, \w+)*) ?: ", manual, re.MULTILINE)
    return [name for entry in entries for name in entry.split(", ")]


class Scipy(Solver):
    def __init__(self, name: str, options: Mapping[str, Any], verbose: bool) -> None:
        super().__init__(name, options, verbose)
        self._method = name.removeprefix("scipy:")
        valid = _option_names(self._method)
        for key in self.options.keys() - {*valid, "iprint"}:
            raise InputError(f"{name} has no option {key}. {suggestion(key, valid)}")

    def solve(self, problem: Problem) -> Answer:
        free = problem.lower < problem.upper  # trust-constr cannot hold a variable fixed.
        size = len(free)

        def full_point(y: Array) -> Array:
            z = problem.start.copy()
            z[free] = y
            return z

        def jacobian(y: Array, rows: Array) -> Array:
            dense = np.zeros((len(rows), size))
            dense[problem.jacobianstructure()] = problem.jacobian(full_point(y))
            return dense[np.ix_(rows, free)]

        def hessian(y: Array, rows: Any = slice(0), weights: Any = (), weight: float = 1) -> Array:
            multipliers = np.zeros(len(problem.c_lower))
            half = np.zeros((size, size))
            multipliers[rows] = weights
            half[problem.hessianstructure()] = problem.hessian(full_point(y), multipliers, weight)
            return (half + np.tril(half, -1).T)[np.ix_(free, free)]

        def constraint(rows: Array) -> optimize.NonlinearConstraint:
            return optimize.NonlinearConstraint(
                lambda y: problem.constraints(full_point(y))[rows],
                problem.c_lower[rows],
                problem.c_upper[rows],
                jac=lambda y: jacobian(y, rows),
                hess=lambda y, weights: hessian(y, rows, weights, 0.0),
            )

        equal = problem.c_upper == 0
        groups = [rows for rows in (equal, (problem.c_lower == 0) & ~equal) if rows.any()]
        slsqp = self._method == "SLSQP"
        log: dict[str, Any] = {}
        if self.verbose:
            log = {"disp": True, "iprint": 2} if slsqp else {"verbose": 2}
        near = _WARM[self._method] if problem.warm else {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = optimize.minimize(
                lambda y: problem.objective(full_point(y)),
                problem.start[free],
                method=self._method,
                jac=lambda y: problem.gradient(full_point(y))[free],
                hess=None if slsqp else hessian,
                bounds=optimize.Bounds(problem.lower[free], problem.upper[free]),
                constraints=[constraint(rows) for rows in groups],
                options=near | log | self.options,
            )
        self.iterations = result.nit
        ending = _ENDINGS[self._method].get(result.status, Ending.STALLED)
        words = OUT_OF_ITERATIONS if ending == Ending.LIMIT else result.message
        return Answer(full_point(result.x), ending, words)
