"""Pricing listed policies in arrays, with no solver.

Each row here is a policy on the steps, or a range of them. A whole search would cost a tenth of a
second for every kind of limit among them. Instead the model's own tape prices them all together.
What the steps leave free, such as the time at which stock runs out, starts from the best point of
a grid, and is finished by Newton steps. Where that leaves any doubt the row is `failed`, and the
caller gives it to the whole search.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import casadi as ca
import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import UNITS_SURPLUS, range_columns
from perishopt.engine.proofs import bounds
from perishopt.engine.restrictions.interior_point import minimise, miss
from perishopt.engine.results import (
    Results,
    level_of,
    merge_rows,
    replace_rows,
    results_without_policy,
)
from perishopt.models.cases import cases
from perishopt.models.model import Model, Structure, places_of
from perishopt.models.restriction_columns import ORDER, PER_TIME
from perishopt.models.rows import CHARGE, HELD, TYPICAL, RowGroup
from perishopt.nlp.derivatives import Mapped, symbolic
from perishopt.nlp.problem import usable
from perishopt.nlp.program import Program
from perishopt.search.bounding.branch_and_bound import bound
from perishopt.search.incumbent import Proof
from perishopt.search.region import Region

INCUMBENT = "_incumbent"  # Among a row's values: the objective that `bounded` is to show unbeaten.

_MOST_VARIABLES = 4  # A grid on more is too coarse to be trusted to find the highest peak.
_KINKS = ("if", "abs", "min", "max", "floor", "ceil")
# For each number of free variables, how many values each has on the grid: about 1,000 points at
# most, which cost as much as the Newton steps that follow.
_GRID_SIDES = {0: 1, 1: 33, 2: 15, 3: 9, 4: 7}
_STARTS = 3  # See `_survey`. The later ones are tried where the first leaves doubt, or a loss.
_GRID_REACH = 5.0  # In a Region's coordinates: e^5, or 150, times the typical size either way.
_POINTS_AT_ONCE = 60_000  # These stay in the processor's cache.
_MISS_WEIGHT = 3.0  # On the grid, missing a limit by 1% is as bad as losing 3% of turnover.
_FAR = 1e3  # Times its typical size. A policy that runs this far is fading away, or running away.
# So is one that has not converged, at this many times its size and this small a share of turnover.
_DRIFT, _FADED = 5.0, 0.05
_NEAR = 1e-6  # Of its size: the least value of a decision that may not be 0.
_MET, _MISSED = 1e-11, 1e-6  # Scaled misses of a constraint. Between them, there is doubt.
# Where any policy will do, a pull toward the start keeps the barrier from pushing a point out to
# overflow. It is far too weak to keep one from meeting its limits.
_ANCHOR = 1e-4
_TIE = 1e-9  # Of turnover: above the error that the last barrier leaves.


def can_list(group: RowGroup) -> bool:
    """Whether the model is small and smooth, and has no whole numbers."""
    formulation = group.model.formulation
    is_plain = not formulation.counts and not any(d.each for d in formulation.decisions)
    return is_plain and _is_small_and_smooth(group.model, group.choices)


def priced(
    group: RowGroup, only: Structure | None = None, starts: int = 1, any_will_do: bool = False
) -> Results:
    """Each row's best policy under its limits and charges. Steps are left to the caller.

    A row whose profit only fades toward 0 is `unprofitable`, with no policy. The results hold
    what `held_at` needs, and are not yet audited. With `any_will_do` every policy gains 1, so the
    only question is whether there is one.
    """
    count, found = len(group), list(_regimes(group, only, any_will_do))
    for attempt in range(_STARTS):
        for regime in found:
            best = _highest(found, count)[regime.region.rows]
            doubtful = regime.doubt > best + _TIE * regime.turnover
            if any_will_do:
                regime.solve(attempt, np.isneginf(best) & (doubtful | (attempt < 2)))
            else:
                regime.solve(attempt, doubtful | (attempt < starts) | ~(best > 0) & (attempt < 2))

    best, results = _highest(found, count), results_without_policy("infeasible", [""] * count)
    parts, left, doubtful = [], np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
    for regime in found:
        rows, tie = regime.region.rows, _TIE * regime.turnover
        doubtful[rows] |= regime.doubt > best[rows] + tie
        wins = (
            left[rows]
            & np.isfinite(regime.objective)
            & (regime.objective >= best[rows] - 1e-3 * tie)
        )
        left[rows[wins]] = False
        results["status"][rows[wins]] = np.where(
            (regime.objective[wins] > 0) | group.model.least_cost, "optimal", "unprofitable"
        )
        wins &= ~regime.fading
        place = np.full(
            wins.sum(), float(list(group.model.formulation.regimes).index(regime.structure.regime))
        )
        parts.append((rows[wins], regime.policies(wins) | {HELD + "regime": place}))
    results |= merge_rows(count, parts) | {"_gain": best}
    rows = np.flatnonzero(doubtful)
    return replace_rows(results, rows, results_without_policy("failed", [""] * len(rows)))


def held_at(group: RowGroup, results: Results) -> RowGroup:
    """The rows, with all of their variables held at the policies that `priced` gave."""
    held = {name: values for name, values in results.items() if name.startswith(HELD)}
    if (surplus := held.pop(HELD + UNITS_SURPLUS, None)) is not None and (surplus > 0).any():
        held[HELD + UNITS_SURPLUS] = np.nan_to_num(surplus)
    return group.without_result_limits().with_values(held)


def bounded(group: RowGroup, only: Structure | None = None) -> Results:
    """A proved bound on each row, which is `failed` if some policy may beat its INCUMBENT.

    The rows must have the same limits on results. Far below an incumbent, a bound closes at once.
    """
    found = [case for case in cases(group) if not only or only.plain == case.structure.plain]
    regions = [_sized(case.box.region(case.rows), group) for case in found]
    proof, results = (
        Proof(regions, len(group)),
        results_without_policy("optimal", [""] * len(group)),
    )
    incumbent = group.values[INCUMBENT]
    for index, region in enumerate(regions):
        # Most listed policies are single points, whose own profit is their bound.
        objective = region.measure(region.lower)[0]
        is_low = (region.lower == region.upper).all(axis=0) & (objective <= incumbent[region.rows])
        proof.record(index, region.rows[is_low], objective[is_low])
        if len(region := region.take(~is_low)):
            level = incumbent[region.rows]
            closed = bound(region, level, abs(level), region.typical)
            proof.record(index, region.rows, closed.upper_bound, closed.limits)
            results["status"][region.rows[closed.columns]] = "failed"
    return results | bounds(group, proof, ())


def typical_sizes(group: RowGroup, free: Results, wanted: Array) -> dict[str, Array]:
    """Values that tell `priced` where these rows' best policies are without their rules."""
    return {
        TYPICAL + d.name: np.where(wanted, level_of(free, d.name), group.limit(TYPICAL + d.name))
        for d in group.model.formulation.decisions
    }


