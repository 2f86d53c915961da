"""Orders a traced formula's instructions into the interpreter's stages, and gives them registers.

A set of axes is a whole number with a bit for each axis, the columns' aside.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.interpreter import STAGE_FIELDS, STEP_FIELDS, Opcode, interpret

Instruction = tuple[int, ...]  # A code, and the places of earlier instructions or of a literal.

# As plain integers, these are quicker to compare and to put in an array.
_INPUT, _STORE, _LITERAL = Opcode.INPUT.value, Opcode.STORE.value, Opcode.LITERAL.value


class _InterpreterStage(NamedTuple):
    axes: int
    map_axes: list[int]  # The axes of the buffers that each of its maps is for.
    steps: tuple[int, int, int]  # Where its steps begin, where their body begins, and their end.


class Schedule:
    """Instructions in stages, with their registers, for inputs that have certain axes.

    Args:
        instructions: Each follows its operands. The inputs come first, in order.
        literals: The numbers that the instructions name.
        outputs: The places of the instructions whose results are wanted.
        axes: For each input, the set of axes that it varies along.
    """

    def __init__(
        self,
        instructions: Sequence[Instruction],
        literals: Sequence[float],
        outputs: Sequence[int],
        axes: Sequence[int],
    ) -> None:
        self._instructions = instructions
        self._literals = np.array(literals, dtype=float)
        self._axes = list(axes)  # Of each instruction.
        self._buffers = {place: place for place in range(len(axes))}  # By instruction.
        members = self._group_by_axes(outputs)
        self._outputs = [self._buffers.setdefault(place, len(self._buffers)) for place in outputs]
        self._register_count = 0
        fields: list[int] = []
        self._stages = [self._add_stage(own, members[own], fields) for own in sorted(members)]
        self._steps = np.array(fields, dtype=np.int64).reshape(-1, STEP_FIELDS)

    def _group_by_axes(self, outputs: Sequence[int]) -> dict[int, list[int]]:
        """Return the needed instructions by their axes, and buffer whatever crosses stages."""
        instructions, axes, buffers = self._instructions, self._axes, self._buffers
        input_count = len(axes)
        needed = set(outputs)
        for place in range(len(instructions) - 1, input_count - 1, -1):
            if place in needed and instructions[place][0] != _LITERAL:
                needed.update(instructions[place][1:])
        axes += [0] * (len(instructions) - input_count)
        members: dict[int, list[int]] = defaultdict(list)
        for place in sorted(needed):
            op, *operands = instructions[place]
            if op > _LITERAL:
                for operand in operands:
                    axes[place] |= axes[operand]
                for operand in operands:
                    if axes[operand] != axes[place] and instructions[operand][0] != _LITERAL:
                        buffers.setdefault(operand, len(buffers))
            if op > _LITERAL or (op == _LITERAL and place in outputs):
                members[axes[place]].append(place)
        return members

    def _add_stage(self, own: int, members: list[int], fields: list[int]) -> _InterpreterStage:
        """Append the steps of the stage with the axes `own` to `fields`, and describe the stage."""
        instructions, axes, buffers = self._instructions, self._axes, self._buffers
        users = [place for place in members if instructions[place][0] != _LITERAL]
        last_use = {each: place for place in users for each in instructions[place][1:]}
        maps = {own: 0}  # The number of the map for each set of axes.
        registers: dict[int, int] = {}  # By instruction.
        free: list[int] = []
        setup: list[int] = []
        body: list[int] = []
        used = 0

        def new_register() -> int:
            nonlocal used
            used += 1
            return used - 1

        def load(place: int) -> None:
            # What is the same at every point keeps its register from one block to the next.
            is_kept = own and not axes[place]
            if is_kept:
                last_use[place] = -1
            registers[place] = free.pop() if free and not is_kept else new_register()
            if instructions[place][0] == _LITERAL:
                step = _LITERAL, registers[place], instructions[place][1], 0, 0
            else:
                map_number = maps.setdefault(axes[place], len(maps))
                step = _INPUT, registers[place], buffers[place], map_number, 0
            (setup if is_kept else body).extend(step)

        for place in members:
            op, *operands = instructions[place]
            if op == _LITERAL:
                if place not in registers:
                    load(place)
            else:
                for operand in operands:
                    if operand not in registers:
                        load(operand)
                registers[place] = free.pop() if free else new_register()
                body += op, registers[place], *[registers[each] for each in operands]
                body += (0, 0)[: 3 - len(operands)]
                free += [registers[each] for each in set(operands) if last_use[each] == place]
            if place in buffers:
                body += _STORE, registers[place], buffers[place], 0, 0
                if place not in last_use:
                    free.append(registers[place])
        self._register_count = max(self._register_count, used)
        first = len(fields) // STEP_FIELDS
        fields += setup + body
        steps = first, first + len(setup) // STEP_FIELDS, len(fields) // STEP_FIELDS
        return _InterpreterStage(own, list(maps), steps)

    def lay_out(self, lengths: tuple[int, ...]) -> "MemoryLayout":
        """Place the buffers in memory, for axes of these lengths."""
        buffer_axes = [self._axes[place] for place in self._buffers]
        shapes = {
            own: tuple(n if own >> axis & 1 else 1 for axis, n in enumerate(lengths))
            for own in {*buffer_axes, *(stage.axes for stage in self._stages)}
        }
        sizes = {own: math.prod(shape) for own, shape in shapes.items()}
        rows = np.cumsum([0, *(sizes[own] for own in buffer_axes)], dtype=np.int64)
        fields: list[int] = []
        maps = [rows[:0]]
        for own, map_axes, steps in self._stages:
            fields += *steps, sum(map(len, maps)), sizes[own]
            for source in map_axes:
                points = np.arange(sizes[source], dtype=np.int64).reshape(shapes[source])
                maps.append(np.broadcast_to(points, shapes[own]).ravel())
        stages = np.array(fields, dtype=np.int64).reshape(-1, STAGE_FIELDS)
        return MemoryLayout(
            rows.tolist(),
            [(buffer, shapes[buffer_axes[buffer]]) for buffer in self._outputs],
            (self._register_count, stages, self._steps, self._literals, rows, np.concatenate(maps)),
        )


class MemoryLayout(NamedTuple):
    """All that the kernel needs to run a Schedule, for any number of columns."""

    rows: list[int]  # Where each buffer begins, and where the last ends.
    outputs: list[tuple[int, tuple[int, ...]]]  # The buffer and the shape of each.
    arguments: tuple[Any, ...]  # Those of `interpret`, from its third on.

    def run(self, tables: Sequence[Array], values: Sequence[Array], columns: int) -> list[Array]:
        """Return the outputs. The inputs are each row of each table, and then each value."""
        rows = self.rows
        memory = np.empty((rows[-1], columns))
        place = 0
        for table in tables:
            memory[place : place + len(table)] = table
            place += len(table)
        for k, value in enumerate(values, place):
            memory[rows[k] : rows[k + 1]] = value if value.ndim < 3 else _as_rows(value)
        interpret(memory.ravel(), columns, *self.arguments)
        return [memory[rows[k] : rows[k + 1]].reshape(*shape, columns) for k, shape in self.outputs]


def _as_rows(array: Array) -> Array:
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
