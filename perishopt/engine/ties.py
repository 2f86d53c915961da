"""Choosing by a second aim among the policies that are equally good for the first.

An aim other than profit often leaves a decision open: the price does not change the share that
spoils. This is lexicographic optimisation, as in Ehrgott, Multicriteria Optimization, 2005.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import BINDING, SURPLUS, Restriction
from perishopt.engine import verdicts
from perishopt.engine.evidence import Evidence
from perishopt.engine.results import (
    Results,
    add_message,
    blank_column,
    has_policy,
    level_of,
    replace_rows,
    results_without_policy,
    select_rows,
)
from perishopt.models.aims import PER_TIME, Aim
from perishopt.models.restriction_columns import ORDER, surplus_choice
from perishopt.models.rows import RowGroup

Solve = Callable[[RowGroup], Results]

# The best that these results can be in any model, by their names and the sign of an aim.
_IDEALS = {("spoiled_share", -1): 0.0, ("units_spoiled", -1): 0.0, ("fill_rate", 1): 1.0}
_SAME = 1e-9  # Relative. Amounts that are this close differ only by a solver's error.
# Relative. Holding the first aim exactly at its best may leave a solver no interior. Further tries
# give it this much room, up to the accuracy that results promise.
_ROOMS = (1e-9, 1e-6)


def solve_lexicographically(
    group: RowGroup, second: Aim | None, solve: Solve, solve_unproved: Solve
) -> Results:
    """Find each row's best policy for its aim, and among equals the best for a second aim.

    Args:
        group: The rows.
        second: The aim that breaks ties, or None to leave them.
        solve: Finds the best policies of some rows, with a bound if a proof is wanted.
        solve_unproved: Finds them without a bound.
    """
    if second is None or group.request.charges or group.request.start:
        return solve(group)  # Those requests are for one search of one objective.
    results = _try_ideal(group, second, solve_unproved)
    rows = np.flatnonzero(~has_policy(results))
    if not len(rows):
        return results
    rest = group.take(rows)
    return replace_rows(results, rows, _break_ties(rest, solve(rest), second, solve_unproved))


def no_worse_than(group: RowGroup, aim: Aim, levels: Array) -> RowGroup:
    """Limit the rows to policies in which the aim's result is at these levels, or better."""
    side = _good_side(aim)
    group = group.settle_surplus()
    if aim.result == ORDER and surplus_choice(group.model.formulation):
        # A least order of the user's may allow a surplus by default. One of ours must not.
        group = group.with_values({SURPLUS: group.may_discard().astype(float)})
    return group.with_limit(side, aim.result, levels)


def _good_side(aim: Aim) -> Restriction:
    return Restriction.MIN if aim.sign > 0 else Restriction.MAX


def _seeking(group: RowGroup, aim: Aim) -> RowGroup:
    """Return the rows with this aim, and without a --limit that only asks for enough of it.

    The best policy meets such a limit if any does, and the search is far quicker without it.
    """
    if (column := _good_side(aim).on(aim.result)) in group.further_limits:
        group = group.with_values({column: group.empty_column()})
    return group.with_aim(None if aim == group.model.own_aim else aim)


