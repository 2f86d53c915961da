"""The functions that Taylor models are fitted to are as accurate as their allowances assume."""

import mpmath as mp
import numpy as np
import pytest

from perishopt.common.kernels import kernel
from perishopt.nlp.functions import LOGREL_NEAR_ZERO, NEAR_ZERO, accuracy
from perishopt.search.bounding.taylor.floating_point import ROUNDING, UNDERFLOW
from perishopt.search.bounding.taylor.function_values import evaluate_row
from perishopt.search.bounding.taylor.layout import TaylorOp
from tests.helpers import slow_case

evaluate = kernel(evaluate_row)

RANDOM = np.random.default_rng(0)
SIZES = np.exp(np.r_[RANDOM.uniform(-700, 700, 100), RANDOM.uniform(-20, 6.5, 200)])
NEAR_ONE = 1 + RANDOM.uniform(-1, 1, 200) * 10 ** RANDOM.uniform(-15, 0, 200)
# Reducing these to a quarter turn cancels most of their digits.
TURNS = RANDOM.integers(2**40, size=100) // 2 ** RANDOM.integers(40, size=100) * np.pi / 2
POINTS = np.r_[SIZES, -SIZES, NEAR_ONE, -NEAR_ONE, TURNS]
MODERATE = POINTS[(abs(POINTS) < 700) & (abs(POINTS) > 1e-9)]
# A special function is least accurate just beyond its series.
SEAMS = np.outer([NEAR_ZERO, -NEAR_ZERO, LOGREL_NEAR_ZERO, -LOGREL_NEAR_ZERO], NEAR_ONE).ravel()

LIBRARY = {
    **{name: (getattr(mp, name), MODERATE) for name in ("exp", "sinh", "cosh", "tanh")},
    **{name: (getattr(mp, name), POINTS) for name in ("sin", "cos", "tan", "atan", "asinh")},
    **{name: (getattr(mp, name), POINTS[POINTS > 0]) for name in ("log", "log10", "sqrt")},
    **{name: (getattr(mp, name), POINTS[abs(POINTS) < 1]) for name in ("asin", "acos", "atanh")},
    "acosh": (mp.acosh, POINTS[POINTS > 1]),
    "pow": (lambda x: x ** mp.mpf(-2.7), MODERATE[MODERATE > 0]),
}


def exprel(x, order):
    return (mp.exp(x) - sum(x**k / mp.factorial(k) for k in range(order))) / x**order


SPECIAL = {
    **{("exprel", order): lambda x, order=order: exprel(x, order) for order in (1, 2, 3, 4)},
    ("logrel", 1): lambda x: mp.log1p(x) / x,
    ("logrel", 2): lambda x: (x - mp.log1p(x)) / x**2,
    ("normal_cdf", 1): mp.ncdf,
    ("normal_loss", 1): lambda z: mp.npdf(z) - z * mp.ncdf(-z),
}


def worst_error(name, order, exact, points, second=-2.7):
    """Return the largest relative error of the compiled function, underflow aside."""
    values, count = points.copy(), len(points)
    code = TaylorOp[name.upper()].value
    evaluate(values, np.empty(count), np.full(count, second), code, order, count)
    assert count > 100
    assert np.isfinite(values).all()
    with mp.workdps(70):
        pairs = zip(map(mp.mpf, values), map(exact, map(mp.mpf, points)), strict=True)
        return max((abs(found - true) - UNDERFLOW) / abs(true) for found, true in pairs if true)


@pytest.mark.parametrize("name", LIBRARY)
def test_the_c_library_uses_at_most_half_of_its_allowance(name):
    assert worst_error(name, 0, *LIBRARY[name]) < ROUNDING / 2


@pytest.mark.slow
@pytest.mark.parametrize(("name", "order"), SPECIAL)
def test_a_special_function_is_as_accurate_as_it_says(name, order):
    points = np.r_[MODERATE, SEAMS]
    if name == "logrel":
        points = points[points > -1]
    assert worst_error(name, order, SPECIAL[name, order], points) < accuracy(name, order)


@pytest.mark.parametrize("decay", [1e-6, slow_case(0.1), slow_case(0.21), 3.0, slow_case(40.0)])
def test_exprel_slope_is_as_accurate_as_it_says(decay):
    def exact(decline):
        high = decay - decline
        ends = exprel(-decline, 1) + mp.exp(high) * exprel(-mp.mpf(decay), 1)
        return (2 * exprel(high, 1) - ends) / (decline + decay)

    points = np.r_[MODERATE, SEAMS]
    points = points[(points > 0) & (points != decay)]
    assert worst_error("exprel_slope", 1, exact, points, decay) < accuracy("exprel_slope", 1)
