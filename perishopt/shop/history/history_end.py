"""Where a history really ends: before any stray later date, and before a day that is not over.

Today is the day after a history's end, so one row must not move that end.
"""

import datetime
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.reading_notes import Notify
from perishopt.shop.history.sale_lines import SaleLines

_FEWEST_DAYS = 7  # Fewer days do not show what is usual.
_MOST_STRAY_DATES = 5
_RECENT_DAYS = 56  # Eight of each weekday show its hours and its sales, and are still recent.
_FEWEST_ALIKE = 3  # With fewer days of the same weekday, all days are compared.
_LONE_DAYS = 21  # A date this many days after all the others has the wrong month or year.
# A day is not over if this many lines, and this share of them, usually come after its last one.
# So many fail to come by chance on under one day in 200.
_LINES_TO_COME = 5.5
_SHARE_TO_COME = 0.15
# A day's total is unfinished if it is under this share of the usual one, and this many standard
# deviations short. Rain seldom halves a shop's sales.
_UNFINISHED_SHARE = 0.5
_UNFINISHED_ERRORS = 3.0
_LOW_SHARE = 0.75  # Under this share, a day bears out other signs that it is unfinished.
_MOST_STORES = 0.75  # An export that is taken early is early in nearly every store.


def calendar_today() -> int:
    """Give the ordinal of the calendar's date."""
    return datetime.date.today().toordinal()


def drop_stray_dates(lines: SaleLines, before: int | None, notify: Notify) -> SaleLines:
    """Set aside the few last rows that stand apart from the rest, as a slip or a pre-order does.

    Args:
        lines: The history's lines.
        before: The day that the caller takes for today, if any. It vouches for the day before it.
        notify: Is told of the rows.
    """
    days, rows = np.unique(lines.day, return_counts=True)
    if not lines.calendar.is_dated or days[-1] + 1 == before:
        return lines
    for count in range(min(_MOST_STRAY_DATES, len(days) - _FEWEST_DAYS), 0, -1):
        if _are_stray(days[:-count], rows[:-count], days[-count:], rows[-count:]):
            end = lines.calendar.label(days[-count - 1])
            why = f"as dated after the rest, which end on {end}"
            return lines.set_aside(lines.day >= days[-count], why, notify, kind=kinds.STRAY_DATE)
    return lines


def _are_stray(days: Array, rows: Array, later: Array, later_rows: Array) -> bool:
    """Whether the later days are no part of the history, given the rows that each day has."""
    today = calendar_today()
    gap = later[0] - days[-1]
    usual_step = np.median(np.diff(days))
    if today in later or today - 1 == later[-1]:
        return False
    if days[-1] <= today < later[0] - (usual_step - 1):  # A week may be dated by its last day.
        return True
    usual_rows = np.median(rows[-_RECENT_DAYS:])
    # Where most days have a row for each item, a day with half of them is scant too.
    few_rows = np.quantile(rows[-_RECENT_DAYS:], 0.25)
    scant = max(usual_rows / 4, min(usual_rows / 2, few_rows - 1))
    if later_rows.max() <= scant and usual_step == 1:
        recent = days[days > days[-1] - _RECENT_DAYS]
        weeks = (recent[-1] - recent[0] + 1) // 7
        is_open = np.bincount(recent % 7, minlength=7) >= max(0.75 * weeks, 1)
        return bool(is_open[np.arange(days[-1] + 1, later[0]) % 7].any())
    # A shop that opens again after a holiday has whole days, and soon has one after another.
    long_gap = 2 * np.quantile(np.diff(days), 0.98) + 4
    if (np.diff(later, prepend=days[-1]) <= long_gap).any():
        return False
    is_few = later_rows.max() <= max(usual_rows / 2, 1)
    return bool(is_few or gap > max(_LONE_DAYS, 2 * np.diff(days).max()))


class Shortfall(IntEnum):
    """How clearly a last day is unfinished."""

    NONE = 0
    LIKELY = 1
    CLEAR = 2


class UnfinishedDays(NamedTuple):
    by_store: dict[int, int]  # The last day of each store in which that is not over.
    today: int | None  # The history's last day, if the whole export was taken during it.


