"""Sentences that say what is proved, and what is only evidence."""

import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from perishopt.common.formatting import format_count, format_number
from perishopt.display.result_row import ResultRow
from perishopt.search.tuning import PROVED

MOST_PROVED = 100  # A proof takes a while for each row, so longer sheets must ask for them.

MEANING = (
    "A proof bounds the model's result over every policy in a stated range, by interval "
    f"arithmetic, and finds that none does better by more than {PROVED:.2%}. It holds for the "
    "model as written, and says nothing of whether the model or its inputs fit your shop."
)
_EVIDENCE = "passed the optimality checks, and a wide search found nothing better"
_NOT_PROOF = "That is strong evidence, not a proof."


def is_proved(row: ResultRow) -> bool:
    return is_provable(row) and bool(row.proof_closed)


def is_provable(row: ResultRow) -> bool:
    """Tell whether the row claims that no policy does better, or that none pays."""
    return row.status in ("optimal", "unprofitable")


def describe_proof(row: ResultRow) -> str:
    """Say what stands behind one row's answer."""
    if row.status == "evaluated":
        return "Every decision was fixed, so this policy was only priced."
    if row.status == "planned":
        return "This is its part in the plan, which may not be its best policy alone."
    if not is_provable(row):
        return ""
    if is_proved(row):
        return f"Proved: {_describe_bound(row)}"
    found = f"It {_EVIDENCE}" if row.has_policy else "A wide search found no policy that pays"
    if row.bound is not None:
        return f"{found}. {_NOT_PROOF} All that is proved is that {_describe_bound(row)}"
    if row.proof_closed is not None:
        return f"{found}. {_NOT_PROOF} A proof was tried, and found no bound."
    return f"{found}. {_NOT_PROOF}"


def explain_proofs(proved: int, provable: int, rows: int, prove: bool | None) -> str:
    """Say how much of a table is proved, and what a proof means.

    Args:
        proved: How many rows are proved.
        provable: How many rows claim to be the best.
        rows: How many rows there are.
        prove: The run's option of that name, which is None if the user did not choose.
    """
    sentences = []
    if proved:
        count = (
            f"{proved:,} of the {format_count(provable, 'answer')} {'is' if proved == 1 else 'are'}"
        )
        sentences += [f"{count} proved, and marked \N{CHECK MARK}.", MEANING]
    if proved < provable:
        subject = "Each of the others" if proved else "No answer here is proved. Each"
        sentences += [f"{subject} {_EVIDENCE}.", _NOT_PROOF]
    if proved < provable and prove is None and rows > MOST_PROVED:
        sentences.append(f"Proofs take a while, so past {MOST_PROVED} rows they need --prove.")
    return " ".join(sentences)


def _describe_bound(row: ResultRow) -> str:
    assert row.bound is not None
    aim = row.other_aim
    is_floor = aim is not None and aim.direction < 0
    bound = _round_towards(ROUND_FLOOR if is_floor else ROUND_CEILING, row.bound, 6)
    if aim:
        claim = f"has {aim.name} {'below' if is_floor else 'above'} {format_number(bound, 6)}"
    elif not row.has_policy and bound <= 0:
        claim = "makes a profit"
    elif row.least_cost:
        claim = f"costs less than {format_number(-bound, 6)}"
    else:
        claim = f"earns more than {format_number(bound, 6)}"
        if row.paper_profit is not None:
            claim += ", as the paper counts it"
    return f"no policy {claim}{_describe_ranges(row)}."


def _describe_ranges(row: ResultRow) -> str:
    """Reword `bound_range`, with each decision's meaning in place of its name."""
    ranges = re.findall(r"(\S+) (\S+) to ([^\s;]+)", row.bound_range)
    texts = [f"{row.meaning(name)} {_round_inwards(low, high)}" for name, low, high in ranges]
    return f", within these ranges: {'; '.join(texts)}" if texts else ""


def _round_inwards(low: str, high: str) -> str:
    short_low = _round_towards(ROUND_CEILING, low, 4)
    short_high = _round_towards(ROUND_FLOOR, high, 4)
    if short_low >= short_high:
        return " to ".join(dict.fromkeys((low, high)))
    return f"{short_low:g} to {short_high:g}"


def _round_towards(side: str, value: float | str, digits: int) -> float:
    """Round to one side, so that what is shown claims no more than what was proved."""
    return float(Context(digits, side).create_decimal(str(value)))
