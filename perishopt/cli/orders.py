"""`perishopt orders`."""

from typing import Annotated

import typer
from typer import Context, Option

from perishopt.cli import options as o
from perishopt.cli.replenish import By, DateOrder, Headers, Rules, run_daily


def orders(
    context: Context,
    file: Rules,
    output: o.Output = None,
    stock: Annotated[
        str | None, Option("--stock", metavar="FILE", help="on_hand by item, or lots with dates.")
    ] = None,
    history: Annotated[
        list[str] | None,
        Option("--history", metavar="SALES", help="Sales to forecast from. Repeatable."),
    ] = None,
    date: Annotated[
        str | None,
        Option("--date", metavar="DATE", help="A date, or today; else the day after the history."),
    ] = None,
    log: Annotated[
        str | None,
        Option("--log", metavar="FILE", help="A CSV of counts and orders, to read and add to."),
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
    """Say what to order today.

    RULES is the output of replenish. on_hand is the stock once today's delivery is in, by age
    from the newest or as one number, and on_order lists what arrives from tomorrow. A log
    remembers what is on its way and which days sold out, so that you type neither.

    \b
    Example:
      perishopt orders rules.csv --stock stock.csv --history sales.csv --log log.csv
    """
    from perishopt.shop.ordering.daily_jobs import orders_job
    from perishopt.shop.ordering.schemas import ORDERS

    shown = "status order_now cases arrives expected_demand expiring"
    raise typer.Exit(not run_daily(context, ORDERS, orders_job, shown))
