"""The functions of formulations.parts.special on arrays. Each is positive and monotone."""

from collections.abc import Callable, Sequence
from math import factorial
from typing import Any

import numpy as np

from perishopt.nlp.tracing import Symbol

# Below these a quotient cancels, and a power series stands in for it.
NEAR_ZERO = 0.2
LOGREL_NEAR_ZERO = 0.03
# With this many terms, what either series leaves out is under 1e-16.
SERIES_TERMS = 11
# The normal tail at z loses z^2 units in the last place, and the normal loss function loses z^4,
# until both are 0 at z = 39.
_NORMAL_ACCURACY = 1e-9
_FAR_TAIL = 40.0


def exprel(x: Any, order: int) -> Any:
    value = np.expm1(x)
    value /= x
    if order == 1:
        return _one_at_zero(x, value)
    for k in range(1, order):
        value -= 1 / factorial(k)
        value /= x
    return _near_zero(x, NEAR_ZERO, [1 / factorial(k + order) for k in range(SERIES_TERMS)], value)


def logrel(x: Any, order: int) -> Any:
    value = np.log1p(x)
    value /= x
    if order == 1:
        return _one_at_zero(x, value)
    coefficients = [(-1) ** k / (k + 2) for k in range(SERIES_TERMS)]
    return _near_zero(x, LOGREL_NEAR_ZERO, coefficients, (1 - value) / x)


def exprel_slope(decline: Any, decay: Any, order: int = 1) -> Any:
    low = -decline
    high = decay - decline
    total = decline + decay
    value = (2 * exprel(high, 1) - exprel(low, 1) - np.exp(high) * exprel(-decay, 1)) / total
    inner = series = 0.0
    for k in reversed(range(SERIES_TERMS)):
        inner = 1 / factorial(k + 2) + low * inner
        series = inner + high * series
    return np.where(abs(total) <= NEAR_ZERO, series, value)


def normal_cdf(z: Any, order: int = 1) -> Any:
    from scipy.special import ndtr  # SciPy is slow to import, and few models need it.

    return ndtr(z)


def normal_loss(z: Any, order: int = 1) -> Any:
    z = np.minimum(z, _FAR_TAIL)  # Without this cap, infinity would be multiplied by 0.
    return np.maximum(np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * normal_cdf(-z), 0.0)


def accuracy(name: str, order: int) -> float:
    """Bound a function's relative error. A quotient's is largest where its series ends."""
    if name.startswith("normal"):
        return _NORMAL_ACCURACY
    if name == "exprel_slope":  # It takes four quotients, and then a second division.
        return 4 * accuracy("exprel", 2)
    return 32 * np.finfo(float).eps * factorial(order) / NEAR_ZERO**order


def _one_at_zero(x: Any, elsewhere: Any) -> Any:
    if isinstance(x, Symbol):
        return np.where(x == 0, 1.0, elsewhere)
    elsewhere = np.asarray(elsewhere)
    np.copyto(elsewhere, 1.0, where=x == 0)
    return elsewhere


def _near_zero(x: Any, within: float, coefficients: Sequence[float], elsewhere: Any) -> Any:
    """Overwrite `elsewhere` with the power series where x is near 0, and return it."""
    if isinstance(x, Symbol):
        return np.where(abs(x) <= within, _series(x, coefficients), elsewhere)
    x = np.asarray(x)
    elsewhere = np.asarray(elsewhere, order="C")
    near = np.flatnonzero(abs(x) <= within)
    if len(near):
        elsewhere.ravel()[near] = _series(x.ravel()[near], coefficients)
    return elsewhere


def _series(x: Any, coefficients: Sequence[float]) -> Any:
    total = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    return total + coefficients[0]


SPECIAL: dict[str, Callable[..., Any]] = {
    "exprel": exprel,
    "logrel": logrel,
    "exprel_slope": exprel_slope,
    "normal_cdf": normal_cdf,
    "normal_loss": normal_loss,
}
