"""The advised price beside today's, and how sure that advice is."""

from collections.abc import Iterator, Sequence

from perishopt.common.column_names import error_of
from perishopt.common.formatting import format_number
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import share

MOST_RANGED = 100  # Ranges take a batch of draws for each row, so longer sheets must ask for them.
PRICE_RESPONSES = ("price_slope", "elasticity")
_MIDDLE_90 = 1.645  # The middle 90% of a normal law lies within this many standard errors.


def format_price_range(row: ResultRow) -> str:
    return _join_ends([row.wording.price(end) for end in row.price_range or ()])


def format_gain_range(row: ResultRow) -> str:
    ends = (round(end, 2) if row.wording.for_shop else end for end in row.gain_range or ())
    return _join_ends([row.wording.money(end, signed=True) for end in ends])


def _join_ends(ends: Sequence[str]) -> str:
    """Join the ends of a range. Two ends that read the same are given once."""
    return " to ".join(dict.fromkeys(ends))


def may_lose(row: ResultRow) -> bool:
    """Tell whether the advised change of price could well earn less than today's price."""
    return row.gain_range is not None and row.gain_range[0] < -1e-6 * abs(row.earned)


def describe_gain(row: ResultRow) -> str:
    if row.other_aim and row.objective_gain and row.current_price is not None:
        side = "better" if row.objective_gain > 0 else "worse"
        return (
            f"Its {row.other_aim.name} is {format_number(abs(row.objective_gain))} {side} than "
            f"that of the best order at today's price, {row.wording.price(row.current_price)}."
        )
    if not row.gain or row.current_price is None:
        return ""
    wording = row.wording
    return (
        f"That is {wording.money(abs(row.gain))} {wording.per} "
        f"{'more' if row.gain > 0 else 'less'} than the best order at today's price, "
        f"{wording.price(row.current_price)}, would earn."
    )


def describe_ranges(row: ResultRow) -> str:
    if not row.price_range:
        return ""
    sentence = f"Nine times in ten, the best price would be {format_price_range(row)}"
    if row.gain_range:
        sentence += f", and the gain {format_gain_range(row)} {row.wording.per}"
    return f"{sentence}."


def describe_errors(row: ResultRow) -> Iterator[str]:
    """Say how closely the row's response to price is known, from its standard error."""
    for name in PRICE_RESPONSES:
        value = row.input(name)
        error = row.nonnegative(error_of(name))
        if value and error:
            yield describe_margin(value, error)


def describe_margin(response: float, error: float) -> str:
    margin = share(_MIDDLE_90 * error / abs(response))
    return f"How sales respond to price is known to within about {margin}."


def explain_ranges(rows: Sequence[ResultRow]) -> str:
    """For a sheet with standard errors, say what the ranges mean or why there are none."""
    if any(row.price_range for row in rows):
        return (
            "Demand was estimated from past sales, so each item was solved again for other values "
            "that those sales allow. A range holds the middle 90% of those answers. It "
            "does not cover a wrong model, or a change in the market."
        )
    if any(row.nonnegative(error_of(name)) for row in rows for name in PRICE_RESPONSES):
        return (
            "Demand was estimated from past sales; open an item to see how closely. Ranges for "
            f"the price and the gain take a while, so past {MOST_RANGED} rows they need --ranges."
        )
    return ""
