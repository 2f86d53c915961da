"""The laws of all four cycle papers, combined freely, with Weibull decay.

    demand = price_law(p) (1 + trend_linear t - trend_quadratic t^2) exp(-demand_decline t)
             + stock_effect I

No closed form exists, so each integral is an explicit Gauss-Legendre sum. With d(t) the demand
that stock does not draw, and G(t) the drain by display and decay accumulated by t, a unit
demanded at t needs exp(G(t)) units at time 0, and so

    I(0) = integral of d(t) exp(G(t))
    integral of I = integral of d(t) exp(G(t)) (integral of exp(-G) from 0 to t)
"""

import math
from collections.abc import Iterable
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
    add_cycle,
    add_cycle_accounts,
    add_linear_demand,
    cycle_ledger,
    exprel,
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
    trend,
)
from formulations.parts.quadrature import NODES, POINTS, RUNNING_WEIGHTS, WEIGHTS

Z = NODES.tolist()
# Keeps the derivatives of decaying^shape finite where decaying = 0. It changes no value.
TINY = 1e-100


def build(m: pyo.Block, regime: str) -> None:
    fresh, decaying, short = add_cycle(m, regime)
    add_price_law(m)
    add_trend_limit(m)
    add_preservation(m)
    m.node = pyo.RangeSet(0, POINTS - 1)
    # The sums in these blocks are per unit of m.demand, which is demand at time 0.
    m.fresh, m.decaying, m.short = pyo.Block(), pyo.Block(), pyo.Block()
    add_fresh_phase(m, m.fresh, fresh)
    add_decaying_phase(m, m.decaying, fresh, decaying)
    add_shortage_phase(m, m.short, short)

    x = m.stock_effect * fresh
    m.stock_at_decay = pyo.Expression(expr=m.demand * m.decaying.needed)
    m.initial_stock = pyo.Expression(expr=m.stock_at_decay * pyo.exp(x) + m.demand * m.fresh.needed)
    m.stock_integral = pyo.Expression(
        expr=m.stock_at_decay * fresh * exprel(x) + m.demand * (m.fresh.held + m.decaying.held)
    )
    m.units_backlogged = pyo.Expression(expr=m.demand * m.short.backlogged)
    m.backlog_integral = pyo.Expression(expr=m.demand * m.short.waited)
    m.units_lost = pyo.Expression(expr=m.demand * m.short.lost)

    m.order_quantity = pyo.Expression(expr=m.initial_stock + m.units_backlogged)
    m.units_spoiled = pyo.Expression(expr=m.demand * m.decaying.spoiled)
    m.units_sold = pyo.Expression(
        expr=m.demand * (m.fresh.demanded + m.decaying.demanded)
        + m.stock_effect * m.stock_integral
        + m.units_backlogged
    )

    add_cycle_accounts(
        m,
        revenue=m.price * m.units_sold,
        cost_ordering=learned_order_cost(m),
        cost_purchase=m.unit_cost * m.order_quantity,
        cost_holding=learned_holding_cost(m) * m.stock_integral,
        cost_shortage=m.shortage_cost * m.backlog_integral
        + m.stockout_cost * (m.units_backlogged + m.units_lost),
        cost_lost_sales=m.lost_sale_cost * m.units_lost,
        cost_spoilage=m.spoilage_cost * m.units_spoiled,
    )


def add_price_law(m: pyo.Block) -> None:
    if m.price_law == "linear":
        add_linear_demand(m, intercept=m.base_demand + m.noise_mean)
    elif m.price_law == "isoelastic":
        add_isoelastic_demand(m)
    else:
        m.demand = pyo.Expression(expr=m.base_demand * pyo.exp(-m.price_slope * m.price))
        price = m.unit_cost + ratio(1.0, m.price_slope, otherwise=m.unit_cost)
        add_typical_sizes(m, price=price, demand=m.base_demand * pyo.exp(-m.price_slope * price))


def add_fresh_phase(m: pyo.Block, b: pyo.Block, length: Expr) -> None:
    t = [length * z for z in Z]
    b.rate = pyo.Expression(m.node, rule=lambda b, i: time_law(m, t[i]))
    # Only display drains fresh stock, so the inner integral has a closed form.
    b.shelf_time = pyo.Expression(m.node, rule=lambda b, i: t[i] * exprel(m.stock_effect * t[i]))
    b.demanded = pyo.Expression(expr=length * gauss(b.rate.values()))
    b.held = pyo.Expression(expr=length * gauss(b.rate[i] * b.shelf_time[i] for i in m.node))
    b.needed = pyo.Expression(expr=b.demanded + m.stock_effect * b.held)


