"""What solving a Pyomo model gives, and what its verdict needs to know of the model."""

from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

from formulations.parts.accounts import is_only_costs
from perishopt.engine.refining import objection
from perishopt.engine.verdicts import Status
from perishopt.models.audit import audit_of
from perishopt.search.incumbent import Incumbent
from perishopt.search.region import Region

Suffixes = dict[str, list[tuple[Any, float]]]  # This maps a Suffix's name to its values.


@dataclass(frozen=True)
class Outcome:
    """What `solve_model` found.

    Attributes:
        status: `optimal`, `evaluated`, `unprofitable`, `unbounded`, `infeasible` or `failed`, as
            in a row of results.
        message: The reason for the status, or empty text when there is nothing to say.
        solver: The solver that ran.
        objective: The objective's value, or None unless a solution was loaded into the model.
        bound: No point within `bound_range` has a better objective. None if no finite bound was
            found or sought. The solution is proved if this is within 1e-4 of it, relatively.
        bound_range: The range of each variable that the bound covers.
    """

    status: Status
    message: str
    solver: str
    objective: float | None
    bound: float | None = None
    bound_range: str = ""


@dataclass(frozen=True)
class Solution:
    """An Outcome, with what there is to load into the model."""

    outcome: Outcome
    values: list[tuple[Any, float]] = field(default_factory=list)
    suffixes: Suffixes = field(default_factory=dict)

    def load(self, m: pyo.Block) -> None:
        for variable, value in self.values:
            variable.set_value(value, skip_validation=True)
        for name, values in self.suffixes.items():
            m.component(name).clear_all_values()
            m.component(name).update_values(values)


def has_only_costs(m: pyo.Block) -> bool:
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    return is_only_costs(objective.expr)


def may_lose(m: pyo.Block, sense: int) -> bool:
    """Return whether the model can be unprofitable: it maximises a `profit` and has revenue."""
    names = (e.local_name for e in m.component_objects((pyo.Expression, pyo.Objective)))
    return sense > 0 and "profit" in names and not has_only_costs(m)


def audit_objection(m: pyo.Block, region: Region, best: Incumbent) -> str:
    """Say why the model's sums cannot be trusted at this point, or return nothing."""
    audit = audit_of(m)
    return objection(audit, region, best, has_only_costs(m)) if audit else ""
