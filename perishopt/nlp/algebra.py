"""Algebra on the tape: factoring an expression, and its stationary point in one variable.

A factored form is cheaper on a grid, and tighter on an interval. Nothing is ever multiplied out,
which could turn an exact zero into rounding error.

A stationary point has a closed form for a quadratic in x, and for F(x) (c0 + c1 x) + c, where F is
a power or the exponential of something linear in x. Those are the margins of linear, isoelastic
and exponential demand.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Sequence
from functools import partial, reduce
from typing import NamedTuple

from perishopt.nlp.tape import Tape


class Ratio(NamedTuple):
    """The nodes of numerator / denominator + rest."""

    numerator: int
    denominator: int
    rest: int


def as_ratio(tape: Tape, node: int, suits: Callable[[int], bool] | None = None) -> Ratio:
    """Write a node over the divisor that most of its terms share, such as cycle time.

    The divisor must pass the test `suits`, or by default be linear.
    """
    terms = list(tape.terms(node))
    divisors = {term: tape.nodes[term].args[1] for term, _ in terms if tape.nodes[term].op == "div"}
    shared = Counter(filter(suits or (lambda each: tape.degree(each) == 1), divisors.values()))
    if not shared:
        return Ratio(node, tape.one, tape.zero)
    ((denominator, _),) = shared.most_common(1)
    above = [(tape.nodes[t].args[0], sign) for t, sign in terms if divisors.get(t) == denominator]
    beside = [(term, sign) for term, sign in terms if divisors.get(term) != denominator]
    return Ratio(signed_sum(tape, above), denominator, signed_sum(tape, beside))


class _FactoredTerm(NamedTuple):
    """A product of some factors that hold the variable, and a rest that does not."""

    factors: tuple[int, ...]  # The nodes that hold the variable, sorted.
    rest: int


def factor_out(tape: Tape, node: int, variable: int, whole: Container[int]) -> int:
    """Take one variable's factors out of a node's sums. Nodes in `whole` are not taken apart.

    With d and p on one axis of a grid, and A, B and C on the others, p d A - d B - d C takes
    five passes over the whole grid, and d (p A - (B + C)) takes three.
    """
    # Each node as a sum of products: of one, unless each has its own factor from `whole`.
    found: dict[int, list[_FactoredTerm]] = {}
    for place in tape.plan(node):
        op, args, signs = tape.nodes[place]
        inner = [found[arg] for arg in args]
        if not tape.holds(place, variable):
            found[place] = [_FactoredTerm((), place)]
        elif place in whole:
            found[place] = [_FactoredTerm((place,), tape.one)]
        elif op == "sum":
            terms = [(term, sign) for own, sign in zip(inner, signs, strict=True) for term in own]
            found[place] = [
                _collect_factors(tape, group) for group in _by_whole_factor(terms, whole)
            ]
        elif op == "mul" or (op == "div" and not tape.holds(args[1], variable)):
            if len(inner[0]) > 1 and len(inner[1]) > 1:
                inner = [[_as_one_term(tape, own)] for own in inner]
            found[place] = [
                _FactoredTerm(tuple(sorted(a.factors + b.factors)), tape.add(op, a.rest, b.rest))
                for a in inner[0]
                for b in inner[1]
            ]
        else:
            found[place] = [_FactoredTerm((place,), tape.one)]
    return _product_node(tape, _as_one_term(tape, found[node]))


def _by_whole_factor(
    terms: list[tuple[_FactoredTerm, int]], whole: Container[int]
) -> list[list[tuple[_FactoredTerm, int]]]:
    """Group the terms by their factor from `whole`, if each of them has one.

    With two products' demands d and e, k (d A + e B) + d C then becomes d (k A + C) + e k B.
    """
    groups: dict[int | None, list[tuple[_FactoredTerm, int]]] = {}
    for term in terms:
        groups.setdefault(next((f for f in term[0].factors if f in whole), None), []).append(term)
    return [terms] if None in groups else list(groups.values())


def _as_one_term(tape: Tape, products: list[_FactoredTerm]) -> _FactoredTerm:
    return _collect_factors(tape, [(product, 1) for product in products])


def _collect_factors(tape: Tape, terms: list[tuple[_FactoredTerm, int]]) -> _FactoredTerm:
    """Add the terms, with the commonest factor taken out first, as in Horner's rule."""
    if len({product.factors for product, _ in terms}) == 1:
        rests = [(product.rest, sign) for product, sign in terms]
        return _FactoredTerm(terms[0][0].factors, signed_sum(tape, rests))
    counts = Counter(factor for product, _ in terms for factor in set(product.factors))
    common = max(sorted(counts), key=counts.__getitem__)
    inside, outside = [], []
    for product, sign in terms:
        if common in product.factors:
            at = product.factors.index(common)
            others = product.factors[:at] + product.factors[at + 1 :]
            inside.append((_FactoredTerm(others, product.rest), sign))
        else:
            outside.append((product, sign))
    factors, rest = _collect_factors(tape, inside)
    with_common = _FactoredTerm(tuple(sorted((common, *factors))), rest)
    if not outside:
        return with_common
    parts = (with_common, _collect_factors(tape, outside))
    return _FactoredTerm(
        (signed_sum(tape, [(_product_node(tape, p), 1) for p in parts]),), tape.one
    )


def signed_sum(tape: Tape, terms: Sequence[tuple[int, int]]) -> int:
    """Add the terms, those of fewest variables first, so that on a grid the total grows late."""
    terms = sorted(terms, key=lambda term: len(tape.variables(term[0])))
    return tape.sum([node for node, _ in terms], [sign for _, sign in terms])


def _product_node(tape: Tape, product: _FactoredTerm) -> int:
    return reduce(partial(tape.add, "mul"), (*product.factors, product.rest))


# Coefficients by (F, the power of x). F is a node, or None for no such factor.
_Terms = dict[tuple[int | None, int], int]


class Stationary(NamedTuple):
    point: int  # The node of the only point that can be a peak. It may be none, or not finite.
    convexity: int | None  # For a quadratic, a node that is positive where an end may be higher.


def stationary_point(tape: Tape, node: int, variable: int) -> Stationary | None:
    """Return the node's stationary point in one variable, or None if it has no closed form."""
    terms = _expand_terms(tape, node, variable)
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


def _expand_terms(tape: Tape, node: int, variable: int) -> _Terms | None:
    """Return the node as a sum of terms c F x^n, or None if it has no such form."""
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
            terms = _add_terms(tape, list(zip(inner, signs, strict=True)))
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


def _add_terms(tape: Tape, parts: list[tuple[_Terms, int]]) -> _Terms:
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
    return _add_terms(tape, parts)
