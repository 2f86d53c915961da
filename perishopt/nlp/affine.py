"""What an expression can be on each of many boxes: affine arithmetic inside an interval.

With each variable at the middle of its range plus e times half its width, for some e in [-1, 1],
a Form's value lies between `low` and `high`, and within sum(errors) of centre + slopes . e. The
interval is the tighter on a wide box. The affine part sees terms cancel, so that its error
shrinks with the square of the width. Each error is charged to the variable that caused it, which
tells a search where to split.

Every result is padded for rounding. NaN in the affine part, like an infinite end, says nothing.
The last axis of an array runs over boxes, and the first of `slopes` and `errors` over variables.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from perishopt.nlp.program import Array

ROUNDING = 8 * np.finfo(float).eps
_HUGE = 1e300  # An end that overflows is only known to be beyond this.


@dataclass(frozen=True)
class Form:
    low: Array
    high: Array
    centre: Array
    slopes: Array
    errors: Array

    __array_ufunc__ = None  # So that an array beside a Form leaves the arithmetic to the Form.

    @classmethod
    def padded(cls, low: Any, high: Any, centre: Array, slopes: Array, errors: Array) -> "Form":
        """With the interval rounded outwards, and cut to what the affine part allows."""
        spread = abs(slopes)
        spread += errors
        radius = spread.sum(axis=0)
        low = np.minimum(np.fmax(np.fmax(low, centre - radius), -np.inf), _HUGE)
        high = np.maximum(np.fmin(np.fmin(high, centre + radius), np.inf), -_HUGE)
        low -= ROUNDING * abs(low)
        high += ROUNDING * abs(high)
        form = cls(low, high, centre, slopes, errors)
        vars(form).update(spread=spread, radius=radius)
        return form

    @classmethod
    def variable(cls, place: int, low: Array, high: Array) -> "Form":
        """One of the variables whose ranges these are."""
        slopes = np.zeros_like(low)
        centre, half = (low[place] + high[place]) / 2, (high[place] - low[place]) / 2
        slopes[place] = half
        errors = np.zeros_like(low)
        errors[place] = ROUNDING * (abs(centre) + half)
        return cls(low[place], high[place], centre, slopes, errors)

    def constant(self, value: Any) -> "Form":
        """A Form of this one's shape. Anything that already is one stays as it is."""
        if isinstance(value, Form):
            return value
        value, zeros = value + np.zeros_like(self.low), np.zeros_like(self.slopes)
        return Form(np.fmax(value, -np.inf), np.fmin(value, np.inf), value, zeros, zeros)

    def between(self, low: Array, high: Array) -> "Form":
        """A function of this, of which only the interval is known."""
        centre, half = (low + high) / 2, (high - low) / 2
        errors = half * self.shares + ROUNDING * (abs(centre) + half)
        return Form.padded(low, high, centre, np.zeros_like(self.slopes), errors)

    def within(self, low: Any, high: Any) -> "Form":
        """For values that are known, or only wanted, between these ends."""
        ends = (np.minimum(np.maximum(end, low), high) for end in (self.low, self.high))
        return Form(next(ends), next(ends), self.centre, self.slopes, self.errors)

    @cached_property
    def spread(self) -> Array:
        return abs(self.slopes) + self.errors

    @cached_property
    def radius(self) -> Array:
        return self.spread.sum(axis=0)

    @cached_property
    def size(self) -> Array:
        return abs(self.centre) + self.radius

    @cached_property
    def shares(self) -> Array:
        """Each variable's part in the radius. They add up to 1, or more where that is unclear."""
        return np.fmin(self.spread / self.radius, 1.0)

    def __neg__(self) -> "Form":
        return Form(-self.high, -self.low, -self.centre, -self.slopes, self.errors)

    def __add__(self, other: Any) -> "Form":
        if not isinstance(other, Form):
            errors = self.errors + ROUNDING * (self.size + abs(other))
            ends = self.low + other, self.high + other
            return Form.padded(*ends, self.centre + other, self.slopes, errors)
        errors = self.errors + other.errors
        errors += ROUNDING * (self.size + other.size)
        ends = self.low + other.low, self.high + other.high
        return Form.padded(*ends, self.centre + other.centre, self.slopes + other.slopes, errors)

    def __sub__(self, other: Any) -> "Form":
        return self + -other

    def __rsub__(self, other: Any) -> "Form":
        return -self + other

    def __mul__(self, other: Any) -> "Form":
        return self._times(other) if isinstance(other, Form) else self._scaled(other)

    __radd__, __rmul__ = __add__, __mul__

    def _scaled(self, factor: Any) -> "Form":
        errors = self.errors + ROUNDING * self.size
        errors *= abs(factor)
        ends = self.low * factor, self.high * factor  # fmin and fmax pass over 0 x infinity.
        return Form.padded(
            np.fmin(*ends), np.fmax(*ends), self.centre * factor, self.slopes * factor, errors
        )

    def _times(self, other: "Form") -> "Form":
        a, b = self.low * other.low, self.low * other.high
        c, d = self.high * other.low, self.high * other.high
        low, high = np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d))
        # A term in e^2 has one sign, so half of it goes to the centre and is no error.
        squares = self.slopes * other.slopes
        errors = self.spread * other.radius
        errors += other.spread * self.radius
        errors -= abs(squares)
        errors *= 0.5
        errors += abs(self.centre) * other.errors
        errors += abs(other.centre) * self.errors
        errors += ROUNDING * self.size * other.size
        slopes = self.centre * other.slopes
        slopes += other.centre * self.slopes
        centre = self.centre * other.centre + 0.5 * squares.sum(axis=0)
        return Form.padded(
            np.maximum(low, 0) if other is self else low, high, centre, slopes, errors
        )


def either(first: Array, then: Form, otherwise: Form) -> Form:
    """Box by box, `then` where `first` holds."""
    if first.all() or not first.any():
        return then if first.all() else otherwise
    parts = ("low", "high", "centre", "slopes", "errors")
    return Form(*(np.where(first, getattr(then, p), getattr(otherwise, p)) for p in parts))
