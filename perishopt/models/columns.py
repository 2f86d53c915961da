"""The columns of a model: the standard results, and its inputs by any of their spellings."""

from functools import cache
from typing import Literal, NamedTuple

from formulations.parts import Formulation
from perishopt.common.column_names import LIMITS, Restriction, parse_restriction
from perishopt.common.spelling import Reading, readings, strip_separators
from perishopt.models.restriction_columns import (
    restriction_columns_of,
    steppable_subjects,
    surplus_choice,
)

# The standard result columns, in order. A model's own results follow those of their kind.
RESULTS = (
    "status", "message", "regime",
    "price", "stockout_time", "cycle_time", "preservation", "periods", "prices",
    "order_quantity", "units_sold", "units_spoiled", "units_lost",
    "profit", "revenue", "cost_ordering", "cost_purchase", "cost_holding", "cost_shortage",
    "cost_lost_sales", "cost_spoilage", "cost_preservation", "cost_price_changes",
    "profit_corrected", "profit_sd", "solver",
)  # fmt: skip


class Meaning(NamedTuple):
    name: str  # The column's standard name.
    kind: Literal["number", "list", "word"]


class ModelColumns:
    """The input columns of one model, by any of their spellings."""

    def __init__(self, formulation: Formulation) -> None:
        self._exact: dict[str, Meaning] = {}
        # This maps each decision's lower-case name and symbol to its standard name.
        self.decisions: dict[str, str] = {}
        # Restriction columns are added first, so that the model's own names win.
        for column in restriction_columns_of(formulation):
            rule, name = parse_restriction(column)
            symbol = steppable_subjects(formulation).get(name)
            self._add(Meaning(column, "number"), rule.on(symbol) if rule and symbol else "")
        if surplus := surplus_choice(formulation):
            self._add(Meaning(surplus.name, "word"))
        for parameter in formulation.parameters:
            self._add(Meaning(parameter.name, "number"), parameter.symbol)
        for choice in formulation.choices:
            self._add(Meaning(choice.name, "word"))
        limited = [(d.each or d.name, d.symbol) for d in formulation.decisions]
        limited += [(count.name, count.symbol) for count in formulation.counts]
        for name, symbol in limited:
            self.decisions |= {
                strip_separators(spelling).lower(): name for spelling in (name, symbol)
            }
            for rule in LIMITS:
                self._add(Meaning(rule.on(name), "number"), symbol and rule.on(symbol))
        for decision in formulation.decisions:
            if decision.each:
                self._add(Meaning(Restriction.FIX.on(decision.name), "list"))
                self.decisions[strip_separators(decision.name).lower()] = decision.name
        self._any_case = {spelling.lower(): meaning for spelling, meaning in self._exact.items()}

    @property
    def spellings(self) -> dict[str, Meaning]:
        """The columns' meanings, by name or symbol in lower case and without separators."""
        return self._any_case

    def reading(self, header: str) -> Reading:
        """Split the header into one of the model's names and a unit, if it can be read so."""
        ways = readings(header)
        return next((way for way in ways if way.key.lower() in self._any_case), ways[0])

    def exact(self, header: str) -> Meaning | None:
        return self._exact.get(self.reading(header).key)

    def meaning(self, header: str) -> Meaning | None:
        """Find the column that a header names. Case matters only where two spellings need it."""
        return self.exact(header) or self._any_case.get(self.reading(header).key.lower())

    def _add(self, meaning: Meaning, symbol: str = "") -> None:
        self._exact |= {
            strip_separators(spelling): meaning for spelling in (meaning.name, symbol) if spelling
        }


@cache
def columns_of(formulation: Formulation) -> ModelColumns:
    return ModelColumns(formulation)
