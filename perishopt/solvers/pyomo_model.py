"""Writes a solver's Problem as a Pyomo model, with the row's numbers put in."""

import operator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from perishopt.nlp.problem import Problem
from perishopt.nlp.tape import ARITHMETIC, NUMPY, UNARY, Evaluation


def as_pyomo(problem: Problem, conditionals: bool) -> pyo.ConcreteModel:
    """Write the problem as a Pyomo model.

    Without `conditionals`, a minimum or maximum is written with abs, which is exact. Each other
    Expr_if becomes the arm that holds at the start, which is exact only nearby.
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
            return self._extremum(op, *args)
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

    def _extremum(self, op: str, a: _ValuedExpression, b: _ValuedExpression) -> _ValuedExpression:
        """Return the minimum or the maximum of two values."""
        is_a_less = self._apply("le", a, b)
        arms = (a, b) if op == "min" else (b, a)
        if self._conditionals or is_a_less.symbolic is None or not np.isfinite(a.value - b.value):
            return self._apply("if", is_a_less, *arms)
        # The correction to the arm that holds at the start is 0 there, so no digits are lost.
        held, other = arms if is_a_less.value else arms[::-1]
        gap = other - held
        size = self._apply("abs", gap)
        correction = gap - size if op == "min" else gap + size
        return held + self._apply("mul", self["constant"](0.5), correction)

    def _name_expression(self, expr: Any) -> Any:
        """Give a subexpression a name, or else writers would repeat it in full at each use."""
        key = len(self._m.shared)
        self._m.shared[key] = expr
        return self._m.shared[key]
