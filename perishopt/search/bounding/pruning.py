"""The kernel that judges boxes from their Taylor models: it drops, tightens and halves them.

The question is whether the excess, which is positive where a policy beats the cutoff, can be
positive at a feasible point of a box. Intervals are asked first. Then the constraints are priced
into a Lagrangian, and the parts of the box where it or a constraint is below 0 are cut off (bound
tightening). On the rest, its quadratic is bounded by eliminating one variable after another. That
is exact where the quadratic is concave with its peak inside, and nearly so where it is monotone.

As in taylor/, a point of a box is e, with each of its n entries in [-1, 1]. `lane` is the array of
models from one box's lane on, so `lane[place + LOW]` is that box's low end of the model at `place`.
"""

import math

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.kernels import kernel, subroutine
from perishopt.search.bounding.taylor.floating_point import ROUNDING, least, most
from perishopt.search.bounding.taylor.layout import (
    CENTRE,
    COUNT,
    CURVED,
    EMPTY,
    ERROR,
    EXPLODES,
    FIRST_LINK,
    HIGH,
    LANES,
    LINEAR,
    LINK,
    LOW,
    OUT,
    OUT_H,
    SHARE,
    VARIABLE,
    curve_row,
    slope_row,
)

# A variable's branching score is its share of the Lagrangian's error, with these added. Each was
# set on eleven models, where a third or three times of it changed the boxes needed by about 10%.
_CURVE_WEIGHT = 0.1  # The quadratic terms, whose bound is not always exact.
_TOP_WEIGHT = 0.1  # The top, as nobody's share: an error that is small beside it matters little.
_CONSTRAINT_WEIGHT = 0.5  # The error of each constraint that may fail, as a part of its range.
_WIDTH_WEIGHT = 0.1  # The box's widths, so that every variable is cut in the end.
# In a model with jumps, a variable's score fades below this width. An error that is still there is
# most likely a jump's, which no cut removes: it would starve the other variables.
_THIN = 0.01
# A constraint is squared only if its curved part is under this share of its linear part. Past
# that, the square's own error costs more than it gains.
_NEARLY_LINEAR = 0.25
_SWEEPS = 2  # Of coordinate ascent, toward the peak. It only guides the pivots, so few will do.
_THINNEST = 1e-13  # A width below this is rounding, and is not cut.
_HUGE, _TINY = 1e300, 1e-100  # Keep scores and pivots from being infinite or 0.
_INF = math.inf

# A box is its column, its low ends, its high ends and its most promising point, and then:
UPPER_BOUND = 0  # No policy in it earns more.
PROMISE = 1  # By how much that point seems to beat the cutoff.
FAR_VARIABLE, FAR_VALUE = 2, 3  # One that takes an exponential out of all proportion, or -1.
EXTRAS = 4
# A column's settings are its cutoff and then, each for every variable: the origin and the unit of
# the scale that boxes are cut on, and the value that its range always extends to.
_ORIGINS, _UNITS, _SAFE_REACHES, _SETTINGS = range(4)
# The roots, as places in the steps: the excess from above, the excess, the divisor, the original
# variables, and then each constraint with the sign that makes it 0 or more.
_OVERESTIMATE, _EXCESS, _DIVISOR, _ORIGINALS = range(4)
# A line is a model's linear part: its value at the centre with the error added, the most that the
# quadratic part adds to it, its price in the Lagrangian, its place among the roots, its slopes.
_VALUE, _SLACK, _PRICE, _ROOT, _SLOPES = range(5)


def effort(size: int) -> int:
    """Return the work of judging one box, in the units of `Enclosure.effort`."""
    return 100 + 20 * size * min(size, 12)


def scratch_size(size: int, constraints: int) -> int:
    return 5 * size + (1 + constraints) * (_SLOPES + size) + size * size


