"""Escapes text, so that pdflatex prints it as it is, with no package."""

import re
import unicodedata
from itertools import groupby

_SIGNS = {
    **{c: f"\\{c}" for c in "&%$#_{}"},
    # After the \\ that ends a row, these would be taken for its arguments.
    **{c: f"{{{c}}}" for c in "[]*"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "{''}", "`": "{`}",
    "\u2018": "{`}", "\u2019": "{'}", "\u201c": "{``}", "\u201d": "{''}", "\u201e": "{,,}",
    "\u2010": "-", "\u2013": "{--}", "\u2014": "{---}", "\u2026": r"\dots{}",
    "\u00df": r"\ss{}", "\u00e6": r"\ae{}", "\u00c6": r"\AE{}", "\u0153": r"\oe{}",
    "\u0152": r"\OE{}", "\u00f8": r"\o{}", "\u00d8": r"\O{}", "\u0142": r"\l{}",
    "\u0141": r"\L{}", "\u0131": r"\i{}", "\u00a1": "{!`}", "\u00bf": "{?`}",
    "\u00a3": r"\pounds{}", "\u20ac": r"\texteuro{}", "\u00a5": r"\textyen{}",
    "\u00a2": r"\textcent{}", "\u00a7": r"\S{}", "\u00a9": r"\copyright{}",
    "\u00ae": r"\textregistered{}", "\u2122": r"\texttrademark{}", "\u2044": "/",
    "\u00b0": r"$^\circ$", "\u00b2": "$^2$", "\u00b3": "$^3$", "\u00b1": r"$\pm$",
    "\u00d7": r"$\times$", "\u00f7": r"$\div$", "\u00b7": r"$\cdot$", "\u2022": r"$\bullet$",
    "\u2212": "$-$", "\u2264": r"$\le$", "\u2265": r"$\ge$", "\u2260": r"$\ne$",
    "\u2248": r"$\approx$", "\u221e": r"$\infty$", "\u2192": r"$\to$",
}  # fmt: skip
# LaTeX's default font lacks these, and its European one has them.
_EUROPEAN = {
    "\u00f0": r"\dh", "\u00d0": r"\DH", "\u00fe": r"\th", "\u00de": r"\TH", "\u0111": r"\dj",
    "\u0110": r"\DJ", "\u00ab": r"\guillemotleft", "\u00bb": r"\guillemotright",
}  # fmt: skip
# The accent commands, by the combining marks that they draw.
_ABOVE = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c",
        "`'^~=u.\"rHv",
        strict=True,
    )
)
_BELOW = {"\u0323": "d", "\u0326": "c", "\u0327": "c", "\u0328": "k", "\u0331": "b"}
GREEK_LETTERS = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "zeta",
    "eta",
    "theta",
    "iota",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "xi",
    "pi",
    "rho",
    "sigma",
    "tau",
    "upsilon",
    "phi",
    "chi",
    "psi",
    "omega",
    "Gamma",
    "Delta",
    "Theta",
    "Lambda",
    "Xi",
    "Pi",
    "Sigma",
    "Upsilon",
    "Phi",
    "Psi",
    "Omega",
]


def escape_text(text: str) -> str:
    """Return the text on one line, written so that LaTeX prints it and obeys nothing in it.

    A letter that pdflatex cannot set, such as a Chinese one, prints there as its code: [U+725B].
    XeLaTeX and LuaLaTeX get the letter itself.
    """
    plain = "".join(filter(str.isprintable, " ".join(text.split())))
    parts: list[str] = []
    composed = unicodedata.normalize("NFC", plain)
    for known, run in groupby(composed, key=lambda c: bool(_escape_character(c))):
        letters = "".join(run)
        if known:
            parts += map(_escape_character, letters)
        else:
            codes = r"\allowbreak ".join(f"[U+{ord(c):04X}]" for c in letters)
            parts.append(rf"{{\ifdefined\Umathcode {letters}\else {codes}\fi}}")
    # Two hyphens would join into a dash, and two apostrophes into a quotation mark.
    return re.sub(r"(?<!\{)(?<!\{-)([-'])(?=\1)", r"\1{}", "".join(parts))


def _escape_character(character: str) -> str:
    """Return what makes pdflatex print the character, or empty text if nothing does."""
    if character in _SIGNS or character.isascii():
        return _SIGNS.get(character, character)
    if character in _EUROPEAN:
        return _in_european_font(_EUROPEAN[character])
    parts = unicodedata.normalize("NFKD", character)
    base, marks = parts[0], parts[1:]
    if marks and base.isascii() and base.isalpha() and all(m in _ABOVE | _BELOW for m in marks):
        text = f"\\{base}" if base in "ij" and marks[0] in _ABOVE else base
        for mark in marks:
            text = f"\\{(_ABOVE | _BELOW)[mark]}{{{text}}}"
        return _in_european_font(text) if "\u0328" in marks else text
    if parts != character:  # As in a ligature, a fraction or a full-width letter.
        return "".join(each) if all(each := list(map(_escape_character, parts))) else ""
    match unicodedata.name(character, "").lower().replace("lamda", "lambda").split():
        case ["greek", case, "letter", name]:
            name = name.title() if case == "capital" else name
            return f"$\\{name}$" if name in GREEK_LETTERS else ""
    return ""


def _in_european_font(text: str) -> str:
    return rf"{{\fontencoding{{T1}}\selectfont {text}}}"
