"""A batch that gives each row of a table its front."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from perishopt.batch.goals import Goal, set_aside_unfit_for
from perishopt.batch.job import FinishedChunk, Job
from perishopt.batch.stream import result_table
from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import SECOND_AIM
from perishopt.common.errors import InputError, require_type
from perishopt.engine.results import Results, blank_column, select_rows
from perishopt.solvers.registry import PAPER
from perishopt.studies.frontier.epsilon_constraint import trace_fronts
from perishopt.studies.study_columns import FIRST_AIM, FRONTIER_COLUMNS, SECOND_VALUE, TRADE_OFF
from perishopt.tables.added_columns import rename_clashing_results
from perishopt.tables.limit_grammar import WeightedAim, columns_named, operand_values
from perishopt.tables.source import Column
from perishopt.tables.validation.validate import PreparedChunk

DEFAULT_POINTS = 11
MOST_POINTS = 1000  # A row's points are solved at once. More would differ by a solver's error.
_ROWS_KEPT = 2000  # For a terminal or a picture, neither of which has room for more.


@dataclass
class FrontierJob(Job):
    """Solves each scenario for several points. Its `goal` holds any limits, and no aim."""

    second_aim: Goal = field(default_factory=Goal)
    points: int = DEFAULT_POINTS
    command: ClassVar[str] = "frontier"

    def __post_init__(self) -> None:
        require_type("points", self.points, Integral, "a whole number")
        if not 2 <= self.points <= MOST_POINTS:
            raise InputError(f"points is {self.points}; it must be from 2 to {MOST_POINTS:,}.")
        if self.second_aim == Goal():
            raise InputError("Name the second aim with --minimize RESULT or --maximize RESULT.")
        if self.spec.name == PAPER:
            raise InputError("A paper's procedure seeks only its own aim; use a solver.")
        super().__post_init__()
        self.estimates.results = set()  # A gain over today's price belongs to no one point.
        self._second = self.second_aim.parse_aim(self.table)
        for model in self.table_goal.models:
            if self._second and model.aim.result == self._second.aim.result:
                raise InputError(
                    f"{model.name} already seeks the {model.aim.extreme} {model.aim.name}. "
                    "Name another result as the second aim, such as spoiled_share."
                )
        self._kept: list[list[Array]] = []

    @property
    def columns(self) -> list[Column]:
        solved = super().columns
        return [*solved, *rename_clashing_results(FRONTIER_COLUMNS, solved)]

    @property
    def rows(self) -> int:
        """The most rows that can come out. A front may have fewer points than were sought."""
        return self.table.rows * self.points

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"choice of second_aim": self.second_aim.options}

    def first_rows(self) -> dict[str, Array]:
        """Return the first rows that have come out, by column."""
        if not self._kept:
            return {column.name: objects([]) for column in self.columns}
        parts = zip(self.columns, zip(*self._kept, strict=True), strict=True)
        return {column.name: np.concatenate(cells) for column, cells in parts}

    def _chunks(self, size: int) -> Iterator[PreparedChunk]:
        for chunk in self.table.prepare_chunks(max(1, size // self.points)):
            chunk = self.table_goal.attach(chunk)
            if self._second:
                chunk = set_aside_unfit_for(self._second, self.table, chunk)
            yield _repeat_rows(chunk, self.points)

    def _method(self) -> Any:
        if not self._second:  # No row has a known model, so none is solved.
            return self.spec
        return partial(trace_fronts, spec=self.spec, second=self._second.aim, points=self.points)

    def _finish_chunk(self, chunk: PreparedChunk, results: Results) -> FinishedChunk:
        own = Results({"status": results["status"], **results.added})
        if self._second:
            weights = operand_values(self._second.weight, self.table, chunk)
            weights = np.where(np.isfinite(weights) & (weights > 0), weights, np.nan)
            own[SECOND_VALUE] = own.get(SECOND_VALUE, np.nan) * weights
            own[TRADE_OFF] = own.get(TRADE_OFF, np.nan) / weights
            own[SECOND_AIM] = np.full(results.count, self._second.text, dtype=object)
        own[FIRST_AIM] = blank_column(results.count, text=True)
        for group in chunk.groups:
            own[FIRST_AIM][group.rows] = WeightedAim(group.model.aim, 1.0).text
        table = super()._finish_chunk(chunk, results).table + result_table(own, FRONTIER_COLUMNS)

        shown = results["status"].astype(bool)
        table = [cells[shown] for cells in table]
        if sum(len(part[0]) for part in self._kept) < _ROWS_KEPT:
            self._kept.append(table)
        lines = chunk.lines[shown]
        return FinishedChunk(PreparedChunk([], lines, {}, []), select_rows(results, shown), table)


def _repeat_rows(chunk: PreparedChunk, times: int) -> PreparedChunk:
    """Return the chunk with each row several times running. A fault stays with the first copy."""
    groups = []
    for group in chunk.groups:
        places = (times * group.rows[:, None] + np.arange(times)).ravel()
        groups.append(replace(group.take(np.repeat(np.arange(len(group)), times)), rows=places))
    return PreparedChunk(
        echo=[np.repeat(cells, times) for cells in chunk.echo],
        lines=np.repeat(chunk.lines, times),
        faults={times * row: fault for row, fault in chunk.faults.items()},
        groups=groups,
    )


def columns_read(second_aim: Goal, goal: Goal) -> list[str]:
    """Name the columns that a frontier reads or replaces, though no model may."""
    return [*columns_named(second_aim.options.values()), *goal.columns_read, SECOND_AIM]
