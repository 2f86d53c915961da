"""What the bounding search has shown of each row, over all of its regions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from perishopt.nlp.program import Array
from perishopt.search.region import Region

PROVED = 1e-4  # Relative. A row is proved when its bound is this near to its profit.


class Range(NamedTuple):
    """A variable's limits, and how far the search went where that was short of them."""

    low: float
    high: float
    searched_from: float = -np.inf
    searched_to: float = np.inf

    @property
    def covered(self) -> tuple[float, float]:
        return max(self.low, self.searched_from) + 0.0, min(self.high, self.searched_to) + 0.0

    def joined(self, other: "Range") -> "Range":
        picks = (min, max, max, min)
        return Range(*(pick(*ends) for pick, *ends in zip(picks, self, other, strict=True)))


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

    def ranges(self) -> list[dict[str, Range]]:
        """For each row, by variable."""
        found: list[dict[str, Range]] = [{} for _ in range(self._count)]
        for region, limits in zip(self._regions, self._limits, strict=True):
            ends = np.array([region.lower, region.upper])
            cuts = np.where(limits != ends, limits, [[[-np.inf]], [[np.inf]]])
            for row, values in zip(region.rows, np.vstack([ends, cuts]).T.tolist(), strict=True):
                for variable, own in zip(
                    region.program.variables, map(Range._make, values), strict=True
                ):
                    found[row][variable.name] = own.joined(found[row].get(variable.name, own))
        return found
