"""Patches Pyomo's `differentiate`, so that it takes conditionals and the special functions.

Pyomo has no rule for `Expr_if`, under which each of them is written, and no public way to add one.
So this adds rules to its private table. If a release of Pyomo moves that table, nothing is added:
`differentiate` then refuses these expressions with its own error, and all else works as before.
"""

from collections.abc import Callable
from typing import Any

from pyomo.common.numeric_types import RegisterNumericType
from pyomo.core import expr as ex

from formulations.parts.declarations import Expr
from formulations.parts.expressions import StateVariable, is_number
from formulations.parts.recognition import call_of
from formulations.parts.special import (
    exprel,
    normal_cdf,
    normal_pdf,
    where,
)

_DERIVATIVES: dict[str, Callable[[Expr, int], Expr]] = {
    "exprel": lambda x, order: exprel(x, order) - order * exprel(x, order + 1),
    "normal_cdf": lambda z, _: normal_pdf(z),
    "normal_loss": lambda z, _: -normal_cdf(-z),
}


class _AbsorbingZero(int):
    """A 0 that stays 0 in a product. Pyomo would keep 0 * x, for every term of a series."""

    def __mul__(self, other: Any) -> Any:
        return self

    def __radd__(self, other: Any) -> Any:
        return self if is_number(other, 0) else other

    __truediv__, __rsub__ = __mul__, __radd__


def extend_differentiate() -> None:
    """Add rules where Pyomo has none. Both of its reverse modes use them."""
    try:
        from pyomo.core.expr.calculus.diff_with_pyomo import _diff_map as rules
    except ImportError:
        return
    if not isinstance(rules, dict):
        return
    RegisterNumericType(_AbsorbingZero)
    rules[StateVariable] = _refuse_state
    for kind in (ex.Expr_ifExpression, ex.NPV_Expr_ifExpression):
        rules.setdefault(kind, _differentiate_conditional)
    for kind in (ex.InequalityExpression, ex.RangedExpression, ex.EqualityExpression):
        rules.setdefault(kind, lambda *_: None)  # A test is constant wherever it has a derivative.


def _differentiate_conditional(node: Expr, values: Any, adjoints: Any) -> None:
    adjoint = adjoints[node]
    test, then, otherwise = node.args
    call = call_of(node)
    has_rule = call is not None and call.name in _DERIVATIVES
    if call and has_rule:  # Its own derivative is shorter, and keeps tight bounds.
        (argument,) = call.arguments
        adjoints[argument] += adjoint * _DERIVATIVES[call.name](values[argument], call.order)
    if has_rule or is_number(adjoint, 0):
        adjoints[then] += _AbsorbingZero()
        adjoints[otherwise] += _AbsorbingZero()
    else:
        adjoints[then] += where(values[test], adjoint, 0)
        adjoints[otherwise] += where(values[test], 0, adjoint)


def _refuse_state(*_: Any) -> None:
    from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException

    raise DifferentiationException(
        "In a built or exported model, a stock whose equation is not linear has Vars of its own, "
        "and differentiate() cannot follow them. perishopt.solve can take this model. Nor can it "
        "follow a substitute that uses an Expression of build(): write that out in its function."
    )
