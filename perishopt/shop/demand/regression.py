"""Ordinary and two-stage least squares for one slope, with robust standard errors.

For two-stage least squares, see Wooldridge, Econometric Analysis of Cross Section and Panel Data,
2nd edition, 2010, chapter 5. Instruments are judged by the effective F of Montiel Olea and Pflueger
(2013), A robust test for weak instruments, Journal of Business and Economic Statistics 31.

The errors are HC2, from MacKinnon and White (1985), Some heteroskedasticity-consistent covariance
matrix estimators with improved finite sample properties, Journal of Econometrics 29. That paper is
about ordinary least squares, so with instruments the leverages are those of the second stage.
`standard_error` also widens the errors for noise that lasts, which the paper does not treat.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array

_NEGLIGIBLE = 1e-9  # A share of a column's sum of squares that is only rounding.
_LONGEST_LAG = 200  # Noise that lasts over half a year of days is a season, which needs a control.
_Z_95 = 1.645  # An autocorrelation over this many standard errors is not chance, at 5%.


@dataclass(frozen=True)
class Design:
    """The right-hand side of a regression, with the controls partialled out of the rest."""

    controls: Array  # Orthonormal columns. The first is constant.
    price: Array  # The price, or its logarithm.
    instruments: Array | None  # Orthonormal columns.

    @classmethod
    def of(cls, price: Array, basis: Array, instruments: Array | None = None) -> "Design":
        """Partial the controls' orthonormal `basis` out of the price and the instruments."""
        rest = price - basis @ (basis.T @ price)
        if rest @ rest <= _NEGLIGIBLE**2 * (price @ price):
            rest = np.zeros(len(price))
        return cls(basis, rest, None if instruments is None else _basis(instruments, basis))

    @cached_property
    def first_stage(self) -> Array:
        """Price as the instruments predict it, or with none, price itself."""
        if self.instruments is None:
            return self.price
        return self.instruments @ (self.instruments.T @ self.price)

    @cached_property
    def weights(self) -> Array:
        """Each period's weight in the slope. All are 0 where no slope can be measured."""
        size = self.first_stage @ self.first_stage
        return (
            self.first_stage / size
            if size > _NEGLIGIBLE * (self.price @ self.price)
            else 0 * self.first_stage
        )

    @cached_property
    def has_slope(self) -> bool:
        return bool(self.weights.any())

    @cached_property
    def hc2_scale(self) -> Array:
        """The factors that undo the shrinking of each residual by its leverage (HC2)."""
        leverage = (
            np.einsum("ij,ij->i", self.controls, self.controls) + self.weights * self.first_stage
        )
        return np.maximum(1 - leverage, 1e-4) ** -0.5

    @property
    def residual_df(self) -> int:
        """Residual degrees of freedom: the periods, less the coefficients."""
        return len(self.price) - self.controls.shape[1] - self.has_slope

    @cached_property
    def effective_df(self) -> float:
        """Degrees of freedom of the slope: few, if a few periods hold all the change in price."""
        squares = self.weights**2
        return (
            min(squares.sum() ** 2 / (squares @ squares) - 1, self.residual_df)
            if self.has_slope
            else 0
        )

    def partial_out(self, values: Array) -> Array:
        return values - self.controls @ (self.controls.T @ values)

    def effective_f(self) -> float:
        """Measure how strongly the instruments move price (Montiel Olea and Pflueger)."""
        if self.instruments is None:
            return math.inf
        if not self.has_slope:
            return 0.0
        unexplained = (self.price - self.first_stage) * self.hc2_scale
        noise = sum(
            standard_error(z * unexplained, z, unexplained) ** 2 for z in self.instruments.T
        )
        return float(self.first_stage @ self.first_stage / noise) if noise else math.inf


class LineFit(NamedTuple):
    """The slope of a regression on price, with its errors."""

    slope: float
    slope_se: float
    level_se: float  # The standard error of the fitted value at the mean price and controls.
    noise: float  # The standard deviation about the line.

    @classmethod
    def of(
        cls, design: Design, slope: float, influence: Array, residuals: Array, noise: float
    ) -> "LineFit":
        """Take the errors from `influence`, which has a row for the slope and one for the level."""
        on_slope, on_level = influence * design.hc2_scale
        return cls(
            slope,
            standard_error(on_slope, design.weights, residuals),
            standard_error(on_level, design.controls[:, 0], residuals),
            noise,
        )


def least_squares(design: Design, values: Array) -> LineFit:
    """Fit by ordinary least squares, or by two stages where the design has instruments."""
    slope = float(design.weights @ values)
    residuals = design.partial_out(values) - slope * design.price
    influence = np.array([design.weights * residuals, residuals / len(values)])
    noise = math.sqrt(residuals @ residuals / max(design.residual_df, 1))
    return LineFit.of(design, slope, influence, residuals, noise)


def standard_error(influence: Array, weights: Array, residuals: Array) -> float:
    """Return a standard error from each period's influence, about weight times residual.

    It is White's, which allows for uneven noise, and then widened where a weight and the noise
    both last from one period to the next, as a week's offer and a spell of weather do. The sum
    is Bartlett's, with each autocorrelation of the noise shrunk to 0 as it nears mere chance.
    """
    shared = 0.0
    count = len(residuals)
    chance = _Z_95 / math.sqrt(count)
    of_weights = weights @ weights
    of_residuals = residuals @ residuals
    longest = min(count // 3, _LONGEST_LAG) if of_weights * of_residuals > 0 else 0
    for lag in range(1, longest):
        autocorrelation = residuals[lag:] @ residuals[:-lag] / of_residuals
        if autocorrelation <= chance:
            break
        shared += (
            (autocorrelation - chance**2 / autocorrelation)
            * (weights[lag:] @ weights[:-lag])
            / of_weights
        )
    return math.sqrt(influence @ influence * (1 + 2 * max(shared, 0.0)))


def basis_of(controls: Array, known: Array | None = None) -> Array:
    """Return orthonormal columns: the `known` ones or a constant, then what the controls add."""
    known = np.full((len(controls), 1), len(controls) ** -0.5) if known is None else known
    return np.hstack([known, _basis(controls, known)]) if controls.size else known


def _basis(columns: Array, known: Array) -> Array:
    """Return orthonormal columns for what `columns` add to `known`. Repeats drop out."""
    centred = columns - columns.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    varying = sizes > _NEGLIGIBLE * np.linalg.norm(columns, axis=0)
    rest = centred[:, varying] / sizes[varying]
    rest -= known @ (known.T @ rest)
    squares, axes = np.linalg.eigh(rest.T @ rest)
    kept = squares > _NEGLIGIBLE
    return rest @ (axes[:, kept] / np.sqrt(squares[kept]))
