"""What the engine, or a command above it, asks of some rows beyond what their columns say."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from perishopt.common.arrays import Array


@dataclass(frozen=True)
class SolveRequest:
    """A request that goes down with a `RowGroup`. `Evidence` is what comes back up.

    The last axis of every array runs over the group's rows. NaN asks nothing of its row.

    Attributes:
        lower: The least value of each result, which holds beside the row's own limits.
        upper: The greatest value of each result.
        element_ranges: The least and greatest value of one element of an indexed decision, by the
            decision's name and the element's place.
        held: The value at which each Var is held, by its name.
        start: Where the solver starts, by the name of each Var. If this is given, no other start
            is sought, so the answer is the local optimum that the solver finds from there.
        regime: The name of the one regime to search, or None in a row that may have any.
        fixed_by_search: Whether the fixed values are a search's choice and not the user's. A row
            that they leave nothing to choose is then still `optimal`, and not `evaluated`.
        discards: Whether the order may leave a surplus: the column `surplus`, or its default.
        charges: What the objective pays for a unit of each result. These are the multipliers of
            limits that the rows share, in a Lagrangian decomposition.
        optional: Whether trading nothing will do, so that a row which gains nothing may come
            back as `infeasible`. It is None unless the rows are subproblems of a decomposition.
        typical: The size of each decision in the row's best policy without restrictions. A row
            that has these is known to be well behaved, and goes straight to the array search.
        only_compared: Whether the answer will only be compared with others, and never shown. Such
            an answer may be the array search's own, which no solver has confirmed.
        cutoff: The objective to beat. A row on steps then lists every policy that may beat it.
        known_answer: The `price` and `profit` of an answer that is not to be sought again. Only its
            gain over the current price, and its ranges, are wanted.
        wants_point: Whether the evidence is to give the value of every Var at the answer.
    """

    lower: Mapping[str, Array] = field(default_factory=dict)
    upper: Mapping[str, Array] = field(default_factory=dict)
    element_ranges: Mapping[tuple[str, int], Array] = field(default_factory=dict)
    held: Mapping[str, Array] = field(default_factory=dict)
    start: Mapping[str, Array] = field(default_factory=dict)
    regime: Array | None = None
    fixed_by_search: bool = False
    discards: Array | None = None
    charges: Mapping[str, Array] = field(default_factory=dict)
    optional: Array | None = None
    typical: Mapping[str, Array] = field(default_factory=dict)
    only_compared: Array | None = None
    cutoff: Array | None = None
    known_answer: Mapping[str, Array] = field(default_factory=dict)
    wants_point: bool = False

    @property
    def is_empty(self) -> bool:
        """Whether the rows are just as the user stated them."""
        return not any(isinstance(value, np.ndarray) or value for value in vars(self).values())

    @property
    def is_subproblem(self) -> bool:
        """Whether the rows are subproblems of a decomposition, such as a plan's items."""
        return self.optional is not None

    def take(self, rows: Any) -> "SolveRequest":
        """Return the request of some of the rows."""
        return SolveRequest(**{name: _take(value, rows) for name, value in vars(self).items()})


def _take(value: Any, rows: Any) -> Any:
    if isinstance(value, dict):
        return {key: array[..., rows] for key, array in value.items()}
    return value[..., rows] if isinstance(value, np.ndarray) else value
