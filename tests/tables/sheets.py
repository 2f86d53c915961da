"""A small table, ways to save it, and what the reader makes of it without solving."""

import csv
from contextlib import closing
from typing import NamedTuple

import xlsxwriter

from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.tables.input_table import InputTable
from perishopt.tables.source import ReadOptions
from perishopt.tables.validation.overrides import overrides_from

NAMES = [
    "item", "base_demand", "price_slope", "order_cost", "unit_cost", "holding_cost",
    "shortage_cost", "lost_sale_cost", "decay_rate", "fresh_time",
]  # fmt: skip
ROWS = [
    ["Berries", 200, 4, 250, 20, 1, 5, 0, 0.08, 0.5],
    ["Salad", 260, 5, 250, 18, 0.9, 5, 0, 0.12, 0.5],
    ["Herbs", 300, 6, 250, 16, 0.8, 4, 2, 0.2, 0.5],
]
CLEAN = [dict(zip(NAMES[1:], row[1:], strict=True)) for row in ROWS]


class Shown(NamedTuple):
    """A workbook's cell with a number format."""

    value: object
    code: str


class Read(NamedTuple):
    rows: list  # For each row, the values that the model gets, or else its fault.
    warnings: list
    table: InputTable
    echo: dict

    def said(self, *words):
        return any(all(word in warning for word in words) for warning in self.warnings)


def read(data, model="ghobadi", names=NAMES[1:], sheet=None, **changes):
    warnings, overrides = [], overrides_from(changes.get("set"), changes.get("sweep"))
    options = ReadOptions(sheet=sheet)
    with closing(
        InputTable(data, model, options, overrides, warnings.append, known=KNOWN_COLUMNS)
    ) as table:
        (chunk,) = table.prepare_chunks(10**6)
    rows = dict(chunk.faults)
    for group in chunk.groups:
        for i, row in enumerate(group.rows.tolist()):
            rows[row] = {name: group.values[name][i] for name in names if name in group.values}
    echo = {c.name: cells.tolist() for c, cells in zip(table.inputs, chunk.echo, strict=True)}
    return Read([rows[i] for i in range(len(rows))], warnings, table, echo)


def grid(headers=None, **columns):
    """The table's lines, with some columns renamed, replaced or added."""
    cells = {name: [row[k] for row in ROWS] for k, name in enumerate(NAMES)} | columns
    names = [(headers or {}).get(name, name) for name in cells]
    return [names, *map(list, zip(*cells.values(), strict=True))]


def turned(lines):
    return list(map(list, zip(*lines, strict=True)))


def as_csv(path, lines, delimiter=","):
    with path.with_suffix(".csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(lines)
    return path.with_suffix(".csv")


def as_xlsx(path, lines, merged=(), **options):
    """`merged` holds (first line, first place, last line, last place), counted from 0."""
    with xlsxwriter.Workbook(path.with_suffix(".xlsx"), options) as book:
        sheet, covered = book.add_worksheet(), set()
        for top, left, bottom, right in merged:
            sheet.merge_range(top, left, bottom, right, "")
            area = {(i, k) for i in range(top, bottom + 1) for k in range(left, right + 1)}
            covered |= area - {(top, left)}
        for i, line in enumerate(lines):
            for k, cell in enumerate(line):
                value, code = cell if isinstance(cell, Shown) else (cell, None)
                if (i, k) not in covered:
                    sheet.write(i, k, value, code and book.add_format({"num_format": code}))
    return path.with_suffix(".xlsx")
