"""Taylor models of constants, variables, sums, products, kinks and conditionals.

Each operation sets its result's interval and centre, and states the rest as a quadratic in its
operands. remainder.py and polynomial.py complete the model from that.
"""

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
    SHARE,
    SHARES_A,
    SHARES_B,
    SLOPES,
    TIMES_A,
    TIMES_AA,
    TIMES_AB,
    TIMES_B,
    TIMES_BB,
)
from perishopt.search.bounding.taylor.remainder import keep_or_restart

# A term's error swamps a sum once it is this many times the sum's top.
_SWAMPING = 2.0
# The term then keeps this share of that top as its blame, or a top of 0 would never be refined.
_LEAST_BLAME = 0.1


@subroutine
def gather_constants(row: Array, values: Array, boxes: Array, stride: int, lanes: int) -> None:
    """Give each box the value in its own column. A `stride` of 0 says that all share a column."""
    first = values[int(boxes[0])]
    for k in range(lanes):
        row[k] = values[int(boxes[k * stride])] if stride else first


@subroutine
def model_constant(out: Array, lanes: int) -> None:
    """Complete the model of the constant that its CENTRE holds."""
    for k in range(lanes):
        value = out[CENTRE + k]
        out[LOW + k] = most(value, -INF)
        out[HIGH + k] = least(value, INF)
        out[CENTRE + k] = value if abs(value) < INF else 0.0
        out[ERROR + k] = 0.0 if abs(value) < INF else INF
        out[LINEAR + k] = out[CURVED + k] = out[EMPTY + k] = 0.0


@subroutine
def model_variable(out: Array, lows: Array, size: int, stride: int, lanes: int) -> None:
    """Model a variable as the middle of its range plus e times half its width."""
    for k in range(lanes):
        out[LOW + k] = low = lows[k * stride]
        out[HIGH + k] = high = lows[k * stride + size]
        out[CENTRE + k] = (low + high) / 2
        out[SLOPES + k] = out[LINEAR + k] = (high - low) / 2
        out[ERROR + k] = ROUNDING * most(-low, high)
        out[SLOPES + SHARE + k] = 1.0
        out[CURVED + k] = out[EMPTY + k] = 0.0


@subroutine
def clear_step(work: Array, out: Array, a: Array, b: Array, lanes: int) -> None:
    """Start a step from the quadratic 0, with no error of its own."""
    for k in range(lanes):
        work[TIMES_A + k] = work[TIMES_B + k] = work[TIMES_AA + k] = work[TIMES_AB + k] = work[
            TIMES_BB + k
        ] = 0.0
        work[ADDED_A + k] = work[ADDED_B + k] = work[ADDED_C + k] = out[CENTRE + k] = 0.0
        out[EMPTY + k] = most(a[EMPTY + k], b[EMPTY + k])


@subroutine
def _multiply_ends(x: float, y: float) -> float:
    """Multiply two ends of intervals. 0 times infinity is 0, since only the 0 is ever reached."""
    product = x * y
    return product if product == product else 0.0


@subroutine
def _scaled_top(factor: float, low: float, high: float) -> float:
    """Return an upper bound on the factor times any number from `low` to `high`."""
    top = most(most(_multiply_ends(factor, low), _multiply_ends(factor, high)), -HUGE)
    return top + (0.0 if abs(factor) == 1 else FOLDING * abs(top))


@subroutine
def model_sum(
    work: Array, out: Array, a: Array, b: Array, unknown: float, dropped: float, lanes: int
) -> None:
    """Model TIMES_A a + TIMES_B b. Both ends of the interval are moved out by `unknown`.

    Most steps are sums, so for speed this also does what `bound_remainder` and `weigh_shares` do
    for the other steps.
    """
    for k in range(lanes):
        x, y = work[TIMES_A + k], work[TIMES_B + k]
        top = _scaled_top(x, a[LOW + k], a[HIGH + k]) + _scaled_top(y, b[LOW + k], b[HIGH + k])
        out[HIGH + k] = top + unknown
        top = _scaled_top(-x, a[LOW + k], a[HIGH + k]) + _scaled_top(-y, b[LOW + k], b[HIGH + k])
        out[LOW + k] = -top - unknown
        out[CENTRE + k] = centre = x * a[CENTRE + k] + y * b[CENTRE + k]
        out[EMPTY + k] = most(a[EMPTY + k], b[EMPTY + k])
        old_a = zero_unless(x != 0, abs(x) * (a[ERROR + k] + dropped * a[CURVED + k]))
        old_b = zero_unless(y != 0, abs(y) * (b[ERROR + k] + dropped * b[CURVED + k]))
        size = abs(x) * (abs(a[CENTRE + k]) + a[LINEAR + k] + a[CURVED + k]) + old_a + abs(centre)
        size += abs(y) * (abs(b[CENTRE + k]) + b[LINEAR + k] + b[CURVED + k]) + old_b
        error = (old_a + old_b) * SUMMING + FOLDING * size + UNDERFLOW
        keep = keep_or_restart(out, k, error if size + error < HUGE else math.nan)
        work[TIMES_A + k], work[TIMES_B + k] = zero_unless(keep, x), zero_unless(keep, y)
        old_a, old_b = least(old_a, HUGE), least(old_b, HUGE)
        unit = 1 / (old_a + old_b + TINY)
        work[SHARES_A + k], work[SHARES_B + k] = old_a * unit, old_b * unit


