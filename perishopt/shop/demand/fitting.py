"""`perishopt.fit`, which reads a whole history and fits each of its items."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, quote, suggestion, warn_caller
from perishopt.common.notes import Note
from perishopt.models.catalog import ModelLike
from perishopt.shop.demand.estimate_item import LayOut, finish_fit, fit_item
from perishopt.shop.demand.fit_notes import CALENDAR_DOUBT
from perishopt.shop.demand.item_fit import ItemFit
from perishopt.shop.demand.pooling import pool_groups
from perishopt.shop.demand.run_notes import summarise_doubts
from perishopt.shop.demand.sheet import TargetModel, set_columns, sheet_of, target_for
from perishopt.shop.history.clean_history import CleanHistory, read_history
from perishopt.shop.history.event_calendar import EventCalendar
from perishopt.shop.history.fit_request import FitRequest, request_from
from perishopt.shop.history.price_screening import lines_of_mixed_items
from perishopt.shop.history.reading_notes import Notify
from perishopt.shop.history.stored_reading import write_reading
from perishopt.tables.formats.frames import infer_column
from perishopt.tables.source import Column, Dialect, SharedReadOptions
from perishopt.tables.validation.overrides import overrides_from


@dataclass
class HistoryFit:
    request: FitRequest
    target: TargetModel
    items: list[ItemFit]
    sheet: dict[Column, Array]
    dialect: Dialect
    rows: int  # How many of the history's rows were used.
    returns: int
    has_prices: bool
    faults: list[Note]  # On the rows that are wrong.

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame({c.name: infer_column(cells) for c, cells in self.sheet.items()})
        return frame.astype({"observations": int})


def fit_history(data: Any, given: Mapping[str, Any], notify: Notify) -> HistoryFit:
    """Read a history and fit its items.

    Args:
        data: A path, a frame or a dict, or a list of paths and frames.
        given: The options of the command, which are the arguments of `fit`, by name.
        notify: Is told of each note on the history or on the fit as a whole.
    """
    request = request_from(given)
    target = target_for(request, given["model"])
    overrides = overrides_from(given.get("set"), None)
    history = read_history(data, given, notify)
    lines = history.lines
    item_lines = lines_of_mixed_items(lines, history.periods)
    if "month" in request.controls and not lines.calendar.is_dated:
        raise InputError("Plain period numbers do not tell the month. Try --control trend.")
    special = _lay_out_calendar(history, given, notify)
    items = [
        fit_item(k, rows, item_lines.get(k), history, request, special.get(k))
        for k, _, rows in history.by_item()
    ]
    pool_groups(items)
    for item in items:
        finish_fit(item)
    for doubt in summarise_doubts(items, request):
        notify(doubt)
    labels = list(dict.fromkeys(history.by + history.pool))
    sheet = sheet_of(items, labels, request, target, write_reading(request, given))
    return HistoryFit(
        request=request,
        target=target,
        items=items,
        sheet=set_columns(sheet, overrides),
        dialect=history.dialect,
        rows=len(lines.day),
        returns=int((lines.numbers["units_sold"] < 0).sum()),
        has_prices=lines.has_prices,
        faults=history.faults,
    )


def _lay_out_calendar(
    history: CleanHistory, given: Mapping[str, Any], notify: Notify
) -> dict[int, LayOut]:
    """Give the function that lays out each item's calendar, if any, by the item's place."""
    if given.get("calendar") is None:
        return {}
    if not history.lines.calendar.is_dated:
        raise InputError("The history's periods are numbers, so it can have no calendar.")
    options = SharedReadOptions(encoding=given.get("encoding"), decimal=given.get("decimal"))
    calendar = EventCalendar(
        given["calendar"],
        options,
        given.get("date_order"),
        lambda text: notify(Note(CALENDAR_DOUBT, text)),
    )
    items = history.lines.items
    named = [
        item.aliases
        | dict.fromkeys(history.pool, item.group)
        | dict(zip(history.by, item.names, strict=True))
        for item in items
    ]
    columns = {header: [cells.get(header) for cells in named] for header in named[0]}
    entries = calendar.select_entries(columns, len(items), "the history")
    return {k: partial(calendar.lay_out, own) for k, own in enumerate(entries)}


def fit(
    history: str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any] | Sequence[Any],
    *,
    by: str | Iterable[str] = (),
    law: str = "linear",
    control: str | Iterable[str] = (),
    instrument: str | Iterable[str] = (),
    pool: str | None = None,
    column: Mapping[str, str] | None = None,
    date_order: str | None = None,
    gaps: str = "auto",
    model: ModelLike | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    level: str = "mean",
    time_unit: str | None = None,
    time_zone: str | None = None,
    day_starts: str | None = None,
    calendar: Any = None,
    set: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Estimate each item's demand and decay from its sales, as a sheet that `solve` takes.

    An InputWarning says which column was taken for what, and which rows were left out and why.

    Args:
        history: The sales, in any form that `solve` takes: a row for each day, week or receipt
            line, with `date`, `item`, `units_sold` and `price` or `revenue`, under those names or
            a till's. It may have `unit_cost`, `stock` (as the period opened), `units_spoiled`
            and `sold_out` (yes or no).
            A list of paths or frames is read as one history, and what they share counts once.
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
        time_zone: The shop's zone, such as `"Europe/Paris"` or `"UTC-8"`, for stamps in another.
        day_starts: When a day of trade starts, such as `"04:00"`, if trade runs past midnight.
        calendar: A path or a frame of days that are not ordinary: `date` or `from` and `to`, a
            `factor` or an `event`, and any columns that name items. The fit leaves them out.
        set: Values to give every row of the sheet, by column: `{"unit_cost": 0.6}`. A `price` is
            written as `fix_price`.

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
    """Fit a history with any of `fit`'s keywords, and give each note as an InputWarning."""
    defaults = fit.__kwdefaults__ or {}
    for name in options.keys() - defaults.keys() - {"history"}:
        raise InputError(f"fit has no option {quote(name)}. {suggestion(name, defaults)}")
    result = fit_history(history, {**defaults, **options}, lambda note: warn_caller(note.text))
    for fault in result.faults:
        warn_caller(fault.text)
    return result
