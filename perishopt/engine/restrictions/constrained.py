"""The best policy of rows under limits on their results and on steps, and the way to it.

Every row is first searched whole with neither. Most limits on results are slack, and then that is
the answer. Otherwise it shows the row to be well behaved, and its steps can be listed in arrays.
What a list cannot settle goes to the whole search, node by node.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import LIMITS, Restriction, inner
from perishopt.engine.infeasible import conflicts, limits_to_blame
from perishopt.engine.proofs import join_ranges
from perishopt.engine.restrictions.array_search import (
    INCUMBENT,
    bounded,
    can_list,
    held_at,
    priced,
    typical_sizes,
)
from perishopt.engine.restrictions.lattice import (
    axes_of,
    leave_no_freedom,
    must_fit_exactly,
    order_limits_on_steps,
)
from perishopt.engine.restrictions.steps import NO_EXACT_FIT, StepTree
from perishopt.engine.results import (
    Results,
    blank_column,
    has_policy,
    level_of,
    merge_rows,
    replace_rows,
    results_without_policy,
    select_rows,
)
from perishopt.engine.verdicts import NO_LEAST_LOSS, aim_of
from perishopt.models.model import Structure
from perishopt.models.restriction_columns import ORDER, SHARES
from perishopt.models.rows import CHOOSING, CUTOFF, HELD, OPTIONAL, RowGroup

Search = Callable[[RowGroup], Results]  # For rows that all have the same `Terms`.

# Among the results. For a row with a CUTOFF: the values on the steps, by result, of each policy
# that may beat it, and the most that any other may gain. Then, 1 where no policy meets the rules.
LISTED, UNLISTED, UNMET = "_listed", "_unlisted", "_unmet"

TOUCHING = 1e-9  # Relative. A result this near to a limit is on it: a polished point is nearer.
_NOTHING = 1e-13  # And one this small is on a limit of 0.
_SOME_TRADE = 1e-3  # Of the free order: too little for a shop, and plenty for a solver to see.
_PAYING = ("optimal", "unbounded")
_SAME_GAIN = 1e-8  # Relative. A listed policy, priced again, differs only by rounding.
_CAREFUL_STARTS = 3  # For a model that nobody has studied. The built-in ones need only the first.
_GLANCE = 30  # Nodes of a row: one list and the ranges beyond it, which show most clashes.


class Method(NamedTuple):
    """What the caller asks of the search, as far as it bears on steps."""

    unproved: Search  # The same search, without a bound.
    only: Structure | None = None  # The one regime to search.
    prove: bool = False
    default_solver: bool = False  # One that the user chose is given every node.


class Solved(NamedTuple):
    results: Results
    relaxed: Results  # Within the limits, but not yet on the steps.
    broken: dict[str, Array]  # From `_broken_by`.
    held: dict[str, Array]  # For each stepped subject, the rows in which its steps cost profit.


def under_rules(group: RowGroup, search: Search, method: Method) -> Solved:
    """Rows that come with TYPICAL sizes are known to be well behaved, and are listed at once."""
    count, moved = len(group), order_limits_on_steps(group, axes := axes_of(group))
    ends = {key: np.where(np.isnan(end), group.limit(key), end) for key, end in moved.items()}
    group, in_plan = group.with_values(ends), OPTIONAL in group.values
    is_known, stepped = group.has_typical_sizes(), group.has_steps()
    lists = bool(axes or in_plan) and method.default_solver and can_list(group)
    # A list has a proof of its own, so its rows need none here.
    unproved = stepped & lists & method.prove & ~is_known
    free = results_without_policy("", [""] * count)

    def searched(which: Array, how: Search) -> Results:
        rows = np.flatnonzero(which)
        return (
            replace_rows(free, rows, how(group.take(rows).without_result_limits()))
            if len(rows)
            else free
        )

    free = searched(unproved, method.unproved)
    free = searched(~unproved & ~is_known, search)
    parts, left, sizes = [], np.ones(count, dtype=bool), {}
    if lists:
        regular = _is_regular(group, free)
        sizes = typical_sizes(group, free, regular)
        if len(rows := np.flatnonzero(is_known | stepped & regular)):
            found, settled = _by_listing(group.with_values(sizes).take(rows), method)
            parts.append((rows[settled], _taken(found, settled)))
            left[rows[settled]] = False
    if len(rows := np.flatnonzero(left)):
        free = searched(left & (is_known | unproved), search)
        parts.append((rows, _by_search(group.take(rows), select_rows(free, rows), search, method)))

    results, relaxed = (merge_rows(count, [(r, part[k]) for r, part in parts]) for k in (0, 1))
    held: dict[str, Array] = {}
    for rows, part in parts:
        for subject, costly in part.held.items():
            held.setdefault(subject, np.zeros(count, dtype=bool))[rows] = costly
    for end in moved.values():
        held[ORDER] = held.get(ORDER, False) | (level_of(results, ORDER) == end)
    if (rows := np.flatnonzero((free["status"] == "evaluated") & has_policy(results))).size:
        results["status"][rows], results["message"][rows] = "evaluated", free["message"][rows]
    broken = {name: sides & ~is_known for name, sides in _broken_by(free, group).items()}
    return Solved(results | (sizes if in_plan else {}), relaxed, broken, held)


def cannot_be_met(group: RowGroup, only: Structure | None, at_a_glance: bool = False) -> Array:
    """The rows in which no policy that trades meets the rules, whatever it would earn.

    A solver gets each limit on a share multiplied out, which trading nothing then meets. Here a
    share is the quotient itself. A row is cleared by any doubt.
    """
    if not (len(group) and can_list(group)):
        return np.zeros(len(group), dtype=bool)
    solve = partial(priced, only=only, any_will_do=True)
    results = solve(group)
    if axes := axes_of(group):
        tree = StepTree(group, axes, results, in_arrays=True)
        tree.budget[tree.rigid | at_a_glance] = _GLANCE
        results = tree.run(solve)
    return results["status"] == "infeasible"


def _is_regular(group: RowGroup, free: Results) -> Array:
    """The rows that pay, at one best policy: profit neither runs away, nor fades, nor is flat."""
    ties = aim_of(group.model.least_cost).ties
    is_flat = np.array([ties in message for message in free["message"]], dtype=bool)
    return np.isin(free["status"], ("optimal", "evaluated")) & ~is_flat


def _by_search(group: RowGroup, free: Results, search: Search, method: Method) -> Solved:
    results = relaxed = _within_limits(group, free, search)
    held: dict[str, Array] = {}
    if axes := axes_of(group):
        tree = StepTree(group, axes, relaxed)
        results = _unless_hopeless(tree.run(partial(limited, search=search)), relaxed)
        held = tree.held_back()
    rows = np.flatnonzero(_may_be_idle(group, results))
    return Solved(
        _unmet(results, rows[cannot_be_met(group.take(rows), method.only)]), relaxed, {}, held
    )


def _by_listing(group: RowGroup, method: Method) -> tuple[Solved, Array]:
    """Also returns the rows that this settles."""

    def solve(nodes: RowGroup) -> Results:
        results = priced(nodes, method.only, _CAREFUL_STARTS if method.prove else 1)
        rows = np.flatnonzero(results["status"] == "failed")
        return (
            replace_rows(results, rows, limited(nodes.take(rows), method.unproved))
            if len(rows)
            else results
        )

    count, in_plan = len(group), OPTIONAL in group.values
    results = relaxed = solve(group)
    held, rigid, pinned, lists = {}, *np.zeros((2, count), dtype=bool), {}
    if axes := axes_of(group):
        pinned = leave_no_freedom(group, axes)
        rigid = pinned & must_fit_exactly(group)
    # A loss is of no use to a plan that may drop the item. An exact fit at a loss may be anywhere,
    # and only the whole search can prove that a loss dwindles.
    must_pay = group.values.get(OPTIONAL, rigid | method.prove) & (not group.model.least_cost)
    if axes:
        tree = StepTree(group, axes, relaxed, True, np.where(must_pay, 0.0, -np.inf))
        results, held = tree.run(solve), tree.held_back()
        lists = _lists_of(tree) if CUTOFF in group.values else {}
    loses = must_pay & np.isin(results["status"], ("unprofitable", "infeasible"))
    rigid &= ~(loses & has_policy(results))  # It has an exact fit, which the search will report.
    results = replace_rows(
        results,
        rows := np.flatnonzero(loses),
        results_without_policy("infeasible", [""] * len(rows)),
    )
    results["message"][(results["status"] == "unprofitable") & ~has_policy(results)] = NO_LEAST_LOSS
    if not in_plan:
        unmet = (results["status"] == "infeasible") & ~loses
        rows = np.flatnonzero(_may_be_idle(group, results))  # A node may have gone to the solver.
        unmet[rows] = cannot_be_met(group.take(rows), method.only)
        results = _unmet(results, np.flatnonzero(unmet))
    results, settled = _audited(group, results, method)
    results["solver"] = blank_column(
        count, text=True
    )  # Its answer without steps is the typical policy.
    results["solver"][has_policy(results) & ~pinned] = "ipopt"

    if method.prove and not in_plan:
        proofs, unbeaten = _proved(tree, has_policy(results) & settled, method.only)
        results, settled = results | proofs, settled & unbeaten

    fineness = np.nan_to_num(level_of(results, "_fineness"))
    for level in np.unique(fineness[fineness > group.fineness]).astype(int).tolist():
        rows = np.flatnonzero(fineness == level)
        finer, settled[rows] = _by_listing(replace(group.take(rows), fineness=level), method)
        results = replace_rows(results, rows, finer.results)
    if not in_plan and len(rows := np.flatnonzero(loses)):
        unmet = cannot_be_met(group.take(rows), method.only)
        results, misfits = _unmet(results, rows[unmet]), rows[~unmet & rigid[rows]]
        results = replace_rows(
            results, misfits, results_without_policy("unprofitable", [NO_EXACT_FIT] * len(misfits))
        )
        settled[rows] = unmet | rigid[rows]
    settled &= (results["status"] != "failed") | rigid | (CUTOFF in group.values)
    return Solved(results | lists, relaxed, {}, held), settled


def _audited(group: RowGroup, listed: Results, method: Method) -> tuple[Results, Array]:
    """Each listed answer as the search itself reports that policy, and where the two agree."""
    results = {name: values for name, values in listed.items() if not name.startswith(HELD)}
    agrees = np.ones(len(group), dtype=bool)
    if len(rows := np.flatnonzero(~np.isnan(level_of(listed, HELD + "regime")))):
        before = select_rows(listed, rows)
        held = held_at(group.take(rows), before).with_values({CHOOSING: np.ones(len(rows))})
        again = method.unproved(held.with_values({OPTIONAL: np.zeros(len(rows), dtype=bool)}))
        size = abs(before["_gain"]) + abs(np.nan_to_num(level_of(before, "revenue")))
        is_same = abs(level_of(again, "_gain") - before["_gain"]) <= _SAME_GAIN * size
        agrees[rows] = has_policy(again) & is_same
        for name in (ORDER, *(d.name for d in group.model.formulation.decisions)):
            if name in again:  # As the steps give it: 48, and not 47.99999999999.
                again[name] = np.where(near(again[name], before[name]), before[name], again[name])
        results = replace_rows(results, rows, again)
    return _on_limits(results, group.result_ranges()), agrees


def _proved(tree: StepTree, wanted: Array, only: Structure | None) -> tuple[Results, Array]:
    """A bound on these rows from the tree's leaves, and the rows in which it raised no doubt."""
    leaves = tree.all_leaves()
    leaves, count = leaves.take(wanted[leaves.rows]), len(wanted)
    upper, ranges, unbeaten = (
        np.full(count, -np.inf),
        blank_column(count, True),
        np.ones(count, dtype=bool),
    )
    if len(leaves):
        nodes = tree.tightened(leaves).with_values({INCUMBENT: tree.objective[leaves.rows]})
        found = limited(nodes, partial(bounded, only=only))
        np.maximum.at(upper, leaves.rows, found["_bound"])
        unbeaten[leaves.rows[found["status"] == "failed"]] = False
        for row, own in zip(leaves.rows, found["_bound_ranges"], strict=True):
            ranges[row] = join_ranges(ranges[row], own)
    return {"_bound": upper, "_bound_ranges": ranges}, unbeaten


