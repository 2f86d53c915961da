"""Every kind of note that `replenish`, `simulate` and `orders` put on a row.

A kind's name is written in the results' `note_kinds` column, so a released name never changes.
Its weight and its wording are not stored. The page imports this module, so it must import nothing
heavy.

To add a kind, declare it here, give it as a `Note` where the doubt arises, and list it in
docs/notes.md. Its weight places it on the manager's page, and its wording is all that the page
needs.
"""

from typing import NamedTuple

from perishopt.common.notes import NoteKind, Weight
from perishopt.shop.demand import fit_notes
from perishopt.shop.history import reading_notes


class ShopWording(NamedTuple):
    """What the manager's page says of a kind. It names no column, option or command."""

    title: str  # The heading over the items that have such a note. It holds for one or for many.
    # If this is given, the page says it once, in place of the notes' own sentences. Give it where
    # those are for an analyst, or have a sum of money in them.
    summary: str
    is_about_row: bool  # It is false if the note names other items, which have no row.


KINDS: dict[str, NoteKind] = {}  # By name.
WORDINGS: dict[NoteKind, ShopWording] = {}


def _declare(
    name: str, weight: Weight, title: str = "", summary: str = "", *, is_about_row: bool = True
) -> NoteKind:
    kind = KINDS[name] = NoteKind(name, weight)
    title = title or name.replace("_", " ").capitalize()
    WORDINGS[kind] = ShopWording(title, summary, is_about_row)
    return kind


def _adopt(kind: NoteKind, title: str, summary: str = "") -> None:
    """Word a kind that the history's reader or `fit` has declared."""
    _declare(kind.name, kind.weight, title, summary)


_REMAKE = "Have the ordering rules made again."
_CHECK_EXPORT = "Have the till's export checked."
_TOO_MUCH = f"The orders may be far too large. {_CHECK_EXPORT}"

# The row as a whole.
NO_ANSWER = _declare("no_answer", Weight.WARNING, "Could not be worked out")
DISCONTINUED = _declare(
    "discontinued", Weight.REMARK, "Gone off sale", "These are left out of every order and total."
)
OTHER = _declare("other", Weight.REMARK, "Other notes")  # A sentence that no command wrote.

# The reading of the sheet, or of a file beside it.
COLUMN_DOUBT = _declare("column_doubt", Weight.WARNING, "The sheet may have been misread")
FILE_DOUBT = _declare("file_doubt", Weight.CAUTION, "Part of a file was read by a guess")

# The item, as its row describes it.
CERTAIN_DEMAND = _declare(
    "certain_demand",
    Weight.CAUTION,
    "No margin for a busy day",
    "The sheet says that sales never vary, so nothing spare is ordered.",
)
UNMET_DEMAND_LOST = _declare(
    "unmet_demand_lost",
    Weight.REMARK,
    "Customers are not expected to wait",
    "A customer who finds none is counted as a lost sale.",
)
CYCLE_AS_SHELF_LIFE = _declare(
    "cycle_as_shelf_life",
    Weight.REMARK,
    "Not kept until the next delivery",
    "Whatever is left is taken to be thrown away.",
)
KEEPS_FOR_EVER = _declare(
    "keeps_for_ever",
    Weight.CAUTION,
    "No shelf life is known",
    "The stock is taken to keep for ever, so too much may be ordered. Add the shelf life.",
)
FREE_STOCK = _declare(
    "free_stock",
    Weight.WARNING,
    "No cost is known",
    "The stock is taken to be free, so too much is ordered. Add what a unit costs, and have the "
    "ordering rules made again.",
)

# The rule that `replenish` found.
UNPROFITABLE = _declare("unprofitable", Weight.CAUTION, "Does not pay")
PRICE_AT_LIMIT = _declare(
    "price_at_limit",
    Weight.REMARK,
    "The price is at its limit",
    "The advised price is the highest or the lowest that is allowed.",
)
NEAR_OPTIMUM = _declare("near_optimum", Weight.DETAIL)
TABLE_GAIN = _declare("table_gain", Weight.DETAIL)

# The rule that a row brings to `simulate` or `orders`.
TERMS_CHANGED = _declare(
    "terms_changed",
    Weight.WARNING,
    "The rules were made for another lead time, shelf life or delivery days",
    f"The quantities may be far off. {_REMAKE}",
)
INPUTS_CHANGED = _declare(
    "inputs_changed",
    Weight.WARNING,
    "The rules were made for another price, cost or case size",
    f"The quantities may be off. {_REMAKE}",
)
DEMAND_CHANGED = _declare("demand_changed", Weight.WARNING, "The rules were made for other sales")
RULE_EDITED = _declare(
    "rule_edited",
    Weight.CAUTION,
    "The rule was changed by hand",
    "The order follows the changed figures.",
)
CYCLE_ROUNDED = _declare(
    "cycle_rounded",
    Weight.REMARK,
    "The time between orders was rounded",
    "So more or less is bought than was planned.",
)

