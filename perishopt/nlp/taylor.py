"""Second-order Taylor models inside intervals: what an expression can be on each of many boxes.

With each variable at the middle of its range plus e times half its width, for some e in [-1, 1],
a model says that the value lies between LOW and HIGH, and within ERROR of

    CENTRE + sum of g_i e_i + sum over i > j of h_ij e_i e_j + sum of h_ii (e_i^2 - 1/2).

The interval is the tighter on a wide box. The polynomial sees terms cancel, so that its error
shrinks with the cube of the width. Each variable has a share of that error, which tells a search
where to branch. With no h this is affine arithmetic. Every result is padded for rounding.

Makino and Berz, Taylor models and other validated functional inclusion methods, International
Journal of Pure and Applied Mathematics 4(4), 2003. de Figueiredo and Stolfi, Affine arithmetic:
concepts and applications, Numerical Algorithms 37, 2004.

This module is one kernel, `enclose`, that interprets the steps which enclosure.py makes of a tape.
All numbers are in one array, `w`, in rows with an entry for each of up to LANES boxes. So each
loop over `k` runs along a row, several boxes to an instruction. A model is a run of rows: those
named below, then g_i and the share of each of its variables, and then h.
"""

import math

import numpy as np

from perishopt.nlp.compiled import Integers, Reals, kernel, onward
from perishopt.nlp.elementary import exponentials, sines
from perishopt.nlp.functions import LOGREL_NEAR_ZERO, NEAR_ZERO, SERIES_TERMS

KERNEL_SOURCES = ("perishopt.nlp.elementary", "perishopt.nlp.functions")

LANES = 64  # Enough to pay for reading a step, and few enough for the models to stay in the cache.
ROUNDING = 8 * float(np.finfo(float).eps)  # Relative: covers a few operations, or one of libm's.
_SUMMING = 1 + 1e-13  # Covers the rounding in a sum of up to 400 positive terms.
_FOLDING = 4 * ROUNDING  # Covers a factor that is the product of up to 30 constants.
_HUGE = 1e300  # An end that overflows is only known to be beyond this.
_UNDERFLOW = 1e-300  # Covers what a coefficient loses where it is too small to keep its digits.
_SQUARABLE = 1e100  # Past this, an argument's square is left out, as its coefficient may underflow.
_TINY = 1e-150  # Keeps a share from being 0 / 0, and its products from being slow subnormals.
_VAST = 1e20  # Beside an exponential this large, every ordinary term is lost to rounding.
# A term's error swamps a sum once it is this many times the sum's top, and the term then keeps at
# least this share of that top as its blame, or a term whose top is 0 would never be refined.
_SWAMPING, _LEAST_BLAME = 2.0, 0.1
_INF, _LARGEST = math.inf, float(np.finfo(float).max)
_ROOT_HALF = math.sqrt(0.5)
_INVERSE_FACTORIALS = np.array([1 / math.factorial(k) for k in range(171)])  # 171! overflows.


def _rows(first: int, count: int) -> range:
    return range(first, first + count * LANES, LANES)


# A model's rows. LINEAR and CURVED are the most that the terms in g and in h can add up to.
# EMPTY is 1 where the expression has a value at no point of the box.
LOW, HIGH, CENTRE, LINEAR, CURVED, ERROR, EMPTY, SLOPES = _rows(0, 8)
SHARE, PER_VARIABLE = LANES, 2 * LANES

# `w` begins with a model that is all 0, which stands for an operand that a step does not have.
# Then come the rows in which a step states its result, as a quadratic in its operands a and b
# less their centres, and the errors that it adds, by the operand that is to blame. b's follow a's.
_A, _B, _AA, _BB, _AB, _OWN_A, _OWN_B, _OWN_C = _rows(SLOPES, 8)
# The weights with which an operand's shares, and the sizes of its slopes, make the result's shares.
_SHARES_A, _SLOPES_A, _SHARES_B, _SLOPES_B, _FOR_C = _rows(_OWN_C + LANES, 5)
# A function's arguments, any extremes inside its range, and a bound on its third derivative.
# Then, twice over: its range, and its values at both ends and two points between.
_ARGUMENT, _SECOND, _LEAST, _MOST, _THIRD, _SAMPLES = _rows(_FOR_C + LANES, 6)
_FROM, _TO, _FIRST, _LEFT, _RIGHT, _LAST, _SAMPLE_SIZE = _rows(0, 7)
# For each variable: 1 where it takes an exponential past _VAST all over the box.
EXPLODES = _SAMPLES + 2 * _SAMPLE_SIZE

# A step's fields. OUT and the operands A to D are models' places in `w`, and each `*_H` is the
# place of that model's h, or 0. The model has COUNT variables, listed in `links` from FIRST_LINK.
# DATUM is a place among the constants, variables or facts. A sum has two: its operands' factors.
OP, OUT, A, B, C, D, OUT_H, A_H, B_H, COUNT, FIRST_LINK, NOT_NEGATIVE, DATUM, _, STEP = range(15)
# A link's fields: the variable, and its rank among those of each operand, or -1.
VARIABLE, IN_A, IN_B, IN_C, LINK = range(5)
# A function's facts, from its step's DATUM. Its third derivative changes sign only at +-BEND, and
# is nowhere larger than STEEPEST. ACCURACY bounds its relative error.
DOMAIN_LOW, DOMAIN_HIGH, BEND, STEEPEST, ACCURACY, ORDER, FACTS = range(7)

