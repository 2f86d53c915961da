"""The kernel that runs a list of NumPy's elementwise operations on arrays that broadcast.

NumPy makes one pass over memory for each operation, at a microsecond a call. This kernel takes
LANES numbers through all the operations while they are in the cache, as numexpr does. It keeps what
broadcasting saves: the operations form a stage for each set of axes, so whatever depends on one
axis of a grid is computed once for each of its ticks. schedule.py makes the stages.

The last axis of every array runs over columns, and the others are flattened into points. The
inputs, the outputs and what one stage leaves to another are buffers in `memory`, each with a row
for each point.
"""

import math
from enum import IntEnum, auto

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.kernels import kernel, subroutine

LANES = 512  # Enough to pay for reading a step, and few enough for the registers to stay in cache.


class Opcode(IntEnum):
    """What a step does. The kernel compares these codes, so each must stay in its group."""

    # These move numbers between memory and a register.
    INPUT = auto()
    STORE = auto()
    LITERAL = auto()
    # The rest have NumPy's names. These take a machine instruction or two. A truth is 1 or 0.
    MULTIPLY = auto()
    ADD = auto()
    SUBTRACT = auto()
    DIVIDE = auto()
    WHERE = auto()
    NEGATIVE = auto()
    ABSOLUTE = auto()
    MINIMUM = auto()
    MAXIMUM = auto()
    FMIN = auto()
    FMAX = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    NOT_EQUAL = auto()
    LOGICAL_AND = auto()
    LOGICAL_OR = auto()
    SQRT = auto()
    # These call the C library, for one number at a time.
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG1P = auto()
    POWER = auto()
    SIN = auto()
    COS = auto()
    SINH = auto()
    ERFC = auto()
    FLOOR = auto()
    CEIL = auto()
    LOG10 = auto()
    TAN = auto()
    ARCSIN = auto()
    ARCCOS = auto()
    ARCTAN = auto()
    COSH = auto()
    TANH = auto()
    ARCSINH = auto()
    ARCCOSH = auto()
    ARCTANH = auto()


# The columns of `steps`: a step's code, its result's register, and its operands' registers. For
# INPUT and STORE, A is a buffer and B says which of the stage's maps finds each point in it. For
# LITERAL, A is a place in `literals`.
_OP, _OUT, _A, _B, _C, STEP_FIELDS = range(6)
# The columns of `stages`. A stage runs the steps from FIRST to END. Those before BODY load what is
# the same at every point, and run only once. Its maps begin at FIRST_MAP.
_FIRST, _BODY, _END, _FIRST_MAP, _POINTS, STAGE_FIELDS = range(6)


