"""The laws that Shah and Naik add to the cycle, which `general` also uses."""

from typing import Any

import pyomo.environ as pyo

from formulations.parts.cycle import add_typical_sizes, ratio
from formulations.parts.declarations import Decision, Expr

PRESERVATION = Decision(
    "preservation",
    "Spending that slows decay",
    "money/time",
    "u",
    idle=lambda s: (s.preservation_effect == 0) | (s.decay_rate == 0),
)


def add_isoelastic_demand(m: pyo.Block) -> None:
    """Add `demand` = base_demand price^-elasticity."""
    m.demand = pyo.Expression(expr=m.base_demand * m.price**-m.elasticity)
    markup = ratio(m.elasticity, m.elasticity - 1, otherwise=10.0)
    price = ratio(markup * m.unit_cost, 1.0)
    add_typical_sizes(m, price=price, demand=m.base_demand * price**-m.elasticity)


def add_preservation(m: pyo.Block) -> None:
    """Add the decision `preservation`, its cost, and `slowed_decay` = theta0 exp(-xi u)."""
    m.preservation = pyo.Var(bounds=(0, None), doc=PRESERVATION.meaning)
    m.typical_preservation = pyo.Expression(expr=ratio(1.0, m.preservation_effect))
    m.slowed_decay = pyo.Expression(expr=slowed_decay(m))
    m.cost_preservation = pyo.Expression(expr=m.preservation)


def add_trend_limit(m: pyo.Block) -> None:
    """End the cycle no later than the positive root of the trend, if it has one."""
    b, c = m.trend_linear, m.trend_quadratic
    m.trend_not_negative = pyo.Constraint(
        expr=m.cycle_time * (pyo.sqrt(b**2 + 4 * c) - b) <= 2,
        doc="cycle_time <= the time at which the trend brings demand to 0",
    )


# These take a Block or a Scenario.


def slowed_decay(m: Any) -> Expr:
    return m.decay_rate * pyo.exp(-m.preservation_effect * m.preservation)


def trend(m: Any, t: Expr) -> Expr:
    return 1 + m.trend_linear * t - m.trend_quadratic * t**2


def learned_order_cost(m: Any) -> Expr:
    return m.order_cost + m.order_cost_learning * m.cycle_number**-m.order_learning_exponent


def learned_holding_cost(m: Any) -> Expr:
    return m.holding_cost + m.holding_cost_learning * m.cycle_number**-m.holding_learning_exponent
