"""Writes results as CSV, .xlsx, JSON or Parquet, chunk by chunk."""

import io
import json
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, datetime, time
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import IO, Any

import numpy as np
import orjson

from perishopt.common import limits
from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, join_words, quote, require_extra
from perishopt.tables.numbers import LONG_CODE, as_text, is_long_code
from perishopt.tables.source import Column, Dialect

Table = Sequence[Array]  # One chunk: an array for each column.

ENDINGS = (".csv", ".xlsx", ".json", ".parquet", ".tex")
# A formula that already starts with apostrophes is escaped too, so that `unescape_formula` gives
# back exactly what was there.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")
_SIGNED_NUMBER = re.compile(r"\s*(?:-|[-+][0-9.,]+(?:[eE][-+]?[0-9]+)?%?)\s*")
_NEEDS_QUOTES = re.compile(r'["\r\n]|^#')
_NUMERALS = re.compile(r"(?:(?:[-+]?[0-9.]+(?:e[-+]?[0-9]+)?|-?inf|nan|-)(?: +|\Z))+")
_IN_NUMBERS = "0123456789.+-einf"
_IN_FULL = 1e-4, 1e15  # Between these sizes, neither orjson nor `repr` writes an exponent.
_COLUMN_WIDTHS = (9, 60)  # The least and the most, in characters. Excel's default is about 9.
_NUMBER_WIDTH = 10
_EXCEL_DIGITS = 15  # Excel keeps no more significant digits.
_SHOWN_IN_FULL = 10**11  # Excel shows a longer number as 5.01235E+12, and saves it so in CSV.
_EXCEL_YEAR = 1900  # Excel has no earlier dates.
_CODE = "0"
_DAY = "yyyy-mm-dd"
_CLOCK = "hh:mm:ss"
_MOMENT = "yyyy-mm-dd hh:mm:ss"


class Writer(ABC):
    @abstractmethod
    def write(self, table: Table) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def abandon(self) -> None:
        """Let go of a file that will not be kept."""
        self.close()


TexWriterFactory = Callable[[Path, Sequence[Column]], Writer]


def check_format(target: Path, rows: int, columns: int) -> None:
    """Refuse now what would otherwise fail after all the solving."""
    ending = target.suffix.lower()
    if ending not in ENDINGS:
        raise InputError(f"The output {target} must end in {join_words(ENDINGS, 'or')}.")
    if ending == ".parquet":
        require_extra("pyarrow.parquet", "parquet")
    if ending == ".tex" and rows > limits.TEX_ROWS:
        raise InputError(
            f"{rows:,} rows are over the limit of a LaTeX table, {limits.TEX_ROWS:,}. Write .csv."
        )
    if ending == ".xlsx" and (rows > limits.XLSX_ROWS or columns > limits.COLUMNS):
        raise InputError(
            f"{rows:,} rows of {columns:,} columns are over the limit of an .xlsx sheet, "
            f"{limits.XLSX_ROWS:,} by {limits.COLUMNS:,}. Write .csv or .parquet."
        )


def fits_a_workbook(text: str) -> bool:
    """Whether a workbook's cell can hold the text. Excel counts an emoji as two characters."""
    return (
        2 * len(text) <= limits.CELL_CHARACTERS
        or len(text.encode("utf-16-le", "replace")) <= 2 * limits.CELL_CHARACTERS
    )


def too_long_for_a_workbook(where: str, column: str) -> InputError:
    """Return the error for a cell that XlsxWriter would cut short."""
    return InputError(
        f"The cell in {where}, column {quote(column)}, is over the limit of an .xlsx cell, "
        f"{limits.CELL_CHARACTERS:,} characters. Write .json or .parquet."
    )


