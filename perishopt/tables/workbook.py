"""Excel workbooks."""

import datetime
import pickle
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import openpyxl

from perishopt.common import limits
from perishopt.common.errors import InputError, listed, quoted, suggestion
from perishopt.tables.layout import Record, recognition, tabulate, top_of
from perishopt.tables.source import Known, Percentage, Source, Unsaved, Warn


def read_workbook(
    path: Path, name: str, sheet: str | None, known: Known, warn: Warn, spool: Path
) -> Source:
    """Parsing XML is slow and the table is read more than once, so it is copied to `spool`."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > limits.UNPACKED_WORKBOOK_BYTES:
                megabytes = limits.UNPACKED_WORKBOOK_BYTES // 2**20
                raise InputError(
                    f"{name} unpacks past the limit of {megabytes} MB. Save it as CSV."
                )
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and the like.
            values, formulas = (
                stack.enter_context(closing(openpyxl.load_workbook(
                    stack.enter_context(path.open("rb")), read_only=True, data_only=saved
                )))
                for saved in (True, False)
            )  # fmt: skip
            title = _choose(name, values, formulas, sheet, known, warn)
            with spool.open("wb") as file:
                for record in _records(name, values[title], formulas[title]):
                    pickle.dump(record, file)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its XML and ZIP readers do.
        raise InputError(
            f"{name} is not a readable .xlsx workbook: {quoted(error, 100)}."
        ) from None

    def records() -> Iterator[Record]:
        with spool.open("rb") as file:
            while file.peek(1):
                yield pickle.load(file)

    source = tabulate(name, records, known, warn)
    source.place = source.place.replace("line", "row")
    return source


def _choose(
    name: str, values: Any, formulas: Any, wanted: str | None, known: Known, warn: Warn
) -> str:
    titles = [sheet.title for sheet in values.worksheets]
    if wanted is not None:
        by_name = {str(i): t for i, t in enumerate(titles, 1)} | {t.lower(): t for t in titles}
        if wanted.lower() not in by_name:
            raise InputError(f"{name} has no sheet {quoted(wanted)}. {suggestion(wanted, titles)}")
        return by_name[wanted.lower()]
    tables = [
        title
        for title in titles
        if values[title].sheet_state == "visible"
        and max(recognition(top_of(_records(name, values[title], formulas[title])), known)) > 1
    ]
    if len(tables) > 1:
        warn(f"Read the sheet {tables[0]}, not {listed(tables[1:], 'or')}. Choose with --sheet.")
    return (tables or titles)[0]


def _records(name: str, values: Any, formulas: Any) -> Iterator[Record]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # The stated size is often wrong.
    for line, (saved, typed) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        cells = [_cell(*pair) for pair in zip(saved, typed, strict=True)]
        while cells and cells[-1] == "":
            cells.pop()
        if any(isinstance(cell, str) and len(cell) > limits.CELL_CHARACTERS for cell in cells):
            raise InputError(
                f"{name}, row {line}: a cell is over the limit of "
                f"{limits.CELL_CHARACTERS:,} characters."
            )
        if cells:
            yield Record(line, cells, ragged=True)


def _cell(saved: Any, typed: Any) -> Any:
    value = saved.value
    if value is None:
        # A formula whose saved value is empty text has the type "str".
        unsaved = typed.data_type == "f" and saved.data_type != "str"
        return Unsaved(getattr(typed.value, "text", typed.value)) if unsaved else ""
    if isinstance(value, datetime.datetime | datetime.date | datetime.time | datetime.timedelta):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        if saved.number_format.endswith("%"):
            return Percentage(value)
        if isinstance(value, int) and set(saved.number_format) == {"0"}:
            padded = str(value).zfill(len(saved.number_format))
            return value if padded == str(value) else padded  # 7 shown as 007.
    return value
