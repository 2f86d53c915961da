"""Results as a table for a paper: the policy and its profit, with accounts and inputs to spare.

Empty columns are left out, and an input that every row shares is stated once, in a comment.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from perishopt.common.arrays import Array
from perishopt.common.column_names import RUN_AIM, RUN_LIMITS, SECOND_AIM
from perishopt.common.formatting import format_label
from perishopt.studies.latex.booktabs import LARGEST_IN_FULL, TexColumn, booktabs, format_numbers
from perishopt.studies.latex.escaping import escape_text
from perishopt.studies.latex.frontier_table import arrange_frontier_results
from perishopt.studies.latex.robust_tables import split_robust_results
from perishopt.studies.study_columns import FIRST_AIM, POINT, STEP_COLUMNS
from perishopt.tables.known_columns import TypesetColumns
from perishopt.tables.numbers import as_text, parse
from perishopt.tables.source import Column
from perishopt.tables.validation.list_columns import list_cell
from perishopt.tables.writers import Writer, python_values

_STEPS = (STEP_COLUMNS.parameter, STEP_COLUMNS.change)
_DETAILS = (
    "(units|cost)_.*|revenue.*|regime|solver|binding|peak_stock|profit_(sd|corrected)",
    "(min|max)_price|demand_correlation",
)
_SENTENCES = ("message", "cause")
_ROUTINE = (
    "solver",
    "regime",
    RUN_AIM,
    RUN_LIMITS,
    FIRST_AIM,
    SECOND_AIM,
)  # All rows often share these.
_NUMERALS = re.compile(r"[-+0-9.e ]+")
_MOST_SWEPT = 2  # If more inputs than this vary, they are too many to name a row.
_CHANGE_DECIMALS = 2  # The papers print a change in per cent with this many decimals.


class TexWriter(Writer):
    """Writes a PaperTable. It holds the rows until the end, since all of them decide the layout."""

    def __init__(
        self,
        path: Path,
        columns: Sequence[Column],
        typesetting: TypesetColumns | None = None,
        symbols: Mapping[str, str] | None = None,
    ) -> None:
        """`symbols` has the LaTeX for the names that a sensitivity table shows by symbol too."""
        self._symbols = symbols or {}
        self._typesetting = typesetting or TypesetColumns()
        self._file = path.open("w", encoding="utf-8", errors="replace")
        self._cells: dict[Column, list[Any]] = {column: [] for column in columns}

    def write(self, table: Sequence[Array]) -> None:
        for (column, held), cells in zip(self._cells.items(), table, strict=True):
            held += python_values(column, cells)

    def close(self) -> None:
        with self._file:
            parts = split_robust_results(arrange_frontier_results(self._cells))
            tables = (PaperTable(cells, self._typesetting, self._symbols) for cells in parts)
            self._file.write("\\bigskip\n".join(table.latex() for table in tables))

    def abandon(self) -> None:
        self._file.close()


class PaperTable:
    """Chooses which columns a paper shows, which name its rows, and which are spare."""

    def __init__(
        self,
        cells: Mapping[Column, list[Any]],
        typesetting: TypesetColumns,
        symbols: Mapping[str, str],
    ) -> None:
        """`cells` holds each column's Python values, with None for an empty cell."""
        self._details = (*_DETAILS, *typesetting.details)
        self._sentences = (*_SENTENCES, *typesetting.sentences)
        self._omitted = typesetting.omitted
        self._cells = cells
        names = [column.name for column in cells]
        self._is_sensitivity = set(_STEPS) <= set(names)
        self._symbols = symbols if self._is_sensitivity else {}
        start = names.index("status") if {"status", "message"} <= set(names) else 0
        self._inputs = list(cells)[
            : names.index(STEP_COLUMNS.parameter) if self._is_sensitivity else start
        ]

    def latex(self) -> str:
        # The columns that a program reads a rule from say nothing to a reader.
        columns = [
            c
            for c, cells in self._cells.items()
            if any(cell not in (None, "") for cell in cells)
            and not (_matches(c, self._omitted) and c.kind != "carried")
        ] or list(self._cells)
        shared = {c: cell for c in columns if (cell := self._shared_value(c)) is not None}
        comments = [f"In every row, {c.name} is {cell}." for c, cell in shared.items()]
        fields = {c: self._typeset_column(c) for c in columns if c not in shared}
        keys = [fields.pop(c) for c in self._keys(fields)]
        count = len(self._cells[columns[0]])
        is_named = count < 2 or _are_distinct(keys, count)
        if not is_named:
            keys.insert(0, TexColumn("row", ["Row"], [str(i + 1) for i in range(count)], True))

        def pop_columns(is_wanted: Callable[[Column], Any]) -> list[TexColumn]:
            return [fields.pop(c) for c in list(fields) if is_wanted(c)]

        notes = [[note] for note in pop_columns(lambda c: _matches(c, self._sentences))]
        if notes and "optimal" in self._cells.get(status := Column("status", "text"), ()):
            for field in pop_columns(lambda c: c == status):
                cells = [cell.replace("optimal", "") for cell in field.cells]
                notes[0].insert(0, field._replace(cells=cells))
                comments.append("A row with no other status is optimal.")
        # The user's own words are shown, and so are inputs that alone tell the rows apart.
        needed = pop_columns(
            lambda c: c in self._inputs and not (is_named and fields[c].is_numeric)
        )
        inputs = pop_columns(lambda c: c in self._inputs)
        changes = pop_columns(lambda c: c.name.startswith(STEP_COLUMNS.change_prefix))
        details = pop_columns(lambda c: _matches(c, self._details))
        details += pop_columns(
            lambda c: self._is_sensitivity and c.name in ("spoiled_share", "fill_rate")
        )
        shown = [list(fields.values()), changes, needed, *notes]
        return booktabs(keys, shown, [details, inputs], list(map(escape_text, comments)))

    def _shared_value(self, column: Column) -> str | None:
        """Return the value that all rows share, for an input, the solver, regime or status."""
        cells = self._cells[column]
        is_input = column in self._inputs and (column.kind != "carried" or column.name == "model")
        is_optimal = column.name == "status" and cells[:1] == ["optimal"]
        is_routine = column.name in _ROUTINE or is_optimal
        if len(cells) < 2 or not (is_input or (is_routine and self._inputs)):
            return None
        if self._is_sensitivity:  # Where it is the parameter that moved, the row shows it.
            moved = self._cells.get(Column(STEP_COLUMNS.value, "number"), ())
            if listed := self._cells.get(Column(STEP_COLUMNS.value, "list")):
                moved = [list_cell(list(map(float, (text or "nan").split()))) for text in listed]
            unmoved = [cell for cell, value in zip(cells, moved, strict=False) if cell != value]
            cells = unmoved or ["moved"]
        return as_text(cells[0]) if len(set(map(repr, cells))) == 1 else None

    def _keys(self, fields: dict[Column, TexColumn]) -> list[Column]:
        """Return the columns that name a row: its labels, and whatever was swept or moved."""
        before = [c for c in fields if c in self._inputs] if self._inputs else list(fields)[:1]
        own = [c for c in before if c.kind in ("carried", "text")]
        texts = sorted(
            (c for c in own if not fields[c].is_numeric), key=lambda c: c.name == "model"
        )
        moved = [c for c in fields if c.name in _STEPS and self._is_sensitivity]
        points = [c for c in before if c == Column(POINT, "integer")]
        swept = [c for c in before if c not in (*own, *points) and not moved]
        varied = [*(moved or (swept if len(swept) <= _MOST_SWEPT else [])), *points]
        for labels in ((texts or own)[:1], texts[:2]):
            keys = [fields[c] for c in (*labels, *varied)]
            if keys and _are_distinct(keys, len(keys[0].cells)):
                return [*labels, *varied]
        return [*texts[:1], *varied]

    def _typeset_column(self, column: Column) -> TexColumn:
        name, kind = column
        cells = self._cells[column]
        is_own = kind == "carried" and self._inputs and not name.isalpha()
        heading = [escape_text(name)] if is_own else _heading(name)
        if symbol := self._symbols.get(name.removeprefix(STEP_COLUMNS.change_prefix)):
            heading.append(symbol if name in self._symbols else rf"$\Delta${symbol}")
        filled = [cell for cell in cells if cell is not None]
        are_numbers = all(isinstance(c, float | int) and not isinstance(c, bool) for c in filled)
        has_codes = kind == "carried" and any(map(_is_code, filled))
        if are_numbers and not has_codes:
            values = [math.nan if cell is None else float(cell) for cell in cells]
            decimals = _CHANGE_DECIMALS if name.startswith(STEP_COLUMNS.change_prefix) else None
            return TexColumn(name, heading, format_numbers(values, decimals), True)

        def text(cell: Any) -> str:
            items = (
                list(map(parse, cell.split())) if kind == "list" and isinstance(cell, str) else []
            )
            if items and None not in items:
                return ", ".join(format_numbers([item or 0.0 for item in items]))
            if has_codes and _is_code(cell):
                return format_label(cell)
            if isinstance(cell, float):
                return format_numbers([cell])[0]
            if name == STEP_COLUMNS.parameter and self._is_sensitivity and cell:
                return (
                    f"{escape_text(cell.replace('_', ' '))} {self._symbols.get(cell, '')}".strip()
                )
            return "" if cell is None else escape_text(as_text(cell))

        is_numeric = kind != "list" and all(_NUMERALS.fullmatch(as_text(c)) for c in filled)
        return TexColumn(name, heading, list(map(text, cells)), is_numeric)


def _is_code(cell: Any) -> bool:
    """Whether a cell is a whole number so long that a table of amounts would round it."""
    return isinstance(cell, float | int) and cell >= LARGEST_IN_FULL and cell % 1 == 0


def _matches(column: Column, patterns: Sequence[str]) -> bool:
    return any(re.fullmatch(pattern, column.name) for pattern in patterns)


def _are_distinct(keys: Sequence[TexColumn], rows: int) -> bool:
    return len(set(zip(*(field.cells for field in keys), strict=True))) == rows


def _heading(name: str) -> list[str]:
    """Return a standard column's name in words, on two lines if it has several."""
    words = name.split("_")
    if not re.fullmatch(r"[a-z0-9]+(_[a-z0-9]+)*", name):
        return [escape_text(name)]
    if "pct" in words and len(words) > 1:
        words = [*(word for word in words if word != "pct"), "(%)"]
    elif words[0] == "cost" and len(words) > 1:
        words = [*words[1:], "cost"]
    words = [words[0].title(), *("s.e." if word == "se" else word for word in words[1:])]
    splits = ([" ".join(words[:i]), " ".join(words[i:])] for i in range(len(words)))
    return [escape_text(line) for line in min(splits, key=lambda s: max(map(len, s))) if line]
