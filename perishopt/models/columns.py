"""The columns of a model: the standard results, and its inputs by any of their spellings."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any, Literal, NamedTuple

import pyomo.environ as pyo

from formulations.parts import Formulation
from formulations.parts.accounts import account_sign
from formulations.parts.declarations import FormulationError
from formulations.parts.measures import NEEDS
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
    element: int | None = None  # The number of a column that holds one element of a list.


_INDEX_IN_BRACKETS = re.compile(r"\s*[\[(]([0-9]+)[\])]")
_LONGEST_INDEX = 9  # In digits. A longer number is a code, and no place in a list.


class ModelColumns:
    """The input columns of one model, by any of their spellings."""

    # This maps each spelling of a list over a set to its standard name.
    _lists: Mapping[str, str] = {}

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
        sets = list_sets(formulation)
        self._lists = {s: m.name for s, m in self._exact.items() if m.name in sets}
        self._exact |= {spelling: Meaning(name, "list") for spelling, name in self._lists.items()}
        self._any_case = {spelling.lower(): meaning for spelling, meaning in self._exact.items()}

    @property
    def spellings(self) -> dict[str, Meaning]:
        """The columns' meanings, by name or symbol in lower case and without separators."""
        return self._any_case

    def reading(self, header: str) -> Reading:
        """Split the header into one of the model's names and a unit, if it can be read so."""
        if numbered := self.numbered(header):
            return numbered[0]
        ways = readings(header)
        return next((way for way in ways if way.key.lower() in self._any_case), ways[0])

    def exact(self, header: str) -> Meaning | None:
        if numbered := self.numbered(header):
            return numbered[1]
        return self._exact.get(self.reading(header).key)

    def meaning(self, header: str) -> Meaning | None:
        """Find the column that a header names. Case matters only where two spellings need it."""
        return self.exact(header) or self._any_case.get(self.reading(header).key.lower())

    def numbered(self, header: str) -> tuple[Reading, Meaning] | None:
        """Read a header as one element of a list, such as `order_cost_2` or `order_cost[2]`."""
        for way in readings(_INDEX_IN_BRACKETS.sub(r"_\1", header)) if self._lists else ():
            if way.key.lower() in self._any_case:
                return None
            # A name may itself end in a digit, so the shortest index is tried first.
            for digits in range(1, min(len(way.key), _LONGEST_INDEX + 1)):
                stem, index = way.key[:-digits], way.key[-digits:]
                if not index.isdecimal():
                    break
                meaning = self._exact.get(stem) or self._any_case.get(stem.lower())
                if meaning and meaning.name in self._lists.values():
                    return way, Meaning(meaning.name, "number", int(index))
        return None

    def _add(self, meaning: Meaning, symbol: str = "") -> None:
        self._exact |= {
            strip_separators(spelling): meaning for spelling in (meaning.name, symbol) if spelling
        }


@cache
def columns_of(formulation: Formulation) -> ModelColumns:
    return ModelColumns(formulation)


@cache
def list_sets(formulation: Formulation) -> dict[str, str]:
    """Return the set of each input column that holds a list: parameters and restrictions."""
    subjects = {d.name: d.over for d in formulation.decisions if d.over}
    subjects |= list_results(formulation)
    own = {parameter.name: parameter.over for parameter in formulation.parameters}
    restrictions = {rule.on(name): over for name, over in subjects.items() for rule in Restriction}
    return {name: over for name, over in (restrictions | own).items() if over}


@cache
def list_results(declared: Formulation) -> dict[str, str]:
    """Return the Expressions that give a list of results, each with its set."""
    found: dict[str, str] = {}
    for regime in declared.regimes if declared.sets else ():
        declared.populate(m := pyo.ConcreteModel(), regime, _example_settings(declared))
        for name, expression in m.component_map(pyo.Expression).items():
            is_reported = name in declared.reports
            is_standard = name in (*RESULTS, *NEEDS) or account_sign(name)
            if not (expression.is_indexed() and (is_reported or is_standard)):
                continue
            over = next((s for s in declared.sets if expression.index_set() is m.component(s)), "")
            if not over:
                raise FormulationError(
                    f"{name} is a result, so it must be one number, or be indexed by one set, "
                    f"such as m.{declared.sets[0]}.",
                    name,
                )
            found[name] = over
    return found


def _example_settings(declared: Formulation) -> dict[str, Any]:
    """Return a value for all that `populate` takes. Only the model's shape will be read."""
    values: dict[str, Any] = {parameter.name: 1.0 for parameter in declared.parameters}
    values |= {choice.name: choice.values[0] for choice in declared.choices}
    values |= {count.name: max(count.floor, 1) for count in declared.counts}
    return values | dict(declared.example)