# The kernel compares these codes, so their order matters: functions of one argument come last.
OPERATIONS = (
    "constant", "variable", "sum", "gap", "mul", "at_least", "overestimate", "max", "min", "if",
    "exprel_slope", "exp", "exprel", "reciprocal", "logrel", "log", "log10", "sqrt",
    "normal_cdf", "normal_loss", "asin", "acos", "atan", "sinh", "tanh", "asinh", "acosh", "atanh",
    "ceil", "floor", "le", "lt", "pow", "cosh", "sin", "cos", "tan",
)  # fmt: skip
(
    _CONSTANT, _VARIABLE, _SUM, _GAP, _MUL, _AT_LEAST, _OVERESTIMATE, _MAX, _MIN, _IF,
    _EXPREL_SLOPE, _EXP, _EXPREL, _RECIPROCAL, _LOGREL, _LOG, _LOG10, _SQRT,
    _NORMAL_CDF, _NORMAL_LOSS, _ASIN, _ACOS, _ATAN, _SINH, _TANH, _ASINH, _ACOSH, _ATANH,
    _CEIL, _FLOOR, _LE, _LT, _POW, _COSH, _SIN, _COS, _TAN, _SLOPE_IN_DECAY,
) = range(len(OPERATIONS) + 1)  # fmt: skip


def enclose(
    w: Reals, steps: Integers, count: int, links: Integers, facts: Reals, constants: Reals,
    columns: int, size: int, stride: int, boxes: Reals, m: int,
) -> int:  # fmt: skip
    """Run `count` steps on `m` boxes, which lie `stride` apart.

    A box is its column in the table of constants, then `size` low ends, then as many high ends.
    """
    for k in range(size * LANES):
        w[EXPLODES + k] = 0.0
    apart = 0  # Most often all the boxes are of one column, and its constants are read only once.
    for k in range(m):
        apart = apart if boxes[k * stride] == boxes[0] else stride
    for s in range(count):
        step = onward(steps, s * STEP)
        op, datum, own = step[OP], step[DATUM], onward(links, step[FIRST_LINK])
        out, a, b = onward(w, step[OUT]), onward(w, step[A]), onward(w, step[B])
        c, d = onward(w, step[C]), onward(w, step[D])
        if op == _CONSTANT:
            _gather(onward(out, CENTRE), onward(constants, datum * columns), boxes, apart, m)
            _constant(out, m)
            continue
        dropped = 0.0 if step[OUT_H] else 1.0
        if op == _VARIABLE:
            _variable(out, onward(boxes, 1 + datum), size, stride, m)
        elif op <= _GAP:
            for side in range(2):
                factors = onward(constants, step[DATUM + side] * columns)
                _gather(onward(w, _A + side * LANES), factors, boxes, apart, m)
            _sum(w, out, a, b, _INF if op == _GAP else 0.0, dropped, m)
            _compose(w, step, own, m)
        else:
            _clear(w, out, a, b, m)
            if op == _MUL:
                _product(w, out, a, b, 0.0 if step[A] == step[B] else -_INF, m)
            elif op == _AT_LEAST:
                _at_least(w, out, a, b, m)
            elif op == _OVERESTIMATE:
                _overestimate(w, out, a, d, b, m)
            elif op <= _MIN:
                _extreme(w, out, a, b, c, 1.0 if op == _MAX else -1.0, m)
            elif op == _IF:
                _choice(w, out, a, b, c, d, m)
            else:
                _function(w, out, a, b, op, onward(facts, datum), m)
            _weigh(w, out, a, b, dropped, m)
            _share_out(w, a, b, m)
            _compose(w, step, own, m)
        _finish(out, 0.0 if step[NOT_NEGATIVE] else -_INF, m)
        if _EXPREL_SLOPE <= op <= _EXPREL:
            for i in range(step[COUNT]):
                _flag_if_vast(onward(w, EXPLODES + LANES * own[i * LINK + VARIABLE]), out, m)
    return 0


@kernel
def least(x: float, y: float) -> float:
    """The smaller, or y if either is no number."""
    return x if x < y else y


@kernel
def most(x: float, y: float) -> float:
    """The larger, or y if either is no number."""
    return x if x > y else y


@kernel
def _gather(row: Reals, values: Reals, boxes: Reals, stride: int, m: int) -> None:
    first = values[int(boxes[0])]
    for k in range(m):
        row[k] = values[int(boxes[k * stride])] if stride else first


