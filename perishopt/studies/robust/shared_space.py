"""The values that the shared decisions may take in every scenario, and trial points among them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import UNITS_SURPLUS, Restriction
from perishopt.common.formatting import format_cell
from perishopt.models.cases import cases
from perishopt.models.model import Structure, places_of
from perishopt.models.rows import RowGroup
from perishopt.search.region import Region, limits_cross
from perishopt.studies.robust.scenario_set import NoPolicy, ScenarioSet, order_step

_ON_STEP = 1e-9  # Of a step. A limit this near to an allowed value does not exclude it.
# With this many stepped variables or fewer, every corner around a point is a neighbour: 26 at most.
_FEW_STEPPED = 3


class RegimeRows(NamedTuple):
    """The scenarios that can be in one structure. The region's `rows` are their places."""

    structure: Structure
    region: Region


def regimes_of(group: RowGroup) -> Iterator[RegimeRows]:
    """Yield the group's regions. One that may round its order up always has a surplus."""
    if (group.may_discard() & ~np.isnan(order_step(group))).any():
        held = {**group.request.held, UNITS_SURPLUS: group.empty_column()}
        group = group.with_request(replace(group.request, held=held))
    for case in cases(group):
        if len(region := case.box.region(group.rows[case.rows])):
            yield RegimeRows(case.structure, region)


def common_steps(scenarios: ScenarioSet, subject: str) -> tuple[float, float]:
    """Return the step and the offset of a shared decision. The step is NaN if it has none."""
    steps, offsets = (
        scenarios.column(lambda group: group.restriction(kind, subject))  # noqa: B023
        for kind in (Restriction.STEP, Restriction.OFFSET)
    )
    given = {*zip(steps.tolist(), np.nan_to_num(offsets).tolist(), strict=True)}
    given = {pair for pair in given if not np.isnan(pair[0])}
    if len(given) > 1:
        columns = f"{Restriction.STEP.on(subject)} and {Restriction.OFFSET.on(subject)}"
        raise NoPolicy(
            "invalid", f"The scenarios share {subject}, so they need the same {columns}."
        )
    return given.pop() if given else (np.nan, 0.0)