@subroutine
def model_product(work: Array, out: Array, a: Array, b: Array, floor: float, lanes: int) -> None:
    """Model a b. `floor` is 0 for a square, and otherwise minus infinity."""
    for k in range(lanes):
        p, q = _multiply_ends(a[LOW + k], b[LOW + k]), _multiply_ends(a[LOW + k], b[HIGH + k])
        r, s = _multiply_ends(a[HIGH + k], b[LOW + k]), _multiply_ends(a[HIGH + k], b[HIGH + k])
        out[LOW + k] = most(least(least(p, q), least(r, s)), floor)
        out[HIGH + k] = most(most(p, q), most(r, s))
        out[CENTRE + k] = a[CENTRE + k] * b[CENTRE + k]
        work[TIMES_A + k] = b[CENTRE + k]
        work[TIMES_B + k] = a[CENTRE + k]
        work[TIMES_AB + k] = 1.0


@subroutine
def model_at_least(work: Array, out: Array, a: Array, b: Array, lanes: int) -> None:
    """Model a at the points where it is no less than the constant b."""
    for k in range(lanes):
        out[LOW + k] = most(a[LOW + k], b[LOW + k])
        out[HIGH + k] = most(a[HIGH + k], b[LOW + k])
        out[EMPTY + k] = most(a[EMPTY + k], 1.0 if a[HIGH + k] < b[LOW + k] else 0.0)
        out[CENTRE + k] = a[CENTRE + k]
        work[TIMES_A + k] = 1.0


@subroutine
def model_overestimate(
    work: Array, out: Array, a: Array, total: Array, factor: Array, lanes: int
) -> None:
    """Model a term of `total`, or only its top if its error would swamp the other terms.

    That keeps only a bound from above, so it is done only where `factor` is 0 or more. Such a
    term is then to blame for no more than its top: how far below that it reaches does not matter.
    """
    for k in range(lanes):
        low, high, error, top = a[LOW + k], a[HIGH + k], a[ERROR + k], total[HIGH + k]
        swamps = (error > _SWAMPING * top) & (factor[LOW + k] >= 0)
        out[LOW + k] = (
            high - 2 * least(error, abs(high) + _LEAST_BLAME * abs(top)) if swamps else low
        )
        out[HIGH + k] = high
        out[CENTRE + k] = a[CENTRE + k]
        work[TIMES_A + k] = 1.0
        work[ADDED_A + k] = INF if swamps else 0.0


@subroutine
def model_max_or_min(
    work: Array, out: Array, a: Array, b: Array, lead: Array, sign: float, lanes: int
) -> None:
    """Model max(a, b) if `sign` is 1, and min(a, b) if it is -1. `lead` is sign (a - b)."""
    for k in range(lanes):
        ahead, behind = most(lead[HIGH + k], 0.0), most(-lead[LOW + k], 0.0)
        # The chord of the kink mixes a and b. It is off by between 0 and twice the sag.
        if behind == 0:
            weight, sag = 1.0, 0.0
        elif ahead == 0:
            weight, sag = 0.0, 0.0
        else:
            weight = ahead / (ahead + behind)
            sag = weight * behind / 2
        out[LOW + k] = sign * most(sign * a[LOW + k], sign * b[LOW + k])
        out[HIGH + k] = sign * most(sign * a[HIGH + k], sign * b[HIGH + k])
        centre = weight * a[CENTRE + k] + (1 - weight) * b[CENTRE + k]
        out[CENTRE + k] = centre + sign * sag
        work[TIMES_A + k], work[TIMES_B + k] = weight, 1 - weight
        work[ADDED_C + k] = sag + (ROUNDING * (ahead + behind) if sag > 0 else 0.0)


@subroutine
def model_if(
    work: Array, out: Array, a: Array, b: Array, guard: Array, gap: Array, lanes: int
) -> None:
    """Model a where the guard is not 0, and b where it is.

    An arm's model holds only where that arm has a value, so the error must cover either arm alone.
    `gap` is the difference of their polynomials alone, which holds whether they have values or not.
    """
    for k in range(lanes):
        low, high = guard[LOW + k], guard[HIGH + k]
        first = ((low != 0) | (high != 0)) & (a[EMPTY + k] == 0)
        second = (low <= 0) & (high >= 0) & (b[EMPTY + k] == 0)
        out[EMPTY + k] = guard[EMPTY + k] if first | second else 1.0
        weight = 1.0 if first else 0.0
        if first == second:
            weight = 0.5
        out[LOW + k] = least(a[LOW + k] if weight > 0 else INF, b[LOW + k] if weight < 1 else INF)
        out[HIGH + k] = most(
            a[HIGH + k] if weight > 0 else -INF, b[HIGH + k] if weight < 1 else -INF
        )
        out[CENTRE + k] = weight * a[CENTRE + k] + (1 - weight) * b[CENTRE + k]
        work[TIMES_A + k], work[TIMES_B + k] = weight, 1 - weight
        work[ADDED_C + k] = 0.0 if first != second else most(gap[HIGH + k], -gap[LOW + k]) / 2
