"""The page as a whole. However long the batch, it keeps only counts, profits and first rows."""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from perishopt import plot
from perishopt.batch.job import Finished, Job
from perishopt.batch.summary import POLICY, RunSummary
from perishopt.common.formatting import STATUSES, rounded, words
from perishopt.models.rows import RowGroup
from perishopt.nlp.program import Array
from perishopt.report.scenario import Picture, picture, section
from perishopt.studies.solved import SolvedScenario

TABLE_ROWS = 30
_DETAILED_ROWS = 3


def render(
    job: Job, summary: RunSummary, warnings: list[str], watch: Callable[[Finished], None]
) -> str:
    """Run the job. `watch` sees each chunk, and must add it to `summary`."""
    spread, scenarios = _Spread(job), {}
    with closing(job.run()) as run:
        for part in run:
            first = summary.counts.total()
            for group in part.chunk.groups:
                for i in np.flatnonzero(first + group.rows < _DETAILED_ROWS):
                    scenarios[first + int(group.rows[i])] = group.take([i])
            spread.add(part)
            watch(part)

    def details(row: Any, scenario: RowGroup | None) -> dict[str, Any]:
        return {
            "row": row,
            **(section(SolvedScenario(scenario, row.results, job.spec)) if scenario else {}),
        }

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("perishopt.report", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    is_batch = summary.counts.total() > 1
    return environment.get_template("page.html").render(
        name=Path(job.table.source.name).name,
        is_batch=is_batch,
        total=summary.counts.total(),
        counts=[(status, summary.counts[status]) for status in STATUSES if summary.counts[status]],
        warnings=warnings + (summary.faults + spread.cautions() if is_batch else []),
        summary=summary,
        columns=[(name, words(name)) for name in POLICY if any(r.cell(name) for r in summary.rows)],
        quantiles=spread.quantiles(),
        pictures=list(spread.pictures()) if is_batch else [],
        sections=[
            details(r, scenarios.get(i)) for i, r in enumerate(summary.rows[:_DETAILED_ROWS])
        ],
    )


class _Spread:
    """Profit, against the swept columns or else the one or two input columns that vary."""

    def __init__(self, job: Job) -> None:
        self._inputs, self._swept = job.table.inputs, job.table.swept[:2]
        numeric = [k for k, column in enumerate(self._inputs) if column.kind == "number"]
        self._columns: dict[int, list[Array]] = {k: [] for k in self._swept or numeric}
        self._varying = set(self._swept)
        self._profits: list[Array] = []
        self._overstated = 0

    def add(self, part: Finished) -> None:
        count = len(part.chunk.lines)
        profit = part.results.get("profit", np.full(count, np.nan))
        self._profits.append(profit)
        self._overstated += int((part.results.get("profit_corrected", profit) < profit).sum())
        for k, parts in self._columns.items():
            cells = part.table[k]
            first = (parts[0] if parts else cells)[:1]
            if k in self._varying or not pd.Series(cells).equals(pd.Series(first.repeat(count))):
                self._varying.add(k)
            parts.append(cells if k in self._varying else np.broadcast_to(first.copy(), count))
        if len(self._varying) > 2:
            self._columns.clear()

    def cautions(self) -> list[str]:
        if not self._overstated:
            return []
        return [
            f"In {self._overstated:,} of the rows, profit bills spoiled units, as the paper does. "
            "Set variant=corrected to bill only units sold."
        ]

    def quantiles(self) -> list[tuple[str, str]]:
        profit = np.concatenate(self._profits)
        if np.isnan(profit).all():
            return []
        names = ("lowest", "lower quartile", "median", "upper quartile", "highest")
        values = np.nanpercentile(profit, [0, 25, 50, 75, 100])
        return [(name, rounded(value)) for name, value in zip(names, values, strict=True)]

    def pictures(self) -> Iterator[Picture]:
        frame = pd.DataFrame({"profit": np.concatenate(self._profits)})
        if frame["profit"].isna().all():
            return
        caption = "Rows with no policy are left out."
        yield picture("The spread of profit", caption, partial(plot.profit_spread, frame))
        chosen = {self._inputs[k].name: v for k, v in self._columns.items() if k in self._varying}
        if chosen:
            frame = frame.assign(**{name: np.concatenate(parts) for name, parts in chosen.items()})
            x, y, *_ = *chosen, None
            assert x is not None
            title = f"Profit over {' and '.join(chosen)}"
            yield picture(title, caption, partial(plot.sweep, frame, x, y))
