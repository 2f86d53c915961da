"""The laws of all four cycle papers, combined freely, with Weibull decay.

    demand = price_law(p) (1 + trend_linear t - trend_quadratic t^2) exp(-demand_decline t)
             + stock_effect I

No closed form exists, so the model is stated in rates, and `add_stock` integrates them. Each law
takes a Block or a Scenario.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations.parts import (
    CYCLE_DECISIONS,
    CYCLE_REGIMES,
    Choice,
    Flows,
    Formulation,
    Parameter,
    Rates,
    Runaway,
    Scenario,
    Stretch,
    add_cycle,
    add_cycle_accounts,
    add_linear_demand,
    add_stock,
)
from formulations.parts import vocabulary as v
from formulations.parts.cycle import add_typical_sizes, ratio
from formulations.parts.declarations import Expr
from formulations.parts.laws import (
    PRESERVATION,
    add_isoelastic_demand,
    add_preservation,
    add_trend_limit,
    learned_holding_cost,
    learned_order_cost,
    slowed_decay,
    trend,
)


def build(m: pyo.Block, regime: str) -> None:
    fresh, _, _ = add_cycle(m, regime)
    add_price_law(m)
    add_trend_limit(m)
    add_preservation(m)

    def demand(t: Expr) -> Expr:
        return m.demand * time_law(m, t)

    def decay(t: Expr) -> Expr:
        return m.slowed_decay * ageing(m, t - fresh)

    t1, b = m.stockout_time, m.stock_effect
    end = m.cycle_time if m.shortages == "yes" else t1
    stretches = [
        Stretch(fresh, demand=demand, stock_effect=b, name="fresh"),
        Stretch(t1, demand=demand, stock_effect=b, decay=decay, name="decaying"),
        Stretch(end, demand=demand, waits=lambda wait: patience(m, wait), name="short"),
    ]
    add_stock(m, stretches, constraints=False)  # The cycle and the laws have added their own.
    add_cycle_accounts(m, **accounts(m, m, m.order_quantity))


def add_price_law(m: pyo.Block) -> None:
    if m.price_law == "linear":
        add_linear_demand(m, intercept=m.base_demand + m.noise_mean)
    elif m.price_law == "isoelastic":
        add_isoelastic_demand(m)
    else:
        m.demand = pyo.Expression(expr=price_law(m, m.price))
        price = m.unit_cost + ratio(1.0, m.price_slope, otherwise=m.unit_cost)
        add_typical_sizes(m, price=price, demand=price_law(m, price))


def price_law(m: Any, price: Expr) -> Expr:
    if m.price_law == "linear":
        return m.base_demand + m.noise_mean - m.price_slope * price
    if m.price_law == "isoelastic":
        return m.base_demand * price**-m.elasticity
    return m.base_demand * pyo.exp(-m.price_slope * price)


def time_law(m: Any, t: Expr) -> Expr:
    return trend(m, t) * pyo.exp(-m.demand_decline * t)


def ageing(m: Any, age: Expr) -> Expr:
    return m.decay_shape * age ** (m.decay_shape - 1)


def patience(m: Any, wait: Expr) -> Expr:
    x = m.impatience * wait
    return m.backlog_fraction * (1 / (1 + x) if m.backlog_law == "hyperbolic" else pyo.exp(-x))


def accounts(m: Any, totals: Any, ordered: Expr) -> dict[str, Expr]:
    """For one cycle."""
    short = totals.units_backlogged + totals.units_lost
    return {
        "revenue": m.price * totals.units_sold,
        "cost_ordering": learned_order_cost(m),
        "cost_purchase": m.unit_cost * ordered,
        "cost_holding": learned_holding_cost(m) * totals.stock_integral,
        "cost_shortage": m.shortage_cost * totals.backlog_integral + m.stockout_cost * short,
        "cost_lost_sales": m.lost_sale_cost * totals.units_lost,
        "cost_spoilage": m.spoilage_cost * totals.units_spoiled,
    }


def ledger(s: Scenario, flows: Flows) -> dict[str, float]:
    amounts = accounts(s, flows, flows.initial_stock + flows.units_backlogged)
    return {n: a / s.cycle_time for n, a in amounts.items()} | {"cost_preservation": s.preservation}


# The same laws, for files that extend this model's `rates` with terms in closed form.
RATES = Rates(
    demand=lambda s, t, price, stock: price_law(s, price) * time_law(s, t) + s.stock_effect * stock,
    decay=lambda s, age: slowed_decay(s) * ageing(s, age),
    waits=patience,
    ledger=ledger,
    tolerance=1e-6,
)


def stock_pays_for_itself(s: Scenario) -> Any:
    """Whether the order grows exponentially with t1, while each unit of it makes a profit."""
    b, shape, td = s.stock_effect, s.decay_shape, s.fresh_time
    slowest, fastest = (
        s.decay_rate * np.exp(-np.nan_to_num(s.preservation_effect * spending))
        for spending in (s.max_preservation, s.min_preservation)
    )
    needed = s.demand_decline - b  # Decay must outrun this for the order to grow.
    grows = (needed < 0) | ((fastest > np.where(shape > 1, 0, needed)) & (shape >= 1))
    theta = np.where(shape == 1, np.maximum(slowest, needed), slowest)

    # A unit's expected time on display, by the trapezoid rule in log(age).
    age = np.exp(np.arange(-30, 4, 0.05))[:, None] / b
    decaying = 0.05 * (age * np.exp(-b * age - theta * age**shape)).sum(axis=0)
    on_display = (np.exp(-b * td) * b * decaying - np.expm1(-b * td)) / b
    highest = (s.base_demand + s.noise_mean) / s.price_slope if s.price_law == "linear" else np.inf
    earned = (np.minimum(s.max_price, highest) + s.spoilage_cost) * b - learned_holding_cost(s)
    pays = earned * on_display > (s.unit_cost + s.spoilage_cost) * (1 + 1e-9)

    endless = np.isinf(s.max_stockout_time) & np.isinf(s.max_cycle_time)
    return (
        endless
        & (s.trend_quadratic == 0)
        & (s.trend_linear >= 0)
        & (s.min_price < highest)
        & grows
        & pays
    )


FORMULATION = Formulation(
    title="The four cycle papers' laws combined; Weibull decay",
    # Symbols are given only where the papers do not use one letter for different things.
    parameters=(
        v.base_demand("a"),
        v.price_slope(default=0, used_when=("price_law", "linear", "exponential")),
        v.elasticity("eta", default=0, used_when=("price_law", "isoelastic")),
        v.noise_mean("mu", default=0, used_when=("price_law", "linear")),
        v.noise_sd("sigma", default=0, used_when=("price_law", "linear")),
        v.trend_linear(default=0),
        v.trend_quadratic(default=0),
        v.demand_decline(default=0),
        v.stock_effect(default=0),
        v.order_cost(default=0),
        v.order_cost_learning("A2", default=0),
        v.order_learning_exponent("alpha1", default=0),
        v.unit_cost(default=0),
        v.holding_cost("h", default=0),
        v.holding_cost_learning("h2", default=0),
        v.holding_learning_exponent("alpha2", default=0),
        v.cycle_number("n", default=1),
        v.shortage_cost(default=0, used_when=()),
        v.stockout_cost("phi", default=0, used_when=()),
        v.lost_sale_cost(default=0),
        v.spoilage_cost(default=0),
        v.decay_rate(default=0, unit="1/time^shape"),
        Parameter(
            "decay_shape", "Weibull shape of decay", "number", default=1, minimum=0.5, maximum=5
        ),
        v.fresh_time("td", default=0),
        v.preservation_effect("xi", default=0),
        v.impatience("delta", default=0),
        v.backlog_fraction(default=1, used_when=()),
    ),
    choices=(
        Choice("price_law", "How demand falls with price", ("linear", "isoelastic", "exponential")),
        Choice("backlog_law", "How patience falls with the wait", ("hyperbolic", "exponential")),
        v.shortages,
    ),
    decisions=(*CYCLE_DECISIONS, PRESERVATION),
    regimes=CYCLE_REGIMES,
    build=build,
    rates=RATES,
    runaways=(
        Runaway(
            ("stockout_time", "cycle_time"),
            because="stock on display draws enough demand to pay for itself",
            when=stock_pays_for_itself,
        ),
    ),
    # Made up: it comes from no paper.
    example={
        "base_demand": 200,
        "price_slope": 4,
        "demand_decline": 0.05,
        "stock_effect": 0.02,
        "order_cost": 250,
        "unit_cost": 20,
        "holding_cost": 1,
        "shortage_cost": 5,
        "lost_sale_cost": 10,
        "spoilage_cost": 3,
        "decay_rate": 0.3,
        "decay_shape": 2,
        "fresh_time": 0.25,
        "preservation_effect": 0.1,
        "impatience": 0.2,
        "backlog_fraction": 0.95,
    },
)