def find_unfinished_days(lines: SaleLines, store: Array) -> UnfinishedDays:
    """Find the last days that were not over when the export was taken.

    Args:
        lines: The lines of a history by the day.
        store: Each line's store.
    """
    last = int(lines.day.max())
    ends = pd.Series(lines.day).groupby(store).transform("max").to_numpy()
    recent = np.flatnonzero(lines.day >= ends - _RECENT_DAYS)
    groups = {
        s: recent[rows] for s, rows in pd.Series(recent).groupby(store[recent]).indices.items()
    }
    shortfalls = {s: _judge_last_day(lines, rows) for s, rows in groups.items()}
    unfinished = {s: int(ends[groups[s][0]]) for s in groups if shortfalls[s] == Shortfall.CLEAR}

    current = [s for s, rows in groups.items() if ends[rows[0]] == last]
    if len(current) == 1:
        together = shortfalls[current[0]]
    else:
        together = _judge_last_day(lines, recent[ends[recent] == last])
    needed = Shortfall.LIKELY if last == calendar_today() else Shortfall.CLEAR
    if together >= needed and np.mean([shortfalls[s] > 0 for s in current]) >= _MOST_STORES:
        return UnfinishedDays(unfinished | dict.fromkeys(current, last), last)
    return UnfinishedDays(unfinished, None)


def _judge_last_day(lines: SaleLines, rows: Array) -> Shortfall:
    day = lines.day[rows]
    days = np.unique(day)
    if len(days) <= _FEWEST_DAYS:
        return Shortfall.NONE
    alike = days[:-1][days[:-1] % 7 == days[-1] % 7]
    if len(alike) < _FEWEST_ALIKE:
        alike = days[:-1]
    if np.isfinite(minute := lines.minute[rows]).all():
        return _judge_by_times(day, minute, alike)
    units = np.fmax(lines.numbers["units_sold"][rows], 0)
    return _judge_by_totals(day, lines.item[rows], units, alike)


def _judge_by_times(day: Array, minute: Array, alike: Array) -> Shortfall:
    """Judge by how much the days `alike` sold after the time of the last day's last line."""
    is_alike = np.isin(day, alike)
    last_minute = minute[day == day.max()].max()
    is_later = is_alike & (minute > last_minute)
    days_with_later = len(np.unique(day[is_later]))
    if is_later.sum() < _SHARE_TO_COME * is_alike.sum() or days_with_later < 0.7 * len(alike):
        return Shortfall.NONE
    # One customer may bring many lines, so the distinct times are counted.
    later = pd.Series(minute[is_later]).groupby(day[is_later]).nunique().median()
    is_first_hour = is_later.sum() >= _LOW_SHARE * is_alike.sum() and later >= _LINES_TO_COME / 2
    if is_first_hour:  # In a quiet shop it is enough that no day has ever ended so soon.
        is_first_hour = len(np.unique(day[minute > last_minute])) == len(np.unique(day)) - 1
    is_clear = is_first_hour or (days_with_later == len(alike) and later >= _LINES_TO_COME)
    return Shortfall.CLEAR if is_clear else Shortfall.LIKELY


def _judge_by_totals(day: Array, item: Array, units: Array, alike: Array) -> Shortfall:
    """Judge by the last day's total, beside those of the days `alike`."""
    sold = pd.Series(units).groupby([day, item]).sum().unstack(fill_value=0.0)
    totals = sold.sum(axis=1)
    earlier = totals.iloc[:-1]
    by_weekday = earlier.groupby(earlier.index % 7)
    is_known = by_weekday.transform("size") >= _FEWEST_ALIKE
    typical = by_weekday.transform("median").where(is_known, earlier.median())
    ratios = (earlier / typical)[typical > 0]
    if len(ratios) < _FEWEST_DAYS or ratios.iloc[-1] < _UNFINISHED_SHARE:
        return Shortfall.NONE  # A fall that began the day before is no matter of the hour.
    level = min(ratios.iloc[-3:].median(), 1)
    usual = level * totals[alike].median()
    if not totals.iloc[-1] < _LOW_SHARE * usual:
        return Shortfall.NONE

    # One item that had nothing to sell must not pass for the whole shop's early hour.
    expected = level * sold.loc[alike].mean()
    others = expected.index != (expected - sold.iloc[-1]).idxmax()
    if others.any() and sold.iloc[-1][others].sum() >= _LOW_SHARE * expected[others].sum():
        return Shortfall.NONE
    share = totals.iloc[-1] / usual
    # Square roots even out the noise of counts, and 1.48 median deviations make a standard one.
    noise = 1.48 * abs(np.sqrt(ratios) - 1).median()
    if (units % 1 == 0).all():
        noise = max(noise, 0.5 / np.sqrt(usual))  # Counts are no steadier than Poisson's.
    is_clear = share < _UNFINISHED_SHARE and 1 - np.sqrt(share) > _UNFINISHED_ERRORS * noise
    return Shortfall.CLEAR if is_clear else Shortfall.LIKELY
