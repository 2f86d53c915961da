"""Numbers and tables for LaTeX. They compile under pdflatex with no package but booktabs."""

import math
import re
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from perishopt.studies.latex.escaping import escape_text

_DIGITS = 5  # The papers print this many significant digits of a column's typical number.
# Beyond these sizes, a power of ten is easier to read.
_SMALLEST = 1e-4
LARGEST_IN_FULL = 1e12
_WIDEST_SPREAD = 1e3  # Numbers further apart than this share no count of decimals.


def format_numbers(values: Sequence[float], decimals: int | None = None) -> list[str]:
    """Round a column's numbers alike, so that their points line up. NaN becomes empty text."""
    sizes = [abs(v) for v in values if v and math.isfinite(v)] or [1.0]
    is_even = (
        _SMALLEST <= min(sizes) <= max(sizes) < min(LARGEST_IN_FULL, min(sizes) * _WIDEST_SPREAD)
    )
    if decimals is None and all(size.is_integer() and size < LARGEST_IN_FULL for size in sizes):
        decimals = 0
    elif decimals is None and is_even:
        power = max(math.floor(math.log10(statistics.median(sizes))), -1)
        most = max(_DIGITS - 1 - power, 2)
        decimals = next((d for d in range(most) if all(round(s, d) == s for s in sizes)), most)
    return [_format_number(value, decimals) for value in values]


def _format_number(value: float, decimals: int | None) -> str:
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return r"$-\infty$" if value < 0 else r"$\infty$"
    if decimals is None and 10 ** (_DIGITS - 2) <= abs(value) < LARGEST_IN_FULL:
        decimals = 0 if value.is_integer() else 2
    text = f"{value:z.{_DIGITS}g}" if decimals is None else f"{value:z.{decimals}f}"
    if "e" in text:
        digits, power = f"{value:.2e}".split("e")
        return rf"${digits}\times10^{{{int(power)}}}$"
    return f"${text}$" if text.startswith("-") else text


# Widths are in points.
_PAGE = 340  # This is just under the width of an article's text.
_LETTER = 4.3  # A letter is about this wide at \footnotesize.
_GAP = 8  # Between two columns there is twice the \tabcolsep.
_WIDEST_KEY, _WIDEST_TEXT = 110, 170  # Wider cells wrap.
_PAGE_LINES = 54  # An article's page holds this many, with a heading.
_BETWEEN = r"\par\bigskip"


class TexColumn(NamedTuple):
    """A column of a table, already in LaTeX."""

    name: str
    heading: list[str]  # Its lines.
    cells: list[str]
    is_numeric: bool


Groups = Sequence[Sequence[TexColumn]]


def booktabs(keys: Sequence[TexColumn], shown: Groups, spare: Groups, notes: Sequence[str]) -> str:
    """Return a table to \\input, in as many `tabular`s as it takes for each to fit on a page.

    Args:
        keys: The columns that name a row. They begin each tabular.
        shown: The other columns. Each group begins a tabular of its own.
        spare: Further columns, which print only once the author switches them on.
        notes: Lines for a comment at the top, already escaped.
    """
    # A name that all the rows share, as in one scenario's sensitivity, is a title.
    titles = [key for key in keys[:-1] if len(set(key.cells)) == 1 < len(key.cells)]
    keys = [key for key in keys if key not in titles]
    lines = [
        r"% Needs \usepackage{booktabs}.",
        *(f"% {note}" for note in notes),
        r"\begingroup\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        *(rf"{' '.join(key.heading)}: {key.cells[0]}\par\smallskip" for key in titles),
        f"\n{_BETWEEN}\n".join(_tabulars(keys, [group for group in shown if group] or [[]])),
    ]
    if more := list(_tabulars(keys, [group for group in spare if group])):
        lines.append(r"\iffalse % Make this \iftrue to print the other columns.")
        lines += [*(f"{_BETWEEN}\n{tabular}" for tabular in more), r"\fi"]
    return "\n".join([*lines, r"\par\endgroup", ""])


def _tabulars(keys: Sequence[TexColumn], groups: Groups) -> Iterator[str]:
    key_widths = [min(_column_width(column), _WIDEST_KEY) for column in keys]
    room = _PAGE - sum(key_widths) - _GAP * len(keys)
    for i, panel in enumerate(panel for group in groups for panel in _panels(group, room)):
        columns = [*keys, *(column for column, _ in panel)]
        widths = [*key_widths, *(width for _, width in panel)]
        rows = list(zip(*(column.cells for column in columns), strict=True))
        rows = [row for row in rows if not i or any(row[len(keys) :])]
        yield from (_tabular(columns, widths, page) for page in _pages(rows, widths))


def _panels(columns: Sequence[TexColumn], room: float) -> Iterator[list[tuple[TexColumn, float]]]:
    """Yield the columns with their widths, as many side by side as there is room for."""
    panel: list[tuple[TexColumn, float]] = []
    for column in columns:
        left = room - sum(width + _GAP for _, width in panel) - _GAP
        if panel and min(_column_width(column), _WIDEST_KEY) > left:
            yield panel
            panel = []
            left = room - _GAP
        widest = left if column is columns[-1] else min(_WIDEST_TEXT, left)
        panel.append((column, min(_column_width(column), max(widest, _WIDEST_KEY))))
    yield panel


def _pages(rows: list[tuple[str, ...]], widths: list[float]) -> Iterator[list[tuple[str, ...]]]:
    page: list[tuple[str, ...]] = []
    used = 0
    for row in rows:
        lines = max(math.ceil(_printed_width(c) / w) or 1 for c, w in zip(row, widths, strict=True))
        if page and used + lines > _PAGE_LINES:
            yield page
            page = []
            used = 0
        page.append(row)
        used += lines
    yield page


def _tabular(columns: list[TexColumn], widths: list[float], rows: list[tuple[str, ...]]) -> str:
    wraps = [_column_width(column) > width for column, width in zip(columns, widths, strict=True)]
    layout = ""
    for column, width, wrap in zip(columns, widths, wraps, strict=True):
        if wrap:
            layout += f"p{{{width:.0f}pt}}"
        else:
            layout += "r" if column.is_numeric else "l"

    def line(cells: Sequence[str]) -> str:
        # \raggedright redefines \\, so it is kept inside a box.
        ragged = (
            rf"\parbox[t]{{\linewidth}}{{\raggedright {cell}\strut}}" if wrap and cell else cell
            for cell, wrap in zip(cells, wraps, strict=True)
        )
        return " & ".join(ragged) + r" \\"

    depth = max(len(column.heading) for column in columns)
    headings = zip(*([""] * (depth - len(f.heading)) + f.heading for f in columns), strict=True)
    return "\n".join(
        [
            "% " + ", ".join(escape_text(column.name) for column in columns),
            rf"\begin{{tabular}}{{{layout}}}",
            r"\toprule",
            *map(line, headings),
            r"\midrule",
            *map(line, rows),
            r"\bottomrule",
            r"\end{tabular}",
        ]
    )


def _column_width(column: TexColumn) -> float:
    return max(_LETTER, *map(_printed_width, (*column.heading, *column.cells)))


def _printed_width(text: str) -> float:
    """Estimate how wide some LaTeX prints. A capital is half as wide again as a small letter."""
    printed = re.sub(r"[{}$^\\]", "", re.sub(r"\\[a-zA-Z]+", "x", text))
    return _LETTER * (len(printed) + sum(map(str.isupper, printed)) / 2)
