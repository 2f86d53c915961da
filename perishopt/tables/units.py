"""The units that a table states. They are shown and compared, but never converted."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from formulations.parts import Parameter
from formulations.parts.vocabulary import holding_cost, unit_cost
from perishopt.common import unit_words as words
from perishopt.common.errors import join_words, quote
from perishopt.common.spelling import key, strip_separators
from perishopt.tables.numbers import clean_cell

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
    """A table's units. Each field is empty if the table states no such unit, or several."""

    currency: str = ""  # A sign or code: $, CHF.
    quantity: str = ""  # As typed: kg, boxes.
    time: str = ""  # In the singular: day, week, year.

    def override_from_row(self, row: Mapping[str, Any]) -> "Units":
        """Return these units, overridden by a row's own `currency`, `unit` and `time_unit` cells.

        `row` holds the row's cells by their headers.
        """
        cells = {key(str(name)).lower(): clean_cell(cell) for name, cell in row.items()}
        own = {
            field: next((cells[name] for name in names if cells.get(name)), "")
            for field, names in _COLUMNS.items()
        }
        own["time"] = _only_value(_times(own["time"], "time")) or own["time"]
        if not re.search(r"^\D+$", own["quantity"]):  # "Unit 4" is a place, and no quantity.
            own["quantity"] = ""
        return self._replace(**{field: text for field, text in own.items() if text})


class StatedUnit(NamedTuple):
    """What a table says of one column that a model reads."""

    header: str
    dimension: str  # The unit that the formulation declares, such as money/unit/time.
    text: str  # The unit in the header, a row of units or the cells' format, such as $/kg/day.
    cells: Sequence[Any] = ()


def is_money(dimension: str) -> bool:
    top = dimension.partition("/")[0].partition(" per ")[0].strip()
    return top.lower() in ("money", "price", "currency") or bool(_currencies(top))


def units_in(columns: Sequence[StatedUnit]) -> Units:
    currencies = set()
    quantities = set()
    for column in columns:
        currencies |= _currencies(column.text)
        if is_money(column.dimension):
            typed = {cell for cell in column.cells if isinstance(cell, str)}
            # Ruling out bare numbers is far quicker than searching them for a currency.
            if not _BARE_NUMBERS.fullmatch(text := " ".join(typed)):
                currencies |= set(_CURRENCY.findall(text))
        if "unit" in column.dimension:
            quantities |= _quantities(column.text)
    signs = {_SIGNS.get(currency, currency) for currency in currencies}
    named = {q.lower().removesuffix("s"): q for q in sorted(quantities)}
    return Units(
        _only_value(currencies) or _only_value(signs),
        _only_value(named.values()),
        _only_value(_time_units(columns)),
    )


def unit_warnings(columns: Sequence[StatedUnit]) -> Iterator[str]:
    """Yield a warning if the table mixes units of time, or states an amount as a rate."""
    if len(found := _time_units(columns)) > 1:
        uses = join_words(f"{unit}s ({quote(header)})" for unit, header in found.items())
        yield f"The table mixes {uses}. Units are never converted: keep to one of them."
    for column in columns:
        if column.dimension in ("money", "money/unit") and _PER_TIME.search(column.text):
            yield f"{quote(column.header)} is read as {column.dimension}, not for a unit of time."


def time_column(header: str, cells: Iterable[Any]) -> list[StatedUnit]:
    """Return the unit that a `time_unit` column states, if this is one and all its rows agree."""
    if key(header).lower() not in _COLUMNS["time"]:
        return []
    unit = _only_value(filter(None, map(clean_cell, cells)))
    return [StatedUnit(header, "time", unit)] if unit else []


def _time_units(columns: Sequence[StatedUnit]) -> dict[str, str]:
    """Map each unit of time to the header of the first column that states it."""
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
    if dimension == "time" and text.strip() != "min":
        letters.append(text.strip())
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
    typed = words.words_of(text) if len(strip_separators(text)) > 1 else []
    found = {word for word in typed if re.fullmatch(words.QUANTITY, word, re.IGNORECASE)}
    return {word for word in found if word.lower() not in ("unit", "units")}


def _only_value(values: Iterable[str]) -> str:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else ""


# A holding cost in per cent is a carrying rate: a share of what the stock cost.
CARRIED = holding_cost.name
VALUED_AT = unit_cost.name


def is_carrying_rate(parameters: Sequence[Parameter], rule: Parameter) -> bool:
    """Whether a per cent in this column is a share of the unit cost, rather than a mistake."""
    is_valued = any(parameter.name == VALUED_AT for parameter in parameters)
    return rule.name == CARRIED and is_money(rule.unit) and is_valued
