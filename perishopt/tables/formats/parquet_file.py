"""Parquet files, read a batch of rows at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from perishopt.common.errors import InputError, quote, require_extra
from perishopt.tables.formats.frames import cells_of
from perishopt.tables.source import Chunk, Source

_ROWS_AT_ONCE = 65_536  # This is pyarrow's own default.


def read_parquet(path: Path, name: str) -> Source:
    """Open a Parquet file. Damage raises InputError, here or when its rows are reached."""
    parquet = require_extra("pyarrow.parquet", "parquet")
    with _report_damage(name):
        header = parquet.read_schema(path).names

    def select(places: Sequence[int], size: int = _ROWS_AT_ONCE) -> Iterator[Chunk]:
        rows = 0
        with (
            _report_damage(name),
            parquet.ParquetFile(path, page_checksum_verification=True) as file,
        ):
            for batch in file.iter_batches(size):
                batch.validate(full=True)  # Otherwise pandas meets broken text much later.
                columns = [_as_series(batch.column(i)) for i in places]
                yield Chunk(columns, np.arange(rows + 1, rows + 1 + batch.num_rows), {})
                rows += batch.num_rows
            if rows != file.metadata.num_rows:
                raise ValueError(f"{rows:,} of its {file.metadata.num_rows:,} rows were found")

    def chunks(size: int) -> Iterator[Chunk]:
        with _report_damage(name):
            for chunk in select(range(len(header)), size):
                yield chunk._replace(columns=list(map(cells_of, chunk.columns)))

    return Source(name, header, chunks, place="row", select=select)


def _as_series(column: Any) -> pd.Series:
    """Convert a column of Arrow's, without changing any of its cells."""
    if column.type.num_fields:  # Lists and records become Python's own, as they are from JSON.
        return pd.Series(column.to_pylist(), dtype=object)
    # By default one null turns whole numbers into floats, which round a long code.
    return column.to_pandas(integer_object_nulls=True)


@contextmanager
def _report_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:  # pyarrow raises errors of many kinds, and OSError among them.
        reason = quote("".join(c if c.isprintable() else " " for c in str(error)), 100)
        raise InputError(
            f"{name} is not a readable Parquet file: {reason}. It may be damaged or cut short, so "
            "copy or export it again."
        ) from None
