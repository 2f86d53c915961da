"""`perishopt plan`."""

import typer
from typer import Context

from perishopt.cli import options as o
from perishopt.solvers.launcher import DEFAULT_TIMEOUT, loading_engine


def plan(
    context: Context,
    file: o.File,
    limit: o.Limits = None,
    by: o.By = None,
    output: o.Output = None,
    model: o.Model = None,
    set_: o.Set = None,
    ranges: o.Ranges = False,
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
    """Choose what to stock under shared limits.

    A limit is a sum over the items: a result, times an input column if you wish, then <= or >=,
    then a number or a column. keep=yes in a row forbids dropping that item.

    \b
    Example:
      perishopt plan shop.csv --limit "space*peak_stock<=400" -o plan.xlsx
    """
    with loading_engine():
        from perishopt.cli.delivery import TERMINAL_ROWS, deliver, input_table, solver_settings
        from perishopt.cli.policies import policies
        from perishopt.cli.terminal import say
        from perishopt.shop.planning.run import Planning

    with input_table(context.params) as table:
        job = Planning(table, *solver_settings(context.params), limit or (), by, ranges=ranges)
        summary = deliver(job, output, False, TERMINAL_ROWS, policies)
    for sentence in job.sentences():
        say(sentence)
    raise typer.Exit(not summary.all_answered)
