"""Recognises the special functions of `special.py` in a Pyomo expression.

Each function is written out in Pyomo's plain operations, so that every writer and solver takes it.
The translation to a tape, the search for kinks, `differentiate` and the LaTeX printer all need the
function back, and all of them ask `call_of`.

The functions carry no tag, because Pyomo has no safe place for one:

- Pyomo looks up many of its handlers by an expression's exact class. With a subclass of `Expr_if`,
  `generate_standard_repn` and the writer `nl_v1` fail.
- A named Expression, as `Integral` is, counts as variable, so it cannot bound a Var. A tag on it
  is also lost, or goes stale, when Pyomo's `replace_expressions` rewrites a model.

So `call_of` guesses from the shape, and accepts a guess only if writing that function afresh gives
the same expression. A lookalike, or a function that has been tampered with, stays plain arithmetic.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from pyomo.core import expr as ex

from formulations.parts.declarations import Expr
from formulations.parts.expressions import is_call, is_number, operands
from formulations.parts.special import NORMAL_RANGE, exprel, exprel_slope, normal_cdf, normal_loss


class Call(NamedTuple):
    """A special function, by its name in `special.py`, and what it was given."""

    name: str
    arguments: tuple[Expr, ...]
    order: int = 1


_WRITERS: dict[str, Callable[[Call], Expr]] = {
    "exprel": lambda call: exprel(call.arguments[0], call.order),
    "exprel_slope": lambda call: exprel_slope(*call.arguments),
    "normal_cdf": lambda call: normal_cdf(*call.arguments),
    "normal_loss": lambda call: normal_loss(*call.arguments),
}
# In the numerator of exprel_slope, each exprel lies under at most a sum, a negation and a product.
_DEEPEST_EXPREL = 3
_SUM_OR_PRODUCT = ex.SumExpression | ex.NegationExpression | ex.ProductExpression


def call_of(expr: Expr) -> Call | None:
    """Return the special function that the expression writes out, or None if it is none."""
    if isinstance(expr, ex.DivisionExpression):
        return _logrel_call(*expr.args)
    for guess in _guesses(expr):
        if _are_equivalent(_WRITERS[guess.name](guess), expr):
            return guess
    return None


def _are_equivalent(one: Expr, other: Expr) -> bool:
    """Return whether two expressions are written alike, but for what `_outline` leaves out."""
    if one is other:
        return True
    operation, args = _outline(one)
    other_operation, other_args = _outline(other)
    if operation != other_operation or len(args) != len(other_args):
        return False
    return all(map(_are_equivalent, args, other_args))


def _outline(expr: Expr) -> tuple[Any, Sequence[Expr]]:
    """Return an expression's operation and operands, without any 0 + x, 1 * x or -(-x).

    Pyomo writes -x and 0 * x in one way for a Var, and in another for an expression. So a function
    in which one has replaced the other differs in these details from the function written afresh.
    """
    if is_number(expr):
        return ("number", expr), ()
    if not (args := operands(expr)):
        return ("component", id(expr)), ()
    if isinstance(expr, ex.SumExpression):
        terms = [term for term in args if not _is_zero(term)]
        return _outline(terms[0]) if len(terms) == 1 else ("sum", terms)
    if isinstance(expr, ex.ProductExpression):
        if is_number(args[0], 1):
            return _outline(args[1])
        return _outline_of_negation(args[1]) if is_number(args[0], -1) else ("product", args)
    if isinstance(expr, ex.NegationExpression):
        return _outline_of_negation(args[0])
    if expr.is_numeric_type():
        return expr.getname(), args
    return (type(expr), getattr(expr, "strict", None)), args


def _outline_of_negation(operand: Expr) -> tuple[Any, Sequence[Expr]]:
    operation, args = _outline(operand)
    return _outline(args[0]) if operation == "negation" else ("negation", [operand])


def _is_zero(expr: Expr) -> bool:
    """Return whether it is 0, or a product with a factor of 0."""
    if isinstance(expr, ex.ProductExpression):
        return any(map(_is_zero, expr.args))
    return is_number(expr, 0)


def _guesses(expr: Expr) -> Iterator[Call]:
    """Yield the functions that the expression has the outline of."""
    x = _tested_value(expr)
    if x is None:
        return
    test, _, quotient = expr.args
    if is_number(test.args[2], NORMAL_RANGE):
        yield Call("normal_cdf", (x,))
        yield Call("normal_loss", (x,))
    elif isinstance(quotient, ex.DivisionExpression):
        numerator, divisor = quotient.args
        inner = [_tested_value(each) for each in _conditionals(numerator) if each is not divisor]
        if len(inner) == 3 and all(each is not None for each in inner):
            # They are exprel(decay - decline), exprel(-decline) and exprel(-decay).
            yield Call("exprel_slope", (-inner[1], -inner[2]))
        elif order := _count_divisions(quotient):
            yield Call("exprel", (x,), order)


def _tested_value(expr: Expr) -> Expr:
    """Return x, if the expression is a conditional on low <= x <= high, or else None."""
    if isinstance(expr, ex.Expr_ifExpression) and isinstance(expr.args[0], ex.RangedExpression):
        return expr.args[0].args[1]
    return None


def _conditionals(expr: Expr, depth: int = _DEEPEST_EXPREL) -> Iterator[Expr]:
    """Yield the conditionals that the expression adds or multiplies, from left to right."""
    if isinstance(expr, ex.Expr_ifExpression):
        yield expr
    elif depth and isinstance(expr, _SUM_OR_PRODUCT):
        for arg in expr.args:
            yield from _conditionals(arg, depth - 1)


def _count_divisions(quotient: Expr) -> int:
    """Return n, for ((e^y - a)/y - b)/y and so on with n divisions."""
    count = 0
    while isinstance(quotient, ex.DivisionExpression) and hasattr(quotient.args[0], "args"):
        count += 1
        quotient = quotient.args[0].args[0]
    return count


def _logrel_call(numerator: Expr, divisor: Expr) -> Call | None:
    """With y = log(1 + x), logrel is 1/exprel(y), and its second order exprel(y, 2)/exprel(y)^2."""
    if is_number(numerator, 1):
        order = 1
        y = _exprel_argument(divisor, 1)
    elif isinstance(divisor, ex.PowExpression) and is_number(divisor.args[1], 2):
        order = 2
        y = _exprel_argument(divisor.args[0], 1)
        y_above = _exprel_argument(numerator, 2)
        if y is None or y_above is None or not _are_equivalent(y, y_above):
            return None
    else:
        return None
    if y is None or not (is_call(y, "log") and isinstance(y.args[0], ex.SumExpression)):
        return None
    terms = list(y.args[0].args)
    one = next((k for k, term in enumerate(terms) if is_number(term, 1)), None)
    if one is None:
        return None
    del terms[one]
    return Call("logrel", (terms[0] if len(terms) == 1 else ex.SumExpression(terms),), order)


def _exprel_argument(expr: Expr, order: int) -> Expr | None:
    """Return x, if the expression is exprel(x, order)."""
    call = call_of(expr)
    if call and call.name == "exprel" and call.order == order:
        return call.arguments[0]
    return None
