"""A model to edit: demand falls with price, stock decays, and fewer wait the longer it takes."""

import pyomo.environ as pyo

from formulations.parts import (
    Decision, Formulation, Parameter, Stretch, add_cycle_accounts, add_stock,
)  # fmt: skip
from formulations.parts import vocabulary as v


def build(m: pyo.Block, regime: str) -> None:
    """Each parameter and decision is already on `m`. Profit is `revenue` less every `cost_*`."""
    demand = m.base_demand - m.price_slope * m.price
    # Any rate may be a function of time instead: decay=lambda t: m.decay_rate * t.
    in_stock = Stretch(until=m.stockout_time, demand=demand, decay=m.decay_rate)
    short = Stretch(until=m.cycle_time, demand=demand, waits=lambda w: 1 / (1 + m.impatience * w))
    add_stock(m, [in_stock, short])  # Adds the totals that are used below.
    add_cycle_accounts(
        m,
        revenue=m.price * m.units_sold,
        cost_ordering=m.order_cost,
        cost_purchase=m.unit_cost * m.order_quantity,
        cost_holding=m.holding_cost * m.stock_integral,
        cost_shortage=m.shortage_cost * m.backlog_integral,
        cost_disposal=m.disposal_fee * m.units_spoiled,
    )


FORMULATION = Formulation(
    title="My model",
    parameters=[
        v.base_demand("a"), v.price_slope("b"), v.decay_rate("theta"), v.impatience(default=0),
        v.order_cost("k"), v.unit_cost("c"), v.holding_cost("h"), v.shortage_cost("s"),
        Parameter("disposal_fee", "Fee to cart off a spoiled unit", "money/unit", default=0),
    ],
    decisions=[
        Decision("price", "Selling price", "money/unit"),
        Decision("stockout_time", "When stock runs out", "time"),
        Decision("cycle_time", "Time between orders", "time", positive=True),
    ],
    build=build,
    example={
        "base_demand": 120, "price_slope": 3, "decay_rate": 0.1, "impatience": 0.5,
        "order_cost": 150, "unit_cost": 15, "holding_cost": 1, "shortage_cost": 6,
        "disposal_fee": 2,
    },
)  # fmt: skip
