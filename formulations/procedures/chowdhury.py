"""The closed forms of Roy Chowdhury et al. for one, two and three prices."""

from math import exp, inf

from formulations.parts import NotApplicable, Scenario

# Profit is concave while x = exp((theta + eta) T) is below these: eq. 18, 22 and 29.
_CONCAVE_BELOW = {1: inf, 2: 3, 3: 2}


def closed_form_prices(s: Scenario) -> dict[str, list[float]]:
    n, drain = s.periods, s.decay_rate + s.stock_effect
    if n > 3:
        raise NotApplicable("it covers at most 3 periods; set max_periods=3")
    if s.variant != "published":
        raise NotApplicable("it covers variant=published only")
    if drain == 0 or s.price_slope == 0:
        raise NotApplicable("it divides by price_slope and by decay_rate + stock_effect")
    T = s.horizon / n
    x = exp(drain * T)
    if x >= _CONCAVE_BELOW[n]:
        raise NotApplicable(f"profit is not concave with {n} periods")

    highest = s.base_demand / s.price_slope
    cost = s.unit_cost + s.holding_cost / drain
    held = T * s.holding_cost / ((x - 1) * (x + 1))
    if n == 1:
        prices = [(highest + cost - held * (x + 1)) / 2]  # Eq. 19.
    elif n == 2:
        prices = [
            ((x - 2) * cost - highest) / (x - 3) - held,  # Eq. 25.
            ((x - 2) * highest - cost) / (x - 3) - held,  # Eq. 26.
        ]
    else:
        prices = [
            ((2 * x - 3) * cost - highest) / (2 * (x - 2)) + (x - 3) * held / 2,  # Eq. 33.
            (highest + cost - (x**2 - 3 * x + 4) * held) / 2,  # Eq. 34.
            ((2 * x - 3) * highest - cost) / (2 * (x - 2)) + (x - 3) * held / 2,  # Eq. 35.
        ]

    stock = 0.0
    for price in reversed(prices):
        demand = s.base_demand - s.price_slope * price
        if price < 0 or demand + s.stock_effect * stock < 0:
            raise NotApplicable(f"with {n} periods it gives a negative price or demand")
        stock = stock * x + demand * (x - 1) / drain
    return {"prices": prices}