# A simulation or a replay.
PROFIT_DRIFTING = _declare(
    "profit_drifting",
    Weight.REMARK,
    "The profit had not settled",
    "A longer trial may give another figure.",
)
FEW_PERIODS = _declare(
    "few_periods", Weight.REMARK, "The trial was short", "Its profit is only rough."
)
LIMIT_BROKEN = _declare("limit_broken", Weight.REMARK, "A limit is not met")
VALUED_AT_USUAL_PRICE = _declare(
    "valued_at_usual_price",
    Weight.REMARK,
    "Past sales are valued at the usual price",
    "The replay does not count on a change of price.",
)
NO_SOLVE_POLICY = _declare(
    "no_solve_policy",
    Weight.REMARK,
    "No standing order to compare with",
    "The same order every time could not be worked out.",
)

# The history. The reader and `fit` declare the kinds that they give themselves.
STALE_HISTORY = _declare("stale_history", Weight.WARNING, "The till's export is out of date")
NOT_SELLING = _declare("not_selling", Weight.CAUTION, "Not sold lately")
BACK_ON_SALE = _declare("back_on_sale", Weight.CAUTION, "Selling again")
NO_RULE = _declare("no_rule", Weight.WARNING, "Selling, but not on this list", is_about_row=False)
_adopt(
    reading_notes.PRICE_LIKE_TOTAL,
    "The prices look like the totals of whole lines",
    f"If they are, the margins and the quantities are wrong. {_CHECK_EXPORT}",
)
_adopt(
    reading_notes.OTHER_STORE,
    "The sales may be another store's",
    f"If they are, every quantity is wrong. {_CHECK_EXPORT}",
)
_adopt(
    reading_notes.UNITS_LIKE_MONEY,
    "The sales look like takings, not units",
    f"If they are money, the quantities are wrong. {_CHECK_EXPORT}",
)
_adopt(
    reading_notes.UNITS_IN_DOUBT,
    "The units sold may be misread",
    f"Another column of the sales could be the quantity. {_CHECK_EXPORT}",
)
_adopt(reading_notes.ALL_ONE_ITEM, "Several items may be counted as one", _TOO_MUCH)
_adopt(reading_notes.SEVERAL_ROWS_A_DATE, "Several items or stores may be added up", _TOO_MUCH)
_adopt(
    reading_notes.STORES_SUMMED,
    "The sales of several stores are added up",
    "Each quantity is for all of the stores together, and is too large for one.",
)
_adopt(
    reading_notes.MIXED_PACKS,
    "Different packs or flavours are added up",
    f"The order does not say how many of each are needed. {_CHECK_EXPORT}",
)
_adopt(
    reading_notes.ROUNDED_CODES,
    "A spreadsheet has rounded the codes",
    "Different items may be added up. Export the sales again, and do not open the file first.",
)
_adopt(
    reading_notes.DAY_IN_DOUBT,
    "Some sales may be counted on the wrong day",
    "The till's clock is not the shop's, or trade runs past midnight.",
)
_TWICE = f"The orders may be too large. {_CHECK_EXPORT}"
_adopt(reading_notes.EXPORTS_SUMMED, "Exports for the same days are added up", _TWICE)
_adopt(reading_notes.REPEATS_SUMMED, "Some sales may be counted twice", _TWICE)
_adopt(
    reading_notes.SALES_LEFT_OUT,
    "Some sales could not be read",
    f"The orders may be too small. {_CHECK_EXPORT}",
)
_adopt(
    reading_notes.STRAY_DATE,
    "Some sales have a stray date",
    "They are dated well after the rest, and are left out.",
)
_adopt(
    reading_notes.UNFINISHED_DAY,
    "The last day's sales stop early",
    "That day is taken to be today.",
)
_adopt(fit_notes.ROUGH_GUESS, "Too few sales to go on", "The usual sales are only a rough guess.")
_adopt(
    fit_notes.OUTLIER,
    "One huge sale is counted in",
    "It raises the usual sales, so too much may be ordered.",
)
_adopt(
    fit_notes.DEMAND_UNDERSTATED,
    "Often sold out",
    "Customers want more than the sales show, so too little may be ordered.",
)

