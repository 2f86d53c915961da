"""The page of one policy for many scenarios, from the stored results of `robust`."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.column_names import RUN_AIM
from perishopt.common.formatting import format_cell, format_number, words
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import Wording, capitalise, share
from perishopt.report.overview import Overview
from perishopt.report.pictures import Picture, draw_picture
from perishopt.report.pipeline import Report
from perishopt.report.stored_rows import StoredFile, read_stored_rows
from perishopt.studies import study_columns as names
from perishopt.studies.robust.outcomes import GroupOutcomes, outcomes_by_group, split_messages
from perishopt.studies.robust.spread_plot import draw_spread
from perishopt.tables.numbers import list_items, parse

_MOST_DRAWN = 24  # A figure takes a fifth of a second, and 30 kB.
_MOST_LISTED = 200  # Of a larger group, the page lists the scenarios with the most regret.
_CAPTION = (
    "Each step up is one scenario, and is as high as its probability. The gap between the two "
    "lines is what it costs not to know the scenario."
)


class PolicySection(NamedTuple):
    """What the page shows of one group."""

    label: str
    status: str
    policy: list[tuple[str, str]]  # The shared decisions, with their values.
    summary: list[str]
    messages: list[str]
    pictures: list[Picture]
    headings: list[str]
    scenarios: list[list[str]]
    unlisted: int


class RobustReport(Report):
    template = "robust"

    def __init__(self, files: Sequence[StoredFile]) -> None:
        (self._file,) = files
        self.name = self._file.name
        self.overview = Overview(lambda row: (), {})  # Each group shows its own messages.

    def read_rows(self) -> list[ResultRow]:
        return read_stored_rows(self._file, None, Wording)

    def page_content(self) -> dict[str, Any]:
        rows = [noted.row for noted in self.overview.listed]
        groups = outcomes_by_group(
            [", ".join(map(row.text, _listed(row, names.ROBUST_BY))) for row in rows],
            [row.text(names.ROBUST_CRITERION) for row in rows],
            [row.text(RUN_AIM).partition(" ")[2] for row in rows],
            lambda column: np.array([row.number(column) for row in rows]),
        )
        return {
            "sections": [
                _describe_group(group, [rows[k] for k in group.rows], number < _MOST_DRAWN)
                for number, group in enumerate(groups)
            ]
        }


def _describe_group(group: GroupOutcomes, rows: list[ResultRow], is_drawn: bool) -> PolicySection:
    first = rows[0]
    messages = split_messages(
        [row.text("message") for row in rows], [_scenario_name(row, group.label) for row in rows]
    )
    if not group.has_policy:
        return PolicySection(group.label, first.status, [], [], messages, [], [], [], 0)
    write = first.wording.money if group.aim in ("profit", "cost") else format_number
    policy = [
        (_title(name), _decision(first, name)) for name in _listed(first, names.ROBUST_SHARED)
    ]
    title = f"The spread of {group.aim}"
    draw = partial(draw_spread, group)
    pictures = [draw_picture(title, _CAPTION, draw, first.wording)] if is_drawn else []

    regrets = np.array([row.number(names.REGRET) for row in rows])
    listed = np.sort(np.argsort(-np.nan_to_num(regrets), kind="stable")[:_MOST_LISTED]).tolist()
    own = list(_own_columns(rows))
    headings = ["Scenario", "Probability", *map(_title, own), capitalise(group.aim)]
    scenarios = [
        [
            _scenario_name(rows[k], group.label),
            share(group.weights[k]),
            *(_decision(rows[k], name) for name in own),
            *(
                "" if np.isnan(v) else write(v)
                for v in (group.amounts[k], group.bests[k], regrets[k])
            ),
        ]
        for k in listed
    ]
    return PolicySection(
        label=group.label,
        status=first.status,
        policy=policy,
        summary=group.sentences(write),
        messages=messages[:_MOST_LISTED],
        pictures=pictures,
        headings=[*headings, "Its own best", "Regret"],
        scenarios=scenarios,
        unlisted=len(rows) - len(listed),
    )


def _own_columns(rows: list[ResultRow]) -> Iterator[str]:
    """Yield the regime, the decisions that adapt, and the order, where the results have them."""
    for name in ("regime", *_listed(rows[0], names.ROBUST_ADAPTING), "order_quantity"):
        if any(row.text(name) for row in rows) and name not in _listed(
            rows[0], names.ROBUST_SHARED
        ):
            yield name


def _scenario_name(row: ResultRow, group_label: str) -> str:
    return row.label if row.label and row.label != group_label else f"Scenario {row.position}"


def _listed(row: ResultRow, column: str) -> list[str]:
    return list(filter(None, row.text(column).split(", ")))


def _title(column: str) -> str:
    return capitalise(words(column))


def _decision(row: ResultRow, column: str) -> str:
    """Word a cell that holds a number, a list of numbers or a word."""
    if column == "price":
        return row.wording.price(row.number(column))
    items = list_items(row.text(column))
    values = [parse(item, row.decimal_mark) or parse(item) for item in items]
    shown = (
        item if v is None else format_cell(v, 5) for item, v in zip(items, values, strict=True)
    )
    return ", ".join(shown)
