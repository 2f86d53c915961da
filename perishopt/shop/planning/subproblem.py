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
from perishopt.common.column_names import Restriction, inner
from perishopt.engine.results import Results, merge_rows, select_rows
from perishopt.models.rows import CHARGE, CUTOFF, OPTIONAL, TYPICAL, RowGroup
from perishopt.shop.planning.shared import Items, results_of
from perishopt.solvers.registry import SolverSpec
from perishopt.tables.validation.validate import Prepared


class Subproblems(NamedTuple):
    """Rows to solve. The last axis runs over them, and the first over the plan's results."""

    items: Array
    charges: Array  # What the row pays for a unit of each result.
    low: Array
    high: Array
    optional: Array  # Where true, a row that gains nothing may come back as infeasible.
    typical: Array  # Each decision's size, where the row is to be priced in arrays. Else NaN.
    cutoff: Array  # Where a number, the row lists every policy on its steps that may gain more.

    def take(self, which: Array | slice) -> "Subproblems":
        return Subproblems(*(part[..., which] for part in self))


def joined(batches: Sequence[Subproblems]) -> Subproblems:
    return Subproblems(*(np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True)))


T = TypeVar("T")
# Work that yields its subproblems, so that those of many plans can be solved together.
Solving = Generator[Subproblems, Results, T]


def solve_each(batches: Sequence[Subproblems]) -> Solving[list[Results]]:
    return _parted((yield joined(batches)), batches)


@dataclass
class SubproblemSolver:
    items: Items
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
            answers = _parted(self._answer(joined(wanted)), wanted) if batches else []
            replies = dict(zip(batches, answers, strict=True))
        return [ends[k] for k in range(len(works))]

    def _answer(self, subproblems: Subproblems) -> Results:
        count = len(subproblems.items)
        if not count:
            return {"status": np.empty(0, dtype=object), "message": np.empty(0, dtype=object)}
        places = np.array_split(np.arange(count), math.ceil(count / self.chunk_rows))
        chunks = (Prepared([], rows, {}, self._groups(subproblems.take(rows))) for rows in places)
        parts = []
        for chunk, results in solve_chunks(chunks, self.spec, self.workers):
            parts.append((chunk.lines, results))
            self.advance(len(chunk.lines), count)
        return merge_rows(count, parts)

    def _groups(self, subproblems: Subproblems) -> list[RowGroup]:
        groups = []
        for group in self.items.as_groups(subproblems.items):
            own = subproblems.take(group.rows)
            values = {OPTIONAL: own.optional}
            if not np.isnan(own.cutoff).all():
                values[CUTOFF] = own.cutoff
            by_result = self.results, own.charges, own.low, own.high, own.typical
            for name, charge, low, high, size in zip(*by_result, strict=True):
                if name not in results_of(group.model):
                    continue
                if not np.isnan(size).all():
                    values[TYPICAL + name] = size
                if charge.any():
                    values[CHARGE + name] = charge
                for rule, end in ((Restriction.MIN, low), (Restriction.MAX, high)):
                    if np.isfinite(end).any():
                        values[inner(rule, name)] = np.where(np.isfinite(end), end, np.nan)
            groups.append(group.with_values(values))
        return groups


def _parted(results: Results, batches: Sequence[Subproblems]) -> list[Results]:
    ends = np.cumsum([0, *(len(subproblems.items) for subproblems in batches)])
    return [select_rows(results, np.arange(a, b)) for a, b in pairwise(ends)]
