"""`replenish`, `simulate` and `orders`: the Python functions, and the jobs that they run."""

import datetime
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from functools import partial
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from perishopt.batch.job import Finished, RowJob, results_of
from perishopt.common.errors import InputError, join_words, require_type, warn_caller
from perishopt.engine.results import Results
from perishopt.shop.ordering import ordering_rule
from perishopt.shop.ordering.best_rule import best_rule
from perishopt.shop.ordering.compiled_day import OrderingRule
from perishopt.shop.ordering.day import Flows, Product, Shelf, shares
from perishopt.shop.ordering.long_run import drawn, simulated, taking_newest
from perishopt.shop.ordering.past_sales import History, Replay, day_of, order_from, solves_policies
from perishopt.shop.ordering.schemas import (
    ORDERS,
    REPLAY,
    REPLENISH,
    SIMULATE,
    Invalid,
    Row,
    Unbounded,
    broken_limits,
    check_demand,
    notes_on,
    price_of,
    product_of,
)
from perishopt.shop.ordering.today import Standing, StockFile
from perishopt.shop.shop_columns import KNOWN_COLUMNS, STATE
from perishopt.tables.input_table import InputTable, one_record
from perishopt.tables.source import ReadOptions
from perishopt.tables.validation.schema import Records, Schema
from perishopt.tables.validation.validate import Prepared

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Given = Mapping[str, Any]  # A command's options or a function's arguments, by name.

_MOST_PERIODS, _MOST_PLOTTED = 10**10, 2000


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
        seed: Of the random draws. One seed gives one answer, at any number of jobs.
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
        is `optimal` where the rule is the exact optimum, and otherwise `tuned`.

    Raises:
        InputError: The call, or the table as a whole, is wrong.

    Example:
        >>> import perishopt
        >>> bread = {"base_demand": 5, "demand_law": "poisson", "fix_price": 1, "unit_cost": 0.5}
        >>> rules = perishopt.replenish(bread, set={"lead_time": 1, "shelf_life": 2})
        >>> print(round(rules["profit"][0], 2))
        2.21
    """
    return _frame(items, REPLENISH, replenishing, locals())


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
    **spelt: Any,
) -> "pd.DataFrame":
    """Find what each row's rule earns, on random demand or on a shop's own past sales.

    Args:
        rules: What `replenish` or `solve` returned, or items with `order_up_to` and perhaps
            `reorder_point`, in any form that `solve` takes.
        periods: How many to simulate. By default, enough for a standard error near 0.2%.
        seed: Of the random draws. One seed gives one answer, at any number of jobs.
        history: Sales to replay the rules on, in any form that `fit` takes.
        from_: The replay's first day. Each order sees only the sales before its own day.
        set: Values to give every row, by column.
        sweep: Values to try in every row, by column: a list, or `"start:stop:count"`.
        jobs: How many worker processes to use. By default, as many as the work repays.
        scheduler: Where to work instead, as `solve` takes it.
        by: The history's columns that tell items apart, as for `fit`.
        column: The history's own headers, as for `fit`: `{"units_sold": "Qty"}`.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, if the dates do not tell.
        encoding: The encoding of a text file of rules. Detected if not given.
        delimiter: Its separator. Detected if not given.
        decimal: Its decimal mark. Detected if not given.
        sheet: The sheet of a workbook of rules.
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
    return _frame(rules, SIMULATE if history is None else REPLAY, simulating, locals())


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
            are seen.
        date: Today. By default the day after the history ends, or else the calendar's.
        set: Values to give every row, by column.
        sweep: Values to try in every row, by column: a list, or `"start:stop:count"`.
        jobs: How many worker processes to use. By default, as many as the work repays.
        scheduler: Where to work instead, as `solve` takes it.
        by: The history's columns that tell items apart, as for `fit`.
        column: The history's own headers, as for `fit`: `{"units_sold": "Qty"}`.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, if the dates do not tell.
        encoding: The encoding of a text file of rules. Detected if not given.
        delimiter: Its separator. Detected if not given.
        decimal: Its decimal mark. Detected if not given.
        sheet: The sheet of a workbook of rules.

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
    return _frame(rules, ORDERS, ordering, locals())


def _frame(data: Any, schema: Schema, job_for: Any, given: Given) -> "pd.DataFrame":
    from perishopt.batch.collect import as_result_frame, opened  # These load pandas.

    reading = ReadOptions(*(given[name] for name in ("encoding", "delimiter", "decimal", "sheet")))
    with opened(
        data, schema, known=KNOWN_COLUMNS, set=given["set"], sweep=given["sweep"], reading=reading
    ) as table:
        return as_result_frame(job_for(table, given))


class _Joined(RowJob):
    """A job whose rows are matched by name to other files, which may have names to spare."""

    watch: Callable[[Finished], None] | None = None  # Sees each chunk's results.

    def __init__(
        self, table: InputTable, work: Any, given: Given, others: list[Any], **options: Any
    ) -> None:
        def attach(chunk: Prepared) -> Prepared:
            for other in others:
                chunk = other.attach(chunk)
            return chunk

        self._others = others
        super().__init__(table, work, given["jobs"], given["scheduler"], attach=attach, **options)

    def run(self, journal: Any = None) -> Any:
        with closing(super().run(journal)) as parts:
            for part in parts:
                if self.watch:
                    self.watch(part)
                yield part
        for other in self._others:
            other.warn_of_unmet()


