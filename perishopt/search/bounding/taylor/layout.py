"""Where the numbers of Taylor models lie in the kernel's one array, and the fields of its steps.

The array is called `work`. It is made of rows, each with an entry (a lane) for each of up to LANES
boxes. So each loop over `k` runs along a row, several boxes to an instruction. A model is a run of
rows: those named below, then g_i and the share of each of its variables, and then h. The name of a
row is its offset, so `model[LOW + k]` is the low end of the model on box k.
"""

from enum import IntEnum, auto

from perishopt.common.arrays import Array
from perishopt.common.kernels import subroutine

LANES = 64  # Enough to pay for reading a step, and few enough for the models to stay in the cache.


def _rows(first: int, count: int) -> range:
    return range(first, first + count * LANES, LANES)


# A model's rows. LINEAR and CURVED are the most that the terms in g and in h can add up to.
# EMPTY is 1 where the expression has a value at no point of the box.
LOW, HIGH, CENTRE, LINEAR, CURVED, ERROR, EMPTY, SLOPES = _rows(0, 8)
SHARE = LANES  # A variable's share of the error follows its g_i.
PER_VARIABLE = 2 * LANES

# `work` begins with a model that is all 0, which stands for an operand that a step does not have.
# Then a step states its result as a quadratic in its operands a and b, less their centres. These
# are the coefficients. Each of b's rows follows the same row of a's.
TIMES_A, TIMES_B, TIMES_AA, TIMES_BB, TIMES_AB = _rows(SLOPES, 5)
# The errors that the step adds, by the operand that is to blame.
ADDED_A, ADDED_B, ADDED_C = _rows(TIMES_AB + LANES, 3)
# The weights with which an operand's shares, and the sizes of its slopes, make the result's shares.
SHARES_A, SLOPES_A, SHARES_B, SLOPES_B, SHARES_C = _rows(ADDED_C + LANES, 5)
# A function's arguments, any extremes inside its range, and a bound on its third derivative.
ARGUMENT, SECOND_ARGUMENT, TROUGH, CREST, THIRD_DERIVATIVE, SAMPLES = _rows(SHARES_C + LANES, 6)
# From SAMPLES, once for each argument: its range, and the function at both ends and two points.
START, END, AT_START, AT_LEFT, AT_RIGHT, AT_END, SAMPLE_SIZE = _rows(0, 7)
# A row for each variable, which is 1 where that takes an exponential out of all proportion.
EXPLODES = SAMPLES + 2 * SAMPLE_SIZE

# A step's fields. OUT and the operands A to D are models' places in `work`, and each `*_H` is the
# place of that model's h, or 0. The model has COUNT variables, listed in `links` from FIRST_LINK.
# DATUM is a place among the constants, variables or facts. A sum has two: its operands' factors.
OP, OUT, A, B, C, D, OUT_H, A_H, B_H, COUNT, FIRST_LINK, NOT_NEGATIVE, DATUM, _, STEP = range(15)
# A link's fields: the variable, and its rank among those of each operand, or -1.
VARIABLE, IN_A, IN_B, IN_C, LINK = range(5)
# A function's facts, from its step's DATUM. Its third derivative changes sign only at +-BEND, and
# is nowhere larger than STEEPEST. ACCURACY bounds its relative error.
DOMAIN_LOW, DOMAIN_HIGH, BEND, STEEPEST, ACCURACY, ORDER, FACTS = range(7)


class TaylorOp(IntEnum):
    """What a step does. The kernel compares these codes, so each must stay in its group."""

    CONSTANT = auto()
    VARIABLE = auto()
    SUM = auto()
    GAP = auto()  # The difference of two polynomials, whether or not the operands have values.
    MUL = auto()
    AT_LEAST = auto()  # An operand, at the points where it is no less than a constant.
    OVERESTIMATE = auto()  # A term of a sum that is bounded only from above.
    MAX = auto()
    MIN = auto()
    IF = auto()
    # The rest are functions. The first three grow exponentially.
    EXPREL_SLOPE = auto()
    EXP = auto()
    EXPREL = auto()
    RECIPROCAL = auto()
    LOGREL = auto()
    LOG = auto()
    LOG10 = auto()
    SQRT = auto()
    NORMAL_CDF = auto()
    NORMAL_LOSS = auto()
    ASIN = auto()
    ACOS = auto()
    ATAN = auto()
    SINH = auto()
    TANH = auto()
    ASINH = auto()
    ACOSH = auto()
    ATANH = auto()
    CEIL = auto()
    FLOOR = auto()
    LE = auto()  # 1 if its argument is 0 or more, and otherwise 0.
    LT = auto()  # 1 if its argument is above 0.
    # These, and RECIPROCAL, are not monotone.
    POW = auto()
    COSH = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    SLOPE_IN_DECAY = auto()  # No step has it. It is EXPREL_SLOPE as a function of b.


@subroutine
def slope_row(work: Array, model: int, rank: int) -> Array:
    """Return the rows of g_i and its share, which are zeros if the rank is -1."""
    start = model + SLOPES + rank * PER_VARIABLE if rank >= 0 else 0
    return work[start:]


@subroutine
def curve_row(work: Array, h: int, i: int, j: int) -> Array:
    """Return the row of h_ij for ranks i >= j, which is zeros if the model has no such term."""
    exists = (h > 0) & (i >= 0) & (j >= 0)
    start = h + (i * (i + 1) // 2 + j) * LANES if exists else 0
    return work[start:]
