"""The order cycle that four of the papers share.

An order arrives at time 0. Stock runs out at t1 (stockout_time), and the next order arrives
at T (cycle_time). Nothing decays before td (fresh_time).

An Expression named typical_X is no part of the NLP. It tells the search the rough size of
variable X, in whatever units the scenario uses.
"""

import pyomo.environ as pyo

from formulations.parts.declarations import Decision, Expr
from formulations.parts.special import logrel

CYCLE_REGIMES = ("decay", "fresh")

PRICE = Decision("price", "Selling price", "money/unit", "p")
STOCKOUT_TIME = Decision("stockout_time", "When stock runs out", "time", "t1")
CYCLE_TIME = Decision("cycle_time", "Time between orders", "time", "T", positive=True)
CYCLE_DECISIONS = (PRICE, STOCKOUT_TIME, CYCLE_TIME)


def add_cycle(m: pyo.Block, regime: str) -> tuple[Expr, Expr, Expr]:
    """Add the decisions and the regime. Returns how long stock is fresh, decaying and short."""
    for decision in CYCLE_DECISIONS:
        if m.component(decision.name) is None:  # A formulation need not declare it.
            m.add_component(decision.name, pyo.Var(bounds=(0, None), doc=decision.meaning))
    t1, T, td = m.stockout_time, m.cycle_time, m.fresh_time

    if m.shortages == "yes":
        m.within_cycle = pyo.Constraint(expr=t1 <= T, doc="stockout_time <= cycle_time")
        short = T - t1
    else:
        m.within_cycle = pyo.Constraint(expr=t1 == T, doc="stockout_time = cycle_time")
        short = 0

    if regime == "decay":
        m.decay_regime = pyo.Constraint(expr=t1 >= td, doc="stockout_time >= fresh_time")
        return td, t1 - td, short
    if regime == "fresh":
        m.fresh_regime = pyo.Constraint(expr=t1 <= td, doc="stockout_time <= fresh_time")
        return t1, 0, short
    raise ValueError(f"the cycle's regimes are decay and fresh, not {regime!r}")


def add_linear_demand(m: pyo.Block, intercept: Expr) -> None:
    """Add `demand`, which falls in a straight line with price and may not pass zero."""
    m.demand = pyo.Expression(expr=intercept - m.price_slope * m.price)
    m.demand_not_negative = pyo.Constraint(expr=m.demand >= 0, doc="demand >= 0 at that price")
    highest = ratio(intercept, m.price_slope, otherwise=3 * m.unit_cost)
    add_typical_sizes(
        m,
        price=(highest + m.unit_cost) / 2,
        demand=abs(intercept - m.price_slope * m.unit_cost) / 2,
    )


def add_hyperbolic_backlog(m: pyo.Block, short: Expr) -> None:
    """Add the shortage integrals for steady `demand`, of which 1/(1 + impatience wait) waits."""
    x = m.impatience * short
    m.units_backlogged = pyo.Expression(expr=m.demand * (short * logrel(x)))
    m.backlog_integral = pyo.Expression(expr=m.demand * (short**2 * logrel(x, 2)))
    m.units_lost = pyo.Expression(expr=m.impatience * m.backlog_integral)


def add_typical_sizes(m: pyo.Block, price: Expr, demand: Expr) -> None:
    """Size the times by the economic order interval at a plausible price and demand."""
    ordering = m.order_cost + getattr(m, "order_cost_learning", 0)
    keeping = m.holding_cost + getattr(m, "holding_cost_learning", 0) + m.unit_cost * m.decay_rate
    m.typical_price = pyo.Expression(expr=price)
    m.typical_cycle_time = pyo.Expression(expr=pyo.sqrt(ratio(2 * ordering, demand * keeping)))
    m.typical_stockout_time = pyo.Expression(expr=m.typical_cycle_time)


def ratio(top: Expr, bottom: Expr, otherwise: Expr = 1.0) -> Expr:
    """top/bottom where that is positive. For typical sizes, which must exist for any input."""
    usable = top * bottom > 0
    return pyo.Expr_if(usable, top / pyo.Expr_if(usable, bottom, 1.0), otherwise)
