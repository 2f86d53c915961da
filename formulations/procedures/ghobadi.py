"""The algorithm of Najafi Ghobadi et al., Section 5, in the paper's symbols."""

from math import exp, expm1, inf, log, log1p

from formulations.parts import NotApplicable, Scenario

_MAX_ROUNDS = 500


def alternate(s: Scenario) -> dict[str, float]:
    """Solve for the times at a price, then for the price at those times, until it settles."""
    if s.shortages == "no":
        raise NotApplicable("it assumes that shortages are allowed")
    if 0 in (s.decay_rate, s.impatience, s.order_cost):
        raise NotApplicable("it needs decay_rate, impatience and order_cost above 0")
    if s.min_price == s.max_price:  # Theorem 4.5 gives the times for any one price.
        t1, T = _best_times(s, s.min_price)
        return {"price": s.min_price, "stockout_time": t1, "cycle_time": T}
    if s.price_slope == 0:
        raise NotApplicable("it needs demand that falls with price")

    p = s.unit_cost  # Step 1.
    for _ in range(_MAX_ROUNDS):
        t1, T = _best_times(s, p)  # Step 2.
        previous, p = p, _best_price(s, t1, T)
        if abs(p - previous) <= 1e-12 * p:  # Step 3.
            return {"price": p, "stockout_time": t1, "cycle_time": T}
    raise NotApplicable("its iteration does not settle")


def _constants(s: Scenario) -> tuple[float, float]:
    """M and N, eq. 4.2."""
    h, theta = s.holding_cost, s.decay_rate
    M = s.unit_cost + h * s.fresh_time + s.spoilage_cost + h / theta
    return M, s.lost_sale_cost + s.shortage_cost / s.impatience


def _carrying(s: Scenario, t1: float) -> tuple[float, float]:
    """The cost of stock that lasts to t1, per unit of demand, and its slope in t1."""
    h, theta, td = s.holding_cost, s.decay_rate, s.fresh_time
    if t1 <= td:
        return h * t1**2 / 2, h * t1  # Eq. 3.14.
    M, x = _constants(s)[0], theta * (t1 - td)
    return M / theta * (expm1(x) - x) + h * td * (t1 - td / 2), M * (exp(x) - 1) + h * td


def _best_times(s: Scenario, p: float) -> tuple[float, float]:
    from scipy.optimize import bisect  # Slow to import, and only this procedure needs it.

    delta, td = s.impatience, s.fresh_time
    M, N = _constants(s)
    demand = s.base_demand - s.price_slope * p + s.noise_mean
    margin = p - s.unit_cost + N
    if demand <= 0 or margin <= 0 or M == 0:
        raise NotApplicable("its iteration reaches a price at which no cycle is best")

    def F(t1: float) -> float:  # Eq. 4.6, and eq. 4.17 before td.
        cost, slope = _carrying(s, t1)
        if slope >= margin:
            return -inf
        waiting = margin / delta * log1p(-slope / margin)
        return slope * (1 / delta - t1) + waiting + cost + s.order_cost / demand

    if F(td) > 0:  # G(p), eq. 4.8, picks the regime.
        low, high = td, td + log(1 + (margin - s.holding_cost * td) / M) / s.decay_rate
    else:
        low, high = 0.0, td
    t1 = bisect(F, low, high * (1 + 1e-9), xtol=1e-15 * high)
    slope = _carrying(s, t1)[1]
    if slope >= margin:
        raise NotApplicable("its iteration reaches a price at which no cycle is best")
    return t1, t1 + slope / (delta * (margin - slope))  # Eq. 4.3 and 4.14.


def _best_price(s: Scenario, t1: float, T: float) -> float:
    """Eq. 4.11 and 4.16. Their first factor is D'(p), though the text shows D(p)."""
    N = _constants(s)[1]
    sold = t1 + log1p(s.impatience * (T - t1)) / s.impatience
    highest = (s.base_demand + s.noise_mean) / s.price_slope
    return (highest + s.unit_cost - N + (_carrying(s, t1)[0] + N * T) / sold) / 2
