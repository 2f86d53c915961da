"""Exponentials, logarithms and sines of a row of numbers, for kernels.

The C library takes one number at a time. These have no branches, so they take several to an
instruction. Each reduces its argument to a short range, and sums a Taylor series there. Their
relative error is under ACCURACY. Arguments for which that cannot be promised go to the C library.

Cody and Waite, Software Manual for the Elementary Functions, 1980.
"""

import math

import numpy as np

from perishopt.nlp.compiled import Reals, kernel

ACCURACY = 3 * float(np.finfo(float).eps)

# Each constant as a sum. All parts but the last have 32 bits, so small multiples of them are exact.
_LOG_2 = 0.6931471806019545, -4.2009150726810846e-11
_QUARTER_TURN = 1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21
_MOST_QUARTERS = 2.0**20  # So many, times 32 bits, still fit the 53 of a float.
_LEAST_REMAINDER = 1e-13  # The parts leave out 1e-31 of so many quarter turns, which this dwarfs.
_LEAST_EXPONENT, _MOST_EXPONENT = -746.0, 710.0  # exp is 0 and infinite there.
_SMALLEST, _LARGEST = float(np.finfo(float).tiny), float(np.finfo(float).max)
_FRACTION_BITS, _BIAS = 52, 1023  # Of a float.
_ROUNDER = 1.5 * 2.0**_FRACTION_BITS  # A sum with it has the nearest whole number in its low bits.
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))

# From the highest power. What each series leaves out of its function is under 1e-17.
_EXP = np.array([1 / math.factorial(k) for k in range(13, 1, -1)])
_SINE = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(8, 0, -1)])
_COSINE = np.array([(-1) ** k / math.factorial(2 * k) for k in range(8, 0, -1)])
_ARTANH = np.array([2 / (2 * k + 1) for k in range(10, 0, -1)])


@kernel
def _bits(x: float) -> int:
    return np.float64(x).view(np.int64)  # type: ignore[return-value]


@kernel
def _float(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@kernel
def _power_of_two(whole: float) -> float:
    return _float((_bits(whole + _ROUNDER) + _BIAS) << _FRACTION_BITS)


@kernel
def exponentials(out: Reals, a: Reals, less: float, m: int) -> None:
    """e^a - less, where `less` is 0 or 1."""
    for k in range(m):
        x = a[k]
        x = _LEAST_EXPONENT if x < _LEAST_EXPONENT else x
        x = _MOST_EXPONENT if x > _MOST_EXPONENT else x
        doublings = np.rint(x * (1 / math.log(2)))
        r, series = x - doublings * _LOG_2[0] - doublings * _LOG_2[1], 0.0
        for i in range(len(_EXP)):
            series = series * r + _EXP[i]
        series = r + r * r * series
        # In two steps, since the whole power of two may be out of range where the result is not.
        half = np.floor(doublings / 2)
        value = (1 + series) * _power_of_two(half) * _power_of_two(doublings - half)
        out[k] = series + (1 - less) if doublings == 0 else value - less


@kernel
def logarithms(out: Reals, a: Reals, more: float, m: int) -> None:
    """log(a + more), where `more` is 0 or 1."""
    for k in range(m):
        x = a[k] + more
        lost = (a[k] - (x - more)) / x  # What the rounding of that sum takes from the result.
        # x is 2^doublings (1 + f), with 1 + f within a factor of sqrt(2) of 1.
        doublings = (_bits(x) - _ROOT_HALF_BITS) >> _FRACTION_BITS
        f = _float(_bits(x) - (doublings << _FRACTION_BITS)) - 1
        s, series = f / (2 + f), 0.0  # log(1 + f) is 2 artanh(s).
        for i in range(len(_ARTANH)):
            series = (series + _ARTANH[i]) * (s * s)
        value = doublings * _LOG_2[0] + (f - (s * (f - series) - (doublings * _LOG_2[1] + lost)))
        out[k] = value if (x >= _SMALLEST) & (x <= _LARGEST) else math.nan
    for k in range(m):
        if out[k] != out[k]:
            out[k] = math.log(a[k] + more)


@kernel
def sines(out: Reals, a: Reals, ahead: int, m: int) -> None:
    """The sine of a if `ahead` is 0, and if it is 1 that of a quarter turn more: the cosine."""
    for k in range(m):
        quarters = np.rint(a[k] * (2 / math.pi))
        r, sine, cosine = a[k], 0.0, 0.0
        for part in _QUARTER_TURN:
            r -= quarters * part
        for i in range(len(_SINE)):
            sine, cosine = (sine + _SINE[i]) * (r * r), (cosine + _COSINE[i]) * (r * r)
        quadrant = _bits(quarters + _ROUNDER) + ahead
        value = 1 + cosine if quadrant & 1 else r + r * sine
        is_sure = (abs(quarters) <= _MOST_QUARTERS) & (
            (abs(r) > _LEAST_REMAINDER) | (quarters == 0)
        )
        out[k] = (-value if quadrant & 2 else value) if is_sure else math.nan
    for k in range(m):
        if out[k] != out[k]:
            out[k] = math.cos(a[k]) if ahead else math.sin(a[k])
