"""A second opinion that shares no code with perishopt: quadrature and exhaustive search.

The cycle models are all cases of one stock equation, integrated here by nested quadrature.
Profit is then price_law(p) (p billed - cost) less fixed costs, so the best price for given
times is elementary, and the times are searched on a grid that zooms in on its best peaks.
The season model is a small QP, and every active set is tried.
"""

from itertools import product
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter

_Z, _W = np.polynomial.legendre.leggauss(48)
Z, W = (_Z + 1) / 2, _W / 2
# A change of variable that crowds the nodes at both ends, where the integrands are steep.
CROWDED, SLOPE = Z**4 * (35 - 84 * Z + 70 * Z**2 - 20 * Z**3), 140 * (Z * (1 - Z)) ** 3

_NEUTRAL = {
    "price_slope": 0, "noise_mean": 0, "elasticity": 0, "trend_linear": 0, "trend_quadratic": 0,
    "demand_decline": 0, "stock_effect": 0, "order_cost_learning": 0, "order_learning_exponent": 0,
    "holding_cost_learning": 0, "holding_learning_exponent": 0, "cycle_number": 1,
    "shortage_cost": 0, "stockout_cost": 0, "lost_sale_cost": 0, "spoilage_cost": 0,
    "decay_shape": 1, "fresh_time": 0, "preservation_effect": 0, "impatience": 0,
    "backlog_fraction": 1, "price_law": "linear", "backlog_law": "hyperbolic", "shortages": "yes",
    "variant": "corrected",
}  # fmt: skip


class Found(NamedTuple):
    profit: float  # -inf if no policy is feasible.
    at_edge: bool  # Whether it lies where the search, and not the problem, sets a limit.


def scenario(row: dict[str, Any]) -> SimpleNamespace:
    given = {name: cell for name, cell in row.items() if cell is not None and cell == cell}
    defaults = {
        "kapoor": {"price_slope": 1, "spoilage_cost": given["unit_cost"]},
        "shah_naik": {"price_law": "isoelastic", "lost_sale_cost": 1, "variant": "published"},
        "chowdhury": {"variant": "published"},
    }
    return SimpleNamespace(**_NEUTRAL | defaults.get(row["model"], {}) | given)


def limits(s: SimpleNamespace, name: str) -> tuple[float, float]:
    fixed = getattr(s, f"fix_{name}", None)
    low, high = getattr(s, f"min_{name}", 0.0), getattr(s, f"max_{name}", np.inf)
    return (low, high) if fixed is None else (max(low, fixed), min(high, fixed))


def cycle_flows(s: SimpleNamespace, t1: Any, T: Any, u: Any) -> dict[str, Any]:
    """Quantities per cycle, for a price law whose value is 1. The arguments broadcast."""
    t1, T, u = (np.asarray(a, dtype=float)[..., None] for a in (t1, T, u))
    theta = s.decay_rate * np.exp(-s.preservation_effect * u)
    fresh = np.minimum(t1, s.fresh_time)
    old, b = t1 - fresh, s.stock_effect

    def rate(t: Any) -> Any:
        return (1 + s.trend_linear * t - s.trend_quadratic * t**2) * np.exp(-s.demand_decline * t)

    def total(values: Any, step: Any) -> Any:
        return (values * step * W).sum(axis=-1)

    # A unit demanded at t needs exp(drain) at time 0, and spends `shelf` unit-times in stock.
    t = fresh * Z
    shelf = total(np.exp(b * t[..., None] * Z), t[..., None])
    demanded, needed = total(rate(t), fresh), total(rate(t) * np.exp(b * t), fresh)
    held = total(rate(t) * shelf, fresh)
    before = total(np.exp(b * t), fresh)[..., None]

    age, step = old * CROWDED, old * SLOPE
    drain = b * age + theta * age**s.decay_shape
    earlier = age[..., None] * Z**3
    inner = drain[..., None] - b * earlier - theta[..., None] * earlier**s.decay_shape
    shelf = total(np.exp(inner), 3 * age[..., None] * Z**2) + np.exp(drain) * before
    demanded = demanded + total(rate(fresh + age), step)
    needed = needed + total(rate(fresh + age) * np.exp(drain + b * fresh), step)
    held = held + total(rate(fresh + age) * shelf, step)

    wait, step = (T - t1) * CROWDED, (T - t1) * SLOPE
    x = s.impatience * wait
    waits = s.backlog_fraction * (1 / (1 + x) if s.backlog_law == "hyperbolic" else np.exp(-x))
    short = rate(T - wait)
    backlogged = total(short * waits, step)
    return {
        "order_quantity": needed + backlogged,
        "units_sold": demanded + b * held + backlogged,
        "units_spoiled": needed - demanded - b * held,
        "units_lost": total(short * (1 - waits), step),
        "short": total(short, step),
        "held": held,
        "waited": total(short * waits * wait, step),
    }


