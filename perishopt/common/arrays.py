"""The package's name for a NumPy array, and columns of cells as arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Throughout the search, the last axis of an array runs over rows, and the first over
# variables, parameters or constraints.
Array = NDArray[Any]


def objects(cells: Any) -> Array:
    """Return the cells as a one-dimensional array, even if they are themselves lists."""
    return np.fromiter(cells, dtype=object, count=len(cells))


def is_whole(values: Array) -> bool:
    """Whether every value is a whole number."""
    return bool((values == np.round(values)).all())
