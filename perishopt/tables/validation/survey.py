"""One pass over a table, for what must be known before its first row is validated."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, join_words, quote
from perishopt.tables.numbers import DecimalVote, as_text, clean_cell, read_numbers
from perishopt.tables.source import Chunk, Placeholder, Source
from perishopt.tables.validation.header import Vocabulary

_SUM = (
    r"(?:grand|sub|overall)?[ -]?totale?s?|totaal|totalt|sum|summ[ae]|somme|suma|razem|celkem"
    r"|gesamt(?:summe|ergebnis)?|zwischensumme|insgesamt|toplam|\u0438\u0442\u043e\u0433\u043e"
    r"|\u0432\u0441\u0435\u0433\u043e|\u5408\u8ba1|\u603b\u8ba1|\u5408\u8a08|\u03a3"
)
_MEAN = r"averages?|avg|mean|mittelwert|durchschnitt|moyenne|promedio"
_HINT = re.compile(rf"\b(?:{_SUM}|{_MEAN})\b", re.IGNORECASE)
_IS_SUM = re.compile(rf"\W*(?:{_SUM})\W*", re.IGNORECASE)
_NAMED_AT_MOST = 5  # The warning names at most this many totals.
# Only this many labelled rows at each end are tested as sums, because each test reads all rows.
_ADDED_AT_MOST = 200
# A sheet shows its sums and means rounded, a mean often to two digits.
_SUM_TOLERANCE = 2e-3
_MEAN_TOLERANCE = 1e-2


class LabelledRow(NamedTuple):
    """A row whose label has a word such as Total in it."""

    row: int
    line: int
    label: str
    leads: bool = True  # Whether no other label comes before it in the row.


def labelled_rows(
    chunk: Chunk, words: Sequence[int], model_column: int | None, before: int
) -> list[LabelledRow]:
    """Find the rows of a chunk whose label has a word such as Total in it.

    `words` holds the places of the columns that are not numbers. `before` is the number of rows in
    the chunks before this one.
    """
    found: dict[int, LabelledRow] = {}
    for k in words:
        cells = chunk.columns[k].tolist()
        for row in _rows_with_total_words(cells):
            to_the_left = (i for i in words if i < k and i != model_column)
            leads = not any(clean_cell(chunk.columns[i][row]) for i in to_the_left)
            line = int(chunk.lines[row])
            found.setdefault(row, LabelledRow(before + row, line, cells[row], leads))
    return sorted(found.values())


def _rows_with_total_words(cells: list[Any]) -> list[int]:
    texts = {cell for cell in cells if isinstance(cell, str)}
    if not _HINT.search("\n".join(texts)):
        return []
    hinting = set(filter(_HINT.search, texts))
    rows = [row for row, cell in enumerate(cells) if isinstance(cell, str) and cell in hinting]
    return rows if 2 * len(rows) <= max(len(cells), 2) else []  # A word in most rows is a category.


def is_total(label: str) -> bool:
    """Whether the label says no more than Total, in one of several languages."""
    return bool(_IS_SUM.fullmatch(label))


def totals_among(
    labelled: list[LabelledRow], first: Chunk, numeric: Sequence[int], rows: int, mark: str
) -> list[LabelledRow]:
    """Find the rows that are totals of other rows.

    A row labelled just `Total` is taken at its word. One labelled `Total yoghurt` or `Average`, or
    with no label, must also add up. Sums are checked within `first`, the table's first rows. `rows`
    is the number of rows in the whole table.
    """
    if rows < 2:
        return []
    seen = len(first.lines)
    columns = [read_numbers(first.columns[k], mark).values for k in numeric]
    table = np.array(columns).reshape(len(columns), seen).T
    found: list[LabelledRow] = []
    for i, one in enumerate(labelled):
        if one.leads and (is_total(one.label) or one.row == rows - 1 >= seen):
            found.append(one)
        elif one.row < seen and min(i, len(labelled) - i) < _ADDED_AT_MOST:
            earlier = [other.row for other in found]
            if _adds_up(table, one, earlier):
                found.append(one)
    if found or rows > seen:
        return found
    ends = (LabelledRow(row, int(first.lines[row]), "") for row in (0, rows - 1))
    return [end for end in ends if _adds_up(table, end, [])]


def totals_warning(totals: list[LabelledRow], place: str) -> str:
    names = [f"{place} {t.line}" + (f" ({quote(t.label)})" if t.label else "") for t in totals]
    if len(names) > _NAMED_AT_MOST:
        names[_NAMED_AT_MOST:] = [f"{len(names) - _NAMED_AT_MOST} more"]
    what = "look like totals" if totals[1:] else "looks like a total"
    text = f"{join_words(names)} {what} of other {place}s. A total is solved as if it were an item"
    return f"{text[0].upper()}{text[1:]}: remove it."


def _adds_up(table: Array, total: LabelledRow, earlier: list[int]) -> bool:
    """Whether the row sums up all the others, or those since the last total."""
    own = table[total.row]
    since = earlier[-1] + 1 if earlier else 0
    said = np.isfinite(own) & (own != 0)
    for parts in (table[since : total.row], np.delete(table, [*earlier, total.row], axis=0)):
        with np.errstate(all="ignore"):
            sums = np.nansum(parts, axis=0)
            several = said & (np.count_nonzero(np.nan_to_num(parts), axis=0) > 1)
            is_sum = np.isclose(own, sums, rtol=_SUM_TOLERANCE, atol=0)
            is_mean = np.isclose(own, sums / len(parts), rtol=_MEAN_TOLERANCE, atol=0)
        summed = np.count_nonzero(is_sum & several)
        if not total.label:
            fits = summed > 1 and is_sum[said].all()
        elif re.search(_MEAN, total.label, re.IGNORECASE):
            fits = several.any() and is_mean[said].all() and total.row == len(table) - 1
        else:
            fits = summed > 0 and (2 * summed >= said.sum() or (is_sum | is_mean)[said].all())
        if fits:
            return True
    return False


_DECIMAL_NAMES = {"point": ".", "dot": ".", "comma": ",", ".": ".", ",": ","}
_CELLS_AT_ONCE = 100_000  # This is some 7 MB of text. A table of no more is read only once.


class Survey(NamedTuple):
    rows: int
    models: set[str]  # What the model column holds, with "" for an empty cell.
    accented: bool  # Whether any cell is more than ASCII.
    vote: DecimalVote
    first: Chunk  # The first rows: all of them, unless there are thousands.
    numeric: list[int]  # The places of the columns of numbers.
    labelled: list[LabelledRow]  # Rows that may be totals.
    uncalculated: list[int]  # Columns that hold nothing but placeholders for formulas.
    escaped: set[int]  # Columns with an apostrophe, which may keep text from being a formula.


def survey(source: Source, vocabulary: Vocabulary, model_column: int | None, vote: bool) -> Survey:
    """Go through the table once. With `vote`, also count the evidence for each decimal mark."""
    numeric = _numeric_columns(source.header, vocabulary)
    words = [k for k in range(len(source.header)) if k not in numeric]
    labelled: list[LabelledRow] = []
    uncalculated = list(numeric)
    escaped = set()
    rows = 0
    models = set()
    accented = False
    votes = DecimalVote()
    first = Chunk([np.empty(0)] * len(source.header), np.empty(0, dtype=int), {})
    for chunk in source.chunks(max(1, _CELLS_AT_ONCE // max(len(source.header), 1))):
        first = first if rows else chunk
        labelled += labelled_rows(chunk, words, model_column, rows)
        uncalculated = [k for k in uncalculated if _all_placeholders(chunk.columns[k])]
        rows += len(chunk.lines)
        texts = list(map(_text_in, chunk.columns))
        accented = accented or not all(map(str.isascii, texts))
        escaped |= {k for k, text in enumerate(texts) if "'" in text}
        if model_column is not None:
            models |= set(map(clean_cell, set(map(_make_hashable, chunk.columns[model_column]))))
        marked = {i: numeric[i] for i in numeric if "." in texts[i] or "," in texts[i]}
        _count_votes(votes, source, chunk, marked if vote else {})
    uncalculated = uncalculated if rows else []
    return Survey(rows, models, accented, votes, first, [*numeric], labelled, uncalculated, escaped)


def stated_mark(decimal: str | None) -> str | None:
    """Return the decimal mark that the caller named, if any."""
    if decimal is not None and decimal.lower() not in _DECIMAL_NAMES:
        raise InputError(f"The decimal mark must be . or , and not {quote(decimal)}.")
    return decimal and _DECIMAL_NAMES[decimal.lower()]


def _numeric_columns(header: list[str], vocabulary: Vocabulary) -> dict[int, bool]:
    """Map the place of each column of numbers to whether its cells are lists."""
    return {
        i: vocabulary.is_list(name)
        for i, name in enumerate(header)
        if getattr(vocabulary.meaning(name), "kind", "word") != "word"
        or (name == "profit" and not {"solver", "rule"}.isdisjoint(header))
    }


def _count_votes(vote: DecimalVote, source: Source, chunk: Chunk, numeric: dict[int, bool]) -> None:
    for row, line in enumerate(chunk.lines.tolist()):
        if vote.is_settled or not numeric:
            return
        if row in chunk.faults:
            continue
        for i, is_list in numeric.items():
            cell = chunk.columns[i][row]
            if isinstance(cell, str) and ("." in cell or "," in cell):
                count = vote.count_list if is_list else vote.count
                count(cell, f"{source.place} {line}", source.header[i])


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


def _make_hashable(cell: Any) -> Any:
    return cell if cell is None or isinstance(cell, str | float) else as_text(cell)
