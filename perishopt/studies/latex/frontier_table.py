"""The results of `frontier`, arranged for a paper: the two aims first, and then each policy."""

from collections.abc import Mapping
from typing import Any

from perishopt.common.column_names import OBJECTIVE, SECOND_AIM, TOTAL_COST
from perishopt.models.aims import PER_TIME
from perishopt.studies.study_columns import FIRST_AIM, POINT, SECOND_VALUE, TRADE_OFF
from perishopt.tables.added_columns import RESULT_PREFIX
from perishopt.tables.source import Column

Cells = Mapping[Column, list[Any]]


def arrange_frontier_results(cells: Cells) -> Cells:
    """Put the points' numbers among the inputs, which name a row, and the aims before the policy.

    The results of any other command come back as they are.
    """
    # Where both NAME and result_NAME are there, the result is the later one.
    ours = {column.name.removeprefix(RESULT_PREFIX): column for column in cells}
    if not {POINT, SECOND_VALUE, FIRST_AIM, SECOND_AIM} <= ours.keys():
        return cells
    columns = list(cells)
    start = columns.index(ours["status"])
    first, second = (
        {text.partition(" ")[2] for text in cells[ours[name]] if text}
        for name in (FIRST_AIM, SECOND_AIM)
    )
    own_aims = {"profit": "profit", "cost": TOTAL_COST}
    firsts = [ours[own_aims.get(name, OBJECTIVE)] for name in sorted(first)]
    second_name = next(iter(second), SECOND_VALUE)
    heading = second_name.replace(PER_TIME, " per unit time").replace("_", " ").capitalize()

    arranged = {column: cells[column] for column in columns[:start]}
    arranged[Column(POINT, "integer")] = cells[ours[POINT]]
    arranged |= {ours[name]: cells[ours[name]] for name in ("status", "message")}
    arranged[Column(heading, "number")] = cells[ours[SECOND_VALUE]]
    moved = (ours[POINT], ours[SECOND_VALUE], ours.get(second_name))
    for column in (*firsts, ours[TRADE_OFF], *columns[start:]):
        if column not in moved:
            arranged.setdefault(column, cells[column])
    return arranged
