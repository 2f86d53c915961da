"""Reading a model's lists: from one cell, or from a numbered column for each element.

A row's lists settle the sizes of its sets. Each element then becomes a column of numbers, under the
name that `models/expansion.py` gives it.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from formulations.parts import Parameter
from formulations.parts.lists import element_name
from perishopt.common import limits
from perishopt.common.arrays import Array
from perishopt.common.column_names import Restriction, parse_restriction
from perishopt.common.errors import quote
from perishopt.common.formatting import format_list
from perishopt.tables.numbers import as_text, is_per_cent, list_items, parse, shift_decimal_point
from perishopt.tables.units import is_money

Sizes = tuple[tuple[str, int], ...]

# Either this is one number with thousands separators, or commas were put between several.
_RUN_TOGETHER = re.compile(r"[0-9]+(,[0-9]+)+(\.[0-9]*)?")


class ListFault(Exception):
    """What makes one row's lists unusable, in a sentence."""


class ListColumn(NamedTuple):
    """One column of a table that gives a list, or one element of it."""

    place: int
    label: str  # How a message names it.
    element: int  # From 1, or 0 if the column holds the whole list.
    in_per_cent: bool  # Whether 8 means 8% in it.
    shows_per_cent: bool  # Whether that is so in the output too, because its name says so.
    is_override: bool


class ListSource(NamedTuple):
    """One list of a model, and the columns that give it."""

    rule: Parameter
    columns: Sequence[ListColumn]
    is_limit: bool


class _Given(NamedTuple):
    """What one row says of one list."""

    whole: list[float]  # From the column of the whole list. One number stands for all.
    numbered: dict[int, float]  # From the numbered columns that are filled.


def list_cell(values: Sequence[float], in_per_cent: bool = False) -> float | str:
    """Return the input cell that holds these numbers: text, unless there is only one."""
    if in_per_cent:
        values = [shift_decimal_point(value, 2) for value in values]
    return format_list(values) if len(values) > 1 else values[0]


