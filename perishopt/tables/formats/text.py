"""Delimited text, in any encoding and dialect."""

import codecs
import contextlib
import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from perishopt.common import limits
from perishopt.common.errors import InputError, quote
from perishopt.tables.layout.grid import Block, Grid, Record, Selection, top_of
from perishopt.tables.layout.locate import count_known_names, tabulate
from perishopt.tables.source import Chunk, Dialect, Known, ReadOptions, Source, Warn

_DELIMITERS = ",;\t|"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "bar": "|"}
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t|]*', re.IGNORECASE)
CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CHARACTERS_AT_ONCE = limits.CELL_CHARACTERS // 2
_CHARACTERS_IN_A_RUN = 2**21  # This many hide the cost of starting pandas's parser.
_SHORTEST_RUN = 2**16  # Python's own parser is as quick on less.
_HASH_FIRST = re.compile(r'^[^\S\n]*"?[^\S\n]*#', re.MULTILINE)
_NEEDS_CARE = re.compile(r'^\s*#.*"|\r\s*#.*"', re.MULTILINE)  # A comment with a quotation mark.
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]


def read_text(path: Path, name: str, options: ReadOptions, known: Known, warn: Warn) -> Source:
    encoding = _encoding(path, name, options, warn)
    with path.open(encoding=encoding, newline="") as file:
        declared = _SEP_LINE.fullmatch(file.readline(100).rstrip("\r\n"))
    read = partial(_blocks, path, name, encoding, bool(declared))

    given = options.delimiter and _DELIMITER_NAMES.get(options.delimiter.lower(), options.delimiter)
    if given and (len(given) != 1 or given in '"\r\n'):
        raise InputError(f"The delimiter must be one character, or tab; not {quote(given)}.")

    def fit(delimiter: str) -> tuple[int, int]:
        top = top_of(_until_error(Grid(name, partial(read, delimiter)).records()))
        return count_known_names(top, known), len(top[0].cells) if top else 0

    # The header's names tell the delimiter more surely than counting does: decimal commas
    # make a semicolon file look regular when split at commas, too.
    delimiter = given or (declared and declared[1]) or max(_DELIMITERS, key=fit)
    # Leading spaces are kept as typed, unless the file puts one after every separator.
    top = top_of(Grid(name, partial(read, delimiter)).records())
    later_cells = [record.cells[1:] for record in top if len(record.cells) > 2]
    spaced = any(all(cell.startswith(" ") for cell in cells) for cells in later_cells[:3])
    runs = partial(_runs, path, name, encoding, bool(declared), delimiter)
    grid = Grid(name, partial(read, delimiter, spaced), runs=None if spaced else runs)
    source = tabulate(grid, known, warn)
    source.dialect = Dialect(delimiter, ".", encoding, bool(declared))
    if source.with_row_names:
        source.with_row_names.dialect = source.dialect
    return source


def _blocks(
    path: Path, name: str, encoding: str, skip: bool, delimiter: str, spaced: bool = False
) -> Iterator[Block]:
    parser = partial(csv.reader, delimiter=delimiter, skipinitialspace=spaced)
    with path.open(encoding=encoding, newline="") as file:
        lines = _TextLines(file, name)
        if skip:
            next(lines)
        while text := lines.take(_CHARACTERS_AT_ONCE):
            yield from _parse_records(text, lines, parser, name)


def _parse_records(
    text: str, lines: "_TextLines", parser: Callable[..., Any], name: str
) -> Iterator[Block]:
    """Yield the text's records. The last may run on into the lines that follow."""
    if rows := _parse_one_row_per_line(text, parser):
        yield Block(range(lines.number + 1, lines.number + 1 + len(rows)), rows)
        lines.number += len(rows)
        return
    lines.put_back(text)
    reader = parser(lines)
    while lines.waiting and (record := _next_record(reader, lines, name)):
        yield Block([record.line], [record.cells])


def _runs(
    path: Path, name: str, encoding: str, skip: bool, delimiter: str, wanted: Selection
) -> Iterator[Block | Chunk]:
    parser = partial(csv.reader, delimiter=delimiter)
    with path.open(encoding=encoding, newline="") as file:
        lines = _TextLines(file, name)
        if skip:
            next(lines)
        irregular = 0  # Characters ahead that are known to hold a row that needs care.
        while True:
            if irregular <= 0 and lines.number >= wanted.after:
                start = file.tell()
                text = lines.take(_CHARACTERS_IN_A_RUN)
                if chunk := _read_regular_run(text, delimiter, wanted, lines.number):
                    lines.number += len(chunk.lines)
                    yield chunk
                    continue
                irregular = len(text)
                file.seek(start)
            if not (text := lines.take(_CHARACTERS_AT_ONCE)):
                return
            irregular -= len(text)
            yield from _parse_records(text, lines, parser, name)


