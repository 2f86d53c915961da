"""Numbers as a person would say them, in the units that the sheet states."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from perishopt.common.unit_words import QUANTITY, TIMES
from perishopt.tables.units import Units

_PER_TIME = "per unit time"
EITHER_BASIS = "per unit time or season"
_DAYS_IN = {"week": 7, "fortnight": 14, "month": 30.44, "quarter": 91.3, "year": 365.25}
_CLOSE_ENOUGH = 0.12  # A frequency may be this far off, as an order's rounded size may be.
_WITHOUT_CENTS = 100  # A column shows no cents if all of its sums are at least this large.
_MINUS = "\N{MINUS SIGN}"
_SYMBOLS = re.compile(r"(?i)kg|g|lb|oz|t|l|ml|gal|pc|ea|each|dozen")


def capitalise(text: str) -> str:
    """Raise the first letter, and unlike `str.capitalize`, leave the others as they are."""
    return text[:1].upper() + text[1:]


def figure(value: float, digits: int = 2) -> str:
    """Round to this many significant digits, but never more coarsely than to a whole number.

    A value that is already short, such as a step of 12.5, was chosen by someone and stays exact.
    """
    if not math.isfinite(value) or not 1e-4 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    places = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    if math.isclose(value, round(value, max(places + 1, 2)), rel_tol=1e-9):
        places = max(places + 1, 2)
    text = f"{value:,.{places}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def count_places(amounts: Iterable[float]) -> int:
    """Choose the decimal places for sums of money that stand in one column."""
    return 2 if any(0 < abs(amount) < _WITHOUT_CENTS for amount in amounts) else 0


def share(value: float) -> str:
    """Word a share in per cent. Only exactly none reads 0%, and only exactly all reads 100%."""
    percent = 100 * round(value, 7) + 0.0
    if 0 < percent < 0.05:
        return "<0.1%"
    if 99.9 < percent < 100:
        return ">99.9%"
    return f"{percent:.1f}%" if 0 < percent < 9.95 or 99.5 <= percent < 100 else f"{percent:.0f}%"


@dataclass(frozen=True)
class Wording:
    """The units of one row, with a method to word each kind of amount in them."""

    units: Units = Units()  # noqa: RUF009 (it is immutable)
    basis: str = _PER_TIME  # What the model's profit is measured over.
    for_shop: bool = False  # The rows are a real shop's, where nobody speaks of 0.52 days.

    @property
    def per(self) -> str:
        """The span of the profit, such as "a day" in "$644 a day"."""
        time = self.units.time
        if self.basis != _PER_TIME:
            return self.basis
        if not time:
            return "per unit of time"
        if time == "hour":
            return "an hour"
        return f"a {time}" if time.isalpha() else f"per {time}"

    def without_quantity(self) -> "Wording":
        return replace(self, units=self.units._replace(quantity=""))

    def money(self, value: float, signed: bool = False) -> str:
        """Word a sum of money, without cents from 100 up. `signed` puts a plus before a gain."""
        text = f"{abs(value):,.0f}" if 99.995 <= abs(value) < 1e15 else _cents(abs(value))
        if value < 0:
            return self._add_currency(text, _MINUS)
        return self._add_currency(text, "+" if signed and value > 0 else "")

    def rounded_money(self, value: float, places: int) -> str:
        """Word a sum of money to so many decimal places, as a column of them needs."""
        sign = _MINUS if round(value, places) < 0 else ""
        return self._add_currency(f"{abs(value):,.{places}f}", sign)

    def price(self, value: float) -> str:
        """Word a price as on a label, with its cents."""
        text = _cents(abs(value))
        if abs(value) >= 1000:
            is_chosen = math.isclose(value, round(value, 2), rel_tol=1e-12)
            text = text.removesuffix(".00") if is_chosen else f"{abs(value):,.0f}"
        return self._add_currency(text, _MINUS if value < 0 else "")

    def quantity(self, value: float, digits: int = 2) -> str:
        return _with_unit(figure(value, digits), self.units.quantity or "unit")

    def span(self, value: float) -> str:
        """Word a length of time. A fraction of a long unit is also given in days."""
        time = self.units.time
        if not time:
            return f"{_with_unit(figure(value), 'unit')} of time"
        if time == "day" and (self.for_shop or 0 < value < 1):
            return _days_and_hours(value)
        text = _with_unit(figure(value), time)
        if 0 < value < 1 and time in _DAYS_IN:
            text += f" ({_with_unit(figure(value * _DAYS_IN[time]), 'day')})"
        return text

    def how_often(self, gap: float) -> str:
        """Word the time between orders: "every 1.7 days", or for a shop, "about 4 times a week"."""
        if not (self.for_shop and self.units.time == "day" and 0 < gap < math.inf):
            return f"every {self.span(gap)}"
        days = max(round(gap), 1)
        daily = max(round(1 / gap), 1)
        weekly = max(round(7 / gap), 1)
        # Each phrase stands for a gap of its own. The first that is close enough wins.
        ways = {
            "every day" if days == 1 else f"every {days:,} days": days,
            f"{_times(daily)} a day": 1 / daily,
            f"{_times(weekly)} a week": 7 / weekly,
        }
        misses = {way: abs(meant / gap - 1) for way, meant in ways.items()}
        way = min(misses, key=lambda way: max(misses[way], _CLOSE_ENOUGH))
        return f"about {way}" if misses[way] > 1e-6 else way

    def amount(self, value: float, dimension: str) -> str:
        """Word a value by the dimension that a formulation declares, such as money/unit."""
        match dimension:
            case "money/unit":
                return self.price(value)
            case "money":
                return self.money(value)
            case "money/time":
                return f"{self.money(value)} {Wording(self.units).per}"
            case "units":
                return self.quantity(value)
            case "time":
                return self.span(value)
            case "share":
                return share(value)
        return f"{figure(value, 3)} {self.unit(dimension)}".strip()

    def unit(self, dimension: str) -> str:
        """Put the sheet's units into a dimension, so that money/unit/time becomes $/kg/day."""
        if dimension in ("number", "count", "share"):
            return ""
        currency, quantity, time = self.units
        names = {
            "money": currency,
            "price": currency,
            "units": quantity and _plural(quantity),
            "unit": _singular(quantity),
            "unit time": time,
            "time": time and (_plural(time) if dimension == "time" else time),
        }
        return re.sub(r"unit time|[a-z]+", lambda word: names.get(word[0]) or word[0], dimension)

    def _add_currency(self, number: str, sign: str) -> str:
        currency = self.units.currency
        gap = "\u00a0" if re.search(r"[\w.]$", currency) else ""
        return f"{sign}{currency}{gap}{number}"


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")


