"""The search over shared whole numbers, such as a number of periods. Each value is its own NLP."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from perishopt.common import limits
from perishopt.common.arrays import Array
from perishopt.engine.results import Results, has_policy, level_of
from perishopt.models.rows import RowGroup
from perishopt.solvers.registry import SolverSpec
from perishopt.solvers.session import Session
from perishopt.studies.robust.ascent import PolicySearch
from perishopt.studies.robust.criteria import Criterion
from perishopt.studies.robust.scenario_set import (
    NoPolicy,
    ScenarioSet,
    best_outcomes,
    solve_each,
    variables_in,
)
from perishopt.studies.robust.shared_space import SharedSpace, common_steps
from perishopt.studies.robust.trials import TrialRunner

Counts = tuple[int, ...]  # A value for each shared whole number.

_FINALISTS = 3  # This many of the best combinations get the whole search, and the rest one ascent.
_MOST_OWN = 12  # This many of the scenarios' own best combinations are tried, from first to last.


def with_many_numbers_as_variables(groups: list[RowGroup]) -> list[RowGroup]:
    """Make the whole numbers integer Vars where their combinations are too many to compare."""
    if max(group.combinations().max() for group in groups) <= limits.COUNTS_COMPARED:
        return groups
    mixed = [group.with_integer_variables() for group in groups]
    return mixed if len({group.ref for group in mixed}) == 1 else groups


@dataclass
class CountComparison:
    """Finds the best policy over all values of the shared whole numbers, if there are any.

    Attributes:
        scenarios: The scenarios.
        criterion: What to maximise.
        spec: The solver.
        alone: Each scenario's own best policy.
        for_the_mean: The decisions that are best for the mean parameters, if there are any. A
            search starts from them.
        searches: The search of each combination, or None for one that is ruled out.
    """

    scenarios: ScenarioSet
    criterion: Criterion
    spec: SolverSpec
    alone: Results
    for_the_mean: Mapping[str, Array]
    searches: dict[Counts, PolicySearch | None] = field(default_factory=dict)
    _refusal: NoPolicy | None = None

    def run(self) -> PolicySearch:
        """Return the search that found the best policy."""
        if not self.scenarios.shared_counts:
            search = self.searches[()] = self.start_search((), self.alone)
            search.search_widely()
            return search
        self._compare(list(self._first_combinations()))
        # A pattern search covers any further values.
        stride = 1
        while stride and (leaders := self._leaders()):
            centre = leaders[0]
            self._compare([c for c in self._neighbours(centre, stride) if c not in self.searches])
            stride = 2 * stride if self._leaders()[0] != centre else stride // 2
        finalists = [self.searches[counts] for counts in self._leaders()[:_FINALISTS]]
        for search in filter(None, finalists):
            search.search_widely()
        if not finalists:
            names = " and ".join(count.name for count in self.scenarios.shared_counts)
            message = f"No one value of {names} suits every scenario. Relax a limit."
            refusal = self._refusal or NoPolicy("infeasible", message)
            if np.prod(np.diff(self._ranges(), axis=0).clip(min=-1) + 1) > len(self.searches):
                doubt = f"Only some values of {names} were tried, so a policy may exist."
                raise NoPolicy("failed", f"{doubt} Among those: {refusal.message}")
            raise refusal
        return max(filter(None, finalists), key=lambda search: search.best.rank)

    def runner_for(self, counts: Counts) -> TrialRunner:
        """Return what tries policies that have these whole numbers."""
        space = SharedSpace(self.fixed_at(counts))
        return TrialRunner(space, self.criterion, best_outcomes(self.alone), self.spec)

    def start_search(self, counts: Counts, alone: Results) -> PolicySearch:
        """Start a search from the scenarios' own best policies with these whole numbers."""
        runner, own = self.runner_for(counts), variables_in(alone, self.scenarios.model)
        count, names = len(self.scenarios), runner.space.names
        points = np.array([own.get(name, np.full(count, np.nan)) for name in names])
        points = points.T.reshape(count, len(names))
        is_known = has_policy(alone)
        # The scenario that does worst alone often decides, so it comes before the others.
        order = np.random.default_rng(0).permutation(count)
        order = np.append(np.argmin(best_outcomes(alone)), order)
        known = list(points[order[is_known[order]]])
        if known:
            known.insert(0, points[is_known].mean(axis=0))
        if all(name in self.for_the_mean for name in names):
            known.insert(0, np.array([self.for_the_mean[name][0] for name in names]))
        starts = np.reshape(known, (len(known), len(names)))
        return PolicySearch(runner, Session(self.spec), starts, own)

    def fixed_at(self, counts: Counts) -> ScenarioSet:
        """Return the scenarios with their shared whole numbers fixed."""
        names = (count.name for count in self.scenarios.shared_counts)
        return self.scenarios.with_fixed(dict(zip(names, map(float, counts), strict=True)))

    def _compare(self, combinations: list[Counts]) -> None:
        """Rank these combinations, or rule them out by what the scenarios could get alone."""
        weights, bests = self.scenarios.weights, best_outcomes(self.alone)
        for counts in combinations:
            self.searches[counts] = None
            alone = solve_each(self.fixed_at(counts).groups, self.spec, prove=False)
            bound = self.criterion.score(best_outcomes(alone), weights, bests)
            scores = (search.best.score for search in filter(None, self.searches.values()))
            if bound <= max(scores, default=-np.inf):
                continue
            try:
                search = self.searches[counts] = self.start_search(counts, alone)
            except NoPolicy as refusal:
                if refusal.status != "infeasible":
                    raise
                self._refusal = self._refusal or refusal
            else:
                search.ascend_once()

    def _leaders(self) -> list[Counts]:
        """Return the combinations that were searched, the best first."""
        ranks = {counts: search.best.rank for counts, search in self.searches.items() if search}
        return sorted(ranks, key=ranks.__getitem__, reverse=True)

    def _first_combinations(self) -> Iterator[Counts]:
        """Yield the scenarios' own combinations, and then all those that `solve` compares."""
        counts, (low, high) = self.scenarios.shared_counts, self._ranges()
        own = np.array([level_of(self.alone, count.name) for count in counts]).T
        own = np.unique(np.clip(own[has_policy(self.alone)], low, high), axis=0)
        some = (
            own[np.unique(np.linspace(0, len(own) - 1, _MOST_OWN).astype(int))] if len(own) else own
        )
        spans = []
        for count, first, last in zip(counts, low, high, strict=True):
            compared = self.scenarios.column(lambda group: group.count_range(count)[1])  # noqa: B023
            spans.append(range(int(first), int(min(last, max(first, compared.max()))) + 1))
        if (low <= high).all():
            yield from dict.fromkeys([*map(tuple, some.astype(int).tolist()), *product(*spans)])

    def _neighbours(self, centre: Counts, stride: int) -> Iterator[Counts]:
        low, high = self._ranges()
        steps = [common_steps(self.scenarios, c.name)[0] for c in self.scenarios.shared_counts]
        for move in product((-stride, 0, stride), repeat=len(centre)):
            counts = centre + np.nan_to_num(steps, nan=1.0) * move
            if ((low <= counts) & (counts <= high)).all():
                yield tuple(counts.astype(int).tolist())

    def _ranges(self) -> Array:
        """Return the first and the last value of each whole number that every scenario allows."""
        ends = []
        for count in self.scenarios.shared_counts:
            firsts, lasts = [], []
            for group in self.scenarios.groups:
                first, last = group.stated_range(count)
                firsts.append(first.max())
                lasts.append(np.minimum(last, count.largest).min())
            if self.scenarios.has_no_maximum(count):
                lasts = [max(*firsts, count.default_maximum)]
            ends.append([max(firsts), min(lasts)])
        return np.array(ends).T
