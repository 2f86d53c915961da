"""Typesets the symbols that authors declare. Whatever is not plainly a symbol prints as text."""

import re
from collections.abc import Iterable

from formulations.parts import Formulation
from formulations.parts.field_checks import all_symbols
from perishopt.studies.latex.escaping import GREEK_LETTERS
from perishopt.studies.latex.typeset import Tex, box, letter, word

_VARIANTS = ("varepsilon", "vartheta", "varphi", "varrho", "ell", "max", "min", "prime", "ast")
_WITH_ARGUMENT = ("bar", "hat", "tilde", "dot", "overline", "mathrm", "mathcal", "mathit", "text")
_GREEK = "|".join(GREEK_LETTERS)
# A symbol is a few signs, each perhaps under an accent, and then a subscript and a superscript.
# The grammar is this strict so that whatever it admits compiles, and can run no other command.
_SIGN = rf"(?:[A-Za-z0-9*+,-]|\\(?:{_GREEK}|{'|'.join(_VARIANTS)})(?![A-Za-z]) ?)"
_STYLED = rf"\\(?:(?!text)(?:{'|'.join(_WITH_ARGUMENT)})\{{{_SIGN}+\}}|text\{{[A-Za-z0-9 ]+\}})"
_RUN = rf"(?:{_SIGN}|{_STYLED})+"
_SCRIPT = rf"(?:\{{{_RUN}\}}|[A-Za-z0-9*]|\\(?:{_GREEK}))"
_TEX_SYMBOL = re.compile(rf"{_RUN}(?:_{_SCRIPT}(?:\^{_SCRIPT})?|\^{_SCRIPT}(?:_{_SCRIPT})?)?")
_WITH_WORD = re.compile(rf"\\?({_GREEK}|[A-Za-z]+)_([A-Za-z0-9]+)")


def declared_symbol(symbol: str) -> Tex:
    r"""Typeset a symbol such as theta, t1, HC, Q_shop or \bar{I}_{\max}."""
    symbol = symbol.strip().strip("$")
    if len(symbol) > 1 and symbol.isascii() and symbol.isalpha() and symbol.isupper():
        return box(rf"\mathit{{{symbol}}}", len(symbol))  # Papers write a total cost as TC.
    if match := _WITH_WORD.fullmatch(symbol):
        stem, index = match.groups()
        if stem in GREEK_LETTERS or len(stem) == 1 or stem.isupper():
            below = index if len(index) <= 3 else rf"\text{{{index}}}"
            whole = declared_symbol(stem)
            return box(f"{whole.text}_{{{below}}}", whole.width + 0.75 * len(index))
    if tex := letter(symbol):
        return tex
    if re.search(r"[\\^_]", symbol) and _TEX_SYMBOL.fullmatch(symbol):
        width = len(re.sub(r"\\[A-Za-z]+|[{}^_]", "", symbol)) + 1
        return box(f"{{{symbol}}}", width)  # The braces let it take an index or a power.
    return word(symbol)


def shared_symbols(formulations: Iterable[Formulation]) -> dict[str, str]:
    """Return each name's declared symbol as LaTeX, where all the models with that name agree."""
    found: dict[str, set[str]] = {}
    for formulation in formulations:
        for name, symbol in all_symbols(formulation).items():
            found.setdefault(name, set()).add(symbol)
    agreed = {name: symbols.pop() for name, symbols in found.items() if len(symbols) == 1}
    return {name: f"${declared_symbol(symbol).text}$" for name, symbol in agreed.items() if symbol}
