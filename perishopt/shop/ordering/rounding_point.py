"""Where a continuous demand is rounded up to the next whole unit, so that it keeps its mean.

Rounding to the nearest unit turns a steady 0.3 a day into none at all. So where it would move the
mean, the fraction at which a draw is rounded up is moved instead, until the mean is as stated.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from perishopt.common.arrays import Array

NEAREST = 0.5
# Rounding to the nearest unit may move the mean by this share. That is far less than the error of
# any estimate of demand, and it leaves the published cases as their sources define them.
MEAN_TOLERANCE = 0.02
_MOST_UNITS = 100_000  # A law with a longer tail than this is not summed.


def find_rounding_point(
    cdf: Callable[[Array], Array], mean: float, unrounded_mean: float, upper_bound: float
) -> float:
    """Find the number c for which a draw above d + c is rounded to more than d.

    Args:
        cdf: The continuous law's distribution function.
        mean: The mean that the row states.
        unrounded_mean: The mean of a draw, which is higher if the law is cut at 0.
        upper_bound: A demand that is all but never exceeded.
    """
    if MEAN_TOLERANCE * mean >= NEAREST or upper_bound > _MOST_UNITS:
        return NEAREST
    units = np.arange(upper_bound + 1.0)

    def rounded_mean(point: float) -> float:
        return float(np.sum(1 - cdf(units + point)))

    if abs(rounded_mean(NEAREST) - unrounded_mean) <= MEAN_TOLERANCE * mean:
        return NEAREST
    # At 0 every draw is rounded up, and at the upper bound every draw is rounded to nothing.
    return optimize.brentq(lambda point: rounded_mean(point) - mean, 0, upper_bound, xtol=1e-14)
