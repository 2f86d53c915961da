"""Cuts an interval at the kinks and jumps of its rates, since no Gauss sum can follow one.

A kink is a conditional, or an `abs`, whose test is linear in time, or in an exponential, a
logarithm or a power of time. Its moment may be a decision, and may fall outside the interval: the
cut is then at an end, and one piece is empty.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core import expr as ex
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from formulations.parts.declarations import Expr
from formulations.parts.expressions import (
    TINY,
    Integral,
    holds,
    is_call,
    is_number,
    is_whole,
    line_of,
    operands,
    parts,
    power_of,
    same,
    split_off_constant,
    substitute,
    times,
)
from formulations.parts.recognition import call_of
from formulations.parts.special import has_conditionals, maximum, minimum, where

_LARGEST_EXPONENT = 200.0  # A moment of e^200 is past any interval, and its slopes are finite.


class Piece(NamedTuple):
    """The interval of a stretch or an integral, or a piece of one. Its laws depend on `clock`."""

    start: Expr
    end: Expr
    laws: Mapping[str, Expr]
    clock: Any
    is_cut: bool = False  # Whether it came of a cut, and so may be empty.
    is_positive: bool = False  # Whether the clock is known to be 0 or more.

    def since_start(
        self, law: Expr, elapsed: Expr, now: Expr, others: Mapping[int, Expr]
    ) -> tuple[Expr, list[Expr]]:
        """Return a law as an expression of `elapsed`, and the ages in it that may begin at 0.

        `now` is start + elapsed, and `others` replaces further symbols, by their ids.
        """
        plain = {id(self.clock): now, **others}
        age = self.clock - self.start
        ages = []
        # Written as start + elapsed - start, a Weibull rate would lose its first instants.
        plain |= {id(part): elapsed for part in parts(law) if same(part, age)}
        guarded = {}
        for part in parts(law) if self.is_cut else ():
            if (base := _positive_argument(part)) is None or not holds(base, self.clock):
                continue
            level, shape = split_off_constant(base, self.clock)
            if shape is self.clock or id(shape) in plain:
                continue
            # In an empty piece, a law is asked at a moment for which it was not written.
            is_age = not (is_number(level) and level < 0)  # Before its kink, abs gives -(t - k).
            if (line := line_of(shape, self.clock)) and is_number(line[1], 1) and is_age:
                ages.append(elapsed + maximum(self.start + line[0], 0))
                safe = level * ages[-1]
            else:
                safe = where(self.end > self.start, substitute(base, dict(plain)), 1)
            rest = (substitute(arg, dict(plain)) for arg in part.args[1:])
            guarded[id(part)] = part.create_node_with_local_data((safe, *rest))
        return substitute(law, plain | guarded), ages


class _Kink(NamedTuple):
    """A part that is `below` where slope (clock - moment) is negative, and `above` elsewhere."""

    part: Expr
    moment: Expr
    slope: Expr
    below: Expr
    above: Expr

    def arm(self, is_before: bool) -> Expr:
        """Return the arm that holds before the moment, or after it. The slope must be a number."""
        return self.below if is_before == (self.slope > 0) else self.above


def between_kinks(
    whole: Piece, unknowns: Sequence[Expr] = (), aliases: Mapping[int, Expr] | None = None
) -> Iterator[Piece]:
    """Yield the pieces in order of time, or `whole` itself if its laws have no kink.

    A test that holds any of `unknowns` cannot be placed. `aliases` has, by their ids, other
    symbols as expressions of the clock.
    """
    kinks = list(_kinks(whole, unknowns, aliases or {}))
    if not kinks:
        yield whole
        return
    first = kinks[0]
    start, end = whole.start, whole.end
    cut = _clip_moment(first.moment, start, end)
    if is_number(first.slope):
        alike = [k for k in kinks if is_number(k.slope) and same(k.moment, first.moment)]
        before, after = ({id(k.part): k.arm(side) for k in alike} for side in (True, False))
        sides = [(start, cut, before), (cut, end, after)]
    elif is_number(end, math.inf):  # Only the last piece can be endless, so its arm must vary.
        rising = first.slope >= 0
        before = {id(first.part): where(rising, first.below, first.above)}
        after = {id(first.part): where(rising, first.above, first.below)}
        sides = [(start, cut, before), (cut, end, after)]
    else:  # The arm below comes first if the slope is positive, and last if it is negative.
        low = where(first.slope >= 0, cut, start)
        high = where(first.slope >= 0, end, cut)
        below, above = ({id(first.part): arm} for arm in (first.below, first.above))
        sides = [(start, low, below), (low, high, above), (high, end, below)]
    for low, high, chosen in [side for side in sides if not same(*side[:2])] or sides[:1]:
        laws = {name: substitute(law, dict(chosen)) for name, law in whole.laws.items()}
        part = whole._replace(start=low, end=high, laws=laws, is_cut=True)
        yield from between_kinks(part, unknowns, aliases)


def _kinks(whole: Piece, unknowns: Sequence[Expr], aliases: Mapping[int, Expr]) -> Iterator[_Kink]:
    found = [part for law in whole.laws.values() for part in parts(law, operands_outside_functions)]
    dummies = [dummy for part in found if isinstance(part, Integral) for dummy in part.dummies]
    for part in found:
        if (branch := branch_of(part)) is None:
            continue
        left, right = (substitute(side, dict(aliases)) for side in branch[:2])
        if holds(left - right, *unknowns, *dummies):
            continue
        line = _line_with_sign_of(left - right, whole)
        if not line or is_number(line[1], 0):
            continue
        level, slope = line
        if is_number(slope):
            if left is whole.clock and not holds(right, whole.clock):
                moment = right
            elif right is whole.clock and not holds(left, whole.clock):
                moment = left
            else:
                moment = -level / slope
            yield _Kink(part, moment, slope, *branch[2:])
        else:
            yield _Kink(part, -level / where(slope == 0, TINY, slope), slope, *branch[2:])


def _line_with_sign_of(test: Expr, whole: Piece) -> tuple[Expr, Expr] | None:
    """Return (a, b) such that a + b clock has the sign of the test, or None if there is none.

    If f rises, then level + k f(u) has the sign of k (u - g(-level / k)), where g undoes f.
    """
    clock = whole.clock
    if line := line_of(test, clock):
        return line
    if not has_conditionals():  # There each maximum doubles its arguments, and the file is vast.
        return None
    level, k, shape = _split_affine(test, clock)
    if is_number(k, 0):
        return None
    k = where(k == 0, TINY, k)
    if is_call(shape, "log"):
        inner, value = shape.args[0], pyo.exp(minimum(-level / k, _LARGEST_EXPONENT))
    elif (inner := _logarithm_of(shape, whole)) is not None:
        value = pyo.log(maximum(-level / k, TINY))
    else:
        return None
    return _line_with_sign_of(k * (inner - value), whole)


def _split_affine(expr: Expr, x: Expr) -> tuple[Expr, Expr, Expr]:
    """Return (level, k, shape), where the expression is level + k shape, and only shape holds x."""
    k, shape = split_off_constant(expr, x)
    terms = shape.args if isinstance(shape, ex.SumExpression) else ()
    varying = [term for term in terms if holds(term, x)]
    if len(varying) != 1:
        return 0, k, shape
    level, inner_k, shape = _split_affine(varying[0], x)
    level = level + sum(term for term in terms if term is not varying[0])
    return times(k, level), times(k, inner_k), shape


def _logarithm_of(shape: Expr, whole: Piece) -> Expr | None:
    """Return the logarithm of an exponential, or of a power whose base cannot be negative."""
    if is_call(shape, "exp"):
        return shape.args[0]
    if (power := power_of(shape)) is None:
        return None
    base, exponent = power
    if not holds(base, whole.clock):
        return exponent * pyo.log(maximum(base, TINY))
    is_root = is_number(exponent) and not is_whole(exponent)
    if holds(exponent, whole.clock) or not (is_root or (base is whole.clock and whole.is_positive)):
        return None
    return exponent * pyo.log(base)


def operands_outside_functions(part: Expr) -> Sequence[Expr]:
    """Return a special function's arguments, since the conditionals within it are no kinks."""
    return call.arguments if (call := call_of(part)) else operands(part)


