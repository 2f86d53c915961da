"""`perishopt replenish`, and what `simulate` and `orders` share with it."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Context, Option

from perishopt.cli import options as o
from perishopt.common.errors import InputError

if TYPE_CHECKING:
    from perishopt.batch.job import Finished

Rules = Annotated[str, Argument(metavar="RULES", help="CSV or .xlsx; - for standard input.")]
Seed = Annotated[int, Option("--seed", metavar="N", help="Of the random draws.")]
By = Annotated[
    list[str] | None,
    Option("--by", metavar="COLUMN,...", help="What tells the history's items apart."),
]
Headers = Annotated[
    list[str] | None,
    Option("--column", metavar="NAME=HEADER", help="For the history, such as units_sold=Qty."),
]
DateOrder = Annotated[
    str | None, Option("--date-order", metavar="dmy|mdy|ymd", help="If the dates do not tell.")
]


def replenish(
    context: Context,
    file: Annotated[str, Argument(metavar="ITEMS", help="CSV or .xlsx; - for standard input.")],
    output: o.Output = None,
    seed: Seed = 0,
    set_: o.Set = None,
    sweep: o.Sweep = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    resume: o.Resume = False,
    encoding: o.Encoding = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    sheet: o.SheetName = None,
) -> None:
    """Find each item's ordering rule under random demand.

    A row needs no model. Beside base_demand, a price and costs, it may have lead_time, shelf_life,
    lifo_share, demand_law, noise_sd or noise_cv, whole_units, weekday_factors and delivery_days.

    \b
    Example:
      perishopt replenish items.csv --set lead_time=1 --set shelf_life=3 -o rules.csv
    """
    from perishopt.shop.ordering.commands import replenishing
    from perishopt.shop.ordering.schemas import REPLENISH

    shown = "status price profit fill_rate spoiled_share rule"
    raise typer.Exit(not run_daily(context, REPLENISH, replenishing, shown))


def run_daily(
    context: Context,
    schema: Any,
    job_for: Callable[..., Any],
    shown: str,
    watch: "Callable[[Finished], None] | None" = None,
) -> bool:
    """Deliver the rows, with these results on a terminal. Returns whether all were answered."""
    from perishopt.batch.output import checked_target
    from perishopt.cli.delivery import TERMINAL_ROWS, deliver, input_table
    from perishopt.cli.views import listing

    given: dict[str, Any] = dict(context.params)
    given["column"] = o.pairs("--column", given.get("column"))
    output = given["output"] and Path(given["output"])
    files = [given.get(name) for name in ("file", "stock", "history")]
    if files.count("-") > 1:
        raise InputError("Only one of the files can come from standard input.")
    for name in ("stock", "history") if output and checked_target(output).exists() else ():
        if given.get(name) and Path(given[name]).exists() and output.samefile(given[name]):
            raise InputError(f"The output {output} is the {name} file. Choose another name.")
    with input_table(given, schema=schema) as table:
        job = job_for(table, given)
        job.watch = watch
        summary = deliver(job, output, given["resume"], TERMINAL_ROWS, listing(*shown.split()))
    return summary.all_answered
