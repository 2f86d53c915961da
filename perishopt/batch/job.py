"""One run over one table: what solves it, the columns that come out, and the rows."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar, NamedTuple

from perishopt.batch.evidence import Evidence
from perishopt.batch.identity import run_identity
from perishopt.batch.journal import Journal
from perishopt.batch.sizing import sizing
from perishopt.batch.stream import result_table, solved
from perishopt.batch.workers import check_scheduler, workers_for
from perishopt.common.errors import InputError, require_type
from perishopt.common.exclusive import LOCK
from perishopt.engine.proofs import is_proving
from perishopt.engine.results import Results
from perishopt.models.model import model_for
from perishopt.nlp.program import Array
from perishopt.solvers.registry import PAPER, SolverSpec
from perishopt.solvers.session import Session
from perishopt.tables.added import Placed, Run, added_columns
from perishopt.tables.input_table import InputTable
from perishopt.tables.source import Column
from perishopt.tables.validate import Prepared


class Finished(NamedTuple):
    chunk: Prepared
    results: Results
    table: list[Array]  # The output's rows, as an array for each of the job's columns.


@dataclass
class Job:
    table: InputTable
    spec: SolverSpec
    jobs: int | None = None
    scheduler: Any = None
    ranges: bool = field(default=False, kw_only=True)
    command: ClassVar[str] = "solve"
    resumable: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_type("jobs", self.jobs, Integral | None, "a whole number, 1 or more")
        check_scheduler(self.scheduler)
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"jobs is {self.jobs}; it must be 1 or more.")
        with LOCK:  # A bad solver or option stops the run here, before any row.
            stacks = self.spec.name != PAPER and Session(self.spec).stack > 0
            proves = any(is_proving(ref, self.spec) for ref in self.table.refs)
            plain = self._plain_sizing = sizing(self.table.refs, stacks, proves)
        self.chunk_rows, self._rows_per_worker = plain.with_ranges() if self.ranges else plain
        self.evidence = Evidence(self.table, self.ranges)

    @property
    def columns(self) -> list[Column]:
        return [*self._leading_columns(), *(placed.column for placed in self.added)]

    @cached_property
    def added(self) -> list[Placed]:
        table, models = self.table, [model_for(ref) for ref in self.table.refs]
        run = Run(models, table.validator.header, self.spec, self.evidence.results, self.command)
        return added_columns(run, self._leading_columns(), table.results)

    @property
    def rows(self) -> int:
        return self.table.rows

    def run(self, journal: Journal | None = None) -> Generator[Finished, None, None]:
        size = journal.chunk_rows if journal else self.chunk_rows
        chunks, repaid = math.ceil(self.rows / size), self.rows // self._rows_per_worker
        with workers_for(self.jobs, self.scheduler, chunks, repaid) as workers:
            asked = map(self.evidence.attached, self._chunks(size))
            for chunk, results in solved(asked, self.spec, workers, journal):
                yield self._finished(chunk, results)

    def identity(self) -> dict[str, Any]:
        """All that decides the results, under the names that a refusal to resume uses."""
        # A study's own fields are its options, so none of them can be forgotten here.
        own = ["ranges", *(option.name for option in fields(self)[len(fields(Job)) :])]
        return {
            "command": self.command,
            **run_identity(self.table, self.spec),
            **{f"choice of {name}": value for name in own if (value := getattr(self, name))},
        }

    def _chunks(self, size: int) -> Iterator[Prepared]:
        return self.table.prepared(size)

    def _leading_columns(self) -> list[Column]:
        return [*self.table.inputs, *self.table.results]

    def _added_cells(self, results: Results) -> list[Array]:
        return result_table(results, [placed.source for placed in self.added])

    def _finished(self, chunk: Prepared, results: Results) -> Finished:
        cells = [*result_table(results, self.table.results), *self._added_cells(results)]
        return Finished(chunk, results, [*chunk.echo, *cells])
