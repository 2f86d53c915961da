"""Solving rows under all of their rules, and naming those that bind, or that clash."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import LIMITS, SURPLUS, Restriction, inner, parse_restriction
from perishopt.common.formatting import rounded
from perishopt.engine import verdicts
from perishopt.engine.restrictions.constrained import (
    TOUCHING,
    UNMET,
    Method,
    Search,
    cannot_be_met,
    near,
    under_rules,
)
from perishopt.engine.results import (
    Results,
    blank_column,
    has_policy,
    level_of,
    replace_rows,
    results_without_policy,
)
from perishopt.models.model import Structure
from perishopt.models.restriction_columns import (
    ORDER,
    SURPLUS_RESULT,
    limitable_results,
    steppable_subjects,
)
from perishopt.models.rows import DISCARDS, OPTIONAL, RowGroup

__all__ = ["Method", "binding_at", "solve_under_rules"]

_GAINS = 1e-9  # Relative. Lifting a limit that gains less, a solver's error, changes nothing.
_NO_SHORTAGES = ("shortages", "no")
_LEFT_OVER = (
    "The order is rounded up: {} units more than the cycle needs are bought and thrown away. "
    "Set surplus=none to forbid that."
)


def solve_under_rules(group: RowGroup, search: Search, method: Method) -> Results:
    group = group.with_surplus_settled()
    if OPTIONAL in group.values:
        search = partial(_gainful_only, search)
        method = method._replace(unproved=partial(_gainful_only, method.unproved))
    results, relaxed, broken, held_by_step = under_rules(group, search, method)
    answered, held, suspects = has_policy(results), {}, {}
    # A plan that passes sizes is only pricing, and needs no more than is plain to see.
    examined = answered & ~group.has_typical_sizes()
    for column, touches, suspect in _limits(group, results, relaxed, broken):
        held[column] = touches
        if len(rows := np.flatnonzero(suspect & examined)):
            suspects[column] = rows
    if suspects:
        rows = np.concatenate([*suspects.values()])
        unproved = method._replace(prove=False)
        freed = under_rules(_without(group, suspects), method.unproved, unproved).results
        gain = results["_gain"][rows]
        gains = ~has_policy(freed) | (level_of(freed, "_gain") > gain + _GAINS * abs(gain))
        for (column, some), own in zip(suspects.items(), _parted(gains, suspects), strict=True):
            held[column][some] = own
    if ORDER in held_by_step and any(
        key.startswith(inner(Restriction.MAX, "")) for key in group.values
    ):
        held_by_step[ORDER][:] = True  # A plan's room for whole cases hides what they cost.
    for subject, rows in held_by_step.items():
        held[Restriction.STEP.on(subject)] = rows & ~np.isnan(
            group.restriction(Restriction.STEP, subject)
        )

    unmet = level_of(results, UNMET) == 1
    if _NO_SHORTAGES in group.choices and "fill_rate" in (ranges := group.result_ranges()):
        unmet |= (results["status"] == "infeasible") & (ranges["fill_rate"][1] < 1)
    if len(rows := np.flatnonzero(unmet)):
        results["message"][rows] = _clashes(group.take(rows), method.only)
    results.pop(UNMET, None)
    _note_surplus(results)
    return results | {"_binding": _named(held, answered)}


def binding_at(group: RowGroup, results: Results) -> Array:
    """For policies in hand, of rows with limits on decisions alone."""
    held = {column: touches for column, touches, _ in _limits(group, results, results, {})}
    return _named(held, has_policy(results))


def _gainful_only(search: Search, group: RowGroup) -> Results:
    """Tighter limits cannot make a loss pay, and losses are the slowest rows to search."""
    results = search(group)
    rows = np.flatnonzero(group.values[OPTIONAL] & (results["status"] == "unprofitable"))
    evidence = {name: values[rows] for name, values in results.items() if name[0] == "_"}
    return replace_rows(
        results, rows, evidence | results_without_policy("infeasible", [""] * len(rows))
    )


def _limits(
    group: RowGroup, results: Results, free: Results, broken: dict[str, Array]
) -> Iterator[tuple[str, Array, Array]]:
    """Each limit's column, the rows that are on it, and those where that does not tell.

    A limit may hold a policy back from afar, by ruling out its next step or a higher peak. And
    a policy may be on a limit by nature: no spoilage, where nothing spoils anyway.
    """
    formulation = group.model.formulation
    for name, result, least, most in _subjects(group):
        for rule in LIMITS:
            limit = group.limit(rule.on(name))
            if name in limitable_results(formulation):
                limit = group.restriction(rule, name)
            if np.isnan(limit).all():
                continue
            idle = (
                limit <= least
                if rule is Restriction.MIN
                else (limit >= most) & (rule is Restriction.MAX)
            )
            low, high = _extremes(results, result)
            touches = (near(low, limit) | near(high, limit)) & ~idle
            suspect = np.any([near(end, limit) for end in _extremes(free, result)], axis=0)
            if name in broken:
                below, above = broken[name]
                suspect |= {Restriction.MIN: below, Restriction.MAX: above}.get(rule, below | above)
                touches |= (limit == 0) & (abs(low) <= TOUCHING)
            if name in steppable_subjects(formulation):
                suspect |= np.fmin(abs(low - limit), abs(high - limit)) < group.restriction(
                    Restriction.STEP, name
                )
            by_nature = touches & ((limit == least) | (limit == most)) & (name in broken)
            yield (
                rule.on(name),
                touches,
                ((suspect & ~touches) | by_nature) & ~idle & ~np.isnan(limit),
            )
    for column, lists in group.lists().items():
        yield column, lists.astype(bool), np.zeros(len(group), dtype=bool)


def _subjects(group: RowGroup) -> Iterator[tuple[str, str, float, float]]:
    """What can be limited: its name in a column, its result, and its natural range."""
    formulation = group.model.formulation
    yield from ((d.each or d.name, d.name, d.floor, np.inf) for d in formulation.decisions)
    yield from ((count.name, count.name, count.floor, np.inf) for count in formulation.counts)
    yield from (
        (name, name, r.minimum, r.maximum) for name, r in limitable_results(formulation).items()
    )


def _extremes(results: Results, name: str) -> tuple[Array, Array]:
    level = level_of(results, name)
    if level.dtype != object:
        return level, level
    low, high = np.array([(min(c), max(c)) if c else (np.nan, np.nan) for c in level]).T
    return low, high


def _without(group: RowGroup, rows_by_column: dict[str, Array]) -> RowGroup:
    """For each column in turn, its rows with that cell empty."""
    copies = group.take(np.concatenate([*rows_by_column.values()]))
    owners = np.repeat([*rows_by_column], [len(rows) for rows in rows_by_column.values()])
    emptied = {c: np.where(owners == c, np.nan, copies.values[c]) for c in rows_by_column}
    return copies.with_values(emptied)


def _parted(values: Array, rows_by_column: dict[str, Array]) -> list[Array]:
    return np.split(values, np.cumsum([len(rows) for rows in rows_by_column.values()])[:-1])


def _clashes(group: RowGroup, only: Structure | None) -> list[str]:
    """For rows that no policy suits: the rules that clash, without those that play no part.

    A rule is needed if the rest can be met without it. Where the needed ones do not clash by
    themselves, there are several clashes, and every rule is named.
    """
    clash = partial(cannot_be_met, at_a_glance=True)
    parameters = {parameter.name for parameter in group.model.formulation.parameters}
    given = {
        column: np.flatnonzero(~np.isnan(values))
        for column, values in group.values.items()
        if parse_restriction(column)[0] and column not in parameters and not np.isnan(values).all()
    }
    tried = {
        c: rows for c, rows in given.items() if parse_restriction(c)[0] is not Restriction.OFFSET
    }
    needed = {column: np.zeros(len(group), dtype=bool) for column in given}
    if tried and OPTIONAL not in group.values:
        unmet = _parted(clash(_without(group, tried), only), tried)
        for (column, rows), still in zip(tried.items(), unmet, strict=True):
            needed[column][rows] = ~still
        fewer = {c: np.where(needed[c], group.values[c], np.nan) for c in tried}
        enough = clash(group.with_values(fewer), only)
        group = group.with_values({c: np.where(enough, fewer[c], group.values[c]) for c in tried})
    for column in given.keys() - tried.keys():
        is_stepped = ~np.isnan(group.restriction(Restriction.STEP, parse_restriction(column)[1]))
        group = group.with_values({column: np.where(is_stepped, group.values[column], np.nan)})

    named = [
        [f"{c}={group.values[c][row]:.12g}" for c in given if not np.isnan(group.values[c][row])]
        for row in range(len(group))
    ]
    for setting, other in _other_settings(group) if OPTIONAL not in group.values else ():
        for row in np.flatnonzero(~clash(other, only and replace(only, choices=other.choices))):
            named[row].append(setting)
    return [verdicts.infeasible(names)[1] for names in named]


def _other_settings(group: RowGroup) -> Iterator[tuple[str, RowGroup]]:
    """Each setting in words that forbids something, and the rows with that allowed."""
    if _NO_SHORTAGES in group.choices:
        choices = dict(group.choices) | {"shortages": "yes"}
        yield "shortages=no", replace(group, choices=tuple(choices.items()))
    if (forbids := group.limit(SURPLUS) == 0).any():
        values = {key: column for key, column in group.values.items() if key != DISCARDS}
        values[SURPLUS] = np.where(forbids, 1.0, group.values.get(DISCARDS, 0.0))
        yield f"{SURPLUS}=none", replace(group, values=values).with_surplus_settled()


def _note_surplus(results: Results) -> None:
    if ORDER in results:
        order, units = results[ORDER], np.nan_to_num(level_of(results, SURPLUS_RESULT))
        units[units <= TOUCHING * order] = 0.0
        results[SURPLUS_RESULT] = np.where(np.isnan(order), np.nan, units)
        for row in np.flatnonzero(units):
            note = _LEFT_OVER.format(rounded(units[row], 3))
            results["message"][row] = f"{results['message'][row]} {note}".strip()


def _named(held: dict[str, Array], answered: Array) -> Array:
    names = blank_column(len(answered), text=True)
    for column, rows in held.items():
        begun = names.astype(bool)
        names[rows & answered & begun] += f" {column}"
        names[rows & answered & ~begun] = column
    return names
