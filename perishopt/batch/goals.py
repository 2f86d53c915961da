"""Handing a run's own aim and limits to the engine: `--maximize`, `--minimize` and `--limit`."""

from dataclasses import dataclass, replace

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import (
    OBJECTIVE,
    OBJECTIVE_BOUND,
    OBJECTIVE_GAIN,
    OBJECTIVE_GAIN_RANGE,
    RUN_AIM,
    RUN_LIMITS,
    Restriction,
)
from perishopt.common.errors import InputError, require_type
from perishopt.engine.results import Results
from perishopt.models.model import model_for
from perishopt.models.rows import RowGroup
from perishopt.tables.input_table import InputTable
from perishopt.tables.limit_grammar import (
    LIMIT_SEPARATOR,
    StatedLimit,
    WeightedAim,
    columns_named,
    numeric_results,
    operand_values,
    parse_aim,
    parse_limit,
    stored_limits,
)
from perishopt.tables.validation.validate import PreparedChunk

_IN_UNITS_OF_AIM = (OBJECTIVE, OBJECTIVE_BOUND, *OBJECTIVE_GAIN, *OBJECTIVE_GAIN_RANGE)


@dataclass(frozen=True)
class Goal:
    """What a run asks of every row, as the user typed it. By default, it asks nothing."""

    maximize: str | None = None
    minimize: str | None = None
    limits: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("maximize", "minimize"):
            require_type(name, getattr(self, name), str | None, "a result's name")
        if self.maximize is not None and self.minimize is not None:
            raise InputError(
                "Give either --maximize or --minimize. To weigh two aims against each other, "
                "make one a --limit, or use `perishopt frontier`."
            )

    @classmethod
    def from_cells(cls, aim: str, limits: str) -> "Goal":
        """Read the cells of `run_aim` and `run_limits`, either of which may be empty."""
        verb, _, text = aim.partition(" ")
        if aim and verb not in ("maximize", "minimize"):
            raise InputError(f"{RUN_AIM} must begin with maximize or minimize.")
        return cls(
            text if verb == "maximize" else None,
            text if verb == "minimize" else None,
            tuple(stored_limits(limits)),
        )

    @property
    def options(self) -> dict[str, str]:
        """What was given, by the name of its option."""
        limits = LIMIT_SEPARATOR.join(self.limits)
        given = {"maximize": self.maximize, "minimize": self.minimize, "limit": limits}
        return {name: text for name, text in given.items() if text}

    @property
    def columns_read(self) -> list[str]:
        """The names of the columns that the goal may read, or that it replaces."""
        aims = list(filter(None, (self.maximize, self.minimize)))
        replaced = [RUN_AIM] * bool(aims) + [RUN_LIMITS] * bool(self.limits)
        return [*columns_named([*aims, *self.limits]), *replaced]

    def parse_aim(self, table: InputTable) -> WeightedAim | None:
        """Read the aim, if there is one, in terms of a table's columns and models."""
        text, direction = (self.minimize, -1) if self.maximize is None else (self.maximize, 1)
        if text is None or not table.refs:  # With no known model, every row is invalid anyway.
            return None
        return parse_aim(text, direction, table.validator.header, list(map(model_for, table.refs)))


