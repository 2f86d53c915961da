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

# From a distant start, each has its own defaults instead.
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
# By status. With any other, it has stalled.
_ENDINGS = {
    "SLSQP": {0: Ending.FINISHED, 2: Ending.ERROR, 9: Ending.LIMIT},
    "trust-constr": {0: Ending.LIMIT, 1: Ending.FINISHED, 2: Ending.FINISHED},
}


class Scipy(Solver):
    def __init__(self, name: str, options: Mapping[str, Any], verbose: bool) -> None:
        super().__init__(name, options, verbose)
        self._method = name.removeprefix("scipy:")
        manual = optimize.show_options("minimize", self._method, disp=False)
        valid = re.findall(r"^\s*(\w+) ?: ", manual.partition("Returns")[0], re.MULTILINE)
        for key in self.options.keys() - {*valid, "iprint"}:
            raise InputError(f"{name} has no option {key}. {suggestion(key, valid)}")

    def solve(self, problem: Problem) -> Answer:
        free = problem.lower < problem.upper  # trust-constr cannot hold a variable fixed.
        size = len(free)

        def whole(y: Array) -> Array:
            z = problem.start.copy()
            z[free] = y
            return z

        def jacobian(y: Array, rows: Array) -> Array:
            dense = np.zeros((len(rows), size))
            dense[problem.jacobianstructure()] = problem.jacobian(whole(y))
            return dense[np.ix_(rows, free)]

        def hessian(y: Array, rows: Any = slice(0), weights: Any = (), weight: float = 1) -> Array:
            multipliers, half = np.zeros(len(problem.c_lower)), np.zeros((size, size))
            multipliers[rows] = weights
            half[problem.hessianstructure()] = problem.hessian(whole(y), multipliers, weight)
            return (half + np.tril(half, -1).T)[np.ix_(free, free)]

        def constraint(rows: Array) -> optimize.NonlinearConstraint:
            return optimize.NonlinearConstraint(
                lambda y: problem.constraints(whole(y))[rows],
                problem.c_lower[rows],
                problem.c_upper[rows],
                jac=lambda y: jacobian(y, rows),
                hess=lambda y, weights: hessian(y, rows, weights, 0.0),
            )

        equal = problem.c_upper == 0
        groups = [rows for rows in (equal, (problem.c_lower == 0) & ~equal) if rows.any()]
        slsqp = self._method == "SLSQP"
        log = ({"disp": True, "iprint": 2} if slsqp else {"verbose": 2}) if self.verbose else {}
        near = _WARM[self._method] if problem.warm else {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = optimize.minimize(
                lambda y: problem.objective(whole(y)),
                problem.start[free],
                method=self._method,
                jac=lambda y: problem.gradient(whole(y))[free],
                hess=None if slsqp else hessian,
                bounds=optimize.Bounds(problem.lower[free], problem.upper[free]),
                constraints=[constraint(rows) for rows in groups],
                options=near | log | self.options,
            )
        self.iterations = result.nit
        ending = _ENDINGS[self._method].get(result.status, Ending.STALLED)
        words = OUT_OF_ITERATIONS if ending == Ending.LIMIT else result.message
        return Answer(whole(result.x), ending, words)
