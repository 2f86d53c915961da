"""Isoelastic demand with a quadratic trend, preservation spending, and learning.

Equation numbers are the paper's; profit is eq. 19. Its printed eq. 5 to 8 do not solve its
stock equations, eq. 1 to 4, so the forms here are derived afresh. The paper names theta0 and
xi but never writes the law of preservation: theta0 exp(-xi u) is our reading.
"""

import math
from dataclasses import replace

import pyomo.environ as pyo

from formulations.parts import (
    CYCLE_REGIMES,
    Flows,
    Formulation,
    Rates,
    Runaway,
    Scenario,
    add_cycle,
    add_cycle_accounts,
    cycle_ledger,
    exprel,
)
from formulations.parts import vocabulary as v
from formulations.parts.cycle import CYCLE_TIME, PRICE, STOCKOUT_TIME
from formulations.parts.declarations import Expr
from formulations.parts.laws import (
    PRESERVATION,
    add_isoelastic_demand,
    add_preservation,
    add_trend_limit,
    learned_holding_cost,
    learned_order_cost,
    trend,
)


def build(m: pyo.Block, regime: str) -> None:
    fresh, decaying, short = add_cycle(m, regime)
    add_isoelastic_demand(m)  # At time 0.
    add_trend_limit(m)
    add_preservation(m)  # With its cost, eq. 18.
    b, c, t1 = m.trend_linear, m.trend_quadratic, m.stockout_time

    def demand_between(start: Expr, length: Expr) -> Expr:
        return m.demand * (length * (trend(m, start + length / 2) - c * length**2 / 12))

    def decaying_stock(order: int) -> Expr:
        """The solution of eq. 2 at td (order 1), or its integral from td to t1 (order 2)."""
        x = m.slowed_decay * decaying
        # The trend, as a polynomial in the time left before t1.
        return m.demand * (
            trend(m, t1) * decaying**order * exprel(x, order)
            - (b - 2 * c * t1) * decaying ** (order + 1) * exprel(x, order + 1)
            - 2 * c * decaying ** (order + 2) * exprel(x, order + 2)
        )

    # In place of eq. 6 at td, and of eq. 8.
    m.stock_at_decay = pyo.Expression(expr=decaying_stock(1))
    m.initial_stock = pyo.Expression(expr=m.stock_at_decay + demand_between(0, fresh))
    # The two integrals of eq. 14.
    m.fresh_stock_integral = pyo.Expression(
        expr=m.stock_at_decay * fresh
        + m.demand * (fresh**2 / 2 + b * fresh**3 / 3 - c * fresh**4 / 4)
    )
    m.decaying_stock_integral = pyo.Expression(expr=decaying_stock(2))
    m.stock_integral = pyo.Expression(expr=m.fresh_stock_integral + m.decaying_stock_integral)
    # The integrals of eq. 16, 11 and 17.
    m.units_short = pyo.Expression(expr=demand_between(t1, short))
    m.units_backlogged = pyo.Expression(expr=m.backlog_fraction * m.units_short)
    m.units_lost = pyo.Expression(expr=(1 - m.backlog_fraction) * m.units_short)

    m.order_quantity = pyo.Expression(expr=m.initial_stock + m.units_backlogged)  # Eq. 9.
    m.units_sold = pyo.Expression(expr=demand_between(0, t1) + m.units_backlogged)
    m.units_spoiled = pyo.Expression(expr=m.slowed_decay * m.decaying_stock_integral)

    # Eq. 10 bills all of Q, spoiled units included.
    published = m.variant == "published"
    add_cycle_accounts(
        m,
        revenue=m.price * (m.order_quantity if published else m.units_sold),
        billed_for_spoiled=m.price * m.units_spoiled if published else 0,
        cost_ordering=learned_order_cost(m),  # Eq. 13.
        cost_purchase=m.unit_cost * m.order_quantity,  # Eq. 12.
        cost_holding=learned_holding_cost(m) * m.stock_integral,  # Eq. 14.
        cost_shortage=m.stockout_cost * m.units_short,  # Eq. 16.
        cost_lost_sales=m.lost_sale_cost * m.units_lost,  # Eq. 17.
    )


def ledger(s: Scenario, flows: Flows) -> dict[str, float]:
    billed = flows.sales_value + (flows.spoiled_value if s.variant == "published" else 0)
    units_short = flows.units_backlogged + flows.units_lost
    return cycle_ledger(s, flows) | {
        "revenue": billed / s.cycle_time,
        "cost_ordering": learned_order_cost(s) / s.cycle_time,
        "cost_holding": learned_holding_cost(s) * flows.stock_integral / s.cycle_time,
        "cost_shortage": s.stockout_cost * units_short / s.cycle_time,
        "cost_preservation": s.preservation,
    }


FORMULATION = Formulation(
    title="Isoelastic, trended demand; preservation; learning",
    citation="N. H. Shah and M. K. Naik (2018), Inventory model for non-instantaneous "
    "deterioration and price-sensitive trended demand with learning effects, "
    "Int. J. Inventory Research 5(1), 60-77.",
    parameters=(
        v.base_demand("a", unit="units/time at price 1"),
        v.trend_linear("b"),
        v.trend_quadratic("c"),
        v.elasticity("eta"),
        v.unit_cost("C"),
        v.order_cost("A1"),
        v.order_cost_learning("A2", default=0),
        v.order_learning_exponent("alpha1", default=0),
        v.holding_cost("h1"),
        v.holding_cost_learning("h2", default=0),
        v.holding_learning_exponent("alpha2", default=0),
        v.cycle_number("n", default=1),
        v.stockout_cost("phi"),
        v.lost_sale_cost(default=1),
        v.backlog_fraction("B"),
        v.decay_rate("theta0"),
        v.preservation_effect("xi"),
        v.fresh_time("Td", default=0),
    ),
    choices=(v.shortages, v.variant),
    decisions=(replace(PRICE, positive=True), STOCKOUT_TIME, CYCLE_TIME, PRESERVATION),
    regimes=CYCLE_REGIMES,
    build=build,
    rates=Rates(
        demand=lambda s, t, price, stock: s.base_demand * trend(s, t) * price**-s.elasticity,
        decay=lambda s, age: s.decay_rate * math.exp(-s.preservation_effect * s.preservation),
        waits=lambda s, wait: s.backlog_fraction,
        ledger=ledger,
    ),
    runaways=(
        Runaway(
            ("price",),
            because="with elasticity below 1, a higher price always brings more revenue",
            when=lambda s: (
                (s.elasticity < 1)
                & (s.max_price == math.inf)
                & ((s.max_stockout_time > 0) | (s.backlog_fraction > 0))
            ),
        ),
    ),
    example={
        "base_demand": 20000,
        "trend_linear": 0.62,
        "trend_quadratic": 0.75,
        "elasticity": 1.2,
        "unit_cost": 30,
        "order_cost": 500,
        "order_cost_learning": 150,
        "order_learning_exponent": 0.2,
        "holding_cost": 0.1,
        "holding_cost_learning": 0.1,
        "holding_learning_exponent": 0.2,
        "cycle_number": 4,
        "stockout_cost": 50,
        "backlog_fraction": 0.1,
        "decay_rate": 0.0999,
        "preservation_effect": 0.9999,
        "fresh_time": 1.5,
    },
)
