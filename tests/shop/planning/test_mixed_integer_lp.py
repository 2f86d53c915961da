"""Only a program that is really infeasible may close a plan's gap."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

from perishopt.shop.planning.mixed_integer_lp import solve_milp


@pytest.mark.parametrize(
    ("coefficient", "least", "lower_bound"),
    [
        (1, 1.5, 2),
        (1, 9, np.inf),
        (1e16, 1.5, -np.inf),  # It is feasible, but HiGHS refuses so large a coefficient.
    ],
)
def test_a_refused_program_proves_no_bound(coefficient, least, lower_bound):
    enough = LinearConstraint([[coefficient, 1]], lb=least)
    found = solve_milp(np.ones(2), np.ones(2, dtype=bool), Bounds(0, 3), [enough], options={})
    assert found.lower_bound == pytest.approx(lower_bound)
    assert (found.x is None) == np.isinf(lower_bound)
