"""The output of `plan`, read back. Solving its items alone would silently break its limits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from formulations.parts.lists import element_name, list_name
from perishopt.batch.job import Batch, FinishedChunk, Job
from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import BINDING, Restriction
from perishopt.common.errors import InputError, join_words
from perishopt.common.formatting import format_cell, format_number
from perishopt.common.notes import Note
from perishopt.display.result_row import ADVISED
from perishopt.engine.results import Results
from perishopt.models.catalog import load
from perishopt.models.rows import RowGroup
from perishopt.report.general_notes import STORED_PLAN
from perishopt.report.stored_rows import read_columns
from perishopt.shop.planning.run import Planning
from perishopt.shop.shop_columns import PLAN_BY, PLAN_LIMITS
from perishopt.solvers.registry import SolverSpec
from perishopt.tables.input_table import InputTable
from perishopt.tables.limit_grammar import stored_limits
from perishopt.tables.numbers import clean_cell, list_items, parse, parse_column
from perishopt.tables.validation.validate import PreparedChunk

_SAME = 1e-4  # Plans whose profits are this close are one plan to a reader.
_AS_STORED = (
    "The plan is shown as it was stored, and is not checked against any limit. "
    "Give --limit to plan again."
)


def find_stored_plan(table: InputTable) -> "StoredPlan | None":
    """Return the plan that a table holds, or None if it is not the output of `plan`."""
    places = {name: k for name, k in table.earlier.items() if name in ("status", PLAN_LIMITS)}
    cells = read_columns(table, places)
    statuses = _distinct_texts(cells, "status")
    if "planned" in statuses or "dropped" in statuses or _distinct_texts(cells, PLAN_LIMITS):
        return StoredPlan(table, read_columns(table, table.earlier))
    return None


class StoredPlan:
    def __init__(self, table: InputTable, cells: dict[str, Array]) -> None:
        self._table = table
        self._cells = cells
        self._limits = _distinct_texts(cells, PLAN_LIMITS)
        self._by = next(iter(_distinct_texts(cells, PLAN_BY)), None)
        self._sentences = [self._describe_limits()]  # `choose_job` adds what it chose, and why.

    def choose_job(
        self, spec: SolverSpec, jobs: int | None, scheduler: Any, ranges: bool
    ) -> Job | None:
        """Choose the job that shows the plan, or None if its items must be solved alone.

        The plan is made again if its limits can be read. Otherwise its stored decisions are priced.
        """
        table = self._table
        if len(self._limits) == 1 and not table.swept:
            try:
                limits = stored_limits(self._limits[0])
                return Planning(table, spec, jobs, scheduler, limits, self._by, ranges=ranges)
            except InputError as error:
                self._sentences.append(str(error))
        declared: list[Any] = [d for f in map(load, table.refs) for d in (*f.decisions, *f.counts)]
        if table.swept or not {"status", *(d.name for d in declared)} <= self._cells.keys():
            why = "A sweep changes it" if table.swept else "Some of its columns are gone"
            self._sentences.append(f"{why}, so each item is solved alone, with no shared limit.")
            return None
        self._sentences.append(_AS_STORED)
        return _StoredPlanPricing(table, spec, jobs, scheduler, self._cells)

    def describe_outcome(self, job: Job) -> Note:
        """Say what became of the plan's limits, once the job has run."""
        text = " ".join(self._sentences)
        if isinstance(job, Planning) and {"status", "profit"} <= self._cells.keys():
            profits = parse_column(self._cells["profit"], self._table.dialect.decimal)[0]
            before = np.nansum(profits[self._cells["status"] == "planned"])
            now = sum(plan.profit for plan in job.plans)
            if not math.isclose(before, now, rel_tol=_SAME):
                text += (
                    " It was planned again from the inputs as they now stand, and its "
                    f"profit went from {format_number(before)} to {format_number(now)}."
                )
        return Note(STORED_PLAN, text)

    def _describe_limits(self) -> str:
        if not self._limits:
            return "This is a plan, but its shared limits are not known."
        limits = join_words(map(format_cell, self._limits))
        if len(self._limits) > 1:
            return f"These are several plans, under {limits}."
        if self._by:
            return f"This is a plan under {limits}, for each {format_cell(self._by)}."
        return f"This is a plan under {limits}."


def _distinct_texts(cells: dict[str, Array], column: str) -> list[str]:
    return list(dict.fromkeys(filter(None, map(clean_cell, cells.get(column, ())))))


@dataclass
class _StoredPlanPricing(Job):
    """A job that prices a stored plan's decisions, and drops the items that the plan left out."""

    cells: dict[str, Array] = field(default_factory=dict)
    command: ClassVar[str] = "plan"

    def __post_init__(self) -> None:
        super().__post_init__()
        # With a single chunk, a row's index in the chunk is also its index in `cells`.
        self.chunk_rows = max(self.table.rows, 1)

    def _chunks(self, size: int) -> Iterator[PreparedChunk]:
        # This skips Job's estimates, because a gain over today's price would ignore the limits.
        for chunk in Batch._chunks(self, size):
            yield replace(chunk, groups=list(map(self._fix_decisions, chunk.groups)))

    def _fix_decisions(self, group: RowGroup) -> RowGroup:
        formulation = group.model.formulation
        mark = self.table.dialect.decimal
        lists = {decision.name for decision in formulation.decisions if decision.each}
        declared: list[Any] = [*formulation.decisions, *formulation.counts]
        fixed = {}
        for decision in declared:
            column = Restriction.FIX.on(decision.name)
            cells = self._stored_values(decision.name, group.rows)
            if decision.name in lists:
                numbers = ([parse(n, mark) or parse(n) for n in list_items(c)] for c in cells)
                fixed[column] = objects([tuple(row) if all(row) else None for row in numbers])
            else:
                fixed[column] = parse_column(cells, mark)[0]
        return group.with_values(fixed)

    def _stored_values(self, name: str, rows: Array) -> Array:
        """Return a decision's stored cells. An element of a list is taken out of the list's."""
        cells = self.cells[stem := list_name(name)][rows]
        if name == stem:
            return cells
        entries = (enumerate(list_items(cell), 1) for cell in cells)
        return objects([{element_name(stem, i): v for i, v in row}.get(name) for row in entries])

    def _finish_chunk(self, chunk: PreparedChunk, results: Results) -> FinishedChunk:
        stored_status = self.cells["status"]
        is_solved = np.isin(results["status"], (*ADVISED, "unprofitable"))
        was_dropped = stored_status == "dropped"
        is_out = was_dropped | (is_solved & (stored_status != "planned"))

        why_out = objects(["It was not in the plan."] * len(stored_status))
        if "message" in self.cells:
            why_out[was_dropped] = [clean_cell(cell) for cell in self.cells["message"][was_dropped]]
        status = np.where(is_solved, "planned", results["status"])
        message = np.where(is_solved, "", results["message"])
        # Every decision was fixed here, and not by the user, so none is reported as binding.
        kept = results.copy()
        kept.added.pop(BINDING, None)
        kept["status"] = np.where(is_out, "dropped", status)
        kept["message"] = np.where(is_out, why_out, message)
        return super()._finish_chunk(chunk, kept)
