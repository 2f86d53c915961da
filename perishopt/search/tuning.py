"""The search's tolerances and budgets: what each guards, and why it has its value.

A tolerance on the objective is relative to its `scale`, the sum of its terms without their signs.
A coordinate is the logarithm of a variable's distance from its limit, in typical sizes.
"""

import numpy as np

EPS = float(np.finfo(float).eps)

# Comparing objectives.

# This is the rounding in a sum of some hundred terms, each good to 1e-16. Smaller differences mean
# nothing.
NOISE = 1e-13
# A decision that rests on a difference needs this much, which is NOISE with a tenfold margin.
SURE = 10 * NOISE
# Checked optima this close are equally good: the polish leaves far less, and users see far more.
TIE = 1e-10
# No tie-break can overturn a lead of this size.
CLEAR_LEAD = 100 * TIE
# A solver that stops at a gradient of 1e-7 has reached a peak's objective to well within this.
SAME_PEAK = 1e-6
# A converged start this far behind cannot win: a climb's last step is 4%, and 0.04^2 is 0.0016.
MARGIN = 2e-3
# A point of the close grid is yet to climb, so it must be this far behind to be dropped.
CLOSE_MARGIN = 0.01
# A point moved onto a limit, with the other variables as they were, loses far more at first. It
# must be this far behind to be dropped.
FACE_MARGIN = 0.1
# A row is proved when its bound is this near its objective: the usual gap of global solvers.
PROVED = 1e-4
# An objective above this is past any real sum of money, so no peak can matter beside it.
VAST = 1e30
# Below this, the terms that the objective adds up are still numbers too: doubles end at 1e308.
OVERFLOW = 1e280
# A value that rounding can move by this share is no evidence: profit would be wrong in print.
BLURRED = 1e-3
# Above this share of profit, which is what results promise, the row's message gives the error.
INEXACT = 1e-6

# Coordinates.

# The search ends 1e9 typical sizes away. That is past any slip of units, and leaves 7 digits.
WALL = float(np.log(1e9))
# Beyond this, 160,000 typical sizes away, a point may be running away.
FAR = 12.0
# Within this, a factor of 7, the wide grid is at its finest.
NEAR_CENTRE = 2.0
# Beyond this, a point is within 0.25% of a finite limit, and the objective is nearly flat in u.
NEAR_LIMIT = 6.0
# A unit is at most this many widths of its interval, or every coordinate would lie at one end.
MOST_WIDTHS = 1000
# Where a typical value lies below the range, u = 0 is this share of it above the lower limit.
LEAST_OFFSET = 0.3

# Feasibility.

# Limits that cross by less than this share only touch: a few operations' rounding, with margin.
TOUCHING = 1e-12
# A variable within this share of a limit is put on it exactly. It is ten times TOUCHING.
ON_LIMIT = 1e-11
# A polished point misses no constraint by more than a move of this share of its units would mend.
FEASIBLE = 1e-10
# A solver's own point is not polished, so it may miss by this, which is IPOPT's default tolerance.
FEASIBLE_UNPOLISHED = 1e-8
# No point may miss a constraint by more than this share of the constraint's own terms. This is the
# accuracy that results promise.
KEPT = 1e-6

# The active-set Newton polish, in units in which variables, objective and slopes are about 1.

# An interior-point solver stops this far from a weakly active limit, so it is tried as active.
NEAR_ACTIVE = 1e-3
# A curvature or a negative multiplier smaller than this counts as 0. It is the rounding in a second
# derivative, with a margin.
FLAT = 1e-11
# This much slope or wrong curvature may be left at an optimum. It is worth under 1e-8 of the
# objective.
STATIONARY = 1e-8
# A constraint's value or a slope below this is rounding: some fifty units in the last place.
ROUNDED = 1e-14
# A Newton step that gains less is below the objective's last digit.
NO_GAIN = 1e-17
# A constraint's normal depends on the others if it is shorter than this once they are projected
# out.
DEPENDENT = 1e-9
# The quadratic model is trusted for half a unit.
LONGEST_STEP = 0.5
# If the polish must go further than this, the solver had not found that optimum.
TOTAL_TRAVEL = 2.0
# Newton needs under ten steps; the rest, and two a variable, are for changes of the active set.
NEWTON_STEPS = 20
# Points within this share of a unit are the same: a hundred times the solver's tolerance.
SAME_POINT = 1e-5
# A variable's unit is at least this share of its value, however narrow its range.
LEAST_UNIT = 1e-6

# The sparse check of a large model, whose point is not polished.

# This much first-order gain or wrong curvature may be left. It is what IPOPT's own 1e-8 gives over
# many variables.
STATIONARY_UNPOLISHED = 1e-6
# A limit further than this many units away is as good as absent. The cap keeps squares finite.
FAR_SLACK = 1e6
# This many random vectors are drawn beyond a null space's dimension. If half of them go unused, it
# has been spanned.
SPARE_VECTORS = 10
# What is left of a random vector has a square near 1 in the null space, and near 0 outside it.
IN_NULL_SPACE = 1e-6
# A perfect fit has an objective of 0, so its scale is at least this share of its derivatives.
LEAST_SCALE = 1e-4
# A variable this many typical sizes out is running away: a thousand times past the WALL.
ENDLESS = 1e12

# Kinks and infinite slopes.

# Each switch costs a solve to cross, and a model with more has a kink in every period.
MOST_SWITCHES = 24
# A test within this share of its terms is on its switch: a hundred times FEASIBLE.
ON_SWITCH = 1e-8
# These coordinates, from 1e-9 to 1e-3 of a typical size, are tried to see whether leaving a limit
# pays.
INWARD = np.array([20.0, 17, 14, 11, 8, 6])

