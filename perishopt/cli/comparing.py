"""What `perishopt compare` does."""

import sys
import time
from pathlib import Path

import pandas as pd
import typer

from perishopt.batch.job import Job
from perishopt.batch.output import checked_picture, checked_target
from perishopt.batch.summary import RunSummary
from perishopt.cli.options import solver_options
from perishopt.cli.running import Given, input_table
from perishopt.cli.sheets import Sheet, to_file, to_pipe
from perishopt.cli.terminal import progress, say, show, show_table
from perishopt.common.errors import listed
from perishopt.common.formatting import counted, rounded, shown
from perishopt.solvers.registry import choose_solver
from perishopt.studies.compare.run import Comparison, contenders
from perishopt.studies.compare.tables import detail_of, summary_of
from perishopt.tables.source import Column
from perishopt.tables.writers import check_format, for_excel

_TERMINAL_RUNS = 200


def compare(given: Given, output: Path | None, profile: Path | None) -> None:
    began, options = time.monotonic(), solver_options(given["option"])
    if output:
        check_format(output, 0, 0)
    picture = profile and checked_picture(profile)
    specs = contenders(given["solvers"], options, given["verbose"], given["timeout"])
    comparison = Comparison(specs, given["starts"], given["seed"], given["tolerance"])
    with input_table(given) as table:
        target, picture = (path and checked_target(path, table) for path in (output, picture))
        summary = _prepare(comparison, Job(table, choose_solver("ipopt"), given["jobs"]))
    rows = len(comparison.trials)
    with progress(rows * len(specs), visible=not given["verbose"]) as advance:
        comparison.run(advance)

    detail = detail_of(comparison.runs)
    sheet = _sheet(detail if given["detail"] else summary_of(detail))
    if output and target:
        to_file(sheet, target, output.suffix, for_excel(table.dialect, table.accented()))
    elif sys.stdout.isatty():
        (_show_detail if given["detail"] else _show_summary)(detail)
    else:
        to_pipe(sheet)
    if profile and picture:
        from perishopt.studies.compare.picture import save_profile  # Loads matplotlib.

        save_profile(detail, picture, profile.suffix)
    _sum_up(comparison, time.monotonic() - began, [str(p) for p in (output, profile) if p])
    raise typer.Exit(not summary.all_answered)


def _prepare(comparison: Comparison, job: Job) -> RunSummary:
    summary = RunSummary(job)
    try:
        comparison.prepare(job, summary.add)
    finally:
        for fault in summary.faults:
            say(fault)
    return summary


def _sheet(frame: pd.DataFrame) -> Sheet:
    """Yes and no are 1 and 0, so that a spreadsheet can average them."""
    numbers = frame.select_dtypes(["number", "bool"]).astype(float)
    return dict(
        (Column(name, "number"), numbers[name].to_numpy())
        if name in numbers
        else (Column(name, "text"), frame[name].to_numpy(object))
        for name in frame
    )


def _show_summary(detail: pd.DataFrame) -> None:
    header = ("solver", "converged", "reached", "median gap", "worst gap", "iter.", "ms")
    rows = [
        (
            s.solver, _share(s.converged), _share(s.reached), _gap(s.median_shortfall),
            _gap(s.worst_shortfall), shown(s.median_iterations), _ms(s.median_seconds),
        )
        for s in summary_of(detail).itertuples()
    ]  # fmt: skip
    show_table([header, *rows], right=range(1, len(header)))
    show(
        "",
        "converged: by the solver's own account. reached: the checked optimum. gap: the shortfall "
        "as a share of it, where a run ended feasible. Iterations and times are medians.",
    )


def _show_detail(detail: pd.DataFrame) -> None:
    if len(detail) > _TERMINAL_RUNS:
        say(f"warning: a terminal shows the first {_TERMINAL_RUNS} runs; -o keeps them all.")
    header = ("row", "start", "solver", "ending", "reached", "gap", "iter.", "ms")
    rows = [
        (
            str(run.row), str(run.start), run.solver, run.ending, "yes" if run.reached else "no",
            _gap(run.shortfall), shown(run.iterations), _ms(run.seconds),
        )
        for run in detail.head(_TERMINAL_RUNS).itertuples()
    ]  # fmt: skip
    show_table([header, *rows], right={0, 1, 5, 6, 7})


def _share(value: float) -> str:
    """Never 100% unless it is all."""
    return f"{min(value, 0.999) if value < 1 else value:.1%}"


def _ms(seconds: float) -> str:
    return rounded(1000 * seconds, 2)


def _gap(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.1e}"


def _sum_up(comparison: Comparison, seconds: float, written: list[str]) -> None:
    if comparison.doubt:
        say(f"warning: {comparison.doubt}")
    sentences = (
        f"{counted(len(comparison.specs), 'solver')} on {counted(len(comparison.trials), 'row')} "
        f"from {counted(comparison.starts, 'start')} each, in {seconds:.1f} s.",
        comparison.omissions,
        f"Wrote {listed(written)}." if written else "",
    )
    say(" ".join(filter(None, sentences)))
