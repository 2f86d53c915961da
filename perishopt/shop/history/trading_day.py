"""The day of trade that each stamp belongs to, where that is not the date written in it.

A web shop stamps its orders in UTC, and a bar's Saturday runs until 3 on Sunday morning.
"""

import datetime
import re
import zoneinfo
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, nearest, quote
from perishopt.common.notes import Note
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.dates import TIME_OF_DAY, UNIX_ZERO
from perishopt.tables.formats.coded import CodedColumn

_DAY = 24 * 60  # Times are in minutes.
_OFFSET = r"([-+])(\d\d?)(?::?(\d\d))?"
_FIXED_ZONE = re.compile(rf"(?:(?:UTC|GMT) ?)?{_OFFSET}", re.IGNORECASE)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:h]?(\d\d))?(?::?\d\d(?:[.,]\d+)?)? ?(?:([AP])\.?M\.?)?"
    rf" ?(Z|UTC|GMT)?[A-Z]* ?(?:{_OFFSET})?",
    re.IGNORECASE,
)
_NIGHT_ENDS = 5  # Hardly any shop opens for the day before this hour.
_NIGHT_SHARE = 0.02  # A smaller share of the lines on the wrong day changes no order.
_FEWEST_AT_NIGHT = 5


class TradingClock(NamedTuple):
    """What the caller says of the shop's clock. None is what they leave unsaid."""

    zone: datetime.tzinfo | None = None
    day_starts: int | None = None  # In minutes after midnight.

    @property
    def needs_minutes(self) -> bool:
        """Whether a stamp's hour alone may not tell its day. Some zones are on the half hour."""
        return self.zone is not None or bool((self.day_starts or 0) % 60)


def read_clock_options(time_zone: Any, day_starts: Any) -> TradingClock:
    """Check --time-zone and --day-starts, either of which may be None."""
    return TradingClock(
        None if time_zone is None else _read_zone(time_zone),
        None if day_starts is None else _read_day_start(day_starts),
    )


def _read_zone(given: Any) -> datetime.tzinfo:
    name = str(given).strip().replace("\u2212", "-")
    if (fixed := _FIXED_ZONE.fullmatch(name)) and abs(
        offset := _offset(*fixed.groups())
    ) <= 14 * 60:
        return datetime.timezone(datetime.timedelta(minutes=offset))
    if name.upper() in ("UTC", "GMT", "Z"):
        return datetime.UTC
    zones = {zone.lower(): zone for zone in zoneinfo.available_timezones()}
    if name.lower() in zones:
        return zoneinfo.ZoneInfo(zones[name.lower()])
    example = nearest(name, zones.values()) or "America/Chicago"
    raise InputError(
        f"--time-zone is {quote(given)}; it must be a zone such as {example} or UTC-8."
    )


def _read_day_start(given: Any) -> int:
    match = re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d)(?::00)?)?", str(given).strip())
    if not match:
        raise InputError(f"--day-starts is {quote(given)}; it must be a time, such as 04:00.")
    return 60 * int(match[1]) + int(match[2] or 0)


def _offset(sign: str, hours: str, minutes: str | None) -> int:
    return int(f"{sign}1") * (60 * int(hours) + int(minutes or 0))


class StampTimes(NamedTuple):
    """The time of day in each row's stamp. NaN is what a stamp does not say."""

    minute: Array
    offset: Array  # How many minutes the stamp's zone is ahead of UTC.
    vary: bool  # If not, they only pad a date. Two times may be midnight in summer and winter.


def read_times(cells: CodedColumn) -> StampTimes:
    """Read the times from a column of stamps, or of times alone."""
    minute, offset = np.array([_read_time(cell) for cell in cells.distinct], dtype=float).T
    if re.search("utc|gmt", cells.header, re.IGNORECASE):  # As in `Created (UTC)`.
        offset = np.nan_to_num(offset)
    seen = np.unique(minute[np.isfinite(minute)])
    if not seen.any():
        minute[:] = np.nan
    return StampTimes(minute[cells.codes], offset[cells.codes], len(seen) > 2)


def _read_time(cell: Any) -> tuple[float, float]:
    if isinstance(cell, datetime.datetime | datetime.time):
        offset = cell.utcoffset()
        ahead = np.nan if offset is None else offset.total_seconds() / 60
        return 60 * cell.hour + cell.minute, ahead
    if isinstance(cell, Real) or re.fullmatch(r"\d+(\.\d+)?", str(cell)):
        return _read_number_as_time(float(cell))
    found = TIME_OF_DAY.search(str(cell))
    clock = found and _CLOCK.search(found[0])
    if not clock:
        return np.nan, np.nan
    hour, minute, half, utc, *offset_parts = clock.groups()
    hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
    ahead = _offset(*offset_parts) if offset_parts[0] else 0 if utc else np.nan
    return 60 * hours + int(minute or 0), ahead


