"""`perishopt replenish`, and what `simulate` and `orders` share with it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Context, Option

from perishopt.cli import options as o
from perishopt.cli.terminal import say
from perishopt.common.errors import InputError

if TYPE_CHECKING:
    from perishopt.batch.job import FinishedChunk
    from perishopt.shop.ordering.daily_jobs import DailyJob, DailyOptions
    from perishopt.tables.input_table import InputTable
    from perishopt.tables.validation.schema import Schema

Rules = Annotated[str, Argument(metavar="RULES", help="CSV or .xlsx; - for standard input.")]
Seed = Annotated[int, Option("--seed", metavar="N", help="The seed of the random draws.")]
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
    from perishopt.shop.ordering.daily_jobs import replenish_job
    from perishopt.shop.ordering.schemas import REPLENISH

    shown = "status price profit fill_rate spoiled_share rule"
    raise typer.Exit(not run_daily(context, REPLENISH, replenish_job, shown))


def run_daily(
    context: Context,
    schema: "Schema",
    make_job: "Callable[[InputTable, DailyOptions], DailyJob]",
    shown: str,
    watch: "Callable[[FinishedChunk], None] | None" = None,
) -> bool:
    """Run a daily command and deliver its rows. Return whether every row was answered.

    Args:
        context: The command's, which holds its options.
        schema: The columns that it reads and writes.
        make_job: Makes its job from the table and the options.
        shown: The results that a terminal lists, between spaces.
        watch: It is shown each chunk's results.
    """
    from perishopt.cli.delivery import TERMINAL_ROWS, deliver, input_table
    from perishopt.cli.views import listing
    from perishopt.shop.ordering.daily_jobs import DailyOptions

    given: dict[str, Any] = dict(context.params)
    given["column"] = o.pairs("--column", given.get("column"))
    output = given["output"] and Path(given["output"])
    given["by"] = ",".join(given.get("by") or ())
    given["history"] = list(given.get("history") or ()) or None
    files = [given["file"], given.get("stock"), given.get("calendar"), *(given["history"] or ())]
    if files.count("-") > 1:
        raise InputError("Only one of the files can come from standard input.")
    if output:
        _refuse_overwriting_inputs(output, given)
    with input_table(given, schema=schema) as table:
        job = make_job(table, DailyOptions.from_arguments(given))
        job.watch = watch
        for remark in job.remarks:
            say(remark)
        with job.recording():
            summary = deliver(job, output, given["resume"], TERMINAL_ROWS, listing(*shown.split()))
    return summary.all_answered


def _refuse_overwriting_inputs(output: Path, given: dict[str, Any]) -> None:
    from perishopt.batch.output import check_target

    if given.get("log") and os.path.realpath(given["log"]) == os.path.realpath(output):
        raise InputError(f"The output {output} is the log file. Choose another name.")
    if not check_target(output).exists():
        return
    histories = [("history", path) for path in given["history"] or ()]
    others = [(name, given.get(name)) for name in ("stock", "calendar", "log")]
    for name, path in (*others, *histories):
        if path and Path(path).exists() and output.samefile(path):
            raise InputError(f"The output {output} is the {name} file. Choose another name.")
