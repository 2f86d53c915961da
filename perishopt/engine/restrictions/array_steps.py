"""Steps in a small, smooth model: compare them in arrays, and give the winner to the solver.

A row on steps has hundreds of nodes, and the full search would take seconds over them. So the
array search ranks the nodes, and rules out all but the best. The chosen solver then solves for
whatever the winning steps leave free, from the array search's point, and its answer is checked as
any other is. A row in which the two disagree is left to the full search.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import UNITS_SURPLUS
from perishopt.engine.proofs import join_ranges, record_bounds
from perishopt.engine.restrictions.array_search import search_in_arrays, with_typical_sizes
from perishopt.engine.restrictions.clashes import cannot_be_met, mark_clashes
from perishopt.engine.restrictions.lattice import (
    axes_of,
    is_fully_determined,
    must_fit_exactly,
)
from perishopt.engine.restrictions.result_limits import (
    broken_limits,
    is_near,
    may_be_idle,
    round_to_limits,
    solve_with_limits,
)
from perishopt.engine.restrictions.searcher import RestrictedSolution, Searcher
from perishopt.engine.restrictions.steps import NO_EXACT_FIT, StepTree
from perishopt.engine.results import (
    Results,
    blank_column,
    has_policy,
    level_of,
    replace_rows,
    results_without_policy,
    select_rows,
)
from perishopt.engine.verdicts import NO_LEAST_LOSS
from perishopt.models.cases import cases
from perishopt.models.model import Structure
from perishopt.models.restriction_columns import ORDER
from perishopt.models.rows import RowGroup
from perishopt.search.bounding.branch_and_bound import bound
from perishopt.search.incumbent import Proof

_SAME_OBJECTIVE = 1e-8  # Relative. One policy, solved twice, differs only by rounding.
_SLACK = 1e-4  # Relative. A limit this far away is far beyond the array search's error.
_CAREFUL_STARTS = 3  # For a model that nobody has studied. The built-in ones need only the first.


def solve_steps_in_arrays(group: RowGroup, searcher: Searcher) -> tuple[RestrictedSolution, Array]:
    """Find each row's best policy within its limits and on its steps.

    Args:
        group: Rows that can be searched in arrays, with their typical sizes.
        searcher: The full search.

    Returns:
        The solution, and the rows that it settles. The others need the full search.
    """
    request, axes = group.request, axes_of(group)
    is_determined = is_fully_determined(group, axes)
    needs_exact_fit = is_determined & must_fit_exactly(group)
    # A loss is of no use to a plan that may drop the item. An exact fit at a loss may be anywhere,
    # and only the full search can prove that a loss dwindles.
    must_pay = needs_exact_fit | searcher.prove if request.optional is None else request.optional
    must_pay = must_pay & group.model.must_pay

    solve_nodes = partial(_solve_nodes, searcher=searcher)
    results = relaxed = solve_nodes(group)
    tree = None
    if axes:
        tree = StepTree(group, axes, relaxed, True, np.where(must_pay, 0.0, -np.inf))
        results = tree.run(solve_nodes)

    loses = must_pay & np.isin(results["status"], ("unprofitable", "infeasible"))
    needs_exact_fit &= ~(loses & has_policy(results))  # It has one, which the full search reports.
    results = _give_verdicts(group, results, loses, searcher.only)
    results, is_settled = _confirm_winners(group, results, is_determined, searcher)
    if tree and searcher.prove and not request.is_subproblem:
        is_settled &= _prove_winners(tree, results, has_policy(results) & is_settled, searcher.only)

    fineness = np.nan_to_num(results.evidence.fineness)
    for level in np.unique(fineness[fineness > group.fineness]).astype(int).tolist():
        rows = np.flatnonzero(fineness == level)
        finer = replace(group.take(rows), fineness=level)
        again, is_settled[rows] = solve_steps_in_arrays(finer, searcher)
        results = replace_rows(results, rows, again.results)

    if not request.is_subproblem and len(rows := np.flatnonzero(loses)):
        clash = cannot_be_met(group.take(rows), searcher.only)
        results = mark_clashes(results, rows[clash])
        misfits = rows[~clash & needs_exact_fit[rows]]
        verdict = results_without_policy("unprofitable", [NO_EXACT_FIT] * len(misfits))
        results = replace_rows(results, misfits, verdict)
        is_settled[rows] = clash | needs_exact_fit[rows]
    is_settled &= (results["status"] != "failed") | needs_exact_fit | (request.cutoff is not None)
    if tree and request.cutoff is not None:
        _record_enumerated_policies(tree, results)
    return RestrictedSolution(results, relaxed, tree.costly_steps() if tree else {}), is_settled


def _solve_nodes(nodes: RowGroup, searcher: Searcher) -> Results:
    """Search the nodes in arrays, and give the full search any that this leaves in doubt."""
    results = search_in_arrays(nodes, searcher.only, _CAREFUL_STARTS if searcher.prove else 1)
    rows = np.flatnonzero(results["status"] == "failed")
    if not len(rows):
        return results
    searched = solve_with_limits(nodes.take(rows), searcher.search_unproved)
    return replace_rows(results, rows, searched)


def _give_verdicts(
    group: RowGroup, results: Results, loses: Array, only: Structure | None
) -> Results:
    """Put aside the rows that lose where they must pay, and word those that have no policy."""
    rows = np.flatnonzero(loses)
    results = replace_rows(results, rows, results_without_policy("infeasible", [""] * len(rows)))
    results["message"][(results["status"] == "unprofitable") & ~has_policy(results)] = NO_LEAST_LOSS
    if group.request.is_subproblem:
        return results
    clash = (results["status"] == "infeasible") & ~loses
    rows = np.flatnonzero(may_be_idle(group, results))  # A node may have gone to the full search.
    clash[rows] = cannot_be_met(group.take(rows), only)
    return mark_clashes(results, np.flatnonzero(clash))


def _confirm_winners(
    group: RowGroup, winners: Results, is_determined: Array, searcher: Searcher
) -> tuple[Results, Array]:
    """Replace each policy from the array search by the solver's answer on the same steps.

    A policy that is fully determined, or is only to be compared, is just evaluated and checked.

    Returns:
        The results, and the rows in which they agree with the array search.
    """
    from_arrays = np.zeros(len(group), dtype=bool)
    for values in winners.evidence.point.values():
        from_arrays |= ~np.isnan(values)
    only_compared = group.request.only_compared
    needs_no_solver = is_determined if only_compared is None else is_determined | only_compared
    results, agrees = winners, np.ones(len(group), dtype=bool)
    for wanted, confirm in ((needs_no_solver, _evaluate_point), (~needs_no_solver, _run_solver)):
        rows = np.flatnonzero(from_arrays & wanted)
        if not len(rows):
            continue
        before = select_rows(winners, rows)
        after = confirm(_in_winning_regime(group.take(rows), before), before, searcher)
        objective = before.evidence.objective
        size = abs(objective)
        if group.model.aim.is_profit:
            size = size + abs(np.nan_to_num(level_of(before, "revenue")))
        is_same = abs(after.evidence.objective - objective) <= _SAME_OBJECTIVE * size
        agrees[rows] = has_policy(after) & is_same
        for sides in broken_limits(group.take(rows), after).values():
            agrees[rows] &= ~sides.any(axis=0)
        for name in (ORDER, *(axis.result for axis in axes_of(group))):
            if name in after:  # As the steps give it: 48, and not 47.99999999999.
                after[name] = np.where(
                    is_near(after[name], before[name]), before[name], after[name]
                )
        results = replace_rows(results, rows, after)
    results.evidence.awaits_solver = from_arrays & needs_no_solver & ~is_determined
    return round_to_limits(results, group.result_ranges()), agrees


def _in_winning_regime(group: RowGroup, winners: Results) -> RowGroup:
    """Confine the rows to their winners' regimes, and have a loss reported like any policy."""
    optional = np.zeros(len(group), dtype=bool) if group.request.is_subproblem else None
    regime = winners["regime"]
    request = replace(group.request, regime=regime, optional=optional, fixed_by_search=True)
    return group.with_request(request)


