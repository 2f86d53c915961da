"""A row's notes as cells of a results file, and those cells as notes again.

`message` holds the notes' sentences. `note_kinds` holds one word for each of those sentences,
which is the name of its kind. A row with no answer has one word for its whole message.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

from perishopt.common.arrays import objects
from perishopt.common.notes import Note, NoteKind, message_of
from perishopt.engine.results import Results
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.tables.numbers import clean_cell

# With these statuses, the whole message is the reason why the row has no numbers.
_KIND_BY_STATUS = {
    **dict.fromkeys(("invalid", "failed", "infeasible", "unbounded"), kinds.NO_ANSWER),
    "discontinued": kinds.DISCONTINUED,
}
_SENTENCE_BREAK = re.compile(r"(?<=[.?])\s+")


def note_cells(notes: Iterable[Note]) -> dict[str, str]:
    """Write a row's notes as its `message` and `note_kinds` cells."""
    notes = list(map(_end_sentence, notes))
    names = []
    for note in notes:
        is_whole_message = note.kind in _KIND_BY_STATUS.values()
        names += [note.kind.name] * (1 if is_whole_message else len(_split_sentences(note.text)))
    return {"message": message_of(notes), "note_kinds": " ".join(names)}


def mark_answered(results: Results) -> list[bool]:
    """Tell which rows have numbers, and so a message that more notes may be added to."""
    return [status not in _KIND_BY_STATUS for status in results["status"]]


def append_notes(results: Results, notes: Sequence[Sequence[Note]]) -> Results:
    """Add each row's further notes to its cells, unless the row has no answer."""
    if not any(notes):
        return results
    cells = {name: list(results[name]) for name in ("message", "note_kinds")}
    for row, is_answered in enumerate(mark_answered(results)):
        for name, text in note_cells(notes[row]).items() if is_answered else ():
            cells[name][row] = f"{cells[name][row] or ''} {text}".strip()
    return results | {name: objects(column) for name, column in cells.items()}


def read_notes(cells: Mapping[str, Any]) -> list[Note]:
    """Read the notes of one stored row of `replenish`, `simulate` or `orders`.

    Args:
        cells: The row's results by name, without any `result_` prefix. Only `status`, `message`
            and `note_kinds` are read, and each may be absent or empty.

    Returns:
        The notes, in the order of the message. Neighbouring sentences of one kind are one note.
    """
    message = clean_cell(cells.get("message"))
    if not message:
        return []
    if kind := _KIND_BY_STATUS.get(clean_cell(cells.get("status"))):
        return [Note(kind, message)]

    sentences = _split_sentences(message)
    names = clean_cell(cells.get("note_kinds")).split()
    if len(names) == len(sentences) and all(name in kinds.KINDS for name in names):
        found = [kinds.KINDS[name] for name in names]
    else:
        found = [_classify_sentence(sentence) for sentence in sentences]
    runs = groupby(map(Note, found, sentences), key=lambda note: note.kind)
    return [Note(kind, message_of(run)) for kind, run in runs]


def _end_sentence(note: Note) -> Note:
    """Add a full stop to a note that ends with an option, or it would run into the next note."""
    is_ended = not note.text or note.text.endswith((".", "?"))
    return note if is_ended else note._replace(text=f"{note.text}.")


def _split_sentences(text: str) -> list[str]:
    return [sentence for sentence in _SENTENCE_BREAK.split(text) if sentence]


# A phrase from each sentence that release e44cfb1 could write. That release had no `note_kinds`.
# This table describes its files, so neither a new kind nor a new wording belongs here.
_RELEASED_PHRASES = {
    "Demand does not vary": kinds.CERTAIN_DEMAND,
    "Unmet demand is lost": kinds.UNMET_DEMAND_LOST,
    "For it to wait, set shortages": kinds.UNMET_DEMAND_LOST,
    "is read as a shelf_life": kinds.CYCLE_AS_SHELF_LIFE,
    "Stock keeps for ever": kinds.KEEPS_FOR_EVER,
    "Stock is free": kinds.FREE_STOCK,
    "No rule was found that makes a profit": kinds.UNPROFITABLE,
    "The price is at": kinds.PRICE_AT_LIMIT,
    "exact optimum": kinds.NEAR_OPTIMUM,
    "Without its table": kinds.TABLE_GAIN,
    "`replenish` again": kinds.TERMS_CHANGED,
    "was made for a demand of": kinds.DEMAND_CHANGED,
    "its table of exact orders is not used": kinds.RULE_EDITED,
    "cycle_time is rounded": kinds.CYCLE_ROUNDED,
    "Solve with step_cycle_time": kinds.CYCLE_ROUNDED,
    "Profit was still drifting": kinds.PROFIT_DRIFTING,
    "With so few periods": kinds.FEW_PERIODS,
    "The rule does not meet": kinds.LIMIT_BROKEN,
    "Sales are valued at its usual price": kinds.VALUED_AT_USUAL_PRICE,
    "has no policy for it": kinds.NO_SOLVE_POLICY,
    "no sales in the history": kinds.NO_SALES,
    "sold for under a week": kinds.SHORT_HISTORY,
    "This is for its usual price": kinds.ORDERED_AT_USUAL_PRICE,
    "Set fix_price if you change it": kinds.ORDERED_AT_USUAL_PRICE,
    "The forecast is from sales at about": kinds.FORECAST_AT_OTHER_PRICE,
    "does not follow the forecast": kinds.FORECAST_UNUSED,
    "past their date": kinds.PAST_DATE,
    "no count": kinds.NOT_COUNTED,
    "nothing keeps overnight": kinds.NOTHING_KEPT,
    "counted whenever it expires": kinds.EXPIRY_UNUSED,
    "with the next delivery or later": kinds.LATE_ORDERS_UNUSED,
    "Nothing can be ordered today": kinds.NO_ORDER_DAY,
    "not to stock it": kinds.NOT_STOCKED,
}


def _classify_sentence(sentence: str) -> NoteKind:
    """Find a sentence's kind by its wording, in a row whose `note_kinds` is absent or stale."""
    matches = (kind for phrase, kind in _RELEASED_PHRASES.items() if phrase in sentence)
    return next(matches, kinds.OTHER)
