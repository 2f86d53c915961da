"""Comparing each number that a paper prints with the one that perishopt computes."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from perishopt.batch.collect import collect
from perishopt.batch.job import Job
from perishopt.common.errors import InputError, join_words
from perishopt.common.paths import DATA
from perishopt.models.catalog import model_ref
from perishopt.solvers.registry import choose_solver
from perishopt.tables.input_table import InputTable
from perishopt.tables.known_columns import KnownColumns
from perishopt.tables.source import ReadOptions

VERDICTS = ("agrees", "close", "differs")
# "close" allows for a paper's own stopping rule. It is looser for a percentage change, and
# for the value that one implies, since the paper took it from a rounded example.
_CLOSE = 2e-4
_CLOSE_CHANGE = 5e-3
_CLOSE_IMPLIED = 1.25e-3


class Figure(NamedTuple):
    model: str
    table: str
    source: str
    quantity: str
    printed: str
    computed: str
    verdict: str
    known_erratum: bool
    status: str
    cause: str


def replicate(model: str | None = None) -> list[Figure]:
    files = {path.stem: path for path in sorted((DATA / "published").glob("*.csv"))}
    if model is not None:
        name = model_ref(model).name
        if name not in files:
            raise InputError(f"{name} has no printed tables; {join_words(files)} do.")
        files = {name: files[name]}
    return [figure for path in files.values() for figure in _figures(_solve_file(path))]


def _solve_file(path: Path) -> pd.DataFrame:
    table = InputTable(path, None, ReadOptions(), [], warnings.warn, known=KnownColumns())
    with closing(table):
        return collect(Job(table, choose_solver("ipopt")))[0]


def _figures(results: pd.DataFrame) -> Iterator[Figure]:
    cells = results.astype(object).where(results.notna(), "")
    rows = {row["source"]: row for row in cells.to_dict("records")}
    for source, row in rows.items():
        table = "Examples" if source.startswith("Example") else source.partition(",")[0]
        for column, printed in row.items():
            if not (column.startswith("printed_") and printed):
                continue
            quantity = column.removeprefix("printed_")
            computed = _compute_quantity(quantity, row, rows.get(row.get("compared_with", "")))
            verdict = _verdict(printed.split(), computed, is_change=quantity.startswith("pct_"))
            known = verdict == "differs" and quantity in row["known_differences"].split()
            computed_text = " ".join(f"{value:.10g}" for value in computed if not math.isnan(value))
            yield Figure(
                model=row["model"],
                table=table,
                source=source,
                quantity=quantity,
                printed=printed,
                computed=computed_text,
                verdict=verdict,
                known_erratum=known,
                status=row["status"],
                cause=row["cause"] if known else "",
            )


def _compute_quantity(quantity: str, row: dict[str, Any], base: Any) -> list[float]:
    def numbers(of: dict[str, Any], name: str) -> list[float]:
        return [float(item) for item in str(of[name]).split()] or [math.nan]

    if quantity.startswith("pct_"):
        name = quantity.removeprefix("pct_")
        return [100 * (numbers(row, name)[0] / numbers(base, name)[0] - 1)]
    if quantity.endswith("_per_cycle"):
        per_unit_time = numbers(row, quantity.removesuffix("_per_cycle"))[0]
        return [per_unit_time * numbers(row, "cycle_time")[0]]
    return numbers(row, quantity)


def _verdict(printed: list[str], computed: list[float], is_change: bool) -> str:
    if len(printed) != len(computed):
        return "differs"
    worst = 0
    for text, value in zip(printed, computed, strict=True):
        if not re.fullmatch(r"[-+]?\d*\.?\d+", text):
            return "differs"
        # A gap of one unit in the last place agrees, because some papers cut off and some round.
        gap = abs(float(text) - value)
        last_place = 10.0 ** -len(text.partition(".")[2])
        close = _CLOSE * abs(value)
        if is_change:
            close = max(_CLOSE_CHANGE * abs(value), _CLOSE_IMPLIED * abs(100 + value))
        if gap <= last_place:
            verdict = "agrees"
        elif gap <= close:
            verdict = "close"
        else:
            verdict = "differs"
        worst = max(worst, VERDICTS.index(verdict))
    return VERDICTS[worst]
