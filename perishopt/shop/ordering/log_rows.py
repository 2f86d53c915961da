"""The columns of the order log, and its cells as numbers and days. See docs/order-log.md.

Shops keep a log for years, so every later release must read what this one writes.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, quote
from perishopt.shop.history.dates import ORDERS, is_date
from perishopt.shop.ordering.day_numbers import read_day_numbers
from perishopt.tables.formats.coded import CodedColumn
from perishopt.tables.numbers import clean_cell, list_items, parse

# A new log has `date`, then the columns that name an item, and then the rest in this order.
LOG_COLUMNS = ("date", "on_hand", "ordered", "arrives", "delivered", "on_order", "advised")
REQUIRED_COLUMNS = LOG_COLUMNS[:4]
# This joins the parts of an order that has several deliveries. A spreadsheet leaves such a cell
# alone, whereas it may read "24 300" as one number.
PART_SEPARATOR = " + "
_DECIMALS = 6  # A thousandth of a gram, for goods that are sold by the kilogram.


class LogRows(NamedTuple):
    """The log's rows. NaN is an empty number, and 0 an empty date."""

    day: Array
    on_hand: Array
    advised: Array
    ordered: Array  # By row and part of the order.
    received: Array  # Likewise. It is `delivered` where that is given, and else `ordered`.
    arrives: Array  # Likewise.
    on_order: Array  # By row and day from the row's tomorrow.
    faults: dict[int, str]  # What is wrong with a row, by its place. Its wrong cells are empty.

    @property
    def has_order(self) -> Array:
        """Which rows say what was ordered, even if that was nothing."""
        return ~np.isnan(self.received[:, 0])

    def has_order_due(self, today: int) -> Array:
        """Tell which rows up to today have units that come after it, or on no stated day."""
        units = np.where(np.isnan(self.received), self.ordered, self.received)
        is_ordered = (units > 0) & ((self.arrives > today) | (self.arrives == 0))
        stated_days = self.day[:, None] + 1 + np.arange(self.on_order.shape[1])
        is_stated = (self.on_order > 0) & (stated_days > today)
        return (is_ordered.any(axis=1) | is_stated.any(axis=1)) & (self.day <= today)


def write_numbers(numbers: Iterable[float], separator: str = PART_SEPARATOR) -> str:
    """Write a cell of the log, with decimal points and no exponents."""
    rounded = (round(float(number), _DECIMALS) + 0.0 for number in numbers)  # The sum drops -0.
    return separator.join(np.format_float_positional(number, trim="-") for number in rounded)


def parse_rows(columns: Mapping[str, CodedColumn], mark: str, today: int) -> LogRows:
    """Parse the cells of all of the LOG_COLUMNS.

    Args:
        columns: The cells, by the name of their column.
        mark: The decimal mark of a cell that could have either.
        today: The day number, which helps to tell 03/04/2025 from 04/03/2025.
    """
    faults: dict[int, str] = {}
    days = _read_dates([columns["date"], columns["arrives"]], today)

    def read(name: str, split: Callable[[Any], Sequence[Any]], meaning: str) -> Array:
        cells = columns[name]
        values, is_wrong = _parse_cells(
            cells, split, days.get if meaning == "a date" else lambda t: _read_units(t, mark, name)
        )
        for row in np.flatnonzero(is_wrong).tolist():
            cell = quote(cells.distinct[cells.codes[row]])
            faults.setdefault(row, f"{name} is {cell}, which is not {meaning}")
        return values

    day = np.nan_to_num(read("date", _as_one, "a date")[:, 0]).astype(int)
    on_hand = read("on_hand", _as_one, "a quantity")[:, 0]
    on_order = read("on_order", list_items, "a list of quantities")
    parts = [read(name, _split_parts, "a quantity") for name in ("ordered", "delivered")]
    parts.append(read("arrives", _split_parts, "a date"))
    width = max(part.shape[1] for part in parts)
    ordered, delivered, arrives = (
        np.pad(part, ((0, 0), (0, width - part.shape[1])), constant_values=np.nan) for part in parts
    )
    # Nothing rests on `advised`, so a wrong cell in it is no fault.
    advised, _ = _parse_cells(columns["advised"], _as_one, lambda t: _read_units(t, mark, ""))
    received = np.where(np.isnan(delivered), ordered, delivered)
    arrives = np.nan_to_num(arrives).astype(int)

    is_undated = ((received > 0) & (arrives < np.maximum(day, 1)[:, None])).any(axis=1)
    is_one_sum = (np.isnan(received) & (arrives > 0))[:, 1:].any(axis=1) & (received[:, 0] > 0)
    for is_wrong, fault in (
        (day == 0, "it has no date"),
        (is_undated, "its order needs a day of arrival in arrives, on or after its date"),
        (is_one_sum, "its order has several days of arrival, and needs a quantity for each"),
    ):
        received[is_wrong] = np.nan
        for row in np.flatnonzero(is_wrong).tolist():
            faults.setdefault(row, fault)
    return LogRows(day, on_hand, advised[:, 0], ordered, received, arrives, on_order, faults)


def _as_one(cell: Any) -> list[str]:
    return [text] if (text := clean_cell(cell)) else []


def _split_parts(cell: Any) -> list[str]:
    return [part.strip() for text in _as_one(cell) for part in text.split(PART_SEPARATOR.strip())]


def _parse_cells(
    cells: CodedColumn, split: Callable[[Any], Sequence[Any]], read: Callable[[Any], float | None]
) -> tuple[Array, Array]:
    """Give each row's values, padded with NaN, and the rows with a part that `read` refuses."""
    parsed = [[read(part) for part in split(cell)] for cell in cells.distinct]
    is_wrong = np.array([None in values for values in parsed], dtype=bool)
    table = np.full((len(parsed), max(map(len, parsed), default=0) or 1), np.nan)
    for k in np.flatnonzero(~is_wrong):
        table[k, : len(parsed[k])] = parsed[k]
    return table[cells.codes], is_wrong[cells.codes]


def _read_units(text: str, mark: str, column: str) -> float | None:
    """Read a quantity under either mark, since rows from before and after a save may differ."""
    units = parse(text, mark)
    if units is None:
        units = parse(text, ".,".replace(mark, ""))
    is_backlog = column == "on_hand"
    return (
        units if units is not None and math.isfinite(units) and (units >= 0 or is_backlog) else None
    )


def _read_dates(columns: Sequence[CodedColumn], today: int) -> dict[str, int]:
    """Give the day number of each text that is a date, in whatever style a spreadsheet left it.

    A log's days lie close together and near today. The wrong order of day and month scatters them
    over the year, so it can be told even in a log of one morning.
    """
    texts = (text for cells in columns for cell in cells.distinct for text in _split_parts(cell))
    dates = list(filter(is_date, dict.fromkeys(texts)))
    if not dates:
        return {}

    def rank(days: Array) -> tuple[int, int]:
        known = days[days > 0]
        span = np.ptp(known) if len(known) else 0
        return -len(known), int(span + np.ptp(np.append(known, today)))

    try:
        readings = [np.array(read_day_numbers(dates, order, "the log")) for order in ORDERS]
    except InputError:  # They are numbers of weeks or months.
        return {}
    best = min(readings, key=rank).tolist()
    return {text: day for text, day in zip(dates, best, strict=True) if day}
