"""A long table's columns, dictionary-encoded, so that each distinct cell is parsed only once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array, objects
from perishopt.tables.source import Source

_ROWS_AT_ONCE = 50_000  # This is some 30 MB of cells, before they are encoded.


class CodedColumn(NamedTuple):
    """A column as its distinct cells, and a code for each row."""

    header: str
    distinct: Array  # The cells, in the order in which they first appear. None is an empty cell.
    codes: Array  # The place of each row's cell in `distinct`.

    @classmethod
    def of(cls, header: str, cells: Any) -> "CodedColumn":
        """Encode an array or a column of pandas."""
        try:
            codes, found = pd.factorize(cells, use_na_sentinel=False)
        except TypeError:  # A cell of JSON or of a frame may hold a list, which has no hash.
            flat = [str(c) if isinstance(c, list | dict | np.ndarray) else c for c in cells]
            return cls.of(header, objects(flat))
        distinct = objects(found.tolist())
        distinct[np.asarray(pd.isna(found))] = None
        return cls(header, distinct, codes.astype(np.int32))

    @classmethod
    def stack(cls, header: str, parts: Sequence["CodedColumn"]) -> "CodedColumn":
        """Put several columns one under another."""
        if len(parts) == 1:
            return parts[0]._replace(header=header)
        _, distinct, merged = cls.of(header, np.concatenate([part.distinct for part in parts]))
        starts = np.cumsum([0, *(len(part.distinct) for part in parts)])
        codes = [merged[start:][part.codes] for start, part in zip(starts, parts, strict=False)]
        return cls(header, distinct, np.concatenate(codes))

    def map_cells(self, change: Callable[[Any], Any]) -> "CodedColumn":
        """Change each cell, and merge those that become the same."""
        _, distinct, merged = self.of(self.header, objects(list(map(change, self.distinct))))
        return CodedColumn(self.header, distinct, merged[self.codes])

    def pair_with(self, other: "CodedColumn", join: Callable[[Any, Any], Any]) -> "CodedColumn":
        """Make one column by joining each row's cells in the two."""
        count = len(other.distinct)
        pairs = self.of(self.header, self.codes.astype(np.int64) * count + other.codes)
        return pairs.map_cells(lambda k: join(self.distinct[k // count], other.distinct[k % count]))

    def where(self, test: Callable[[Any], Any]) -> Array:
        """Return which rows pass the test."""
        return np.array([bool(test(cell)) for cell in self.distinct], dtype=bool)[self.codes]

    def take(self, rows: Any) -> "CodedColumn":
        codes, kept = pd.factorize(self.codes[rows])
        return CodedColumn(self.header, self.distinct[kept], codes.astype(np.int32))

    @property
    def first_rows(self) -> Array:
        """Where each distinct cell first appears."""
        return np.searchsorted(np.maximum.accumulate(self.codes), np.arange(len(self.distinct)))


def joint_codes(columns: Sequence[CodedColumn], rows: int) -> Array:
    """Return a code for each row's cells together, in the order in which they first appear."""
    joint = columns[0].codes.astype(np.int64) if columns else np.zeros(rows, dtype=np.int64)
    for cells in columns[1:]:
        joint = pd.factorize(joint * len(cells.distinct) + cells.codes)[0]
    return joint


class CodedTable(NamedTuple):
    columns: dict[int, CodedColumn]  # The columns, by their places in the header.
    lines: Array  # Where each row stands in its source.
    faults: dict[int, str]  # Why a row is malformed, by its line.


def read_coded(
    source: Source, places: Sequence[int], coarsen: Mapping[int, Callable[[Any], Any]]
) -> CodedTable | None:
    """Read some of a source's columns, or return None if it has no rows.

    Args:
        source: The table.
        places: The places of the columns to read, in order.
        coarsen: For some places, a function that simplifies cells so that fewer are distinct.
    """
    parts: dict[int, list[CodedColumn]] = {i: [] for i in places}
    lines = []
    faults: dict[int, str] = {}
    whole = (chunk.only(places) for chunk in source.chunks(_ROWS_AT_ONCE))
    for chunk in source.select(places) if source.select else whole:
        lines.append(chunk.lines)
        faults |= {int(chunk.lines[row]): why for row, why in chunk.faults.items()}
        for i, cells in zip(places, chunk.columns, strict=True):
            parts[i].append(CodedColumn.of("", coarsen[i](cells) if i in coarsen else cells))
    if not sum(map(len, lines)):
        return None
    columns = {i: CodedColumn.stack(source.header[i], parts.pop(i)) for i in places}
    return CodedTable(columns, np.concatenate(lines), faults)
