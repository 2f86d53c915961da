"""A run of `robust` over one table: its groups of scenarios, their weights, and its columns."""

import re
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from formulations.parts.lists import elements_in, list_name
from perishopt.batch.job import FinishedChunk, Job
from perishopt.batch.resume import Journal
from perishopt.batch.stream import output_cells, set_aside, solve_chunks
from perishopt.batch.summary import naming_of
from perishopt.batch.workers import workers_for
from perishopt.common import limits
from perishopt.common.arrays import Array
from perishopt.common.column_names import OBJECTIVE
from perishopt.common.errors import InputError, join_words, quote, require_type, suggestion
from perishopt.common.formatting import format_label
from perishopt.engine.results import (
    Results,
    has_policy,
    level_of,
    merge_rows,
    results_without_policy,
)
from perishopt.models.model import Model
from perishopt.solvers.registry import PAPER
from perishopt.studies import study_columns as names
from perishopt.studies.robust.criteria import Criterion
from perishopt.studies.robust.one_policy import solve_scenario_sets
from perishopt.studies.robust.outcomes import GroupOutcomes, group_label, outcomes_by_group
from perishopt.studies.robust.scenario_set import NoPolicy, ScenarioSet, name_some
from perishopt.studies.robust.whole_numbers import with_many_numbers_as_variables
from perishopt.tables.added_columns import PlacedColumn, rename_clashing_results
from perishopt.tables.limit_grammar import column_of, describe_missing_column
from perishopt.tables.numbers import parse_column
from perishopt.tables.source import Column
from perishopt.tables.validation.validate import PreparedChunk, status_of

# A set's search takes about as long as this many rows take in `solve`, beside its scenarios' own.
_ROWS_A_SET = 500


def list_of_names(option: str, given: str | Iterable[str] | None) -> list[str] | None:
    """Read an option that names several things, between commas or in a list."""
    require_type(option, given, Iterable | None, "some names")
    if given is None:
        return None
    parts = given.split(",") if isinstance(given, str) else given
    if not (found := [name for part in parts if (name := str(part).strip())]):
        raise InputError(f"{option} is empty; name something, or leave it out.")
    return list(dict.fromkeys(found))


