"""What the calendar says of the days for which each rule's row orders."""

from collections.abc import Iterator
from datetime import date
from itertools import groupby
from typing import NamedTuple

from perishopt.common.arrays import Array
from perishopt.common.errors import join_words, quote
from perishopt.common.formatting import format_short_day
from perishopt.common.notes import Note
from perishopt.shop.history.event_calendar import EventCalendar, SpecialDays
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.day_numbers import PERIOD_DAYS
from perishopt.shop.ordering.item_matching import read_own_columns
from perishopt.shop.ordering.item_row import time_unit
from perishopt.shop.ordering.order_days import PERIODS_PLANNED
from perishopt.shop.ordering.past_sales import PastOfItem
from perishopt.shop.ordering.schemas import LONGEST_LEAD_TIME
from perishopt.tables.input_table import InputTable

_PERIODS_AHEAD = LONGEST_LEAD_TIME + PERIODS_PLANNED


class DaysAhead(NamedTuple):
    """One row's calendar, by period from the first day of ordering."""

    days: SpecialDays
    events: list[str]
    learnt: dict[int, float]  # The factor of each event that the item's past has shown.

    def factors(self, period: int) -> Array:
        """Give the factors on demand from this period of ordering on."""
        factor, event, is_learnt = (part[period : period + _PERIODS_AHEAD] for part in self.days)
        factor = factor.copy()
        for name, known in self.learnt.items():
            factor[is_learnt & (event == name)] *= known
        return factor

    def notes(self, today: int, periods: int, unit: str) -> Iterator[Note]:
        """Say what the calendar does to the first order, which rests on so many periods."""
        factors = self.factors(0)[:periods]
        to_learn = dict.fromkeys(self.days.event[:periods][self.days.is_learnt[:periods]].tolist())
        unknown = [event for event in to_learn if event not in self.learnt]
        if unknown:
            names = join_words(quote(self.events[event]) for event in unknown)
            text = f"It has no earlier sales during {names}, so give the calendar a factor."
            yield Note(kinds.EVENT_UNKNOWN, text)
        if (factors != 1).any():
            listed = "; ".join(_describe_unusual_days(factors, today, PERIOD_DAYS.get(unit, 1)))
            yield Note(kinds.CALENDAR_USED, f"The calendar is allowed for: {listed}.")


def _describe_unusual_days(factors: Array, first_day: int, period_days: int) -> Iterator[str]:
    """Word each run of periods that share a factor other than 1, as in "shut on Mon 28 Dec"."""
    start = first_day
    for factor, run in groupby(factors.tolist()):
        end = start + len(list(run)) * period_days
        first, last = (format_short_day(date.fromordinal(day)) for day in (start, end - 1))
        when = f"on {first}" if first == last else f"from {first} to {last}"
        if factor != 1:
            yield f"{factor:.3g} times the usual {when}" if factor else f"shut {when}"
        start = end


class RulesCalendar:
    """A calendar, matched to the rows of the rules."""

    def __init__(self, rules: InputTable, calendar: EventCalendar, first_day: int) -> None:
        self.calendar = calendar
        self._first_day = first_day
        lines, columns = read_own_columns(rules)
        entries = calendar.select_entries(columns, len(lines), "the rules")
        self._entries = dict(zip(lines, entries, strict=True))  # By line.
        self._laid_out: dict[tuple[tuple[int, ...], int, str], SpecialDays] = {}

    def days_ahead(self, line: int, unit_cell: str, past: PastOfItem | None) -> DaysAhead:
        """Give the calendar of the row on this line, with what its item's past has taught."""
        unit = past.unit if past else time_unit({"time_unit": unit_cell})
        count = _PERIODS_AHEAD + (len(past.sold) if past else 0)
        key = (self._entries[line], count, unit)
        if key not in self._laid_out:
            self._laid_out[key] = self.calendar.lay_out(key[0], self._first_day, count, unit)
        learnt = past.forecast.learnt if past and past.forecast else {}
        return DaysAhead(self._laid_out[key], self.calendar.events, learnt)

    def closures(self, line: int, first_day: int, days: int) -> Array:
        """Tell on which of so many days the row on this line is shut."""
        return self.calendar.lay_out(self._entries[line], first_day, days, "day").factor == 0
