"""(e^x - 1)/x and its kin, accurate with two derivatives at and near x = 0.

The papers' closed forms divide by rates. Written with these functions they are the same
forms, but any rate may be zero. Near zero a power series stands in for the quotient; it is
long enough to agree with it to rounding error.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import factorial

import pyomo.environ as pyo

from formulations.parts.declarations import Expr
from formulations.parts.quadrature import NODES, WEIGHTS

_NEAR_ZERO = 0.2
_TERMS = 11
_conditionals = ContextVar("conditionals", default=True)


@contextmanager
def without_conditionals() -> Iterator[None]:
    """Write each function as a sum of exponentials, for formats that have no `if`.

    The sums are quadratures of the functions' integral forms, good to 1e-12 for |x| <= 40.
    """
    token = _conditionals.set(False)
    try:
        yield
    finally:
        _conditionals.reset(token)


def exprel(x: Expr, order: int = 1) -> Expr:
    """(e^x - 1)/x and its higher orders, safe at x = 0.

    Args:
        x: A Pyomo expression or a number.
        order: 1 for (e^x - 1)/x, 2 for (e^x - 1 - x)/x^2, and so on.

    Returns:
        An expression, or a number if `x` is one. At 0 its value is 1/order!.
    """
    if not _conditionals.get():
        weights = WEIGHTS * (1 - NODES) ** (order - 1) / factorial(order - 1)
        return sum(float(w) * pyo.exp(float(z) * x) for z, w in zip(NODES, weights, strict=True))

    def quotient(y: Expr) -> Expr:
        value = pyo.exp(y)
        for k in range(order):
            value = (value - 1 / factorial(k)) / y
        return value

    series: Expr = 0.0
    for k in reversed(range(_TERMS)):
        series = 1 / factorial(k + order) + x * series
    return _by_size(x, series, quotient)


def logrel(x: Expr, order: int = 1) -> Expr:
    """log(1 + x)/x and its second order, safe at x = 0.

    Args:
        x: A Pyomo expression or a number, above -1.
        order: 1 for log(1 + x)/x, or 2 for (x - log(1 + x))/x^2.

    Returns:
        An expression, or a number if `x` is one. At 0 its value is 1/order.

    Raises:
        ValueError: The order is neither 1 nor 2.
    """
    if order not in (1, 2):
        raise ValueError("logrel has orders 1 and 2")
    y = pyo.log(1 + x)  # So that x = y exprel(y).
    return 1 / exprel(y) if order == 1 else exprel(y, 2) / exprel(y) ** 2


def exprel_slope(decline: Expr, decay: Expr) -> Expr:
    """(exprel(decay - decline) - exprel(-decline))/decay, for arguments of 0 or more."""
    if not _conditionals.get():
        return sum(
            float(w * z) * pyo.exp(-float(z) * decline) * exprel(float(z) * decay)
            for z, w in zip(NODES, WEIGHTS, strict=True)
        )
    low, high = -decline, decay - decline

    # This is the divided difference of exp at (0, low, high). Adding two ways of writing
    # it gives a divisor that vanishes only when both arguments do.
    def quotient(total: Expr) -> Expr:
        return (2 * exprel(high) - exprel(low) - pyo.exp(high) * exprel(-decay)) / total

    inner: Expr = 0.0
    series: Expr = 0.0
    for k in reversed(range(_TERMS)):
        inner = 1 / factorial(k + 2) + low * inner
        series = inner + high * series
    return _by_size(decline + decay, series, quotient)


def _by_size(x: Expr, series: Expr, quotient: Callable[[Expr], Expr]) -> Expr:
    if isinstance(x, int | float):
        return series if abs(x) <= _NEAR_ZERO else quotient(x)
    small = pyo.inequality(-_NEAR_ZERO, x, _NEAR_ZERO)
    # Pyomo's NL writer evaluates both arms where they are constant, so guard the divisor too.
    return pyo.Expr_if(small, series, quotient(pyo.Expr_if(small, 1.0, x)))