@kernel
def prune(
    work: Array,
    steps: Array,
    links: Array,
    roots: Array,
    constraints: int,
    n: int,
    curved: int,
    jumps: bool,
    settings: Array,
    scratch: Array,
    boxes: Array,
    lanes: int,
    out: Array,
) -> int:
    """Write what is left of some boxes to `out`, and return how many boxes that makes.

    Args:
        work: The boxes' models, as `enclose` left them.
        steps: The steps that made those models.
        links: The variables of those steps.
        roots: The steps that matter here, in the order given above.
        constraints: How many constraints there are.
        n: How many variables there are.
        curved: 1 if the models have quadratic terms, and otherwise 0.
        jumps: Whether any model may be discontinuous.
        settings: Those of each column, one after another.
        scratch: Room for `scratch_size` numbers.
        boxes: The boxes, one after another.
        lanes: How many boxes there are.
        out: Room for twice as many.
    """
    stride = 1 + 3 * n + EXTRAS
    low, high = scratch, scratch[n:]  # What is left of the box.
    e = scratch[2 * n :]  # Its most promising point.
    score = scratch[3 * n :]  # Each variable's claim to be halved.
    spare = scratch[4 * n :]
    line = scratch[5 * n :]  # The Lagrangian's line.
    sides = line[_SLOPES + n :]  # The lines of the constraints that may fail.
    h = line[(1 + constraints) * (_SLOPES + n) :]  # The Lagrangian's quadratic terms.
    written = 0
    for k in range(lanes):
        lane = work[k:]
        excess = lane[steps[roots[_EXCESS] + OUT] :]
        divisor = lane[steps[roots[_DIVISOR] + OUT] :]
        if divisor[LOW] >= 0:
            sign, top = 1.0, excess[HIGH]
        elif divisor[HIGH] <= 0:
            sign, top = -1.0, -excess[LOW]
        else:
            sign, top = 0.0, _INF
        if top <= 0 or excess[EMPTY] > 0:
            continue
        count = _read_doubtful_constraints(lane, steps, links, roots, constraints, n, sides)
        if count < 0:
            continue
        for i in range(n):
            low[i], high[i] = -1.0, 1.0
        error = _build_lagrangian(
            lane, steps, links, roots, sign, n, curved, line, sides, count, h, score
        )
        is_known = (sign != 0) & (line[_VALUE] < _INF)
        if is_known:
            top = least(_tighten(line, low, high, n), top)
        for side in range(count):
            if _tighten(sides[side * (_SLOPES + n) :], low, high, n) < 0:
                top = 0.0
        for i in range(n):
            e[i] = 0.0
            if line[_SLOPES + i] > 0:
                e[i] = high[i]
            elif line[_SLOPES + i] < 0:
                e[i] = low[i]
            if low[i] > high[i]:
                top = 0.0
        if is_known and curved and top > 0:
            size = _square_constraints(line, sides, count, h, n)
            _ascend(line, h, e, low, high, n)
            top = least(_eliminate(line, h, e, low, high, spare, n, size), top)
        if top <= 0:
            continue

        box, new = boxes[k * stride :], out[written * stride :]
        own = settings[int(box[0]) * (1 + _SETTINGS * n) :]
        extras = new[1 + 3 * n :]
        nearest = most(divisor[LOW], -divisor[HIGH])
        lead = top / nearest if nearest > 0 else _INF
        lead += ROUNDING * (lead + abs(own[0]))
        extras[UPPER_BOUND] = least(own[0] + lead, box[1 + 3 * n + UPPER_BOUND])
        extras[PROMISE] = most((top - 2 * error) / abs(divisor[CENTRE]), -_INF)
        _note_far_variable(lane, steps, roots, own[1 + _SAFE_REACHES * n :], n, extras)
        _write_box(box, low, high, e, n, new)
        _finish_scores(lane, steps, links, roots, n, sides, count, top, score)
        written += _halve(new, stride, own[1:], score, spare, n, jumps)
    return written


@subroutine
def _read_line(lane: Array, step: Array, links: Array, sign: float, n: int, line: Array) -> None:
    for i in range(n):
        line[_SLOPES + i] = 0.0
    for i in range(step[COUNT]):
        variable = links[step[FIRST_LINK] + i * LINK + VARIABLE]
        line[_SLOPES + variable] = sign * slope_row(lane, step[OUT], i)[0]
    model = lane[step[OUT] :]
    line[_VALUE] = sign * model[CENTRE] + model[ERROR]
    line[_SLACK], line[_PRICE] = model[CURVED], 0.0


