"""Dates as day numbers, which are those of `datetime.date.toordinal`."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from perishopt.common.errors import InputError, quote
from perishopt.shop.history.dates import check_date_order, days_of

PERIOD_DAYS = {"day": 1, "week": 7}  # The time units whose periods have a fixed length.


def read_day_numbers(cells: Sequence[Any], date_order: str | None, where: str) -> list[int]:
    """Read each cell as a day number, or as 0 if it is no date. Messages name the place `where`."""
    days, calendar = days_of(cells, check_date_order(date_order), None, lambda _: where)
    return (days * calendar.is_dated).tolist()


def read_date_option(value: Any, option: str, date_order: str | None) -> int:
    (day,) = read_day_numbers([value], date_order, option)
    if not day:
        raise InputError(f"{option} is {quote(value)}; it must be a date, such as 2025-03-31.")
    return int(day)


def weekday_of(day: int) -> int:
    """Give 0 for a Monday, and 6 for a Sunday."""
    return (day - 1) % 7


def iso_date(day: int) -> str:
    return date.fromordinal(day).isoformat()


def iso_date_after(day: int, periods: int, time_unit: str) -> str | None:
    """Give the date so many periods after `day`, or None if such periods have no fixed length."""
    length = PERIOD_DAYS.get(time_unit)
    return iso_date(day + length * periods) if length else None