def add_decaying_phase(m: pyo.Block, b: pyo.Block, start: Expr, length: Expr) -> None:
    if isinstance(length, int):  # The fresh regime has no such phase.
        b.demanded = b.needed = b.held = b.spoiled = 0.0
        return
    # age = length z^2 smooths age^shape, which is steep at 0 for low shapes. From shape 2 on
    # it is steep at the other end instead, and plain age = length z does better.
    b.power = pyo.Expression(expr=pyo.ceil((7 - m.decay_shape) / 5))
    age = [length * z**b.power for z in Z]
    step = [length * (b.power * z ** (b.power - 1)) for z in Z]
    b.decayed = pyo.Expression(expr=m.slowed_decay * (length + TINY) ** m.decay_shape)
    b.growth = pyo.Expression(
        m.node,
        rule=lambda b, i: pyo.exp(
            m.stock_effect * age[i] + b.decayed * Z[i] ** (b.power * m.decay_shape)
        ),
    )
    b.rate = pyo.Expression(m.node, rule=lambda b, i: step[i] * time_law(m, start + age[i]))
    b.surviving = pyo.Expression(m.node, rule=lambda b, i: step[i] / b.growth[i])
    b.shelf_time = pyo.Expression(
        m.node,
        rule=lambda b, i: b.growth[i] * gauss(b.surviving.values(), RUNNING_WEIGHTS[i]),
    )
    b.demanded = pyo.Expression(expr=gauss(b.rate.values()))
    b.needed = pyo.Expression(expr=gauss(b.rate[i] * b.growth[i] for i in m.node))
    b.held = pyo.Expression(expr=gauss(b.rate[i] * b.shelf_time[i] for i in m.node))
    b.spoiled = pyo.Expression(expr=b.needed - b.demanded - m.stock_effect * b.held)


def add_shortage_phase(m: pyo.Block, b: pyo.Block, length: Expr) -> None:
    # Demand is spent once it has declined by e^-36, so the nodes stop there, smoothly.
    b.reach = pyo.Expression(expr=length / (1 + (m.demand_decline * length / 36) ** 16) ** (1 / 16))
    least_wait = length - b.reach
    # Nodes evenly spread in log(1 + impatience wait) follow both laws, however steep.
    b.span = pyo.Expression(
        expr=pyo.log(1 + m.impatience * b.reach / (1 + m.impatience * least_wait))
    )
    b.unit = pyo.Expression(expr=b.reach / exprel(b.span))
    b.early = pyo.Expression(m.node, rule=lambda b, i: b.unit * Z[i] * exprel(Z[i] * b.span))
    b.wait = pyo.Expression(m.node, rule=lambda b, i: least_wait + b.early[i])
    b.rate = pyo.Expression(
        m.node,
        rule=lambda b, i: (
            b.unit * pyo.exp(Z[i] * b.span) * time_law(m, m.stockout_time + b.reach - b.early[i])
        ),
    )

    def waiting(b: pyo.Block, i: int) -> Expr:
        x = m.impatience * b.wait[i]
        patience = 1 / (1 + x) if m.backlog_law == "hyperbolic" else pyo.exp(-x)
        return m.backlog_fraction * patience * b.rate[i]

    b.waiting = pyo.Expression(m.node, rule=waiting)
    b.backlogged = pyo.Expression(expr=gauss(b.waiting.values()))
    b.waited = pyo.Expression(expr=gauss(b.waiting[i] * b.wait[i] for i in m.node))
    b.lost = pyo.Expression(expr=gauss(b.rate[i] - b.waiting[i] for i in m.node))


def time_law(m: pyo.Block, t: Expr) -> Expr:
    return trend(m, t) * pyo.exp(-m.demand_decline * t)


def gauss(values: Iterable[Expr], weights: Iterable[float] = WEIGHTS) -> Expr:
    return sum(float(weight) * value for weight, value in zip(weights, values, strict=True))


def demand_rate(s: Scenario, t: float, price: float, stock: float) -> float:
    if s.price_law == "linear":
        level = s.base_demand - s.price_slope * price + s.noise_mean
    elif s.price_law == "isoelastic":
        level = s.base_demand * price**-s.elasticity
    else:
        level = s.base_demand * math.exp(-s.price_slope * price)
    return level * trend(s, t) * math.exp(-s.demand_decline * t) + s.stock_effect * stock


def decay_rate(s: Scenario, age: float) -> float:
    slowed = s.decay_rate * math.exp(-s.preservation_effect * s.preservation)
    return slowed * s.decay_shape * age ** (s.decay_shape - 1)


def share_that_waits(s: Scenario, wait: float) -> float:
    x = s.impatience * wait
    return s.backlog_fraction * (1 / (1 + x) if s.backlog_law == "hyperbolic" else math.exp(-x))


def ledger(s: Scenario, flows: Flows) -> dict[str, float]:
    amounts = cycle_ledger(s, flows)
    units_short = flows.units_backlogged + flows.units_lost
    return amounts | {
        "cost_ordering": learned_order_cost(s) / s.cycle_time,
        "cost_holding": learned_holding_cost(s) * flows.stock_integral / s.cycle_time,
        "cost_shortage": amounts["cost_shortage"] + s.stockout_cost * units_short / s.cycle_time,
        "cost_preservation": s.preservation,
    }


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


def too_steep(s: Scenario) -> Any:
    slowed = s.decay_rate * np.exp(-s.preservation_effect * s.preservation)
    decayed = slowed * np.maximum(s.stockout_time - s.fresh_time, 0) ** s.decay_shape
    return decayed + (s.stock_effect + s.demand_decline) * s.stockout_time > 25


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
    rates=Rates(demand_rate, decay_rate, share_that_waits, ledger=ledger, tolerance=1e-6),
    runaways=(
        Runaway(
            ("stockout_time", "cycle_time"),
            because="stock on display draws enough demand to pay for itself",
            when=stock_pays_for_itself,
        ),
    ),
    cautions={
        "Stock or demand changes over e^25-fold within this cycle, so the integrals may be off "
        "by more than 1e-6. Lower max_stockout_time.": too_steep
    },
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
