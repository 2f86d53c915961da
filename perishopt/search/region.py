"""The feasible set of one Program for many rows, and unit-free coordinates on it.

Each variable in turn lies in an interval that the earlier ones determine. Its coordinate u
is 0 at a typical value and logarithmic in the distance from the interval's ends. At -WALL
and WALL it is on a finite end exactly, or 1e9 typical sizes toward an open one.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.program import FEW_VARIABLES, Edge, Program
from perishopt.nlp.rounding import error_bound
from perishopt.nlp.tape import Evaluation
from perishopt.nlp.tracing import Trace, kernel_in_use
from perishopt.search.tuning import (
    KEPT,
    LEAST_OFFSET,
    MOST_WIDTHS,
    ON_LIMIT,
    OVERFLOW,
    TOUCHING,
    WALL,
)

_ARRAYS = ("rows", "parameters", "lower", "upper", "typical")

Chooser = Callable[[int, Array, Array], Array]  # A variable's value, given its interval.
# From a region, an array for each variable, and any options, to a sequence of arrays.
Formula = Callable[..., Sequence[Array]]


@dataclass(frozen=True)
class Region:
    program: Program
    rows: Array  # Each column's place in the caller's batch.
    parameters: Array
    lower: Array
    upper: Array
    typical: Array

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, columns: Any) -> "Region":
        return Region(self.program, *columns_of([getattr(self, n) for n in _ARRAYS], columns))

    def joined(self, other: "Region") -> "Region":
        both: Any = {
            name: np.hstack([getattr(self, name), getattr(other, name)]) for name in _ARRAYS
        }
        return replace(self, **both)

    def worked_out(self, formula: Formula, values: Any, *options: Hashable) -> Sequence[Array]:
        """`formula(self, values, *options)`, on the kernel if that is in use."""
        # With many variables there is no search, and too few calls to repay a trace.
        if not kernel_in_use() or len(self.lower) > FEW_VARIABLES:
            return formula(self, values, *options)
        tables = self.parameters, self.lower, self.upper, self.typical
        return _trace(self.program, formula, options)(tables, values)

    def place(self, u: Any) -> tuple[Evaluation, Array]:
        """The point with these coordinates, which may broadcast, and whether it is feasible."""
        return self.fill(self.program.order, lambda i, low, high: self.spread(i, u[i], low, high))

    def fill(self, variables: Sequence[int], choose: Chooser) -> tuple[Evaluation, Array]:
        """Give these variables values in turn, and say where the constraints allow them."""
        point = self.program.evaluate(self.parameters)
        feasible: Any = np.True_
        for i in variables:
            low, high = self.interval(point, i)
            if self.program.edges[i]:
                feasible = feasible & ~crossed(low, high)
            point.variables[i] = choose(i, low, high)
        if len(variables) == len(self.lower):
            feasible = feasible & self.keeps_edges(point)
        return point, feasible & self._within_curves(point)

    def objective(self, u: Any) -> Array:
        """The objective at these coordinates: -inf if infeasible, NaN if it overflows."""
        return self.broadcast(self.worked_out(_objective, u)[0], u)

    def sampled(self, u: Array) -> tuple[Array, Array, Array]:
        """The points with these coordinates, their `objective`, and its scale."""
        found = self._as_rows(self.worked_out(_sampled, u))
        return found[2:], found[0], found[1]

    def objective_at(self, x: Array) -> tuple[Array, Array]:
        """`measure`, but with the objective masked as `objective` masks it."""
        objective, scale = self._as_rows(self.worked_out(_objective_at, x))
        return objective, scale

    def measure(self, x: Array, exact: bool = False) -> tuple[Array, Array]:
        """The objective at these points, and the scale that its tolerances are relative to."""
        objective, scale = self.worked_out(_measured, x, exact)
        return objective + np.zeros(len(self)), scale + np.zeros(len(self))

    def rounding_error(self, x: Array, sampled: bool = False) -> Array:
        """A bound on the objective's, as the model writes it or else as sampling does."""
        program = self.program
        node = _error(program, program.brief_objective if sampled else program.objective)
        return program.evaluate(self.parameters, x).last(node) + np.zeros(len(self))

    def carefully(self) -> "Region":
        """The same region, in which sampling sees the objective less its rounding error."""
        return replace(self, program=_careful(self.program))

    def points(self, u: Array) -> Array:
        return self._as_rows(self.place(u)[0].variables)

    def coordinates(self, x: Array) -> Array:
        point, u = self.program.evaluate(self.parameters, x), np.zeros_like(x)
        for i in self.program.order:
            low, high = self.interval(point, i)
            unit = np.minimum(self._units[i], MOST_WIDTHS * (high - low))
            inside = np.log((x[i] - low) / (1 - (x[i] - low) / (high - low)) / unit)
            inside = np.where(x[i] <= low, -WALL, np.where(x[i] >= high, WALL, inside))
            free = np.arcsinh((x[i] - np.minimum(high, 0)) / self.typical[i])
            u[i] = np.where(np.isinf(low), free, np.where(low >= high, 0.0, inside))
        return np.clip(np.nan_to_num(u), -WALL, WALL)

    def settle(self, x: Array) -> Array:
        """The points moved inside their intervals, and exactly onto any end that they touch."""
        point = self.program.evaluate(self.parameters)
        for i in self.program.order:
            value = x[i]
            low, high = self.interval(point, i)
            for end in (low, high):
                value = np.where(abs(value - end) < ON_LIMIT * abs(end), end, value)
            point.variables[i] = np.clip(value, low, high) + 0.0
        return np.array(point.variables).reshape(x.shape)

    def broadcast(self, array: Array, u: Any) -> Array:
        """With an entry for each of these points."""
        shape = np.broadcast_shapes(*map(np.shape, u), self.rows.shape)
        return array if np.shape(array) == shape else np.broadcast_to(array, shape)

    def _as_rows(self, arrays: Sequence[Array]) -> Array:
        zeros = np.zeros(len(self))
        return np.array([array + zeros for array in arrays])

    def interval(self, point: Evaluation, i: int) -> tuple[Array, Array]:
        """What the variables before it leave open."""
        low, high = self.lower[i], self.upper[i]
        for edge in self.program.edges[i]:
            above, below = edge_limits(edge, point[edge.slope], point[edge.rest])
            low, high = np.maximum(low, above), np.minimum(high, below)
        if self.program.nonlinear_edges and self.program.edges[i]:
            # A rounded root may pass the variable's own limit, where the model means nothing.
            low = np.where(crossed(low, self.upper[i]), low, np.minimum(low, self.upper[i]))
            high = np.where(crossed(self.lower[i], high), high, np.maximum(high, self.lower[i]))
        return low, high

    @cached_property
    def _units(self) -> Array:
        return _unit(self.lower, self.upper, self.typical)

    def spread(self, i: int, u: Any, low: Array, high: Array) -> Array:
        """The variable's value at this coordinate of this interval."""
        distance = np.where(u <= -WALL, 0, np.exp(u))
        if np.isposinf(high).all():
            x = low + self._units[i] * distance
        else:
            width = np.maximum(high - low, 0)
            x = low + 1 / (
                1 / (np.minimum(self._units[i], MOST_WIDTHS * width) * distance) + 1 / width
            )
            x = np.where((u >= WALL) & (high < np.inf), high, x)
        if np.isinf(self.lower[i]).any():
            free = np.minimum(np.minimum(high, 0) + self.typical[i] * np.sinh(u), high)
            x = np.where(np.isinf(low), free, x)
        return x

    def keeps_edges(self, point: Evaluation) -> Any:
        """An end of a nonlinear edge can be lost to rounding: a demand of 1e-14 is taken for 0."""
        kept: Any = np.True_
        for condition, scale in self.program.nonlinear_edges:
            kept = kept & ~(condition.miss(point) > KEPT * point[scale])
        return kept

    def _within_curves(self, point: Evaluation) -> Any:
        within: Any = np.True_
        for condition in self.program.curved:
            value = point[condition.node]
            within = within & (value == 0 if condition.equality else value >= 0)
        return within


