"""One-at-a-time sensitivity: move each parameter by some per cent, and solve again."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import ClassVar, NamedTuple

import numpy as np

from formulations.parts import Parameter
from formulations.parts.lists import element_name, elements_in, gather_lists, list_name
from perishopt.batch.job import FinishedChunk, Job
from perishopt.batch.stream import result_table
from perishopt.batch.summary import Row
from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import OBJECTIVE, TOTAL_COST
from perishopt.common.errors import InputError, quote, suggestion
from perishopt.common.formatting import format_list
from perishopt.engine.results import Results, select_rows
from perishopt.models.catalog import ModelRef, load
from perishopt.models.columns import Meaning, columns_of
from perishopt.models.expansion import as_declared
from perishopt.models.rows import RowGroup
from perishopt.studies.study_columns import SENSITIVITY_EXTRAS, STEP_COLUMNS
from perishopt.tables.numbers import parse, shift_decimal_point
from perishopt.tables.source import Column
from perishopt.tables.units import CARRIED, VALUED_AT, is_money
from perishopt.tables.validation.header import output_names
from perishopt.tables.validation.list_columns import list_cell
from perishopt.tables.validation.schema import schema_for
from perishopt.tables.validation.validate import PreparedChunk


class Move(NamedTuple):
    """One parameter, moved by `step` per cent to `value`."""

    parameter: Parameter
    step: float
    value: float
    fault: str = ""  # Why the moved value is not allowed, if it is not.
    elements: tuple[float, ...] = ()  # For a list, or one element of it: the list after the move.

    @property
    def values(self) -> dict[str, float]:
        """The values after the move, by the names that a RowGroup has for them."""
        name = list_name(self.parameter.name)
        elements = {element_name(name, i): value for i, value in enumerate(self.elements, 1)}
        return elements or {name: self.value}

    @property
    def shown_values(self) -> tuple[float, ...]:
        """What the column `value` holds: a whole list's elements, or else the one moved value."""
        return self.elements if self.parameter.over else (self.value,)


def move_parameter(parameter: Parameter, base: float, step: float) -> Move:
    """Move a parameter from its base value by `step` per cent.

    A count goes to the nearest whole number other than its base, and its move has the step that
    this really is.
    """
    value = float(f"{base * (1 + step / 100):.15g}")
    if parameter.unit == "count" and value != base and math.isfinite(value):
        # A half goes away from the base, so that the steps up and down stay equal.
        change = math.copysign(max(math.floor(abs(value - base) + 0.5), 1), value - base)
        value, step = float(round(base + change)), float(100 * change / base)
    fault = f"{parameter.name} would be {value:g}; it must be {parameter.allowed}."
    return Move(parameter, step, value, "" if parameter.admits(value) else fault)


def _move_in_row(parameter: Parameter, values: Mapping[str, float], step: float) -> Move:
    """Move a single number, one element of a list, or every element of a list together."""
    name = list_name(parameter.name)
    if parameter.over:
        each = [move_parameter(parameter, base, step) for base in elements_in(values, name)]
        fault = next((move.fault for move in each if move.fault), "")
        return Move(parameter, step, math.nan, fault, tuple(move.value for move in each))
    move = move_parameter(parameter, values[parameter.name], step)
    return move._replace(elements=tuple(elements_in({**values, parameter.name: move.value}, name)))


def nonzero_parameters(one: RowGroup) -> list[Parameter]:
    """Return the parameters that a percentage moves, for a group of one row."""
    values = gather_lists(one.model.completed(one.values))
    return [p for p in as_declared(one.model.formulation).parameters if np.any(values[p.name])]


def moves_of(one: RowGroup, steps: Sequence[float], parameters: Iterable[Parameter]) -> list[Move]:
    """Return a move for each step of each of these parameters, for a group of one row."""
    values = {name: column[0] for name, column in one.model.completed(one.values).items()}
    moves = [_move_in_row(p, values, step) for p, step in product(parameters, steps)]
    if not moves:
        return []
    # Two steps may take a count to the same whole number, which is then solved once.
    moves = list({(move.parameter.name, move.step): move for move in moves}.values())
    for broken, sentence in apply_moves(one.take([0] * len(moves)), moves).faults():
        for row in broken.nonzero()[0]:
            moves[row] = moves[row]._replace(fault=moves[row].fault or sentence)
    return moves


def apply_moves(group: RowGroup, moves: Sequence[Move | None]) -> RowGroup:
    """Return a copy with a move made in each row. A move with a fault changes nothing."""
    copy = group.take(list(range(len(group))))
    for row, move in enumerate(moves):
        if move and not move.fault:
            for name, value in move.values.items():
                copy.values[name][row] = value
    return copy


@dataclass(frozen=True, eq=False)
class BaseCase:
    """The outcome of a scenario as it was given, from which its moves' changes are measured."""

    status: str
    profit: float | None  # It is None if the scenario has no policy.
    other_aim: str = ""  # The name of what it seeks, if that is neither profit nor cost.
    objective: float | None = None  # The value of a stated aim.


# This result holds each row's BaseCase. No formulation's result has a space in its name.
_BASE_RESULT = "base case"


