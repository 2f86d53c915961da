"""`perishopt simulate`."""

from collections import Counter
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Context, Option

from perishopt.cli import options as o
from perishopt.cli.replenish import By, DateOrder, Headers, Rules, Seed, run_daily
from perishopt.cli.terminal import say
from perishopt.common.formatting import format_count

if TYPE_CHECKING:
    from perishopt.batch.job import FinishedChunk

_FIGURES = ("profit", "spoiled", "lost")
_POLICIES = {"replay": "the rule", "last_week": "last week's mean", "solve": "solve's policy"}


def simulate(
    context: Context,
    file: Rules,
    output: o.Output = None,
    periods: Annotated[
        int | None,
        Option("--periods", metavar="N", help="By default, enough for an error near 0.2%."),
    ] = None,
    seed: Seed = 0,
    history: Annotated[
        list[str] | None,
        Option("--history", metavar="SALES", help="Replay on these sales instead. Repeatable."),
    ] = None,
    from_: Annotated[
        str | None, Option("--from", metavar="DATE", help="The replay's first day.")
    ] = None,
    set_: o.Set = None,
    sweep: o.Sweep = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    resume: o.Resume = False,
    by: By = None,
    column: Headers = None,
    date_order: DateOrder = None,
    gaps: o.Gaps = None,
    time_unit: o.TimeUnit = None,
    time_zone: o.TimeZone = None,
    day_starts: o.DayStarts = None,
    calendar: o.CalendarFile = None,
    encoding: o.Encoding = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    sheet: o.SheetName = None,
) -> None:
    """Find what a rule earns, on random demand or on past sales.

    RULES is the output of replenish or of solve, or items with order_up_to and perhaps
    reorder_point. A replay also shows what last week's mean and solve's policy would have earned.

    \b
    Example:
      perishopt simulate rules.csv --history sales.csv --from 2025-04-01
    """
    from perishopt.shop.ordering.daily_jobs import simulate_job
    from perishopt.shop.ordering.schemas import REPLAY, SIMULATE

    if not history:
        shown = "status price profit profit_se fill_rate spoiled_share"
        raise typer.Exit(not run_daily(context, SIMULATE, simulate_job, shown))
    totals: Counter[str] = Counter()
    shown = "status replay_profit last_week_profit solve_profit replay_spoiled replay_lost"
    answered = run_daily(context, REPLAY, simulate_job, shown, partial(_add_totals, totals))
    if not sweep:  # A sweep repeats each item, so its rows do not add up.
        _say_totals(totals)
    raise typer.Exit(not answered)


def _add_totals(totals: Counter[str], part: "FinishedChunk") -> None:
    """Add each figure under its column's name, and count the items under their policy's name."""
    for policy in _POLICIES:
        for figure in _FIGURES:
            cells = part.results.get(f"{policy}_{figure}")
            if cells is None:
                continue
            numbers = cells[cells == cells]  # NaN, in a row with no answer, differs from itself.
            totals[f"{policy}_{figure}"] += numbers.sum()
            if figure == "profit":
                totals[policy] += len(numbers)


def _say_totals(totals: Counter[str]) -> None:
    for policy, name in _POLICIES.items():
        if items := totals[policy]:
            profit, spoiled, lost = (totals[f"{policy}_{figure}"] for figure in _FIGURES)
            say(
                f"Total of {format_count(items, 'item')} by {name}: profit {profit:,.0f}, "
                f"{spoiled:,.0f} units wasted, {lost:,.0f} sales lost."
            )
