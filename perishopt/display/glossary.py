"""What a column's name means, for a reader who has never seen the sheet."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

from formulations.parts import Formulation
from perishopt.common.column_names import Restriction, parse_restriction
from perishopt.models.catalog import load
from perishopt.models.columns import columns_of
from perishopt.models.expansion import as_declared
from perishopt.tables.input_table import InputTable


class ColumnTerm(NamedTuple):
    meaning: str
    dimension: str


_UNTIL_EMPTY = "time until stock runs out"
_RESULTS = {
    "order_quantity": ColumnTerm("size of an order", "units"),
    "units_sold": ColumnTerm("quantity sold from an order", "units"),
    "units_spoiled": ColumnTerm("quantity of an order that spoils", "units"),
    "units_surplus": ColumnTerm("quantity bought only to fill an order, and thrown away", "units"),
    "surplus": ColumnTerm("whether an order may be more than is needed", ""),
    "units_lost": ColumnTerm("demand lost between orders", "units"),
    "peak_stock": ColumnTerm("stock just after a delivery", "units"),
    "spoiled_share": ColumnTerm("share of an order that spoils", "share"),
    "fill_rate": ColumnTerm("share of demand met at once", "share"),
    "stockout_time": ColumnTerm(_UNTIL_EMPTY, "time"),
    "current_price": ColumnTerm("price charged today", "money/unit"),
    "time_unit": ColumnTerm("unit of time", ""),
}
_RESTRICTIONS = {
    Restriction.FIX: "fixed value of",
    Restriction.MIN: "lower limit on",
    Restriction.MAX: "upper limit on",
    Restriction.STEP: "step in",
    Restriction.OFFSET: "start of the steps in",
}
# This matches a column's name with any value after it, or users' text in quotes, which is skipped.
_NAME = re.compile(
    r"(?<!\w)'[^']*'|\b(?P<name>[a-z]+(?:_[a-z0-9]+)+)\b(?:\[\d+\])?(?:=\w[\w.+-]*\w|=\w)?"
)


def find_term(column: str, formulations: Iterable[Formulation]) -> ColumnTerm | None:
    """Look up a column's meaning and dimension, in the first of the models that has it."""
    restriction, subject = parse_restriction(column)
    for terms in (*map(_declared_terms, formulations), _RESULTS):
        if column in terms:
            return terms[column]
        if restriction and subject in terms:
            return _restriction_term(restriction, terms[subject])
    return None


def explain_columns(text: str, formulations: Iterable[Formulation]) -> str:
    """Add each column's meaning after its first mention in a message."""
    seen = set()
    known = list(formulations)

    def add_meaning(match: re.Match[str]) -> str:
        name = match["name"]
        found = name and name not in seen and find_term(name, known)
        seen.add(name)
        return f"{match[0]} ({found.meaning})" if found else match[0]

    return _NAME.sub(add_meaning, text)


def column_meanings(table: InputTable, headers: Iterable[str]) -> list[str]:
    """Write a sentence for each of these headers that a model reads, in whatever spelling."""
    sentences = []
    formulations = list(map(load, table.refs))
    for header in headers:
        meanings = filter(None, (columns_of(f).meaning(header) for f in formulations))
        meaning = next(meanings, None)
        if meaning and (found := find_term(meaning.name, formulations)):
            sentences.append(f"{header}: {found.meaning}.")
    return sentences


def _restriction_term(restriction: Restriction, subject: ColumnTerm) -> ColumnTerm:
    article = "" if re.match(r"(the|an?|how|when|wh\w+) ", subject.meaning) else "the "
    return subject._replace(meaning=f"{_RESTRICTIONS[restriction]} {article}{subject.meaning}")


@cache
def _declared_terms(formulation: Formulation) -> dict[str, ColumnTerm]:
    def lower(meaning: str) -> str:
        """Lower the first letter, unless it starts an abbreviation."""
        return meaning[:1].lower() + meaning[1:] if meaning[1:2].islower() else meaning

    declared: tuple[Any, ...] = (
        *as_declared(formulation).parameters,
        *as_declared(formulation).decisions,
        *formulation.parameters,
        *formulation.decisions,
        *formulation.counts,
    )
    terms = {d.name: ColumnTerm(lower(d.meaning), d.unit) for d in declared}
    terms |= {d.each: terms[d.name] for d in formulation.decisions if d.each}
    terms |= {choice.name: ColumnTerm(lower(choice.meaning), "") for choice in formulation.choices}
    if terms.get("stockout_time", ColumnTerm("", "")).meaning == "when stock runs out":
        terms["stockout_time"] = terms["stockout_time"]._replace(meaning=_UNTIL_EMPTY)
    return terms