def _lists_of(tree: StepTree) -> Results:
    leaves = tree.all_leaves()
    leaves = leaves.take(leaves.relaxation > tree.cutoff[leaves.rows])
    unlisted = np.maximum(tree.cutoff, tree.unresolved)
    several = np.logical_or.reduce(leaves.first < leaves.last)
    np.maximum.at(unlisted, leaves.rows[several], leaves.relaxation[several])
    leaves = leaves.take(~several)
    values = {
        a.result: a.value(k, leaves.rows) for a, k in zip(tree.axes, leaves.first, strict=True)
    }
    own = (leaves.rows == row for row in range(len(tree.group)))
    cells = [{name: column[which] for name, column in values.items()} for which in own]
    return {LISTED: objects(cells), UNLISTED: unlisted}


def _unmet(results: Results, rows: Array) -> Results:
    nothing = dict.fromkeys(("_gain", "_bound"), np.full(len(rows), -np.inf))
    verdict = (
        results_without_policy("infeasible", [""] * len(rows))
        | nothing
        | {UNMET: np.ones(len(rows))}
    )
    return replace_rows(results, rows, verdict) if len(rows) else results


def _taken(solved: Solved, which: Array) -> Solved:
    return Solved(*(select_rows(part, which) for part in solved))


def _broken_by(free: Results, group: RowGroup) -> dict[str, Array]:
    """The rows whose optimum without limits on results is below, and above, each one's range."""
    unsettled = ~has_policy(free) & (free["status"] != "infeasible")
    return {
        name: np.where(unsettled, np.isfinite(ends), has_policy(free) & _outside(free, name, *ends))
        for name, ends in group.result_ranges().items()
    }


