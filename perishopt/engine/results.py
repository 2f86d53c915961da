"""Result columns as arrays."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from perishopt.nlp.program import Array

# Result columns by name. Numbers are floats, NaN where empty; text, and an indexed
# decision's tuples, are objects.
Results = dict[str, Array]


def blank(count: int, text: bool) -> Array:
    return np.full(count, None, dtype=object) if text else np.full(count, np.nan)


def merged(count: int, parts: Iterable[tuple[Array, Results]]) -> Results:
    """Results for `count` rows, from those of some rows at a time."""
    whole: Results = {}
    for rows, results in parts:
        for name, values in results.items():
            whole.setdefault(name, blank(count, values.dtype == object))[rows] = values
    return whole


def row_of(results: Results, row: int) -> dict[str, Any]:
    """One row's cells as Python values, without the empty ones."""
    cells = {name: column[row : row + 1].tolist()[0] for name, column in results.items()}
    return {name: cell for name, cell in cells.items() if cell is not None and cell == cell}
