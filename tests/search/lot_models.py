"""Priced lot sizes whose cycle is a quotient by demand, in the ways that analysts write them."""

HEAD = """
import pyomo.environ as pyo
from formulations.parts import *
from formulations.parts import vocabulary as v


def build(m, regime):
    p, Q, a, b, theta = m.price, m.lot, m.base_demand, m.price_slope, m.decay_rate
    K, c, h = m.order_cost, m.unit_cost, m.holding_cost
    {law}
    D = m.demand

    def accounts(T, sold, held, bought=Q, **more):
        m.cycle_time = pyo.Expression(expr=T)
        add_cycle_accounts(
            m, revenue=p * sold, cost_ordering=K, cost_purchase=c * bought, cost_holding=h * held,
            **more,
        )

    {cycle}


FORMULATION = Formulation(
    title="Lots",
    parameters=[
        v.base_demand, v.price_slope, v.order_cost, v.unit_cost, v.holding_cost, v.decay_rate
    ],
    decisions=[
        Decision("lot", "Lot", "units", positive=True),
        Decision("price", "Price", "money/unit"{limit}),
        {more}
    ],
    build=build,
    example={example},
)
"""
EXAMPLE = {
    "base_demand": 200, "price_slope": 4, "order_cost": 250, "unit_cost": 20, "holding_cost": 1,
    "decay_rate": 0.08,
}  # fmt: skip
_KEPT = "; m.sells = pyo.Constraint(expr=m.demand >= 0)"
LAWS = {
    "linear": "add_linear_demand(m, intercept=a)",
    "limited price": "m.demand = pyo.Expression(expr=a - b * p)",
    "scaled": "m.demand = pyo.Expression(expr=b * (a / b - p))" + _KEPT,
    "quadratic": "m.demand = pyo.Expression(expr=a - b * p**2 / 50)" + _KEPT,
    "logarithmic": "m.demand = pyo.Expression(expr=a * (1 - pyo.log(p) / b))" + _KEPT,
    "hyperbolic": "m.demand = pyo.Expression(expr=50 * a / p - 50 * b)" + _KEPT,
    "power": "m.demand = pyo.Expression(expr=(a - b * p) ** 1.3)",
    "clipped": "m.demand = pyo.Expression(expr=maximum(0, a - b * p))",
    "exponential": "m.demand = pyo.Expression(expr=5 * a * pyo.exp(-b * p / 50))",
    "isoelastic": "m.demand = pyo.Expression(expr=a * (p / 20) ** (-b / 2))",
    "logit": "m.demand = pyo.Expression(expr=a / (1 + pyo.exp(b * (p - 35) / 30)))",
}
_LOG = "T = pyo.log(1 + theta * Q / D) / theta; "
_LOGREL = "T = Q / D * logrel(theta * Q / D); "
_DECAYING = "accounts(T, D * T, (Q - D * T) / theta)"
_RATES = "add_stock(m, [{}]); accounts(T, m.units_sold, m.stock_integral, m.order_quantity{})"
_WAITING = ", cost_shortage=5 * h * m.backlog_integral"
CYCLES = {
    "textbook": "T = Q / D; accounts(T, D * T, Q**2 / D / 2)",
    "lot sold": "T = Q / D; accounts(T, Q, Q * T / 2)",
    "inverse": "T = Q * D**-1; accounts(T, T * D, D * T**2 / 2)",
    "frequency": "n = D / Q; m.profit = pyo.Expression("
    "expr=(p * Q - K - c * Q - h * Q**2 / (2 * D)) * n); m.revenue = pyo.Expression(expr=p * D)",
    "one quotient": "m.profit = pyo.Expression(expr=((p - c) * Q - K - h * Q**2 / (2 * D)) "
    "/ (Q / D)); m.revenue = pyo.Expression(expr=p * D)",
    "production": "T = Q / D; accounts(T, D * T, Q * (1 - D / (60 * a)) * T / 2)",
    "display": "T = Q**0.8 / (0.8 * D); accounts(T, Q, Q**1.8 / (1.8 * D))",
    "backorders": "B = m.short; m.fits = pyo.Constraint(expr=B <= Q); T = (Q - B) / D + B / D; "
    "accounts(T, D * T, (Q - B) ** 2 / (2 * D), cost_shortage=5 * h * B**2 / (2 * D))",
    "shortage": "w = m.short; accounts(Q / D + w, Q + D * w, Q**2 / (2 * D), Q + D * w, "
    "cost_shortage=5 * h * D * w**2 / 2)",
    "whole cycle": "T = m.short; m.fits = pyo.Constraint(expr=Q / D <= T); accounts(T, D * T, "
    "Q**2 / (2 * D), D * T, cost_shortage=5 * h * D * (T - Q / D) ** 2 / 2)",
    "decay, whole cycle": _LOG + "t1 = T; T = m.short; "
    + _RATES.format("Stretch(t1, demand=D, decay=theta), Stretch(T, demand=D, waits=1)", _WAITING),
    "decay, partial backlog": _LOG + "t1 = T; T = t1 + m.short; " + _RATES.format(
        "Stretch(t1, demand=D, decay=theta), Stretch(T, demand=D, waits=lambda w: 1 / (1 + w))",
        _WAITING,
    ),
    "decay": _LOG + _DECAYING,
    "decay, one fraction": "T = pyo.log((D + theta * Q) / D) / theta; " + _DECAYING,
    "decay, two logarithms": "T = (pyo.log(D + theta * Q) - pyo.log(D)) / theta; " + _DECAYING,
    "decay, logrel": _LOGREL + "accounts(T, D * T, Q**2 / D * logrel(theta * Q / D, 2))",
    "decay, less spoiled": _LOGREL + "S = (Q - D * T) / theta; accounts(T, Q - theta * S, S)",
    "decay, on sales": "T = Q / D; "
    "accounts(T, Q, D * T**2 * exprel(theta * T, 2), D * T * exprel(theta * T))",
    "decay, exponentials": "T = Q / D; y = D / theta * (pyo.exp(theta * T) - 1); "
    "accounts(T, D * T, (y - D * T) / theta, y)",
    "decay, with a shortage": _LOG + "w = m.short; accounts(T + w, D * T + D * w, "
    "(Q - D * T) / theta, Q + D * w, cost_shortage=5 * h * D * w**2 / 2)",
    "rates": "T = Q / D; " + _RATES.format("Stretch(T, demand=D, decay=theta)", ""),
    "rates, logarithm": _LOG + _RATES.format("Stretch(T, demand=D, decay=theta)", ""),
    "rates, backorders": "T = (Q + m.short) / D; "
    + _RATES.format("Stretch(Q / D, demand=D), Stretch(T, demand=D, waits=1)", _WAITING),
    "rates, with a shortage": _LOG + "t1 = T; T = t1 + m.short; "
    + _RATES.format("Stretch(t1, demand=D, decay=theta), Stretch(T, demand=D, waits=1)", _WAITING),
}  # fmt: skip


def write_lot_model(folder, law, cycle):
    path = folder / "lots.py"
    is_limited = law in ("limited price", "power")
    source = HEAD.format(
        law=LAWS[law],
        cycle=CYCLES[cycle],
        limit=", maximum=lambda m: m.base_demand / m.price_slope" * is_limited,
        more='Decision("short", "Shortage", "number")' * ("m.short" in CYCLES[cycle]),
        example=EXAMPLE,
    )
    path.write_text(source)
    return path
