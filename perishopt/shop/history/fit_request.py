"""The options of a fit, checked, as the command and the function both give them."""

import shlex
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from perishopt.common.errors import InputError, join_words, quote
from perishopt.common.spelling import key
from perishopt.shop.history.dates import DAYS_IN, check_date_order
from perishopt.shop.history.item_identity import RuleNames
from perishopt.shop.history.trading_day import TradingClock, read_clock_options
from perishopt.tables.numbers import parse

Names = str | Iterable[str] | None

LAWS = {"linear": "price_slope", "isoelastic": "elasticity"}  # Each law's price parameter.
GAPS = ("auto", "zero", "skip")
LEVELS = ("mean", "latest")
CALENDAR = ("weekday", "month", "trend")  # Controls that come from the date.


@dataclass(frozen=True)
class FitRequest:
    by: tuple[str, ...]
    law: str
    controls: tuple[str, ...]
    instruments: tuple[str, ...]
    pool: str | None
    headers: Mapping[str, str]  # The caller's headers, by the name that each stands for.
    date_order: str | None
    gaps: str
    level: str
    time_unit: str | None
    clock: TradingClock
    rules: RuleNames | None  # The items that the history is read for, if it is read for rules.
    keeps_a_day: bool  # Whether --set gives every item a shelf_life of 1.

    @property
    def in_logs(self) -> bool:
        return self.law == "isoelastic"

    @property
    def response(self) -> str:
        """The name of the parameter that says how demand falls with price."""
        return LAWS[self.law]

    def names_header_for(self, name: str) -> bool:
        """Whether the caller said which column has this name."""
        return comparison_key(name) in map(comparison_key, self.headers)

    def header_for(self, name: str) -> str:
        """Return the header that the caller gave for a name, or else the name itself."""
        stated = {comparison_key(own): header for own, header in self.headers.items()}
        return stated.get(comparison_key(name), name)


def request_from(given: Mapping[str, Any]) -> FitRequest:
    """Check the command's options or the function's arguments. Any of them may be left out."""
    given = defaultdict(lambda: None, {"law": "linear", "gaps": "auto", "level": "mean", **given})
    headers = given["column"] or {}
    pool = _parse_names("pool", given["pool"])
    if not isinstance(headers, Mapping):
        raise InputError('column must be a dict, such as {"units_sold": "Qty"}.')
    if len(pool) > 1:
        raise InputError(f"pool takes one column, not {join_words(pool)}.")
    controls = tuple(
        comparison_key(name) if comparison_key(name) in CALENDAR else name
        for name in _parse_names("control", given["control"])
    )
    return FitRequest(
        by=_parse_names("by", given["by"]),
        law=_require_one_of("law", given["law"], LAWS),
        controls=controls,
        instruments=_parse_names("instrument", given["instrument"]),
        pool=pool[0] if pool else None,
        headers={str(name): str(header) for name, header in headers.items()},
        date_order=check_date_order(given["date_order"]),
        gaps=_require_one_of("gaps", given["gaps"], GAPS),
        level=_require_one_of("level", given["level"], LEVELS),
        time_unit=given["time_unit"] and _require_one_of("time_unit", given["time_unit"], DAYS_IN),
        clock=read_clock_options(given["time_zone"], given["day_starts"]),
        rules=given["rules"],
        keeps_a_day=isinstance(given["set"], Mapping)
        and parse(given["set"].get("shelf_life")) == 1,
    )


def by_option(names: Iterable[str]) -> str:
    """Spell the option that tells items apart by these columns, so that a shell can take it."""
    return _list_option("--by", names)


def control_option(names: Iterable[str]) -> str:
    """Spell the option that makes these columns controls."""
    return _list_option("--control", names)


def column_option(name: str, header: str) -> str:
    """Spell the option that reads the column `header` under a standard name."""
    return f"--column {shlex.quote(f'{name}={header}')}"


def _list_option(flag: str, names: Iterable[str]) -> str:
    # A comma would end the name, so a header that has one is given a name without it.
    plain = {name: " ".join(name.replace(",", " ").split()) for name in names}
    renamed = [column_option(plain[name], name) for name in plain if "," in name]
    return " ".join([flag, shlex.quote(",".join(plain.values())), *renamed])


def comparison_key(name: object) -> str:
    """Return the form in which two spellings of a column's name are equal."""
    return key(str(name)).lower()


def _parse_names(option: str, names: Names) -> tuple[str, ...]:
    if isinstance(names, str):
        names = names.split(",")
    if not isinstance(names, Iterable | None):
        raise InputError(f"{option} takes the names of columns, not {quote(names)}.")
    given = () if names is None else (str(name).strip() for name in names)
    return tuple(dict.fromkeys(filter(None, given)))


def _require_one_of(option: str, word: str, allowed: Collection[str]) -> str:
    if str(word).lower() not in allowed:
        raise InputError(f"{option} must be {join_words(allowed, 'or')}, not {quote(word)}.")
    return word.lower()
