"""The quantities, dates and money of a row of `orders`, `replenish` or `simulate`."""

import math

from perishopt.display.result_row import ResultRow
from perishopt.display.wording import figure

_SMALL_CHANGE = 5  # In money, of any usual currency.


def order_today(row: ResultRow) -> float:
    """Return today's order. A loose weight is rounded to a tenth, unless that is real money."""
    units = row.number("order_now")
    is_loose = math.isnan(row.number("cases")) and 0 < cost_of(row, 0.1) < _SMALL_CHANGE
    return round(units, 1) if is_loose else units


def cost_of(row: ResultRow, units: float) -> float:
    """Return what this many units cost, or 0 if that is not known."""
    cost = units * row.number("unit_cost")
    return cost if cost > 0 else 0.0


def has_whole_units(row: ResultRow) -> bool:
    return row.text("whole_units").lower() not in ("no", "n", "false", "0")


def format_exact(row: ResultRow, units: float) -> str:
    """Word a quantity that was counted or ordered. NaN gives an empty text."""
    if math.isnan(units):
        return ""
    return row.wording.quantity(units, 3) if row.wording.units.quantity else figure(units, 3)


def format_expected(row: ResultRow, units: float) -> str:
    """Word an expected quantity, rounded as someone would count it. NaN gives an empty text."""
    if math.isnan(units):
        return ""
    is_whole = has_whole_units(row) or units >= 10
    return format_exact(row, round(units) if is_whole else round(units, 1))


def format_money(row: ResultRow, amount: float) -> str:
    return row.wording.money(amount)


def format_day(row: ResultRow, column: str) -> str:
    """Word a date as in "Fri 2 Jul". A date that a spreadsheet has rewritten is left as it is."""
    day = row.day(column)
    return f"{day:%a} {day.day} {day:%b}" if day else row.text(column)