@kernel
def _constant(out: Reals, m: int) -> None:
    for k in range(m):
        value = out[CENTRE + k]
        out[LOW + k] = most(value, -_INF)
        out[HIGH + k] = least(value, _INF)
        out[CENTRE + k] = value if abs(value) < _INF else 0.0
        out[ERROR + k] = 0.0 if abs(value) < _INF else _INF
        out[LINEAR + k] = out[CURVED + k] = out[EMPTY + k] = 0.0


@kernel
def _variable(out: Reals, lows: Reals, size: int, stride: int, m: int) -> None:
    for k in range(m):
        out[LOW + k] = low = lows[k * stride]
        out[HIGH + k] = high = lows[k * stride + size]
        out[CENTRE + k] = (low + high) / 2
        out[SLOPES + k] = out[LINEAR + k] = (high - low) / 2
        out[ERROR + k] = ROUNDING * most(-low, high)
        out[SLOPES + SHARE + k] = 1.0
        out[CURVED + k] = out[EMPTY + k] = 0.0


@kernel
def _clear(t: Reals, out: Reals, a: Reals, b: Reals, m: int) -> None:
    for k in range(m):
        t[_A + k] = t[_B + k] = t[_AA + k] = t[_AB + k] = t[_BB + k] = 0.0
        t[_OWN_A + k] = t[_OWN_B + k] = t[_OWN_C + k] = out[CENTRE + k] = 0.0
        out[EMPTY + k] = most(a[EMPTY + k], b[EMPTY + k])


@kernel
def _flag_if_vast(flags: Reals, out: Reals, m: int) -> None:
    for k in range(m):
        flags[k] = most(flags[k], 1.0 if out[LOW + k] > _VAST else 0.0)


@kernel
def _times(x: float, y: float) -> float:
    """The product of two ends, of which 0 is reached and infinity is not."""
    product = x * y
    return product if product == product else 0.0


@kernel
def _scaled_top(factor: float, low: float, high: float) -> float:
    top = most(most(_times(factor, low), _times(factor, high)), -_HUGE)
    return top + (0.0 if abs(factor) == 1 else _FOLDING * abs(top))


@kernel
def _sum(t: Reals, out: Reals, a: Reals, b: Reals, unknown: float, dropped: float, m: int) -> None:
    """Of a and b, each times its factor. Both ends are moved out by `unknown`.

    Most steps are sums, so this also does what `_weigh` and `_share_out` do for the others.
    """
    for k in range(m):
        x, y = t[_A + k], t[_B + k]
        top = _scaled_top(x, a[LOW + k], a[HIGH + k]) + _scaled_top(y, b[LOW + k], b[HIGH + k])
        out[HIGH + k] = top + unknown
        top = _scaled_top(-x, a[LOW + k], a[HIGH + k]) + _scaled_top(-y, b[LOW + k], b[HIGH + k])
        out[LOW + k] = -top - unknown
        out[CENTRE + k] = centre = x * a[CENTRE + k] + y * b[CENTRE + k]
        out[EMPTY + k] = most(a[EMPTY + k], b[EMPTY + k])
        old_a = _if(x != 0, abs(x) * (a[ERROR + k] + dropped * a[CURVED + k]))
        old_b = _if(y != 0, abs(y) * (b[ERROR + k] + dropped * b[CURVED + k]))
        size = abs(x) * (abs(a[CENTRE + k]) + a[LINEAR + k] + a[CURVED + k]) + old_a + abs(centre)
        size += abs(y) * (abs(b[CENTRE + k]) + b[LINEAR + k] + b[CURVED + k]) + old_b
        error = (old_a + old_b) * _SUMMING + _FOLDING * size + _UNDERFLOW
        keep = _settle(out, k, error if size + error < _HUGE else math.nan)
        t[_A + k], t[_B + k] = _if(keep, x), _if(keep, y)
        old_a, old_b = least(old_a, _HUGE), least(old_b, _HUGE)
        unit = 1 / (old_a + old_b + _TINY)
        t[_SHARES_A + k], t[_SHARES_B + k] = old_a * unit, old_b * unit


@kernel
def _product(t: Reals, out: Reals, a: Reals, b: Reals, floor: float, m: int) -> None:
    for k in range(m):
        p, q = _times(a[LOW + k], b[LOW + k]), _times(a[LOW + k], b[HIGH + k])
        r, s = _times(a[HIGH + k], b[LOW + k]), _times(a[HIGH + k], b[HIGH + k])
        out[LOW + k] = most(least(least(p, q), least(r, s)), floor)
        out[HIGH + k] = most(most(p, q), most(r, s))
        out[CENTRE + k] = a[CENTRE + k] * b[CENTRE + k]
        t[_A + k], t[_B + k], t[_AB + k] = b[CENTRE + k], a[CENTRE + k], 1.0


@kernel
def _at_least(t: Reals, out: Reals, a: Reals, b: Reals, m: int) -> None:
    """a, at the points where it is no less than the constant b."""
    for k in range(m):
        out[LOW + k] = most(a[LOW + k], b[LOW + k])
        out[HIGH + k] = most(a[HIGH + k], b[LOW + k])
        out[EMPTY + k] = most(a[EMPTY + k], 1.0 if a[HIGH + k] < b[LOW + k] else 0.0)
        out[CENTRE + k], t[_A + k] = a[CENTRE + k], 1.0


