"""What a workbook's number format makes of a number."""

import contextlib
import re
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Any

from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.datetime import from_excel

from perishopt.common.unit_words import is_unit, says_per_cent
from perishopt.tables.source import Hundredths, Percentage

# Text in quotes, an escaped character, a [$currency], a space or a fill; [Red]; any other sign.
_TOKEN = re.compile(r'"([^"]*)"?|\\(.)|\[\$([^\]-]*)[^\]]*\]|[_*].|\[[^\]]*\]|(.)', re.DOTALL)


def presenter(code: str, epoch: datetime) -> Callable[[float], Any] | None:
    """A function from a stored number to the cell as it is shown, or None if that is the same."""
    if is_date_format(code):
        return partial(_date, epoch=epoch, is_duration=is_timedelta_format(code))
    if set(code) == {"0"} and len(code) > 1:
        return partial(_padded, digits=len(code))
    kinds = [_per_cent_kind(*section) for section in _sections(code)[:3]]
    return partial(_per_cent, kinds=kinds) if any(kinds) else None


def shown_unit(code: str) -> str:
    """The `$` or `days` that a format writes beside the number."""
    signs, text = _sections(code)[0]
    unit = (re.sub(r"[ -~](?<!\$)", "", signs) + text).replace("%", "").strip(" ()-+")
    return unit if is_unit(unit) else ""


def _sections(code: str) -> list[tuple[str, str]]:
    """For positive numbers, negative ones and zero: the signs that act, and the literal text."""
    sections = [("", "")]
    for *literals, sign in _TOKEN.findall(code):
        if sign == ";":
            sections.append(("", ""))
        else:
            sections[-1] = (sections[-1][0] + sign, sections[-1][1] + "".join(literals))
    return sections


def _per_cent_kind(signs: str, text: str) -> type[float] | None:
    """Only a bare % multiplies by 100. One in quotes is written after the number as it is."""
    if "%" in signs:
        return Percentage
    return Hundredths if says_per_cent(text) else None


def _per_cent(value: float, kinds: list[type[float] | None]) -> Any:
    # A section with no sign, such as "-" for zero, does not change what the column means.
    own = kinds[1] if value < 0 and len(kinds) > 1 else kinds[0]
    return (own or next(filter(None, kinds)))(value)


def _padded(value: float, digits: int) -> Any:
    """7 shown as 007 is a code."""
    text = str(value).zfill(digits)
    return text if isinstance(value, int) and text != str(value) else value


def _date(value: float, epoch: datetime, is_duration: bool) -> Any:
    with contextlib.suppress(OverflowError, ValueError):
        return from_excel(value, epoch, timedelta=is_duration)
    return "#VALUE!"
