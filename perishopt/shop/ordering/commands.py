"""The public functions `replenish`, `simulate` and `orders`."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from perishopt.shop.ordering.daily_jobs import (
    DailyJob,
    DailyOptions,
    orders_job,
    replenish_job,
    simulate_job,
)
from perishopt.shop.ordering.schemas import ORDERS, REPLAY, REPLENISH, SIMULATE
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.tables.input_table import InputTable
from perishopt.tables.source import ReadOptions, SharedReadOptions
from perishopt.tables.validation.schema import Schema

if TYPE_CHECKING:
    import pandas as pd


def replenish(
    items: Any,
    *,
    seed: int = 0,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> "pd.DataFrame":
    """Find each item's ordering rule under random demand, and its price where that is free.

    An item is a row, and needs no `model`. Demand, costs and limits have the names that `solve`
    uses. Beside them go `lead_time`, `shelf_life`, `lifo_share`, `demand_law`, `noise_sd` or
    `noise_cv`, `whole_units`, `weekday_factors` and `delivery_days`.

    Args:
        items: The rows, in any form that `solve` takes. What `fit` returns will do.
        seed: The seed of the random draws. One seed gives one answer, at any number of jobs.
        set: Values to give every row, by column: `{"lead_time": 1}`.
        sweep: Values to try in every row, by column: a list, or `"start:stop:count"`.
        jobs: How many worker processes to use. By default, as many as the work repays.
        scheduler: Where to work instead, as `solve` takes it.
        encoding: A text file's encoding. Detected if not given.
        delimiter: A text file's separator. Detected if not given.
        decimal: The decimal mark, `"."` or `","`. Detected if not given.
        sheet: A workbook's sheet. By default, the first with a known header.

    Returns:
        The input's columns, then `status`, `message`, `price`, the mean `profit` a period with
        its standard error `profit_se`, `fill_rate`, `spoiled_share` and each cost. `rule` is the
        rule in a sentence, and the `rule_*` columns hold it for `simulate` and `orders`. The status
        is `optimal` where the rule is the exact optimum, and otherwise `tuned`. `note_kinds` names
        the kind of each sentence in `message`.

    Raises:
        InputError: The call, or the table as a whole, is wrong.

    Example:
        >>> import perishopt
        >>> bread = {"base_demand": 5, "demand_law": "poisson", "fix_price": 1, "unit_cost": 0.5}
        >>> rules = perishopt.replenish(bread, set={"lead_time": 1, "shelf_life": 2})
        >>> print(round(rules["profit"][0], 2))
        2.21
    """
    return _run_as_frame(items, REPLENISH, replenish_job, locals())


def simulate(
    rules: Any,
    *,
    periods: int | None = None,
    seed: int = 0,
    history: Any = None,
    from_: Any = None,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    by: str | Iterable[str] | None = None,
    column: Mapping[str, str] | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    gaps: str | None = None,
    time_unit: str | None = None,
    time_zone: str | None = None,
    day_starts: str | None = None,
    calendar: Any = None,
    **spelt: Any,
) -> "pd.DataFrame":
    """Find what each row's rule earns, on random demand or on a shop's own past sales.

    Args:
        rules: What `replenish` or `solve` returned, or items with `order_up_to` and perhaps
            `reorder_point`, in any form that `solve` takes.
        periods: How many periods to simulate. By default, enough for a standard error near 0.2%.
        seed: The seed of the random draws. One seed gives one answer, at any number of jobs.
        history: Sales to replay the rules on, in any form that `fit` takes. They are read with
            the options that `fit` was given, unless others are given here.
        from_: The replay's first day. Each order sees only the sales before its own day.
        set: Values to give every row, by column.
        sweep: Values to try in every row, by column: a list, or `"start:stop:count"`.
        jobs: How many worker processes to use. By default, as many as the work repays.
        scheduler: Where to work instead, as `solve` takes it.
        by: The history's columns that tell items apart, as for `fit`.
        column: The history's own headers, as for `fit`: `{"units_sold": "Qty"}`.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, if the dates do not tell.
        encoding: The encoding of a text file of rules. Detected if not given.
        delimiter: That file's separator. Detected if not given.
        decimal: That file's decimal mark. Detected if not given.
        sheet: The sheet of a workbook of rules.
        gaps: What a period with no row in the history is, as for `fit`.
        time_unit: What the history's plain period numbers count, as for `fit`.
        time_zone: The shop's zone, for a history that is stamped in another, as for `fit`.
        day_starts: When a day of trade starts, such as `"04:00"`, as for `fit`.
        calendar: A path or a frame of days that are not ordinary: `date` or `from` and `to`, a
            `factor` or an `event`, and any columns that name items.
        **spelt: `from_` under the option's own name, as in `**{"from": "2025-03-01"}`, or `start`.

    Returns:
        The columns that `replenish` gives, with the status `evaluated`. A replay gives instead
        the totals `replay_profit`, `replay_spoiled` and `replay_lost`, and the same for
        `last_week`, which tops up to last week's mean, and for the policy of `solve`.

    Raises:
        InputError: The call, or a table as a whole, is wrong.

    Example:
        >>> import perishopt
        >>> item = {"base_demand": 5, "demand_law": "poisson", "lead_time": 1, "order_up_to": 12}
        >>> run = perishopt.simulate(item, set={"holding_cost": 1, "lost_sale_cost": 4})
        >>> print(round(run["profit"][0], 1))
        -4.2
    """
    for name in spelt:
        if name not in ("from", "start") or from_ is not None:
            raise TypeError(f"simulate() got an unexpected keyword argument {name!r}")
        from_ = spelt[name]
    return _run_as_frame(rules, SIMULATE if history is None else REPLAY, simulate_job, locals())


def orders(
    rules: Any,
    *,
    stock: Any = None,
    history: Any = None,
    date: Any = None,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    by: str | Iterable[str] | None = None,
    column: Mapping[str, str] | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    gaps: str | None = None,
    time_unit: str | None = None,
    time_zone: str | None = None,
    day_starts: str | None = None,
    calendar: Any = None,
    log: "str | os.PathLike[str] | None" = None,
) -> "pd.DataFrame":
    """Find what each row's rule orders today.

    `on_hand` is the stock once today's delivery is in: a list by age from the newest, or one
    number. `on_order` is a list by arrival, from tomorrow. `forecast` is your own mean demand, as
    a list from today. Each may be a column of `rules` or of `stock`.

    Args:
        rules: What `replenish` returned, or items with `order_up_to`, in any form that `solve`
            takes.
        stock: A path or a frame with the item and those columns; or with lots, each with a
            `quantity` and the date that it `expires`, was `delivered` or `arrives`.
        history: Sales to forecast from, in any form that `fit` takes. Only those before `date`
            are seen. They are read with the options that `fit` was given, unless others are given
            here.
        date: Today, or `"today"` for the calendar's date. By default the day after the history's
            last whole day, or else the calendar's.
        set: Values to give every row, by column.
        sweep: Values to try in every row, by column: a list, or `"start:stop:count"`.
        jobs: How many worker processes to use. By default, as many as the work repays.
        scheduler: Where to work instead, as `solve` takes it.
        by: The history's columns that tell items apart, as for `fit`.
        column: The history's own headers, as for `fit`: `{"units_sold": "Qty"}`.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, if the dates do not tell.
        encoding: The encoding of the rules or the stock, where that is not UTF-8.
        delimiter: The separator of a text file of rules. Detected if not given.
        decimal: The decimal mark of the rules or the stock, where the cells do not show it.
        sheet: The sheet of a workbook of rules.
        gaps: What a period with no row in the history is, as for `fit`.
        time_unit: What the history's plain period numbers count, as for `fit`.
        time_zone: The shop's zone, for a history that is stamped in another, as for `fit`.
        day_starts: When a day of trade starts, such as `"04:00"`, as for `fit`.
        calendar: A path or a frame of days that are not ordinary: `date` or `from` and `to`, a
            `factor` or an `event`, and any columns that name items.
        log: The path of the shop's order log, a CSV file that is made if it does not exist. It
            tells what is on its way and which days sold out, and gains today's counts and orders.
            A second run for a date replaces that date's rows. `on_order` wins over it.

    Returns:
        A row for each row of `rules`, in order: `order_now` and its `cases`, when it `arrives`,
        the `expected_demand` until the `next_delivery` after that, and the stock on hand that is
        `expiring` unsold. A row with an order has the status `advised`, even if that order is 0.

    Raises:
        InputError: The call, or a table as a whole, is wrong.

    Example:
        >>> import perishopt
        >>> milk = {"order_up_to": 40, "lead_time": 2, "step_order_quantity": 6}
        >>> today = perishopt.orders(milk, set={"on_hand": 15, "on_order": 6}, date="2025-03-03")
        >>> print(today["order_now"][0], today["arrives"][0])
        18.0 2025-03-05
    """
    return _run_as_frame(rules, ORDERS, orders_job, locals())


def _run_as_frame(
    data: Any,
    schema: Schema,
    make_job: Callable[[InputTable, DailyOptions], DailyJob],
    arguments: Mapping[str, Any],
) -> "pd.DataFrame":
    """Run a job on the data, with all the `arguments` of the public function that asks for it."""
    from perishopt.batch.collect import as_result_frame, open_table  # These load pandas.

    is_shared = any(
        arguments.get(name) is not None for name in ("stock", "history", "calendar", "log")
    )
    reading = (SharedReadOptions if is_shared else ReadOptions)(
        arguments["encoding"], arguments["delimiter"], arguments["decimal"], arguments["sheet"]
    )
    with open_table(
        data,
        schema,
        known=KNOWN_COLUMNS,
        set=arguments["set"],
        sweep=arguments["sweep"],
        reading=reading,
    ) as table:
        job = make_job(table, DailyOptions.from_arguments(arguments))
        with job.recording():
            return as_result_frame(job)
