"""The columns of a table of policies, on the page and in the workbook's summary."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from perishopt.common.formatting import format_number, words
from perishopt.display.advice import counts_to_state
from perishopt.display.pricing import format_gain_range, format_price_range
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import Wording, capitalise
from perishopt.models.aims import Aim
from perishopt.models.expansion import as_declared

_STANDARD = ("price", "stockout_time", "cycle_time", "order_quantity")
_MOST_OWN = 3  # More of a model's own decisions would not fit across a page.


class TableField(NamedTuple):
    key: str
    heading: str
    meaning: str
    dimension: str  # As a formulation declares one; "basis" is money over the profit's span.
    value: Callable[[ResultRow], float | None]
    # This text replaces the value where a number alone would not do.
    own_text: Callable[[ResultRow], str] = lambda row: ""
    likely_range: Callable[[ResultRow], str] = lambda row: ""

    def text(self, row: ResultRow) -> str:
        if own_text := self.own_text(row):
            return own_text
        value = self.value(row)
        if value is None:
            return ""
        if self.dimension == "basis":
            return row.wording.money(value, signed=self.key == "gain")
        return _drop_unstated_unit(row.wording.amount(value, self.dimension))


def fields_for(rows: Sequence[ResultRow], in_words: bool = True) -> list[TableField]:
    """List the fields for which some row has a value.

    Args:
        rows: The rows of the table.
        in_words: False if the cells will hold numbers, as in a workbook.
    """
    is_shop = any(row.wording.for_shop for row in rows)
    fields = [
        TableField(
            "current_price",
            "Price now",
            "What is charged today.",
            "money/unit",
            lambda row: row.current_price,
        ),
        TableField(
            "price",
            "Price",
            "What to charge.",
            "money/unit",
            _first_price,
            own_text=_first_to_last_price,
            likely_range=format_price_range,
        ),
        _result_field("order_quantity", "Order", "How much to order each time.", "units"),
        TableField(
            "cycle_time",
            "How often" if in_words and is_shop else "Every",
            "The time between orders.",
            "time",
            lambda row: _policy_result(row, "cycle_time"),
            own_text=_how_often,
        ),
        *_own_decisions(rows),
        _result_field("spoiled_share", "Waste", "The share of each order that spoils.", "share"),
        _result_field(
            "fill_rate", "Fill rate", "The share of mean demand met at once from stock.", "share"
        ),
        *map(_objective_field, dict.fromkeys(row.other_aim for row in rows if row.other_aim)),
        _outcome_field("profit", "Revenue less every cost."),
        _outcome_field("cost", "All the costs together."),
        TableField(
            "gain",
            "Gain",
            "The profit beyond that of the best order at today's price.",
            "basis",
            lambda row: row.gain,
            likely_range=format_gain_range,
        ),
        TableField(
            "paper",
            "Paper's profit",
            "The profit as the model's paper counts it, billing spoiled units as if sold.",
            "basis",
            lambda row: row.paper_profit,
        ),
    ]
    return [field for field in fields if any(field.value(row) is not None for row in rows)]


def unit_of(field: TableField, rows: Sequence[ResultRow], currency: bool = True) -> str:
    """Return the unit of a field's values if all rows share one, and otherwise nothing.

    Args:
        field: The column of the table.
        rows: The rows of the table.
        currency: False to leave the currency out of a profit's unit, where each cell has it.
    """

    def unit(wording: Wording) -> str:
        if field.dimension == "basis":
            return f"{wording.units.currency} {wording.per}".strip() if currency else wording.per
        if field.dimension == "money/unit":
            return wording.units.currency
        found = wording.unit(field.dimension)
        return "units of time" if found == "time" else found

    units = {unit(row.wording) for row in rows if field.value(row) is not None}
    return units.pop() if len(units) == 1 else ""


def _result_field(name: str, heading: str, meaning: str, dimension: str) -> TableField:
    return TableField(name, heading, meaning, dimension, lambda row: _policy_result(row, name))


def _objective_field(aim: Aim) -> TableField:
    def value(row: ResultRow) -> float | None:
        return row.objective if row.other_aim == aim else None

    def text(row: ResultRow) -> str:
        return "" if (found := value(row)) is None else format_number(found)

    meaning = f"The aim: each policy has the {aim.extreme} {aim.name} that it can."
    return TableField(f"objective_{aim.result}", aim.name, meaning, "", value, own_text=text)


def _outcome_field(aim: str, meaning: str) -> TableField:
    return TableField(
        aim, aim.title(), meaning, "basis", lambda row: row.outcome if row.aim == aim else None
    )


def _policy_result(row: ResultRow, name: str) -> float | None:
    return row.results.get(name) if row.has_policy else None


def _price_list(row: ResultRow) -> tuple[float, ...]:
    """Return the prices of a model that has a list of them, and otherwise none."""
    decisions = row.formulation.decisions if row.formulation and row.has_policy else ()
    return next((row.results[d.name] for d in decisions if d.each == "price"), ())


def _first_price(row: ResultRow) -> float | None:
    prices = _price_list(row)
    return prices[0] if prices else _policy_result(row, "price")


def _first_to_last_price(row: ResultRow) -> str:
    prices = _price_list(row)
    if len(prices) < 2:
        return ""
    return f"{row.wording.price(prices[0])} to {row.wording.price(prices[-1])}"


def _how_often(row: ResultRow) -> str:
    cycle = _policy_result(row, "cycle_time")
    if cycle is None:
        return "season" if row.has_policy and row.wording.basis == "per season" else ""
    text = _drop_unstated_unit(row.wording.how_often(cycle)).removeprefix("about ")
    return text if row.wording.for_shop else text.removeprefix("every ")


def _drop_unstated_unit(amount: str) -> str:
    """Drop "units of time" from a cell, because the column's heading says that once."""
    return re.sub(" units? of time$", "", amount)


def _own_decisions(rows: Sequence[ResultRow]) -> list[TableField]:
    """Make fields for the first few decisions beyond the usual ones. The advice names them all."""
    fields: dict[str, TableField] = {}
    for formulation in dict.fromkeys(row.formulation for row in rows if row.formulation):
        scalars: list[Any] = [
            d for d in as_declared(formulation).decisions if not (d.each or d.over)
        ]
        for decision in [*scalars, *counts_to_state(formulation)]:
            name = decision.name
            if name not in _STANDARD and name not in fields:
                heading = capitalise(words(name))
                fields[name] = _result_field(name, heading, f"{decision.meaning}.", decision.unit)
    return [field for field in fields.values() if any(map(field.value, rows))][:_MOST_OWN]
