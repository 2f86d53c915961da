"""The notes on a row of `orders`, `replenish` or `simulate`, in a shop's words.

A row has the notes that its command stored, and those that the page works out from its numbers.
"""

from collections.abc import Callable, Iterator

from perishopt.common.notes import Note, NoteKind, Weight
from perishopt.display.result_row import UNANSWERED, ResultRow
from perishopt.report.daily_amounts import (
    cost_of,
    format_expected,
    format_stock,
    has_guessed_ages,
    keeps_one_day,
)
from perishopt.report.price_doubts import describe_stored_doubts
from perishopt.report.shop_words import in_shop_words
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.note_kinds import ShopWording
from perishopt.shop.ordering.stored_notes import read_notes
from perishopt.shop.shop_columns import FIT_STATUS

_OWN_WORDINGS: dict[NoteKind, ShopWording] = {}


def _declare(name: str, weight: Weight, title: str, summary: str) -> NoteKind:
    kind = NoteKind(name, weight)
    _OWN_WORDINGS[kind] = ShopWording(title, summary, is_about_row=True)
    return kind


LISTED_TWICE = _declare(
    "listed_twice",
    Weight.WARNING,
    "Listed more than once",
    "Each line was worked out alone, so do not order them all. Keep one line in the sheet.",
)
FROM_SHEET = _declare(
    "from_sheet",
    Weight.CAUTION,
    "Not based on recent sales",
    "The order is for the usual sales in the sheet.",
)
RUNS_OUT = _declare(
    "runs_out",
    Weight.CAUTION,
    "Likely to run out today",
    "The next delivery comes too late for today. Get some sooner if you can.",
)
OVERSTOCKED = _declare(
    "overstocked", Weight.CAUTION, "Far too much in stock", "Mark it down, or move it to the front."
)
DOES_NOT_PAY = _declare("does_not_pay", Weight.CAUTION, "Does not pay", "Check its cost and price.")
LOST_IN_REPLAY = _declare(
    "lost_in_replay", Weight.CAUTION, "Lost money on past sales", "Check its orders by eye."
)
NEVER_SOLD = _declare(
    "never_sold", Weight.REMARK, "Never sold", "These are left out of every order and total."
)

# The money that a note is about. The items with most at stake are named first.
STAKES: dict[NoteKind, Callable[[ResultRow], float]] = {
    RUNS_OUT: lambda row: cost_of(row, _shortfall(row)),
    OVERSTOCKED: lambda row: cost_of(row, row.number("expiring")),
    LOST_IN_REPLAY: lambda row: -row.number("replay_profit"),
}

_FEWEST_UNITS = 3  # Nobody rings a supplier or marks down a shelf for fewer units.


def list_wordings() -> dict[NoteKind, ShopWording]:
    """Give the wording of every kind that the page shows."""
    stored = {kind: w for kind, w in kinds.WORDINGS.items() if kind.weight > Weight.DETAIL}
    return stored | _OWN_WORDINGS


def find_notes(row: ResultRow) -> Iterator[Note]:
    """Give a stored row's notes. One whose kind's summary says it all has no text of its own."""
    if row.status == "discontinued":
        yield Note(kinds.DISCONTINUED, "")
    elif is_left_out(row):
        yield Note(NEVER_SOLD, "")
    elif row.status in UNANSWERED:
        yield Note(kinds.NO_ANSWER, in_shop_words(row.text("message")))
    else:
        stored = list(_stored_notes(row))
        if row.text("forecast_from") == "sheet" and Note(kinds.NO_SALES, "") not in stored:
            yield Note(FROM_SHEET, "")
        if _lacks_note_on_cost(row) and Note(kinds.FREE_STOCK, "") not in stored:
            yield Note(kinds.FREE_STOCK, "")
        if row.text("stock_now"):  # A shut shop need not be counted.
            yield from _stock_notes(row)
        yield from find_profit_notes(row)
        yield from stored


def find_profit_notes(row: ResultRow) -> Iterator[Note]:
    """Give the notes on what a rule earns, which an order's own row cannot know."""
    if row.status == "unprofitable" and 0 < row.number("price") <= row.number("unit_cost"):
        yield Note(DOES_NOT_PAY, "It sells for no more than it costs.")
    elif row.status == "unprofitable":
        yield Note(DOES_NOT_PAY, "At its usual sales, it makes no profit.")
    loss = -row.number("replay_profit")
    if loss > cost_of(row, _FEWEST_UNITS):  # A smaller loss is one unlucky order.
        yield Note(LOST_IN_REPLAY, f"It lost {row.wording.rounded_money(loss, 2)}.")


def is_left_out(row: ResultRow) -> bool:
    """Tell whether an item has gone off sale, or has no answer because it never sold."""
    never_sold = row.text(FIT_STATUS) == "too_little_data" and not row.number("base_demand") > 0
    return row.status == "discontinued" or (never_sold and row.status in UNANSWERED)


def _stored_notes(row: ResultRow) -> Iterator[Note]:
    # Beside the note that an item does not pay, only a warning matters.
    least = Weight.WARNING if row.status == "unprofitable" else Weight.REMARK
    cells = {column: row.text(column) for column in ("status", "message", "note_kinds")}
    for kind, text in read_notes(cells):
        if kind.weight < least:
            continue
        if kind == kinds.ORDERED_AT_USUAL_PRICE:
            yield Note(kind, _advise_price(row))
        else:
            yield Note(kind, "" if kinds.WORDINGS[kind].summary else in_shop_words(text))


def _lacks_note_on_cost(row: ResultRow) -> bool:
    """Tell whether a release tuned a rule with no cost, which its `orders` did not note."""
    is_tuned = bool(row.text("rule_weights")) and row.number("price") > 0
    return is_tuned and not cost_of(row, 1) and not row.has_column("note_kinds")


def _advise_price(row: ResultRow) -> str:
    usual = row.nonnegative("usual_price")
    today = f"its usual price, {row.wording.price(usual)}" if usual else "its usual price"
    advised = row.wording.price(row.number("price"))
    advice = f"The order is for {today}. At {advised} it might earn more."
    return " ".join([advice, *describe_stored_doubts(row)])


def _stock_notes(row: ResultRow) -> Iterator[Note]:
    stock = row.list_total("stock_now")
    demand = row.number("forecast_today")
    # Goods that keep for a day start every morning with an empty shelf.
    is_refilled = row.text("arrives") == row.text("date") or keeps_one_day(row)
    if not is_refilled and _shortfall(row) >= max(demand / 2, _FEWEST_UNITS):
        there = f"Stock is {format_stock(row)}" if stock > 0 else "None is in stock"
        yield Note(RUNS_OUT, f"{there}, and a day like today sells {format_expected(row, demand)}.")
    expiring = row.number("expiring")
    if expiring >= max(stock / 2, _FEWEST_UNITS):
        guess = ", going by a guess at their ages" if has_guessed_ages(row) else ""
        yield Note(
            OVERSTOCKED,
            f"About {format_expected(row, expiring)} of the {format_stock(row)} in stock will be "
            f"thrown away{guess}.",
        )


def _shortfall(row: ResultRow) -> float:
    return row.number("forecast_today") - row.list_total("stock_now")
