"""The limits that a plan's items share.

A limit is text such as `space*peak_stock<=1000`. It is parsed, and never evaluated.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from perishopt.common.errors import InputError, join_words, nearest, quote, suggestion
from perishopt.common.formatting import format_cell, format_number, words
from perishopt.common.spelling import key
from perishopt.models.aims import PER_TIME
from perishopt.models.model import Model
from perishopt.shop.shop_columns import LIMIT_SEPARATOR
from perishopt.tables.numbers import parse

KEEP = "keep"
_SIGNS = {"<=": 1, "≤": 1, ">=": -1, "≥": -1}
_FORM = "Write a result, times a column if you wish, then <= or >=, as in space*peak_stock<=1000."


class SharedLimit(NamedTuple):
    """A limit of the form sign x (the sum over items of weight x result) <= sign x available."""

    text: str
    result: str
    weight: float | str  # A string names an input column, as does one in `available`.
    sign: int
    available: float | str

    def in_words(self, used: float, available: float, price: float, in_bulk: float) -> str:
        """Say how much of the limit is used, and what it costs.

        `price` is the profit from one more unit available, and `in_bulk` is the same on average
        over enough for a further step or item.
        """
        name = format_cell(self.text)
        if self.sign < 0:
            cost = (
                f"asking for one more costs {_format_price(-price)}"
                if price
                else "it costs nothing"
            )
            reached, needed = _format_amount(used), _format_amount(available)
            return f"{name}: {reached} reached, for {needed} needed; {cost}."
        unit = words(self.result).replace(PER_TIME.replace("_", " "), " per unit time")
        if isinstance(self.weight, str):
            is_money = re.search("cost|price|value", self.weight.lower())
            unit = "money" if is_money else format_cell(self.weight)
        worth = _format_price(price) if price else "nothing"
        if in_bulk and not price:
            each = _format_price(in_bulk)
            worth += f" by itself, but about {each} as part of enough for a further step or item"
        return (
            f"{name}: {_format_amount(used)} of {_format_amount(available)} used; "
            f"one more unit of {unit} is worth {worth}."
        )


def columns_named(texts: Sequence[str], by: str | None) -> list[str]:
    """Return every name that may be of an input column that only the plan reads."""
    parts = (part for text in texts for part in re.split("[*<>=≤≥]", text))
    return [KEEP, *filter(None, (by, *map(str.strip, (*(by or "").split(","), *parts))))]


def split_by(by: str, header: Sequence[str]) -> list[str]:
    """Return the names in --by. A comma parts them, unless one header has it."""
    return [by] if column_of(by, header) is not None else [name.strip() for name in by.split(",")]


def stored_limits(cell: str) -> list[str]:
    """Return the limits that a plan wrote in its column `plan_limits`."""
    return [text.strip() for text in cell.split(LIMIT_SEPARATOR) if text.strip()]


def parse_limit(text: str, header: Sequence[str], models: Sequence[Model]) -> SharedLimit:
    """Read one limit, given the table's column names and its models."""
    sides = [side.strip() for side in re.split(f"({'|'.join(_SIGNS)})", str(text))]
    factors = [factor.strip() for factor in sides[0].split("*")]
    if len(sides) != 3 or len(factors) > 2 or not all((*factors, sides[2])):
        raise InputError(f"The limit {quote(text)} cannot be read. {_FORM}")
    known = list(dict.fromkeys(name for model in models for name in numeric_results(model)))
    # The result comes last as a rule, and an input column may have a result's name.
    for place in reversed(range(len(factors))):
        if result := _find_result(factors[place], known):
            weight = _parse_operand(factors[1 - place], text, header) if len(factors) > 1 else 1.0
            available = _parse_operand(sides[2], text, header)
            return SharedLimit(text, result, weight, _SIGNS[sides[1]], available)
    wrong = next((f for f in reversed(factors) if column_of(f, header) is None), None)
    if wrong is None:
        raise InputError(f"The limit {quote(text)} names no result. {_FORM}")
    names = join_words(model.name for model in models)
    raise InputError(
        f"The limit {quote(text)} names {quote(wrong)}, which is not a result of {names}. "
        f"{suggestion(wrong, [name for name in known if PER_TIME not in name])}"
    )


def numeric_results(model: Model) -> list[str]:
    """Name the results that are one number, and each of those per unit time if there is a cycle."""
    lists = {decision.name for decision in model.formulation.decisions if decision.each}
    names = dict.fromkeys((*model.result_columns, *sorted(model.outputs)))
    numbers = [name for name in names if name not in lists and name != "regime"]
    return numbers + [name + PER_TIME for name in numbers if "cycle_time" in numbers]


def column_of(name: str, header: Sequence[str]) -> int | None:
    """Return the place of the input column with this name, however it is spelled."""
    if name in header:
        return header.index(name)
    wanted = key(name).lower()
    return next((k for k, h in enumerate(header) if h and key(h).lower() == wanted), None)


def describe_missing_column(name: str, header: Sequence[str]) -> str:
    match = nearest(name, filter(None, header))
    return f"there is no column {quote(name)}." + (f" Did you mean {match}?" if match else "")


def _find_result(name: str, known: Sequence[str]) -> str | None:
    place = column_of(name.removeprefix("result_"), known)
    return None if place is None else known[place]


def _parse_operand(name: str, text: str, header: Sequence[str]) -> float | str:
    if (place := column_of(name, header)) is not None:
        return header[place]
    number = parse(name)
    if number is None or not math.isfinite(number):
        raise InputError(f"In the limit {quote(text)}, {describe_missing_column(name, header)}")
    return number


def _format_amount(value: float) -> str:
    text = format_number(value)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def _format_price(value: float) -> str:
    return f"{value:.2g}" if value < 1 else format_number(value, 3)
