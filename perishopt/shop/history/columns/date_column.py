"""Guessing the column, or the several columns, that date a history's rows."""

from functools import partial
from typing import Any

from perishopt.shop.history.columns.cell_patterns import is_plainly_a_date, mostly_holds
from perishopt.shop.history.columns.choice import ColumnChoice
from perishopt.shop.history.columns.header_words import (
    PARTS,
    could_date_a_sale,
    meaning_name,
    names_a_time,
)
from perishopt.shop.history.columns.stock_list import refuse_stock_list
from perishopt.shop.history.dates import append_date_part, is_date, is_period_number
from perishopt.shop.history.trading_day import read_times
from perishopt.tables.formats.coded import CodedColumn
from perishopt.tables.numbers import clean_cell


def choose_date(choice: ColumnChoice) -> str | None:
    """Take a column as the date, and return the unit of time that its header names, if any."""
    if "date" in choice.taken:
        return _unit_of(meaning_name(choice.taken["date"].header))
    dated = [cells for cells in choice.find_spare("date") if mostly_holds(cells, is_date)]
    if dated:
        choice.take_surest("date", dated, _day_text)
        return None
    parts = {part: found[0] for part in PARTS if (found := choice.find_spare(part))}
    for part, cells in parts.items():
        if mostly_holds(cells, is_date):
            choice.take("date", cells)
            return _unit_of(part)
    unknown = [cells for cells in choice.find_spare("") if could_date_a_sale(cells.header)]
    dated = [cells for cells in unknown if _holds_plain_dates(cells)]
    if dated:
        choice.take_surest("date", dated, _day_text)
        return None
    return _date_from_parts(choice, parts)


def choose_clock(choice: ColumnChoice) -> CodedColumn:
    """Find the column with the rows' times of day: the date's own, or else one beside it."""
    others = [cells for cells in choice.spare.values() if names_a_time(cells.header)]
    date = choice.taken["date"]
    if not others:
        return date
    return next((cells for cells in (date, *others) if read_times(cells).vary), date)


def _date_from_parts(choice: ColumnChoice, parts: dict[str, CodedColumn]) -> str | None:
    """Join a year to its finer parts, or else take a column of plain period numbers."""
    # A month may be given by its name.
    parts = {p: cells for p, cells in parts.items() if p == "month" or _holds_periods(cells)}
    for finer in (("month", "day"), ("week",), ("month",), ("quarter",)):
        if {"year", *finer} <= set(parts):
            date = parts["year"]
            for part in finer:
                date = date.pair_with(parts[part], partial(append_date_part, part))
            used = [parts[part] for part in ("year", *finer)]
            choice.remove_spare(*used)
            choice.take("date", date._replace(header=" + ".join(cells.header for cells in used)))
            return finer[-1]
    numbered = [(part, cells) for part, cells in parts.items() if _holds_periods(cells)]
    numbered += [("period", cells) for cells in choice.find_spare("date") if _holds_periods(cells)]
    if not numbered or {"day", "month"} <= set(parts):
        refuse_stock_list(choice)
        dated = [c.header for c in choice.spare.values() if c.header and _holds_plain_dates(c)]
        raise choice.missing_column_error("date", dated)
    part, cells = max(numbered, key=lambda pair: len(pair[1].distinct))
    choice.take("date", cells)
    return _unit_of(part)


def _unit_of(meaning: str) -> str | None:
    return meaning if meaning in PARTS and meaning != "period" else None


def _holds_plain_dates(cells: CodedColumn) -> bool:
    return mostly_holds(cells, is_plainly_a_date)


def _holds_periods(cells: CodedColumn) -> bool:
    return mostly_holds(cells, is_period_number)


def _day_text(cell: Any) -> str:
    """Return a date's text without its time of day."""
    return clean_cell(cell).replace("T", " ").partition(" ")[0]
