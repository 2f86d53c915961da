import pyomo.environ as pyo
from formulations.parts import (
    Decision,
    Formulation,
    Parameter,
    Stretch,
    add_cycle_accounts,
    add_stock,
)
from formulations.parts import vocabulary as v


def build(m, regime):
    s = {}
    for i in m.product:
        d = m.market[i] * pyo.exp(-m.price[i] / m.worth[i])
        s[i] = add_stock(
            m, [Stretch(until=m.cycle_time, demand=d, decay=m.decay_rate[i])], name=f"fish{i}"
        )
    m.lot = pyo.Expression(m.product, rule=lambda m, i: s[i].order_quantity)
    m.space_used = pyo.Expression(expr=sum(m.space[i] * m.lot[i] for i in m.product))
    m.fits = pyo.Constraint(expr=m.space_used <= m.room, doc="the delivery fits the cold room")
    add_cycle_accounts(
        m,
        revenue=sum(m.price[i] * s[i].units_sold for i in m.product),
        cost_ordering=m.order_cost,
        cost_purchase=sum(m.unit_cost[i] * m.lot[i] for i in m.product),
        cost_holding=sum(m.holding_cost[i] * s[i].stock_integral for i in m.product),
        cost_disposal=m.disposal_fee * m.units_spoiled,
    )


FORMULATION = Formulation(
    title="Fish counter with one van and one cold room",
    parameters=[
        Parameter("market", "Demand at a price of 0", "units/time", over="product"),
        Parameter("worth", "Mean willingness to pay", "money/unit", over="product"),
        Parameter("space", "Space for a unit", "litres", over="product"),
        v.unit_cost(over="product"),
        v.decay_rate(over="product"),
        v.holding_cost(over="product"),
        v.order_cost,
        Parameter("room", "Cold room capacity", "litres"),
        Parameter("disposal_fee", "Fee for a spoiled unit", "money/unit"),
    ],
    decisions=[
        Decision("price", "Selling price", "money/unit", over="product"),
        Decision("cycle_time", "Time between deliveries", "time", positive=True),
    ],
    reports=["lot", "space_used"],
    build=build,
    example={
        "market": [150, 220, 90],
        "worth": [12, 7, 15],
        "space": [2, 1.5, 3],
        "unit_cost": [10, 6, 14],
        "decay_rate": [0.08, 0.12, 0.2],
        "holding_cost": [0.1, 0.1, 0.2],
        "order_cost": 150,
        "room": 200,
        "disposal_fee": 1,
    },
)
