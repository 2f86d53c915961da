"""Where an expression is stationary in one variable, if that has a closed form.

It has for a quadratic in x, and for F(x) (c0 + c1 x) + c, where F is a power or the exponential
of something linear in x. Those are the margins of linear, isoelastic and exponential demand.
"""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

from perishopt.nlp.tape import Tape

# Coefficients by (F, the power of x). F is a node, or None for no such factor.
_Terms = dict[tuple[int | None, int], int]


class Stationary(NamedTuple):
    point: int  # The node of the only point that can be a peak. It may be none, or not finite.
    convexity: int | None  # For a quadratic, a node that is positive where an end may be higher.


def stationary_point(tape: Tape, node: int, variable: int) -> Stationary | None:
    terms = _expanded(tape, node, variable)
    if terms is None:
        return None
    terms.pop((None, 0), None)
    times = partial(tape.add, "mul")
    if (None, 2) in terms and terms.keys() <= {(None, 1), (None, 2)}:
        linear, square = terms.get((None, 1), tape.zero), terms[None, 2]
        twice = times(tape.constant(2), tape.add("abs", square))
        return Stationary(tape.add("div", linear, twice), square)

    factor = next((f for f, _ in terms), None)
    if factor is None or terms.keys() != {(factor, 0), (factor, 1)}:
        return None
    op, (inner, *exponent), _ = tape.nodes[factor]
    slope, rest = tape.split(inner, variable)
    root = tape.sum([tape.add("div", terms[factor, 0], terms[factor, 1])], [-1])
    if op == "exp":
        return Stationary(tape.sum([root, tape.add("div", tape.one, slope)], [1, -1]), None)
    top = tape.sum([times(exponent[0], root), tape.add("div", rest, slope)], [1, -1])
    return Stationary(tape.add("div", top, tape.sum([exponent[0], tape.one])), None)


def _expanded(tape: Tape, node: int, variable: int) -> _Terms | None:
    found: dict[int, _Terms] = {}
    for place in tape.plan(node):
        if not tape.holds(place, variable):
            continue
        op, args, signs = tape.nodes[place]
        inner = [found.get(arg, {(None, 0): arg}) for arg in args]
        varies_first_only = not any(arg in found for arg in args[1:])
        terms: _Terms | None = None
        if op == "variable":
            terms = {(None, 1): tape.one}
        elif op == "sum":
            terms = _added(tape, list(zip(inner, signs, strict=True)))
        elif op == "mul":
            terms = _product(tape, *inner)
        elif op == "div" and varies_first_only:
            terms = {key: tape.add("div", value, args[1]) for key, value in inner[0].items()}
        elif op in ("exp", "pow") and varies_first_only and tape.degree(args[0], variable) == 1:
            terms = {(place, 0): tape.one}
        if terms is None:
            return None
        found[place] = terms
    return found.get(node)


def _added(tape: Tape, parts: list[tuple[_Terms, int]]) -> _Terms:
    alike = defaultdict(list)
    for terms, sign in parts:
        for key, value in terms.items():
            alike[key].append((value, sign))
    return {key: tape.sum(*zip(*values, strict=True)) for key, values in alike.items()}


def _product(tape: Tape, left: _Terms, right: _Terms) -> _Terms | None:
    parts = []
    for (f, i), first in left.items():
        for (g, j), second in right.items():
            if i + j > 2 or (f is not None and g is not None):
                return None
            parts.append(({(g if f is None else f, i + j): tape.add("mul", first, second)}, 1))
    return _added(tape, parts)
