"""Numbers as people type them, and the choice of a file's decimal mark."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import orjson

from perishopt.common.arrays import Array, objects
from perishopt.common.errors import InputError, quote
from perishopt.common.formatting import format_list
from perishopt.common.unit_words import CURRENCY, PER_CENT
from perishopt.tables.source import Hundredths, Percentage

LONG_CODE = 10**15  # Excel keeps 15 digits of a number, and a float is sure of no more.

_EMPTY = {"", "na", "n/a", "-"}
_INFINITE = {"inf", "+inf", "infinity", "\u221e"}
# This maps odd spaces, dashes and apostrophes to plain ones. Unicode's NFKC form would do more
# harm: it turns 10 squared into 102.
_PLAIN = str.maketrans(
    dict.fromkeys("\t\u00a0\u2007\u2009\u202f", " ")
    | dict.fromkeys("\u2212\u2013\u2014", "-")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {"\u2019": "'"}
    | {chr(ord(c) + 0xFEE0): c for c in "0123456789.,-%"}  # Full-width characters.
)
_MONEY = rf"(?:{CURRENCY})"
# The accounting format shows 0 as a dash beside the currency.
_NO_MONEY = re.compile(rf"{_MONEY} *-+|-+ *{_MONEY}")
_WHOLE_MONEY = re.compile(rf"(?<=[0-9])[.,]-{{1,2}}(?= ?{_MONEY}?$)")  # 250,- is 250.
_BRACKETED = re.compile(rf"({_MONEY}?) ?\((.*)\) ?({_MONEY}?)")  # (5) is -5.
_PER_CENT = re.compile(PER_CENT, re.IGNORECASE)


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = (
        rf"[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{group} '])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
        rf"|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"  # Lakhs and crores.
    )
    return re.compile(
        rf"(?P<sign>[-+]?) ?{_MONEY}? ?(?P<late>-?)(?P<whole>{whole})(?:[{mark}](?P<part>[0-9]*))?"
        rf"(?:[eE](?P<power>[-+]?[0-9]{{1,4}}))? ?(?:(?P<percent>(?i:{PER_CENT}))|{_MONEY})?"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# Such a cell shows its decimal mark. Exactly three digits might follow a thousands separator.
_DECIDES = re.compile(r"-?[0-9]+([.,])(?:[0-9]{1,2}|[0-9]{4,15})")
_SIMPLE = {mark: re.compile(rf"[-+0-9eE;{mark}]*") for mark in ".,"}
_BARE = {mark: re.compile(rf"-?[0-9]{{1,20}}(?:[{mark}][0-9]{{1,20}})?") for mark in ".,"}


def as_text(cell: Any) -> str:
    """Return a cell as a text file would hold it. A date at midnight loses its time."""
    if isinstance(cell, int) and cell.bit_length() > 1024:  # Python may refuse to write it out.
        return f"{Decimal(cell):.6e}"
    return str(cell).removesuffix(" 00:00:00") if isinstance(cell, datetime) else str(cell)


def is_long_code(cell: Any) -> bool:
    """Whether a cell is a whole number that a float or a workbook might round."""
    return isinstance(cell, Integral) and abs(int(cell)) >= LONG_CODE


def clean_cell(cell: Any) -> str:
    """Return a cell as trimmed text, which is empty for any way of saying "nothing"."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    text = as_text(cell).translate(_PLAIN).strip()
    return "" if text.lower() in _EMPTY else text