def base_case_of(row: Row) -> BaseCase:
    """Return the base case of a row of a Sensitivity."""
    return row.results[_BASE_RESULT]


def _base_cases(
    statuses: Array, profits: Array, objectives: Array, chunk: "ChunkWithMoves"
) -> Array:
    """Return each row's BaseCase, which is that of its unmoved scenario."""

    def number(value: float) -> float | None:
        return None if np.isnan(value) else float(value)

    base, aims = chunk.base, objects([""] * len(statuses))
    for group in (group for group in chunk.groups if not group.model.aim.is_profit):
        aims[group.rows] = group.model.aim.name
    cases = {
        row: BaseCase(statuses[row], number(profits[row]), aims[row], number(objectives[row]))
        for row in np.unique(base).tolist()
    }
    return objects([cases[row] for row in base.tolist()])


DEFAULT_STEPS = "25,50"


def steps_from(by: str | float | Iterable[float]) -> list[float]:
    """Read the steps, in per cent. Each goes both up and down, unless any of them has a sign."""
    parts = by.split(",") if isinstance(by, str) else np.atleast_1d(np.asarray(by)).tolist()
    values = [parse(str(part).strip().removesuffix("%")) for part in parts]
    steps = [value for value in values if value and np.isfinite(value)]
    if not steps or len(steps) < len(values):
        raise InputError(f"The steps are {quote(by)}; give percentages other than 0, as in 25,50.")
    signed = any(str(part).strip()[0] in "+-" for part in parts)
    return sorted({*steps} if signed else {*steps, *(-step for step in steps)})


@dataclass
class ChunkWithMoves(PreparedChunk):
    """A chunk in which each scenario comes as it is, and then once for each move."""

    parameter: Array
    change_pct: Array
    value: Array
    base: Array  # The place of each row's unmoved scenario.
    shown: Array  # Whether a row is output: each move is, and so is a scenario that has none.


