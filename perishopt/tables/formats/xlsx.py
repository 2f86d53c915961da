"""The parts of an .xlsx file, as rows of cells.

One pass over a sheet's XML gives each cell's value, format and formula. openpyxl needs two, each
several times as slow; calamine gives no formats or formulas, and makes #DIV/0! an empty cell.
"""

import contextlib
import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from functools import cache, partial
from string import digits
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser, fromstring
from zipfile import ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from perishopt.common import limits
from perishopt.common.errors import InputError
from perishopt.common.formatting import LONGEST_CODE
from perishopt.common.unit_words import is_unit, says_per_cent
from perishopt.tables.layout.grid import Block
from perishopt.tables.numbers import LONG_CODE
from perishopt.tables.source import Hundredths, Percentage, Placeholder, Unsaved

_BYTES_AT_ONCE = 1 << 16
_LINES_WITH_UNITS = 200
_ESCAPE = re.compile(r"_x(?![dD][89a-fA-F])([0-9a-fA-F]{4})_")
_YES = ("1", "true")
# A file gives these built-in formats only by number, because their codes depend on the language of
# whoever opens it (ECMA-376, part 1, 18.8.30). Each stands here as a code of the same kind. Dates
# and times need not be told apart, since a number below 1 is read as a time of day.
_LOCAL_FORMATS = {
    **dict.fromkeys((*range(27, 37), *range(50, 59)), "yyyy-mm-dd"),  # Chinese, Japanese, Korean
    **dict.fromkeys((*range(71, 79), 80, 81), "yyyy-mm-dd"),  # Thai, as are the rest
    79: "[h]:mm:ss",
    67: "0%",
    68: "0.00%",
}


class Sheet(NamedTuple):
    title: str
    part: str
    visible: bool


class Area(NamedTuple):
    """A rectangle of cells. Lines count from 1 and places from 0."""

    lines: range
    places: range

    @classmethod
    def at(cls, reference: str) -> "Area":
        left, top, right, bottom = range_boundaries(reference)
        lines = range(top or 1, (bottom or limits.XLSX_ROWS + 1) + 1)
        return cls(lines, range((left or 1) - 1, right or limits.COLUMNS))


class Book:
    """A workbook's sheets, styles and shared strings.

    Tags are matched in any namespace, so Strict Open XML is read too.
    """

    def __init__(self, archive: ZipFile, name: str) -> None:
        self.archive = archive
        self.name = name
        main = next(part for kind, part in self._links("").values() if kind == "officeDocument")
        root = fromstring(archive.read(main))
        links = self._links(main)
        parts = dict(links.values())
        self.sheets = [
            Sheet(sheet.attrib["name"], link[1], sheet.get("state", "visible") == "visible")
            for sheet in root.iterfind("{*}sheets/{*}sheet")
            for attribute, value in sheet.items()
            if attribute.endswith("}id") and (link := links.get(value)) and link[0] == "worksheet"
        ]
        self.needs_calculating = any(map(_asks_for_calculation, root.iterfind("{*}calcPr")))
        is_1904 = any(p.get("date1904") in _YES for p in root.iterfind("{*}workbookPr"))
        codes = self._number_formats(parts.get("styles"))
        epoch = MAC_EPOCH if is_1904 else WINDOWS_EPOCH
        # These map a cell's style to its presenter and to its unit, where it has one.
        self.presenters = {s: show for s, code in codes.items() if (show := presenter(code, epoch))}
        self.units = {s: unit for s, code in codes.items() if (unit := shown_unit(code))}
        self.strings = self._strings(parts.get("sharedStrings"))

    def children(self, part: str, path: str, outer: list[Element]) -> Iterator[list[Element]]:
        """Yield the children of the element at `path`, a few at a time.

        The root of the rest of the document is appended to `outer`.
        """
        builder = TreeBuilder()
        outer.append(builder.start("file", {}))
        parser = XMLParser(target=builder)
        with self.archive.open(part) as file:
            while data := file.read(_BYTES_AT_ONCE):
                parser.feed(data)
                if (parent := outer[0].find(path)) is not None:
                    yield parent[:-1]  # The last may be unfinished.
                    del parent[:-1]
        parser.close()
        if (parent := outer[0].find(path)) is not None:
            yield parent[:]

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """Return the kind and the name of each part that this one refers to, by the link's id."""
        folder, file = posixpath.split(part)
        stored = {name.lower(): name for name in self.archive.namelist()}
        links = {}
        for link in fromstring(self.archive.read(posixpath.join(folder, "_rels", f"{file}.rels"))):
            target = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            if target.lower() in stored:
                kind = link.attrib["Type"].rpartition("/")[2]
                links[link.attrib["Id"]] = kind, stored[target.lower()]
        return links

    def _number_formats(self, part: str | None) -> dict[str | None, str]:
        if part is None:
            return {}
        root = fromstring(self.archive.read(part))
        # A built-in format's currency is that of whoever opens the file.
        built_in = _LOCAL_FORMATS | BUILTIN_FORMATS
        codes = {str(i): code.replace('"$"', "") for i, code in built_in.items()}
        for custom in root.iterfind("{*}numFmts/{*}numFmt"):
            codes[custom.attrib["numFmtId"]] = custom.get("formatCode", "")
        styles = [codes.get(xf.get("numFmtId", ""), "") for xf in root.iterfind("{*}cellXfs/{*}xf")]
        return {None: styles[0], **{str(i): c for i, c in enumerate(styles)}} if styles else {}

    def _strings(self, part: str | None) -> list[str]:
        batches = self.children(part, "{*}sst", []) if part else ()
        return [_rich_text(item) for batch in batches for item in batch]


