"""Taking one variable's factors out of a sum, so that a grid over it costs little.

With d and p on one axis of a grid, and A, B and C on the others, (p d A)/T - (d B)/T - (d C)/T
takes seven passes over the whole grid, and (p d)(A/T) + d (-B/T - C/T) takes three. Nothing is
ever multiplied out, which could turn an exact zero into rounding error.
"""

from collections.abc import Container, Iterable, Sequence
from functools import partial, reduce
from typing import NamedTuple

from perishopt.nlp.tape import Tape


class _Product(NamedTuple):
    factors: tuple[int, ...]  # The nodes that hold the variable, sorted.
    rest: int


def factored(tape: Tape, node: int, variable: int, whole: Container[int]) -> int:
    """A node of the same value. Those in `whole` are not taken apart."""
    found: dict[int, _Product] = {}
    for place in tape.plan(node):
        op, args, signs = tape.nodes[place]
        inner = [found[arg] for arg in args]
        if not tape.holds(place, variable):
            found[place] = _Product((), place)
        elif place in whole:
            found[place] = _Product((place,), tape.one)
        elif op == "sum":
            found[place] = _collected(tape, inner, signs)
        elif op == "mul" or (op == "div" and not inner[1].factors):
            factors = tuple(sorted(inner[0].factors + inner[1].factors))
            found[place] = _Product(factors, tape.add(op, inner[0].rest, inner[1].rest))
        else:
            found[place] = _Product((place,), tape.one)
    return _multiplied(tape, found[node])


def _collected(tape: Tape, terms: Iterable[_Product], signs: Sequence[int]) -> _Product:
    groups: dict[tuple[int, ...], list[tuple[int, int]]] = {}
    for (factors, rest), sign in zip(terms, signs, strict=True):
        groups.setdefault(factors, []).append((rest, sign))
    totals = [_Product(factors, _sum(tape, groups[factors])) for factors in groups]
    if len(totals) == 1:
        return totals[0]
    return _Product((_sum(tape, [(_multiplied(tape, total), 1) for total in totals]),), tape.one)


def _sum(tape: Tape, terms: list[tuple[int, int]]) -> int:
    """Terms of few variables come first, while the running total is still small."""
    terms = sorted(terms, key=lambda term: len(tape.variables(term[0])))
    return tape.sum([node for node, _ in terms], [sign for _, sign in terms])


def _multiplied(tape: Tape, product: _Product) -> int:
    return reduce(partial(tape.add, "mul"), (*product.factors, product.rest))
