"""The limits that a plan's items share: the columns that go with them, and their use in words."""

import re
from collections.abc import Sequence

from perishopt.common.formatting import format_cell, format_number, words
from perishopt.models.aims import PER_TIME
from perishopt.tables.limit_grammar import StatedLimit, column_of, columns_named

KEEP = "keep"


def plan_columns(limits: Sequence[str], by: str | None) -> list[str]:
    """Return every name that may be of an input column that only the plan reads."""
    names = map(str.strip, (by or "").split(","))
    return [KEEP, *filter(None, (by, *names)), *columns_named(limits)]


def split_by(by: str, header: Sequence[str]) -> list[str]:
    """Return the names in --by. A comma parts them, unless one header has it."""
    return [by] if column_of(by, header) is not None else [name.strip() for name in by.split(",")]


def describe_use(
    limit: StatedLimit, used: float, available: float, price: float, in_bulk: float
) -> str:
    """Say how much of the limit is used, and what it costs.

    `price` is the profit from one more unit available, and `in_bulk` is the same on average
    over enough for a further step or item.
    """
    name = format_cell(limit.text)
    if limit.sign < 0:
        cost = f"asking for one more costs {_format_price(-price)}" if price else "it costs nothing"
        reached, needed = _format_amount(used), _format_amount(available)
        return f"{name}: {reached} reached, for {needed} needed; {cost}."
    unit = words(limit.result).replace(PER_TIME.replace("_", " "), " per unit time")
    if isinstance(limit.weight, str):
        is_money = re.search("cost|price|value", limit.weight.lower())
        unit = "money" if is_money else format_cell(limit.weight)
    worth = _format_price(price) if price else "nothing"
    if in_bulk and not price:
        each = _format_price(in_bulk)
        worth += f" by itself, but about {each} as part of enough for a further step or item"
    return (
        f"{name}: {_format_amount(used)} of {_format_amount(available)} used; "
        f"one more unit of {unit} is worth {worth}."
    )


def _format_amount(value: float) -> str:
    text = format_number(value)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def _format_price(value: float) -> str:
    return f"{value:.2g}" if value < 1 else format_number(value, 3)
