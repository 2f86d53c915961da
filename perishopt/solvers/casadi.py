"""The solvers that come inside CasADi."""

import ctypes
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from perishopt.common.errors import InputError, join_words
from perishopt.nlp.derivatives import derivatives
from perishopt.nlp.problem import Problem
from perishopt.nlp.program import Program
from perishopt.solvers.base import Answer, Ending, Solver
from perishopt.solvers.ipopt import EXACT_BOUNDS, STATUSES, ipopt_options
from perishopt.solvers.option_files import avoid_option_files, with_absolute_paths

# These statuses leave a point, and any other is an error. sqpmethod uses IPOPT's names.
_ENDINGS = {name: (ending, words) for name, ending, words in STATUSES.values()} | {
    "SUCCESS": (Ending.FINISHED, "it converged"),
    "INFEASIBLE": (Ending.STALLED, "it found no feasible point nearby"),
    "CONTINUOUS_UNBOUNDED": (Ending.STALLED, "its steps diverged"),
    "LIMIT_EXCEEDED": (Ending.LIMIT, "a limit was reached"),
}


class Casadi(Solver):
    def __init__(self, name: str, options: Mapping[str, Any], verbose: bool) -> None:
        super().__init__(name, options, verbose)
        self._plugin = name.removeprefix("casadi:")
        if not ca.has_nlpsol(self._plugin):
            raise InputError(f"This build of CasADi has no {self._plugin}: pip install -U casadi")
        if self._plugin == "uno" and (unknown := _unknown_uno_options(self.options)):
            raise InputError(f"{name} has no option {join_words(unknown, 'or')}.")
        self._solvers: dict[tuple[str, bool], ca.Function] = {}
        self.options = with_absolute_paths(self.options)
        is_bonmin = self._plugin == "bonmin"
        self._bonmin_file = self.options.pop("option_file_name", "") if is_bonmin else ""

    def solve(self, problem: Problem) -> Answer:
        with avoid_option_files(self._bonmin_file):
            return self._solve_here(problem)

    def _solve_here(self, problem: Problem) -> Answer:
        scaled = problem.scaled
        key = (scaled.program.token, problem.warm)
        if key not in self._solvers:
            self._solvers[key] = self._create(scaled.program, problem.warm)
        solver = self._solvers[key]
        held = np.where(problem.lower == problem.upper, problem.lower, np.nan)
        data = (scaled.parameters, scaled.x_scale, scaled.loss_scale, scaled.c_scale, held)
        try:
            result = solver(
                x0=problem.start,
                p=np.concatenate([part.ravel() for part in data]),
                lbx=problem.lower,
                ubx=problem.upper,
                lbg=problem.c_lower,
                ubg=problem.c_upper,
            )
        except RuntimeError as error:
            return Answer(problem.start, Ending.ERROR, _shorten_error(error))
        stats = solver.stats()
        ending, words = _ending(stats)
        # Bonmin counts the nodes of its tree, and not iterations.
        if ending != Ending.ERROR and self._plugin != "bonmin":
            self.iterations = stats.get("iter_count")
        return Answer(result["x"].full(), ending, words)

    def _create(self, program: Program, warm: bool) -> ca.Function:
        model = derivatives(program)
        z = ca.SX.sym("z", model.x.numel())
        x_scale = ca.SX.sym("x_scale", model.x.numel())
        loss_scale = ca.SX.sym("loss_scale")
        c_scale = ca.SX.sym("c_scale", model.c.numel())
        # A fixed variable is a constant, because its slope may be infinite.
        held = ca.SX.sym("held", model.x.numel())
        x = ca.if_else(ca.fabs(held) < np.inf, held, z) * x_scale
        loss, c = ca.substitute([model.loss, model.c], [model.x], [x])
        nlp = {
            "x": z,
            "p": ca.vertcat(model.p, x_scale, loss_scale, c_scale, held),
            "f": loss / loss_scale,
            "g": ca.densify(c / c_scale),
        }
        common = {"print_time": False, "error_on_fail": False, "calc_lam_p": False}
        try:
            return ca.nlpsol("solver", self._plugin, nlp, common | self._settings(program, warm))
        except RuntimeError as error:
            raise InputError(f"{self.name} refused an option: {_shorten_error(error)}") from None

    def _settings(self, program: Program, warm: bool) -> dict[str, Any]:
        if self._plugin == "ipopt":
            return {"ipopt": ipopt_options(self.options, self.verbose, warm)}
        if self._plugin == "bonmin":
            near = {"mu_init": 1e-6, "bound_push": 1e-4, "mu_strategy": "monotone"} if warm else {}
            return {"bonmin": {**EXACT_BOUNDS, **near, **self.options}}
        if self._plugin == "uno":
            return {"uno": {"preset": "filtersqp"} | self.options}
        quiet = {"print_header": False, "print_iter": False, "error_on_fail": False}
        return {
            "qpsol": "qrqp",
            "qpsol_options": quiet,
            **({"tol_du": 1e-8} if warm else {}),
            **self.options,
        }


def _ending(stats: Mapping[str, Any]) -> tuple[Ending, str]:
    kind = stats["unified_return_status"]
    status = str(stats.get("return_status", kind))
    if status in _ENDINGS:
        return _ENDINGS[status]
    # Any other status is Uno's. Its `status` describes the point, and `kind` describes the run.
    if stats["success"]:
        return Ending.FINISHED, "it converged"
    if status.startswith("Converged") or status.endswith("small step"):
        return Ending.STALLED, status
    if kind == "SOLVER_RET_LIMITED":
        return Ending.LIMIT, "the iteration or time limit was reached"
    return Ending.ERROR, f"it stopped with an error ({status})"


def _unknown_uno_options(options: Mapping[str, Any]) -> list[str]:
    """Return the options that Uno's own library does not know. CasADi would ignore them."""
    for path in Path(ca.__file__).parent.glob("libuno.*") if options else ():
        if path.suffix in (".so", ".dylib", ".dll"):
            uno = ctypes.CDLL(str(path))
            uno.uno_create_solver.restype = ctypes.c_void_p
            solver = ctypes.c_void_p(uno.uno_create_solver())
            return [k for k in options if uno.uno_get_solver_option_type(solver, k.encode()) < 0]
    return []


def _shorten_error(error: Exception) -> str:
    """Return a CasADi error's message without its C++ file names and its stack of callers."""
    text = re.split(r"\.cpp:\d+:", str(error))[-1]
    return " ".join(text.split()).partition(" [")[0].replace(" one of the following? >", "")[:200]
