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
    def covered_interval(self) -> tuple[float, float]:
        """The interval that the search covered. Adding 0.0 turns -0.0 into 0.0."""
        low = max(self.low, self.searched_from)
        high = min(self.high, self.searched_to)
        return low + 0.0, high + 0.0

    def merge(self, other: "Range") -> "Range":
        """Return the wider limits of the two ranges, and the narrower extent of their searches."""
        return Range(
            low=min(self.low, other.low),
            high=max(self.high, other.high),
            searched_from=max(self.searched_from, other.searched_from),
            searched_to=min(self.searched_to, other.searched_to),
        )


class Proof:
    """The upper bounds found for each region and row, and the ranges in which they hold."""

    def __init__(self, regions: Sequence[Region], count: int) -> None:
        self._regions = regions
        self._count = count
        # No policy within a region's `_limits` earns more than its entry for that region and row.
        self.upper_bounds = np.full((len(regions), count), -np.inf)
        self._limits = [np.array([region.lower, region.upper]) for region in regions]
        for upper_bounds, region in zip(self.upper_bounds, regions, strict=True):
            upper_bounds[region.rows] = np.inf

    def record(
        self, index: int, rows: Array, upper_bound: Array, limits: Array | None = None
    ) -> None:
        """Store the rows' bounds in one region. Without `limits`, they hold all over it."""
        self.upper_bounds[index, rows] = upper_bound
        if limits is not None:
            self._limits[index][..., np.searchsorted(self._regions[index].rows, rows)] = limits

    @property
    def bound(self) -> Array:
        """Each row's bound: inf if some region is unbounded, and -inf if none has a policy."""
        return self.upper_bounds.max(axis=0, initial=-np.inf)

    def ranges(self) -> list[dict[str, Range]]:
        """Return, for each row, the Range of each variable by its name."""
        found: list[dict[str, Range]] = [{} for _ in range(self._count)]
        for region, limits in zip(self._regions, self._limits, strict=True):
            ends = np.array([region.lower, region.upper])
            cuts = np.where(limits != ends, limits, [[[-np.inf]], [[np.inf]]])
            for row, values in zip(region.rows, np.vstack([ends, cuts]).T.tolist(), strict=True):
                for variable, numbers in zip(region.program.variables, values, strict=True):
                    own = Range(*numbers)
                    found[row][variable.name] = own.merge(found[row].get(variable.name, own))
        return found


class Kind(IntEnum):
    NOTHING = 0  # No feasible point was found.
    OPTIMUM = 1
    PINNED = 2  # The region is a single point.
    RUNAWAY = 3
    UNSOLVED = 4  # A point that no checked optimum matches, or that the solver failed on.
    UNDEFINED = 5  # In some region, the model has no value at any point.


class IntegerSearch(IntEnum):
    """How a row's integer variables were chosen, from the surest way to the least sure."""

    COMPLETE = 0  # There are none, or all values were compared, or a bound rules out the rest.
    BONMIN = 1  # Its branch and bound ran to the end, with a local solver at each node.
    NEIGHBOURS = 2  # Only values near the best of the continuous relaxation were compared.
    UNFINISHED = 3  # Bonmin ran out of time, or broke down.


# Ties are broken by these ranks, one for each Kind. A checked point comes first, then a runaway,
# and then a point that is only known to be feasible.
_RANK = np.array([0, 3, 3, 2, 1, 0])
# These fields of an Incumbent describe its point, and have one number or text for each row.
_DETAILS = ("residual", "curvature", "flat", "by_solver", "words", "error", "blurred")


@dataclass
class Incumbent:
    """The best point found so far in each row of the batch. `x` is padded to the widest region."""

    kind: Array
    objective: Array
    scale: Array
    region: Array
    x: Array
    direction: Array  # In a runaway, this is 1 or -1 for each variable that runs.
    residual: Array
    curvature: Array
    flat: Array
    by_solver: Array  # Whether the solver itself reached the optimum.
    words: Array  # Why the row is unsolved or undefined.
    error: Array  # How far rounding can have moved the objective.
    blurred: Array  # Whether the finding may be no more than rounding error.
    integer_search: Array  # An IntegerSearch for each row.
    proof: Proof | None = None  # This is None unless a proof was asked for.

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
            integer_search=np.zeros(count, dtype=int),
        )

    @property
    def has_point(self) -> Array:
        return ~np.isin(self.kind, (Kind.NOTHING, Kind.UNDEFINED))

    @property
    def has_policy(self) -> Array:
        """The rows whose point is an answer: a checked optimum, or the only point there is."""
        return np.isin(self.kind, (Kind.OPTIMUM, Kind.PINNED))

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
            self.kind[rows] = kind
            self.region[rows] = index
            self.objective[rows] = objective[columns]
            self.scale[rows] = scale[columns]
            self.x[: len(x), rows] = x[:, columns]
            self.flat[rows] = False
            for name, values in details.items():
                target = getattr(self, name)
                target = target[: len(x)] if target.ndim == 2 else target
                target[..., rows] = values[..., columns]

    def adopt(self, rows: Array, other: "Incumbent") -> None:
        """Take these rows from another incumbent of the same shape, whatever they hold here."""
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray):
                values[..., rows] = getattr(other, name)[..., rows]

    def offer_each(
        self, index: int, region: Region, found: "Incumbent", wanted: Array | bool = True
    ) -> None:
        """Offer what another search found, which has a row for each column of this region."""
        width = len(region.lower)
        for kind in (Kind.OPTIMUM, Kind.PINNED, Kind.RUNAWAY, Kind.UNSOLVED):
            which = wanted & (found.kind == kind) & np.isfinite(found.objective)
            if which.any():
                details = {name: getattr(found, name)[which] for name in _DETAILS}
                details["direction"] = found.direction[:width, which]
                self.offer(index, region.take(which), found.x[:width, which], kind, **details)

    def _tie_at_zero(self, index: int, region: Region, x: Array) -> Array:
        """Return how far an unchecked point may lead a checked one on the same peak, and tie.

        At a perfect fit every term is 0, so the objective has no scale of its own there.
        """
        rows = region.rows
        reach = np.maximum(abs(x), region.typical)
        is_beside = (abs(self.x[: len(x), rows] - x) <= LEAST_APART * reach).all(axis=0)
        is_beside &= self.region[rows] == index
        if not is_beside.any():
            return np.zeros(len(rows))
        nearby = np.clip(x + np.multiply.outer([-APART, APART], reach), region.lower, region.upper)
        scale = np.fmax(*(region.measure(point)[1] for point in nearby))
        return np.where(is_beside & np.isfinite(scale), NOISE * scale, 0)


def _one_per_row(rows: Array, objective: Array) -> Iterator[Array]:
    """Yield the columns with a finite objective, in groups that hold no row twice."""
    columns = np.flatnonzero(np.isfinite(objective))
    while len(columns):
        _, first = np.unique(rows[columns], return_index=True)
        yield columns[first]
        columns = np.delete(columns, first)
