"""What a column's name means, for a reader who has never seen the sheet."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

from formulations.parts import Formulation
from perishopt.common.column_names import Restriction, parse_restriction
from perishopt.models.catalog import load
from perishopt.models.columns import columns_of
from perishopt.tables.input_table import InputTable


class Term(NamedTuple):
    meaning: str
    dimension: str


_UNTIL_EMPTY = "time until stock runs out"
_RESULTS = {
    "order_quantity": Term("size of an order", "units"),
    "units_sold": Term("quantity sold from an order", "units"),
    "units_spoiled": Term("quantity of an order that spoils", "units"),
    "units_surplus": Term("quantity bought only to fill an order, and thrown away", "units"),
    "surplus": Term("whether an order may be more than is needed", ""),
    "units_lost": Term("demand lost between orders", "units"),
    "peak_stock": Term("stock just after a delivery", "units"),
    "spoiled_share": Term("share of an order that spoils", "share"),
    "fill_rate": Term("share of demand met at once", "share"),
    "stockout_time": Term(_UNTIL_EMPTY, "time"),
    "current_price": Term("price charged today", "money/unit"),
    "time_unit": Term("unit of time", ""),
}
_RULES = {
    Restriction.FIX: "fixed value of",
    Restriction.MIN: "lower limit on",
    Restriction.MAX: "upper limit on",
    Restriction.STEP: "step in",
    Restriction.OFFSET: "start of the steps in",
}
# Users' text stands in quotes, and is left alone.
_NAME = re.compile(r"(?<!\w)'[^']*'|\b(?P<name>[a-z]+(?:_[a-z0-9]+)+)\b(?:=\w[\w.+-]*\w|=\w)?")


def term(column: str, formulations: Iterable[Formulation]) -> Term | None:
    """By the first of the models that has such a column."""
    rule, subject = parse_restriction(column)
    for terms in (*map(_terms, formulations), _RESULTS):
        if column in terms:
            return terms[column]
        if rule and subject in terms:
            return _ruled(rule, terms[subject])
    return None


def explained(text: str, formulations: Iterable[Formulation]) -> str:
    """A message, with each column's meaning after its first mention."""
    seen, known = set(), list(formulations)

    def with_meaning(match: re.Match[str]) -> str:
        name = match["name"]
        found = name and name not in seen and term(name, known)
        seen.add(name)
        return f"{match[0]} ({found.meaning})" if found else match[0]

    return _NAME.sub(with_meaning, text)


def column_meanings(table: InputTable, headers: Iterable[str]) -> list[str]:
    """A sentence for each of these headers that a model reads, in whatever spelling."""
    sentences, formulations = [], list(map(load, table.refs))
    for header in headers:
        meanings = filter(None, (columns_of(f).meaning(header) for f in formulations))
        if (meaning := next(meanings, None)) and (found := term(meaning.name, formulations)):
            sentences.append(f"{header}: {found.meaning}.")
    return sentences


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _ruled(rule: Restriction, subject: Term) -> Term:
    article = "" if re.match(r"(the|an?|how|when|wh\w+) ", subject.meaning) else "the "
    return subject._replace(meaning=f"{_RULES[rule]} {article}{subject.meaning}")


@cache
def _terms(formulation: Formulation) -> dict[str, Term]:
    def lower(meaning: str) -> str:
        return meaning[:1].lower() + meaning[1:] if meaning[1:2].islower() else meaning

    declared: tuple[Any, ...] = (
        *formulation.parameters,
        *formulation.decisions,
        *formulation.counts,
    )
    terms = {d.name: Term(lower(d.meaning), d.unit) for d in declared}
    terms |= {d.each: terms[d.name] for d in formulation.decisions if d.each}
    terms |= {choice.name: Term(lower(choice.meaning), "") for choice in formulation.choices}
    if terms.get("stockout_time", Term("", "")).meaning == "when stock runs out":
        terms["stockout_time"] = terms["stockout_time"]._replace(meaning=_UNTIL_EMPTY)
    return terms
