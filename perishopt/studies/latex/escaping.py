"""Escapes text, so that pdflatex prints it as it is, with no package."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import groupby, pairwise

_TIE = "\u00a0"
_SCRIPTS = {"<super>": "^", "<sub>": "_"}
_FITS_A_SCRIPT = re.compile(r"[A-Za-z0-9+=()]+|\$.*\$")  # Text commands fail in mathematics.
_SIGNS = {
    _TIE: "~",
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
    "\u00b0": r"$^\circ$", "\u00b1": r"$\pm$",
    "\u00d7": r"$\times$", "\u00f7": r"$\div$", "\u00b7": r"$\cdot$", "\u2022": r"$\bullet$",
    "\u2212": "$-$", "\u2264": r"$\le$", "\u2265": r"$\ge$", "\u2260": r"$\ne$",
    "\u2248": r"$\approx$", "\u221e": r"$\infty$", "\u2192": r"$\to$",
    "\u2032": r"$^{\prime}$", "\u2033": r"$^{\prime\prime}$",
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
    for known, run in groupby(_part_fractions(composed), key=lambda c: bool(_escape_character(c))):
        letters = "".join(run)
        if known:
            parts += _escape_known(letters)
        else:
            codes = r"\allowbreak ".join(f"[U+{ord(c):04X}]" for c in letters)
            parts.append(rf"{{\ifdefined\Umathcode {letters}\else {codes}\fi}}")
    # Two hyphens would join into a dash, and two apostrophes into a quotation mark.
    return re.sub(r"(?<!\{)(?<!\{-)([-'])(?=\1)", r"\1{}", "".join(parts))


def _part_fractions(text: str) -> str:
    """Put a no-break space between a fraction and a number that touches it, as in 1 1/2."""
    parted = text[:1]
    for pair in pairwise(text):
        has_fraction = any(_form_of(c) == "<fraction>" for c in pair)
        parted += _TIE * (has_fraction and all(map(str.isnumeric, pair))) + pair[1]
    return parted


def _escape_known(text: str) -> Iterator[str]:
    """Escape characters that pdflatex can print. Raised or lowered neighbours make one script."""
    for sign, run in groupby(text, key=_script_sign):
        escaped = list(map(_escape_character, run))
        if sign:
            yield f"${sign}{{{''.join(escaped).replace('$', '')}}}$"
        else:
            yield from escaped


def _script_sign(character: str) -> str:
    """Return TeX's sign for a superscript or a subscript, or empty text for any other character."""
    return "" if character in _SIGNS else _SCRIPTS.get(_form_of(character), "")


def _form_of(character: str) -> str:
    """Return Unicode's tag for how a character differs from its plain form, such as <super>."""
    tag = unicodedata.decomposition(character).partition(" ")[0]
    return tag if tag.startswith("<") else ""


def _escape_character(character: str) -> str:
    """Return what makes pdflatex print the character, or empty text if nothing does.

    A superscript or subscript comes back on the line, for `_escape_known` to raise or lower.
    """
    if character in _SIGNS or character.isascii():
        return _SIGNS.get(character, character)
    if character in _EUROPEAN:
        return _in_european_font(_EUROPEAN[character])
    if _form_of(character):
        return _escape_variant(character)
    parts = unicodedata.normalize("NFD", character)
    base, marks = parts[0], parts[1:]
    if marks and base.isascii() and base.isalpha() and all(m in _ABOVE | _BELOW for m in marks):
        text = f"\\{base}" if base in "ij" and marks[0] in _ABOVE else base
        for mark in marks:
            text = f"\\{(_ABOVE | _BELOW)[mark]}{{{text}}}"
        return _in_european_font(text) if "\u0328" in marks else text
    match unicodedata.name(character, "").lower().replace("lamda", "lambda").split():
        case ["greek", case, "letter", name]:
            name = name.title() if case == "capital" else name
            return f"$\\{name}$" if name in GREEK_LETTERS else ""
    return ""


def _escape_variant(character: str) -> str:
    """Escape a ligature, a fraction, a full-width letter or the like, by its plain characters."""
    # Only one step is taken. All of them, as in NFKD, would also flatten the 2 of a square metre.
    form, *codes = unicodedata.decomposition(character).split()
    plain = "".join(chr(int(code, 16)) for code in codes)
    if not all(map(_escape_character, plain)):
        return ""
    text = "".join(_escape_known(plain))
    if form in _SCRIPTS and not _FITS_A_SCRIPT.fullmatch(text):
        return ""
    return f"({text})" if form == "<circle>" else text


def _in_european_font(text: str) -> str:
    return rf"{{\fontencoding{{T1}}\selectfont {text}}}"
