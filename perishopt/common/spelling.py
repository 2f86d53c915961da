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
_LONGEST_SYMBOL, _LONGEST_HEADER = 3, 200


class Reading(NamedTuple):
    """One way to part a header into a name and a unit."""

    key: str
    unit: str
    bare: bool = False  # The unit has no brackets, so it might instead be part of the name.


def squashed(text: str) -> str:
    """A name without its separators, and with Greek letters spelled out. Case is kept."""
    joined = _SEPARATORS.sub("", _plain(text))
    return joined if joined.isascii() else "".join(map(_spelled, joined))


def key(header: str) -> str:
    """A header as it is compared: squashed, and without a unit in brackets."""
    return squashed(_UNIT.sub("", _plain(header)))


@lru_cache(maxsize=4096)
def readings(header: str) -> tuple[Reading, ...]:
    """The header's `key` first, then what it might be in `decay_rate %` or `Fresh time in days`."""
    text = _plain(header)
    bracketed = _bracketed(text)
    parts = [*_parted(_UNIT.sub("", text), bracketed), *(_parted(text, "") if bracketed else ())]
    return (Reading(key(header), bracketed), *parts)


def _parted(text: str, more: str) -> Iterator[Reading]:
    if text.startswith("%"):
        yield Reading(squashed(text[1:]), f"% {more}".strip(), bare=True)
    gaps = list(_BEFORE_A_UNIT.finditer(text)) if len(text) < _LONGEST_HEADER else []
    for gap in reversed(gaps):
        before, unit = text[: gap.start()], text[gap.end() :]
        name, inner = key(before), _bracketed(before)
        if is_plain_unit(unit) and (len(name) > _LONGEST_SYMBOL or says_per_cent(unit)):
            yield Reading(name, f"{inner} {unit} {more}".strip(), bare=True)


def _bracketed(text: str) -> str:
    return match[1] if (match := _UNIT.search(text)) else ""


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip()


def _spelled(character: str) -> str:
    words = unicodedata.name(character, "").split()
    if words[:1] != ["GREEK"]:
        return character
    return words[-1].lower().replace("lamda", "lambda")
