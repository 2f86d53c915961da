"""The objective as a height over a region's coordinates, which grids sample and starts climb.

Where the best value of the last variable has a closed form, it is no axis: every point has it
at its best. The landscape then has one dimension fewer, and no ridge along that variable.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.algebra import Stationary
from perishopt.search.region import Chooser, Region, limits_cross, mask_objective
from perishopt.search.tuning import WALL


@dataclass(frozen=True)
class Landscape:
    region: Region
    node: int
    last_at_best: Stationary | None
    last_reach: float = WALL  # The coordinate that the last variable goes no further than.

    @classmethod
    def of(cls, region: Region) -> "Landscape":
        return cls(region, region.program.brief_objective, region.program.last_at_best)

    @classmethod
    def plain(cls, region: Region) -> "Landscape":
        """Return the landscape with an axis for every variable, including the last."""
        return cls(region, region.program.brief_objective, None)

    def take(self, columns: Any) -> "Landscape":
        return replace(self, region=self.region.take(columns))

    @property
    def axes(self) -> list[int]:
        """The variables that neither an equality nor a closed form settles."""
        edges = self.region.program.edges
        return [
            i for i in self._placed_variables if not any(e.condition.equality for e in edges[i])
        ]

    def moves(self, i: int) -> bool:
        """Return whether variable `i` can move in any row. Leaving out the rest saves time."""
        return bool((self.region.lower[i] < self.region.upper[i]).any())

    def height(self, u: Any) -> Array:
        """Return the height at these coordinates, which may broadcast.

        It is -inf where the point is infeasible, and NaN where it overflows.
        """
        return self._compute_height(u, are_values=False)

    def height_near(self, x: Any) -> Array:
        """Return the height at these values of the variables, each clipped to its interval."""
        return self._compute_height(x, are_values=True)

    def optimise_last_variable(self, u: Array) -> Array:
        """Return the coordinates with that of the last variable set to its best value."""
        if self.last_at_best is None:
            return u
        region = self.region
        last = region.program.order[-1]
        heights, values, _ = self._candidates(self._make_chooser(u))
        best = np.fmax(np.broadcast_arrays(*heights, u[last])[:-1], -np.inf).argmax(axis=0)
        x = region.points(u)
        u = u.copy()
        x[last] = np.choose(best, values)
        u[last] = region.coordinates(x)[last]
        return u

    @property
    def _placed_variables(self) -> list[int]:
        order = self.region.program.order
        return order if self.last_at_best is None else order[:-1]

    def _make_chooser(self, u: Any) -> Chooser:
        return lambda i, low, high: self.region.spread(i, u[i], low, high)

    def _compute_height(self, at: Any, are_values: bool) -> Array:
        options = are_values, self.node, self.last_at_best, self.last_reach
        return self.region.broadcast(self.region.apply_formula(self._height, at, *options)[0], at)

    @staticmethod
    def _height(region: Region, at: Any, are_values: bool, *fields: Any) -> Sequence[Array]:
        def nearest(i: int, low: Array, high: Array) -> Array:
            return np.minimum(np.maximum(at[i], low), high)

        landscape = Landscape(region, *fields)
        choose = nearest if are_values else landscape._make_chooser(at)
        if landscape.last_at_best is None:
            point, feasible = region.fill(landscape._placed_variables, choose)
            return [mask_objective(point.last(landscape.node), feasible)]
        heights, _, feasible = landscape._candidates(choose)
        return [mask_objective(reduce(np.fmax, heights), feasible)]

    def _candidates(self, choose: Chooser) -> tuple[list[Array], list[Array], Array]:
        """Return the candidates for the last variable: its stationary point and its ends.

        The result holds their heights, their values, and where the point is feasible.
        """
        assert self.last_at_best is not None
        region, program = self.region, self.region.program
        last = program.order[-1]
        point, feasible = region.fill(self._placed_variables, choose)
        low, high = region.interval(point, last)
        if program.edges[last]:
            feasible = feasible & ~limits_cross(low, high)
        peak, convexity = self.last_at_best
        wanted = (
            self.node,
            peak,
            convexity or peak,
            *(size for _, size in program.nonlinear_edges),
        )
        point.compute(program.tape.beside(wanted, last))
        top = region.spread(last, self.last_reach, low, high)
        values = [np.maximum(np.fmin(point[peak], top), low)]
        if convexity is None or np.any(point[convexity] > 0) or program.nonlinear_edges:
            # The lower candidate lies just inside its end, because a power of 0 may be NaN.
            values += [top, region.spread(last, 1 - WALL, low, high)]
        points = [point.replace_variable(last, value) for value in values]
        heights = [each[self.node] for each in points]
        if program.nonlinear_edges:
            kept = map(region.meets_nonlinear_edges, points)
            heights = [
                np.where(k, height, -np.inf) for k, height in zip(kept, heights, strict=True)
            ]
        return heights, values, feasible


def apply_handicap(height: Array, handicap: Any) -> Array:
    """Return the height less a relative handicap, and -inf where it is not a number."""
    return np.fmax(height - abs(height) * handicap, -np.inf)
