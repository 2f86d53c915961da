"""Refuses a rate, a weight or an integrand that no sum can follow, and says how to rewrite it.

`between_kinks` cuts an interval wherever it can tell the moment of a kink or a jump. One that is
left falls between the nodes of a sum, which is then wrong however fine it is. A few are harmless,
since they are guards that seldom act, or are smooth enough. The audit checks those at each answer.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.core import expr as ex

from formulations.parts.declarations import Expr, FormulationError
from formulations.parts.expressions import (
    Integral,
    holds,
    is_call,
    is_number,
    line_of,
    parts,
    power_of,
    same,
    split_off_constant,
)
from formulations.parts.kinks import Piece, between_kinks, branch_of, operands_outside_functions
from formulations.parts.special import has_conditionals

_NO_STOCK = 1e-6  # A test against less stock than this only guards a power or a logarithm.
_SUMMED = (
    "demand",
    "inflow",
    "decay",
    "integrand",
)  # The others are multiplied by something first.

_IN_STOCK = (
    "has a kink or jump at some level of stock, whose moment is unknown. Make that moment a "
    "Decision, and begin a Stretch there with the other rate and a name. Then add a Constraint "
    "such as m.late.opening_stock == m.shelf, and a regime in which stock stays below that level."
)
_IN_TIME = (
    "has a kink or jump whose moment cannot be worked out. Test {0} itself against that moment, as "
    "in pyo.Expr_if({0} <= m.moment, before, after), or {1} there."
)
_STEPS = (
    "has pyo.{2} of {0}, which jumps at moments that are not stated. Write each step as "
    "pyo.Expr_if({0} <= m.moment, before, after), or {1} at each."
)
_LOGICAL = (
    "joins tests with and, or or not. Nest one pyo.Expr_if in another, or test a range with "
    "pyo.inequality(low, {0}, high)."
)
_DIVERGES = "has no finite integral from {0} = 0. Use a power above -1, or add an offset to {0}."
_ENDLESS = (
    "is infinite at the end of its interval, and only its start may be. Move the pole past the "
    "end, or write an integral over the distance from the end."
)


class UnsolvableForm(FormulationError):
    """A function that cannot be summed. `place` is its file and line, where those are known."""

    def __init__(self, sentence: str, function: Any) -> None:
        super().__init__(sentence)
        code = getattr(function, "__code__", None)
        self.place = (code.co_filename, code.co_firstlineno) if code else None


def require_summable(name: str, function: Any, whole: Piece, stock: Expr = None) -> None:
    """Refuse the law `whole.laws[name]`, which came of `function`, if no sum can follow it."""
    if not has_conditionals():  # An export spells guards in other ways, and was checked before.
        return
    stocks = [] if stock is None else [stock]
    remedy = "split the integral" if name == "integrand" else "begin a new Stretch"
    for piece in between_kinks(whole, stocks):
        for fault, operation in _faults(name, piece, stocks):
            words = fault.format(whole.clock.name, remedy, operation)
            subject = f"The {name}" if name in ("integrand", "weight") else f"The rate for {name}"
            raise UnsolvableForm(f"{subject} {words}", function)


def _faults(name: str, piece: Piece, stocks: Sequence[Expr]) -> Iterator[tuple[str, str]]:
    """Yield the words for each fault of one piece's law, with the name of the operation."""
    law, clock = piece.laws[name], piece.clock
    found = list(parts(law, _operands_outside_integrals))
    smoothed = {id(power[0]) for part in found if (power := power_of(part)) and _is_square(power)}
    factors = {id(factor) for factor in parts(law, _factors)}
    for part in found:
        if is_call(part, "ceil", "floor") and holds(part, clock, *stocks):
            yield _IN_STOCK if holds(part, *stocks) else _STEPS, part.getname()
        elif isinstance(part, ex.Expr_ifExpression) and _is_logical(part.args[0]):
            yield _LOGICAL, ""
        elif (branch := branch_of(part)) and holds(branch[0] - branch[1], clock, *stocks):
            test, limit = branch[0] - branch[1], _limit_of(*branch)
            if id(part) in smoothed and (limit == 0 or is_call(part, "abs")):
                continue
            if holds(test, *stocks):
                is_guard = id(part) in factors and limit == 0 and name != "weight"
                if not (is_guard or _acts_at_no_stock(test, stocks[0])):
                    yield _IN_STOCK, ""
            elif not (id(part) in factors and limit in (0, 1)):
                yield _IN_TIME, ""
    yield from _pole_faults(name, piece)


def _limit_of(left: Expr, right: Expr, below: Expr, above: Expr) -> float | None:
    """Return the number, if a branch is the minimum or the maximum of a number and something."""
    for arms in ((below, above), (above, below)):
        if same(left, arms[0]) and same(right, arms[1]):
            return next(filter(is_number, arms), None)
    return None


def _acts_at_no_stock(test: Expr, stock: Expr) -> bool:
    """Return whether the test changes only as stock runs out, as in maximum(stock, 0)."""
    line = line_of(test, stock)
    if line is None or not is_number(line[0]):
        return False
    return line[0] == 0 or (is_number(line[1]) and -line[0] / line[1] <= _NO_STOCK)


def _pole_faults(name: str, piece: Piece) -> Iterator[tuple[str, str]]:
    """Yield the fault of a law that is a constant times a negative power of a time."""
    clock, end = piece.clock, piece.end
    base, exponent = split_off_constant(piece.laws[name], clock)[1], 1
    if isinstance(base, ex.DivisionExpression) and is_number(base.args[0]):
        base, exponent = base.args[1], -1
    if (power := power_of(base)) and is_number(power[1]):
        base, exponent = power[0], exponent * power[1]
    if exponent >= 0 or name not in _SUMMED or is_number(end, 0):
        return
    if exponent <= -1 and base is clock and is_number(piece.start, 0):
        yield _DIVERGES, ""
    # Decay multiplies stock, which may run out at the end, and so tame a pole there.
    if name != "decay" and (same(base, end - clock) or same(base, 1 - clock / end)):
        yield _ENDLESS, ""


def _is_square(power: tuple[Expr, Expr]) -> bool:
    """Return whether a power is high enough to smooth a kink at 0."""
    return is_number(power[1]) and power[1] >= 2


def _is_logical(test: Expr) -> bool:
    return isinstance(test, ex.BooleanExpression) and not isinstance(test, ex.RelationalExpression)


def _operands_outside_integrals(part: Expr) -> Sequence[Expr]:
    """Return the operands. An inner integral was checked when it was made."""
    return () if isinstance(part, Integral) else operands_outside_functions(part)


def _factors(part: Expr) -> Sequence[Expr]:
    """Return what a part multiplies, raises to a power, or clips to a limit of 0 or 1."""
    if isinstance(part, ex.ProductExpression | ex.DivisionExpression):
        return part.args
    if (branch := branch_of(part)) and _limit_of(*branch) in (0, 1):
        return branch[2:]
    return power[:1] if (power := power_of(part)) else ()
