"""Opening a table that was given in Python, and collecting a job's rows as a DataFrame."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from perishopt.batch.job import Batch
from perishopt.common.errors import warn_caller
from perishopt.tables.formats.frames import infer_column
from perishopt.tables.input_table import InputTable
from perishopt.tables.known_columns import KnownColumns
from perishopt.tables.source import ReadOptions
from perishopt.tables.validation.overrides import grid_size, overrides_from
from perishopt.tables.validation.schema import Schema


def open_table(
    data: Any,
    schema: Schema | None = None,
    *,
    known: KnownColumns,
    model: Any = None,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    reading: ReadOptions | None = None,
    also_read: Sequence[str] = (),
) -> closing[InputTable]:
    """Open the table that a public function was given. Its warnings point at the caller's line."""
    overrides = overrides_from(set, sweep)
    options = reading or ReadOptions()
    return closing(
        InputTable(data, model, options, overrides, warn_caller, also_read, schema, known=known)
    )


def as_result_frame(job: Batch) -> pd.DataFrame:
    """Run the job, and return its rows with the index and the types of the caller's frame."""
    table = job.table
    result, _ = collect(job)
    if table.frame is None:
        return result
    rows = np.repeat(np.arange(len(table.frame)), grid_size(table.overrides))
    return restore_index_and_types(result, table, rows, table.echoed)


def collect(job: Batch) -> tuple[pd.DataFrame, Any]:
    """Run the job, and return its rows and the line of the source that each came from."""
    parts = [(part.table, part.chunk.lines) for part in job.run()]
    columns = {}
    for k, (name, kind) in enumerate(job.columns):
        cells = np.concatenate([table[k] for table, _ in parts]) if parts else np.empty(0)
        if kind == "carried" and cells.dtype == object:
            cells[[isinstance(cell, str) and not cell for cell in cells]] = None
        columns[name] = infer_column(cells)
    lines = np.concatenate([lines for _, lines in parts]) if parts else np.empty(0, dtype=int)
    return pd.DataFrame(columns), lines


def restore_index_and_types(
    result: pd.DataFrame, table: InputTable, rows: Any, places: Iterable[int]
) -> pd.DataFrame:
    """Give the result the caller's index, and the caller's own types in the inputs at `places`.

    An input that was read from the index is not repeated as a column.
    """
    assert table.frame is not None
    own = table.frame.iloc[rows]
    result.index = own.index
    from_index = []
    for k in places:
        place = table.echoed.index(k)
        if table.origins[k] < own.shape[1]:
            result.isetitem(place, own.iloc[:, table.origins[k]])
        elif table.origins[k] < len(table.source.header):
            from_index.append(result.columns[place])
    return result.drop(columns=from_index) if from_index else result
