"""What the bounding search has shown of each row, over all of its regions."""

from collections.abc import Sequence

import numpy as np

from perishopt.nlp.program import Array
from perishopt.search.region import Region

PROVED = 1e-4  # Relative. A row is proved when its bound is this near to its profit.


class Proof:
    def __init__(self, regions: Sequence[Region], count: int) -> None:
        self._regions, self._count = regions, count
        # For each region and row: no policy within that region's `_limits` earns more.
        self.ceilings = np.full((len(regions), count), -np.inf)
        self._limits = [np.array([region.lower, region.upper]) for region in regions]
        for ceilings, region in zip(self.ceilings, regions, strict=True):
            ceilings[region.rows] = np.inf

    def record(self, index: int, rows: Array, ceiling: Array, limits: Array | None = None) -> None:
        """Without `limits`, the ceiling holds all over the region."""
        self.ceilings[index, rows] = ceiling
        if limits is not None:
            self._limits[index][..., np.searchsorted(self._regions[index].rows, rows)] = limits

    @property
    def bound(self) -> Array:
        """inf where some region has none, and -inf where none has a policy."""
        return self.ceilings.max(axis=0, initial=-np.inf)

    def ranges(self) -> dict[str, Array]:
        """By variable: each row's least and greatest value that the bound covers."""
        own: dict[str, Array] = {}
        searched: dict[str, Array] = {}
        outward = np.array([[-1], [1]])
        for region, limits in zip(self._regions, self._limits, strict=True):
            for i, variable in enumerate(region.program.variables):
                ends = outward * np.array([region.lower[i], region.upper[i]])
                cuts = np.where(np.isinf(ends), outward * limits[:, i], np.inf)
                widest = own.setdefault(variable.name, np.full((2, self._count), -np.inf))
                nearest = searched.setdefault(variable.name, np.full((2, self._count), np.inf))
                widest[:, region.rows] = np.maximum(widest[:, region.rows], ends)
                nearest[:, region.rows] = np.minimum(nearest[:, region.rows], cuts)
        return {name: outward * np.minimum(own[name], searched[name]) + 0.0 for name in own}
