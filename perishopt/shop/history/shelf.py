"""What stock and waste show: the rate of decay, and the periods that sold out."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from perishopt.common.arrays import Array
from perishopt.shop.demand.regression import standard_error
from perishopt.shop.history.periods import Periods

_FEWEST_PERIODS = 5  # With fewer, the standard error of a rate means little.
_CLEARLY_BETTER = 6.0  # In scaled deviance: a likelihood ratio of 20.
_NEARLY_ALL = 0.99  # A share spoiled that is a rule of throwing all away, and no rate of decay.
_OFTEN = 0.25  # Restocked this often, the other periods probably were too.


class Decay(NamedTuple):
    rate: float  # Infinite if nothing lasts beyond its period.
    se: float


@dataclass
class Shelf:
    """A share 1 - exp(-decay_rate) of the stock at risk spoils in a period.

    What is at risk depends on when waste is counted: the opening stock, what is left at closing,
    or, as the models have it, something between.
    """

    periods: Periods

    @cached_property
    def restocked(self) -> Array:
        """Periods that used more than they opened with, so that `stock` was no limit."""
        return self._left < -self._rounding

    @cached_property
    def sold_out(self) -> Array:
        p = self.periods
        # Waste found after closing was there to be bought.
        left = p.stock - p.sold if self._sold_in_time == 1 else self._left
        emptied = (left <= self._rounding) & ~self.restocked & (p.sold > 0)
        # Where sales pass the stock more often than they stop at it, they stop there by chance.
        return emptied & (emptied.sum() > self.restocked.sum())

    def decay(self, demand: Array) -> Decay | None:
        """`demand` says how early each period that sold out did so."""
        if self._usable.sum() < _FEWEST_PERIODS or self.restocked.mean() > _OFTEN:
            return None
        lasted = np.divide(self.periods.sold, demand, out=np.ones(len(demand)), where=self.sold_out)
        share, at_risk = self._share(self._sold_in_time, lasted[self._usable])
        if share >= _NEARLY_ALL:
            return Decay(math.inf, math.nan)
        if not at_risk.any():
            return None
        residuals = self.periods.spoiled[self._usable] - share * at_risk
        se = standard_error(residuals / at_risk.sum(), np.ones(len(at_risk)), residuals)
        return Decay(-math.log1p(-share), se / (1 - share))

    @cached_property
    def _left(self) -> Array:
        return self.periods.stock - self.periods.sold - np.nan_to_num(self.periods.spoiled)

    @cached_property
    def _rounding(self) -> float:
        """Stock that is left only because the figures were rounded, or is less than a unit."""
        sold = self.periods.sold
        digits = next((d for d in range(5) if abs(sold - sold.round(d)).max() < 1e-9), 5)
        return 1.5 * 10.0**-digits if digits else 0.999

    @cached_property
    def _usable(self) -> Array:
        return (self.periods.stock > 0) & (self.periods.spoiled >= 0) & ~self.restocked

    @cached_property
    def _sold_in_time(self) -> float | None:
        """The share of sales that is not at risk: 0 or 1, or None for decay all through."""
        spoiled = self.periods.spoiled[self._usable]
        if len(spoiled) < _FEWEST_PERIODS or not spoiled.any():
            return None
        deviance = {}
        for timing in (None, 0.0, 1.0):
            share, at_risk = self._share(timing, 1.0)
            expected = np.maximum(share * at_risk, 1e-6 * spoiled.mean())
            deviance[timing] = 2 * special.kl_div(spoiled, expected).sum()
        best = min(deviance, key=deviance.__getitem__)
        gain = (deviance[None] - deviance[best]) * (len(spoiled) - 1)
        return best if gain > _CLEARLY_BETTER * deviance[best] else None

    def _share(self, timing: float | None, lasted: Array | float) -> tuple[float, Array]:
        """The share that spoils in a period, and the stock at risk in each."""
        p, usable = self.periods, self._usable
        stock, sold, spoiled = p.stock[usable], p.sold[usable], p.spoiled[usable].sum()
        at_risk = np.maximum(stock - (0.5 if timing is None else timing) * sold, 0)
        share = min(spoiled / at_risk.sum(), _NEARLY_ALL) if at_risk.any() else 0.0
        for _ in range(20 if timing is None and share else 0):
            # The stock equation, with steady sales for as long as stock lasted.
            decayed = -math.log1p(-share) * lasted
            at_risk = (stock * -np.expm1(-decayed) - sold * (1 - special.exprel(-decayed))) / share
            share, before = min(spoiled / at_risk.sum(), _NEARLY_ALL), share
            if abs(share - before) < 1e-5 * share:
                break
        return share, at_risk
