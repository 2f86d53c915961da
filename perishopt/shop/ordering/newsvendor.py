"""The newsvendor's view of one order: the periods that it serves, and its critical ratio.

The newsvendor orders the quantile of demand at underage / (underage + overage), where those are
the costs of a unit too few and of a unit too many. Tuning starts from that level, and today's
order uses it to follow a forecast.
"""

import math
from typing import NamedTuple

from perishopt.common.arrays import Array
from perishopt.shop.ordering.day import StockedProduct, Terms


class Exposure(NamedTuple):
    """The periods whose demand bears on today's order, counted from today."""

    first: int  # Before this, demand is met from stock that will be gone by the arrival.
    arrival: int
    end: int  # The first period that the order need not, or cannot, serve.


def review_period(terms: Terms, weekday: int) -> int:
    """Count the periods from this weekday until the next on which an order can be placed."""
    return next(gap for gap in range(1, 8) if terms.orders_on[(weekday + gap) % 7])


def exposure(terms: Terms, weekday: int) -> Exposure:
    """Find the exposure of the usual order on this weekday."""
    return exposure_of_delivery(terms, terms.lead_time, review_period(terms, weekday))


def exposure_of_delivery(terms: Terms, arrival: int, review: int) -> Exposure:
    """Find the exposure of an order that comes in `arrival` periods, `review` before the next."""
    life = terms.shelf_life or math.inf
    first = 0 if terms.waits else int(max(arrival - life + 1, 0))
    return Exposure(first, arrival, arrival + int(min(review, life)))


def sum_over_periods(values: Array, weekday: int, start: int, end: int) -> float:
    """Sum a series that repeats from Monday, over these periods from today."""
    return float(sum(values[(weekday + t) % len(values)] for t in range(start, end)))


def unit_overage(product: StockedProduct, periods: int = 1, least_expiry: float = 0.0) -> float:
    """Estimate what a unit too many costs.

    Args:
        product: The item.
        periods: How far apart deliveries are.
        least_expiry: A floor on the unit's chance of expiring, for sales that come in rare lumps.
    """
    terms = product.terms
    decays = 1 - (1 - float(terms.spoils.mean())) ** periods
    expires = 0.0
    if terms.shelf_life:
        # The unit surely expires if it lasts only until the next delivery. The power makes the
        # chance a quarter where it lasts for three deliveries, as tuned rules have it.
        expires = max(min(periods / terms.shelf_life, 1) ** 1.25, least_expiry)
    wasted = 1 - (1 - decays) * (1 - expires)
    return periods * product.holding_cost + wasted * (product.unit_cost + product.spoilage_cost)


def critical_ratio(
    product: StockedProduct, price: float, periods: int = 1, least_expiry: float = 0.0
) -> float:
    """Give the newsvendor's chance of meeting all demand. See `unit_overage` for the arguments."""
    underage = max(price - product.unit_cost + product.lost_sale_cost, 0)
    if product.terms.waits:
        underage = underage * product.terms.leaves + product.shortage_cost
    overage = unit_overage(product, periods, least_expiry)
    ratio = underage / ((underage + overage) or 1)
    return min(max(ratio, 0.02), 0.995)  # A cost of 0 would ask for an infinite quantile.
