"""What each planned item gains over keeping its current price while the others stay as planned."""

from collections.abc import Iterator, Sequence

import numpy as np

from perishopt.common.rules import Rule, inner
from perishopt.engine.gains import EVIDENCE
from perishopt.engine.results import Results, level_of
from perishopt.models.rows import RowGroup
from perishopt.nlp.program import Array
from perishopt.studies.plan.offers import Problem
from perishopt.studies.plan.shared import results_of

_ROUNDING = 1e-9


def room_for_each(
    problems: Sequence[Problem], used: Sequence[Array], results: Results
) -> dict[str, Array]:
    """As limits on each row: what the plan gave it, and all that the plan leaves unused."""
    room: dict[str, Array] = {}
    for problem, taken in zip(problems, used, strict=True):
        unused = np.maximum(problem.available - taken, 0) + _ROUNDING * abs(problem.available)
        for k, weights, spare in zip(problem.limited, problem.weights, unused, strict=True):
            name = problem.results[k]
            for rule, tighter, some in (
                (Rule.MAX, np.fmin, weights > 0),
                (Rule.MIN, np.fmax, weights < 0),
            ):
                rows = problem.rows[some]
                ends = room.setdefault(inner(rule, name), np.full(len(results["status"]), np.nan))
                ends[rows] = tighter(
                    ends[rows], level_of(results, name)[rows] + spare / weights[some]
                )
    return {key: ends for key, ends in room.items() if not np.isnan(ends).all()}


def in_hand(
    groups: Sequence[RowGroup], room: dict[str, Array], results: Results, size: int
) -> Iterator[RowGroup]:
    """The planned rows that have evidence, `size` at a time, with their answers and their room."""
    answers = {EVIDENCE + name: level_of(results, name) for name in ("profit", "price")}
    for group in (g for g in groups if any(key.startswith(EVIDENCE) for key in g.values)):
        own = {inner(rule, name) for rule in Rule for name in results_of(group.model)}
        values = answers | {key: ends for key, ends in room.items() if key in own}
        planned = np.flatnonzero(results["status"][group.rows] == "planned")
        for first in range(0, len(planned), size):
            some = group.take(planned[first : first + size])
            yield some.with_values({key: column[some.rows] for key, column in values.items()})
