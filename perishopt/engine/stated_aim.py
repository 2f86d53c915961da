"""What a row reports when it seeks something other than the most profit."""

import numpy as np

from formulations.parts.accounts import account_sign
from perishopt.common.arrays import Array
from perishopt.common.column_names import OBJECTIVE
from perishopt.engine import verdicts
from perishopt.engine.results import Results, add_message, level_of
from perishopt.models.rows import RowGroup
from perishopt.search.tuning import KEPT

_ON_LIMIT = 1e-8  # Of turnover. The solver holds a profit this near to its limit.


def with_objective(group: RowGroup, results: Results) -> Results:
    """Add the result `objective` under a stated aim, and say where the best policy loses money."""
    model = group.model
    if not (aim := model.stated_aim):
        return results
    if not aim.is_profit and "profit" in results:
        # A policy that just breaks even shows a profit of 0, and not of -1e-13.
        for end in group.result_range("profit"):
            results["profit"] = np.where(is_on_profit_limit(results, end), end, results["profit"])
    results.added[OBJECTIVE] = aim.amount(level_of(results, aim.result))
    if aim.is_profit or not model.has_revenue:
        return results

    loses = level_of(results, "profit") < -KEPT * _turnover_of(results)
    loses &= results["status"] == "optimal"
    for row in np.flatnonzero(loses):
        add_message(results, row, verdicts.loss_note(aim))
    is_unlimited = np.isneginf(group.result_range("profit")[0])
    for row in np.flatnonzero((loses | (results["status"] == "unbounded")) & is_unlimited):
        add_message(results, row, verdicts.BREAK_EVEN)
    return results


def is_on_profit_limit(results: Results, limit: Array) -> Array:
    """Tell where profit is on a limit. That may be 0, so the error is judged against turnover."""
    return abs(level_of(results, "profit") - limit) <= _ON_LIMIT * _turnover_of(results)


def _turnover_of(results: Results) -> Array:
    """Return each row's revenue plus its costs, or the size of a profit that has no such parts."""
    accounts = (abs(np.nan_to_num(results[name])) for name in results if account_sign(name))
    return np.fmax(sum(accounts), abs(level_of(results, "profit")))
