"""The best thing found so far for each row, and what kind of thing it is."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from perishopt.nlp.program import Array
from perishopt.search.landscape import NOISE
from perishopt.search.proof import Proof
from perishopt.search.region import Region

TIE = 1e-10  # Relative. Checked points this close in profit are equally good.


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
class Best:
    """For each row of the batch, its best finding. `x` is padded to the widest region."""

    kind: Array
    gain: Array
    size: Array
    region: Array
    x: Array
    direction: Array  # For a runaway: 1 or -1 for each variable that runs.
    residual: Array
    curvature: Array
    flat: Array
    words: Array  # Why it is unsolved or undefined.
    proof: Proof | None = None  # If one was asked for.

    @classmethod
    def empty(cls, count: int, width: int) -> "Best":
        return cls(
            kind=np.zeros(count, dtype=int),
            gain=np.full(count, -np.inf),
            size=np.zeros(count),
            region=np.zeros(count, dtype=int),
            x=np.full((width, count), np.nan),
            direction=np.zeros((width, count), dtype=int),
            residual=np.zeros(count),
            curvature=np.full(count, np.inf),
            flat=np.zeros(count, dtype=bool),
            words=np.full(count, "", dtype=object),
        )

    @property
    def has_point(self) -> Array:
        return ~np.isin(self.kind, (Kind.NOTHING, Kind.UNDEFINED))

    def offer(self, index: int, region: Region, x: Array, kind: Kind, **details: Array) -> None:
        """Keep each point that beats its row's best so far. The earlier wins a tie."""
        gain, size = region.measure(x, exact=kind in (Kind.OPTIMUM, Kind.PINNED))
        for columns in _one_per_row(region.rows, gain):
            rows = region.rows[columns]
            runaways = (kind == Kind.RUNAWAY) | (self.kind[rows] == Kind.RUNAWAY)
            tie = np.where(runaways, 10 * NOISE, TIE) * np.minimum(size[columns], self.size[rows])
            lead = gain[columns] - self.gain[rows]
            outranks = _RANK[kind] - _RANK[self.kind[rows]]
            earlier = (outranks == 0) & (index < self.region[rows])
            wins = np.where((outranks > 0) | earlier, lead >= -tie, lead > tie)
            rows, columns = rows[wins], columns[wins]
            self.kind[rows], self.region[rows] = kind, index
            self.gain[rows], self.size[rows] = gain[columns], size[columns]
            self.x[: len(x), rows] = x[:, columns]
            self.flat[rows] = False
            for name, values in details.items():
                target = getattr(self, name)
                target = target[: len(x)] if target.ndim == 2 else target
                target[..., rows] = values[..., columns]


def _one_per_row(rows: Array, gain: Array) -> Iterator[Array]:
    """The columns with a finite gain, in groups that hold no row twice."""
    columns = np.flatnonzero(np.isfinite(gain))
    while len(columns):
        _, first = np.unique(rows[columns], return_index=True)
        yield columns[first]
        columns = np.delete(columns, first)
