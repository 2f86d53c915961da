"""One run over one table: what solves it, in what chunks, and the columns and rows that come out.

The size of a chunk, and how many workers a batch repays, follow from the models and the solver,
never from a clock or the number of cores, so that --jobs cannot change a result.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from numbers import Integral
from typing import Any, ClassVar, NamedTuple

import numpy as np

from perishopt.batch.estimates import Estimates
from perishopt.batch.goals import Goal, TableGoal
from perishopt.batch.resume import Journal, run_identity, solver_identity
from perishopt.batch.stream import output_cells, result_table, solve_chunks
from perishopt.batch.workers import Work, check_scheduler, workers_for
from perishopt.common.arrays import Array, objects
from perishopt.common.errors import InputError, require_type
from perishopt.common.exclusive import LOCK
from perishopt.engine.gains import DRAWS
from perishopt.engine.proofs import is_proving
from perishopt.engine.results import Results, blank_column
from perishopt.models.catalog import ModelRef
from perishopt.models.model import model_for
from perishopt.solvers.registry import PAPER, SolverSpec
from perishopt.solvers.session import Session
from perishopt.tables.added_columns import (
    PlacedColumn,
    RunFacts,
    place_added_columns,
    rename_clashing_results,
)
from perishopt.tables.input_table import InputTable
from perishopt.tables.known_columns import ExtraColumn
from perishopt.tables.source import Column
from perishopt.tables.validation.schema import Records, Schema
from perishopt.tables.validation.validate import DISCONTINUED, PreparedChunk

# Effort is in operations of a row's profit expressions. Each costs about a microsecond to solve.
_CHUNK_EFFORT = 1_000_000
_WORKER_EFFORT = 1_500_000  # The effort that it takes to start a worker.
_UNSTACKED = 15  # A solver takes this many times longer if it gets one row at a time.
# A scan of few rows is mostly overhead, and a chunk of many is a long wait.
_FEWEST_ROWS = 500
_MOST_ROWS = 4000
_UNSTACKED_ROWS = 100  # Solved one at a time, these take about as long as a stacked chunk.
_PROVED_ROWS = 50  # Bounding this many rows takes seconds, which repays starting a worker.
# Each draw is solved for its best policy, and at the advised and current prices.
_SOLVES_A_DRAW = 3
_FEWEST_RANGED = 8  # With ranges, a smaller chunk would spend its time on each search's overhead.


class Sizing(NamedTuple):
    chunk_rows: int
    rows_per_worker: int

    def with_ranges(self) -> "Sizing":
        """Return the smaller sizes for --ranges, which solves each row again for each draw."""
        solves_per_row = _SOLVES_A_DRAW * DRAWS
        return Sizing(*(max(math.ceil(rows / solves_per_row), _FEWEST_RANGED) for rows in self))


def sizing(refs: Iterable[ModelRef], stacks: bool, proves: bool) -> Sizing:
    if proves:
        return Sizing(_PROVED_ROWS, _PROVED_ROWS)
    effort = max((model_for(ref).effort for ref in refs), default=1)
    if not stacks:
        return Sizing(_UNSTACKED_ROWS, 1 + _WORKER_EFFORT // (effort * _UNSTACKED))
    chunk_rows = min(max(round(_CHUNK_EFFORT // effort, -2), _FEWEST_ROWS), _MOST_ROWS)
    return Sizing(chunk_rows, 1 + _WORKER_EFFORT // effort)


class FinishedChunk(NamedTuple):
    chunk: PreparedChunk
    results: Results
    table: list[Array]  # The output's rows, as an array for each of the job's columns.


class Batch(ABC):
    """A table's rows, sent in chunks to this process or to workers, and given back in order."""

    table: InputTable
    jobs: int | None
    scheduler: Any
    chunk_rows: int
    _rows_per_worker: int
    resumable: ClassVar[bool] = True

    @property
    @abstractmethod
    def columns(self) -> list[Column]:
        """The columns of the output."""

    @property
    def rows(self) -> int:
        return self.table.rows

    @property
    def is_verbose(self) -> bool:
        """Whether the work writes on standard error, where a progress bar would be in the way."""
        return False

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """Return all that decides the results, under the names that a refusal to resume uses."""

    def run(self, journal: Journal | None = None) -> Generator[FinishedChunk, None, None]:
        size = journal.chunk_rows if journal else self.chunk_rows
        chunks = math.ceil(self.rows / size)
        repaid = self.rows // self._rows_per_worker
        method = self._method()
        solves = isinstance(method, SolverSpec)
        with workers_for(self.jobs, self.scheduler, chunks, repaid, solves) as workers:
            for chunk, results in solve_chunks(self._chunks(size), method, workers, journal):
                yield self._finish_chunk(chunk, results)

    def _check_workers(self) -> None:
        require_type("jobs", self.jobs, Integral | None, "a whole number, 1 or more")
        check_scheduler(self.scheduler)
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"jobs is {self.jobs}; it must be 1 or more.")
        for ref in self.table.refs:
            if ref.snapshot and ref.snapshot.obstacle:
                if self.scheduler is not None or (self.jobs or 1) > 1:
                    raise InputError(
                        f"{ref.target} cannot be sent to workers ({ref.snapshot.obstacle}). Let "
                        "its functions use plain values, or pass jobs=1 and no scheduler."
                    )
                self.jobs = 1

    def _chunks(self, size: int) -> Iterator[PreparedChunk]:
        return self.table.prepare_chunks(size)

    @abstractmethod
    def _method(self) -> SolverSpec | Work: ...

    @abstractmethod
    def _finish_chunk(self, chunk: PreparedChunk, results: Results) -> FinishedChunk: ...


