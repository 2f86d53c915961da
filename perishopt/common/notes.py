"""Notes on a row: whatever its reader should know about its numbers.

A warning on standard error is lost when nobody watches the run. So a doubt travels with its row
as a `Note`, and the terminal, the results file and the page are three views of the same notes.
"""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple


class Weight(IntEnum):
    """How much attention a note asks for. A greater weight asks for more."""

    DETAIL = 0  # It describes the method, for an analyst. A manager's page leaves it out.
    REMARK = 1  # It explains a number, and asks for nothing to be done.
    CAUTION = 2  # It is worth a look, above all where it singles out a few rows.
    WARNING = 3  # A quantity may be wrong, or somebody has to act.


class NoteKind(NamedTuple):
    """One kind of note. The code that can give such a note declares its kind."""

    name: str
    weight: Weight


class Note(NamedTuple):
    """One or more whole sentences about a row."""

    kind: NoteKind
    text: str


def message_of(notes: Iterable[Note]) -> str:
    """Join notes into the text of a row's `message` column."""
    return " ".join(note.text for note in notes if note.text)
