"""Rows for the gallery's cold room, with any number of items."""

import numpy as np


def draw_items(count, seed=0):
    """Items that all pay, in a room that holds about two thirds of what they would order."""
    rng = np.random.default_rng(seed)
    cost, demand = rng.uniform(5, 30, count), rng.uniform(300, 1000, count)
    return {
        "room": 70.0 * count,
        "base_demand": demand,
        "price_slope": demand / cost / rng.uniform(2, 4, count),
        "decay_rate": rng.uniform(0.02, 0.3, count),
        "order_cost": rng.uniform(20, 100, count),
        "unit_cost": cost,
        "holding_cost": cost * rng.uniform(0.02, 0.1, count),
    }
