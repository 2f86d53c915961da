"""Results as a terminal shows them."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from perishopt.batch.summary import Row, RunSummary
from perishopt.cli.terminal import show, show_table
from perishopt.common.formatting import rounded, shown
from perishopt.report.item import Item
from perishopt.studies.sensitivity import base_case_of

if TYPE_CHECKING:
    from perishopt.studies.check import TermComparison
    from perishopt.studies.replicate import Figure


def listing(*names: str) -> Callable[[RunSummary], None]:
    """A view with these results for each row, and the rows' messages below."""

    def cell(value: Any) -> str:
        if isinstance(value, tuple):
            return " ".join(map(cell, value))
        if isinstance(value, float):
            return f"{value:,.0f}" if value.is_integer() and abs(value) < 1e9 else rounded(value)
        return shown(value)

    def view(summary: RunSummary) -> None:
        rows, kinds = summary.rows, dict(summary.table.results)
        filled = [name for name in names if any(name in row.results for row in rows)]
        labels = [row.label or str(row.line) for row in rows]
        cells = ([cell(row.results.get(name)) for name in filled] for row in rows)
        table = [[label, *found] for label, found in zip(labels, cells, strict=True)]
        right = [k for k, name in enumerate(filled, 1) if kinds.get(name) in ("number", "integer")]
        wrap = [k for k in range(len(filled) + 1) if k not in right]
        show_table([[summary.naming.heading or summary.place, *filled], *table], right, wrap)
        for label, row in zip(labels, rows, strict=True):
            if message := row.results.get("message"):
                show(f"{label}: {shown(message)}", indent="  ")

    return view


def effects(summary: RunSummary) -> None:
    """For each scenario, the change in profit by parameter and step, largest first."""
    for line, found in groupby(summary.rows, key=lambda row: row.line):
        items = [Item(row, summary.table) for row in found]
        first, labels = items[0].results, {item.row.label for item in items}
        label = labels.pop() if len(labels) == 1 else ""  # Or else it holds a value that moves.
        title = f"{summary.place} {line}" + f", {label}" * bool(label)
        if "parameter" in first:
            _effects_on_one(items, title)
            show("")
        else:
            show(f"{title}: {shown(first['message']) or 'no parameter to move'}", "")


def _effects_on_one(items: Sequence[Item], title: str) -> None:
    first, base = items[0], base_case_of(items[0].row).profit
    is_cost = any("_total_cost" in item.results for item in items)
    aim, sign = ("cost", -1) if is_cost else ("profit", 1)
    if base:
        show(f"Change in {aim}, from {rounded(sign * base)} ({title})", style="bold")
    else:
        status = base_case_of(first.row).status
        show(f"{aim.title()}; the scenario itself is {status} ({title})", style="bold")
    if any(item.paper is not None for item in items):
        show("This is the paper's profit, which bills spoiled units: see variant=corrected.")
    rows = (item.row for item in items)
    by_parameter = [list(g) for _, g in groupby(rows, key=lambda r: r.results["parameter"])]
    by_parameter.sort(key=lambda steps: -max(map(_effect, steps)))
    steps = [f"{row.results['change_pct']:+g}%" for row in max(by_parameter, key=len)]
    table = [["parameter", *steps]]
    for found in by_parameter:
        changes = [_change(row, bool(base), sign) for row in found]
        table.append([found[0].results["parameter"], *changes, *[""] * (len(steps) - len(found))])
    show_table(table, right=range(1, len(steps) + 1), gap=1 + (len(steps) < 5))


def _effect(row: Row) -> float:
    """Losing the optimum altogether counts as much as losing all the profit."""
    return abs(row.results.get("pct_profit", 0 if row.results["status"] == "invalid" else 100))


def _change(row: Row, relative: bool, sign: int) -> str:
    if "profit" not in row.results:
        return str(row.results["status"])
    if relative:
        return f"{sign * row.results['pct_profit'] + 0.0:+.2f}%"
    return rounded(sign * row.results["profit"])


def replication(figures: Sequence["Figure"], verdicts: Sequence[str]) -> None:
    rows: dict[tuple[str, str], dict[str, list[Figure]]] = {}
    for figure in figures:
        rows.setdefault((figure.model, figure.table), {}).setdefault(figure.source, []).append(
            figure
        )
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
                        " ".join(rounded(float(v), 6) for v in f.computed.split()) or f.status
                    )
                    show(f"  {f.quantity:<19} printed {f.printed:<10} computed {computed}")
                known = all(figure.known_erratum for figure in differing)
                cause = differing[0].cause if known else "NOT A KNOWN ERRATUM."
                show(f"  {cause}", indent="  ")


def comparisons(found: Sequence["TermComparison"]) -> None:
    def line(c: "TermComparison") -> tuple[str, str, str]:
        if math.isnan(c.error):
            return c.term, "", "not checked: the ledger does not state it"
        return c.term, f"{c.error:.0e}", "DIFFERS" if c.differs else "agrees"

    show_table([("term", "worst error", "verdict"), *map(line, found)], right={1})
    # Terms come in the order of their definition, so the first is the likeliest source.
    if first := next((c for c in found if c.differs), None):
        regime = f" in regime {first.structure.regime}" if first.structure.regime else ""
        values = ", ".join(f"{name}={shown(value)}" for name, value in vars(first.scenario).items())
        show(
            "",
            f"{first.term} differs{regime}: its expression gives {first.expression:.10g}, and "
            f"integration {first.integrated:.10g}.",
            f"At {values}.",
        )
