"""Dates and period numbers as exports spell them, with what is in doubt decided once a file."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, join_words, quote
from perishopt.tables.numbers import clean_cell

ORDERS = ("dmy", "mdy", "ymd")
DAYS_IN = {
    "day": 1.0,
    "week": 7.0,
    "fortnight": 14.0,
    "month": 30.44,
    "quarter": 91.31,
    "year": 365.25,
}
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

Readings = tuple[int, ...]  # A cell's day number in each of the ORDERS, or 0.

_UNREAD: Readings = (0, 0, 0)
_YEARS = range(1900, 2101)
_EXCEL_ZERO = datetime.date(1899, 12, 30).toordinal()
UNIX_ZERO = datetime.date(1970, 1, 1).toordinal()
TIME_OF_DAY = re.compile(
    r"(?:[T_]|[ ,]+(?:at )?|^(?=\d\d?:))"
    r"(?:[0-2]?\d[:h]\d\d(?::\d\d(?:[.,]\d+)?)?|\d\d? ?(?=[AP]M)|(?<=T)\d{4,6})"
    r"(?: ?[AP]\.?M\.?)?(?: ?(?:Z|UTC|GMT|[A-Z]{1,3}T)? ?(?:[-+]\d\d:?(?:\d\d)?)?)",
    re.IGNORECASE,
)
_DOTTED = re.compile(r"\d\. ?\d+\. ?\d")
_WEEK = r"(?:w|wk|week|kw|cw|sem|semaine|semana)\.? ?"
_ISO_WEEK = re.compile(rf"(\d{{4}})[-_/ ]*{_WEEK}(\d\d?)(?:-?([1-7]))?")
_WEEK_FIRST = re.compile(rf"{_WEEK}(\d\d?)[-_/,. ]+(\d{{4}})")
_QUARTER = re.compile(r"(?:(\d{4})[-_/ ]*)?q(?:tr|uarter)? ?([1-4])(?:[-_/,. ]*(\d{4}))?")
_YEAR_AND_NUMBER = re.compile(r"((?:19|20)\d\d)(?:(\d\d)|[-_/ ](\d\d?))")
# Up to 19,999: from there on, a number is one of Excel's dates.
_PERIOD = re.compile(r"([a-z]*)[-_. ]*(1?\d{1,4})")
_PERIOD_WORDS = {
    "": None,
    "p": None,
    "period": None,
    "t": None,
    "d": "day",
    "day": "day",
    "w": "week",
    "wk": "week",
    "week": "week",
    "kw": "week",
    "cw": "week",
    "m": "month",
    "month": "month",
    "q": "quarter",
}
_IN_A_YEAR = {"week": 52, "month": 12, "quarter": 4}
_FIRST_PERIOD = 700_001  # The day that stands for period 0. Any would do.
_MANY = 2000  # With this many cells, it pays to drop their minutes before they are read.
_LONGEST_STAMP = 48  # A date with its weekday, time and zone has fewer characters.
_RANGE = re.compile(r"(?<=\d)(?: +(?:-|\u2013|to) +|/(?=\d{4}-))(?=.*\d\D+\d+\D+\d)")
# English, German, Dutch, French, Spanish, Portuguese and Italian. Three letters of any will do.
_MONTHS = (
    "january januar januari janvier enero janeiro gennaio",
    "february februar februari fevrier febrero fevereiro febbraio",
    "march marz mrz maart mrt mars marzo marco",
    "april avril abril aprile",
    "may mai mei mayo maio maggio",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august augustus aout agosto",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)


def check_date_order(order: str | None) -> str | None:
    if order is not None and str(order).lower() not in ORDERS:
        raise InputError(f"The date order must be {join_words(ORDERS, 'or')}, not {quote(order)}.")
    return order and order.lower()


class Calendar(NamedTuple):
    """What a history's days mean."""

    unit: str | None = None  # A row's unit of time, if the dates or the caller say.
    is_dated: bool = True  # If not, they only stand for plain period numbers.

    def label(self, day: int) -> str:
        if self.is_dated or not self.unit:
            return str(datetime.date.fromordinal(day))
        return f"{self.unit} {round((day - _FIRST_PERIOD) / DAYS_IN[self.unit])}"


def weekday_of(days: Array) -> Array:
    """Return each ordinal day's weekday, from 0 for Monday."""
    return (days - 1) % 7


def is_date(cell: Any) -> bool:
    """Whether a cell is a date in some order of day, month and year."""
    return any(_read_cell(cell, _read_text)) or bool(_YEAR_AND_NUMBER.fullmatch(_text(cell)))


