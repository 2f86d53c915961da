"""The array search within one regime: starts from a grid, and then interior-point steps."""

from dataclasses import dataclass, replace

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import UNITS_SURPLUS
from perishopt.engine.restrictions.interior_point import minimise, violation
from perishopt.engine.results import Results, blank_column
from perishopt.models.aims import PER_TIME
from perishopt.models.model import Structure
from perishopt.models.restriction_columns import ORDER, SURPLUS_OUTPUT
from perishopt.models.rows import RowGroup
from perishopt.nlp.derivatives import Mapped, node_derivatives
from perishopt.nlp.problem import replace_bad_scales
from perishopt.nlp.program import Program
from perishopt.search.region import Region

MOST_VARIABLES = 4  # A grid on more is too coarse to be trusted to find the highest peak.
STARTS = 3  # See `_sample`. The later ones are tried where the first leaves doubt, or a loss.
TIE = 1e-9  # Of turnover: above the error that the last barrier leaves.

# For each number of free variables, how many values each has on the grid: about 1,000 points at
# most, which cost as much as the Newton steps that follow.
_GRID_SIDES = {0: 1, 1: 33, 2: 15, 3: 9, 4: 7}
_GRID_REACH = 5.0  # In a Region's coordinates: e^5, or 150, times the typical size either way.
_POINTS_AT_ONCE = 60_000  # These stay in the processor's cache.
_VIOLATION_WEIGHT = 3.0  # On the grid, missing a limit by 1% is as bad as losing 3% of turnover.
_FAR = 1e3  # Times its typical size. A policy that runs this far is fading away, or running away.
# A policy that has not converged is fading too, if it is this many times its typical size and
# loses less than this share of turnover.
_DRIFT = 5.0
_FADED = 0.05
_NEAR_ZERO = 1e-6  # Of its size: the least value of a decision that may not be 0.
# A constraint with a scaled violation under the first is met, and over the second is violated.
# Between them, there is doubt.
_MET = 1e-11
_VIOLATED = 1e-6
# Where any policy will do, a pull toward the start keeps the barrier from pushing a point out to
# overflow. It is far too weak to keep one from meeting its limits.
_ANCHOR = 1e-4


