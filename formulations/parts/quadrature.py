"""A Gauss-Legendre rule on [0, 1], for integrals that have no closed form."""

import numpy as np
from numpy.polynomial import legendre

POINTS = 32

_roots, _weights = legendre.leggauss(POINTS)
NODES = (_roots + 1) / 2
WEIGHTS = _weights / 2

# The integral of f from 0 to NODES[i] is the sum over j of RUNNING_WEIGHTS[i, j] f(NODES[j]).
_interpolants = np.linalg.inv(legendre.legvander(_roots, POINTS - 1))
RUNNING_WEIGHTS = legendre.legval(_roots, legendre.legint(_interpolants, lbnd=-1)).T / 2
