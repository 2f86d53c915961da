"""The results of `robust` as a terminal shows them."""

import math
from collections.abc import Mapping

from formulations.parts.lists import elements_in
from perishopt.batch.summary import Row, RunSummary
from perishopt.cli.terminal import show, show_table
from perishopt.common.formatting import format_cell, format_number
from perishopt.models.restriction_columns import ORDER
from perishopt.studies.robust.outcomes import GroupOutcomes, split_messages
from perishopt.studies.robust.robust_job import RobustJob
from perishopt.studies.study_columns import REGRET

_NO_REGRET = 1e-9  # Relative. A regret this small is the solver's error, and is shown as 0.


def show_policies(summary: RunSummary[RobustJob]) -> None:
    """Show each group's policy, what it gets in each scenario, and the messages."""
    job, kept = summary.job, summary.rows
    for group in job.outcomes():
        rows = {k: kept[row] for k, row in enumerate(group.rows.tolist()) if row < len(kept)}
        if not rows:
            continue
        titles = [job.titles[row] for row in group.rows[: len(rows)]]
        # A scenario that would trade ever less has a status of its own, and no policy.
        first = next((row for row in rows.values() if "profit" in row.results), rows[0])
        heading = f"{format_cell(group.label)}: " * bool(group.label) + first.results["status"]
        if group.has_policy and first.group:
            shared, adapting = job.decisions_of(first.group.model)
            show(f"{heading}, with {write_policy(job, group)}", style="bold", indent="  ")
            own = [
                name for name in dict.fromkeys(["regime", *adapting, ORDER]) if name not in shared
            ]
            _show_scenarios(group, rows, titles, own)
        else:
            show(heading, style="bold")
        for sentence in split_messages(
            [row.results.get("message", "") for row in rows.values()], titles
        ):
            show(format_cell(sentence), indent="  ")
        show("")


def write_policy(job: RobustJob, group: GroupOutcomes) -> str:
    """List the shared decisions of a group that has a policy, with their values."""
    return ", ".join(f"{name} {_write(value)}" for name, value in job.policy_of(group).items())


def _show_scenarios(
    group: GroupOutcomes, rows: Mapping[int, Row], titles: list[str], results: list[str]
) -> None:
    filled = [name for name in results if any(_write_result(row, name) for row in rows.values())]
    table = [
        [
            "scenario",
            "weight",
            *(name.replace("_", " ") for name in filled),
            group.aim,
            "alone",
            "regret",
        ]
    ]
    for k, row in rows.items():
        regret = row.results.added.get(REGRET, math.nan)
        regret = 0.0 if regret < _NO_REGRET * abs(group.bests[k]) else regret
        amounts = map(format_number, (group.amounts[k], group.bests[k], regret))
        own = (_write_result(row, name) for name in filled)
        table.append([format_cell(titles[k]), f"{group.weights[k]:.3g}", *own, *amounts])
    show_table(
        table,
        right=range(1, len(table[0])),
        wrap=range(len(table[0])),
        gap=1 if len(filled) > 2 else 2,
    )


def _write_result(row: Row, name: str) -> str:
    return _write(elements_in(row.results, name) or row.results.get(name))


def _write(value: object) -> str:
    values = value if isinstance(value, list | tuple) else [value]
    return " ".join(format_cell(one, digits=5) for one in values)
