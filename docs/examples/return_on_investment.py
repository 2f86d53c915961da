"""The aim is the profit on each unit of money spent, and not the profit in a unit of time."""

import pyomo.environ as pyo

from formulations.parts import Decision, Formulation, Stretch, add_cycle_accounts, add_stock
from formulations.parts import vocabulary as v


def build(m: pyo.Block, regime: str) -> None:
    demand = m.base_demand - m.price_slope * m.price
    add_stock(m, [Stretch(until=m.cycle_time, demand=demand, decay=m.decay_rate)])
    costs = {
        "cost_ordering": m.order_cost,
        "cost_purchase": m.unit_cost * m.order_quantity,
        "cost_holding": m.holding_cost * m.stock_integral,
    }
    revenue = m.price * m.units_sold
    add_cycle_accounts(m, revenue=revenue, **costs)
    m.return_on_investment = pyo.Expression(expr=revenue / sum(costs.values()) - 1)


FORMULATION = Formulation(
    title="Return on investment",
    citation="The standard ratio of profit to cost, as the aim of the economic order with decay.",
    parameters=[
        v.base_demand, v.price_slope, v.decay_rate, v.order_cost, v.unit_cost, v.holding_cost,
    ],
    decisions=[
        Decision("price", "Selling price", "money/unit"),
        Decision("cycle_time", "Time between orders", "time", positive=True),
    ],
    maximize="return_on_investment",
    build=build,
    example={
        "base_demand": 200, "price_slope": 4, "decay_rate": 0.08, "order_cost": 250,
        "unit_cost": 20, "holding_cost": 1,
    },
)  # fmt: skip
