"""The command that compares solvers."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from perishopt.cli import options as o
from perishopt.solvers.launcher import DEFAULT_TIMEOUT, host_process
from perishopt.studies.compare import TOLERANCE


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
    ] = TOLERANCE,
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
    host_process()
    from perishopt.cli import comparing

    comparing.compare(context.params, output, profile)
