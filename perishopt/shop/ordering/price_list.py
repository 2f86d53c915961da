"""The prices among which `replenish` chooses for one row."""

import math
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.shop.ordering.day import StockedProduct
from perishopt.shop.ordering.item_row import check_demand
from perishopt.shop.ordering.refusals import Infeasible, Unbounded
from perishopt.shop.ordering.schemas import Row

_MOST_PRICES = 2000  # Where the price may be anything, each is then 0.1% or so from the next.


class PriceList(NamedTuple):
    prices: Array  # In rising order.
    is_complete: bool  # Whether no other price needs to be tried.


def allowed_prices(row: Row, product: StockedProduct) -> PriceList:
    """List the prices that the row's limits and steps allow. Raises Invalid."""
    fixed = row["fix_price"]
    low = np.fmax(np.fmax(row["min_price"], fixed), 0)
    high = np.fmin(row["max_price"], fixed)
    if low > high:
        raise Infeasible("No price meets the limits on price.")
    response = product.elasticity if product.price_law == "isoelastic" else product.price_slope
    has_no_ceiling = math.isnan(high)
    if has_no_ceiling:
        high = max(_highest_useful_price(product, response), 2 * low)
    elif product.price_law == "linear" and response:
        high = min(high, max(_highest_useful_price(product, response), low))
    if product.price_law == "isoelastic" and response and low < high:
        if not (low or product.unit_cost) and response > 1:
            raise Unbounded("Profit grows without limit as the price falls. Give a unit_cost.")
        low = low or product.unit_cost or high / _MOST_PRICES

    if row["step_price"] > 0 and math.isnan(fixed):
        prices, is_complete = _prices_on_steps(low, high, row["step_price"], row["offset_price"])
    else:
        prices, is_complete = _prices_between(low, high)
    if not response:  # Demand is the same at any price, so the highest is the best.
        prices, is_complete = prices[-1:], True
    if has_no_ceiling and product.price_law != "linear":  # Some demand is left above `high`.
        is_complete = False

    can_draw = _can_draw_demand(product, prices)
    prices = prices[can_draw] if can_draw.any() else prices[:1]
    check_demand(product, prices[-1])
    return PriceList(prices, bool(is_complete and can_draw.all()))


def _highest_useful_price(product: StockedProduct, response: float) -> float:
    """Give a price above which there is little or no profit."""
    if not response or (product.price_law == "isoelastic" and response <= 1):
        raise Unbounded(
            "Demand falls too little as the price rises, so profit has no maximum. Give fix_price "
            "or max_price; fix_price=0 finds the least cost."
        )
    if product.price_law == "linear":  # Demand is 0 from here on.
        return (product.base_demand + product.noise_mean) / response
    # These are several times the best price under certain demand, since waste raises that.
    if product.price_law == "isoelastic":
        return 6 * (product.unit_cost or 1) * response / (response - 1)
    return 2 * product.unit_cost + 6 / response


def _prices_on_steps(low: float, high: float, step: float, offset: float) -> PriceList:
    first = math.ceil((low - offset) / step - 1e-9)
    last = (high - offset) / step + 1e-9
    if first > last:
        raise Infeasible("No price on the steps meets the limits on price.")
    counts = np.unique(np.floor(np.linspace(first, last, _MOST_PRICES)))
    return PriceList((offset + step * counts).round(10), last - first < _MOST_PRICES - 1)


def _prices_between(low: float, high: float) -> PriceList:
    """List both ends, and prices of four digits between them."""
    digits = 4 - math.ceil(math.log10(high or 1))
    inner = np.linspace(low, high, _MOST_PRICES).round(digits).clip(low, high)
    return PriceList(np.unique([low, *inner, high]), low == high)


def _can_draw_demand(product: StockedProduct, prices: Array) -> Array:
    """Mark the prices at which a negative binomial's variance is above its mean on every day."""
    if product.demand_law != "negative_binomial":
        return np.ones(len(prices), dtype=bool)
    mean = product.mean_demand(prices)
    quietest = min(factor for factor in product.weekday_factors if factor)
    return product.sd_at(mean) ** 2 * quietest > mean * (1 + 1e-9)
