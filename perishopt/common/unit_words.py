"""The words and signs with which people state a unit."""

import re

PER_CENT = r"%|per[ _]?cent(?:age)?|pct|prozent"
CURRENCY = (
    r"(?:US|R|AU?|CA?|NZ|HK|S|MX)?[$\u00a2-\u00a5\u20a0-\u20c0]|USD|EUR|GBP|CHF|INR|JPY|CNY|CAD|AUD"
    r"|NZD|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|MXN|BRL|SGD|HKD|RMB|Rs\.?|kr\.?|Fr\.|z\u0142|K\u010d"
)
CURRENCY_NAMES = {"dollar": "$", "euro": "\u20ac", "rupee": "\u20b9", "yen": "\u00a5"}
QUANTITY = (
    r"kgs?|kilo(?:gram)?s?|g|grams?|lbs?|oz|t|tons?|tonnes?|l|lit(?:re|er)s?|ml|gal(?:lon)?s?"
    r"|units?|pcs?|pieces?|items?|ea|each|cases?|box(?:es)?|crates?|packs?|pallets?|trays?|bags?"
    r"|bottles?|bunch(?:es)?|punnets?|cartons?|dozens?|loaf|loaves|stems?|portions?"
)
# Single letters are left out: in brackets they are as likely a paper's symbol.
TIMES = {
    "minute": r"minutes?|mins",
    "hour": r"hours?|hrs?|hourly|stunden?|heures?|horas?",
    "day": r"days?|daily|tag(?:en?)?|jours?|d[i\u00ed]as?|giorn[oi]|dag(?:en)?",
    "week": r"weeks?|wks?|weekly|wochen?|semaines?|semanas?",
    "fortnight": r"fortnights?|fortnightly",
    "month": r"months?|mos?|mths?|monthly|monat(?:en?)?|mois|mes(?:es)?",
    "quarter": r"quarters?|qtrs?|quarterly",
    "year": r"years?|yrs?|yearly|annual(?:ly)?|annum|p\.?a\.?|jahr(?:en?)?|ans?|a[n\u00f1]os?",
}
TIME_LETTERS = {"h": "hour", "d": "day", "w": "week", "y": "year", "a": "year", "min": "minute"}

_NAMED = "|".join(
    (PER_CENT, CURRENCY, *(f"{name}s?" for name in CURRENCY_NAMES), QUANTITY, *TIMES.values())
)
_GENERIC = r"money|currency|price|time|number|count|share|fraction|ratio|rate|order|cycle|period"
_LINKS = ("per", "in", "of", "cost", "a", "as")
_FILLERS = re.compile(r"[\s_/*()\[\],\u00b7\u00d7]+|\^?[-\u2212]?\d")
_IS_NAMED = re.compile(_NAMED, re.IGNORECASE)
_IS_WORD = re.compile(
    rf"{_NAMED}|(?:{_GENERIC})s?|{'|'.join(TIME_LETTERS)}|per|pro|par|in|of|as|cost|[-.]",
    re.IGNORECASE,
)


def words_of(unit: str) -> list[str]:
    """Split a unit into its words: `$/kg per day` gives $, kg, per and day."""
    spaced = re.sub(r"(?i)per[ _]cent", "percent", unit).replace("%", " % ")
    return [word for word in _FILLERS.split(spaced) if word]


def is_unit(text: str) -> bool:
    """Whether the text is nothing but a unit: `kg/day`, `$ per order`, `%`, `1/time`."""
    words = words_of(text) if len(text) < 60 and not re.match(r"\W*(?!1 ?/)\d", text) else []
    return any(len(word) > 1 or _IS_NAMED.fullmatch(word) for word in words) and all(
        map(_IS_WORD.fullmatch, words)
    )


def mentions_unit(text: str) -> bool:
    """Whether the text has a unit among other words, as `heads a day` and `Stk./Tag` do.

    This test is looser than `is_unit`. An amount, such as `5 kg`, does not pass it.
    """
    words = [] if re.search(r"\d", text) else words_of(text)
    return len(words) < 7 and bool(words) and ("/" in text or any(map(_IS_NAMED.fullmatch, words)))


def is_plain_unit(text: str) -> bool:
    """Whether the text is so plainly a unit that it needs no brackets after a name."""
    words = [word for word in words_of(text) if word.lower() not in _LINKS]
    named = (_IS_NAMED.fullmatch(word) and not re.fullmatch("[A-Za-z]", word) for word in words)
    return bool(words) and is_unit(text) and all(named) and not text.lower().startswith("cost")


def says_per_cent(unit: str) -> bool:
    """Whether a unit says that its numbers are in per cent: `% a day` does, `with 20% VAT` not."""
    return bool(re.search(rf"(?<!\d)(?<!\d )(?:{PER_CENT})", unit, re.IGNORECASE))
