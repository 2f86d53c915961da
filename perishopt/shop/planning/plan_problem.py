"""A plan as numbers: the items' weights in the shared limits, and their subproblems."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.engine.results import Results, level_of
from perishopt.shop.planning.subproblem import Subproblems

ROUNDING = 1e-12  # A plan may pass a limit by this share of it, as sums of floats do.


class ResultRanges(NamedTuple):
    """The least and greatest value of each result, for each item."""

    low: Array
    high: Array


@dataclass
class PlanProblem:
    """Earn the most profit for which sum(weights x levels[limited]) <= available, limit by limit.

    The last axis of every array with an entry for each item runs over the items.

    Attributes:
        rows: Each item's place in the table.
        results: The names along the first axis of levels, charges and ranges.
        limited: The place among those of the result that each limit sums.
        weights: Each item's weight in each limit. A >= limit has them and `available` negated.
        available: The right-hand side of each limit.
        keep: The items that may not be dropped.
        is_stepped: The items that have steps.
        typical: As in `Subproblems`, for each result and item.
    """

    rows: Array
    results: Sequence[str]
    limited: Array
    weights: Array
    available: Array
    keep: Array
    is_stepped: Array | bool = False
    typical: Array | float = np.nan

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def can_be_enumerated(self) -> Array:
        """Which items have steps that the array search can enumerate."""
        return self.is_stepped & ~np.isnan(np.atleast_2d(self.typical)).all(axis=0)

    def take(self, items: Array) -> "PlanProblem":
        """Return the problem of some of the items."""
        by_item = ("rows", "weights", "keep", "is_stepped", "typical")
        arrays = {name: getattr(self, name) for name in by_item if np.ndim(getattr(self, name))}
        return replace(self, **{name: values[..., items] for name, values in arrays.items()})

    def with_typical_sizes(self, alone: Results) -> "PlanProblem":
        """Have the array search solve every subproblem that it can, if some item has steps."""
        unknown = np.full(len(self), np.nan)
        sizes = np.array([alone.evidence.typical.get(name, unknown) for name in self.results])
        sized = replace(self, typical=np.where(alone["status"] == "optimal", sizes, np.nan))
        return sized if sized.can_be_enumerated.any() else self

    def levels(self, results: Results) -> Array:
        """Return the level of each result in each row. One that a row lacks counts as 0."""
        return np.nan_to_num(np.array([level_of(results, name) for name in self.results]))

    def use(self, items: Array, levels: Array) -> Array:
        """Return how much of each limit these items use, at these levels of their results."""
        return self.weights[:, items] * levels[self.limited]

    def charges(self, prices: Array) -> Array:
        """Return what each item pays for a unit of each result, at these prices of the limits."""
        charges = np.zeros((len(self.results), len(self)))
        np.add.at(charges, self.limited, prices[:, None] * self.weights)
        return charges

    def unlimited(self) -> ResultRanges:
        """Return ranges that allow anything."""
        open_end = np.full((len(self.results), len(self)), np.inf)
        return ResultRanges(-open_end, open_end)

    def subproblems(
        self, items: Array, ranges: ResultRanges, charges: Array | None = None
    ) -> Subproblems:
        """Ask for each of these items' best policy within its ranges, at these charges."""
        charges = np.zeros_like(ranges.low) if charges is None else charges
        every_item = Subproblems(
            items=self.rows,
            charges=charges,
            low=ranges.low,
            high=ranges.high,
            optional=np.zeros(len(self), dtype=bool),
            typical=np.broadcast_to(self.typical, charges.shape),
            is_final=np.zeros(len(self), dtype=bool),
            cutoff=np.full(len(self), np.nan),
        )
        return every_item.take(items)

    def capped_subproblems(self, items: Array, ranges: ResultRanges, most: Array) -> Subproblems:
        """Ask for each item's best policy that uses no more than `most` of each limit."""
        asked = self.subproblems(items, ranges)
        for result, weights, amounts in zip(
            self.limited, self.weights[:, items], most, strict=True
        ):
            level = amounts / np.where(weights == 0, np.nan, weights)
            asked.high[result] = np.fmin(asked.high[result], np.where(weights > 0, level, np.nan))
            asked.low[result] = np.fmax(asked.low[result], np.where(weights < 0, level, np.nan))
        return asked
