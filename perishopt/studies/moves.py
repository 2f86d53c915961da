"""Moving one parameter of a scenario at a time, by some per cent."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from formulations.parts import Parameter
from perishopt.models.rows import RowGroup


class Move(NamedTuple):
    parameter: Parameter
    step: float
    value: float
    fault: str = ""  # Why the moved value is not allowed, if it is not.


def moves_of(one: RowGroup, steps: Sequence[float]) -> list[Move]:
    """Each step of each parameter, for a group of one row."""
    values, moves = one.model.completed(one.values), []
    for p, step in product(one.model.formulation.parameters, steps):
        value = float(f"{values[p.name][0] * (1 + step / 100):.15g}")
        fault = "" if p.admits(value) else f"{p.name} would be {value:g}; it must be {p.allowed}."
        moves.append(Move(p, step, value, fault))
    for broken, sentence in moved(one.take([0] * len(moves)), moves).faults():
        for row in broken.nonzero()[0]:
            moves[row] = moves[row]._replace(fault=moves[row].fault or sentence)
    return moves


def moved(group: RowGroup, moves: Sequence[Move | None]) -> RowGroup:
    """The group with a move made in each row. One with a fault leaves its row as it was."""
    copy = group.take(list(range(len(group))))
    for row, move in enumerate(moves):
        if move and not move.fault:
            copy.values[move.parameter.name][row] = move.value
    return copy
