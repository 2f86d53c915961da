"""Solvers on their own: the same rows from the same plain starts, with no search or finishing.

`trials` sets each row's problem and judges where a solver ends, `run` sets the solvers to them,
`tables` sums up, and `picture` draws the performance profile.
"""

TOLERANCE = 1e-4  # The relative shortfall in profit that still counts as reaching the optimum.
