"""The notes on a row that was solved, and the topics under which a page gathers them."""

import re
from collections.abc import Iterator

from perishopt.common.column_names import LIMITS, Restriction, parse_restriction, range_columns
from perishopt.common.notes import Note, NoteKind, Weight
from perishopt.display import pricing
from perishopt.display.advice import NOISE, NOISY
from perishopt.display.result_row import ADVISED, ResultRow
from perishopt.display.wording import capitalise, share
from perishopt.engine.proofs import without_gap
from perishopt.report.overview import Topic
from perishopt.report.price_doubts import describe_fit_doubts
from perishopt.shop.shop_columns import FIT_STATUS

TOPICS: dict[NoteKind, Topic] = {}  # The gravest comes first.


def _declare(name: str, weight: Weight, *, tag: str, title: str, advice: str) -> NoteKind:
    kind = NoteKind(name, weight)
    TOPICS[kind] = Topic(name, title, advice, tag)
    return kind


INVALID = _declare(
    "invalid",
    Weight.WARNING,
    tag="invalid",
    title="Invalid: could not be read",
    advice="Mend these rows in the sheet.",
)
SUM_OF_ROWS = _declare(
    "sum",
    Weight.WARNING,
    tag="not an item",
    title="Not an item",
    advice="Remove these rows from the sheet.",
)
NO_ANSWER = _declare(
    "unanswered",
    Weight.WARNING,
    tag="no answer",
    title="No answer",
    advice="Each says what is in the way.",
)
UNPROFITABLE = _declare(
    "unprofitable",
    Weight.WARNING,
    tag="unprofitable",
    title="Unprofitable",
    advice="Check the costs and limits, or stop stocking.",
)
DROPPED = _declare(
    "dropped",
    Weight.WARNING,
    tag="dropped",
    title="Dropped from the plan",
    advice="The plan does better without them.",
)
PRICE_IN_DOUBT = _declare(
    "doubted",
    Weight.WARNING,
    tag="price in doubt",
    title="The advised price is in doubt",
    advice="The history may mislead about what price does. Try the new price for a while first.",
)
TOO_SLOW = _declare(
    "slow",
    Weight.CAUTION,
    tag="too slow",
    title="Sells too slowly to pay",
    advice="Its margin does not cover orders of its own. Order it with other goods, or drop it.",
)
PRICE_HELD = _declare(
    "held",
    Weight.CAUTION,
    tag="price held",
    title="Price held",
    advice="The sales history cannot tell what another price would do. The order is still advised.",
)
GAIN_UNSURE = _declare(
    "unsure",
    Weight.CAUTION,
    tag="unsure",
    title="The change of price may not pay",
    advice="The history leaves room for doubt. Try the new price for a while, and fit again.",
)
PRICE_AT_EDGE = _declare(
    "edge",
    Weight.CAUTION,
    tag="edge of prices",
    title="At the edge of the prices seen",
    advice="Going further might pay, but the sales history cannot tell.",
)
BINDING = _declare(
    "binding",
    Weight.CAUTION,
    tag="rule binds",
    title="Held back by a rule",
    advice="Easing the rule would give a better result.",
)
NOISY_DEMAND = _declare(
    "noisy",
    Weight.CAUTION,
    tag="noisy demand",
    title="Noisy demand: the profit is a ceiling",
    advice=NOISE,
)
WORTH_A_LOOK = _declare("noted", Weight.CAUTION, tag="note", title="Worth a look", advice="")
HARDLY_SOLD = _declare(
    "unseen",
    Weight.REMARK,
    tag="hardly sold",
    title="Too few sales to go on",
    advice="They get no advice, and are left out of the total.",
)
DISCONTINUED = _declare(
    "discontinued",
    Weight.REMARK,
    tag="off sale",
    title="Gone off sale",
    advice="They are discontinued, and left out of the total.",
)

# These kinds have no topic. A view shows them beside the row, or not at all.
PAPER_BILLING = NoteKind("paper_billing", Weight.REMARK)
GAIN = NoteKind("gain", Weight.REMARK)
LIKELY_RANGES = NoteKind("likely_ranges", Weight.REMARK)
WHOLE_MESSAGE = NoteKind("whole_message", Weight.DETAIL)
NOISY_LOSS = NoteKind("noisy_loss", Weight.DETAIL)  # Demand is noisy, but the loss matters more.
NOISE_KINDS = (NOISY_DEMAND, NOISY_LOSS)

_RESTRICTION_WORDS = {
    Restriction.FIX: "fixed at",
    Restriction.MIN: "at least",
    Restriction.MAX: "at most",
    Restriction.STEP: "in steps of",
}
_BRACKETS = re.compile(r" \([^()]*\)")
_STANDARD_ERRORS = re.compile(r" \([^()]*standard error[^()]*\)")


def find_notes(row: ResultRow) -> Iterator[Note]:
    """Give a solved row's notes. Those that have a topic come in the order of `TOPICS`."""
    yield from _explanations(row)
    yield from _faults(row)
    if row.has_policy:
        yield from _doubts(row)
    # The page says beside the proofs that a row is not proved, so that sentence is left out here.
    if row.status in ADVISED and row.results["message"] and (text := without_gap(row.message)):
        yield Note(WORTH_A_LOOK, row.explain(text))
    if _is_hardly_sold(row):
        yield Note(HARDLY_SOLD, "It has sold too seldom to advise on.")
    if row.status == "discontinued":
        yield Note(DISCONTINUED, "It is discontinued, so it is left out of the total.")


