"""A whole history, read and fitted: `perishopt.fit`."""

import os
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, join_words, quote, suggestion, warn_caller
from perishopt.shop.demand.item_fit import ItemFit, finish_fit, fit_item, pool_groups
from perishopt.shop.demand.sheet import TargetModel, sheet_of, target_for
from perishopt.shop.history.fit_request import CALENDAR, FitRequest, Remark, request_from
from perishopt.shop.history.sales import CleanHistory, read_history
from perishopt.shop.history.screening import ItemLines, for_items, lines_of
from perishopt.tables.source import Column, Dialect, Warn


@dataclass
class HistoryFit:
    request: FitRequest
    target: TargetModel
    items: list[ItemFit]
    sheet: dict[Column, Array]
    dialect: Dialect
    rows: int  # Those that were used.
    returns: int
    faults: list[str]

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame({column.name: cells for column, cells in self.sheet.items()})
        return frame.infer_objects().astype({"observations": int})


def fit_history(data: Any, given: Mapping[str, Any], warn: Warn) -> HistoryFit:
    """`given` has the options of the command, which are the function's arguments, by name."""
    request = request_from(given)
    target = target_for(request, given["model"])
    history = read_history(data, request, given, warn)
    lines, tickets = history.lines, _lines_by_item(history)
    if "month" in request.controls and not lines.calendar.is_dated:
        raise InputError("Plain period numbers do not tell the month. Try --control trend.")
    items = [
        fit_item(item, rows, tickets.get(k), history, request)
        for k, item, rows in history.by_item()
    ]
    pool_groups(items)
    for item in items:
        finish_fit(item, history.shop)
    for doubt in _doubts(items, request):
        warn(doubt)
    return HistoryFit(
        request,
        target,
        items,
        sheet_of(items, list(dict.fromkeys(history.by + history.pool)), request, target),
        history.dialect,
        len(lines.day),
        int((lines.numbers["units_sold"] < 0).sum()),
        history.faults,
    )


def _lines_by_item(history: CleanHistory) -> dict[int, ItemLines]:
    """For the items that had more than one price in some period."""
    lines, periods = history.lines, history.periods
    mixed = np.unique(periods.item[periods.lowest < periods.highest])
    columns = lines.day, lines.numbers["price"], lines.numbers["units_sold"]
    return {
        k: ItemLines(*(column[rows] for column in columns))
        for k, rows in zip(mixed.tolist(), lines_of(lines, mixed), strict=True)
    }


def _doubts(fits: Sequence[ItemFit], request: FitRequest) -> Iterator[str]:
    """What the items' own messages say, for a reader who may not open the sheet."""
    spellings: dict[str, list[ItemFit]] = {}
    for fit in fits:
        plain = unicodedata.normalize("NFKC", fit.name).casefold()
        spellings.setdefault(" ".join(plain.split()).rstrip("."), []).append(fit)
    if twins := [fit.item for alike in spellings.values() if len(alike) > 1 for fit in alike]:
        yield f"The names are all but the same{for_items(twins)}. Each is fitted on its own."
    if weak := [fit.item for fit in fits if fit.weak_instruments]:
        yield f"The instruments are weak{for_items(weak)}: they move price too little to be used."
    for control in dict.fromkeys(name for fit in fits for name in fit.lacks):
        misled = for_items([fit.item for fit in fits if control in fit.lacks])
        cause = f"the {control}" if control in CALENDAR else quote(control)
        yield (
            f"Price and sales both move with {cause}{misled}, which biases the "
            f"{request.response}. Add {control} to --control."
        )
    for control in dict.fromkeys(name for fit in fits for name in fit.promotions):
        helped = for_items([fit.item for fit in fits if control in fit.promotions])
        yield Remark(f"Took {quote(control)} as a control{helped}: its lift is not the price's.")
    for doubt in dict.fromkeys(doubt for fit in fits for doubt in fit.doubts):
        yield doubt.format(for_items([fit.item for fit in fits if doubt in fit.doubts]))
    units = sorted({fit.unit for fit in fits})
    if "weekday" in request.controls and "day" not in units:
        yield f"A row is a {units[0]}, so weekday is no control."
    if len(units) > 1:
        names = join_words(units)
        yield f"Items have different time units, {names}: see time_unit, and set costs so."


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
    level: str = "mean",
    time_unit: str | None = None,
) -> pd.DataFrame:
    """Estimate each item's demand and decay from its sales, as a sheet that `solve` takes.

    An InputWarning says which column was taken for what, and which rows were left out and why.

    Args:
        history: The sales, in any form that `solve` takes: a row for each day, week or receipt
            line, with `date`, `item`, `units_sold` and `price` or `revenue`, under those names or
            a till's. It may have `unit_cost`, `stock` (as the period opened) and `units_spoiled`.
        by: The columns that tell items apart. By default the items' names or codes, if any.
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
        level: `"mean"` for demand over the whole history, or `"latest"` as it stands at the end.
        time_unit: What a date column of plain period numbers counts, if its header does not say:
            `"day"`, `"week"`, `"fortnight"`, `"month"`, `"quarter"` or `"year"`.

    Returns:
        A row for each item: its parameters per `time_unit`, their standard errors, the range of
        prices seen and `current_price`. Read `fit_status` first: `fitted`, `pooled`, `price_held`,
        `too_little_data` or `discontinued`. `fit_message` says why.

    Raises:
        InputError: The call, or the history as a whole, is wrong.

    Example:
        >>> import perishopt
        >>> items = perishopt.fit("data/sales.csv", control="weekday")
        >>> results = perishopt.solve(items, set={"order_cost": 10, "holding_cost": 0.02})
        >>> print(items["fit_status"][0], results["status"][0])
        fitted optimal
    """
    return fit_with_keywords(history, locals()).frame()


def fit_with_keywords(history: Any, options: Mapping[str, Any]) -> HistoryFit:
    """With any of `fit`'s keywords, and its way of warning."""
    defaults = fit.__kwdefaults__ or {}
    for name in options.keys() - defaults.keys() - {"history"}:
        raise InputError(f"fit has no option {quote(name)}. {suggestion(name, defaults)}")
    result = fit_history(history, {**defaults, **options}, warn_caller)
    for fault in result.faults:
        warn_caller(fault)
    return result