@kernel
def _overestimate(t: Reals, out: Reals, a: Reals, total: Reals, factor: Reals, m: int) -> None:
    """A term of `total`, or just its top where its error would swamp the other terms' models.

    That keeps only a bound from above, so it is done only where `factor` is 0 or more. Such a
    term is then to blame for no more than its top: how far below that it reaches does not matter.
    """
    for k in range(m):
        low, high, error, top = a[LOW + k], a[HIGH + k], a[ERROR + k], total[HIGH + k]
        swamps = (error > _SWAMPING * top) & (factor[LOW + k] >= 0)
        out[LOW + k] = (
            high - 2 * least(error, abs(high) + _LEAST_BLAME * abs(top)) if swamps else low
        )
        out[HIGH + k], out[CENTRE + k] = high, a[CENTRE + k]
        t[_A + k], t[_OWN_A + k] = 1.0, _INF if swamps else 0.0


@kernel
def _extreme(t: Reals, out: Reals, a: Reals, b: Reals, lead: Reals, sign: float, m: int) -> None:
    """The larger if `sign` is 1, or else the smaller. `lead` is a's over b, times the sign."""
    for k in range(m):
        ahead, behind = most(lead[HIGH + k], 0.0), most(-lead[LOW + k], 0.0)
        weight = 1.0 if behind == 0 else 0.0 if ahead == 0 else ahead / (ahead + behind)
        sag = 0.0 if behind == 0 or ahead == 0 else weight * behind / 2  # Of the kink's chord.
        out[LOW + k] = sign * most(sign * a[LOW + k], sign * b[LOW + k])
        out[HIGH + k] = sign * most(sign * a[HIGH + k], sign * b[HIGH + k])
        centre = weight * a[CENTRE + k] + (1 - weight) * b[CENTRE + k]
        out[CENTRE + k], t[_A + k], t[_B + k] = centre + sign * sag, weight, 1 - weight
        t[_OWN_C + k] = sag + (ROUNDING * (ahead + behind) if sag > 0 else 0.0)


@kernel
def _choice(t: Reals, out: Reals, a: Reals, b: Reals, guard: Reals, gap: Reals, m: int) -> None:
    """An arm's model holds only where that arm has a value, so the two are joined, never mixed.

    `gap` is the difference of their polynomials alone, which holds whether they have values or not.
    """
    for k in range(m):
        low, high = guard[LOW + k], guard[HIGH + k]
        first = ((low != 0) | (high != 0)) & (a[EMPTY + k] == 0)
        second = (low <= 0) & (high >= 0) & (b[EMPTY + k] == 0)
        out[EMPTY + k] = guard[EMPTY + k] if first | second else 1.0
        weight = 0.5 if first == second else 1.0 if first else 0.0
        out[LOW + k] = least(a[LOW + k] if weight > 0 else _INF, b[LOW + k] if weight < 1 else _INF)
        out[HIGH + k] = most(
            a[HIGH + k] if weight > 0 else -_INF, b[HIGH + k] if weight < 1 else -_INF
        )
        out[CENTRE + k] = weight * a[CENTRE + k] + (1 - weight) * b[CENTRE + k]
        t[_A + k], t[_B + k] = weight, 1 - weight
        t[_OWN_C + k] = 0.0 if first != second else most(gap[HIGH + k], -gap[LOW + k]) / 2


@kernel
def _function(t: Reals, out: Reals, a: Reals, b: Reals, op: int, facts: Reals, m: int) -> None:
    """Any function of a, with b as its exponent. exprel_slope is one of a and then one of b."""
    for side in range(2 if op == _EXPREL_SLOPE else 1):
        x, y = b if side else a, a if side else b
        at = onward(t, _SAMPLES + side * _SAMPLE_SIZE)
        _sample(t, out, x, y, at, op, facts, m)
        if op >= _POW or op == _RECIPROCAL:
            _turning_points(t, at, op, m)
        for row in range(_FIRST, _SAMPLE_SIZE, LANES):
            _apply(
                onward(at, row),
                onward(t, _ARGUMENT),
                onward(t, _SECOND),
                _SLOPE_IN_DECAY if side else op,
                int(facts[ORDER]),
                m,
            )
        _fit(t, out, x, at, onward(t, side * LANES), facts[ACCURACY], m)
    if op == _EXPREL_SLOPE:
        _interplay(t, out, a, b, facts[ACCURACY], m)