def parse(cell: Any, mark: str = ".") -> float | None:
    """Return the cell's number, NaN if the cell is empty, or None if it holds anything else."""
    if type(cell) is str and _BARE[mark].fullmatch(cell):  # This is the commonest case.
        return float(cell.replace(",", "."))
    if isinstance(cell, Hundredths):
        return shift_decimal_point(cell, -2)
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        try:
            return float(cell)
        except (OverflowError, ValueError):  # Such as 10**400.
            return None
    text = clean_cell(cell)
    if not text:
        return math.nan
    if text.lower() in _INFINITE:
        return math.inf
    if len(text) > 400:
        return None
    # Spreadsheets write '5 or ="5" to keep a number as text.
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
    if _NO_MONEY.fullmatch(text):
        return 0.0
    if negative := _BRACKETED.fullmatch(text):
        text = "-" + "".join(negative.groups())
    top, slash, bottom = _WHOLE_MONEY.sub("", re.sub("  +", " ", text)).partition("/")
    value = _parse_one_number(top, mark)
    if slash and value is not None:
        divisor = _parse_one_number(bottom, mark)
        return value / divisor if divisor else None
    return value


def _parse_one_number(text: str, mark: str) -> float | None:
    match = _NUMBER[mark].fullmatch(text.strip())
    if not match or not (match["whole"] or match["part"]) or (match["sign"] and match["late"]):
        return None
    power = int(match["power"] or 0) - (2 if match["percent"] else 0)
    whole = re.sub(r"\D", "", match["whole"])
    return float(f"{match['sign']}{match['late']}0{whole}.{match['part'] or 0}e{power}")


def shift_decimal_point(value: float, places: int) -> float:
    """Return value x 10^places as one would type it: 7% is 0.07, not 0.07000000000000001."""
    return float(f"{value * 10.0**places:.15g}")


def is_per_cent(cell: Any) -> bool:
    """Whether a cell that holds a number shows it with a per cent sign."""
    if isinstance(cell, str):
        return bool(_PER_CENT.search(cell.translate(_PLAIN)))
    return isinstance(cell, Percentage | Hundredths)


class Numbers(NamedTuple):
    values: Array  # NaN where there is no number.
    unreadable: Array  # True where a cell is neither empty nor a number.
    per_cent: Array  # True where a cell had a per cent sign. Its value is a fraction: 0.08 for 8%.


def read_numbers(cells: Array, mark: str) -> Numbers:
    if (plain := _plain_numbers(cells, mark)) is not None:
        return Numbers(plain, np.zeros(len(cells), bool), np.zeros(len(cells), bool))
    known: dict[str, tuple[float | None, bool]] = {}

    def read(cell: Any) -> tuple[float | None, bool]:
        if not isinstance(cell, str):
            return parse(cell, mark), is_per_cent(cell)
        if cell not in known:
            known[cell] = parse(cell, mark), is_per_cent(cell)
        return known[cell]

    values, signs = zip(*map(read, cells), strict=True)
    unreadable = np.array([value is None for value in values])
    return Numbers(np.array(values, dtype=float), unreadable, np.array(signs) & ~unreadable)


def parse_column(cells: Array, mark: str) -> tuple[Array, Array]:
    """Return the numbers, with NaN where there is none, and a mask of the unreadable cells."""
    return read_numbers(cells, mark)[:2]


def _plain_numbers(cells: Array, mark: str) -> Array | None:
    """Read a column of bare numbers and empty cells quickly. Return None for any other column."""
    if cells.dtype != object or not len(cells):
        return cells.astype(float)
    items = cells.tolist()
    kinds = set(map(type, items))
    try:
        if kinds == {str}:
            joined = ";".join(items)
            if not _SIMPLE[mark].fullmatch(joined) or joined.count(";") != len(items) - 1:
                return None
            return _parse_floats(joined.replace(",", ".").replace(";", ","))
        if kinds <= {int, float, str, type(None)}:
            if str in kinds and any(item for item in items if type(item) is str):
                return None
            return np.array([None if item == "" else item for item in items], dtype=float)
    except (OverflowError, ValueError):
        pass
    return None


def _parse_floats(text: str) -> Array:
    """Read numbers between commas. An empty one is NaN, and anything else raises ValueError."""
    try:  # orjson rounds as `float` does, in a fifth of the time.
        return np.array(orjson.loads(f"[{text}]") or [np.nan], dtype=float)
    except orjson.JSONDecodeError:  # JSON has no empty cells, and no numbers such as 007 or .5.
        return np.array([float(cell) if cell else np.nan for cell in text.split(",")])