@dataclass
class SheetReader:
    """A reader of one sheet's rows.

    `merged`, `units` and `needs_calculating` are complete once `blocks` has ended.
    """

    book: Book
    sheet: Sheet
    merged: list[Area] = field(default_factory=list)
    units: dict[tuple[int, int], str] = field(default_factory=dict)
    needs_calculating: bool = False

    def __post_init__(self) -> None:
        self.needs_calculating |= self.book.needs_calculating
        self._line = 0
        self._arrays: list[tuple[Area, str]] = []  # Formulas that fill several cells.

    def blocks(self) -> Iterator[Block]:
        outer: list[Element] = []
        for rows in self.book.children(self.sheet.part, "*/{*}sheetData", outer):
            lines = []
            kept = []
            for row in rows:
                self._line = int(float(row.get("r") or self._line + 1))
                if cells := self._cells(row):
                    lines.append(self._line)
                    kept.append(cells)
            yield Block(lines, kept)
        merges = outer[0].iterfind("*/{*}mergeCells/{*}mergeCell")
        self.merged = [Area.at(merge.attrib["ref"]) for merge in merges]
        self.needs_calculating |= any(
            map(_asks_for_calculation, outer[0].iterfind("*/{*}sheetCalcPr"))
        )

    def _cells(self, row: Element) -> list[Any]:
        """Read a row's cells. The commonest are read in line: a call for each doubles the time."""
        values: list[Any] = []
        places = self._places_in(row)
        presenters = self.book.presenters
        strings = self.book.strings
        value_tag = row.tag.removesuffix("row") + "v"
        for cell in row:
            kind = cell.get("t", "n")
            saved = cell.findtext(value_tag)
            if kind == "n" and saved:
                value: Any = float(saved) if "." in saved and "+" not in saved else _number(saved)
                if not value and self.needs_calculating and (len(cell) > 1 or self._arrays):
                    value = self._read_rare_cell(cell, places[len(values)])
                elif presenters and (show := presenters.get(cell.get("s"))):
                    value = show(value)
            elif kind == "s" and saved:
                value = self._check_length(strings[int(saved)])
            else:
                value = self._read_rare_cell(cell, places[len(values)]) if len(cell) else ""
            values.append(value)
        if self._line <= _LINES_WITH_UNITS:
            self._note_units(row, places, values)
        return _place_cells(values, places)

    def _places_in(self, row: Element) -> Sequence[int]:
        """Find each cell's column. A file may leave out empty cells, and any cell's reference."""
        if not len(row) or _place_of(row[-1].get("r", "").rstrip(digits)) == len(row) - 1:
            return range(len(row))
        places = [-1]
        for cell in row:
            letters = cell.get("r", "").rstrip(digits)
            places.append(_place_of(letters) if letters else places[-1] + 1)
        return places[1:]

    def _read_rare_cell(self, cell: Element, place: int) -> Any:
        """Read any cell but shared text or a plain number. The only number that comes here is 0."""
        space = cell.tag.removesuffix("c")
        kind = cell.get("t", "n")
        saved = cell.findtext(space + "v")
        formula = cell.find(space + "f")
        if kind == "inlineStr" and formula is None:
            return self._check_length("".join(map(_rich_text, cell.findall(space + "is"))))
        typed = None if formula is None else f"={formula.text or ''}"
        if formula is not None and formula.get("t") == "array" and formula.get("ref"):
            self._arrays.append((Area.at(formula.attrib["ref"]), f"={formula.text or ''}"))
        self._arrays = [array for array in self._arrays if array[0].lines.stop > self._line]
        typed = typed or next((f for area, f in self._arrays if place in area.places), None)
        if not saved:  # A formula whose saved value is empty text has the type "str".
            return Unsaved(typed) if typed and kind != "str" else ""
        if (kind == "n" or saved == "0") and typed and kind != "b" and self.needs_calculating:
            return Placeholder(typed)
        if kind == "n":
            return show(0) if (show := self.book.presenters.get(cell.get("s"))) else 0
        if kind == "b":
            return saved in _YES
        return from_ISO8601(saved) if kind == "d" else self._check_length(_unescape_text(saved))

    def _check_length(self, text: str) -> str:
        if len(text) > limits.CELL_CHARACTERS:
            raise InputError(
                f"{self.book.name}, row {self._line}: a cell is over the limit of "
                f"{limits.CELL_CHARACTERS:,} characters."
            )
        return text

    def _note_units(self, row: Element, places: Sequence[int], values: list[Any]) -> None:
        for cell, place, value in zip(row, places, values, strict=True):
            if isinstance(value, int | float) and (unit := self.book.units.get(cell.get("s"))):
                self.units[self._line, place] = unit


