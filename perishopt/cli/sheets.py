"""Writing a table that is whole in memory."""

import os
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

import typer

from perishopt.batch.output import replacing, writing
from perishopt.nlp.program import Array
from perishopt.tables.source import Column, Dialect
from perishopt.tables.writers import CsvWriter, check_format, open_writer

Sheet = Mapping[Column, Array]


def to_file(sheet: Sheet, target: Path, ending: str, dialect: Dialect) -> None:
    columns, table = list(sheet), list(sheet.values())
    check_format(target.with_suffix(ending), len(table[0]), len(columns))
    with (
        replacing(target) as partial,
        writing(target),
        closing(open_writer(partial, ending, columns, dialect)) as writer,
    ):
        writer.write(table)


def to_pipe(sheet: Sheet) -> None:
    with writing("to standard output"):
        try:
            pipe = os.fdopen(os.dup(1), "wb")
            with closing(CsvWriter(pipe, list(sheet), Dialect())) as writer:
                writer.write(list(sheet.values()))
        except BrokenPipeError:  # As after `| head`.
            raise typer.Exit(141) from None
