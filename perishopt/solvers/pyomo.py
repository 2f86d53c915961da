"""Any solver that Pyomo's SolverFactory can drive.

Most take their options in an `options` attribute. The rest declare a CONFIG, and take what it
lists as keywords of `solve`; multistart also runs a further solver, which an option names.
"""

import contextlib
import importlib.util
import os
import shutil
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.opt import ProblemFormat
from pyomo.opt import TerminationCondition as Stop
from pyomo.opt.solver import SystemCallSolver

from perishopt.common.errors import InputError, nearest, suggestion
from perishopt.common.exclusive import silence_pyomo
from perishopt.nlp.problem import Problem
from perishopt.solvers.base import OUT_OF_TIME, Answer, Ending, Solver
from perishopt.solvers.ipopt import EXACT_BOUNDS, convert_option_types
from perishopt.solvers.option_files import avoid_option_files, with_absolute_paths
from perishopt.solvers.pyomo_model import as_pyomo
from perishopt.solvers.solver_files import (
    STALL_CODES,
    read_stalled_point,
    reason_in_log,
    scratch_folder,
)
from perishopt.solvers.trust_region import is_feasible_point, solve_in_boxes

# Any other termination condition is an error.
_ENDINGS = {
    Stop.optimal: Ending.FINISHED,
    Stop.locallyOptimal: Ending.FINISHED,
    Stop.globallyOptimal: Ending.FINISHED,
    Stop.maxIterations: Ending.LIMIT,
    Stop.maxTimeLimit: Ending.LIMIT,
    Stop.maxEvaluations: Ending.LIMIT,
    Stop.feasible: Ending.STALLED,
    Stop.infeasible: Ending.STALLED,
    Stop.unbounded: Ending.STALLED,
    Stop.infeasibleOrUnbounded: Ending.STALLED,
    Stop.minStepLength: Ending.STALLED,
    Stop.minFunctionValue: Ending.STALLED,
    Stop.other: Ending.STALLED,
}
# Pyomo's two interfaces to SCIP have these names for its limit on nodes. By then SCIP has looked
# for a local optimum, and has left only its proof undone.
_NODE_LIMITS = (Stop.maxEvaluations, Stop.maxIterations)
_HOW_TO_GET = {
    "pounce": "pip install pounce-solver",
    "scip": "it needs the scip executable (conda install -c conda-forge scip).",
    "bonmin": (
        "it needs the bonmin executable (conda install -c conda-forge coin-or-bonmin). "
        "--solver bonmin runs Bonmin without it."
    ),
    "scip_direct": "pip install pyscipopt",
    **dict.fromkeys(
        ("ipopt", "ipopt_v2", "appsi_ipopt"),
        "it needs the ipopt executable (conda install -c conda-forge ipopt). "
        "--solver ipopt runs IPOPT without it.",
    ),
    "cyipopt": (
        "it needs cyipopt, and Pyomo's compiled PyNumero library (pyomo build-extensions). "
        "--solver ipopt runs IPOPT without that library."
    ),
}
_FOR_OTHER_MODELS = {
    "gdpopt": "models with disjunctions",
    "mindtpy": "models with integer variables",
    "scipy": "systems of equations",
    "trustregion": "models with external functions",
}
_WRITE_NL = ("cyipopt", "ipopt_v2")  # These write NL files, but do not declare that format.
# These are the solvers behind those of Pyomo's interfaces that have another name.
_PROGRAMS = {
    **dict.fromkeys(("ipopt_v2", "appsi_ipopt", "cyipopt", "ipopt_sens"), "ipopt"),
    **dict.fromkeys(("scip_direct", "scip_persistent", "scipampl"), "scip"),
}
_WITH_IPOPT_OPTIONS = ("ipopt", "pounce", "bonmin")
_GLOBAL = ("scip", "couenne", "baron")
# SCIP finds the optimum at its root node, and could then branch for hours without proving it. So
# it stops there, and skips the work that serves only a proof.
_SCIP_AT_ROOT = {
    "limits/nodes": 1,
    "presolving/maxrounds": 0,  # This and propagation can also cut off the optimum, by rounding.
    "propagating/maxroundsroot": 0,
    "separating/maxroundsroot": 0,
    "propagating/obbt/freq": -1,
    "heuristics/multistart/freq": -1,
    "numerics/feastol": 1e-9,  # With its usual 1e-6, it sees no gain on a start that is close.
}


