"""Equal cycles fill a horizon. Costs rise with inflation, and their present value is minimised."""

import pyomo.environ as pyo

from formulations.parts import (
    Decision,
    Formulation,
    Parameter,
    Stretch,
    add_stock,
    exprel,
    weighted,
)
from formulations.parts import vocabulary as v


def build(m: pyo.Block, regime: str) -> None:
    growth = m.inflation - m.discount_rate

    def worth(t):
        return pyo.exp(growth * t)

    cycle = m.horizon / m.orders
    in_stock = Stretch(until=m.stocked_share * cycle, demand=m.base_demand, decay=m.decay_rate)
    add_stock(m, [in_stock, Stretch(until=cycle, demand=m.base_demand, waits=1)])

    # Each cycle costs the same at its own start, so their worths form a geometric series. In closed
    # form, and not as a sum over range(m.orders), it lets the number of cycles be an integer Var.
    cycles = m.orders * exprel(growth * m.horizon) / exprel(growth * cycle)
    # A cycle's backlog is bought at its end.
    bought = m.initial_stock + m.units_backlogged * worth(cycle)
    held, waited = weighted(m.stock_integral, worth), weighted(m.backlog_integral, worth)
    m.cost_ordering = pyo.Expression(expr=cycles * m.order_cost)
    m.cost_purchase = pyo.Expression(expr=cycles * m.unit_cost * bought)
    m.cost_holding = pyo.Expression(expr=cycles * m.holding_cost * held)
    m.cost_shortage = pyo.Expression(expr=cycles * m.shortage_cost * waited)


FORMULATION = Formulation(
    title="Inflation and discounting",
    citation="After T. K. Datta and A. K. Pal (1991), Eur. J. Oper. Res. 52.",
    parameters=[
        v.base_demand, v.decay_rate, v.order_cost, v.unit_cost, v.holding_cost, v.shortage_cost,
        Parameter("horizon", "Length of the plan", "time", positive=True),
        Parameter("inflation", "Rate at which every cost rises", "1/time", default=0),
        Parameter("discount_rate", "Rate at which later money is worth less", "1/time"),
    ],
    decisions=[
        Decision("orders", "Number of cycles", "count", minimum=1, whole=True),
        Decision("stocked_share", "Share of a cycle that is in stock", "number", maximum=1),
    ],
    basis="over the horizon, at present value",
    build=build,
    example={
        "base_demand": 60, "decay_rate": 0.08, "order_cost": 250, "unit_cost": 20,
        "holding_cost": 1, "shortage_cost": 5, "horizon": 10, "inflation": 0.03,
        "discount_rate": 0.1,
    },
)  # fmt: skip
