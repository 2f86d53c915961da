"""`perishopt sensitivity`."""

from typing import Annotated

import typer
from typer import Context, Option

from perishopt.cli import options as o
from perishopt.solvers.launcher import DEFAULT_TIMEOUT, loading_engine

_TERMINAL_STEPS = 1000  # About twenty scenarios, which a terminal shows four steps to a line.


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
    with loading_engine():
        from perishopt.cli.delivery import deliver, input_table, solver_settings
        from perishopt.cli.views import effects
        from perishopt.studies.sensitivity import Sensitivity, steps_from

    names = [name.strip() for name in only.split(",") if name.strip()]
    with input_table(context.params) as table:
        for_paper = output is not None and output.suffix.lower() == ".tex"
        job = Sensitivity(table, *solver_settings(context.params), steps_from(by), names, for_paper)
        summary = deliver(job, output, resume, _TERMINAL_STEPS, effects)
    raise typer.Exit(not summary.all_answered)