@cache
def _is_small_and_smooth(model: Model, choices: tuple[tuple[str, str], ...]) -> bool:
    for regime in model.formulation.regimes:
        program = model.compiled(Structure(regime, choices)).program
        if not 0 < len(program.variables) <= _MOST_VARIABLES or not is_smooth(program):
            return False
    return True


def is_smooth(program: Program) -> bool:
    tape, roots = program.tape, (program.objective, *(row.node for row in program.rows))
    return not any(
        op in _KINKS and any(map(tape.varies, args[: 1 if op == "if" else None]))
        for _, (op, args, _), _ in tape.steps(roots)
    )


def _regimes(group: RowGroup, only: Structure | None, any_will_do: bool) -> Iterator["_Regime"]:
    """Each from the plain model: limits and charges are numbers here, and no part of its NLP."""
    ranges, decisions = group.result_ranges(), group.model.formulation.decisions
    values = group.without_result_limits().values
    values = {name: column for name, column in values.items() if not name.startswith(CHARGE)}
    if (wants_surplus := group.may_want_surplus()).any():
        values[HELD + UNITS_SURPLUS] = np.where(wants_surplus, np.nan, 0.0)
    crossed = np.zeros(len(group), dtype=bool)
    for name, (low, high) in ranges.items():
        crossed |= (low > high) | (high <= 0) & (name == ORDER)
        if name in (d.name for d in decisions):  # A plan may limit one as it does a result.
            least, most = range_columns(name)
            values[least] = np.fmax(group.limit(least), low)
            values[most] = np.fmin(group.limit(most), high)

    for case in cases(replace(group, values=values)):
        if only and only.plain != case.structure.plain:
            continue
        region = _sized(case.box.region(case.rows), group)
        if len(region := region.take(~crossed[region.rows])):
            yield _Regime(case.structure, region, group.take(region.rows), any_will_do)


