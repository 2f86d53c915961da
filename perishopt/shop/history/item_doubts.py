"""Doubts about how single items were read. Each comes with its item's place."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.columns.cell_patterns import is_rounded_code

_LOST_SHARE = 0.05  # Fewer unreadable rows than this share move an order by less than its noise.
_LOST_LATELY_SHARE = 0.1  # One daily row of the last week is more than this.


def find_rounded_codes(names: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Note]]:
    """Find the items whose codes have lost the digits that told them apart."""
    text = (
        "A spreadsheet has rounded the codes, as in 5.01235E+12, so different items may be "
        "summed. Export the history again, and do not open it first."
    )
    for k, cells in enumerate(names):
        if any(map(is_rounded_code, cells)):
            yield k, Note(kinds.ROUNDED_CODES, text)


def find_sales_left_out(
    items: int, item: Array, day: Array, usable: Array, is_lost: Array
) -> Iterator[tuple[int, Note]]:
    """Find the items that lost enough rows to change their demand.

    Args:
        items: How many items there are.
        item: Each row's item, or -1 if that is not known.
        day: Each row's day.
        usable: Which rows are sales.
        is_lost: Which rows may be sales, but cannot be used.
    """
    if not is_lost.any():
        return

    def count(rows: Array) -> Array:
        return np.bincount(item[rows & (item >= 0)], minlength=items)

    is_recent = day > day[usable].max() - 7
    lost = count(is_lost)
    lately = count(is_lost & is_recent)
    is_many = lost >= _LOST_SHARE * (lost + count(usable))
    is_many |= (lately > 0) & (lately >= _LOST_LATELY_SHARE * count(usable & is_recent))
    unplaced = int((is_lost & (item < 0)).sum())
    for k in range(items):
        if lost[k] and is_many[k]:
            rows = f"{format_count(int(lost[k]), 'row')} of its history"
        elif unplaced >= _LOST_SHARE * len(item):
            rows = f"{format_count(unplaced, 'row')} of the history"
        else:
            continue
        yield k, Note(kinds.SALES_LEFT_OUT, f"Its demand may be too low: {rows} could not be used.")