def masked(objective: Array, feasible: Array) -> Array:
    """-inf if infeasible, NaN if it overflows."""
    objective = np.where(abs(objective) < OVERFLOW, objective, np.nan)
    return objective if feasible.all() else np.where(feasible, objective, -np.inf)


def _unit(lower: Array, upper: Array, typical: Array) -> Array:
    """The spread that puts u = 0 at the typical value, or mid-range if that is outside."""
    width = upper - lower
    offset = np.maximum(typical - lower, LEAST_OFFSET * typical)
    offset = np.where(np.isinf(lower), typical, offset)
    return np.where(offset < width, offset / (1 - offset / width), width)


def _objective(region: Region, u: Any) -> Sequence[Array]:
    point, feasible = region.place(u)
    return [masked(point.last(region.program.brief_objective), feasible)]


def _sampled(region: Region, u: Any) -> Sequence[Array]:
    (point, feasible), program = region.place(u), region.program
    return masked(point[program.brief_objective], feasible), point[program.scale], *point.variables


def _objective_at(region: Region, x: Any) -> Sequence[Array]:
    program = region.program
    point, feasible = region.fill(program.order, lambda i, low, high: x[i])
    return masked(point[program.brief_objective], feasible), point[program.scale]


def _measured(region: Region, x: Any, exact: bool) -> Sequence[Array]:
    point = region.program.evaluate(region.parameters, x, exact)
    return point[region.program.objective], point[region.program.scale]


