"""The reader of the file that `orders --stock` names. See "Stock" in docs/orders.md."""

import math
import os
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from perishopt.batch.summary import naming_of
from perishopt.common.errors import InputError, quote
from perishopt.common.formatting import format_cell
from perishopt.common.spelling import key
from perishopt.shop.ordering.day_numbers import read_day_numbers
from perishopt.shop.ordering.item_matching import find_name_columns, list_items_by_name, names_in
from perishopt.shop.ordering.refusals import Invalid
from perishopt.shop.shop_columns import STATE
from perishopt.tables.formats.reader import read_file
from perishopt.tables.input_table import InputTable
from perishopt.tables.numbers import DecimalVote, clean_cell, list_items, parse
from perishopt.tables.source import ReadOptions, Source, Warn
from perishopt.tables.validation.validate import PreparedChunk
from perishopt.tables.writers import unescape_formula

_NUMBER_COLUMNS = (*STATE, "quantity")
_DATE_COLUMNS = ("expires", "delivered", "arrives")
_SPELLINGS = {
    **{key(name): name for name in (*_NUMBER_COLUMNS, *_DATE_COLUMNS)},
    **dict.fromkeys(("qty", "stock", "units", "count"), "quantity"),
    **dict.fromkeys(("expiry", "expirydate", "useby", "bestbefore"), "expires"),
    "received": "delivered",
}


class Lot(NamedTuple):
    """A quantity of one item, with the one date that places it on the shelf or on its way."""

    quantity: float
    event: str  # "expires", "delivered" or "arrives". It is empty for a lot with no date.
    day: int  # The day number of that event.


@dataclass
class StockCount:
    """What the stock file says of one item."""

    lists: dict[str, tuple[float, ...]] = field(default_factory=dict)  # By column of STATE.
    lots: list[Lot] = field(default_factory=list)
    fault: str = ""  # Why one of the item's lines cannot be read.


class StockFile:
    """A stock file, read whole, with a count for each item that it names."""

    def __init__(self, rules: InputTable, stock: Any, today: int, date_order: str | None) -> None:
        """
        Args:
            rules: The table whose rows the counts are for. It takes the warnings too.
            stock: A path, or a table from Python.
            today: The day number that tells a lot on its way from one that has come.
            date_order: The order of day, month and year, if the user gave it.
        """
        self._warn = rules.warn
        self._today = today
        with ExitStack() as scratch:
            source = _open_stock(stock, rules.warn, scratch)
            chunks = list(source.chunks(50_000))
        cells = [
            [cell for chunk in chunks for cell in chunk.columns[k].tolist()]
            for k in range(len(source.header))
        ]
        lines = [line for chunk in chunks for line in chunk.lines.tolist()]
        faults = {int(chunk.lines[i]): why for chunk in chunks for i, why in chunk.faults.items()}
        locations = [f"{source.place} {line} of the stock" for line in lines]

        places = _find_stock_columns(source.header)
        labels = _find_label_columns(source.header, places, rules)
        self._name_columns = find_name_columns(
            rules, [source.header[k] for k in labels], "The stock"
        )
        if not labels and rules.rows > 1 and not rules.swept:
            raise InputError("The stock has no column that names the item.")
        if not labels and len(source.header) > len(places):
            rules.warn("The rule has no name, so all of the stock is taken to be its item's.")

        columns = {name: cells[k] for name, k in places.items()}
        self._decimal_mark = _find_decimal_mark(columns, locations, source)
        self._day_numbers = _read_dates(columns, date_order)

        self._counts: dict[tuple[str, ...], StockCount] = {}
        self._unmatched: dict[tuple[str, ...], list[Any]] = {}
        for row, line in enumerate(lines):
            name = [cells[k][row] for k in labels]
            count = self._counts.setdefault(_name_key(name), StockCount())
            self._unmatched[_name_key(name)] = name
            try:
                if line in faults:
                    raise Invalid(faults[line])
                self._add_line(count, {column: found[row] for column, found in columns.items()})
            except Invalid as fault:
                count.fault = f"In {locations[row]}: {fault}"

    def counts_for(self, chunk: PreparedChunk) -> list[StockCount | None]:
        """Find the count of each row of the rules, or None where the file lacks its item."""
        keys = [_name_key(name) for name in names_in(chunk, self._name_columns)]
        for name in keys:
            self._unmatched.pop(name, None)
        return [self._counts.get(name) for name in keys]

    def warn_of_unmatched(self) -> None:
        """Name the items that no row has asked for."""
        if self._unmatched:
            names = list_items_by_name(self._unmatched.values())
            self._warn(f"The stock has items that have no rule: {names}.")

    def _add_line(self, count: StockCount, cells: Mapping[str, Any]) -> None:
        numbers = {
            column: self._read_numbers(column, cells[column])
            for column in _NUMBER_COLUMNS
            if column in cells
        }
        days = {
            column: self._read_date(column, cells[column])
            for column in _DATE_COLUMNS
            if clean_cell(cells.get(column))
        }
        quantity = numbers.pop("quantity", ())
        if len(quantity) == 1:
            count.lots.append(self._make_lot(quantity[0], days))
        elif days:
            raise Invalid("a lot needs one number as its quantity.")
        elif quantity:  # Several numbers are the stock by age.
            numbers["on_hand"] = quantity
        for column, values in numbers.items():
            if not values:
                continue
            if column in count.lists:
                raise Invalid(f"{column} is given a second time.")
            count.lists[column] = values

    def _read_numbers(self, column: str, cell: Any) -> tuple[float, ...]:
        least = -math.inf if column == "on_hand" else 0  # Stock below 0 is a backlog.
        numbers = []
        for item in list_items(cell):
            number = parse(item, self._decimal_mark)
            if number is None or not math.isfinite(number) or number < least:
                raise Invalid(f"{column} is {quote(cell)}; it must be numbers, 0 or more.")
            numbers.append(float(number) + 0.0)  # The sum turns -0 to 0.
        return tuple(numbers)

    def _read_date(self, column: str, cell: Any) -> int:
        if not self._day_numbers[cell]:
            raise Invalid(f"{column} is {quote(cell)}; it must be a date.")
        return self._day_numbers[cell]

    def _make_lot(self, quantity: float, days: Mapping[str, int]) -> Lot:
        # A lot still to come is on order, whatever else is known of it.
        for column in ("delivered", "arrives"):
            if days.get(column, 0) > self._today:
                return Lot(quantity, "arrives", days[column])
        for column in _DATE_COLUMNS:
            if column in days:
                return Lot(quantity, column, days[column])
        return Lot(quantity, "", 0)


