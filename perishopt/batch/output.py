"""Writing a job's rows to a file, which appears whole or not at all."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from perishopt.batch.job import Batch, FinishedChunk
from perishopt.batch.resume import Journal
from perishopt.common.errors import InputError, join_words
from perishopt.tables.input_table import InputTable
from perishopt.tables.source import Column, ColumnKind
from perishopt.tables.writers import (
    TexWriterFactory,
    XlsxWriter,
    check_format,
    fits_a_workbook,
    for_excel,
    is_date,
    open_writer,
    too_long_for_a_workbook,
)

_PICTURES = (".pdf", ".png", ".svg")
# A temporary file keeps this many characters of the target's name, so that its own name is never
# too long.
_NAME_KEPT = 50


def check_target(target: Path, table: InputTable | None = None) -> Path:
    """Return the real path to write. Refuse the input file, a folder or a read-only file."""
    with report_write_errors(target):  # Even looking fails, if the name is too long.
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


def check_picture(target: Path) -> Path:
    if target.suffix.lower() not in _PICTURES:
        raise InputError(f"The picture {target} must end in {join_words(_PICTURES, 'or')}.")
    return target


@contextlib.contextmanager
def report_write_errors(target: Path | str, advice: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.{advice}") from None


@contextlib.contextmanager
def replace_atomically(target: Path) -> Iterator[Path]:
    """Yield a file to fill, which replaces the target only if the block raises nothing."""
    partial = target.with_name(f".{target.name[:_NAME_KEPT]}.{os.getpid()}.partial")
    try:
        with report_write_errors(target):
            # This only tests that the file can be made: a killed run should leave nothing.
            partial.touch()
            partial.unlink()
        yield partial
        with report_write_errors(target):
            _put_in_place(partial, target)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def save(
    job: Batch,
    target: Path,
    resume: bool,
    watch: Callable[[FinishedChunk], None],
    add_sheets: Callable[[Any], None] | None = None,
    tex_writer: TexWriterFactory | None = None,
) -> None:
    """Run the job, and write its rows to `target`.

    `watch` is called with each finished chunk. If the target is a workbook, `add_sheets` is called
    with it once the rows are in.
    """
    ending = target.suffix
    check_format(target, job.rows, len(job.columns))
    target = check_target(target, job.table)
    if ending.lower() == ".xlsx":
        _refuse_long_cells(job.table, job.chunk_rows)
    columns = _columns_for_parquet(job) if ending.lower() == ".parquet" else job.columns
    dialect = for_excel(job.table.dialect, job.table.has_accents())
    with report_write_errors(target):
        lists = [name for name, kind in job.table.results if kind == "list"]
        journal = Journal(target, job.identity(), job.chunk_rows, lists, resume, job.table.warn)
    advice = " Once that is mended, add --resume to carry on." if job.resumable else ""
    finished = False
    try:
        with report_write_errors(target, advice), contextlib.closing(job.run(journal)) as run:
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


def _refuse_long_cells(table: InputTable, chunk_rows: int) -> None:
    """Refuse an input cell that no workbook could hold, before any time is spent on solving."""
    source = table.source
    places = [i for i in table.origins if i < len(source.header)]
    for chunk in source.chunks(chunk_rows):
        for i in places:
            for line, cell in zip(chunk.lines.tolist(), chunk.columns[i].tolist(), strict=True):
                if isinstance(cell, str) and not fits_a_workbook(cell):
                    where = f"{source.place} {line} of {source.name}"
                    raise too_long_for_a_workbook(where, source.header[i])


def _columns_for_parquet(job: Batch) -> list[Column]:
    """Return the output's columns with one type each, as Parquet requires.

    An input column with an unreadable cell becomes text throughout, or that cell would be lost. A
    column that holds only dates keeps them as dates.
    """
    mixed = set()
    dated = set()
    undated = set()
    for chunk in job.table.prepare_chunks(job.chunk_rows):
        for k, cells in enumerate(chunk.echo):
            if cells.dtype == object:
                mixed.add(k)
                filled = [cell for cell in cells.tolist() if cell is not None and cell != ""]
                is_text = set(map(type, filled)) == {str}
                dates = {False} if is_text else set(map(is_date, filled))
                if True in dates:
                    dated.add(k)
                if False in dates:
                    undated.add(k)
            elif not np.isnan(cells).all():
                undated.add(k)
    table = job.table
    columns = job.columns
    places = {k: place for place, k in enumerate(table.echoed)}
    for place, column in enumerate(table.results, len(table.echoed)):
        if column.name in table.restated:
            places[table.restated[column.name]] = place
    retyped: dict[int, ColumnKind] = {
        places[k]: "date" if k in dated - undated else "text" for k in mixed
    }
    return [Column(name, retyped.get(place, kind)) for place, (name, kind) in enumerate(columns)]
