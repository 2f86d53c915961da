"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from perishopt.common.errors import InputError, quote

File = Annotated[
    str, Argument(metavar="FILE", help="Scenarios as CSV or .xlsx; - for standard input.")
]
ModelArgument = Annotated[str, Argument(metavar="MODEL", help="A model's name, or a .py file.")]
AnyModel = Annotated[str | None, Argument(metavar="[MODEL]", show_default=False)]
Output = Annotated[
    Path | None,
    Option("--output", "-o", metavar="OUT", help="Write .csv, .xlsx, .json, .parquet or .tex."),
]
Model = Annotated[
    str | None,
    Option("--model", metavar="NAME_OR_FILE.py", help="The model for rows that name none."),
]
Set = Annotated[
    list[str] | None, Option("--set", metavar="COLUMN=VALUE", help="Give every row this value.")
]
Sweep = Annotated[
    list[str] | None,
    Option(
        "--sweep",
        metavar="COLUMN=VALUES",
        help="0.1,0.2,0.5 or start:stop:count. Several make a grid.",
    ),
]
Ranges = Annotated[
    bool, Option("--ranges", help="Add the range of price and gain that the X_se columns allow.")
]
Solver = Annotated[str, Option("--solver", metavar="NAME", help="See: perishopt solvers.")]
Options = Annotated[
    list[str] | None, Option("--option", metavar="KEY=VALUE", help="Pass an option to the solver.")
]
Prove = Annotated[
    bool | None,
    Option(
        "--prove/--no-prove",
        help="Bound each row's aim. By default, only for a formulation of your own.",
        show_default=False,
    ),
]
Verbose = Annotated[bool, Option("--verbose", help="Show the solver's log on standard error.")]
Timeout = Annotated[
    float,
    Option("--timeout", metavar="SECONDS", help="Give up on one solver call after this long."),
]
Jobs = Annotated[
    int | None, Option("--jobs", metavar="N", help="Worker processes; all cores for a large batch.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster.")
]
Resume = Annotated[bool, Option("--resume", help="Carry on an unfinished run of -o.")]
Encoding = Annotated[str | None, Option("--encoding", metavar="NAME", help="Such as cp1250.")]
Delimiter = Annotated[str | None, Option("--delimiter", metavar="CHAR", help="Such as ; or tab.")]
Decimal = Annotated[
    str | None, Option("--decimal", metavar="MARK", help="The decimal mark: . or ,")
]
SheetName = Annotated[str | None, Option("--sheet", metavar="NAME", help="The workbook's sheet.")]
Gaps = Annotated[
    str | None,
    Option("--gaps", metavar="auto|zero|skip", help="No row means no sales, or not on offer."),
]
TimeUnit = Annotated[
    str | None,
    Option("--time-unit", metavar="day|week|...", help="What plain period numbers count."),
]
TimeZone = Annotated[
    str | None,
    Option("--time-zone", metavar="ZONE", help="The shop's, such as Europe/Paris or UTC-8."),
]
CalendarFile = Annotated[
    str | None, Option("--calendar", metavar="FILE", help="Closures, holidays and offers.")
]
DayStarts = Annotated[
    str | None, Option("--day-starts", metavar="HH:MM", help="For trade that runs past midnight.")
]
Limits = Annotated[
    list[str] | None,
    Option("--limit", metavar="SUM<=NUMBER", help="A limit that the items share. Repeatable."),
]
RowLimits = Annotated[
    list[str] | None,
    Option("--limit", metavar="RESULT<=NUMBER", help="A limit for each row. Repeatable."),
]
Maximize = Annotated[
    str | None, Option("--maximize", metavar="RESULT", help="Seek the most of this result.")
]
Minimize = Annotated[
    str | None, Option("--minimize", metavar="RESULT", help="Seek the least of this result.")
]
By = Annotated[
    str | None, Option("--by", metavar="COLUMN,...", help="Make a plan for each value of these.")
]


def pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} takes NAME=VALUE, not {quote(text)}.")
        if name in found:
            raise InputError(f"{flag} gives {name} more than once.")
        found[name] = value
    return found


def solver_options(given: list[str] | None) -> dict[str, Any]:
    def parse_value(text: str) -> Any:
        for kind in (int, float):
            try:
                return kind(text)
            except ValueError:
                continue
        return {"true": True, "false": False}.get(text.lower(), text)

    return {key: parse_value(value) for key, value in pairs("--option", given).items()}
