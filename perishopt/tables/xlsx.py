"""The parts of an .xlsx file, as rows of cells.

One pass over a sheet's XML gives each cell's value, format and formula. openpyxl needs two, each
several times as slow; calamine gives no formats or formulas, and makes #DIV/0! an empty cell.
"""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser, fromstring
from zipfile import ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_ISO8601

from perishopt.common import limits
from perishopt.common.errors import InputError
from perishopt.tables.cell_formats import presenter, shown_unit
from perishopt.tables.grid import Block
from perishopt.tables.source import Placeholder, Unsaved

_BYTES_AT_ONCE = 1 << 16
_LINES_WITH_UNITS = 200
_ESCAPE = re.compile(r"_x(?![dD][89a-fA-F])([0-9a-fA-F]{4})_")
_YES = ("1", "true")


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
    """Tags are matched in any namespace, so Strict Open XML is read too."""

    def __init__(self, archive: ZipFile, name: str) -> None:
        self.archive, self.name = archive, name
        main = next(part for kind, part in self._links("").values() if kind == "officeDocument")
        root, links = fromstring(archive.read(main)), self._links(main)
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
        # By a cell's style, for the styles that have one.
        self.presenters = {s: show for s, code in codes.items() if (show := presenter(code, epoch))}
        self.units = {s: unit for s, code in codes.items() if (unit := shown_unit(code))}
        self.strings = self._strings(parts.get("sharedStrings"))

    def children(self, part: str, path: str, outer: list[Element]) -> Iterator[list[Element]]:
        """The children of the element at `path`, a few at a time. `outer` gets the rest."""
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
        """The kind and the name of each part that this one refers to."""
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
        codes = {str(i): code.replace('"$"', "") for i, code in BUILTIN_FORMATS.items()}
        for custom in root.iterfind("{*}numFmts/{*}numFmt"):
            codes[custom.attrib["numFmtId"]] = custom.get("formatCode", "")
        styles = [codes.get(xf.get("numFmtId", ""), "") for xf in root.iterfind("{*}cellXfs/{*}xf")]
        return {None: styles[0], **{str(i): c for i, c in enumerate(styles)}} if styles else {}

    def _strings(self, part: str | None) -> list[str]:
        batches = self.children(part, "{*}sst", []) if part else ()
        return [_rich_text(item) for batch in batches for item in batch]


@dataclass
class SheetReader:
    """`merged`, `units` and `needs_calculating` are complete once `blocks` has ended."""

    book: Book
    sheet: Sheet
    merged: list[Area] = field(default_factory=list)
    units: dict[tuple[int, int], str] = field(default_factory=dict)
    needs_calculating: bool = False

    def __post_init__(self) -> None:
        self.needs_calculating |= self.book.needs_calculating
        self._line = 0
        self._places: dict[str, int] = {}
        self._arrays: list[tuple[Area, str]] = []  # Formulas that fill several cells.

    def blocks(self) -> Iterator[Block]:
        outer: list[Element] = []
        for rows in self.book.children(self.sheet.part, "*/{*}sheetData", outer):
            lines, kept = [], []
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
        cells: list[Any] = []
        place, places, presenters = -1, self._places, self.book.presenters
        value_tag, strings = row.tag.removesuffix("row") + "v", self.book.strings
        for cell in row:
            letters = cell.get("r", "").rstrip("0123456789")
            place = places[letters] if letters in places else self._place(letters, place)
            if not len(cell):
                continue
            kind, saved = cell.get("t", "n"), cell.findtext(value_tag)
            if kind == "n" and saved and saved != "0":
                value: Any = int(saved) if saved.lstrip("-").isdigit() else float(saved)
                if show := presenters.get(cell.get("s")):
                    value = show(value)
            else:
                value = strings[int(saved)] if kind == "s" and saved else self._rare(cell, place)
                if isinstance(value, str) and (not value or self._too_long(value)):
                    continue
            if place == len(cells):
                cells.append(value)
            else:
                cells += [""] * (place + 1 - len(cells))
                cells[place] = value
        if self._line <= _LINES_WITH_UNITS and self.book.units:
            self._note_units(row, cells)
        return cells

    def _rare(self, cell: Element, place: int) -> Any:
        """Any cell but shared text or a number other than 0."""
        space = cell.tag.removesuffix("c")
        kind, saved, formula = (
            cell.get("t", "n"),
            cell.findtext(space + "v"),
            cell.find(space + "f"),
        )
        if kind == "inlineStr" and formula is None:
            return "".join(map(_rich_text, cell.iterfind(space + "is")))
        typed = None if formula is None else f"={formula.text or ''}"
        if formula is not None and formula.get("t") == "array" and formula.get("ref"):
            self._arrays.append((Area.at(formula.attrib["ref"]), f"={formula.text or ''}"))
        self._arrays = [array for array in self._arrays if array[0].lines.stop > self._line]
        typed = typed or next((f for area, f in self._arrays if place in area.places), None)
        if not saved:  # A formula whose saved value is empty text has the type "str".
            return Unsaved(typed) if typed and kind != "str" else ""
        if saved == "0" and typed and kind != "b" and self.needs_calculating:
            return Placeholder(typed)
        if kind == "n":
            return show(0) if (show := self.book.presenters.get(cell.get("s"))) else 0
        if kind == "b":
            return saved in _YES
        return from_ISO8601(saved) if kind == "d" else _unescaped(saved)

    def _place(self, letters: str, previous: int) -> int:
        if letters:
            self._places[letters] = column_index_from_string(letters.replace("$", "")) - 1
        return self._places.get(letters, previous + 1)

    def _too_long(self, text: str) -> bool:
        if len(text) > limits.CELL_CHARACTERS:
            raise InputError(
                f"{self.book.name}, row {self._line}: a cell is over the limit of "
                f"{limits.CELL_CHARACTERS:,} characters."
            )
        return False

    def _note_units(self, row: Element, cells: list[Any]) -> None:
        for cell in row:
            place = self._places.get(cell.get("r", "").rstrip("0123456789"), len(cells))
            unit = self.book.units.get(cell.get("s"))
            if unit and place < len(cells) and isinstance(cells[place], int | float):
                self.units[self._line, place] = unit


def _asks_for_calculation(settings: Element) -> bool:
    return settings.get("fullCalcOnLoad") in _YES or settings.get("calcCompleted") in ("0", "false")


def _rich_text(item: Element) -> str:
    """The text of all its runs, but not of their phonetic guides."""
    if len(item) == 1 and item[0].tag.endswith("}t"):
        return _unescaped(item[0].text or "")
    texts = (*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t"))
    return _unescaped("".join(text.text or "" for text in texts))


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text
