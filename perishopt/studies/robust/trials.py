"""What each scenario makes of given values of the shared variables.

Each scenario takes its best regime, and its best values for whatever is not shared. If nothing is
left to choose, its expressions are only evaluated, which is quick. Otherwise the engine solves it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import UNITS_SURPLUS, Restriction
from perishopt.engine.results import Results, has_policy, level_of
from perishopt.models.model import places_of
from perishopt.models.restriction_columns import ORDER
from perishopt.models.rows import RowGroup
from perishopt.search.feasibility import is_broken
from perishopt.search.region import Region, limits_cross
from perishopt.search.tuning import OVERFLOW, POINTS_AT_ONCE
from perishopt.solvers.registry import SolverSpec
from perishopt.studies.robust.criteria import Criterion
from perishopt.studies.robust.scenario_set import NoPolicy, best_outcomes, order_step, solve_each
from perishopt.studies.robust.shared_space import SharedSpace

_ROWS_AT_ONCE = 4000  # The engine gets no more rows than a batch would give it.
_ROUNDING = "rounding {}"  # A trial's name for the value of a ceil or a floor.
_ON_STEP = 1e-10  # Relative. An order this near to whole cases fills them, as it does in `solve`.


@dataclass(frozen=True)
class Trial:
    """One point of the shared variables. Each array but `point` runs over the scenarios.

    Attributes:
        point: The values of the shared variables.
        outcomes: The value of what is maximised, or -inf where the point is not allowed.
        score: The criterion's value.
        regimes: The regime that each scenario is in, or None.
        own: The values that differ between scenarios, by name: their other variables, their whole
            numbers, and an order that is on steps.
        is_endless: Where a scenario has no best values of its own, but loses less by trading less.
    """

    point: Array
    outcomes: Array
    score: float
    regimes: Array
    own: Mapping[str, Array]
    is_endless: Array

    @property
    def rank(self) -> tuple[float, int]:
        """Of two trials the better has the greater rank, even if neither suits every scenario."""
        return self.score, int(np.isfinite(self.outcomes).sum())

    def variables(self, space: SharedSpace, region: Region) -> Array:
        """Return every variable of a region's scenarios. Unknown ones take typical values."""
        x = np.clip(region.typical, region.lower, region.upper)
        for i, variable in enumerate(region.program.variables):
            if variable.name in space.names:
                x[i] = self.point[space.names.index(variable.name)]
            elif variable.name in self.own:
                known = self.own[variable.name][region.rows]
                x[i] = np.where(np.isnan(known), x[i], known)
            elif variable.name == UNITS_SURPLUS:
                x[i] = 0.0
        return x


