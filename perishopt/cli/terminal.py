"""Printing for people. Everything goes as plain text, so that nothing in it is markup."""

import re
import sys
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.cells import cell_len

from perishopt.common.formatting import format_cell
from perishopt.common.progress import listening_to_progress

if TYPE_CHECKING:  # The rest of rich loads on first use, so that every command may import this.
    from rich.console import Console
    from rich.text import Text

QUIET_SECONDS = 1.5  # A search that ends sooner than this would only make its status flicker.


def console() -> "Console":
    from rich.console import Console

    # A pipe has no width, so there nothing needs to wrap.
    return Console(
        markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200
    )


def say(message: str) -> None:
    """Print a line on standard error. It is wrapped for a terminal, which would break words."""
    text = format_cell(message)
    if sys.stderr.isatty():
        from rich.console import Console

        text = wrap_text(text, Console(stderr=True).width, "  ")
    print(text, file=sys.stderr, flush=True)


def show(*lines: str, style: str = "", indent: str = "") -> None:
    """Print lines on standard output. Where one is wrapped, `indent` starts its further lines."""
    from rich.text import Text

    out = console()
    for line in lines:
        out.print(Text(wrap_text(line, out.width, indent), style), soft_wrap=True)


def wrap_text(text: str, width: int, indent: str = "") -> str:
    """Break a text only at spaces, so that a name or a path can be copied whole."""
    lines = [""]
    for gap, word in re.findall(r"( *)([^ ]+)", text):
        if lines[-1] and cell_len(lines[-1] + gap + word) > width:
            lines.append(indent + word)
        else:
            lines[-1] += gap + word
    return "\n".join(lines)


def show_table(
    rows: Sequence[Sequence["str | Text"]],
    right: Collection[int] = (),
    wrap: Collection[int] = (),
    gap: int = 2,
) -> None:
    """Print a table. If it cannot fit without cutting a word, each row becomes a paragraph.

    Args:
        rows: The headings, and then the cells of each row.
        right: The places of the columns to align to the right.
        wrap: The places of the columns that may wrap in a narrow terminal.
        gap: The number of spaces between columns.
    """
    from rich import box
    from rich.table import Table
    from rich.text import Text

    out = console()
    columns = [list(map(str, column)) for column in zip(*rows, strict=True)]
    widths = _fit_widths(columns, wrap, out.width - gap * (len(columns) - 1))
    if widths is None:
        for first, *others in rows[1:]:
            cells = zip(rows[0][1:], map(str, others), strict=True)
            show(f"{first}: " + ", ".join(f"{h}={c}" for h, c in cells if c), indent="    ")
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, gap - 1, 0, 0), pad_edge=False)
    for k, (heading, width) in enumerate(zip(rows[0], widths, strict=True)):
        table.add_column(
            Text(str(heading)), justify="right" if k in right else "left", max_width=width
        )
    for row in rows[1:]:
        table.add_row(*(Text(cell) if isinstance(cell, str) else cell for cell in row))
    out.print(table)


def _fit_widths(columns: list[list[str]], wrap: Collection[int], room: int) -> list[int] | None:
    """Narrow the widest columns that wrap until all fit, or return None if they cannot."""
    widths = [max(map(cell_len, column)) for column in columns]
    least = {k: max(map(cell_len, " ".join(columns[k]).split()), default=0) for k in wrap}
    while sum(widths) > room:
        if not (spare := [k for k in least if widths[k] > least[k]]):
            return None
        widths[max(spare, key=widths.__getitem__)] -= 1
    return widths


@contextmanager
def search_status(visible: bool = True) -> Iterator[None]:
    """Show what a long search is doing, and for how long. A short one shows nothing."""
    if not (visible and sys.stderr.isatty()):
        yield
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    line = Progress(
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task = line.add_task("")

    # A timer starts the display, since one call of a solver may be all of a long search.
    timer = threading.Timer(QUIET_SECONDS, line.start)

    def show(stage: str) -> None:
        line.update(task, description=stage)
        if timer.ident is None:
            timer.start()

    try:
        with listening_to_progress(show):
            yield
    finally:
        timer.cancel()
        if timer.ident is not None:
            timer.join()
        if line.live.is_started:
            line.stop()


@contextmanager
def progress(total: int, visible: bool) -> Iterator[Callable[..., None]]:
    """Show a progress bar, and give the function to call with each number of rows done.

    Work that makes several passes also gives the rows of its pass, and the bar starts over.
    """
    if not (visible and sys.stderr.isatty()):
        yield lambda *rows: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeRemainingColumn

    with Progress(
        BarColumn(bar_width=24),
        "{task.description}{task.completed:,}/{task.total:,} rows",
        "{task.fields[rate]}",
        TimeRemainingColumn(),
        "left",
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=total, rate="")
        passes = 0

        def advance(rows: int, of: int | None = None) -> None:
            nonlocal passes
            if of is not None and (not passes or bar.finished):
                passes += 1
                bar.reset(task, total=of, description=f"pass {passes}: ", rate="")
            bar.advance(task, rows)
            state = bar.tasks[0]
            bar.update(task, rate=f"{state.completed / (state.elapsed or 1):,.0f} rows/s")

        yield advance
