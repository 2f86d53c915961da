"""The signs that a period sold out, so that its sales are only a floor on demand.

Each function gives 1 where a period sold out, 0 where it did not, and NaN where it cannot tell.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array

# A scale and a till round a weight differently, by up to this share of it. Half a unit is the
# limit, so that a count of whole units must be met exactly.
_ROUNDING = 0.02


class KnownStock(NamedTuple):
    """What a shop's own records show, by item and period. It is NaN where they show nothing."""

    counted: Array  # The morning's count.
    delivered: Array  # The earlier orders that arrived that morning. The count should hold them.
    bought: Array  # What was ordered after the count, and came at once.


def find_opening_stock(stock: KnownStock, sold: Array, keeps_a_day: Array) -> Array:
    """Give the stock that was there to be sold, by item and period, or NaN."""
    is_uncounted = np.isnan(stock.counted)
    # Goods that keep for a day need no count, since they open with just that day's delivery.
    has_delivery = ~(np.isnan(stock.delivered) & np.isnan(stock.bought))
    opening = np.where(is_uncounted & keeps_a_day[:, None] & has_delivery, 0, stock.counted)
    opening += np.nan_to_num(stock.bought)
    # Where more was sold than was counted, the count was made before the delivery came.
    is_early = is_uncounted | np.isnan(judge_by_stock(opening, sold))
    return opening + is_early * np.nan_to_num(stock.delivered)


def judge_by_stock(opening: Array, sold: Array) -> Array:
    """A period sold out if its sales came to its stock. Sales beyond that show a wrong count."""
    left = opening - np.nan_to_num(sold)
    rounding = np.minimum(_ROUNDING * opening, 0.5)
    return np.where(left >= -rounding, left <= rounding, np.nan)


def judge_by_waste(spoiled: Array, sold: Array) -> Array:
    """Goods that keep for a day sold out if none were thrown away.

    Both arrays run by item and period, over one store. A store that has never recorded any waste
    shows nothing. An empty cell is no waste only where the store never writes 0.
    """
    if not (spoiled > 0).any():
        return np.full(sold.shape, np.nan)
    if not (spoiled == 0).any():
        has_begun = np.maximum.accumulate((spoiled > 0).any(axis=0))
        spoiled = np.where(np.isnan(spoiled) & (sold > 0) & has_begun, 0, spoiled)
    return np.where(np.isnan(spoiled), np.nan, spoiled == 0)


def combine_signs(*signs: Array) -> Array:
    """Go by the first sign that can tell."""
    return reduce(lambda sure, other: np.where(np.isnan(sure), other, sure), signs)
