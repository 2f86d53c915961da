"""What `perishopt fit` does."""

import os
import sys
import time
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import typer

from perishopt.batch.output import checked_picture, checked_target, replacing, writing
from perishopt.cli.sheets import to_file, to_pipe
from perishopt.cli.terminal import say, show, show_table
from perishopt.common.errors import InputError, listed
from perishopt.common.evidence import error_of
from perishopt.common.formatting import counted, rounded, shown
from perishopt.studies.fit.doubts import named
from perishopt.studies.fit.items import FIT_STATUSES, FITTED, TOO_LITTLE_DATA
from perishopt.studies.fit.run import Fitted, fit_history
from perishopt.tables.source import Dialect
from perishopt.tables.writers import check_format, for_excel

_TERMINAL_ROWS = 200


def fit(given: Mapping[str, Any], output: Path | None, plot: Path | None) -> None:
    began, history = time.monotonic(), given["history"]
    if output:
        check_format(output, 0, 0)
    if plot:
        checked_picture(plot)
    sheet_path, plot_path = (path and _target(path, history) for path in (output, plot))
    fitted = fit_history(history, given, _warn)
    if output and sheet_path:
        to_file(fitted.sheet, sheet_path, output.suffix, _dialect(fitted))
    elif sys.stdout.isatty():
        _to_terminal(fitted)
    else:
        to_pipe(fitted.sheet)
    if plot and plot_path:
        from perishopt.studies.fit import picture

        with replacing(plot_path) as partial, writing(plot):
            picture.save(fitted.items, partial, plot.suffix.lower(), _warn)
    _sum_up(fitted, time.monotonic() - began, [str(path) for path in (output, plot) if path])
    raise typer.Exit(bool(fitted.faults))


def _warn(message: str) -> None:
    say(f"warning: {message}")


def _target(path: Path, history: str) -> Path:
    if path.exists() and (history == "-" or os.path.exists(history)):
        read = os.fstat(0) if history == "-" else os.stat(history)
        if os.path.samestat(read, path.stat()):
            raise InputError(f"The output {path} is the history. Choose another name.")
    return checked_target(path)


def _dialect(fitted: Fitted) -> Dialect:
    texts = [c.name for c in fitted.sheet] + [fit.name + fit.message for fit in fitted.items]
    groups = (str(fit.item.group) for fit in fitted.items)
    return for_excel(fitted.dialect, not "".join([*texts, *groups]).isascii())


def _to_terminal(fitted: Fitted) -> None:
    items, response = fitted.items[:_TERMINAL_ROWS], fitted.request.response
    if len(items) < len(fitted.items):
        _warn(f"a terminal shows the first {len(items)} items; -o keeps them all.")
    sheet = {column.name: cells for column, cells in fitted.sheet.items()}
    headings = {"base_demand": "base", response: response.removeprefix("price_")}
    headings |= {error_of(response): "s.e.", "decay_rate": "decay", "current_price": "price"}
    names = [name for name in headings if name in sheet]
    rows = [
        [str(k + 1), shown(fit.name), fit.status, *(rounded(sheet[n][k], 4) for n in names)]
        for k, fit in enumerate(items)
    ]
    header = ["#", "item" * bool(items[0].name), "status", *(headings[name] for name in names)]
    show_table([header, *rows], right={0, *range(3, len(header))}, wrap={1})
    show(*["", *(f"#{k}: {shown(fit.message)}" for k, fit in enumerate(items, 1) if fit.message)])


def _sum_up(fitted: Fitted, seconds: float, written: list[str]) -> None:
    for fault in fitted.faults:
        say(fault)
    items, counts = fitted.items, Counter(fit.status for fit in fitted.items)
    if short := [fit for fit in items if fit.status == TOO_LITTLE_DATA]:
        say(f"There is too little data{named(short)}, which solve will call invalid.")
    tally = ", ".join(f"{counts[s]:,} {s}" for s in FIT_STATUSES if counts[s] or s == FITTED)
    returns = f", less {counted(fitted.returns, 'return')}," * bool(fitted.returns)
    wrote = f" Wrote {listed(written)}." if written else ""
    say(
        f"{counted(fitted.rows - fitted.returns, 'row')}{returns} in {seconds:.1f} s gave "
        f"{counted(len(items), 'item')}: {tally}.{wrote}"
    )
    unit = listed(sorted({fit.unit for fit in items}), "or")
    unset = fitted.target.still_to_set([column.name for column in fitted.sheet])
    advice = f" To solve, set {listed(unset)}." if unset else ""
    sold_out = sum(int(fit.shelf.sold_out.sum()) for fit in items if fit.shelf)
    say(f"{sold_out:,} {unit}s sold out. " * bool(sold_out) + f"Rates are per {unit}.{advice}")
