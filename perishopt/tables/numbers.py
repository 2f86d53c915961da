"""Numbers as people type them, and the choice of a file's decimal mark."""

import math
import re
from collections import Counter
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from perishopt.common.arrays import objects
from perishopt.common.errors import InputError, quoted
from perishopt.nlp.program import Array

_EMPTY = {"", "na", "n/a", "-"}
_INFINITE = {"inf", "+inf", "infinity", "\u221e"}
# Odd spaces, dashes and apostrophes. Not NFKC, which would turn 10 squared into 102.
_PLAIN = str.maketrans(
    dict.fromkeys("\t\u00a0\u2007\u2009\u202f", " ")
    | dict.fromkeys("\u2212\u2013\u2014", "-")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {"\u2019": "'"}
    | {chr(ord(c) + 0xFEE0): c for c in "0123456789.,-%"}  # Their full-width forms.
)
_MONEY = (
    r"(?:(?:US|R|A|C)?[$\u00a2-\u00a5\u20a0-\u20c0]|USD|EUR|GBP|CHF|INR|JPY|CNY|CAD|AUD|Rs\.?"
    r"|kr\.?|z\u0142|K\u010d)"
)


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = (
        rf"[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{group} '])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
        rf"|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"  # Lakhs and crores.
    )
    return re.compile(
        rf"(?P<sign>[-+]?) ?{_MONEY}? ?(?P<late>-?)(?P<whole>{whole})(?:[{mark}](?P<part>[0-9]*))?"
        rf"(?:[eE](?P<power>[-+]?[0-9]{{1,4}}))? ?(?:(?P<percent>%)|{_MONEY})?"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_SIMPLE = {mark: re.compile(rf"[-+0-9eE;{mark}]*") for mark in ".,"}


def cleaned(cell: Any) -> str:
    """A cell as trimmed text, which is empty for any way of saying "nothing"."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    text = str(cell).translate(_PLAIN).strip()
    return "" if text.lower() in _EMPTY else text


def parse(cell: Any, mark: str = ".") -> float | None:
    """The cell's number; NaN if it is empty; None if it is anything else."""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return float(cell)
    text = cleaned(cell)
    if not text or text.lower() in _INFINITE:
        return math.inf if text else math.nan
    if len(text) > 400:
        return None
    # Spreadsheets write '5 or ="5" to keep a number as text, and (5) for -5.
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    top, slash, bottom = text.partition("/")
    value = _single(top, mark)
    if slash and value is not None:
        divisor = _single(bottom, mark)
        return value / divisor if divisor else None
    return value


def _single(text: str, mark: str) -> float | None:
    match = _NUMBER[mark].fullmatch(text.strip())
    if not match or not (match["whole"] or match["part"]) or (match["sign"] and match["late"]):
        return None
    power = int(match["power"] or 0) - (2 if match["percent"] else 0)
    whole = re.sub(r"\D", "", match["whole"])
    return float(f"{match['sign']}{match['late']}0{whole}.{match['part'] or 0}e{power}")


def parse_column(cells: Array, mark: str) -> tuple[Array, Array]:
    """The numbers, NaN where there is none, and which cells hold something else."""
    if cells.dtype != object:
        return cells.astype(float), np.zeros(len(cells), dtype=bool)
    try:
        joined = ";".join(cells)
        if _SIMPLE[mark].fullmatch(joined) and joined.count(";") == len(cells) - 1:
            texts = joined.replace(",", ".").split(";")
            return np.array([float(t) if t else np.nan for t in texts]), np.zeros(len(cells), bool)
    except (TypeError, ValueError):
        pass  # Some cell is not a plain number in text.
    values = [parse(cell, mark) for cell in cells]
    return np.array(values, dtype=float), np.array([value is None for value in values])


def list_items(cell: Any) -> list[Any]:
    if isinstance(cell, list | tuple | np.ndarray):
        return list(cell)
    if isinstance(cell, Real) and not math.isnan(cell):
        return [cell]
    return re.split(r"[,;]?\s+|;", cleaned(cell)) if cleaned(cell) else []


class DecimalVote:
    """Decides a file's decimal mark from the cells that can be read in one way only."""

    _ENOUGH = 2000

    def __init__(self) -> None:
        self._votes: Counter[str] = Counter()
        self._first: dict[str, str] = {}  # Where each kind of cell was first seen.

    @property
    def settled(self) -> bool:
        return len(self._votes) == 1 and self._votes.total() >= self._ENOUGH

    def count(self, cell: Any, place: str, column: str) -> None:
        if not isinstance(cell, str) or not ("." in cell or "," in cell):
            return
        as_point, as_comma = parse(cell, "."), parse(cell, ",")
        if as_point == as_comma:
            return
        if as_point is None or as_comma is None:
            kind = "," if as_point is None else "."
            self._votes[kind] += 1
        else:
            kind = "either with a comma" if "," in cell else "either with a point"
        self._first.setdefault(kind, f"{place}, column {column}: {quoted(cell)}")

    def mark(self, point_is_usual: bool) -> str:
        """`point_is_usual` where the format itself suggests that 1.200 is 1.2."""
        advice = "Say which with --decimal . or --decimal ,"
        if self._votes:
            (winner, most), *others = self._votes.most_common()
            if others and most < 3 * others[0][1]:
                raise InputError(
                    f"The file mixes decimal points ({self._first['.']}) with decimal commas "
                    f"({self._first[',']}). {advice}"
                )
            return winner
        doubtful = self._first.get("either with a comma")
        doubtful = doubtful or (None if point_is_usual else self._first.get("either with a point"))
        if doubtful:
            raise InputError(
                f"At {doubtful} is ambiguous: it could hold a decimal mark or a thousands "
                f"separator, and no other cell tells. {advice}"
            )
        return "."


def lists_as_text(cells: Array) -> Array:
    """A column of tuples as every file holds it: exact numbers between spaces."""
    return objects([" ".join(map(repr, cell)) if cell else None for cell in cells])
