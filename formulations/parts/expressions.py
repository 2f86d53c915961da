"""Reads and rewrites Pyomo expressions of one symbol, such as time."""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as ex
from pyomo.core.base.expression import ScalarExpression
from pyomo.core.pyomoobject import PyomoObject

from formulations.parts.declarations import Expr, FormulationError
from formulations.parts.special import exprel, logrel, minimum

# Keeps the derivatives of x^k finite where x is 0. Beside any real quantity it is lost.
TINY = 1e-100
_ARITHMETIC = (
    ex.SumExpression | ex.ProductExpression | ex.DivisionExpression | ex.NegationExpression
)


class Integral(ScalarExpression):
    """A sum that stands for an integral, and remembers which, so that it can be checked.

    `operands` holds the two limits and the integrand, which is an expression of `variable`. Then
    for each piece between kinks come its length, and its integrand as an expression of `elapsed`.
    If the upper limit is infinite, the last piece has its scale in place of its length.
    """

    any_made = False  # Until one is, no model need be searched for them.

    def __init__(
        self, total: Expr, operands: Sequence[Expr], variable: Expr, elapsed: Expr
    ) -> None:
        super().__init__(expr=total, name="integral")
        self.construct()
        self.operands = tuple(operands)
        Integral.any_made = True
        self.dummies = (variable, elapsed)


class StateVariable(ScalarExpression):
    """A Var that an equation ties to the decisions, which `differentiate` must not pass over."""


def symbol(name: str) -> Any:
    """Return a placeholder for time or stock in a rate, until values are put in its place."""
    placeholder = pyo.Param(initialize=1.0, mutable=True, name=name)
    placeholder.construct()
    return placeholder


def add_tiny(x: Expr) -> Expr:
    """Return x + TINY as a sum of its own, lest TINY be taken for the rounding of x's terms."""
    return x + TINY if is_number(x) else ex.SumExpression([x, TINY])


def require_expression(value: Any, name: str, about: str = "") -> Expr:
    if isinstance(value, Real):
        return float(value)
    if not (isinstance(value, PyomoObject) and value.is_numeric_type()):
        shown = value if isinstance(value, PyomoObject) else repr(value)
        raise FormulationError(
            f"{name} must be a number or an expression such as m.cycle_time, not {shown}.", about
        )
    return value


def is_number(expr: Expr, value: float | None = None) -> bool:
    return type(expr) in ex.native_numeric_types and value in (None, expr)


def times(*factors: Expr) -> Expr:
    """Multiply the factors, and give a plain 0 if any is 0. Pyomo would keep 0 * x."""
    return 0 if any(is_number(f, 0) for f in factors) else reduce(operator.mul, factors)


def substitute(expr: Expr, done: dict[int, Expr]) -> Expr:
    """Replace the parts whose ids are in `done`. Unlike Pyomo, keep shared parts shared."""
    pending = [expr]
    while pending:  # The steps of a nonlinear stock nest too deeply for recursion.
        part = pending[-1]
        if id(part) in done or _is_leaf(part):
            pending.pop()
            continue
        old = (*part.args, *part.operands) if isinstance(part, Integral) else part.args
        if missing := [arg for arg in old if id(arg) not in done and not _is_leaf(arg)]:
            pending += missing
            continue
        new = tuple(done.get(id(arg), arg) for arg in old)
        if all(map(operator.is_, new, old)):
            done[id(part)] = part
        elif isinstance(part, Integral):
            done[id(part)] = Integral(new[0], new[1:], *part.dummies)
        else:
            named = part.is_named_expression_type()
            done[id(part)] = new[0] if named else part.create_node_with_local_data(new)
    return done.get(id(expr), expr)


def parts(expr: Expr, within: Callable[[Expr], Sequence[Expr]] | None = None) -> Iterator[Expr]:
    """Yield each distinct part, found through `within`, or else through `operands`."""
    pending = [expr]
    seen = set()
    while pending:
        if id(part := pending.pop()) not in seen:
            seen.add(id(part))
            yield part
            pending += (within or operands)(part)


def operands(expr: Expr) -> tuple[Expr, ...]:
    """Return the operands. A named Expression counts as a leaf, since it holds no symbol."""
    if isinstance(expr, Integral):
        return expr.operands
    return () if _is_leaf(expr) or expr.is_component_type() else tuple(expr.args)


def all_operands(expr: Expr) -> Sequence[Expr]:
    """Return the operands, and for a named Expression what it stands for."""
    return () if _is_leaf(expr) else expr.args


def decisions_in(expr: Expr) -> list[Expr]:
    """Return the free Vars in it. Pyomo's `is_fixed` misses one whose factor is 0 for now."""
    found = (part for part in parts(expr, all_operands) if type(part) not in ex.native_types)
    return [part for part in found if part.is_variable_type() and not part.fixed]


def holds(expr: Expr, *symbols: Expr) -> bool:
    return any(part is symbol for part in parts(expr) for symbol in symbols)


def same(one: Expr, other: Expr) -> bool:
    """Return whether two expressions are written alike."""
    if is_number(one) or is_number(other):
        return is_number(one) and is_number(other) and one == other
    first, second = operands(one), operands(other)
    return one is other or (
        len(first) == len(second) > 0
        and _operation(one) == _operation(other)
        and all(map(same, first, second))
    )


def split_off_constant(expr: Expr, *symbols: Expr) -> tuple[Expr, Expr]:
    """Split a product into the factor that is free of the symbols, and the rest."""
    if not holds(expr, *symbols):
        return expr, 1
    if isinstance(expr, ex.NegationExpression):
        level, shape = split_off_constant(expr.args[0], *symbols)
        return -level, shape
    if isinstance(expr, ex.ProductExpression | ex.DivisionExpression):
        combine = operator.mul if isinstance(expr, ex.ProductExpression) else operator.truediv
        levels, shapes = zip(*(split_off_constant(arg, *symbols) for arg in expr.args), strict=True)
        return combine(*levels), combine(*shapes)
    return 1, expr


