"""The tables of the manager's page, which have a line for each item."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from perishopt.report.daily_amounts import MoneyColumn
from perishopt.report.shop_rows import ShopRow


class PageColumn(NamedTuple):
    heading: str
    cell: Callable[[ShopRow], str]
    is_minor: bool = False  # A phone leaves such a column out.


class PageTable(NamedTuple):
    """On a phone, the first column stands beside the item's name, and the others below it."""

    columns: list[PageColumn]
    lines: list[tuple[ShopRow, list[str]]]


def make_table(rows: Sequence[ShopRow], *columns: PageColumn) -> PageTable:
    """Make a table that has no empty column."""
    kept = [column for column in columns if any(map(column.cell, rows))]
    return PageTable(kept, [(row, [column.cell(row) for column in kept]) for row in rows])


def number_column(
    heading: str, column: str, to_text: Callable[[ShopRow, float], str], is_minor: bool = False
) -> PageColumn:
    """Make a column that shows a stored number, and is empty where the row has none."""

    def cell(row: ShopRow) -> str:
        value = row.number(column)
        return "" if math.isnan(value) else to_text(row, value)

    return PageColumn(heading, cell, is_minor)


def money_column(heading: str, column: str, rows: Sequence[ShopRow]) -> PageColumn:
    """Make a column that shows a stored sum of money."""
    return PageColumn(heading, MoneyColumn(rows, lambda row: row.number(column)).format_cell)
