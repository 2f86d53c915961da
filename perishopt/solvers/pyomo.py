"""Any solver that Pyomo's SolverFactory can drive.

The solver gets the formulation's expressions as a Pyomo model with this row's numbers put
in, scaled as for every other solver.
"""

import importlib.util
import operator
import shutil
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.opt import ProblemFormat, TerminationCondition

from perishopt.common.errors import InputError, nearest, pyomo_silenced
from perishopt.nlp.problem import Problem
from perishopt.nlp.tape import NUMPY, UNARY, Evaluation
from perishopt.solvers.base import Answer, Ending, Solver

_LIMITS = (
    TerminationCondition.maxIterations,
    TerminationCondition.maxTimeLimit,
    TerminationCondition.maxEvaluations,
)
_HOW_TO_GET = {
    "pounce": "pip install pounce-solver",
    "ipopt": "conda install -c conda-forge ipopt",
}


class Pyomo(Solver):
    def __init__(self, name: str, options: Mapping[str, Any], verbose: bool) -> None:
        super().__init__(name, options, verbose)
        self._solver = _find(name.removeprefix("pyomo:"))
        # Of Pyomo's formats, only NL can write a conditional.
        form = getattr(self._solver, "problem_format", lambda: None)()
        self._has_conditionals = form == ProblemFormat.nl

    def solve(self, problem: Problem) -> Answer:
        m = as_pyomo(problem, self._has_conditionals)
        self._solver.options.update(self.options)
        try:
            results = self._solver.solve(m, tee=self.verbose, load_solutions=False)
        except ApplicationError as error:  # The reason is at the end of the solver's log.
            log = str(getattr(self._solver, "_log", "")).strip()
            return Answer(
                problem.start, Ending.ERROR, log.splitlines()[-1].strip() if log else str(error)
            )
        condition = results.solver.termination_condition
        words = str(results.solver.message).replace("\\x3a", ":")
        words = str(condition) if words in ("None", "<undefined>") else words
        if len(results.solution):
            results.solver.status = "ok"  # Or Pyomo refuses to load a point that we can check.
            m.solutions.load_from(results)
        z = np.array([variable.value for variable in m.z.values()], dtype=float)
        return Answer(z, Ending.LIMIT if condition in _LIMITS else Ending.FINISHED, words)


def as_pyomo(problem: Problem, conditionals: bool) -> pyo.ConcreteModel:
    """Without `conditionals`, each Expr_if becomes the arm that holds at the start."""
    scaled, program = problem.scaled, problem.scaled.program
    m = pyo.ConcreteModel()
    m.z = pyo.Var(range(len(problem.start)))
    # Each node carries its expression, and its value at the start.
    variables = []
    for i, scale in enumerate(scaled.x_scale[0].tolist()):
        m.z[i].set_value(float(problem.start[i]))
        m.z[i].bounds = (float(problem.lower[i]), float(problem.upper[i]))
        start = problem.start[i] * scale
        variables.append(
            _Both(scale * m.z[i] if problem.lower[i] < problem.upper[i] else None, start)
        )
    parameters = [_Both(None, value) for value in scaled.parameters[0]]
    m.shared = pyo.Expression(pyo.Any)
    values = Evaluation(program.tape, parameters, variables, _Algebra(m, conditionals))

    m.objective = pyo.Objective(expr=-values[program.gain].expr / float(scaled.loss_scale[0]))
    m.conditions = pyo.ConstraintList()
    for k, row in enumerate(program.rows):
        if problem.c_lower[k] == 0 and values[row.node].symbolic is not None:
            body = values[row.node].expr / float(scaled.c_scale[0, k])
            m.conditions.add(body == 0 if row.equality else body >= 0)
    return m


class _Both:
    """An expression and its value at the start. `symbolic` is None if it is constant."""

    def __init__(self, symbolic: Any, value: Any) -> None:
        self.symbolic, self.value = symbolic, value

    @property
    def expr(self) -> Any:
        return float(self.value) if self.symbolic is None else self.symbolic

    def _combine(self, other: "_Both", op: Any) -> "_Both":
        constant = self.symbolic is None and other.symbolic is None
        return _Both(None if constant else op(self.expr, other.expr), op(self.value, other.value))

    def __add__(self, other: "_Both") -> "_Both":
        return self._combine(other, operator.add)

    def __sub__(self, other: "_Both") -> "_Both":
        return self._combine(other, operator.sub)

    def __neg__(self) -> "_Both":
        return _Both(None, 0.0) - self


class _Algebra(dict[str, Any]):
    """The tape's operations on _Both. Constants fold, so a zero rate leaves no 0/0 behind."""

    def __init__(self, m: pyo.Block, conditionals: bool) -> None:
        super().__init__(constant=lambda value: _Both(None, np.float64(value)))
        self._m, self._conditionals = m, conditionals

    def __missing__(self, op: str) -> Any:
        return lambda *args: self._apply(op, *args)

    def _apply(self, op: str, *args: _Both) -> _Both:
        if op in ("min", "max"):
            return self._apply("if", self._apply("le", *args), *args[:: 1 if op == "min" else -1])
        if op == "if" and (args[0].symbolic is None or not self._conditionals):
            return args[1] if args[0].value else args[2]
        value = NUMPY[op](*(arg.value for arg in args))
        zeros = [arg.symbolic is None and arg.value == 0 for arg in args]
        if (op == "mul" and any(zeros)) or (op == "div" and zeros[0]):
            return _Both(None, np.float64(0))
        if all(arg.symbolic is None for arg in args):
            return _Both(None, value)
        exprs = [arg.expr for arg in args]
        if op == "and":
            return _Both(pyo.Expr_if(exprs[0], pyo.Expr_if(exprs[1], 1, 0), 0) >= 0.5, value)
        if op == "if":
            return _Both(self._named(pyo.Expr_if(*exprs)), value)
        if op in UNARY:
            return _Both(
                self._named(abs(*exprs) if op == "abs" else getattr(pyo, op)(*exprs)), value
            )
        return _Both(NUMPY[op](*exprs), value)

    def _named(self, expr: Any) -> Any:
        """Writers repeat a shared subexpression in full unless it has a name."""
        key = len(self._m.shared)
        self._m.shared[key] = expr
        return self._m.shared[key]


def _find(name: str) -> Any:
    program = name.rpartition(":")[2]
    with pyomo_silenced():
        plain = name.startswith("asl:") or name not in pyo.SolverFactory
        executable = _executable(program) if plain else None
        solver = pyo.SolverFactory(name, **({"executable": executable} if executable else {}))
        if solver.available(exception_flag=False):
            return solver
    advice = _HOW_TO_GET.get(program, "install it and put it on PATH")
    if plain and program not in _HOW_TO_GET:
        match = nearest(program, [*pyo.SolverFactory, "pounce"], cutoff=0.75)
        advice += f", or did you mean pyomo:{match}?" if match else "."
    raise InputError(f"Pyomo cannot find the solver {name}: {advice}")


def _executable(program: str) -> str | None:
    """Look beyond PATH: a wheel's native binary starts much faster than its Python launcher."""
    folders = [sysconfig.get_path("scripts")]
    package = importlib.util.find_spec(program) if program.isidentifier() else None
    if package and package.origin:
        folders.insert(0, str(Path(package.origin).parent / "bin"))
    found = (shutil.which(program, path=folder) for folder in folders)
    return next(filter(None, found), None) or shutil.which(program)
