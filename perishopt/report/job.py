"""The run behind a report."""

from collections.abc import Sequence
from typing import Any

from perishopt.batch.job import Job
from perishopt.common.errors import InputError
from perishopt.solvers.registry import SolverSpec
from perishopt.studies.plan.job import Planning
from perishopt.tables.input_table import InputTable


def job_for(
    table: InputTable,
    spec: SolverSpec,
    jobs: int | None,
    scheduler: Any,
    limits: Sequence[str],
    by: str | None,
    ranges: bool | None,
) -> Job:
    if by is not None and not limits:
        raise InputError("--by makes a plan for each group, so it needs a --limit.")
    if limits and table.swept:
        raise InputError("The rows of a --sweep are alternatives, so they cannot share a --limit.")
    if limits:
        return Planning(table, spec, jobs, scheduler, limits, by)
    return Job(table, spec, jobs, scheduler)
