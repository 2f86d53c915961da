"""What about an item needs a person's attention."""

import re
from collections.abc import Callable
from typing import Literal, NamedTuple

from perishopt.common.column_names import LIMITS, Restriction, parse_restriction, range_columns
from perishopt.engine.proofs import without_gap
from perishopt.report import pricing
from perishopt.report.glossary import capitalised
from perishopt.report.item import ADVISED, NOISY, Item
from perishopt.report.wording import share

NOISE = (
    "The models use mean demand and hold no safety stock. Stock will sell out in some cycles "
    "and be left over in others, so expect to earn less, perhaps much less."
)
PROFIT_SD = (
    "The results' profit_sd (standard deviation of profit) covers only demand that runs higher "
    "or lower for a whole cycle, with the order changed to match. It does not cover sell-outs, "
    "left-over stock, or errors in the inputs."
)
_FEW, _FEW_SHARE = 5, 0.25  # About as many as a manager will look into before opening.
_RULES = {
    Restriction.FIX: "fixed at",
    Restriction.MIN: "at least",
    Restriction.MAX: "at most",
    Restriction.STEP: "in steps of",
}


class Concern(NamedTuple):
    key: str
    tag: str  # Beside an item's name.
    title: str  # Over a list of such items.
    advice: str
    applies: Callable[[Item], object]
    detail: Callable[[Item], str]
    # A grave one always needs attention. A mild one does only where it singles out a few items:
    # what holds for half the shop is a fact about the shop. A quiet one never does.
    weight: Literal["grave", "mild", "quiet"] = "grave"


def _message(item: Item) -> str:
    return item.explained(item.message)


def _note(item: Item) -> str:
    """That a row is not proved is said beside the proofs."""
    return item.explained(without_gap(item.message))


def _is_unseen(item: Item) -> bool:
    """Whether it fails only because it has hardly been sold."""
    return item.status == "invalid" and item.own("fit_status") == "too_little_data"


def _loses(item: Item) -> bool:
    return item.status == "unprofitable" or (item.status in ADVISED and not item.pays)


def _is_slow(item: Item) -> bool:
    """Whether a real shop's item has a margin, but too few sales to pay for its orders."""
    price, cost = item.current_price, item.input("unit_cost")
    has_margin = price is not None and cost is not None and price > cost
    return item.say.for_shop and item.status == "unprofitable" and has_margin


def _loss(item: Item) -> str:
    if not item.has_policy:
        return "No allowed price or order makes a profit."
    lost = f"{item.say.money(abs(item.earned))} {item.say.per}"
    if item.status == "unprofitable":
        return f"At best it loses {lost}."
    if item.paper is not None and item.paper > 0:
        return f"It loses {lost} once spoiled units earn nothing."
    return f"It loses {lost}" + (", but is kept." if item.status == "planned" else " as given.")


def _is_held(item: Item) -> bool:
    return item.has_policy and item.own("fit_status") in ("price_held", "too_little_data")


def _why_held(item: Item) -> str:
    """The first sentence of the fit's message, without the statistics in its brackets."""
    reason = re.sub(r" \([^()]*\)", "", item.own("fit_message")).partition(". ")[0].rstrip(".")
    return f"{item.explained(reason) or 'It keeps its price'}."


def _all_binding(item: Item) -> list[str]:
    return item.results.get("_binding", "").split() if item.has_policy else []


def _at_edge(item: Item) -> list[str]:
    """In a fitted sheet, the limits on price are the ends of the evidence, not a shop's rule."""
    is_fitted = item.own("fit_status") and not _is_held(item)
    return [c for c in _all_binding(item) if is_fitted and c in range_columns("price")]


def _edge(item: Item) -> str:
    side = "lowest" if _at_edge(item) == [Restriction.MIN.on("price")] else "highest"
    return f"The advised price is the {side} allowed."


def _binding(item: Item) -> list[str]:
    told = [rule.on("price") for rule in LIMITS] if _is_held(item) else _at_edge(item)
    return [column for column in _all_binding(item) if column not in told]


