"""Restrictions that no policy meets together: finding such rows, and naming what clashes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import SURPLUS, Restriction, parse_restriction
from perishopt.engine import verdicts
from perishopt.engine.restrictions.array_search import can_search_in_arrays, search_in_arrays
from perishopt.engine.restrictions.lattice import axes_of
from perishopt.engine.restrictions.steps import StepTree
from perishopt.engine.results import Results, replace_rows, results_without_policy
from perishopt.models.model import Structure
from perishopt.models.rows import RowGroup

NO_SHORTAGES = ("shortages", "no")
# Nodes of a row: one box of policies and the ranges beyond it, which show most clashes.
_QUICK_BUDGET = 30


def cannot_be_met(group: RowGroup, only: Structure | None, quickly: bool = False) -> Array:
    """Tell in which rows no policy that trades meets the restrictions, whatever it would earn.

    A solver gets each limit on a share multiplied out, which trading nothing then meets. Here a
    share is the quotient itself. Any doubt counts as a sign that the restrictions can be met.
    """
    if not (len(group) and can_search_in_arrays(group)):
        return np.zeros(len(group), dtype=bool)
    search = partial(search_in_arrays, only=only, feasibility_only=True)
    results = search(group)
    if axes := axes_of(group):
        tree = StepTree(group, axes, results, in_arrays=True)
        tree.budget[tree.needs_exact_fit | quickly] = _QUICK_BUDGET
        results = tree.run(search)
    return results["status"] == "infeasible"


def mark_clashes(results: Results, rows: Array) -> Results:
    """Make these rows `infeasible`. `clash_messages` later says why."""
    if not len(rows):
        return results
    verdict = results_without_policy("infeasible", [""] * len(rows))
    verdict.evidence.objective[:] = -np.inf
    verdict.evidence.bound[:] = -np.inf
    verdict.evidence.restrictions_clash[:] = True
    return replace_rows(results, rows, verdict)


def clash_messages(group: RowGroup, only: Structure | None) -> list[str]:
    """Name the restrictions that clash in each row, without those that play no part."""
    parameters = {parameter.name for parameter in group.model.formulation.parameters}
    given = [
        column
        for column, values in group.values.items()
        if parse_restriction(column)[0] and column not in parameters and not np.isnan(values).all()
    ]
    offsets = [column for column in given if parse_restriction(column)[0] is Restriction.OFFSET]
    # Nobody reads why a subproblem is infeasible, so no search is spent on it.
    is_read = not group.request.is_subproblem
    if is_read:
        group = _drop_needless(group, [column for column in given if column not in offsets], only)
    for column in offsets:
        is_stepped = ~np.isnan(group.restriction(Restriction.STEP, parse_restriction(column)[1]))
        group = group.with_values({column: np.where(is_stepped, group.values[column], np.nan)})

    named = [
        [f"{c}={group.values[c][row]:.12g}" for c in given if not np.isnan(group.values[c][row])]
        for row in range(len(group))
    ]
    for setting, other in _lift_each_setting(group) if is_read else ():
        structure = only and replace(only, choices=other.choices)
        for row in np.flatnonzero(~cannot_be_met(other, structure, quickly=True)):
            named[row].append(setting)
    return [verdicts.infeasible(names)[1] for names in named]


def lift_each_column(group: RowGroup, rows_by_column: dict[str, Array]) -> RowGroup:
    """Return copies of the rows: for each column in turn, its rows with that cell empty."""
    copies = group.take(np.concatenate([*rows_by_column.values()]))
    owners = np.repeat([*rows_by_column], [len(rows) for rows in rows_by_column.values()])
    emptied = {c: np.where(owners == c, np.nan, copies.values[c]) for c in rows_by_column}
    return copies.with_values(emptied)


def split_by_column(values: Array, rows_by_column: dict[str, Array]) -> dict[str, Array]:
    """Share out a value for each copy that `lift_each_column` made among their columns."""
    ends = np.cumsum([len(rows) for rows in rows_by_column.values()])
    return dict(zip(rows_by_column, np.split(values, ends[:-1]), strict=True))


def _drop_needless(group: RowGroup, columns: list[str], only: Structure | None) -> RowGroup:
    """Empty the cells of the restrictions that play no part in their row's clash.

    A restriction is needed if the rest can be met without it. Where the needed ones do not clash
    by themselves, there are several clashes, and every restriction is kept.
    """
    if not columns:
        return group
    rows_by_column = {column: np.flatnonzero(~np.isnan(group.values[column])) for column in columns}
    unmet = cannot_be_met(lift_each_column(group, rows_by_column), only, quickly=True)
    needed = {column: group.values[column].copy() for column in columns}
    for column, still_unmet in split_by_column(unmet, rows_by_column).items():
        needed[column][rows_by_column[column][still_unmet]] = np.nan
    are_enough = cannot_be_met(group.with_values(needed), only, quickly=True)
    return group.with_values({c: np.where(are_enough, needed[c], group.values[c]) for c in columns})


def _lift_each_setting(group: RowGroup) -> Iterator[tuple[str, RowGroup]]:
    """Yield each setting in words that forbids something, and the rows with that allowed."""
    if NO_SHORTAGES in group.choices:
        choices = dict(group.choices) | {"shortages": "yes"}
        yield "shortages=no", replace(group, choices=tuple(choices.items()))
    if (forbids := group.limit(SURPLUS) == 0).any():
        allowed = group.with_values({SURPLUS: np.where(forbids, 1.0, group.may_discard())})
        unsettled = allowed.with_request(replace(allowed.request, discards=None))
        yield f"{SURPLUS}=none", unsettled.settle_surplus()
