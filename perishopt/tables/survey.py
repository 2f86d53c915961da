"""One pass over a table, for what must be known before its first row is validated."""

from typing import Any, NamedTuple

import numpy as np

from perishopt.common.errors import InputError, quoted
from perishopt.nlp.program import Array
from perishopt.tables.header import Vocabulary
from perishopt.tables.numbers import DecimalVote, as_text, cleaned, list_items
from perishopt.tables.source import Chunk, Placeholder, Source
from perishopt.tables.totals import Labelled, labelled_rows

_DECIMAL_NAMES = {"point": ".", "dot": ".", "comma": ",", ".": ".", ",": ","}
_CELLS_AT_ONCE = 100_000


class Survey(NamedTuple):
    rows: int
    models: set[str]  # What the model column holds, with "" for an empty cell.
    accented: bool  # Whether any cell is more than ASCII.
    vote: DecimalVote
    first: Chunk  # The first rows: all of them, unless there are thousands.
    numeric: list[int]  # The places of the columns of numbers.
    labelled: list[Labelled]  # Rows that may be totals.
    uncalculated: list[int]  # Columns that hold nothing but placeholders for formulas.


def survey(source: Source, vocabulary: Vocabulary, model_column: int | None, vote: bool) -> Survey:
    """Go through the table once. With `vote`, its numbers are asked for their decimal mark."""
    numeric = _numeric_columns(source.header, vocabulary)
    words = [k for k in range(len(source.header)) if k not in numeric]
    labelled: list[Labelled] = []
    uncalculated = list(numeric)
    rows, models, accented, votes = 0, set(), False, DecimalVote()
    first = Chunk([np.empty(0)] * len(source.header), np.empty(0, dtype=int), {})
    for chunk in source.chunks(max(1, _CELLS_AT_ONCE // max(len(source.header), 1))):
        first = first if rows else chunk
        labelled += labelled_rows(chunk, words, model_column, rows)
        uncalculated = [k for k in uncalculated if _all_placeholders(chunk.columns[k])]
        rows += len(chunk.lines)
        texts = list(map(_text_in, chunk.columns))
        accented = accented or not all(map(str.isascii, texts))
        if model_column is not None:
            models |= set(map(cleaned, set(map(_hashable, chunk.columns[model_column]))))
        marked = {i: numeric[i] for i in numeric if "." in texts[i] or "," in texts[i]}
        _count_votes(votes, source, chunk, marked if vote else {})
    return Survey(
        rows, models, accented, votes, first, list(numeric), labelled, uncalculated if rows else []
    )


def stated_mark(decimal: str | None) -> str | None:
    """The decimal mark that the caller named, if any."""
    if decimal is not None and decimal.lower() not in _DECIMAL_NAMES:
        raise InputError(f"The decimal mark must be . or , and not {quoted(decimal)}.")
    return decimal and _DECIMAL_NAMES[decimal.lower()]


def _numeric_columns(header: list[str], vocabulary: Vocabulary) -> dict[int, bool]:
    """The places of the columns of numbers, and whether each holds lists of them."""
    return {
        i: vocabulary.is_list(name)
        for i, name in enumerate(header)
        if getattr(vocabulary.meaning(name), "kind", "word") != "word"
        or (name == "profit" and "solver" in header)
    }


def _count_votes(vote: DecimalVote, source: Source, chunk: Chunk, numeric: dict[int, bool]) -> None:
    for row, line in enumerate(chunk.lines.tolist()):
        if vote.settled or not numeric:
            return
        for i, is_list in numeric.items() if row not in chunk.faults else ():
            cell = chunk.columns[i][row]
            if isinstance(cell, str) and ("." in cell or "," in cell):
                for item in list_items(cell) if is_list else (cell,):
                    vote.count(item, f"{source.place} {line}", source.header[i])


def _all_placeholders(column: Array) -> bool:
    return all(isinstance(cell, Placeholder) for cell in column)


def _text_in(column: Array) -> str:
    cells = column.tolist() if column.dtype == object else []
    try:
        return "".join(cells)
    except TypeError:
        if not any(issubclass(kind, str) for kind in set(map(type, cells))):
            return ""
        return "".join([cell for cell in cells if isinstance(cell, str)])


def _hashable(cell: Any) -> Any:
    return cell if cell is None or isinstance(cell, str | float) else as_text(cell)
