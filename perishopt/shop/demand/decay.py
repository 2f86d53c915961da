"""An item's rate of decay: a ratio estimate of its waste over its stock at risk."""

import math
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.shop.demand.regression import standard_error
from perishopt.shop.history.stock_record import FEWEST_WASTE_PERIODS, NEARLY_ALL, StockRecord

_OFTEN = 0.25  # If this share of the periods were restocked, the others probably were too.


class DecayEstimate(NamedTuple):
    rate: float  # Infinite if nothing lasts beyond its period.
    se: float


def estimate_decay(stock: StockRecord, demand: Array) -> DecayEstimate | None:
    """Estimate the rate of decay, or return None if too little is known of the stock.

    Args:
        stock: The item's stock, sales and waste.
        demand: Each period's demand, which shows how early one that sold out did so.
    """
    periods = stock.periods
    if stock.shows_waste.sum() < FEWEST_WASTE_PERIODS or stock.restocked.mean() > _OFTEN:
        return None
    lasted = np.divide(periods.sold, demand, out=np.ones(len(demand)), where=stock.sold_out)
    share, at_risk = stock.spoiled_share(stock.waste_timing, lasted[stock.shows_waste])
    if share >= NEARLY_ALL:
        return DecayEstimate(math.inf, math.nan)
    if not at_risk.any():
        return None
    residuals = periods.spoiled[stock.shows_waste] - share * at_risk
    se = standard_error(residuals / at_risk.sum(), np.ones(len(at_risk)), residuals)
    return DecayEstimate(-math.log1p(-share), se / (1 - share))
