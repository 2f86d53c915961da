"""Result columns as arrays."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from perishopt.common.arrays import Array, objects
from perishopt.models.restriction_columns import PER_TIME

# Result columns by name. Numbers are floats, NaN where empty; text, and an indexed
# decision's tuples, are objects.
Results = dict[str, Array]


def blank_column(count: int, text: bool) -> Array:
    return np.full(count, None, dtype=object) if text else np.full(count, np.nan)


def merge_rows(count: int, parts: Iterable[tuple[Array, Results]]) -> Results:
    """Results for `count` rows, from those of some rows at a time."""
    whole: Results = {}
    for rows, results in parts:
        for name, values in results.items():
            whole.setdefault(name, blank_column(count, values.dtype == object))[rows] = values
    return whole


def select_rows(results: Results, rows: Array) -> Results:
    return {name: values[rows] for name, values in results.items()}


def replace_rows(results: Results, rows: Array, better: Results) -> Results:
    """With these rows replaced in every column."""
    count = len(results["status"])
    others = np.setdiff1d(np.arange(count), rows)
    return merge_rows(count, [(others, select_rows(results, others)), (rows, better)])


def results_without_policy(status: str, messages: list[str]) -> Results:
    """Rows that have no policy."""
    return {"status": objects([status] * len(messages)), "message": objects(messages)}


def level_of(results: Results, name: str) -> Array:
    """A result, even if no row has it."""
    if name.endswith(PER_TIME):
        return level_of(results, name.removesuffix(PER_TIME)) / level_of(results, "cycle_time")
    return results[name] if name in results else blank_column(len(results["status"]), text=False)


def has_policy(results: Results) -> Array:
    return ~np.isnan(level_of(results, "profit"))


def row_of(results: Results, row: int) -> dict[str, Any]:
    """One row's cells as Python values, without the empty ones."""
    cells = {name: column[row : row + 1].tolist()[0] for name, column in results.items()}
    return {name: cell for name, cell in cells.items() if cell is not None and cell == cell}
