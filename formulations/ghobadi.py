"""Price-dependent random demand, delayed decay, and customers who tire of waiting.

Equation numbers are the paper's. Its costs are the items 1 to 7 that follow eq. 3.11, and
profit is eq. 3.12 in the `decay` regime and eq. 3.14 in `fresh`.
"""

import pyomo.environ as pyo

from formulations.parts import (
    CYCLE_DECISIONS,
    CYCLE_REGIMES,
    Formulation,
    Rates,
    add_cycle,
    add_cycle_accounts,
    add_hyperbolic_backlog,
    add_linear_demand,
    exprel,
)
from formulations.parts import vocabulary as v
from formulations.procedures.ghobadi import alternate


def build(m: pyo.Block, regime: str) -> None:
    fresh, decaying, short = add_cycle(m, regime)
    # Expected profit depends on the noise through its mean alone.
    add_linear_demand(m, intercept=m.base_demand + m.noise_mean)
    x = m.decay_rate * decaying

    # Stock when decay begins, eq. 3.4, and on arrival, eq. 3.5.
    m.stock_at_decay = pyo.Expression(expr=m.demand * decaying * exprel(x))
    m.initial_stock = pyo.Expression(expr=m.stock_at_decay + m.demand * fresh)
    # The integrals of eq. 3.6 and eq. 3.4.
    m.fresh_stock_integral = pyo.Expression(expr=m.stock_at_decay * fresh + m.demand * fresh**2 / 2)
    m.decaying_stock_integral = pyo.Expression(expr=m.demand * decaying**2 * exprel(x, 2))
    m.stock_integral = pyo.Expression(expr=m.fresh_stock_integral + m.decaying_stock_integral)
    # units_backlogged, eq. 3.8; backlog_integral, eq. 3.9; units_lost, item 4.
    add_hyperbolic_backlog(m, short)

    # Eq. 3.11 and 3.13.
    m.order_quantity = pyo.Expression(expr=m.initial_stock + m.units_backlogged)
    m.units_sold = pyo.Expression(expr=m.demand * m.stockout_time + m.units_backlogged)
    m.units_spoiled = pyo.Expression(expr=m.decay_rate * m.decaying_stock_integral)
    # Demand is steady, so the share met at once is the share of the time in stock.
    m.fill_rate = pyo.Expression(expr=m.stockout_time / m.cycle_time)

    add_cycle_accounts(
        m,
        revenue=m.price * m.units_sold,  # Item 7.
        cost_ordering=m.order_cost,  # Item 1.
        cost_purchase=m.unit_cost * m.order_quantity,  # Item 5.
        cost_holding=m.holding_cost * m.stock_integral,  # Item 2.
        cost_shortage=m.shortage_cost * m.backlog_integral,  # Item 3.
        cost_lost_sales=m.lost_sale_cost * m.units_lost,  # Item 4.
        cost_spoilage=m.spoilage_cost * m.units_spoiled,  # Item 6.
    )


FORMULATION = Formulation(
    title="Random demand; the longer the wait, the fewer wait",
    citation="S. Najafi Ghobadi, I. Nakhai Kamalabadi and M. Aghdasi, Joint Pricing and Inventory "
    "Control for Non-instantaneous Deteriorating Items with Stochastic Demand.",
    parameters=(
        v.base_demand("a"),
        v.price_slope("b"),
        v.noise_mean("mu", default=0),
        v.noise_sd("sigma", default=0),
        v.order_cost("k"),
        v.unit_cost("c"),
        v.holding_cost("h"),
        v.shortage_cost("s"),
        v.lost_sale_cost("o", default=0),
        v.spoilage_cost("m", default=0),
        v.decay_rate("theta"),
        v.impatience("delta", default=0),
        v.fresh_time("td", default=0),
    ),
    choices=(v.shortages,),
    decisions=CYCLE_DECISIONS,
    regimes=CYCLE_REGIMES,
    build=build,
    rates=Rates(
        demand=lambda s, t, price, stock: s.base_demand - s.price_slope * price + s.noise_mean,
        decay=lambda s, age: s.decay_rate,
        waits=lambda s, wait: 1 / (1 + s.impatience * wait),
    ),
    procedure=alternate,
    example={
        "base_demand": 200,
        "price_slope": 4,
        "noise_mean": 2,
        "noise_sd": 1,
        "order_cost": 250,
        "unit_cost": 20,
        "holding_cost": 1,
        "shortage_cost": 5,
        "lost_sale_cost": 25,
        "spoilage_cost": 23,
        "decay_rate": 0.08,
        "impatience": 0.1,
        "fresh_time": 0.08,
    },
)
