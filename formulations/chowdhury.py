"""One order for a season, which is cut into equal periods with a price each.

Equation numbers are the paper's; profit, for the whole season, is eq. 11. It is quadratic in
the prices but not always concave. The paper runs stock forward from Q and then solves for Q;
running it back from the empty shelf at the season's end gives the same stock.
"""

import pyomo.environ as pyo

from formulations.parts import (
    Count,
    Decision,
    Flows,
    Formulation,
    Parameter,
    Phase,
    Rates,
    Scenario,
    exprel,
)
from formulations.parts import vocabulary as v
from formulations.parts.cycle import ratio
from formulations.procedures.chowdhury import closed_form_prices


def build(m: pyo.Block, regime: str) -> None:
    m.period = pyo.RangeSet(m.periods)
    m.typical_prices = pyo.Expression(
        expr=(ratio(m.base_demand, m.price_slope, otherwise=m.unit_cost) + m.unit_cost) / 2
    )
    length = m.horizon / m.periods
    x = (m.decay_rate + m.stock_effect) * length
    # What a period needs at its start per unit of demand, and the integral of that stock.
    m.needed = pyo.Expression(expr=length * exprel(x))
    m.needed_integral = pyo.Expression(expr=length**2 * exprel(x, 2))

    # Demand, less the part that stock on display draws.
    m.demand = pyo.Expression(
        m.period, rule=lambda m, j: m.base_demand - m.price_slope * m.prices[j]
    )
    # Stock at the start of each period: eq. 3, solved for the earlier stock.
    m.stock = pyo.Expression(range(1, m.periods + 2), initialize=0.0)
    for j in reversed(m.period):
        m.stock[j] = m.stock[j + 1] * pyo.exp(x) + m.demand[j] * m.needed
    # The integral in eq. 9.
    m.stock_integral = pyo.Expression(
        m.period, rule=lambda m, j: m.stock[j + 1] * m.needed + m.demand[j] * m.needed_integral
    )
    m.sold = pyo.Expression(
        m.period, rule=lambda m, j: m.demand[j] * length + m.stock_effect * m.stock_integral[j]
    )
    m.spoiled = pyo.Expression(m.period, rule=lambda m, j: m.decay_rate * m.stock_integral[j])

    # Demand is lowest at a period's end.
    m.demand_not_negative = pyo.Constraint(
        m.period,
        rule=lambda m, j: m.demand[j] + m.stock_effect * m.stock[j + 1] >= 0,
        doc="demand >= 0 to the end of every period",
    )

    m.order_quantity = pyo.Expression(expr=m.stock[1])  # Eq. 12.
    m.units_sold = pyo.Expression(expr=sum(m.sold.values()))
    m.units_spoiled = pyo.Expression(expr=sum(m.spoiled.values()))
    # Stock lasts the season, so there is never a backlog.
    m.peak_stock = pyo.Expression(expr=m.order_quantity)
    m.fill_rate = pyo.Expression(expr=1.0)

    # Eq. 7 and 8 bill every unit that leaves stock, sold or spoiled.
    spoiled_value = sum(m.prices[j] * m.spoiled[j] for j in m.period)
    m.billed_for_spoiled = pyo.Expression(expr=spoiled_value if m.variant == "published" else 0.0)
    m.revenue = pyo.Expression(
        expr=sum(m.prices[j] * m.sold[j] for j in m.period) + m.billed_for_spoiled
    )
    m.cost_purchase = pyo.Expression(expr=m.unit_cost * m.order_quantity)
    m.cost_holding = pyo.Expression(expr=m.holding_cost * sum(m.stock_integral.values()))  # Eq. 10.
    m.cost_price_changes = pyo.Expression(expr=m.periods * m.price_change_cost)


def phases(s: Scenario) -> list[Phase]:
    length = s.horizon / s.periods
    return [
        Phase("decaying", j * length, (j + 1) * length, price, age=j * length)
        for j, price in enumerate(s.prices)
    ]


def ledger(s: Scenario, flows: Flows) -> dict[str, float]:
    return {
        "revenue": flows.sales_value + (flows.spoiled_value if s.variant == "published" else 0),
        "cost_purchase": s.unit_cost * flows.initial_stock,
        "cost_holding": s.holding_cost * flows.stock_integral,
        "cost_price_changes": s.periods * s.price_change_cost,
    }


FORMULATION = Formulation(
    title="One order for a season, with several prices",
    citation="R. Roy Chowdhury, S. K. Ghosh and K. S. Chaudhuri (2014), An Inventory Model for "
    "Deteriorating Items with Stock and Price Sensitive Demand.",
    parameters=(
        Parameter("horizon", "Length of the season", "time", "L", positive=True),
        v.base_demand("alpha"),
        v.price_slope("beta"),
        v.stock_effect("eta"),
        v.decay_rate("theta"),
        v.unit_cost("c"),
        v.holding_cost("h"),
        Parameter("price_change_cost", "Cost of setting a price", "money", "K"),
    ),
    choices=(v.variant,),
    count=Count("periods", "Number of equal periods", "n", default_maximum=12, largest=366),
    decisions=(Decision("prices", "Price in each period", "money/unit", "p", each="price"),),
    basis="per season",
    build=build,
    rates=Rates(
        demand=lambda s, t, price, stock: (
            s.base_demand - s.price_slope * price + s.stock_effect * stock
        ),
        decay=lambda s, age: s.decay_rate,
        phases=phases,
        ledger=ledger,
    ),
    procedure=closed_form_prices,
    example={
        "horizon": 100,
        "base_demand": 30,
        "price_slope": 1,
        "stock_effect": 0.005,
        "decay_rate": 0.01,
        "unit_cost": 20,
        "holding_cost": 0.002,
        "price_change_cost": 80,
    },
)
