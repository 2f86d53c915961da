"""Bound propagation: each variable's range in each row, and the reasons when it is empty."""

from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.integers import NEARLY_WHOLE
from perishopt.nlp.program import Condition, Edge, Program
from perishopt.search.feasibility import is_broken
from perishopt.search.region import Region, edge_limits, limits_cross
from perishopt.search.tuning import TOUCHING, VAST


class Limit(NamedTuple):
    """A user's limit on one variable. NaN in `low` or `high` leaves that row's side open."""

    column: str
    variable: int
    low: Any
    high: Any


Reason = Limit | Condition | str


class Box:
    """The intersection of the model's bounds, the limits, and what linear constraints imply."""

    def __init__(
        self, program: Program, parameters: Array, limits: list[Limit], forgiven: float = 0.0
    ) -> None:
        """Limits that cross by at most `forgiven`, in the model's own units, count as equal."""
        self._program = program
        self._parameters = parameters
        self._values = program.evaluate(parameters)
        shape = (2, len(program.variables), parameters.shape[1])
        self._ends = np.stack([np.full(shape[1:], -np.inf), np.full(shape[1:], np.inf)])
        # This gives each end's place in _reasons, which holds what led to that end.
        self._sources = np.zeros(shape, dtype=int)
        self._reasons: list[tuple[Reason, ...]] = [()]

        for i, variable in enumerate(program.variables):
            ends = self._values[variable.lower], self._values[variable.upper]
            self._narrow(i, ends, (f"the range of {variable.name}",))
        for edge in program.bounds:
            ends = edge_limits(edge, self._values[edge.slope], self._values[edge.rest])
            self._narrow(edge.variable, ends, (edge.condition,))
        for limit in limits:
            self._narrow(limit.variable, (limit.low, limit.high), (limit,))
        for first, second in program.links:
            self._pass_on(second, to=first)
            self._pass_on(first, to=second)

        low, high = self._ends
        self._crossed = limits_cross(low, high) & ~(
            low - high <= forgiven * np.clip(abs(high), 1, VAST)
        )
        self._broken: list[tuple[Condition, Array]] = []
        for condition in program.constants:
            broken = is_broken(program, self._values, condition)
            broken = broken & (condition.miss(self._values) > forgiven)
            self._broken.append((condition, np.broadcast_to(broken, shape[2])))
        self.empty = np.any([self._crossed.any(axis=0), *(b for _, b in self._broken)], axis=0)

    def region(self, rows: Array) -> Region:
        """Return the region of those rows whose box is not empty."""
        lower, upper = self._ends
        # Limits that differ only by rounding pin the variable. IPOPT crashes if all are so near.
        lower = np.where(
            np.isfinite(lower) & (upper - lower <= TOUCHING * abs(lower)), upper, lower
        )
        typical = np.zeros_like(lower)
        for i, variable in enumerate(self._program.variables):
            size = abs(self._values[variable.typical])
            typical[i] = np.where((size > 0) & (size < np.inf), size, 1.0)
        whole = Region(
            self._program, rows, self._parameters, np.minimum(lower, upper), upper, typical
        )
        return whole.take(~self.empty)

    def conflicts(self, column: int) -> list[tuple[Reason, ...]]:
        """Return each set of reasons that cannot all hold in one row."""
        found = [
            self._reasons[self._sources[0, i, column]] + self._reasons[self._sources[1, i, column]]
            for i in np.flatnonzero(self._crossed[:, column])
        ]
        return found + [(condition,) for condition, broken in self._broken if broken[column]]

    def _narrow(
        self, i: int, ends: tuple[Any, Any], reasons: tuple[Reason, ...], where: Any = True
    ) -> None:
        self._reasons.append(reasons)
        if self._program.variables[i].is_integer:
            ends = np.ceil(ends[0] - NEARLY_WHOLE), np.floor(ends[1] + NEARLY_WHOLE)
        for side, tighter in enumerate((ends[0] > self._ends[0, i], ends[1] < self._ends[1, i])):
            np.copyto(self._ends[side, i], ends[side], where=tighter & where)
            self._sources[side, i, tighter & where] = len(self._reasons) - 1

    def _pass_on(self, source: Edge, to: Edge) -> None:
        """Limit one variable of a two-variable constraint by the range of the other."""
        origin = self._program.evaluate(self._parameters, np.zeros(len(self._program.variables)))
        slope = origin[to.slope]
        other_slope = origin[source.slope]
        constant = origin[to.rest]
        one_sided = to._replace(condition=to.condition._replace(equality=False))
        for sign in (1, -1) if to.condition.equality else (1,):
            for side, loosest in enumerate((sign * other_slope < 0, sign * other_slope > 0)):
                end = self._ends[side, source.variable]
                ends = edge_limits(one_sided, sign * slope, sign * (constant + other_slope * end))
                sources = self._sources[side, source.variable].copy()
                usable = loosest & np.isfinite(end)
                for place in np.unique(sources[usable]):
                    reasons = (*self._reasons[place], to.condition)
                    self._narrow(to.variable, ends, reasons, usable & (sources == place))
