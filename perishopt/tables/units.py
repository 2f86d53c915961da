"""The units that a table states. They are shown and compared, but never converted."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from formulations.parts import Parameter
from formulations.parts.vocabulary import holding_cost, unit_cost
from perishopt.common import unit_words as words
from perishopt.common.errors import join_words, quote
from perishopt.common.spelling import key, squashed
from perishopt.tables.numbers import cleaned

_BARE_NUMBERS = re.compile(r"[-+0-9.,eE ]*")
_CURRENCY = re.compile(rf"(?<![A-Za-z])(?:{words.CURRENCY})(?![A-Za-z])")
_SIGNS = {"USD": "$", "US$": "$", "EUR": "\u20ac", "GBP": "\u00a3", "INR": "\u20b9"}
_NOT_A_SPAN = re.compile(r"(?i)\b(?:last|this|next|prior|previous|first)\s+\w+")
_PER_TIME = re.compile(rf"(?i)(?:/|per)[ _]?(?:{'|'.join(words.TIMES.values())})\b")
# Columns of the user's own that give a row's units.
_COLUMNS = {
    "currency": ("currency", "moneyunit"),
    "quantity": ("unit", "uom", "quantityunit", "unitofmeasure"),
    "time": ("timeunit", "unitoftime"),
}
UNIT_COLUMNS = frozenset(name for names in _COLUMNS.values() for name in names)


class Units(NamedTuple):
    """Each is empty where the table states none, or several."""

    currency: str = ""  # A sign or code: $, CHF.
    quantity: str = ""  # As typed: kg, boxes.
    time: str = ""  # In the singular: day, week, year.

    def in_row(self, row: Mapping[str, Any]) -> "Units":
        """With what the row's own `currency`, `unit` and `time_unit` cells say.

        `row` holds the row's cells by their headers.
        """
        cells = {key(str(name)).lower(): cleaned(cell) for name, cell in row.items()}
        own = {
            field: next((cells[name] for name in names if cells.get(name)), "")
            for field, names in _COLUMNS.items()
        }
        own["time"] = _only(_times(own["time"], "time")) or own["time"]
        if not re.search(r"^\D+$", own["quantity"]):  # As in "Unit 4", which is a place.
            own["quantity"] = ""
        return self._replace(**{field: text for field, text in own.items() if text})


class Stated(NamedTuple):
    """What a table says of one column that a model reads."""

    header: str
    dimension: str  # As the formulation declares it: money/unit/time.
    text: str  # From the header, a row of units or the cells' format: $/kg/day.
    cells: Sequence[Any] = ()


def is_money(dimension: str) -> bool:
    top = dimension.partition("/")[0].partition(" per ")[0].strip()
    return top.lower() in ("money", "price", "currency") or bool(_currencies(top))


def units_in(columns: Sequence[Stated]) -> Units:
    currencies, quantities = set(), set()
    for column in columns:
        currencies |= _currencies(column.text)
        if is_money(column.dimension):
            typed = {cell for cell in column.cells if isinstance(cell, str)}
            if not _BARE_NUMBERS.fullmatch(text := " ".join(typed)):  # Far quicker to rule out.
                currencies |= set(_CURRENCY.findall(text))
        if "unit" in column.dimension:
            quantities |= _quantities(column.text)
    signs = {_SIGNS.get(currency, currency) for currency in currencies}
    named = {q.lower().removesuffix("s"): q for q in sorted(quantities)}
    return Units(_only(currencies) or _only(signs), _only(named.values()), _only(_by_time(columns)))


def unit_warnings(columns: Sequence[Stated]) -> Iterator[str]:
    """For different units of time, and for an amount that is stated as a rate."""
    if len(found := _by_time(columns)) > 1:
        uses = join_words(f"{unit}s ({quote(header)})" for unit, header in found.items())
        yield f"The table mixes {uses}. Units are never converted: keep to one of them."
    for column in columns:
        if column.dimension in ("money", "money/unit") and _PER_TIME.search(column.text):
            yield f"{quote(column.header)} is read as {column.dimension}, not for a unit of time."


def time_column(header: str, cells: Iterable[Any]) -> list[Stated]:
    """What a `time_unit` column states, if this is one and all its rows agree."""
    unit = (
        _only(filter(None, map(cleaned, cells))) if key(header).lower() in _COLUMNS["time"] else ""
    )
    return [Stated(header, "time", unit)] if unit else []


def _by_time(columns: Sequence[Stated]) -> dict[str, str]:
    """Each unit of time, and the first column that states it."""
    found: dict[str, str] = {}
    for column in columns:
        if "time" in column.dimension or _times(column.dimension, ""):
            for unit in _times(column.text, column.dimension):
                found.setdefault(unit, column.header)
    return found


def _times(text: str, dimension: str) -> list[str]:
    typed = words.words_of(_NOT_A_SPAN.sub("", text))
    found = [
        unit
        for word in typed
        for unit, pattern in words.TIMES.items()
        if re.fullmatch(pattern, word, re.IGNORECASE) and (word != "an" or word == typed[-1])
    ]
    letters = re.findall(r"(?:/|per )\s*([a-z]+)\b(?! [a-z])", text)
    letters += re.findall(r"\b([a-z]+)\^?[-\u2212]1\b", text)
    letters += [text.strip()] if dimension == "time" and text.strip() != "min" else []
    return found + [words.TIME_LETTERS[x] for x in letters if x in words.TIME_LETTERS]


def _currencies(text: str) -> set[str]:
    found = set(_CURRENCY.findall(text))
    for word in words.words_of(text):
        if sign := words.CURRENCY_NAMES.get(word.lower().removesuffix("s")):
            found.add(sign)
        elif len(word) == 3 and _CURRENCY.fullmatch(word.upper()):
            found.add(word.upper())
    return found


def _quantities(text: str) -> set[str]:
    typed = words.words_of(text) if len(squashed(text)) > 1 else []
    found = {word for word in typed if re.fullmatch(words.QUANTITY, word, re.IGNORECASE)}
    return {word for word in found if word.lower() not in ("unit", "units")}


def _only(values: Iterable[str]) -> str:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else ""


# A holding cost in per cent is a carrying rate: a share of what the stock cost.
CARRIED, VALUED_AT = holding_cost.name, unit_cost.name


def is_carrying_rate(parameters: Sequence[Parameter], rule: Parameter) -> bool:
    """Whether a per cent in this column is a share of another, rather than a mistake."""
    is_valued = any(parameter.name == VALUED_AT for parameter in parameters)
    return rule.name == CARRIED and is_money(rule.unit) and is_valued
