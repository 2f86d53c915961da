"""The page's table of solved rows: a line for each, and the panel that the line opens."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from perishopt.common.notes import Note
from perishopt.display import proof
from perishopt.display.advice import (
    describe_flows,
    describe_outcome,
    describe_policy,
    list_accounts,
)
from perishopt.display.fields import TableField, fields_for, unit_of
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import capitalise, count_places
from perishopt.report.overview import NotedRow, Topic
from perishopt.report.run_overview import RunOverview
from perishopt.report.sketch import Sketch, sketch_stock
from perishopt.report.solved_notes import GAIN, LIKELY_RANGES, PAPER_BILLING, describe_estimates
from perishopt.solvers.registry import SolverSpec
from perishopt.studies.solved import SolvedScenario

_SMALLEST_ACCOUNT = 1e-4  # As a share of the largest. A smaller account is left out.


class ListingLine(NamedTuple):
    row: ResultRow
    topic_notes: list[tuple[Topic, Note]]
    filters: list[str]  # The choices of the page's filter that show this line.
    proved: bool
    cells: list[tuple[TableField, str, str]]  # With the value to sort by, and the text to show.
    advice: str
    outcome: str
    remarks: list[str]
    small_print: str
    sketch: Sketch | None
    accounts: list[tuple[str, str, int]]  # A name, an amount, and a bar's width in per cent.


class Listing:
    def __init__(self, overview: RunOverview, spec: SolverSpec) -> None:
        rows = overview.listed_rows
        self._overview = overview
        self._spec = spec
        self.fields = fields_for(rows)
        self.units = {field.key: _heading_unit(field, rows) for field in self.fields}
        # A shop's sums of money have one rounding in each column.
        self._places = {
            field.key: count_places(field.value(row) or 0.0 for row in rows)
            for field in self.fields
            if field.dimension == "basis" and any(row.wording.for_shop for row in rows)
        }
        self.marks_proof = any(map(proof.is_proved, rows))
        self.has_ranges = any(row.price_range for row in rows)
        self.lines = [self._make_line(noted) for noted in overview.listed]
        self.has_unproved = any("unproved" in line.filters for line in self.lines)

    def _make_line(self, noted: NotedRow) -> ListingLine:
        row = noted.row
        topic_notes = self._overview.topic_notes(noted)
        proved = proof.is_proved(row)
        applies = {
            "stocked": row.is_stocked,
            "flagged": self._overview.needs_attention(noted),
            "unproved": proof.is_provable(row) and not proved,
        }
        filters = [name for name in applies if applies[name]]
        sketch = None
        if row.has_policy and row.group:
            solved = SolvedScenario(row.group, row.results, self._spec)
            sketch = sketch_stock(solved, row.wording)
        return ListingLine(
            row=row,
            topic_notes=topic_notes,
            filters=filters + [topic.name for topic, _ in topic_notes],
            proved=proved,
            cells=[self._make_cell(field, row) for field in self.fields],
            advice=describe_policy(row) if row.has_policy else "",
            outcome=describe_outcome(row) if row.has_policy else "",
            remarks=list(filter(None, _remarks(noted, topic_notes))),
            small_print=" ".join(filter(None, _small_print(row))),
            sketch=sketch,
            accounts=_account_bars(row) if row.has_policy else [],
        )

    def _make_cell(self, field: TableField, row: ResultRow) -> tuple[TableField, str, str]:
        value = field.value(row)
        text = field.text(row)
        if value is not None and field.key in self._places:
            sign = "+" if field.key == "gain" and value > 0 else ""
            text = sign + row.wording.rounded_money(value, self._places[field.key])
        if text and field.dimension == "basis" and not self.units[field.key]:
            text += f" {row.wording.per}"
        return field, "" if value is None else f"{value:.8g}", text


def _heading_unit(field: TableField, rows: Sequence[ResultRow]) -> str:
    """Give the unit that the cells leave out: a profit's span, or an unstated unit of time."""
    is_unstated = field.dimension == "time" and not any(row.wording.units.time for row in rows)
    if field.dimension == "basis" or is_unstated:
        return unit_of(field, rows, currency=False)
    return ""


def _remarks(noted: NotedRow, topic_notes: Sequence[tuple[Topic, Note]]) -> Iterator[str]:
    if noted.row.has_policy:
        yield from noted.texts(PAPER_BILLING, GAIN, LIKELY_RANGES)
        yield describe_flows(noted.row)
    else:  # The first note stands in the line itself, in place of the policy.
        topic_notes = topic_notes[1:]
    for topic, note in topic_notes:
        yield f"{topic.title}. {note.text}"


def _small_print(row: ResultRow) -> Iterator[str]:
    yield from describe_estimates(row)
    yield proof.describe_proof(row)
    model = f"; model {row.model_name}" if row.model_name else ""
    yield f"{row.place} of the sheet{model}."


def _account_bars(row: ResultRow) -> list[tuple[str, str, int]]:
    accounts = list_accounts(row)
    if row.least_cost:
        lines = [(name, -amount) for name, amount in accounts.items()] + [("in all", row.outcome)]
    else:
        lines = [*accounts.items(), ("profit", row.earned)]
    largest = max(abs(amount) for _, amount in lines) or 1
    bottom_line = lines[-1][0]
    return [
        (capitalise(name), row.wording.money(amount), round(100 * abs(amount) / largest))
        for name, amount in lines
        if abs(amount) >= _SMALLEST_ACCOUNT * largest or name == bottom_line
    ]
