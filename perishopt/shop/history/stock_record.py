"""What an item's stock and waste show: the periods that sold out, and the stock at risk."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from perishopt.common.arrays import Array
from perishopt.shop.history.periods import Periods
from perishopt.shop.history.sell_outs import combine_signs, judge_by_waste

FEWEST_WASTE_PERIODS = 5  # With fewer, the standard error of a rate means little.
NEARLY_ALL = 0.99  # So large a share spoiled is a rule of throwing all away, and no rate of decay.
_CLEARLY_BETTER = 6.0  # In scaled deviance: a likelihood ratio of 20.


@dataclass
class StockRecord:
    """One item's stock, sales and waste.

    A share 1 - exp(-decay_rate) of the stock at risk spoils in a period. What is at risk depends
    on when waste is counted: the opening stock, what is left at closing, or, as the models have
    it, something between.
    """

    periods: Periods
    keeps_a_day: bool = False  # Whether it is known that all that is not sold is thrown away.

    @cached_property
    def restocked(self) -> Array:
        """Which periods used more than they opened with, so that `stock` was no limit."""
        return self._left < -self._rounding

    @cached_property
    def sold_out(self) -> Array:
        """Which periods ran out of stock, so that their sales are only a floor on demand."""
        return (self.sell_outs == 1) & (self.periods.sold > 0)

    @cached_property
    def sell_outs(self) -> Array:
        """Give 1 where a period sold out, 0 where it did not, and NaN where nothing shows which."""
        periods = self.periods
        signs = [periods.sold_out]
        if (periods.stock > 0).any():
            signs.append(np.where(np.isnan(periods.stock) | self.restocked, np.nan, self._emptied))
        if self.keeps_a_day:
            signs.append(judge_by_waste(periods.spoiled[None], periods.sold[None])[0])
        return combine_signs(*signs)

    @cached_property
    def _emptied(self) -> Array:
        periods = self.periods
        # Waste found after closing was there to be bought.
        left = periods.stock - periods.sold if self.waste_timing == 1 else self._left
        emptied = (left <= self._rounding) & ~self.restocked & (periods.sold > 0)
        # Where sales pass the stock more often than they stop at it, they stop there by chance.
        return emptied & (emptied.sum() > self.restocked.sum())

    @cached_property
    def shows_waste(self) -> Array:
        """Which periods have both a known stock and a count of their waste."""
        return (self.periods.stock > 0) & (self.periods.spoiled >= 0) & ~self.restocked

    @cached_property
    def waste_timing(self) -> float | None:
        """When waste is counted: 0 before the sales, 1 after them, or None for steady decay.

        Steady decay is assumed unless another timing has a clearly lower Poisson deviance.
        """
        spoiled = self.periods.spoiled[self.shows_waste]
        if len(spoiled) < FEWEST_WASTE_PERIODS or not spoiled.any():
            return None
        deviance = {}
        for timing in (None, 0.0, 1.0):
            share, at_risk = self.spoiled_share(timing, 1.0)
            expected = np.maximum(share * at_risk, 1e-6 * spoiled.mean())
            deviance[timing] = 2 * special.kl_div(spoiled, expected).sum()
        best = min(deviance, key=deviance.__getitem__)
        gain = (deviance[None] - deviance[best]) * (len(spoiled) - 1)
        return best if gain > _CLEARLY_BETTER * deviance[best] else None

    def spoiled_share(self, timing: float | None, lasted: Array | float) -> tuple[float, Array]:
        """Return the share that spoils in a period, and the stock at risk in each that shows waste.

        Args:
            timing: When waste is counted, as `waste_timing` gives it.
            lasted: The share of each of those periods for which the stock lasted.
        """
        stock = self.periods.stock[self.shows_waste]
        sold = self.periods.sold[self.shows_waste]
        spoiled = self.periods.spoiled[self.shows_waste].sum()
        at_risk = np.maximum(stock - (0.5 if timing is None else timing) * sold, 0)
        share = min(spoiled / at_risk.sum(), NEARLY_ALL) if at_risk.any() else 0.0
        if timing is not None or not share:
            return share, at_risk
        # Iterate on the stock equation, with steady sales for as long as the stock lasted.
        for _ in range(20):
            decayed = -math.log1p(-share) * lasted
            at_risk = (stock * -np.expm1(-decayed) - sold * (1 - special.exprel(-decayed))) / share
            before = share
            share = min(spoiled / at_risk.sum(), NEARLY_ALL)
            if abs(share - before) < 1e-5 * share:
                break
        return share, at_risk

    @cached_property
    def _left(self) -> Array:
        return self.periods.stock - self.periods.sold - np.nan_to_num(self.periods.spoiled)

    @cached_property
    def _rounding(self) -> float:
        """The most stock that could be left only by rounding, or as less than one unit."""
        sold = self.periods.sold
        digits = next((d for d in range(5) if abs(sold - sold.round(d)).max() < 1e-9), 5)
        return 1.5 * 10.0**-digits if digits else 0.999
