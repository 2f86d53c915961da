"""The ways in which people spell one name."""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from perishopt.common.unit_words import is_plain_unit, says_per_cent

_UNIT = re.compile(r"(?<=\S)\s*[(\[]((?:[^()\[\]]|\([^()\[\]]*\))*)[)\]]$")
_SEPARATORS = re.compile(r"[\s_\-\u2010-\u2015{}$\\.*:\ufeff\u200b]")
_BEFORE_A_UNIT = re.compile(r"[\s_,/-]+|(?=%)|(?<=[a-z])(?=[A-Z])")
_LONGEST_SYMBOL = 3
_LONGEST_HEADER = 200


class Reading(NamedTuple):
    """One way to split a header into a name and a unit."""

    key: str
    unit: str
    bare: bool = False  # The unit has no brackets, so it might instead be part of the name.


def strip_separators(text: str) -> str:
    """Remove a name's separators, and spell out its Greek letters. Case is kept."""
    joined = _SEPARATORS.sub("", _normalise_text(text))
    return joined if joined.isascii() else "".join(map(_spell_greek, joined))


def key(header: str) -> str:
    """Return a header as it is compared: without separators, and without a unit in brackets."""
    return strip_separators(_UNIT.sub("", _normalise_text(header)))


@lru_cache(maxsize=4096)
def readings(header: str) -> tuple[Reading, ...]:
    """List the ways to split a header into a name and a unit.

    The first has the header's `key` as its name. The others take the unit to have no brackets, as
    in `decay_rate %` or `Fresh time in days`.
    """
    text = _normalise_text(header)
    bracketed = _unit_in_brackets(text)
    parts = list(_split_bare_units(_UNIT.sub("", text), bracketed))
    if bracketed:
        parts += _split_bare_units(text, "")
    return (Reading(key(header), bracketed), *parts)


def _split_bare_units(text: str, more: str) -> Iterator[Reading]:
    if text.startswith("%"):
        yield Reading(strip_separators(text[1:]), f"% {more}".strip(), bare=True)
    gaps = list(_BEFORE_A_UNIT.finditer(text)) if len(text) < _LONGEST_HEADER else []
    for gap in reversed(gaps):
        before, unit = text[: gap.start()], text[gap.end() :]
        name = key(before)
        inner = _unit_in_brackets(before)
        if is_plain_unit(unit) and (len(name) > _LONGEST_SYMBOL or says_per_cent(unit)):
            yield Reading(name, f"{inner} {unit} {more}".strip(), bare=True)


def _unit_in_brackets(text: str) -> str:
    return match[1] if (match := _UNIT.search(text)) else ""


def _normalise_text(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip()


def _spell_greek(character: str) -> str:
    words = unicodedata.name(character, "").split()
    if words[:1] != ["GREEK"]:
        return character
    return words[-1].lower().replace("lamda", "lambda")
