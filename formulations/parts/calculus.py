"""Teaches Pyomo's `differentiate` to take the special functions.

Pyomo has no rule for `Expr_if`, under which each of them is written.
"""

from collections.abc import Callable
from typing import Any

from pyomo.common.numeric_types import RegisterNumericType
from pyomo.core import expr as ex
from pyomo.core.expr.calculus import diff_with_pyomo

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


class _Nothing(int):
    """A 0 that stays 0 in a product. Pyomo would keep 0 * x, for every term of a series."""

    def __mul__(self, other: Any) -> Any:
        return self

    def __radd__(self, other: Any) -> Any:
        return self if is_number(other, 0) else other

    __truediv__, __rsub__ = __mul__, __radd__


def extend_differentiate() -> None:
    """Add rules where Pyomo has none. Both of its reverse modes use them."""
    RegisterNumericType(_Nothing)
    rules = diff_with_pyomo._diff_map
    rules[StateVariable] = _refuse
    for kind in (ex.Expr_ifExpression, ex.NPV_Expr_ifExpression):
        rules.setdefault(kind, _through_conditional)
    for kind in (ex.InequalityExpression, ex.RangedExpression, ex.EqualityExpression):
        rules.setdefault(kind, lambda *_: None)  # A test is constant wherever it has a derivative.


def _through_conditional(node: Expr, values: Any, adjoints: Any) -> None:
    adjoint, (test, then, otherwise) = adjoints[node], node.args
    call = call_of(node)
    has_rule = call is not None and call.name in _DERIVATIVES
    if call and has_rule:  # Its own derivative is shorter, and keeps tight bounds.
        (argument,) = call.arguments
        adjoints[argument] += adjoint * _DERIVATIVES[call.name](values[argument], call.order)
    if has_rule or is_number(adjoint, 0):
        adjoints[then] += _Nothing()
        adjoints[otherwise] += _Nothing()
    else:
        adjoints[then] += where(values[test], adjoint, 0)
        adjoints[otherwise] += where(values[test], 0, adjoint)


def _refuse(*_: Any) -> None:
    raise diff_with_pyomo.DifferentiationException(
        "In a built or exported model, a stock whose equation is not linear has Vars of its own, "
        "and differentiate() cannot follow them. perishopt.solve can take this model."
    )
