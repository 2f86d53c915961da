"""One scenario as a Pyomo model that people can read, change or export."""

import os
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np
import pyomo.environ as pyo

from perishopt.catalog import load, model_ref
from perishopt.errors import InputError, listed, quoted, suggestion
from perishopt.model import Structure, add_objective, places_of
from perishopt.scenarios import Scenarios, cases
from perishopt.tables.names import columns_of
from perishopt.tables.sheet import Sheet
from perishopt.tables.source import ReadOptions, Warn


def one_scenario(
    data: Any, model: str | os.PathLike[str] | None, warn: Warn, strict: bool = False
) -> Scenarios:
    """Validate a table that holds one scenario. If `strict`, it may hold nothing else."""
    if strict and model is not None:
        _refuse_unknown(data, model)
    with closing(Sheet(data, model, ReadOptions(), [], warn)) as sheet:
        if sheet.rows != 1:
            raise InputError(f"Expected one scenario, but there are {sheet.rows}.")
        (chunk,) = sheet.prepared(1)
    if chunk.faults:
        raise InputError(chunk.faults[0])
    return chunk.groups[0]


def structure_for(scenario: Scenarios, regime: str | None) -> Structure:
    formulation, name = scenario.model.formulation, scenario.ref.name
    regimes = formulation.regimes
    if regime is None and len(regimes) > 1:
        raise InputError(f"{name} has the regimes {listed(regimes)}; pass one as regime=.")
    if regime is not None and regime not in regimes:
        advice = suggestion(regime, regimes) if any(regimes) else "It has none."
        raise InputError(f"{name} has no regime {quoted(regime)}. {advice}")
    (low,), (high,) = scenario.count_range()
    if formulation.count and low != high:
        raise InputError(f"Each value of {formulation.count.name} is a model of its own; pass one.")
    return Structure(regime or regimes[0], scenario.choices, int(low))


def populate(m: pyo.Block, scenario: Scenarios, structure: Structure, objective: bool) -> None:
    """Build on `m`, with the scenario's limits, and variables that start at typical values."""
    model = scenario.model
    values = model.completed(scenario.values)
    model.populate(m, structure, {name: column[0] for name, column in values.items()})
    if objective:
        add_objective(m)

    with np.errstate(all="ignore"):
        case = next(case for case in cases(scenario) if case.structure == structure)
        region = case.box.region(case.rows)
        start = region.points(np.zeros_like(region.lower))
    variables = [m.find_component(variable.name) for variable in region.program.variables]
    for variable, value in zip(variables, start.ravel().tolist(), strict=False):
        variable.set_value(value, skip_validation=True)

    for decision in model.formulation.decisions:
        name = decision.each or decision.name
        fixed, low, high = (scenario.limit(f"{kind}_{name}")[0] for kind in ("fix", "min", "max"))
        each = scenario.lists().get(f"fix_{decision.name}", [None])[0]
        for j, i in enumerate(places_of(decision, region.program)):
            variable, value = variables[i], each[j] if each else fixed
            if low > (-np.inf if variable.lb is None else variable.lb):
                variable.setlb(float(low))
            if high < (np.inf if variable.ub is None else variable.ub):
                variable.setub(float(high))
            if not np.isnan(value):
                variable.fix(float(value), skip_validation=True)


def _refuse_unknown(parameters: Mapping[str, Any], model: str | os.PathLike[str]) -> None:
    ref = model_ref(model)
    columns = columns_of(load(ref))
    for name in parameters:
        if not columns.meaning(name):
            valid = dict.fromkeys(meaning.name for meaning in columns.spellings.values())
            raise InputError(
                f"{ref.name} has no parameter {quoted(name)}. {suggestion(name, valid)}"
            )
