"""Lays out a row of `explain` as a title, small tables and sentences, for a terminal or LaTeX."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from perishopt.batch.summary import Row, RunSummary
from perishopt.common.formatting import format_number
from perishopt.studies.optimality import evidence_of

_WIDEST_HESSIAN = 6  # A larger one would not fit a terminal or a page. The files have it whole.

SmallTable = dict[str, Sequence[Any]]  # Its columns by heading. The first holds names.


def evidence_title(summary: RunSummary, row: Row) -> str:
    """Return the row's name, its status and the value of its aim."""
    unnamed = f"{summary.place} {row.line}" if summary.job.rows > 1 else "The answer"
    title = f"{row.label or unnamed}: {row.results['status']}"
    if row.group and evidence_of(row).objective:
        aim = row.group.model.aim
        amount = format_number(aim.direction * aim.maximised_in(row.results), 7)
        title += (
            f", with a {aim.name} of {amount}" if aim.is_profit else f", with {aim.name} = {amount}"
        )
    return title


def evidence_tables(row: Row) -> Iterator[SmallTable]:
    """Yield the tables of the gradient, the multipliers, the Hessian and its spectrum."""
    found = evidence_of(row)
    if not (found.point and found.gradient and found.hessian):
        return
    names = found.variable_names
    yield {"Decision": names, "Value": found.point, "Gradient": found.gradient}
    if found.multipliers:
        yield {"Active constraint": found.active_names, "Multiplier": found.multipliers}
    if len(names) <= _WIDEST_HESSIAN:
        columns = {name: found.hessian[k :: len(names)] for k, name in enumerate(names)}
        yield {"Hessian": names, **columns}
    if found.leading_minors and found.eigenvalues:
        spectrum: SmallTable = {
            "Order": [str(k + 1) for k in range(len(names))],
            "Leading minor": found.leading_minors,
            "Eigenvalue": found.eigenvalues,
        }
        if found.multipliers and (reduced := found.reduced_eigenvalues):
            spectrum["Reduced eigenvalue"] = [*reduced, *[math.nan] * (len(names) - len(reduced))]
        yield spectrum


def evidence_sentences(row: Row) -> list[str]:
    """Return what the evidence shows, if the row has an answer, and then the row's message."""
    has_answer = "profit" in row.results
    sentences = (evidence_of(row).evidence if has_answer else "", row.results.get("message"))
    return [sentence for sentence in sentences if sentence]
