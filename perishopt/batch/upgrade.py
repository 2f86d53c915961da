"""Resume state from the first release, whose rows lack the results that were added since."""

from collections.abc import Sequence

import numpy as np

from formulations.parts.measures import MEASURES
from perishopt.common.rules import Rule
from perishopt.engine.results import Results, has_policy, level_of, merged, taken
from perishopt.engine.ruled import binding_at
from perishopt.engine.solving import solve_group
from perishopt.models.limits import rule_columns
from perishopt.models.rows import RowGroup
from perishopt.solvers.registry import SolverSpec


def upgraded(saved: Results, groups: Sequence[RowGroup], spec: SolverSpec) -> Results | None:
    """A saved chunk with every result of today's. None if it must be solved again."""
    if "_binding" in saved:
        return saved
    parts = []
    for group in groups:
        # The release ignored these columns, and searched a user's model less well.
        if (
            group.ref.source is not None
            or rule_columns(group.model.formulation).keys() & group.values
        ):
            return None
        some = group.take(has_policy(saved)[group.rows])
        if not len(some):
            continue
        policies = taken(saved, some.rows)
        again = solve_group(_held_at(policies, some), spec)
        if (again["status"] != "evaluated").any():
            return None
        added = {measure.name: level_of(again, measure.name) for measure in MEASURES}
        parts.append((some.rows, added | {"_binding": binding_at(some, policies)}))
    return saved | merged(len(saved["status"]), parts)


def _held_at(policies: Results, group: RowGroup) -> RowGroup:
    formulation = group.model.formulation
    names = [d.name for d in formulation.decisions] + [c.name for c in formulation.counts]
    return group.with_values({Rule.FIX.on(name): np.copy(policies[name]) for name in names})
