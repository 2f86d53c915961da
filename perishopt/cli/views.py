"""Results as a terminal shows them."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from perishopt.batch.summary import RunSummary
from perishopt.cli.terminal import show, show_table
from perishopt.common.column_names import OBJECTIVE, TOTAL_COST
from perishopt.common.formatting import format_cell, format_number
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import capitalise
from perishopt.report.solved_rows import read_solved_rows
from perishopt.studies.sensitivity import BaseCase, base_case_of

if TYPE_CHECKING:
    from perishopt.studies.check import TermComparison
    from perishopt.studies.replicate import Figure


def listing(*names: str) -> Callable[[RunSummary], None]:
    """Make a view that shows these results for each row, and the rows' messages below."""

    def cell(value: Any) -> str:
        if isinstance(value, tuple):
            return " ".join(map(cell, value))
        if isinstance(value, float):
            return (
                f"{value:,.0f}" if value.is_integer() and abs(value) < 1e9 else format_number(value)
            )
        return format_cell(value)

    def view(summary: RunSummary) -> None:
        rows = summary.rows
        kinds = dict(summary.table.results)
        filled = [name for name in names if any(name in row.results for row in rows)]
        labels = [row.label or str(row.line) for row in rows]
        cells = ([cell(row.results.get(name)) for name in filled] for row in rows)
        table = [[label, *found] for label, found in zip(labels, cells, strict=True)]
        right = [k for k, name in enumerate(filled, 1) if kinds.get(name) in ("number", "integer")]
        wrap = [k for k in range(len(filled) + 1) if k not in right]
        show_table([[summary.naming.heading or summary.place, *filled], *table], right, wrap)
        for label, row in zip(labels, rows, strict=True):
            if message := row.results.get("message"):
                show(f"{label}: {format_cell(message)}", indent="  ")

    return view


def effects(summary: RunSummary) -> None:
    """Show each scenario's change in profit by parameter and step, largest first."""
    for line, found in groupby(summary.rows, key=lambda row: row.line):
        steps = list(found)
        rows = list(read_solved_rows(steps, summary.table))
        first = rows[0].results
        title = f"{summary.place} {line}"
        # Labels that differ hold a value that is being moved, so they do not name the scenario.
        if rows[0].label and all(row.label == rows[0].label for row in rows):
            title += f", {rows[0].label}"
        if "parameter" in first:
            _show_effects(rows, base_case_of(steps[0]), title)
            show("")
        else:
            show(f"{title}: {format_cell(first['message']) or 'no parameter to move'}", "")


def _show_effects(rows: Sequence[ResultRow], base_case: BaseCase, title: str) -> None:
    base = base_case.profit
    is_cost = any(TOTAL_COST in row.results.added for row in rows)
    aim = "cost" if is_cost else "profit"
    sign = -1 if is_cost else 1
    if is_other_aim := bool(base_case.other_aim):
        base, aim, sign = base_case.objective, base_case.other_aim, 1
    if base:
        show(f"Change in {aim}, from {format_number(sign * base)} ({title})", style="bold")
    else:
        show(
            f"{capitalise(aim)}; the scenario itself is {base_case.status} ({title})", style="bold"
        )
    if not is_other_aim and any(row.paper_profit is not None for row in rows):
        show("This is the paper's profit, which bills spoiled units: see variant=corrected.")
    by_parameter = [list(g) for _, g in groupby(rows, key=lambda r: r.results["parameter"])]
    by_parameter.sort(key=lambda steps: -max(_effect(row, is_other_aim) for row in steps))
    # A count moves by steps of its own, so each list of steps heads its own table.
    lines_by_steps: dict[tuple[str, ...], list[list[str]]] = {}
    for found in by_parameter:
        steps = tuple(f"{row.results['change_pct']:+.4g}%" for row in found)
        changes = [_format_change(row, bool(base), sign, is_other_aim) for row in found]
        lines_by_steps.setdefault(steps, []).append([found[0].results["parameter"], *changes])
    for place, (steps, lines) in enumerate(lines_by_steps.items()):
        if place:
            show("")
        table = [["parameter", *steps], *lines]
        show_table(table, right=range(1, len(steps) + 1), gap=2 if len(steps) < 5 else 1)


def _effect(row: ResultRow, is_other_aim: bool) -> float:
    """Measure a step's effect in per cent. Losing the optimum counts as losing all the profit."""
    change = _per_cent_change(row, is_other_aim)
    if change is None:
        return 0 if row.results["status"] == "invalid" else 100
    return abs(change)


def _per_cent_change(row: ResultRow, is_other_aim: bool) -> float | None:
    if is_other_aim:
        return row.results.added.get(f"pct_{OBJECTIVE}")
    return row.results.get("pct_profit")


def _format_change(row: ResultRow, relative: bool, sign: int, is_other_aim: bool) -> str:
    if "profit" not in row.results:
        return str(row.results["status"])
    if relative and (change := _per_cent_change(row, is_other_aim)) is not None:
        return f"{sign * change + 0.0:+.2f}%"
    value = row.results.added[OBJECTIVE] if is_other_aim else sign * row.results["profit"]
    return format_number(value)


def replication(figures: Sequence["Figure"], verdicts: Sequence[str]) -> None:
    """Count each published table's rows by their worst verdict, and list those that differ."""
    rows: dict[tuple[str, str], dict[str, list[Figure]]] = {}
    for figure in figures:
        by_source = rows.setdefault((figure.model, figure.table), {})
        by_source.setdefault(figure.source, []).append(figure)
    counts = [["model", "table", "rows", *verdicts]]
    for (model, table), sources in rows.items():
        worst = Counter(
            max((f.verdict for f in found), key=verdicts.index) for found in sources.values()
        )
        counts.append([model, table, str(len(sources)), *(str(worst[v]) for v in verdicts)])
    show_table(counts, right=range(2, 6))
    show(
        "agrees = to the printed digits; close = within 0.02% (0.5% for changes)",
        style="dim",
    )

    for (model, _), sources in rows.items():
        for source, found in sources.items():
            if differing := [figure for figure in found if figure.verdict == "differs"]:
                show("")
                show(f"{model}, {source}", style="bold")
                for f in differing:
                    computed = (
                        " ".join(format_number(float(v), 6) for v in f.computed.split()) or f.status
                    )
                    show(f"  {f.quantity:<19} printed {f.printed:<10} computed {computed}")
                known = all(figure.known_erratum for figure in differing)
                cause = differing[0].cause if known else "NOT A KNOWN ERRATUM."
                show(f"  {cause}", indent="  ")


def comparisons(found: Sequence["TermComparison"]) -> None:
    """Show how each term of a model compares with numerical integration."""

    def line(c: "TermComparison") -> tuple[str, str, str]:
        if math.isnan(c.error):
            return c.term, "", "not checked: the ledger does not state it"
        return c.term, f"{c.error:.0e}", "DIFFERS" if c.differs else "agrees"

    show_table([("term", "worst error", "verdict"), *map(line, found)], right={1})