@dataclass
class Job(Batch):
    """A batch that solves each row's model."""

    table: InputTable
    spec: SolverSpec
    jobs: int | None = None
    scheduler: Any = None
    ranges: bool = field(default=False, kw_only=True)
    goal: Goal = field(default_factory=Goal, kw_only=True)
    command: ClassVar[str] = "solve"
    extras: ClassVar[Sequence[ExtraColumn]] = ()  # The results that it adds to those of `solve`.

    def __post_init__(self) -> None:
        self._check_workers()
        self.table_goal = TableGoal(self.table, self.goal)
        if self.spec.name == PAPER and self.table_goal.aim:
            raise InputError("A paper's procedure seeks only its own aim; use a solver.")
        with LOCK:  # A bad solver or option stops the run here, before any row.
            stacks = self.spec.name != PAPER and Session(self.spec).stack > 0
            proves = any(is_proving(ref, self.spec) for ref in self.table.refs)
            plain = self._plain_sizing = sizing(self.table.refs, stacks, proves)
        self.chunk_rows, self._rows_per_worker = plain.with_ranges() if self.ranges else plain
        self.estimates = Estimates(self.table, self.ranges)

    @property
    def columns(self) -> list[Column]:
        return [*self._leading_columns(), *(placed.column for placed in self.added)]

    @cached_property
    def added(self) -> list[PlacedColumn]:
        table = self.table
        goal = self.table_goal
        inputs = [*table.validator.header, *goal.limit_columns]
        run = RunFacts(goal.models, inputs, self.spec, self.estimates.results, goal.cells)
        return place_added_columns(run, self._leading_columns(), table.results, self.extras)

    @property
    def is_verbose(self) -> bool:
        return self.spec.verbose

    def identity(self) -> dict[str, Any]:
        # A study's own fields are its options, so none of them can be forgotten here.
        own = ["ranges", *(option.name for option in fields(self)[len(fields(Job)) :])]
        return {
            "command": self.command,
            **run_identity(self.table),
            **solver_identity(self.spec),
            **{f"option --{name}": text for name, text in self.goal.options.items()},
            **{f"choice of {name}": value for name in own if (value := getattr(self, name))},
        }

    def _chunks(self, size: int) -> Iterator[PreparedChunk]:
        return map(self.table_goal.attach, map(self.estimates.attach, super()._chunks(size)))

    def _method(self) -> SolverSpec:
        return self.spec

    def _leading_columns(self) -> list[Column]:
        return [*self.table.inputs, *self.table.results]

    def _added_cells(self, results: Results) -> list[Array]:
        cells = []
        for _, added in self.added:
            source = results if added.is_measure else results.added
            cells.append(output_cells(source, Column(added.name, added.kind), results.count))
        return cells

    def _finish_chunk(self, chunk: PreparedChunk, results: Results) -> FinishedChunk:
        results = self.table_goal.complete(chunk, results)
        cells = [*result_table(results, self.table.results), *self._added_cells(results)]
        return FinishedChunk(chunk, results, [*chunk.echo, *cells])