@subroutine
def _read_doubtful_constraints(
    lane: Array,
    steps: Array,
    links: Array,
    roots: Array,
    constraints: int,
    n: int,
    sides: Array,
) -> int:
    """Read the constraints that may fail in the box. Returns how many, or -1 if one must."""
    count = 0
    for j in range(constraints):
        root = _ORIGINALS + n + 2 * j
        step, sign = steps[roots[root] :], float(roots[root + 1])
        model = lane[step[OUT] :]
        if model[EMPTY] > 0 or most(sign * model[LOW], sign * model[HIGH]) < 0:
            return -1
        if least(sign * model[LOW], sign * model[HIGH]) <= 0:
            side = sides[count * (_SLOPES + n) :]
            _read_line(lane, step, links, sign, n, side)
            side[_ROOT] = root
            count += 1
    return count


@subroutine
def _build_lagrangian(
    lane: Array,
    steps: Array,
    links: Array,
    roots: Array,
    sign: float,
    n: int,
    curved: int,
    line: Array,
    sides: Array,
    count: int,
    h: Array,
    score: Array,
) -> float:
    """Write the Lagrangian's line, its symmetric matrix `h` and the scores. Return its error."""
    step = steps[roots[_OVERESTIMATE] :]
    _read_line(lane, step, links, sign, n, line)
    for turn in range(2 * count - 1):  # There and back, since one price changes the others' best.
        _reprice(line, sides[abs(count - 1 - turn) * (_SLOPES + n) :], n)
    for i in range(n):
        score[i] = 0.0
    for i in range(n * n * curved):
        h[i] = 0.0
    error = _add_model(lane, step, links, sign, n, curved, h, score)
    for j in range(count):
        side = sides[j * (_SLOPES + n) :]
        if side[_PRICE] > 0:
            root = int(side[_ROOT])
            step, factor = steps[roots[root] :], side[_PRICE] * roots[root + 1]
            error += _add_model(lane, step, links, factor, n, curved, h, score)
            line[_SLACK] += side[_PRICE] * side[_SLACK]
    if curved:  # Its terms may have cancelled.
        line[_SLACK] = 0.0
        for i in range(n):
            row = 0.0
            for j in range(n):
                row += abs(h[i * n + j])
            line[_SLACK] += row - abs(h[i * n + i]) / 2
            score[i] += _CURVE_WEIGHT * row
    return error


@subroutine
def _add_model(
    lane: Array,
    step: Array,
    links: Array,
    factor: float,
    n: int,
    curved: int,
    h: Array,
    score: Array,
) -> float:
    """Add a multiple of a model's quadratic terms to `h`, and of its error to the scores."""
    variables = links[step[FIRST_LINK] + VARIABLE :]
    error = least((abs(factor) if factor else 1.0) * lane[step[OUT] + ERROR], _HUGE)
    for i in range(step[COUNT]):
        x = variables[i * LINK]
        score[x] += error * slope_row(lane, step[OUT], i)[SHARE]
        for j in range((i + 1) * curved * (step[OUT_H] > 0)):
            y = variables[j * LINK]
            term = factor * curve_row(lane, step[OUT_H], i, j)[0] / 2
            h[x * n + y] += term
            h[y * n + x] += term
    return error


@subroutine
def _reprice(line: Array, side: Array, n: int) -> None:
    """Give the line the multiple of this constraint that lowers its top most."""
    old = best = side[_PRICE]
    lowest = _INF
    for j in range(-1, n):  # The best price is 0, or levels some slope.
        price = 0.0 if j < 0 else old - line[_SLOPES + j] / side[_SLOPES + j]
        if 0 <= price < _INF:
            top = price * (side[_VALUE] + side[_SLACK])
            for i in range(_SLOPES, _SLOPES + n):
                top += abs(line[i] + (price - old) * side[i])
            if top < lowest:
                best, lowest = price, top
    if best != old:
        size = abs(line[_VALUE]) + (best + old) * (abs(side[_VALUE]) + side[_SLACK])
        for i in range(_SLOPES, _SLOPES + n):
            size += abs(line[i]) + (best + old) * abs(side[i])
            line[i] += (best - old) * side[i]
        line[_VALUE] += (best - old) * side[_VALUE] + ROUNDING * size
        side[_PRICE] = best


