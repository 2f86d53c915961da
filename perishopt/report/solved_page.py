"""The page for a sheet that is solved: a plan for its items, a batch of scenarios, or one row."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from perishopt.batch.estimates import Estimates
from perishopt.batch.goals import Goal
from perishopt.batch.job import FinishedChunk, Job
from perishopt.batch.summary import RunSummary
from perishopt.common.column_names import RUN_AIM, RUN_LIMITS
from perishopt.common.errors import InputError, join_words
from perishopt.common.formatting import format_cell
from perishopt.common.notes import Note
from perishopt.display import pricing, proof
from perishopt.display.advice import NOISE, PROFIT_SD
from perishopt.display.glossary import explain_columns
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import EITHER_BASIS, Wording
from perishopt.models.catalog import load
from perishopt.report.general_notes import REPEATED_NAME, SHEET_WARNING, STORED_PLAN
from perishopt.report.listing import Listing
from perishopt.report.overview import NotedRow
from perishopt.report.pictures import ProfitSpread
from perishopt.report.pipeline import Report
from perishopt.report.run_overview import RunOverview
from perishopt.report.scenario import describe_scenario
from perishopt.report.shared_limits import assumptions_of, limits_of
from perishopt.report.stored_plan import StoredPlan
from perishopt.report.stored_rows import read_columns
from perishopt.shop.planning.run import Planning
from perishopt.solvers.registry import SolverSpec
from perishopt.tables.input_table import InputTable
from perishopt.tables.numbers import clean_cell

_IN_FULL = 3  # How many of a sheet's scenarios get every figure.
_EXAMPLES = 6  # How many items stand under each topic that needs attention.
_ASSUMED = (
    "Each figure is what its model gives for the sheet's inputs: demand at its mean, no "
    "safety stock, and items that do not take sales from one another."
)
_SPOILED_UNITS = (
    "Where a paper bills spoiled units as if sold, the profit shown first leaves them "
    "out. The policy is still the best for the paper's profit; set variant to "
    "corrected in the sheet to get the best for the real one."
)


class SolvedReport(Report):
    template = "solved"
    overview: RunOverview

    def __init__(
        self,
        summary: RunSummary,
        chunks: Iterable[FinishedChunk],
        warnings: Sequence[str],
        stored_plan: StoredPlan | None,
    ) -> None:
        """Prepare the report of a run that has not started.

        Args:
            summary: The summary of the run.
            chunks: The run itself, which solves each chunk when it is asked for.
            warnings: The reader's warnings. The run may still add to them.
            stored_plan: The plan that the sheet holds, if it is the output of `plan`.
        """
        self.name = Path(summary.table.source.name).name
        self.overview = RunOverview(summary)
        self._job = summary.job
        self._table = summary.table
        self._chunks = chunks
        self._warnings = warnings
        self._stored_plan = stored_plan
        self._spec = replace(summary.job.spec, prove=False)  # For the solves behind pictures.
        self._spread = ProfitSpread(summary.table)

    def read_rows(self) -> Iterator[ResultRow]:
        for part in self._chunks:
            yield from self.overview.rows_in(part)
            if not self.overview.has_totals:
                self._spread.add(part)

    def find_general_notes(self) -> list[Note]:
        notes = [self._stored_plan.describe_outcome(self._job)] if self._stored_plan else []
        if options := self._job.goal.options:
            given = join_words(f"--{name} {format_cell(text)}" for name, text in options.items())
            notes.append(Note(STORED_PLAN, f"Each row is solved as it was before, with {given}."))
        notes += self.overview.check_revenue()
        notes += [Note(SHEET_WARNING, warning) for warning in self._warnings]
        return notes + self.overview.check_names()

    def page_content(self) -> dict[str, Any]:
        overview = self.overview
        warnings = overview.general_texts(SHEET_WARNING, REPEATED_NAME)
        content: dict[str, Any] = {
            "warnings": list(map(self._explain, warnings)),
            "sections": [
                describe_scenario(noted, overview, heading, self._spec)
                for heading, noted in self._rows_in_full()
            ],
        }
        if self._is_single:
            return content
        content |= {
            "limits": limits_of(overview),
            "is_fitted": any(row.wording.for_shop for row in overview.listed_rows),
            "examples": _EXAMPLES,
            "listing": Listing(overview, self._spec),
            "trust": list(self._describe_trust()),
        }
        if not overview.has_totals:
            aim, wording = _shared_terms(overview.listed_rows)
            content["spread_of"] = f"{aim.title()} {wording.per}"
            content["quantiles"] = self._spread.quantiles(aim, wording)
            content["pictures"] = list(self._spread.pictures(aim, wording))
        return content

    @property
    def _is_single(self) -> bool:
        return self.overview.row_count == 1 and not self.overview.shares_limits

    def _explain(self, text: str) -> str:
        return explain_columns(text, map(load, self._table.refs))

    def _rows_in_full(self) -> list[tuple[str, NotedRow]]:
        """Choose the rows that get a section of their own, each with its heading."""
        overview = self.overview
        if self._is_single:
            return [("", overview.listed[0])]
        answered = [noted for noted in overview.listed if noted.row.has_policy]
        if overview.has_totals or not answered:
            return []
        if self._table.swept or not overview.is_complete:
            return [("The best row in full", max(answered, key=lambda noted: noted.row.merit))]
        return [("In full", noted) for noted in answered[:_IN_FULL]]

    def _describe_trust(self) -> Iterator[tuple[str, str]]:
        """Give the titles and texts of "How far to trust this"."""
        overview = self.overview
        rows = overview.listed_rows
        proofs = proof.explain_proofs(
            overview.proved, overview.provable, overview.row_count, self._job.spec.prove
        )
        if proofs:
            yield "Proved" if overview.proved else "Not proved", proofs
        yield "Assumed", _ASSUMED
        if assumptions := assumptions_of(overview):
            yield "Shared limits", self._explain(" ".join(assumptions))
        if explanation := pricing.explain_ranges(rows):
            yield "Estimates", explanation
        if any(row.noise for row in rows):
            yield "Noise", f"{NOISE} {PROFIT_SD}"
        if any(row.paper_profit is not None for row in rows):
            yield "Spoiled units", _SPOILED_UNITS


def _shared_terms(rows: Sequence[ResultRow]) -> tuple[str, Wording]:
    """Return the aim and the units, as far as all the rows share them."""
    answered = [row for row in rows if row.has_policy]
    wordings = {row.wording for row in answered}
    aim = "cost" if answered and all(row.least_cost for row in answered) else "profit"
    return aim, wordings.pop() if len(wordings) == 1 else Wording(basis=EITHER_BASIS)


def choose_job(
    table: InputTable,
    spec: SolverSpec,
    jobs: int | None,
    scheduler: Any,
    limits: Sequence[str],
    by: str | None,
    ranges: bool | None,
    stored_plan: StoredPlan | None,
) -> Job:
    """Choose between planning the items together and solving each row alone.

    Unless the user has said otherwise, a short sheet gets proofs, and it gets ranges if it has
    standard errors. The arguments are the options of `perishopt report`.
    """
    if by is not None and not limits:
        raise InputError("--by makes a plan for each group, so it needs a --limit.")
    if limits and table.swept:
        raise InputError("The rows of a --sweep are alternatives, so they cannot share a --limit.")
    if ranges is None:
        ranges = table.rows <= pricing.MOST_RANGED and Estimates(table, False).has_errors
    if limits:
        return Planning(table, spec, jobs, scheduler, limits, by, ranges=ranges)
    if stored_plan and (job := stored_plan.choose_job(spec, jobs, scheduler, ranges)):
        return job
    if spec.prove is None and table.rows <= proof.MOST_PROVED:
        spec = replace(spec, prove=True)
    return Job(table, spec, jobs, scheduler, ranges=ranges, goal=_stored_goal(table))


def _stored_goal(table: InputTable) -> Goal:
    """Return the aim and the limits under which a table of results was solved."""
    places = {name: k for name, k in table.earlier.items() if name in (RUN_AIM, RUN_LIMITS)}
    texts = dict.fromkeys((RUN_AIM, RUN_LIMITS), "")
    for name, cells in read_columns(table, places).items():
        texts[name], *others = dict.fromkeys(map(clean_cell, cells))
        if others:
            raise InputError(f"The rows differ in {name}, so each kind needs a report of its own.")
    return Goal.from_cells(texts[RUN_AIM], texts[RUN_LIMITS])
