"""Exact first and second derivatives of a Program, from CasADi, for many rows at once."""

import operator
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.program import Program
from perishopt.nlp.tape import ARITHMETIC, UNARY, Evaluation, Operations
from perishopt.nlp.tracing import Trace, kernel_in_use

# With more variables than this, a dense Hessian takes longer to write out than to use.
_MOST_WRITTEN_OUT = 40
_DENSE = 0.25  # A Hessian counts as dense if more than this share of it may be other than 0.
_CASADI: Operations = {
    # SX.binary makes the same nodes as Python's operators do, in a seventh of the time.
    **{name: partial(ca.SX.binary, getattr(ca, f"OP_{name.upper()}")) for name in ARITHMETIC},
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
    """Return the program's nodes in CasADi, and the symbols for its variables and parameters.

    All of a program's derivatives share them, since each node is a slow call into CasADi.
    """
    if program not in _symbols:
        x = ca.SX.sym("x", len(program.variables))
        p = ca.SX.sym("p", len(program.parameters))
        nodes = Evaluation(program.tape, ca.vertsplit(p), ca.vertsplit(x), _CASADI)
        _symbols[program] = nodes, x, p
    return _symbols[program]


def derivatives(program: Program) -> "Derivatives":
    """Return the derivatives of the program's objective and rows, which are built only once."""
    if program not in _of_programs:
        rows = [row.node for row in program.rows]
        _of_programs[program] = Derivatives(program, program.objective, rows)
    return _of_programs[program]


def node_derivatives(program: Program, nodes: tuple[int, ...]) -> tuple["Mapped", "Mapped"]:
    """Return functions for the derivatives of any nodes, which are built only once.

    Args:
        program: The program on whose tape the nodes are.
        nodes: The functions to differentiate.

    Returns:
        Two functions. The first takes (x, p), and gives the nodes' values and their Jacobian, row
        by row. The second takes (x, p, weights), and gives the Hessian of the nodes' weighted sum.
    """
    known = _of_nodes.setdefault(program, {})
    if nodes not in known:
        known[nodes] = Derivatives(program, program.tape.zero, nodes)
    return known[nodes].c_and_jacobian, known[nodes].c_hessian


class Derivatives:
    """A loss, a vector c and their derivatives, as functions of variables x and parameters p.

    The loss is minus the node `objective`, and c holds the `nodes`. The Lagrangian is
    weight * loss + multipliers . c. Each function is built when it is first asked for.

    CasADi wants each scenario's numbers together, so here the *first* axis runs over scenarios.
    """

    def __init__(self, program: Program, objective: int, nodes: Sequence[int]) -> None:
        values, self.x, self.p = symbolic(program)
        self.loss = -values[objective]
        self.c = ca.vertcat(ca.SX(0, 1), *(values[node] for node in nodes))
        self._gradient = ca.gradient(self.loss, self.x)
        self._jacobian = ca.jacobian(self.c, self.x)
        self._weight = ca.SX.sym("weight")
        self._multipliers = ca.SX.sym("multipliers", self.c.numel())
        self._lagrangian_inputs = [self.x, self.p, self._weight, self._multipliers]

    @cached_property
    def values(self) -> "Mapped":
        """(x, p) -> the loss, c"""
        return Mapped([self.x, self.p], [self.loss, self.c])

    @cached_property
    def first(self) -> "Mapped":
        """(x, p) -> the loss's gradient, c's Jacobian row by row"""
        return Mapped([self.x, self.p], [self._gradient, self._jacobian.T])

    @cached_property
    def second(self) -> Callable[..., list[Array]]:
        """(x, p, weight, multipliers) -> the Lagrangian's Hessian"""
        if self._is_large_and_dense:
            return _jacobian_by_columns(self._lagrangian_gradient, self._lagrangian_inputs)
        return Mapped(self._lagrangian_inputs, [self._lagrangian_hessian])

    @cached_property
    def c_and_jacobian(self) -> "Mapped":
        """(x, p) -> c, its Jacobian row by row"""
        return Mapped([self.x, self.p], [self.c, self._jacobian.T])

    @cached_property
    def c_hessian(self) -> "Mapped":
        """(x, p, multipliers) -> the Hessian of multipliers . c"""
        return Mapped([self.x, self.p, self._multipliers], [self._c_hessian])

    @cached_property
    def sparse_first(self) -> "Mapped":
        """(x, p) -> the loss's gradient, the entries of c's Jacobian at `jacobian_places`"""
        return Mapped([self.x, self.p], [self._gradient, self._jacobian.nz[:]])

    @cached_property
    def sparse_second(self) -> Callable[..., list[Array]]:
        """(x, p, weight, multipliers) -> the Lagrangian's Hessian at `hessian_places`"""
        if not self._is_large_and_dense:
            return Mapped(self._lagrangian_inputs, [ca.tril(self._lagrangian_hessian).nz[:]])
        rows, columns = self.hessian_places
        entries = rows * self.x.numel() + columns
        return lambda *arrays: [self.second(*arrays)[0][:, entries]]

    @cached_property
    def jacobian_pattern(self) -> Array:
        """A matrix that is True where c's Jacobian may be other than 0."""
        return np.array(ca.DM(self._jacobian.sparsity(), 1).full(), dtype=bool)

    @cached_property
    def jacobian_places(self) -> tuple[Array, Array]:
        """The row and the column of each entry of c's Jacobian that may be other than 0."""
        return _nonzero_places(self._jacobian)

    @cached_property
    def hessian_places(self) -> tuple[Array, Array]:
        """The row and the column of each entry in the Hessian's lower half that may not be 0."""
        if self._is_large_and_dense:
            rows, columns = np.tril_indices(self.x.numel())
            return rows, columns
        return _nonzero_places(ca.tril(self._lagrangian_hessian))

    @cached_property
    def _is_c_linear(self) -> bool:
        return ca.is_linear(self.c, self.x)

    @cached_property
    def _c_hessian(self) -> ca.SX:
        return ca.hessian(ca.dot(self._multipliers, self.c), self.x)[0]

    @cached_property
    def _lagrangian_gradient(self) -> ca.SX:
        """The terms of the Lagrangian's gradient that depend on x. A linear c adds none."""
        gradient = self._weight * self._gradient
        if self._is_c_linear:
            return gradient
        return gradient + ca.gradient(ca.dot(self._multipliers, self.c), self.x)

    @cached_property
    def _lagrangian_hessian(self) -> ca.SX:
        hessian = self._weight * ca.jacobian(self._gradient, self.x, {"symmetric": True})
        return hessian if self._is_c_linear else hessian + self._c_hessian

    @cached_property
    def _is_large_and_dense(self) -> bool:
        size = self.x.numel()
        if size <= _MOST_WRITTEN_OUT:
            return False
        return ca.jacobian_sparsity(self._lagrangian_gradient, self.x).nnz() > _DENSE * size**2


_symbols: WeakKeyDictionary[Program, tuple[Evaluation, ca.SX, ca.SX]] = WeakKeyDictionary()
_of_programs: WeakKeyDictionary[Program, Derivatives] = WeakKeyDictionary()
_of_nodes: WeakKeyDictionary[Program, dict[tuple[int, ...], Derivatives]] = WeakKeyDictionary()


def _nonzero_places(matrix: ca.SX) -> tuple[Array, Array]:
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


def _jacobian_by_columns(vector: ca.SX, inputs: list[ca.SX]) -> Callable[..., list[Array]]:
    """Return a function for the vector's Jacobian in the first input.

    It multiplies the Jacobian by each unit vector in turn, and so never writes the matrix out.
    """
    size = inputs[0].numel()
    along = ca.SX.sym("along", size)
    product = Mapped([*inputs, along], [ca.jtimes(vector, inputs[0], along)])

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
        """The function's instructions for the kernel, or None if it lacks one of them."""
        function = self._function
        codes = [function.instruction_id(k) for k in range(function.n_instructions())]
        if not {ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, *_INSTRUCTIONS}.issuperset(codes):
            return None

        def replay_instructions(*inputs: list[Any]) -> list[Any]:
            work: dict[int, Any] = {}
            outputs = {}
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

        return Trace(replay_instructions, [function.nnz_in(i) for i in range(function.n_in())])
