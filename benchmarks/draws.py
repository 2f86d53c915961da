"""Drawn scenarios: wide-ranging ones to test answers, and ordinary ones to time."""

import numpy as np
import pandas as pd

import perishopt
from perishopt.models.catalog import model_ref
from perishopt.models.model import model_for

MODELS = ("ghobadi", "kumar_singh", "kapoor", "shah_naik", "chowdhury", "general")


def near_example(model: str, count: int, seed: int = 0) -> pd.DataFrame:
    """Each parameter within 20% of the model's example, and fresh_time from 0 to 3."""
    rng, example = np.random.default_rng(seed), model_for(model_ref(model)).formulation.example
    rows = {name: value * rng.uniform(0.8, 1.2, count) for name, value in example.items()}
    if "fresh_time" in rows:
        rows["fresh_time"] = rng.uniform(0, 3, count)
    if "backlog_fraction" in rows:
        rows["backlog_fraction"] = np.minimum(rows["backlog_fraction"], 1)
    return pd.DataFrame({"model": model, **rows}).round(6)


def bounded(model: str, count: int) -> pd.DataFrame:
    """Rows near the example, less the unbounded ones: those need no solver, and would flatter."""
    share = (perishopt.solve(near_example(model, 200))["status"] != "unbounded").mean()
    rows = near_example(model, count if share == 1 else int(1.3 * count / share))
    rows = rows[perishopt.solve(rows)["status"] != "unbounded"][:count]
    assert len(rows) == count
    return rows


def with_hard_rows(rows: pd.DataFrame, every: int) -> pd.DataFrame:
    """Every so many rows replaced by a wide-ranging one."""
    places = rows.index[::every]
    hard = wide(rows["model"].iloc[0], len(places)).set_axis(places)
    return pd.concat([rows.drop(places), hard]).sort_index()


def wide(model: str, count: int, seed: int = 0) -> pd.DataFrame:
    """Over orders of magnitude, with zero rates, limits, fixed decisions and no shortages."""
    draw = _Draw(np.random.default_rng([seed, MODELS.index(model)]), count)
    cost = draw.between(1, 100)
    highest = cost * draw.between(1.05, 6)
    demand = draw.between(5, 5000)
    pool = {
        "unit_cost": cost,
        "base_demand": demand,
        "price_slope": demand / highest,
        "order_cost": draw.between(2, 1000),
        "holding_cost": cost * draw.between(0.005, 0.6),
        "shortage_cost": cost * draw.between(0.01, 2),
        "stockout_cost": cost * draw.between(0.005, 2, zero=0.1),
        "lost_sale_cost": cost * draw.between(0.02, 2, zero=0.15),
        "spoilage_cost": cost * draw.between(0.02, 2, zero=0.15),
        "decay_rate": draw.between(0.005, 3, zero=0.1),
        "fresh_time": draw.between(0.01, 5, zero=0.15),
        "impatience": draw.between(0.005, 20, zero=0.15),
        "stock_effect": draw.between(0.002, 0.8, zero=0.1),
        "demand_decline": draw.between(0.005, 2, zero=0.15),
        "trend_linear": draw.between(0.02, 1, zero=0.15),
        "trend_quadratic": draw.between(0.01, 1),
        "elasticity": draw.between(1.05, 3.5),
        "preservation_effect": draw.between(0.001, 2, zero=0.15),
        "backlog_fraction": np.minimum(draw.between(0.05, 2, zero=0.05), 1),
        "order_cost_learning": draw.between(1, 300, zero=0.3),
        "order_learning_exponent": draw.between(0.05, 0.5),
        "cycle_number": draw.rng.integers(1, 10, count),
        "decay_shape": np.where(draw.chance(0.3), 1, draw.between(0.5, 5)),
        "horizon": draw.between(20, 200),
        "price_change_cost": draw.between(1, 500, zero=0.05),
    }
    isoelastic = demand * (2 * cost) ** pool["elasticity"]
    if model == "shah_naik":
        pool["base_demand"] = isoelastic
    if model == "chowdhury":
        pool["base_demand"] = draw.between(5, 200)
        pool["price_slope"] = pool["base_demand"] / (cost * draw.between(0.8, 4))
        pool["decay_rate"] = draw.between(0.001, 0.03, zero=0.15)
        pool["stock_effect"] = draw.between(0.0005, 0.02, zero=0.15)
        pool["holding_cost"] = cost * draw.between(1e-5, 5e-3)

    formulation = model_for(model_ref(model)).formulation
    rows = {p.name: pool[p.name] for p in formulation.parameters if p.name in pool}
    for choice in formulation.choices:
        rows[choice.name] = draw.rng.choice(choice.values, count)
    rows["max_price"] = draw.sometimes(0.1, cost * draw.between(1, 3))
    rows["min_price"] = draw.sometimes(0.1, cost * draw.between(0.8, 2.5))
    if model == "chowdhury":
        rows["max_periods"] = draw.rng.integers(1, 7, count)
        return pd.DataFrame({"model": model, **rows})

    rows["shortages"] = np.where(draw.chance(0.15), "no", "yes")
    rows["fix_price"] = draw.sometimes(0.08, cost * draw.between(0.9, 3))
    rows["fix_cycle_time"] = draw.sometimes(0.05, draw.between(0.1, 5))
    rows["fix_stockout_time"] = draw.sometimes(0.05, draw.between(0.05, 2))
    rows["min_cycle_time"] = draw.sometimes(0.05, draw.between(0.1, 3))
    rows["max_cycle_time"] = draw.sometimes(0.2, draw.between(0.2, 15))
    if model == "general":
        law = rows["price_law"]
        rows["base_demand"] = np.where(law == "isoelastic", isoelastic, demand)
        rows["price_slope"] = np.where(law == "exponential", 1 / (highest - cost), demand / highest)
        rows["price_slope"][law == "isoelastic"] = np.nan
        rows["elasticity"] = np.where(law == "isoelastic", pool["elasticity"], np.nan)
        # Under the other laws, some high price always makes displayed stock pay for itself.
        rows["stock_effect"] = np.where(law == "linear", pool["stock_effect"], 0)
        flat = draw.chance(0.5)
        rows["trend_linear"], rows["trend_quadratic"] = (
            np.where(flat, 0, pool[name]) for name in ("trend_linear", "trend_quadratic")
        )
    return pd.DataFrame({"model": model, **rows})


class _Draw:
    def __init__(self, rng: np.random.Generator, count: int) -> None:
        self.rng, self._count = rng, count

    def chance(self, share: float) -> np.ndarray:
        return self.rng.random(self._count) < share

    def between(self, low: float, high: float, zero: float = 0.0) -> np.ndarray:
        values = np.exp(self.rng.uniform(np.log(low), np.log(high), self._count))
        return np.where(self.chance(zero), 0.0, values)

    def sometimes(self, share: float, values: np.ndarray) -> np.ndarray:
        return np.where(self.chance(share), values, np.nan)
