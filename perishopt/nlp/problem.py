"""What a solver is given: rows of one Program, scaled, as a single minimisation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.derivatives import derivatives
from perishopt.nlp.program import Program


@dataclass(frozen=True)
class Scaled:
    """A Program for many rows, in units that make each row's numbers about 1.

    The first axis of every array runs over rows. Variables are z = x / x_scale.
    """

    program: Program
    parameters: Array
    x_scale: Array
    loss_scale: Array
    c_scale: Array

    @classmethod
    def around(cls, program: Program, parameters: Array, x: Array, reach: Array) -> "Scaled":
        """Scale a program near `x`. `reach` is how far each variable is likely to move."""
        count = len(x)
        ones = np.ones((count, len(program.rows)))
        plain = cls(program, parameters, np.ones_like(x), np.ones(count), ones)
        gradient, jacobian = (np.where(np.isfinite(a), a, 0) for a in plain.first(x))
        curvature = abs(np.diagonal(plain.second(x, 1.0, 0 * ones), axis1=1, axis2=2))
        terms = program.evaluate(parameters.T, x.T)[program.scale] + np.zeros(count)
        loss_scale = replace_bad_scales(
            np.fmax(terms, 1e-4 * abs(gradient * reach).max(axis=1, initial=0))
        )
        # Where profit curves sharply, shorten the unit until the curvature is 1.
        sharpness = np.sqrt(loss_scale[:, None] / curvature)
        x_scale = np.fmin(reach, np.maximum(sharpness, 1e-6 * reach))
        c_scale = replace_bad_scales(abs(jacobian * x_scale[:, None, :]).max(axis=2, initial=0))
        # The scales are powers of two, so that scaling loses nothing and a bound is met exactly.
        return cls(program, parameters, 2 ** np.round(np.log2(x_scale)), loss_scale, c_scale)

    def take(self, rows: Any) -> "Scaled":
        arrays = ("parameters", "x_scale", "loss_scale", "c_scale")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def values(self, z: Array) -> tuple[Array, Array]:
        """Return the loss and the constraints at `z`."""
        loss, c = derivatives(self.program).values(z * self.x_scale, self.parameters)
        return loss[:, 0] / self.loss_scale, c / self.c_scale

    def first(self, z: Array) -> tuple[Array, Array]:
        """Return the loss's gradient and the constraints' Jacobian at `z`."""
        gradient, jacobian = derivatives(self.program).first(z * self.x_scale, self.parameters)
        jacobian = jacobian.reshape(*self.c_scale.shape, z.shape[1])
        return (
            gradient * self.x_scale / self.loss_scale[:, None],
            jacobian * self.x_scale[:, None, :] / self.c_scale[:, :, None],
        )

    def second(self, z: Array, weight: float, multipliers: Array) -> Array:
        """Return the Hessian of weight x loss + multipliers . constraints at `z`."""
        (hessian,) = derivatives(self.program).second(
            z * self.x_scale, self.parameters, weight / self.loss_scale, multipliers / self.c_scale
        )
        hessian = hessian.reshape(*z.shape, z.shape[1])
        return hessian * self.x_scale[:, :, None] * self.x_scale[:, None, :]


def replace_bad_scales(scale: Array) -> Array:
    """Return the scale, or 1 where it is not a positive, finite number."""
    return np.where((scale > 0) & (scale < np.inf), scale, 1.0)


class Problem:
    """Minimise objective(z) with lower <= z <= upper and c_lower <= constraints(z) <= c_upper.

    All vectors are flat, and scaled so that their entries are about 1. It holds one scenario,
    unless the solver asked for a stack of them, which makes the Jacobian and Hessian
    block-diagonal. The methods are cyipopt's. None raises: where the model has no value, the
    result holds NaN. perishopt makes each Problem; a solver only reads it.

    Args:
        scaled: The model, and each scenario's numbers and scales.
        start: The point to start from, with a row for each scenario.
        lower: The variables' lower bounds, in the same shape.
        upper: Their upper bounds. A fixed variable has equal bounds.
        warm: Whether the start is near an optimum, so that settings for a warm start suit it.

    Attributes:
        c_lower: The constraints' lower bounds: 0, or -inf for one that is to be ignored.
        c_upper: Their upper bounds: 0 for an equality, else inf.
    """

    def __init__(
        self, scaled: Scaled, start: Array, lower: Array, upper: Array, warm: bool = True
    ) -> None:
        self.scaled = scaled
        self.warm = warm
        self._shape = start.shape
        self.start = start.ravel()
        self.lower = lower.ravel()
        self.upper = upper.ravel()
        # A constraint on fixed variables alone has no interior. It is checked elsewhere.
        movable = self._find_movable_rows(lower < upper)
        self.c_lower = np.where(movable, 0.0, -np.inf).ravel()
        self.c_upper = np.where(movable & scaled.program.equalities, 0.0, np.inf).ravel()
        self._latest: dict[str, tuple[bytes, tuple[Array, Array]]] = {}

    def objective(self, z: Array) -> float:
        """The function to minimise.

        Args:
            z: A point, shaped like `start`.

        Returns:
            Its value at `z`.
        """
        return float(self._at(z, "values")[0].sum())

    def constraints(self, z: Array) -> Array:
        """The functions that `c_lower` and `c_upper` bound.

        Args:
            z: A point, shaped like `start`.

        Returns:
            Their values at `z`.
        """
        return self._at(z, "values")[1].ravel()

    def gradient(self, z: Array) -> Array:
        """The objective's first derivatives.

        Args:
            z: A point, shaped like `start`.

        Returns:
            One for each variable.
        """
        return self._at(z, "first")[0].ravel()

    def jacobian(self, z: Array) -> Array:
        """The constraints' first derivatives.

        Args:
            z: A point, shaped like `start`.

        Returns:
            The entries at `jacobianstructure()`.
        """
        return self._at(z, "first")[1][:, self._pattern].ravel()

    def hessian(self, z: Array, multipliers: Array, weight: float) -> Array:
        """The second derivatives of weight x objective + multipliers . constraints.

        Args:
            z: A point, shaped like `start`.
            multipliers: A factor for each constraint.
            weight: The objective's factor.

        Returns:
            The entries at `hessianstructure()`.
        """
        multipliers = np.reshape(multipliers, self.scaled.c_scale.shape)
        hessian = self.scaled.second(z.reshape(self._shape), weight, multipliers)
        return hessian[:, self._half].ravel()

    def jacobianstructure(self) -> tuple[Array, Array]:
        """Where the Jacobian may be other than 0.

        Returns:
            Each entry's row (its constraint) and column (its variable), counted from 0.
        """
        return self._repeat_pattern(self._pattern)

    def hessianstructure(self) -> tuple[Array, Array]:
        """Where the Hessian's lower triangle may be other than 0.

        Returns:
            Each entry's row and column, counted from 0.
        """
        return self._repeat_pattern(self._half)

    def _find_movable_rows(self, free: Array) -> Array:
        """Return whether each constraint holds a free variable, in each scenario."""
        return free @ self._pattern.T

    @cached_property
    def _pattern(self) -> Array:
        return derivatives(self.scaled.program).jacobian_pattern

    @cached_property
    def _half(self) -> Array:
        return np.tri(self._shape[1], dtype=bool)

    def _repeat_pattern(self, pattern: Array) -> tuple[Array, Array]:
        """Return the indices of a block-diagonal matrix with this pattern in each block."""
        block = np.arange(self._shape[0])[:, None]
        rows, columns = np.nonzero(pattern)
        all_rows = rows + block * pattern.shape[0]
        all_columns = columns + block * pattern.shape[1]
        return all_rows.ravel(), all_columns.ravel()

    def _at(self, z: Array, kind: str) -> tuple[Array, Array]:
        """Call the method `kind` of `scaled`, unless its latest call was at the same point."""
        key = z.tobytes()
        if self._latest.get(kind, (None,))[0] != key:
            self._latest[kind] = key, getattr(self.scaled, kind)(z.reshape(self._shape))
        return self._latest[kind][1]
