"""The array search: a quick estimate of the best policy of thousands of small NLPs at once.

Each row here is a policy on the steps, or a range of them. The full search would cost a tenth of a
second for every kind of limit among them. Instead, the model's own tape evaluates them all
together. What the steps leave free, such as the time at which stock runs out, starts from the best
point of a grid, and `interior_point.py` finishes it. A row that this leaves in any doubt is
`failed`, and the caller gives it to the full search.

These answers only rank policies and rule them out. `array_steps.py` gives the winner to the solver.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import UNITS_SURPLUS, range_columns
from perishopt.engine.restrictions.regime_search import MOST_VARIABLES, STARTS, TIE, RegimeSearch
from perishopt.engine.results import Results, merge_rows, replace_rows, results_without_policy
from perishopt.models.cases import cases
from perishopt.models.model import Model, Structure, places_of
from perishopt.models.restriction_columns import ORDER
from perishopt.models.rows import RowGroup
from perishopt.nlp.program import Program
from perishopt.search.region import Region

_KINKS = ("if", "abs", "min", "max", "floor", "ceil")
_SAME = 1e-3 * TIE  # Of turnover. Of two regimes that are this close, the first one wins.


def can_search_in_arrays(group: RowGroup) -> bool:
    """Tell whether the model is small and smooth, and has neither whole numbers nor lists."""
    formulation = group.model.formulation
    is_plain = not formulation.counts and not any(d.each for d in formulation.decisions)
    return is_plain and _is_small_and_smooth(group.model, group.choices)


def search_in_arrays(
    group: RowGroup, only: Structure | None = None, starts: int = 1, feasibility_only: bool = False
) -> Results:
    """Estimate each row's best policy under its limits and charges. Steps are left to the caller.

    Args:
        group: The rows, which may have different limits on results.
        only: The one regime to search. By default, all are.
        starts: How many starts every row gets. One in doubt, or at a loss, gets more.
        feasibility_only: Whether every policy is worth 1, so that any which is feasible will do.

    Returns:
        Policies that are not yet checked, each with its `evidence.point`. A row whose profit only
        fades toward 0 is `unprofitable`, with no policy.
    """
    count = len(group)
    regimes = list(_regime_searches(group, only, feasibility_only))
    for attempt in range(STARTS):
        for regime in regimes:
            best = _highest(regimes, count)[regime.region.rows]
            in_doubt = regime.unexplained > best + TIE * regime.turnover
            if feasibility_only:
                wanted = np.isneginf(best) & (in_doubt | (attempt < 2))
            else:
                wanted = in_doubt | (attempt < starts) | ~(best > 0) & (attempt < 2)
            regime.improve(attempt, wanted)

    best = _highest(regimes, count)
    status = np.full(count, "infeasible", dtype=object)
    in_doubt = np.zeros(count, dtype=bool)
    policies = []
    for regime in regimes:
        rows = regime.region.rows
        in_doubt[rows] |= regime.unexplained > best[rows] + TIE * regime.turnover
        wins = (status[rows] == "infeasible") & np.isfinite(regime.objective)
        wins &= regime.objective >= best[rows] - _SAME * regime.turnover
        pays = (regime.objective[wins] > 0) | (not group.model.must_pay)
        status[rows[wins]] = np.where(pays, "optimal", "unprofitable")
        wins &= ~regime.is_fading
        policies.append((rows[wins], regime.policies(wins)))

    results = merge_rows(count, policies) | {"status": status}
    results["message"][:] = ""
    results.evidence.objective = best
    rows = np.flatnonzero(in_doubt)
    if not len(rows):
        return results
    return replace_rows(results, rows, results_without_policy("failed", [""] * len(rows)))


def with_typical_sizes(region: Region, group: RowGroup) -> Region:
    """Give a region its rows' own typical sizes. Drop rows that hold a positive decision at 0."""
    typical = region.typical.copy()
    possible = np.ones(len(region), dtype=bool)
    for decision in group.model.formulation.decisions:
        (i,) = places_of(decision, region.program)
        size = abs(group.request.typical.get(decision.name, group.empty_column())[region.rows])
        typical[i] = np.where(size > 0, size, typical[i])
        possible &= (region.upper[i] > 0) | (not decision.positive)
    return replace(region, typical=typical).take(possible)


@cache
def _is_small_and_smooth(model: Model, choices: tuple[tuple[str, str], ...]) -> bool:
    for regime in model.formulation.regimes:
        program = model.compiled(Structure(regime, choices)).program
        is_small = 0 < len(program.variables) <= MOST_VARIABLES
        if not is_small or program.integers or _has_kink(program):
            return False
    return True


def _has_kink(program: Program) -> bool:
    tape = program.tape
    roots = (program.objective, *(row.node for row in program.rows))
    for _, (op, args, _), _ in tape.steps(roots):
        deciding = args[:1] if op == "if" else args  # Only its test gives an `if` a kink.
        if op in _KINKS and any(map(tape.varies, deciding)):
            return True
    return False


def _regime_searches(
    group: RowGroup, only: Structure | None, feasibility_only: bool
) -> Iterator[RegimeSearch]:
    """Yield a search for each regime.

    Each has the model's plain NLP: limits on results and charges are only numbers here.
    """
    plain = group.without_result_limits()
    held = dict(plain.request.held)
    if (wants_surplus := group.may_want_surplus()).any():
        held[UNITS_SURPLUS] = np.where(wants_surplus, np.nan, 0.0)
    plain = plain.with_request(replace(plain.request, charges={}, held=held))

    decisions = {decision.name for decision in group.model.formulation.decisions}
    is_empty = np.zeros(len(group), dtype=bool)
    for name, (low, high) in group.result_ranges().items():
        is_empty |= (low > high) | (high <= 0) & (name == ORDER)
        if name in decisions:  # A plan may limit a decision as it does a result.
            least, most = range_columns(name)
            bounds = {
                least: np.fmax(group.limit(least), low),
                most: np.fmin(group.limit(most), high),
            }
            plain = plain.with_values(bounds)

    for case in cases(plain):
        if only and only.plain != case.structure.plain:
            continue
        region = with_typical_sizes(case.box.region(case.rows), group)
        if len(region := region.take(~is_empty[region.rows])):
            yield RegimeSearch(case.structure, region, group.take(region.rows), feasibility_only)


def _highest(regimes: list[RegimeSearch], count: int) -> Array:
    best = np.full(count, -np.inf)
    for regime in regimes:
        np.maximum.at(best, regime.region.rows, regime.objective)
    return best