def _rules(item: Item) -> str:
    def in_words(column: str) -> str:
        (rule, subject), value = parse_restriction(column), item.input(column)
        if rule not in _RULES or value is None:
            return f"{item.meaning(column)} ({column})"
        return f"{item.meaning(subject)} {_RULES[rule]} {item.amount(column, value)} ({column})"

    return capitalised("; ".join(map(in_words, _binding(item)))) + "."


def _noise(item: Item) -> str:
    floor = " Its cost is a floor." * item.least_cost
    return f"Demand swings by about {share(item.noise)} of its mean.{floor}"


# Gravest first.
CONCERNS = (
    Concern(
        "invalid",
        "invalid",
        "Invalid: could not be read",
        "Mend these rows in the sheet.",
        lambda item: item.status == "invalid" and not _is_unseen(item),
        _message,
    ),
    Concern(
        "sum",
        "not an item",
        "Not an item",
        "Remove these rows from the sheet.",
        lambda item: item.is_total,
        lambda item: "It looks like a total of other rows, so it is left out of the total here.",
    ),
    Concern(
        "unanswered",
        "no answer",
        "No answer",
        "Each says what is in the way.",
        lambda item: item.status in ("failed", "unbounded", "infeasible"),
        lambda item: f"{capitalised(item.status)}. {_message(item)}",
    ),
    Concern(
        "unprofitable",
        "unprofitable",
        "Unprofitable",
        "Check the costs and limits, or stop stocking.",
        lambda item: _loses(item) and not _is_slow(item),
        _loss,
    ),
    Concern(
        "dropped",
        "dropped",
        "Dropped from the plan",
        "The plan does better without them.",
        lambda item: item.status == "dropped",
        lambda item: _message(item) or "It is not stocked in this plan.",
    ),
    Concern(
        "slow",
        "too slow",
        "Sells too slowly to pay",
        "Its margin does not cover orders of its own. Order it with other goods, or drop it.",
        _is_slow,
        _loss,
        "mild",
    ),
    Concern(
        "held",
        "price held",
        "Price held",
        "The sales history cannot tell what another price would do. The order is still advised.",
        _is_held,
        _why_held,
        "mild",
    ),
    Concern(
        "unsure",
        "unsure",
        "The change of price may not pay",
        "The history leaves room for doubt. Try the new price for a while, and fit again.",
        pricing.may_lose,
        lambda item: f"The gain could be {pricing.gain_range(item)} {item.say.per}.",
        "mild",
    ),
    Concern(
        "edge",
        "edge of prices",
        "At the edge of the prices seen",
        "Going further might pay, but the sales history cannot tell.",
        _at_edge,
        _edge,
        "mild",
    ),
    Concern(
        "binding",
        "rule binds",
        "Held back by a rule",
        "Easing the rule would give a better result.",
        _binding,
        _rules,
        "mild",
    ),
    Concern(
        "noisy",
        "noisy demand",
        "Noisy demand: the profit is a ceiling",
        NOISE,
        lambda item: item.noise >= NOISY and item.pays,
        _noise,
        "mild",
    ),
    Concern(
        "noted",
        "note",
        "Worth a look",
        "",
        lambda item: item.status in ADVISED and item.results["message"] and _note(item),
        _note,
        "mild",
    ),
    Concern(
        "unseen",
        "hardly sold",
        "Too few sales to go on",
        "They get no advice, and are left out of the total.",
        _is_unseen,
        lambda item: "It has sold too seldom to advise on.",
        "quiet",
    ),
    Concern(
        "discontinued",
        "off sale",
        "Gone off sale",
        "They are discontinued, and left out of the total.",
        lambda item: item.status == "discontinued",
        lambda item: "It is discontinued, so it is left out of the total.",
        "quiet",
    ),
)


def concerns_of(item: Item) -> list[Concern]:
    return [concern for concern in CONCERNS if concern.applies(item)]


def is_rare(marked: int, rows: int) -> bool:
    """Whether a mark singles items out."""
    return marked <= min(_FEW, max(_FEW_SHARE * rows, 1))
