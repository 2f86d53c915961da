"""A job's rows as a DataFrame."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from perishopt.batch.job import Job
from perishopt.tables.input_table import InputTable


def collect(job: Job) -> tuple[pd.DataFrame, Any]:
    """The job's rows, and the source line of each."""
    parts = [(part.table, part.chunk.lines) for part in job.run()]
    columns = {}
    for k, (name, kind) in enumerate(job.columns):
        cells = np.concatenate([table[k] for table, _ in parts]) if parts else np.empty(0)
        if kind == "carried" and cells.dtype == object:
            cells[cells == ""] = None
        columns[name] = cells
    lines = np.concatenate([lines for _, lines in parts]) if parts else np.empty(0, dtype=int)
    return pd.DataFrame(columns).infer_objects(), lines


def with_own_columns(
    result: pd.DataFrame, table: InputTable, rows: Any, places: Iterable[int]
) -> pd.DataFrame:
    """Give back the caller's index, and these columns with the caller's own types."""
    assert table.frame is not None
    result.index = table.frame.index[rows]
    for k in places:
        if table.origins[k] < table.frame.shape[1]:
            result.isetitem(k, table.frame.iloc[:, table.origins[k]].array.take(rows))
    return result