@dataclass
class TrialRunner:
    """Tries points of a space. `bests` holds what each scenario could get alone."""

    space: SharedSpace
    criterion: Criterion
    bests: Array
    spec: SolverSpec

    @cached_property
    def only_evaluates(self) -> bool:
        """Whether the shared variables leave the scenarios nothing to choose but their regimes."""
        scenarios = self.space.scenarios
        if len(scenarios.shared_counts) < len(scenarios.model.formulation.counts):
            return False
        if any(g.may_discard().any() and _has_other_minimum(g) for g in scenarios.groups):
            return False
        settled = {*self.space.names, UNITS_SURPLUS}
        return all(
            variable.name in settled or (region.lower[i] == region.upper[i]).all()
            for _, region in self.space.regimes
            for i, variable in enumerate(region.program.variables)
        )

    @cached_property
    def order_steps(self) -> tuple[Array, Array]:
        """Each scenario's step for its order, or NaN if it has none, and the step's offset."""
        scenarios = self.space.scenarios
        step = scenarios.column(order_step)
        offset = scenarios.column(lambda group: group.restriction(Restriction.OFFSET, ORDER))
        return step, np.nan_to_num(offset)

    def discrete_values(self, trial: Trial) -> Iterator[Array]:
        """Yield those of a trial's own values that are whole numbers or on steps."""
        for name in self._discrete_names:
            if name in trial.own:
                yield np.nan_to_num(trial.own[name])

    @property
    def is_jagged(self) -> bool:
        """Whether anything is on steps or rounded, beside the whole numbers that are compared."""
        counts = {count.name for count in self.space.scenarios.shared_counts}
        return bool(self.space.is_stepped.any() or set(self._discrete_names) - counts)

    @cached_property
    def _discrete_names(self) -> list[str]:
        scenarios = self.space.scenarios
        formulation = scenarios.model.formulation
        names = {count.name for count in formulation.counts}
        if not np.isnan(self.order_steps[0]).all():
            names.add(ORDER)
        for _, region in self.space.regimes:
            program = region.program
            names |= {program.variables[i].name for i in program.integers}
            names |= {_ROUNDING.format(k) for k in range(len(program.roundings))}
        for decision, group in product(formulation.decisions, scenarios.groups):
            step = group.restriction(Restriction.STEP, decision.each or decision.name)
            for _, region in self.space.regimes if not np.isnan(step).all() else ():
                variables = region.program.variables
                names |= {variables[i].name for i in places_of(decision, region.program)}
        return sorted(names)

    def run(self, points: Array) -> Iterator[Trial]:
        """Yield a trial of each point."""
        at_once = POINTS_AT_ONCE if self.only_evaluates else _ROWS_AT_ONCE
        height = max(1, at_once // len(self.bests))
        for some in (points[first : first + height] for first in range(0, len(points), height)):
            if self.only_evaluates:
                yield from self._evaluate(some)
            else:
                yield from self.trials_from(some, self.solve_at(some, only_compared=True))

    def solve_at(self, points: Array, only_compared: bool = False) -> Results:
        """Solve every scenario at each point. The results run point by point."""
        count, groups = len(self.bests), []
        for group in self.space.scenarios.copies(len(points)):
            fixed, held = {}, dict(group.request.held)
            columns = points[group.rows // count].T
            for decision, name, values in zip(
                self.space.decisions, self.space.names, columns, strict=True
            ):
                if decision.each:
                    held[name] = values
                else:  # A formulation's test for a runaway reads the columns.
                    fixed[Restriction.FIX.on(name)] = values
            flags = np.ones(len(group), dtype=bool) if only_compared else None
            request = replace(
                group.request,
                held=held,
                fixed_by_search=True,
                only_compared=flags,
                wants_point=True,
            )
            groups.append(group.with_values(fixed).with_request(request))
        return solve_each(groups, self.spec, prove=False)

    def trials_from(self, points: Array, results: Results) -> Iterator[Trial]:
        """Read the trials from the results of `solve_at`."""
        outcomes = best_outcomes(results)
        is_endless = np.isfinite(outcomes) & ~has_policy(results)
        self._refuse_runaways(results, np.isneginf(outcomes).reshape(len(points), -1))
        outcomes[np.isinf(outcomes)] = -np.inf
        formulation = self.space.scenarios.model.formulation
        own = {
            name: v for name, v in results.evidence.point.items() if name not in self.space.names
        }
        own |= {count.name: level_of(results, count.name) for count in formulation.counts}
        own[ORDER] = own.get(ORDER, level_of(results, ORDER))
        regimes = results.get(
            "regime", objects(["" if has else None for has in has_policy(results)])
        )
        shape = len(points), -1
        own = {name: values.reshape(shape) for name, values in own.items()}
        return self._as_trials(
            points, outcomes.reshape(shape), regimes.reshape(shape), is_endless.reshape(shape), own
        )

    def _refuse_runaways(self, results: Results, is_out: Array) -> None:
        """End the search if one scenario is unbounded at a point that all of them allow."""
        is_unbounded = (results["status"] == "unbounded").reshape(is_out.shape)
        for k in np.flatnonzero(is_unbounded.any(axis=1) & ~is_out.any(axis=1)):
            why = results["message"].reshape(is_unbounded.shape)[k, np.argmax(is_unbounded[k])]
            name = self.space.scenarios.name(is_unbounded[k])
            raise NoPolicy("unbounded", f"What is not shared runs away in {name}. {why}")

    def _evaluate(self, points: Array) -> Iterator[Trial]:
        shape = len(points), len(self.bests)
        outcomes, chosen = np.full(shape, -np.inf), np.full(shape, -1)
        own: dict[str, Array] = {}
        for k, (_, region) in enumerate(self.space.regimes):
            found, values = self._evaluate_region(region, points)
            trial, column = np.nonzero(found > outcomes[:, region.rows])
            cells = trial, region.rows[column]
            outcomes[cells], chosen[cells] = found[trial, column], k
            for name, value in values.items():
                own.setdefault(name, np.full(shape, np.nan))[cells] = np.broadcast_to(
                    value, found.shape
                )[trial, column]
        names = objects([*(structure.regime for structure, _ in self.space.regimes), None])
        return self._as_trials(points, outcomes, names[chosen], np.zeros(shape, dtype=bool), own)

    def _evaluate_region(self, region: Region, points: Array) -> tuple[Array, dict[str, Array]]:
        """Return the outcome of each point in a region's scenarios, and their own values."""
        program = region.program
        x = list(region.lower)
        is_allowed = np.ones((len(points), len(region)), dtype=bool)
        for i, values in zip(self.space.places_in(region), points.T[:, :, None], strict=True):
            x[i] = values
            is_allowed &= ~limits_cross(region.lower[i], values)
            is_allowed &= ~limits_cross(values, region.upper[i])

        own = {}
        names = [variable.name for variable in program.variables]
        if UNITS_SURPLUS in names or not np.isnan(self.order_steps[0][region.rows]).all():
            needed = program.evaluate(region.parameters, x).last(program.outputs[ORDER])
            own[ORDER] = self._order_for(needed, region.rows)
            surplus = np.where(own[ORDER] - needed > _ON_STEP * needed, own[ORDER] - needed, 0.0)
            if UNITS_SURPLUS in names:
                x[names.index(UNITS_SURPLUS)] = own[UNITS_SURPLUS] = surplus
            else:
                is_allowed &= surplus == 0

        values = program.evaluate(region.parameters, x, exact=True)
        levels = [condition.node for condition in program.rows]
        sizes = map(program.sum_term_sizes, levels)
        values.compute((program.objective, *program.roundings, *levels, *sizes))
        own |= {_ROUNDING.format(k): values[node] for k, node in enumerate(program.roundings)}
        for condition in program.rows:
            is_allowed &= ~is_broken(program, values, condition) & ~np.isnan(values[condition.node])
        outcomes = values[program.objective]
        return np.where(is_allowed & (abs(outcomes) < OVERFLOW), outcomes, -np.inf), own

    def _order_for(self, needed: Array, rows: Array) -> Array:
        """Return the least order that covers the need, and meets its minimum and its steps."""
        step, offset = (column[rows] for column in self.order_steps)
        least = self.space.scenarios.column(lambda group: group.result_range(ORDER)[0])[rows]
        order = np.maximum(needed, least)
        cases = np.ceil((order * (1 - _ON_STEP) - offset) / step)
        cases = np.maximum(cases, np.floor(-offset / step) + 1)  # An order of nothing is no policy.
        return np.where(np.isnan(step), order, offset + step * cases)

    def _as_trials(
        self, points: Array, outcomes: Array, regimes: Array, endless: Array, own: dict[str, Array]
    ) -> Iterator[Trial]:
        scores = self.criterion.score(outcomes, self.space.scenarios.weights, self.bests)
        for k, score in enumerate(np.nan_to_num(scores, nan=-np.inf, neginf=-np.inf).tolist()):
            # A trial that is kept must not hold on to the arrays of all the others.
            values = {name: column[k].copy() for name, column in own.items()}
            yield Trial(
                points[k], outcomes[k].copy(), score, regimes[k].copy(), values, endless[k].copy()
            )


def _has_other_minimum(group: RowGroup) -> bool:
    """Tell whether a surplus could serve anything but the order's own minimum and steps."""
    ranges = group.result_ranges()
    has_minimum = any(np.isfinite(low).any() for name, (low, _) in ranges.items() if name != ORDER)
    return has_minimum or not group.model.aim.is_profit
