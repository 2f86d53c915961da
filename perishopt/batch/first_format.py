"""Upgrading a chunk that was stored in format 1, which the first release wrote."""

import numpy as np

from formulations.parts.measures import MEASURES
from perishopt.common.column_names import BINDING, Restriction
from perishopt.engine.proofs import is_proving
from perishopt.engine.restrictions.binding import binding_at
from perishopt.engine.results import (
    Results,
    has_policy,
    level_of,
    replace_rows,
    select_rows,
)
from perishopt.engine.solving import solve_group
from perishopt.models.restriction_columns import restriction_columns_of
from perishopt.models.rows import RowGroup
from perishopt.solvers.registry import SolverSpec
from perishopt.tables.validation.validate import PreparedChunk

_SOLVED_AGAIN = 8  # Rows of each old group, in case a policy fits its row but is not the best.
_SAME_PROFIT = 1e-6  # As a share: far above a solver's tolerance, and below any changed input.


def upgrade_format_1(
    saved: Results, chunk: PreparedChunk, spec: SolverSpec
) -> list[Results] | None:
    """Return today's results for each group of the chunk, or None to have it solved again.

    That format lacks later results, and does not say whose it is: a killed `sensitivity` left the
    same files as `solve`, and some cells are read otherwise today. So a saved row is kept only if
    its policy earns its profit with the row's parameters as they are.
    """
    parts = []
    for group in chunk.groups:
        # The release ignored these columns, and searched a user's model less well.
        if (
            is_proving(group.ref, spec)
            or group.ref.source is not None
            or group.model.least_cost
            or group.model.stated_aim
            or group.further_limits
            or group.estimates
            or restriction_columns_of(group.model.formulation).keys() & group.values
            or (part := _complete_results(select_rows(saved, group.rows), group, spec)) is None
        ):
            return None
        parts.append(part)
    return parts


def _complete_results(saved: Results, group: RowGroup, spec: SolverSpec) -> Results | None:
    kept, others = np.flatnonzero(has_policy(saved)), np.flatnonzero(~has_policy(saved))
    if len(kept):
        policies, some = select_rows(saved, kept), group.take(kept)
        if not _decisions(group) <= policies.keys():
            return None
        again = solve_group(_fix_decisions(policies, some), spec)
        if (again["status"] != "evaluated").any() or not _earn_the_same(again, policies):
            return None
        sample = np.unique(np.linspace(0, len(kept) - 1, _SOLVED_AGAIN).astype(int))
        if not _earn_the_same(solve_group(some.take(sample), spec), select_rows(policies, sample)):
            return None
        measures = {measure.name: level_of(again, measure.name) for measure in MEASURES}
        completed = policies | measures
        completed.added[BINDING] = binding_at(some, policies)
        saved = replace_rows(saved, kept, completed)
    return (
        replace_rows(saved, others, solve_group(group.take(others), spec)) if len(others) else saved
    )


def _earn_the_same(first: Results, second: Results) -> bool:
    return np.allclose(
        level_of(first, "profit"), level_of(second, "profit"), rtol=_SAME_PROFIT, atol=0
    )


def _decisions(group: RowGroup) -> set[str]:
    formulation = group.model.formulation
    return {d.name for d in formulation.decisions} | {c.name for c in formulation.counts}


def _fix_decisions(policies: Results, group: RowGroup) -> RowGroup:
    return group.with_values(
        {Restriction.FIX.on(n): np.copy(policies[n]) for n in _decisions(group)}
    )
