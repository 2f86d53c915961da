"""Items share a cold room. Each has its own price and cycle, and all orders must fit at once."""

import pyomo.environ as pyo

from formulations.parts import Decision, Formulation, Parameter, Stretch, add_stock
from formulations.parts import vocabulary as v


def build(m: pyo.Block, regime: str) -> None:
    stock = {}
    for i in m.item:
        demand = m.base_demand[i] - m.price_slope[i] * m.price[i]
        in_stock = Stretch(until=m.cycle_time[i], demand=demand, decay=m.decay_rate[i])
        stock[i] = add_stock(m, [in_stock], name=f"item{i}", totals=False)

    def per_unit_time(amount_a_cycle) -> pyo.Expression:
        return pyo.Expression(expr=sum(amount_a_cycle(i) / m.cycle_time[i] for i in m.item))

    m.revenue = per_unit_time(lambda i: m.price[i] * stock[i].units_sold)
    m.cost_ordering = per_unit_time(lambda i: m.order_cost[i])
    m.cost_purchase = per_unit_time(lambda i: m.unit_cost[i] * stock[i].order_quantity)
    m.cost_holding = per_unit_time(lambda i: m.holding_cost[i] * stock[i].stock_integral)
    m.order_quantity = pyo.Expression(m.item, rule=lambda m, i: stock[i].order_quantity)
    m.space_used = pyo.Expression(expr=sum(m.space[i] * m.order_quantity[i] for i in m.item))
    m.fits = pyo.Constraint(expr=m.space_used <= m.room, doc="the size of the room")


FORMULATION = Formulation(
    title="Items that share a cold room",
    citation="After G. Hadley and T. M. Whitin (1963), Analysis of Inventory Systems.",
    parameters=[
        Parameter("room", "Space in the cold room", "space", "W", positive=True),
        Parameter("space", "Space that a unit takes", "space/unit", "w", default=1, over="item"),
        v.base_demand(over="item"), v.price_slope(over="item", positive=True),
        v.decay_rate(over="item"), v.order_cost(over="item"), v.unit_cost(over="item"),
        v.holding_cost(over="item"),
    ],
    decisions=[
        Decision("price", "Selling price", "money/unit", over="item"),
        Decision("cycle_time", "Time between orders", "time", positive=True, over="item"),
    ],
    build=build,
    reports=["space_used"],
    example={
        "room": 250, "space": [1, 2, 0.5], "base_demand": [200, 300, 150], "price_slope": [4, 5, 2],
        "decay_rate": [0.08, 0.15, 0.05], "order_cost": 150, "unit_cost": [20, 15, 30],
        "holding_cost": 1,
    },
)  # fmt: skip