def _evaluate_point(group: RowGroup, winners: Results, searcher: Searcher) -> Results:
    """Evaluate each winner with all of its variables held."""
    held = dict(winners.evidence.point)
    surplus = np.nan_to_num(held.pop(UNITS_SURPLUS, np.zeros(len(group))))
    if (surplus > 0).any():
        held[UNITS_SURPLUS] = surplus
    group = group.without_result_limits()
    return searcher.search_unproved(group.with_request(replace(group.request, held=held)))


def _run_solver(group: RowGroup, winners: Results, searcher: Searcher) -> Results:
    """Hold what is on steps at the winner's values, and let the solver choose all the rest."""
    for axis in axes_of(group):
        on_step = np.where(np.isnan(axis.step), np.nan, axis.level(winners))
        group = axis.narrow(group, on_step, on_step)
    group = _without_slack_limits(group, winners)
    start = dict(winners.evidence.point)
    start[UNITS_SURPLUS] = np.nan_to_num(start.get(UNITS_SURPLUS, np.zeros(len(group))))
    group = group.with_request(replace(group.request, start=start))
    return solve_with_limits(group, searcher.search_unproved)


def _without_slack_limits(group: RowGroup, winners: Results) -> RowGroup:
    """Leave out the limits on results that each winner is well within.

    Every different set of limits is an NLP to build and differentiate, which takes longer than to
    solve it. `_confirm_winners` checks the solver's answer against all of the limits.
    """
    lower, upper = {}, {}
    for name, (low, high) in group.result_ranges().items():
        level = level_of(winners, name)
        margin = _SLACK * abs(level)
        lower[name] = np.where(level - margin > low, -np.inf, low)
        upper[name] = np.where(level + margin < high, np.inf, high)
    plain = group.without_result_limits()
    return plain.with_request(replace(plain.request, lower=lower, upper=upper))