def describe_estimates(row: ResultRow) -> Iterator[str]:
    """Say how well the sales history supports the row's inputs."""
    yield from pricing.describe_errors(row)
    if row.text(FIT_STATUS) in ("fitted", "pooled", "price_held"):
        # The sentences above have given the standard errors in plain words.
        yield row.explain(_STANDARD_ERRORS.sub("", row.text("fit_message")))


def _explanations(row: ResultRow) -> Iterator[Note]:
    """Give the notes that explain a row's numbers, and ask for nothing."""
    if row.paper_profit is not None:
        yield Note(
            PAPER_BILLING,
            f"The paper's own figure is {row.wording.money(row.paper_profit)}, because it bills "
            "spoiled units as if they were sold.",
        )
    if text := pricing.describe_gain(row):
        yield Note(GAIN, text)
    if text := pricing.describe_ranges(row):
        yield Note(LIKELY_RANGES, text)
    if text := row.message:
        yield Note(WHOLE_MESSAGE, row.explain(text))


def _faults(row: ResultRow) -> Iterator[Note]:
    """Give the reasons why a row is not worth stocking, or has no answer."""
    if row.status == "invalid" and not _is_hardly_sold(row):
        yield Note(INVALID, row.explain(row.message))
    if row.is_total:
        yield Note(
            SUM_OF_ROWS, "It looks like a total of other rows, so it is left out of the total here."
        )
    if row.status in ("failed", "unbounded", "infeasible"):
        yield Note(NO_ANSWER, f"{capitalise(row.status)}. {row.explain(row.message)}")
    # Under another aim, breaking even may be just what was asked for.
    loses = row.status in ADVISED and not row.pays and not (row.other_aim and row.earned == 0)
    if row.status == "unprofitable" or loses:
        yield Note(TOO_SLOW if _is_too_slow(row) else UNPROFITABLE, _describe_loss(row))
    if row.status == "dropped":
        yield Note(DROPPED, row.explain(row.message) or "It is not stocked in this plan.")


def _doubts(row: ResultRow) -> Iterator[Note]:
    """Give the notes on what limits a policy, or makes it unsure."""
    fit_status = row.text(FIT_STATUS)
    is_held = fit_status in ("price_held", "too_little_data")
    if row.gain and not is_held and (doubts := describe_fit_doubts(row)):
        yield Note(PRICE_IN_DOUBT, " ".join(doubts))
    if is_held:
        yield Note(PRICE_HELD, _describe_held_price(row))
    if pricing.may_lose(row):
        gains = f"{pricing.format_gain_range(row)} {row.wording.per}"
        yield Note(GAIN_UNSURE, f"The gain could be {gains}.")

    # In a fitted sheet, the limits on price are the ends of the evidence, and not a shop's rule.
    from_fit: list[str] = []
    if is_held:
        from_fit = [limit.on("price") for limit in LIMITS]
    elif fit_status:
        from_fit = [column for column in row.binding if column in range_columns("price")]
        if from_fit:
            side = "lowest" if from_fit == [Restriction.MIN.on("price")] else "highest"
            yield Note(PRICE_AT_EDGE, f"The advised price is the {side} allowed.")
    if binding := [column for column in row.binding if column not in from_fit]:
        restrictions = "; ".join(_describe_restriction(row, column) for column in binding)
        yield Note(BINDING, f"{capitalise(restrictions)}.")

    if row.noise >= NOISY:
        text = f"Demand swings by about {share(row.noise)} of its mean."
        if row.least_cost:
            text += " Its cost is a floor."
        yield Note(NOISY_DEMAND if row.pays else NOISY_LOSS, text)


def _is_hardly_sold(row: ResultRow) -> bool:
    """Tell whether a row is invalid only because the history has too few of its sales."""
    return row.status == "invalid" and row.text(FIT_STATUS) == "too_little_data"


def _is_too_slow(row: ResultRow) -> bool:
    """Tell whether a real shop's item has a margin, but too few sales to pay for its orders."""
    price = row.current_price
    cost = row.input("unit_cost")
    has_margin = price is not None and cost is not None and price > cost
    return row.wording.for_shop and row.status == "unprofitable" and has_margin


def _describe_loss(row: ResultRow) -> str:
    is_open = row.proof_closed is False and (row.bound is None or row.bound > 0)
    if row.status == "unprofitable" and is_open:
        return "No price or order was found that makes a profit, but one may exist."
    if not row.has_policy:
        return "No allowed price or order makes a profit."
    loss = f"{row.wording.money(abs(row.earned))} {row.wording.per}"
    if row.status == "unprofitable":
        return f"At best it loses {loss}."
    if row.paper_profit is not None and row.paper_profit > 0:
        return f"It loses {loss} once spoiled units earn nothing."
    if row.status == "planned":
        return f"It loses {loss}, but is kept."
    if row.other_aim and row.status == "optimal":
        return f"It loses {loss} at its best {row.other_aim.name}."
    return f"It loses {loss} as given."


def _describe_held_price(row: ResultRow) -> str:
    """Give the first sentence of the fit's message, without the statistics in its brackets."""
    reason = _BRACKETS.sub("", row.text("fit_message")).partition(". ")[0].rstrip(".")
    return f"{row.explain(reason) or 'It keeps its price'}."


def _describe_restriction(row: ResultRow, column: str) -> str:
    restriction, subject = parse_restriction(column)
    value = row.input(column)
    if restriction not in _RESTRICTION_WORDS or value is None:
        return f"{row.meaning(column)} ({column})"
    amount = row.amount(column, value)
    return f"{row.meaning(subject)} {_RESTRICTION_WORDS[restriction]} {amount} ({column})"