def _within_limits(group: RowGroup, free: Results, search: Search) -> Results:
    """`free` is the answer without them. Only the rows in which it breaks one are solved again."""
    if not (broken := _broken_by(free, group)):
        return free
    rows = np.flatnonzero(np.any(list(broken.values()), axis=(0, 1)))
    if len(rows):
        some = group.take(rows)
        before = select_rows(free, rows)
        found = _unless_only_idle(some, limited(some, search), before, search)
        free = replace_rows(free, rows, _unless_hopeless(found, before))
    return _on_limits(free, group.result_ranges())


def _may_be_idle(group: RowGroup, results: Results) -> Array:
    """The rows that have limits on results, and show no trading policy that meets them."""
    unmet = np.zeros(len(group), dtype=bool)
    for name, ends in group.result_ranges().items():
        missed = np.isnan(level_of(results, name)) | _outside(results, name, *ends).any(axis=0)
        unmet |= missed & np.isfinite(ends).any(axis=0)
    return unmet & np.isin(results["status"], ("unprofitable", "failed"))


def limited(group: RowGroup, search: Search) -> Results:
    """Solve with the limits as constraints. Rows with the same constraints go together."""
    parts, crossed = [], np.zeros(len(group), dtype=bool)
    for name, (low, high) in (ranges := group.result_ranges()).items():
        # An order of nothing is no policy.
        rows = np.flatnonzero(((low > high) | (high <= 0) & (name == ORDER)) & ~crossed)
        parts.append((rows, conflicts(group.take(rows), [rule.on(name) for rule in LIMITS])))
        crossed[rows] = True
    shapes = [np.isfinite(lo) + 2 * np.isfinite(hi) + (lo == hi) for lo, hi in ranges.values()]
    _, kinds = np.unique([crossed, group.may_want_surplus(), *shapes], axis=1, return_inverse=True)
    for kind in np.unique(kinds[~crossed]):
        rows = np.flatnonzero(kinds == kind)
        parts.append((rows, search(group.take(rows))))
    return _on_limits(merge_rows(len(group), parts), ranges)