def _read_regular_run(text: str, delimiter: str, wanted: Selection, before: int) -> Chunk | None:
    """Read the wanted columns with pandas, or return None if it could misread a line."""
    if len(text) < _SHORTEST_RUN or not delimiter.isascii() or not wanted.places:
        return None
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if any(odd in text for odd in "\0\x1a\ufeff") or ("`" in text and "```" in text):
        return None
    if "#" in text and not wanted.allows_hash and _HASH_FIRST.search(text):
        return None
    data = (text.removesuffix("\n") + "\n").encode("utf-8", "replace")
    if not (count := _count_regular_rows(data, ord(delimiter), wanted)):
        return None
    import pandas as pd

    # Not as categories, in which pandas may read 007 as a number.
    frame = pd.read_csv(
        io.BytesIO(data),
        sep=delimiter,
        header=None,
        usecols=list(wanted.places),
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        low_memory=False,
    )
    columns = [frame[i].to_numpy() for i in wanted.places]
    return Chunk(columns, np.arange(before + 1, before + 1 + count), {})


def _count_regular_rows(data: bytes, delimiter: int, wanted: Selection) -> int:
    """Count the lines. Return 0 unless each has the table's cells, two or more filled."""
    letters = np.frombuffer(data, np.uint8)
    newline = ord("\n")
    quote = ord('"')
    is_end = letters == newline
    count = np.count_nonzero(is_end)
    ends = np.flatnonzero(is_end | (letters == delimiter))
    if b'"' in data:
        quotes = np.flatnonzero(letters == quote)
        if not np.isin(letters[quotes[::2] - 1], (delimiter, newline, quote)).all():
            return 0  # Such as the inches in 12" pizza.
        ends = ends[np.searchsorted(quotes, ends) % 2 == 0]
    cells, rest = divmod(len(ends), count)
    if rest or not wanted.width <= cells <= wanted.most:
        return 0
    sizes = (np.diff(ends, prepend=-1) - 1).reshape(count, cells)
    is_regular = (
        is_end[ends[cells - 1 :: cells]].all()
        and sizes.max() <= limits.CELL_CHARACTERS
        and not sizes[:, wanted.width :].any()
        and (sizes[:, :2].all() or np.count_nonzero(sizes, axis=1).min() > 1)
    )
    return int(count) if is_regular else 0


def _parse_one_row_per_line(text: str, parser: Callable[..., Any]) -> list[list[str]]:
    """Return the rows, or none if any spans lines or needs `_next_record`'s checks."""
    has_quotes = '"' in text
    if len(text) > limits.CELL_CHARACTERS or "\x1a" in text:
        return []
    if has_quotes and "#" in text and _NEEDS_CARE.search(text):
        return []
    lines = io.StringIO(text, newline="").readlines()
    try:
        *rows, _ = parser([*lines, ""])  # An open quotation would swallow the extra line.
    except csv.Error:
        return []
    return rows if len(rows) == len(lines) and max(map(len, rows)) <= limits.COLUMNS else []


def _next_record(reader: Iterator[list[str]], lines: "_TextLines", name: str) -> Record | None:
    first = lines.number + 1
    lines.between_records = True
    try:
        cells = next(reader, None)
    except csv.Error:
        cells = ["?" * (limits.CELL_CHARACTERS + 1)]
    if cells is None:
        return None
    if lines.ended:
        raise InputError(f"{name}, line {first}: a quotation mark is never closed.")
    if len(cells) > limits.COLUMNS:
        raise InputError(f"{name}, line {first}: over the limit of {limits.COLUMNS:,} columns.")
    if max(map(len, cells), default=0) > limits.CELL_CHARACTERS:
        raise InputError(
            f"{name}, line {first}: a cell is over the limit of "
            f"{limits.CELL_CHARACTERS:,} characters, or a quotation mark is never closed."
        )
    return Record(first, cells)


def _until_error(records: Iterator[Record]) -> Iterator[Record]:
    with contextlib.suppress(InputError):
        yield from records


