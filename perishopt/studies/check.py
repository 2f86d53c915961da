"""A formulation's expressions against a numerical integration of its stated rates."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.parts import Flows, Scenario
from formulations.parts.accounts import account_sign
from perishopt.common.errors import InputError
from perishopt.models.catalog import blamed_on
from perishopt.models.integration import integrate
from perishopt.models.model import Model, Structure, decisions_at
from perishopt.nlp.program import Array, Program
from perishopt.nlp.translate import translate
from perishopt.search.box import Box

_QUANTITIES = (
    "initial_stock", "stock_integral", "units_backlogged", "backlog_integral",
    "order_quantity", "units_sold", "units_spoiled", "units_lost",
)  # fmt: skip


class Comparison(NamedTuple):
    term: str
    error: float  # Relative. NaN if the ledger does not state the term.
    differs: bool
    expression: float
    integrated: float
    structure: Structure
    scenario: Scenario


def check(model: Model, draws: int = 8, seed: int = 0) -> list[Comparison]:
    """Each term's worst comparison, over `draws` scenarios for each regime and choice."""
    if model.formulation.rates is None:
        raise InputError(f"{model.name} states no `rates`, so there is nothing to compare with.")
    rng = np.random.default_rng(seed)
    worst: dict[str, Comparison] = {}
    for structure in model.structures(counts=(1, 2, 5)):
        with np.errstate(all="ignore"):
            found = list(_comparisons(model, structure, draws, rng))
        if not found:
            raise InputError(
                f"No drawn policy of {model.name} is feasible in regime {structure.regime}."
            )
        for comparison in found:
            known = worst.setdefault(comparison.term, comparison)
            if comparison.error > known.error:
                worst[comparison.term] = comparison
    return sorted(worst.values(), key=lambda comparison: comparison.term == "profit")


def _comparisons(
    model: Model, structure: Structure, draws: int, rng: np.random.Generator
) -> Iterator[Comparison]:
    assert model.formulation.rates is not None
    m, tolerance = model.template(structure), model.formulation.rates.tolerance
    scalars = [name for name, e in m.component_map(pyo.Expression).items() if not e.is_indexed()]
    terms = [name for name in scalars if name in (*_QUANTITIES, "profit") or account_sign(name)]
    with blamed_on(model.ref):
        program = translate(m, terms).program

    values = _drawn_parameters(model, 20 * draws, rng)
    own = {name: m.find_component(name).value for name in program.parameters}
    parameters = np.array([np.broadcast_to(values.get(n, own[n]), 20 * draws) for n in own])
    region = Box(program, parameters, []).region(np.arange(20 * draws))
    # The example's numbers suit the default choices. Under others, typical sizes can be absurd.
    plain = Box(*_example(model), []).region(np.zeros(1, dtype=int)).typical
    if plain.shape == (len(region.lower), 1):
        region = replace(region, typical=np.clip(region.typical, plain / 3, plain * 3))
    u = rng.uniform(-1.5, 1.0, region.lower.shape)
    x = region.points(u)
    outputs = program.report(region.parameters, x)
    usable = np.isfinite(region.gain(u))
    if {"units_spoiled", "units_sold"} <= outputs.keys():  # No one orders a thousandfold.
        usable &= abs(outputs["units_spoiled"]) <= 1000 * abs(outputs["units_sold"])

    for k in np.flatnonzero(usable)[:draws]:
        row = {name: float(column[region.rows[k]]) for name, column in values.items()}
        s = model.scenario(structure, row | decisions_at(model.formulation, program, x[:, k]))
        stated = {name: float(column[k]) for name, column in outputs.items()}
        for term, (integrated, floor) in _integrated(model, s, stated).items():
            value = stated.get(term, 0.0)
            error = abs(value - integrated) / (max(abs(value), abs(integrated), floor) or 1.0)
            yield Comparison(term, error, error > tolerance, value, integrated, structure, s)


def _integrated(
    model: Model, s: Scenario, stated: dict[str, float]
) -> dict[str, tuple[float, float]]:
    """Each term's value, and the size below which its error is measured absolutely."""
    rates = model.formulation.rates
    assert rates is not None
    with blamed_on(model.ref):
        flows = integrate(rates, s)
        ledger = rates.ledger(s, flows)
    money = {name: ledger.get(name, math.nan) for name in stated if account_sign(name)}
    money |= {name: amount for name, amount in ledger.items() if amount}  # Even if left out.
    amounts = {name: stated[name] if math.isnan(v) else v for name, v in money.items()}
    turnover = sum(map(abs, amounts.values()))
    return {
        **{n: (_quantity(flows, n), 1e-4 * flows.units_sold) for n in _QUANTITIES if n in stated},
        **{name: (amount, 1e-4 * turnover) for name, amount in money.items()},
        "profit": (sum(account_sign(name) * v for name, v in amounts.items()), turnover),
    }


def _example(model: Model) -> tuple[Program, Array]:
    structure = next(model.structures())
    return model.compiled(structure).program, model.parameters(structure, model.example, 1)


def _quantity(flows: Flows, name: str) -> float:
    ordered = flows.initial_stock + flows.units_backlogged
    return ordered if name == "order_quantity" else getattr(flows, name)


def _drawn_parameters(model: Model, count: int, rng: np.random.Generator) -> dict[str, Any]:
    """Around the example. What is 0 there gets a value, and the rest are sometimes 0."""
    values = {}
    for parameter in model.formulation.parameters:
        drawn = (model.example[parameter.name] or 0.1) * 2 ** rng.uniform(-1, 1, count)
        drawn[(rng.random(count) < 0.1) & parameter.admits(0.0)] = 0
        values[parameter.name] = np.clip(drawn, parameter.minimum, parameter.maximum)
    return values