@kernel
def _sample(
    t: Reals, out: Reals, x: Reals, y: Reals, at: Reals, op: int, facts: Reals, m: int
) -> None:
    """Cut x's range to the function's domain, and choose the points to evaluate it at."""
    bend, steepest, end = facts[BEND], facts[STEEPEST], facts[DOMAIN_HIGH]
    for k in range(m):
        second = (y[LOW + k] + y[HIGH + k]) / 2
        start = 0.0 if (op == _POW) & (second != np.floor(second)) else facts[DOMAIN_LOW]
        low, high = x[LOW + k], x[HIGH + k]
        out[EMPTY + k] = 1.0 if (high < start) | (low > end) else out[EMPTY + k]
        # An end at 0 gets the sign of the side that it is approached from.
        low, high = least(most(low, start), end) + 0.0, -(0.0 - least(most(high, start), end))
        middle, reach = (low + high) / 2, _ROOT_HALF * (high - low) / 2
        at[_FROM + k] = at[_FIRST + k] = low
        at[_TO + k] = at[_LAST + k] = high
        at[_LEFT + k], at[_RIGHT + k] = middle - reach, middle + reach
        bends = ((low < bend) & (high > bend)) | ((low < -bend) & (high > -bend))
        t[_THIRD + k] = steepest if bends | (steepest == _INF) else 0.0
        t[_SECOND + k], t[_LEAST + k], t[_MOST + k] = second, _INF, -_INF


@kernel
def _meets(low: float, high: float, phase: float, period: float) -> bool:
    """Whether the range may hold phase plus some whole number of periods."""
    first, last = (low - phase) / period, (high - phase) / period
    doubt = ROUNDING * (1 + abs(first) + abs(last))
    return not np.floor(last + doubt) < first - doubt


@kernel
def _turning_points(t: Reals, at: Reals, op: int, m: int) -> None:
    """For the functions that are not monotone: their troughs, crests and poles."""
    for k in range(m):
        low, high = at[_FROM + k], at[_TO + k]
        power = t[_SECOND + k] if op == _POW else -1.0
        if op in (_SIN, _COS):
            crest = math.pi / 2 if op == _SIN else 0.0
            if _meets(low, high, crest, 2 * math.pi):
                t[_MOST + k] = t[_THIRD + k] = 1.0
            if _meets(low, high, crest + math.pi, 2 * math.pi):
                t[_LEAST + k], t[_THIRD + k] = -1.0, 1.0
        elif _meets(low, high, math.pi / 2, math.pi) if op == _TAN else low < 0 < high:
            if op == _COSH:
                t[_LEAST + k], t[_THIRD + k] = 1.0, math.sinh(most(-low, high))
            elif not power >= 0:
                t[_LEAST + k], t[_MOST + k], t[_THIRD + k] = -_INF, _INF, _INF
            elif power > 0:
                t[_LEAST + k] = 0.0
                t[_THIRD + k] = power**3 * most(-low, high) ** (power - 3) if power > 3 else 0.0


@kernel
def _exprel_series(x: float, order: int) -> float:
    series = 0.0
    for k in range(SERIES_TERMS):
        series = series * x + _INVERSE_FACTORIALS[order + SERIES_TERMS - 1 - k]
    return series


@kernel
def _exprel(x: float) -> float:
    if abs(x) <= NEAR_ZERO:
        return _exprel_series(x, 1)
    x = most(-_LARGEST, least(_LARGEST, x))  # Or infinity would be divided by itself.
    return (math.exp(x) - 1) / x


@kernel
def _logrel(x: float, order: int) -> float:
    if abs(x) <= LOGREL_NEAR_ZERO:
        series = 0.0
        for k in range(SERIES_TERMS):
            series = 1 / (order + SERIES_TERMS - 1 - k) - series * x
        return series
    x = least(_LARGEST, x)
    value = math.log1p(x) / x
    return value if order == 1 else (1 - value) / x


@kernel
def _exprel_slope(decline: float, decay: float) -> float:
    low, high, total = -decline, decay - decline, decline + decay
    if abs(total) > NEAR_ZERO:
        both = _exprel(low) + math.exp(high) * _exprel(-decay)
        return (2 * _exprel(high) - both) / total
    inner = series = 0.0
    for k in range(SERIES_TERMS):
        inner = _INVERSE_FACTORIALS[SERIES_TERMS + 1 - k] + low * inner
        series = inner + high * series
    return series


@kernel
def _apply(row: Reals, first: Reals, second: Reals, op: int, order: int, m: int) -> None:
    """Replace each number of a row by the function's value there. `first` is room for a copy."""
    for k in range(m):
        first[k] = row[k]
    if op in (_EXP, _EXPREL):
        exponentials(row, first, 0.0, m)
        if op == _EXPREL:
            _exprels(row, first, order, m)
    elif op in (_SIN, _COS):
        sines(row, first, op - _SIN, m)
    elif op == _RECIPROCAL:
        for k in range(m):
            row[k] = 1 / first[k]
    else:
        for k in range(m):
            row[k] = _rarer(op, first[k], second[k], order)


@kernel
def _exprels(row: Reals, x: Reals, order: int, m: int) -> None:
    """exprel of each x, from a row that holds its exponential."""
    for i in range(order):
        for k in range(m):
            row[k] = (row[k] - _INVERSE_FACTORIALS[i]) / most(-_LARGEST, least(_LARGEST, x[k]))
    for k in range(m):
        series = _exprel_series(x[k], order)
        row[k] = series if abs(x[k]) <= NEAR_ZERO else row[k]


