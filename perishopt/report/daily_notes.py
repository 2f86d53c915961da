"""The notes on a row of `orders`, `replenish` or `simulate`, and the topics of the manager's page.

A row has the notes that its command stored, and those that the page works out from its numbers.
"""

import re
from collections.abc import Iterator

from perishopt.common.notes import Note, NoteKind, Weight
from perishopt.display.result_row import UNANSWERED, ResultRow
from perishopt.report.daily_amounts import cost_of, format_expected
from perishopt.report.overview import Topic
from perishopt.shop.ordering.note_kinds import KINDS, NO_ANSWER
from perishopt.shop.ordering.stored_notes import read_notes
from perishopt.shop.shop_columns import FIT_STATUS

RUNS_OUT = NoteKind("runs_out", Weight.CAUTION)
OVERSTOCKED = NoteKind("overstocked", Weight.CAUTION)
DOES_NOT_PAY = NoteKind("does_not_pay", Weight.CAUTION)
LOST_IN_REPLAY = NoteKind("lost_in_replay", Weight.CAUTION)
LEFT_OUT = NoteKind("left_out", Weight.REMARK)

_FEWEST_UNITS = 3  # Nobody rings a supplier or marks down a shelf for fewer units.
_SENTENCE_BREAK = re.compile(r"(?<=[.?]) (?=[A-Z`\d]|on_)")


def find_notes(row: ResultRow) -> Iterator[Note]:
    """Give a stored row's notes."""
    if row.status == "discontinued":
        yield Note(LEFT_OUT, "Discontinued: gone off sale, so left out of every order and total.")
    elif is_left_out(row):
        yield Note(LEFT_OUT, "Never sold, so left out.")
    elif row.status in UNANSWERED:
        yield Note(NO_ANSWER, row.explain(row.text("message")))
    else:
        yield from _stock_notes(row)
        yield from _profit_notes(row)
        # Beside the note that an item does not pay, only a warning matters.
        least = Weight.WARNING if row.status == "unprofitable" else Weight.DETAIL
        yield from (note for note in _stored_notes(row) if note.kind.weight >= least)


def is_left_out(row: ResultRow) -> bool:
    """Tell whether an item has gone off sale, or has no answer because it never sold."""
    never_sold = row.text(FIT_STATUS) == "too_little_data" and not row.number("base_demand") > 0
    return row.status == "discontinued" or (never_sold and row.status in UNANSWERED)


def _stored_notes(row: ResultRow) -> Iterator[Note]:
    """Give the stored notes a sentence at a time, so that the page can group like sentences."""
    cells = {column: row.text(column) for column in ("status", "message", "note_kinds")}
    for note in read_notes(cells):
        for sentence in _SENTENCE_BREAK.split(note.text):
            yield Note(note.kind, row.explain(sentence))


def _stock_notes(row: ResultRow) -> Iterator[Note]:
    stock = row.list_total("stock_now")
    demand = row.number("forecast_today")
    arrives_today = row.text("arrives") == row.text("date")
    if not arrives_today and _shortfall(row) >= max(demand / 2, _FEWEST_UNITS):
        there = f"Stock is {format_expected(row, stock)}" if stock > 0 else "None is in stock"
        yield Note(RUNS_OUT, f"{there}, and a day like today sells {format_expected(row, demand)}.")
    expiring = row.number("expiring")
    if expiring >= max(stock / 2, _FEWEST_UNITS):
        yield Note(
            OVERSTOCKED,
            f"About {format_expected(row, expiring)} of the {format_expected(row, stock)} in stock "
            "will be thrown away.",
        )


def _profit_notes(row: ResultRow) -> Iterator[Note]:
    if row.status == "unprofitable" and _has_no_margin(row):
        yield Note(DOES_NOT_PAY, "It sells for no more than it costs.")
    elif row.status == "unprofitable":
        yield Note(DOES_NOT_PAY, "No way of ordering it makes a profit.")
    loss = _replay_loss(row)
    if loss > cost_of(row, _FEWEST_UNITS):  # A smaller loss is one unlucky order.
        yield Note(LOST_IN_REPLAY, f"It lost {row.wording.money(loss)}.")


def _shortfall(row: ResultRow) -> float:
    return row.number("forecast_today") - row.list_total("stock_now")


def _has_no_margin(row: ResultRow) -> bool:
    return 0 < row.number("price") <= row.number("unit_cost")


def _replay_loss(row: ResultRow) -> float:
    return -row.number("replay_profit")


_OWN_TOPICS = {
    NO_ANSWER: Topic("no_answer", "No advice", "Put this right, and run it again."),
    RUNS_OUT: Topic(
        "runs_out",
        "Likely to run out today",
        "No order can come in time. Get some sooner.",
        stake=lambda row: cost_of(row, _shortfall(row)),
    ),
    OVERSTOCKED: Topic(
        "overstocked",
        "Far too much in stock",
        "Mark it down, or move it to the front.",
        stake=lambda row: cost_of(row, row.number("expiring")),
    ),
    DOES_NOT_PAY: Topic(
        "does_not_pay",
        "Does not pay",
        "Check its cost and price, or stop stocking it.",
        stake=lambda row: cost_of(row, row.number("base_demand")) if _has_no_margin(row) else 0.0,
    ),
    LOST_IN_REPLAY: Topic(
        "lost_in_replay",
        "Lost money on past sales",
        "Order it by eye, or stop stocking it.",
        stake=_replay_loss,
    ),
}
# Every other kind that a command can store shares one topic, unless it is a detail for analysts.
_TO_CHECK = Topic("to_check", "To check", splits_by_wording=True)
_OTHER_KINDS = [k for k in KINDS.values() if k not in _OWN_TOPICS and k.weight > Weight.DETAIL]

TOPICS = {
    **_OWN_TOPICS,
    **dict.fromkeys(_OTHER_KINDS, _TO_CHECK),
    LEFT_OUT: Topic("left_out", "Left out", splits_by_wording=True),
}