def replenishing(table: InputTable, given: Given) -> RowJob:
    seed = _whole("seed", given["seed"], 0, 2**63)
    work = partial(_each, REPLENISH, partial(best_rule, seed=seed))
    return _Joined(table, work, given, [], chunk_rows=2, rows_per_worker=8, settings={"seed": seed})


def simulating(table: InputTable, given: Given) -> RowJob:
    if (given["history"] is None) != (given["from_"] is None):
        raise InputError("A replay needs both --history and --from, its first day.")
    if given["history"] is not None:
        if given["periods"] is not None:
            raise InputError("A replay runs to the end of the history, so it takes no --periods.")
        day = day_of(given["from_"], "--from", given["date_order"])
        history = History(table, given["history"], day, True, **_history_options(given))
        replay = {"from": day, "history": history.digest()}
        return _Joined(
            table,
            _replayed,
            given,
            [history],
            chunk_rows=100,
            rows_per_worker=200,
            settings=replay,
        )
    periods = given["periods"]
    settings: dict[str, Any] = {
        "seed": _whole("seed", given["seed"], 0, 2**63),
        "periods": None if periods is None else _whole("periods", periods, 1, _MOST_PERIODS),
    }
    work = partial(_each, SIMULATE, partial(_simulated, **settings))
    repaid = math.ceil(5e7 / max(periods or 10**6, 10**5))  # Some three seconds' work.
    return _Joined(
        table,
        work,
        given,
        [],
        chunk_rows=min(repaid, 10),
        rows_per_worker=repaid,
        settings=settings,
    )


def ordering(table: InputTable, given: Given) -> RowJob:
    day = None if given["date"] is None else day_of(given["date"], "--date", given["date_order"])
    others: list[Any] = []
    settings: dict[str, Any] = {}
    if given["history"] is not None:
        others.append(
            history := History(table, given["history"], day, False, **_history_options(given))
        )
        day, settings["history"] = history.day if history.sales.is_dated else None, history.digest()
    settings["date"] = day = day or datetime.date.today().toordinal()
    if given["stock"] is not None:
        others.append(StockFile(table, given["stock"], day, given["date_order"]))
    return _Joined(
        table, partial(_ordered, today=day), given, others, chunk_rows=2000,
        rows_per_worker=20_000, settings=settings, discontinued={"order_now": 0.0},
    )  # fmt: skip


def _history_options(given: Given) -> dict[str, Any]:
    return {name: given[name] for name in ("by", "column", "date_order") if given[name]}


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, float) and value.is_integer():  # As in 1e6.
        value = int(value)
    require_type(name, value, Integral, "a whole number")
    if not least <= value <= most:
        raise InputError(f"{name} is {value}; it must be from {least} to {most:,}.")
    return int(value)


def _told(answer: Callable[[Any], Any], row: Any) -> Any:
    try:
        return answer(row)
    except Invalid as fault:
        return {"status": fault.status, "message": str(fault)}


def _each(schema: Schema, answer: Callable[[Row], Any], records: Records) -> Results:
    return results_of([_told(answer, row) for row in records.each()], schema)


def _simulated(row: Row, seed: int, periods: int | None) -> dict[str, Any]:
    product, price, rule, notes = _stated(row)
    _refuse_runaway(product, price, rule)
    earnings = simulated(product, price, rule, seed, periods)
    if earnings.is_unsettled(product.worth(price)):
        notes.append("Profit was still drifting, so profit_se is too small: use more --periods.")
    elif periods is not None and periods < 1000:
        notes.append("With so few periods, profit_se is only rough.")
    if broken := broken_limits(product, earnings.means):
        notes.append(f"The rule does not meet {join_words(broken)}.")
    notes += [ordering_rule.note_on_demand(rule, product, price), *notes_on(row, product)]
    verdict = {"status": "evaluated", "message": " ".join(filter(None, notes))}
    return verdict | earnings.results(product, price) | ordering_rule.columns(rule, product.terms)


def _stated(row: Row) -> tuple[Product, float, OrderingRule, list[str]]:
    product = product_of(row)
    rule, notes = ordering_rule.stated(row, product)
    check_demand(product, price := price_of(row, product))
    return product, price, rule, notes


def _refuse_runaway(product: Product, price: float, rule: OrderingRule) -> None:
    terms = product.terms
    demand = float(np.mean([day.mean for day in product.week(price)]))
    varies = any(day.sd for day in product.week(price))
    supply = terms.most * terms.orders_on.mean()
    if rule.every:
        supply = min(
            supply,
            order_from(terms._replace(orders_on=terms.orders_on | True), rule, 0, Shelf(terms))
            / rule.every,
        )
    is_even = varies and math.isclose(supply, demand)
    if terms.waits and not terms.leaves and product.shortage_cost and (supply < demand or is_even):
        raise Unbounded(
            "Orders do not outrun demand and nobody leaves, so the backlog has no limit."
        )
    keeps = not (terms.shelf_life or terms.spoils.any() or terms.peak < math.inf)
    if rule.every and keeps and product.holding_cost and (supply > demand or is_even):
        raise Unbounded("Orders keep up with demand and nothing spoils, so the stock has no limit.")


