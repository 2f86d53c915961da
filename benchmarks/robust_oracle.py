"""A second opinion on `robust` that shares no code with it: SciPy's differential evolution.

A policy is a price, the share of the cycle that is in stock, and the cycle. Each function takes
many policies at once, as the columns of `x`, and gives a row of profits for each scenario.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution, minimize

from benchmarks import oracle

Profits = Callable[[np.ndarray], np.ndarray]

_NOT_ALLOWED = 1e9  # SciPy's searches need a finite loss.


def by_quadrature(rows: pd.DataFrame) -> Profits:
    """Return the profits in a paper's cycle, from its stock equation."""
    scenarios = [oracle.scenario(row) for row in rows.to_dict("records")]

    def profits(x: np.ndarray) -> np.ndarray:
        price, stocked, cycle = x
        terms = (oracle.cycle_terms(s, price, stocked * cycle, cycle, 0 * cycle) for s in scenarios)
        return np.array([np.where(t["order_quantity"] > 0, t["profit"], -np.inf) for t in terms])

    return profits


def with_discounts(rows: pd.DataFrame, case: float = 0.0) -> Profits:
    """Return the profits in the gallery's `discounts`. With a `case`, orders are rounded up."""
    s = {name: cells.to_numpy()[:, None] for name, cells in rows.items()}

    def profits(x: np.ndarray) -> np.ndarray:
        price, stocked, cycle = x
        demand, decay, t1 = (
            s["base_demand"] - s["price_slope"] * price,
            s["decay_rate"],
            stocked * cycle,
        )
        stock = demand * np.expm1(decay * t1) / decay
        needed = stock + demand * (cycle - t1)
        order = np.ceil(needed / case) * case if case else needed
        held = (stock - demand * t1) / decay + (order - needed) * cycle
        bands = [order >= s["second_break"], order >= s["first_break"]]
        discount = np.select(bands, [s["second_discount"], s["first_discount"]])
        costs = s["order_cost"] + s["unit_cost"] * (1 - discount) * order + s["holding_cost"] * held
        costs += s["shortage_cost"] * demand * (cycle - t1) ** 2 / 2
        return np.where(demand >= 0, price * demand - costs / cycle, -np.inf)

    return profits


def best_objective(
    profits: Profits, found: pd.DataFrame, ranges: Sequence[tuple[float, float]], effort: int
) -> float:
    """Search for the best `objective`, under the criterion and own bests of the results `found`.

    The population and the number of generations both grow with `effort`.
    """
    weights, bests = (
        found[name].to_numpy()[:, None] for name in ("scenario_weight", "best_profit")
    )
    criterion, _, tail = found["robust_criterion"].iloc[0].partition(" ")

    def loss(x: np.ndarray) -> np.ndarray:
        each = profits(x.reshape(len(ranges), -1))
        if criterion == "cvar":  # The best threshold is one of the profits.
            shortfalls = (weights * np.maximum(each[:, None] - each, 0)).sum(axis=1)
            score = (each - shortfalls / float(tail)).max(axis=0)
        elif criterion == "mean":
            score = (weights * each).sum(axis=0)
        else:
            score = (each - bests if criterion == "regret" else each).min(axis=0)
        return np.where(np.isfinite(each).all(axis=0), -score, _NOT_ALLOWED)

    with np.errstate(all="ignore"):
        rough = differential_evolution(
            loss, ranges, popsize=effort, maxiter=4 * effort, tol=1e-9, seed=0,
            vectorized=True, updating="deferred", polish=False,
        )  # fmt: skip
        least = minimize(lambda x: loss(x)[0], rough.x, method="Nelder-Mead", bounds=ranges).fun
    return float(least if criterion == "regret" else -least)
