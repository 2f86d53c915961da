"""Reading and rewriting Pyomo expressions of one symbol, such as time."""

import operator
from collections.abc import Iterator
from functools import reduce
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as ex

from formulations.parts.declarations import Expr
from formulations.parts.special import exprel, logrel


def is_number(expr: Expr, value: float | None = None) -> bool:
    return type(expr) in ex.native_numeric_types and value in (None, expr)


def times(*factors: Expr) -> Expr:
    """A product that is plain 0 if a factor is. Pyomo would keep 0 * x."""
    return 0 if any(is_number(f, 0) for f in factors) else reduce(operator.mul, factors)


def substituted(expr: Expr, done: dict[int, Expr]) -> Expr:
    """With parts replaced, by their ids. Pyomo's own function copies a shared part at each use."""
    if id(expr) not in done and type(expr) not in ex.native_types and expr.is_expression_type():
        args = tuple(substituted(arg, done) for arg in expr.args)
        if all(map(operator.is_, args, expr.args)):
            done[id(expr)] = expr
        else:
            named = expr.is_named_expression_type()
            done[id(expr)] = args[0] if named else expr.create_node_with_local_data(args)
    return done.get(id(expr), expr)


def parts(expr: Expr) -> Iterator[Expr]:
    """Each distinct part. A named Expression is not opened: it cannot hold the symbol."""
    pending, seen = [expr], set()
    while pending:
        if id(part := pending.pop()) not in seen:
            seen.add(id(part))
            yield part
            pending += _args(part)


def holds(expr: Expr, *symbols: Expr) -> bool:
    return any(part is symbol for part in parts(expr) for symbol in symbols)


def same(one: Expr, other: Expr) -> bool:
    """Whether two expressions are written alike."""
    if is_number(one) or is_number(other):
        return is_number(one) and is_number(other) and one == other
    first, second = _args(one), _args(other)
    return one is other or (
        len(first) == len(second) > 0
        and _operation(one) == _operation(other)
        and all(map(same, first, second))
    )


def factored(expr: Expr, *symbols: Expr) -> tuple[Expr, Expr]:
    """Two factors of a product: all that is free of the symbols, and the rest."""
    if not holds(expr, *symbols):
        return expr, 1
    if isinstance(expr, ex.NegationExpression):
        level, shape = factored(expr.args[0], *symbols)
        return -level, shape
    if isinstance(expr, ex.ProductExpression | ex.DivisionExpression):
        combine = operator.mul if isinstance(expr, ex.ProductExpression) else operator.truediv
        levels, shapes = zip(*(factored(arg, *symbols) for arg in expr.args), strict=True)
        return combine(*levels), combine(*shapes)
    return 1, expr


def exponent_of(expr: Expr, x: Expr) -> tuple[Expr, Expr] | None:
    """(c, k), if the expression is written as (c x)^k."""
    if isinstance(expr, ex.PowExpression) and not holds(expr.args[1], x):
        base, exponent = expr.args
    elif is_call(expr, "sqrt"):
        base, exponent = expr.args[0], 0.5
    else:
        return None
    scale, shape = factored(base, x)
    return (scale, exponent) if shape is x else None


def is_call(expr: Expr, *names: str) -> bool:
    return isinstance(expr, ex.UnaryFunctionExpression) and expr.getname() in names


def antiderivative(expr: Expr, x: Expr) -> Expr | None:
    """The integral from 0 to x, as an expression of x, if it is one of the field's usual forms."""
    level, shape = factored(expr, x)
    if is_number(shape) or shape is x:
        return times(level, x**2 / 2 if shape is x else shape * x)
    if isinstance(shape, ex.SumExpression):
        terms = [antiderivative(term, x) for term in shape.args]
        return None if any(term is None for term in terms) else times(level, sum(terms))
    if power := exponent_of(shape, x):
        scale, k = power
        return level * scale**k / (k + 1) * x ** (k + 1)
    found = moments(expr, x, x)
    return found and found[0]


def moments(expr: Expr, x: Expr, end: Expr) -> tuple[Expr, Expr] | None:
    """The integrals of f and of x f from 0 to `end`, for a constant, exp(line) or 1/line."""
    level, shape = factored(expr, x)
    if is_number(shape):
        return times(level, shape, end), times(level, shape, end**2 / 2)
    if is_call(shape, "exp") and (line := _line(shape.args[0], x)):
        level, y = level * pyo.exp(line[0]), line[1] * end
        return level * (end * exprel(y)), level * (end**2 * (exprel(y) - exprel(y, 2)))
    is_reciprocal = isinstance(shape, ex.DivisionExpression) and is_number(shape.args[0], 1)
    if is_reciprocal and (line := _line(shape.args[1], x)) and not is_number(line[0], 0):
        level, y = level / line[0], line[1] / line[0] * end
        return level * (end * logrel(y)), level * (end**2 * logrel(y, 2))
    return None


def _line(expr: Expr, x: Expr) -> tuple[Expr, Expr] | None:
    """(a, b), if the expression is a + b x."""
    level, shape = factored(expr, x)
    if is_number(shape) or shape is x:
        return (0, level) if shape is x else (level * shape, 0)
    lines: Any = isinstance(shape, ex.SumExpression) and [_line(arg, x) for arg in shape.args]
    if not (lines and all(lines)):
        return None
    return times(level, sum(a for a, _ in lines)), times(level, sum(b for _, b in lines))


def _operation(expr: Expr) -> Any:
    return expr.getname() if expr.is_numeric_type() else type(expr)


def _args(expr: Expr) -> tuple[Expr, ...]:
    is_leaf = type(expr) in ex.native_types or not expr.is_expression_type()
    return () if is_leaf or expr.is_component_type() else tuple(expr.args)
