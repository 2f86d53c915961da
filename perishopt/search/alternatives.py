"""Choosing among many alternatives for each row, such as the values of a whole number.

The alternatives are columns of one region. All are sampled, which is cheap, and only those that may
win need a solver.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.search.optimise import sample_objective
from perishopt.search.region import Region


class Prospects(NamedTuple):
    """What sampling shows of each alternative.

    Attributes:
        reached: The objective of the best feasible point that was seen, or -inf.
        hoped: The most that a solver may reach. It is inf where sampling cannot tell.
    """

    reached: Array
    hoped: Array

    def may_win(self, rows: Array, to_beat: Array) -> Array:
        """Tell which alternatives may beat both their rivals and their row's entry of `to_beat`."""
        top = to_beat.copy()
        np.fmax.at(top, rows, self.reached)
        return (self.hoped >= top[rows]) & (self.hoped > -np.inf)


def as_own_rows(region: Region) -> Region:
    """Return the region with each column as a row of its own."""
    return replace(region, rows=np.arange(len(region)))


def sample_alternatives(region: Region) -> Prospects:
    """Sample each column of a region, in which a row may have any number of columns."""
    region = as_own_rows(region)
    program = region.program
    if program.is_mixed_integer:  # A sampled point is neither whole nor near a peak.
        return Prospects(np.full(len(region), -np.inf), np.full(len(region), np.inf))
    reached, hoped = sample_objective(region)
    if not program.linear_rows:
        # A sample may miss what lies along a curved constraint, but nothing beats having none.
        _, hoped = sample_objective(replace(region, program=program.without_nonlinear_rows))
    return Prospects(reached, np.maximum(hoped, reached))
