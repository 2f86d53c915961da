"""The stored results of `orders`, `replenish` and `simulate`, and what in them needs attention.

They are shown as they stand. Working them out again would need the history and the stock.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from perishopt.batch.summary import naming_of
from perishopt.common.errors import InputError, quote
from perishopt.common.formatting import shown
from perishopt.common.spelling import key
from perishopt.models.catalog import Catalog
from perishopt.report.attention import is_rare
from perishopt.report.glossary import capitalised, explained
from perishopt.report.item import stored_cells
from perishopt.report.wording import Wording, figure
from perishopt.shop.ordering.schemas import ORDERS
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.tables.formats.reader import read_file
from perishopt.tables.input_table import InputTable
from perishopt.tables.numbers import cleaned, list_items, parse
from perishopt.tables.source import ReadOptions, Source, Warn
from perishopt.tables.units import UNIT_COLUMNS, Units
from perishopt.tables.validation.header import Vocabulary
from perishopt.tables.validation.overrides import Override

# Each kind of results, and the columns that tell it. One file may be of several kinds.
KINDS = {
    "orders": {"order_now", "arrives"},
    "replay": {"replay_profit", "last_week_profit"},
    "rules": {"rule", "profit_se"},
}
UNANSWERED = ("invalid", "failed", "infeasible", "unbounded")
_WORTH_A_WORD = 3  # Units. Nobody rings a supplier or marks down a shelf for fewer.
_SMALL_CHANGE = 5  # In money, of any usual currency.
_WORST = 3  # Where many items have one trouble, only those with most money in it need attention.
# The notes of `orders` that ask for something to be done. The others only explain.
_TO_DO = re.compile(r"past their date|`replenish` again|no count")
_FOR_ANALYSTS = re.compile(r"its table|exact optimum|standard error")


@dataclass
class Result:
    """One row."""

    name: str
    cells: Mapping[str, Any]
    say: Wording
    mark: str

    def text(self, column: str) -> str:
        return shown(cleaned(self.cells.get(column)))

    def number(self, column: str) -> float:
        """NaN where there is none."""
        return self._parsed(self.cells.get(column))

    def total(self, column: str) -> float:
        """Of a list."""
        return sum(map(self._parsed, list_items(self.cells.get(column))))

    def day(self, column: str) -> date | None:
        try:
            return date.fromisoformat(self.text(column)[:10])
        except ValueError:
            return None

    def when(self, column: str) -> str:
        """As in "Fri 2 Jul". A spreadsheet may have rewritten the date, which then stays so."""
        day = self.day(column)
        return f"{day:%a} {day.day} {day:%b}" if day else self.text(column)

    def about(self, units: float) -> str:
        """An expected quantity, as it would be counted."""
        if math.isnan(units):
            return ""
        return self.exactly(round(units) if self.is_counted or units >= 10 else round(units, 1))

    def exactly(self, units: float) -> str:
        if math.isnan(units):
            return ""
        return self.say.quantity(units, 3) if self.say.units.quantity else figure(units, 3)

    @cached_property
    def order(self) -> float:
        """Today's. A loose weight is given to a tenth, unless a tenth of a unit is real money."""
        units = self.number("order_now")
        is_loose = math.isnan(self.number("cases")) and 0 < self.worth(0.1) < _SMALL_CHANGE
        return round(units, 1) if is_loose else units

    def worth(self, units: float) -> float:
        """At cost, or 0 if that is not known."""
        return value if (value := units * self.number("unit_cost")) > 0 else 0.0

    @cached_property
    def status(self) -> str:
        return self.text("status")

    @property
    def is_left_out(self) -> bool:
        """Whether it has gone off sale, or has no answer because it never sold."""
        never = self.text("fit_status") == "too_little_data" and not self.number("base_demand") > 0
        return self.status == "discontinued" or (never and self.status in UNANSWERED)

    @property
    def is_counted(self) -> bool:
        return self.text("whole_units").lower() not in ("no", "n", "false", "0")

    def _parsed(self, cell: Any) -> float:
        value = parse(cell, self.mark)
        if value is None:  # A result had no say in the file's decimal mark.
            value = parse(cell, ".,".replace(self.mark, ""))
        return value if value is not None and math.isfinite(value) else math.nan