def _try_ideal(group: RowGroup, second: Aim, solve: Solve) -> Results:
    """Seek the second aim among the policies that no policy could beat for the first.

    Nothing spoils less than 0, and no more than all demand is met. Where that ideal can be had,
    the aim is level over a wide range, and gives a solver nothing to follow.

    Returns:
        The results, with no policy in a row that cannot reach the ideal.
    """
    aim, count = group.model.aim, len(group)
    name = aim.result.removesuffix(PER_TIME)
    ideal = _IDEALS.get((name, aim.sign)) if name == aim.result or aim.sign < 0 else None
    none = results_without_policy("failed", [""] * count)
    if ideal is None:
        return none
    levels, is_reached = np.full(count, ideal), np.zeros(count, dtype=bool)
    found = _solve_while_holding(
        group, aim._replace(result=name), levels, second, solve, is_reached
    )
    low, high = group.result_range(second.result)
    level = level_of(found, second.result)
    # A model that passes the ideal, as an approximation may, gets the ordinary search.
    is_ideal = (
        (aim.sign * (level_of(found, name) - ideal) <= _SAME) & (low <= level) & (level <= high)
    )

    found = select_rows(found, rows := np.flatnonzero(is_ideal))
    is_chosen = found["status"] != "evaluated"
    found["message"][found["status"] == "unprofitable"] = ""
    found["status"][is_chosen] = "optimal"
    for row in np.flatnonzero(is_chosen):
        add_message(found, row, verdicts.tie_broken(aim, second))
    found.added[BINDING] = blank_column(len(rows), text=True)  # Nothing holds this aim back.
    found.evidence = replace(Evidence.unknown(len(rows)), fineness=found.evidence.fineness)
    found.evidence.objective[:] = found.evidence.bound[:] = aim.sign * ideal
    found.evidence.bound_ranges = objects([{}] * len(rows))
    return replace_rows(none, rows, found)


def _break_ties(group: RowGroup, results: Results, second: Aim, solve: Solve) -> Results:
    """Hold each answer's aim, and seek the second. An answer stands unless that finds a better."""
    aim, may_tie = group.model.aim, results.evidence.is_flat
    if not aim.is_profit:  # No curvature shows a tie at a corner, or between steps.
        is_corner = np.isinf(results.evidence.curvature)
        may_tie = may_tie | is_corner | group.has_steps() | group.model.has_whole_numbers
    rows = np.flatnonzero(may_tie & (results["status"] == "optimal"))
    if not len(rows):
        return results
    first = select_rows(results, rows)
    best = level_of(first, aim.result)
    found = _solve_while_holding(group.take(rows), aim, best, second, solve, first.evidence.is_flat)
    before, after = (second.sign * level_of(each, second.result) for each in (first, found))
    wins = np.flatnonzero(after > before + _SAME * abs(before))
    chosen = _with_standing_of(select_rows(found, wins), select_rows(first, wins))
    for row in range(len(wins)):
        add_message(chosen, row, verdicts.tie_broken(aim, second))
    for row in rows[first.evidence.is_flat & (found["status"] == "failed")]:
        add_message(results, row, verdicts.tie_unbroken(second))
    return replace_rows(results, rows[wins], chosen)


def _solve_while_holding(
    group: RowGroup, aim: Aim, levels: Array, second: Aim, solve: Solve, is_reached: Array
) -> Results:
    """Seek the second aim with the first at these levels, or else within a hair of them.

    `is_reached` marks the rows in which many policies are known to be at their level.
    """
    found = solve(_seeking(no_worse_than(group, aim, levels), second))
    is_missed = (found["status"] == "infeasible") & is_reached
    rows = np.flatnonzero((found["status"] == "failed") | is_missed)
    if not len(rows):
        return found
    # A level of 0 has no size of its own, so the second aim's best policy lends it one.
    sizes = abs(levels)
    unheld = solve(_seeking(group.take(rows), second))
    sizes[rows] = np.fmax(sizes[rows], abs(level_of(unheld, aim.result)))
    for room in _ROOMS:
        held = no_worse_than(group.take(rows), aim, (levels - aim.sign * room * sizes)[rows])
        found = replace_rows(found, rows, solve(_seeking(held, second)))
        if not len(rows := rows[found["status"][rows] == "failed"]):
            break
    return found


def _with_standing_of(found: Results, first: Results) -> Results:
    """Give the second search's policies the standing of the first's, with which they tie."""
    found["message"] = np.where(found["status"] == "optimal", found["message"], "")
    found["status"] = first["status"]
    found.evidence = replace(first.evidence, fineness=found.evidence.fineness)
    # A limit holds the first aim back only if it binds at each of two equally good policies.
    steps = Restriction.STEP.on("")
    for row, both in enumerate(zip(first.added[BINDING], found.added[BINDING], strict=True)):
        before, after = ((names or "").split() for names in both)
        binding = (name for name in before if name in after or name.startswith(steps))
        found.added[BINDING][row] = " ".join(binding) or None
    return found
