"""What a person is shown of a run of any length: counts, the first rows, the first faults."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from perishopt.batch.job import Finished, Job
from perishopt.common.formatting import rounded, shown
from perishopt.common.spelling import key
from perishopt.engine.results import row_of

# The results that say what to do, in the order of a table for people.
POLICY = (
    "price",
    "stockout_time",
    "cycle_time",
    "preservation",
    "periods",
    "order_quantity",
    "profit",
)


class Row(NamedTuple):
    number: int
    model: str
    label: str  # The swept values, or else the first column of the user's own.
    results: dict[str, Any]

    def cell(self, name: str) -> str:
        value = self.results.get(name)
        if value is None:
            return ""
        return f"{value:.0f}" if name == "periods" else rounded(value)


class RunSummary:
    def __init__(self, job: Job, keep: int = 0) -> None:
        self.counts: Counter[str] = Counter()
        self.rows: list[Row] = []
        self.faults: list[str] = []
        self._keep, self.place = keep, job.table.source.place
        table = job.table
        own = [
            k
            for k, (name, kind) in enumerate(table.inputs)
            if kind == "carried"
            and k not in table.validator.watched
            and key(name).lower() != "model"
        ]
        self._labels = table.swept or own[:1]
        self.label_heading = ", ".join(shown(table.inputs[k].name) for k in self._labels)

    @property
    def all_answered(self) -> bool:
        return not (self.counts["invalid"] or self.counts["failed"])

    def add(self, part: Finished) -> None:
        status, before = part.results["status"], self.counts.total()
        self.counts.update(status.tolist())
        for row in np.flatnonzero((status == "invalid") | (status == "failed"))[
            : 3 - len(self.faults)
        ]:
            self.faults.append(
                f"{self.place} {part.chunk.lines[row]}: {part.results['message'][row]}"
            )
        for row in range(min(len(status), self._keep - len(self.rows))):
            model = next((g.ref.name for g in part.chunk.groups if row in g.rows), "")
            label = ", ".join(shown(part.table[k][row], digits=5) for k in self._labels)
            self.rows.append(Row(before + row + 1, model, label, row_of(part.results, row)))
