"""`perishopt report`."""

import time
from collections import Counter
from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Context, Option

from perishopt.cli import options as o
from perishopt.common.column_names import RUN_AIM, RUN_LIMITS
from perishopt.common.errors import InputError
from perishopt.solvers.launcher import DEFAULT_TIMEOUT, loading_engine

if TYPE_CHECKING:
    from perishopt.batch.job import FinishedChunk
    from perishopt.batch.summary import RunSummary
    from perishopt.report.pipeline import Report
    from perishopt.tables.source import ReadOptions, Source


def report(
    context: Context,
    file: o.File,
    output: Annotated[
        Path, Option("--output", "-o", metavar="OUT.html", help="The page to write.")
    ],
    more: Annotated[
        list[str] | None,
        Argument(metavar="[MORE]...", help="Further results of orders, simulate or replenish."),
    ] = None,
    limit: o.Limits = None,
    by: o.By = None,
    model: o.Model = None,
    set_: o.Set = None,
    sweep: o.Sweep = None,
    prove: Annotated[
        bool | None,
        Option("--prove/--no-prove", help="Bound each row's profit. By default, in a short sheet."),
    ] = None,
    ranges: Annotated[
        bool | None,
        Option(
            "--ranges/--no-ranges", help="Show what the X_se columns allow. By default, likewise."
        ),
    ] = None,
    solver: o.Solver = "ipopt",
    option: o.Options = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    timeout: o.Timeout = DEFAULT_TIMEOUT,
    verbose: o.Verbose = False,
    encoding: o.Encoding = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    sheet: o.SheetName = None,
) -> None:
    """Write one page to forward: today's orders, a plan for a sheet of items, or a study.

    The results of `orders`, `simulate` and `replenish` are shown as they stand, and may be given
    together. Those of `robust` and `frontier` are shown alone. Any other sheet is solved. With
    --limit, its items share limits, as in `plan`.

    \b
    Examples:
      perishopt report g.csv -o report.html
      perishopt report orders.csv replay.csv -o today.html
    """
    with loading_engine():
        from perishopt.cli.terminal import say
        from perishopt.report.stored_kinds import kinds_of, open_source
        from perishopt.tables.source import ReadOptions

    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report {output} must end in .html.")
    reading = ReadOptions(encoding, delimiter, decimal, sheet)
    with ExitStack() as scratch:
        warnings: list[str] = []
        names = [file, *(more or ())]
        sources = [open_source(name, model, reading, warnings.append, scratch) for name in names]
        sheets = [source for source in sources if not kinds_of(source)]
        if sheets and more:
            raise InputError(
                f"{sheets[0].name} holds no results of orders, simulate or replenish, so it needs "
                "a report of its own."
            )
        if sheets and sheets[0].path == Path(file):
            # The run opens the file again by its name, and gives the warnings itself.
            raise typer.Exit(not _report_sheet(context.params, output, []))
        for warning in warnings:
            say(f"warning: {warning}")
        if sheets:  # A pipe can be read only once, so the run takes the copy that is open.
            all_answered = _report_sheet({**context.params, "file": sheets[0]}, output, warnings)
        else:
            all_answered = _report_stored(sources, reading, context.params, output)
    raise typer.Exit(not all_answered)


def _report_stored(
    sources: list["Source"], reading: "ReadOptions", given: dict[str, Any], output: Path
) -> bool:
    """Report on files of results as they stand. Return whether every row has an answer."""
    from perishopt.batch.output import check_target
    from perishopt.cli.terminal import say
    from perishopt.common.formatting import format_count, tally
    from perishopt.report.stored_kinds import make_stored_report
    from perishopt.tables.validation.overrides import overrides_from

    if given["limit"] or given["by"]:
        raise InputError(f"{sources[0].name} holds rules or orders, which cannot share a --limit.")
    if output.exists() and any(source.path and output.samefile(source.path) for source in sources):
        raise InputError(f"The report would replace its own input, {output}.")
    overrides = overrides_from(o.pairs("--set", given["set_"]), o.pairs("--sweep", given["sweep"]))
    stored = make_stored_report(sources, reading, overrides)
    _write_page(stored, check_target(output), output)
    statuses = Counter(noted.row.status for noted in stored.overview.listed)
    say(f"{format_count(statuses.total(), 'row')}: {tally(statuses)}. Wrote {output}.")
    return not (statuses["invalid"] or statuses["failed"])


def _report_sheet(given: dict[str, Any], output: Path, warnings: list[str]) -> bool:
    """Solve a sheet, and report on it. Return whether every row has an answer."""
    from perishopt.batch.output import check_target
    from perishopt.batch.summary import RunSummary
    from perishopt.cli.delivery import input_table, solver_settings, sum_up
    from perishopt.report.solved_page import SolvedReport, choose_job
    from perishopt.report.stored_plan import find_stored_plan

    limits = given["limit"] or ()
    with input_table(given, warnings, also_read=() if limits else (RUN_AIM, RUN_LIMITS)) as table:
        target = check_target(output, table)
        plan = None if limits else find_stored_plan(table)
        job = choose_job(table, *solver_settings(given), limits, given["by"], given["ranges"], plan)
        summary = RunSummary(job)
        began = time.monotonic()
        with closing(_run_with_progress(summary)) as chunks:
            _write_page(SolvedReport(summary, chunks, warnings, plan), target, output)
    sum_up(summary, began, output)
    return summary.all_answered


def _run_with_progress(summary: "RunSummary") -> Generator["FinishedChunk", None, None]:
    from perishopt.cli.delivery import watching

    with watching(summary.job, summary) as watch, closing(summary.job.run()) as run:
        for part in run:
            yield part
            watch(part)


def _write_page(report: "Report", target: Path, output: Path) -> None:
    """Write the page to `target`, which is the real path of `output`, and say its chief notes."""
    from perishopt.batch.output import replace_atomically, report_write_errors
    from perishopt.cli.terminal import say
    from perishopt.report.general_notes import FAR_FROM_HISTORY, STORED_PLAN
    from perishopt.report.pipeline import make_page

    with replace_atomically(target) as partial:
        page = make_page(report)
        with report_write_errors(output):
            partial.write_text(page, encoding="utf-8", errors="replace")
    for text in report.overview.general_texts(STORED_PLAN, FAR_FROM_HISTORY):
        say(text)
