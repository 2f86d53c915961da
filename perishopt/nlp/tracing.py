"""Formulas that are written for NumPy, recorded once, and then run by the interpreter's kernel.

A formula is called on symbols, which note each operation that NumPy hands to them (its
`__array_ufunc__` and `__array_function__` protocols, NEP 13 and NEP 18). So it is written only
once, and NumPy runs the same code where the kernel is not worth loading. The two agree to rounding.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from perishopt.common.kernels import is_jit_disabled
from perishopt.nlp.interpreter import Opcode
from perishopt.nlp.schedule import Instruction, MemoryLayout, Schedule

_CODES = {code.name.lower(): code.value for code in Opcode}
_MOST_LAYOUTS = 32  # For one formula. A search uses under ten shapes of grid.

_kernel_in_use = ContextVar("kernel_in_use", default=False)


@contextmanager
def using_kernel(wanted: bool = True) -> Iterator[None]:
    """Within this, formulas run on the kernel if it is `wanted` here or further out.

    The choice must follow from the work in hand and not from what a process has done before, so
    that the same rows give the same digits on any worker.
    """
    # As plain Python the kernel would be far slower than NumPy.
    token = _kernel_in_use.set(kernel_in_use() or (wanted and not is_jit_disabled()))
    try:
        yield
    finally:
        _kernel_in_use.reset(token)


def kernel_in_use() -> bool:
    """Return whether the caller is within `using_kernel`, with the kernel wanted."""
    return _kernel_in_use.get()


def load_kernel() -> None:
    """Load the kernel now, so that the first formula does not wait for it."""
    Trace(lambda inputs: inputs, [1])([np.zeros((1, 1))])


class Trace:
    """A formula as instructions, in which each distinct operation stands once.

    Args:
        formula: Takes a list of symbols for each group of inputs, and returns the outputs.
        sizes: How many inputs each group has.
    """

    def __init__(self, formula: Callable[..., Sequence[Any]], sizes: Sequence[int]) -> None:
        self._instructions: list[Instruction] = [(_CODES["input"],)] * sum(sizes)
        self._literals: list[float] = []
        self._known: dict[Any, Symbol] = {}
        inputs = (Symbol(self, place) for place in range(sum(sizes)))
        groups = [[next(inputs) for _ in range(size)] for size in sizes]
        self._outputs = [self._to_symbol(output).place for output in formula(*groups)]
        self._known.clear()
        self._schedules: dict[tuple[int, ...], Schedule] = {}
        self._layouts: dict[tuple[Any, ...], MemoryLayout] = {}

    def __call__(self, tables: Sequence[Any], values: Sequence[Any] = ()) -> list[Any]:
        """Return the outputs, each with only the axes that it varies along at their full length.

        Args:
            tables: The first groups of inputs. Each has a row for each input, and the same columns.
            values: The last group: arrays that broadcast with each other and with those rows.
        """
        values = [np.asarray(value) for value in values]
        shapes = tuple([value.shape[:-1] for value in values])
        if (layout := self._layouts.get(shapes)) is None:
            if len(self._layouts) >= _MOST_LAYOUTS:
                self._layouts.clear()
            layout = self._layouts[shapes] = self._lay_out(sum(map(len, tables)), shapes)
        widths = (n for array in (*tables, *values) for n in array.shape[-1:] if n != 1)
        return layout.run(tables, values, next(widths, 1))

    def table(self, tables: Sequence[Any]) -> Any:
        """Return the outputs as the rows of one table, where all the inputs are in tables."""
        return np.array(self(tables)).reshape(len(self._outputs), -1)

    def _lay_out(self, rows: int, shapes: tuple[tuple[int, ...], ...]) -> MemoryLayout:
        lengths = np.broadcast_shapes(*shapes)
        axes = tuple(
            sum((n != 1) << axis for axis, n in enumerate(shape, len(lengths) - len(shape)))
            for shape in shapes
        )
        if axes not in self._schedules:
            parts = self._instructions, self._literals, self._outputs
            self._schedules[axes] = Schedule(*parts, (0,) * rows + axes)
        return self._schedules[axes].lay_out(lengths)

    def record(self, name: str, *operands: Any) -> "Symbol":
        """Record one of the kernel's operations, and return the symbol for its result."""
        places = [(x if type(x) is Symbol else self._to_symbol(x)).place for x in operands]
        instruction = (_CODES[name], *places)
        known = self._known.get(instruction)
        return self._append(instruction, instruction) if known is None else known

    def _to_symbol(self, value: Any) -> "Symbol":
        if isinstance(value, Symbol):
            return value
        key = float(value).hex()  # As text, NaN equals itself and -0 differs from 0.
        if key not in self._known:
            self._append(key, (_CODES["literal"], len(self._literals)))
            self._literals.append(float(value))
        return self._known[key]

    def _append(self, key: Any, instruction: Instruction) -> "Symbol":
        self._known[key] = symbol = Symbol(self, len(self._instructions))
        self._instructions.append(instruction)
        return symbol


class Symbol(NDArrayOperatorsMixin):
    """A stand-in for any array. `any()` holds and `all()` fails, so no shortcut is taken."""

    __slots__ = ("place", "trace")

    def __init__(self, trace: Trace, place: int) -> None:
        self.trace, self.place = trace, place

    def any(self) -> bool:
        return True

    def all(self) -> bool:
        return False

    def __bool__(self) -> bool:
        raise TypeError("A formula that is traced cannot branch on its values. Use np.where.")

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, out: Any = None) -> Any:
        """Record a call. `out` is ignored, since after x += y the name x holds the result."""
        if (name := ufunc.__name__) in _SPELT_OUT:
            return _SPELT_OUT[name](self.trace.record, *operands)
        return self.trace.record(name, *operands)

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        return self.__array_ufunc__(function, "__call__", *operands, **options)

    # Nine operations in ten are these, and NumPy's dispatch would double the time to record them.

    def __mul__(self, other: Any) -> "Symbol":
        return self.trace.record("multiply", self, other)

    def __add__(self, other: Any) -> "Symbol":
        return self.trace.record("add", self, other)

    def __sub__(self, other: Any) -> "Symbol":
        return self.trace.record("subtract", self, other)


def _power(record: Callable[..., Symbol], base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Symbol) or exponent not in (0.5, 2, 3):
        return record("power", base, exponent)
    if exponent == 0.5:
        return record("sqrt", base)
    return base * base if exponent == 2 else base * base * base


# NumPy's functions that the kernel has in other terms.
_SPELT_OUT: dict[str, Callable[..., Any]] = {
    "power": _power,
    "float_power": lambda record, a, b: record("power", a, b),
    "greater": lambda record, a, b: record("less", b, a),
    "greater_equal": lambda record, a, b: record("less_equal", b, a),
    "bitwise_and": lambda record, a, b: record("logical_and", a, b),
    "bitwise_or": lambda record, a, b: record("logical_or", a, b),
    "invert": lambda record, a: a == 0,
    "isnan": lambda record, a: a != a,
    "isinf": lambda record, a: abs(a) == math.inf,
    "isposinf": lambda record, a: a == math.inf,
    "ndtr": lambda record, z: record("erfc", z * -math.sqrt(0.5)) / 2,
    "any": lambda record, a: True,
    "ndim": lambda record, a: 1,
}
