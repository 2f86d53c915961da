"""Exact first and second derivatives of a Program, from CasADi, for many rows at once."""

import operator
from collections.abc import Callable
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.program import Program
from perishopt.nlp.tape import ARITHMETIC, UNARY, Evaluation, Operations
from perishopt.nlp.tracing import Trace, kernel_in_use

_SPELT_OUT = 40  # With more variables, a dense Hessian takes longer to write out than to use.
_CASADI: Operations = {
    **ARITHMETIC,
    **{name: getattr(ca, name) for name in UNARY if name != "abs"},
    "abs": ca.fabs,
    "constant": ca.SX,
    "if": ca.if_else,
    "and": ca.logic_and,
    "min": ca.fmin,
    "max": ca.fmax,
}
# CasADi's instructions, in NumPy's terms.
_INSTRUCTIONS: dict[int, Callable[..., Any]] = {
    **{getattr(ca, f"OP_{name.upper()}"): op for name, op in ARITHMETIC.items()},
    **{
        getattr(ca, f"OP_{name.upper()}"): getattr(np, name)
        for name in UNARY
        if name not in ("abs", "log10")
    },
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_NEG: operator.neg,
    ca.OP_FABS: abs,
    ca.OP_POW: np.float_power,  # The C library's, even for a cube.
    ca.OP_CONSTPOW: np.float_power,
    ca.OP_SQ: lambda x: x * x,
    ca.OP_TWICE: lambda x: x * 2,
    ca.OP_INV: lambda x: 1 / x,
    ca.OP_SIGN: lambda x: np.where(x < 0, -1, np.where(x > 0, 1, x)),
    ca.OP_FMIN: np.fmin,
    ca.OP_FMAX: np.fmax,
    ca.OP_NOT: lambda x: x == 0,
    ca.OP_AND: np.logical_and,
    ca.OP_OR: np.logical_or,
    ca.OP_IF_ELSE_ZERO: lambda guard, x: np.where(guard, x, 0),
}
# With fewer rows in a call, the kernel is no quicker than CasADi.
_ROWS_IN_STEP = 16
# Tracing an instruction takes as long as CasADi takes to run it for this many rows.
_ROWS_TO_TRACE = 4000


def symbolic(program: Program) -> tuple[Evaluation, ca.SX, ca.SX]:
    """The program's nodes in CasADi, and the symbols for its variables and parameters."""
    x, p = ca.SX.sym("x", len(program.variables)), ca.SX.sym("p", len(program.parameters))
    return Evaluation(program.tape, ca.vertsplit(p), ca.vertsplit(x), _CASADI), x, p


class Derivatives:
    """Functions of x and the parameters p. The loss is -objective; c holds the program's rows.

    CasADi wants each row's numbers together, so here the *first* axis runs over rows.
    """

    def __init__(self, program: Program) -> None:
        values, self.x, self.p = symbolic(program)
        self.loss = -values[program.objective]
        self.c = ca.vertcat(ca.SX(0, 1), *(values[row.node] for row in program.rows))
        self._gradient = ca.gradient(self.loss, self.x)
        self._jacobian = ca.jacobian(self.c, self.x)
        self.jacobian_pattern = np.array(ca.DM(self._jacobian.sparsity(), 1).full(), dtype=bool)

    @cached_property
    def values(self) -> "Mapped":
        """(x, p) -> loss, c"""
        return Mapped([self.x, self.p], [self.loss, self.c])

    @cached_property
    def first(self) -> "Mapped":
        """(x, p) -> the loss's gradient, c's Jacobian by rows"""
        return Mapped([self.x, self.p], [self._gradient, self._jacobian.T])

    @cached_property
    def second(self) -> Callable[..., list[Array]]:
        """(x, p, weight, multipliers) -> the Hessian of weight loss + multipliers . c"""
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", self.c.numel())
        inputs, is_curved = [self.x, self.p, weight, multipliers], not ca.is_linear(self.c, self.x)
        if is_large_and_dense(self._gradient, self.x):
            slope = weight * self._gradient
            if is_curved:
                slope += ca.gradient(ca.dot(multipliers, self.c), self.x)
            return column_by_column(slope, inputs)
        hessian = weight * ca.jacobian(self._gradient, self.x, {"symmetric": True})
        if is_curved:
            hessian += ca.hessian(ca.dot(multipliers, self.c), self.x)[0]
        return Mapped(inputs, [hessian])


