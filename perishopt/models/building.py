"""One scenario as a Pyomo model that people can read, change or export."""

import io
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

from formulations.parts.declarations import WholeDecision
from formulations.parts.lists import component_named
from perishopt.common.column_names import LIMITS, UNITS_SURPLUS, Restriction
from perishopt.common.errors import InputError, join_words, quote, suggestion
from perishopt.models.aims import add_objective
from perishopt.models.cases import cases
from perishopt.models.model import Structure, places_of
from perishopt.models.restriction_columns import (
    add_limits,
    add_step,
    add_surplus,
    steppable_subjects,
)
from perishopt.models.rows import RowGroup


def structure_for(scenario: RowGroup, regime: str | None) -> Structure:
    formulation, name = scenario.model.formulation, scenario.ref.name
    regimes = formulation.regimes
    if regime is None and len(regimes) > 1:
        raise InputError(f"{name} has the regimes {join_words(regimes)}; pass one as regime=.")
    if regime is not None and regime not in regimes:
        advice = suggestion(regime, regimes) if any(regimes) else "It has none."
        raise InputError(f"{name} has no regime {quote(regime)}. {advice}")
    counts = []
    for count in formulation.counts:
        is_whole = isinstance(count, WholeDecision)  # No default ends its range.
        (low,), (high,) = scenario.stated_range(count) if is_whole else scenario.count_range(count)
        if low > high:
            raise InputError(f"{count.name} is outside the range that {name} allows.")
        if low < high:
            raise InputError(f"Each value of {count.name} is a model of its own; pass one.")
        counts.append((count.name, int(low)))
    return Structure(regime or regimes[0], scenario.choices, tuple(counts))


def build_scenario(m: pyo.Block, scenario: RowGroup, structure: Structure, objective: bool) -> None:
    """Build on `m`, with the scenario's limits, and variables that start at typical values."""
    prepare_nl_writer()
    model, scenario = scenario.model, scenario.settle_surplus()
    values = model.completed(scenario.values)
    model.build_on(m, structure, {name: column[0] for name, column in values.items()})
    if scenario.request.discards is not None:
        add_surplus(m, model.formulation)
        free_surplus = {UNITS_SURPLUS: scenario.empty_column()}
        scenario = scenario.with_request(replace(scenario.request, held=free_surplus))
    add_limits(m, {column: float(value[0]) for column, value in scenario.constraints().items()})
    if objective:
        add_objective(m, model.aim)

    with np.errstate(all="ignore"):
        case = next(case for case in cases(scenario) if case.structure.plain == structure.plain)
        region = case.box.region(case.rows)
        start = region.points(np.zeros_like(region.lower))
    start[region.program.integers] = start[region.program.integers].round()
    variables = [m.find_component(variable.name) for variable in region.program.variables]
    for variable, value in zip(variables, start.ravel().tolist(), strict=False):
        variable.set_value(value, skip_validation=True)

    for decision in model.formulation.decisions:
        name = decision.each or decision.name
        fixed, low, high = (scenario.limit(rule.on(name))[0] for rule in LIMITS)
        each = scenario.lists().get(Restriction.FIX.on(decision.name), [None])[0]
        for j, i in enumerate(places_of(decision, region.program)):
            variable, value = variables[i], each[j] if each else fixed
            if low > (-np.inf if variable.lb is None else variable.lb):
                variable.setlb(float(low))
            if high < (np.inf if variable.ub is None else variable.ub):
                variable.setub(float(high))
            if not np.isnan(value):
                variable.fix(float(value), skip_validation=True)
    _add_steps(m, scenario)


def _add_steps(m: pyo.Block, scenario: RowGroup) -> None:
    """Add the steps of the decisions and of the order.

    A whole number that is a plain int has no Var to hold.
    """
    formulation = scenario.model.formulation
    lists = {d.each: d.name for d in formulation.decisions if d.each}
    counts = {count.name for count in formulation.counts}
    for name in (name for name in steppable_subjects(formulation) if name not in counts):
        step, offset = (
            float(scenario.restriction(rule, name)[0])
            for rule in (Restriction.STEP, Restriction.OFFSET)
        )
        if not np.isnan(step):
            stepped = component_named(m, lists.get(name, name))
            parts = list(stepped.values()) if stepped.is_indexed() else [stepped]
            add_step(m, name, parts, step, 0.0 if np.isnan(offset) else offset)


# A defined variable: its header and linear terms, and then any further expression.
_DEFINITION = re.compile(rb"^(V\d.*\n(?:\d.*\n)*)([ov].*\n(?:[onv\d].*\n)*)", re.MULTILINE)


@cache
def prepare_nl_writer() -> None:
    """Show Pyomo's writer each kind of comparison with a variable in it.

    It decides once, by the first that it meets, how to treat each kind. If that one holds only
    parameters it fails, and from then on takes every such comparison for a constant.
    """
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    tests = m.x <= 1, m.x == 1, pyo.inequality(0, m.x, 1)
    m.objective = pyo.Objective(expr=sum(pyo.Expr_if(test, m.x, 0) for test in tests))
    NLWriter().write(m, io.StringIO())


def safe_for_asl(text: bytes) -> bytes:
    """An .nl file with each defined variable's expression divided by 1.

    AMPL's solver library, which the ipopt executable uses, takes definitions apart. Its
    derivatives then come out wrong where one is just another plus a constant.
    """
    return _DEFINITION.sub(rb"\1o3\n\2n1\n", text)
