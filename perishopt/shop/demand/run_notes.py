"""Notes on a whole fit. They sum up the items' own, for a reader who may not open the sheet."""

import unicodedata
from collections.abc import Iterator, Sequence

from perishopt.common.errors import join_words, quote
from perishopt.common.notes import Note
from perishopt.shop.demand import fit_notes as kinds
from perishopt.shop.demand.item_fit import ItemFit
from perishopt.shop.history.fit_request import CALENDAR, FitRequest, control_option
from perishopt.shop.history.reading_notes import NO_PRICE
from perishopt.shop.history.screening import for_items

# The sentence for each kind in `ItemFit.doubts`, with a place for the items' names.
_DOUBTS = {
    kinds.LINE_MISFITS: (
        "A straight line misses what sells at today's price{}, so that is held. "
        "Try --law isoelastic."
    ),
    kinds.BLENDED_PRICES: (
        "Prices look like means over bulk and single sales{}, so they are held. Fit the receipts."
    ),
    kinds.UNNAMED_ITEMS: (
        "Several prices stand side by side. If they are of different items, add their names."
    ),
    kinds.UNIT_CHANGES: "The time unit changes{}, so only the later rows are used.",
    kinds.OUTLIER: "One period sold far more than any other{}: see fit_message, and check it.",
}


def summarise_doubts(fits: Sequence[ItemFit], request: FitRequest) -> Iterator[Note]:
    """Yield one note for each doubt, which names the items that it is about."""
    if not all(fit.has_prices for fit in fits):
        yield Note(NO_PRICE, "The history has no price, so fix_price is yours to set.")
    if twins := [fit.item for fit in _find_alike_names(fits)]:
        text = f"The names are all but the same{for_items(twins)}. Each is fitted on its own."
        yield Note(kinds.ALIKE_NAMES, text)
    if weak := [fit.item for fit in fits if fit.weak_instruments]:
        text = f"The instruments are weak{for_items(weak)}: they move price too little to be used."
        yield Note(kinds.WEAK_INSTRUMENTS, text)
    for control in dict.fromkeys(name for fit in fits for name in fit.lacks):
        misled = for_items([fit.item for fit in fits if control in fit.lacks])
        cause = f"the {control}" if control in CALENDAR else quote(control)
        text = (
            f"Price and sales both move with {cause}{misled}, which biases the "
            f"{request.response}. Add {control} to --control, as in: "
            f"{control_option([*request.controls, control])}"
        )
        yield Note(kinds.CONTROL_MISSING, text)
    for control in dict.fromkeys(name for fit in fits for name in fit.promotions):
        helped = for_items([fit.item for fit in fits if control in fit.promotions])
        text = f"Took {quote(control)} as a control{helped}: its lift is not the price's."
        yield Note(kinds.CONTROL_ADDED, text)
    for kind in dict.fromkeys(kind for fit in fits for kind in fit.doubts):
        doubted = for_items([fit.item for fit in fits if kind in fit.doubts])
        yield Note(kind, _DOUBTS[kind].format(doubted))
    units = sorted({fit.unit for fit in fits})
    if "weekday" in request.controls and "day" not in units:
        yield Note(kinds.CONTROL_IGNORED, f"A row is a {units[0]}, so weekday is no control.")
    if len(units) > 1:
        names = join_words(units)
        text = f"Items have different time units, {names}: see time_unit, and set costs so."
        yield Note(kinds.MIXED_TIME_UNITS, text)


def _find_alike_names(fits: Sequence[ItemFit]) -> list[ItemFit]:
    """Find the items whose names differ only in case, spaces or a full stop."""
    by_spelling: dict[str, list[ItemFit]] = {}
    for fit in fits:
        plain = unicodedata.normalize("NFKC", fit.name).casefold()
        by_spelling.setdefault(" ".join(plain.split()).rstrip("."), []).append(fit)
    return [fit for alike in by_spelling.values() if len(alike) > 1 for fit in alike]