def branch_of(part: Expr) -> tuple[Expr, Expr, Expr, Expr] | None:
    """Return (left, right, below, above), if the part is `below` where left < right."""
    if is_call(part, "abs"):
        return part.args[0], 0, -part.args[0], part.args[0]
    if isinstance(part, MaxExpression | MinExpression) and len(part.args) > 1:
        first, *others = part.args
        rest = type(part)(tuple(others)) if len(others) > 1 else others[0]
        return (first, rest, *((first, rest) if isinstance(part, MinExpression) else (rest, first)))
    if not isinstance(part, ex.Expr_ifExpression) or call_of(part):
        return None
    test, then, otherwise = part.args
    if isinstance(test, ex.InequalityExpression):
        return test.args[0], test.args[1], then, otherwise
    if isinstance(test, ex.RangedExpression):
        low, middle, high = test.args
        return low, middle, where(middle <= high, then, otherwise), otherwise
    return None


def _clip_moment(moment: Expr, start: Expr, end: Expr) -> Expr:
    if same(moment, start) or same(moment, end):
        return moment
    floor = getattr(moment, "lower", None)  # A Var may have one.
    if not (is_number(floor) and is_number(start) and floor >= start):
        moment = maximum(moment, start)
    return moment if is_number(end, math.inf) else minimum(moment, end)


def _positive_argument(part: Expr) -> Expr | None:
    """Return the argument of a logarithm or a fractional power, which must be positive."""
    if power := power_of(part):
        return None if is_whole(power[1]) else power[0]
    return part.args[0] if is_call(part, "log") else None
