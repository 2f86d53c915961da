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

Chooser = Callable[[int, Array, Array], Array]  # It picks a variable's value within an interval.
# A formula takes a region, an array for each variable and any options, and returns some arrays.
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

    def concatenate(self, other: "Region") -> "Region":
        both: Any = {
            name: np.hstack([getattr(self, name), getattr(other, name)]) for name in _ARRAYS
        }
        return replace(self, **both)

    def apply_formula(self, formula: Formula, values: Any, *options: Hashable) -> Sequence[Array]:
        """Return `formula(self, values, *options)`, computed by the kernel if that is in use."""
        # With many variables there is no search, and too few calls to repay a trace.
        if not kernel_in_use() or len(self.lower) > FEW_VARIABLES:
            return formula(self, values, *options)
        tables = self.parameters, self.lower, self.upper, self.typical
        return _trace(self.program, formula, options)(tables, values)

    def place(self, u: Any) -> tuple[Evaluation, Array]:
        """Return the point at these coordinates, which may broadcast, and if it is feasible."""
        return self.fill(self.program.order, lambda i, low, high: self.spread(i, u[i], low, high))

    def fill(self, variables: Sequence[int], choose: Chooser) -> tuple[Evaluation, Array]:
        """Give these variables values in turn, and say where the constraints allow them."""
        point = self.program.evaluate(self.parameters)
        feasible: Any = np.True_
        for i in variables:
            low, high = self.interval(point, i)
            if self.program.edges[i]:
                feasible = feasible & ~limits_cross(low, high)
            point.variables[i] = choose(i, low, high)
        if len(variables) == len(self.lower):
            feasible = feasible & self.meets_nonlinear_edges(point)
        return point, feasible & self._within_curves(point)

    def objective(self, u: Any) -> Array:
        """Return the objective at these coordinates: -inf if infeasible, NaN if it overflows."""
        return self.broadcast(self.apply_formula(_objective, u)[0], u)

    def sample_points(self, u: Array) -> tuple[Array, Array, Array]:
        """Return the points at these coordinates, their `objective`, and its scale."""
        found = self._as_rows(self.apply_formula(_sample_points, u))
        return found[2:], found[0], found[1]

    def objective_at(self, x: Array) -> tuple[Array, Array]:
        """Return the objective and its scale at these points.

        Unlike in `measure`, the objective is -inf if infeasible, and NaN if it overflows.
        """
        objective, scale = self._as_rows(self.apply_formula(_objective_at, x))
        return objective, scale

    def measure(self, x: Array, exact: bool = False) -> tuple[Array, Array]:
        """Return the objective at these points, and the scale that its tolerances refer to."""
        objective, scale = self.apply_formula(_objective_and_scale, x, exact)
        return objective + np.zeros(len(self)), scale + np.zeros(len(self))

    def rounding_error(self, x: Array, use_brief_objective: bool = False) -> Array:
        """Return a bound on the objective's rounding error at these points.

        The bound is for the objective as the model writes it, or else for the brief form that
        sampling evaluates.
        """
        program = self.program
        objective = program.brief_objective if use_brief_objective else program.objective
        node = _error_node(program, objective)
        return program.evaluate(self.parameters, x).last(node) + np.zeros(len(self))

    def careful_copy(self) -> "Region":
        """Return a copy in which sampling sees the objective less its rounding error."""
        return replace(self, program=_careful_program(self.program))

    def points(self, u: Array) -> Array:
        """Return the variables' values at these coordinates."""
        return self._as_rows(self.place(u)[0].variables)

    def coordinates(self, x: Array) -> Array:
        """Return the coordinates of these points. This is the inverse of `points`."""
        point = self.program.evaluate(self.parameters, x)
        u = np.zeros_like(x)
        for i in self.program.order:
            low, high = self.interval(point, i)
            unit = np.minimum(self._units[i], MOST_WIDTHS * (high - low))
            inside = np.log((x[i] - low) / (1 - (x[i] - low) / (high - low)) / unit)
            inside = np.where(x[i] >= high, WALL, inside)
            inside = np.where(x[i] <= low, -WALL, inside)
            free = np.arcsinh((x[i] - np.minimum(high, 0)) / self.typical[i])
            inside = np.where(low >= high, 0.0, inside)
            u[i] = np.where(np.isinf(low), free, inside)
        return np.clip(np.nan_to_num(u), -WALL, WALL)

    def settle(self, x: Array) -> Array:
        """Move the points inside their intervals, and exactly onto any end that they touch."""
        point = self.program.evaluate(self.parameters)
        for i in self.program.order:
            value = x[i]
            low, high = self.interval(point, i)
            for end in (low, high):
                value = np.where(abs(value - end) < ON_LIMIT * abs(end), end, value)
            point.variables[i] = np.clip(value, low, high) + 0.0
        return np.array(point.variables).reshape(x.shape)

    def broadcast(self, array: Array, u: Any) -> Array:
        """Return the array with an entry for each of the points at `u`."""
        shape = np.broadcast_shapes(*map(np.shape, u), self.rows.shape)
        return array if np.shape(array) == shape else np.broadcast_to(array, shape)

    def _as_rows(self, arrays: Sequence[Array]) -> Array:
        zeros = np.zeros(len(self))
        return np.array([array + zeros for array in arrays])

    def interval(self, point: Evaluation, i: int) -> tuple[Array, Array]:
        """Return the interval that the earlier variables leave open to variable `i`."""
        low, high = self.lower[i], self.upper[i]
        for edge in self.program.edges[i]:
            above, below = edge_limits(edge, point[edge.slope], point[edge.rest])
            low, high = np.maximum(low, above), np.minimum(high, below)
        if self.program.nonlinear_edges and self.program.edges[i]:
            # A rounded root may pass the variable's own limit, where the model means nothing.
            low = np.where(limits_cross(low, self.upper[i]), low, np.minimum(low, self.upper[i]))
            high = np.where(
                limits_cross(self.lower[i], high), high, np.maximum(high, self.lower[i])
            )
        return low, high

    @cached_property
    def _units(self) -> Array:
        return _unit(self.lower, self.upper, self.typical)

    def spread(self, i: int, u: Any, low: Array, high: Array) -> Array:
        """Return the value of variable `i` at this coordinate of this interval."""
        distance = np.where(u <= -WALL, 0, np.exp(u))
        if np.isposinf(high).all():
            x = low + self._units[i] * distance
        else:
            width = np.maximum(high - low, 0)
            unit = np.minimum(self._units[i], MOST_WIDTHS * width)
            x = low + 1 / (1 / (unit * distance) + 1 / width)
            x = np.where((u >= WALL) & (high < np.inf), high, x)
        if np.isinf(self.lower[i]).any():
            free = np.minimum(np.minimum(high, 0) + self.typical[i] * np.sinh(u), high)
            x = np.where(np.isinf(low), free, x)
        return x

    def meets_nonlinear_edges(self, point: Evaluation) -> Any:
        """Return where the point really meets the constraints that are nonlinear edges.

        The end of such an edge can be lost to rounding, as when a demand of 1e-14 is taken for 0.
        """
        kept: Any = np.True_
        for condition, scale in self.program.nonlinear_edges:
            miss = condition.miss(point)
            # One with no value is not met, unless the objective overflows too, as in a runaway.
            overflows = ~(abs(point[self.program.brief_objective]) < OVERFLOW)
            kept = kept & ~(miss > KEPT * point[scale]) & ((miss <= np.inf) | overflows)
        return kept

    def _within_curves(self, point: Evaluation) -> Any:
        within: Any = np.True_
        for condition in self.program.curved:
            value = point[condition.node]
            within = within & (value == 0 if condition.equality else value >= 0)
        return within


