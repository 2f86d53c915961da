"""Saying what is proved, and what is only evidence."""

from perishopt.report.item import Item

_SEARCHED = "It passed the optimality checks, and a wide search found nothing better."


def is_proved(item: Item) -> bool:
    return item.status in ("optimal", "unprofitable") and bool(item.results.get("_proved"))


def finding(item: Item) -> str:
    """For an item with a policy."""
    if item.status == "evaluated":
        return "Every decision was fixed, so this policy was only priced."
    return f"{_SEARCHED} That is strong evidence, not a proof."
