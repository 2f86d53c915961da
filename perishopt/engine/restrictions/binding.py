"""Solving rows under all of their restrictions, and naming those that hold the answer back."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from formulations.parts.lists import list_name
from perishopt.common.arrays import Array
from perishopt.common.column_names import BINDING, LIMITS, UNITS_SURPLUS, Restriction
from perishopt.common.formatting import format_number
from perishopt.engine.restrictions.clashes import (
    NO_SHORTAGES,
    clash_messages,
    lift_each_column,
    split_by_column,
)
from perishopt.engine.restrictions.constrained import solve_restricted
from perishopt.engine.restrictions.result_limits import TOUCHING, is_near
from perishopt.engine.restrictions.searcher import Search, Searcher
from perishopt.engine.results import (
    Results,
    add_message,
    blank_column,
    has_policy,
    level_of,
    replace_rows,
    results_without_policy,
)
from perishopt.engine.stated_aim import is_on_profit_limit
from perishopt.models.restriction_columns import ORDER, steppable_subjects
from perishopt.models.rows import RowGroup

_LEAST_GAIN = 1e-9  # Relative. Lifting a limit that gains less, a solver's error, changes nothing.
_LEFT_OVER = (
    "The order is rounded up: {} units more than the cycle needs are bought and thrown away. "
    "Set surplus=none to forbid that."
)


class _LimitState(NamedTuple):
    """How each row's answer stands to one column of limits."""

    column: str
    is_touched: Array  # The answer is on the limit.
    is_unclear: Array  # That does not tell whether the limit binds: only lifting it can.


def solve_and_name_binding(group: RowGroup, searcher: Searcher) -> Results:
    """Find each row's best policy, and add the results `binding` and `units_surplus`."""
    group = group.settle_surplus()
    if group.request.is_subproblem:
        searcher = searcher._replace(
            search=partial(_search_for_gains, searcher.search),
            search_unproved=partial(_search_for_gains, searcher.search_unproved),
        )
    solution, broken = solve_restricted(group, searcher)
    results = solution.results
    answered = has_policy(results)

    # A row with typical sizes is one of a plan's trials, and needs no more than is plain to see.
    is_examined = answered & ~group.has_typical_sizes()
    binds, unclear = {}, {}
    for limit in _limit_states(group, results, solution.relaxed, broken):
        binds[limit.column] = limit.is_touched
        if len(rows := np.flatnonzero(limit.is_unclear & is_examined)):
            unclear[limit.column] = rows
    for column, gains in _gains_if_lifted(group, results, unclear, searcher).items():
        binds[column][unclear[column]] = gains
    for subject, is_costly in solution.costly_steps.items():
        if subject == ORDER and group.request.upper:
            is_costly = np.ones(len(group), dtype=bool)  # A plan's room hides what cases cost.
        is_stepped = ~np.isnan(group.restriction(Restriction.STEP, subject))
        binds[Restriction.STEP.on(subject)] = is_costly & is_stepped

    _explain_clashes(group, results, searcher)
    _note_surplus(results)
    results.added[BINDING] = _join_names(binds, answered)
    return results


def binding_at(group: RowGroup, results: Results) -> Array:
    """Return `binding` for known policies, in rows that have limits on decisions alone."""
    limits = _limit_states(group, results, results, {})
    return _join_names({limit.column: limit.is_touched for limit in limits}, has_policy(results))


def _search_for_gains(search: Search, group: RowGroup) -> Results:
    """Search, and call an optional row `infeasible` if it makes a loss.

    Tighter limits cannot make a loss pay, and losses are the slowest rows to search further.
    """
    results = search(group)
    assert group.request.optional is not None
    rows = np.flatnonzero((results["status"] == "unprofitable") & group.request.optional)
    dismissed = results_without_policy("infeasible", [""] * len(rows))
    dismissed.evidence = results.evidence.take(rows)
    return replace_rows(results, rows, dismissed)


def _gains_if_lifted(
    group: RowGroup, results: Results, rows_by_column: dict[str, Array], searcher: Searcher
) -> dict[str, Array]:
    """For each column, tell which of its rows would do better without that limit."""
    if not rows_by_column:
        return {}
    copies = lift_each_column(group, rows_by_column)
    request = replace(copies.request, only_compared=np.ones(len(copies), dtype=bool))
    lifted = solve_restricted(copies.with_request(request), searcher.without_proof())[0].results
    before = results.evidence.objective[np.concatenate([*rows_by_column.values()])]
    is_better = lifted.evidence.objective > before + _LEAST_GAIN * abs(before)
    return split_by_column(~has_policy(lifted) | is_better, rows_by_column)


