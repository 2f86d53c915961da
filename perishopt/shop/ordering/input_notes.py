"""The reader's doubts about a daily command's files, as notes on the rows that they bear on."""

from perishopt.common.notes import Note
from perishopt.engine.results import Results
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.joined_rows import JoinedFiles
from perishopt.shop.ordering.stored_notes import append_notes, mark_answered
from perishopt.tables.input_table import InputTable
from perishopt.tables.validation.validate import PreparedChunk


class InputNotes:
    """Adds these notes to each chunk's results, in the order of the rows."""

    def __init__(self, rules: InputTable, files: JoinedFiles) -> None:
        self._files = files
        self._on_every_row = [
            *(Note(kinds.COLUMN_DOUBT, text) for text in rules.column_warnings),
            *(Note(kinds.FILE_DOUBT, text) for text in rules.layout_warnings),
        ]
        if files.calendar:
            doubts = files.calendar.calendar.doubts
            self._on_every_row += [Note(kinds.FILE_DOUBT, text) for text in doubts]
        # An item with no rule has no row, so the first row that has an answer speaks for it.
        self._unmatched = files.stock and files.stock.note_on_unmatched()

    def add_to(self, chunk: PreparedChunk, results: Results) -> Results:
        shared = [*self._on_every_row, *(Note(kinds.FILE_DOUBT, text) for text in chunk.warnings)]
        notes = [shared] * len(chunk.lines)
        for source in (self._files.earlier, self._files.returning):
            if source is None:
                continue
            notes = [
                [*own, *rest] for own, rest in zip(source.notes_for(chunk), notes, strict=True)
            ]
        is_answered = mark_answered(results)
        if self._unmatched and any(is_answered):
            first = is_answered.index(True)
            notes[first] = [*notes[first], self._unmatched]
            self._unmatched = None
        return append_notes(results, notes)
