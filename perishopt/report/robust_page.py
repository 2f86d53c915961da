"""The page of one policy for many scenarios, from the stored results of `robust`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.column_names import RUN_AIM
from perishopt.common.formatting import format_cell, format_label, format_number, words
from perishopt.common.spelling import key
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import Wording, capitalise, share
from perishopt.report.overview import Overview
from perishopt.report.pictures import Picture, draw_picture
from perishopt.report.pipeline import Report
from perishopt.report.stored_rows import StoredFile, column_places, read_stored_rows
from perishopt.studies import study_columns as names
from perishopt.studies.robust.outcomes import (
    GroupOutcomes,
    group_label,
    outcomes_by_group,
    split_messages,
)
from perishopt.studies.robust.spread_plot import draw_spread
from perishopt.tables.limit_grammar import column_of
from perishopt.tables.numbers import list_items, parse
from perishopt.tables.source import Source
from perishopt.tables.validation.schema import Schema
from perishopt.tables.writers import unescape_formula

_MOST_DRAWN = 24  # A figure takes a fifth of a second, and 30 kB.
_MOST_LISTED = 200  # Of a larger group, the page lists the scenarios with the most regret.
_MOST_NAMING = 2  # If more inputs than this differ, they are too many to name a scenario.
_CHUNK_ROWS = 10_000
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
        # With a schema the rows need no model, and a user's own may not be at hand.
        return read_stored_rows(self._file, Schema("robust"), Wording)

    def page_content(self) -> dict[str, Any]:
        rows = [noted.row for noted in self.overview.listed]
        inputs = _read_inputs(self._file.source)
        places = (column_of(name, list(inputs)) for name in _listed(rows[0], names.ROBUST_BY))
        by = [list(inputs.values())[k] for k in places if k is not None]
        groups = outcomes_by_group(
            [group_label(cells[k] for cells in by) for k in range(len(rows))],
            [row.text(names.ROBUST_CRITERION) for row in rows],
            [row.text(RUN_AIM).partition(" ")[2] for row in rows],
            lambda column: np.array([row.number(column) for row in rows]),
        )
        sections: list[PolicySection] = []
        for group in groups:
            own = [rows[k] for k in group.rows]
            titles = _scenario_titles(inputs, group.rows.tolist())
            sections.append(_describe_group(group, own, titles, len(sections) < _MOST_DRAWN))
        return {"sections": sections}


def _read_inputs(source: Source) -> dict[str, list[Any]]:
    """Read the columns that come before the results, by their headers."""
    header = source.header[: column_places(source.header).get("status", 0)]
    inputs: dict[str, list[Any]] = {name: [] for name in header}
    for chunk in source.chunks(_CHUNK_ROWS):
        for name, cells in zip(header, chunk.columns, strict=False):
            inputs[name] += cells.tolist()
    return inputs


def _scenario_titles(inputs: Mapping[str, list[Any]], rows: list[int]) -> list[str]:
    """Name a group's scenarios by the few inputs that differ, or by their names, or by number."""
    shown = {name: [_write_input(cells[k]) for k in rows] for name, cells in inputs.items()}
    differing = {
        name: cells
        for name, cells in shown.items()
        if len(set(cells)) > 1 and key(name).lower() != names.PROBABILITY
    }
    for cells in differing.values():
        if len(set(cells)) == len(rows) and all(parse(cell) is None for cell in cells):
            return cells
    if 0 < len(differing) <= _MOST_NAMING:
        pairs = [[f"{name}={cell}" for cell in cells] for name, cells in differing.items()]
        return list(map(", ".join, zip(*pairs, strict=True)))
    return [f"Row {k + 1}" for k in rows]


def _write_input(cell: Any) -> str:
    if (label := format_label(cell)).isdigit():  # It may be a code, which must not be rounded.
        return label
    number = parse(cell)
    return format_cell(unescape_formula(str(cell or "")) if number is None else number, digits=6)


def _describe_group(
    group: GroupOutcomes, rows: list[ResultRow], titles: list[str], is_drawn: bool
) -> PolicySection:
    first = next((row for row in rows if row.text("profit")), rows[0])
    messages = split_messages([row.text("message") for row in rows], titles)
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
            titles[k],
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


def _listed(row: ResultRow, column: str) -> list[str]:
    return list(filter(None, row.text(column).split(", ")))


def _title(column: str) -> str:
    return capitalise(words(column))


def _decision(row: ResultRow, column: str) -> str:
    """Word a cell that holds a number, a list of numbers or a word."""
    write = _choose_writer(row.wording, column)
    items = list_items(row.text(column))
    values = [parse(item, row.decimal_mark) or parse(item) for item in items]
    shown = (item if v is None else write(v) for item, v in zip(items, values, strict=True))
    return ", ".join(shown)


def _choose_writer(wording: Wording, column: str) -> Callable[[float], str]:
    """Choose how to word a column's numbers. Without the model, only standard names have units."""
    if column in ("price", "prices"):
        return wording.price
    if column in ("cycle_time", "stockout_time") and wording.units.time:
        return wording.span
    if column == "order_quantity" and wording.units.quantity:
        return partial(wording.quantity, digits=3)
    return partial(format_cell, digits=5)
