"""The best policy of rows under limits on their results and on steps, and the way to it.

Every row first gets the full search without either. Most limits on results are slack, and then
that is the answer. A row on steps whose answer shows it to be well behaved has its steps compared
in arrays, by `array_steps.py`. Whatever that cannot settle gets the full search at every node.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from perishopt.common.arrays import Array
from perishopt.engine.restrictions.array_search import can_search_in_arrays
from perishopt.engine.restrictions.array_steps import solve_steps_in_arrays
from perishopt.engine.restrictions.clashes import cannot_be_met, mark_clashes
from perishopt.engine.restrictions.lattice import axes_of, move_order_limits_onto_steps
from perishopt.engine.restrictions.result_limits import (
    bring_within_limits,
    broken_limits,
    may_be_idle,
    overrule_hopeless_failures,
    solve_with_limits,
)
from perishopt.engine.restrictions.searcher import RestrictedSolution, Search, Searcher
from perishopt.engine.restrictions.steps import StepTree
from perishopt.engine.results import (
    Results,
    has_policy,
    level_of,
    merge_rows,
    replace_rows,
    results_without_policy,
    select_rows,
)
from perishopt.models.restriction_columns import ORDER
from perishopt.models.rows import RowGroup


def solve_restricted(
    group: RowGroup, searcher: Searcher
) -> tuple[RestrictedSolution, dict[str, Array]]:
    """Find each row's best policy under its limits and on its steps.

    Returns:
        The solution, and the `broken_limits` of each row's best policy without its restrictions.
    """
    axes = axes_of(group)
    group, moved_limits = move_order_limits_onto_steps(group, axes)
    is_stepped = group.has_steps()
    is_known = group.has_typical_sizes()  # Such a row is known to be well behaved.
    uses_arrays = bool(axes or group.request.is_subproblem) and can_search_in_arrays(group)

    # The steps get a proof of their own, so the first search of their rows needs none.
    proof_waits = is_stepped & uses_arrays & searcher.prove & ~is_known
    free = results_without_policy("", [""] * len(group))
    free = _search_without_limits(group, free, proof_waits, searcher.search_unproved)
    free = _search_without_limits(group, free, ~proof_waits & ~is_known, searcher.search)

    parts: list[tuple[Array, RestrictedSolution]] = []
    is_left = np.ones(len(group), dtype=bool)
    typical: dict[str, Array] = {}
    if uses_arrays:
        is_regular = _is_regular(free)
        typical = _typical_sizes(group, free, is_regular)
        if len(rows := np.flatnonzero(is_known | is_stepped & is_regular)):
            sized = group.with_request(replace(group.request, typical=typical))
            found, is_settled = solve_steps_in_arrays(sized.take(rows), searcher)
            parts.append((rows[is_settled], found.take(is_settled)))
            is_left[rows[is_settled]] = False
    if len(rows := np.flatnonzero(is_left)):
        is_pending = is_left & (is_known | proof_waits)
        free = _search_without_limits(group, free, is_pending, searcher.search)
        found = _solve_by_full_search(group.take(rows), select_rows(free, rows), searcher)
        parts.append((rows, found))

    solution = _merge_solutions(len(group), parts)
    results, costly_steps = solution.results, solution.costly_steps
    for limit in moved_limits:
        costly_steps[ORDER] = costly_steps.get(ORDER, False) | (level_of(results, ORDER) == limit)
    is_given = (free["status"] == "evaluated") & has_policy(results)
    results["status"][is_given] = "evaluated"
    results["message"][is_given] = free["message"][is_given]
    if group.request.is_subproblem:
        results.evidence.typical = typical
    broken = {name: sides & ~is_known for name, sides in broken_limits(group, free).items()}
    return solution, broken


def _search_without_limits(group: RowGroup, free: Results, which: Array, search: Search) -> Results:
    """Return `free` with these rows solved, with neither their limits on results nor steps."""
    rows = np.flatnonzero(which)
    if not len(rows):
        return free
    return replace_rows(free, rows, search(group.take(rows).without_result_limits()))


def _is_regular(free: Results) -> Array:
    """Tell which rows pay at one best policy: profit neither runs away, nor fades, nor is flat."""
    return np.isin(free["status"], ("optimal", "evaluated")) & ~free.evidence.is_flat


def _typical_sizes(group: RowGroup, free: Results, is_regular: Array) -> dict[str, Array]:
    """Return each decision's value in a regular row's answer, or else the size it came with."""
    known = group.request.typical
    return {
        d.name: np.where(is_regular, level_of(free, d.name), known.get(d.name, np.nan))
        for d in group.model.formulation.decisions
    }


def _solve_by_full_search(group: RowGroup, free: Results, searcher: Searcher) -> RestrictedSolution:
    """Give the limits, and then each node of the tree of steps, to the full search."""
    results = relaxed = bring_within_limits(group, free, searcher.search)
    costly_steps: dict[str, Array] = {}
    if axes := axes_of(group):
        tree = StepTree(group, axes, relaxed)
        on_steps = tree.run(partial(solve_with_limits, search=searcher.search))
        results = overrule_hopeless_failures(on_steps, relaxed)
        costly_steps = tree.costly_steps()
    rows = np.flatnonzero(may_be_idle(group, results))
    results = mark_clashes(results, rows[cannot_be_met(group.take(rows), searcher.only)])
    return RestrictedSolution(results, relaxed, costly_steps)


def _merge_solutions(
    count: int, parts: list[tuple[Array, RestrictedSolution]]
) -> RestrictedSolution:
    costly_steps: dict[str, Array] = {}
    for rows, part in parts:
        for subject, is_costly in part.costly_steps.items():
            costly_steps.setdefault(subject, np.zeros(count, dtype=bool))[rows] = is_costly
    results = merge_rows(count, [(rows, part.results) for rows, part in parts])
    relaxed = merge_rows(count, [(rows, part.relaxed) for rows, part in parts])
    return RestrictedSolution(results, relaxed, costly_steps)
