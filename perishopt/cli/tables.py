"""The commands that read a table of scenarios."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from perishopt.batch.pool import early_pool
from perishopt.cli import options as o
from perishopt.cli.plan import By, Limits
from perishopt.solvers.launcher import DEFAULT_TIMEOUT, host_process

# Typer reads each command's options from its signature; perishopt.cli.running then reads
# them from the context, by name.


def solve(
    context: Context,
    file: o.File,
    output: o.Output = None,
    model: o.Model = None,
    set_: o.Set = None,
    sweep: o.Sweep = None,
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

    \b
    Example:
      perishopt solve g.csv --sweep decay_rate=0.02:0.2:10 -o results.xlsx
    """
    host_process()  # It and the workers start up while this process imports the engine.
    with early_pool(file, 1 if scheduler else jobs) as pool:
        from perishopt.cli import running

        running.solve(context.params | {"scheduler": pool or scheduler}, output, resume)


def sensitivity(
    context: Context,
    file: o.File,
    output: o.Output = None,
    by: Annotated[
        str, Option("--by", metavar="PERCENTS", help="Each goes both ways, unless signed.")
    ] = "25,50",
    only: Annotated[str, Option("--only", metavar="COLUMN,...", help="Move just these.")] = "",
    model: o.Model = None,
    set_: o.Set = None,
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
    """Move each parameter in turn, and solve again.

    \b
    Example:
      perishopt sensitivity g.csv --by 10,20 --only unit_cost,decay_rate
    """
    host_process()
    from perishopt.cli import running

    running.sensitivity(context.params, output, resume, by, only)


def report(
    context: Context,
    file: o.File,
    output: Annotated[
        Path, Option("--output", "-o", metavar="OUT.html", help="The page to write.")
    ],
    limit: Limits = None,
    by: By = None,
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
    """Write one page to forward: a plan for a sheet of items, or a study of scenarios.

    With --limit, the items share limits, as in `perishopt plan`.

    \b
    Example:
      perishopt report g.csv -o report.html
    """
    host_process()
    from perishopt.cli import running

    running.report(context.params, output)


def export(
    context: Context,
    file: o.File,
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to fill.")],
    form: Annotated[str, Option("--format", metavar="nl|gams")] = "nl",
    plain: Annotated[
        bool, Option("--no-conditionals", help="Write .nl with no if, for SCIP and its like.")
    ] = False,
    model: o.Model = None,
    set_: o.Set = None,
    sweep: o.Sweep = None,
    encoding: o.Encoding = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    sheet: o.SheetName = None,
) -> None:
    """Write each row and regime as .nl or GAMS, starting at its answer.

    \b
    Example:
      perishopt export g.csv -o models --format gams
    """
    from perishopt.cli import running

    running.export(context.params, output, form, conditionals=not plain)