def _replayed(records: Records) -> Results:
    replays = [_told(Replay, row) for row in records.each()]
    sound = [replay for replay in replays if isinstance(replay, Replay)]
    policies = iter(solves_policies([replay.for_solve() for replay in sound]))
    found = [r.results(next(policies)) if isinstance(r, Replay) else r for r in replays]
    return results_of(found, REPLAY)


def _ordered(records: Records, today: int) -> Results:
    standings: dict[Any, Any] = {}
    found = []
    for sameness, row in zip(_but_for_state(records), records.each(), strict=True):
        if sameness not in standings:
            standings[sameness] = _told(partial(Standing, today=today), row)
        standing = standings[sameness]
        found.append(_told(standing.results, row) if isinstance(standing, Standing) else standing)
    return results_of(found, ORDERS)


def _but_for_state(records: Records) -> Iterator[Any]:
    """For each row, a key that is equal where the rows differ only in the day's state."""
    columns = [c for name, c in records.values.items() if name not in STATE and name[0] != "_"]
    numbers = np.column_stack([column for column in columns if column.dtype != object])
    others = [column.tolist() for column in columns if column.dtype == object]
    return zip(map(bytes, numbers), *others, strict=True)


def stock_by_age(
    rule: Any, ax: "Axes | None" = None, *, periods: int = 42, seed: int = 0
) -> "Axes":
    """Some weeks under a rule: each morning's stock by age, and the day's sales and waste.

    Args:
        rule: One row, as `perishopt.simulate` takes it. An item with no rule is given one first.
        ax: The axes to draw on. By default, those of a new pyplot figure.
        periods: How many to show.
        seed: Of the random draws.

    Returns:
        The axes.

    Raises:
        InputError: It is not one valid row.
    """
    import matplotlib

    periods, seed = _whole("periods", periods, 1, _MOST_PLOTTED), _whole("seed", seed, 0, 2**63)
    row = one_record(rule, SIMULATE, warn_caller, known=KNOWN_COLUMNS)
    try:
        if not row["rule_level"] and np.isnan([row["order_up_to"], row["cycle_time"]]).all():
            row |= best_rule(row, seed)
        stock, flows = _days(*_stated(row)[:3], periods, seed)
    except Invalid as fault:
        raise InputError(str(fault)) from None
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4), layout="constrained")[1]
    days, ages = np.arange(1, periods + 1), stock.shape[1]
    edges = np.unique(np.linspace(0, ages, min(ages, 6) + 1).astype(int))  # More are a blur.
    below = np.zeros(periods)
    for first, end in reversed(list(pairwise(edges))):
        label = f"age {first}" + f" to {end - 1}" * bool(end - first > 1)
        if end == ages and math.isnan(row["shelf_life"]):
            label = f"age {first} or more" if first else "stock"
        units, shade = stock[:, first:end].sum(axis=1), 0.25 + 0.5 * first / max(ages - 1, 1)
        ax.bar(days, units, 0.9, below, color=matplotlib.colormaps["Blues"](shade), label=label)
        below = below + units
    ax.plot(days, flows.sold, "o-", color="black", lw=1, ms=3, label="sold")
    ax.bar(days, -flows.spoiled, 0.9, color="#D55E00", label="waste")
    ax.bar(days, -flows.lost, 0.9, -flows.spoiled, color="#999999", label="lost sales")
    ax.axhline(0, color="#666666", lw=0.8)
    ax.yaxis.set_major_formatter(lambda units, _: f"{abs(units):g}")
    ax.set(xlabel="Period", ylabel="Units", xlim=(0.4, periods + 0.6))
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _days(
    product: Product, price: float, rule: OrderingRule, periods: int, seed: int
) -> tuple[Any, Flows]:
    """After some weeks' warm-up: the stock on sale by period and age, and each flow by period."""
    terms, rng, shelf = product.terms, np.random.default_rng(seed), Shelf(product.terms)
    demand = drawn(product.week(price), rng, 0, 7 * (4 + terms.lead_time) + periods)
    chance: Any = (lambda units, p, _: rng.binomial(round(units), p)) if terms.whole else shares
    stocks, flows = [], []
    for day, asked in enumerate(zip(demand, taking_newest(product, demand, rng), strict=True)):
        shelf.open()
        order = order_from(terms, rule, day, shelf)
        stocks.append(shelf.stock.copy())
        stocks[-1][0] += 0 if terms.lead_time else max(order - shelf.backlog, 0)
        flows.append(shelf.trade(order, *asked, chance))
    return np.array(stocks[-periods:]), Flows(*np.transpose(flows[-periods:]))