def _days_and_hours(value: float) -> str:
    if not math.isfinite(value) or value >= 7:
        return f"{value:,.0f} days"
    if 24 * value < 0.99:
        return _with_unit(str(round(24 * 60 * value)), "minute")
    days, hours = divmod(round(24 * value), 24)
    return " ".join(_with_unit(str(n), unit) for n, unit in ((days, "day"), (hours, "hour")) if n)


def _cents(value: float) -> str:
    return f"{value:,.2f}" if value == 0 or 0.1 <= value < 1e15 else figure(value)


def _with_unit(number: str, unit: str) -> str:
    return f"{number} {_singular(unit) if number == '1' else _plural(unit)}"


def _singular(unit: str) -> str:
    if unit == "loaves":
        return "loaf"
    return re.sub(r"(?:(?<=x)|(?<=[cs]h))es$|(?<=[a-rt-z])s$", "", unit)


def _plural(unit: str) -> str:
    """Make the plural of a known English word. Symbols and other words stay as they are."""
    is_word = re.fullmatch(rf"{QUANTITY}|{'|'.join(TIMES)}|minute", unit)
    if not is_word or unit.endswith("s") or _SYMBOLS.fullmatch(unit):
        return unit
    if unit == "loaf":
        return "loaves"
    return unit + ("es" if unit.endswith(("x", "ch")) else "s")
