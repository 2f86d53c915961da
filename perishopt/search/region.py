"""The feasible set of one Program for many rows, and unit-free coordinates on it.

Each variable in turn lies in an interval that the earlier ones determine. Its coordinate u
is 0 at a typical value and logarithmic in the distance from the interval's ends. At -WALL
and WALL it is on a finite end exactly, or 1e9 typical sizes toward an open one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from perishopt.nlp.program import Array, Edge, Program
from perishopt.nlp.tape import Evaluation

WALL = float(np.log(1e9))
FAR = 12.0  # A point beyond this coordinate may be running away.
_SLACK = 1e-12  # Relative. Limits that cross by less than this only touch.
_KEPT = 1e-6  # Relative to a constraint's terms.
_ON_LIMIT = 1e-11
_OVERFLOW = 1e280  # Below this, the terms that profit adds up are still numbers too.
_ARRAYS = ("rows", "parameters", "lower", "upper", "typical")

Chooser = Callable[[int, Array, Array], Array]  # A variable's value, given its interval.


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

    def gain(self, u: Any) -> Array:
        """The objective at these coordinates: -inf if infeasible, NaN if it overflows."""
        point, feasible = self.place(u)
        return self.masked(point.last(self.program.brief_gain), feasible, u)

    def gain_at(self, x: Array) -> tuple[Array, Array]:
        """`measure`, but with the gain masked as `gain` masks it."""
        point, feasible = self.fill(self.program.order, lambda i, low, high: x[i])
        size = point[self.program.size] + np.zeros(len(self))
        return self.masked(point[self.program.brief_gain], feasible, x), size

    def measure(self, x: Array, exact: bool = False) -> tuple[Array, Array]:
        """The objective at these points, and the size that its tolerances are relative to."""
        point, zeros = self.program.evaluate(self.parameters, x, exact), np.zeros(len(self))
        return point[self.program.gain] + zeros, point[self.program.size] + zeros

    def points(self, u: Array) -> Array:
        point, _ = self.place(u)
        return np.array([value + np.zeros(len(self)) for value in point.variables])

    def coordinates(self, x: Array) -> Array:
        point, u = self.program.evaluate(self.parameters, x), np.zeros_like(x)
        for i in self.program.order:
            low, high = self.interval(point, i)
            unit = np.minimum(self._units[i], 1000 * (high - low))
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
                value = np.where(abs(value - end) < _ON_LIMIT * abs(end), end, value)
            point.variables[i] = np.clip(value, low, high) + 0.0
        return np.array(point.variables).reshape(x.shape)

    def masked(self, gain: Array, feasible: Array, u: Any) -> Array:
        gain = np.where(abs(gain) < _OVERFLOW, gain, np.nan)
        shape = np.broadcast_shapes(*map(np.shape, u), self.rows.shape)
        return np.broadcast_to(gain if feasible.all() else np.where(feasible, gain, -np.inf), shape)

    def interval(self, point: Evaluation, i: int) -> tuple[Array, Array]:
        """What the variables before it leave open."""
        low, high = self.lower[i], self.upper[i]
        for edge in self.program.edges[i]:
            above, below = edge_limits(edge, point[edge.slope], point[edge.rest])
            low, high = np.maximum(low, above), np.minimum(high, below)
        if self.program.bent and self.program.edges[i]:
            # A rounded root may pass the variable's own limit, where the model means nothing.
            low = np.where(crossed(low, self.upper[i]), low, np.minimum(low, self.upper[i]))
            high = np.where(crossed(self.lower[i], high), high, np.maximum(high, self.lower[i]))
        return low, high

    @cached_property
    def _units(self) -> Array:
        """The spreads that put u = 0 at the typical value, or mid-range if that is outside."""
        width = self.upper - self.lower
        offset = np.maximum(self.typical - self.lower, 0.3 * self.typical)
        offset = np.where(np.isinf(self.lower), self.typical, offset)
        return np.where(offset < width, offset / (1 - offset / width), width)

    def spread(self, i: int, u: Any, low: Array, high: Array) -> Array:
        """The variable's value at this coordinate of this interval."""
        distance = np.where(u <= -WALL, 0, np.exp(u))
        if np.isposinf(high).all():
            x = low + self._units[i] * distance
        else:
            width = np.maximum(high - low, 0)
            x = low + 1 / (1 / (np.minimum(self._units[i], 1000 * width) * distance) + 1 / width)
            x = np.where((u >= WALL) & (high < np.inf), high, x)
        if np.isinf(self.lower[i]).any():
            free = np.minimum(np.minimum(high, 0) + self.typical[i] * np.sinh(u), high)
            x = np.where(np.isinf(low), free, x)
        return x

    def keeps_edges(self, point: Evaluation) -> Any:
        """An end of a nonlinear edge can be lost to rounding: a demand of 1e-14 is taken for 0."""
        kept: Any = np.True_
        for condition, size in self.program.bent:
            kept = kept & ~(condition.miss(point) > _KEPT * point[size])
        return kept

    def keeps_limits(self, point: Evaluation) -> Any:
        """The edges, and each curved row in its own units. A limit of 0 gives it none."""
        kept = self.keeps_edges(point)
        for condition, size, limit in self.program.curved_limits:
            kept = kept & ~((condition.miss(point) > _KEPT * point[size]) & (point[limit] > 0))
        return kept

    def _within_curves(self, point: Evaluation) -> Any:
        within: Any = np.True_
        for condition in self.program.curved:
            value = point[condition.node]
            within = within & (value == 0 if condition.equality else value >= 0)
        return within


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
    return (low > high + _SLACK * abs(high)) | (low == np.inf)
