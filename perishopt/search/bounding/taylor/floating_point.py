"""The allowances for rounding in Taylor models, and comparisons with a known answer for NaN."""

import math

import numpy as np

from perishopt.common.kernels import subroutine

ROUNDING = 8 * float(np.finfo(float).eps)  # Relative: covers a few operations, or one of libm's.
SUMMING = 1 + 1e-13  # Covers the rounding in a sum of up to 400 positive terms.
FOLDING = 4 * ROUNDING  # Covers a factor that is the product of up to 30 constants.
HUGE = 1e300  # An end that overflows is only known to be beyond this.
UNDERFLOW = 1e-300  # Covers what a coefficient loses where it is too small to keep its digits.
TINY = 1e-150  # Keeps a share from being 0 / 0, and its products from being slow subnormals.
INF = math.inf
ROOT_HALF = math.sqrt(0.5)


@subroutine
def least(x: float, y: float) -> float:
    """Return the smaller, or y if either is NaN."""
    return x if x < y else y


@subroutine
def most(x: float, y: float) -> float:
    """Return the larger, or y if either is NaN."""
    return x if x > y else y


@subroutine
def zero_unless(keep: bool, x: float) -> float:
    return x if keep else 0.0
