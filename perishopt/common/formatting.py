"""Numbers and names for people to read. Files get full precision instead."""

import math
from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from typing import Any

LONGEST_CODE = 1e30  # A larger number is no code, and is easier to read with an exponent.

STATUSES = (
    "planned", "dropped",
    "optimal", "tuned", "advised", "evaluated", "discontinued",
    "unprofitable", "unbounded", "infeasible", "invalid", "failed",
)  # fmt: skip


def format_number(value: float, digits: int = 5) -> str:
    """Write a number to about `digits` digits, with thousands separators. NaN is empty."""
    if math.isnan(value):
        return ""
    if math.isinf(value) or value == 0:
        return f"{value + 0.0:g}"  # Adding 0.0 turns -0 into 0.
    if not 1e-3 <= abs(value) < 1e9:
        return f"{value:.{min(digits, 4) - 1}e}"
    magnitude = max(math.floor(math.log10(abs(value))), 0)
    decimals = max(0, digits - 1 - magnitude)
    return f"{value:,.{decimals}f}"


def format_cell(cell: Any, digits: int = 10) -> str:
    """Write an input cell on one line, with no control character for a terminal to obey."""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.{digits}g}"
    text = "" if cell is None else " ".join(str(cell).split())
    return "".join(c if c.isprintable() else "?" for c in text)


def format_label(cell: Any, digits: int = 15) -> str:
    """Write a cell that names something. A whole number may be a code, so it keeps every digit."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < LONGEST_CODE:
        return f"{Decimal(repr(float(cell))):z.0f}"
    return format_cell(cell, digits)


def format_list(values: Iterable[float]) -> str:
    """Write exact numbers between spaces, with a dash for a missing one."""
    return " ".join("-" if math.isnan(v) else repr(float(v)).removesuffix(".0") for v in values)


def words(name: str) -> str:
    return name.removeprefix("cost_").replace("_", " ")


def tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{counts[status]:,} {status}" for status in STATUSES if counts.get(status))


def format_count(count: int, noun: str) -> str:
    """Write a count with its noun, as in `1 row` or `1,200 rows`."""
    plural = "" if count == 1 else "s"
    return f"{count:,} {noun}{plural}"


def format_short_day(day: date) -> str:
    """Word a date as in "Fri 2 Jul"."""
    return f"{day:%a} {day.day} {day:%b}"
