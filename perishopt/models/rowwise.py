"""A formulation's functions of parameters, applied to many rows."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from formulations.parts import Scenario
from perishopt.nlp.program import Array


def on_rows(function: Callable[[Scenario], Any], values: Mapping[str, Any], rows: int) -> Array:
    """On whole columns if the function takes arrays. One with `and` or `sqrt` goes row by row."""
    with np.errstate(all="ignore"):
        if rows != 1:  # With an older NumPy, pyo.sqrt of one number in an array gives None.
            with suppress(TypeError, ValueError):
                return np.broadcast_to(np.asarray(function(Scenario(**values)), dtype=float), rows)
        columns = {name: np.broadcast_to(column, rows) for name, column in values.items()}
        each = (Scenario(**{n: c[row] for n, c in columns.items()}) for row in range(rows))
        return np.array([function(s) for s in each], dtype=float)
