"""Items that `fit` found discontinued, and that a later history shows on sale again.

`replenish` makes no rule for a discontinued item. So one is made here, as `replenish` would have
made it, and from then on the row is treated like any other.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.notes import Note
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.best_rule import best_rule
from perishopt.shop.ordering.item_matching import read_column, read_lines
from perishopt.shop.ordering.past_sales import PastSales
from perishopt.shop.ordering.refusals import Invalid
from perishopt.shop.ordering.schemas import Row
from perishopt.shop.shop_columns import FIT_STATUS
from perishopt.tables.input_table import InputTable
from perishopt.tables.validation.schema import Records
from perishopt.tables.validation.validate import DISCONTINUED, PreparedChunk

# An item is back once it has sold in so many recent periods, or so many units. Less than both may
# be a slip at the till.
_SELLING_PERIODS = 2
_UNITS_SOLD = 5
_NOTE = Note(
    kinds.BACK_ON_SALE,
    "It was discontinued, but it is selling again, so it is ordered. Check its price and its cost.",
)


class ReturningItems:
    """Lets the reader accept such rows, and gives each of them a rule and a note."""

    def __init__(self, rules: InputTable, history: PastSales) -> None:
        self._recent_sales = _find_returning(rules, history)
        rules.include_discontinued(list(self._recent_sales))

    def add_rules(self, chunk: PreparedChunk) -> PreparedChunk:
        """Give a rule to each returning row that has none, or else set it aside with the reason."""
        if not self._recent_sales:
            return chunk
        faults = dict(chunk.faults)
        groups = [self._add_to(rows, chunk.lines, faults) for rows in chunk.groups]
        return replace(chunk, groups=[rows for rows in groups if len(rows)], faults=faults)

    def notes_for(self, chunk: PreparedChunk) -> list[list[Note]]:
        return [[_NOTE] if line in self._recent_sales else [] for line in chunk.lines.tolist()]

    def _add_to(self, rows: Records, lines: Array, faults: dict[int, str]) -> Records:
        values = {name: column.copy() for name, column in rows.values.items()}
        for i, (place, row) in enumerate(zip(rows.rows.tolist(), rows.each(), strict=True)):
            if (sold := self._recent_sales.get(int(lines[place]))) is None:
                continue
            try:
                for name, cell in _complete_row(row, sold).items():
                    values[name][i] = cell
            except Invalid as refusal:
                faults[place] = f"It is selling again, but no rule could be made. {refusal}"
        return replace(rows, values=values).take(~np.isin(rows.rows, list(faults)))


def _find_returning(rules: InputTable, history: PastSales) -> dict[int, Array]:
    """Give the recent sales of each discontinued item that sells again, by its line."""
    returning = {}
    for row, status in enumerate(read_column(rules, FIT_STATUS)):
        if status.lower() == DISCONTINUED:
            sold = history.recent_sales_of(row)
            if np.count_nonzero(sold) >= _SELLING_PERIODS or sold.sum() >= _UNITS_SOLD:
                returning[row] = sold
    lines = read_lines(rules) if returning else []
    return {lines[row]: sold for row, sold in returning.items()}


def _complete_row(row: Row, sold: Array) -> dict[str, Any]:
    """Give the cells that the row lacks for an order: a rule, and perhaps a demand."""
    demand = {}
    if not row["base_demand"] > 0:  # `fit` never saw it sell. Only the scale matters here.
        since_return = sold[np.flatnonzero(sold)[0] :]
        demand = {"base_demand": since_return.mean(), "noise_sd": since_return.mean() ** 0.5}
    if row["rule_level"] or not np.isnan(row["order_up_to"]):
        return demand
    results = best_rule({**row, **demand}, seed=0)
    rule = {name: cell for name, cell in results.items() if name.startswith("rule_")}
    return {**demand, **rule, "price": results["price"]}
