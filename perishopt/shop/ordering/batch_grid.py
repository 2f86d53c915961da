"""The coarse grid of batches and reorder points from which a rule that orders rarely is tuned.

A cost for each order, or a large least order, makes an item's best rule an (s, S) rule whose
batch lasts for many periods. The newsvendor's level is no guide to that. The grid is centred on
the economic order quantity instead (Harris, How many parts to make at once, 1913).
"""

import math

import numpy as np

from perishopt.common.arrays import Array
from perishopt.shop.ordering.day import StockedProduct

_LONGEST_CYCLE = 10_000  # In periods. The draws of one tuning hold only a few such cycles.
# Where stock keeps for ever at no cost, a longer cycle is always better. It then lasts at least
# so many periods, and long enough that orders cost only this share of the margin.
_FREE_CYCLE = 120
_FREE_ORDER_SHARE = 0.005
_CYCLE_FACTORS = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0)  # A cycle 20% off its best costs under 2%.
# The newsvendor's starts serve for a least order, or an economic one, of fewer periods than these.
_SHORTEST_LEAST_ORDER = 1.5
_SHORTEST_ECONOMIC_ORDER = 5
_SAFETY_FACTORS = (-2.0, -1.0, 0.0, 0.7, 1.4, 2.1, 3.0, 4.0)  # In deviations of demand.


def batch_cycles(product: StockedProduct, price: float, demand: float) -> list[float]:
    """List the batches that are worth trying, in periods of this mean `demand`, shortest first.

    The list is empty for an item that has no reason to order in batches.
    """
    terms = product.terms
    if not demand or terms.shelf_life == 1:
        return []
    shortest = terms.least / demand
    longest = min(terms.most / demand, terms.peak / demand, terms.shelf_life or _LONGEST_CYCLE)
    economic = min(_economic_cycle(product, price, demand), longest)
    if shortest < _SHORTEST_LEAST_ORDER and economic < _SHORTEST_ECONOMIC_ORDER:
        return []
    cycles = {max(min(economic * factor, longest), shortest) for factor in _CYCLE_FACTORS}
    return sorted(cycles)


def reorder_points(served: Array, sd: Array) -> Array:
    """Give a row of reorder points for each trial, from demand's mean and deviation by weekday.

    None is below 0, where a rule whose sales are lost would never order again.
    """
    points = served + np.outer(_SAFETY_FACTORS, sd)
    return np.unique(np.vstack([points.clip(0), np.zeros_like(served)]), axis=0)


def _economic_cycle(product: StockedProduct, price: float, demand: float) -> float:
    """Give the economic order quantity in periods of demand. Decay counts as a cost of holding."""
    waste = float(product.terms.spoils.mean()) * (product.unit_cost + product.spoilage_cost)
    holding = product.holding_cost + waste
    if not product.order_cost:
        return 0.0
    if holding > 0:
        return math.sqrt(2 * product.order_cost / (holding * demand))
    margin = (price - product.unit_cost + product.lost_sale_cost) * demand
    if margin <= 0:
        return _FREE_CYCLE
    return max(product.order_cost / (_FREE_ORDER_SHARE * margin), _FREE_CYCLE)