def mask_objective(objective: Array, feasible: Array) -> Array:
    """Return the objective with -inf where it is infeasible, and NaN where it overflows."""
    objective = np.where(abs(objective) < OVERFLOW, objective, np.nan)
    return objective if feasible.all() else np.where(feasible, objective, -np.inf)


def _unit(lower: Array, upper: Array, typical: Array) -> Array:
    """Return the unit that puts u = 0 at the typical value, or mid-range if that is outside."""
    width = upper - lower
    offset = np.maximum(typical - lower, LEAST_OFFSET * typical)
    offset = np.where(np.isinf(lower), typical, offset)
    return np.where(offset < width, offset / (1 - offset / width), width)


def _objective(region: Region, u: Any) -> Sequence[Array]:
    point, feasible = region.place(u)
    return [mask_objective(point.last(region.program.brief_objective), feasible)]


def _sample_points(region: Region, u: Any) -> Sequence[Array]:
    point, feasible = region.place(u)
    program = region.program
    return (
        mask_objective(point[program.brief_objective], feasible),
        point[program.scale],
        *point.variables,
    )


def _objective_at(region: Region, x: Any) -> Sequence[Array]:
    program = region.program
    point, feasible = region.fill(program.order, lambda i, low, high: x[i])
    return mask_objective(point[program.brief_objective], feasible), point[program.scale]


def _objective_and_scale(region: Region, x: Any, exact: bool) -> Sequence[Array]:
    point = region.program.evaluate(region.parameters, x, exact)
    return point[region.program.objective], point[region.program.scale]


class _SymbolicRegion(Region):
    """A region whose arrays are lists of symbols, on which a formula is traced."""

    @cached_property
    def _units(self) -> Any:
        return list(map(_unit, self.lower, self.upper, self.typical))


@lru_cache(maxsize=1024)  # Each program has about eight formulas.
def _trace(program: Program, formula: Formula, options: tuple[Hashable, ...]) -> Trace:
    def on_symbols(*groups: Any) -> Sequence[Array]:
        return formula(_SymbolicRegion(program, np.empty(0), *groups[:-1]), groups[-1], *options)

    return Trace(on_symbols, [len(program.parameters), *[len(program.variables)] * 4])


@lru_cache(maxsize=128)
def _careful_program(program: Program) -> Program:
    return replace(program, careful=True)


@lru_cache(maxsize=128)
def _error_node(program: Program, node: int) -> int:
    return error_bound(program.tape, node, program.exact_zeros)


def columns_of(arrays: Sequence[Array], columns: Any) -> list[Array]:
    """Select along each array's last axis. Plain indexing gives strided arrays, which are slow."""
    if isinstance(columns, slice):
        return [array[..., columns] for array in arrays]
    columns = np.asarray(columns)
    places = np.flatnonzero(columns) if columns.dtype == bool else columns.astype(int, copy=False)
    return [array.take(places, axis=-1) for array in arrays]


def edge_limits(edge: Edge, slope: Any, rest: Any) -> tuple[Any, Any]:
    """Return the lower and upper limit that slope x + rest >= 0 (or = 0) puts on x."""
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


def limits_cross(low: Any, high: Any) -> Any:
    """Return where the interval is empty, by more than rounding can explain."""
    return (low > high + TOUCHING * abs(high)) | (low == np.inf)
