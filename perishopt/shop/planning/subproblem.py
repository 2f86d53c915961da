"""Pricing subproblems: each item's best policy, at given charges and within given ranges."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from perishopt.batch.stream import solve_chunks
from perishopt.batch.workers import Workers
from perishopt.common.arrays import Array
from perishopt.engine.results import Results, merge_rows, results_without_policy, select_rows
from perishopt.models.rows import RowGroup
from perishopt.models.solve_request import SolveRequest
from perishopt.shop.planning.plan_items import PlanItems
from perishopt.solvers.registry import SolverSpec
from perishopt.tables.limit_grammar import numeric_results
from perishopt.tables.validation.validate import PreparedChunk


class Subproblems(NamedTuple):
    """Rows to solve. The last axis runs over them, and any other over the plan's results.

    Each becomes part of a `SolveRequest`, which says what the engine does with it.
    """

    items: Array  # Each row's place in the table.
    charges: Array  # What the row pays for a unit of each result.
    low: Array  # The least and greatest value of each result.
    high: Array
    optional: Array  # Where true, a row that gains nothing may come back as infeasible.
    typical: Array  # Each decision's size, where the row is to be searched in arrays. Else NaN.
    is_final: Array  # Where true, the row's answer is to be the plan's, so the solver must give it.
    cutoff: Array  # Where a number, the row lists every policy on its steps that may gain more.

    def take(self, which: Array | slice) -> "Subproblems":
        return Subproblems(*(part[..., which] for part in self))


def _join(batches: Sequence[Subproblems]) -> Subproblems:
    return Subproblems(*(np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True)))


T = TypeVar("T")
# Work that yields its subproblems, so that those of many plans can be solved together.
Solving = Generator[Subproblems, Results, T]


def solve_each(batches: Sequence[Subproblems]) -> Solving[list[Results]]:
    """Have several batches solved in one pass, and return the results of each."""
    return _split_results((yield _join(batches)), batches)


@dataclass
class SubproblemSolver:
    """Solves the subproblems that plans yield, on the batch engine."""

    items: PlanItems
    results: Sequence[str]  # The names along the first axis of Subproblems.
    spec: SolverSpec
    workers: Workers
    chunk_rows: int
    advance: Callable[[int, int], None]  # Takes the rows just done, and those of this pass.

    def run(self, works: Sequence[Solving[T]]) -> list[T]:
        """Run each work to its end, with one pass of the batch engine for each round."""
        ends: dict[int, T] = {}
        replies: dict[int, Results | None] = dict.fromkeys(range(len(works)))
        while replies:
            batches = {}
            for k, reply in replies.items():
                try:
                    batches[k] = next(works[k]) if reply is None else works[k].send(reply)
                except StopIteration as stop:
                    ends[k] = stop.value
            wanted = list(batches.values())
            answers = _split_results(self._answer(_join(wanted)), wanted) if batches else []
            replies = dict(zip(batches, answers, strict=True))
        return [ends[k] for k in range(len(works))]

    def _answer(self, subproblems: Subproblems) -> Results:
        count = len(subproblems.items)
        if not count:
            return results_without_policy("", [])
        places = np.array_split(np.arange(count), math.ceil(count / self.chunk_rows))
        chunks = (
            PreparedChunk([], rows, {}, self._groups(subproblems.take(rows))) for rows in places
        )
        parts = []
        for chunk, results in solve_chunks(chunks, self.spec, self.workers):
            parts.append((chunk.lines, results))
            self.advance(len(chunk.lines), count)
        return merge_rows(count, parts)

    def _groups(self, subproblems: Subproblems) -> list[RowGroup]:
        return [
            group.with_request(self._request(group, subproblems.take(group.rows)))
            for group in self.items.as_groups(subproblems.items)
        ]

    def _request(self, group: RowGroup, own: Subproblems) -> SolveRequest:
        """Put a group's subproblems in the engine's terms, without what asks nothing of any row."""
        known = numeric_results(group.model)
        places = {name: k for k, name in enumerate(self.results) if name in known}

        def where_given(values: Array) -> dict[str, Array]:
            finite = np.where(np.isfinite(values), values, np.nan)
            return {name: finite[k] for name, k in places.items() if not np.isnan(finite[k]).all()}

        return SolveRequest(
            lower=where_given(own.low),
            upper=where_given(own.high),
            charges={name: own.charges[k] for name, k in places.items() if own.charges[k].any()},
            optional=own.optional,
            typical=where_given(own.typical),
            only_compared=~own.is_final,
            cutoff=None if np.isnan(own.cutoff).all() else own.cutoff,
        )


def _split_results(results: Results, batches: Sequence[Subproblems]) -> list[Results]:
    ends = np.cumsum([0, *(len(subproblems.items) for subproblems in batches)])
    return [select_rows(results, np.arange(a, b)) for a, b in pairwise(ends)]
