"""The remainder of a step's Taylor model, and each variable's share of the blame for it."""

import math

from perishopt.common.arrays import Array
from perishopt.common.kernels import subroutine
from perishopt.search.bounding.taylor.floating_point import (
    FOLDING,
    HUGE,
    INF,
    ROUNDING,
    SUMMING,
    TINY,
    UNDERFLOW,
    least,
    most,
    zero_unless,
)
from perishopt.search.bounding.taylor.layout import (
    ADDED_A,
    ADDED_B,
    ADDED_C,
    CENTRE,
    CURVED,
    EMPTY,
    ERROR,
    HIGH,
    LINEAR,
    LOW,
    SHARES_A,
    SHARES_B,
    SHARES_C,
    SLOPES_A,
    SLOPES_B,
    TIMES_A,
    TIMES_AA,
    TIMES_AB,
    TIMES_B,
    TIMES_BB,
)


@subroutine
def bound_remainder(
    work: Array, out: Array, a: Array, b: Array, dropped: float, lanes: int
) -> None:
    """Bound the error of a step's result, and note how much of it each operand is to blame for.

    If `dropped` is 1, the result keeps no h, and the error takes in those terms. The short names
    are those of docs/taylor-models.md: k is the size of a coefficient of the step's quadratic, and
    l, q and r bound an operand's linear part, quadratic part and remainder. x is their sum.
    """
    for k in range(lanes):
        ka, kb = abs(work[TIMES_A + k]), abs(work[TIMES_B + k])
        kaa, kab, kbb = abs(work[TIMES_AA + k]), abs(work[TIMES_AB + k]), abs(work[TIMES_BB + k])
        la, qa, ra = a[LINEAR + k], a[CURVED + k], a[ERROR + k]
        lb, qb, rb = b[LINEAR + k], b[CURVED + k], b[ERROR + k]
        # An operand that the result does not use may have an infinite error.
        ra = 0.0 if ka + kaa + kab == 0 else ra
        rb = 0.0 if kb + kbb + kab == 0 else rb
        xa, xb = la + qa + ra, lb + qb + rb
        size = ka * (abs(a[CENTRE + k]) + xa) + kb * (abs(b[CENTRE + k]) + xb)
        size += abs(out[CENTRE + k]) + kaa * xa * xa + kab * xa * xb + kbb * xb * xb
        # The operands' own errors, as they come through, and the terms of third and fourth order.
        old_a = ra * (ka + kaa * (xa + la + qa) + kab * (xb - 0.5 * rb))
        old_b = rb * (kb + kbb * (xb + lb + qb) + kab * (xa - 0.5 * ra))
        cubic_a, cubic_b = kab * qa * lb * (1 / 3), kab * qb * la * (1 / 3)
        both = cubic_a + cubic_b + 0.5 * (kab * qa * qb + dropped * kab * la * lb)
        new_a = both + cubic_a + kaa * qa * (2 * la + qa) + dropped * (ka * qa + kaa * la * la)
        new_b = both + cubic_b + kbb * qb * (2 * lb + qb) + dropped * (kb * qb + kbb * lb * lb)
        new_a, new_b = new_a + work[ADDED_A + k], new_b + work[ADDED_B + k]
        error = (old_a + old_b + new_a + new_b + work[ADDED_C + k]) * SUMMING
        error += FOLDING * size + UNDERFLOW
        work[SHARES_A + k] = HUGE if ra == INF else least(most(old_a, 0.0), HUGE)
        work[SHARES_B + k] = HUGE if rb == INF else least(most(old_b, 0.0), HUGE)
        work[SLOPES_A + k] = least(new_a + TINY, HUGE) if la + ra > 0 else 0.0
        work[SLOPES_B + k] = least(new_b + TINY, HUGE) if lb + rb > 0 else 0.0
        out[ERROR + k] = error if size + error < HUGE else math.nan
    for k in range(lanes):
        keep = keep_or_restart(out, k, out[ERROR + k])
        work[TIMES_A + k] = zero_unless(keep, work[TIMES_A + k])
        work[TIMES_B + k] = zero_unless(keep, work[TIMES_B + k])
        work[TIMES_AA + k] = zero_unless(keep, work[TIMES_AA + k])
        work[TIMES_AB + k] = zero_unless(keep, work[TIMES_AB + k])
        work[TIMES_BB + k] = zero_unless(keep, work[TIMES_BB + k])


@subroutine
def keep_or_restart(out: Array, k: int, error: float) -> bool:
    """Pad one box's interval, and say whether its polynomial is kept.

    Where the error is larger than the interval, the model starts afresh from the interval.
    """
    low = least(most(out[LOW + k], -INF), HUGE)
    high = most(least(out[HIGH + k], INF), -HUGE)
    out[LOW + k] = low = low - ROUNDING * abs(low)
    out[HIGH + k] = high = high + ROUNDING * abs(high)
    half = (high - low) / 2
    fresh_centre = (low + high) / 2 if half < HUGE else 0.0
    fresh_error = half + ROUNDING * most(-low, high) if half < HUGE else INF
    centre = out[CENTRE + k]
    keep = error <= half
    out[CENTRE + k] = centre if keep else fresh_centre
    out[ERROR + k] = error if keep else fresh_error
    out[LINEAR + k] = out[CURVED + k] = 0.0
    return keep


@subroutine
def weigh_shares(work: Array, a: Array, b: Array, lanes: int) -> None:
    """Compute the weights with which the operands pass their shares of the error on.

    An old error keeps its shares. A new one is shared as the operand's slopes and error are.
    """
    for k in range(lanes):
        own = least(work[ADDED_C + k], HUGE)
        total = (
            work[SHARES_A + k] + work[SHARES_B + k] + work[SLOPES_A + k] + work[SLOPES_B + k] + own
        )
        unit = 1 / (total + TINY)
        ra, rb = least(a[ERROR + k], HUGE), least(b[ERROR + k], HUGE)
        work[SLOPES_A + k] = work[SLOPES_A + k] * unit / (a[LINEAR + k] + ra + TINY)
        work[SLOPES_B + k] = work[SLOPES_B + k] * unit / (b[LINEAR + k] + rb + TINY)
        work[SHARES_A + k] = work[SHARES_A + k] * unit + work[SLOPES_A + k] * ra
        work[SHARES_B + k] = work[SHARES_B + k] * unit + work[SLOPES_B + k] * rb
        work[SHARES_C + k] = own * unit


@subroutine
def intersect_bounds(out: Array, floor: float, lanes: int) -> None:
    """Cut the interval to what the polynomial allows, and to the values that are wanted."""
    for k in range(lanes):
        out[LINEAR + k] *= SUMMING
        out[CURVED + k] *= SUMMING
        radius = out[LINEAR + k] + out[CURVED + k] + out[ERROR + k]
        high = least(out[CENTRE + k] + radius, out[HIGH + k])
        out[LOW + k] = most(least(most(out[CENTRE + k] - radius, out[LOW + k]), high), floor)
        out[HIGH + k] = most(high, floor)
        out[EMPTY + k] = most(out[EMPTY + k], 1.0 if high < floor else 0.0)
