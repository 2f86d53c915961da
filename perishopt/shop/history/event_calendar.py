"""The file that `--calendar` names: closures, holidays and offers, for all items or for some."""

import hashlib
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, join_words, quote
from perishopt.shop.history.columns.header_words import plain_form
from perishopt.shop.history.dates import check_date_order, days_of
from perishopt.shop.history.item_identity import NameColumn, fold_name
from perishopt.shop.history.side_table import SideTable
from perishopt.tables.numbers import clean_cell, is_per_cent, parse
from perishopt.tables.source import ReadOptions, Warn

NO_EVENT = -1
PERIOD_LENGTHS = {"day": 1, "week": 7}  # In days. A calendar cannot be laid over other periods.
_MOST_FACTOR = 100  # A larger one is a quantity or a per cent, and no factor.
_HEADERS = {
    "date": "date|day",
    "from": "(?:date)?from(?:date)?|starts?(?:date)?|firstday",
    "to": "(?:date)?to(?:date)?|until|ends?(?:date)?|lastday",
    "factor": "factor|multiplier",
    "event": "event(?:name)?|holiday|occasion",
    "comment": "notes?|comments?|remarks?|reason|why",
}


class CalendarEntry(NamedTuple):
    first: int  # A day number.
    last: int
    factor: float  # It is NaN where it is to be learnt.
    event: int  # The place of its name among the calendar's `events`, or NO_EVENT.


class SpecialDays(NamedTuple):
    """What the calendar says of some periods. Each array's last axis runs over them."""

    factor: Array  # The product of the factors that are given, which is 1 on an ordinary day.
    event: Array  # The named event, or NO_EVENT.
    is_learnt: Array  # Whether that event has no factor of its own.

    @property
    def is_special(self) -> Array:
        return (self.factor != 1) | self.is_learnt


