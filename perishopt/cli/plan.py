"""The command that plans many items at once."""

from typing import Annotated

from typer import Context, Option

from perishopt.cli import options as o
from perishopt.solvers.launcher import DEFAULT_TIMEOUT, host_process

Limits = Annotated[
    list[str] | None,
    Option("--limit", metavar="SUM<=NUMBER", help="A limit that the items share. Repeatable."),
]
By = Annotated[
    str | None, Option("--by", metavar="COLUMN", help="Make a plan for each value of this column.")
]


def plan(
    context: Context,
    file: o.File,
    limit: Limits = None,
    by: By = None,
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
    host_process()
    from perishopt.cli import running

    running.plan(context.params, output)
