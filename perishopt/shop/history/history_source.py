"""One or several exports, opened as one table whose lines can still be traced to their files."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, quote
from perishopt.common.notes import Note
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.columns.cell_patterns import PROBES
from perishopt.shop.history.columns.header_words import is_sure, meaning_name
from perishopt.shop.history.dates import is_date
from perishopt.shop.history.fit_request import comparison_key
from perishopt.shop.history.reading_notes import Notify
from perishopt.tables.formats.frames import as_frame, read_frame, tidy_header
from perishopt.tables.formats.reader import read_file
from perishopt.tables.source import Chunk, Known, ReadOptions, Source

# Each export's lines are numbered from a multiple of this, which no file has as many lines as.
_LINES_APART = 10**12
_CHUNK_ROWS = 50_000


@dataclass
class HistorySource(Source):
    """The rows of all the exports, under one header."""

    exports: Sequence[Source] = ()
    # For each export, the place in its own header of each joint column that it has.
    places: Sequence[dict[int, int]] = field(default_factory=list)

    def locate(self, line: int) -> str:
        """Say where a row stands, as in "line 7", or "line 7 of march.csv" among several."""
        number, own_line = divmod(int(line), _LINES_APART)
        export = self.exports[number]
        where = f"{export.place} {own_line}"
        return f"{where} of {export.name}" if len(self.exports) > 1 else where

    def require_everywhere(self, headers: Sequence[str]) -> None:
        """Refuse exports of which only some have one of these columns."""
        for header in (header for header in headers if header in self.header):
            for export, places in zip(self.exports, self.places, strict=True):
                if self.header.index(header) not in places:
                    raise InputError(
                        f"{export.name} has no column {quote(header)}, which another history has. "
                        "Export them in the same way."
                    )


def export_of(lines: Array) -> Array:
    """Give the place among the exports of the one that each line is from."""
    return lines // _LINES_APART


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def list_exports(data: Any) -> list[Any]:
    """Tell a list of paths or frames from one history, which may itself be a list of rows."""
    parts = list(data) if isinstance(data, list | tuple) else []
    are_exports = parts and all(is_path(part) or isinstance(part, pd.DataFrame) for part in parts)
    return parts if are_exports else [data]


def open_history(
    data: Any, reading: ReadOptions, known: Known, notify: Notify, scratch: ExitStack
) -> HistorySource:
    """Open a path, a frame or a dict, or a list of paths and frames."""
    parts = list_exports(data)
    names = ["The table"] if len(parts) == 1 else [f"table {k + 1}" for k in range(len(parts))]
    exports = [
        _open_export(part, name, reading, known, notify, scratch)
        for part, name in zip(parts, names, strict=True)
    ]
    first = exports[0]
    if len(exports) == 1:
        places = dict(enumerate(range(len(first.header))))
        return HistorySource(**vars(first), exports=exports, places=[places])

    header: list[str] = []
    all_places = [_join_header(header, export.header) for export in exports]

    def read(wanted: Sequence[int], size: int, quickly: bool) -> Iterator[Chunk]:
        for number, (export, places) in enumerate(zip(exports, all_places, strict=True)):
            own = sorted(places[k] for k in wanted if k in places)
            whole = (chunk.only(own) for chunk in export.chunks(size))
            for chunk in export.select(own) if quickly and own and export.select else whole:
                cells = dict(zip(own, chunk.columns, strict=True))
                empty = np.full(len(chunk.lines), None, dtype=object)
                columns = [cells[places[k]] if k in places else empty for k in wanted]
                yield Chunk(columns, chunk.lines + np.int64(number * _LINES_APART), chunk.faults)

    return HistorySource(
        "The history",
        header,
        lambda size: read(range(len(header)), size, quickly=False),
        first.place,
        dialect=first.dialect,
        select=lambda wanted: read(wanted, _CHUNK_ROWS, quickly=True),
        exports=exports,
        places=all_places,
    )


def _open_export(
    data: Any, name: str, reading: ReadOptions, known: Known, notify: Notify, scratch: ExitStack
) -> Source:
    def warn(text: str) -> None:
        notify(Note(kinds.FILE_FORMAT, text))

    if not is_path(data):
        frame, _ = tidy_header(as_frame(data, known, warn), known)
        return read_frame(frame, name)
    source = read_file(data, reading, known, warn, scratch)
    if source.with_row_names and not _has_dates_under_their_header(source):
        text = "The header is one cell short, so each row's first cell is taken as its number."
        notify(Note(kinds.ROW_NUMBERS, text))
        return source.with_row_names
    return source


def _has_dates_under_their_header(source: Source) -> bool:
    first = next(source.chunks(PROBES))
    return any(
        meaning_name(text) == "date" and sum(map(is_date, cells)) > len(cells) / 2
        for text, cells in zip(source.header, first.columns, strict=True)
    )


def _join_header(joint: list[str], header: Sequence[str]) -> dict[int, int]:
    """Add an export's new columns to the joint header, and give its own place for each column.

    A column is the same as an earlier one if it is spelt alike, or surely means the same.
    """
    places: dict[int, int] = {}
    earlier = range(len(joint))
    for describe in (str, comparison_key, _sure_meaning):
        for own, text in enumerate(header):
            if own in places.values() or not describe(text):
                continue
            same = (k for k in earlier if k not in places and describe(joint[k]) == describe(text))
            if (place := next(same, None)) is not None:
                places[place] = own
    for own, text in enumerate(header):
        if own not in places.values():
            places[len(joint)] = own
            joint.append(text)
    return places


def _sure_meaning(header: str) -> str:
    """Give a header's meaning, unless that is one which cells of different kinds can have."""
    meaning = meaning_name(header)
    is_one_thing = meaning in ("date", "units_sold", "price", "revenue", "item_name", "store")
    return meaning if is_one_thing and is_sure(header) else ""
