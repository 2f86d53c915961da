"""Typesets a Pyomo expression as LaTeX mathematics, the way that a paper would print it.

Common factors cancel, so that t exprel(theta t) is (e^(theta t) - 1)/theta. Nothing else is
rearranged. A long formula may break into lines before a sign, or between its factors.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo.core import expr as ex
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from formulations.parts.declarations import Expr
from formulations.parts.expressions import TINY, Integral, is_call, is_number, is_whole, same
from formulations.parts.recognition import Call, call_of
from perishopt.studies.latex.escaping import GREEK_LETTERS, escape_text

_SYMBOL = re.compile(rf"\\?({'|'.join(GREEK_LETTERS)}|[A-Za-z])_?\{{?([A-Za-z0-9]{{0,3}})\}}?('?)")
_FUNCTIONS = {
    **{name: f"\\{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": f"\\arc{name}" for name in ("sin", "cos", "tan")},
    "log": r"\ln",
    "log10": r"\log_{10}",
}
# The other special functions are printed through the exprel that they hold.
_PRINTED_BY_NAME = ("exprel", "normal_cdf", "normal_loss")
_FENCES = {"abs": ("|", "|"), "floor": (r"\lfloor ", r"\rfloor "), "ceil": (r"\lceil ", r"\rceil ")}

# Widths are in letters, of which an article's line holds about 62.
LINE = 46  # This many are left beside an equation's name and number.
_WIDEST_BOX = 36  # A fraction, an exponent or a sized bracket cannot break, so it stays narrower.
_SCRIPT = 0.75  # The size of an exponent or a subscript.
_MOST_PARTS = 3000  # A formula with more parts than this would fill pages.

# How tightly a formula holds together.
SUM, OPEN, PRODUCT, POWER, ATOM = range(5)  # OPEN runs on to the right, as an integral does.


class TooLong(Exception):
    """The formula would fill pages."""


class Tex(NamedTuple):
    """A typeset formula, and how tightly it holds together."""

    pieces: tuple[tuple[str, float], ...]  # Each with its width. A line may break between them.
    rank: int = ATOM

    @property
    def text(self) -> str:
        return "".join(text for text, _ in self.pieces)

    @property
    def width(self) -> float:
        return sum(width for _, width in self.pieces)

    def lines(self, room: float = LINE) -> list[str]:
        """Break the formula into lines that are at most `room` wide."""
        lines = [""]
        used = 0.0
        for text, width in self.pieces:
            if used + width > room and used > room / 4:
                # A product that breaks needs its sign.
                lines.append("{}" if text.startswith((" + ", " - ")) else r"{} \times")
                used = 4
            lines[-1] += text
            used += width
        return lines


class SignedTerm(NamedTuple):
    """One term of a sum."""

    is_negative: bool
    size: Tex  # The term without its sign.


def box(text: str, width: float, rank: int = ATOM) -> Tex:
    """Return a formula that no line break may split."""
    return Tex(((text, width),), rank)


def word(name: str) -> Tex:
    """Typeset a name as upright words."""
    words = name.replace("_", " ").strip()
    return box(rf"\text{{{escape_text(words)}}}", 0.9 * len(words), ATOM)


def letter(symbol: str) -> Tex | None:
    """Typeset theta0, td or t_d as a letter with a subscript. Return None for any other name."""
    if not symbol.isascii():  # Such as a Greek letter itself.
        symbol = re.sub(r"[$\\]", "", escape_text(symbol))
    if not (match := _SYMBOL.fullmatch(symbol)):
        return None
    stem, index, prime = match.groups()
    plain = box(f"\\{stem}" if len(stem) > 1 else stem, 1)
    found = add_subscript(plain, index, len(index)) if index else plain
    return box(f"{{{found.text}'}}", found.width + 0.5) if prime else found


def add_subscript(stem: Tex, index: str, letters: float) -> Tex:
    text = f"{{{stem.text}}}" if "_" in stem.text else stem.text
    return box(f"{text}_{{{index}}}", stem.width + _SCRIPT * letters)


def number(value: float) -> Tex:
    if math.isinf(value):
        return box(r"\infty", 2)
    digits, _, power = f"{value:.10g}".partition("e")
    if not power:
        return box(digits, len(digits))
    return box(rf"{digits} \times 10^{{{int(power)}}}", len(digits) + 7, PRODUCT)


def put_in_brackets(inner: Tex, left: str = "(", right: str = ")") -> Tex:
    if inner.width <= _WIDEST_BOX:
        is_tall = re.search(r"\\(frac|int|sum|begin|left)|\^", inner.text)
        sizes = (r"\left", r"\right") if is_tall else ("", "")
        return box(f"{sizes[0]}{left}{inner.text}{sizes[1]}{right}", inner.width + 1.5)
    return surround(rf"\Bigl{left}", inner, rf"\Bigr{right}", 1, ATOM)


def surround(before: str, inner: Tex, after: str, width: float, rank: int) -> Tex:
    """Put text of this width at each end of a formula, with no line break between them."""
    pieces = list(inner.pieces)
    pieces[0] = before + pieces[0][0], pieces[0][1] + width * bool(before)
    pieces[-1] = pieces[-1][0] + after, pieces[-1][1] + width * bool(after)
    return Tex(tuple(pieces), rank)


def _bracket_if_looser(inner: Tex, rank: int) -> Tex:
    return inner if inner.rank >= rank else put_in_brackets(inner)


@dataclass
class _Monomial:
    """The number top / bottom, times factors to whole powers. Zero has a `top` of 0."""

    top: float = 1
    bottom: float = 1
    powers: dict[Tex, int] = field(default_factory=dict)

    def __mul__(self, other: "_Monomial") -> "_Monomial":
        keys = {**self.powers, **other.powers}
        powers = {k: n for k in keys if (n := self.powers.get(k, 0) + other.powers.get(k, 0))}
        return _Monomial(self.top * other.top, self.bottom * other.bottom, powers)

    def __pow__(self, n: int) -> "_Monomial":
        top, bottom = (self.top, self.bottom) if n >= 0 else (self.bottom, self.top)
        return _Monomial(
            top ** abs(n), bottom ** abs(n), {k: n * p for k, p in self.powers.items() if n}
        )

    @property
    def is_negative(self) -> bool:
        return self.top * self.bottom < 0

    def without_sign(self) -> Tex:
        top, bottom = (1, 1) if abs(self.top) == abs(self.bottom) else (self.top, self.bottom)
        above, below = (
            _product(abs(scale), [(k, side * n) for k, n in self.powers.items() if side * n > 0])
            for scale, side in ((top, 1), (bottom, -1))
        )
        if below.text == "1":
            return above
        if below.width > _WIDEST_BOX:
            return _side_by_side(
                [_bracket_if_looser(above, PRODUCT), _raise_to(below, box("-1", 2))]
            )
        if above.width > _WIDEST_BOX or re.search(r"\\(int|sum|begin)", above.text):
            return _side_by_side([_fraction(number(1), below), _bracket_if_looser(above, OPEN)])
        return _fraction(above, below)


def _product(scale: float, factors: Sequence[tuple[Tex, int]]) -> Tex:
    shown = [base if n == 1 else _raise_to(base, number(n)) for base, n in factors]
    shown.sort(key=lambda factor: factor.rank == OPEN)  # An integral goes last.
    if scale != 1 or not shown:
        shown.insert(0, number(scale))
    if len(shown) == 1:
        return shown[0]
    return _side_by_side(
        [*(_bracket_if_looser(f, PRODUCT) for f in shown[:-1]), _bracket_if_looser(shown[-1], OPEN)]
    )


def _side_by_side(factors: Sequence[Tex]) -> Tex:
    pieces = list(factors[0].pieces)
    for factor in factors[1:]:
        gap = r" \cdot " if factor.text[0].isdigit() else r"\, "
        (first, width), *rest = factor.pieces
        if pieces[-1][1] + width <= _WIDEST_BOX / 2:  # Short factors stay on one line.
            pieces[-1:] = [(pieces[-1][0] + gap + first, pieces[-1][1] + width + 0.3), *rest]
        else:
            pieces += [(gap + first, width + 0.3), *rest]
    return Tex(tuple(pieces), min(PRODUCT, factors[-1].rank))


def _fraction(above: Tex, below: Tex) -> Tex:
    return box(rf"\frac{{{above.text}}}{{{below.text}}}", max(above.width, below.width) + 1, POWER)


def _raise_to(base: Tex, exponent: Tex) -> Tex:
    width = _SCRIPT * exponent.width
    return surround("", _bracket_if_looser(base, ATOM), f"^{{{exponent.text}}}", width, POWER)


def _sum(terms: Sequence[_Monomial]) -> Tex:
    pieces: list[tuple[str, float]] = []
    lead = next((k for k, term in enumerate(terms) if not term.is_negative), 0)
    for term in (*terms[lead : lead + 1], *terms[:lead], *terms[lead + 1 :]):
        if len(terms) == 1 and not term.is_negative:
            return term.without_sign()
        plus, minus = (" + ", " - ") if pieces else ("", "-")
        sign = minus if term.is_negative else plus
        pieces += surround(sign, _bracket_if_looser(term.without_sign(), OPEN), "", 2.5, SUM).pieces
    return Tex(tuple(pieces), SUM) if pieces else number(0)


def _factor(tex: Tex) -> list[_Monomial]:
    return [_Monomial(powers={tex: 1})]


def _as_monomial(terms: Sequence[_Monomial]) -> _Monomial:
    if len(terms) > 1:
        return _Monomial(powers={_sum(terms): 1})
    return terms[0] if terms else _Monomial(top=0)


class Typesetter:
    """Typesets Pyomo expressions.

    `known` has, by id, what stands for a component: a symbol, or another expression.
    Any other named Expression is written out. `fold` may shorten the terms of each sum.
    """

    def __init__(self, known: Mapping[int, Tex | Expr]) -> None:
        self.known = dict(known)
        self.used: set[int] = set()  # The ids in `known` that have been printed.
        self.functions: set[str] = set()  # The special functions that have been printed.
        self.fold: Callable[[Sequence[SignedTerm]], list[SignedTerm]] | None = None
        self._budget = _MOST_PARTS

    def __call__(self, expr: Expr) -> Tex:
        self._budget = _MOST_PARTS
        return self._tex(expr)

    def _tex(self, expr: Expr) -> Tex:
        return _sum(self._terms(expr))

    def _terms(self, expr: Expr) -> list[_Monomial]:
        """Return the terms that the expression adds up. There are none if it is 0."""
        self._budget -= 1
        if self._budget < 0:
            raise TooLong
        if is_number(expr):
            return [_Monomial(top=expr)] if abs(expr) > TINY else []
        if id(expr) in self.known:
            self.used.add(id(expr))
            meant = self.known[id(expr)]
            return _factor(meant) if isinstance(meant, Tex) else self._terms(meant)
        if isinstance(expr, Integral):
            return self._definite_integral(expr)
        if not expr.is_expression_type():
            return self._terms(expr()) if expr.is_constant() else _factor(word(expr.name))
        if expr.is_named_expression_type():
            return self._terms(expr.expr)
        if isinstance(expr, ex.SumExpression):
            terms = [term for arg in expr.args for term in self._terms(arg)]
            return self._fold_terms(_drop_cancelling_terms(terms))
        term = self._term(expr)
        return [term] if term.top else []

    def _fold_terms(self, terms: list[_Monomial]) -> list[_Monomial]:
        if self.fold is None:
            return terms
        signed = [SignedTerm(term.is_negative, term.without_sign()) for term in terms]
        unfolded = dict(zip(signed, terms, strict=True))
        return [
            unfolded.get(term) or _Monomial(-1 if term.is_negative else 1, powers={term.size: 1})
            for term in self.fold(signed)
        ]

    def _term(self, expr: Expr) -> _Monomial:
        def one(part: Expr) -> _Monomial:
            return _as_monomial(self._terms(part))

        if isinstance(expr, ex.NegationExpression):
            return _Monomial(top=-1) * one(expr.args[0])
        if isinstance(expr, ex.ProductExpression | ex.DivisionExpression):
            first = one(expr.args[0])
            sign = 1 if isinstance(expr, ex.ProductExpression) else -1
            return first * one(expr.args[1]) ** sign if first.top else first
        if isinstance(expr, ex.PowExpression):
            base, exponent = expr.args
            if is_whole(exponent) and abs(exponent) < 10:
                return one(base) ** int(exponent)
            return _as_monomial(_factor(_raise_to(self._tex(base), self._tex(exponent))))
        if (call := call_of(expr)) and call.name in _PRINTED_BY_NAME:
            self.functions.add(call.name)
            return self._special_function(call)
        if isinstance(expr, ex.Expr_ifExpression):
            return self._conditional(expr)
        if is_call(expr, "exp") and not self._terms(expr.args[0]):
            return _Monomial()
        return _as_monomial(
            _factor(self._function(expr.getname(), list(map(self._tex, expr.args))))
        )

    def _function(self, name: str, arguments: Sequence[Tex]) -> Tex:
        inner = arguments[0]
        if name == "exp" and inner.width <= _WIDEST_BOX / 2 and r"\int" not in inner.text:
            return _raise_to(box("e", 1), inner)
        if name == "sqrt":
            wide = inner.width > _WIDEST_BOX
            root = box(rf"\sqrt{{{inner.text}}}", inner.width + 2, POWER)
            return _raise_to(inner, box("1/2", 3)) if wide else root
        if name in _FENCES:
            return put_in_brackets(inner, *_FENCES[name])
        listed = box(", ".join(a.text for a in arguments), sum(a.width + 1 for a in arguments))
        known = {**_FUNCTIONS, "min": r"\min", "max": r"\max", "exp": r"\exp"}
        sign = known.get(
            name, name if name[0] == "\\" else rf"\operatorname{{{escape_text(name)}}}"
        )
        return surround(
            sign, put_in_brackets(inner if len(arguments) == 1 else listed), "", 3, POWER
        )

    def _special_function(self, call: Call) -> _Monomial:
        (argument,) = call.arguments
        if call.name != "exprel":
            sign = r"\Phi" if call.name == "normal_cdf" else r"\mathcal{L}"
            return _as_monomial(_factor(self._function(sign, [self._tex(argument)])))
        x = self._terms(argument)
        if not x:
            return _Monomial(bottom=math.factorial(call.order))
        if is_call(argument, "log"):  # As logrel writes it.
            grown = self._terms(argument.args[0])
        else:
            grown = _factor(self._function("exp", [_sum(x)]))
        series = [
            _Monomial(-1, math.factorial(k)) * _as_monomial(x) ** k for k in range(call.order)
        ]
        return (
            _as_monomial(_drop_cancelling_terms([*grown, *series])) * _as_monomial(x) ** -call.order
        )

    def _conditional(self, expr: Expr) -> _Monomial:
        test, then, otherwise = expr.args
        divisor = otherwise.args[1] if isinstance(otherwise, ex.DivisionExpression) else None
        if isinstance(divisor, ex.Expr_ifExpression) and divisor.args[0] is test:
            # This is a quotient with a guarded divisor. The other arm only gives its limit.
            self.functions.add("exprel")
            return _as_monomial(self._terms(otherwise.args[0] / divisor.args[2]))
        if isinstance(test, ex.InequalityExpression):
            for kind, arms in ((MinExpression, test.args), (MaxExpression, test.args[::-1])):
                if all(map(same, arms, (then, otherwise))):
                    return self._term(kind(tuple(test.args)))
        first, second = self._tex(then), self._tex(otherwise)
        when = self.relation(test)
        text = rf"\begin{{cases}} {first.text} & \text{{if }} {when.text} \\ {second.text} & "
        width = max(first.width, second.width) + max(when.width, 6) + 6
        return _as_monomial(_factor(box(text + r"\text{otherwise} \end{cases}", width, OPEN)))

    def relation(self, expr: Expr) -> Tex:
        if not expr.is_expression_type(ex.ExpressionType.RELATIONAL):
            return self._tex(expr)
        strict = getattr(expr, "strict", None)
        signs: Iterable[str] = ["="]
        if strict is not None:
            each = strict if isinstance(strict, tuple) else [strict]
            signs = ["<" if is_strict else r"\le" for is_strict in each]
        first, *others = map(self._tex, expr.args)
        text = first.text + "".join(f" {s} {t.text}" for s, t in zip(signs, others, strict=True))
        return box(text, first.width + sum(t.width + 3 for t in others), SUM)

    def _definite_integral(self, integral: Integral) -> list[_Monomial]:
        variable = integral.dummies[0]
        lower, upper, integrand, *_ = integral.operands
        low, high = self._tex(lower), self._tex(upper)
        is_new = id(variable) not in self.known
        if is_new:
            self.known[id(variable)] = self.unused_letter(variable.name)
        body = _as_monomial(self._terms(integrand))
        shown = self.known[id(variable)]
        if is_new:
            del self.known[id(variable)]
        sign = rf"\int_{{{low.text}}}^{{{high.text}}} "
        width = 2 + _SCRIPT * max(low.width, high.width) / 2
        whole = surround(
            sign, _bracket_if_looser(body.without_sign(), OPEN), rf"\, d{shown.text}", width, OPEN
        )
        return [_Monomial(top=-1 if body.is_negative else 1, powers={whole: 1})] if body.top else []

    def unused_letter(self, wanted: str, others: Iterable[str] = "xuvsyz") -> Tex:
        """Return a letter that stands for nothing else: the wanted one, or one of the others."""
        in_use = {meant.text for meant in self.known.values() if isinstance(meant, Tex)}
        free = (tex for tex in map(letter, (wanted, *others)) if tex and tex.text not in in_use)
        return next(free, add_subscript(box("x", 1), str(len(in_use)), 2))


def _drop_cancelling_terms(terms: Sequence[_Monomial]) -> list[_Monomial]:
    """Return the terms without the pairs that cancel, as in t1 - t1."""
    kept: list[_Monomial] = []
    for term in terms:
        opposite = _Monomial(-term.top, term.bottom, term.powers)
        if opposite in kept:
            kept.remove(opposite)
        else:
            kept.append(term)
    return kept
