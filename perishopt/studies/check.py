"""Compares a formulation's expressions with a numerical integration of its stated rates."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.parts import Flows, Scenario
from formulations.parts.accounts import PER_UNIT_TIME, account_sign
from formulations.parts.expressions import parts
from formulations.parts.quadrature import FINEST, UNCHECKED
from formulations.parts.substitution import values_in_effect
from perishopt.common.arrays import Array
from perishopt.common.errors import InputError
from perishopt.models.audit import Audit, all_pieces, is_auditable
from perishopt.models.catalog import locate_errors_in
from perishopt.models.integration import integrate
from perishopt.models.model import Model, Structure, decisions_at, model_for
from perishopt.models.rows import RowGroup
from perishopt.nlp.program import Program
from perishopt.nlp.translate import translate
from perishopt.search.propagation import Box

_QUANTITIES = (
    "initial_stock", "stock_integral", "units_backlogged", "backlog_integral",
    "order_quantity", "units_sold", "units_spoiled", "units_lost",
)  # fmt: skip
_TOLERANCE = 1e-6  # Relative, for a model that is stated in rates: what a result's profit promises.
_NEGLIGIBLE = 1e-4  # A term below this share of turnover, or of all units, is measured against it.


class TermComparison(NamedTuple):
    """One term in one scenario, by the model's expression and by integration."""

    term: str
    error: float  # Relative. NaN if the ledger does not state the term.
    differs: bool
    expression: float
    integrated: float
    structure: Structure
    scenario: Scenario


class _Draw(NamedTuple):
    """A scenario with a feasible policy."""

    scenario: Scenario
    values: dict[str, float]  # Its parameters and variables, by their names in Pyomo.
    stated: dict[str, float]  # The terms, by the model's own expressions.


def check(model: Model, draws: int = 8, seed: int = 0) -> list[TermComparison]:
    """Return each term's worst comparison, over `draws` scenarios for each regime and choice."""
    rng = np.random.default_rng(seed)
    model = model.expanded
    compare = _compare_with_ledger if model.formulation.rates else _compare_with_audit
    worst: dict[str, TermComparison] = {}
    for structure in model.structures(counts=(1, 2, 5)):
        with np.errstate(all="ignore"):
            found = list(compare(model, structure, draws, rng))
        for comparison in found:
            known = worst.setdefault(comparison.term, comparison)
            if comparison.error > known.error:
                worst[comparison.term] = comparison
    return sorted(worst.values(), key=lambda comparison: comparison.term == "profit")


def left_out_of_profit(model: Model) -> list[str]:
    """Name the Expressions that look like money, but are unused: probably misspelt accounts."""
    m = model.template(next(model.structures()))
    named = {name: e for name, e in m.component_map(pyo.Expression).items() if not e.is_indexed()}
    users = [*named.values(), *m.component_data_objects(pyo.Constraint)]
    used = {id(part) for user in users for part in parts(user.expr)}
    return [
        name
        for name, e in named.items()
        if (e.doc == PER_UNIT_TIME or re.search("cost|revenue", name, re.IGNORECASE))
        and id(e) not in used
        and name not in (*model.formulation.reports, "profit")
    ]


def _compare_with_ledger(
    model: Model, structure: Structure, draws: int, rng: np.random.Generator
) -> Iterator[TermComparison]:
    assert model.formulation.rates is not None
    m = model_for(model.ref, UNCHECKED).template(structure)
    tolerance = model.formulation.rates.tolerance
    for s, _, stated in _feasible_draws(model, m, structure, draws, rng):
        for term, (integrated, floor) in _ledger_terms(model, s, stated).items():
            value = stated.get(term, 0.0)
            error = abs(value - integrated) / (max(abs(value), abs(integrated), floor) or 1.0)
            yield TermComparison(term, error, error > tolerance, value, integrated, structure, s)


def _compare_with_audit(
    model: Model, structure: Structure, draws: int, rng: np.random.Generator
) -> Iterator[TermComparison]:
    """Compare each draw with the audit. As in solving, sums that are too coarse are refined."""
    m = model.template(structure)
    if not is_auditable(m):
        model.compiled(structure)  # There is nothing to compare with, but a mistake still shows.
        return
    for constraint in m.component_data_objects(pyo.Constraint, active=True):
        if constraint.equality and constraint.body.polynomial_degree() is None:
            constraint.deactivate()  # No draw would meet it, and the totals hold without it.
    pending = _feasible_draws(model, m, structure, draws, rng)
    for fineness in range(FINEST + 1):
        m = model_for(model.ref, fineness).template(structure) if fineness else m
        with locate_errors_in(model.ref):
            audit = Audit(m, all_pieces(m), {name: m.component(name) for name in _terms(m)})
        tried, pending = pending, []
        for drawn in tried:
            found = list(_compare_draw(audit, drawn, structure))
            if fineness < FINEST and any(comparison.differs for comparison in found):
                pending.append(drawn)
            else:
                yield from found
        if not pending:
            return