def _prove_winners(
    tree: StepTree, results: Results, wanted: Array, only: Structure | None
) -> Array:
    """Bound every leaf of the wanted rows' trees, and put the bounds in the results' evidence.

    Returns:
        The rows in which the bounding search met no policy that may beat the winner.
    """
    leaves = tree.all_leaves()
    leaves = leaves.take(wanted[leaves.rows])
    upper = np.full(results.count, -np.inf)
    ranges = blank_column(results.count, text=True)
    is_unbeaten = np.ones(results.count, dtype=bool)
    if len(leaves):
        nodes = tree.as_rows(leaves)
        nodes = nodes.with_request(replace(nodes.request, cutoff=tree.objective[leaves.rows]))
        found = solve_with_limits(nodes, partial(_bound_nodes, only=only))
        np.maximum.at(upper, leaves.rows, found.evidence.bound)
        is_unbeaten[leaves.rows[found["status"] == "failed"]] = False
        for row, own in zip(leaves.rows, found.evidence.bound_ranges, strict=True):
            ranges[row] = join_ranges(ranges[row], own)
    results.evidence.bound, results.evidence.bound_ranges = upper, ranges
    return is_unbeaten


def _bound_nodes(nodes: RowGroup, only: Structure | None) -> Results:
    """Prove a bound on each node, which is `failed` if some policy in it may beat its cutoff.

    The nodes must have the same limits on results. Far below the cutoff, a bound closes at once.
    """
    cutoff = nodes.request.cutoff
    assert cutoff is not None
    found = [case for case in cases(nodes) if not only or only.plain == case.structure.plain]
    regions = [with_typical_sizes(case.box.region(case.rows), nodes) for case in found]
    proof = Proof(regions, len(nodes))
    results = results_without_policy("optimal", [""] * len(nodes))
    for index, region in enumerate(regions):
        # Most leaves are single points, whose own profit is their bound.
        objective = region.measure(region.lower)[0]
        is_low = (region.lower == region.upper).all(axis=0) & (objective <= cutoff[region.rows])
        proof.record(index, region.rows[is_low], objective[is_low])
        if len(region := region.take(~is_low)):
            level = cutoff[region.rows]
            closed = bound(region, level, abs(level), region.typical)
            proof.record(index, region.rows, closed.upper_bound, closed.limits)
            results["status"][region.rows[closed.columns]] = "failed"
    record_bounds(results.evidence, nodes, proof)
    return results


def _record_enumerated_policies(tree: StepTree, results: Results) -> None:
    """Put in the evidence each policy on the steps that may beat its row's cutoff."""
    leaves = tree.all_leaves()
    leaves = leaves.take(leaves.relaxation > tree.cutoff[leaves.rows])
    bound_on_others = np.maximum(tree.cutoff, tree.unresolved)
    is_range = np.logical_or.reduce(leaves.first < leaves.last)
    np.maximum.at(bound_on_others, leaves.rows[is_range], leaves.relaxation[is_range])
    leaves = leaves.take(~is_range)
    values = {
        axis.result: axis.value(multiple, leaves.rows)
        for axis, multiple in zip(tree.axes, leaves.first, strict=True)
    }
    results.evidence.bound_on_others = bound_on_others
    results.evidence.enumerated = objects(
        [
            {name: column[leaves.rows == row] for name, column in values.items()}
            for row in range(results.count)
        ]
    )
