"""Any solver that Pyomo's SolverFactory can drive.

Most take their options in an `options` attribute. The rest declare a CONFIG, and take what it
lists as keywords of `solve`; multistart also runs a further solver, which an option names.
"""

import contextlib
import importlib.util
import operator
import os
import shutil
import sysconfig
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.opt import ProblemFormat
from pyomo.opt import TerminationCondition as Stop

from perishopt.common.errors import InputError, nearest, suggestion
from perishopt.common.exclusive import silence_pyomo
from perishopt.nlp.problem import Problem
from perishopt.nlp.tape import ARITHMETIC, NUMPY, UNARY, Evaluation
from perishopt.solvers.base import OUT_OF_TIME, Answer, Ending, Solver
from perishopt.solvers.ipopt import convert_option_types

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
_HOW_TO_GET = {
    "pounce": "pip install pounce-solver",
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
_OPTION_FILES = ("ipopt.opt", "pounce.opt")


class Pyomo(Solver):
    def __init__(self, name: str, options: Mapping[str, Any], verbose: bool) -> None:
        super().__init__(name, options, verbose)
        short = name.removeprefix("pyomo:")
        if kind := _FOR_OTHER_MODELS.get(short.partition(".")[0]):
            raise InputError(f"{name} is for {kind}, and these are plain NLPs: use --solver ipopt.")
        self._solver = _find(short)
        self._has_conditionals = _takes_nl(short, self._solver)
        self._keywords: dict[str, Any] = {"tee": verbose, "load_solutions": False}
        self.options = {key: _make_path_absolute(key, value) for key, value in self.options.items()}
        if short == "cyipopt":
            self.options = convert_option_types(self.options)
        if hasattr(self._solver, "options"):
            self._solver.options.update(self.options)
        elif hasattr(self._solver, "CONFIG"):
            self._configure(self._solver.CONFIG)
        elif self.options:
            self._keywords["options"] = self.options

    def solve(self, problem: Problem) -> Answer:
        m = as_pyomo(problem, self._has_conditionals)
        try:
            with _avoid_option_files():
                results = self._solver.solve(m, **self._keywords)
        except ApplicationError as error:  # The reason is at the end of the solver's log.
            log = str(getattr(self._solver, "_log", "")).strip()
            reason = log.splitlines()[-1].strip() if log else str(error)
            return Answer(problem.start, Ending.ERROR, reason)
        stop = results.solver.termination_condition
        ending = _ENDINGS.get(stop, Ending.ERROR)
        if len(results.solution) and "load_solutions" in self._keywords:
            results.solver.status = "ok"  # Otherwise Pyomo refuses to load a point we can check.
            m.solutions.load_from(results)
        elif "load_solutions" in self._keywords and ending != Ending.LIMIT:
            # With no point, the start must not pass for its answer.
            credible = stop == Stop.infeasible and not _feasible_at_start(problem)
            ending = ending if credible else Ending.ERROR
        z = np.array([variable.value for variable in m.z.values()], dtype=float)
        words = _solver_message(results)
        timed_out = ending == Ending.LIMIT and "time" in words.lower()  # AMPL has one code for all.
        return Answer(z, ending, OUT_OF_TIME if timed_out else words)

    def _configure(self, config: Any) -> None:
        """Choose the keywords for a solver that declares them."""
        self._keywords = {key: value for key, value in self._keywords.items() if key in config}
        if "options" in config:
            self._keywords["options"] = self.options
            return
        for key in self.options.keys() - set(config):
            raise InputError(f"{self.name} has no option {key}. {suggestion(key, config)}")
        self._keywords |= self.options
        if "solver" in config:
            self._keywords["solver"] = self._find_inner_solver(
                self.options.get("solver", config["solver"])
            )
        if "solver_args" in config:
            self._keywords.setdefault("solver_args", {"tee": self.verbose})

    def _find_inner_solver(self, name: str) -> str:
        """Return a name by which Pyomo will find the further solver that this one runs."""
        if (solver := _load_solver(name)) is None:
            raise InputError(
                f"{self.name} runs a further solver, {name}, and Pyomo cannot find it. Install "
                f"it, or name another: --option solver=pounce, after {_HOW_TO_GET['pounce']}."
            )
        self._has_conditionals = _takes_nl(name, solver)
        return name if name in pyo.SolverFactory else solver.executable()


def _takes_nl(name: str, solver: Any) -> bool:
    """Return whether the solver reads NL, the only one of Pyomo's formats with conditionals."""
    form = getattr(solver, "problem_format", lambda: None)()
    return form == ProblemFormat.nl or name in _WRITE_NL


def _solver_message(results: Any) -> str:
    message = results.solver.message
    words = message.decode() if isinstance(message, bytes) else str(message).replace("\\x3a", ":")
    unsaid = words in ("None", "<undefined>", "")
    return str(results.solver.termination_condition) if unsaid else words


def _feasible_at_start(problem: Problem) -> bool:
    levels = problem.constraints(problem.start)
    return bool(np.all((levels >= problem.c_lower - 1e-9) & (levels <= problem.c_upper + 1e-9)))


def _make_path_absolute(key: str, value: Any) -> Any:
    """Make an option's file path absolute, so that it holds in whichever folder the solver runs."""
    names_file = key.endswith(("_file", "_file_name")) and isinstance(value, str) and value
    return os.path.abspath(value) if names_file else value


@contextlib.contextmanager
def _avoid_option_files() -> Iterator[None]:
    """Run in an empty folder if this one has an option file, which solvers would obey unasked."""
    with contextlib.ExitStack() as stack:
        if any(map(os.path.exists, _OPTION_FILES)):
            empty = stack.enter_context(tempfile.TemporaryDirectory())
            stack.enter_context(contextlib.chdir(empty))
        yield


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


def as_pyomo(problem: Problem, conditionals: bool) -> pyo.ConcreteModel:
    """Write the problem as a Pyomo model.

    Without `conditionals`, each Expr_if becomes the arm that holds at the start.
    """
    scaled, program = problem.scaled, problem.scaled.program
    m = pyo.ConcreteModel()
    m.z = pyo.Var(range(len(problem.start)))
    # Each node carries its expression, and its value at the start.
    variables = []
    for i, scale in enumerate(scaled.x_scale[0].tolist()):
        m.z[i].set_value(float(problem.start[i]))
        m.z[i].bounds = (float(problem.lower[i]), float(problem.upper[i]))
        start = problem.start[i] * scale
        is_free = problem.lower[i] < problem.upper[i]
        variables.append(_ValuedExpression(scale * m.z[i] if is_free else None, start))
    parameters = [_ValuedExpression(None, value) for value in scaled.parameters[0]]
    m.shared = pyo.Expression(pyo.Any)
    values = Evaluation(program.tape, parameters, variables, _Algebra(m, conditionals))

    m.objective = pyo.Objective(expr=-values[program.objective].expr / float(scaled.loss_scale[0]))
    m.conditions = pyo.ConstraintList()
    for k, row in enumerate(program.rows):
        if problem.c_lower[k] == 0 and values[row.node].symbolic is not None:
            body = values[row.node].expr / float(scaled.c_scale[0, k])
            m.conditions.add(body == 0 if row.equality else body >= 0)
    return m


class _ValuedExpression:
    """An expression and its value at the start. `symbolic` is None if it is constant."""

    def __init__(self, symbolic: Any, value: Any) -> None:
        self.symbolic = symbolic
        self.value = value

    @property
    def expr(self) -> Any:
        return float(self.value) if self.symbolic is None else self.symbolic

    def _combine(self, other: "_ValuedExpression", op: Any) -> "_ValuedExpression":
        constant = self.symbolic is None and other.symbolic is None
        return _ValuedExpression(
            None if constant else op(self.expr, other.expr), op(self.value, other.value)
        )

    def __add__(self, other: "_ValuedExpression") -> "_ValuedExpression":
        return self._combine(other, operator.add)

    def __sub__(self, other: "_ValuedExpression") -> "_ValuedExpression":
        return self._combine(other, operator.sub)

    def __neg__(self) -> "_ValuedExpression":
        return _ValuedExpression(None, 0.0) - self


class _Algebra(dict[str, Any]):
    """The tape's operations for Pyomo. Constants fold, so a zero rate leaves no 0/0 behind."""

    def __init__(self, m: pyo.Block, conditionals: bool) -> None:
        super().__init__(constant=lambda value: _ValuedExpression(None, np.float64(value)))
        self._m = m
        self._conditionals = conditionals

    def __missing__(self, op: str) -> Any:
        return lambda *args: self._apply(op, *args)

    def _apply(self, op: str, *args: _ValuedExpression) -> _ValuedExpression:
        if op in ("min", "max"):
            arms = args if op == "min" else args[::-1]
            return self._apply("if", self._apply("le", *args), *arms)
        if op == "if" and (args[0].symbolic is None or not self._conditionals):
            return args[1] if args[0].value else args[2]
        value = NUMPY[op](*(arg.value for arg in args))
        zeros = [arg.symbolic is None and arg.value == 0 for arg in args]
        if (op == "mul" and any(zeros)) or (op == "div" and zeros[0]):
            return _ValuedExpression(None, np.float64(0))
        if all(arg.symbolic is None for arg in args):
            return _ValuedExpression(None, value)
        exprs = [arg.expr for arg in args]
        if op == "and":
            return _ValuedExpression(
                pyo.Expr_if(exprs[0], pyo.Expr_if(exprs[1], 1, 0), 0) >= 0.5, value
            )
        if op == "if":
            return _ValuedExpression(self._name_expression(pyo.Expr_if(*exprs)), value)
        if op in UNARY:
            function = abs if op == "abs" else getattr(pyo, op)
            return _ValuedExpression(self._name_expression(function(*exprs)), value)
        return _ValuedExpression(ARITHMETIC[op](*exprs), value)

    def _name_expression(self, expr: Any) -> Any:
        """Give a subexpression a name, or else writers would repeat it in full at each use."""
        key = len(self._m.shared)
        self._m.shared[key] = expr
        return self._m.shared[key]
