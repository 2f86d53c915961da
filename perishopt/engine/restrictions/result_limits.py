"""Limits on results, such as `max_order_quantity`, as constraints of the full search."""

from dataclasses import replace

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import LIMITS
from perishopt.engine.infeasible import infeasible_results, limits_to_blame
from perishopt.engine.restrictions.array_search import can_search_in_arrays
from perishopt.engine.restrictions.searcher import Search
from perishopt.engine.results import (
    Results,
    add_message,
    has_policy,
    level_of,
    merge_rows,
    replace_rows,
    select_rows,
)
from perishopt.models.restriction_columns import ORDER, SHARES
from perishopt.models.rows import RowGroup

TOUCHING = 1e-9  # Relative. A result this near to a limit is on it: a polished point is nearer.
_NOTHING = 1e-13  # A result this small is on a limit of 0.
_SOME_TRADE = 1e-3  # Of the free order: too little for a shop, and plenty for a solver to see.


def encode_limit_kinds(ranges: dict[str, Array]) -> list[Array]:
    """Number each result's kind of limit in each row: none, a least, a greatest, both, or fixed."""
    return [np.isfinite(lo) + 2 * np.isfinite(hi) + (lo == hi) for lo, hi in ranges.values()]


def solve_with_limits(group: RowGroup, search: Search) -> Results:
    """Solve with the limits as constraints. Rows with the same constraints are solved together."""
    ranges = group.result_ranges()
    parts = []
    is_empty = np.zeros(len(group), dtype=bool)
    for name, (low, high) in ranges.items():
        orders_nothing = (high <= 0) & (name == ORDER)  # That is no policy.
        rows = np.flatnonzero(((low > high) | orders_nothing) & ~is_empty)
        columns = [kind.on(name) for kind in LIMITS]
        parts.append((rows, infeasible_results(group.take(rows), columns)))
        is_empty[rows] = True
    sides = encode_limit_kinds(ranges)
    _, kinds = np.unique([is_empty, group.may_want_surplus(), *sides], axis=1, return_inverse=True)
    for kind in np.unique(kinds[~is_empty]):
        rows = np.flatnonzero(kinds == kind)
        parts.append((rows, search(group.take(rows))))
    return round_to_limits(merge_rows(len(group), parts), ranges)


def bring_within_limits(group: RowGroup, free: Results, search: Search) -> Results:
    """Solve again only the rows in which `free`, the answer without limits, breaks one."""
    broken = broken_limits(group, free)
    if not broken:
        return free
    results = free
    rows = np.flatnonzero(np.any(list(broken.values()), axis=(0, 1)))
    if len(rows):
        some, before = group.take(rows), select_rows(free, rows)
        found = _recheck_idle_rows(some, solve_with_limits(some, search), before, search)
        results = replace_rows(free, rows, overrule_hopeless_failures(found, before))
    return round_to_limits(results, group.result_ranges())


def broken_limits(group: RowGroup, free: Results) -> dict[str, Array]:
    """For each limited result, tell in which rows `free` is below its range, and in which above.

    A row that has no best policy without its limits counts as breaking every one.
    """
    answered = has_policy(free)
    unsettled = ~answered & (free["status"] != "infeasible")
    return {
        name: np.where(unsettled, np.isfinite(ends), answered & _outside(free, name, *ends))
        for name, ends in group.result_ranges().items()
    }


def may_be_idle(group: RowGroup, results: Results) -> Array:
    """Tell which rows have limits on results, and show no policy that trades and meets them."""
    unmet = np.zeros(len(group), dtype=bool)
    for name, ends in group.result_ranges().items():
        missed = np.isnan(level_of(results, name)) | _outside(results, name, *ends).any(axis=0)
        unmet |= missed & np.isfinite(ends).any(axis=0)
    return unmet & np.isin(results["status"], ("unprofitable", "failed"))


def overrule_hopeless_failures(results: Results, free: Results) -> Results:
    """Call a failed row `unprofitable` if no policy pays even without its restrictions."""
    hopeless = (free["status"] == "unprofitable") & ~has_policy(free)
    rows = np.flatnonzero(hopeless & (results["status"] == "failed"))
    return replace_rows(results, rows, select_rows(free, rows))


def is_near(value: Array, limit: Array) -> Array:
    """Tell where a value is on a limit, to within a polished point's error."""
    return np.isfinite(limit) & (abs(value - limit) <= TOUCHING * abs(limit) + _NOTHING)


def round_to_limits(results: Results, ranges: dict[str, Array]) -> Results:
    """Show an order of at most 50 as 50, and never as 50.00000000000001."""
    for name in ranges.keys() & results.keys() - {"profit"}:
        for end in ranges[name]:
            results[name] = np.where(is_near(results[name], end), end, results[name])
    return results


def _outside(results: Results, name: str, low: Array, high: Array) -> Array:
    """Tell where a result is below its range, and where above. A share of nothing is neither."""
    level = level_of(results, name)
    return np.array([(level < low) & ~is_near(level, low), (level > high) & ~is_near(level, high)])


def _recheck_idle_rows(group: RowGroup, results: Results, free: Results, search: Search) -> Results:
    """Call a row `infeasible` if only trading nothing meets its limits on shares.

    A model that can be searched in arrays has a surer test, in `cannot_be_met`.
    """
    shares = [ends for name, ends in group.result_ranges().items() if name in SHARES]
    limits_a_share = np.isfinite(shares).reshape(-1, len(group)).any(axis=0)
    idle = may_be_idle(group, results) & limits_a_share
    # Either test can miss a conflict, so name the limits in any case.
    pays_if_free = np.isin(free["status"], ("optimal", "unbounded"))
    for row in np.flatnonzero(idle & pays_if_free & (results["status"] == "unprofitable")).tolist():
        add_message(results, row, limits_to_blame(group, row))

    order = level_of(free, ORDER)
    rows = np.flatnonzero(idle & (order > 0))
    if not len(rows) or can_search_in_arrays(group):
        return results
    some = group.take(rows)
    least = np.fmax(some.request.lower.get(ORDER, np.nan), _SOME_TRADE * order[rows])
    trading = some.with_request(replace(some.request, lower={**some.request.lower, ORDER: least}))
    rows = rows[solve_with_limits(trading, search)["status"] == "infeasible"]
    return replace_rows(results, rows, infeasible_results(group.take(rows)))
