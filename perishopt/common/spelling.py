"""The ways in which people spell one name."""

import re
import unicodedata

_UNIT = re.compile(r"(?<=\S)\s*[(\[]([^()\[\]]*)[)\]]$")


def squashed(text: str) -> str:
    """A name without its separators, and with Greek letters spelled out. Case is kept."""
    return "".join(
        map(_spelled, re.sub(r"[\s_\-\u2010-\u2015{}$\\.*:\ufeff\u200b]", "", _plain(text)))
    )


def key(header: str) -> str:
    """A header as it is compared: squashed, and without a unit in brackets."""
    return squashed(_UNIT.sub("", _plain(header)))


def in_percent(header: str) -> bool:
    unit = _UNIT.search(_plain(header))
    return bool(unit and re.search(r"%|per ?cent|pct", unit[1], re.IGNORECASE))


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip()


def _spelled(character: str) -> str:
    words = unicodedata.name(character, "").split()
    if words[:1] != ["GREEK"]:
        return character
    return words[-1].lower().replace("lamda", "lambda")
