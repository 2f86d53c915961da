"""Stock on display draws demand of its own.

Equation numbers are the paper's. Its costs stand, unnumbered, between eq. 12 and the profit,
eq. 13. The paper assumes t1 >= td; `fresh` is the same cycle with no decaying phase.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations.parts import (
    CYCLE_DECISIONS,
    CYCLE_REGIMES,
    Formulation,
    Rates,
    Runaway,
    Scenario,
    add_cycle,
    add_cycle_accounts,
    add_hyperbolic_backlog,
    add_linear_demand,
    exprel,
)
from formulations.parts import vocabulary as v


def build(m: pyo.Block, regime: str) -> None:
    fresh, decaying, short = add_cycle(m, regime)
    add_linear_demand(m, intercept=m.base_demand)
    # Stock drains in proportion to itself: by display while fresh, then by decay as well.
    x = m.stock_effect * fresh
    y = (m.stock_effect + m.decay_rate) * decaying

    # Stock when decay begins, I2(td), and on arrival, eq. 7.
    m.stock_at_decay = pyo.Expression(expr=m.demand * decaying * exprel(y))
    m.initial_stock = pyo.Expression(
        expr=m.stock_at_decay * pyo.exp(x) + m.demand * fresh * exprel(x)
    )
    # The integrals of I1, eq. 8, and of I2.
    m.fresh_stock_integral = pyo.Expression(
        expr=m.stock_at_decay * fresh * exprel(x) + m.demand * fresh**2 * exprel(x, 2)
    )
    m.decaying_stock_integral = pyo.Expression(expr=m.demand * decaying**2 * exprel(y, 2))
    m.stock_integral = pyo.Expression(expr=m.fresh_stock_integral + m.decaying_stock_integral)
    # units_backlogged, eq. 11; backlog_integral and units_lost, from eq. 10.
    add_hyperbolic_backlog(m, short)

    m.order_quantity = pyo.Expression(expr=m.initial_stock + m.units_backlogged)  # Eq. 12.
    m.units_sold = pyo.Expression(
        expr=m.demand * m.stockout_time + m.stock_effect * m.stock_integral + m.units_backlogged
    )
    m.units_spoiled = pyo.Expression(expr=m.decay_rate * m.decaying_stock_integral)

    add_cycle_accounts(
        m,
        revenue=m.price * m.units_sold,  # SR
        cost_ordering=m.order_cost,  # A
        cost_purchase=m.unit_cost * m.order_quantity,  # PC
        cost_holding=m.holding_cost * m.stock_integral,  # HC
        cost_shortage=m.shortage_cost * m.backlog_integral,  # SC
        cost_lost_sales=m.lost_sale_cost * m.units_lost,  # LC
        cost_spoilage=m.spoilage_cost * m.units_spoiled,  # DC
    )


def stock_pays_for_itself(s: Scenario) -> Any:
    """Whether one more unit at td earns more than it costs, at the highest allowed price.

    That stock grows exponentially with t1, so profit does too, whatever local optimum exists.
    """
    b, theta, td = s.stock_effect, s.decay_rate, s.fresh_time
    choke_price = s.base_demand / s.price_slope
    price = np.minimum(s.max_price, choke_price)
    on_display = np.expm1(b * td) / b + 1 / (b + theta)
    gain = (
        (price * b - s.holding_cost) * on_display
        - s.unit_cost * np.exp(b * td)
        - s.spoilage_cost * theta / (b + theta)
    )
    unlimited = np.isinf(s.max_stockout_time) & np.isinf(s.max_cycle_time)
    return unlimited & (s.min_price < choke_price) & np.isfinite(price) & (gain > 0)


FORMULATION = Formulation(
    title="Stock on display draws demand",
    citation="S. Kumar and A. K. Singh, An Optimal Replenishment Policy for Non Instantaneous "
    "Deteriorating Items with Stock Dependent, Price Decreasing Demand and Partial Backlogging.",
    parameters=(
        v.base_demand("a"),
        v.stock_effect("b"),
        v.price_slope("c"),
        v.order_cost("A"),
        v.unit_cost("cp"),
        v.holding_cost("ch"),
        v.shortage_cost("cs"),
        v.lost_sale_cost("cl", default=0),
        v.spoilage_cost("cd", default=0),
        v.decay_rate("theta"),
        v.impatience("delta", default=0),
        v.fresh_time("td", default=0),
    ),
    choices=(v.shortages,),
    decisions=CYCLE_DECISIONS,
    regimes=CYCLE_REGIMES,
    build=build,
    rates=Rates(
        demand=lambda s, t, price, stock: (
            s.base_demand + s.stock_effect * stock - s.price_slope * price
        ),
        decay=lambda s, age: s.decay_rate,
        waits=lambda s, wait: 1 / (1 + s.impatience * wait),
    ),
    runaways=(
        Runaway(
            ("stockout_time", "cycle_time"),
            because="stock on display draws enough demand to pay for itself",
            when=stock_pays_for_itself,
        ),
    ),
    # Example 4, the only one that fixes neither time.
    example={
        "base_demand": 300,
        "stock_effect": 0.8,
        "price_slope": 50,
        "order_cost": 3,
        "unit_cost": 4,
        "holding_cost": 1,
        "shortage_cost": 1,
        "lost_sale_cost": 1,
        "spoilage_cost": 1,
        "decay_rate": 0.19,
        "impatience": 0.1,
        "fresh_time": 0.05,
    },
)
