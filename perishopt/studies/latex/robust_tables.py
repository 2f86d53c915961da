"""The results of `robust` as two tables for a paper: each group's policy, and its scenarios."""

from collections.abc import Mapping
from typing import Any

from perishopt.common.column_names import OBJECTIVE
from perishopt.studies import study_columns as names
from perishopt.tables.added_columns import RESULT_PREFIX
from perishopt.tables.limit_grammar import column_of
from perishopt.tables.source import Column

Cells = Mapping[Column, list[Any]]

_HEADINGS = {names.ROBUST_CRITERION: "criterion", names.EVPI: "EVPI", names.VSS: "VSS"}


def split_robust_results(cells: Cells) -> list[Cells]:
    """Return a table with a row for each group, and one with what differs between scenarios.

    The results of any other command come back as they are.
    """
    # Where both NAME and result_NAME are there, the result is the later one.
    ours = {column.name.removeprefix(RESULT_PREFIX): column for column in cells}
    if not {names.ROBUST_CRITERION, names.ROBUST_SHARED, OBJECTIVE} <= ours.keys():
        return [cells]

    def listed_in(name: str) -> list[str]:
        texts = filter(None, cells[ours[name]] if name in ours else ())
        return list(dict.fromkeys(part for text in texts for part in text.split(", ")))

    columns = list(cells)
    places = (column_of(name, [c.name for c in columns]) for name in listed_in(names.ROBUST_BY))
    labels = [columns[k] for k in places if k is not None]
    shared = [column for column in columns if column.name in listed_in(names.ROBUST_SHARED)]
    totals = [ours[name] for name in (OBJECTIVE, names.EVPI, names.VSS)]
    of_group = [ours[names.ROBUST_CRITERION], *shared, *totals]

    firsts: dict[tuple[Any, ...], int] = {}
    for row in range(len(cells[ours[OBJECTIVE]])):
        firsts.setdefault(tuple(cells[column][row] for column in labels), row)
    policies = {
        column._replace(name=_HEADINGS.get(column.name, column.name)): [
            cells[column][row] for row in firsts.values()
        ]
        for column in (*labels, *of_group)
    }
    terms = (names.ROBUST_SHARED, names.ROBUST_ADAPTING, names.ROBUST_BY)
    left_out = {*of_group, *map(ours.get, terms)}
    scenarios = {column: values for column, values in cells.items() if column not in left_out}

    # A group's rows repeat its message, which is printed once.
    message = Column("message", "text")
    seen: set[tuple[Any, ...]] = set()
    scenarios[message] = list(cells[message])
    for row, text in enumerate(cells[message]):
        key = (text, *(cells[column][row] for column in labels))
        scenarios[message][row] = None if key in seen else text
        seen.add(key)
    return [policies, scenarios]
