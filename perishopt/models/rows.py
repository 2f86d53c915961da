"""Valid rows of one model: what the reader hands to the engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations.parts import Count, Scenario
from perishopt.common import limits
from perishopt.common.errors import listed
from perishopt.common.rules import Rule
from perishopt.models.catalog import ModelRef, blamed_on
from perishopt.models.model import Model, Structure, model_for
from perishopt.models.rowwise import on_rows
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
                np.fmax(self.limit(Rule.MIN.on(name)), fixed), decision.floor
            )
            values[Rule.MAX.on(name)] = np.fmin(
                np.fmin(self.limit(Rule.MAX.on(name)), fixed), np.inf
            )
        return values

    def one(self, row: int, structure: Structure) -> Scenario:
        values = self.take([row]).with_limits()
        return self.model.scenario(structure, {name: v.tolist()[0] for name, v in values.items()})

    def count_range(self, count: Count) -> tuple[Array, Array]:
        """The first and last value of a whole number that each row allows."""
        low, high = self.model.range_of(count, self._settings(), len(self))
        low = np.fmax(low, self.limit(Rule.MIN.on(count.name)))
        high = np.fmin(high, self.limit(Rule.MAX.on(count.name)))
        for fixed in self._fixing(count):
            low, high = np.fmax(low, fixed), np.fmin(high, fixed)
        high = np.where(np.isinf(high), np.maximum(low, count.default_maximum), high)
        low, high = np.clip((low, high), -1, count.largest + 1).astype(int)
        return low, high

    def has_no_maximum(self, count: Count) -> Array:
        """The rows in which only the default ends a whole number's range."""
        _, declared = self.model.range_of(count, self._settings(), len(self))
        given = (self.limit(Rule.MAX.on(count.name)), *self._fixing(count))
        return np.isinf(declared) & np.isnan(given).all(axis=0)

    def combinations(self) -> Array:
        """How many combinations of whole numbers each row allows: 1 if the model has none."""
        found = np.ones(len(self))
        for low, high in map(self.count_range, self.model.formulation.counts):
            found *= np.maximum(high - low + 1, 0)
        return found

    def faults(self) -> Iterator[tuple[Array, str]]:
        """For each rule between a row's values, the rows that break it, and its sentence."""
        for sentence, holds in self.model.formulation.requires.items():
            with blamed_on(self.ref):
                held = on_rows(holds, self._settings(), len(self))
            yield held == 0, f"{sentence.rstrip('.')}."
        counts = self.model.formulation.counts
        for count in counts:
            low, high = self.count_range(count)
            yield high - low >= limits.COUNTS_COMPARED, _too_many([count], limits.COUNTS_COMPARED)
        if len(counts) > 1:
            most = limits.COMBINATIONS_COMPARED
            yield self.combinations() > most, _too_many(counts, most)

    def lists(self) -> dict[str, Array]:
        """The columns present that fix an indexed decision element by element."""
        names = (Rule.FIX.on(d.name) for d in self.model.formulation.decisions if d.each)
        return {name: self.values[name] for name in names if name in self.values}

    def _settings(self) -> dict[str, Any]:
        return {**self.model.completed(self.values), **dict(self.choices)}

    def _fixing(self, count: Count) -> list[Array]:
        """What holds a whole number at one value: its own column, or the length of a list."""
        lists = self.lists().values() if count == self.model.formulation.count else ()
        return [self.limit(Rule.FIX.on(count.name)), *map(_lengths, lists)]


def _too_many(counts: Sequence[Count], limit: int) -> str:
    names = [count.name for count in counts]
    most, least = (listed(map(rule.on, names), "or") for rule in (Rule.MAX, Rule.MIN))
    return (
        f"There are over {limit} values of {listed(names)} to compare, which is the limit; "
        f"lower {most}, or raise {least}."
    )


def _lengths(lists: Array) -> Array:
    return np.array([len(cell) if cell else np.nan for cell in lists])