def _read_number_as_time(number: float) -> tuple[float, float]:
    """Read Excel's fraction of a day, or Unix time, which is always in UTC."""
    if 0 <= number < 73_000:
        return min(round(number % 1 * _DAY * 60) // 60, _DAY - 1), np.nan
    seconds = number / 1000 if number > 1e11 else number
    # From 1.9e9 on, a number may be a date and an hour, such as 2019010709.
    return (seconds // 60 % _DAY, 0) if 5e8 < seconds < 1.9e9 else (np.nan, np.nan)


def place_in_trading_days(
    day: Array, times: StampTimes, clock: TradingClock
) -> tuple[Array, Array]:
    """Return each row's day of trade, and the minutes from that day's start, or NaN if unknown."""
    is_timed = np.isfinite(times.minute) & (day > 0)
    if not is_timed.any() or not any(clock):
        return day, times.minute if times.vary else np.full(len(day), np.nan)
    moment = (day[is_timed] - UNIX_ZERO) * _DAY + times.minute[is_timed].astype(np.int64)
    if clock.zone is not None:
        moment -= np.nan_to_num(times.offset[is_timed]).astype(np.int64)
        local = pd.to_datetime(moment, unit="m", utc=True).tz_convert(clock.zone).tz_localize(None)
        moment = local.to_numpy().astype("datetime64[m]").astype(np.int64)
    if times.vary:
        moment -= clock.day_starts or 0
    day = day.copy()
    minute = np.full(len(day), np.nan)
    day[is_timed] = moment // _DAY + UNIX_ZERO
    if times.vary:
        minute[is_timed] = moment % _DAY
    return day, minute


def find_clock_note(times: StampTimes, minute: Array, clock: TradingClock) -> Note | None:
    """Say so if sales may be on the wrong day, or if an option could not do as it says.

    Args:
        times: The times as they were written.
        minute: The times as `place_in_trading_days` gave them.
        clock: The caller's options.
    """
    is_timed = np.isfinite(times.minute)
    if any(clock) and not (times.vary or (clock.zone and is_timed.any())):
        option = "--time-zone" if clock.zone else "--day-starts"
        return Note(kinds.CLOCK_UNUSED, f"The dates have no times, so {option} changes nothing.")
    if not is_timed.any():
        return None
    hours = (minute if times.vary else times.minute)[is_timed] // 60
    # A stamp at 00:00 sharp may be a date with no time, but a whole hour of them is trade.
    by_hour = np.bincount(np.nan_to_num(hours).astype(int), minlength=24)[:24]
    at_night = by_hour[:_NIGHT_ENDS].sum()
    is_night_trade = times.vary and at_night >= max(_NIGHT_SHARE * len(hours), _FEWEST_AT_NIGHT)

    # Midnight east of Greenwich is the afternoon or evening before, in UTC.
    is_late_midnight = not times.vary and hours.min() > 12
    is_utc = (times.offset[is_timed] == 0).all()
    if is_utc and not any(clock) and (is_night_trade or is_late_midnight):
        text = (
            "The stamps are in UTC, so some sales may be counted on the wrong day. Name the "
            "shop's zone, as in: --time-zone America/Chicago"
        )
        return Note(kinds.DAY_IN_DOUBT, text)
    if is_night_trade and clock.day_starts is None and (hour := _find_closing_hour(by_hour)):
        text = (
            f"Trade runs past midnight, and {at_night / len(hours):.0%} of the lines are counted "
            f"on the next day. To keep each night whole: --day-starts {hour:02}:00"
        )
        return Note(kinds.DAY_IN_DOUBT, text)
    if clock.zone and np.isnan(times.offset[is_timed]).all():
        return Note(kinds.TAKEN_AS_UTC, "The stamps name no zone, so they are taken to be in UTC.")
    return None


def _find_closing_hour(by_hour: Array) -> int | None:
    """Find the hour by which the night's trade is over, if it runs through midnight and stops."""
    is_quiet = by_hour <= 0.05 * by_hour[[23, 0]].mean()
    if not by_hour[[23, 0]].all():
        return None
    # Two quiet hours together leave room for a late night.
    return next((hour + 1 for hour in range(1, 12) if is_quiet[hour : hour + 2].all()), None)
