"""Tables that come with typed cells: DataFrames, dicts, Parquet and JSON."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from perishopt.common import limits
from perishopt.common.arrays import objects
from perishopt.common.errors import InputError, quoted, require_extra
from perishopt.nlp.program import Array
from perishopt.tables.source import Chunk, Known, Source


def as_frame(data: Any, is_list: Known) -> pd.DataFrame:
    """A dict holds one scenario, or columns of them. `is_list` marks cells that are lists."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        data = data.to_dict()
    if isinstance(data, list | tuple) and all(isinstance(row, Mapping) for row in data):
        return pd.DataFrame(list(data))
    if not isinstance(data, Mapping):
        raise InputError(f"Expected a path, a DataFrame or a dict, not {type(data).__name__}.")

    def is_column(name: Any, value: Any) -> bool:
        if not pd.api.types.is_list_like(value):
            return False
        return not is_list(name) or not all(map(pd.api.types.is_number, value))

    columns = {name: list(value) for name, value in data.items() if is_column(name, value)}
    lengths = {len(column) for column in columns.values()} or {1}
    if len(lengths) > 1:
        sizes = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise InputError(f"The dict's columns differ in length: {sizes}.")
    count = lengths.pop()
    return pd.DataFrame({name: columns.get(name, [value] * count) for name, value in data.items()})


def read_frame(frame: pd.DataFrame, name: str = "The table") -> Source:
    def chunks(size: int) -> Iterator[Chunk]:
        for first in range(0, len(frame), size):
            yield _frame_chunk(frame.iloc[first : first + size], first)

    return Source(name, [str(column) for column in frame.columns], chunks, place="row")


def _frame_chunk(frame: pd.DataFrame, first: int) -> Chunk:
    def cells(column: pd.Series) -> Array:
        if column.dtype == np.float64:
            return column.to_numpy(copy=True)
        values = objects(column.tolist())
        values[column.isna().to_numpy()] = None
        return values

    lines = np.arange(first + 1, first + len(frame) + 1)
    return Chunk([cells(column) for _, column in frame.items()], lines, {})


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
