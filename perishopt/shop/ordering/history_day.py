"""Which day a history makes today, and whether it is too old to forecast that day."""

from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.notes import Note
from perishopt.shop.history import history_end
from perishopt.shop.history.dates import DAYS_IN
from perishopt.shop.history.reading_notes import UNFINISHED_DAY
from perishopt.shop.history.sales import Sales
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.day_numbers import iso_date

# A history that ended longer ago than this many days is being studied, and not ordered from.
_STILL_IN_USE = 60
_RECENT_PERIODS = 56
_STALE_DAYS = 3  # A shop may well be shut for two days, as at Christmas.
_STALE_LONGER_PERIODS = 2
_SURELY_STALE = 7  # So many periods past the history's end are too many even for a slow shop.
_CHANCE = 0.01


class Today(NamedTuple):
    day: int
    reason: str  # Why it is today, as the summary says it.
    note: Note | None = None  # It goes on every row.


def choose_today(sales: Sales) -> Today:
    """Choose the first day of ordering, where the caller gives none."""
    days = sales.days
    length = int(days[-1] - days[-2]) if len(days) > 1 else 1
    after_end = int(days[-1]) + length
    today = Today(after_end, f"the {sales.unit} after the history ends")
    if not sales.is_dated:
        return today
    calendar_day = history_end.calendar_today()
    if sales.unfinished_day is not None:
        after_end = sales.unfinished_day + 1
        today = Today(sales.unfinished_day, "the history's last day, which is not over")
        if today.day != calendar_day:
            text = (
                f"Sales on {iso_date(today.day)} stop early, so that is taken as today. "
                "If that day is over, give --date."
            )
            today = today._replace(note=Note(UNFINISHED_DAY, text))

    if not 0 < calendar_day - today.day <= _STILL_IN_USE:
        return today
    if sales.unit == "day":
        opens_on = _find_open_weekdays(days, np.nansum(sales.sold, axis=0) > 0)
        if not opens_on[np.arange(after_end, calendar_day) % 7].any():
            return Today(calendar_day, "the calendar's date")
    elif calendar_day - today.day < _STALE_LONGER_PERIODS * length:
        return today
    text = (
        f"The history ends on {iso_date(days[-1])}, so this order is for {iso_date(today.day)}, "
        f"though it is {iso_date(calendar_day)}. Export it again, or give --date today"
    )
    return today._replace(note=Note(kinds.STALE_HISTORY, f"{text}."))


def note_if_stale(sales: Sales, store: int, today: int, closures: Array) -> Note | None:
    """Say so if a store's sales stop well before today, as when its export was not renewed.

    No sales are expected on the `closures`, which are the days that a calendar marks as shut.
    """
    span = sales.spans[store]
    days = sales.days[span]
    sells = np.nansum(sales.sold[sales.store == store, span], axis=0) > 0
    if not sales.is_dated or not sells.any():
        return None
    last = int(np.flatnonzero(sells)[-1])
    recent = slice(max(last + 1 - _RECENT_PERIODS, 0), last + 1)
    days_shut = int(np.sum(closures > days[-1]))
    if sales.unit == "day":
        opens_on = _find_open_weekdays(days[recent], sells[recent])
        quiet = int(opens_on[np.setdiff1d(np.arange(days[last] + 1, today), closures) % 7].sum())
        usual = sells[recent][opens_on[days[recent] % 7]]
    else:
        quiet = int((today - days[last] - days_shut) / DAYS_IN[sales.unit] + 0.1) - 1
        usual = sells[recent]
    # A slow shop has periods with no sale by chance.
    is_unlikely = ((np.sum(~usual) + 0.5) / (len(usual) + 1)) ** max(quiet, 0) < _CHANCE
    least = _STALE_DAYS if sales.unit == "day" else _STALE_LONGER_PERIODS
    is_long_over = today - days[-1] - days_shut > _SURELY_STALE * DAYS_IN[sales.unit]
    if not (is_long_over or (quiet >= least and is_unlikely)):
        return None
    whose = "The history" if len(sales.spans) == 1 else "Its store's history"
    text = f"{whose} has no sales after {iso_date(days[last])}, so the forecast is out of date."
    return Note(kinds.STALE_HISTORY, text)


def _find_open_weekdays(days: Array, sells: Array) -> Array:
    """Mark the weekdays, as days modulo 7, that have had a sale lately."""
    recent = slice(-_RECENT_PERIODS, None)
    seen, sold = (np.bincount(days[recent] % 7, each, 7) for each in (None, sells[recent]))
    return (seen == 0) | (sold > seen / 4)
