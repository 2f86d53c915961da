"""A stored sentence as a manager would say it: with no column's name, option or command in it."""

import re
from datetime import date

from perishopt.common.formatting import format_short_day

# A name that is not here loses only its underscores, as `shelf_life` does.
_SHOP_WORDS = {
    "on_hand": "the stock count",
    "on_order": "the stock on order",
    "base_demand": "the usual demand",
    "fix_price": "the set price",
    "max_price": "the highest price",
    "min_price": "the lowest price",
    "step_order_quantity": "case size",
    "min_order_quantity": "the smallest order",
    "max_order_quantity": "the largest order",
    "max_peak_stock": "the shelf space",
    "min_fill_rate": "the least share of demand to meet",
    "max_spoiled_share": "the most waste allowed",
    "noise_sd": "the spread of sales",
    "noise_cv": "the spread of sales",
    "lifo_share": "the share who take the freshest",
    "sold_out": "sold out",
    "--stock": "a stock file",
    "--history": "the till's export",
    "--log": "the order log",
    "--calendar": "the calendar",
    "--date": "the date as",
    "replenish": "the step that makes the rules",
    "fit": "the step that studies the sales",
    "orders": "the daily order",
    "simulate": "the replay",
    "solve": "the plan",
}
_TECHNICAL = re.compile(
    r"(?P<quoted>(?<!\w)'.*?'(?!\w))"  # The user's own text stays as it is.
    r"|`(?:perishopt )?(?P<command>[^`]*)`"
    r"|(?P<date>\b\d{4}-\d\d-\d\d\b)"
    r"|(?P<name>(?<![\w-])--[a-z][a-z-]*|\b[a-z]+(?:_[a-z0-9]+)+\b)"
)


def in_shop_words(text: str) -> str:
    """Reword the technical terms in a text. Nothing is added to it, and nothing is cut."""

    def reword(match: re.Match[str]) -> str:
        if match["quoted"]:
            return match[0]
        if match["date"]:
            return _reword_date(match[0])
        term = match["command"] or match["name"] or ""
        plain = _SHOP_WORDS.get(term, re.sub("[-_]+", " ", term).strip())
        before = text[: match.start()].rstrip()
        if re.search(r"\b(an?|the|its|no|another|column)$", before, re.IGNORECASE):
            return plain.removeprefix("the ")
        return plain[:1].upper() + plain[1:] if before[-1:] in ("", ".", "?") else plain

    return _TECHNICAL.sub(reword, text)


def format_full_date(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def _reword_date(text: str) -> str:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        return text
    return f"{format_short_day(day)} {day.year}"
