"""Taylor models of functions such as exp and log: a quadratic fitted to four of their values."""

import math

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.kernels import subroutine
from perishopt.search.bounding.taylor.floating_point import (
    INF,
    ROOT_HALF,
    ROUNDING,
    UNDERFLOW,
    least,
    most,
)
from perishopt.search.bounding.taylor.function_values import evaluate_row, exprel_slope_at
from perishopt.search.bounding.taylor.layout import (
    ACCURACY,
    ADDED_A,
    ADDED_B,
    ARGUMENT,
    AT_END,
    AT_LEFT,
    AT_RIGHT,
    AT_START,
    BEND,
    CENTRE,
    CREST,
    CURVED,
    DOMAIN_HIGH,
    DOMAIN_LOW,
    EMPTY,
    END,
    ERROR,
    HIGH,
    LANES,
    LINEAR,
    LOW,
    ORDER,
    SAMPLE_SIZE,
    SAMPLES,
    SECOND_ARGUMENT,
    START,
    STEEPEST,
    THIRD_DERIVATIVE,
    TIMES_A,
    TIMES_AA,
    TIMES_AB,
    TIMES_B,
    TROUGH,
    TaylorOp,
)

_SQUARABLE = 1e100  # Past this, an argument's square is left out, as its coefficient may underflow.


@subroutine
def model_function(
    work: Array, out: Array, a: Array, b: Array, op: int, facts: Array, lanes: int
) -> None:
    """Model a function of a, where b is any exponent.

    exprel_slope has two arguments. It is fitted in each, with the other held at its middle.
    """
    for side in range(2 if op == TaylorOp.EXPREL_SLOPE else 1):
        x, y = (b, a) if side else (a, b)
        at = work[SAMPLES + side * SAMPLE_SIZE :]
        _choose_samples(work, out, x, y, at, op, facts, lanes)
        if op >= TaylorOp.POW or op == TaylorOp.RECIPROCAL:
            _find_turning_points(work, at, op, lanes)
        for row in range(AT_START, SAMPLE_SIZE, LANES):
            evaluate_row(
                at[row:],
                work[ARGUMENT:],
                work[SECOND_ARGUMENT:],
                TaylorOp.SLOPE_IN_DECAY.value if side else op,
                int(facts[ORDER]),
                lanes,
            )
        _fit_quadratic(work, out, x, at, work[side * LANES :], facts[ACCURACY], lanes)
    if op == TaylorOp.EXPREL_SLOPE:
        _add_cross_term(work, out, a, b, facts[ACCURACY], lanes)


@subroutine
def _choose_samples(
    work: Array, out: Array, x: Array, y: Array, at: Array, op: int, facts: Array, lanes: int
) -> None:
    """Cut x's range to the function's domain, and choose the points to evaluate it at."""
    bend, steepest, end = facts[BEND], facts[STEEPEST], facts[DOMAIN_HIGH]
    for k in range(lanes):
        second = (y[LOW + k] + y[HIGH + k]) / 2
        start = 0.0 if (op == TaylorOp.POW) & (second != np.floor(second)) else facts[DOMAIN_LOW]
        low, high = x[LOW + k], x[HIGH + k]
        out[EMPTY + k] = 1.0 if (high < start) | (low > end) else out[EMPTY + k]
        # An end at 0 gets the sign of the side that it is approached from.
        low = least(most(low, start), end) + 0.0
        high = -(0.0 - least(most(high, start), end))
        middle, reach = (low + high) / 2, ROOT_HALF * (high - low) / 2
        at[START + k] = at[AT_START + k] = low
        at[END + k] = at[AT_END + k] = high
        at[AT_LEFT + k], at[AT_RIGHT + k] = middle - reach, middle + reach
        bends = ((low < bend) & (high > bend)) | ((low < -bend) & (high > -bend))
        work[THIRD_DERIVATIVE + k] = steepest if bends | (steepest == INF) else 0.0
        work[SECOND_ARGUMENT + k] = second
        work[TROUGH + k], work[CREST + k] = INF, -INF


@subroutine
def _may_hold(low: float, high: float, phase: float, period: float) -> bool:
    """Return whether the range may hold phase plus some whole number of periods."""
    first, last = (low - phase) / period, (high - phase) / period
    doubt = ROUNDING * (1 + abs(first) + abs(last))
    return not np.floor(last + doubt) < first - doubt


@subroutine
def _find_turning_points(work: Array, at: Array, op: int, lanes: int) -> None:
    """Note any trough, crest or pole in the range of a function that is not monotone."""
    for k in range(lanes):
        low, high = at[START + k], at[END + k]
        power = work[SECOND_ARGUMENT + k] if op == TaylorOp.POW else -1.0
        if (op == TaylorOp.SIN) | (op == TaylorOp.COS):
            crest = math.pi / 2 if op == TaylorOp.SIN else 0.0
            if _may_hold(low, high, crest, 2 * math.pi):
                work[CREST + k] = work[THIRD_DERIVATIVE + k] = 1.0
            if _may_hold(low, high, crest + math.pi, 2 * math.pi):
                work[TROUGH + k] = -1.0
                work[THIRD_DERIVATIVE + k] = 1.0
        elif op == TaylorOp.TAN:
            if _may_hold(low, high, math.pi / 2, math.pi):
                work[TROUGH + k], work[CREST + k] = -INF, INF
                work[THIRD_DERIVATIVE + k] = INF
        elif low < 0 < high:
            if op == TaylorOp.COSH:
                work[TROUGH + k] = 1.0
                work[THIRD_DERIVATIVE + k] = np.sinh(most(-low, high))
            elif not power >= 0:  # There is a pole at 0.
                work[TROUGH + k], work[CREST + k] = -INF, INF
                work[THIRD_DERIVATIVE + k] = INF
            elif power > 0:
                work[TROUGH + k] = 0.0
                work[THIRD_DERIVATIVE + k] = (
                    power**3 * most(-low, high) ** (power - 3) if power > 3 else 0.0
                )