def is_period_number(cell: Any) -> bool:
    return bool((match := _PERIOD.fullmatch(_text(cell))) and match[1] in _PERIOD_WORDS)


def has_times(cells: Array) -> bool:
    """Whether the cells have over two times of day. Two may be midnight, in summer and winter."""
    times = set()
    for cell in cells[:_MANY]:
        if isinstance(cell, datetime.datetime):
            times.add(str(cell.time()))
        elif isinstance(cell, str) and (time := TIME_OF_DAY.search(cell)):
            times.add(time[0])
    return len(times) > 2


def append_date_part(unit: str, text: Any, part: Any) -> str:
    """Join a year, or a year and month, to a finer part from another column."""
    text = _text(text)
    part = _text(part)
    number = match[2] if (match := _PERIOD.fullmatch(part)) else part
    letter = unit[0] if unit in ("week", "quarter") else ""
    return f"{text}-{letter}{number}" if text and part else ""


def truncate_to_hour(cells: Any) -> Any:
    """Drop the minutes and seconds from a long run of timestamps, so that fewer are distinct."""
    if len(cells) < _MANY:
        return cells
    if cells.dtype.kind == "M":
        hours = cells.dt.tz_localize(None).dt.floor("h")
        return hours.dt.tz_localize("UTC") if str(cells.dt.tz) == "UTC" else hours
    sample = np.asarray(cells[:: len(cells) // 200], dtype=object)
    if len(pd.unique(sample.astype(str))) < len(sample) / 2:
        return cells
    if all(isinstance(cell, str) and len(cell) < _LONGEST_STAMP for cell in sample) and any(
        ":" in cell for cell in sample
    ):
        return _zero_minutes(np.asarray(cells, dtype=object))
    if not all(re.fullmatch(r"\d{5}\.\d+|1\d{9}(?:\d{3})?(?:\.\d+)?", str(c)) for c in sample):
        return cells
    numbers = np.asarray(pd.to_numeric(cells, errors="coerce"), dtype=float)
    if not (numbers < 1.9e12).all() or ((numbers > 1.9e9) & (numbers < 1e12)).any():
        return cells  # 2019010709 is an hour of 7 January, and no count of seconds.
    hour = np.where(numbers < 1e12, 3600, 3_600_000)
    return np.where(numbers < 1e5, np.floor(numbers * 24 + 1e-6) / 24, numbers // hour * hour)


def _zero_minutes(cells: Array) -> Any:
    """Set the digits that follow a colon to 0, in all cells at once."""
    try:
        text = cells.astype(f"S{_LONGEST_STAMP}")
    except (UnicodeError, ValueError):
        return cells
    letters = text.view(np.uint8).reshape(len(cells), -1)
    if letters[:, -1].any() or pd.isna(cells).any():
        return cells
    in_time = np.zeros(len(cells), dtype=bool)
    for k in range(_LONGEST_STAMP):
        if not (letter := letters[:, k].copy()).any():
            break
        is_digit = letter - ord("0") < 10  # Unsigned, so that lower letters wrap round.
        in_time = (letter == ord(":")) | (in_time & (is_digit | (letter == ord("."))))
        if in_time.any():
            letters[:, k] = np.where(in_time & is_digit, ord("0"), letter)
    codes = np.zeros(len(cells), dtype=np.int64)
    for word in text.view(np.uint64).reshape(len(cells), -1).T[: k // 8 + 1]:
        codes = pd.factorize(codes * len(cells) + pd.factorize(word)[0])[0]
    first = np.searchsorted(np.maximum.accumulate(codes), np.arange(codes.max() + 1))
    return pd.Categorical.from_codes(codes, text[first].astype(str))


def days_of(
    cells: Sequence[Any], order: str | None, unit: str | None, where: Callable[[int], str]
) -> tuple[Array, Calendar]:
    """Return each distinct cell's ordinal day, or 0 if it has none, and what the days mean.

    Args:
        cells: The distinct cells, in the order in which they first appear.
        order: The order of day, month and year, if the caller says.
        unit: What a plain number counts, if the caller or the header says.
        where: Names the line of a cell, given its place.
    """
    sample = [text for cell in cells[:_MANY] if (text := _text(cell))]
    if 2 * sum(map(is_period_number, sample)) > len(sample):
        return _days_of_period_numbers([_text(cell) for cell in cells], unit)
    if 2 * sum(bool(_YEAR_AND_NUMBER.fullmatch(text)) for text in sample) > len(sample):
        found = [_YEAR_AND_NUMBER.fullmatch(_text(cell)) for cell in cells]
        if _counts_weeks([match for match in found if match], unit):
            days = [_day_of_week_number(int(m[1]), int(m[2] or m[3])) if m else 0 for m in found]
            return np.array(days), Calendar("week")
        months = zip(found, cells, strict=True)
        cells = [f"{m[1]}-{m[2] or m[3]}" if m else cell for m, cell in months]
    return _day_numbers(cells, order, where), Calendar()


def _text(cell: Any) -> str:
    return clean_cell(cell).lower().removesuffix(".0")


def _days_of_period_numbers(texts: list[str], unit: str | None) -> tuple[Array, Calendar]:
    found = [_PERIOD.fullmatch(text) if is_period_number(text) else None for text in texts]
    first = next(filter(None, found))
    if not (unit := unit or _PERIOD_WORDS[first[1]]):
        raise InputError(
            f"The dates are plain numbers, such as {quote(first[0])}. Say what they count with "
            f"--time-unit {join_words(DAYS_IN, 'or')}."
        )
    numbers = np.array([int(match[2]) if match else np.nan for match in found])
    # Weeks 40 to 52 and then 1 to 20 run over a new year.
    steps = np.diff(numbers)
    last = np.nanmax(numbers)
    if 0 <= last - _IN_A_YEAR.get(unit, np.inf) <= 1 and (steps == 1).mean() > 0.8:
        numbers[1:] += last * np.cumsum(steps <= 1 - last)
    days = np.nan_to_num(_FIRST_PERIOD + np.round(numbers * DAYS_IN[unit])).astype(int)
    return days, Calendar(unit, is_dated=False)


def _counts_weeks(found: list[re.Match[str]], unit: str | None) -> bool:
    """Whether 202503 is the third week of 2025, or March."""
    if unit:
        return unit == "week"
    if np.mean([int(match[2] or match[3]) > 12 for match in found]) > 0.05:  # More than a slip.
        return True
    if found[0][2] and len({match[1] for match in found}) == 1:
        raise InputError(
            f"The date {quote(found[0][0])} could be a week or a month of its year. Say which "
            "with --time-unit week or --time-unit month."
        )
    return False


def _day_numbers(cells: Sequence[Any], order: str | None, where: Callable[[int], str]) -> Array:
    read_text = cache(_read_text)  # The time of day makes many cells of one date.
    readings = np.array([_read_cell(cell, read_text) for cell in cells]).reshape(-1, len(ORDERS))
    if order:
        return readings[:, ORDERS.index(order)]

    def example(among: Array) -> str:
        first = int(among.argmax())
        return f"{quote(cells[first])} ({where(first)})"

    if _year_is_first(readings):
        return readings[:, 2]
    day_first = readings[:, 0]
    month_first = readings[:, 1]
    only_day = (day_first > 0) & (month_first == 0)
    only_month = (month_first > 0) & (day_first == 0)
    fewer, more = sorted((only_day.sum(), only_month.sum()))
    if fewer > more / 20:
        raise InputError(
            f"The dates mix day first, as in {example(only_day)}, with month first, as in "
            f"{example(only_month)}. Mend them, or say which is right with --date-order."
        )
    differing = day_first != month_first
    # With dots, as in 07.01.2019, the day is first unless some date shows otherwise.
    if not more and differing.any() and not _DOTTED.search(str(cells[differing.argmax()])):
        raise InputError(
            f"The date {example(differing)} could have its day or its month first, and no other "
            "date tells. Say which with --date-order dmy or --date-order mdy."
        )
    _refuse_half_converted(cells, only_day | only_month, differing)
    return month_first if only_month.sum() > only_day.sum() else day_first


def _refuse_half_converted(cells: Sequence[Any], telling: Array, differing: Array) -> None:
    """Refuse dates that a spreadsheet converted in the wrong order of day and month.

    It swaps the two where it can, and leaves the dates past the 12th as text.
    """
    days = {cell.toordinal(): cell.day for cell in cells if isinstance(cell, datetime.date)}
    is_split = telling.any() and not (differing & ~telling).any()
    if is_split and len(days) >= 6 and max(days.values()) <= 12:
        raise InputError(
            "The dates past the 12th are text and the others are not, so a spreadsheet may have "
            "swapped their days and months. Export the history again, and do not open it first."
        )


def _year_is_first(readings: Array) -> bool:
    """Whether dates such as 19/01/07 start with the year. The wrong end scatters them widely."""
    days = [np.unique(column[column > 0]) for column in readings.T]
    enough = 0.9 * max(map(len, days))
    spans = [np.ptp(found) if len(found) > enough else np.inf for found in days]
    return bool(spans[2] < min(spans[:2]))


def _read_cell(cell: Any, read_text: Callable[[str], Readings]) -> Readings:
    if isinstance(cell, str):
        start = _RANGE.split(cell, maxsplit=1)[0]  # A week may be given from end to end.
        return read_text(TIME_OF_DAY.sub(" ", start, count=1))
    if isinstance(cell, datetime.date):
        return (cell.toordinal(),) * len(ORDERS)
    if isinstance(cell, Real):
        return (_day_of_number(float(cell)),) * len(ORDERS)
    return _read_cell(str(cell), read_text)


def _read_text(text: str) -> Readings:
    plain = unicodedata.normalize("NFKD", text).lower().strip(" '\t")
    plain = "".join(c for c in plain if not unicodedata.combining(c))
    if re.fullmatch(r"\d{5}(?:[.,]\d+)?|\d{9,10}(?:\.\d+)?|\d{12,14}", plain):
        return (_day_of_number(float(plain.replace(",", "."))),) * len(ORDERS)
    if week := _ISO_WEEK.fullmatch(plain):
        return (_day_of_week_number(int(week[1]), int(week[2]), int(week[3] or 1)),) * len(ORDERS)
    if week := _WEEK_FIRST.fullmatch(plain):
        return (_day_of_week_number(int(week[2]), int(week[1])),) * len(ORDERS)
    if (quarter := _QUARTER.fullmatch(plain)) and (year := quarter[1] or quarter[3]):
        return (_ordinal(year, str(3 * int(quarter[2]) - 2), "1"),) * len(ORDERS)
    if re.fullmatch(r"\d{8}", plain):
        if day := _day_of_number(float(plain)):
            return (day,) * len(ORDERS)
        plain = f"{plain[:2]}/{plain[2:4]}/{plain[4:]}"
    numbers = re.findall(r"\d+", plain)
    if any(len(number) not in (1, 2, 4) for number in numbers):
        return _UNREAD
    months = [m for word in re.findall(r"[a-z]{3,}", plain) if (m := _month(word))]
    if months and len(numbers) < 3:  # The last, since "mar" before it may be a Tuesday.
        return _read_with_month(months[-1], numbers)
    return _read_numbers(numbers)


def _read_numbers(numbers: list[str]) -> Readings:
    if len(numbers) == 2 and 4 in map(len, numbers):  # A month, as 2019-01 or 1/2019.
        month, year = sorted(numbers, key=len)
        return (_ordinal(year, month, "1"),) * len(ORDERS)
    if len(numbers) != 3:
        return _UNREAD
    a, b, c = numbers
    if len(a) == 4:
        return (_ordinal(a, b, c),) * len(ORDERS)
    return _ordinal(c, b, a), _ordinal(c, a, b), _ordinal(a, b, c)


def _read_with_month(month: int, numbers: list[str]) -> Readings:
    if len(numbers) == 1 and len(numbers[0]) == 4:
        numbers = ["1", *numbers]
    if len(numbers) != 2:
        return _UNREAD
    year_last, year_first = (_ordinal(y, str(month), d) for d, y in (numbers, numbers[::-1]))
    if 4 in map(len, numbers):
        return (year_last or year_first,) * len(ORDERS)
    return year_last, year_last, year_first


def _day_of_number(number: float) -> int:
    """Read Excel's day number, yyyymmdd with or without a time, or Unix time."""
    if 20_000 <= number < 73_000:
        return _EXCEL_ZERO + int(number)
    if not 1e7 <= number < 1e14:
        return 0
    digits = str(int(number))
    if len(digits) % 2 == 0 and (day := _ordinal(digits[:4], digits[4:6], digits[6:8])):
        return day
    seconds = number / 1000 if number > 1e11 else number
    return UNIX_ZERO + int(seconds // 86_400) if 5e8 < seconds < 4e9 else 0


def _day_of_week_number(year: int, week: int, weekday: int = 1) -> int:
    """Read an ISO 8601 week. A week 0, or a 53rd that the year lacks, lies in the adjacent year."""
    if year not in _YEARS or week > 53:
        return 0
    return datetime.date.fromisocalendar(year, 1, weekday).toordinal() + 7 * (week - 1)


def _ordinal(year: str, month: str, day: str) -> int:
    full = int(year)
    if len(year) == 2:
        full += 2000 if full < 69 else 1900  # The pivot is that of POSIX's strptime.
    try:
        return datetime.date(full, int(month), int(day)).toordinal() if full in _YEARS else 0
    except ValueError:
        return 0


def _month(word: str) -> int:
    found = [n for n, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 else 0
