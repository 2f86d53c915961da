"""IPOPT through cyipopt."""

import contextlib
import os
import re
import sys
import tempfile
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from types import SimpleNamespace
from typing import Any

from perishopt.common.errors import InputError, nearest
from perishopt.nlp.problem import Problem
from perishopt.solvers.base import OUT_OF_ITERATIONS, OUT_OF_TIME, Answer, Ending, Solver

# These statuses of IPOPT's, by number and name, leave a point. Any other is an error.
STATUSES = {
    0: ("Solve_Succeeded", Ending.FINISHED, "it converged"),
    1: ("Solved_To_Acceptable_Level", Ending.FINISHED, "it converged to an acceptable level"),
    2: ("Infeasible_Problem_Detected", Ending.STALLED, "it found no feasible point nearby"),
    3: ("Search_Direction_Becomes_Too_Small", Ending.STALLED, "its steps became too small"),
    4: ("Diverging_Iterates", Ending.STALLED, "its steps diverged"),
    6: ("Feasible_Point_Found", Ending.FINISHED, "it solved the equations"),
    -1: ("Maximum_Iterations_Exceeded", Ending.LIMIT, OUT_OF_ITERATIONS),
    -2: ("Restoration_Failed", Ending.STALLED, "it could not get back to a feasible point"),
    -4: ("Maximum_CpuTime_Exceeded", Ending.LIMIT, OUT_OF_TIME),
    -5: ("Maximum_WallTime_Exceeded", Ending.LIMIT, OUT_OF_TIME),
}

# By default IPOPT relaxes each bound. Demand could then turn negative, and a loss into a profit.
EXACT_BOUNDS = {"bound_relax_factor": 0.0}
_ALWAYS = {
    "sb": "yes",
    "option_file_name": "",  # Otherwise an ipopt.opt in the working folder would win.
    **EXACT_BOUNDS,
}
# These options suit small, well-scaled problems that start near their optimum.
_WARM = {
    "nlp_scaling_method": "none",
    "tol": 1e-7,
    "max_iter": 200,
    "mu_init": 1e-6,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "slack_bound_push": 1e-4,
    "slack_bound_frac": 1e-4,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 0.0,
    "mumps_pivot_order": 0,  # This is the approximate minimum degree (AMD) ordering.
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
_CALLBACKS = (
    "objective",
    "gradient",
    "constraints",
    "jacobian",
    "hessian",
    "jacobianstructure",
    "hessianstructure",
)


def ipopt_options(options: Mapping[str, Any], verbose: bool, warm: bool) -> dict[str, Any]:
    """Return our options, overridden by the user's. A cold start keeps IPOPT's own tuning."""
    return {**_ALWAYS, "print_level": 5 if verbose else 0, **(_WARM if warm else {}), **options}


@cache
def problem_class() -> Any:
    """Return cyipopt.Problem, without the half second that cyipopt spends importing SciPy.

    Only its minimize_ipopt needs that. Whoever imports cyipopt later still gets all of it.
    """
    if {"scipy", "cyipopt"} & sys.modules.keys():
        return import_module("cyipopt").Problem
    modules: dict[str, Any] = sys.modules
    modules["scipy"] = None
    try:
        return import_module("cyipopt").Problem
    finally:
        for name in ("scipy", "cyipopt", "cyipopt.scipy_interface"):
            modules.pop(name, None)


class Ipopt(Solver):
    stack = 750

    def __init__(self, name: str, options: Mapping[str, Any], verbose: bool) -> None:
        super().__init__(name, options, verbose)
        self._problem_class = problem_class()

    def solve(self, problem: Problem) -> Answer:
        nlp = self._prepare(problem, ipopt_options(self.options, self.verbose, problem.warm))
        z, info = nlp.solve(problem.start)
        if info["status"] not in STATUSES:
            return Answer(z, Ending.ERROR, info["status_msg"].decode())
        return Answer(z, *STATUSES[info["status"]][1:])

    def _count_iteration(self, _mode: int, iteration: int, *_measures: float) -> None:
        self.iterations = iteration

    def _prepare(self, problem: Problem, options: Mapping[str, Any]) -> Any:
        callbacks = {name: getattr(problem, name) for name in _CALLBACKS}
        nlp = self._problem_class(
            len(problem.start),
            len(problem.c_lower),
            SimpleNamespace(**callbacks, intermediate=self._count_iteration),
            problem.lower,
            problem.upper,
            problem.c_lower,
            problem.c_upper,
        )
        for key, value in options.items():
            if _set_option(nlp, key, value) is None:
                raise InputError(self._refusal(problem, key, value))
        return nlp

    def _refusal(self, problem: Problem, key: str, value: Any) -> str:
        known = self._option_names(problem)
        if key in known:
            return f"IPOPT does not allow {key}={value}."
        match = nearest(key, known)
        return f"IPOPT has no option {key}." + (f" Did you mean {match}?" if match else "")

    def _option_names(self, problem: Problem) -> list[str]:
        """Return the names of IPOPT's options, which it gives only by printing them."""
        listing = {"print_options_documentation": "yes", "print_advanced_options": "yes"}
        with tempfile.TemporaryFile() as log:
            sys.stdout.flush()
            saved = os.dup(1)
            os.dup2(log.fileno(), 1)
            try:
                options = ipopt_options(listing, verbose=True, warm=True)
                self._prepare(problem, options).solve(problem.start)
            finally:
                os.dup2(saved, 1)
                os.close(saved)
            log.seek(0)
            return re.findall(r"^([a-z]\w+) +(?:\(|\S+ <)", log.read().decode(), re.MULTILINE)


def convert_option_types(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options in the types that cyipopt wants, for callers that use it directly."""
    nlp = problem_class()(1, 0, SimpleNamespace(objective=sum, gradient=list))
    forms = {key: _set_option(nlp, key, value) for key, value in options.items()}
    return {**options, **{key: form for key, form in forms.items() if form is not None}}


def _set_option(nlp: Any, key: str, value: Any) -> Any:
    """Set an option, and return the form that IPOPT took: "1" may mean the real number."""
    for form in [value, float(value)] if isinstance(value, int) else [value]:
        with contextlib.suppress(TypeError):
            nlp.add_option(key, form)
            return form
    return None