@kernel
def interpret(
    memory: Array,
    columns: int,
    register_count: int,
    stages: Array,
    steps: Array,
    literals: Array,
    buffers: Array,
    maps: Array,
) -> None:
    """Run each stage on all of its points and columns, a block of LANES numbers at a time.

    Args:
        memory: The rows of all the buffers, flattened. The outputs are written to it.
        columns: The length of a row.
        register_count: How many registers the steps use.
        stages: A row for each stage.
        steps: A row for each step.
        literals: The numbers that LITERAL steps load.
        buffers: The first row of each buffer.
        maps: For each map of each stage, the row of a buffer that each point reads.
    """
    registers = np.empty((register_count, LANES))
    for s in range(len(stages)):
        points = stages[s, _POINTS]
        for first_column in range(0, columns, LANES):
            width = min(LANES, columns - first_column)
            for first_point in range(0, points, LANES // width):
                height = min(LANES // width, points - first_point)
                lanes = height * width
                first_step = stages[s, _BODY] if first_point else stages[s, _FIRST]
                for i in range(first_step, stages[s, _END]):
                    op, out = steps[i, _OP], steps[i, _OUT]
                    a, b, c = steps[i, _A], steps[i, _B], steps[i, _C]
                    if op == Opcode.LITERAL:
                        literal = literals[a]
                        for k in range(lanes):
                            registers[out, k] = literal
                    elif op <= Opcode.STORE:
                        first_map = stages[s, _FIRST_MAP] + b * points + first_point
                        for point in range(height):
                            start = (buffers[a] + maps[first_map + point]) * columns + first_column
                            stored = memory[start : start + width]
                            held = registers[out, point * width : (point + 1) * width]
                            if op == Opcode.INPUT:
                                _copy(stored, held)
                            else:
                                _copy(held, stored)
                    elif op <= Opcode.SQRT:
                        _run_arithmetic(op, registers, out, a, b, c, lanes)
                    else:
                        _run_function(op, registers, out, a, b, lanes)


@subroutine
def _copy(source: Array, target: Array) -> None:
    """Copy in a loop, which Numba compiles to faster code than an assignment to a slice."""
    for k in range(len(source)):
        target[k] = source[k]


@subroutine
def _run_arithmetic(op: int, r: Array, out: int, a: int, b: int, c: int, lanes: int) -> None:
    """Run a step on the registers `r`. Each loop takes several numbers to an instruction."""
    if op == Opcode.MULTIPLY:
        for k in range(lanes):
            r[out, k] = r[a, k] * r[b, k]
    elif op == Opcode.ADD:
        for k in range(lanes):
            r[out, k] = r[a, k] + r[b, k]
    elif op == Opcode.SUBTRACT:
        for k in range(lanes):
            r[out, k] = r[a, k] - r[b, k]
    elif op == Opcode.DIVIDE:
        for k in range(lanes):
            r[out, k] = r[a, k] / r[b, k]
    elif op == Opcode.WHERE:
        for k in range(lanes):
            then, otherwise = r[b, k], r[c, k]
            r[out, k] = then if r[a, k] != 0 else otherwise
    elif op <= Opcode.ABSOLUTE:
        for k in range(lanes):
            r[out, k] = -r[a, k] if op == Opcode.NEGATIVE else abs(r[a, k])
    elif op <= Opcode.FMAX:
        sign = 1.0 if (op == Opcode.MAXIMUM) | (op == Opcode.FMAX) else -1.0
        for k in range(lanes):
            x, y = r[a, k], r[b, k]
            # NaN wins in minimum and maximum, and loses in fmin and fmax.
            x_wins_by_nan = x != x if op <= Opcode.MAXIMUM else y != y
            r[out, k] = x if (sign * x > sign * y) | x_wins_by_nan else y
    elif op <= Opcode.LESS_EQUAL:
        for k in range(lanes):
            x, y = r[a, k], r[b, k]
            r[out, k] = 1.0 if (x < y) | ((op == Opcode.LESS_EQUAL) & (x == y)) else 0.0
    elif op <= Opcode.NOT_EQUAL:
        for k in range(lanes):
            r[out, k] = 1.0 if (r[a, k] == r[b, k]) == (op == Opcode.EQUAL) else 0.0
    elif op <= Opcode.LOGICAL_OR:
        for k in range(lanes):
            p, q = r[a, k] != 0, r[b, k] != 0
            r[out, k] = 1.0 if (p & q) | ((op == Opcode.LOGICAL_OR) & (p | q)) else 0.0
    else:
        for k in range(lanes):
            r[out, k] = np.sqrt(r[a, k])


@subroutine
def _run_function(op: int, r: Array, out: int, a: int, b: int, lanes: int) -> None:
    """Run a step that calls the C library, on the registers `r`."""
    for k in range(lanes):
        x = r[a, k]
        if op == Opcode.EXP:
            y = np.exp(x)
        elif op == Opcode.EXPM1:
            y = np.expm1(x)
        elif op == Opcode.LOG:
            y = np.log(x)
        elif op == Opcode.LOG1P:
            y = np.log1p(x)
        elif op == Opcode.POWER:
            y = x ** r[b, k]
        elif op == Opcode.SIN:
            y = np.sin(x)
        elif op == Opcode.COS:
            y = np.cos(x)
        elif op == Opcode.SINH:
            y = np.sinh(x)
        elif op == Opcode.ERFC:
            y = math.erfc(x)
        elif op == Opcode.FLOOR:
            y = np.floor(x)
        elif op == Opcode.CEIL:
            y = np.ceil(x)
        elif op == Opcode.LOG10:
            y = np.log10(x)
        elif op == Opcode.TAN:
            y = np.tan(x)
        elif op == Opcode.ARCSIN:
            y = np.arcsin(x)
        elif op == Opcode.ARCCOS:
            y = np.arccos(x)
        elif op == Opcode.ARCTAN:
            y = np.arctan(x)
        elif op == Opcode.COSH:
            y = np.cosh(x)
        elif op == Opcode.TANH:
            y = np.tanh(x)
        elif op == Opcode.ARCSINH:
            y = np.arcsinh(x)
        elif op == Opcode.ARCCOSH:
            y = np.arccosh(x)
        else:
            y = np.arctanh(x)
        r[out, k] = y
