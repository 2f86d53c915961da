"""What the commands that read a table do."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import typer

from perishopt.batch.job import Finished, Job
from perishopt.batch.output import checked_target, replacing, save, writing
from perishopt.batch.summary import RunSummary
from perishopt.cli import views
from perishopt.cli.options import pairs, solver_options
from perishopt.cli.policies import policies
from perishopt.cli.terminal import progress, say
from perishopt.common.errors import InputError
from perishopt.common.formatting import counted, tally
from perishopt.report.overview import Overview
from perishopt.report.summary_sheet import SummarySheet
from perishopt.solvers.registry import choose_solver
from perishopt.studies import export as exporting
from perishopt.studies.plan.job import Planning
from perishopt.studies.plan.shared import columns_named
from perishopt.studies.sensitivity import Sensitivity, steps_from
from perishopt.tables.input_table import InputTable
from perishopt.tables.overrides import overrides_from
from perishopt.tables.source import Dialect, ReadOptions
from perishopt.tables.writers import CsvWriter

Given = Mapping[str, Any]  # A command's options, by name.

_TERMINAL_ROWS = 200
_TERMINAL_STEPS = 1000


def solve(given: Given, output: Path | None, resume: bool) -> None:
    with input_table(given) as table:
        job = Job(table, *_solving(given), ranges=given["ranges"])
        summary = _deliver(job, output, resume, _TERMINAL_ROWS, policies)
    raise typer.Exit(not summary.all_answered)


def sensitivity(given: Given, output: Path | None, resume: bool, by: str, only: str) -> None:
    names = [name.strip() for name in only.split(",") if name.strip()]
    with input_table(given) as table:
        job = Sensitivity(table, *_solving(given), steps_from(by), names)
        summary = _deliver(job, output, resume, _TERMINAL_STEPS, views.effects)
    raise typer.Exit(not summary.all_answered)


def plan(given: Given, output: Path | None) -> None:
    with input_table(given) as table:
        planning = given["limit"] or (), given["by"]
        job = Planning(table, *_solving(given), *planning, ranges=given["ranges"])
        summary = _deliver(job, output, False, _TERMINAL_ROWS, policies)
    for sentence in job.sentences():
        say(sentence)
    raise typer.Exit(not summary.all_answered)


def report(given: Given, output: Path) -> None:
    from perishopt.report.job import job_for
    from perishopt.report.page import Page

    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report {output} must end in .html.")
    warnings: list[str] = []
    with (
        input_table(given, warnings) as table,
        replacing(checked_target(output, table)) as partial,
    ):
        planning = given["limit"] or (), given["by"]
        job = job_for(table, *_solving(given), *planning, given.get("ranges"))
        summary, began = RunSummary(job), time.monotonic()
        page = Page(summary)
        with _watching(job, summary) as watch, closing(job.run()) as run:
            for part in run:
                page.add(part)
                watch(part)
        with writing(output):
            partial.write_text(page.render(warnings), encoding="utf-8", errors="replace")
    _sum_up(summary, began, output)
    raise typer.Exit(not summary.all_answered)


def export(given: Given, output: Path, form: str, conditionals: bool) -> None:
    written, invalid, branching = 0, 0, 0
    with input_table(given) as table:
        for row in exporting.export(table, output, form.lower(), conditionals):
            written, invalid = written + len(row.files), invalid + bool(row.fault)
            branching += sum(file.conditional for file in row.files)
            if not row.files:
                reason = row.fault or "its limits allow no policy."
                say(f"{table.source.place} {row.line} is not exported: {reason}")
    say(f"Wrote {written:,} model{'s' * (written != 1)} to {output}.")
    if branching:
        say(f"SCIP cannot read the conditionals in {branching:,} of them: see --no-conditionals.")
    raise typer.Exit(bool(invalid))


def input_table(given: Given, warnings: list[str] | None = None) -> closing[InputTable]:
    def warn(message: str) -> None:
        say(f"warning: {message}")
        if warnings is not None:
            warnings.append(message)

    overrides = overrides_from(pairs("--set", given["set_"]), pairs("--sweep", given.get("sweep")))
    reading = ReadOptions(given["encoding"], given["delimiter"], given["decimal"], given["sheet"])
    shared = columns_named(given["limit"], given.get("by")) if given.get("limit") else ()
    return closing(InputTable(given["file"], given["model"], reading, overrides, warn, shared))


def _solving(given: Given) -> tuple[Any, int | None, str | None]:
    options = solver_options(given["option"])
    spec = choose_solver(
        given["solver"], options, given["verbose"], given["timeout"], given.get("prove")
    )
    return spec, given["jobs"], given["scheduler"]


def _deliver(
    job: Job, output: Path | None, resume: bool, most: int, view: Callable[[RunSummary], None]
) -> RunSummary:
    """To a file, a terminal or a pipe."""
    if resume and output is None:
        raise InputError("--resume needs the -o of the run to carry on.")
    on_screen = output is None and sys.stdout.isatty()
    if on_screen and job.rows > most:
        say(
            f"warning: a terminal shows the first {most:,} of {job.rows:,} rows; -o keeps them all."
        )
    summary, began = RunSummary(job, most if on_screen else 0), time.monotonic()
    with _watching(job, summary) as watch:
        if output is not None:
            _to_file(job, output, resume, watch, summary)
        elif on_screen:
            for part in job.run():
                watch(part)
        else:
            _to_pipe(job, watch)
    if on_screen:
        view(summary)
        summary.faults.clear()  # They are in the table.
    _sum_up(summary, began, output)
    return summary


def _to_file(
    job: Job, output: Path, resume: bool, watch: Callable[[Finished], None], summary: RunSummary
) -> None:
    add_sheets = None
    if output.suffix.lower() == ".xlsx" and not isinstance(job, Sensitivity):
        overview = Overview(summary)
        summary.watchers.append(overview.add)
        add_sheets = SummarySheet(overview).add_to
    try:
        save(job, output, resume, watch, add_sheets)
    except KeyboardInterrupt:
        say("Stopped." + " Add --resume to the same command to carry on." * job.resumable)
        raise typer.Exit(130) from None


def _to_pipe(job: Job, watch: Callable[[Finished], None]) -> None:
    with writing("to standard output"), closing(job.run()) as run:
        try:
            with os.fdopen(os.dup(1), "wb") as pipe:
                writer = None
                for part in run:
                    writer = writer or CsvWriter(pipe, job.columns, Dialect())
                    writer.write(part.table)
                    watch(part)
        except BrokenPipeError:  # As after `| head`.
            raise typer.Exit(141) from None


@contextmanager
def _watching(job: Job, summary: RunSummary) -> Iterator[Callable[[Finished], None]]:
    is_long = job.rows > job.chunk_rows or isinstance(job, Planning)
    with progress(job.rows, visible=is_long and not job.spec.verbose) as advance:
        if isinstance(job, Planning):
            job.advance, advance = advance, lambda rows: None

        def watch(part: Finished) -> None:
            summary.add(part)
            advance(len(part.chunk.lines))

        yield watch


def _sum_up(summary: RunSummary, began: float, output: Path | None) -> None:
    for fault in summary.faults:
        say(fault)
    total, seconds = summary.counts.total(), time.monotonic() - began
    wrote = f" Wrote {output}." if output else ""
    proved = "" if summary.proved is None else f"; {summary.proved:,} proved"
    say(f"{counted(total, 'row')} in {seconds:.1f} s: {tally(summary.counts)}{proved}.{wrote}")
