"""Excel workbooks: choosing the sheet, and reading it once."""

import pickle
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from perishopt.common import limits
from perishopt.common.errors import InputError, join_words, quote, suggestion
from perishopt.tables.formats.xlsx import Area, Book, Sheet, SheetReader
from perishopt.tables.layout.grid import Banner, Block, Grid, MergedText, count_filled, top_of
from perishopt.tables.layout.locate import count_known_names, tabulate
from perishopt.tables.source import Known, Source, Warn

# Other files that are ZIP archives, by a part that each has.
_OTHER_KINDS = {
    "content.xml": "an OpenDocument file (.ods)",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "Index/Document.iwa": "an Apple Numbers file",
    "word/document.xml": "a Word document",
}


def read_workbook(
    path: Path, name: str, sheet: str | int | None, known: Known, warn: Warn, spool: Path
) -> Source:
    """Read one sheet of a workbook.

    Parsing XML is slow and the table is read more than once, so its rows are copied to `spool`.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            _check_archive(archive, name)
            book = Book(archive, name)
            chosen = _choose(book, sheet, known, warn)
            reader = _write_spool(SheetReader(book, chosen), spool)
            if reader.needs_calculating != book.needs_calculating:  # A sheet says so at its end.
                reader = _write_spool(SheetReader(book, chosen, needs_calculating=True), spool)
    except (InputError, OSError):
        raise
    except Exception as error:  # Whatever the XML and ZIP readers raise.
        raise InputError(f"{name} is not a readable .xlsx workbook: {quote(error, 100)}.") from None
    merged = reader.merged

    def blocks() -> Iterator[Block]:
        return fill_merged_cells(_read_spool(spool), merged)

    return tabulate(Grid(name, blocks, is_workbook=True, shown_units=reader.units), known, warn)


def _check_archive(archive: zipfile.ZipFile, name: str) -> None:
    if sum(item.file_size for item in archive.infolist()) > limits.UNPACKED_WORKBOOK_BYTES:
        megabytes = limits.UNPACKED_WORKBOOK_BYTES // 2**20
        raise InputError(f"{name} unpacks past the limit of {megabytes} MB. Save it as CSV.")
    parts = set(archive.namelist())
    if kind := next((kind for part, kind in _OTHER_KINDS.items() if part in parts), None):
        raise InputError(f"{name} is {kind}. Save it as .xlsx or CSV.")
    if "_rels/.rels" not in parts:
        raise InputError(f"{name} is a ZIP archive, not a workbook. Unpack it first.")


def _choose(book: Book, wanted: str | int | None, known: Known, warn: Warn) -> Sheet:
    sheets = book.sheets
    if wanted is not None:
        # Text is a title if it can be; a number is the sheet's place, counted from 1.
        by_name = {str(i): sheet for i, sheet in enumerate(sheets, 1)}
        by_title = {sheet.title.lower(): sheet for sheet in sheets}
        by_name = by_name | by_title if isinstance(wanted, str) else by_title | by_name
        if (sheet := by_name.get(str(wanted).lower())) is None:
            advice = suggestion(str(wanted), (sheet.title for sheet in sheets))
            advice += " Sheets are counted from 1." if str(wanted) == "0" else ""
            raise InputError(f"{book.name} has no sheet {quote(wanted)}. {advice}")
        return sheet
    tables = [
        sheet
        for sheet in (sheets if len(sheets) > 1 else ())
        if sheet.visible
        and count_known_names(top_of(Grid("", SheetReader(book, sheet).blocks).records()), known)
        > 1
    ]
    if len(tables) > 1:
        others = join_words((sheet.title for sheet in tables[1:]), "or")
        warn(f"Read the sheet {tables[0].title}, not {others}. Choose with --sheet.")
    return (tables or sheets)[0]


def _write_spool(reader: SheetReader, spool: Path) -> SheetReader:
    with spool.open("wb") as file:
        for block in reader.blocks():
            pickle.dump(block, file)
    return reader


def _read_spool(spool: Path) -> Iterator[Block]:
    with spool.open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)


_WIDEST = 1_000  # A merged cell of more columns is a banner that runs to the sheet's edge.


def fill_merged_cells(blocks: Iterable[Block], merged: list[Area]) -> Iterator[Block]:
    """Yield the blocks, with each merged cell's value copied into the cells that it covers.

    A row with no cell of its own stays absent: an item that is two rows high is one item.
    """
    waiting = sorted(merged, key=lambda area: area.lines.start, reverse=True)
    current: list[tuple[Area, Any]] = []
    for block in blocks:
        for line, cells in zip(*block, strict=True) if waiting or current else ():
            while waiting and waiting[-1].lines.start <= line:
                area = waiting.pop()
                own = cells[area.places.start :][:1] if area.lines.start == line else []
                current.append((area, own[0] if own else ""))
            current = [(area, value) for area, value in current if line in area.lines]
            is_banner = bool(current) and count_filled(cells) == 1
            for area, value in current:
                _fill(cells, area.places, value, is_banner and area.lines.start == line)
        yield block


def _fill(cells: list[Any], places: range, value: Any, is_banner: bool) -> None:
    """Copy a merged cell's value across its places in one row.

    A title or a section's name, alone in its row, is not a value of each column, and is not copied.
    """
    if value == "" or is_banner:
        start = places.start + (value != "")
        cells[start : places.stop] = [""] * len(cells[start : places.stop])
        if type(value) is str and value and len(places) > 2:
            cells[places.start] = Banner(value)
        return
    count = min(len(places), max(_WIDEST, len(cells) - places.start))
    cells += [""] * (places.start - len(cells))
    beside = MergedText(value) if type(value) is str else value
    cells[places.start : places.start + count] = [value, *[beside] * (count - 1)]
