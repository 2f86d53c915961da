"""Finding the table in a grid of cells: under a title, across or downwards, among comments."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np

from perishopt.common import limits
from perishopt.common.arrays import objects
from perishopt.common.errors import InputError, quoted
from perishopt.common.spelling import key
from perishopt.tables.numbers import parse
from perishopt.tables.source import Chunk, Known, Source, Warn

_TOP = 200  # The header is sought among this many non-blank lines.
_EXCEL_ERRORS = ("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "###")
# In a sheet laid out downwards, columns with these headings are not scenarios.
_ANNOTATIONS = {"unit", "units", "symbol", "description", "meaning", "note", "notes", "comment"}


class Record(NamedTuple):
    line: int
    cells: list[Any]
    ragged: bool = False  # Empty cells at the end are left out, as in a workbook.


def top_of(records: Iterable[Record]) -> list[Record]:
    return list(islice((record for record in records if _filled(record.cells)), _TOP))


def recognition(top: list[Record], known: Known) -> tuple[int, int]:
    """How many column names the likeliest header row holds, and how many the first column."""
    across = max((_names_in(record, known) for record in top), default=0)
    return across, sum(known(_label(record)) for record in top if _filled(record.cells) > 1)


def tabulate(
    name: str, records: Callable[[], Iterator[Record]], known: Known, warn: Warn
) -> Source:
    top = top_of(records())
    if not top:
        raise InputError(f"{name} is empty.")
    across, down = recognition(top, known)
    if down > max(across, 1):
        return _downwards(name, records(), known, warn)

    usable = [record for record in top if not _is_comment(record.cells)] or top
    head = max(
        usable if any(_names_in(r, known) for r in usable) else top,
        key=lambda r: _names_in(r, known),
    )
    for record in top[: top.index(head)]:
        if known(_label(record)) and _filled(record.cells) > 1:
            warn(f"Line {record.line}, {quoted(_label(record))}, is above the header: not read.")
    header = [_text(cell) for cell in head.cells]
    while not header[-1]:
        header.pop()
    header[0] = header[0].lstrip("# ") if known(header[0].lstrip("# ")) else header[0]
    # Where every row ends in a spare delimiter, a longer row is no sign of shifted cells.
    lengths = [len(record.cells) for record in usable if record.line > head.line]
    usual = max(len(head.cells), min(lengths, default=0))
    has_labels = not known(header[0])

    def chunks(size: int) -> Iterator[Chunk]:
        rows = (
            record
            for record in records()
            if record.line > head.line and _is_row(record, len(header), has_labels)
        )
        while batch := list(islice(rows, size)):
            yield _chunk(batch, len(header), usual, warn)

    return Source(name, header, chunks)


def _chunk(records: list[Record], width: int, usual: int, warn: Warn) -> Chunk:
    faults, rows = {}, [record.cells for record in records]
    for i, cells in enumerate(rows):
        if len(cells) < width:
            if not records[i].ragged:
                warn("Some rows have fewer cells than the header; their last cells count as empty.")
            rows[i] = cells + [""] * (width - len(cells))
        elif len(cells) > width:
            if _filled(cells[width:]) or (len(cells) > usual and _text(cells[width - 1])):
                spare = quoted(" ".join(map(_text, cells[width:])))
                faults[i] = (
                    f"The row has too many cells: {len(cells)} for {width} columns, ending in "
                    f"{spare}. Quote any value that holds the separator."
                )
            rows[i] = cells[:width]
    columns = [objects(column) for column in zip(*rows, strict=True)]
    return Chunk(columns, np.array([record.line for record in records]), faults)


def _downwards(name: str, records: Iterator[Record], known: Known, warn: Warn) -> Source:
    wanted = (
        record.cells
        for record in records
        if not _is_comment(record.cells) and (_filled(record.cells) > 1 or known(_label(record)))
    )
    lines = list(islice(wanted, limits.DOWNWARD_NAMES + 1))
    if len(lines) > limits.DOWNWARD_NAMES:
        raise InputError(
            f"{name} runs downwards past the limit of {limits.DOWNWARD_NAMES:,} names."
        )
    names, *scenarios = (
        Record(number, list(cells))
        for number, cells in enumerate(zip_longest(*lines, fillvalue=""), 1)
        if _filled(cells)
    )
    if not known(names.cells[0]):
        scenarios = [s for s in scenarios if key(_text(s.cells[0])).lower() not in _ANNOTATIONS]

    def chunks(size: int) -> Iterator[Chunk]:
        for first in range(0, len(scenarios), size):
            yield _chunk(scenarios[first : first + size], len(lines), len(lines), warn)

    return Source(name, [_text(cell) for cell in names.cells], chunks, place="column")


def _is_row(record: Record, width: int, has_labels: bool) -> bool:
    cells = record.cells
    if cells and _text(cells[0]) and not _is_comment(cells):
        return True
    if not _is_comment(cells):
        return _filled(cells) > 0
    # "#1" in a column of labels names a scenario, if the rest of the row is there.
    numbers = (parse(cell) or parse(cell, ",") for cell in cells[1:] if _text(cell))
    return has_labels and (record.ragged or len(cells) >= width) and any(numbers)


def _is_comment(cells: list[Any]) -> bool:
    first = _text(cells[0]) if cells else ""
    return first.startswith("#") and first != "#" and not first.startswith(_EXCEL_ERRORS)


def _names_in(record: Record, known: Known) -> int:
    return len({_text(cell) for cell in record.cells[:1000] if known(cell)})


def _label(record: Record) -> str:
    return next(filter(None, map(_text, record.cells)), "")


def _filled(cells: Iterable[Any]) -> int:
    return sum(1 for cell in cells if _text(cell))


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()