def _open_stock(stock: Any, warn: Warn, scratch: ExitStack) -> Source:
    if isinstance(stock, str | os.PathLike):
        return read_file(stock, ReadOptions(), _is_stock_header, warn, scratch)
    from perishopt.tables.formats.frames import as_frame, read_frame  # These load pandas.

    return read_frame(as_frame(stock, _is_stock_header, warn), "The stock")


def _is_stock_header(cell: Any) -> bool:
    return isinstance(cell, str) and len(cell) < 200 and key(cell).lower() in _SPELLINGS


def _find_stock_columns(header: Sequence[str]) -> dict[str, int]:
    """Find the place of each column of numbers or dates, by its standard name."""
    by_synonym: dict[str, int] = {}
    by_own_name: dict[str, int] = {}
    for k, label in enumerate(header):
        spelling = key(label).lower()
        if name := _SPELLINGS.get(spelling):
            found = by_own_name if spelling == key(name) else by_synonym
            found[name] = k
    places = by_synonym | by_own_name
    if "on_hand" in places and places.keys() & set(_DATE_COLUMNS):
        places["quantity"] = places.pop("on_hand")  # Beside a date, it is the size of a lot.
    elif "on_hand" in places:
        places.pop("quantity", None)
    elif not places.keys() & set(_NUMBER_COLUMNS):
        raise InputError("The stock needs a column on_hand, or lots with a quantity.")
    return places


def _find_label_columns(
    header: Sequence[str], places: Mapping[str, int], rules: InputTable
) -> list[int]:
    """Find the stock's columns that name the item.

    The best are those that name a rule. Next is `item`, then any column that the rules have too,
    and last the stock's first column that has no other use.
    """
    unused = {key(label).lower(): k for k, label in enumerate(header) if k not in places.values()}
    naming = [key(rules.inputs[k].name).lower() for k in naming_of(rules).places]
    if shared := [unused[name] for name in naming if name in unused]:
        return shared
    carried = [key(column.name).lower() for column in rules.inputs if column.kind == "carried"]
    for name in ("item", *carried):
        if name in unused:
            return [unused[name]]
    return list(unused.values())[:1] if naming else []


def _find_decimal_mark(
    columns: Mapping[str, list[Any]], locations: Sequence[str], source: Source
) -> str:
    vote = DecimalVote()
    for column in _NUMBER_COLUMNS:
        for row, cell in enumerate(columns.get(column, ())):
            if isinstance(cell, str):
                for text in list_items(cell):
                    vote.count(text, locations[row], column)
    return vote.mark(source.dialect.delimiter == ",")


def _read_dates(columns: Mapping[str, list[Any]], date_order: str | None) -> dict[Any, int]:
    """Give each date cell's day number. One date may show the order of the others' parts."""
    cells = [cell for name in _DATE_COLUMNS for cell in columns.get(name, ()) if clean_cell(cell)]
    distinct = list(dict.fromkeys(cells))
    days = read_day_numbers(distinct, date_order, "the stock") if distinct else []
    return dict(zip(distinct, days, strict=True))


def _name_key(cells: Sequence[Any]) -> tuple[str, ...]:
    """Spell a name so that 1070, 1070.0 and "1070" are equal, and so are Milk and milk."""
    texts = (unescape_formula(format_cell(cell, digits=15)) for cell in cells)
    return tuple(" ".join(unicodedata.normalize("NFC", text).casefold().split()) for text in texts)
