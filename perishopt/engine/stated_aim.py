"""What a row reports when it seeks something other than the most profit."""

import numpy as np

from formulations.parts.accounts import account_sign
from perishopt.common.column_names import OBJECTIVE
from perishopt.engine import verdicts
from perishopt.engine.results import Results, add_message, level_of
from perishopt.models.rows import RowGroup
from perishopt.search.tuning import SURE


def with_objective(group: RowGroup, results: Results) -> Results:
    """Add the result `objective` under a stated aim, and say where the best policy loses money."""
    model = group.model
    if not (aim := model.stated_aim):
        return results
    results.added[OBJECTIVE] = aim.amount(level_of(results, aim.result))
    if not (aim.is_profit or model.least_cost):
        turnover = sum(abs(np.nan_to_num(results[name])) for name in results if account_sign(name))
        loses = (results["status"] == "optimal") & (level_of(results, "profit") < -SURE * turnover)
        for row in np.flatnonzero(loses):
            add_message(results, row, verdicts.loss_note(aim))
    return results
