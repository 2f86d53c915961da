"""Every kind of note that `replenish`, `simulate` and `orders` put on a row, with its weight.

A kind's name is written in the results' `note_kinds` column, so a released name never changes.
Its weight is not stored. The page imports this module, so it must import nothing heavy.

To add a kind, declare it here, give it as a `Note` where the doubt arises, and list it in
docs/notes.md.
"""

from perishopt.common.notes import NoteKind, Weight
from perishopt.shop.demand.fit_notes import PASSED_ON
from perishopt.shop.history import reading_notes

KINDS: dict[str, NoteKind] = {}  # By name.


def _declare(name: str, weight: Weight) -> NoteKind:
    KINDS[name] = NoteKind(name, weight)
    return KINDS[name]


# The row as a whole.
NO_ANSWER = _declare("no_answer", Weight.WARNING)
DISCONTINUED = _declare("discontinued", Weight.REMARK)
OTHER = _declare("other", Weight.REMARK)  # A stored sentence that no command wrote.

# The reading of the sheet, or of a file beside it.
COLUMN_DOUBT = _declare("column_doubt", Weight.WARNING)
FILE_DOUBT = _declare("file_doubt", Weight.CAUTION)

# The item, as its row describes it.
CERTAIN_DEMAND = _declare("certain_demand", Weight.CAUTION)
UNMET_DEMAND_LOST = _declare("unmet_demand_lost", Weight.REMARK)
CYCLE_AS_SHELF_LIFE = _declare("cycle_as_shelf_life", Weight.REMARK)
KEEPS_FOR_EVER = _declare("keeps_for_ever", Weight.CAUTION)
FREE_STOCK = _declare("free_stock", Weight.WARNING)

# The rule that `replenish` found.
UNPROFITABLE = _declare("unprofitable", Weight.CAUTION)
PRICE_AT_LIMIT = _declare("price_at_limit", Weight.REMARK)
NEAR_OPTIMUM = _declare("near_optimum", Weight.DETAIL)
TABLE_GAIN = _declare("table_gain", Weight.DETAIL)

# The rule that a row brings to `simulate` or `orders`.
TERMS_CHANGED = _declare("terms_changed", Weight.WARNING)
INPUTS_CHANGED = _declare("inputs_changed", Weight.WARNING)
DEMAND_CHANGED = _declare("demand_changed", Weight.WARNING)
RULE_EDITED = _declare("rule_edited", Weight.CAUTION)
CYCLE_ROUNDED = _declare("cycle_rounded", Weight.REMARK)

# A simulation or a replay.
PROFIT_DRIFTING = _declare("profit_drifting", Weight.REMARK)
FEW_PERIODS = _declare("few_periods", Weight.REMARK)
LIMIT_BROKEN = _declare("limit_broken", Weight.REMARK)
VALUED_AT_USUAL_PRICE = _declare("valued_at_usual_price", Weight.REMARK)
NO_SOLVE_POLICY = _declare("no_solve_policy", Weight.REMARK)

# The history. The reader and `fit` declare the kinds that they give themselves.
STALE_HISTORY = _declare("stale_history", Weight.WARNING)
NOT_SELLING = _declare("not_selling", Weight.CAUTION)
BACK_ON_SALE = _declare("back_on_sale", Weight.CAUTION)
NO_RULE = _declare("no_rule", Weight.WARNING)
KINDS |= {
    kind.name: kind
    for kind in (*PASSED_ON, *reading_notes.ON_EVERY_ROW, reading_notes.UNFINISHED_DAY)
}

# Today's forecast.
NO_SALES = _declare("no_sales", Weight.WARNING)
SHORT_HISTORY = _declare("short_history", Weight.CAUTION)
ORDERED_AT_USUAL_PRICE = _declare("ordered_at_usual_price", Weight.REMARK)
FORECAST_AT_OTHER_PRICE = _declare("forecast_at_other_price", Weight.CAUTION)
EVENT_UNKNOWN = _declare("event_unknown", Weight.WARNING)
CALENDAR_USED = _declare("calendar_used", Weight.REMARK)
FORECAST_UNUSED = _declare("forecast_unused", Weight.REMARK)

# Today's stock.
PAST_DATE = _declare("past_date", Weight.CAUTION)
NOT_COUNTED = _declare("not_counted", Weight.CAUTION)
NOTHING_KEPT = _declare("nothing_kept", Weight.REMARK)
EXPIRY_UNUSED = _declare("expiry_unused", Weight.CAUTION)
LATE_ORDERS_UNUSED = _declare("late_orders_unused", Weight.CAUTION)
OLD_COUNT = _declare("old_count", Weight.WARNING)
OLD_ORDERS = _declare("old_orders", Weight.WARNING)
OVERDUE = _declare("overdue", Weight.WARNING)
STOCK_DOUBT = _declare("stock_doubt", Weight.WARNING)
UNIT_ASSUMED = _declare("unit_assumed", Weight.CAUTION)
UNMATCHED_STOCK = _declare("unmatched_stock", Weight.CAUTION)
DUE_TODAY = _declare("due_today", Weight.CAUTION)
NOT_FOR_SALE = _declare("not_for_sale", Weight.REMARK)
CASES_COUNTED = _declare("cases_counted", Weight.REMARK)
LATEST_COUNT = _declare("latest_count", Weight.REMARK)
STOCK_UNREAD = _declare("stock_unread", Weight.REMARK)

# Today's order.
NO_ORDER_DAY = _declare("no_order_day", Weight.REMARK)
ORDERED_EARLY = _declare("ordered_early", Weight.REMARK)
SPLIT_ORDER = _declare("split_order", Weight.WARNING)
NOT_STOCKED = _declare("not_stocked", Weight.CAUTION)
