"""Valid rows of one model: what the reader hands to the engine."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations.parts import Scenario
from perishopt.common.rules import Rule
from perishopt.models.catalog import ModelRef
from perishopt.models.model import Model, Structure, model_for
from perishopt.nlp.program import Array


@dataclass(frozen=True)
class RowGroup:
    """Rows that share a model and its choices. Plain data, to send to any process."""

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

    def take(self, which: Any) -> "RowGroup":
        values = {name: column[which] for name, column in self.values.items()}
        return replace(self, rows=self.rows[which], values=values)

    def limit(self, column: str) -> Array:
        return self.values.get(column, np.full(len(self), np.nan))

    def with_limits(self) -> dict[str, Array]:
        """The parameters, with min_X and max_X for each decision: equal if it is fixed."""
        values = self.model.completed(self.values)
        for decision in self.model.formulation.decisions:
            name = decision.each or decision.name
            fixed = self.limit(Rule.FIX.on(name))
            values[Rule.MIN.on(name)] = np.fmax(
                np.fmax(self.limit(Rule.MIN.on(name)), fixed), decision.minimum
            )
            values[Rule.MAX.on(name)] = np.fmin(
                np.fmin(self.limit(Rule.MAX.on(name)), fixed), np.inf
            )
        return values

    def one(self, row: int, structure: Structure) -> Scenario:
        values = self.take([row]).with_limits()
        return self.model.scenario(structure, {name: v.tolist()[0] for name, v in values.items()})

    def count_range(self) -> tuple[Array, Array]:
        """The first and last count that each row allows. Both are 0 if the model has none."""
        count = self.model.formulation.count
        if count is None:
            return np.zeros(len(self), dtype=int), np.zeros(len(self), dtype=int)
        low = np.fmax(self.limit(Rule.MIN.on(count.name)), 1)
        high = self.limit(Rule.MAX.on(count.name))
        for fixed in (self.limit(Rule.FIX.on(count.name)), *map(_lengths, self.lists().values())):
            low, high = np.fmax(low, fixed), np.fmin(high, fixed)
        high = np.where(np.isnan(high), np.maximum(low, count.default_maximum), high)
        return low.astype(int), high.astype(int)

    def lists(self) -> dict[str, Array]:
        """The columns present that fix an indexed decision element by element."""
        names = (Rule.FIX.on(d.name) for d in self.model.formulation.decisions if d.each)
        return {name: self.values[name] for name in names if name in self.values}


def _lengths(lists: Array) -> Array:
    return np.array([len(cell) if cell else np.nan for cell in lists])