class Pyomo(Solver):
    def __init__(self, name: str, options: Mapping[str, Any], verbose: bool) -> None:
        super().__init__(name, options, verbose)
        short = name.removeprefix("pyomo:")
        if kind := _FOR_OTHER_MODELS.get(short.partition(".")[0]):
            raise InputError(f"{name} is for {kind}, and these are plain NLPs: use --solver ipopt.")
        self._solver = _find(short)
        self._program = _program_behind(short)
        self._has_conditionals = _takes_nl(short, self._solver)
        self._is_tried = False
        self._keywords: dict[str, Any] = {"tee": verbose, "load_solutions": False}
        if self._program in STALL_CODES and isinstance(self._solver, SystemCallSolver):
            self._keywords["keepfiles"] = True  # For read_stalled_point.
        self.options = _with_defaults(self._program, with_absolute_paths(self.options))
        is_bonmin = self._program == "bonmin"
        self._bonmin_file = self.options.pop("option_file_name", "") if is_bonmin else ""
        if short == "cyipopt":
            self.options = convert_option_types(self.options)
        if hasattr(self._solver, "options"):
            self._solver.options.update(self.options)
        elif hasattr(self._solver, "CONFIG"):
            self._configure(self._solver.CONFIG)
        elif self.options:
            self._keywords["options"] = self.options

    def solve(self, problem: Problem) -> Answer:
        if self._has_conditionals and not self._is_tried:
            # The first problem is the trial, which holds a conditional. The NL format allows one,
            # but some of its readers do not, such as SCIP and Couenne. Each fails in its own way.
            self._is_tried = True
            with contextlib.suppress(Exception), silence_pyomo():
                if (answer := self.solve(problem)).ending != Ending.ERROR:
                    return answer
            self._has_conditionals = False
        if self._program in _GLOBAL:
            return solve_in_boxes(problem, self._solve_once)
        return self._solve_once(problem)

    def _solve_once(self, problem: Problem) -> Answer:
        m = as_pyomo(problem, self._has_conditionals)
        with scratch_folder() as folder, avoid_option_files(self._bonmin_file):
            try:
                results = self._solver.solve(m, **self._keywords)
            except ApplicationError as error:
                reason = reason_in_log(str(getattr(self._solver, "_log", "")))
                return Answer(problem.start, Ending.ERROR, reason or str(error))
            stop = results.solver.termination_condition
            ending = self._ending_for(stop)
            if read_stalled_point(self._program, results, folder):
                ending = Ending.STALLED
        if len(results.solution) and "load_solutions" in self._keywords:
            results.solver.status = "ok"  # Otherwise Pyomo refuses to load a point we can check.
            m.solutions.load_from(results)
        elif "load_solutions" in self._keywords and ending != Ending.LIMIT:
            # With no point, the start must not pass for its answer.
            found_none = stop in (Stop.infeasible, *_NODE_LIMITS)
            if not found_none or is_feasible_point(problem, problem.start, slack=1e-9):
                ending = Ending.ERROR
        z = np.array([variable.value for variable in m.z.values()], dtype=float)
        words = _solver_message(results)
        timed_out = ending == Ending.LIMIT and "time" in words.lower()  # AMPL has one code for all.
        return Answer(z, ending, OUT_OF_TIME if timed_out else words)

    def _ending_for(self, stop: Stop) -> Ending:
        if self._program == "scip" and stop in _NODE_LIMITS:
            return Ending.STALLED
        if self._program == "ipopt" and stop == Stop.noSolution:
            return Ending.STALLED  # This is how Pyomo's cyipopt reports a failed restoration.
        return _ENDINGS.get(stop, Ending.ERROR)

    def _configure(self, config: Any) -> None:
        """Choose the keywords for a solver that declares them."""
        self._keywords = {key: value for key, value in self._keywords.items() if key in config}
        if "options" in config:
            self._keywords["options"] = self.options
            return
        for key in self.options.keys() - set(config):
            raise InputError(f"{self.name} has no option {key}. {suggestion(key, config)}")
        self._keywords |= self.options
        if "solver" not in config:
            return
        inner = self.options.get("solver", config["solver"])
        self._keywords["solver"] = self._find_inner_solver(inner)
        if "solver_args" in config:
            defaults = _with_defaults(_program_behind(inner), {})
            self._keywords.setdefault("solver_args", {"tee": self.verbose, "options": defaults})

    def _find_inner_solver(self, name: str) -> str:
        """Return a name by which Pyomo will find the further solver that this one runs."""
        if (solver := _load_solver(name)) is None:
            raise InputError(
                f"{self.name} runs a further solver, {name}, and Pyomo cannot find it. Install "
                f"it, or name another: --option solver=pounce, after {_HOW_TO_GET['pounce']}."
            )
        self._has_conditionals = _takes_nl(name, solver)
        return name if name in pyo.SolverFactory else solver.executable()