# Today's forecast.
NO_SALES = _declare(
    "no_sales",
    Weight.WARNING,
    "Not found in the sales",
    "The order is for the usual sales in the sheet. Check that the till has the same name.",
)
SHORT_HISTORY = _declare(
    "short_history", Weight.CAUTION, "Sold for under a week", "The forecast is rough."
)
ORDERED_AT_USUAL_PRICE = _declare(
    "ordered_at_usual_price", Weight.REMARK, "Another price might earn more"
)
FORECAST_AT_OTHER_PRICE = _declare(
    "forecast_at_other_price",
    Weight.CAUTION,
    "The forecast is from sales at another price",
    "Sales may differ at today's price, and the order does not allow for that.",
)
EVENT_UNKNOWN = _declare("event_unknown", Weight.WARNING, "A special day is not allowed for")
CALENDAR_USED = _declare(
    "calendar_used",
    Weight.REMARK,
    "The calendar is allowed for",
    "A closure, a holiday or an offer changes these orders.",
)
FORECAST_UNUSED = _declare(
    "forecast_unused",
    Weight.REMARK,
    "Topped up to a fixed level",
    "The order does not follow recent sales.",
)

# The signs of a sell-out.
SELL_OUTS_UNSEEN = _declare(
    "sell_outs_unseen",
    Weight.CAUTION,
    "Sold-out days look like quiet ones",
    "Nothing shows which days sold out, so the next order is smaller and may sell out too. That "
    "costs most on goods that keep for a day. Have a log of the counts and orders kept.",
)
NO_WASTE = _declare("no_waste", Weight.CAUTION, "No waste lately, so taken as sold out")

# The order log.
MISSED_DAYS = _declare("missed_days", Weight.CAUTION, "Days are missing from the log")
ORDERS_UNKNOWN = _declare("orders_unknown", Weight.WARNING, "More may be on its way")
LOG_DOUBT = _declare("log_doubt", Weight.WARNING, "A line of the log needs checking")
UNMATCHED_ORDER = _declare(
    "unmatched_order", Weight.WARNING, "On order, but not on this list", is_about_row=False
)
LOG_OVERRULED = _declare("log_overruled", Weight.CAUTION, "The log has other orders on their way")
DELIVERY_NOT_COUNTED = _declare(
    "delivery_not_counted", Weight.CAUTION, "Today's delivery may be missing from the count"
)
SECOND_RUN = _declare("second_run", Weight.CAUTION, "This day's order was already worked out")

# Today's stock.
PAST_DATE = _declare("past_date", Weight.CAUTION, "Stock is past its date")
NOT_COUNTED = _declare(
    "not_counted",
    Weight.CAUTION,
    "Missing from the count",
    "The stock figure in the sheet is used instead, and may be old.",
)
NOTHING_KEPT = _declare(
    "nothing_kept",
    Weight.REMARK,
    "No count is needed",
    "These are not kept overnight, so the order does not depend on the stock.",
)
EXPIRY_UNUSED = _declare(
    "expiry_unused",
    Weight.CAUTION,
    "Use-by dates are not allowed for",
    "No shelf life is known, so stock counts however soon it expires. Add the shelf life.",
)
LATE_ORDERS_UNUSED = _declare("late_orders_unused", Weight.CAUTION, "A later delivery is on order")
OLD_COUNT = _declare("old_count", Weight.WARNING, "The count may be old")
OLD_ORDERS = _declare("old_orders", Weight.WARNING, "Check what is on its way")
OVERDUE = _declare("overdue", Weight.WARNING, "A delivery is late")
STOCK_DOUBT = _declare("stock_doubt", Weight.WARNING, "The count may have been misread")
UNIT_ASSUMED = _declare("unit_assumed", Weight.CAUTION, "The size of a pack is assumed")
UNMATCHED_STOCK = _declare(
    "unmatched_stock", Weight.CAUTION, "In stock, but not on this list", is_about_row=False
)
DUE_TODAY = _declare("due_today", Weight.CAUTION, "Today's delivery is counted as stock")
NOT_FOR_SALE = _declare("not_for_sale", Weight.REMARK, "Some stock is not for sale")
CASES_COUNTED = _declare("cases_counted", Weight.REMARK, "Counted in cases")
LATEST_COUNT = _declare("latest_count", Weight.REMARK, "The latest count is used")
STOCK_UNREAD = _declare("stock_unread", Weight.REMARK, "Part of the count is not used")

# Today's order.
NO_ORDER_DAY = _declare("no_order_day", Weight.REMARK, "Not a day for ordering")
SHUT_TODAY = _declare("shut_today", Weight.REMARK, "Shut today")
ORDERED_EARLY = _declare("ordered_early", Weight.REMARK, "Ordered early")
SPLIT_ORDER = _declare("split_order", Weight.WARNING, "Ordered for several deliveries")
NOT_STOCKED = _declare(
    "not_stocked", Weight.CAUTION, "Never ordered", "The rule is not to stock it."
)
