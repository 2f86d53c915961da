"""Typesets the results of `explain`. A Hessian is a table in itself, so each row gets several."""

from perishopt.batch.summary import RunSummary
from perishopt.studies.evidence_layout import (
    SmallTable,
    evidence_sentences,
    evidence_tables,
    evidence_title,
)
from perishopt.studies.latex.booktabs import TexColumn, booktabs, format_numbers
from perishopt.studies.latex.escaping import escape_text


def typeset_explanation(summary: RunSummary) -> str:
    """Return text to \\input, with the evidence on each row that the summary has kept."""
    blocks = []
    for row in summary.rows:
        blocks.append(_paragraph(evidence_title(summary, row)))
        blocks += map(_typeset_table, evidence_tables(row))
        blocks += map(_paragraph, evidence_sentences(row))
    return "\n\\medskip\n".join(blocks) + "\n"


def _paragraph(text: str) -> str:
    return rf"\noindent {escape_text(text)}\par"


def _typeset_table(table: SmallTable) -> str:
    (heading, names), *others = table.items()
    key = TexColumn(heading, [escape_text(heading)], list(map(escape_text, names)), False)
    columns = [
        TexColumn(name, [escape_text(name)], [format_numbers([v])[0] for v in values], True)
        for name, values in others
    ]
    return booktabs([key], [columns], [], [])
