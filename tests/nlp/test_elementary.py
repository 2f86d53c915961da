"""The kernels' own functions keep the accuracy on which a bound rests."""

import numpy as np
import pytest

from perishopt.nlp.elementary import ACCURACY
from perishopt.nlp.taylor import ROUNDING
from perishopt.nlp.tracing import Trace

FUNCTIONS = [np.exp, np.expm1, np.log, np.log1p, np.sin, np.cos]


def arguments():
    rng = np.random.default_rng(0)
    sizes = np.exp(np.r_[rng.uniform(-745, 709, 50_000), rng.uniform(-40, 16, 200_000)])
    # Where the reduction cancels, and where it passes from one range to the next.
    multiples = np.r_[np.arange(2200), rng.integers(2**21, size=20_000)]
    seams = np.outer(multiples, [np.pi / 4, np.log(2) / 2]).ravel()
    ends = [0, np.inf, np.nan, 5e-324, 709.78, 709.79, 745.1, 745.2, np.finfo(float).max]
    points = np.r_[
        sizes, 1 - sizes, rng.uniform(0, 4, 100_000), seams, np.nextafter(seams, 0), ends
    ]
    return np.r_[points, -points]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_each_is_as_accurate_as_it_says(function):
    x = arguments()
    with np.errstate(all="ignore"):
        (found,) = Trace(lambda x: [function(x[0])], [1])([x[None]])
        expected = function(x.astype(np.longdouble)).astype(float)
    np.testing.assert_allclose(found, expected, rtol=ACCURACY, atol=5e-324)
    assert 2 * ACCURACY < ROUNDING
