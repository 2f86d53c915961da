"""`perishopt solve`."""

from contextlib import ExitStack
from typing import Any

import typer
from typer import Context

from perishopt.batch.pool import early_pool
from perishopt.cli import options as o
from perishopt.solvers.launcher import DEFAULT_TIMEOUT, loading_engine


def solve(
    context: Context,
    file: o.File,
    output: o.Output = None,
    model: o.Model = None,
    set_: o.Set = None,
    sweep: o.Sweep = None,
    maximize: o.Maximize = None,
    minimize: o.Minimize = None,
    limit: o.RowLimits = None,
    ranges: o.Ranges = False,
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
    """Find the best policy for each row of FILE.

    Without -o, a terminal gets a table and a pipe gets CSV. The exit status is 1 if any row
    is invalid or failed, and 2 if the call or the file as a whole is wrong.

    --maximize and --minimize replace the model's own aim. They take a result, times an input
    column if you wish. --limit takes the same, then <= or >=, then a number or a column.

    \b
    Example:
      perishopt solve g.csv --minimize spoiled_share --limit "profit>=500"
      perishopt solve g.csv --sweep decay_rate=0.02:0.2:10 -o results.xlsx
    """
    with ExitStack() as stack:
        with loading_engine():  # The workers start up meanwhile, too.
            pool = stack.enter_context(early_pool(file, 1 if scheduler else jobs))
            from perishopt.batch.goals import Goal
            from perishopt.batch.job import Job
            from perishopt.cli.delivery import TERMINAL_ROWS, deliver, input_table, solver_settings

        given = context.params | {"scheduler": pool or scheduler}
        goal = Goal(maximize, minimize, tuple(limit or ()))
        with input_table(given, also_read=goal.columns_read) as table:
            job = Job(table, *solver_settings(given), ranges=ranges, goal=goal)
            summary = deliver(job, output, resume, TERMINAL_ROWS, _view)
    raise typer.Exit(not summary.all_answered)


def _view(summary: Any) -> None:
    from perishopt.cli.policies import policies  # Only a terminal needs the report's wording.

    policies(summary)
