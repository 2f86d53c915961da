"""One NLP made of many rows of a few Programs, which have some variables in common.

This is the extensive form of a stochastic program: see Birge and Louveaux, Introduction to
Stochastic Programming, 2nd edition, 2011, section 3.1. Each Program is differentiated once, for
all of its rows, so the work of setting the NLP up does not grow with their number.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.derivatives import derivatives
from perishopt.nlp.functions import SPECIAL
from perishopt.nlp.problem import Problem, Scaled
from perishopt.nlp.program import Condition, Program, Variable
from perishopt.nlp.tape import NUMPY, Evaluation, Tape


class LinkedRows(NamedTuple):
    """The rows of one Program within the joint NLP. The first axis of each array runs over them."""

    scaled: Scaled
    places: Array  # Where each of a row's variables stands among the joint NLP's.
    is_kept: Array  # Which of a row's constraints the joint NLP has. It needs a repeated one once.


class LinkedProblem(Problem):
    """A Problem whose loss is the sum of all the rows' losses, under all of their constraints."""

    def __init__(
        self, parts: Sequence[LinkedRows], start: Array, lower: Array, upper: Array, warm: bool
    ) -> None:
        self.parts = parts
        self.warm = warm
        self.start, self.lower, self.upper = start, lower, upper
        self.equalities = np.concatenate(
            [part.scaled.program.equalities[part.is_kept.nonzero()[1]] for part in parts]
        )
        self.c_lower = np.zeros(len(self.equalities))
        self.c_upper = np.where(self.equalities, 0.0, np.inf)
        self._last_calls: dict[str, tuple[bytes, list[tuple[Array, Array]]]] = {}
        # The slope in a fixed variable may be infinite, and no solver has a use for it.
        self._is_free = [(lower < upper)[part.places] for part in parts]

    def without_programs(self) -> tuple[Any, ...]:
        """Return its numbers, with a token for each program, for a process that has those."""
        parts = [
            (scaled.program.token, replace(scaled, program=None), *rest)  # type: ignore[arg-type]
            for scaled, *rest in self.parts
        ]
        return parts, self.start, self.lower, self.upper, self.warm

    @classmethod
    def with_programs(
        cls, numbers: tuple[Any, ...], programs: Mapping[str, Program]
    ) -> "LinkedProblem | None":
        """Undo `without_programs`, or return None if a program is missing."""
        parts, *others = numbers
        if any(token not in programs for token, *_ in parts):
            return None
        whole = [
            LinkedRows(replace(scaled, program=programs[token]), *rest)
            for token, scaled, *rest in parts
        ]
        return cls(whole, *others)

    def objective(self, z: Array) -> float:
        return float(sum(loss.sum() for loss, _ in self._of_parts(z, "values")))

    def constraints(self, z: Array) -> Array:
        found = zip(self.parts, self._of_parts(z, "values"), strict=True)
        return np.concatenate([c[part.is_kept] for part, (_, c) in found])

    def gradient(self, z: Array) -> Array:
        total = np.zeros(len(z))
        found = zip(self.parts, self._is_free, self._of_parts(z, "first"), strict=True)
        for part, is_free, (gradient, _) in found:
            total += np.bincount(part.places[is_free], gradient[is_free], len(z))
        return total

    def jacobian(self, z: Array) -> Array:
        found = zip(self._of_parts(z, "first"), self._jacobian_masks, strict=True)
        return np.concatenate([jacobian[mask] for (_, jacobian), mask in found])

    def hessian(self, z: Array, multipliers: Array, weight: float) -> Array:
        ends = np.cumsum([part.is_kept.sum() for part in self.parts])
        entries = []
        for part, own, mask in zip(
            self.parts, np.split(multipliers, ends[:-1]), self._hessian_masks, strict=True
        ):
            factors = np.zeros(part.is_kept.shape)
            factors[part.is_kept] = own
            entries.append(part.scaled.second(z[part.places], weight, factors)[mask])
        cells, cell_of_entry = self._hessian_cells
        return np.bincount(cell_of_entry, np.concatenate(entries), len(cells)).astype(float)

    def jacobianstructure(self) -> tuple[Array, Array]:
        rows, columns, before = [], [], 0
        for part, mask in zip(self.parts, self._jacobian_masks, strict=True):
            numbers = before - 1 + np.cumsum(part.is_kept).reshape(part.is_kept.shape)
            row, constraint, variable = mask.nonzero()
            rows.append(numbers[row, constraint])
            columns.append(part.places[row, variable])
            before += part.is_kept.sum()
        return np.concatenate(rows), np.concatenate(columns)

    def hessianstructure(self) -> tuple[Array, Array]:
        return np.divmod(self._hessian_cells[0], len(self.start))

    @cached_property
    def scaled(self) -> Scaled:  # type: ignore[override]
        """The whole NLP written out as one row of one Program, for solvers that read equations."""
        program = _write_out(self.parts, len(self.start))
        ones = np.ones((1, len(self.start))), np.ones(1), np.ones((1, len(program.rows)))
        return Scaled(program, np.zeros((1, 0)), *ones)

    @cached_property
    def _jacobian_masks(self) -> list[Array]:
        """For each part, which entries of its rows' dense Jacobians the joint Jacobian has."""
        return [
            derivatives(part.scaled.program).jacobian_pattern
            & part.is_kept[:, :, None]
            & is_free[:, None, :]
            for part, is_free in zip(self.parts, self._is_free, strict=True)
        ]

    @cached_property
    def _hessian_masks(self) -> list[Array]:
        """For each part, which entries of its rows' Hessians fall in the joint lower triangle."""
        return [
            (part.places[:, :, None] >= part.places[:, None, :])
            & is_free[:, :, None]
            & is_free[:, None, :]
            for part, is_free in zip(self.parts, self._is_free, strict=True)
        ]

    @cached_property
    def _hessian_cells(self) -> tuple[Array, Array]:
        """The cells of the joint Hessian, numbered row by row, and the cell of each entry."""
        cells = [
            (part.places[:, :, None] * len(self.start) + part.places[:, None, :])[mask]
            for part, mask in zip(self.parts, self._hessian_masks, strict=True)
        ]
        return np.unique(np.concatenate(cells), return_inverse=True)

    def _of_parts(self, z: Array, kind: str) -> list[tuple[Array, Array]]:
        """Call the method `kind` of each part's `scaled`, unless its last call was here."""
        key = z.tobytes()
        if self._last_calls.get(kind, (None,))[0] != key:
            found = [getattr(part.scaled, kind)(z[part.places]) for part in self.parts]
            self._last_calls[kind] = key, found
        return self._last_calls[kind][1]


