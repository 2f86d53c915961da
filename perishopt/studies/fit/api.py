"""The Python interface to sales histories."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from perishopt.common.errors import InputError, quoted, suggestion, warn_caller
from perishopt.studies.fit.run import Fitted, fit_history


def fit(
    history: str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any],
    *,
    by: str | Iterable[str] = (),
    law: str = "linear",
    control: str | Iterable[str] = (),
    instrument: str | Iterable[str] = (),
    pool: str | None = None,
    column: Mapping[str, str] | None = None,
    date_order: str | None = None,
    gaps: str = "auto",
    model: str | os.PathLike[str] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Estimate each item's demand and decay from its sales, as a sheet that `solve` takes.

    A row that cannot be used is left out, with an InputWarning that gives its line.

    Args:
        history: The sales, in any form that `solve` takes: a row for each day, week or receipt
            line, with `date`, `price` and `units_sold`, and perhaps `item`, `unit_cost`, `stock`
            (on hand as the period opened) and `units_spoiled`.
        by: The columns that tell items apart. By default `item`, if there is one.
        law: `"linear"` or `"isoelastic"` demand.
        control: What else moves sales: `"weekday"`, `"month"`, `"trend"`, or columns.
        instrument: Columns that move price but have no other bearing on demand.
        pool: A column of groups. An item whose history cannot tell borrows its group's elasticity.
        column: Your headers, by the name that each stands for: `{"units_sold": "Qty"}`.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`. Detected if not given.
        gaps: What a period with no row is: `"zero"` sales, one to `"skip"` as not on offer, or
            `"auto"` to judge by the item's sales.
        model: The model for the sheet to name. By default, the one that needs the fewest columns.
        encoding: A text file's encoding, such as `"cp1250"`. Detected if not given.
        delimiter: A text file's separator, such as `";"` or `"tab"`. Detected if not given.
        decimal: The decimal mark, `"."` or `","`. Detected if not given.
        sheet: A workbook's sheet. By default, the first with a known header.

    Returns:
        A row for each item: its parameters per `time_unit`, their standard errors, the range of
        prices seen and `current_price`. Read `fit_status` first: `fitted`, `pooled`, `price_held`
        or `too_little_data`. `fit_message` says why.

    Raises:
        InputError: The call, or the history as a whole, is wrong.

    Example:
        >>> import perishopt
        >>> items = perishopt.fit("data/sales.csv", control="weekday")
        >>> results = perishopt.solve(items, set={"order_cost": 10, "holding_cost": 0.02})
        >>> print(items["fit_status"][0], results["status"][0])
        fitted optimal
    """
    return fitted(history, locals()).frame()


def fitted(history: Any, options: Mapping[str, Any]) -> Fitted:
    """With any of `fit`'s keywords, and its way of warning."""
    defaults = fit.__kwdefaults__ or {}
    for name in options.keys() - defaults.keys() - {"history"}:
        raise InputError(f"fit has no option {quoted(name)}. {suggestion(name, defaults)}")
    result = fit_history(history, {**defaults, **options}, warn_caller)
    for fault in result.faults:
        warn_caller(fault)
    return result
