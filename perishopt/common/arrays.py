"""Columns of cells as NumPy arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def objects(cells: Any) -> NDArray[Any]:
    """A one-dimensional array, even if the cells are themselves lists."""
    return np.fromiter(cells, dtype=object, count=len(cells))