class SharedSpace:
    """The shared variables of some scenarios, whose shared whole numbers are fixed.

    A point is an array whose last axis runs over `names`.

    Attributes:
        scenarios: The scenarios, without the steps of their shared decisions, which are kept here.
        regimes: Each structure that some scenario can be in.
        names: The shared variables.
        lower: The least value of each that every scenario allows, in one regime or another.
        upper: The greatest such value.
        step: The distance between the allowed values of each, or NaN if it is continuous.
        offset: One of those allowed values.
        typical: The rough size of each.
    """

    def __init__(self, scenarios: ScenarioSet) -> None:
        decisions = scenarios.shared_decisions
        lattices = {d.name: common_steps(scenarios, d.each or d.name) for d in decisions}
        self.scenarios = scenarios.with_groups(lambda group: _leave_shared_free(scenarios, group))
        self.regimes = [found for group in self.scenarios.groups for found in regimes_of(group)]
        is_possible = np.zeros(len(scenarios), dtype=bool)
        for _, region in self.regimes:
            is_possible[region.rows] = True
        if not is_possible.all():
            raise NoPolicy("infeasible", f"No policy is allowed in {scenarios.name(~is_possible)}.")

        program = self.regimes[0].region.program
        found = [(d, program.variables[i]) for d in decisions for i in places_of(d, program)]
        self.decisions = [decision for decision, _ in found]
        self.names = [variable.name for _, variable in found]
        steps = [
            (1.0, 0.0) if v.is_integer and np.isnan(lattices[d.name][0]) else lattices[d.name]
            for d, v in found
        ]
        self.step, self.offset = np.reshape(steps, (-1, 2)).T
        self.is_stepped = ~np.isnan(self.step)
        self.typical = np.median(
            np.hstack([region.typical[self.places_in(region)] for _, region in self.regimes]),
            axis=1,
        )
        self.lower, self.upper = self._common_range()

    def places_in(self, region: Region) -> list[int]:
        """Return where the shared variables stand among a region's."""
        own = [variable.name for variable in region.program.variables]
        return [own.index(name) for name in self.names]

    def sizes(self, point: Array) -> Array:
        """Return the size of each variable at a point, against which its changes are measured."""
        return np.maximum(abs(point), self.typical)

    def allowed(self, points: Array) -> Array:
        """Return the nearest points that are within the range and on the steps."""
        on_steps = self._on_steps(np.round((points - self.offset) / self.step))
        return np.clip(np.where(self.is_stepped, on_steps, points), self.lower, self.upper)

    def next_steps(self, point: Array) -> tuple[Array, Array]:
        """Return the points one step away in one variable, and those one step away in several."""
        stepped = np.flatnonzero(self.is_stepped)
        widths = range(1, 1 + (len(stepped) if len(stepped) <= _FEW_STEPPED else 2))
        moved = []
        for places in (list(some) for width in widths for some in combinations(stepped, width)):
            for signs in product((-1, 1), repeat=len(places)):
                moved.append(point.copy())
                moved[-1][places] += self.step[places] * signs
        points = self.allowed(np.reshape(moved, (-1, len(point))))
        return points[: 2 * len(stepped)], points[2 * len(stepped) :]

    def spread_points(self, count: int, reach: float, random: np.random.Generator) -> Array:
        """Draw points from all over the scenarios' regions, within e^reach typical sizes."""
        points = []
        for region in self._draw_regions(count, random):
            spread = random.uniform(0, reach, len(region))
            x = region.points(spread * random.uniform(-1, 1, region.lower.shape))
            points.append(x[self.places_in(region)].T)
        return self.allowed(np.vstack(points))

    def settle(self, points: Array, random: np.random.Generator) -> Array:
        """Move points onto the linear constraints of some scenario and regime, if they break any.

        A point that is moved at random would never meet an equation such as t1 = T by itself.
        """
        settled, first = [], 0
        for region in self._draw_regions(len(points), random):
            x = region.points(np.zeros_like(region.lower))
            x[self.places_in(region)] = points[first : first + len(region)].T
            settled.append(region.settle(x)[self.places_in(region)].T)
            first += len(region)
        return self.allowed(np.vstack(settled))

    def _draw_regions(self, count: int, random: np.random.Generator) -> Iterator[Region]:
        """Yield regions with `count` columns in all, each of a random scenario and regime."""
        drawn = random.integers(len(self.regimes), size=count)
        for k in np.unique(drawn):
            region = self.regimes[k].region
            region = region.take(random.integers(len(region), size=(drawn == k).sum()))
            places = self.places_in(region)
            for ends in (region.lower, region.upper):
                ends[places] = np.clip(ends[places].T, self.lower, self.upper).T
            yield replace(region, program=region.program.without_nonlinear_rows)

    def _common_range(self) -> tuple[Array, Array]:
        shape = len(self.names), len(self.scenarios)
        lows, highs = np.full(shape, np.inf), np.full(shape, -np.inf)
        for _, region in self.regimes:
            places, rows = self.places_in(region), region.rows
            lows[:, rows] = np.minimum(lows[:, rows], region.lower[places])
            highs[:, rows] = np.maximum(highs[:, rows], region.upper[places])
        low, high = lows.max(axis=1), highs.min(axis=1)
        first = np.ceil((low - self.offset) / self.step - _ON_STEP)
        is_positive = np.array([decision.positive for decision in self.decisions], dtype=bool)
        first += is_positive & (self._on_steps(first) <= 0)
        last = np.floor((high - self.offset) / self.step + _ON_STEP)
        lower = np.where(self.is_stepped, self._on_steps(first), low)
        upper = np.where(self.is_stepped, self._on_steps(last), high)
        for k in np.flatnonzero(limits_cross(lower, upper)):
            floor = self.scenarios.name(lows[k] == low[k])
            ceiling = self.scenarios.name(highs[k] == high[k])
            on_steps = ", and on its steps" if self.is_stepped[k] else ""
            raise NoPolicy(
                "infeasible",
                f"No one {self.names[k]} suits every scenario: it must be at least "
                f"{format_cell(low[k], 6)} in {floor}, and at most {format_cell(high[k], 6)} in "
                f"{ceiling}{on_steps}. Relax a limit, or share fewer decisions.",
            )
        return np.minimum(lower, upper), upper

    def _on_steps(self, multiples: Array) -> Array:
        """Return the values of these multiples as they would be typed: 0.99 + 72 is 72.99."""
        return np.round(self.offset + multiples * self.step, 12)


def _leave_shared_free(scenarios: ScenarioSet, group: RowGroup) -> RowGroup:
    """Drop the steps of the shared decisions, and let none rest for being idle in one scenario."""
    decisions = scenarios.shared_decisions
    kinds = (Restriction.STEP, Restriction.OFFSET)
    dropped = {kind.on(d.each or d.name) for d in decisions for kind in kinds}
    values = {name: column for name, column in group.values.items() if name not in dropped}
    held = dict(group.request.held)
    for decision in decisions:
        if (is_idle := decision.idle) and not scenarios.column(
            lambda g: is_idle(g.model.scenario(Structure("", g.choices), g.with_limits()))
        ).all():
            held[decision.name] = group.empty_column()
    return replace(group, values=values, request=replace(group.request, held=held))