def is_large_and_dense(gradient: ca.SX, x: ca.SX) -> bool:
    size = x.numel()
    return size > _SPELT_OUT and 4 * ca.jacobian_sparsity(gradient, x).nnz() > size**2


def column_by_column(slope: ca.SX, inputs: list[ca.SX]) -> Callable[..., list[Array]]:
    """Its Jacobian in the first input, as products with each unit vector in turn."""
    size = inputs[0].numel()
    along = ca.SX.sym("along", size)
    product = Mapped([*inputs, along], [ca.jtimes(slope, inputs[0], along)])

    def jacobian(*arrays: Array) -> list[Array]:
        count = len(arrays[0])
        repeated = (np.repeat(array, size, axis=0) for array in arrays)
        return [product(*repeated, np.tile(np.eye(size), (count, 1)))[0].reshape(count, size**2)]

    return jacobian


class Mapped:
    """A CasADi function applied to each row of NumPy arrays, with no conversion on the way.

    CasADi takes the rows one by one. Once they have been many, the kernel runs the same
    instructions on many at once, and gives the same digits.
    """

    def __init__(self, inputs: list[ca.SX], outputs: list[ca.SX]) -> None:
        self._function = ca.Function("f", inputs, [ca.densify(out) for out in outputs])
        self._widths = [out.numel() for out in outputs]
        self._buffers: dict[int, tuple[ca.FunctionBuffer, Callable[[], None]]] = {}
        self._rows_done = 0

    def __call__(self, *inputs: Array) -> list[Array]:
        count = len(inputs[0])
        if count >= _ROWS_IN_STEP and kernel_in_use():
            self._rows_done += count
            if self._rows_done >= _ROWS_TO_TRACE and self._trace:
                tables = [np.reshape(array, (count, -1)).T for array in inputs]
                entries = self._trace.table(tables)
                return [part.T.copy() for part in np.split(entries, np.cumsum(self._widths[:-1]))]
        results = [np.empty((count, width)) for width in self._widths]
        if count == 0:
            return results
        if count not in self._buffers:
            if len(self._buffers) > 16:
                self._buffers.clear()
            self._buffers[count] = self._function.map(count).buffer()
        buffer, run = self._buffers[count]
        # The buffer holds bare pointers, so these must outlive the run.
        arguments = [np.ascontiguousarray(array, dtype=float) for array in inputs]
        for i, array in enumerate(arguments):
            buffer.set_arg(i, array.data)
        for i, array in enumerate(results):
            buffer.set_res(i, array.data)
        run()
        return results

    @cached_property
    def _trace(self) -> Trace | None:
        """None if the function has an operation that the kernel lacks."""
        function = self._function
        codes = [function.instruction_id(k) for k in range(function.n_instructions())]
        if not {ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, *_INSTRUCTIONS}.issuperset(codes):
            return None

        def replayed(*inputs: list[Any]) -> list[Any]:
            work, outputs = dict[int, Any](), {}
            for k, code in enumerate(codes):
                reads, writes = function.instruction_input(k), function.instruction_output(k)
                if code == ca.OP_OUTPUT:
                    outputs[tuple(writes)] = work[reads[0]]
                elif code == ca.OP_INPUT:
                    work[writes[0]] = inputs[reads[0]][reads[1]]
                elif code == ca.OP_CONST:
                    work[writes[0]] = np.float64(function.instruction_constant(k))
                else:
                    work[writes[0]] = _INSTRUCTIONS[code](*[work[place] for place in reads])
            return [outputs[place] for place in sorted(outputs)]

        return Trace(replayed, [function.nnz_in(i) for i in range(function.n_in())], quick=False)


_known: WeakKeyDictionary[Program, Derivatives] = WeakKeyDictionary()


def derivatives(program: Program) -> Derivatives:
    if program not in _known:
        _known[program] = Derivatives(program)
    return _known[program]
