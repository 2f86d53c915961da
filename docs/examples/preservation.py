"""Spending on preservation slows decay, in the model of `ghobadi`."""

import pyomo.environ as pyo

from formulations import ghobadi
from formulations.parts import Decision, vocabulary as v


def build(m: pyo.Block, regime: str) -> None:
    ghobadi.build(m, regime)
    m.cost_preservation = pyo.Expression(expr=m.spend)


FORMULATION = ghobadi.FORMULATION.extended(
    title="Random demand, with preservation",
    citation="The law of preservation is the one that `shah_naik` has.",
    parameters=[v.preservation_effect("xi")],
    decisions=[Decision("spend", "Spending that slows decay", "money/time", "u")],
    substitute={"decay_rate": lambda m: m.decay_rate * pyo.exp(-m.preservation_effect * m.spend)},
    build=build,
    example={"preservation_effect": 0.1},
)
