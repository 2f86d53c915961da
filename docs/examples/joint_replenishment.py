"""Items share the cost of an order. Each comes with every order, or every second, and so on."""

import pyomo.environ as pyo

from formulations.parts import Decision, Formulation, Parameter, Stretch, add_stock
from formulations.parts import vocabulary as v


def build(m: pyo.Block, regime: str) -> None:
    ordering, holding, spoilage, lots = m.shared_cost / m.cycle_time, 0, 0, {}
    for i in m.item:
        cycle = m.multiple[i] * m.cycle_time
        in_stock = Stretch(until=cycle, demand=m.base_demand[i], decay=m.decay_rate[i])
        # The items' cycles differ, so their totals are not to be added up.
        stock = add_stock(m, [in_stock], name=f"item{i}", totals=False)
        ordering += m.order_cost[i] / cycle
        holding += m.holding_cost[i] * stock.stock_integral / cycle
        spoilage += m.unit_cost[i] * stock.units_spoiled / cycle
        lots[i] = stock.order_quantity
    m.lot = pyo.Expression(m.item, initialize=lots, doc="Units in each delivery of the item")
    m.cost_ordering = pyo.Expression(expr=ordering)
    m.cost_holding = pyo.Expression(expr=holding)
    m.cost_spoilage = pyo.Expression(expr=spoilage)


FORMULATION = Formulation(
    title="Joint replenishment of items that decay",
    citation="After E. A. Silver (1976), Manage. Sci. 22(12), 1351-1361.",
    parameters=[
        Parameter("shared_cost", "Cost of an order, whatever is in it", "money", "A"),
        v.order_cost("K", over="item"),
        v.base_demand("D", over="item"),
        v.holding_cost("h", over="item"),
        v.decay_rate("theta", over="item", default=0),
        v.unit_cost("c", over="item", default=0),
    ],
    decisions=[
        Decision("cycle_time", "Time between orders", "time", "T", positive=True),
        Decision(
            "multiple", "Orders from one delivery of the item to the next", "count", "k",
            minimum=1, whole=True, over="item",
        ),
    ],
    build=build,
    reports=["lot"],
    example={
        "shared_cost": 60, "order_cost": [12, 84, 30], "base_demand": [80, 20, 50],
        "holding_cost": 0.4, "decay_rate": [0.1, 0.02, 0.05], "unit_cost": [8, 5, 6],
    },
)  # fmt: skip
