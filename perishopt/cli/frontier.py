"""`perishopt frontier`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Context, Option

from perishopt.cli import options as o
from perishopt.solvers.launcher import DEFAULT_TIMEOUT, loading_engine

if TYPE_CHECKING:
    from perishopt.batch.summary import RunSummary
    from perishopt.studies.frontier.frontier_job import FrontierJob


def frontier(
    context: Context,
    file: o.File,
    maximize: o.Maximize = None,
    minimize: o.Minimize = None,
    points: Annotated[
        int, Option("--points", metavar="N", help="How many policies to find for each row.")
    ] = 11,
    plot: Annotated[
        Path | None, Option("--plot", metavar="PICTURE", help="Draw it as .png, .svg or .pdf.")
    ] = None,
    limit: o.RowLimits = None,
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
    """Trade the model's own aim against a second one.

    The first point is the answer of `solve`. The last has the best value of the second aim that
    still breaks even. Between them, the second aim is evenly spaced.

    \b
    Example:
      perishopt frontier g.csv --minimize spoiled_share --plot front.png
    """
    with loading_engine():
        from perishopt.batch.goals import Goal
        from perishopt.batch.output import check_picture, check_target
        from perishopt.cli.delivery import TERMINAL_ROWS, deliver, input_table, solver_settings
        from perishopt.cli.terminal import say
        from perishopt.studies.frontier.frontier_job import FrontierJob, columns_read
        from perishopt.studies.frontier.fronts import read_fronts

    second, goal = Goal(maximize, minimize), Goal(limits=tuple(limit or ()))
    with input_table(context.params, also_read=columns_read(second, goal)) as table:
        target = plot and check_target(check_picture(plot), table)
        job = FrontierJob(table, *solver_settings(context.params), second, points, goal=goal)
        summary = deliver(job, output, resume, TERMINAL_ROWS, partial(_show_fronts, job))
    if plot and target:
        from perishopt.studies.frontier.front_plot import save_fronts  # It is slow to load.

        fronts = read_fronts(job.first_rows())
        save_fronts(fronts, target, plot.suffix, lambda message: say(f"warning: {message}"))
    raise typer.Exit(not summary.all_answered)


def _show_fronts(job: "FrontierJob", summary: "RunSummary") -> None:
    from perishopt.cli.terminal import show, show_table
    from perishopt.studies.frontier.fronts import read_fronts

    shown = {name: cells[: len(summary.rows)] for name, cells in job.first_rows().items()}
    for front in read_fronts(shown):
        if front.label:
            show(front.label, style="bold")
        if len(front.rows):
            headings, rows = front.as_table()
            show_table([headings, *rows], right=range(len(headings)), gap=1)
        if sentence := front.describe():
            show(f"trade_off = {front.trade_off_meaning}", style="dim")
            show(sentence)
        show(*front.messages, indent="    ")
        show("")
