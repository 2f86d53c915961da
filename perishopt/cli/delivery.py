"""What the commands share: opening the table, and delivering rows to a file, pipe or terminal."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import typer

from perishopt.batch.job import Batch, FinishedChunk, Job
from perishopt.batch.output import replace_atomically, report_write_errors, save
from perishopt.batch.summary import RunSummary
from perishopt.cli.options import pairs, solver_options
from perishopt.cli.terminal import progress, say, search_status
from perishopt.common.arrays import Array
from perishopt.common.errors import InputError
from perishopt.common.formatting import format_count, tally
from perishopt.common.standard_output import open_standard_output
from perishopt.models.catalog import ModelRef, load
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.solvers.registry import choose_solver
from perishopt.studies.latex.paper_table import TexWriter
from perishopt.tables.input_table import InputTable
from perishopt.tables.source import Column, Dialect, ReadOptions, SharedReadOptions
from perishopt.tables.validation.overrides import overrides_from
from perishopt.tables.validation.schema import Schema
from perishopt.tables.writers import CsvWriter, check_format, open_writer

Given = Mapping[str, Any]  # A command's options, by name.

TERMINAL_ROWS = 200  # Nobody reads more than a few screens, and these rows are all kept in memory.
# The rows of these commands are no items, for a workbook to sum up.
_NO_SUMMARY = ("sensitivity", "robust", "frontier")
# These are the exit statuses that a shell reports for SIGINT and SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def input_table(
    given: Given,
    warnings: list[str] | None = None,
    schema: Schema | None = None,
    also_read: Sequence[str] = (),
) -> closing[InputTable]:
    """Open a command's file. Each warning is printed, and added to `warnings` if that is given."""

    def warn(message: str) -> None:
        say(f"warning: {message}")
        if warnings is not None:
            warnings.append(message)

    overrides = overrides_from(
        pairs("--set", given.get("set_")), pairs("--sweep", given.get("sweep"))
    )
    is_shared = any(map(given.get, ("stock", "history", "calendar", "log")))
    reading = (SharedReadOptions if is_shared else ReadOptions)(
        *map(given.get, ("encoding", "delimiter", "decimal", "sheet"))
    )
    if given.get("limit") and "by" in given:
        from perishopt.shop.planning.shared import plan_columns

        also_read = [*also_read, *plan_columns(given["limit"], given["by"])]
    return closing(
        InputTable(
            given["file"],
            given.get("model"),
            reading,
            overrides,
            warn,
            also_read,
            schema,
            known=KNOWN_COLUMNS,
        )
    )


def solver_settings(given: Given) -> tuple[Any, int | None, str | None]:
    """Return the solver, jobs and scheduler, in the order that a Job takes them."""
    options = solver_options(given["option"])
    spec = choose_solver(
        given["solver"], options, given["verbose"], given["timeout"], given.get("prove")
    )
    return spec, given["jobs"], given["scheduler"]


def deliver(
    job: Batch, output: Path | None, resume: bool, most: int, view: Callable[[RunSummary], None]
) -> RunSummary:
    """Run a job, send its rows to a file, a terminal or a pipe, and sum up on standard error.

    Args:
        job: The job to run.
        output: The file to write, or None for standard output.
        resume: Whether to carry on an interrupted run to that file.
        most: How many rows a terminal shows.
        view: The function that shows those rows on a terminal.
    """
    if resume and output is None:
        raise InputError("--resume needs the -o of the run to carry on.")
    on_screen = output is None and sys.stdout.isatty()
    if on_screen and job.rows > most:
        say(
            f"warning: a terminal shows the first {most:,} of {job.rows:,} rows; -o keeps them all."
        )
    summary = RunSummary(job, most if on_screen else 0)
    began = time.monotonic()
    with watching(job, summary) as watch:
        if output is not None:
            _save(job, output, resume, watch, summary)
        elif on_screen:
            for part in job.run():
                watch(part)
        else:
            _stream(job, watch)
    if on_screen:
        view(summary)
        summary.faults.clear()  # They are in the table.
    sum_up(summary, began, output)
    return summary


