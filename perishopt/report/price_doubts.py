"""The doubts that `fit` had about an item's response to price, for wherever a price is advised."""

from collections.abc import Iterator

from perishopt.common.column_names import error_of, range_columns
from perishopt.display.pricing import PRICE_RESPONSES, describe_margin
from perishopt.display.result_row import ResultRow
from perishopt.shop.shop_columns import FIT_DOUBTS, FIT_STATUS

# The kinds go by their names in `fit_doubts`, since `solve` must load none of the shop's code.
SENTENCES = {
    "control_missing": "Sales may have moved with the season, the weekday or an offer, and not "
    "with the price.",
    "group_lends": "The effect of price is borrowed from similar items, since its own is unclear.",
    "mostly_sold_out": "It sold out so often that much of the demand was never seen.",
}
# The releases stored no `fit_doubts`. This table describes their `fit_message`, so neither a new
# kind nor a new wording belongs here.
_RELEASED_PHRASES = {
    "control for it": "control_missing",
    "whose lift is in its effect": "control_missing",
    "Price crept one way": "control_missing",
    "It borrows its group's": "group_lends",
    "much of the demand was never seen": "mostly_sold_out",
}
_AT_EDGE = 0.005  # A price within this share of a limit is on it, but for its rounding to cents.


def describe_fit_doubts(row: ResultRow) -> list[str]:
    """Give a sentence for each reason why the estimated effect of price may be biased."""
    if row.has_column(FIT_DOUBTS):
        names = row.text(FIT_DOUBTS).split()
    else:
        message = row.text("fit_message")
        names = [name for phrase, name in _RELEASED_PHRASES.items() if phrase in message]
    return [sentence for name, sentence in SENTENCES.items() if name in names]


def describe_stored_doubts(row: ResultRow) -> Iterator[str]:
    """Give every doubt about the price in a stored row: its bias, its margin, and its limits."""
    yield from describe_fit_doubts(row)
    for name in PRICE_RESPONSES:
        value, error = row.nonnegative(name), row.nonnegative(error_of(name))
        if value and error:
            yield describe_margin(value, error)
    price = row.number("price")
    for column, side in zip(range_columns("price"), ("lowest", "highest"), strict=True):
        if row.text(FIT_STATUS) and abs(price - row.number(column)) <= _AT_EDGE * price:
            yield f"That is the {side} price that has been tried."