def _compare_draw(audit: Audit, drawn: _Draw, structure: Structure) -> Iterator[TermComparison]:
    audited = audit.at(drawn.values, rows=1)
    for negative, what in audited.negatives():
        if negative[0] and what.startswith("Demand"):
            at = ", ".join(f"{name}={value:.4g}" for name, value in drawn.values.items())
            raise InputError(f"{what} at {at}. Add a constraint that prevents it.")
    turnover = sum(abs(value) for name, value in drawn.stated.items() if account_sign(name))
    units = abs(drawn.stated.get("order_quantity", 0))
    for name, term in audited.results.items():
        floor = _NEGLIGIBLE * (units if name in _QUANTITIES else turnover)
        error = term._replace(floor=turnover if name == "profit" else floor).error.item()
        values = term.stated.item(), term.integrated.item()
        yield TermComparison(name, error, error > _TOLERANCE, *values, structure, drawn.scenario)


def _terms(m: pyo.Block) -> list[str]:
    scalars = [name for name, e in m.component_map(pyo.Expression).items() if not e.is_indexed()]
    return [name for name in scalars if name in (*_QUANTITIES, "profit") or account_sign(name)]


def _feasible_draws(
    model: Model, m: pyo.Block, structure: Structure, draws: int, rng: np.random.Generator
) -> list[_Draw]:
    """Draw scenarios with feasible policies: near the example, or else further from it."""
    with locate_errors_in(model.ref):
        program = translate(m, [*_terms(m), *model.formulation.reports]).program
    own = {name: m.find_component(name).value for name in program.parameters}
    for count, spread in ((20 * draws, 1), (200 * draws, 3)):
        values = _draw_parameters(model, structure, count, spread, rng)
        if found := list(
            islice(_policies(model, program, structure, own | values, spread, rng), draws)
        ):
            return found
    where = f" in regime {structure.label}" if structure.label else ""
    raise InputError(f"No drawn policy of {model.name} is feasible{where}.")


def _policies(
    model: Model,
    program: Program,
    structure: Structure,
    values: dict[str, Any],
    spread: float,
    rng: np.random.Generator,
) -> Iterator[_Draw]:
    values = dict(
        zip(values, np.broadcast_arrays(*map(np.atleast_1d, values.values())), strict=True)
    )
    parameters = np.array([values[name] for name in program.parameters])
    region = Box(program, parameters, []).region(np.arange(parameters.shape[1]))
    # The example's numbers suit the default choices. Under others, typical sizes can be absurd.
    plain = Box(*_example(model), []).region(np.zeros(1, dtype=int)).typical
    if plain.shape == (len(region.lower), 1):
        region = replace(region, typical=np.clip(region.typical, plain / 3, plain * 3))
    u = spread * rng.uniform(-1.5, 1.0, region.lower.shape)
    x = region.points(u)
    outputs = program.report(region.parameters, x)
    usable = np.isfinite(region.objective(u))
    if {"units_spoiled", "units_sold"} <= outputs.keys():  # No one orders a thousandfold.
        usable &= abs(outputs["units_spoiled"]) <= 1000 * abs(outputs["units_sold"])

    declared = [parameter.name for parameter in model.formulation.parameters]
    for k in np.flatnonzero(usable):
        row = {name: float(values[name][region.rows[k]]) for name in declared}
        point = {v.name: float(value) for v, value in zip(program.variables, x[:, k], strict=True)}
        s = model.scenario(structure, row | decisions_at(model.formulation, program, x[:, k]))
        yield _Draw(s, row | point, {name: float(column[k]) for name, column in outputs.items()})


def _ledger_terms(
    model: Model, s: Scenario, stated: dict[str, float]
) -> dict[str, tuple[float, float]]:
    """Return each term's value, and the size below which its error is measured absolutely."""
    rates = model.formulation.rates
    assert rates is not None
    s = Scenario(**values_in_effect(model.formulation.substitutions, vars(s), stated))
    with locate_errors_in(model.ref):
        flows = integrate(rates, s)
        ledger = rates.ledger(s, flows)
    money = {name: ledger.get(name, math.nan) for name in stated if account_sign(name)}
    money |= {name: amount for name, amount in ledger.items() if amount}  # Even if left out.
    amounts = {name: stated[name] if math.isnan(v) else v for name, v in money.items()}
    turnover = sum(map(abs, amounts.values()))
    return {
        **{
            n: (_quantity(flows, n), _NEGLIGIBLE * flows.units_sold)
            for n in _QUANTITIES
            if n in stated
        },
        **{name: (amount, _NEGLIGIBLE * turnover) for name, amount in money.items()},
        "profit": (sum(account_sign(name) * v for name, v in amounts.items()), turnover),
    }


def _example(model: Model) -> tuple[Program, Array]:
    structure = next(model.structures())
    return model.compiled(structure).program, model.parameters(structure, model.example, 1)


def _quantity(flows: Flows, name: str) -> float:
    ordered = flows.initial_stock + flows.units_backlogged
    return ordered if name == "order_quantity" else getattr(flows, name)


def _draw_parameters(
    model: Model, structure: Structure, count: int, spread: float, rng: np.random.Generator
) -> dict[str, Array]:
    """Draw around the example. What is 0 there gets a value, and the rest are sometimes 0."""
    values = {}
    for parameter in model.formulation.parameters:
        drawn = (model.example[parameter.name] or 0.1) * 2 ** (spread * rng.uniform(-1, 1, count))
        drawn[(rng.random(count) < 0.1) & parameter.admits(0.0)] = 0
        values[parameter.name] = np.clip(drawn, parameter.minimum, parameter.maximum)
    group = RowGroup(model.ref, structure.choices, np.arange(count), values)
    broken = np.any([np.zeros(count, dtype=bool), *(rows for rows, _ in group.faults())], axis=0)
    return group.take(~broken).values