def cycle_terms(s: SimpleNamespace, price: Any, t1: Any, T: Any, u: Any) -> dict[str, Any]:
    """The result columns of a policy. A price of None means the best one for these times."""
    q = cycle_flows(s, t1, T, u)
    holding = s.holding_cost + s.holding_cost_learning / s.cycle_number**s.holding_learning_exponent
    costs = {
        "cost_purchase": s.unit_cost * q["order_quantity"],
        "cost_holding": holding * q["held"],
        "cost_shortage": s.shortage_cost * q["waited"] + s.stockout_cost * q["short"],
        "cost_lost_sales": s.lost_sale_cost * q["units_lost"],
        "cost_spoilage": s.spoilage_cost * q["units_spoiled"],
    }
    billed = q["order_quantity" if s.variant == "published" else "units_sold"]
    if price is None:
        price = _best_price(s, np.nan_to_num(sum(costs.values()) / billed, nan=np.inf))
    level = _price_law(s, price)
    ordering = s.order_cost + s.order_cost_learning / s.cycle_number**s.order_learning_exponent
    terms = {name: level * cost / T for name, cost in costs.items()}
    terms |= {"cost_ordering": ordering / T, "cost_preservation": u}
    revenue = price * level * billed / T
    quantities = {name: level * q[name] for name in q if name.startswith(("order", "units"))}
    return {**terms, **quantities, "revenue": revenue, "profit": revenue - sum(terms.values())}


def _price_law(s: SimpleNamespace, price: Any) -> Any:
    if s.price_law == "isoelastic":
        return s.base_demand * price**-s.elasticity
    if s.price_law == "exponential":
        return s.base_demand * np.exp(-s.price_slope * price)
    demand = s.base_demand + s.noise_mean - s.price_slope * price
    return np.where(demand > 1e-13 * s.base_demand, demand, 0.0)


def _price_range(s: SimpleNamespace) -> tuple[float, float]:
    low, high = limits(s, "price")
    if s.price_law == "linear" and s.price_slope:
        high = min(high, (s.base_demand + s.noise_mean) / s.price_slope)
    return low, min(high, 1e12)


def _best_price(s: SimpleNamespace, cost: Any) -> Any:
    if s.price_law == "isoelastic":
        best = cost * s.elasticity / (s.elasticity - 1)
    elif s.price_law == "exponential":
        best = cost + 1 / s.price_slope
    else:
        best = (cost + (s.base_demand + s.noise_mean) / s.price_slope) / 2
    return np.clip(best, *_price_range(s))


def search_cycle(s: SimpleNamespace, longest: float) -> Found:
    """Over cycles of up to `longest`, where the problem sets no limit of its own."""
    (t1_low, t1_high), (T_low, T_high) = limits(s, "stockout_time"), limits(s, "cycle_time")
    if s.trend_quadratic:
        T_high = min(T_high, np.roots([-s.trend_quadratic, s.trend_linear, 1]).max())
    unlimited = np.isinf(T_high)
    T_high = min(T_high, longest)
    t1_high = min(t1_high, T_high)
    t1_low = max(t1_low, T_low) if s.shortages == "no" else t1_low
    if t1_low > t1_high or T_low > T_high or np.diff(_price_range(s)) < 0:
        return Found(-np.inf, False)

    def stretch(z: Any, low: Any, high: Any) -> Any:
        """From [0, 1], evenly in the logarithm of the distance from `low`, plus a little."""
        return np.minimum(low + 1e-3 * np.expm1(z * np.log1p((high - low) / 1e-3)), high)

    def profit(a: Any, b: Any, c: Any) -> tuple[Any, Any]:
        t1 = stretch(a, t1_low, t1_high)[:, None, None]
        T = t1 if s.shortages == "no" else stretch(b[:, None], np.maximum(t1, T_low), T_high)
        u = stretch(c, 0, 30 / s.preservation_effect) if s.preservation_effect else 0 * c
        values = cycle_terms(s, None, t1, T, u)["profit"]
        return np.nan_to_num(values, nan=-np.inf, posinf=-np.inf, neginf=-np.inf), T + 0 * u

    sizes = np.array([45, 1 if s.shortages == "no" else 40, 16 if s.preservation_effect else 1])
    axes = [np.linspace(0, 1, size) for size in sizes]
    grid, _ = profit(*axes)
    peaks = np.argwhere((grid == maximum_filter(grid, 3, mode="nearest")) & np.isfinite(grid))
    best = Found(-np.inf, False)
    for peak in sorted(peaks, key=lambda place: -grid[tuple(place)])[:4]:
        point, step = peak / np.maximum(sizes - 1, 1), 1 / 40
        for _ in range(200):
            near = [
                np.clip(z + step * np.array([0, -1, 1][:n]), 0, 1)
                for z, n in zip(point, sizes, strict=True)
            ]
            values, T = profit(*near)
            place = np.unravel_index(values.argmax(), values.shape)
            point = np.array([axis[i] for axis, i in zip(near, place, strict=True)])
            step *= 1.2 if any(place) else 0.4
            if step < 3e-6:
                break
        if values[place] > best.profit:
            far = unlimited and (T[place] > 0.9 * longest or np.isinf(values).any())
            best = Found(float(values[place]), bool(far or values[place] > 1e100))
    return best


