"""Scaling a tuned rule from the demand that it was made for to today's forecast."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from perishopt.common.arrays import Array
from perishopt.shop.demand.forecast import Forecast
from perishopt.shop.ordering.compiled_day import OrderingRule
from perishopt.shop.ordering.day import StockedProduct
from perishopt.shop.ordering.newsvendor import (
    Exposure,
    critical_ratio,
    exposure,
    exposure_of_delivery,
    sum_over_periods,
)
from perishopt.shop.ordering.order_days import OrderSlot
from perishopt.shop.ordering.ordering_rule import never_orders

_LONGEST_FORECAST = 14  # Periods after a delivery. Further off, a forecast only repeats its week.
_LEAST_STEADY = 0.1  # A floor on mean over deviation. Below it, a gamma law is all at 0.
_LUMPY = 2  # A least order is a batch if it lasts for more than so many deliveries.
_STILL_SELLING = 0.5  # With less of its tuned demand than this, a batch may no longer pay.


class OrderOutlook(NamedTuple):
    """The forecast that one order rests on. Its arrays run by period from today."""

    mean: Array
    sd: Array  # The deviation of each period's error.
    correlation: Array  # Between two periods' errors, in the total up to each period.
    price: float  # The price at which this demand is expected.

    def spread(self, span: Exposure) -> float:
        """Give the deviation of the error in the total demand over an order's exposure."""
        one_item = Forecast(self.mean[None], self.sd[None], self.correlation[None], np.ones(1))
        return float(one_item.spread(span.first, span.end - 1)[0])

    def extended(self, periods: int) -> "OrderOutlook":
        """Make the forecast at least so many periods long, by repeating its last week."""
        more = periods - len(self.mean)
        if more <= 0:
            return self
        mean, sd = (np.append(part, np.resize(part[-7:], more)) for part in (self.mean, self.sd))
        return OrderOutlook(mean, sd, np.pad(self.correlation, (0, more), "edge"), self.price)


def forecast_horizon(
    lead_time: Array, shelf_life: Array, is_daily: Array, in_batches: Array
) -> Array:
    """Count, for each row, the periods of a forecast that its order can depend on."""
    serves = np.where(in_batches, _LONGEST_FORECAST, np.where(is_daily, 1, 7))
    lasts = np.clip(np.nan_to_num(shelf_life), 1, _LONGEST_FORECAST)
    return (lead_time + np.maximum(serves, lasts)).astype(int)


def scale_to_forecast(
    rule: OrderingRule,
    product: StockedProduct,
    price: float,
    weekday: int,
    outlook: OrderOutlook,
    slot: OrderSlot,
) -> OrderingRule:
    """Make the rule for one of today's orders, from one that was tuned at `price`.

    A tuned level is the newsvendor's, plus what tuning added to that. The first part is worked out
    again from the forecast and its errors. The second part moves in proportion to the forecast.
    The rule that comes back holds for today's `weekday` alone.
    """
    terms = product.terms
    # What was tuned counts its periods from the day on which the order falls due.
    due_day = weekday + slot.delay
    tuned_span = exposure(terms, due_day)
    first, arrival, end = tuned_span
    now = outlook.mean.tolist()
    was = [float(rule.demand[(due_day + t) % len(rule.demand)]) for t in range(max(len(now), end))]
    tuned_spread = sum_over_periods(rule.sd**2, due_day, first, end) ** 0.5
    tuned_level = float(rule.level[due_day % len(rule.level)])
    tuned_reorder = float(rule.reorder[due_day % len(rule.reorder)])
    gap = tuned_level - terms.least / 2 - tuned_reorder
    added = tuned_level - _newsvendor_level(product, tuned_span, was, tuned_spread, price)
    # A least order that lasts for long lifts the level, and does not shrink with the forecast.
    is_lumpy = terms.least > _LUMPY * (end - arrival) * float(rule.demand.mean())
    lump = min(max(added - gap, 0.0), terms.least / 2) if is_lumpy else 0.0
    added -= lump

    span = exposure_of_delivery(terms, arrival + slot.delay, slot.review)
    spread = outlook.spread(span)
    # A batch serves some periods after the next delivery too, as far as the forecast reaches.
    batch = min(gap / (float(rule.demand.mean()) or 1), (terms.shelf_life or math.inf) - 1)
    later = min(max(round(batch), 0), len(now) - span.end)
    served = sum(now[span.arrival : span.end + later])
    growth = served / (sum(was[arrival : end + later]) or math.inf)
    # This is the forecast's relative error, over that of the demand that the rule was tuned on.
    exposed = sum(now[span.first : span.end])
    noise_ratio = spread * sum(was[first:end]) / (tuned_spread * exposed or math.inf)

    trust = 1.0  # The share of tuning's corrections that is kept.
    if product.limits:
        # The newsvendor knows nothing of the limits, so what was added is a safety margin.
        if tuned_spread and batch < 0.5:
            added *= noise_ratio
    elif not (product.order_cost or terms.least > terms.step):
        # Only fine corrections are at stake, and they belong to the noise that they were tuned on.
        if never_orders(rule, terms):
            trust = 0.0
        elif noise_ratio:
            trust = min(noise_ratio, 1 / noise_ratio)
        else:
            trust = float(tuned_spread == spread)

    def scale(units: float) -> float:
        # Up to half a case of a tuned figure is an accident of rounding, which must not grow.
        accident = min(max(units, -terms.step / 2), terms.step / 2)
        return trust * (accident * min(growth, 1) + (units - accident) * growth)

    level = _newsvendor_level(product, span, now, spread, outlook.price) + scale(added) + lump
    reorder = level - terms.least / 2 - scale(gap)
    # Below 0, a reorder point would leave the shelf empty though the item sells nearly as well.
    if (is_lumpy or batch >= 1) and growth > _STILL_SELLING and not never_orders(rule, terms):
        reorder = max(reorder, min(tuned_reorder, 0.0))
    if not (served or terms.waits):
        level, reorder = 0.0, -terms.least / 2
    from_monday = np.arange(-weekday, len(now) - weekday) % len(now)  # As a rule's arrays run.
    return OrderingRule(
        level=np.array([level], dtype=float),
        reorder=np.array([reorder], dtype=float),
        demand=outlook.mean[from_monday],
        sd=outlook.sd[from_monday],
        weights=1 + trust * (rule.weights - 1),
        pace=1 + trust * (rule.pace - 1),
    )


def _newsvendor_level(
    product: StockedProduct, span: Exposure, mean: Sequence[float], spread: float, price: float
) -> float:
    """Add a safety stock to the mean demand that the order serves.

    Sales are skewed, so the total demand over the `span` is taken to follow a gamma law, whose
    deviation is `spread`.
    """
    first, arrival, end = span
    total = sum(mean[first:end])
    served = sum(mean[arrival:end])
    if not served or spread < 1e-6 * total:
        return served
    shape = max(total / spread, _LEAST_STEADY) ** 2
    # A spare unit expires if the rest of its life brings under half the demand that is expected.
    rest = shape * max(product.terms.shelf_life - 1, 1) / (end - first)
    least_expiry = float(special.gammainc(rest, rest / 2))
    chance = critical_ratio(product, price, end - arrival, least_expiry)
    return served + total * (float(special.gammaincinv(shape, chance)) / shape - 1)