@dataclass
class RobustJob(Job):
    """The job of `robust`. Its `run` gives all of the rows at once."""

    criterion: Criterion = field(default_factory=Criterion)
    shared: Sequence[str] | None = None  # By default, every decision is shared.
    by: Sequence[str] = ()
    command: ClassVar[str] = "robust"
    resumable: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.spec.name == PAPER:
            raise InputError("A paper's procedure knows only one scenario; use a solver.")
        _refuse_too_many(self.table.rows, limits.ROBUST_ROWS if self.by else limits.SCENARIOS)
        super().__post_init__()
        if (aim := self.table_goal.aim) and aim.weight != 1:
            raise InputError(f"robust takes an aim with no factor, such as {aim.aim.result}.")
        self.estimates.results = set()  # A gain over today's price would ignore what is shared.
        self._by_places = list(map(self._place_of, self.by))
        for model in self.table_goal.models:  # A name that is no decision stops the run here.
            _shared_names(model, self.shared)

    @property
    def columns(self) -> list[Column]:
        solved = super().columns
        return [*solved, *rename_clashing_results(self._own_columns, solved)]

    @cached_property
    def added(self) -> list[PlacedColumn]:
        """The added columns of `solve`, less its `objective`, which here is the criterion's."""
        return [placed for placed in super().added if placed.source.name != OBJECTIVE]

    @cached_property
    def chunk(self) -> PreparedChunk:
        """All of the rows, since one policy depends on all of its scenarios."""
        empty = PreparedChunk([np.empty(0)] * len(self.table.inputs), np.empty(0, int), {}, [])
        return self.table_goal.attach(next(self.table.prepare_chunks(self.rows or 1), empty))

    @cached_property
    def rows_by_label(self) -> dict[str, Array]:
        """The rows of each group, by its values in the columns `by`."""
        rows: dict[str, list[int]] = {}
        columns = [self.chunk.echo[k].tolist() for k in self._by_places]
        for row in range(self.rows):
            rows.setdefault(group_label(cells[row] for cells in columns), []).append(row)
        _refuse_too_many(max(map(len, rows.values()), default=0), limits.SCENARIOS)
        return {label: np.array(found) for label, found in rows.items()}

    def run(self, journal: Journal | None = None) -> Generator[FinishedChunk, None, None]:
        chunks, parts = [], []
        for label, rows in self.rows_by_label.items():
            try:
                scenarios = self.scenario_set(label)
            except NoPolicy as refusal:
                parts.append(
                    (rows, results_without_policy(refusal.status, [refusal.message] * len(rows)))
                )
            else:
                work_for_one: list[Any] = [scenarios]  # A batch needs only its `rows`.
                chunks.append(PreparedChunk([], rows, {}, work_for_one))
        work = partial(solve_scenario_sets, criterion=self.criterion, spec=self.spec)
        repaid = (self.rows + _ROWS_A_SET * len(chunks)) // self._rows_per_worker
        with workers_for(self.jobs, self.scheduler, len(chunks), repaid) as workers:
            parts += [(chunk.lines, found) for chunk, found in solve_chunks(chunks, work, workers)]
        self._results = merge_rows(self.rows, [*parts, set_aside(self._faults)])
        yield self._finish_chunk(self.chunk, self._results)

    def outcomes(self) -> list[GroupOutcomes]:
        """Return what each group's policy gets, once the job has run."""
        labels, aims = (np.full(self.rows, "", dtype=object) for _ in range(2))
        for label, rows in self.rows_by_label.items():
            labels[rows] = label
        for group in self.chunk.groups:
            aims[group.rows] = group.model.aim.name
        results = self._results

        def column(name: str) -> Array:
            return results.added[name] if name in results.added else level_of(results, name)

        return list(
            outcomes_by_group(
                labels.tolist(), [self.criterion.text] * self.rows, aims.tolist(), column
            )
        )

    def policy_of(self, group: GroupOutcomes) -> dict[str, Any]:
        """Return the shared decisions of a group that has a policy, once the job has run."""
        row = int(group.rows[np.argmax(has_policy(self._results)[group.rows])])
        model = next(rows.model for rows in self.chunk.groups if row in rows.rows)
        cells = {name: column[row] for name, column in self._results.items()}
        shared, _ = self.decisions_of(model)
        return {name: elements_in(cells, name) or cells.get(name) for name in shared}

    def decisions_of(self, model: Model) -> tuple[list[str], list[str]]:
        """Return the result columns of a model's shared decisions, and of those that adapt."""
        formulation = model.formulation
        every = [one.name for one in (*formulation.counts, *formulation.decisions)]  # type: ignore[attr-defined]
        shared = set(map(list_name, _shared_names(model, self.shared)))
        columns = list(dict.fromkeys(map(list_name, every)))
        return [c for c in columns if c in shared], [c for c in columns if c not in shared]

    def scenario_set(self, label: str) -> ScenarioSet:
        """Return one group's scenarios, or raise NoPolicy if any of its rows is set aside."""
        rows = self.rows_by_label[label]
        titles = [self.titles[row] for row in rows.tolist()]
        if faulty := [row for row in rows.tolist() if row in self._faults]:
            named = name_some([self.titles[row] for row in faulty])
            verb = "is" if len(faulty) == 1 else "are"
            state = f"{verb} {status_of(self._faults[faulty[0]])}"
            raise NoPolicy("invalid", f"These scenarios get no policy, because {named} {state}.")
        groups = []
        for group in self.chunk.groups:
            if len(some := group.take(np.flatnonzero(np.isin(group.rows, rows)))):
                groups.append(replace(some, rows=np.searchsorted(rows, some.rows)))
        _require_one_model([group.model for group in groups])
        weights = self._probabilities[rows]
        if not weights.any():
            raise NoPolicy(
                "invalid", f"Every {names.PROBABILITY} is 0, so there is nothing to weigh."
            )
        weights = np.nan_to_num(weights, nan=1.0) / np.nan_to_num(weights, nan=1.0).max()
        shared = _shared_names(groups[0].model, self.shared)
        groups = with_many_numbers_as_variables(groups)
        return ScenarioSet(np.arange(len(rows)), groups, weights / weights.sum(), titles, shared)

    @cached_property
    def _probabilities(self) -> Array:
        """Each row's `probability`: NaN where it is empty, and -1 where it is no number."""
        place = column_of(names.PROBABILITY, self.table.validator.header)
        if place is None:
            return np.full(self.rows, np.nan)
        values, unreadable = parse_column(self.chunk.echo[place], self.table.dialect.decimal)
        return np.where(unreadable | np.isinf(values), -1.0, values)

    @cached_property
    def _faults(self) -> dict[int, str]:
        """Why each row that cannot be a scenario is set aside."""
        faults: dict[int, str] = {}
        given = self._probabilities
        for label, rows in self.rows_by_label.items():
            is_wrong = (given[rows] < 0) | (np.isnan(given[rows]) & ~np.isnan(given[rows]).all())
            faults |= dict.fromkeys(
                rows[is_wrong].tolist(), f"{names.PROBABILITY} must be a number, 0 or more."
            )
            if self.by and not label:
                empty = f"{join_words(self.by, 'or')} is empty, so the scenario is in no group."
                faults |= dict.fromkeys(rows.tolist(), empty)
        return faults | self.chunk.faults

    @cached_property
    def titles(self) -> list[str]:
        """What a message calls each row: its place in the file, and its name if it has one."""
        table, chunk = self.table, self.chunk
        labels: list[list[str]] = [[] for _ in range(self.rows)]
        for k in (k for k in naming_of(table).places if k not in self._by_places):
            name, kind = table.inputs[k]
            prefix = f"{name}=" if k in table.swept or kind != "carried" else ""
            cells = (format_label(cell, digits=10) for cell in chunk.echo[k].tolist())
            for parts, cell in zip(labels, cells, strict=True):
                parts += [prefix + cell] if cell else []
        return [
            f"{table.source.place} {line}" + f" ({', '.join(parts)})" * bool(parts)
            for line, parts in zip(chunk.lines.tolist(), labels, strict=True)
        ]

    @cached_property
    def _own_columns(self) -> list[Column]:
        left_out = [] if self.by else [names.ROBUST_BY]
        left_out += [] if self.shared else [names.ROBUST_ADAPTING]
        if not any(model.stated_aim for model in self.table_goal.models):
            left_out += [names.SCENARIO_OBJECTIVE, names.BEST_OBJECTIVE]
        return [column for column in names.ROBUST_COLUMNS if column.name not in left_out]

    def _finish_chunk(self, chunk: PreparedChunk, results: Results) -> FinishedChunk:
        shared, adapting = np.full((2, self.rows), None, dtype=object)
        for group in chunk.groups:
            shared[group.rows], adapting[group.rows] = map(
                ", ".join, self.decisions_of(group.model)
            )
        results.added |= {
            names.ROBUST_CRITERION: np.full(self.rows, self.criterion.text, dtype=object),
            names.ROBUST_SHARED: shared,
            names.ROBUST_ADAPTING: adapting,
            names.ROBUST_BY: np.full(self.rows, ", ".join(self.by), dtype=object),
        }
        finished = super()._finish_chunk(chunk, results)
        own = [output_cells(results.added, column, self.rows) for column in self._own_columns]
        return finished._replace(table=[*finished.table, *own])

    def _place_of(self, column: str) -> int:
        header = self.table.validator.header
        if (place := column_of(column, header)) is None:
            raise InputError(
                f"Cannot group the scenarios: {describe_missing_column(column, header)}"
            )
        return place


