"""Writing a job's rows to a file, which appears whole or not at all."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from perishopt.batch.job import Batch, Finished
from perishopt.batch.resume import Journal
from perishopt.common.errors import InputError, join_words
from perishopt.tables.input_table import InputTable
from perishopt.tables.source import Column, ColumnKind
from perishopt.tables.writers import (
    TexWriterFactory,
    XlsxWriter,
    check_format,
    for_excel,
    is_date,
    open_writer,
)

_PICTURES = (".pdf", ".png", ".svg")
_NAME_KEPT = 50  # Characters, so that the hidden name fits wherever the target's does.


def checked_target(target: Path, table: InputTable | None = None) -> Path:
    """The real path to write, once it is known not to be the input, a folder or read-only."""
    with writing(target):  # Even looking fails, if the name is too long.
        target = Path(os.path.realpath(target)) if target.is_symlink() else target
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {target}: there is no folder {target.parent}.")
        if target.exists():
            if table and table.is_read_from(target):
                raise InputError(f"The output {target} is the input file. Choose another name.")
            if not target.is_file():
                raise InputError(f"Cannot write {target}: it is not a plain file.")
            target.open("ab").close()  # Fails if it is read-only, or open in Excel.
    return target


def checked_picture(target: Path) -> Path:
    if target.suffix.lower() not in _PICTURES:
        raise InputError(f"The picture {target} must end in {join_words(_PICTURES, 'or')}.")
    return target


@contextlib.contextmanager
def writing(target: Path | str, advice: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.{advice}") from None


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A file to fill, which takes the target's place only if the block ends well."""
    partial = target.with_name(f".{target.name[:_NAME_KEPT]}.{os.getpid()}.partial")
    try:
        with writing(target):
            partial.touch()  # Only to know that it can be: a killed run should leave nothing.
            partial.unlink()
        yield partial
        with writing(target):
            _put_in_place(partial, target)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def save(
    job: Batch,
    target: Path,
    resume: bool,
    watch: Callable[[Finished], None],
    add_sheets: Callable[[Any], None] | None = None,
    tex_writer: TexWriterFactory | None = None,
) -> None:
    """If the target is a workbook, `add_sheets` gets it once the rows are in."""
    ending = target.suffix
    check_format(target, job.rows, len(job.columns))
    target = checked_target(target, job.table)
    columns = _with_fixed_types(job) if ending.lower() == ".parquet" else job.columns
    dialect = for_excel(job.table.dialect, job.table.has_accents())
    with writing(target):
        lists = [name for name, kind in job.table.results if kind == "list"]
        journal = Journal(target, job.identity(), job.chunk_rows, lists, resume, job.table.warn)
    advice = " Once that is mended, add --resume to carry on." if job.resumable else ""
    finished = False
    try:
        with writing(target, advice), contextlib.closing(job.run(journal)) as run:
            writer = open_writer(journal.partial, ending, columns, dialect, tex_writer)
            try:
                for part in run:
                    writer.write(part.table)
                    watch(part)
                if add_sheets and isinstance(writer, XlsxWriter):
                    add_sheets(writer.book)
            except BaseException:
                with contextlib.suppress(OSError):
                    writer.abandon()
                raise
            writer.close()
            _put_in_place(journal.partial, target)
        finished = True
    finally:
        journal.close(finished or not job.resumable)


def _put_in_place(partial: Path, target: Path) -> None:
    with partial.open("rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, partial)
    os.replace(partial, target)


def _with_fixed_types(job: Batch) -> list[Column]:
    """An input column is text throughout if it has an unreadable cell, or that cell is lost.

    One that holds only dates keeps them.
    """
    mixed, dated, undated = set(), set(), set()
    for chunk in job.table.prepared(job.chunk_rows):
        for k, cells in enumerate(chunk.echo):
            if cells.dtype == object:
                mixed.add(k)
                filled = [cell for cell in cells.tolist() if cell is not None and cell != ""]
                is_text = set(map(type, filled)) == {str}
                dates = {False} if is_text else set(map(is_date, filled))
                dated |= {k} if True in dates else set()
                undated |= {k} if False in dates else set()
            elif not np.isnan(cells).all():
                undated.add(k)
    table, columns = job.table, job.columns
    places = {k: place for place, k in enumerate(table.echoed)}
    for place, column in enumerate(table.results, len(table.echoed)):
        if column.name in table.restated:
            places[table.restated[column.name]] = place
    retyped: dict[int, ColumnKind] = {
        places[k]: "date" if k in dated - undated else "text" for k in mixed
    }
    return [Column(name, retyped.get(place, kind)) for place, (name, kind) in enumerate(columns)]
