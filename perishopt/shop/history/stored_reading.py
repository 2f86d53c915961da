"""The options with which `fit` read a history, as the cell `fit_reading`, and that cell again.

Shops keep the cell for months, so its format is fixed. It is words of the form NAME=VALUE, quoted
as for a shell: `by=item by=Location column=revenue=y time_zone=UTC-8`.
"""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from perishopt.common.errors import InputError, quote
from perishopt.shop.history.columns.choice import STANDARD
from perishopt.shop.history.columns.header_words import find_store_headers
from perishopt.shop.history.fit_request import FitRequest, comparison_key
from perishopt.shop.shop_columns import FIT_READING

FILE_OPTIONS = ("encoding", "delimiter", "decimal", "sheet")
_PLAIN_OPTIONS = ("date_order", "gaps", "time_unit", "time_zone", "day_starts", *FILE_OPTIONS)


def write_reading(request: FitRequest, given: Mapping[str, Any]) -> str:
    """Write the options that the caller gave for reading. What was guessed is guessed again."""
    read = set(map(comparison_key, (*STANDARD, *request.by)))
    words = [f"by={name}" for name in request.by]
    words += [f"column={n}={h}" for n, h in request.headers.items() if comparison_key(n) in read]
    for name in _PLAIN_OPTIONS:
        if given.get(name) not in (None, "auto"):
            words.append(f"{name}={given[name]}".replace("\t", "tab"))
    return shlex.join(words)


def read_reading(cell: str) -> dict[str, Any]:
    """Read a cell as `fit`'s keywords."""
    refusal = InputError(f"{FIT_READING} is {quote(cell)}, which cannot be read. Empty it.")
    try:
        words = shlex.split(cell)
    except ValueError:
        raise refusal from None
    options: dict[str, Any] = {}
    for name, _, value in (word.partition("=") for word in words):
        if name == "by":
            options.setdefault("by", []).append(value)
        elif name == "column":
            standard, _, header = value.partition("=")
            options.setdefault("column", {})[standard] = header
        elif name in _PLAIN_OPTIONS:
            options[name] = value
        else:
            raise refusal
    return options


def merge_reading(
    stored: Mapping[str, Any], given: Mapping[str, Any], header: Sequence[str]
) -> dict[str, Any]:
    """Add the stored options to the caller's, which win.

    A stored column that this export lacks is passed over, since the shop may have changed its till.
    """
    there = set(map(comparison_key, header))
    stated = dict(given.get("column") or {})
    taken = set(map(comparison_key, (*stated, *stated.values())))
    columns = {
        name: text
        for name, text in stored.get("column", {}).items()
        if comparison_key(text) in there and taken.isdisjoint(map(comparison_key, (name, text)))
    }
    findable = there | set(map(comparison_key, ("item", *columns, *stated)))
    if len(find_store_headers(header)) == 1:
        findable.add("store")
    by = given.get("by") or stored.get("by", ())
    if not given.get("by") and not findable.issuperset(map(comparison_key, by)):
        by = ()
    read = set(map(comparison_key, (*STANDARD, *(by.split(",") if isinstance(by, str) else by))))
    columns = {name: text for name, text in columns.items() if comparison_key(name) in read}
    return {**stored, **given, "by": by, "column": columns | stated}
