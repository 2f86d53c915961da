"""`perishopt fit`."""

import os
import sys
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Context, Option

from perishopt.cli import options as o
from perishopt.cli.terminal import say, show, show_table
from perishopt.common.column_names import error_of
from perishopt.common.errors import InputError, join_words
from perishopt.common.formatting import format_cell, format_count, format_number
from perishopt.common.notes import Note, Weight

if TYPE_CHECKING:
    from perishopt.shop.demand.fitting import HistoryFit
    from perishopt.tables.source import Dialect

_Columns = list[str] | None
_TERMINAL_ROWS = 200
_DAILY_TERMS = ("unit_cost", "lead_time", "shelf_life")  # Their defaults suit hardly any shop.


def fit(
    context: Context,
    history: Annotated[
        list[str],
        Argument(metavar="HISTORY...", help="Sales as CSV or .xlsx; - for standard input."),
    ],
    output: o.Output = None,
    by: Annotated[
        _Columns, Option("--by", metavar="COLUMN,...", help="What tells items apart; else item.")
    ] = None,
    law: Annotated[
        str, Option("--law", metavar="linear|isoelastic", help="How demand falls with price.")
    ] = "linear",
    control: Annotated[
        _Columns,
        Option("--control", metavar="COLUMN,...", help="weekday, month, trend, or your columns."),
    ] = None,
    instrument: Annotated[
        _Columns,
        Option("--instrument", metavar="COLUMN,...", help="What moves price but not demand."),
    ] = None,
    pool: Annotated[
        str | None,
        Option("--pool", metavar="COLUMN", help="Weak items borrow this group's elasticity."),
    ] = None,
    column: Annotated[
        _Columns, Option("--column", metavar="NAME=HEADER", help="Such as units_sold=Qty.")
    ] = None,
    date_order: Annotated[
        str | None, Option("--date-order", metavar="dmy|mdy|ymd", help="If the dates do not tell.")
    ] = None,
    gaps: o.Gaps = "auto",
    level: Annotated[
        str,
        Option("--level", metavar="mean|latest", help="Demand over the history, or at its end."),
    ] = "mean",
    time_unit: o.TimeUnit = None,
    time_zone: o.TimeZone = None,
    day_starts: o.DayStarts = None,
    calendar: o.CalendarFile = None,
    set_: o.Set = None,
    model: Annotated[
        str | None, Option("--model", metavar="NAME_OR_FILE.py", help="The model to fit to.")
    ] = None,
    plot: Annotated[
        Path | None,
        Option("--plot", metavar="OUT.pdf", help="Draw sales against price: .pdf, .png or .svg."),
    ] = None,
    encoding: o.Encoding = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    sheet: o.SheetName = None,
) -> None:
    """Estimate demand and decay from a sales history.

    HISTORY is a till's export, or has date, item, units_sold, and price or revenue. It may have
    unit_cost, stock and units_spoiled. Several exports are read as one. The output has a row for
    each item, and solve and replenish take it once the costs are set. The exit status is 1 if a
    row of HISTORY is wrong.

    \b
    Example:
      perishopt fit sales.csv --control weekday | perishopt solve - --set order_cost=10
    """
    from perishopt.batch.output import check_picture, replace_atomically, report_write_errors
    from perishopt.cli.delivery import to_file, to_pipe
    from perishopt.shop.demand.fitting import fit_history
    from perishopt.tables.writers import check_format

    lists = {"by": by, "control": control, "instrument": instrument}
    names = {option: ",".join(given or ()) for option, given in lists.items()}
    given = context.params | names | {"column": o.pairs("--column", column)}
    given["set"] = o.pairs("--set", set_)
    if history.count("-") > 1:
        raise InputError("Only one of the files can come from standard input.")
    if output and calendar and output.exists() and output.resolve() == Path(calendar).resolve():
        raise InputError(f"The output {output} is the calendar. Choose another name.")
    began = time.monotonic()
    if output:
        check_format(output, 0, 0)
    if plot:
        check_picture(plot)
    sheet_path, plot_path = (path and _check_target(path, history) for path in (output, plot))
    fitted = fit_history(history, given, _say_note)
    if plot and not fitted.has_prices:
        raise InputError("The history has no prices to draw its sales against. Leave out --plot.")
    if output and sheet_path:
        to_file(fitted.sheet, sheet_path, output.suffix, _sheet_dialect(fitted))
    elif sys.stdout.isatty():
        _show_items(fitted)
    else:
        to_pipe(fitted.sheet)
    if plot and plot_path:
        from perishopt.shop.demand import sales_plot

        with replace_atomically(plot_path) as partial, report_write_errors(plot):
            sales_plot.save_panels(fitted.items, partial, plot.suffix.lower(), _warn)
    _say_summary(fitted, time.monotonic() - began, [str(path) for path in (output, plot) if path])
    raise typer.Exit(bool(fitted.faults))


