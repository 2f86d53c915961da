"""The run behind a report."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from perishopt.batch.evidence import Evidence
from perishopt.batch.job import Job
from perishopt.common.errors import InputError
from perishopt.report.pricing import MOST_RANGED
from perishopt.report.proof import MOST_PROVED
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
    """Unless told otherwise, a short sheet gets proofs, and ranges if it has standard errors."""
    if by is not None and not limits:
        raise InputError("--by makes a plan for each group, so it needs a --limit.")
    if limits and table.swept:
        raise InputError("The rows of a --sweep are alternatives, so they cannot share a --limit.")
    if ranges is None:
        ranges = table.rows <= MOST_RANGED and Evidence(table, False).has_errors
    if limits:
        return Planning(table, spec, jobs, scheduler, limits, by, ranges=ranges)
    if spec.prove is None and table.rows <= MOST_PROVED:
        spec = replace(spec, prove=True)
    return Job(table, spec, jobs, scheduler, ranges=ranges)