class RegimeSearch:
    """The rows that one regime allows, and the best point that each has reached in it.

    Its functions are the objective, the model's own constraints, and the results that are limited
    or charged. The last axis of every array runs over rows.

    Attributes:
        nodes: The functions, as nodes of the tape.
        weights: The weight of each function in what is maximised.
        ends: The least and the greatest value that each function may take.
        x: The best feasible point so far.
        objective: What that point earns, or -inf if there is none.
        is_fading: Whether that point is on its way to trading nothing.
        turnover: The size of the row's revenue and costs, by which its objective is scaled.
    """

    def __init__(
        self, structure: Structure, region: Region, group: RowGroup, feasibility_only: bool
    ) -> None:
        self.structure, self.region = structure, region
        self.feasibility_only = feasibility_only
        # Only a profit fades as trade does. Another aim that runs far is left to the full search.
        self._may_fade = group.model.aim.is_profit
        self._set_up_functions(group)

        count = len(region)
        self.x = np.full(region.lower.shape, np.nan)
        self.objective = np.full(count, -np.inf)
        self.is_fading = np.zeros(count, dtype=bool)
        self.turnover = np.ones(count)
        self._starts = np.zeros((STARTS, *region.lower.shape))
        self._has_ended = np.zeros(count, dtype=bool)  # Some start has led to a conclusion.
        self._is_impossible = np.zeros(count, dtype=bool)  # A result that never moves is outside.
        self._seen = np.full(count, -np.inf)  # The most that a point earns which may be feasible.

        variables = np.array([variable.name for variable in region.program.variables])
        positive = [d.name for d in group.model.formulation.decisions if d.positive]
        self._is_positive = np.isin(variables, positive)
        self._is_surplus = (variables == UNITS_SURPLUS) & structure.terms.surplus
        self._is_point = (region.lower == region.upper).all(axis=0)
        self._evaluate_points(np.flatnonzero(self._is_point))
        self._find_starts()

    @property
    def unexplained(self) -> Array:
        """What some point may earn, of which the Newton steps have given no account."""
        return np.where(self._has_ended, self._seen, 1.0 if self.feasibility_only else np.inf)

    def improve(self, attempt: int, wanted: Array) -> None:
        """Take interior-point steps from one of the starts of these rows."""
        which = np.flatnonzero(wanted & ~self._is_point & ~self._is_impossible)
        if not len(which):
            return
        region, start = self.region.take(which), self._starts[attempt][:, which]
        units = np.maximum(abs(start), np.minimum(region.typical, region.upper - region.lower))
        if self._is_surplus.any():
            point = region.program.evaluate(region.parameters, start)
            units[self._is_surplus] = point[region.program.outputs[ORDER]]
        units = 2 ** np.round(np.log2(replace_bad_scales(units)))  # So that scaling loses nothing.
        far = _FAR * np.maximum(units, region.typical)
        least_positive = np.minimum(_NEAR_ZERO * units, region.upper)
        least = np.where(self._is_positive[:, None], least_positive, -far)
        box = np.array([np.maximum(region.lower, least), np.minimum(region.upper, far)])
        functions = _ScaledFunctions.around(self, which, start, units)
        ends = self.ends[:, functions.limited][..., which].transpose(0, 2, 1) / functions.sizes
        ends = np.where(functions.is_open, 0.0, ends)
        found = minimise(functions, (start / units).T, (box / units).transpose(0, 2, 1), ends)

        # The point must meet the model's own constraints exactly: as the cycle shrinks to nothing,
        # a tiny violation of stockout_time = cycle_time would allow any fill rate.
        x = region.settle(found.z.T * units)
        is_far = (abs(x) > far / 2) & (region.lower < region.upper)
        here = np.maximum(violation(functions, (x / units).T, ends), found.violation)
        further = violation(functions, (np.where(is_far, 2 * x, x) / units).T, ends)
        self._record(which, x, found.converged, np.logical_or.reduce(is_far), here, further)

    def policies(self, which: Array) -> Results:
        """Return the policies of these rows. Their status is the caller's to give."""
        region, x = self.region.take(which), self.x[:, which]
        point = dict(zip((variable.name for variable in region.program.variables), x, strict=True))
        columns = point | region.program.report(region.parameters, x)
        columns.pop(SURPLUS_OUTPUT, None)
        columns["regime"] = np.full(len(region), self.structure.regime, dtype=object)
        results = Results({"status": blank_column(len(region), text=True), **columns})
        results.evidence.point = point
        return results

    def _set_up_functions(self, group: RowGroup) -> None:
        program, count = self.region.program, len(self.region)
        ranges, charges = group.result_ranges(), group.request.charges
        decisions = {decision.name for decision in group.model.formulation.decisions}
        results = sorted({*charges, *ranges.keys() - decisions})
        constraints = [row.node for row in program.rows]
        objective = program.tape.one if self.feasibility_only else program.objective
        self.nodes = (objective, *constraints, *(_node_of(program, name) for name in results))

        self.weights = np.zeros((len(self.nodes), count))
        self.weights[0] = 1.0
        self.ends = np.full((2, len(self.nodes), count), [[[-np.inf]], [[np.inf]]])
        self.ends[0, 1 : 1 + len(constraints)] = 0.0
        self.ends[1, 1 + np.flatnonzero(program.equalities)] = 0.0
        for k, name in enumerate(results, 1 + len(constraints)):
            if name in charges and not self.feasibility_only:
                self.weights[k] = -charges[name]
            if name in ranges:
                self.ends[:, k] = ranges[name]

    def _record(
        self,
        which: Array,
        x: Array,
        converged: Array,
        is_far: Array,
        violated: Array,
        violated_further: Array,
    ) -> None:
        """Keep what the steps showed of these rows.

        Args:
            which: The rows.
            x: Where the steps ended.
            converged: Whether they converged there.
            is_far: Whether that is near the edge of the box that they were kept in.
            violated: The worst violation of a constraint there.
            violated_further: The same at twice the distance, for a point that is far out.
        """
        region = self.region.take(which)
        objective = self._objective_of(which, self._levels(region, x))
        is_met = (violated <= _MET) & np.isfinite(objective)
        # Steps toward no trade at all never end: the loss shrinks, and an exponential grows.
        drifts = ~converged & (objective <= 0) & (objective > -_FADED * self.turnover[which])
        drifts &= (violated < _VIOLATED) & (abs(x) > _DRIFT * region.typical).any(axis=0)
        is_fading = drifts | is_met & converged & is_far & (objective <= 0)
        is_fading &= self._may_fade
        if not self.feasibility_only:
            is_met = is_met & converged & ~is_far | is_fading
        is_unmet = converged & (violated > _MET)
        self._has_ended[which] |= is_met | is_unmet

        # The limits may yet be met, if they nearly are, or if the violation shrinks further out.
        shrinks = is_far & ~(violated_further > 0.99 * violated)
        may_be_met = is_unmet & ((violated < _VIOLATED) | shrinks)
        hope = np.where(is_far, np.where(self._may_fade & (objective <= 0), 0.0, np.inf), objective)
        self._seen[which] = np.fmax(self._seen[which], np.where(may_be_met, hope, -np.inf))

        # A fading policy would lose less still, further out.
        objective = np.where(is_fading, objective / _FAR, objective)
        better = is_met & (objective > self.objective[which])
        rows = which[better]
        self.objective[rows] = objective[better]
        self.is_fading[rows] = is_fading[better]
        self.x[:, rows] = x[:, better]

    def _levels(self, region: Region, x: Array) -> Array:
        """Evaluate every function at a point of each row."""
        point = region.program.evaluate(region.parameters, x)
        return np.array([point[node] + np.zeros(len(region)) for node in self.nodes])

    def _objective_of(self, which: Array, levels: Array) -> Array:
        """Weigh the functions' levels. One with no weight counts for nothing, even if it is NaN."""
        weights = self.weights[:, which]
        return np.where(weights != 0, weights * levels, 0).sum(axis=0)

    def _evaluate_points(self, which: Array) -> None:
        """Settle the rows whose region is a single point."""
        region = self.region.take(which)
        low, high = self.ends[..., which]
        levels = self._levels(region, region.lower)
        slack = _MET * abs(levels)
        is_inside = (levels + slack >= low) & (levels - slack <= high)
        is_limited = np.isfinite(low) | np.isfinite(high)
        objective = self._objective_of(which, levels)
        is_met = (is_inside | ~is_limited).all(axis=0) & np.isfinite(objective)
        self.objective[which] = np.where(is_met, objective, -np.inf)
        self.x[:, which] = region.lower
        self._has_ended[which] = True

    def _find_starts(self) -> None:
        """Sample a grid over the free variables of each row. Rows with the same ones share it."""
        region = self.region
        is_free = region.lower < region.upper
        on_grid = is_free & ~self._is_surplus[:, None]
        on_grid[[any(e.condition.equality for e in edges) for edges in region.program.edges]] = (
            False
        )
        for axes in np.unique(on_grid[:, ~self._is_point], axis=1).T:
            rows = np.flatnonzero((axes == on_grid.T).all(axis=1) & ~self._is_point)
            coordinates, points = _grid(axes)
            for which in np.array_split(rows, 1 + len(rows) * points // _POINTS_AT_ONCE):
                self._sample(coordinates, which)
        self._is_impossible &= ~is_free[self._is_surplus].any(axis=0)  # The grid has no surplus.
        self._has_ended |= self._is_impossible

    def _sample(self, grid: list[Array], which: Array) -> None:
        """Choose three starts: the grid's best point, a typical policy, and its best feasible."""
        region = self.region.take(which)
        no_surplus = np.where(self._is_surplus[:, None], region.lower, region.upper)
        region = replace(region, upper=no_surplus)
        middle = region.points(np.zeros_like(region.lower))
        usual = self._levels(region, middle)
        if not self.feasibility_only:
            charged = np.nansum(abs(self.weights[1:, which] * usual[1:]), axis=0)
            self.turnover[which] = replace_bad_scales(region.measure(middle)[1] + charged)

        point, _ = region.place(grid)
        shape = np.broadcast_shapes(*map(np.shape, grid), which.shape)
        x = np.array([np.broadcast_to(v, shape).reshape(-1, len(which)) for v in point.variables])
        point.compute(self.nodes)
        objective, violated, distance = np.zeros((3, *shape))
        for k, node in enumerate(self.nodes):
            weight = self.weights[k, which]
            if weight.any():
                objective += weight * point[node]
            low, high = self.ends[:, k][:, which]
            if (is_limited := np.isfinite(low) | np.isfinite(high)).any():
                end: Array = np.abs(np.where(np.isfinite(high), high, low))
                excess = np.maximum(np.maximum(low - point[node], point[node] - high), 0)
                by_point = np.broadcast_to(excess, shape).reshape(-1, len(which))
                self._is_impossible[which] |= _is_constant_violation(by_point, end)
                size = replace_bad_scales(np.where(end > 0, end, abs(usual[k])))
                violated += np.where(is_limited, excess / size, 0)
        for coordinate in grid:  # Of equals, the nearest to the middle is taken.
            distance += TIE * abs(coordinate)

        feasible = np.where((violated == 0) & np.isfinite(objective), objective, -np.inf)
        penalised = objective / self.turnover[which] - _VIOLATION_WEIGHT * violated
        merits = np.array([penalised, feasible / self.turnover[which]]) - distance
        merits = np.fmax(merits, -np.inf).reshape(2, -1, len(which))
        best, best_feasible = x[:, merits.argmax(axis=1), np.arange(len(which))].swapaxes(0, 1)
        self._starts[..., which] = best, middle, best_feasible
        self._seen[which] = feasible.reshape(-1, len(which)).max(axis=0)
        if self.feasibility_only:
            self.objective[which] = self._seen[which]
            self.x[:, which] = best_feasible


def _grid(axes: Array) -> tuple[list[Array], int]:
    """Return a grid over the chosen axes of a Region's coordinates, and its number of points.

    The coordinates broadcast against each other, and against a last axis of rows.
    """
    count = int(axes.sum())
    # The values lie closest together in the middle, near a typical policy.
    spread = _GRID_REACH * np.sinh(np.linspace(-2, 2, _GRID_SIDES[count])) / np.sinh(2)
    coordinates: list[Array] = [np.zeros(1)] * len(axes)
    mesh = np.meshgrid(*[spread] * count, 0, indexing="ij", sparse=True)
    for i, values in zip(np.flatnonzero(axes), mesh, strict=False):
        coordinates[i] = values
    return coordinates, len(spread) ** count


def _is_constant_violation(excess: Array, limit: Array) -> Array:
    """Tell in which rows a result misses its limit by the same amount at every point of a grid.

    So it is with the fill rate, for instance, where there are no shortages.
    """
    least, most = np.fmin.reduce(excess), np.fmax.reduce(excess)
    is_constant = (most <= least * (1 + _MET)) & (np.isfinite(excess).mean(axis=0) > 0.5)
    return is_constant & (least > _VIOLATED * limit)


@dataclass
class _ScaledFunctions:
    """Some rows of a regime, scaled, as a minimisation. Here the first axis runs over rows."""

    first_of: Mapped
    second_of: Mapped
    parameters: Array
    units: Array  # The size of each variable.
    weights: Array  # The weight of each function in the objective.
    limited: Array  # The places of the functions that are constraints.
    sizes: Array  # The size of each of those.
    is_open: Array  # Where a row leaves one of them free.
    start: Array
    anchor: float  # How strongly the objective pulls back to the start.

    @classmethod
    def around(
        cls, regime: RegimeSearch, which: Array, x: Array, units: Array
    ) -> "_ScaledFunctions":
        """Scale each function by its size at the points `x`."""
        region, ends = regime.region.take(which), regime.ends[..., which]
        first, second = node_derivatives(region.program, regime.nodes)
        has_end = np.isfinite(ends).any(axis=0)
        limited = np.flatnonzero(has_end.any(axis=1))
        parameters = region.parameters.T.copy()
        levels, slopes = first(x.T, parameters)
        slopes = abs(slopes.reshape(len(which), len(regime.nodes), -1) * units.T[:, None])
        nearest_allowed = abs(np.clip(levels, ends[0].T, ends[1].T))
        steepest = np.fmax.reduce(slopes, axis=2)
        sizes = replace_bad_scales(np.fmax.reduce([steepest, abs(levels), nearest_allowed]))
        return cls(
            first_of=first,
            second_of=second,
            parameters=parameters,
            units=units.T,
            weights=(-regime.weights[:, which] / regime.turnover[which]).T,
            limited=limited,
            sizes=sizes[:, limited],
            is_open=~has_end[limited].T,
            start=(x / units).T,
            anchor=_ANCHOR if regime.feasibility_only else 0.0,
        )

    def first(self, which: Array, z: Array) -> tuple[Array, Array, Array]:
        units, weights, sizes = self.units[which], self.weights[which], self.sizes[which]
        levels, slopes = self.first_of(z * units, self.parameters[which])
        slopes = slopes.reshape(*weights.shape, -1) * units[:, None]
        gradient = np.einsum("bk,bkn->bn", weights, np.where(weights[..., None] != 0, slopes, 0))
        is_open = self.is_open[which]
        c = np.where(is_open, 0.0, levels[:, self.limited] / sizes)
        jacobian = np.where(is_open[..., None], 0.0, slopes[:, self.limited] / sizes[..., None])
        return gradient + self.anchor * (z - self.start[which]), c, jacobian

    def second(self, which: Array, z: Array, multipliers: Array) -> Array:
        units, weights = self.units[which], self.weights[which]
        weights[:, self.limited] += multipliers / self.sizes[which]
        (hessian,) = self.second_of(z * units, self.parameters[which], weights)
        hessian = hessian.reshape(*z.shape, -1) * units[:, None] * units[:, :, None]
        return hessian + self.anchor * np.eye(z.shape[1])


def _node_of(program: Program, result: str) -> int:
    """Return the node of the tape that gives a result."""
    if result.endswith(PER_TIME):
        amount = _node_of(program, result.removesuffix(PER_TIME))
        return program.tape.add("div", amount, _node_of(program, "cycle_time"))
    variables = [variable.name for variable in program.variables]
    if result in variables:
        return program.tape.add("variable", data=variables.index(result))
    return program.outputs[result]
