"""The order log as a file, which is read whole and replaced whole.

It is the shop's own data, so each line that a run has no reason to change is kept as it stands.
"""

import csv
import io
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from perishopt.common.arrays import objects
from perishopt.common.errors import InputError, join_words, quote
from perishopt.shop.history.columns.header_words import plain_form
from perishopt.shop.ordering.log_rows import LOG_COLUMNS, REQUIRED_COLUMNS, parse_rows
from perishopt.tables.formats.coded import CodedColumn, CodedTable, read_coded
from perishopt.tables.formats.reader import read_file
from perishopt.tables.numbers import DecimalVote
from perishopt.tables.source import Dialect, SharedReadOptions
from perishopt.tables.writers import for_excel

Cells = Mapping[int, str]  # Some of a row's cells, by their places in the header.

_NAMES = {plain_form(name): name for name in LOG_COLUMNS}
_NUMBERS = ("on_hand", "ordered", "delivered", "on_order", "advised")
_BLANK = b"\xef\xbb\xbf \t\r\n"  # A file of only these bytes is a log that has not been started.


def read_content(path: Path) -> bytes:
    """Give the log's bytes, or none if it has not been started."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return b""
    return content if content.strip(_BLANK) else b""


class LogFile:
    """A log as it stands at one moment.

    Attributes:
        content: Its bytes, which are empty for a new log.
        header: The names of its columns.
        places: The place of each of the LOG_COLUMNS that it has.
        others: The cells of each other column, by its place.
        lines: The line on which each row starts.
        rows: The rows' numbers and days.
        doubts: The reader's doubts about the file as a whole.
    """

    def __init__(
        self, path: Path, names: Sequence[str], dialect: Dialect, encoding: str | None, today: int
    ) -> None:
        """Read the file. Raises InputError if it is no log.

        Args:
            path: The file, which need not exist.
            names: The headers by which a new log names its items.
            dialect: That of the rules, in which a new log is written.
            encoding: The file's encoding, if it does not show its own.
            today: The day number.
        """
        self.content = read_content(path)
        self.doubts: list[str] = []
        self.header = [LOG_COLUMNS[0], *names, *LOG_COLUMNS[1:]]
        self._dialect = replace(for_excel(dialect, accented=False), sep_line=False)
        table = self._read_cells(path, encoding) if self.content else None
        self.places = _find_places(self.header, path)
        self.lines = table.lines if table else np.zeros(0, dtype=int)
        empty = CodedColumn("", objects([None]), np.zeros(len(self.lines), dtype=np.int32))
        columns = table.columns if table else dict.fromkeys(range(len(self.header)), empty)
        self.others = {k: cells for k, cells in columns.items() if k not in self.places.values()}

        own = dict.fromkeys(LOG_COLUMNS, empty) | {n: columns[k] for n, k in self.places.items()}
        if self.content:
            mark = _find_decimal_mark([own[name] for name in _NUMBERS], self._dialect, dialect)
            self._dialect = replace(self._dialect, decimal=mark)
        self.rows = parse_rows(own, self._dialect.decimal, today)
        for line in table.faults if table else ():
            row = int(np.searchsorted(self.lines, line))
            self.rows.faults[row] = "it has more cells than the header"
            for values in (self.rows.on_hand, self.rows.received, self.rows.on_order):
                values[row] = np.nan

    def place_cells(self, cells: Mapping[str, str]) -> dict[int, str]:
        """Place cells of the LOG_COLUMNS, and give their numbers this file's decimal mark."""
        mark = self._dialect.decimal
        return {
            self.places[name]: text.replace(".", mark)
            for name, text in cells.items()
            if name in self.places
        }

    def rewrite(self, changed: Mapping[int, Cells], added: Sequence[Cells]) -> bytes:
        """Give the file's new bytes, with these cells changed by row, and these rows at its end."""
        dialect = self._dialect
        text = self.content.decode(dialect.encoding).rstrip("\x1a")
        newline = "\r\n" if "\r\n" in text else "\n"
        if changed:
            text = self._change_rows(text, changed, newline)
        if text and not text.endswith(("\r", "\n")):
            text += newline
        rows = [] if text else [self.header]
        rows += [[cells.get(k, "") for k in range(len(self.header))] for cells in added]
        text += self._write_rows(rows, newline)
        # Excel reads accents in UTF-8 only after a byte-order mark, which a sep= line would hide.
        needs_mark = dialect.encoding == "utf-8" and not (text.isascii() or dialect.sep_line)
        try:
            return text.encode("utf-8-sig" if needs_mark else dialect.encoding)
        except UnicodeError:  # A new item's name has a letter that the code page lacks.
            return text.encode("utf-8-sig")

    def _read_cells(self, path: Path, encoding: str | None) -> CodedTable | None:
        options = SharedReadOptions(encoding=encoding)
        with ExitStack() as scratch:
            source = read_file(path, options, _is_log_header, self.doubts.append, scratch)
            if source.place != "line":
                raise InputError(f"The log {path} must be a CSV file, with its header on top.")
            self.header, self._dialect = source.header, source.dialect
            _find_places(self.header, path)  # This refuses another file before all of it is read.
            return read_coded(source, range(len(source.header)), {})

    def _change_rows(self, text: str, changed: Mapping[int, Cells], newline: str) -> str:
        lines = io.StringIO(text, newline="").readlines()
        for row, new_cells in changed.items():
            first = int(self.lines[row]) - 1
            following = map(lines.__getitem__, range(first, len(lines)))
            reader = csv.reader(following, delimiter=self._dialect.delimiter)
            cells = dict.fromkeys(range(len(self.header)), "") | dict(enumerate(next(reader)))
            record = self._write_rows([list({**cells, **new_cells}.values())], newline)
            # A cell of the user's own may run over several lines.
            lines[first : first + reader.line_num] = [record] + [""] * (reader.line_num - 1)
        return "".join(lines)

    def _write_rows(self, rows: Sequence[Sequence[str]], newline: str) -> str:
        text = io.StringIO(newline="")
        csv.writer(text, delimiter=self._dialect.delimiter, lineterminator=newline).writerows(rows)
        return text.getvalue()


def _is_log_header(cell: Any) -> bool:
    return isinstance(cell, str) and plain_form(cell) in _NAMES


def _find_places(header: Sequence[str], path: Path) -> dict[str, int]:
    found = [(_NAMES[plain_form(text)], k) for k, text in enumerate(header) if _is_log_header(text)]
    places = dict(found)
    if missing := [name for name in REQUIRED_COLUMNS if name not in places]:
        raise InputError(
            f"{path} is no order log: it has no column {join_words(missing, 'or')}. "
            "To start a log, name a file that does not exist yet."
        )
    for name, k in found:
        if places[name] != k:
            raise InputError(f"The log {path} has the column {quote(name)} twice. Rename one.")
    return places


def _find_decimal_mark(columns: Sequence[CodedColumn], own: Dialect, rules: Dialect) -> str:
    """Go by the cells, then by rules in the same style, and last by the custom for semicolons."""
    usual = "," if own.delimiter == ";" else "."
    vote = DecimalVote()
    for cells in columns:
        for cell in cells.distinct:
            vote.count(cell, "", "")
    return vote.mark(
        point_is_usual=True, stated=rules.decimal if own.delimiter == rules.delimiter else usual
    )
