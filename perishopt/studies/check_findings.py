"""What `check` found, in words and as rows, for the command and for the Python function."""

import math
from collections.abc import Sequence
from itertools import chain
from numbers import Real
from typing import Any

from formulations.parts import Formulation
from perishopt.common.formatting import format_cell
from perishopt.models.model import Model
from perishopt.models.unknown_names import describe_unknown_names
from perishopt.studies.check import TermComparison, left_out_of_profit

_NOT_STATED = "The ledger does not state it."


def describe_first_difference(model: Model, found: Sequence[TermComparison]) -> list[str]:
    """Return sentences on the first term that differs, or none if all agree.

    Terms come in the order of their definition, so the first is the likeliest source.
    """
    first = next((comparison for comparison in found if comparison.differs), None)
    return _describe_difference(model, first) if first else []


def describe_doubts(model: Model) -> list[str]:
    """Return a sentence on each name that nothing has, and on money that profit leaves out."""
    unknown = [describe_unknown_names(model, field) for field in ("reports", "symbols")]
    return [*chain(*unknown)] + [
        f"{name} is no part of profit. If it is money, name it revenue_... or cost_..."
        for name in left_out_of_profit(model)
    ]


def describe_no_comparison(model: Model) -> str:
    """Return what to say of a model that has no term to compare."""
    return (
        f"{model.name} builds, but no term was compared: it calls no add_stock and states no "
        "`rates` to integrate."
    )


def as_rows(model: Model, found: Sequence[TermComparison]) -> list[dict[str, Any]]:
    """Return the rows of the table that `perishopt.check` gives."""
    if not found:
        unknown = dict.fromkeys(("expression", "integrated"), math.nan)
        profit = {"term": "profit", "worst_error": math.nan, "verdict": "not checked"}
        return [profit | unknown | {"message": describe_no_comparison(model)}]
    rows = []
    for comparison in found:
        verdict, message = "agrees", ""
        if math.isnan(comparison.error):
            verdict, message = "not checked", _NOT_STATED
        elif comparison.differs:
            verdict, message = "differs", " ".join(_describe_difference(model, comparison))
        rows.append(
            {
                "term": comparison.term,
                "worst_error": comparison.error,
                "verdict": verdict,
                "expression": comparison.expression,
                "integrated": comparison.integrated,
                "message": message,
            }
        )
    return rows


def blame_inherited_rates(formulation: Formulation) -> str:
    """Say that the rates were written for another `build`, or return nothing if they were not."""
    if formulation.rates is None:
        return ""
    written, built = (_file_of(f) for f in (formulation.rates.demand, formulation.build))
    if not formulation.rates_from and (written == built or not (written and built)):
        return ""
    origin = repr(formulation.rates_from) if formulation.rates_from else "another model"
    return (
        f"The likely cause is that its rates are inherited from {origin}, and do not follow what "
        "build() has changed. Change a parameter with extended(substitute=...), or pass new rates=."
    )


def _describe_difference(model: Model, comparison: TermComparison) -> list[str]:
    regime = f" in regime {comparison.structure.regime}" if comparison.structure.regime else ""
    # A list over a set is there twice, and is shown by its elements.
    given = (
        (n, v) for n, v in vars(comparison.scenario).items() if isinstance(v, Real | str | list)
    )
    values = ", ".join(f"{name}={format_cell(value)}" for name, value in given)
    sentences = (
        f"{comparison.term} differs{regime}: its expression gives {comparison.expression:.10g}, "
        f"and integration {comparison.integrated:.10g}.",
        f"At {values}.",
        blame_inherited_rates(model.formulation),
    )
    return list(filter(None, sentences))


def _file_of(function: Any) -> str:
    return getattr(getattr(function, "__code__", None), "co_filename", "")
