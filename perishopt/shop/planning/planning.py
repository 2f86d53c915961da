"""`perishopt.plan`, and what it returns."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from perishopt.batch.collect import collect, restore_index_and_types
from perishopt.common.errors import require_type, warn_caller
from perishopt.models.catalog import ModelLike
from perishopt.shop.planning.run import Planning
from perishopt.shop.planning.shared import plan_columns
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.solvers.registry import DEFAULT_TIMEOUT, choose_solver
from perishopt.tables.input_table import InputTable
from perishopt.tables.limit_grammar import limit_texts
from perishopt.tables.source import ReadOptions
from perishopt.tables.validation.overrides import overrides_from

_FIGURES = ["limit", "used", "available", "shadow_price"]


@dataclass(frozen=True, eq=False)
class Plan:
    """What `plan` chose. With `by`, `profit` and `bound` are those of all the plans together.

    Attributes:
        items: The columns of `solve`, with a frame's own index. `status` is `planned` or
            `dropped`; an item with any other is left out of the plan, and `message` says why.
        limits: A row for each limit: `limit`, `used`, `available`, and `shadow_price`, the profit
            from one more unit of `available`. With `by`, that column comes first.
        profit: Of the planned items together.
        bound: No plan of the same items within the limits earns more. It is infinite if an item
            is unbounded in spite of the limits.
        summary: All of that in sentences, with what the sums and the bound assume.
    """

    items: pd.DataFrame
    limits: pd.DataFrame
    profit: float
    bound: float
    summary: str


def plan(
    data: Any,
    limits: str | Iterable[str] | None = None,
    model: ModelLike | None = None,
    solver: str = "ipopt",
    jobs: int | None = None,
    *,
    limit: str | Iterable[str] | None = None,
    by: str | None = None,
    set: Mapping[str, Any] | None = None,
    ranges: bool = False,
    options: Mapping[str, Any] | None = None,
    scheduler: Any = None,
    timeout: float = DEFAULT_TIMEOUT,
    verbose: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Plan:
    """Choose which items to stock, and each one's policy, under limits that they share.

    Each row is an item, with its own model, limits and steps. `keep=yes` in a row forbids
    dropping it. An item that is left out, as an invalid one is, draws an InputWarning.

    Args:
        data: The items, in any form that `solve` takes.
        limits: Each is a sum over the items: a result, times an input column if you wish, then
            `<=` or `>=`, then a number or a column, as in `"space*peak_stock<=1000"`.
        model: The model for rows with no `model` cell: a name, a .py file's path or a Formulation.
        solver: A name that `perishopt solvers` lists, other than `"paper"`.
        jobs: How many worker processes to use. By default, as many as the work repays.
        limit: More limits, under the name of the command line's option.
        by: An input column, or several between commas. Each of its values gets a plan of its own.
        set: Values to give every row, by column: `{"step_order_quantity": 12}`.
        ranges: Whether to add the ranges that the standard errors allow, as in `solve`.
        options: The solver's own options, such as `{"max_iter": 500}`.
        scheduler: Where to solve instead of this machine's workers, as in `solve`.
        timeout: Seconds allowed for one call of the solver.
        verbose: Whether to show the solver's log on standard error.
        encoding: A text file's encoding. Detected if not given.
        delimiter: A text file's separator. Detected if not given.
        decimal: The decimal mark, `"."` or `","`. Detected if not given.
        sheet: A workbook's sheet. By default, the first with a known header.

    Returns:
        The items' policies, each limit's use and shadow price, the profit, and a bound on it.

    Raises:
        InputError: The call or the table as a whole is wrong; a limit cannot be read, or cannot
            be met; or the items' profits are some per season and some per unit time.

    Example:
        >>> import pandas as pd
        >>> import perishopt
        >>> items = pd.read_csv("data/shop.csv", comment="#").tail(3)
        >>> found = perishopt.plan(items, limits=["space*peak_stock<=250"])
        >>> print(found.limits["used"][0].round(), found.items["status"].tolist())
        250.0 ['planned', 'planned', 'planned']
    """
    require_type("by", by, str | None, "a column's name")
    texts = [*limit_texts(limits), *limit_texts(limit)]
    spec = choose_solver(solver, options, verbose, timeout)
    reading, overrides = ReadOptions(encoding, delimiter, decimal, sheet), overrides_from(set, None)
    table = InputTable(
        data, model, reading, overrides, warn_caller, plan_columns(texts, by), known=KNOWN_COLUMNS
    )
    with closing(table):
        job = Planning(table, spec, jobs, scheduler, texts, by, ranges=bool(ranges))
        items, _ = collect(job)
    for one in job.plans:
        if one.left_out:
            warn_caller(f"{one.label}: {one.left_out}" if one.label else one.left_out)

    uses = [(one, use) for one in job.plans for use in one.limits]
    frame = pd.DataFrame([(use.limit.text, *use[1:4]) for _, use in uses], columns=_FIGURES)
    for k, (name, place) in enumerate(job.by_places.items()):
        labels = items.iloc[[one.rows[0] for one, _ in uses], place]
        frame.insert(k, f"input_{name}" if name in _FIGURES else name, labels.array)
    if table.frame is not None:
        items = restore_index_and_types(
            items, table, np.arange(len(items)), range(len(table.origins))
        )
    profit, bound = sum(one.profit for one in job.plans), sum(one.bound for one in job.plans)
    return Plan(items, frame, float(profit), float(bound), "\n".join(job.sentences()))