@kernel
def _rarer(op: int, x: float, second: float, order: int) -> float:
    if op == _LOGREL:
        return _logrel(x, order)
    if op == _POW:
        return x**second
    if op == _EXPREL_SLOPE:
        return _exprel_slope(x, second)
    if op == _SLOPE_IN_DECAY:
        return _exprel_slope(second, x)
    if op == _LOG:
        return math.log(x)
    if op == _LOG10:
        return math.log10(x)
    if op == _SQRT:
        return math.sqrt(x)
    if op == _NORMAL_CDF:
        return math.erfc(-x * _ROOT_HALF) / 2
    if op == _NORMAL_LOSS:
        density = math.exp(-x * x / 2) / math.sqrt(2 * math.pi)
        return most(density - x * math.erfc(x * _ROOT_HALF) / 2, 0.0)
    if op == _LE:
        return 1.0 if x >= 0 else 0.0
    if op == _LT:
        return 1.0 if x > 0 else 0.0
    if op == _FLOOR:
        return np.floor(x)
    if op == _CEIL:
        return -np.floor(-x)
    if op == _TAN:
        return math.tan(x)
    if op == _ASIN:
        return math.asin(x)
    if op == _ACOS:
        return math.acos(x)
    if op == _ATAN:
        return math.atan(x)
    if op == _SINH:
        return math.sinh(x)
    if op == _COSH:
        return math.cosh(x)
    if op == _TANH:
        return math.tanh(x)
    if op == _ASINH:
        return math.asinh(x)
    return math.acosh(x) if op == _ACOSH else math.atanh(x)


@kernel
def _fit(t: Reals, out: Reals, x: Reals, at: Reals, terms: Reals, accuracy: float, m: int) -> None:
    """A quadratic through the samples, with a bound on its error that needs no derivative.

    With the range mapped to u in [-1, 1], f is its secant through u = +-sqrt(1/2), plus
    (u^2 - 1/2) times a divided difference. Where the third derivative has one sign, that
    difference is monotone in u, so it lies between its values at the ends.
    """
    for k in range(m):
        first, last = at[_FIRST + k], at[_LAST + k]
        left, right = at[_LEFT + k], at[_RIGHT + k]
        middle = (at[_FROM + k] + at[_TO + k]) / 2
        half = (at[_TO + k] - at[_FROM + k]) / 2
        low = least(least(first, t[_LEAST + k]), least(last, t[_LEAST + k]))
        high = most(most(first, t[_MOST + k]), most(last, t[_MOST + k]))
        known = (first == first) & (last == last)
        low = low if known | (t[_LEAST + k] < _INF) else -_INF
        high = high if known | (t[_MOST + k] > -_INF) else _INF
        # A special function is positive, and keeps no relative accuracy once it underflows.
        lost = _UNDERFLOW if accuracy > ROUNDING else 0.0
        out[LOW + k] = most(low * (1 - accuracy) - lost, 0.0) if low > 0 else low * (1 + accuracy)
        out[HIGH + k] = high * (1 + accuracy if high > 0 else 1 - accuracy) + lost

        level, slope = (left + right) / 2, (right - left) * _ROOT_HALF
        bend, third = first + last - 2 * level, t[_THIRD + k]
        error = third * half * half * half / 12 if third > 0 else abs(last - first - 2 * slope) / 2
        unit = 1 / half if half > 0 else 0.0
        u = (x[CENTRE + k] - middle) * unit
        # Noise in the samples reaches the result at most twelvefold.
        noise = accuracy * most(-low, high) + ROUNDING * (high - low) * (abs(middle) * unit + 1)
        error += 12 * (noise + lost) + ROUNDING * (abs(slope * u) + abs(bend) * u * u)
        # Squaring an argument that is far from linear loses more than the bend is worth.
        rest = (x[CURVED + k] + x[ERROR + k]) * unit
        reach = 1 + x[LINEAR + k] + x[CURVED + k] + x[ERROR + k]
        error += _UNDERFLOW * reach * least(reach, _SQUARABLE)
        if not (rest * (2 * x[LINEAR + k] * unit + rest) < 0.5) & (reach < _SQUARABLE):
            error, bend = error + abs(bend) / 2, 0.0
        out[CENTRE + k] += level + slope * u + bend * (u * u - 0.5)
        terms[_A + k], terms[_AA + k] = (slope + 2 * bend * u) * unit, bend * unit * unit
        terms[_OWN_A + k] = error


