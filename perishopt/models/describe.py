"""A model's columns and decisions as tables, for `perishopt models` and the docs."""

import math
from typing import Any

import numpy as np

from formulations.parts import Formulation, Parameter
from formulations.parts.declarations import WholeDecision
from perishopt.common.column_names import LIMITS, Restriction
from perishopt.common.errors import join_words
from perishopt.common.formatting import format_list
from perishopt.models.columns import list_results
from perishopt.models.model import Model
from perishopt.models.restriction_columns import ORDER, limitable_results, steppable_subjects

Rows = list[tuple[str, ...]]  # The first row holds the headings.


def columns_table(formulation: Formulation) -> Rows:
    return [
        ("column", "symbol", "meaning", "unit", "allowed", "default"),
        *(
            (p.name, p.symbol, p.meaning, p.unit, _allowed(p), _default(p))
            for p in formulation.parameters
        ),
        *(
            (c.name, "", c.meaning, "", ", ".join(c.values), c.values[0])
            for c in formulation.choices
        ),
    ]


def decisions_table(formulation: Formulation) -> Rows:
    rows: Rows = [("decision", "symbol", "meaning", "unit", "hold or limit with")]
    for count in formulation.counts:
        limits = _limits(count.name)
        if isinstance(count, WholeDecision):
            limits += " (a whole number)"
        elif count.maximum == math.inf:
            limits += f" (default {count.default_maximum}, at most {count.largest})"
        rows.append((count.name, count.symbol, count.meaning, count.unit, limits))
    for d in formulation.decisions:
        limits = _limits(d.each or d.name)
        if d.each:
            limits = f"{Restriction.FIX.on(d.name)} (a list); for all: {limits}"
        elif d.over:
            limits += f" (a {'whole ' * d.whole}number for each {d.over}, or one for all)"
        rows.append((d.name, d.symbol, d.meaning, d.unit, limits))
    return rows


def rules_sentence(model: Model) -> str:
    """Say which results a row may limit, and which numbers it may put on steps."""
    outputs = {*model.outputs, *list_results(model.formulation)}
    results = [name for name in limitable_results(model.formulation) if name in outputs]
    limits = f"{_limits('X')} also work on {join_words(results)}. " if results else ""
    stepped = [
        name for name in steppable_subjects(model.formulation) if name != ORDER or name in results
    ]
    step, offset = Restriction.STEP.on("X"), Restriction.OFFSET.on("X")
    return f"{limits}{step} and {offset} work on {join_words(stepped)}."


def as_markdown(rows: Rows) -> str:
    headings, *body = rows
    lines = [headings, ("---",) * len(headings), *((f"`{r[0]}`", *r[1:]) for r in body)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def example_row(model: Model) -> dict[str, Any]:
    """Return a row with every column, filled from the formulation's example.

    A parameter whose default is another parameter stays empty.
    """
    formulation = model.formulation
    given = {
        p.name: None if isinstance(p.default, str) else model.example[p.name]
        for p in formulation.parameters
    }
    choices = {choice.name: choice.values[0] for choice in formulation.choices}
    row: dict[str, Any] = {"model": model.name, **given, **choices, **formulation.example}
    return {name: format_list(cell) if np.ndim(cell) else cell for name, cell in row.items()}


def _allowed(parameter: Parameter) -> str:
    each = f", for each {parameter.over} or for all" if parameter.over else ""
    return parameter.allowed + each


def _default(parameter: Parameter) -> str:
    if parameter.default is None:
        if parameter.used_when:
            return "required if {}={}".format(*parameter.used_when)
        return "required"
    return parameter.default if isinstance(parameter.default, str) else f"{parameter.default:g}"


def _limits(name: str) -> str:
    return ", ".join(rule.on(name) for rule in LIMITS)
