"""What the search knows about each row's answer, beyond the columns that users see."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from perishopt.common.arrays import Array


@dataclass
class Evidence:
    """The evidence that comes back with `Results`. A `SolveRequest` is what went down.

    Every array has an entry for each row. It is NaN, False or None where nothing is known.

    Attributes:
        objective: The value of what was maximised: profit, less any charges. A row with no best
            policy has the most that was seen, and one with no policy at all has -inf.
        residual: The KKT residual at the answer.
        curvature: The least curvature along the directions that no constraint blocks.
        is_flat: Whether other policies near the answer are just as good.
        fineness: How fine the model's sums had to be, where that was above the default.
        bound: An upper bound on the objective. It is inf where the bounding search found none,
            and -inf where it showed that there is no policy.
        bound_ranges: The `Range` of each variable over which the bound holds, by name.
        proof_tried: Whether a proof was asked for.
        proved: Whether the bound shows that nothing in those ranges beats the answer.
        restrictions_clash: Whether no policy that trades meets the row's restrictions. The
            message that names them is still to be written.
        awaits_solver: Whether the policy is the array search's own, and leaves something free that
            the solver has not solved for. Only a row that is `only_compared` comes back so.
        enumerated: For a row with a cutoff, the policies on its steps that may beat the cutoff,
            as an array of values for each stepped result.
        bound_on_others: For such a row, a bound on the objective of every other policy.
        typical: For a subproblem that can be searched in arrays, the size of each decision in its
            best policy without restrictions, by name.
        point: The value of each Var, by name, if the request wants it or if only the array search
            has seen the policy.
    """

    objective: Array
    residual: Array
    curvature: Array
    is_flat: Array
    fineness: Array
    bound: Array
    bound_ranges: Array
    proof_tried: Array
    proved: Array
    restrictions_clash: Array
    awaits_solver: Array
    enumerated: Array
    bound_on_others: Array
    typical: dict[str, Array] = field(default_factory=dict)
    point: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def unknown(cls, count: int) -> "Evidence":
        """Return the evidence of `count` rows about which nothing is known."""
        return cls(
            objective=np.full(count, np.nan),
            residual=np.full(count, np.nan),
            curvature=np.full(count, np.nan),
            is_flat=np.zeros(count, dtype=bool),
            fineness=np.full(count, np.nan),
            bound=np.full(count, np.nan),
            bound_ranges=np.full(count, None, dtype=object),
            proof_tried=np.zeros(count, dtype=bool),
            proved=np.zeros(count, dtype=bool),
            restrictions_clash=np.zeros(count, dtype=bool),
            awaits_solver=np.zeros(count, dtype=bool),
            enumerated=np.full(count, None, dtype=object),
            bound_on_others=np.full(count, np.nan),
        )

    def take(self, rows: Any) -> "Evidence":
        """Return the evidence of some of the rows."""
        taken: dict[str, Any] = {}
        for name, value in vars(self).items():
            if isinstance(value, dict):
                taken[name] = {key: array[rows] for key, array in value.items()}
            else:
                taken[name] = value[rows]
        return Evidence(**taken)

    def put(self, rows: Array, other: "Evidence") -> None:
        """Write the evidence of some rows into their places here."""
        for name, value in vars(other).items():
            target = getattr(self, name)
            if isinstance(value, dict):
                for key, array in value.items():
                    target.setdefault(key, np.full(len(self.objective), np.nan))[rows] = array
            else:
                target[rows] = value