class _TextLines:
    """An iterator of lines for the csv reader. It tracks line numbers and the file's end."""

    def __init__(self, file: TextIO, name: str) -> None:
        self._file = file
        self._name = name
        self.number = 0
        self.between_records = True
        self.ended = False
        self.waiting: deque[str] = deque()

    def take(self, size: int) -> str:
        """Take about so many characters, in whole lines, without counting those lines."""
        return self._file.read(size) + self._file.readline(limits.LINE_CHARACTERS + 1)

    def put_back(self, text: str) -> None:
        self.waiting.extend(io.StringIO(text, newline=""))

    def __iter__(self) -> "_TextLines":
        return self

    def __next__(self) -> str:
        waiting = self.waiting
        line = waiting.popleft() if waiting else self._file.readline(limits.LINE_CHARACTERS + 1)
        if len(line) > limits.LINE_CHARACTERS:
            raise InputError(
                f"{self._name}, line {self.number + 1}: over the limit of "
                f"{limits.LINE_CHARACTERS:,} characters."
            )
        line = line.rstrip("\x1a")  # The end-of-file mark of DOS.
        if not line:
            self.ended = True
            raise StopIteration
        self.number += 1
        whole = self.between_records
        self.between_records = False
        if whole and line.lstrip().startswith("#") and line.count('"') % 2:
            line = line.replace('"', "'")  # A stray quote in a comment must not swallow rows.
        return line


def _encoding(path: Path, name: str, options: ReadOptions, warn: Warn) -> str:
    given = options.encoding
    with path.open("rb") as file:
        head = file.read(65536)
    marked = next((encoding for bom, encoding in _BOMS.items() if head.startswith(bom)), None)
    if given:
        try:
            "".encode(given)
        except LookupError:
            raise InputError(f"There is no encoding {quote(given)}; try utf-8 or cp1252.") from None
        if options.is_shared and b"\0" not in head and _first_undecodable(path, "utf-8") is None:
            given = "utf-8"
    wide = {"utf-16-le": head[1::2], "utf-16-be": head[::2]}
    unmarked = next((e for e, high in wide.items() if high.count(0) / (len(high) + 1) > 0.7), None)
    if encoding := marked or given or (unmarked if head.strip(b"\0") else None):
        if (line := _first_undecodable(path, encoding)) is not None:
            raise InputError(f"{name} is not {encoding} near line {line}. Name its --encoding.")
        return encoding
    if len(CONTROL_BYTES.findall(head)) > len(head) / 50:
        raise InputError(f"{name} is a binary file, not a table. Save it as CSV or .xlsx.")
    if b"\0" in head:
        lines_before = head[: head.index(b"\0")].count(b"\n")
        raise InputError(
            f"{name} has a NUL character in line {lines_before + 1}. Remove it, unless this is a "
            "binary file: then save it as CSV or .xlsx."
        )
    if (line := _first_undecodable(path, "utf-8")) is None:
        return "utf-8"
    text = head.decode("utf-8", "replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", text)) > 2 * text.count("\ufffd"):
        raise InputError(
            f"{name} is UTF-8 but for a byte near line {line}. Mend it, or name its --encoding."
        )

    encoding = _code_page(path)
    if encoding is None:
        raise InputError(f"{name} is not UTF-8, and its code page is unclear. Name its --encoding.")
    warn(
        f"{name} is not UTF-8, and was read as {encoding}. If its text looks wrong, use --encoding."
    )
    return encoding


def _first_undecodable(path: Path, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    with path.open("rb") as file:
        try:
            while block := file.read(2**20):
                line += decoder.decode(block).count("\n")
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            return line + block[: getattr(error, "start", 0)].count(b"\n")
    return None


def _code_page(path: Path) -> str | None:
    """Guess the code page from the words that are not ASCII. The digits around them mislead."""
    from charset_normalizer import from_bytes

    words: list[bytes] = []
    with path.open("rb") as file:
        while len(words) < 500 and (block := file.read(2**20)):
            words += [w for w in re.split(rb"[\r\n\t,;]+", block) if not w.isascii()]
    sample = b" ".join(words[:500])
    guesses = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]
    # Western text has the odd accent, never runs of them, and no symbol inside a word.
    foreign = re.search(
        rb"[\xc0-\xff]{3}|[\x80-\xff]{4}|[a-z][\xa1-\xb1\xb3\xb9-\xbf]+[a-z]", sample
    )
    order = [*guesses, "cp1252"] if foreign else ["cp1252", *guesses]
    return next((page for page in order if _first_undecodable(path, page) is None), None)
