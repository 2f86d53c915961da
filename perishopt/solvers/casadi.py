"""The solvers that come inside CasADi."""

import ctypes
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from perishopt.common.errors import InputError, listed
from perishopt.nlp.derivatives import derivatives
from perishopt.nlp.problem import Problem
from perishopt.nlp.program import Program
from perishopt.solvers.base import Answer, Ending, Solver
from perishopt.solvers.ipopt import ipopt_options


class Casadi(Solver):
    def __init__(self, name: str, options: Mapping[str, Any], verbose: bool) -> None:
        super().__init__(name, options, verbose)
        self._plugin = name.removeprefix("casadi:")
        if not ca.has_nlpsol(self._plugin):
            raise InputError(f"This build of CasADi has no {self._plugin}: pip install -U casadi")
        if self._plugin == "uno" and (unknown := _unknown_to_uno(self.options)):
            raise InputError(f"{name} has no option {listed(unknown, 'or')}.")
        self._solvers: dict[str, ca.Function] = {}

    def solve(self, problem: Problem) -> Answer:
        scaled = problem.scaled
        if scaled.program.token not in self._solvers:
            self._solvers[scaled.program.token] = self._create(scaled.program)
        solver = self._solvers[scaled.program.token]
        data = (scaled.parameters, scaled.x_scale, scaled.loss_scale, scaled.c_scale)
        try:
            result = solver(
                x0=problem.start, p=np.concatenate([part.ravel() for part in data]),
                lbx=problem.lower, ubx=problem.upper, lbg=problem.c_lower, ubg=problem.c_upper,
            )  # fmt: skip
        except RuntimeError as error:
            return Answer(problem.start, Ending.ERROR, _gist(error))
        stats = solver.stats()
        words = str(stats.get("return_status", stats["unified_return_status"]))
        limited = re.search(
            "limit|exceeded|not optimal point",
            words + stats["unified_return_status"],
            re.IGNORECASE,
        )
        return Answer(result["x"].full(), Ending.LIMIT if limited else Ending.FINISHED, words)

    def _create(self, program: Program) -> ca.Function:
        model = derivatives(program)
        z, x_scale = ca.SX.sym("z", model.x.numel()), ca.SX.sym("x_scale", model.x.numel())
        loss_scale, c_scale = ca.SX.sym("loss_scale"), ca.SX.sym("c_scale", model.c.numel())
        loss, c = ca.substitute([model.loss, model.c], [model.x], [z * x_scale])
        nlp = {
            "x": z,
            "p": ca.vertcat(model.p, x_scale, loss_scale, c_scale),
            "f": loss / loss_scale,
            "g": ca.densify(c / c_scale),
        }
        common = {"print_time": False, "error_on_fail": False, "calc_lam_p": False}
        try:
            return ca.nlpsol("solver", self._plugin, nlp, common | self._settings())
        except RuntimeError as error:
            raise InputError(f"{self.name} refused an option: {_gist(error)}") from None

    def _settings(self) -> dict[str, Any]:
        if self._plugin == "ipopt":
            return {"ipopt": ipopt_options(self.options, self.verbose)}
        if self._plugin == "bonmin":
            tight = {"bound_relax_factor": 0.0, "mu_init": 1e-6, "bound_push": 1e-4}
            return {"bonmin": tight | {"mu_strategy": "monotone"} | self.options}
        if self._plugin == "uno":
            return {"uno": {"preset": "filtersqp"} | self.options}
        quiet = {"print_header": False, "print_iter": False, "error_on_fail": False}
        return {
            "qpsol": "qrqp",
            "qpsol_options": quiet,
            "tol_du": 1e-8,
            **self.options,
        }


def _unknown_to_uno(options: Mapping[str, Any]) -> list[str]:
    """CasADi lets Uno ignore an unknown option, so ask Uno's own library."""
    for path in Path(ca.__file__).parent.glob("libuno.*") if options else ():
        if path.suffix in (".so", ".dylib", ".dll"):
            uno = ctypes.CDLL(str(path))
            uno.uno_create_solver.restype = ctypes.c_void_p
            solver = ctypes.c_void_p(uno.uno_create_solver())
            return [k for k in options if uno.uno_get_solver_option_type(solver, k.encode()) < 0]
    return []


def _gist(error: Exception) -> str:
    """CasADi's errors carry C++ file names and a stack of callers."""
    text = re.split(r"\.cpp:\d+:", str(error))[-1]
    return " ".join(text.split()).partition(" [")[0].replace(" one of the following? >", "")[:200]
