"""Each function of the tape, on Forms. Values outside a function's domain are left out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from perishopt.nlp import special
from perishopt.nlp.affine import ROUNDING, Form, either
from perishopt.nlp.program import Array
from perishopt.nlp.tape import NUMPY

DOMAINS = {
    **dict.fromkeys(("log", "log10", "sqrt"), (0, np.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1, 1)),
    "acosh": (1, np.inf),
    "logrel": (-1, np.inf),
}
_LARGE = 1e300  # The special functions take this for infinity, which they would divide by itself.


def function_of(op: str, x: Form, order: int | None = None) -> Form:
    """Any function of one argument."""
    f, x = NUMPY[op], x.within(*DOMAINS[op]) if op in DOMAINS else x
    if order is not None:
        return _curve(lambda v: f(np.clip(v, -_LARGE, _LARGE), order), x, special.accuracy(order))
    if op in ("sin", "cos"):
        return _wave(x, op)
    if op in ("floor", "ceil"):
        return x.between(f(x.low), f(x.high))
    if op in ("abs", "cosh"):
        return _curve(f, x, turns=_spans_zero(x))
    if op == "tan":
        pole = _meets(x, np.pi / 2, np.pi)
        return _unknown(_flat(_curve(f, x), x, _meets(x, 0, np.pi), f), pole)
    if op in ("exp", "log", "log10", "sqrt", "acosh"):
        return _curve(f, x)
    return _flat(_curve(f, x), x, _spans_zero(x), f)  # The others inflect at 0.


def reciprocal(x: Form) -> Form:
    x = _with_signed_zeros(x)
    return _unknown(_curve(np.reciprocal, x), _spans_zero(x))


def power(x: Form, exponent: Any) -> Form:
    """For an exponent that is constant on each box."""
    whole = exponent == np.floor(exponent)
    x, f = _with_signed_zeros(x.within(np.where(whole, -np.inf, 0), np.inf)), lambda v: v**exponent
    across = _spans_zero(x)
    form = _curve(f, x, turns=across & (exponent > 0) & (exponent % 2 == 0))
    return _unknown(_flat(form, x, across & (exponent % 2 == 1), f), across & (exponent < 0))


def slope_of_exprel(decline: Form, decay: Form) -> Form:
    """It falls with one argument and rises with the other, and their interplay has one sign."""
    a, b = (np.array([x.low, (x.low + x.high) / 2, x.high]) for x in (decline, decay))
    values, accuracy = special.exprel_slope(a[:, None], b[None]), 4 * special.accuracy(2)
    middle = values[1, 1]
    apart = _chord(values[:, 1], decline, accuracy) + _chord(values[1], decay, accuracy) - middle
    corners = values[::2, ::2] - values[::2, 1:2] - values[1:2, ::2] + middle
    error = abs(corners).max(axis=(0, 1)) + accuracy * values[0, 2]
    errors = apart.errors + error * (decline.shares + decay.shares) / 2
    low, high = np.fmax(values[2, 0], 0) * (1 - accuracy), values[0, 2] * (1 + accuracy)
    form = _tighter(Form.padded(low, high, apart.centre, apart.slopes, errors), decline + decay)
    return _unknown(form, (decline.low < 0) | (decay.low < 0))


def _curve(
    f: Callable[[Array], Array], x: Form, accuracy: float = ROUNDING, turns: Array | None = None
) -> Form:
    """For an f that is convex or concave, and monotone but where it `turns` upward at 0."""
    values = f(np.array([x.low, (x.low + x.high) / 2, x.high]))
    least = np.inf if turns is None else np.where(turns, f(np.zeros_like(x.low)), np.inf)
    return _tighter(_chord(values, x, accuracy, least), x)


def _chord(values: Array, x: Form, accuracy: float, least: Any = np.inf) -> Form:
    """From f at x's ends and middle: it keeps to one side of its chord, within twice its sag."""
    first, middle, last = values
    width = x.high - x.low
    slope = np.where(width > 0, (last - first) / width, 0.0)
    sag = middle - (first + last) / 2
    noise = 2 * accuracy * abs(values).sum(axis=0) + 2 * ROUNDING * abs(slope) * x.size
    errors = abs(slope) * x.errors
    errors += (abs(sag) + noise) * x.shares
    low, high = np.minimum(np.minimum(first, last), least), np.maximum(first, last)
    low, high = low * (1 - accuracy * np.sign(low)), high * (1 + accuracy * np.sign(high))
    centre = first + slope * (x.centre - x.low) + sag
    return Form.padded(low, high, centre, slope * x.slopes, errors)


def _wave(x: Form, op: str) -> Form:
    """The tangent at the middle, less what the curvature, which is minus the value, can do."""
    f, crest = NUMPY[op], np.pi / 2 if op == "sin" else 0.0
    ends, noise = (f(x.low), f(x.high)), 2 * ROUNDING * (1 + abs(x.low) + abs(x.high))
    low = np.where(_meets(x, crest + np.pi, 2 * np.pi), -1, np.minimum(*ends))
    high = np.where(_meets(x, crest, 2 * np.pi), 1, np.maximum(*ends))
    middle, half = (x.low + x.high) / 2, (x.high - x.low) / 2
    slope = np.cos(middle) if op == "sin" else -np.sin(middle)
    up, down = np.maximum(-low, 0) * half**2 / 4, np.maximum(high, 0) * half**2 / 4
    errors = abs(slope) * x.errors + (up + down + noise + ROUNDING * x.size) * x.shares
    centre = f(middle) + slope * (x.centre - middle) + up - down
    return _tighter(Form.padded(low, high, centre, slope * x.slopes, errors), x)


def _tighter(form: Form, x: Form) -> Form:
    """Where the affine part has a larger error than the interval, it starts afresh from that."""
    useful = form.errors.sum(axis=0) <= (form.high - form.low) / 2 + 1e-9 * abs(form.centre)
    useful &= np.isfinite(form.size)
    return form if useful.all() else either(useful, form, x.between(form.low, form.high))


def _flat(form: Form, x: Form, where: Array, f: Callable[[Array], Array]) -> Form:
    """For a monotone function that inflects inside the box, so that only its ends are known."""
    if not where.any():
        return form
    ends = f(x.low), f(x.high)
    return either(where, x.between(np.minimum(*ends), np.maximum(*ends)), form)


def _unknown(form: Form, where: Array) -> Form:
    return either(where, form.constant(np.nan), form) if where.any() else form


def _spans_zero(x: Form) -> Array:
    return (x.low < 0) & (x.high > 0)


def _meets(x: Form, phase: float, period: float) -> Array:
    """Whether the box may hold phase plus some whole number of periods."""
    low, high = (x.low - phase) / period, (x.high - phase) / period
    doubt = ROUNDING * (1 + abs(low) + abs(high))
    return ~(np.floor(high + doubt) < low - doubt)


def _with_signed_zeros(x: Form) -> Form:
    """An end at 0 is approached from inside the box."""
    return Form(x.low + 0.0, -(0.0 - x.high), x.centre, x.slopes, x.errors)
