"""What a column's cells show: what kind of value it holds, and how it goes with another column."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array
from perishopt.common.unit_words import CURRENCY
from perishopt.shop.history.dates import is_date
from perishopt.tables.formats.coded import CodedColumn, joint_codes
from perishopt.tables.layout.grid import is_number
from perishopt.tables.numbers import clean_cell, parse_column

PROBES = 60  # This many distinct cells are enough to show what kind of value a column holds.
NEARLY_ALL = 0.95  # Real files have a few odd rows, whatever the rule.
_SAMPLE = 20_000  # A guess is checked on this many rows, spread through the file.
_FEWEST_TO_TELL = 8  # Among fewer rows, a pattern in the cells may be chance.
_ROUNDED_CODE = re.compile(r"\d(?:[.,]\d{1,8})?[eE]\+[12]\d")


def clean_label(cell: Any) -> Any:
    """Return a name as typed, without spaces at its ends. NA stays a name: it may be a region."""
    if not isinstance(cell, str):
        return cell
    return unicodedata.normalize("NFC", cell).strip() or None


def sample_rows(count: int) -> Array:
    """Choose the rows on which to check a guess, evenly spread among `count` of them."""
    return np.linspace(0, count - 1, min(count, _SAMPLE)).astype(int)


def filled_share(cells: CodedColumn) -> float:
    """Return the share of the rows that are not empty."""
    part = cells.take(sample_rows(len(cells.codes)))
    return float(part.where(lambda cell: clean_label(cell) is not None).mean())


def mostly_holds(cells: CodedColumn, test: Callable[[Any], bool]) -> bool:
    """Whether a good share of the rows are filled, and most of those pass the test."""
    part = cells.take(sample_rows(len(cells.codes)))
    counts = np.bincount(part.codes)
    usual = np.argsort(-counts, kind="stable")[:PROBES]
    filled = [k for k in usual if clean_cell(part.distinct[k])]
    passed = sum(counts[k] for k in filled if test(part.distinct[k]))
    empty = counts[usual].sum() - counts[filled].sum()
    return bool(passed > 0.6 * counts[filled].sum() and empty < 0.8 * len(part.codes))


def holds_numbers(cells: CodedColumn) -> bool:
    return mostly_holds(cells, is_number)


def could_be_amounts(cells: CodedColumn) -> bool:
    """Whether the column holds numbers, and more of them than the 0 and 1 of a yes and a no."""
    return holds_numbers(cells) and not set(_numbers_in(cells)) <= {0, 1}


def could_be_prices(cells: CodedColumn) -> bool:
    """Whether the column holds amounts that are above 0, but for a few odd rows."""
    return could_be_amounts(cells) and bool((_numbers_in(cells) > 0).mean() >= 0.9)


def _numbers_in(cells: CodedColumn) -> Array:
    numbers = sample_with_either_mark(cells)
    return numbers[np.isfinite(numbers)]


def sample_with_either_mark(cells: CodedColumn) -> Array:
    """Read the sampled rows of a column that had no vote on the decimal mark."""
    part = cells.take(sample_rows(len(cells.codes)))
    return np.fmin(*(parse_column(part.distinct, mark)[0] for mark in ".,"))[part.codes]


def is_rounded_code(cell: Any) -> bool:
    """Whether a cell is a long code as a spreadsheet shows it, such as 5.01235E+12."""
    if isinstance(cell, str):
        return bool(_ROUNDED_CODE.fullmatch(cell.strip()))
    return isinstance(cell, float | int) and cell >= 1e11 and float(f"{cell:.5e}") == cell


def could_be_labels(cells: CodedColumn) -> bool:
    """Whether the column has several distinct cells, and each stands in several rows."""
    return 1 < len(cells.distinct) <= len(cells.codes) / 4


def is_plainly_a_date(cell: Any) -> bool:
    """Whether a cell is a date even with no header to say so. Then 45000 is just a number."""
    return is_date(cell) and not is_number(cell)


def has_currency(cell: Any) -> bool:
    return isinstance(cell, str) and bool(
        re.search(rf"(?<![A-Za-z])(?:{CURRENCY})(?![A-Za-z])", cell)
    )


def columns_differ(first: CodedColumn, second: CodedColumn, read: Callable[[Any], Any]) -> bool:
    """Whether the columns disagree in a sampled row that both fill, once `read` has read each."""
    rows = np.linspace(0, len(first.codes) - 1, 500).astype(int)
    ours = map(read, first.distinct[first.codes[rows]])
    theirs = map(read, second.distinct[second.codes[rows]])
    return any(a != b and "" not in (a, b) for a, b in zip(ours, theirs, strict=True))


def count_pairs(first: CodedColumn, second: CodedColumn) -> int:
    """Count the distinct pairs of cells that the rows have in the two columns."""
    return int(joint_codes([first, second], len(first.codes)).max()) + 1


def positive_ratio(top: Array, bottom: Array) -> Array:
    """Divide where both are above 0, and give NaN elsewhere."""
    return np.divide(top, bottom, out=np.full(len(top), np.nan), where=(top > 0) & (bottom > 0))


def are_mostly_whole(values: Array) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and (abs(values - values.round()) < 1e-6).mean() >= NEARLY_ALL)


def are_multiples(values: Array, price: Array) -> bool:
    """Whether the values are nearly always a whole number of times the price, as takings are."""
    times = positive_ratio(values, price)
    # Any count is a multiple of 1 or of 0.50, so those prices are no evidence.
    reciprocal = positive_ratio(np.ones(len(price)), price)
    is_evidence = np.isfinite(times) & (abs(reciprocal - reciprocal.round()) > 1e-6)
    return bool(is_evidence.sum() >= _FEWEST_TO_TELL and are_mostly_whole(times[is_evidence]))


def log_scatter(values: Array, group: Array) -> float:
    """Return the variance of the values' logarithms within their groups."""
    kept = np.isfinite(values) & (values > 0)
    logs = np.log(values[kept])
    group = group[kept]
    means = np.bincount(group, logs) / np.maximum(np.bincount(group), 1)
    return float(np.mean((logs - means[group]) ** 2).round(12)) if kept.any() else 0.0


def is_steadier(first: Array, second: Array, item: Array) -> bool:
    """Whether `first` is much more like a price: an item has few such values, or close ones."""
    kept = np.isfinite(first + second) & (first > 0) & (second > 0)

    def count_levels(values: Array) -> int:
        # A complex number holds an item and its value, so that one pass finds the distinct pairs.
        return len(pd.unique(item[kept] + 1j * np.log(values[kept]).round(6)))

    has_fewer_levels = 2 * count_levels(first) <= count_levels(second)
    is_close = log_scatter(first[kept], item[kept]) < 0.1 * log_scatter(second[kept], item[kept])
    return bool(kept.sum() >= _FEWEST_TO_TELL and (has_fewer_levels or is_close))