def list_items(cell: Any) -> list[Any]:
    """Split a cell into its entries. Text may have the brackets with which Python writes a list."""
    if isinstance(cell, list | tuple | range) or getattr(cell, "ndim", 0) > 0:
        return list(cell)
    if isinstance(cell, Real) and not math.isnan(cell):
        return [cell]
    text = clean_cell(cell)
    text = text[1:-1].strip() if text.startswith("[") and text.endswith("]") else text
    return re.split(r"[,;]?\s+|;", text) if text else []


def parse_list(cell: Any, mark: str, has_no_thousands: bool = True) -> tuple[float | None, ...]:
    """Return the numbers of a list's cell, with None for each entry that is no number.

    A spreadsheet keeps a list as text, so it keeps its decimal points in a file that is saved with
    decimal commas. Unless the list `has_no_thousands`, a cell such as 1.200 follows the `mark`.
    """
    items = list_items(cell)
    numbers = tuple(parse(item, mark) for item in items)
    has_points = mark == "," and isinstance(cell, str) and "," not in cell
    if has_points and (has_no_thousands or None in numbers):
        return tuple(parse(item, ".") for item in items)
    return numbers


class DecimalVote:
    """Decides a file's decimal mark from the cells that can be read in one way only."""

    _ENOUGH = 2000

    def __init__(self) -> None:
        self._votes: Counter[str] = Counter()
        self._first: dict[str, str] = {}  # Where each kind of cell was first seen.
        self._lists_have_points = False

    @property
    def is_settled(self) -> bool:
        return len(self._votes) == 1 and self._votes.total() >= self._ENOUGH

    def count(self, cell: Any, place: str, column: str) -> None:
        if not isinstance(cell, str) or not ("." in cell or "," in cell):
            return
        if plain := _DECIDES.fullmatch(cell):  # Most cells need no parsing both ways.
            self._votes[plain[1]] += 1
            if plain[1] not in self._first:
                self._first[plain[1]] = f"{place}, column {column}: {quote(cell)}"
            return
        as_point = parse(cell, ".")
        as_comma = parse(cell, ",")
        if as_point == as_comma:
            return
        if as_point is None or as_comma is None:
            kind = "," if as_point is None else "."
            self._votes[kind] += 1
        else:
            kind = "either with a comma" if "," in cell else "either with a point"
        self._first.setdefault(kind, f"{place}, column {column}: {quote(cell)}")

    def count_list(self, cell: str, place: str, column: str) -> None:
        """Count a list's entries. Its points say little of the other cells: see `parse_list`."""
        for item in list_items(cell):
            if "," in cell or parse(item, ",") is not None:
                self.count(item, place, column)
            elif "." in item and parse(item, ".") is not None:
                self._lists_have_points = True

    def mark(self, point_is_usual: bool, stated: str | None = None) -> str:
        """Return the decimal mark that won, or raise InputError if the cells leave it in doubt.

        Pass `point_is_usual` where the file's format itself suggests that 1.200 is 1.2. A `stated`
        mark holds unless the cells all show the other.
        """
        if stated and len(self._votes) != 1:
            return stated
        point_is_usual = point_is_usual or self._lists_have_points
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
    """Write each tuple in a column as exact numbers between spaces, as every file holds lists."""
    if cells.dtype != object:  # Another model of the file has a list under this name.
        return elements_as_text([cells])
    return objects([" ".join(map(repr, cell)) if cell else None for cell in cells])


def elements_as_text(elements: Sequence[Array], others: Array | None = None) -> Array:
    """Write a list in each row, from a column for each element. A shorter list ends in NaN.

    `others` has the cells of the rows whose model gives that result in another form.
    """
    texts = (format_list(row).rstrip(" -") for row in np.column_stack(elements).tolist())
    rest = [None] * len(elements[0]) if others is None else lists_as_text(others)
    return objects([text or other for text, other in zip(texts, rest, strict=True)])
