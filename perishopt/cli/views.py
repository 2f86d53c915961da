"""Results as a terminal shows them."""

import math
import textwrap
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.text import Text

from formulations.parts.accounts import account_sign
from perishopt.batch.summary import POLICY, Row, RunSummary
from perishopt.cli.terminal import console, show, show_table
from perishopt.common.formatting import rounded, shown, words

if TYPE_CHECKING:
    from perishopt.studies.check import Comparison
    from perishopt.studies.replicate import Figure

_HEADINGS = {
    "stockout_time": "t1",
    "cycle_time": "T",
    "preservation": "u",
    "periods": "n",
    "order_quantity": "order",
}
_COLOURS = {"optimal": "", "evaluated": "", "invalid": "red", "failed": "red"}


def policies(summary: RunSummary) -> None:
    rows, width = summary.rows, console().width
    names = [name for name in POLICY if any(row.results.get(name) for row in rows)]
    columns: dict[str, list[str]] = {"#": [str(row.number) for row in rows]}
    if len({row.model for row in rows if row.model}) > 1:
        columns["model"] = [row.model for row in rows]
    columns["status"] = [row.results["status"] for row in rows]
    columns |= {_HEADINGS.get(name, name): [row.cell(name) for row in rows] for name in names}

    def room() -> int:
        return width - sum(1 + max(map(len, [name, *cells])) for name, cells in columns.items())

    if room() < -1:
        columns.pop("model", None)
    table: list[list[str | Text]] = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    for line, row in zip(table[1:], rows, strict=True):
        status = row.results["status"]
        line[list(columns).index("status")] = Text(status, _COLOURS.get(status, "yellow"))
    spare, labels = room(), [summary.label_heading, *(row.label for row in rows)]
    if any(labels[1:]) and spare >= 5:
        for line, label in zip(table, labels, strict=True):
            text = Text(label)
            text.truncate(spare, overflow="ellipsis")
            line.insert(1, text)
        spare -= 1 + max(map(cell_len, labels))
    count = len(table[0])
    show_table(table, right={0, *range(count - len(names), count)}, gap=2 if spare >= count else 1)

    if legend := [
        f"{short} = {words(name)}" for name, short in _HEADINGS.items() if name in names[:-2]
    ]:
        show(", ".join(legend), style="dim")
    notes: dict[str, list[str]] = {}
    for row in rows:
        for note in _notes(row, alone=len(rows) == 1):
            notes.setdefault(note, []).append(str(row.number))
    if notes:
        show("")
    for note, numbers in notes.items():
        whose = f"#{', '.join(numbers[:8])}{' and more' * (len(numbers) > 8)}: " * (len(rows) > 1)
        show(textwrap.fill(whose + shown(note), width, subsequent_indent="    "))


def _notes(row: Row, alone: bool) -> list[str]:
    notes, results = [], row.results
    if "prices" in results:
        notes.append("prices " + " ".join(rounded(price, 4) for price in results["prices"]))
    if alone and "profit" in results:
        amounts = [
            f"{words(n)} {rounded(v, 4)}" for n, v in results.items() if account_sign(n) and v
        ]
        regime = f"Regime {results['regime']}; " if "regime" in results else ""
        notes.append(f"{regime}{', '.join(amounts)}.")
    return [*notes, results["message"]] if results["message"] else notes


def effects(summary: RunSummary) -> None:
    """For each scenario, the change in profit by parameter and step, largest first."""
    for _, found in groupby(summary.rows, key=lambda row: row.results["_line"]):
        rows = list(found)
        first, base = rows[0].results, rows[0].results.get("_base_profit")
        title = f"{summary.place} {first['_line']}" + (
            f", {rows[0].label}" if rows[0].label else ""
        )
        if "parameter" not in first:
            show(f"{title}: {shown(first['message']) or 'no parameter to move'}", "")
            continue
        if base:
            show(f"Change in profit, from {rounded(base)} ({title})", style="bold")
        else:
            show(f"Profit; the scenario itself is {first['_base_status']} ({title})", style="bold")
        by_parameter = [list(g) for _, g in groupby(rows, key=lambda r: r.results["parameter"])]
        by_parameter.sort(key=lambda steps: -max(map(_effect, steps)))
        steps = [f"{row.results['change_pct']:+g}%" for row in max(by_parameter, key=len)]
        table = [
            [found[0].results["parameter"], *(_change(row, bool(base)) for row in found)]
            for found in by_parameter
        ]
        show_table(
            [["parameter", *steps], *table],
            right=range(1, len(steps) + 1),
            gap=1 + (len(steps) < 5),
        )
        show("")


def _effect(row: Row) -> float:
    """Losing the optimum altogether counts as much as losing all the profit."""
    return abs(row.results.get("pct_profit", 0 if row.results["status"] == "invalid" else 100))


def _change(row: Row, relative: bool) -> str:
    if "profit" not in row.results:
        return str(row.results["status"])
    return f"{row.results['pct_profit']:+.2f}%" if relative else row.cell("profit")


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
                show(
                    textwrap.fill(
                        cause, console().width, initial_indent="  ", subsequent_indent="  "
                    )
                )


def comparisons(found: Sequence["Comparison"]) -> None:
    def line(c: "Comparison") -> tuple[str, str, str]:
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