@kernel
def _interplay(t: Reals, out: Reals, a: Reals, b: Reals, accuracy: float, m: int) -> None:
    """What exprel_slope has beyond a function of each argument, with the other at its middle.

    It is a mixture of exponentials that fall with a and rise with b. So it, and that remainder
    over the product of their distances from the middle, are extreme at the same two corners.
    """
    one, two = onward(t, _SAMPLES), onward(t, _SAMPLES + _SAMPLE_SIZE)
    for k in range(m):
        a_low, a_high, b_low, b_high = (
            a[LOW + k], a[HIGH + k], b[LOW + k], b[HIGH + k]
        )  # fmt: skip
        a_middle, b_middle = (a_low + a_high) / 2, (b_low + b_high) / 2
        top, bottom = _exprel_slope(a_low, b_high), _exprel_slope(a_high, b_low)
        middle = _exprel_slope(a_middle, b_middle)
        strong = one[_FIRST + k] + two[_LAST + k] - top - middle
        weak = one[_LAST + k] + two[_FIRST + k] - bottom - middle
        area = (a_high - a_low) * (b_high - b_low) / 4
        twist = (strong + weak) / 2 / area if area > 0 else 0.0
        error = abs(strong - weak) / 2 + 8 * accuracy * top
        error += (ROUNDING * abs(twist) + _UNDERFLOW) * a_high * b_high
        x, y = a[CENTRE + k] - a_middle, b[CENTRE + k] - b_middle
        out[CENTRE + k] += twist * x * y - middle
        t[_A + k], t[_B + k], t[_AB + k] = t[_A + k] + twist * y, t[_B + k] + twist * x, twist
        out[LOW + k], out[HIGH + k] = most(bottom, 0.0) * (1 - accuracy), top * (1 + accuracy)
        if a_low < 0 or b_low < 0:  # Its formula is not accurate there.
            out[LOW + k], out[HIGH + k], error = -_INF, _INF, _INF
        t[_OWN_A + k] += error / 2
        t[_OWN_B + k] += error / 2


@kernel
def _weigh(t: Reals, out: Reals, a: Reals, b: Reals, dropped: float, m: int) -> None:
    """The result's error, and whose it is. If `dropped` is 1, it takes in all the terms of h."""
    for k in range(m):
        ka, kb = abs(t[_A + k]), abs(t[_B + k])
        kaa, kab, kbb = abs(t[_AA + k]), abs(t[_AB + k]), abs(t[_BB + k])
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
        new_a, new_b = new_a + t[_OWN_A + k], new_b + t[_OWN_B + k]
        error = (old_a + old_b + new_a + new_b + t[_OWN_C + k]) * _SUMMING
        error += _FOLDING * size + _UNDERFLOW
        t[_SHARES_A + k] = _HUGE if ra == _INF else least(most(old_a, 0.0), _HUGE)
        t[_SHARES_B + k] = _HUGE if rb == _INF else least(most(old_b, 0.0), _HUGE)
        t[_SLOPES_A + k] = least(new_a + _TINY, _HUGE) if la + ra > 0 else 0.0
        t[_SLOPES_B + k] = least(new_b + _TINY, _HUGE) if lb + rb > 0 else 0.0
        out[ERROR + k] = error if size + error < _HUGE else math.nan
    for k in range(m):
        keep = _settle(out, k, out[ERROR + k])
        t[_A + k] = _if(keep, t[_A + k])
        t[_B + k] = _if(keep, t[_B + k])
        t[_AA + k] = _if(keep, t[_AA + k])
        t[_AB + k] = _if(keep, t[_AB + k])
        t[_BB + k] = _if(keep, t[_BB + k])


@kernel
def _settle(out: Reals, k: int, error: float) -> bool:
    """Pad one box's interval, and say whether its polynomial is kept.

    Where the error is larger than the interval, the model starts afresh from the interval.
    """
    low = least(most(out[LOW + k], -_INF), _HUGE)
    high = most(least(out[HIGH + k], _INF), -_HUGE)
    out[LOW + k] = low = low - ROUNDING * abs(low)
    out[HIGH + k] = high = high + ROUNDING * abs(high)
    half, centre = (high - low) / 2, out[CENTRE + k]
    keep, is_known = error <= half, half < _HUGE
    out[CENTRE + k] = centre if keep else (low + high) / 2 if is_known else 0.0
    out[ERROR + k] = error if keep else half + ROUNDING * most(-low, high) if is_known else _INF
    out[LINEAR + k] = out[CURVED + k] = 0.0
    return keep


@kernel
def _if(keep: bool, x: float) -> float:
    return x if keep else 0.0


@kernel
def _share_out(t: Reals, a: Reals, b: Reals, m: int) -> None:
    """An old error keeps its shares. A new one is shared as the operand's slopes and error are."""
    for k in range(m):
        own = least(t[_OWN_C + k], _HUGE)
        total = t[_SHARES_A + k] + t[_SHARES_B + k] + t[_SLOPES_A + k] + t[_SLOPES_B + k] + own
        unit = 1 / (total + _TINY)
        ra, rb = least(a[ERROR + k], _HUGE), least(b[ERROR + k], _HUGE)
        t[_SLOPES_A + k] = t[_SLOPES_A + k] * unit / (a[LINEAR + k] + ra + _TINY)
        t[_SLOPES_B + k] = t[_SLOPES_B + k] * unit / (b[LINEAR + k] + rb + _TINY)
        t[_SHARES_A + k] = t[_SHARES_A + k] * unit + t[_SLOPES_A + k] * ra
        t[_SHARES_B + k] = t[_SHARES_B + k] * unit + t[_SLOPES_B + k] * rb
        t[_FOR_C + k] = own * unit