@cache
def _place_of(letters: str) -> int:
    return column_index_from_string(letters) - 1 if letters else -1


def _number(text: str) -> float:
    """Read a number. Excel saves a long code with an exponent, and shows it filled with zeros."""
    if text.lstrip("-").isdigit():
        return int(text)
    value = float(text)
    is_code = LONG_CODE <= value < LONGEST_CODE and float(f"{value:.15g}") == value
    return int(Decimal(repr(value))) if is_code else value


def _place_cells(values: list[Any], places: Sequence[int]) -> list[Any]:
    """Return the row with its absent cells put in, and without the empty ones at its end."""
    while values and values[-1] == "":
        values.pop()
    if isinstance(places, range) or not values:
        return values
    cells = [""] * (max(places[: len(values)]) + 1)
    for place, value in zip(places, values, strict=False):
        cells[place] = value
    return cells


def _asks_for_calculation(settings: Element) -> bool:
    return settings.get("fullCalcOnLoad") in _YES or settings.get("calcCompleted") in ("0", "false")


def _rich_text(item: Element) -> str:
    """Join the text of a string's runs, leaving out their phonetic guides."""
    if len(item) == 1 and item[0].tag.endswith("}t"):
        return _unescape_text(item[0].text or "")
    texts = (*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t"))
    return _unescape_text("".join(text.text or "" for text in texts))


def _unescape_text(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text


# A token of a number format is text in quotes, an escaped character, a [$currency], a space or a
# fill, a tag such as [Red], or any other sign.
_TOKEN = re.compile(r'"([^"]*)"?|\\(.)|\[\$([^\]-]*)[^\]]*\]|[_*].|\[[^\]]*\]|(.)', re.DOTALL)


def presenter(code: str, epoch: datetime) -> Callable[[float], Any] | None:
    """Return a function from a stored number to the cell as shown, or None if they are the same."""
    if is_date_format(code):
        return partial(_date, epoch=epoch, is_duration=is_timedelta_format(code))
    if set(code) == {"0"} and len(code) > 1:
        return partial(_pad_with_zeros, digits=len(code))
    kinds = [_per_cent_kind(*section) for section in _sections(code)[:3]]
    return partial(_per_cent, kinds=kinds) if any(kinds) else None


def shown_unit(code: str) -> str:
    """Return the unit that a format writes beside the number, such as `$` or `days`."""
    signs, text = _sections(code)[0]
    unit = (re.sub(r"[ -~](?<!\$)", "", signs) + text).replace("%", "").strip(" ()-+")
    return unit if is_unit(unit) else ""


def _sections(code: str) -> list[tuple[str, str]]:
    """Split a format into its sections, for positive numbers, negative ones and zero.

    Each section is a pair of its formatting signs and its literal text.
    """
    sections = [("", "")]
    for *literals, sign in _TOKEN.findall(code):
        if sign == ";":
            sections.append(("", ""))
        else:
            sections[-1] = (sections[-1][0] + sign, sections[-1][1] + "".join(literals))
    return sections


def _per_cent_kind(signs: str, text: str) -> type[float] | None:
    """Return the type for a section's numbers if it shows a per cent sign, or else None.

    Only a bare % multiplies by 100. One in quotes is written after the number as it is.
    """
    if "%" in signs:
        return Percentage
    return Hundredths if says_per_cent(text) else None


def _per_cent(value: float, kinds: list[type[float] | None]) -> Any:
    # A section with no sign, such as "-" for zero, does not change what the column means.
    own = kinds[1] if value < 0 and len(kinds) > 1 else kinds[0]
    return (own or next(filter(None, kinds)))(value)


def _pad_with_zeros(value: float, digits: int) -> Any:
    """Return a number that is shown with leading zeros as text: 7 shown as 007 is a code."""
    text = str(value).zfill(digits)
    return text if isinstance(value, int) and text != str(value) else value


def _date(value: float, epoch: datetime, is_duration: bool) -> Any:
    with contextlib.suppress(OverflowError, ValueError):
        return from_excel(value, epoch, timedelta=is_duration)
    return "#VALUE!"
