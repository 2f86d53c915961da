"""IPOPT through cyipopt."""

import os
import re
import sys
import tempfile
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any

from perishopt.common.errors import InputError, nearest
from perishopt.nlp.problem import Problem
from perishopt.solvers.base import Answer, Ending, Solver

_LIMITS = (-1, -4, -5)


def ipopt_options(options: Mapping[str, Any], verbose: bool) -> dict[str, Any]:
    """Settings for small, well-scaled problems that start near their optimum."""
    return {
        "sb": "yes",
        "print_level": 5 if verbose else 0,
        "option_file_name": "",  # Or an ipopt.opt in the working folder would win.
        "bound_relax_factor": 0.0,  # Or demand can turn negative, and a loss into a profit.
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
        "mumps_pivot_order": 0,  # AMD.
        "mumps_scaling": 0,
        "mumps_permuting_scaling": 0,
        "mumps_mem_percent": 100,
        "min_refinement_steps": 0,
        **options,
    }


@cache
def problem_class() -> Any:
    """cyipopt.Problem, without the half second that cyipopt spends importing SciPy.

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
        z, info = self._prepare(problem, ipopt_options(self.options, self.verbose)).solve(
            problem.start
        )
        status = info["status"]
        # Below -9 are errors of definition and NaNs; the rest leave a point worth checking.
        ending = Ending.ERROR if status < -9 else Ending.FINISHED
        words = info["status_msg"].decode()
        return Answer(z, Ending.LIMIT if status in _LIMITS else ending, words)

    def _prepare(self, problem: Problem, options: Mapping[str, Any]) -> Any:
        nlp = self._problem_class(
            len(problem.start), len(problem.c_lower), problem,
            problem.lower, problem.upper, problem.c_lower, problem.c_upper,
        )  # fmt: skip
        for key, value in options.items():
            # IPOPT wants exact types, and "1" on a command line may mean the real number.
            forms = [value, float(value)] if isinstance(value, int) else [value]
            if not any(_accepts(nlp, key, form) for form in forms):
                raise InputError(self._refusal(problem, key, value))
        return nlp

    def _refusal(self, problem: Problem, key: str, value: Any) -> str:
        known = self._option_names(problem)
        if key in known:
            return f"IPOPT does not allow {key}={value}."
        match = nearest(key, known)
        return f"IPOPT has no option {key}." + (f" Did you mean {match}?" if match else "")

    def _option_names(self, problem: Problem) -> list[str]:
        """IPOPT tells its options only by printing them."""
        listing = {"print_options_documentation": "yes", "print_advanced_options": "yes"}
        with tempfile.TemporaryFile() as log:
            sys.stdout.flush()
            saved = os.dup(1)
            os.dup2(log.fileno(), 1)
            try:
                self._prepare(problem, ipopt_options(listing, verbose=True)).solve(problem.start)
            finally:
                os.dup2(saved, 1)
                os.close(saved)
            log.seek(0)
            return re.findall(r"^([a-z]\w+) +(?:\(|\S+ <)", log.read().decode(), re.MULTILINE)


def _accepts(nlp: Any, key: str, value: Any) -> bool:
    try:
        nlp.add_option(key, value)
    except TypeError:
        return False
    return True