def _say_note(note: Note) -> None:
    if note.kind.weight > Weight.REMARK:
        _warn(note.text)
    else:
        say(note.text)


def _warn(message: str) -> None:
    say(f"warning: {message}")


def _check_target(path: Path, histories: list[str]) -> Path:
    from perishopt.batch.output import check_target

    for history in histories if path.exists() else ():
        if history != "-" and not os.path.exists(history):
            continue
        read = os.fstat(0) if history == "-" else os.stat(history)
        if os.path.samestat(read, path.stat()):
            raise InputError(f"The output {path} is the history. Choose another name.")
    return check_target(path)


def _sheet_dialect(fitted: "HistoryFit") -> "Dialect":
    from perishopt.tables.writers import for_excel

    texts = [c.name for c in fitted.sheet] + [fit.name + fit.message for fit in fitted.items]
    groups = (f"{fit.item.group}{fit.item.aliases}" for fit in fitted.items)
    return for_excel(fitted.dialect, not "".join([*texts, *groups]).isascii())


def _show_items(fitted: "HistoryFit") -> None:
    items = fitted.items[:_TERMINAL_ROWS]
    response = fitted.request.response
    if len(items) < len(fitted.items):
        _warn(f"a terminal shows the first {len(items)} items; -o keeps them all.")
    sheet = {column.name: cells for column, cells in fitted.sheet.items()}
    headings = {"base_demand": "base", response: response.removeprefix("price_")}
    headings |= {error_of(response): "s.e.", "decay_rate": "decay", "current_price": "price"}
    names = [name for name in headings if name in sheet]
    rows = [
        [
            str(k + 1),
            format_cell(fit.name),
            fit.status,
            *(format_number(sheet[n][k], 4) for n in names),
        ]
        for k, fit in enumerate(items)
    ]
    header = ["#", "item" if items[0].name else "", "status", *(headings[name] for name in names)]
    show_table([header, *rows], right={0, *range(3, len(header))}, wrap={1})
    show(
        *[
            "",
            *(f"#{k}: {format_cell(fit.message)}" for k, fit in enumerate(items, 1) if fit.message),
        ]
    )


def _say_summary(fitted: "HistoryFit", seconds: float, written: list[str]) -> None:
    from perishopt.shop.demand.item_fit import DISCONTINUED, FIT_STATUSES, FITTED, TOO_LITTLE_DATA
    from perishopt.shop.history.screening import for_items

    for fault in fitted.faults:
        say(fault.text)
    items = fitted.items
    counts = Counter(fit.status for fit in fitted.items)
    short = [fit for fit in items if fit.status == TOO_LITTLE_DATA]
    if guessed := [fit.item for fit in short if fit.outlook]:
        say(f"There is too little data{for_items(guessed)}, so demand is only a rough guess.")
    if unsold := [fit.item for fit in short if not fit.outlook]:
        say(f"There are no sales{for_items(unsold)}, which solve will call invalid.")
    if gone := [fit.item for fit in items if fit.status == DISCONTINUED]:
        say(f"Sales have stopped{for_items(gone)}: discontinued, and left out by every command.")
    tally = ", ".join(f"{counts[s]:,} {s}" for s in FIT_STATUSES if counts[s] or s == FITTED)
    returns = f", less {format_count(fitted.returns, 'return')}," if fitted.returns else ""
    wrote = f" Wrote {join_words(written)}." if written else ""
    say(
        f"{format_count(fitted.rows - fitted.returns, 'row')}{returns} in {seconds:.1f} s gave "
        f"{format_count(len(items), 'item')}: {tally}.{wrote}"
    )
    unit = join_words(sorted({fit.unit for fit in items}), "or")
    sold_out = sum(int(fit.stock.sold_out.sum()) for fit in items if fit.stock)
    sell_outs = f"{sold_out:,} {unit}s sold out. " if sold_out else ""
    say(f"{sell_outs}Rates are per {unit}.{_advise_on_unset(fitted)}")


def _advise_on_unset(fitted: "HistoryFit") -> str:
    """Say which columns each of the next commands still needs."""
    given = [column.name for column in fitted.sheet]
    price = [] if fitted.has_prices or "fix_price" in given else ["fix_price"]
    unset = {
        "solve": price + fitted.target.still_to_set(given),
        "replenish": price + [name for name in _DAILY_TERMS if name not in given],
    }
    return "".join(
        f" To {verb}, set {join_words(names)}." for verb, names in unset.items() if names
    )
