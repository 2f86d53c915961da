"""Tables that come with typed cells: DataFrames, Parquet and JSON."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from perishopt.common import limits
from perishopt.common.arrays import objects
from perishopt.common.errors import InputError, quoted, require_extra
from perishopt.nlp.program import Array
from perishopt.tables.heading import joined, units_under
from perishopt.tables.numbers import cleaned
from perishopt.tables.source import Chunk, Known, Source


def tidied(frame: pd.DataFrame, known: Known) -> tuple[pd.DataFrame, dict[int, str]]:
    """The frame with one name for each column and no row of units; and the units, by column."""
    units: dict[int, str] = {}
    if frame.columns.nlevels > 1:
        names, *lower = (
            [_level_text(label) for label in frame.columns.get_level_values(level)]
            for level in range(frame.columns.nlevels)
        )
        for level in lower:
            names, more = joined(names, level, known)
            units |= more
        frame = frame.set_axis(names, axis="columns")
    if len(frame) > 1:
        first = [cells[0] for cells in _frame_chunk(frame.iloc[:1], 0).columns]
        if (more_units := units_under(list(map(str, frame.columns)), first, known)) is not None:
            return frame.iloc[1:], units | more_units
    return frame, units


def read_frame(frame: pd.DataFrame, name: str = "The table") -> Source:
    """A named level of the index comes as one more column, unless a column has its name."""
    header = [str(column) for column in frame.columns]
    names = {str(n): i for i, n in enumerate(frame.index.names) if n is not None}
    levels = {n: i for n, i in names.items() if n not in header}

    def chunks(size: int) -> Iterator[Chunk]:
        for first in range(0, len(frame), size):
            part = frame.iloc[first : first + size]
            chunk = _frame_chunk(part, first)
            chunk.columns.extend(_cells(part.index.get_level_values(i)) for i in levels.values())
            yield chunk

    return Source(name, [*header, *levels], chunks, place="row", index_levels=len(levels))


def _level_text(label: Any) -> str:
    """pandas calls an empty cell of a header `Unnamed: 3_level_1`."""
    return "" if not cleaned(label) or str(label).startswith("Unnamed: ") else str(label)


def _cells(column: pd.Series | pd.Index) -> Array:
    if column.dtype == np.float64:
        return column.to_numpy(copy=True)
    values = objects(column.tolist())
    values[np.asarray(column.isna())] = None
    return values


def _frame_chunk(frame: pd.DataFrame, first: int) -> Chunk:
    lines = np.arange(first + 1, first + len(frame) + 1)
    return Chunk([_cells(column) for _, column in frame.items()], lines, {})


def read_parquet(path: Path, name: str) -> Source:
    parquet = require_extra("pyarrow.parquet", "parquet")
    try:
        header = parquet.read_schema(path).names
    except ValueError as error:
        raise InputError(f"{name} is not a readable Parquet file: {quoted(error, 100)}.") from None

    def chunks(size: int) -> Iterator[Chunk]:
        first = 0
        with parquet.ParquetFile(path) as file:
            for batch in file.iter_batches(size):
                yield _frame_chunk(batch.to_pandas(ignore_metadata=True), first)
                first += batch.num_rows

    return Source(name, header, chunks, place="row")


def read_json(path: Path, name: str) -> Source:
    if path.stat().st_size > limits.JSON_BYTES:
        raise InputError(f"{name} is over the limit of {limits.JSON_BYTES // 2**20} MB for JSON.")
    try:
        rows = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not JSON: {error}.") from None
    rows = [rows] if isinstance(rows, dict) else rows
    if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
        raise InputError(f"{name} must hold a list of objects, one for each scenario.")
    return read_frame(pd.DataFrame(rows, dtype=object), name)