class _TapeTerm:
    """A node of the joint tape, with the arithmetic that an `Evaluation` expects of a value."""

    def __init__(self, tape: Tape, node: int) -> None:
        self.tape, self.node = tape, node

    def __add__(self, other: "_TapeTerm") -> "_TapeTerm":
        return _TapeTerm(self.tape, self.tape.sum([self.node, other.node]))

    def __sub__(self, other: "_TapeTerm") -> "_TapeTerm":
        return _TapeTerm(self.tape, self.tape.sum([self.node, other.node], [1, -1]))

    def __neg__(self) -> "_TapeTerm":
        return _TapeTerm(self.tape, self.tape.sum([self.node], [-1]))


def _write_out(parts: Sequence[LinkedRows], size: int) -> Program:
    """Copy each row's equations onto one tape, in the scaled variables and with its own numbers."""
    tape = Tape()

    def apply(op: str, *terms: _TapeTerm) -> _TapeTerm:
        return _TapeTerm(tape, tape.add(op, *(term.node for term in terms)))

    def constant(value: float) -> _TapeTerm:
        return _TapeTerm(tape, tape.constant(value))

    operations: dict[str, Any] = {op: partial(apply, op) for op in NUMPY.keys() - SPECIAL.keys()}
    operations["constant"] = constant
    z = [_TapeTerm(tape, tape.add("variable", data=i)) for i in range(size)]
    gains, conditions = [], []
    for scaled, places, is_kept in parts:
        program = scaled.program
        for row in range(len(places)):
            sizes = zip(places[row], scaled.x_scale[row], strict=True)
            x = [apply("mul", constant(scale), z[place]) for place, scale in sizes]
            parameters = list(map(constant, scaled.parameters[row]))
            values = Evaluation(program.tape, parameters, x, operations)
            gains.append(apply("div", values[program.objective], constant(scaled.loss_scale[row])))
            for k in np.flatnonzero(is_kept[row]):
                level = apply("div", values[program.rows[k].node], constant(scaled.c_scale[row, k]))
                conditions.append(Condition(level.node, program.rows[k].equality, "", "", 0))
    variables = [Variable(f"z[{i}]", tape.zero, tape.one, tape.one) for i in range(size)]
    joint = Program(tape, variables, [], tape.sum([gain.node for gain in gains]), [], {})
    joint.rows = conditions  # They keep their order, and none of them is read as a bound.
    return joint
