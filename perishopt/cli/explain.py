"""`perishopt explain`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from typer import Context

from perishopt.cli import options as o
from perishopt.solvers.launcher import DEFAULT_TIMEOUT, loading_engine

if TYPE_CHECKING:
    from perishopt.batch.summary import RunSummary
    from perishopt.studies.optimality import Explanation

_TERMINAL_ROWS = 20  # Each takes half a screen.


def explain(
    context: Context,
    file: o.File,
    output: o.Output = None,
    model: o.Model = None,
    set_: o.Set = None,
    sweep: o.Sweep = None,
    prove: o.Prove = None,
    solver: o.Solver = "ipopt",
    option: o.Options = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    resume: o.Resume = False,
    timeout: o.Timeout = DEFAULT_TIMEOUT,
    verbose: o.Verbose = False,
    encoding: o.Encoding = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    sheet: o.SheetName = None,
) -> None:
    """Show why each answer is an optimum: gradient, multipliers and Hessian.

    It gives the active constraints, the Hessian's leading minors and eigenvalues, and a sentence
    on what they show.

    \b
    Example:
      perishopt explain g.csv --set max_price=35 -o evidence.tex
    """
    with loading_engine():
        from perishopt.cli.delivery import deliver, input_table, solver_settings
        from perishopt.studies.optimality import Explanation

    with input_table(context.params) as table:
        job = Explanation(table, *solver_settings(context.params))
        if output is not None and output.suffix.lower() == ".tex":
            summary = _write_latex(job, output)
        else:
            summary = deliver(job, output, resume, _TERMINAL_ROWS, _show_evidence)
    raise typer.Exit(not summary.all_answered)


def _show_evidence(summary: "RunSummary") -> None:
    from perishopt.cli.terminal import show, show_table
    from perishopt.common.formatting import format_cell, format_number
    from perishopt.studies.evidence_layout import (
        evidence_sentences,
        evidence_tables,
        evidence_title,
    )

    for row in summary.rows:
        show(format_cell(evidence_title(summary, row)), style="bold")
        for table in evidence_tables(row):
            names, *numbers = table.values()
            cells = zip(
                map(format_cell, names), *(map(format_number, c) for c in numbers), strict=True
            )
            show_table([list(table), *cells], right=range(1, len(table)), wrap={0})
            show("")
        show(*map(format_cell, evidence_sentences(row)), "")


def _write_latex(job: "Explanation", target: Path) -> "RunSummary":
    """Run the job, and write the evidence on all its rows as LaTeX."""
    from perishopt.batch.output import check_target, replace_atomically, report_write_errors
    from perishopt.batch.summary import RunSummary
    from perishopt.cli.delivery import sum_up, watching
    from perishopt.studies.latex.explanation import typeset_explanation

    summary = RunSummary(job, job.rows)
    began = time.monotonic()
    with (
        replace_atomically(check_target(target, job.table)) as partial,
        report_write_errors(target),
    ):
        with watching(job, summary) as watch:
            for part in job.run():
                watch(part)
        partial.write_text(typeset_explanation(summary), encoding="utf-8")
    sum_up(summary, began, target)
    return summary