def _unless_hopeless(results: Results, free: Results) -> Results:
    """Where no policy pays even without the rules, a solver's failure leaves no doubt."""
    hopeless = (free["status"] == "unprofitable") & ~has_policy(free)
    rows = np.flatnonzero(hopeless & (results["status"] == "failed"))
    return replace_rows(results, rows, select_rows(free, rows))


def near(value: Array, limit: Array) -> Array:
    return np.isfinite(limit) & (abs(value - limit) <= TOUCHING * abs(limit) + _NOTHING)


def _outside(results: Results, name: str, low: Array, high: Array) -> Array:
    """Below, and above. A share of nothing is NaN, and is neither."""
    level = level_of(results, name)
    return np.array([(level < low) & ~near(level, low), (level > high) & ~near(level, high)])


def _on_limits(results: Results, ranges: dict[str, Array]) -> Results:
    """An order of at most 50 is shown as 50, and never as 50.00000000000001."""
    for name in ranges.keys() & results.keys() - {"profit"}:
        for end in ranges[name]:
            results[name] = np.where(near(results[name], end), end, results[name])
    return results


def _unless_only_idle(group: RowGroup, results: Results, free: Results, search: Search) -> Results:
    """Trading nothing meets any limit on a share. If nothing else does, the limits conflict.

    A model that can be listed has a surer test, in `cannot_be_met`.
    """
    shares = [ends for name, ends in group.result_ranges().items() if name in SHARES]
    idle = _may_be_idle(group, results) & np.isfinite(shares).reshape(-1, len(group)).any(axis=0)
    # Either test can miss a conflict, so name the limits in any case.
    ruined = (results["status"] == "unprofitable") & np.isin(free["status"], _PAYING)
    for row in np.flatnonzero(idle & ruined).tolist():
        results["message"][row] = f"{results['message'][row]} {limits_to_blame(group, row)}".strip()
    order = level_of(free, ORDER)
    if not len(rows := np.flatnonzero(idle & (order > 0))) or can_list(group):
        return results
    some, least = group.take(rows), inner(Restriction.MIN, ORDER)
    trading = some.with_values({least: np.fmax(some.limit(least), _SOME_TRADE * order[rows])})
    rows = rows[limited(trading, search)["status"] == "infeasible"]
    return replace_rows(results, rows, conflicts(group.take(rows)))