class _OfSymbols(Region):
    """Each of its arrays is a list of symbols."""

    @cached_property
    def _units(self) -> Any:
        return list(map(_unit, self.lower, self.upper, self.typical))


@lru_cache(maxsize=1024)  # Some eight formulas for each program.
def _trace(program: Program, formula: Formula, options: tuple[Hashable, ...]) -> Trace:
    def on_symbols(*groups: Any) -> Sequence[Array]:
        return formula(_OfSymbols(program, np.empty(0), *groups[:-1]), groups[-1], *options)

    return Trace(on_symbols, [len(program.parameters), *[len(program.variables)] * 4])


@lru_cache(maxsize=128)
def _careful(program: Program) -> Program:
    return replace(program, careful=True)


@lru_cache(maxsize=128)
def _error(program: Program, node: int) -> int:
    return error_bound(program.tape, node, program.exact_zeros)


def columns_of(arrays: Sequence[Array], columns: Any) -> list[Array]:
    """Some of the last axis of each. Plain indexing would leave it strided, which is slow."""
    if isinstance(columns, slice):
        return [array[..., columns] for array in arrays]
    columns = np.asarray(columns)
    places = np.flatnonzero(columns) if columns.dtype == bool else columns.astype(int, copy=False)
    return [array.take(places, axis=-1) for array in arrays]


def edge_limits(edge: Edge, slope: Any, rest: Any) -> tuple[Any, Any]:
    """The lower and upper limit that slope x + rest >= 0 (or = 0) puts on x."""
    root = -rest / slope
    if edge.condition.equality:
        low, high = np.where(slope != 0, root, -np.inf), np.where(slope != 0, root, np.inf)
        impossible = (slope == 0) & (rest != 0)
    elif np.ndim(slope) == 0 and slope != 0:
        return (root, np.inf) if slope > 0 else (-np.inf, root)
    else:
        low, high = np.where(slope > 0, root, -np.inf), np.where(slope < 0, root, np.inf)
        impossible = (slope == 0) & (rest < 0)
    return np.where(impossible, np.inf, low), high


def crossed(low: Any, high: Any) -> Any:
    return (low > high + TOUCHING * abs(high)) | (low == np.inf)
