"""`perishopt compare`."""

import math
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Context, Option

from perishopt.cli import options as o
from perishopt.cli.terminal import progress, say, show, show_table
from perishopt.common.errors import join_words
from perishopt.common.formatting import format_cell, format_count, format_number
from perishopt.solvers.launcher import DEFAULT_SHORTFALL, DEFAULT_TIMEOUT, loading_engine

if TYPE_CHECKING:
    import pandas as pd

    from perishopt.batch.job import Job
    from perishopt.batch.summary import RunSummary
    from perishopt.cli.delivery import Sheet
    from perishopt.studies.compare import Comparison

_TERMINAL_RUNS = 200  # As many as the rows that solve shows.


def compare(
    context: Context,
    file: o.File,
    solvers: Annotated[
        str | None, Option("--solvers", metavar="NAME,...", help="By default, all that run here.")
    ] = None,
    output: o.Output = None,
    detail: Annotated[
        bool, Option("--detail", help="Give a line for each row, start and solver.")
    ] = False,
    starts: Annotated[
        int, Option("--starts", metavar="N", help="The typical policy, then N-1 random ones.")
    ] = 1,
    seed: Annotated[int, Option("--seed", metavar="N", help="Fixes the random starts.")] = 0,
    tolerance: Annotated[
        float, Option("--tolerance", metavar="SHARE", help="A shortfall that counts as reached.")
    ] = DEFAULT_SHORTFALL,
    profile: Annotated[
        Path | None,
        Option("--profile", metavar="PICTURE", help="Draw a performance profile: .png, .svg, .pdf"),
    ] = None,
    model: o.Model = None,
    set_: o.Set = None,
    sweep: o.Sweep = None,
    option: Annotated[
        list[str] | None,
        Option("--option", metavar="[SOLVER:]KEY=VALUE", help="For every solver, or for one."),
    ] = None,
    jobs: o.Jobs = None,
    timeout: o.Timeout = DEFAULT_TIMEOUT,
    verbose: o.Verbose = False,
    encoding: o.Encoding = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    sheet: o.SheetName = None,
) -> None:
    """Compare solvers, unaided, on the same rows.

    Each starts from the same plain policies, without perishopt's search or finishing steps, and
    is judged against the checked optimum.

    \b
    Example:
      perishopt compare g.csv --solvers ipopt,slsqp --starts 10 --profile profile.png
    """
    with loading_engine():
        from perishopt.batch.job import Job
        from perishopt.batch.output import check_picture, check_target
        from perishopt.cli.delivery import input_table, to_file, to_pipe
        from perishopt.solvers.registry import choose_solver
        from perishopt.studies.compare import (
            Comparison,
            contenders,
            detail_of,
            save_profile,
            summary_of,
        )
        from perishopt.tables.writers import check_format, for_excel

    began, options = time.monotonic(), o.solver_options(option)
    if output:
        check_format(output, 0, 0)
    picture = profile and check_picture(profile)
    specs = contenders(solvers, options, verbose, timeout)
    comparison = Comparison(specs, starts, seed, tolerance)
    with input_table(context.params) as table:
        target, picture = (path and check_target(path, table) for path in (output, picture))
        summary = _prepare(comparison, Job(table, choose_solver("ipopt"), jobs))
    rows = len(comparison.problems)
    with progress(rows * len(specs), visible=not verbose) as advance:
        comparison.run(advance)

    runs = detail_of(comparison.runs)
    shown_table = runs if detail else summary_of(runs)
    if output and target:
        dialect = for_excel(table.dialect, table.has_accents())
        to_file(_sheet(shown_table), target, output.suffix, dialect)
    elif sys.stdout.isatty():
        (_show_detail if detail else _show_summary)(shown_table)
    else:
        to_pipe(_sheet(shown_table))
    if profile and picture:
        save_profile(runs, picture, profile.suffix)
    _sum_up(comparison, time.monotonic() - began, [str(p) for p in (output, profile) if p])
    raise typer.Exit(not summary.all_answered)


def _prepare(comparison: "Comparison", job: "Job") -> "RunSummary":
    from perishopt.batch.summary import RunSummary

    summary = RunSummary(job)
    try:
        comparison.prepare(job, summary.add)
    finally:
        for fault in summary.faults:
            say(fault)
    return summary


def _sheet(frame: "pd.DataFrame") -> "Sheet":
    """Yes and no are 1 and 0, so that a spreadsheet can average them."""
    from perishopt.tables.source import Column

    numbers = frame.select_dtypes(["number", "bool"]).astype(float)
    return dict(
        (Column(name, "number"), numbers[name].to_numpy())
        if name in numbers
        else (Column(name, "text"), frame[name].to_numpy(object))
        for name in frame
    )


def _show_summary(summary: "pd.DataFrame") -> None:
    header = ("solver", "converged", "reached", "median gap", "worst gap", "iter.", "ms")
    rows = [
        (
            s.solver, _share(s.converged), _share(s.reached), _gap(s.median_shortfall),
            _gap(s.worst_shortfall), format_cell(s.median_iterations), _ms(s.median_seconds),
        )
        for s in summary.itertuples()
    ]  # fmt: skip
    show_table([header, *rows], right=range(1, len(header)))
    show(
        "",
        "converged: by the solver's own account. reached: the checked optimum. gap: the shortfall "
        "as a share of it, where a run ended feasible. Iterations and times are medians.",
    )


def _show_detail(detail: "pd.DataFrame") -> None:
    if len(detail) > _TERMINAL_RUNS:
        say(f"warning: a terminal shows the first {_TERMINAL_RUNS} runs; -o keeps them all.")
    header = ("row", "start", "solver", "ending", "reached", "gap", "iter.", "ms")
    rows = [
        (
            str(run.row), str(run.start), run.solver, run.ending, "yes" if run.reached else "no",
            _gap(run.shortfall), format_cell(run.iterations), _ms(run.seconds),
        )
        for run in detail.head(_TERMINAL_RUNS).itertuples()
    ]  # fmt: skip
    show_table([header, *rows], right={0, 1, 5, 6, 7})


def _share(value: float) -> str:
    """Never 100% unless it is all."""
    return f"{min(value, 0.999) if value < 1 else value:.1%}"


def _ms(seconds: float) -> str:
    return format_number(1000 * seconds, 2)


def _gap(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.1e}"


def _sum_up(comparison: "Comparison", seconds: float, written: list[str]) -> None:
    if comparison.doubt:
        say(f"warning: {comparison.doubt}")
    sentences = (
        f"{format_count(len(comparison.specs), 'solver')} "
        f"on {format_count(len(comparison.problems), 'row')} "
        f"from {format_count(comparison.starts, 'start')} each, in {seconds:.1f} s.",
        comparison.omissions,
        f"Wrote {join_words(written)}." if written else "",
    )
    say(" ".join(filter(None, sentences)))
