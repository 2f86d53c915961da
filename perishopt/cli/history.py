"""The command that reads a sales history."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from perishopt.cli import options as o

_Columns = list[str] | None


def fit(
    context: Context,
    history: Annotated[
        str, Argument(metavar="HISTORY", help="Sales as CSV or .xlsx; - for standard input.")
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
    gaps: Annotated[
        str,
        Option("--gaps", metavar="auto|zero|skip", help="No row means no sales, or not on offer."),
    ] = "auto",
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

    HISTORY has date, price and units_sold, and perhaps item, unit_cost, stock and units_spoiled.
    The output has a row for each item, and solve takes it once the costs are set. The exit status
    is 1 if a row of HISTORY had to be left out.

    \b
    Example:
      perishopt fit sales.csv --control weekday | perishopt solve - --set order_cost=10
    """
    from perishopt.cli import fitting

    lists = {"by": by, "control": control, "instrument": instrument}
    names = {option: ",".join(given or ()) for option, given in lists.items()}
    fitting.fit(context.params | names | {"column": o.pairs("--column", column)}, output, plot)