def power_of(expr: Expr) -> tuple[Expr, Expr] | None:
    """Return the base and the exponent, if it is a power or a square root."""
    if isinstance(expr, ex.PowExpression):
        return expr.args
    return (expr.args[0], 0.5) if is_call(expr, "sqrt") else None


def is_whole(expr: Expr) -> bool:
    return is_number(expr) and expr % 1 == 0


def exponent_of(expr: Expr, x: Expr) -> tuple[Expr, Expr] | None:
    """Return (c, k), if the expression is written as (c x)^k."""
    if (power := power_of(expr)) is None or holds(power[1], x):
        return None
    scale, shape = split_off_constant(power[0], x)
    return (scale, power[1]) if shape is x else None


def leading_power(expr: Expr, ages: Sequence[Expr]) -> Expr:
    """Return the k for which the expression behaves like age^k, as any of the ages tends to 0."""
    if any(expr is age for age in ages):
        return 1
    if (power := power_of(expr)) and not holds(power[1], *ages):
        return times(leading_power(power[0], ages), power[1])
    if not isinstance(expr, _ARITHMETIC):
        return 0
    powers = [leading_power(arg, ages) for arg in expr.args]
    if isinstance(expr, ex.SumExpression):
        return least(powers)
    return powers[0] - powers[1] if isinstance(expr, ex.DivisionExpression) else sum(powers)


def least(values: Sequence[Expr]) -> Expr:
    """Return the least of several values. The numbers among them are compared at once."""
    distinct = [v for k, v in enumerate(values) if not any(same(v, w) for w in values[:k])]
    return reduce(minimum, sorted(distinct, key=lambda value: not is_number(value)))


def is_monotone(expr: Expr, x: Expr) -> bool:
    """Return whether its form shows that it never turns, so that it is least at an end."""
    if line_of(expr, x):
        return True
    varying = [arg for arg in operands(expr) if holds(arg, x)]
    power = power_of(expr)
    keeps_order = (
        isinstance(expr, _ARITHMETIC)
        or is_call(expr, "exp", "log")
        or (power is not None and (not is_whole(power[1]) or exponent_of(expr, x) is not None))
    )
    return keeps_order and len(varying) == 1 and is_monotone(varying[0], x)


def is_call(expr: Expr, *names: str) -> bool:
    return isinstance(expr, ex.UnaryFunctionExpression) and expr.getname() in names


def antiderivative(expr: Expr, x: Expr) -> Expr | None:
    """Return the integral from 0 to x, or None if it is none of the field's usual forms."""
    level, shape = split_off_constant(expr, x)
    if is_number(shape) or shape is x:
        return times(level, x**2 / 2 if shape is x else shape * x)
    if isinstance(shape, ex.SumExpression):
        terms = [antiderivative(term, x) for term in shape.args]
        return None if any(term is None for term in terms) else times(level, sum(terms))
    if power := exponent_of(shape, x):
        scale, k = power
        if is_number(k) and k <= -1:
            return None
        return level * scale**k / (k + 1) * x ** (k + 1)
    found = moments(expr, x, x)
    return found and found[0]


def moments(expr: Expr, x: Expr, end: Expr) -> tuple[Expr, Expr] | None:
    """Return the integrals of f and of x f from 0 to `end`, for a constant, exp(line) or 1/line."""
    level, shape = split_off_constant(expr, x)
    if is_number(shape):
        return times(level, shape, end), times(level, shape, end**2 / 2)
    if is_call(shape, "exp") and (line := line_of(shape.args[0], x)):
        level = level * pyo.exp(line[0])
        y = line[1] * end
        return level * (end * exprel(y)), level * (end**2 * (exprel(y) - exprel(y, 2)))
    is_reciprocal = isinstance(shape, ex.DivisionExpression) and is_number(shape.args[0], 1)
    if is_reciprocal and (line := line_of(shape.args[1], x)) and not is_number(line[0], 0):
        level = level / line[0]
        y = line[1] / line[0] * end
        return level * (end * logrel(y)), level * (end**2 * logrel(y, 2))
    return None


def line_of(expr: Expr, x: Expr) -> tuple[Expr, Expr] | None:
    """Return (a, b), if the expression is a + b x."""
    level, shape = split_off_constant(expr, x)
    if is_number(shape) or shape is x:
        return (0, level) if shape is x else (level * shape, 0)
    lines: Any = isinstance(shape, ex.SumExpression) and [line_of(arg, x) for arg in shape.args]
    if not (lines and all(lines)):
        return None
    return times(level, sum(a for a, _ in lines)), times(level, sum(b for _, b in lines))


def linear_part(expr: Expr, x: Expr) -> tuple[Expr, Expr]:
    """Return (b, rest), where the expression is b x + rest."""
    level, shape = split_off_constant(expr, x)
    if shape is x:
        return level, 0
    if not isinstance(shape, ex.SumExpression):
        return 0, expr
    slopes, rests = zip(*(linear_part(term, x) for term in shape.args), strict=True)
    if is_number(sum(slopes), 0):
        return 0, expr
    return times(level, sum(slopes)), times(level, sum(rests))


def _operation(expr: Expr) -> Any:
    return expr.getname() if expr.is_numeric_type() else type(expr)


def _is_leaf(expr: Expr) -> bool:
    return type(expr) in ex.native_types or not expr.is_expression_type()
