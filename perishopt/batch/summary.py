"""What a person is shown of a run of any length: counts, the first rows, the first faults."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from perishopt.batch.job import Finished, Job
from perishopt.batch.naming import Naming, naming_of, own_columns
from perishopt.common.formatting import shown
from perishopt.models.rows import RowGroup


class Row(NamedTuple):
    number: int
    line: int  # In the source.
    label: str
    results: dict[str, Any]  # Without the empty ones.
    own: dict[str, Any]  # The cells that no model reads, by header.
    group: RowGroup | None  # None if the row is invalid.
    place: int  # In the group.

    @property
    def model(self) -> str:
        return self.group.ref.name if self.group else ""

    def alone(self) -> "Row":
        """In a group of its own, so that keeping it does not keep its whole chunk."""
        return self._replace(group=self.group.take([self.place]), place=0) if self.group else self


class RunSummary:
    def __init__(self, job: Job, keep: int = 0) -> None:
        self.counts: Counter[str] = Counter()
        self.proved: int | None = None  # Of the optimal rows, if any row was bounded.
        self.rows: list[Row] = []
        self.faults: list[str] = []
        self.job, self.table, self.place = job, job.table, job.table.source.place
        self.watchers: list[Callable[[Finished], None]] = []  # Each also sees every chunk.
        self._keep = keep

    @cached_property
    def naming(self) -> Naming:
        return naming_of(self.table)

    @property
    def all_answered(self) -> bool:
        return not (self.counts["invalid"] or self.counts["failed"])

    def add(self, part: Finished) -> None:
        status, before = part.results["status"], self.counts.total()
        self.counts.update(status.tolist())
        if "_proved" in part.results:
            proved = (part.results["_proved"] == 1) & (status == "optimal")
            self.proved = (self.proved or 0) + int(proved.sum())
        for row in np.flatnonzero((status == "invalid") | (status == "failed"))[
            : 3 - len(self.faults)
        ]:
            self.faults.append(
                f"{self.place} {part.chunk.lines[row]}: {part.results['message'][row]}"
            )
        if wanted := self._keep - len(self.rows):
            self.rows += islice(self.rows_in(part, before), wanted)
        for watcher in self.watchers:
            watcher(part)

    def rows_in(self, part: Finished, before: int) -> Iterator[Row]:
        """A chunk's rows, given how many came before it."""
        results = {name: column.tolist() for name, column in part.results.items()}
        own = {self.table.inputs[k].name: part.table[k].tolist() for k in own_columns(self.table)}
        labels = [part.table[k].tolist() for k in self.naming.places]
        homes = {row: (g, i) for g in part.chunk.groups for i, row in enumerate(g.rows.tolist())}
        for i, line in enumerate(part.chunk.lines.tolist()):
            label = ", ".join(filter(None, (_in_label(cells[i]) for cells in labels)))
            found = {n: c[i] for n, c in results.items() if c[i] is not None and c[i] == c[i]}
            cells = {header: column[i] for header, column in own.items()}
            yield Row(before + i + 1, line, label, found, cells, *homes.get(i, (None, 0)))


def _in_label(cell: Any) -> str:
    is_code = isinstance(cell, float) and cell.is_integer()
    return shown(cell, digits=15 if is_code else 5)