@kernel
def slope_row(w: Reals, model: int, rank: int) -> Reals:
    """The rows of g_i and its share. They are zeros if the model has no such variable."""
    return onward(w, model + SLOPES + rank * PER_VARIABLE if rank >= 0 else 0)


@kernel
def curve_row(w: Reals, h: int, i: int, j: int) -> Reals:
    """The row of h_ij, for ranks i >= j. It is zeros if the model has no such term."""
    return onward(w, h + ((i * (i + 1) >> 1) + j) * LANES if (h > 0) & (i >= 0) & (j >= 0) else 0)


@kernel
def _compose(w: Reals, step: Integers, links: Integers, m: int) -> None:
    """The result's g, shares and h, from those of its operands."""
    out = onward(w, step[OUT])
    for i in range(step[COUNT]):
        one, g = onward(links, i * LINK), slope_row(w, step[OUT], i)
        ai, bi = slope_row(w, step[A], one[IN_A]), slope_row(w, step[B], one[IN_B])
        if step[OP] <= _GAP:
            _old_slopes(w, out, g, ai, bi, m)
        else:
            _slopes(w, out, g, ai, bi, m)
        if one[IN_C] >= 0:
            _blame_guard(w, g, onward(w, step[C]), slope_row(w, step[C], one[IN_C]), m)
        if step[OUT_H] == 0:
            continue
        for j in range(i + 1):
            two, h = onward(links, j * LINK), curve_row(w, step[OUT_H], i, j)
            ha = curve_row(w, step[A_H], one[IN_A], two[IN_A])
            hb = curve_row(w, step[B_H], one[IN_B], two[IN_B])
            part = 0.5 if i == j else 1.0
            if step[OP] <= _GAP:
                _old_curves(w, out, h, ha, hb, part, m)
            else:
                aj, bj = slope_row(w, step[A], two[IN_A]), slope_row(w, step[B], two[IN_B])
                _curves(w, out, h, ha, hb, ai, bi, aj, bj, part, m)


@kernel
def _old_slopes(t: Reals, out: Reals, g: Reals, a: Reals, b: Reals, m: int) -> None:
    for k in range(m):
        g[k] = t[_A + k] * a[k] + t[_B + k] * b[k]
        g[SHARE + k] = t[_SHARES_A + k] * a[SHARE + k] + t[_SHARES_B + k] * b[SHARE + k]
        out[LINEAR + k] += abs(g[k])


@kernel
def _slopes(t: Reals, out: Reals, g: Reals, a: Reals, b: Reals, m: int) -> None:
    for k in range(m):
        g[k] = t[_A + k] * a[k] + t[_B + k] * b[k]
        share = t[_SHARES_A + k] * a[SHARE + k] + t[_SLOPES_A + k] * abs(a[k])
        g[SHARE + k] = share + t[_SHARES_B + k] * b[SHARE + k] + t[_SLOPES_B + k] * abs(b[k])
        out[LINEAR + k] += abs(g[k])


@kernel
def _blame_guard(t: Reals, g: Reals, guard: Reals, own: Reals, m: int) -> None:
    for k in range(m):
        error = least(guard[ERROR + k], _HUGE)
        share = (abs(own[k]) + error * own[SHARE + k]) / (guard[LINEAR + k] + error + _TINY)
        g[SHARE + k] += t[_FOR_C + k] * share


@kernel
def _old_curves(t: Reals, out: Reals, h: Reals, a: Reals, b: Reals, part: float, m: int) -> None:
    for k in range(m):
        h[k] = t[_A + k] * a[k] + t[_B + k] * b[k]
        out[CURVED + k] += part * abs(h[k])


@kernel
def _curves(
    t: Reals, out: Reals, h: Reals, a: Reals, b: Reals, ai: Reals, bi: Reals, aj: Reals, bj: Reals,
    part: float, m: int,
) -> None:  # fmt: skip
    """`part` is 1/2 on the diagonal, where half of e_i^2 goes to the centre."""
    for k in range(m):
        new = (2 * t[_AA + k] * ai[k] + t[_AB + k] * bi[k]) * aj[k]
        new = part * (new + (2 * t[_BB + k] * bi[k] + t[_AB + k] * ai[k]) * bj[k])
        h[k] = t[_A + k] * a[k] + t[_B + k] * b[k] + new
        out[CURVED + k] += part * abs(h[k])
        out[CENTRE + k] += (1 - part) * new


@kernel
def _finish(out: Reals, floor: float, m: int) -> None:
    """Cut the interval to what the polynomial allows, and to the values that are wanted."""
    for k in range(m):
        out[LINEAR + k] *= _SUMMING
        out[CURVED + k] *= _SUMMING
        radius = out[LINEAR + k] + out[CURVED + k] + out[ERROR + k]
        high = least(out[CENTRE + k] + radius, out[HIGH + k])
        out[LOW + k] = most(least(most(out[CENTRE + k] - radius, out[LOW + k]), high), floor)
        out[HIGH + k] = most(high, floor)
        out[EMPTY + k] = most(out[EMPTY + k], 1.0 if high < floor else 0.0)
