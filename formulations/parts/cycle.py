"""The order cycle that four of the papers share.

An order arrives at time 0. Stock runs out at t1 (stockout_time), and the next order arrives
at T (cycle_time). Nothing decays before td (fresh_time).

An Expression named typical_X is no part of the NLP. It tells the search the rough size of
variable X, in whatever units the scenario uses.
"""

import pyomo.environ as pyo

from formulations.parts.declarations import Decision, Expr, FormulationError, needed
from formulations.parts.special import logrel

CYCLE_REGIMES = ("decay", "fresh")

PRICE = Decision("price", "Selling price", "money/unit", "p")
STOCKOUT_TIME = Decision("stockout_time", "When stock runs out", "time", "t1")
CYCLE_TIME = Decision("cycle_time", "Time between orders", "time", "T", positive=True)
CYCLE_DECISIONS = (PRICE, STOCKOUT_TIME, CYCLE_TIME)


def add_cycle(
    m: pyo.Block, regime: str, *, fresh_time: Expr = None, shortages: bool | None = None
) -> tuple[Expr, Expr, Expr]:
    """Add the cycle's constraints, and any of price, stockout_time and cycle_time that it lacks.

    Args:
        m: The Block that `build` was given.
        regime: `decay` if stock outlasts the fresh time, and `fresh` if it does not. A model
            with no regimes and no fresh time decays from the start.
        fresh_time: The age at which decay begins. By default, `m.fresh_time`.
        shortages: Whether stock may run out before the next order. By default, as the choice
            `m.shortages` says.

    Returns:
        How long stock is fresh, decaying and short.

    Raises:
        ValueError: For another regime, or if something is neither passed nor declared.
    """
    for decision in CYCLE_DECISIONS:
        if m.component(decision.name) is None:  # A formulation need not declare it.
            m.add_component(decision.name, pyo.Var(bounds=(0, None), doc=decision.meaning))
    t1, T, td = m.stockout_time, m.cycle_time, fresh_time
    if shortages is None:
        advice = "Add choices=[v.shortages], or pass shortages=True or False."
        shortages = needed(m, "shortages", "add_cycle", advice) == "yes"

    if shortages not in (False, "no"):
        m.within_cycle = pyo.Constraint(expr=t1 <= T, doc="stockout_time <= cycle_time")
        short = T - t1
    else:
        m.within_cycle = pyo.Constraint(expr=t1 == T, doc="stockout_time = cycle_time")
        short = 0

    if td is None and not regime and not hasattr(m, "fresh_time"):
        return 0, t1, short
    if td is None:
        td = needed(m, "fresh_time", "add_cycle", _declare("fresh_time", "fresh_time"))
    if regime == "decay":
        m.decay_regime = pyo.Constraint(expr=t1 >= td, doc="stockout_time >= fresh_time")
        return td, t1 - td, short
    if regime == "fresh":
        m.fresh_regime = pyo.Constraint(expr=t1 <= td, doc="stockout_time <= fresh_time")
        return t1, 0, short
    raise FormulationError(
        f"add_cycle's regimes are decay and fresh, not {regime!r}. Set regimes=CYCLE_REGIMES."
    )


def add_linear_demand(m: pyo.Block, intercept: Expr, *, slope: Expr = None) -> None:
    """Add `demand`, which falls in a straight line with `m.price` and may not pass zero.

    It also gives the price and the times typical sizes, from whichever usual costs `m` has.

    Args:
        m: The Block that `build` was given.
        intercept: Demand at a price of 0.
        slope: Demand lost per unit of price. By default, `m.price_slope`.

    Raises:
        ValueError: If `m` has no price, or the slope is neither passed nor declared.
    """
    price = needed(m, "price", "add_linear_demand", "Declare that Decision.")
    if slope is None:
        slope = needed(m, "price_slope", "add_linear_demand", _declare("price_slope", "slope"))
    m.demand = pyo.Expression(expr=intercept - slope * price)
    m.demand_not_negative = pyo.Constraint(expr=m.demand >= 0, doc="demand >= 0 at that price")
    cost = getattr(m, "unit_cost", 0)
    highest = ratio(intercept, slope, otherwise=3 * cost)
    add_typical_sizes(m, price=(highest + cost) / 2, demand=abs(intercept - slope * cost) / 2)


def add_hyperbolic_backlog(
    m: pyo.Block, short: Expr, *, demand: Expr = None, impatience: Expr = None
) -> None:
    """Add `units_backlogged`, `backlog_integral` and `units_lost`, for a steady demand.

    Of those who would have to wait for a time w, the share 1/(1 + impatience w) does.

    Args:
        m: The Block that `build` was given.
        short: How long the shortage lasts.
        demand: Units asked for per unit time. By default, `m.demand`.
        impatience: How fast a wait drives customers off. By default, `m.impatience`.

    Raises:
        ValueError: If either is neither passed nor on `m`.
    """
    helper = "add_hyperbolic_backlog"
    if demand is None:
        demand = needed(m, "demand", helper, "Call add_linear_demand first, or pass demand=.")
    if impatience is None:
        impatience = needed(m, "impatience", helper, _declare("impatience", "impatience"))
    x = impatience * short
    m.units_backlogged = pyo.Expression(expr=demand * (short * logrel(x)))
    m.backlog_integral = pyo.Expression(expr=demand * (short**2 * logrel(x, 2)))
    m.units_lost = pyo.Expression(expr=impatience * m.backlog_integral)


def add_typical_sizes(m: pyo.Block, price: Expr, demand: Expr) -> None:
    """Size the times by the economic order interval at a plausible price and demand."""

    def given(name: str) -> Expr:
        return getattr(m, name, 0)

    ordering = given("order_cost") + given("order_cost_learning")
    keeping = given("holding_cost") + given("holding_cost_learning")
    keeping = keeping + given("unit_cost") * given("decay_rate")
    m.typical_price = pyo.Expression(expr=price)
    m.typical_cycle_time = pyo.Expression(expr=pyo.sqrt(ratio(2 * ordering, demand * keeping)))
    m.typical_stockout_time = pyo.Expression(expr=m.typical_cycle_time)


def _declare(parameter: str, argument: str) -> str:
    return f"Add v.{parameter} to its parameters, or pass {argument}=."


def ratio(top: Expr, bottom: Expr, otherwise: Expr = 1.0) -> Expr:
    """top/bottom where that is positive. For typical sizes, which must exist for any input."""
    usable = top * bottom > 0
    return pyo.Expr_if(usable, top / pyo.Expr_if(usable, bottom, 1.0), otherwise)