def open_writer(
    path: Path,
    ending: str,
    columns: Sequence[Column],
    dialect: Dialect,
    tex_writer: TexWriterFactory | None = None,
) -> Writer:
    """Open a writer for the format that `ending` names.

    Args:
        path: The file to write, whatever its own ending.
        ending: One of ENDINGS.
        columns: The table's columns.
        dialect: How to write CSV.
        tex_writer: What opens a .tex file. Typesetting lies above this layer, so a caller that
            offers .tex hands it in.
    """
    match ending.lower():
        case ".xlsx":
            return XlsxWriter(path, columns)
        case ".json":
            return JsonWriter(path, columns)
        case ".parquet":
            return ParquetWriter(path, columns)
        case ".tex":
            if tex_writer is None:
                raise TypeError("A .tex file needs a tex_writer.")
            return tex_writer(path, columns)
    return CsvWriter(path.open("wb"), columns, dialect)


def for_excel(dialect: Dialect, accented: bool) -> Dialect:
    """Return the input's dialect, in an encoding that Excel recognises by its byte-order mark."""
    if dialect.encoding.startswith("utf-16") and dialect.delimiter == "\t":
        return replace(dialect, encoding="utf-16", sep_line=False)
    if accented or (dialect.encoding == "utf-8-sig" and not dialect.sep_line):
        return replace(dialect, encoding="utf-8-sig", sep_line=False)  # sep= would hide the mark.
    return replace(dialect, encoding="utf-8")


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def unescape_formula(text: str) -> str:
    """Remove the apostrophe that `escape_formula` put before the text, if it has one."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


class CsvWriter(Writer):
    def __init__(self, file: IO[bytes], columns: Sequence[Column], dialect: Dialect) -> None:
        self._file = io.TextIOWrapper(file, dialect.encoding, errors="replace", newline="")
        self._columns = columns
        self._dialect = dialect
        if dialect.sep_line:
            self._file.write(f"sep={dialect.delimiter}\n")
        self._write_rows([[self._field(column.name)] for column in columns])

    def write(self, table: Table) -> None:
        pairs = zip(self._columns, table, strict=True)
        texts = []
        for are_floats, run in groupby(pairs, key=lambda pair: pair[1].dtype == np.float64):
            if are_floats and self._dialect.delimiter not in _IN_NUMBERS + self._dialect.decimal:
                texts.append(self._number_rows(np.column_stack([cells for _, cells in run])))
            else:
                texts += [self._texts(column, cells) for column, cells in run]
        self._write_rows(texts)

    def close(self) -> None:
        self._file.close()

    def _write_rows(self, columns: list[list[str]]) -> None:
        rows = map(self._dialect.delimiter.join, zip(*columns, strict=True))
        self._file.write("\n".join(rows) + "\n")
        self._file.flush()

    def _number_rows(self, block: Array) -> list[str]:
        """Return each row of numbers as one text, in the fewest digits that read back exactly.

        orjson finds them ten times as fast as `repr`, but writes exponents and infinity otherwise.
        """
        if not len(block):
            return []
        packed = orjson.dumps(np.ascontiguousarray(block), option=orjson.OPT_SERIALIZE_NUMPY)
        rows = packed[2:-2].decode().split("],[")
        sizes = np.abs(block)
        odd = np.nonzero((sizes >= _IN_FULL[1]) | ((sizes < _IN_FULL[0]) & (sizes > 0)))
        for i, places in groupby(zip(*(axis.tolist() for axis in odd), strict=True), itemgetter(0)):
            cells = rows[i].split(",")
            for _, k in places:
                cells[k] = repr(block[i, k].item())
            rows[i] = ",".join(cells)
        text = "\n".join([*rows, ""]).replace(".0,", ",").replace(".0\n", "\n").replace("null", "")
        text = text.replace(",", self._dialect.delimiter).replace(".", self._dialect.decimal)
        return text.split("\n")[:-1]

    def _texts(self, column: Column, cells: Array) -> list[str]:
        if cells.dtype != object:
            return self._numbers(list(map(repr, cells.tolist())))
        items = cells.tolist()
        if set(map(type, items)) <= {str, type(None)}:  # Most such columns repeat a few words.
            known = {cell: self._text(column, cell) for cell in set(items)}
            return list(map(known.__getitem__, items))
        return [self._text(column, cell) for cell in items]

    def _text(self, column: Column, cell: Any) -> str:
        if isinstance(cell, float):
            return self._numbers([repr(float(cell))])[0]
        text = "" if cell is None else as_text(cell)
        if column.kind == "list" and _NUMERALS.fullmatch(text):
            # Numbers between spaces can call nothing, so a leading minus needs no escape.
            return self._quote(text.replace(".", self._dialect.decimal))
        return self._field(text)

    def _numbers(self, digits: list[str]) -> list[str]:
        text = "\n".join([*digits, ""]).replace(".0\n", "\n").replace("nan", "")
        if self._dialect.decimal == ".":
            return text.split("\n")[:-1]
        texts = text.replace(".", ",").split("\n")[:-1]
        return list(map(self._field, texts)) if self._dialect.delimiter == "," else texts

    def _field(self, text: str) -> str:
        return self._quote(escape_formula(text))

    def _quote(self, text: str) -> str:
        # A first cell that starts with # is quoted too, lest other programs see a comment.
        if self._dialect.delimiter in text or _NEEDS_QUOTES.search(text):
            return '"' + text.replace('"', '""') + '"'
        return text


class JsonWriter(Writer):
    """Writes a list of objects, one on each line."""

    def __init__(self, path: Path, columns: Sequence[Column]) -> None:
        self._file = path.open("w", encoding="utf-8", errors="replace")
        self._columns = columns
        self._gap = "\n"
        self._file.write("[")

    def write(self, table: Table) -> None:
        names = [column.name for column in self._columns]
        for row in zip(*map(python_values, self._columns, table), strict=True):
            record = dict(zip(names, map(_spell_infinity, row), strict=True))
            self._file.write(self._gap + json.dumps(record, ensure_ascii=False, default=as_text))
            self._gap = ",\n"

    def close(self) -> None:
        with self._file:
            self._file.write("\n]\n")


class XlsxWriter(Writer):
    def __init__(self, path: Path, columns: Sequence[Column]) -> None:
        import xlsxwriter

        options = {"constant_memory": True, "tmpdir": str(path.parent), "use_zip64": True}
        self.book = xlsxwriter.Workbook(str(path), options)
        self._sheet = self.book.add_worksheet("results")
        self._columns = columns
        self._rows = 0
        self._widths = [len(column.name) for column in columns]
        self._formats = {
            code: self.book.add_format({"num_format": code})
            for code in (_CODE, _DAY, _CLOCK, _MOMENT)
        }
        bold = self.book.add_format({"bold": True, "bottom": 1})
        for k, column in enumerate(columns):
            self._put_text(k, column.name, bold)
        self._sheet.freeze_panes(1, 0)

    def write(self, table: Table) -> None:
        for row in zip(*map(python_values, self._columns, table), strict=True):
            self._rows += 1
            for k, cell in enumerate(row):
                self._put(k, _spell_infinity(cell))

    def close(self) -> None:
        from xlsxwriter.exceptions import FileCreateError

        for k, width in enumerate(self._widths):
            self._sheet.set_column(k, k, int(np.clip(width + 2, *_COLUMN_WIDTHS)))
        self._sheet.autofilter(0, 0, self._rows, len(self._columns) - 1)
        try:
            self.book.close()
        except FileCreateError as error:
            raise error.args[0] from None

    def abandon(self) -> None:
        self.book.fileclosed = True  # Packing the rows would only delay Ctrl-C.

    def _put(self, k: int, cell: Any) -> None:
        is_carried = self._columns[k].kind == "carried"
        if isinstance(cell, str) and is_carried:
            cell = _number_if_exact(cell)
        if isinstance(cell, bool):
            self._sheet.write_boolean(self._rows, k, cell)
        elif code := _date_format(cell):
            self._sheet.write_datetime(self._rows, k, cell, self._formats[code])
            self._widths[k] = max(self._widths[k], len(code))
        elif isinstance(cell, float | int) and not is_long_code(cell):
            is_code = is_carried and _SHOWN_IN_FULL <= cell < LONG_CODE and cell % 1 == 0
            self._sheet.write_number(self._rows, k, cell, self._formats[_CODE] if is_code else None)
            self._widths[k] = max(self._widths[k], _EXCEL_DIGITS if is_code else _NUMBER_WIDTH)
        elif cell is not None and (text := as_text(cell)):
            self._put_text(k, text)

    def _put_text(self, k: int, text: str, cell_format: Any = None) -> None:
        text = as_cell_text(text)
        if not fits_a_workbook(text):
            raise too_long_for_a_workbook(f"row {self._rows + 1}", self._columns[k].name)
        # write_string never makes a formula or a link.
        self._sheet.write_string(self._rows, k, text, cell_format)
        self._widths[k] = max(self._widths[k], len(text))


class ParquetWriter(Writer):
    """Writes fixed types, so a column with any unreadable cell must be declared as text."""

    def __init__(self, path: Path, columns: Sequence[Column]) -> None:
        self._arrow = require_extra("pyarrow", "parquet")
        types = {"number": self._arrow.float64(), "integer": self._arrow.int64()}
        types["date"] = self._arrow.timestamp("us")
        self._columns = columns
        self._schema = self._arrow.schema(
            [(column.name, types.get(column.kind, self._arrow.string())) for column in columns]
        )
        parquet = require_extra("pyarrow.parquet", "parquet")
        # Without checksums, a damaged number would be read as another number.
        self._file = parquet.ParquetWriter(path, self._schema, write_page_checksum=True)

    def write(self, table: Table) -> None:
        arrays = []
        for column, cells in zip(self._columns, table, strict=True):
            values = python_values(column, cells)
            if column.kind == "date":
                values = [datetime.fromisoformat(v.isoformat()) if v else None for v in values]
            elif column.kind not in ("number", "integer"):
                values = [None if value is None else _as_csv_text(value) for value in values]
            arrays.append(values)
        self._file.write_table(self._arrow.table(arrays, schema=self._schema))

    def close(self) -> None:
        self._file.close()


def python_values(column: Column, cells: Array) -> list[Any]:
    """Return the cells as Python values, with None for an empty cell."""

    def value(cell: Any) -> Any:
        if isinstance(cell, float):
            if column.kind == "integer":
                return int(cell) if math.isfinite(cell) else None
            return None if math.isnan(cell) else float(cell)
        return None if isinstance(cell, str) and not cell and column.kind == "carried" else cell

    return [value(cell) for cell in cells.tolist()]


def _spell_infinity(cell: Any) -> Any:
    """Write infinity as the text `inf`, for formats that have no such number."""
    return repr(cell) if isinstance(cell, float) and math.isinf(cell) else cell


def _as_csv_text(cell: Any) -> str:
    """Write a cell as CSV has it, so that the code 1070 does not become 1070.0."""
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else as_text(cell)


def as_cell_text(text: str) -> str:
    """Put a space before text that XlsxWriter would take for its own rich-text markup."""
    return f" {text}" if text.startswith("<r>") else text


def is_date(cell: Any) -> bool:
    """Return whether every format can hold the cell as a date. A time zone would be lost."""
    return (
        isinstance(cell, date)
        and cell.year >= _EXCEL_YEAR
        and getattr(cell, "tzinfo", None) is None
    )


def _date_format(cell: Any) -> str:
    """Return a workbook's format for a date or a time of day, or else empty text."""
    if is_date(cell):
        return _MOMENT if isinstance(cell, datetime) and cell.time() != time() else _DAY
    return _CLOCK if isinstance(cell, time) and cell.tzinfo is None else ""


def _number_if_exact(text: str) -> Any:
    """Turn text into a number if that loses nothing: 12.5, but not 007, 1.10 or a 16-digit code."""
    if re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]*[1-9])?", text) and len(text) <= _EXCEL_DIGITS:
        return float(text)
    return text
