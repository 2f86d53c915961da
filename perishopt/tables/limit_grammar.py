"""The grammar of `--limit`, `--maximize` and `--minimize`, which several commands share.

An aim is a result, times a number or an input column if you wish: `space*peak_stock`. A limit adds
`<=` or `>=`, and a number or a column. The text is parsed, and never evaluated.
"""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import TOTAL_COST
from perishopt.common.errors import InputError, join_words, nearest, quote, suggestion
from perishopt.common.spelling import key
from perishopt.models.aims import PER_TIME, Aim
from perishopt.models.columns import columns_of, list_results
from perishopt.models.model import Model
from perishopt.tables.input_table import InputTable
from perishopt.tables.numbers import parse, parse_column
from perishopt.tables.validation.validate import PreparedChunk

LIMIT_SEPARATOR = "; "  # This stands between the limits that a run writes in one cell.
_SIGNS = {"<=": 1, "≤": 1, ">=": -1, "≥": -1}
_FORMS = {
    "limit": "Write a result, times a column if you wish, then <= or >=, as in "
    "space*peak_stock<=1000.",
    "aim": "Write a result, times a column if you wish, as in units_spoiled/cycle_time.",
}

Operand = float | str  # A string names an input column.


class StatedLimit(NamedTuple):
    """A limit of the form sign x weight x result <= sign x available. A plan sums the left side."""

    text: str
    result: str
    weight: Operand
    sign: int
    available: Operand


class WeightedAim(NamedTuple):
    """An aim, and the positive weight by which its result is multiplied wherever it is shown."""

    aim: Aim
    weight: Operand

    @property
    def text(self) -> str:
        """The aim as results store it, such as `minimize spoiled_share`."""
        return f"{'maximize' if self.aim.direction > 0 else 'minimize'} {self.aim.name}"


class _Product(NamedTuple):
    name: str  # In its standard spelling.
    result: str
    weight: Operand
    is_negated: bool  # It names total_cost, which is minus the result `profit`.


def limit_texts(limits: Any) -> list[str]:
    """Return the limits of a Python call, which may be None, one limit or several."""
    if limits is None:
        return []
    several = isinstance(limits, Iterable) and not isinstance(limits, str)
    return list(map(str, limits)) if several else [str(limits)]


def columns_named(texts: Iterable[str]) -> list[str]:
    """Return every name in some aims or limits that may be of an input column."""
    parts = (part.strip() for text in texts for part in re.split("[*<>=≤≥]", text))
    return list(filter(None, parts))


def stored_limits(cell: str) -> list[str]:
    """Return the limits that a run wrote in one cell."""
    return [text.strip() for text in cell.split(LIMIT_SEPARATOR) if text.strip()]


def parse_limit(text: str, header: Sequence[str], models: Sequence[Model]) -> StatedLimit:
    """Read one limit, given the table's column names and its models."""
    sides = [side.strip() for side in re.split(f"({'|'.join(_SIGNS)})", str(text))]
    if len(sides) != 3 or not sides[2]:
        raise InputError(f"The limit {quote(text)} cannot be read. {_FORMS['limit']}")
    product = _parse_product(sides[0], "limit", text, header, models)
    weight, available = product.weight, _parse_operand(sides[2], "limit", text, header)
    if product.is_negated:
        if isinstance(weight, str):
            raise InputError(f"In the limit {quote(text)}, no column may multiply {TOTAL_COST}.")
        weight = -weight
    return StatedLimit(text, product.result, weight, _SIGNS[sides[1]], available)


def parse_aim(
    text: str, direction: int, header: Sequence[str], models: Sequence[Model]
) -> WeightedAim:
    """Read an aim. `direction` is 1 to maximise it, and -1 to minimise it."""
    if re.search("[<>=≤≥]", text):
        raise InputError(f"The aim {quote(text)} is written as a limit. {_FORMS['aim']}")
    name, result, weight, is_negated = _parse_product(text, "aim", text, header, models)
    if not isinstance(weight, str) and weight <= 0:
        raise InputError(f"In the aim {quote(text)}, the number must be above 0.")
    sign = -direction if is_negated else direction
    return WeightedAim(Aim(name, result, sign, is_negated), weight)


