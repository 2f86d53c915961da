"""The kernel that runs a list of NumPy's elementwise operations on arrays that broadcast.

NumPy makes one pass over memory for each operation, at a microsecond a call. This takes LANES
numbers through all the operations while they are in the cache, as numexpr does. It keeps what
broadcasting saves: operations form a stage for each set of axes, so whatever depends on one axis of
a grid is worked out once for each of its ticks.

The last axis of every array runs over columns, and the others are flattened into points. Inputs,
outputs and what one stage leaves to another are buffers in `memory`, with a row for each point.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from perishopt.nlp.compiled import Integers, Reals, kernel, native, onward
from perishopt.nlp.elementary import exponentials, logarithms, sines

KERNEL_SOURCES = ("perishopt.nlp.elementary",)

LANES = 128  # Enough to pay for reading a step, and few enough for the registers to stay in cache.
_ALIGNMENT = 8  # Numbers in a line of the cache.

# As NumPy names them. A truth is 1 or 0. The kernel compares these codes, so their order matters.
# The quick functions are those of elementary.py, and the others are the C library's.
OPERATIONS = (
    "input", "store", "literal",
    "multiply", "add", "subtract", "divide", "where", "negative", "absolute", "minimum", "maximum",
    "fmin", "fmax", "less", "less_equal", "equal", "not_equal", "logical_and", "logical_or", "sqrt",
    "quick_exp", "quick_expm1", "quick_log", "quick_log1p", "quick_sin", "quick_cos",
    "exp", "log", "power", "sin", "cos", "sinh", "erfc", "floor", "ceil", "log10",
    "tan", "arcsin", "arccos", "arctan", "cosh", "tanh", "arcsinh", "arccosh", "arctanh",
)  # fmt: skip
(
    INPUT, _STORE, LITERAL,
    _MULTIPLY, _ADD, _SUBTRACT, _DIVIDE, _WHERE, _NEGATIVE, _ABSOLUTE, _MINIMUM, _MAXIMUM,
    _FMIN, _FMAX, _LESS, _LESS_EQUAL, _EQUAL, _NOT_EQUAL, _AND, _OR, _SQRT,
    _QUICK_EXP, _QUICK_EXPM1, _QUICK_LOG, _QUICK_LOG1P, _QUICK_SIN, _QUICK_COS,
    _EXP, _LOG, _POWER, _SIN, _COS, _SINH, _ERFC, _FLOOR, _CEIL, _LOG10,
    _TAN, _ARCSIN, _ARCCOS, _ARCTAN, _COSH, _TANH, _ARCSINH, _ARCCOSH, _ARCTANH,
) = range(len(OPERATIONS))  # fmt: skip

# A step's fields: its code, its register, and its operands' registers. To load or store, A is a
# buffer and B says which of the stage's maps finds each point in it. A literal's A is its place.
_OP, _OUT, _A, _B, _C, _STEP = range(6)
# A stage's fields. Its steps before BODY load what is the same at every point, and run only once.
_FIRST, _BODY, _END, _MAPS, _FIRST_MAP, _POINTS, _STAGE = range(7)

Instruction = tuple[int, ...]  # A code, and the places of earlier instructions or of a literal.


def interpret(
    registers: Reals, index: Integers, memory: Reals, columns: int, stages: Integers, count: int,
    steps: Integers, literals: Reals, buffers: Integers, maps: Integers,
) -> int:  # fmt: skip
    """Run `count` stages. `buffers` holds the first row of each. `index` is scratch space."""
    for s in range(count):
        stage = onward(stages, s * _STAGE)
        points = stage[_POINTS]
        for first in range(0, columns, LANES):
            width = min(LANES, columns - first)
            height = LANES // width
            for point in range(0, points, height):
                some = min(height, points - point)
                for j in range(stage[_MAPS]):
                    rows = onward(maps, stage[_FIRST_MAP] + j * points + point)
                    _locate(onward(index, j * LANES), rows, some, columns, first, width)
                for i in range(stage[_BODY] if point else stage[_FIRST], stage[_END]):
                    step, m = onward(steps, i * _STEP), some * width
                    op, out = step[_OP], onward(registers, step[_OUT])
                    if op <= LITERAL:
                        at = onward(index, step[_B])
                        if op == LITERAL:
                            _move(op, out, onward(literals, step[_A]), at, m)
                        else:
                            _move(op, out, onward(memory, buffers[step[_A]] * columns), at, m)
                        continue
                    a, b = onward(registers, step[_A]), onward(registers, step[_B])
                    if op <= _SQRT:
                        _arithmetic(op, out, a, b, onward(registers, step[_C]), m)
                    elif op <= _QUICK_EXPM1:
                        exponentials(out, a, float(op - _QUICK_EXP), m)
                    elif op <= _QUICK_LOG1P:
                        logarithms(out, a, float(op - _QUICK_LOG), m)
                    elif op <= _QUICK_COS:
                        sines(out, a, op - _QUICK_SIN, m)
                    else:
                        _function(op, out, a, b, m)
    return 0


@kernel
def _locate(index: Integers, rows: Integers, some: int, columns: int, first: int, m: int) -> None:
    for point in range(some):
        for k in range(m):
            index[point * m + k] = rows[point] * columns + first + k


@kernel
def _move(op: int, register: Reals, buffer: Reals, index: Integers, m: int) -> None:
    if op == LITERAL:
        for k in range(m):
            register[k] = buffer[0]
    elif op == INPUT:
        for k in range(m):
            register[k] = buffer[index[k]]
    else:
        for k in range(m):
            buffer[index[k]] = register[k]


@kernel
def _arithmetic(op: int, out: Reals, a: Reals, b: Reals, c: Reals, m: int) -> None:
    """Each has a loop of its own, which then runs several numbers to an instruction."""
    if op == _MULTIPLY:
        for k in range(m):
            out[k] = a[k] * b[k]
    elif op == _ADD:
        for k in range(m):
            out[k] = a[k] + b[k]
    elif op == _SUBTRACT:
        for k in range(m):
            out[k] = a[k] - b[k]
    elif op == _DIVIDE:
        for k in range(m):
            out[k] = a[k] / b[k]
    elif op == _WHERE:
        for k in range(m):
            then, otherwise = b[k], c[k]
            out[k] = then if a[k] != 0 else otherwise
    elif op <= _ABSOLUTE:
        for k in range(m):
            out[k] = -a[k] if op == _NEGATIVE else abs(a[k])
    elif op <= _FMAX:
        sign = 1.0 if op in (_MAXIMUM, _FMAX) else -1.0
        for k in range(m):
            x, y = a[k], b[k]
            passed_over = x if op <= _MAXIMUM else y  # No number wins, but in fmin and fmax.
            out[k] = x if (sign * x > sign * y) | (passed_over != passed_over) else y
    elif op <= _LESS_EQUAL:
        for k in range(m):
            out[k] = 1.0 if (a[k] < b[k]) | ((op == _LESS_EQUAL) & (a[k] == b[k])) else 0.0
    elif op <= _NOT_EQUAL:
        for k in range(m):
            out[k] = 1.0 if (a[k] == b[k]) == (op == _EQUAL) else 0.0
    elif op <= _OR:
        for k in range(m):
            p, q = a[k] != 0, b[k] != 0
            out[k] = 1.0 if (p & q) | ((op == _OR) & (p | q)) else 0.0
    else:
        for k in range(m):
            out[k] = math.sqrt(a[k])


@kernel
def _function(op: int, out: Reals, a: Reals, b: Reals, m: int) -> None:
    for k in range(m):
        x = a[k]
        if op == _EXP:
            y = math.exp(x)
        elif op == _LOG:
            y = math.log(x)
        elif op == _POWER:
            y = x ** b[k]
        elif op == _SIN:
            y = math.sin(x)
        elif op == _COS:
            y = math.cos(x)
        elif op == _SINH:
            y = math.sinh(x)
        elif op == _ERFC:
            y = math.erfc(x)
        elif op == _FLOOR:
            y = np.floor(x)
        elif op == _CEIL:
            y = np.ceil(x)
        elif op == _LOG10:
            y = math.log10(x)
        elif op == _TAN:
            y = math.tan(x)
        elif op == _ARCSIN:
            y = math.asin(x)
        elif op == _ARCCOS:
            y = math.acos(x)
        elif op == _ARCTAN:
            y = math.atan(x)
        elif op == _COSH:
            y = math.cosh(x)
        elif op == _TANH:
            y = math.tanh(x)
        elif op == _ARCSINH:
            y = math.asinh(x)
        else:
            y = math.acosh(x) if op == _ARCCOSH else math.atanh(x)
        out[k] = y


class Schedule:
    """Instructions in stages, with their registers, for inputs that have certain axes.

    Args:
        instructions: Each follows its operands. The inputs come first, in order.
        literals: The numbers that they name.
        outputs: The places of those that are wanted.
        axes: For each input, a bit for each axis that it varies along, the columns' aside.
    """

    def __init__(
        self,
        instructions: Sequence[Instruction],
        literals: Sequence[float],
        outputs: Sequence[int],
        axes: Sequence[int],
    ) -> None:
        self._instructions, self._axes = instructions, list(axes)
        self._buffers = dict(enumerate(range(len(axes))))  # By instruction.
        members = self._in_stages(outputs)
        self._outputs = [self._buffers.setdefault(place, len(self._buffers)) for place in outputs]
        self._steps: list[int] = []
        self._registers = 0
        self._stages = [self._stage(own, members[own]) for own in sorted(members)]
        self._arrays = np.array(self._steps, dtype=np.int64), np.array(literals, dtype=float)

    def _in_stages(self, outputs: Sequence[int]) -> dict[int, list[int]]:
        """The instructions that are needed, by their axes. What crosses stages gets a buffer."""
        instructions, axes, buffers = self._instructions, self._axes, self._buffers
        first, needed = len(axes), set(outputs)
        for place in range(len(instructions) - 1, first - 1, -1):
            if place in needed and instructions[place][0] != LITERAL:
                needed.update(instructions[place][1:])
        axes += [0] * (len(instructions) - first)
        members: dict[int, list[int]] = defaultdict(list)
        for place in sorted(needed):
            op, *operands = instructions[place]
            if op > LITERAL:
                for operand in operands:
                    axes[place] |= axes[operand]
                for operand in operands:
                    if axes[operand] != axes[place] and instructions[operand][0] != LITERAL:
                        buffers.setdefault(operand, len(buffers))
            if op > LITERAL or (op == LITERAL and place in outputs):
                members[axes[place]].append(place)
        return members

    def _stage(self, own: int, members: list[int]) -> tuple[int, list[int], tuple[int, int, int]]:
        """Adds its steps. Returns its axes, those of each of its maps, and where its steps lie."""
        instructions, axes, buffers = self._instructions, self._axes, self._buffers
        users = [place for place in members if instructions[place][0] != LITERAL]
        last_use = {each: place for place in users for each in instructions[place][1:]}
        sources, held, free = {own: 0}, {}, list[int]()
        setup: list[int] = []
        body: list[int] = []
        used = 0

        def load(place: int) -> None:
            nonlocal used
            # What is the same at every point keeps its register from one block to the next.
            if is_kept := own and not axes[place]:
                last_use[place] = -1
            if free and not is_kept:
                held[place] = free.pop()
            else:
                held[place], used = used, used + LANES
            if instructions[place][0] == LITERAL:
                step = LITERAL, held[place], instructions[place][1], 0, 0
            else:
                source = sources.setdefault(axes[place], len(sources)) * LANES
                step = INPUT, held[place], buffers[place], source, 0
            (setup if is_kept else body).extend(step)

        for place in members:
            op, *operands = instructions[place]
            if op == LITERAL:
                if place not in held:
                    load(place)
            else:
                for operand in operands:
                    if operand not in held:
                        load(operand)
                if free:
                    held[place] = free.pop()
                else:
                    held[place], used = used, used + LANES
                body += op, held[place], *[held[each] for each in operands]
                body += (0, 0)[: 3 - len(operands)]
                free += [held[each] for each in set(operands) if last_use[each] == place]
            if place in buffers:
                body += _STORE, held[place], buffers[place], 0, 0
                if place not in last_use:
                    free.append(held[place])
        self._registers, first = max(self._registers, used), len(self._steps) // _STEP
        self._steps += setup + body
        return own, list(sources), (first, first + len(setup) // _STEP, len(self._steps) // _STEP)

    def laid_out(self, lengths: tuple[int, ...]) -> "Layout":
        """For axes of these lengths."""
        shapes = {
            own: tuple(n if own >> axis & 1 else 1 for axis, n in enumerate(lengths))
            for own in {self._axes[place] for place in self._buffers} | {s[0] for s in self._stages}
        }
        sizes = {own: math.prod(shape) for own, shape in shapes.items()}
        axes = [self._axes[place] for place in self._buffers]
        rows = np.cumsum([0, *(sizes[own] for own in axes)], dtype=np.int64)
        stages: list[int] = []
        maps = [rows[:0]]
        for own, sources, steps in self._stages:
            stages += *steps, len(sources), sum(map(len, maps)), sizes[own]
            for source in sources:
                points = np.arange(sizes[source], dtype=np.int64).reshape(shapes[source])
                maps.append(np.broadcast_to(points, shapes[own]).ravel())
        arrays = np.array(stages, dtype=np.int64), *self._arrays, rows, np.concatenate(maps)
        first, *others = (array.ctypes.data for array in arrays)
        return Layout(
            self._registers,
            LANES * max((len(sources) for _, sources, _ in self._stages), default=0),
            rows.tolist(),
            [(each, shapes[axes[each]]) for each in self._outputs],
            (first, len(self._stages), *others),
            arrays,
        )


class Layout(NamedTuple):
    """All that the kernel needs to run a Schedule, for any number of columns."""

    registers: int
    places: int  # For the kernel's `index`.
    rows: list[int]  # Where each buffer begins, and where the last ends.
    outputs: list[tuple[int, tuple[int, ...]]]  # The buffer and the shape of each.
    arguments: tuple[int, ...]
    arrays: tuple[Any, ...]  # The arguments are bare pointers into these.

    def run(self, tables: Sequence[Any], values: Sequence[Any], columns: int) -> list[Any]:
        """The outputs. The inputs are each row of each table, and then each of the values."""
        rows, memory = self.rows, np.empty((self.rows[-1], columns))
        place = 0
        for table in tables:
            memory[place : place + len(table)] = table
            place += len(table)
        for k, value in enumerate(values, place):
            memory[rows[k] : rows[k + 1]] = value if value.ndim < 3 else _as_rows(value)
        scratch = np.empty(self.registers + self.places + _ALIGNMENT)
        start = scratch.ctypes.data
        start += -start % (_ALIGNMENT * scratch.itemsize)
        index = start + self.registers * scratch.itemsize
        native(interpret)(start, index, memory.ctypes.data, columns, *self.arguments)
        return [memory[rows[k] : rows[k + 1]].reshape(*shape, columns) for k, shape in self.outputs]


def _as_rows(array: Any) -> Any:
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