@subroutine
def _fit_quadratic(
    work: Array, out: Array, x: Array, at: Array, terms: Array, accuracy: float, lanes: int
) -> None:
    """Fit a quadratic to the samples, with a bound on its error that needs no derivative.

    With the range mapped to u in [-1, 1], f is its secant through u = +-sqrt(1/2), plus
    (u^2 - 1/2) times a divided difference. Where the third derivative has one sign, that
    difference is monotone in u, so it lies between its values at the ends.
    """
    for k in range(lanes):
        first, last = at[AT_START + k], at[AT_END + k]
        left, right = at[AT_LEFT + k], at[AT_RIGHT + k]
        middle = (at[START + k] + at[END + k]) / 2
        half = (at[END + k] - at[START + k]) / 2
        low = least(least(first, work[TROUGH + k]), least(last, work[TROUGH + k]))
        high = most(most(first, work[CREST + k]), most(last, work[CREST + k]))
        known = (first == first) & (last == last)
        low = low if known | (work[TROUGH + k] < INF) else -INF
        high = high if known | (work[CREST + k] > -INF) else INF
        # A special function is positive, and keeps no relative accuracy once it underflows.
        lost = UNDERFLOW if accuracy > ROUNDING else 0.0
        out[LOW + k] = most(low * (1 - accuracy) - lost, 0.0) if low > 0 else low * (1 + accuracy)
        out[HIGH + k] = high * (1 + accuracy if high > 0 else 1 - accuracy) + lost

        level, slope = (left + right) / 2, (right - left) * ROOT_HALF
        bend = first + last - 2 * level
        third = work[THIRD_DERIVATIVE + k]  # It is 0 where that derivative keeps one sign.
        error = third * half * half * half / 12 if third > 0 else abs(last - first - 2 * slope) / 2
        unit = 1 / half if half > 0 else 0.0
        u = (x[CENTRE + k] - middle) * unit
        # Noise in the samples reaches the result at most twelvefold.
        noise = accuracy * most(-low, high) + ROUNDING * (high - low) * (abs(middle) * unit + 1)
        error += 12 * (noise + lost) + ROUNDING * (abs(slope * u) + abs(bend) * u * u)
        # Squaring an argument that is far from linear loses more than the bend is worth.
        rest = (x[CURVED + k] + x[ERROR + k]) * unit
        reach = 1 + x[LINEAR + k] + x[CURVED + k] + x[ERROR + k]
        error += UNDERFLOW * reach * least(reach, _SQUARABLE)
        if not (rest * (2 * x[LINEAR + k] * unit + rest) < 0.5) & (reach < _SQUARABLE):
            error += abs(bend) / 2
            bend = 0.0
        out[CENTRE + k] += level + slope * u + bend * (u * u - 0.5)
        terms[TIMES_A + k] = (slope + 2 * bend * u) * unit
        terms[TIMES_AA + k] = bend * unit * unit
        terms[ADDED_A + k] = error


@subroutine
def _add_cross_term(
    work: Array, out: Array, a: Array, b: Array, accuracy: float, lanes: int
) -> None:
    """Add what exprel_slope has beyond its two fits, each with the other argument at its middle.

    It is a mixture of exponentials that fall with a and rise with b. So it, and that remainder
    over the product of their distances from the middle, are extreme at the same two corners.
    """
    one, two = work[SAMPLES:], work[SAMPLES + SAMPLE_SIZE :]
    for k in range(lanes):
        a_low, a_high = a[LOW + k], a[HIGH + k]
        b_low, b_high = b[LOW + k], b[HIGH + k]
        a_middle, b_middle = (a_low + a_high) / 2, (b_low + b_high) / 2
        top, bottom = exprel_slope_at(a_low, b_high), exprel_slope_at(a_high, b_low)
        middle = exprel_slope_at(a_middle, b_middle)
        strong = one[AT_START + k] + two[AT_END + k] - top - middle
        weak = one[AT_END + k] + two[AT_START + k] - bottom - middle
        area = (a_high - a_low) * (b_high - b_low) / 4
        twist = (strong + weak) / 2 / area if area > 0 else 0.0
        error = abs(strong - weak) / 2 + 8 * accuracy * top
        error += (ROUNDING * abs(twist) + UNDERFLOW) * a_high * b_high
        x, y = a[CENTRE + k] - a_middle, b[CENTRE + k] - b_middle
        out[CENTRE + k] += twist * x * y - middle
        work[TIMES_A + k] += twist * y
        work[TIMES_B + k] += twist * x
        work[TIMES_AB + k] = twist
        out[LOW + k], out[HIGH + k] = most(bottom, 0.0) * (1 - accuracy), top * (1 + accuracy)
        if a_low < 0 or b_low < 0:  # Its formula is not accurate there.
            out[LOW + k], out[HIGH + k] = -INF, INF
            error = INF
        work[ADDED_A + k] += error / 2
        work[ADDED_B + k] += error / 2
