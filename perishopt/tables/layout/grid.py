"""The cells of a file, before it is known where its table lies."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from perishopt.tables.numbers import as_text, clean_cell, parse
from perishopt.tables.source import Chunk

_TOP = 200  # The header is sought among this many non-blank lines.
_BARE_NUMBER = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?")
_EXCEL_ERRORS = ("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "###")


class Record(NamedTuple):
    line: int
    cells: list[Any]


class Block(NamedTuple):
    """Many records, so that a large file is not handled one line at a time."""

    lines: Sequence[int]
    rows: list[list[Any]]


class Selection(NamedTuple):
    """What is wanted of a table's rows, and what a row must be like to need no closer look."""

    places: Sequence[int]
    after: int  # The heading's last line.
    width: int  # Any cell beyond this many must be empty.
    most: int  # A row may have at most this many cells.
    allows_hash: bool  # Whether a whole row may start with #, as an order's number does.


class MergedText(str):
    """Text in a merged cell, as it stands in each of the columns after its first."""


class Banner(str):
    """Text that is alone in its row and merged across it: a title, a section's name or a note."""


@dataclass
class Grid:
    name: str
    blocks: Callable[[], Iterator[Block]]
    # In a workbook, a cell cannot slip into the next column, and empty ones at the end are absent.
    is_workbook: bool = False
    # The unit that a cell's format shows, by line and place, for the first lines.
    shown_units: Mapping[tuple[int, int], str] = field(default_factory=dict)
    # This yields rows as `blocks` does, except that a long run of regular rows comes as a Chunk of
    # the wanted columns.
    runs: Callable[[Selection], Iterator[Block | Chunk]] | None = None

    @property
    def line_word(self) -> str:
        return "row" if self.is_workbook else "line"

    def records(self) -> Iterator[Record]:
        for block in self.blocks():
            yield from map(Record, block.lines, block.rows)


def top_of(records: Iterable[Record]) -> list[Record]:
    return list(islice((record for record in records if count_filled(record.cells)), _TOP))


def is_comment(cells: Sequence[Any]) -> bool:
    first = text_of(cells[0]) if cells else ""
    if first.startswith("```"):  # The fence around a table that was copied from Markdown.
        return True
    return first.startswith("#") and first != "#" and not first.startswith(_EXCEL_ERRORS)


def is_number(cell: Any) -> bool:
    """Whether a cell is a number with either decimal mark."""
    if isinstance(cell, str) and len(cell) < 20 and _BARE_NUMBER.fullmatch(cell):
        return True
    return bool(clean_cell(cell)) and (parse(cell) is not None or parse(cell, ",") is not None)


def label_of(cells: Iterable[Any]) -> str:
    return next(filter(None, map(text_of, cells)), "")


def count_filled(cells: Iterable[Any]) -> int:
    return sum(1 for cell in cells if own_text(cell))


def own_text(cell: Any) -> str:
    return "" if isinstance(cell, MergedText) else text_of(cell)


def text_of(cell: Any) -> str:
    return "" if cell is None else as_text(cell).strip()