class ListReader:
    """Reads the lists of one model, row by row.

    Args:
        sources: The model's lists: all of its parameters', and the limits that the table has.
        columns: The chunk's raw cells.
        echo: The columns of the output, in which each list is written as it was understood.
        mark: The file's decimal mark.
        is_used: Tells whether a row's choices use a parameter.
    """

    def __init__(
        self,
        sources: Sequence[ListSource],
        columns: Sequence[Array],
        echo: list[Array],
        mark: str,
        is_used: Callable[[Parameter, int], bool],
    ) -> None:
        self._sources = sources
        self._columns = columns
        self._echo = echo
        self._mark = mark
        self._is_used = is_used

    def read(self, row: int) -> tuple[Sizes, dict[str, float]]:
        """Return the sizes of a row's sets, and its values by element. An empty one is NaN.

        Raises:
            ListFault: If a list is unreadable, out of range, missing or of the wrong length.
        """
        given = [self._read_cells(source, row) for source in self._sources]
        sizes = self._settle_sizes(given)
        values: dict[str, float] = {}
        for source, found in zip(self._sources, given, strict=True):
            size = sizes[source.rule.over]
            elements = self._join(source, found, size, row)
            values |= dict(self._fill_defaults(source, elements, row))
        return tuple(sizes.items()), values

    def _read_cells(self, source: ListSource, row: int) -> _Given:
        whole: list[float] = []
        numbered: dict[int, float] = {}
        for column in source.columns:
            cell = self._columns[column.place][row]
            items = [cell] if column.element else self._split(column, cell)
            values = [self._read_number(source, column, cell, item) for item in items]
            if all(map(math.isnan, values)):
                continue
            if column.element in numbered or (whole and not column.element):
                raise ListFault(f"Two columns give {source.rule.name}; empty one of them.")
            if column.element:
                numbered[column.element] = values[0]
            else:
                whole = values
                self._show(column, row, values)
        return _Given(whole, numbered)

    def _split(self, column: ListColumn, cell: Any) -> list[Any]:
        items = list_items(cell)
        if len(items) > limits.LIST_LENGTH:
            raise ListFault(
                f"{column.label} has {len(items):,} numbers, over the limit of "
                f"{limits.LIST_LENGTH:,}."
            )
        if self._mark == "." and len(items) == 1 and _RUN_TOGETHER.fullmatch(str(items[0])):
            raise ListFault(
                f"{column.label} is {quote(items[0])}; write one number without commas, or several "
                "between spaces (this file's decimal mark is '.')."
            )
        return items

    def _read_number(self, source: ListSource, column: ListColumn, cell: Any, item: Any) -> float:
        rule = source.rule
        value = parse(item, self._mark)
        has_sign = is_per_cent(item)
        if value is not None and column.in_per_cent and not has_sign:
            value = shift_decimal_point(value, -2)
        if value is not None and math.isnan(value):
            return value
        if value == math.inf and source.is_limit and _is_maximum(rule):
            return value
        is_whole = rule.unit == "count"
        if value is None or not rule.admits(value) or (is_whole and value % 1):
            kind = "a whole number" if is_whole else "a number"
            allowed = kind if rule.allowed == "any number" else f"{kind}, {rule.allowed}"
            if value is None and parse(item, ".,".replace(self._mark, "")) is not None:
                allowed += f" (this file's decimal mark is '{self._mark}')"
        elif (has_sign or column.in_per_cent) and is_money(rule.unit):
            allowed = "an amount of money, not a per cent"
        else:
            return value
        shown = quote(f"{item:.15g}" if isinstance(item, float) else as_text(item))
        if column.element or len(list_items(cell)) == 1:
            raise ListFault(f"{column.label} is {shown}; it must be {allowed}.")
        raise ListFault(f"{column.label} holds {shown}; each of its entries must be {allowed}.")

    def _settle_sizes(self, given: Sequence[_Given]) -> dict[str, int]:
        """Find each set's size. Lists in cells, and required numbered columns, must all agree."""
        sizes = {source.rule.over: 1 for source in self._sources}
        settled_by: dict[str, str] = {}
        loose = []

        def settle(name: str, over: str, length: int) -> None:
            if over in settled_by and length != sizes[over]:
                raise ListFault(
                    f"{settled_by[over]} has {_count_numbers(sizes[over])} and {name} has "
                    f"{length}; give each of them a number for every {over}, or one for all."
                )
            sizes[over] = length
            settled_by.setdefault(over, name)

        for source, (whole, numbered) in zip(self._sources, given, strict=True):
            rule = source.rule
            if len(whole) > 1:
                settle(rule.name, rule.over, len(whole))
            if numbered and not whole and not source.is_limit and rule.default is None:
                settle(rule.name, rule.over, max(numbered))
            elif numbered:
                loose.append((source, max(numbered), bool(whole)))
        # The other numbered columns may end in empty cells, so the longest of them goes first.
        for source, last, has_whole in sorted(loose, key=lambda entry: -entry[1]):
            name, over = source.rule.name, source.rule.over
            columns = max(column.element for column in source.columns)
            is_short = columns < sizes[over] and not (source.is_limit or has_whole)
            if last > sizes[over] or is_short:
                settle(name, over, last)
        return sizes

    def _join(self, source: ListSource, given: _Given, size: int, row: int) -> list[float]:
        """Return a list's elements. One that is set or swept replaces that of the file's list."""
        elements = (given.whole or [math.nan]) * (1 if len(given.whole) > 1 else size)
        for column in (column for column in source.columns if column.element in given.numbered):
            old, new = elements[column.element - 1], given.numbered[column.element]
            if not (column.is_override or math.isnan(old) or old == new):
                raise ListFault(
                    f"{source.rule.name} and {column.label} both give a number for "
                    f"{source.rule.over} {column.element}; empty one of them."
                )
            elements[column.element - 1] = new
        for column in source.columns if given.whole and given.numbered else ():
            if not column.element and list_items(self._columns[column.place][row]):
                self._show(column, row, elements)
        return elements

    def _fill_defaults(
        self, source: ListSource, elements: list[float], row: int
    ) -> Iterator[tuple[str, float]]:
        rule = source.rule
        for index, value in enumerate(elements, 1):
            if source.is_limit:
                value = math.nan if math.isinf(value) else value
            elif math.isnan(value) and not isinstance(rule.default, str):
                if rule.default is None and self._is_used(rule, row):
                    which = "" if all(map(math.isnan, elements)) else f" for {rule.over} {index}"
                    raise ListFault(
                        f"{rule.name} is missing{which}; every {rule.over} needs a number, "
                        f"{rule.allowed}."
                    )
                value = rule.default or 0.0
            yield element_name(rule.name, index), value

    def _show(self, column: ListColumn, row: int, values: list[float]) -> None:
        self._echo[column.place][row] = list_cell(values, column.shows_per_cent)


def group_by_sizes(
    read: Mapping[int, tuple[Sizes, dict[str, float]]],
) -> Iterator[tuple[Sizes, Array, dict[str, Array]]]:
    """Yield each combination of sizes, with its rows and a column for each element."""
    rows_by_sizes: dict[Sizes, list[int]] = {}
    for row, (sizes, _) in read.items():
        rows_by_sizes.setdefault(sizes, []).append(row)
    for sizes, rows in rows_by_sizes.items():
        names = read[rows[0]][1]
        columns = {name: np.array([float(read[row][1][name]) for row in rows]) for name in names}
        yield sizes, np.array(rows), columns


def _is_maximum(rule: Parameter) -> bool:
    return parse_restriction(rule.name)[0] is Restriction.MAX


def _count_numbers(count: int) -> str:
    return f"{count} number{'s' * (count != 1)}"
