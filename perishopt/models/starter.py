"""A formulation to edit: linear demand, delayed decay, and every customer waits.

With this file saved as mine.py:

    perishopt check mine.py
    perishopt template mine.py > mine.csv
    perishopt solve mine.csv --model mine.py
"""

import pyomo.environ as pyo

from formulations.parts import (
    CYCLE_DECISIONS,
    CYCLE_REGIMES,
    Flows,
    Formulation,
    Parameter,
    Rates,
    Scenario,
    add_cycle,
    add_cycle_accounts,
    add_linear_demand,
    cycle_ledger,
    exprel,
)
from formulations.parts import vocabulary as v


def build(m: pyo.Block, regime: str) -> None:
    """Each parameter is already on `m`. Profit is `revenue` less every `cost_*`."""
    fresh, decaying, short = add_cycle(m, regime)  # Adds price, stockout_time and cycle_time.
    add_linear_demand(m, intercept=m.base_demand)
    x = m.decay_rate * decaying  # exprel(x) is (e^x - 1)/x, and is safe at x = 0.

    m.stock_at_decay = pyo.Expression(expr=m.demand * decaying * exprel(x))
    decaying_stock = m.demand * decaying**2 * exprel(x, 2)
    m.stock_integral = pyo.Expression(
        expr=m.stock_at_decay * fresh + m.demand * fresh**2 / 2 + decaying_stock
    )
    m.units_sold = pyo.Expression(expr=m.demand * m.cycle_time)
    m.units_spoiled = pyo.Expression(expr=m.decay_rate * decaying_stock)
    m.order_quantity = pyo.Expression(expr=m.units_sold + m.units_spoiled)

    add_cycle_accounts(
        m,
        revenue=m.price * m.units_sold,
        cost_ordering=m.order_cost,
        cost_purchase=m.unit_cost * m.order_quantity,
        cost_holding=m.holding_cost * m.stock_integral,
        cost_shortage=m.shortage_cost * m.demand * short**2 / 2,
        cost_disposal=m.disposal_fee * m.units_spoiled,
    )


def ledger(s: Scenario, flows: Flows) -> dict[str, float]:
    """The same terms from numerically integrated flows, for `perishopt check` to compare."""
    disposal = s.disposal_fee * flows.units_spoiled / s.cycle_time
    return cycle_ledger(s, flows) | {"cost_disposal": disposal}


FORMULATION = Formulation(
    title="My model",
    parameters=(
        v.base_demand("a"),
        v.price_slope("b"),
        v.order_cost("k"),
        v.unit_cost("c"),
        v.holding_cost("h"),
        v.shortage_cost("s"),
        v.decay_rate("theta"),
        v.fresh_time("td", default=0),
        Parameter("disposal_fee", "Fee to cart off a spoiled unit", "money/unit", default=0),
    ),
    choices=(v.shortages,),
    decisions=CYCLE_DECISIONS,
    regimes=CYCLE_REGIMES,
    build=build,
    rates=Rates(
        demand=lambda s, t, price, stock: s.base_demand - s.price_slope * price,
        decay=lambda s, age: s.decay_rate,
        ledger=ledger,
    ),
    example={
        "base_demand": 120,
        "price_slope": 3,
        "order_cost": 150,
        "unit_cost": 15,
        "holding_cost": 1,
        "shortage_cost": 6,
        "decay_rate": 0.1,
        "fresh_time": 0.3,
        "disposal_fee": 2,
    },
)