class TableGoal:
    """A goal that has been read in terms of one table.

    Attributes:
        aim: The aim that replaces the models' own, or None.
        models: The table's models, as they are solved.
        cells: The text of `run_aim` and of `run_limits`, where the run has them.
    """

    def __init__(self, table: InputTable, goal: Goal) -> None:
        self._table = table
        self.aim = goal.parse_aim(table)
        self.models = own = list(map(model_for, table.refs))
        if self.aim:
            aim = self.aim.aim
            self.models = [
                model_for(model.ref, aim=aim) if aim.result in numeric_results(model) else model
                for model in own
            ]
        header = table.validator.header
        self._limits = [parse_limit(text, header, own) for text in goal.limits if own]
        for limit in self._limits:
            if limit.weight == 0:
                raise InputError(f"The limit {limit.text} has a weight of 0, so it limits nothing.")
        cells = {RUN_AIM: self.aim and self.aim.text, RUN_LIMITS: goal.options.get("limit")}
        self.cells = {name: text for name, text in cells.items() if text}

    @property
    def limit_columns(self) -> list[str]:
        """The columns that the limits would be in a sheet, such as `min_order_quantity`."""
        return [_side(limit.sign).on(limit.result) for limit in self._limits]

    def attach(self, chunk: PreparedChunk) -> PreparedChunk:
        """Return the chunk with the goal in each group. A row that it does not fit is set aside."""
        if self.aim:
            chunk = set_aside_unfit_for(self.aim, self._table, chunk)
            chunk = replace(chunk, groups=[group.with_aim(self.aim.aim) for group in chunk.groups])
        for limit in self._limits:
            chunk = self._attach_limit(limit, chunk)
        return chunk

    def complete(self, chunk: PreparedChunk, results: Results) -> Results:
        """Return the results with the aim's weight applied, and the goal written in each row."""
        if not self.cells:
            return results
        results = results.copy()
        if self.aim:
            weights = operand_values(self.aim.weight, self._table, chunk)
            weights = np.where(np.isfinite(weights), weights, np.nan)
            for name in results.added.keys() & _IN_UNITS_OF_AIM:
                results.added[name] = weights * results.added[name]
        for name, text in self.cells.items():
            results.added[name] = np.full(results.count, text, dtype=object)
        return results

    def _attach_limit(self, limit: StatedLimit, chunk: PreparedChunk) -> PreparedChunk:
        """Add one limit to the rows. As in a column of limits, an empty cell limits nothing."""
        weights = operand_values(limit.weight, self._table, chunk)
        available = operand_values(limit.available, self._table, chunk)
        is_limited = ~np.isnan(available)
        for is_wrong, fault in (
            (np.isinf(available), f"{limit.available} must be a number or empty"),
            (is_limited & ~np.isfinite(weights), f"{limit.weight} must be a number"),
            ((weights == 0) & (limit.sign * available < 0), f"{limit.weight} must not be 0"),
            (is_limited & _lack(limit.result, chunk), f"The model must have {limit.result}"),
        ):
            chunk = _set_aside(chunk, is_wrong, f"{fault}, for the limit {limit.text}.")

        def limited(group: RowGroup) -> RowGroup:
            for sign in (1, -1):  # A negative weight turns the limit round.
                acts = (is_limited & (sign * limit.sign * np.sign(weights) > 0))[group.rows]
                if acts.any():
                    levels = available[group.rows] / np.where(acts, weights[group.rows], np.nan)
                    group = group.with_limit(_side(sign), limit.result, levels + 0.0)
            return group

        return replace(chunk, groups=list(map(limited, chunk.groups)))


def set_aside_unfit_for(aim: WeightedAim, table: InputTable, chunk: PreparedChunk) -> PreparedChunk:
    """Set aside the rows whose model lacks the aim's result, or whose weight is not above 0."""
    ending = f"for the aim {aim.aim.name}."
    lacks = _lack(aim.aim.result, chunk)
    chunk = _set_aside(chunk, lacks, f"The model must have {aim.aim.result}, {ending}")
    weights = operand_values(aim.weight, table, chunk)
    is_wrong = ~(np.isfinite(weights) & (weights > 0))
    return _set_aside(chunk, is_wrong, f"{aim.weight} must be a number above 0, {ending}")


def _side(sign: int) -> Restriction:
    return Restriction.MAX if sign > 0 else Restriction.MIN


def _lack(result: str, chunk: PreparedChunk) -> Array:
    """Tell which rows have a model without this result."""
    lacks = np.zeros(len(chunk.lines), dtype=bool)
    for group in chunk.groups:
        lacks[group.rows] = result not in numeric_results(model_for(group.ref))
    return lacks


def _set_aside(chunk: PreparedChunk, is_wrong: Array, message: str) -> PreparedChunk:
    """Make some rows `invalid`. One that is already set aside keeps its first fault."""
    if not is_wrong.any():
        return chunk
    faults = dict.fromkeys(np.flatnonzero(is_wrong).tolist(), message) | chunk.faults
    groups = (group.take(~is_wrong[group.rows]) for group in chunk.groups)
    return replace(chunk, faults=faults, groups=[group for group in groups if len(group)])