@subroutine
def _tighten(line: Array, low: Array, high: Array, n: int) -> float:
    """Cut off where the line with its slack is below 0. Returns its top before that."""
    top, size = line[_VALUE] + line[_SLACK], abs(line[_VALUE]) + line[_SLACK]
    for i in range(n):
        top += most(line[_SLOPES + i] * low[i], line[_SLOPES + i] * high[i])
        size += abs(line[_SLOPES + i])
    top += n * ROUNDING * size
    for i in range(n):
        if line[_SLOPES + i] > 0:
            low[i] = most(high[i] - top / line[_SLOPES + i], low[i])
        elif line[_SLOPES + i] < 0:
            high[i] = least(low[i] - top / line[_SLOPES + i], high[i])
    return top


@subroutine
def _square_constraints(line: Array, sides: Array, count: int, h: Array, n: int) -> float:
    """Price c (1 - c / its top) in place of c: that is 0 or more too, and concave across c = 0.

    Returns the size of what this adds. With c = l + s for a line l, c^2 >= l^2 / 2 - s^2.
    """
    size = 0.0
    for k in range(count):
        side = sides[k * (_SLOPES + n) :]
        value, slack, slopes = side[_VALUE], side[_SLACK], side[_SLOPES:]
        spread = 0.0
        for i in range(n):
            spread += abs(slopes[i])
        if side[_PRICE] > 0 and slack < _NEARLY_LINEAR * spread:
            weight = side[_PRICE] / (most(value, 0.0) + spread + slack) / 2
            line[_VALUE] += weight * (2 * slack * slack - value * value)
            size += weight * (2 * slack * slack + (abs(value) + spread) ** 2)
            for i in range(n):
                line[_VALUE] -= weight * slopes[i] * slopes[i] / 2  # h_ii goes with e_i^2 - 1/2.
                line[_SLOPES + i] -= 2 * weight * value * slopes[i]
                for j in range(n):
                    h[i * n + j] -= weight * slopes[i] * slopes[j]
    return size


@subroutine
def _ascend(line: Array, h: Array, e: Array, low: Array, high: Array, n: int) -> None:
    """Move `e` toward the quadratic's peak, a variable at a time."""
    for turn in range(_SWEEPS * n):
        i = turn % n
        e[i] = 0.0
        slope, bend = line[_SLOPES + i], h[i * n + i]
        for j in range(n):
            slope += 2 * h[i * n + j] * e[j]
        if bend < 0:
            e[i] = least(most(-slope / (2 * bend), low[i]), high[i])
        else:
            e[i] = high[i] if slope + bend * (low[i] + high[i]) > 0 else low[i]


@subroutine
def _eliminate(
    line: Array, h: Array, e: Array, low: Array, high: Array, left: Array, n: int, size: float
) -> float:
    """Bound the quadratic between `low` and `high`, by a modified Cholesky factorisation.

    A variable within r of its middle u = 0 has r^2 - u^2 >= 0. A multiple of that is added to make
    the quadratic concave in u, by -pivot u^2. Its maximum over u is then a quadratic in the other
    variables. Any pivot gives a bound; the one chosen makes it exact at `e`.
    """
    top, slopes = line[_VALUE], line[_SLOPES:]
    size += abs(top) + 2 * line[_SLACK]
    for i in range(n):
        left[i] = 1.0
        top -= h[i * n + i] / 2
        size += abs(slopes[i])
    for _ in range(n):
        i, pivot, strongest = 0, 0.0, -1.0
        for j in range(n):
            if left[j]:
                slope = slopes[j] + h[j * n + j] * (low[j] + high[j])
                widest = 0.0
                for k in range(n):
                    link = h[j * n + k] * left[k] * (k != j)
                    slope += 2 * link * e[k]
                    widest = most(abs(link) * (high[k] - low[k]), widest)
                width = high[j] - low[j] + ROUNDING
                own = most(-h[j * n + j], abs(slope) / width)
                if own * width * width > strongest:  # The largest first keeps the rest small.
                    i, strongest, pivot = j, own * width * width, most(own, widest / width)
        middle, half, bend = (low[i] + high[i]) / 2, (high[i] - low[i]) / 2, h[i * n + i]
        pivot, slope = most(pivot, _TINY), slopes[i] + 2 * bend * middle
        gain = slope * slope / (4 * pivot)
        top += (slopes[i] + bend * middle) * middle + (pivot + bend) * half * half + gain
        size += pivot * half * half + gain
        left[i] = 0.0
        for j in range(n):
            if left[j]:
                ratio = h[i * n + j] / pivot
                slopes[j] += 2 * h[i * n + j] * middle + slope * ratio
                size += abs(slope * ratio)
                for k in range(n):
                    term = ratio * h[i * n + k] * left[k]
                    h[j * n + k] += term
                    size += abs(term)
    return top + n * ROUNDING * size if strongest >= 0 else _INF


