"""What a row says when a whole number's range goes on past the values that were all compared."""

import numpy as np

from formulations.parts.declarations import WholeDecision
from perishopt.common.column_names import range_columns
from perishopt.common.errors import join_words
from perishopt.engine.results import Results, add_message, replace_rows, results_without_policy
from perishopt.models.rows import RowGroup
from perishopt.models.whole_decisions import has_long_range, last_compared, whole_decisions

# A verdict that speaks of all policies cannot rest on some of them.
_DOUBTS = {
    "infeasible": "No policy was found that meets the limits",
    "unprofitable": "No policy was found that makes a profit",
}


def note_skipped_values(group: RowGroup, results: Results) -> Results:
    """Say in each such row which values were compared. If it has no answer, it is `failed`."""
    status = results["status"]
    has_verdict = np.isin(status, ("optimal", *_DOUBTS))
    is_long = {
        count: has_verdict & has_long_range(group, count) for count in whole_decisions(group)
    }
    long_counts = np.sum([np.zeros(len(group)), *is_long.values()], axis=0)
    compared: dict[int, list[tuple[WholeDecision, float, float]]] = {}
    for count, is_own_long in is_long.items():
        low, high = group.stated_range(count)
        last = group.count_range(count)[1].astype(float)
        # With two long ranges, each was followed only within the other's first values.
        if len(alone := np.flatnonzero(is_own_long & (long_counts == 1))):
            last[alone] = last_compared(group.take(alone), count)
        for row in np.flatnonzero(is_own_long & (last < high)).tolist():
            compared.setdefault(row, []).append((count, low[row], last[row]))
    if not compared:
        return results

    results = results | {"message": results["message"].copy()}
    doubtful = [row for row in compared if status[row] in _DOUBTS]
    messages = [
        f"{_DOUBTS[status[row]]}, but one may exist. {_describe(compared[row])} "
        f"Among those: {results['message'][row]}"
        for row in doubtful
    ]
    for row in compared.keys() - doubtful:
        add_message(results, row, _describe(compared[row]))
    failed = results_without_policy("failed", messages)
    return replace_rows(results, np.array(doubtful, dtype=int), failed)


def _describe(compared: list[tuple[WholeDecision, float, float]]) -> str:
    ranges = [f"{count.name} from {low:.0f} to {last:.0f}" for count, low, last in compared]
    count, _, last = compared[0]
    least, most = range_columns(count.name)
    return (
        f"Every value of {join_words(ranges)} was compared, and higher ones were skipped or only "
        f"sampled. To compare more, set {least}={last + 1:.0f} and {most}={last + 100:.0f}."
    )
