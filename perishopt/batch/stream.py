"""Solving a stream of validated chunks in order, with few of them in memory at once."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from formulations.parts.lists import elements_in
from perishopt.batch.first_format import upgrade_format_1
from perishopt.batch.resume import Journal
from perishopt.batch.stored_chunk import StoredChunk
from perishopt.batch.workers import Work, Workers
from perishopt.common.arrays import Array, objects
from perishopt.engine.results import Results, blank_column, merge_rows, results_without_policy
from perishopt.engine.solving import solve_groups
from perishopt.solvers.registry import SolverSpec
from perishopt.tables.numbers import elements_as_text, lists_as_text
from perishopt.tables.source import Column
from perishopt.tables.validation.validate import PreparedChunk, status_of

_TRIES = 3  # A worker may die of another chunk's fault. After three deaths, this chunk is to blame.


def solve_chunks(
    chunks: Iterable[PreparedChunk],
    method: SolverSpec | Work,
    workers: Workers,
    journal: Journal | None = None,
) -> Iterator[tuple[PreparedChunk, Results]]:
    """Yield each chunk with its results, in order.

    `method` is the solver of a model's rows, or a command's own work.
    """
    spec = method if isinstance(method, SolverSpec) else None
    work = partial(solve_groups, spec=method) if isinstance(method, SolverSpec) else method
    under_way: deque[tuple[int, PreparedChunk, Results | None, Any]] = deque()

    def finish_oldest() -> tuple[PreparedChunk, Results]:
        number, chunk, results, future = under_way.popleft()
        if results is None:
            results = _merge_groups(chunk, _collect_with_retries(chunk, future, work, workers))
            if journal:
                journal.save(number, chunk, results)
        return chunk, results

    try:
        for number, chunk in enumerate(chunks):
            saved = _reuse_saved(journal.load(number, chunk), chunk, spec) if journal else None
            future = workers.submit(chunk.groups, work) if saved is None else None
            under_way.append((number, chunk, saved, future))
            while len(under_way) >= workers.ahead:
                yield finish_oldest()
        while under_way:
            yield finish_oldest()
    finally:
        for *_, future in under_way:
            if future is not None and workers.borrowed:
                future.cancel()


def set_aside(faults: Mapping[int, str]) -> tuple[Array, Results]:
    """Return the rows that the reader gave to no group, as `invalid` or `discontinued`."""
    statuses = list(map(status_of, faults.values()))
    columns = {"status": objects(statuses), "message": objects(list(map(str, faults.values())))}
    return np.array(list(faults), dtype=int), Results(columns)


def result_table(results: Results, columns: Sequence[Column]) -> list[Array]:
    """Return these columns of the results as they are written."""
    return [output_cells(results, column, results.count) for column in columns]


def output_cells(source: Mapping[str, Array], column: Column, count: int) -> Array:
    """Return one column as it is written. It is empty if the source does not have it."""
    if column.kind == "list" and (elements := elements_in(source, column.name)):
        return elements_as_text(elements, source.get(column.name))
    if column.name not in source:
        return blank_column(count, column.kind in ("text", "list"))
    return lists_as_text(source[column.name]) if column.kind == "list" else source[column.name]


def _reuse_saved(
    saved: StoredChunk | None, chunk: PreparedChunk, spec: SolverSpec | None
) -> Results | None:
    if saved is None:
        return None
    if saved.digest:
        return saved.results
    parts = upgrade_format_1(saved.results, chunk, spec) if spec else None
    return None if parts is None else _merge_groups(chunk, parts)


def _collect_with_retries(
    chunk: PreparedChunk, future: Any, work: Work, workers: Workers
) -> list[Results]:
    for attempt in range(_TRIES):
        try:
            return workers.collect(workers.submit(chunk.groups, work) if attempt else future)
        except workers.losses:
            continue
    message = f"The worker process died {_TRIES} times on this part of the file. Try --jobs 1."
    return [results_without_policy("failed", [message] * len(group)) for group in chunk.groups]


def _merge_groups(chunk: PreparedChunk, parts: Sequence[Results]) -> Results:
    rows = (group.rows for group in chunk.groups)
    return merge_rows(len(chunk.lines), [set_aside(chunk.faults), *zip(rows, parts, strict=True)])
