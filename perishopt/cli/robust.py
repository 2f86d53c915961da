"""`perishopt robust`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Context, Option

from perishopt.cli import options as o
from perishopt.solvers.launcher import DEFAULT_TIMEOUT, loading_engine

_MOST_SUMMED_UP = 12  # Groups. With more, the summary would scroll away.


def robust(
    context: Context,
    file: o.File,
    criterion: Annotated[
        str, Option("--criterion", metavar="NAME", help="mean, worst, regret or cvar.")
    ] = "mean",
    tail: Annotated[
        float | None,
        Option(
            "--tail", metavar="SHARE", help="The worst share that cvar averages; 0.1 if not given."
        ),
    ] = None,
    shared: Annotated[
        str | None,
        Option("--shared", metavar="DECISION,...", help="Share just these; the rest adapt."),
    ] = None,
    by: Annotated[
        str | None, Option("--by", metavar="COLUMN,...", help="Find a policy for each group.")
    ] = None,
    output: o.Output = None,
    plot: Annotated[
        Path | None,
        Option("--plot", metavar="PICTURE", help="Draw the spread of profit: .png, .svg or .pdf."),
    ] = None,
    model: o.Model = None,
    set_: o.Set = None,
    sweep: o.Sweep = None,
    maximize: o.Maximize = None,
    minimize: o.Minimize = None,
    limit: o.RowLimits = None,
    prove: Annotated[
        bool | None,
        Option(
            "--prove/--no-prove",
            help="Bound each scenario's own best. By default, only for a formulation of your own.",
            show_default=False,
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
    """Find one policy for all the scenarios in FILE.

    Each row is a scenario, which the column probability may weigh. The policy has the highest
    expected profit (mean), the highest in its worst scenario (worst), the smallest greatest
    regret (regret), or the highest over its worst tail (cvar).

    \b
    Examples:
      perishopt robust futures.csv --criterion cvar --tail 0.2
      perishopt robust g.csv --sweep decay_rate=0.02:0.2:10 --shared price
    """
    with loading_engine():
        from perishopt.batch.goals import Goal
        from perishopt.batch.output import check_picture, check_target
        from perishopt.cli.delivery import TERMINAL_ROWS, deliver, input_table, solver_settings
        from perishopt.cli.robust_view import show_policies, write_policy
        from perishopt.cli.terminal import say
        from perishopt.studies.robust.criteria import choose_criterion
        from perishopt.studies.robust.robust_job import RobustJob, list_of_names
        from perishopt.studies.study_columns import PROBABILITY

    chosen = choose_criterion(criterion, tail)
    decisions, columns = list_of_names("--shared", shared), list_of_names("--by", by) or []
    goal = Goal(maximize, minimize, tuple(limit or ()))
    given = context.params | {"limit": None}  # These limits are each row's, and no plan's.
    with input_table(given, also_read=[PROBABILITY, *columns, *goal.columns_read]) as table:
        job = RobustJob(table, *solver_settings(given), chosen, decisions, columns, goal=goal)
        target = plot and check_target(check_picture(plot), table)
        summary = deliver(job, output, False, TERMINAL_ROWS, show_policies)
    groups = [group for group in job.outcomes() if group.has_policy]
    for group in groups[:_MOST_SUMMED_UP]:
        sentences = group.sentences()
        if output:  # Without a file, the policy is in the rows that were just shown.
            sentences.append(f"The policy is {write_policy(job, group)}.")
        say(f"{group.label}: " * bool(group.label) + " ".join(sentences))
    if len(groups) > _MOST_SUMMED_UP:
        say("For the other groups, see the columns objective, evpi and vss.")
    if plot and target:
        from perishopt.studies.robust.spread_plot import save_spread

        save_spread(groups, target, plot.suffix, lambda message: say(f"warning: {message}"))
    raise typer.Exit(not summary.all_answered)