@dataclass
class Results:
    name: str
    kinds: list[str]
    rows: list[Result]


def opened(
    file: str, model: str | None, options: ReadOptions, warn: Warn, scratch: ExitStack
) -> Source:
    """A file of any kind that `report` takes."""
    return read_file(file, options, Vocabulary(Catalog(model), ORDERS).knows, warn, scratch)


def kinds_of(source: Source) -> list[str]:
    """None for a sheet that `report` must solve, such as `solve`'s output on one of these."""
    names = _places(source.header).keys()
    return [kind for kind, marks in KINDS.items() if marks <= names and "solver" not in names]


def read(source: Source, options: ReadOptions, overrides: Sequence[Override]) -> Results:
    for override in overrides:
        if override.swept or key(override.name).lower() not in UNIT_COLUMNS:
            raise InputError(
                f"{source.name} holds results, which are shown as they stand, so "
                f"{quote(override.name)} cannot be changed here. Set it in the command that "
                "wrote them. Only currency, unit and time_unit can be set."
            )
    table = InputTable(
        source, None, options, overrides, lambda message: None, schema=ORDERS, known=KNOWN_COLUMNS
    )
    with closing(table):
        origins = [table.origins[k] for k in naming_of(table).places]
        places = _places(source.header) | {
            f"name {k}": k for k in origins if k < len(source.header)
        }
        meant = (pair for found in table.validator.meanings.values() for pair in found.items())
        inputs = {meaning.name: table.origins[found[0]] for meaning, found in meant}
        inputs = {name: k for name, k in inputs.items() if k < len(source.header)}
        columns = {n: c.tolist() for n, c in stored_cells(table, inputs | places).items()}
    settings = {override.name: override.values[0] for override in overrides}
    rows = []
    for number, values in enumerate(zip(*columns.values(), strict=True), 1):
        cells = dict(zip(columns, values, strict=True))
        name = ", ".join(filter(None, (_label(cells.get(f"name {k}")) for k in origins)))
        stated = {n: cell for n, cell in cells.items() if n.replace("_", "") in UNIT_COLUMNS}
        units = Units(*map(shown, table.units.in_row(stated | settings)))
        say = Wording(units._replace(time=units.time or "day"), for_shop=True)
        rows.append(
            Result(name or capitalised(f"item {number}"), cells, say, table.dialect.decimal)
        )
    return Results(Path(source.name).name, kinds_of(source), rows)


def _places(header: Sequence[str]) -> dict[str, int]:
    """Where both NAME and result_NAME are there, NAME is the user's own."""
    by_length = sorted(enumerate(header), key=lambda column: len(column[1]))
    return {re.sub("^(result_)+", "", name.strip().lower()): k for k, name in by_length}


def _label(cell: Any) -> str:
    return shown(cell, digits=15)


class Mark(NamedTuple):
    """Something that is true of some items."""

    title: str
    advice: str
    details: dict[str, list[str]]  # The items' names, by what there is to say of them.
    needs_attention: bool
    is_fault: bool = False

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.details.values() for name in names))


