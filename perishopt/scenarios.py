"""Validated rows of one model, and the NLPs and limits that they ask for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from formulations.parts import Scenario
from perishopt.catalog import ModelRef, blamed_on
from perishopt.model import Model, Structure, model_for, places_of
from perishopt.nlp.program import Array
from perishopt.search.box import Box, Limit

# Result columns by name. Numbers are floats, NaN where empty; text is objects.
Results = dict[str, Array]


def blank(count: int, text: bool) -> Array:
    return np.full(count, None, dtype=object) if text else np.full(count, np.nan)


def merged(count: int, parts: Iterable[tuple[Array, Results]]) -> Results:
    """Results for `count` rows, from those of some rows at a time."""
    whole: Results = {}
    for rows, results in parts:
        for name, values in results.items():
            whole.setdefault(name, blank(count, values.dtype == object))[rows] = values
    return whole


def row_of(results: Results, row: int) -> dict[str, Any]:
    """One row's cells as Python values, without the empty ones."""
    cells = {name: column[row : row + 1].tolist()[0] for name, column in results.items()}
    return {name: cell for name, cell in cells.items() if cell is not None and cell == cell}


@dataclass(frozen=True)
class Scenarios:
    """Plain data, to send to any process."""

    ref: ModelRef
    choices: tuple[tuple[str, str], ...]
    rows: Array  # Each one's place in its chunk.
    # Every parameter, and the limit columns that are present (NaN or None where empty).
    values: dict[str, Array]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def model(self) -> Model:
        return model_for(self.ref)

    def take(self, which: Any) -> "Scenarios":
        values = {name: column[which] for name, column in self.values.items()}
        return replace(self, rows=self.rows[which], values=values)

    def limit(self, column: str) -> Array:
        return self.values.get(column, np.full(len(self), np.nan))

    def with_limits(self) -> dict[str, Array]:
        """The parameters, with min_X and max_X for each decision: equal if it is fixed."""
        values = self.model.completed(self.values)
        for decision in self.model.formulation.decisions:
            name = decision.each or decision.name
            fixed = self.limit(f"fix_{name}")
            values[f"min_{name}"] = np.fmax(
                np.fmax(self.limit(f"min_{name}"), fixed), decision.minimum
            )
            values[f"max_{name}"] = np.fmin(np.fmin(self.limit(f"max_{name}"), fixed), np.inf)
        return values

    def one(self, row: int, structure: Structure) -> Scenario:
        values = self.take([row]).with_limits()
        return self.model.scenario(structure, {name: v.tolist()[0] for name, v in values.items()})

    def count_range(self) -> tuple[Array, Array]:
        """The first and last count that each row allows. Both are 0 if the model has none."""
        count = self.model.formulation.count
        if count is None:
            return np.zeros(len(self), dtype=int), np.zeros(len(self), dtype=int)
        low = np.fmax(self.limit(f"min_{count.name}"), 1)
        high = self.limit(f"max_{count.name}")
        for fixed in (self.limit(f"fix_{count.name}"), *map(_lengths, self.lists().values())):
            low, high = np.fmax(low, fixed), np.fmin(high, fixed)
        high = np.where(np.isnan(high), np.maximum(low, count.default_maximum), high)
        return low.astype(int), high.astype(int)

    def lists(self) -> dict[str, Array]:
        """The columns present that fix an indexed decision element by element."""
        names = (f"fix_{d.name}" for d in self.model.formulation.decisions if d.each)
        return {name: self.values[name] for name in names if name in self.values}


class Case(NamedTuple):
    """One NLP, and the rows that it is a candidate for."""

    structure: Structure
    rows: Array
    box: Box


def cases(scenarios: Scenarios) -> Iterator[Case]:
    model = scenarios.model
    low, high = scenarios.count_range()
    for count in range(low.min(), high.max() + 1):
        rows = np.flatnonzero((low <= count) & (count <= high))
        for regime in model.formulation.regimes if len(rows) else ():
            structure, some = Structure(regime, scenarios.choices, count), scenarios.take(rows)
            values = model.completed(some.values)
            parameters = model.parameters(structure, values, len(rows))
            limits = list(_limits(some, structure, values))
            yield Case(structure, rows, Box(model.compiled(structure).program, parameters, limits))


def _limits(
    scenarios: Scenarios, structure: Structure, values: dict[str, Array]
) -> Iterator[Limit]:
    model = scenarios.model
    for decision in model.formulation.decisions:
        name = decision.each or decision.name
        places = places_of(decision, model.compiled(structure).program)
        fixed, low, high = (scenarios.limit(f"{kind}_{name}") for kind in ("fix", "min", "max"))
        for i in places:
            for limit in (
                Limit(f"fix_{name}", i, fixed, fixed),
                Limit(f"min_{name}", i, low, np.nan),
                Limit(f"max_{name}", i, np.nan, high),
            ):
                if limit.column in values:
                    yield limit
            if decision.idle:
                with blamed_on(model.ref):
                    idle = decision.idle(model.scenario(structure, values))
                least = np.fmax(np.fmax(fixed, low), decision.minimum)
                yield Limit("", i, np.nan, np.where(idle, least, np.nan))
        if (lists := scenarios.lists().get(f"fix_{decision.name}")) is not None:
            for j, i in enumerate(places):
                each = np.array([cell[j] if cell and j < len(cell) else np.nan for cell in lists])
                yield Limit(f"fix_{decision.name}", i, each, each)


def _lengths(lists: Array) -> Array:
    return np.array([len(cell) if cell else np.nan for cell in lists])