def operand_values(operand: Operand, table: InputTable, chunk: PreparedChunk) -> Array:
    """Return an operand's value in each row: NaN for an empty cell, and inf for one of text.

    A parameter is taken as the model reads it: its column may be in per cent, or empty for its
    default.
    """
    if not isinstance(operand, str):
        return np.full(len(chunk.lines), operand)
    cells = chunk.echo[table.validator.header.index(operand)]
    values, unreadable = parse_column(cells, table.dialect.decimal)
    values = np.where(unreadable, np.inf, values)
    for group in chunk.groups:
        meaning = columns_of(group.model.formulation).meaning(operand)
        if meaning and meaning.kind == "number" and meaning.name in group.values:
            values[group.rows] = group.model.completed(group.values)[meaning.name]
    return values


def numeric_results(model: Model) -> list[str]:
    """Name the results that are one number, and each of those per unit time if there is a cycle."""
    lists = _list_results(model)
    names = dict.fromkeys((*model.result_columns, *sorted(model.outputs)))
    numbers = [name for name in names if name not in lists and name != "regime"]
    return numbers + [name + PER_TIME for name in numbers if "cycle_time" in numbers]


def _list_results(model: Model) -> set[str]:
    formulation = model.formulation
    return {
        *(d.name for d in formulation.decisions if d.each or d.over),
        *list_results(formulation),
    }


def column_of(name: str, header: Sequence[str]) -> int | None:
    """Return the place of the input column with this name, however it is spelled."""
    if name in header:
        return header.index(name)
    wanted = key(name).lower()
    return next((k for k, h in enumerate(header) if h and key(h).lower() == wanted), None)


def describe_missing_column(name: str, header: Sequence[str]) -> str:
    match = nearest(name, filter(None, header))
    return f"there is no column {quote(name)}." + (f" Did you mean {match}?" if match else "")


def _parse_product(
    side: str, kind: str, text: str, header: Sequence[str], models: Sequence[Model]
) -> _Product:
    """Read a result and its weight from one side of `text`, which is a limit or an aim."""
    factors = [factor.strip() for factor in side.split("*")]
    if len(factors) > 2 or not all(factors):
        raise InputError(f"The {kind} {quote(text)} cannot be read. {_FORMS[kind]}")
    known = list(dict.fromkeys(name for model in models for name in numeric_results(model)))
    has_total_cost = TOTAL_COST not in known and all(model.least_cost for model in models)
    known += [TOTAL_COST] * has_total_cost
    # The result comes last as a rule, and an input column may have a result's name.
    for place in reversed(range(len(factors))):
        if name := _find_result(factors[place], known):
            is_negated = has_total_cost and name == TOTAL_COST
            result = "profit" if is_negated else name
            if len(factors) == 1:
                return _Product(name, result, 1.0, is_negated)
            weight = _parse_operand(factors[1 - place], kind, text, header)
            return _Product(f"{factors[1 - place]}*{name}", result, weight, is_negated)
    wrong = next((f for f in reversed(factors) if column_of(f, header) is None), None)
    if wrong is None:
        raise InputError(f"The {kind} {quote(text)} names no result. {_FORMS[kind]}")
    if any(wrong in _list_results(model) for model in models):
        raise InputError(
            f"The {kind} {quote(text)} names {wrong}, which is a list. Name a result that is one "
            "number. To limit each element, use the columns that begin with min_ and max_."
        )
    names = join_words(model.name for model in models)
    raise InputError(
        f"The {kind} {quote(text)} names {quote(wrong)}, which is not a result of {names}. "
        f"{suggestion(wrong, [name for name in known if PER_TIME not in name])}"
    )


def _find_result(name: str, known: Sequence[str]) -> str | None:
    place = column_of(name.removeprefix("result_"), known)
    return None if place is None else known[place]


def _parse_operand(name: str, kind: str, text: str, header: Sequence[str]) -> Operand:
    if (place := column_of(name, header)) is not None:
        return header[place]
    number = parse(name)
    if number is None or not math.isfinite(number):
        raise InputError(f"In the {kind} {quote(text)}, {describe_missing_column(name, header)}")
    return number