def marks_of(every: Sequence[Result]) -> list[Mark]:
    """Gravest first. Only a fault can put more than a few items under attention."""
    rows = [row for row in every if not row.is_left_out]
    answered = [row for row in rows if row.status not in UNANSWERED]
    items = len({row.name for row in every})
    faults = ((r, explained(r.text("message"), [])) for r in rows if r.status in UNANSWERED)
    marks = [Mark("No advice", "Put this right, and run it again.", _grouped(faults), True, True)]
    for title, advice, trouble in _TROUBLES:
        found = sorted(((*t, row) for row in answered if (t := trouble(row))), key=lambda t: -t[0])
        told = [(row, text) for _, text, row in found]
        most = len(told) if is_rare(len(told), items) else _WORST * (found[0][0] > 0)
        marks.append(Mark(title, advice, _grouped(told[:most]), True))
        marks.append(
            Mark(title + ", with less at stake" * bool(most), advice, _grouped(told[most:]), False)
        )
    marks += _notes(answered, items)
    left_out = ((row, _why_left_out(row)) for row in every if row.is_left_out)
    marks += (Mark(why, "", {why: names}, False) for why, names in _grouped(left_out).items())
    return [mark for mark in marks if mark.details]


def _grouped(told: Iterable[tuple[Result, str]]) -> dict[str, list[str]]:
    found: dict[str, dict[str, None]] = {}
    for row, text in told:
        found.setdefault(text, {})[row.name] = None
    return {text: list(names) for text, names in found.items()}


def _notes(rows: Sequence[Result], items: int) -> Iterator[Mark]:
    """The rows' messages, with sentences that differ only in their numbers together."""
    alike: dict[str, list[tuple[Result, str]]] = {}
    for row in (row for row in rows if row.status != "unprofitable"):
        for sentence in filter(None, re.split(r"(?<=\.) (?=[A-Z`\d])", row.text("message"))):
            shape = re.sub(r"\d+(?:[.,]\d+)*", "\N{HORIZONTAL ELLIPSIS}", sentence)
            if not _FOR_ANALYSTS.search(sentence):
                alike.setdefault(shape, []).append((row, explained(sentence, [])))
    for shape, told in alike.items():
        details = _grouped(told)
        if _TO_DO.search(shape) and is_rare(len(told), items):
            yield Mark("To check", "", details, True)
        else:
            yield Mark(explained(shape, []) if len(details) > 1 else told[0][1], "", details, False)


def _why_left_out(row: Result) -> str:
    if row.status == "discontinued":
        return "Discontinued: gone off sale, so left out of every order and total."
    return "Never sold, so left out."


Trouble = tuple[float, str] | None  # The money at stake, and what to say.


def _shortfall(row: Result) -> Trouble:
    stock, wanted = row.total("stock_now"), row.number("forecast_today")
    comes_today = row.text("arrives") == row.text("date")
    if comes_today or not wanted - stock >= max(wanted / 2, _WORTH_A_WORD):
        return None
    there = f"Stock is {row.about(stock)}" if stock > 0 else "None is in stock"
    return row.worth(wanted - stock), f"{there}, and a day like today sells {row.about(wanted)}."


def _glut(row: Result) -> Trouble:
    expiring, stock = row.number("expiring"), row.total("stock_now")
    if not expiring >= max(stock / 2, _WORTH_A_WORD):
        return None
    text = f"About {row.about(expiring)} of the {row.about(stock)} in stock will be thrown away."
    return row.worth(expiring), text


def _unpaid(row: Result) -> Trouble:
    if row.status != "unprofitable":
        return None
    if 0 < row.number("price") <= row.number("unit_cost"):
        return row.worth(row.number("base_demand")), "It sells for no more than it costs."
    return 0.0, "No way of ordering it makes a profit."


def _loss(row: Result) -> Trouble:
    lost = -row.number("replay_profit")
    # Less than a few units' cost is one unlucky order.
    return (lost, f"It lost {row.say.money(lost)}.") if lost > row.worth(_WORTH_A_WORD) else None


_TROUBLES: list[tuple[str, str, Callable[[Result], Trouble]]] = [
    ("Likely to run out today", "No order can come in time. Get some sooner.", _shortfall),
    ("Far too much in stock", "Mark it down, or move it to the front.", _glut),
    ("Does not pay", "Check its cost and price, or stop stocking it.", _unpaid),
    ("Lost money on past sales", "Order it by eye, or stop stocking it.", _loss),
]