class RowJob(Batch):
    """A command's own work on each row of a table that was read with a Schema."""

    def __init__(
        self,
        table: InputTable,
        work: Callable[[Records], Results],
        jobs: int | None = None,
        scheduler: Any = None,
        *,
        chunk_rows: int,
        rows_per_worker: int,
        settings: Mapping[str, Any] | None = None,
        attach: Callable[[PreparedChunk], PreparedChunk] | None = None,
        discontinued: Mapping[str, float] | None = None,
    ) -> None:
        """Set up the work on a table's rows.

        Args:
            table: The rows.
            work: Gives the results of some valid rows, `status` and `message` among them. It
                must pickle, and a row's results must not depend on the rows beside it.
            jobs: How many worker processes to use. By default, as many as the work repays.
            scheduler: Where to work instead, as `perishopt.solve` takes it.
            chunk_rows: How many rows are sent to a worker, and saved for --resume, at a time.
            rows_per_worker: How many rows repay the second or so that a worker takes to start.
            settings: The options that decide the results, by the names of their flags.
            attach: Adds values from outside the table to a chunk's groups, in this process.
            discontinued: Results for the items that have gone off sale. Others are empty.
        """
        assert table.schema is not None
        self.table = table
        self.schema = table.schema
        self.jobs = jobs
        self.scheduler = scheduler
        self.chunk_rows = chunk_rows
        self._rows_per_worker = rows_per_worker
        self._work = work
        self._attach = attach
        self._settings = settings or {}
        self._discontinued = discontinued or {}
        self._check_workers()

    @cached_property
    def columns(self) -> list[Column]:
        inputs = [self.table.inputs[k] for k in self.table.echoed]
        return [*inputs, *rename_clashing_results(self.table.results, inputs)]

    def identity(self) -> dict[str, Any]:
        options = {f"option --{name}": value for name, value in self._settings.items()}
        return {"command": self.schema.name, **run_identity(self.table), **options}

    def _chunks(self, size: int) -> Iterator[PreparedChunk]:
        chunks = super()._chunks(size)
        return map(self._attach, chunks) if self._attach else chunks

    def _method(self) -> Work:
        return partial(_for_each_group, self._work)

    def _finish_chunk(self, chunk: PreparedChunk, results: Results) -> FinishedChunk:
        is_off_sale = results["status"] == DISCONTINUED
        for name, value in self._discontinued.items():
            cells = results.get(name, blank_column(len(is_off_sale), text=False))
            results = results | {name: np.where(is_off_sale, value, cells)}
        names = [column.name for column in self.table.results]
        table = dict(zip(names, result_table(results, self.table.results), strict=True))
        # A row with no answer keeps what it came with, so that it can be mended and run again.
        is_unanswered = np.isin(results["status"], (DISCONTINUED, "invalid", "failed"))
        for name, k in self.table.restated.items():
            if name not in ("status", "message") and is_unanswered.any():
                is_kept = is_unanswered & (chunk.echo[k] != "")
                table[name] = np.where(is_kept, chunk.echo[k], table[name])
        echo = [chunk.echo[k] for k in self.table.echoed]
        return FinishedChunk(chunk, results, [*echo, *table.values()])


def results_of(rows: Sequence[Mapping[str, Any]], schema: Schema) -> Results:
    """Build Results from a dict for each row. Whatever a row lacks is empty.

    A key that is no column of the `schema` is kept for views. It must hold numbers or text.
    """
    kinds = dict(schema.results)
    results = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        cells = [row.get(name) for row in rows]
        kind = kinds.get(name)
        if kind is None:
            kind = "text" if any(isinstance(cell, str) for cell in cells) else "number"
        if kind == "list":
            cells = [None if cell is None else tuple(map(float, cell)) for cell in cells]
        is_numeric = kind in ("number", "integer")
        results[name] = np.array(cells, dtype=float) if is_numeric else objects(cells)
    return Results(results)


def _for_each_group(work: Callable[[Records], Results], groups: Sequence[Records]) -> list[Results]:
    return list(map(work, groups))
