"""What an analyst would otherwise write for `ghobadi`. Each returns a row's profit."""

from math import expm1, log1p
from pathlib import Path
from typing import Any

import pounce
import pyomo.environ as pyo
from scipy.optimize import minimize


def _profit(r: Any, p: Any, t1: Any, short: Any, fresh: Any, expm1: Any, log1p: Any) -> Any:
    """The paper's closed form, eq. 3.12."""
    demand = r.base_demand - r.price_slope * p + r.noise_mean
    old, theta, delta = t1 - fresh, r.decay_rate, r.impatience
    at_decay = expm1(theta * old) / theta
    backlog = log1p(delta * short) / delta
    held = at_decay * fresh + fresh**2 / 2 + (at_decay - old) / theta
    margin = (
        p * (t1 + backlog)
        - r.unit_cost * (at_decay + fresh + backlog)
        - r.holding_cost * held
        - (r.shortage_cost / delta + r.lost_sale_cost) * (short - backlog)
        - r.spoilage_cost * (at_decay - old)
    )
    return (demand * margin - r.order_cost) / (t1 + short)


def scipy_row(r: Any) -> float:
    """The closed form in plain `math`, with L-BFGS-B from one start."""
    highest = (r.base_demand + r.noise_mean) / r.price_slope

    def loss(x: Any) -> float:
        p, t1, short = x.tolist()
        return -_profit(r, p, t1, short, min(t1, r.fresh_time), expm1, log1p)

    bounds = [(0, highest), (1e-6, 50), (0, 50)]
    start = [(highest + r.unit_cost) / 2, 1.0, 0.5]
    return -minimize(loss, start, method="L-BFGS-B", bounds=bounds).fun


def pyomo_row(r: Any) -> float:
    """A model for each regime, solved by the native binary: its Python launcher is slow."""
    binary = Path(pounce.__file__).parent / "bin" / "pounce"
    solver = pyo.SolverFactory("asl:pounce", executable=str(binary))
    highest, profits = (r.base_demand + r.noise_mean) / r.price_slope, []
    for decays in (True, False):
        m = pyo.ConcreteModel()
        m.p = pyo.Var(bounds=(0, highest), initialize=(highest + r.unit_cost) / 2)
        m.t1 = pyo.Var(bounds=(r.fresh_time, 50) if decays else (0, r.fresh_time))
        m.t1.set_value(r.fresh_time + 0.5 if decays else r.fresh_time / 2)
        m.short = pyo.Var(bounds=(0, 50), initialize=0.5)
        fresh = r.fresh_time if decays else m.t1
        profit = _profit(
            r, m.p, m.t1, m.short, fresh, lambda x: pyo.exp(x) - 1, lambda x: pyo.log(1 + x)
        )
        m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
        results = solver.solve(m, load_solutions=False)
        if pyo.check_optimal_termination(results):
            m.solutions.load_from(results)
            profits.append(pyo.value(m.profit))
    return max(profits, default=float("nan"))
