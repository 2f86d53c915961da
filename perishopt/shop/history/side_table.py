"""A small table that is given beside the main one, as the stock is, and that is read whole."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from perishopt.tables.formats.reader import read_file
from perishopt.tables.numbers import DecimalVote, list_items
from perishopt.tables.source import Known, ReadOptions, Source, Warn
from perishopt.tables.validation.survey import stated_mark

_CHUNK_ROWS = 50_000


class SideTable:
    """The raw cells of such a table.

    Attributes:
        header: The columns' names.
        cells: Each column's cells.
        units: The unit that the file states for a column, by its place.
        locations: Where each row stands, as in "line 3 of the stock".
        faults: Why a row is malformed, by its place.
        doubts: The reader's doubts about the file as a whole.
    """

    def __init__(
        self, data: Any, name: str, is_header: Known, options: ReadOptions, warn: Warn
    ) -> None:
        """
        Args:
            data: A path, or a table from Python.
            name: What messages call it, such as "the stock".
            is_header: Tells whether a cell could head one of its columns.
            options: The command's options. Only the encoding and the decimal mark apply here.
            warn: Receives each of the reader's doubts too.
        """
        self.doubts: list[str] = []

        def note_doubt(text: str) -> None:
            warn(f"In {name}: {text}")
            self.doubts.append(f"In {name}: {text}")

        self._options = replace(options, delimiter=None, sheet=None)
        with ExitStack() as scratch:
            source = self._open(data, name, is_header, note_doubt, scratch)
            chunks = list(source.chunks(_CHUNK_ROWS))
        self.header, self.units = source.header, source.units
        self.cells = [
            [cell for chunk in chunks for cell in chunk.columns[k].tolist()]
            for k in range(len(source.header))
        ]
        lines = [line for chunk in chunks for line in chunk.lines.tolist()]
        self.locations = [f"{source.place} {line} of {name}" for line in lines]
        faults = {int(chunk.lines[i]): why for chunk in chunks for i, why in chunk.faults.items()}
        self.faults = {row: faults[line] for row, line in enumerate(lines) if line in faults}
        self._point_is_usual = source.dialect.delimiter == ","

    def find_decimal_mark(self, places: Sequence[int]) -> str:
        """Find the mark of the columns at these places. Raises InputError if it is in doubt."""
        vote = DecimalVote()
        for k in places:
            for location, cell in zip(self.locations, self.cells[k], strict=True):
                for text in list_items(cell) if isinstance(cell, str) else ():
                    vote.count(text, location, self.header[k])
        return vote.mark(self._point_is_usual, stated_mark(self._options.decimal))

    def _open(
        self, data: Any, name: str, is_header: Known, warn: Warn, scratch: ExitStack
    ) -> Source:
        if isinstance(data, str | os.PathLike):
            return read_file(data, self._options, is_header, warn, scratch)
        from perishopt.tables.formats.frames import as_frame, read_frame  # These load pandas.

        return read_frame(as_frame(data, is_header, warn), name.capitalize())