def season_terms(s: SimpleNamespace, prices: Any) -> dict[str, Any]:
    """The result columns for `prices`, whose last axis is the period, and the closing demands."""
    n = prices.shape[-1]
    length, drain = s.horizon / n, s.decay_rate + s.stock_effect

    def needed(span: Any) -> Any:
        return (np.exp(drain * np.multiply.outer(span, Z)) @ W) * span

    demand, stock = s.base_demand - s.price_slope * prices, np.zeros(prices.shape[:-1])
    held, closing = np.zeros_like(demand), np.zeros_like(demand)
    for j in reversed(range(n)):
        closing[..., j] = demand[..., j] + s.stock_effect * stock
        held[..., j] = stock * needed(length) + demand[..., j] * length * (needed(length * Z) @ W)
        stock = stock * np.exp(drain * length) + demand[..., j] * needed(length)
    sold, spoiled = demand * length + s.stock_effect * held, s.decay_rate * held
    revenue = (prices * (sold + spoiled * (s.variant == "published"))).sum(axis=-1)
    costs = {
        "cost_purchase": s.unit_cost * stock,
        "cost_holding": s.holding_cost * held.sum(axis=-1),
        "cost_price_changes": n * s.price_change_cost,
    }
    return costs | {
        "order_quantity": stock,
        "units_sold": sold.sum(axis=-1),
        "units_spoiled": spoiled.sum(axis=-1),
        "revenue": revenue,
        "profit": revenue - sum(costs.values()),
        "closing": closing,
    }


def search_season(s: SimpleNamespace) -> Found:
    (first, last), (low, high) = limits(s, "periods"), limits(s, "price")
    best, unit = -np.inf, s.base_demand / s.price_slope
    for n in range(max(1, int(first)), int(min(last, 12)) + 1):
        # Profit is quadratic and the demands are linear, so differences give them exactly.
        steps = unit * np.vstack([np.zeros(n), np.eye(n)])
        terms = season_terms(s, steps[:, None] + steps)
        f, closing = terms["profit"], terms["closing"][0]
        hessian = (f[1:, 1:] - f[1:, :1] - f[:1, 1:] + f[0, 0]) / unit**2
        slope = (f[0, 1:] - f[0, 0]) / unit - np.diag(hessian) * unit / 2
        # Each period's price is stationary, or stops its demand, or is on a limit.
        states = [np.eye(n), (closing[1:] - closing[0]).T / unit] + [np.eye(n)] * bool(
            high < np.inf
        )
        levels = [np.full(n, low), -closing[0], np.full(n, min(high, 1e300))]
        choice = np.array(list(product(range(-1, len(states)), repeat=n)))
        binds, period = choice >= 0, np.arange(n)
        rows = np.array(states)[choice, period] * binds[..., None]
        system = np.block([
            [np.broadcast_to(hessian, rows.shape), rows.transpose(0, 2, 1)],
            [rows, np.eye(n) * ~binds[..., None]],
        ])  # fmt: skip
        sides = np.hstack(
            [np.broadcast_to(-slope, choice.shape), np.array(levels)[choice, period] * binds]
        )
        prices = np.linalg.solve(system, sides[..., None])[:, :n, 0]
        at = season_terms(s, prices)
        slack = 1e-9 * unit
        feasible = (prices >= low - slack) & (prices <= high + slack)
        feasible &= at["closing"] >= -slack * s.price_slope
        best = max(best, at["profit"][feasible.all(axis=1)].max(initial=-np.inf))
    return Found(float(best), False)
