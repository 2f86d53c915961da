"""Printing for people. Everything goes as plain text, so that nothing in it is markup."""

import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from perishopt.common.formatting import shown


def console() -> Console:
    # A pipe has no width, so there nothing needs to wrap.
    return Console(
        markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200
    )


def say(message: str) -> None:
    """One line on standard error."""
    print(shown(message), file=sys.stderr, flush=True)


def show(*lines: str, style: str = "") -> None:
    for line in lines:
        console().print(Text(line, style))


def show_table(
    rows: Sequence[Sequence[str | Text]],
    right: Collection[int] = (),
    wrap: Collection[int] = (),
    gap: int = 2,
) -> None:
    """The first row holds the headings. Only the columns in `wrap` give way when it is narrow."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, gap - 1, 0, 0), pad_edge=False)
    for k, heading in enumerate(rows[0]):
        table.add_column(
            Text(str(heading)), justify="right" if k in right else "left", no_wrap=k not in wrap,
            overflow="fold",
        )  # fmt: skip
    for row in rows[1:]:
        table.add_row(*(Text(cell) if isinstance(cell, str) else cell for cell in row))
    console().print(table)


@contextmanager
def progress(total: int, visible: bool) -> Iterator[Callable[[int], None]]:
    """Gives the function to call with each number of rows done."""
    if not (visible and sys.stderr.isatty()):
        yield lambda rows: None
        return
    from rich.progress import BarColumn, Progress, TimeRemainingColumn

    with Progress(
        BarColumn(bar_width=24),
        "{task.completed:,}/{task.total:,} rows",
        "{task.fields[rate]}",
        TimeRemainingColumn(),
        "left",
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=total, rate="")

        def advance(rows: int) -> None:
            bar.advance(task, rows)
            state = bar.tasks[0]
            bar.update(task, rate=f"{state.completed / (state.elapsed or 1):,.0f} rows/s")

        yield advance