def _limit_states(
    group: RowGroup, results: Results, relaxed: Results, broken: dict[str, Array]
) -> Iterator[_LimitState]:
    """Yield the state of each column of limits that the rows have.

    A limit may hold a policy back from afar, by ruling out its next step or a higher peak. And
    a policy may be on a limit by nature: it has no spoilage where nothing spoils anyway.
    """
    formulation = group.model.formulation
    for name, result, least, most in _subjects(group):
        is_result = name in group.limitable()
        for kind in LIMITS:
            limit = group.restriction(kind, name) if is_result else group.limit(kind.on(name))
            if np.isnan(limit).all():
                continue
            forbids_nothing = np.isnan(limit)
            forbids_nothing |= (kind is Restriction.MIN) & (limit <= least)
            forbids_nothing |= (kind is Restriction.MAX) & (limit >= most)

            low, high = _extremes(results, result)
            is_touched = (is_near(low, limit) | is_near(high, limit)) & ~forbids_nothing
            may_bind = np.any([is_near(end, limit) for end in _extremes(relaxed, result)], axis=0)
            if name == "profit" and not group.model.aim.is_profit:
                # Without this limit, another aim mostly runs to no trade, which is slow to search.
                # So it counts as binding if it holds back the best policy that ignores the steps.
                binds = is_on_profit_limit(results, limit) | is_on_profit_limit(relaxed, limit)
                yield _LimitState(kind.on(name), binds, np.zeros_like(binds))
                continue
            if name in broken:
                below, above = broken[name]
                sides = {Restriction.MIN: below, Restriction.MAX: above}
                may_bind |= sides.get(kind, below | above)
                is_touched |= (limit == 0) & (abs(low) <= TOUCHING)
            if name in steppable_subjects(formulation):
                distance = np.fmin(abs(low - limit), abs(high - limit))
                may_bind |= distance < group.restriction(Restriction.STEP, name)
            by_nature = is_touched & ((limit == least) | (limit == most)) & (name in broken)
            is_unclear = ((may_bind & ~is_touched) | by_nature) & ~forbids_nothing
            yield _LimitState(kind.on(name), is_touched, is_unclear)
    for column, lists in group.lists().items():
        yield _LimitState(column, lists.astype(bool), np.zeros(len(group), dtype=bool))


def _subjects(group: RowGroup) -> Iterator[tuple[str, str, float, float]]:
    """Yield what can be limited: its name in a column, its result, and its natural range."""
    formulation = group.model.formulation
    for decision in formulation.decisions:
        yield decision.each or decision.name, decision.name, decision.floor, np.inf
    for count in formulation.counts:
        yield count.name, count.name, count.floor, np.inf
    for name, result in group.limitable().items():
        yield name, name, result.minimum, result.maximum


def _extremes(results: Results, name: str) -> tuple[Array, Array]:
    """Return the least and greatest element of a result, which is one number or a list."""
    level = level_of(results, name)
    if level.dtype != object:
        return level, level
    low, high = np.array([(min(c), max(c)) if c else (np.nan, np.nan) for c in level]).T
    return low, high


def _explain_clashes(group: RowGroup, results: Results, searcher: Searcher) -> None:
    clash = results.evidence.restrictions_clash.copy()
    ranges = group.result_ranges()
    if NO_SHORTAGES in group.choices and "fill_rate" in ranges:
        clash |= (results["status"] == "infeasible") & (ranges["fill_rate"][1] < 1)
    if len(rows := np.flatnonzero(clash)):
        results["message"][rows] = clash_messages(group.take(rows), searcher.only)


def _note_surplus(results: Results) -> None:
    if ORDER not in results:
        return
    order = results[ORDER]
    units = np.nan_to_num(results.added.get(UNITS_SURPLUS, np.zeros(results.count)))
    units[units <= TOUCHING * order] = 0.0
    results.added[UNITS_SURPLUS] = np.where(np.isnan(order), np.nan, units)
    for row in np.flatnonzero(units):
        add_message(results, row, _LEFT_OVER.format(format_number(units[row], 3)))


def _join_names(rows_by_column: dict[str, Array], answered: Array) -> Array:
    """For each answered row, list the columns that bind, between spaces."""
    names = blank_column(len(answered), text=True)
    merged: dict[str, Array] = {}  # A list binds if any element of it does.
    for column, rows in rows_by_column.items():
        merged[list_name(column)] = rows | merged.get(list_name(column), False)
    for column, rows in merged.items():
        begun = names.astype(bool)
        names[rows & answered & begun] += f" {column}"
        names[rows & answered & ~begun] = column
    return names