class EventCalendar:
    """A calendar, read whole. Opening it raises InputError if any of its lines is wrong."""

    def __init__(self, data: Any, options: ReadOptions, date_order: str | None, warn: Warn) -> None:
        """
        Args:
            data: A path, or a table from Python.
            options: The command's encoding and decimal mark.
            date_order: The order of day, month and year, if the user gave it.
            warn: Receives each doubt, which is also kept in `doubts`.
        """
        self._warn = warn
        table = SideTable(
            data, "the calendar", lambda cell: bool(_find_meaning(cell)), options, warn
        )
        self.doubts = table.doubts
        for row, fault in table.faults.items():
            raise InputError(f"In {table.locations[row]}: {fault}")
        meanings = list(map(_find_meaning, table.header))
        columns = dict(zip(meanings, table.cells, strict=True))
        if not (columns.keys() & {"date", "from"} and columns.keys() & {"factor", "event"}):
            raise InputError("The calendar needs a date, or from and to, and a factor or an event.")
        self._names = {
            header: [fold_name(clean_cell(cell) and cell) for cell in cells]
            for header, cells, meaning in zip(table.header, table.cells, meanings, strict=True)
            if not meaning and any(map(clean_cell, cells))
        }
        mark = table.find_decimal_mark([k for k, m in enumerate(meanings) if m == "factor"])
        days = _read_dates(columns, date_order)
        self.events: list[str] = []
        self.entries = []
        for row, location in enumerate(table.locations):
            line = {meaning: cells[row] for meaning, cells in columns.items()}
            try:
                self.entries.append(self._read_entry(line, days, mark))
            except ValueError as fault:
                raise InputError(f"In {location}: {fault}") from None

    def digest(self) -> str:
        """Fingerprint the calendar, so that --resume can tell whether it has changed."""
        return hashlib.sha256(repr((self.entries, self._names)).encode()).hexdigest()

    def select_entries(
        self, items: Mapping[str, Sequence[Any]], count: int, owner: str
    ) -> list[tuple[int, ...]]:
        """Give the places of the entries that apply to each of some items.

        Args:
            items: By header, the cells of each column that names or describes the items.
            count: How many items there are.
            owner: What messages call their table, such as "the history".

        Raises:
            InputError: The calendar picks items by a column that they lack.
        """
        applies = np.ones((count, len(self.entries)), dtype=bool)
        for header, names in self._names.items():
            known = [list(map(fold_name, cells)) for cells in _find_alike(header, items)]
            if not known:
                raise InputError(
                    f"The calendar has a column {quote(header)}, and {owner} none like it. "
                    "Remove it, or head it `note` if it is only a comment."
                )
            wanted = np.array(names)
            is_named = np.any([np.array(cells)[:, None] == wanted for cells in known], axis=0)
            applies &= is_named | (wanted == "")
            if missing := dict.fromkeys(wanted[(wanted != "") & ~is_named.any(axis=0)].tolist()):
                text = (
                    f"The calendar names {join_words(map(quote, missing))}, not found in {owner}."
                )
                self._warn(text)
                self.doubts.append(text)
        return [tuple(np.flatnonzero(row).tolist()) for row in applies]

    def lay_out(self, entries: Sequence[int], first_day: int, count: int, unit: str) -> SpecialDays:
        """Lay these entries over `count` periods. A week has the mean of its days' factors."""
        if unit not in PERIOD_LENGTHS:
            raise InputError(f"A calendar needs periods of a day or a week, and not of a {unit}.")
        length = PERIOD_LENGTHS[unit]
        factor = np.ones(count * length)
        named, learnt = np.full((2, count * length), NO_EVENT)
        # A line that is typed twice counts once.
        for entry in dict.fromkeys(self.entries[k] for k in entries):
            days = slice(max(entry.first - first_day, 0), max(entry.last + 1 - first_day, 0))
            if math.isnan(entry.factor):
                learnt[days] = entry.event
                continue
            factor[days] *= entry.factor
            if entry.event != NO_EVENT:
                named[days] = entry.event
        is_learnt: Array = (learnt != NO_EVENT).reshape(count, length).any(axis=1)
        named_event = named.reshape(count, length).max(axis=1)
        event: Array = np.where(is_learnt, learnt.reshape(count, length).max(axis=1), named_event)
        mean_factor = factor.reshape(count, length).mean(axis=1)
        return SpecialDays(mean_factor, event, is_learnt)

    def _read_entry(
        self, line: Mapping[str, Any], days: Mapping[Any, int], mark: str
    ) -> CalendarEntry:
        """Read one line, or raise ValueError with a sentence that says what is wrong with it."""
        dates = [line[name] for name in ("date", "from", "to") if clean_cell(line.get(name))]
        for cell in dates:
            if not days[cell]:
                raise ValueError(f"{quote(cell)} is no date.")
        is_only_end = len(dates) == 1 and clean_cell(line.get("to"))
        if not 1 <= len(dates) <= 2 or is_only_end or days[dates[0]] > days[dates[-1]]:
            raise ValueError("it needs a date, or a from and a later to.")
        cell = line.get("factor")
        factor = parse(cell, mark)
        # A per cent could be the demand, or the change in it.
        if factor is None or is_per_cent(cell) or factor < 0 or factor > _MOST_FACTOR:
            raise ValueError(
                f"factor is {quote(cell)}; it must be from 0 to {_MOST_FACTOR}, as 1.5."
            )
        name = clean_cell(line.get("event"))
        if math.isnan(factor) and not name:
            raise ValueError("it needs a factor, or the name of an event to learn one from.")
        folded = list(map(fold_name, self.events))
        if name and fold_name(name) not in folded:
            self.events.append(name)
            folded.append(fold_name(name))
        event = folded.index(fold_name(name)) if name else NO_EVENT
        return CalendarEntry(days[dates[0]], days[dates[-1]], factor, event)


def _find_meaning(header: Any) -> str:
    text = plain_form(header) if isinstance(header, str) else "?"
    return next((name for name, pattern in _HEADERS.items() if re.fullmatch(pattern, text)), "")


def _read_dates(columns: Mapping[str, Sequence[Any]], date_order: str | None) -> dict[Any, int]:
    cells = (cell for name in ("date", "from", "to") for cell in columns.get(name, ()))
    distinct = list(filter(clean_cell, dict.fromkeys(cells)))
    if not distinct:
        return {}
    days, kind = days_of(distinct, check_date_order(date_order), None, lambda _: "the calendar")
    return dict(zip(distinct, (days * kind.is_dated).tolist(), strict=True))


def _find_alike(header: str, items: Mapping[str, Sequence[Any]]) -> list[Sequence[Any]]:
    """Find the items' columns that hold what this header does, such as `Branch` for `store`."""
    ours = NameColumn(header, ())
    return [
        cells
        for theirs, cells in ((NameColumn(name, ()), cells) for name, cells in items.items())
        if ours.has_header_of(theirs)
        or (ours.names_stores and theirs.names_stores)
        or (ours.names_items and theirs.names_items)
    ]
