"""The scenarios that must share one policy, and their solving by the engine."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from formulations.parts import Count, Decision
from perishopt.common.arrays import Array
from perishopt.common.column_names import Restriction
from perishopt.common.errors import join_words
from perishopt.engine.restrictions.result_limits import encode_limit_kinds
from perishopt.engine.results import Results, has_policy, level_of, merge_rows
from perishopt.engine.solving import solve_group
from perishopt.models.model import Model
from perishopt.models.restriction_columns import ORDER, limitable_results
from perishopt.models.rows import RowGroup
from perishopt.solvers.registry import SolverSpec

_MOST_NAMED = 3  # A message names at most this many scenarios, since more would not be read.


class NoPolicy(Exception):
    """Ends the work on a set of scenarios, and gives all of its rows one status and message."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status, self.message = status, message


@dataclass(frozen=True)
class ScenarioSet:
    """Valid rows of one model. They are plain data, to send to any process.

    Attributes:
        rows: The scenarios' places, from 0, as a batch wants them of any group.
        groups: The scenarios, with their places in this set as `rows`.
        weights: Their probabilities, which add up to 1.
        names: What a message calls each of them.
        shared: The names of the decisions that are the same in all of them.
    """

    rows: Array
    groups: Sequence[RowGroup]
    weights: Array
    names: Sequence[str]
    shared: frozenset[str]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def model(self) -> Model:
        return self.groups[0].model

    @property
    def shared_decisions(self) -> list[Decision]:
        return [d for d in self.model.formulation.decisions if d.name in self.shared]

    @property
    def shared_counts(self) -> list[Count]:
        return [count for count in self.model.formulation.counts if count.name in self.shared]

    def has_no_maximum(self, count: Count) -> bool:
        """Tell whether only its author's default ends a whole number's range, in every scenario."""
        return all(group.has_no_maximum(count).all() for group in self.groups)

    def with_groups(self, change: Callable[[RowGroup], RowGroup]) -> "ScenarioSet":
        """Return the set with a change made to each of its groups."""
        return replace(self, groups=list(map(change, self.groups)))

    def with_fixed(self, values: Mapping[str, float]) -> "ScenarioSet":
        """Return the set with these decisions fixed in every scenario."""

        def fix(group: RowGroup) -> RowGroup:
            columns = {Restriction.FIX.on(n): np.full(len(group), v) for n, v in values.items()}
            return group.with_values(columns)

        return self.with_groups(fix)

    def column(self, read: Callable[[RowGroup], Array]) -> Array:
        """Return a number for each scenario, given a function that reads a group's."""
        numbers = np.empty(len(self))
        for group in self.groups:
            numbers[group.rows] = read(group)
        return numbers

    def copies(self, count: int) -> Iterator[RowGroup]:
        """Yield the groups `count` times over. Copy k of scenario i has the place k * len + i."""
        for group in self.groups:
            repeated = group.take(np.tile(np.arange(len(group)), count))
            offsets = np.repeat(np.arange(count) * len(self), len(group))
            yield replace(repeated, rows=repeated.rows + offsets)

    def name(self, which: Array) -> str:
        """Name the scenarios in a mask, or the first few of them."""
        return name_some([self.names[place] for place in np.flatnonzero(which).tolist()])


def name_some(names: list[str]) -> str:
    """Join the names of some scenarios, or of the first few."""
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED:,} more"]
    return join_words(names)


def solve_each(groups: Sequence[RowGroup], spec: SolverSpec, prove: bool = True) -> Results:
    """Solve each row alone, and put its results at its place. Unless `prove`, none is bounded."""
    spec = spec if prove else replace(spec, prove=False)
    parts = [(group.rows, solve_group(group, spec)) for group in groups]
    return merge_rows(sum(map(len, groups)), parts)


def best_outcomes(results: Results) -> Array:
    """Return the most that each row can get: -inf if it allows no policy, and inf if none is known.

    A row that only loses less by trading less gets the least loss that was seen.
    """
    is_known = has_policy(results) | (results["status"] == "unprofitable")
    is_known &= np.isfinite(results.evidence.objective)
    unknown = np.where(results["status"] == "infeasible", -np.inf, np.inf)
    return np.where(is_known, results.evidence.objective, unknown)


def variables_in(results: Results, model: Model) -> dict[str, Array]:
    """Return each row's decisions and order, by the names of their variables. NaN is none."""
    formulation = model.formulation
    names = [ORDER, *(count.name for count in formulation.counts)]
    names += [decision.name for decision in formulation.decisions if not decision.each]
    found = {name: level_of(results, name) for name in names}
    for name in (d.name for d in formulation.decisions if d.each and d.name in results):
        elements = zip_longest(*(cell or () for cell in results[name]), fillvalue=np.nan)
        found |= {f"{name}[{j}]": np.array(values) for j, values in enumerate(elements, 1)}
    return found


def order_step(group: RowGroup) -> Array:
    """Return the step of an order that follows from the decisions, or NaN where there is none."""
    is_result = ORDER in limitable_results(group.model.formulation)
    return group.restriction(Restriction.STEP, ORDER) if is_result else group.empty_column()


def split_by_limits(group: RowGroup) -> Iterator[RowGroup]:
    """Split a group into parts whose rows have the same constraints, as an NLP's rows must."""
    sides = encode_limit_kinds(group.result_ranges())
    is_stepped = ~np.isnan(order_step(group))
    kinds = np.unique([group.may_discard(), is_stepped, *sides], axis=1, return_inverse=True)[1]
    for kind in np.unique(kinds):
        yield group.take(np.flatnonzero(kinds == kind))
