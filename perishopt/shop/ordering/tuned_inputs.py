"""What a rule was tuned for, as the cells `rule_terms` and `rule_inputs`, and what has changed.

Only `replenish` writes these cells. The other commands hand them on as they are, so that a change
is still noticed when their results are read again.
"""

import math
from collections.abc import Iterator
from typing import Any

from perishopt.common.errors import join_words
from perishopt.common.notes import Note
from perishopt.shop.history.dates import WEEKDAYS
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.day import Terms
from perishopt.shop.ordering.item_row import stated_order_days
from perishopt.shop.ordering.schemas import Row
from perishopt.tables.numbers import parse

_INPUTS = (
    *("unit_cost", "order_cost", "holding_cost", "spoilage_cost"),
    *("shortage_cost", "lost_sale_cost", "decay_rate", "lifo_share"),
    *("min_order_quantity", "step_order_quantity", "fix_order_quantity"),
)
_SMALL_CHANGE = 0.02  # A price or a cost that moves by less than this share hardly moves an order.


def write_tuned_inputs(row: Row, terms: Terms, price: float) -> dict[str, str]:
    """Give the two cells for a rule that has just been tuned. An input of 0 is left out."""
    words = [f"{name}={row[name]:.6g}" for name in _INPUTS if _stated(row, name)]
    return {
        "rule_terms": _write_terms(row, terms),
        "rule_inputs": " ".join([f"price={price:.6g}", *words]),
    }


def copy_tuned_inputs(row: Row) -> dict[str, str]:
    """Give the two cells as the row has them."""
    return {column: row[column] for column in ("rule_terms", "rule_inputs") if row[column]}


def find_changed_terms(row: Row, terms: Terms) -> list[str]:
    """Name the terms that differ from those in `rule_terms`, unless that is empty."""
    was, now = row["rule_terms"].split(), _write_terms(row, terms).split()
    return [word.partition("=")[0] for word in now if was and word not in was]


def notes_on_changed_inputs(row: Row) -> Iterator[Note]:
    """Say so if the row's price, costs or order sizes are not those that its rule was tuned for."""
    pairs = (word.partition("=") for word in row["rule_inputs"].split())
    tuned = {name: parse(number) or 0.0 for name, _, number in pairs}
    price = row["price"] if math.isnan(row["fix_price"]) else row["fix_price"]
    # A rule from an earlier release records only its price, in the column of that name.
    values: dict[str, tuple[Any, Any]] = {"price": (tuned.get("price", row["price"]), price)}
    if math.isclose(*values["price"], rel_tol=_SMALL_CHANGE):  # Either cell may have been edited.
        values["price"] = (values["price"][0], row["price"])
    if tuned:
        values |= {name: (tuned.get(name, 0.0), _stated(row, name)) for name in _INPUTS}
    changes = [
        f"{name} {was:g} (now {now:g})"
        for name, (was, now) in values.items()
        if abs(now - was) > _SMALL_CHANGE * abs(was)
    ]
    if changes:
        text = f"The rule was made for {join_words(changes)}: run `replenish` again."
        yield Note(kinds.INPUTS_CHANGED, text)


def _stated(row: Row, name: str) -> float:
    return 0.0 if math.isnan(row[name]) else float(row[name])


def _write_terms(row: Row, terms: Terms) -> str:
    orders_on = stated_order_days(row)
    days = [day for i, day in enumerate(WEEKDAYS) if orders_on[(i - terms.lead_time) % 7]]
    return (
        f"lead_time={terms.lead_time} shelf_life={terms.shelf_life or 'none'} "
        f"delivery_days={'all' if len(days) == 7 else '+'.join(days)}"
    )