@subroutine
def _note_far_variable(
    lane: Array, steps: Array, roots: Array, safe: Array, n: int, extras: Array
) -> None:
    """Note the variable furthest past its safe reach, of those that blow an exponential up."""
    extras[FAR_VARIABLE], extras[FAR_VALUE] = -1.0, 0.0
    furthest = 1.0
    for i in range(n):
        value = lane[steps[roots[_ORIGINALS + i] + OUT] + LOW]
        if lane[EXPLODES + i * LANES] * value > furthest * safe[i]:
            extras[FAR_VARIABLE], extras[FAR_VALUE] = i, value
            furthest = value / safe[i]


@subroutine
def _write_box(box: Array, low: Array, high: Array, e: Array, n: int, new: Array) -> None:
    """Write the tightened box and its point, in the variables' own units."""
    new[0] = box[0]
    for i in range(n):
        first, last = box[1 + i], box[1 + n + i]
        middle, half = (first + last) / 2, (last - first) / 2
        pad = ROUNDING * most(-first, last)
        new[1 + i] = first = most(middle + half * low[i] - pad, first)
        new[1 + n + i] = last = least(middle + half * high[i] + pad, last)
        new[1 + 2 * n + i] = least(most(middle + half * e[i], first), last)


@subroutine
def _finish_scores(
    lane: Array,
    steps: Array,
    links: Array,
    roots: Array,
    n: int,
    sides: Array,
    count: int,
    top: float,
    score: Array,
) -> None:
    total = _TOP_WEIGHT * least(top, _HUGE)
    for i in range(n):
        total += score[i]
    for i in range(n):
        score[i] = most(score[i] / total, 0.0)
    for j in range(count):
        step = steps[roots[int(sides[j * (_SLOPES + n) + _ROOT])] :]
        model = lane[step[OUT] :]
        doubt = least(model[ERROR], _HUGE) + _CURVE_WEIGHT * model[CURVED]
        weight = _CONSTRAINT_WEIGHT * doubt / (doubt + model[LINEAR] + model[CURVED])
        for i in range(step[COUNT]):
            variable = links[step[FIRST_LINK] + i * LINK + VARIABLE]
            score[variable] += most(weight * slope_row(lane, step[OUT], i)[SHARE], 0.0)


@subroutine
def _halve(
    box: Array, stride: int, settings: Array, score: Array, width: Array, n: int, jumps: bool
) -> int:
    """Cut a box along the variable with the best score, and put the upper half after it.

    This returns how many boxes there now are, which is 1 if the box is too thin to cut.
    The scale is log(1 + distance from the origin, in units): even nearby, and logarithmic far off.
    """
    origins, units = settings[_ORIGINS * n :], settings[_UNITS * n :]
    total = 0.0
    for i in range(n):
        first, last = (box[1 + i] - origins[i]) / units[i], (box[1 + n + i] - origins[i]) / units[i]
        # The width across the origin is the sum of two logarithms, and otherwise their difference.
        across = last - first - first * last
        beside = (last - first) / (1 + least(abs(first), abs(last)))
        width[i] = np.log1p(across if first < 0 < last else beside)
        total += width[i]
    i, best = -1, 0.0
    for j in range(n):
        merit = score[j] * (least(width[j] / _THIN, 1.0) if jumps else 1.0)
        merit += _WIDTH_WEIGHT * width[j] / total
        if width[j] > _THINNEST and merit > best:
            i, best = j, merit
    if i < 0:
        return 1
    first = (box[1 + i] - origins[i]) / units[i]
    middle = math.copysign(np.log1p(abs(first)), first) + width[i] / 2
    cut = origins[i] + units[i] * math.copysign(np.expm1(abs(middle)), middle)
    for j in range(stride):
        box[stride + j] = box[j]
    box[1 + n + i] = box[stride + 1 + i] = least(most(cut, box[1 + i]), box[1 + n + i])
    return 2
