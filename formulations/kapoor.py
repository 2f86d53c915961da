"""Demand declines exponentially through the cycle, and every customer waits.

Equation numbers are the paper's, where theta is the decline and lambda the decay. Profit is
eq. 14. The paper assumes t1 >= td; `fresh` is the same cycle with no decaying phase.
"""

import math

import pyomo.environ as pyo

from formulations.parts import (
    CYCLE_DECISIONS,
    CYCLE_REGIMES,
    Formulation,
    Rates,
    add_cycle,
    add_cycle_accounts,
    add_linear_demand,
    exprel,
)
from formulations.parts import vocabulary as v
from formulations.parts.special import exprel_slope


def build(m: pyo.Block, regime: str) -> None:
    fresh, decaying, short = add_cycle(m, regime)
    add_linear_demand(m, intercept=m.base_demand)  # At time 0.
    decline, decay = m.demand_decline, m.decay_rate
    demand_at_decay = m.demand * pyo.exp(-decline * fresh)
    demand_at_stockout = m.demand * pyo.exp(-decline * m.stockout_time)

    # Stock when decay begins, eq. 8, and on arrival, eq. 11.
    m.stock_at_decay = pyo.Expression(
        expr=demand_at_decay * decaying * exprel((decay - decline) * decaying)
    )
    m.initial_stock = pyo.Expression(
        expr=m.stock_at_decay + m.demand * fresh * exprel(-decline * fresh)
    )
    # The two integrals of eq. 16.
    m.fresh_stock_integral = pyo.Expression(
        expr=m.stock_at_decay * fresh
        + m.demand * fresh**2 * (exprel(-decline * fresh) - exprel(-decline * fresh, 2))
    )
    m.decaying_stock_integral = pyo.Expression(
        expr=demand_at_decay * decaying**2 * exprel_slope(decline * decaying, decay * decaying)
    )
    m.stock_integral = pyo.Expression(expr=m.fresh_stock_integral + m.decaying_stock_integral)
    # The backlog at T, eq. 12, and its integral, eq. 18.
    m.units_backlogged = pyo.Expression(
        expr=demand_at_stockout * (short * exprel(-decline * short))
    )
    m.backlog_integral = pyo.Expression(
        expr=demand_at_stockout * (short**2 * exprel(-decline * short, 2))
    )

    m.order_quantity = pyo.Expression(expr=m.initial_stock + m.units_backlogged)  # Eq. 13.
    m.units_sold = pyo.Expression(expr=m.demand * (m.cycle_time * exprel(-decline * m.cycle_time)))
    m.units_spoiled = pyo.Expression(expr=decay * m.decaying_stock_integral)
    m.units_lost = pyo.Expression(expr=0.0)

    add_cycle_accounts(
        m,
        revenue=m.price * m.units_sold,  # Eq. 15.
        cost_ordering=m.order_cost,
        cost_purchase=m.unit_cost * m.order_quantity,
        cost_holding=m.holding_cost * m.stock_integral,  # Eq. 17.
        cost_shortage=m.shortage_cost * m.backlog_integral,  # Eq. 18.
        cost_spoilage=m.spoilage_cost * m.units_spoiled,  # Eq. 19.
    )


FORMULATION = Formulation(
    title="Demand declines through the cycle; everyone waits",
    citation="S. Kapoor, An Inventory Model for Non-Instantaneous Deteriorating Products with "
    "Price and Time Dependent Demand.",
    parameters=(
        v.base_demand("a"),
        v.price_slope("b", default=1),
        v.demand_decline("theta"),
        v.order_cost("A"),
        v.unit_cost("c"),
        v.holding_cost("h"),
        v.shortage_cost("c1"),
        # The paper charges a decayed unit its purchase cost a second time.
        v.spoilage_cost(default="unit_cost"),
        v.decay_rate("lambda"),
        v.fresh_time("td", default=0),
    ),
    choices=(v.shortages,),
    decisions=CYCLE_DECISIONS,
    regimes=CYCLE_REGIMES,
    build=build,
    rates=Rates(
        demand=lambda s, t, price, stock: (
            (s.base_demand - s.price_slope * price) * math.exp(-s.demand_decline * t)
        ),
        decay=lambda s, age: s.decay_rate,
    ),
    example={
        "base_demand": 100,
        "demand_decline": 0.02,
        "order_cost": 100,
        "unit_cost": 20,
        "holding_cost": 0.75,
        "shortage_cost": 1.5,
        "decay_rate": 0.1,
        "fresh_time": 0.5,
    },
)
