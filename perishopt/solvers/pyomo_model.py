"""A Problem as a Pyomo model: the formulation's expressions, scaled, with one row's numbers."""

import operator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from perishopt.nlp.problem import Problem
from perishopt.nlp.tape import NUMPY, UNARY, Evaluation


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