def _refuse_too_many(count: int, most: int) -> None:
    if count > most:
        what = "scenarios for one policy" if most == limits.SCENARIOS else "rows in all"
        raise InputError(
            f"There are {count:,} {what}, and the limit is {most:,}. "
            f"Draw fewer, or merge like ones and add up their {names.PROBABILITY}."
        )


def _require_one_model(models: Sequence[Model]) -> None:
    if len(named := dict.fromkeys(model.name for model in models)) > 1:
        raise NoPolicy(
            "invalid",
            f"One policy needs one model, and these scenarios have {join_words(named)}. "
            "To give each its own policy, add --by model.",
        )
    if len({model.ref for model in models}) > 1:
        raise NoPolicy(
            "invalid",
            "These scenarios have lists of different lengths, so no one policy fits them.",
        )


def _shared_names(model: Model, wanted: Sequence[str] | None) -> frozenset[str]:
    """Return the decisions to share. A list that is shared has one length, so its count is too."""
    formulation = model.formulation
    spellings = {count.name: [count.name] for count in formulation.counts}
    for decision in formulation.decisions:
        for spelling in filter(None, (list_name(decision.name), decision.each)):
            spellings.setdefault(spelling, []).append(decision.name)
    shared = set()
    for name in spellings if wanted is None else wanted:
        whole = re.sub(r"\s*[\[(_]\s*\d+[\])]?$", "", name)
        if name not in spellings and whole != name and whole in spellings:
            raise InputError(
                f"{quote(name)} cannot be shared alone. Share {whole} whole, or not at all."
            )
        if (place := column_of(name, list(spellings))) is None:
            is_result = name in model.result_columns
            why = "follows from the decisions" if is_result else f"is no decision of {model.name}"
            advice = suggestion(name, spellings)
            raise InputError(f"{quote(name)} cannot be shared: it {why}. {advice}")
        shared.update(list(spellings.values())[place])
    if formulation.count and any(d.each and d.name in shared for d in formulation.decisions):
        shared.add(formulation.count.name)
    return frozenset(shared)