@dataclass
class Sensitivity(Job):
    """Solves each scenario as it is, and again for each move."""

    steps: Sequence[float] = field(default_factory=lambda: steps_from(DEFAULT_STEPS))
    only: Sequence[str] = ()
    with_base: bool = False  # Whether each scenario is output unmoved too, as a paper prints it.
    command: ClassVar[str] = "sensitivity"
    extras = SENSITIVITY_EXTRAS

    def __post_init__(self) -> None:
        formulations = [load(ref) for ref in self.table.refs]
        valid = dict.fromkeys(p.name for f in formulations for p in f.parameters)
        for name in self.only if formulations else ():
            meanings = (columns_of(f).meaning(name) for f in formulations)
            if not any(meaning and meaning.name in valid for meaning in meanings):
                raise InputError(f"There is no parameter {quote(name)}. {suggestion(name, valid)}")
        super().__post_init__()

    @cached_property
    def compared(self) -> list[str]:
        """The results whose change is reported."""
        decisions = {d.name for ref in self.table.refs for d in load(ref).decisions}
        decisions |= {count.name for ref in self.table.refs for count in load(ref).counts}
        wanted = {*decisions, "order_quantity", "profit"}
        return [name for name, kind in self.table.results if name in wanted and kind != "list"]

    @cached_property
    def _has_lists(self) -> bool:
        return any(load(ref).sets for ref in self.table.refs)

    def _leading_columns(self) -> list[Column]:
        steps = [
            Column(STEP_COLUMNS.parameter, "text"),
            Column(STEP_COLUMNS.change, "number"),
            Column(STEP_COLUMNS.value, "list" if self._has_lists else "number"),
        ]
        changes = [Column(STEP_COLUMNS.change_prefix + name, "number") for name in self.compared]
        inputs = self.table.inputs
        names = output_names([c.name for c in inputs], [c.name for c in (*steps, *changes)])
        renamed = [column._replace(name=name) for column, name in zip(inputs, names, strict=True)]
        return [*renamed, *steps, *self.table.results, *changes]

    @cached_property
    def rows(self) -> int:
        return sum(int(chunk.shown.sum()) for chunk in self._chunks_with_moves(self.chunk_rows))

    def _chunks(self, size: int) -> Iterator[PreparedChunk]:
        return map(self.estimates.attach, self._chunks_with_moves(size))

    def _chunks_with_moves(self, size: int) -> Iterator[ChunkWithMoves]:
        most = max((len(load(ref).parameters) for ref in self.table.refs), default=1)
        for chunk in self.table.prepare_chunks(max(1, size // (most * len(self.steps)))):
            yield self._add_moves(chunk)

    def _add_moves(self, chunk: PreparedChunk) -> ChunkWithMoves:
        moves: list[list[Move | None]] = [[None] for _ in chunk.lines]
        for group in chunk.groups:
            for i, row in enumerate(group.rows.tolist()):
                moves[row] += self._moves(group.take([i]))
        counts = np.array([len(found) for found in moves])
        origin = np.repeat(np.arange(len(moves)), counts)
        first = np.cumsum(counts) - counts
        flat = [move for found in moves for move in found]
        expanded = ChunkWithMoves(
            echo=[column[origin] for column in chunk.echo],
            lines=chunk.lines[origin],
            faults={int(first[row]): fault for row, fault in chunk.faults.items()},
            groups=[],
            evidence={k: values[origin] for k, values in chunk.evidence.items()},
            parameter=objects([move and move.parameter.name for move in flat]),
            change_pct=np.array([move.step if move else np.nan for move in flat]),
            value=self._value_cells(flat),
            base=first[origin],
            shown=np.array([move is not None for move in flat]) | (counts[origin] == 1),
        )
        if self.with_base:
            bases = first[counts > 1]
            expanded.shown[bases], expanded.change_pct[bases] = True, 0
            expanded.parameter[bases] = "base case"
        for group in chunk.groups:
            rows = np.flatnonzero(np.isin(origin, group.rows))
            copies = replace(group.take(np.searchsorted(group.rows, origin[rows])), rows=rows)
            for row in rows.tolist():
                if move := flat[row]:
                    self._echo_move(move, group.ref, row, expanded)
            copies = apply_moves(copies, [flat[row] for row in rows])
            expanded.groups.append(copies.take(~np.isin(rows, list(expanded.faults))))
        return expanded

    def _value_cells(self, moves: Sequence[Move | None]) -> Array:
        if self._has_lists:
            return objects([move and format_list(move.shown_values) for move in moves])
        return np.array([move.value if move else np.nan for move in moves])

    def _moves(self, one: RowGroup) -> list[Move]:
        formulation = one.model.formulation
        declared = as_declared(formulation)
        if self.only:
            meanings = filter(None, map(columns_of(declared).meaning, self.only))
            asked = {element_name(m.name, m.element) if m.element else m.name for m in meanings}
            known = {p.name: p for p in (*declared.parameters, *formulation.parameters)}
            return moves_of(one, self.steps, (p for p in known.values() if p.name in asked))
        movable = nonzero_parameters(one)
        if len(movable) < len(declared.parameters):
            self.table.warn("Parameters that are 0 are left out: no percentage moves them.")
        return moves_of(one, self.steps, movable)

    def _echo_move(self, move: Move, ref: ModelRef, row: int, expanded: ChunkWithMoves) -> None:
        """Put the moved value in the row's input cell, or else its fault."""
        validator = self.table.validator
        name = move.parameter.name
        schema = schema_for(replace(ref, sizes=()))
        places = validator.meanings[schema]
        for meaning, columns in places.items() if move.elements else ():
            index = meaning.element
            moved = move.elements[index - 1 : index] if index else move.elements
            for k in columns[:1] if meaning.name == list_name(name) and moved else ():
                expanded.echo[k][row] = list_cell(moved, validator.per_cent.get(k, False))
        factor = 1 + move.step / 100
        for k in places.get(Meaning(name, "number"), [])[:1]:
            cells = expanded.echo[k]
            if not validator.per_cent.get(k):
                cells[row] = move.value
            else:  # A carrying rate is not its value times 100.
                cells[row] = (
                    shift_decimal_point(cells[row] * factor, 0)
                    if name == CARRIED
                    else move.value * 100
                )
        # The holding cost stays as it was, so it is another share of the moved unit cost.
        for k in places.get(Meaning(CARRIED, "number"), []) if name == VALUED_AT else ():
            if validator.per_cent.get(k) and factor and is_money(schema.dimension(CARRIED)):
                expanded.echo[k][row] /= factor
        if move.fault:
            expanded.faults[row] = move.fault

    def _finish_chunk(self, chunk: PreparedChunk, results: Results) -> FinishedChunk:
        assert isinstance(chunk, ChunkWithMoves)
        compared = result_table(results, [Column(name, "number") for name in self.compared])
        objectives = results.added.get(OBJECTIVE, np.full(results.count, np.nan))
        with np.errstate(all="ignore"):
            *changes, aim_change = [
                np.where(v == v[chunk.base], 0.0, 100 * (v - v[chunk.base]) / abs(v[chunk.base]))
                for v in (*compared, objectives)
            ]
        profit = self.compared.index("profit")
        results = results.copy()
        results.added[f"pct_{OBJECTIVE}"] = np.where(np.isinf(aim_change), np.nan, aim_change)
        if TOTAL_COST in results.added:
            known = np.isfinite(changes[profit] + results.added[TOTAL_COST])
            results.added[f"pct_{TOTAL_COST}"] = np.where(known, 0.0 - changes[profit], np.nan)
        table = [
            *chunk.echo,
            *(chunk.parameter, chunk.change_pct, chunk.value),
            *result_table(results, self.table.results),
            *(np.where(np.isinf(change), np.nan, change) for change in changes),
            *self._added_cells(results),
        ]
        shown = chunk.shown
        results = results | {
            "parameter": chunk.parameter,
            "change_pct": chunk.change_pct,
            "pct_profit": changes[profit],
            _BASE_RESULT: _base_cases(results["status"], compared[profit], objectives, chunk),
        }
        return FinishedChunk(
            PreparedChunk([], chunk.lines[shown], {}, []),
            select_rows(results, shown),
            [column[shown] for column in table],
        )
