"""Rows that sum up the others. They are solved like any row, so their author must be told."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from perishopt.common.errors import listed, quoted
from perishopt.nlp.program import Array
from perishopt.tables.numbers import read_numbers
from perishopt.tables.source import Chunk

_SUM = (
    r"(?:grand|sub|overall)?[ -]?totale?s?|totaal|totalt|sum|summ[ae]|somme|suma|razem|celkem"
    r"|gesamt(?:summe|ergebnis)?|zwischensumme|insgesamt|toplam|\u0438\u0442\u043e\u0433\u043e"
    r"|\u0432\u0441\u0435\u0433\u043e|\u5408\u8ba1|\u603b\u8ba1|\u5408\u8a08|\u03a3"
)
_MEAN = r"averages?|avg|mean|mittelwert|durchschnitt|moyenne|promedio"
_HINT = re.compile(rf"\b(?:{_SUM}|{_MEAN})\b", re.IGNORECASE)
_IS_SUM = re.compile(rf"\W*(?:{_SUM})\W*", re.IGNORECASE)
_NAMED_AT_MOST = 5


class Labelled(NamedTuple):
    """A row whose label has a word such as Total in it."""

    row: int
    line: int
    label: str


def labelled_rows(chunk: Chunk, words: Sequence[int], before: int) -> Iterator[Labelled]:
    """`words` are the places of the columns that are not numbers; `before` rows came earlier."""
    found: dict[int, str] = {}
    for k in words:
        cells = chunk.columns[k].tolist()
        texts = {cell for cell in cells if isinstance(cell, str)}
        hinting = set(filter(_HINT.search, texts)) if _HINT.search("\n".join(texts)) else ()
        rows = (
            [i for i, c in enumerate(cells) if isinstance(c, str) and c in hinting]
            if hinting
            else []
        )
        if 2 * len(rows) <= max(len(cells), 2):  # A word in most rows is a category.
            found = {row: cells[row] for row in rows} | found
    return (Labelled(before + i, int(chunk.lines[i]), found[i]) for i in sorted(found))


def is_total(label: str) -> bool:
    """Whether the label says no more than Total, in one of several languages."""
    return bool(_IS_SUM.fullmatch(label))


def totals_among(
    labelled: list[Labelled], first: Chunk, numeric: Sequence[int], rows: int, mark: str
) -> list[Labelled]:
    """`Total` is taken at its word. `Total yoghurt`, `Average` or no label must also add up.

    Sums are checked within `first`, the table's first rows; it has `rows` in all.
    """
    if rows < 2:
        return []
    seen = len(first.lines)
    columns = [read_numbers(first.columns[k], mark).values for k in numeric]
    table = np.array(columns).reshape(len(columns), seen).T
    found: list[Labelled] = []
    for one in labelled:
        adds_up = one.row < seen and _adds_up(table, one, [other.row for other in found])
        if adds_up or is_total(one.label) or one.row == rows - 1 >= seen:
            found.append(one)
    last = Labelled(rows - 1, int(first.lines[-1]), "")
    return [last] if rows == seen and not found and _adds_up(table, last, []) else found


def totals_warning(totals: list[Labelled], place: str) -> str:
    names = [f"{place} {t.line}" + (f" ({quoted(t.label)})" if t.label else "") for t in totals]
    if len(names) > _NAMED_AT_MOST:
        names[_NAMED_AT_MOST:] = [f"{len(names) - _NAMED_AT_MOST} more"]
    what = "look like totals" if totals[1:] else "looks like a total"
    text = f"{listed(names)} {what} of other {place}s. A total is solved as if it were an item"
    return f"{text[0].upper()}{text[1:]}: remove it."


def _adds_up(table: Array, total: Labelled, earlier: list[int]) -> bool:
    """Whether the row sums up all the others, or those since the last total."""
    own, since = table[total.row], earlier[-1] + 1 if earlier else 0
    said = np.isfinite(own) & (own != 0)
    for parts in (table[since : total.row], np.delete(table, [*earlier, total.row], axis=0)):
        with np.errstate(all="ignore"):
            sums = np.nansum(parts, axis=0)
            several = said & (np.count_nonzero(np.nan_to_num(parts), axis=0) > 1)
            is_sum = np.isclose(own, sums, rtol=2e-3, atol=0)
            is_mean = np.isclose(own, sums / len(parts), rtol=1e-2, atol=0)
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