def _save(
    job: Batch,
    output: Path,
    resume: bool,
    watch: Callable[[FinishedChunk], None],
    summary: RunSummary,
) -> None:
    add_sheets = None
    if output.suffix.lower() == ".xlsx" and isinstance(job, Job) and job.command not in _NO_SUMMARY:
        from perishopt.report.run_overview import RunOverview
        from perishopt.report.summary_sheet import SummarySheet

        overview = RunOverview(summary)
        summary.watchers.append(overview.add_chunk)
        add_sheets = SummarySheet(overview).add_to
    try:
        save(job, output, resume, watch, add_sheets, partial(_tex_writer, refs=job.table.refs))
    except KeyboardInterrupt:
        advice = " Add --resume to the same command to carry on." if job.resumable else ""
        say(f"Stopped.{advice}")
        raise typer.Exit(_INTERRUPTED) from None


def _tex_writer(path: Path, columns: Sequence[Column], refs: Sequence[ModelRef] = ()) -> TexWriter:
    from perishopt.studies.latex.symbols import shared_symbols  # Only LaTeX needs the typesetter.

    symbols = shared_symbols(map(load, refs))
    return TexWriter(path, columns, KNOWN_COLUMNS.typesetting, symbols)


def _stream(job: Batch, watch: Callable[[FinishedChunk], None]) -> None:
    with report_write_errors("to standard output"), closing(job.run()) as run:
        try:
            with open_standard_output() as pipe:
                writer = None
                for part in run:
                    writer = writer or CsvWriter(pipe, job.columns, Dialect())
                    writer.write(part.table)
                    watch(part)
        except BrokenPipeError:  # As after `| head`.
            raise typer.Exit(_PIPE_CLOSED) from None


@contextmanager
def watching(job: Batch, summary: RunSummary) -> Iterator[Callable[[FinishedChunk], None]]:
    """Show a progress bar for a long job, and give the function to call with each chunk."""
    # A plan goes over its rows many times, and tells of its own progress.
    is_long = job.rows > job.chunk_rows or hasattr(job, "advance")
    with (
        progress(job.rows, visible=is_long and not job.is_verbose) as advance,
        search_status(visible=not is_long and not job.is_verbose),
    ):
        if hasattr(job, "advance"):
            job.advance = advance

        def watch(part: FinishedChunk) -> None:
            summary.add(part)
            if not hasattr(job, "advance"):
                advance(len(part.chunk.lines))

        yield watch


def sum_up(summary: RunSummary, began: float, output: Path | None) -> None:
    for fault in summary.faults:
        say(fault)
    total = summary.counts.total()
    seconds = time.monotonic() - began
    wrote = f" Wrote {output}." if output else ""
    proved = "" if summary.proved is None else f"; {summary.proved:,} proved"
    say(f"{format_count(total, 'row')} in {seconds:.1f} s: {tally(summary.counts)}{proved}.{wrote}")


Sheet = Mapping[Column, Array]


def to_file(sheet: Sheet, target: Path, ending: str, dialect: Dialect) -> None:
    columns = list(sheet)
    table = list(sheet.values())
    check_format(target.with_suffix(ending), len(table[0]), len(columns))
    with (
        replace_atomically(target) as unfinished,
        report_write_errors(target),
        closing(open_writer(unfinished, ending, columns, dialect, _tex_writer)) as writer,
    ):
        writer.write(table)


def to_pipe(sheet: Sheet) -> None:
    with report_write_errors("to standard output"):
        try:
            pipe = open_standard_output()
            with closing(CsvWriter(pipe, list(sheet), Dialect())) as writer:
                writer.write(list(sheet.values()))
        except BrokenPipeError:  # As after `| head`.
            raise typer.Exit(_PIPE_CLOSED) from None
