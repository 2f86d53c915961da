"""The incumbent of each row, what kind of point it is, and what the bound has shown of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.search.region import Region
from perishopt.search.tuning import APART, BLURRED, LEAST_APART, NOISE, SURE, TIE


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
        self.upper_bounds = np.full((len(regions), count), -np.inf)
        self._limits = [np.array([region.lower, region.upper]) for region in regions]
        for upper_bounds, region in zip(self.upper_bounds, regions, strict=True):
            upper_bounds[region.rows] = np.inf

    def record(
        self, index: int, rows: Array, upper_bound: Array, limits: Array | None = None
    ) -> None:
        """Without `limits`, the bound holds all over the region."""
        self.upper_bounds[index, rows] = upper_bound
        if limits is not None:
            self._limits[index][..., np.searchsorted(self._regions[index].rows, rows)] = limits

    @property
    def bound(self) -> Array:
        """inf where some region has none, and -inf where none has a policy."""
        return self.upper_bounds.max(axis=0, initial=-np.inf)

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


class Kind(IntEnum):
    NOTHING = 0  # No feasible point was found.
    OPTIMUM = 1
    PINNED = 2  # The region is a single point.
    RUNAWAY = 3
    UNSOLVED = 4  # A point that no checked optimum matches, or that the solver failed on.
    UNDEFINED = 5  # In some region, the model is no number at any point.


# In a tie: a checked point, then a runaway, then a point that is only known to be feasible.
_RANK = np.array([0, 3, 3, 2, 1, 0])


@dataclass
class Incumbent:
    """For each row of the batch, its best finding. `x` is padded to the widest region."""

    kind: Array
    objective: Array
    scale: Array
    region: Array
    x: Array
    direction: Array  # For a runaway: 1 or -1 for each variable that runs.
    residual: Array
    curvature: Array
    flat: Array
    by_solver: Array  # For an optimum: whether the solver reached it.
    words: Array  # Why it is unsolved or undefined.
    error: Array  # How far rounding can have moved the objective.
    blurred: Array  # Whether the finding may be no more than rounding.
    proof: Proof | None = None  # If one was asked for.

    @classmethod
    def empty(cls, count: int, width: int) -> "Incumbent":
        return cls(
            kind=np.zeros(count, dtype=int),
            objective=np.full(count, -np.inf),
            scale=np.zeros(count),
            region=np.zeros(count, dtype=int),
            x=np.full((width, count), np.nan),
            direction=np.zeros((width, count), dtype=int),
            residual=np.zeros(count),
            curvature=np.full(count, np.inf),
            flat=np.zeros(count, dtype=bool),
            by_solver=np.zeros(count, dtype=bool),
            words=np.full(count, "", dtype=object),
            error=np.zeros(count),
            blurred=np.zeros(count, dtype=bool),
        )

    @property
    def has_point(self) -> Array:
        return ~np.isin(self.kind, (Kind.NOTHING, Kind.UNDEFINED))

    def offer(self, index: int, region: Region, x: Array, kind: Kind, **details: Array) -> None:
        """Keep each point that beats its row's incumbent. The earlier wins a tie."""
        objective, scale = region.measure(x, exact=kind in (Kind.OPTIMUM, Kind.PINNED))
        if region.program.careful and len(region):
            error = region.rounding_error(x)
            objective = np.where(error > BLURRED * abs(objective), objective - error, objective)
        for columns in _one_per_row(region.rows, objective):
            rows = region.rows[columns]
            runaways = (kind == Kind.RUNAWAY) | (self.kind[rows] == Kind.RUNAWAY)
            tie = np.where(runaways, SURE, TIE) * np.minimum(scale[columns], self.scale[rows])
            lead = objective[columns] - self.objective[rows]
            # Only one of the two is checked, and the other is ahead.
            checked = (kind == Kind.OPTIMUM) & (self.kind[rows] == Kind.UNSOLVED) & (lead < -tie)
            checked |= (kind == Kind.UNSOLVED) & (self.kind[rows] == Kind.OPTIMUM) & (lead > tie)
            if checked.any():
                some = columns[checked]
                tie[checked] += self._tie_at_zero(index, region.take(some), x[:, some])
            outranks = _RANK[kind] - _RANK[self.kind[rows]]
            earlier = (outranks == 0) & (index < self.region[rows])
            wins = np.where((outranks > 0) | earlier, lead >= -tie, lead > tie)
            rows, columns = rows[wins], columns[wins]
            self.kind[rows], self.region[rows] = kind, index
            self.objective[rows], self.scale[rows] = objective[columns], scale[columns]
            self.x[: len(x), rows] = x[:, columns]
            self.flat[rows] = False
            for name, values in details.items():
                target = getattr(self, name)
                target = target[: len(x)] if target.ndim == 2 else target
                target[..., rows] = values[..., columns]

    def _tie_at_zero(self, index: int, region: Region, x: Array) -> Array:
        """What an unchecked point may lead a checked one by, where both are on the same peak.

        At a perfect fit every term is 0, so the objective has no scale of its own there.
        """
        rows, reach = region.rows, np.maximum(abs(x), region.typical)
        is_beside = (abs(self.x[: len(x), rows] - x) <= LEAST_APART * reach).all(axis=0)
        is_beside &= self.region[rows] == index
        if not is_beside.any():
            return np.zeros(len(rows))
        nearby = np.clip(x + np.multiply.outer([-APART, APART], reach), region.lower, region.upper)
        scale = np.fmax(*(region.measure(point)[1] for point in nearby))
        return np.where(is_beside & np.isfinite(scale), NOISE * scale, 0)


def _one_per_row(rows: Array, objective: Array) -> Iterator[Array]:
    """The columns with a finite objective, in groups that hold no row twice."""
    columns = np.flatnonzero(np.isfinite(objective))
    while len(columns):
        _, first = np.unique(rows[columns], return_index=True)
        yield columns[first]
        columns = np.delete(columns, first)