def _sized(region: Region, group: RowGroup) -> Region:
    """With the rows' own typical sizes, and without those that hold a positive decision at 0."""
    typical, possible = region.typical.copy(), np.ones(len(region), dtype=bool)
    for d in group.model.formulation.decisions:
        (i,), size = places_of(d, region.program), abs(group.limit(TYPICAL + d.name)[region.rows])
        typical[i] = np.where(size > 0, size, typical[i])
        possible &= (region.upper[i] > 0) | (not d.positive)
    return replace(region, typical=typical).take(possible)


def _highest(regimes: list["_Regime"], count: int) -> Array:
    best = np.full(count, -np.inf)
    for regime in regimes:
        np.maximum.at(best, regime.region.rows, regime.objective)
    return best


class _Regime:
    """The rows that one regime allows, and the best point that each has reached in it.

    Its functions are the objective, the model's own constraints, and the results that are limited
    or charged. In `weights` and `ends`, the first axis runs over those, and the last over rows.
    """

    def __init__(
        self, structure: Structure, region: Region, group: RowGroup, any_will_do: bool
    ) -> None:
        self.any_will_do = any_will_do
        self.structure, self.region, program = structure, region, region.program
        count, variables = len(region), [variable.name for variable in program.variables]
        ranges, charges = group.result_ranges(), group.charges()
        names = sorted(
            {*charges, *ranges.keys() - {d.name for d in group.model.formulation.decisions}}
        )
        rows = [row.node for row in program.rows]
        aim = program.tape.one if any_will_do else program.objective
        self.nodes = (aim, *rows, *(_node_of(program, name) for name in names))
        self.weights = np.zeros((len(self.nodes), count))
        self.ends = np.full((2, len(self.nodes), count), [[[-np.inf]], [[np.inf]]])
        self.weights[0], self.ends[0, 1 : 1 + len(rows)] = 1.0, 0.0
        self.ends[1, 1 + np.flatnonzero(program.equalities)] = 0.0
        for k, name in enumerate(names, 1 + len(rows)):
            self.weights[k] = 0.0 if any_will_do else -charges.get(name, np.zeros(count))
            self.ends[:, k] = ranges.get(name, self.ends[:, k])

        self.objective = np.full(count, -np.inf)  # Of `x`, which meets the limits.
        self.x = np.full(region.lower.shape, np.nan)
        self.fading, self.ended, self.impossible = np.zeros((3, count), dtype=bool)
        self.seen = np.full(count, -np.inf)  # The most that a point nearly or wholly within earns.
        self.turnover, self.starts = np.ones(count), np.zeros((_STARTS, *region.lower.shape))
        self.pinned = (region.lower == region.upper).all(axis=0)
        self._price_pinned(np.flatnonzero(self.pinned))
        positive = [d.name for d in group.model.formulation.decisions if d.positive]
        self.is_positive = np.isin(variables, positive)
        self.is_surplus = (np.array(variables) == UNITS_SURPLUS) & structure.terms.surplus
        moves = (region.lower < region.upper) & ~self.is_surplus[:, None]
        moves[[any(e.condition.equality for e in edges) for edges in program.edges]] = False
        for axes in np.unique(moves[:, ~self.pinned], axis=1).T:
            self._survey(axes, np.flatnonzero((axes == moves.T).all(axis=1) & ~self.pinned))
        self.impossible &= ~(region.lower < region.upper)[self.is_surplus].any(axis=0)
        self.ended |= self.impossible

    @property
    def doubt(self) -> Array:
        """What some point may earn, of which the Newton steps have given no account."""
        return np.where(self.ended, self.seen, 1.0 if self.any_will_do else np.inf)

    def solve(self, attempt: int, wanted: Array) -> None:
        """Take Newton steps from one of the starts of these rows."""
        if not len(which := np.flatnonzero(wanted & ~self.pinned & ~self.impossible)):
            return
        region, start = self.region.take(which), self.starts[attempt][:, which]
        units = np.maximum(abs(start), np.minimum(region.typical, region.upper - region.lower))
        if self.is_surplus.any():
            point = region.program.evaluate(region.parameters, start)
            units[self.is_surplus] = point[region.program.outputs[ORDER]]
        units = 2 ** np.round(np.log2(usable(units)))  # So that scaling loses nothing.
        far = _FAR * np.maximum(units, region.typical)
        least = np.where(self.is_positive[:, None], np.minimum(_NEAR * units, region.upper), -far)
        box = np.array([np.maximum(region.lower, least), np.minimum(region.upper, far)])
        functions = _Functions.around(self, which, start, units)
        ends = self.ends[:, functions.limited][..., which].transpose(0, 2, 1) / functions.sizes
        ends = np.where(functions.is_open, 0.0, ends)
        found = minimise(functions, (start / units).T, (box / units).transpose(0, 2, 1), ends)

        # Judged exactly on the model's own constraints: as the cycle shrinks to nothing, a tiny
        # miss of stockout_time = cycle_time would allow any fill rate.
        x = region.settle(found.z.T * units)
        beyond = (abs(x) > far / 2) & (region.lower < region.upper)
        missed, further = (miss(functions, (x * k / units).T, ends) for k in (1, 1 + beyond))
        missed = np.maximum(missed, found.miss)
        self._record(which, x, found.converged, missed, np.logical_or.reduce(beyond), further)

    def _record(
        self, which: Array, x: Array, converged: Array, missed: Array, far: Array, further: Array
    ) -> None:
        """`further` is the miss of a point that is `far` out, at twice the distance."""
        region, weights = self.region.take(which), self.weights[:, which]
        objective = np.where(weights != 0, weights * self._levels(region, x), 0).sum(axis=0)
        met = (missed <= _MET) & np.isfinite(objective)
        # Steps toward no trade at all never end: the loss shrinks, and an exponential grows.
        drifts = ~converged & (objective <= 0) & (objective > -_FADED * self.turnover[which])
        drifts &= (missed < _MISSED) & (abs(x) > _DRIFT * region.typical).any(axis=0)
        fading = drifts | met & converged & far & (objective <= 0)
        if not self.any_will_do:
            met = met & converged & ~far | fading
        unmet = converged & (missed > _MET)
        self.ended[which] |= met | unmet
        # The limits may yet be met, if they nearly are, or if the miss shrinks further out.
        hopeful = unmet & ((missed < _MISSED) | far & ~(further > 0.99 * missed))
        hope = np.where(far, np.where(objective <= 0, 0.0, np.inf), objective)
        self.seen[which] = np.fmax(self.seen[which], np.where(hopeful, hope, -np.inf))

        # It would lose less still, further out.
        objective = np.where(fading, objective / _FAR, objective)
        better = met & (objective > self.objective[which])
        rows = which[better]
        self.objective[rows], self.fading[rows] = objective[better], fading[better]
        self.x[:, rows] = x[:, better]

    def policies(self, which: Array) -> Results:
        region, x = self.region.take(which), self.x[:, which]
        named = dict(zip((variable.name for variable in region.program.variables), x, strict=True))
        held = {HELD + name: values for name, values in named.items()}
        return named | held | region.program.report(region.parameters, x)

    def _levels(self, region: Region, x: Array) -> Array:
        point = region.program.evaluate(region.parameters, x)
        return np.array([point[node] + np.zeros(len(region)) for node in self.nodes])

    def _price_pinned(self, which: Array) -> None:
        region, (low, high) = self.region.take(which), self.ends[..., which]
        levels = self._levels(region, region.lower)
        slack = _MET * abs(levels)
        objective = np.where(self.weights[:, which] != 0, self.weights[:, which] * levels, 0).sum(
            axis=0
        )
        missed = ~((levels + slack >= low) & (levels - slack <= high))
        met = ~(missed & (np.isfinite(low) | np.isfinite(high))).any(axis=0) & np.isfinite(
            objective
        )
        self.objective[which], self.x[:, which] = np.where(met, objective, -np.inf), region.lower
        self.ended[which] = True

    def _survey(self, axes: Array, among: Array) -> None:
        """Find the starts of these rows, whose free variables are `axes`."""
        count = int(axes.sum())
        spread = _GRID_REACH * np.sinh(np.linspace(-2, 2, _GRID_SIDES[count])) / np.sinh(2)
        u: list[Array] = [np.zeros(1)] * len(axes)
        grid = np.meshgrid(*[spread] * count, 0, indexing="ij", sparse=True)
        for i, values in zip(np.flatnonzero(axes), grid, strict=False):
            u[i] = values
        for which in np.array_split(
            among, 1 + len(among) * len(spread) ** count // _POINTS_AT_ONCE
        ):
            self._sample(u, which)

    def _sample(self, u: list[Array], which: Array) -> None:
        """The starts: the grid's best point, a typical policy, and the best within the limits."""
        region, every = self.region.take(which), np.arange(len(which))
        region = replace(
            region, upper=np.where(self.is_surplus[:, None], region.lower, region.upper)
        )
        middle = region.points(np.zeros_like(region.lower))
        usual = self._levels(region, middle)
        if not self.any_will_do:
            charged = np.nansum(abs(self.weights[1:, which] * usual[1:]), axis=0)
            self.turnover[which] = usable(region.measure(middle)[1] + charged)

        point, _ = region.place(u)
        shape = np.broadcast_shapes(*map(np.shape, u), every.shape)
        x = np.array([np.broadcast_to(v, shape).reshape(-1, len(which)) for v in point.variables])
        point.compute(self.nodes)
        objective, missed, distance = np.zeros((3, *shape))
        for k, node in enumerate(self.nodes):
            weight, low, high = self.weights[k, which], *self.ends[:, k][:, which]
            if weight.any():
                objective += weight * point[node]
            if (limited := np.isfinite(low) | np.isfinite(high)).any():
                end: Array = np.abs(np.where(np.isfinite(high), high, low))
                out = np.maximum(np.maximum(low - point[node], point[node] - high), 0)
                # As the fill rate is without shortages, a result may be the same for every policy.
                flat = np.broadcast_to(out, shape).reshape(-1, len(which))
                least, most = np.fmin.reduce(flat), np.fmax.reduce(flat)
                is_constant = (most <= least * (1 + _MET)) & (np.isfinite(flat).mean(axis=0) > 0.5)
                self.impossible[which] |= (least > _MISSED * end) & is_constant
                missed += np.where(limited, out / usable(np.where(end > 0, end, abs(usual[k]))), 0)
        for each in u:  # Of equals, the nearest to the middle is taken.
            distance += _TIE * abs(each)
        within = np.where((missed == 0) & np.isfinite(objective), objective, -np.inf)
        merits = (
            objective / self.turnover[which] - _MISS_WEIGHT * missed,
            within / self.turnover[which],
        )
        heights = np.fmax(merits - distance, -np.inf).reshape(2, -1, len(which))
        best, best_within = x[:, heights.argmax(axis=1), every].swapaxes(0, 1)
        self.starts[..., which] = best, middle, best_within
        self.seen[which] = within.reshape(-1, len(which)).max(axis=0)
        if self.any_will_do:
            self.objective[which], self.x[:, which] = self.seen[which], best_within