def _program_behind(name: str) -> str:
    """Return the solver that one of Pyomo's names runs, such as ipopt for asl:/opt/bin/ipopt."""
    program = Path(name.removeprefix("asl:")).stem.lower()
    return _PROGRAMS.get(program, program)


def _with_defaults(program: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the user's options, with ours for this solver where the user has given none."""
    if program in _WITH_IPOPT_OPTIONS:
        return {**EXACT_BOUNDS, **options}
    if program == "scip" and not options.keys() & {"limits/nodes", "limits/gap"}:
        return {**_SCIP_AT_ROOT, **options}
    return dict(options)


def _takes_nl(name: str, solver: Any) -> bool:
    """Return whether the solver reads NL, the only one of Pyomo's formats with conditionals."""
    form = getattr(solver, "problem_format", lambda: None)()
    return form == ProblemFormat.nl or name in _WRITE_NL


def _solver_message(results: Any) -> str:
    message = results.solver.message
    words = message.decode() if isinstance(message, bytes) else str(message).replace("\\x3a", ":")
    unsaid = words in ("None", "<undefined>", "")
    return str(results.solver.termination_condition) if unsaid else words


def _find(name: str) -> Any:
    if (solver := _load_solver(name)) is not None:
        return solver
    program = name.rpartition(":")[2]
    advice = _HOW_TO_GET.get(program, "install it and put it on PATH.")
    if program not in _HOW_TO_GET and program not in pyo.SolverFactory:
        advice += _did_you_mean(program)
    raise InputError(f"Pyomo cannot run the solver {name}: {advice}")


def _did_you_mean(program: str) -> str:
    """Suggest a solver with a similar name, but only one that would run."""
    known = [name for name in (*pyo.SolverFactory, "pounce") if not name.startswith("_")]
    match = nearest(program, known, cutoff=0.75)
    if match and _load_solver(match) is not None:
        return f" Or did you mean pyomo:{match}?"
    return " Or did you mean --solver ipopt?" if match and "ipopt" in match else ""


def _load_solver(name: str) -> Any:
    """Return the solver, or None if it cannot run here."""
    with silence_pyomo():
        plain = name.startswith("asl:") or name not in pyo.SolverFactory
        executable = _executable(name.removeprefix("asl:")) if plain else None
        solver = pyo.SolverFactory(name, **({"executable": executable} if executable else {}))
        works = solver.available(exception_flag=False) and (name != "cyipopt" or _has_pynumero())
    return solver if works else None


def _has_pynumero() -> bool:
    """Return whether PyNumero's library is built. Pyomo's cyipopt needs it, but does not check."""
    from pyomo.contrib.pynumero.asl import AmplInterface

    return bool(AmplInterface.available())


def _executable(program: str) -> str | None:
    """Return the path of a solver's executable, or None if there is none.

    This looks beyond PATH: a wheel's native binary starts much faster than its Python launcher.
    """
    folders = [sysconfig.get_path("scripts"), None]
    package = importlib.util.find_spec(program) if program.isidentifier() else None
    if package and package.origin:
        folders.insert(0, str(Path(package.origin).parent / "bin"))
    found = (shutil.which(program, path=folder) for folder in folders)
    return next((os.path.abspath(path) for path in found if path), None)
