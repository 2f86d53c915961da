"""Why a row has no policy, in the names of its own columns."""

from collections.abc import Iterable, Sequence

import numpy as np

from perishopt.common.column_names import LIMITS, parse_restriction
from perishopt.common.errors import join_words
from perishopt.engine import verdicts
from perishopt.engine.results import Results, results_without_policy
from perishopt.engine.verdicts import Verdict
from perishopt.models.cases import Case
from perishopt.models.model import places_of
from perishopt.models.rows import RowGroup
from perishopt.nlp.program import Condition
from perishopt.search.propagation import Limit, Reason
from perishopt.search.region import Region


def why_no_policy(
    group: RowGroup, cases: Sequence[Case], regions: Sequence[Region], row: int
) -> Verdict:
    """Give the verdict on a row in which the search found no feasible point."""
    given = [
        column for column in _restriction_columns(group) if parse_restriction(column)[0] in LIMITS
    ]

    def as_user_columns(reason: Reason) -> Sequence[Limit | str]:
        """A constraint is named for its side, and the user's column may be fix_."""
        name = reason.meaning if isinstance(reason, Condition) else reason
        if not isinstance(name, str) or name not in group.constraints() or name in given:
            return [name]
        return [
            column for column in given if parse_restriction(column)[1] == parse_restriction(name)[1]
        ]

    def infeasible(reasons: Iterable[Reason]) -> Verdict:
        named = (each for reason in reasons for each in as_user_columns(reason))
        return verdicts.infeasible(_describe_limit(reason, group, row) for reason in named)

    if own := [region.take(region.rows == row) for region in regions if row in region.rows]:
        broken = _held_at_zero(group, own) or _unmet_everywhere(own)
        if broken:
            return infeasible([*given, *broken])
        return "failed", verdicts.not_finite(group.model.aim)
    if found := [
        case.box.conflicts(int(np.searchsorted(case.rows, row)))
        for case in cases
        if row in case.rows
    ]:
        return infeasible(verdicts.clearest(found))
    # Only the limits on a whole number can leave a row with no case at all.
    one = group.take([row])
    count = next(c for c in one.model.formulation.counts if np.greater(*one.count_range(c)))
    columns = [c for c in given if parse_restriction(c)[1] == count.name or c in group.lists()]
    has_bounds = (count.minimum, count.maximum) != (1, np.inf)
    return infeasible([*columns, *[f"the range of {count.name}"] * has_bounds])


def infeasible_results(group: RowGroup, columns: Sequence[str] | None = None) -> Results:
    """Return results that blame these columns, or by default all of the rows' restrictions."""
    named = [
        column for column in _restriction_columns(group) if columns is None or column in columns
    ]
    found = (
        verdicts.infeasible(_describe_limit(column, group, row) for column in named)
        for row in range(len(group))
    )
    results = results_without_policy("infeasible", [message for _, message in found])
    results.evidence.objective[:] = -np.inf
    results.evidence.bound[:] = -np.inf
    return results


def limits_to_blame(group: RowGroup, row: int) -> str:
    """Name the limits of a row that pays without them, and under them trades nothing."""
    limits = (
        column for column in _restriction_columns(group) if column in group.result_limit_columns()
    )
    named = [words for column in limits if (words := _describe_limit(column, group, row))]
    return f"Meeting {join_words(named)} costs too much, or cannot be done." if named else ""


def _restriction_columns(group: RowGroup) -> list[str]:
    parameters = {parameter.name for parameter in group.model.formulation.parameters}
    return [name for name in group.values if parse_restriction(name)[0] and name not in parameters]


def _held_at_zero(group: RowGroup, regions: Sequence[Region]) -> list[str]:
    """Name the first decision that must be positive, and cannot be."""
    return [
        f"{decision.name} > 0"
        for decision in group.model.formulation.decisions
        if decision.positive
        and all(r.upper[places_of(decision, r.program)].max() <= 0 for r in regions)
    ][:1]


def _unmet_everywhere(regions: Sequence[Region]) -> list[str]:
    unmet = [verdicts.unmet(region) for region in regions]
    return unmet[0] if all(unmet) else []


def _describe_limit(reason: Limit | str, group: RowGroup, row: int) -> str:
    column = reason.column if isinstance(reason, Limit) else reason
    if column not in group.values:
        return column
    value = group.values[column][row]
    if isinstance(value, tuple):
        return f"{column} (a list of {len(value)})"
    return "" if value is None or np.isnan(value) else f"{column}={value:.12g}"