@dataclass
class _Functions:
    """Some rows of a regime, scaled, as a minimisation. Here the first axis runs over rows."""

    first_of: Mapped
    second_of: Mapped
    parameters: Array
    units: Array  # Of the variables.
    weights: Array  # Of each function, in the objective.
    limited: Array  # The places of the functions that are constraints.
    sizes: Array  # Of those.
    is_open: Array  # Where a row leaves one of them free.
    start: Array
    anchor: float  # How strongly the objective pulls back to the start.

    @classmethod
    def around(cls, regime: _Regime, which: Array, x: Array, units: Array) -> "_Functions":
        region, ends = regime.region.take(which), regime.ends[..., which]
        first, second = _derivatives(region.program, regime.nodes)
        has_end = np.isfinite(ends).any(axis=0)
        limited, parameters = np.flatnonzero(has_end.any(axis=1)), region.parameters.T.copy()
        levels, slopes = first(x.T, parameters)
        slopes = abs(slopes.reshape(len(which), len(regime.nodes), -1) * units.T[:, None])
        wanted = abs(np.clip(levels, ends[0].T, ends[1].T))
        sizes = usable(np.fmax.reduce([np.fmax.reduce(slopes, axis=2), abs(levels), wanted]))
        sizes = sizes[:, limited]
        weights = (-regime.weights[:, which] / regime.turnover[which]).T
        is_open, anchor = ~has_end[limited].T, _ANCHOR * regime.any_will_do
        return cls(
            first,
            second,
            parameters,
            units.T,
            weights,
            limited,
            sizes,
            is_open,
            (x / units).T,
            anchor,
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


@lru_cache(maxsize=64)
def _derivatives(program: Program, nodes: tuple[int, ...]) -> tuple[Mapped, Mapped]:
    values, x, p = symbolic(program)
    levels, weights = ca.vertcat(*(values[node] for node in nodes)), ca.SX.sym("w", len(nodes))
    hessian = ca.hessian(ca.dot(weights, levels), x)[0]
    return Mapped([x, p], [levels, ca.jacobian(levels, x).T]), Mapped([x, p, weights], [hessian])


def _node_of(program: Program, result: str) -> int:
    if result.endswith(PER_TIME):
        amount, time = result.removesuffix(PER_TIME), "cycle_time"
        return program.tape.add("div", _node_of(program, amount), _node_of(program, time))
    places = [variable.name for variable in program.variables]
    if result in places:
        return program.tape.add("variable", data=places.index(result))
    return program.outputs[result]