# Sampling.

# A grid on more axes has too many points: 11^5 is 160,000 a row.
MOST_AXES = 4
# Arrays of this many numbers stay in a core's cache.
POINTS_AT_ONCE = 60_000
# Rows are NumPy's innermost loop, which must not be short.
LEAST_ROWS_AT_ONCE = 16
# These are the wide grid's ticks, by its number of axes. They are finest near the typical value.
# Past 3.5, steps of 3 still land between "exponential growth shows" and "it overflows".
_USUAL = np.array([-WALL, -6, -3.5, -2, -1, 0, 0.9, 1.6, 2.3, 3, 4, 5, 6.2, 7.5, 9.5, 12, WALL])
WIDE_TICKS = {
    1: np.array([-WALL, -9, -6, *np.arange(-4.5, 6.1, 0.25), 7.5, 9, 12, 15, WALL]),
    2: _USUAL,
    3: _USUAL,
    4: np.array([-WALL, -4, -2, -1, 0, 1, 2, 3.5, 6, 10, WALL]),
}
# The close grid has this many ticks on each axis, by its number of axes, so that it stays under 750
# points.
CLOSE_TICKS = {1: 13, 2: 11, 3: 9, 4: 5}
# The close grid reaches to a factor of about 2, which is one step of the wide grid.
CLOSE_REACH = 0.8
# This many of a grid's peaks are climbed: an inner one, one on a limit, and a runaway can coexist.
PEAKS = 3
# Without a grid, each start is the best of this many points.
POINTS_A_START = 128
# This many such starts cost about as much as one grid.
SAMPLED_STARTS = 12
# A row whose bound did not close gets four times as many starts.
MULTISTARTS = 48
# The best few of those get a fine sweep as well.
SWEPT = 4
# This share of an axis's points lies on each of its ends: five of each start's 128.
ON_A_WALL = 0.04
# The starts take these spreads in turn, so that most sample near the typical policy and some far
# from it.
SPREADS = (1.0, 0.6, 1.0, 3.0)
# With very many variables, all take each of these coordinates at once, from a factor of e to the
# WALL.
DIAGONAL = np.array([1, 2, 3.5, 6, 9, 12, WALL])
# The last variable stops this far along, under 1% short of its end, so that some trade is left.
SOME_TRADE = 5.0
# These targets trace a QP's ridge. They are shares of its range, and go past both ends.
RIDGE_TARGETS = np.linspace(-0.1, 1.1, 7)
# A region with no objective is tried at this many points, to tell a mistake from a poor policy.
UNDEFINED_POINTS = 8

# The pattern search, in coordinates.

# The first step is half a step of the wide grid.
FIRST_STEP = 0.5
# The last step is 4%, from which a solver needs few iterations.
LAST_STEP = 0.04
# This is one step of the close grid. It is short, so that a point climbs its own peak and not the
# one beside it.
CLOSE_STEP = 0.15
# Steps double while they gain, up to this, which reaches the WALL in five.
LONGEST_STRIDE = 4.0
# A step shrinks sharply when no axis gains, and gently when only others do.
SHRINK_AT_REST = 0.3
SHRINK_IDLE_AXIS = 0.6
# These rounds suffice to cross from wall to wall several times, so that only a zigzag runs out.
CLIMB_ROUNDS = 80
# With steps this short around a round summit, a quadratic finds it to within LAST_STEP.
BRACKET = 0.16
# The quadratic's summit is believed only this far out, as a share of the step: inside the stencil.
INSIDE_STENCIL = 0.9
# That summit is found by this many Gauss-Seidel sweeps. Each leaves the squared correlation of two
# axes as its error, so four suffice where that is at most ROUND.
SUMMIT_SWEEPS = 4
ROUND = 0.7
# A climb may end this much lower than it has been: less than any gain that the bound reports.
SLIP = 1e-7
# These steps free a climb that has stalled beside a limit. Like a grid, they span the whole range.
LONG_STEPS = np.arange(-20.0, 21, 2)
# A sweep along one coordinate takes steps of 1% nearby, and reaches out to e^20.
FINE_LINE = 0.6 * np.sinh(np.linspace(-4.2, 4.2, 401))
# A line across a variable's whole range has steps of 28%, which see a margin of that width. It ends
# 1e-7 typical sizes from a limit, where a stretch of time earns far more than rounding error.
INSIDE_LINE = np.arange(-16, 16.1, 0.25)
# The first round finds each variable's size, and the others let them adjust to each other.
INSIDE_ROUNDS = 3

# Starts and solves.

# Starts share a peak if they are within APART of each other's values. Near 0, a value counts as at
# least LEAST_APART of its typical size.
APART = 0.1
LEAST_APART = 0.01
# A loss whose whole turnover is under this share of the incumbent's profit is no trade at all. The
# far end of that slope is at 1e-5 and less, and a solver takes a hundred iterations to leave it.
NO_TRADE = 1e-2
# One row gets at most this many starts in one region at a time. A survey finds fewer peaks.
MOST_STARTS = 8
# A point that moves by less than this share has stayed put: far above rounding, far below a step.
UNMOVED = 1e-3
# These steps look for something higher than where a solver ended: near, far and on each wall.
PROBES = np.array([-2 * WALL, -8, -3, -1, 1, 3, 8, 2 * WALL])
# These steps follow a suspected runaway. The short ones see a dip, and the rest double to the WALL.
OUTWARD = np.array([0.1, 0.3, 1, 2, 4, 8, 16, 2 * WALL])
# Each round solves from what the last one suggested. It must beat the last, so few are run.
SOLVE_ROUNDS = 4
# The bounding search runs at most this often, and is repeated only if it has led to a better
# policy.
BOUND_ROUNDS = 3
