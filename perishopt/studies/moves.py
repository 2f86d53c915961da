"""Moving one parameter of a scenario at a time, by some per cent."""

from collections.abc import Sequence
from typing import NamedTuple

from formulations.parts import Parameter
from perishopt.models.rows import RowGroup


class Move(NamedTuple):
    parameter: Parameter
    step: float
    value: float

    @property
    def fault(self) -> str:
        """Why the moved value is not allowed, if it is not."""
        if self.parameter.admits(self.value):
            return ""
        return (
            f"{self.parameter.name} would be {self.value:g}; it must be {self.parameter.allowed}."
        )


def moves_of(one: RowGroup, steps: Sequence[float]) -> list[Move]:
    """Each step of each parameter, for a group of one row."""
    values = one.model.completed(one.values)
    return [
        Move(parameter, step, float(f"{values[parameter.name][0] * (1 + step / 100):.15g}"))
        for parameter in one.model.formulation.parameters
        for step in steps
    ]


def moved(group: RowGroup, moves: Sequence[Move | None]) -> RowGroup:
    """The group with a move made in each row. One with a fault leaves its row as it was."""
    copy = group.take(list(range(len(group))))
    for row, move in enumerate(moves):
        if move and not move.fault:
            copy.values[move.parameter.name][row] = move.value
    return copy
