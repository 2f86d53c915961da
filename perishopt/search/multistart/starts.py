"""Points to start a solver from, with what is known of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.search.region import Region, columns_of
from perishopt.search.tuning import APART, LEAST_APART

_ARRAYS = ("u", "x", "objective", "scale", "converged")


@dataclass(frozen=True)
class Starts:
    """Points in a region. Its columns match theirs, so a row appears once for each point."""

    region: Region
    u: Array
    x: Array
    objective: Array  # This is -inf where the point is infeasible, and NaN where it overflows.
    scale: Array
    # Whether the point is so near its peak that the solver can add little to its profit.
    converged: Array

    @classmethod
    def at(cls, region: Region, u: Array, converged: Any = False) -> "Starts":
        return cls(region, u, *region.sample_points(u), np.broadcast_to(converged, len(region)))

    @classmethod
    def from_points(cls, region: Region, x: Array) -> "Starts":
        """Return starts at exactly these points, which a solver may have to make feasible."""
        nowhere = np.full(len(region), -np.inf)
        scale = region.measure(x)[1]
        return cls(region, region.coordinates(x), x, nowhere, scale, nowhere > 0)

    def __len__(self) -> int:
        return len(self.region)

    @property
    def rows(self) -> Array:
        return self.region.rows

    def take(self, columns: Any) -> "Starts":
        arrays = columns_of([getattr(self, name) for name in _ARRAYS], columns)
        return Starts(self.region.take(columns), *arrays)

    def concatenate(self, other: "Starts") -> "Starts":
        arrays = (np.hstack([getattr(self, name), getattr(other, name)]) for name in _ARRAYS)
        return Starts(self.region.concatenate(other.region), *arrays)

    def is_beyond(self, coordinate: float) -> Array:
        """Return whether each point is past this coordinate, on a side that has no limit."""
        return np.logical_or.reduce((self.u > coordinate) & np.isinf(self.region.upper))

    def best_of_each_row(self) -> "Starts":
        order = np.lexsort((-self.objective, self.rows))
        best = order[np.unique(self.rows[order], return_index=True)[1]]
        return self.take(best[np.isfinite(self.objective[best])])

    def select_distinct(self, most: int) -> "Starts":
        """Keep each row's best start, then the best that are well apart from it, up to `most`."""
        region, x = self.region, self.x
        order = np.lexsort((-self.objective, self.rows))
        reach = np.maximum(
            abs(x), LEAST_APART * np.minimum(region.typical, region.upper - region.lower)
        )
        chosen = np.zeros(len(self), dtype=bool)
        for _ in range(most):
            if not len(order):
                break
            rows, first = np.unique(self.rows[order], return_index=True)
            chosen[order[first]] = True
            leader = order[first][np.searchsorted(rows, self.rows[order])]
            order = order[(abs(x[:, order] - x[:, leader]) > APART * reach[:, leader]).any(axis=0)]
        return self.take(chosen)
