"""Exports that give an order's status, date or store only on the first of its lines."""

import numpy as np

from perishopt.common.arrays import Array
from perishopt.shop.history.columns.cell_patterns import NEARLY_ALL, clean_label
from perishopt.shop.history.columns.header_words import kind_of
from perishopt.shop.history.columns.identify import HistoryColumns
from perishopt.tables.formats.coded import CodedColumn

# A void of one line falls on an order's first by chance at most half the time, so this many in a
# row show that the mark is the whole order's.
_FEWEST_MARKS = 6


def fill_from_first_lines(columns: HistoryColumns) -> list[str]:
    """Copy each order's own cells to all of its lines. Return the headers of those columns."""
    marks = [cells for name in ("status", "void") for cells in columns.spare.get(name, ())]
    labels = [columns.date, *columns.by.values(), *columns.spare.get("store", ())]
    if not any(_is_empty(cells).any() for cells in (*marks, *labels)):
        return []
    order = _number_orders(columns)
    if order is None:
        return []
    lines = np.bincount(order)
    is_first = np.zeros(len(order), dtype=bool)
    is_first[np.unique(order, return_index=True)[1]] = True

    def is_on_every_order(cells: CodedColumn) -> bool:
        filled = np.bincount(order, ~_is_empty(cells))[lines > 1]
        return bool(len(filled) and (filled == 1).mean() >= NEARLY_ALL)

    is_the_layout = any(map(is_on_every_order, (*marks, *labels)))

    def is_orders_own(cells: CodedColumn) -> bool:
        if is_on_every_order(cells):
            return True
        if not any(cells is mark for mark in marks):
            return False
        is_marked = ~_is_empty(cells) & (lines[order] > 1)  # As by a date of cancellation.
        return bool(
            is_marked.sum() >= (1 if is_the_layout else _FEWEST_MARKS) and is_first[is_marked].all()
        )

    filled_headers = []

    def fill(cells: CodedColumn) -> CodedColumn:
        if not is_orders_own(cells):
            return cells
        filled_headers.append(cells.header)
        rows = np.arange(len(order))
        empty = _is_empty(cells)
        source = np.full(len(lines), -1)
        source[order[~empty]] = rows[~empty]
        return cells.take(np.where(empty & (source[order] >= 0), source[order], rows))

    columns.date = fill(columns.date)
    columns.by = {name: fill(c) if name in columns.stores else c for name, c in columns.by.items()}
    for name in ("status", "void", "store"):
        columns.spare[name] = list(map(fill, columns.spare.get(name, ())))
    return filled_headers


def _number_orders(columns: HistoryColumns) -> Array | None:
    """Give the lines of each order one number, if the export shows which lines go together."""
    is_undated = _is_empty(columns.date)
    same_date = is_undated | (np.diff(columns.date.codes, prepend=-1) == 0)
    if (receipt := columns.receipt) is not None:
        is_unnumbered = _is_empty(receipt)
        if not (is_unnumbered.any() or is_undated.any()):
            # The lines may have been sorted apart. A till's numbers may start again each day.
            pairs = receipt.codes.astype(np.int64) * len(columns.date.distinct) + columns.date.codes
            return np.unique(pairs, return_inverse=True)[1]
        continues = same_date & (is_unnumbered | (np.diff(receipt.codes, prepend=-1) == 0))
        return _number_runs(continues)
    for cells in columns.spare.get("status", ()):
        # Where even a paid order has a status, a line without one belongs to the order above.
        empty = _is_empty(cells)
        is_ordinary = ~empty & cells.where(lambda cell: kind_of(cell) is None)
        if empty.any() and 2 * is_ordinary.sum() > (~empty).sum() and same_date[empty].all():
            return _number_runs(continues=empty)
    return None


def _number_runs(continues: Array) -> Array:
    """Number the runs of rows from 0, given which rows continue the one above."""
    return np.append(0, np.cumsum(~continues[1:]))


def _is_empty(cells: CodedColumn) -> Array:
    return cells.where(lambda cell: clean_label(cell) is None)
