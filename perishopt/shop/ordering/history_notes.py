"""The doubts that a history puts on a row: those that `fit` stored, and those of today's export."""

from collections.abc import Iterator

from perishopt.common.arrays import objects
from perishopt.common.notes import Note
from perishopt.engine.results import Results
from perishopt.shop.demand.fit_notes import MISREADINGS, PASSED_ON
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.past_sales import PastSales
from perishopt.shop.ordering.stored_notes import note_cells
from perishopt.shop.shop_columns import FIT_DOUBTS
from perishopt.tables.input_table import InputTable
from perishopt.tables.numbers import clean_cell
from perishopt.tables.validation.validate import PreparedChunk

_ANSWERED = ("optimal", "tuned", "unprofitable", "evaluated", "advised")


class HistoryNotes:
    """Adds these notes to each chunk's results, in the order of the rows."""

    def __init__(self, rules: InputTable, history: PastSales | None) -> None:
        self._history = history
        self._doubts_place = rules.validator.place_of(FIT_DOUBTS)
        # An item with no rule has no row, so the first row that has an answer speaks for it.
        self._unruled = history and history.note_on_unmatched()

    def add_to(self, chunk: PreparedChunk, results: Results) -> Results:
        if self._history is None and self._doubts_place is None:
            return results
        live = self._history.notes_for(chunk) if self._history else [[]] * len(chunk.lines)
        sources = results.get("forecast_from")
        cells = {name: list(results[name]) for name in ("message", "note_kinds")}
        for i, status in enumerate(results["status"]):
            if status not in _ANSWERED:
                continue
            is_forecast = self._history is not None if sources is None else sources[i] != "sheet"
            said = {note.kind for note in live[i]}
            stored = self._read_stored(chunk, i, is_forecast)
            notes = [*live[i], *(note for note in stored if note.kind not in said)]
            if self._unruled:
                notes.append(self._unruled)
                self._unruled = None
            for name, text in note_cells(notes).items() if notes else ():
                cells[name][i] = f"{cells[name][i] or ''} {text}".strip()
        return results | {name: objects(column) for name, column in cells.items()}

    def _read_stored(self, chunk: PreparedChunk, row: int, is_forecast: bool) -> Iterator[Note]:
        if self._doubts_place is None:
            return
        sentences = MISREADINGS if is_forecast else PASSED_ON
        for name in clean_cell(chunk.echo[self._doubts_place][row]).split():
            if (kind := kinds.KINDS.get(name)) in sentences:
                yield Note(kind, f"{sentences[kind]}: see fit_message.")
