"""What a calendar's events did to sales, and the sales as they would have been without them.

An event's factor is its days' sales over their baseline, which is the recent mean of ordinary days
of the same weekday. It is shrunk towards 1 as far as its noise calls for, as in a normal model
with a prior at 1. The history is walked once, so nothing depends on a later period.
"""

from dataclasses import replace

import numpy as np

from perishopt.common.arrays import Array, is_whole
from perishopt.shop.history.dates import weekday_of
from perishopt.shop.history.event_calendar import NO_EVENT, SpecialDays
from perishopt.shop.history.periods import Periods

_BASELINE_RATE = 0.25  # The baseline follows about the last month of each weekday.
_NOISE_RATE = 0.05  # A spread needs about twenty errors.
_FIRST_NOISE = 0.25  # The relative variance of a period's sales, until errors show better.
_PRIOR_VARIANCE = 0.4  # Events that are worth naming often move demand by half or more.
_YEARLY_VARIANCE = 0.01  # One event differs by a tenth from year to year, however well measured.


class EventEffects:
    """One store's sales without their events, and each event's factor as it became known.

    Attributes:
        ordinary: The units that would have sold, by item and period.
    """

    def __init__(self, sold: Array, days: SpecialDays, cycle: int, periods: int) -> None:
        """
        Args:
            sold: Units, by item and period. It is NaN where the item was not on offer.
            days: The calendar, by item and period.
            cycle: The periods after which the pattern of sales repeats: 7 for days, and else 1.
            periods: How many periods are known so far. A replay gives the later ones to `observe`.
        """
        items = len(sold)
        self.ordinary = sold.copy()
        self._days, self._is_special = days, days.is_special
        # By event: the sums of sales, of the baseline and of its variance.
        self._sums: dict[int, Array] = {}
        self._learnt: dict[int, Array] = {}  # By event: each item's factor.
        self._total, self._weight = np.zeros((2, cycle, items))
        self._noise = np.full(items, _FIRST_NOISE)
        for t in range(min(periods, sold.shape[1])):
            self.observe(t, sold[:, t])

    def observe(self, t: int, units: Array) -> None:
        """Learn from each item's units in the next period, `t`."""
        self.ordinary[:, t] = units
        if not (units > 0).any():  # A shut day teaches nothing.
            return
        days, total, weight, noise = self._days, self._total, self._weight, self._noise
        factor, turn = days.factor[:, t], t % len(total)
        baseline = total[turn] / np.maximum(weight[turn], 1e-100)
        is_seen = ~np.isnan(units) & (factor > 0)
        is_comparable = is_seen & (baseline > 0)
        for event in set(days.event[is_comparable, t].tolist()) - {NO_EVENT}:
            which = is_comparable & (days.event[:, t] == event)
            is_learnt = which & days.is_learnt[:, t]
            own = units / np.where(is_learnt, factor, 1)  # Other entries explain the rest.
            learnt = self._learn(event, np.where(which, [own, baseline, noise * baseline**2], 0))
            factor = np.where(is_learnt, factor * learnt, factor)
        if self._is_special[:, t].any():
            self.ordinary[:, t] = np.divide(units, factor, out=baseline.copy(), where=factor > 0)

        is_usual = is_seen & ~self._is_special[:, t]
        errors = np.divide(units, baseline, out=np.ones(len(units)), where=is_comparable) - 1
        noise += _NOISE_RATE * (is_usual & is_comparable) * (np.minimum(errors**2, 4) - noise)
        total[turn] += _BASELINE_RATE * is_usual * (np.nan_to_num(units) - total[turn])
        weight[turn] += _BASELINE_RATE * is_usual * (1 - weight[turn])

    def factors_of(self, item: int) -> dict[int, float]:
        """Give an item's factor for each event that it has been seen in so far."""
        factors = {event: float(learnt[item]) for event, learnt in self._learnt.items()}
        return {event: factor for event, factor in factors.items() if not np.isnan(factor)}

    def _learn(self, event: int, evidence: Array) -> Array:
        """Add one period's evidence, and give each item's factor, or NaN for those with none."""
        self._sums[event] = self._sums.get(event, 0) + evidence
        sold, baseline, variance = self._sums[event]
        baseline = np.where(baseline > 0, baseline, np.nan)
        trust = _PRIOR_VARIANCE / (_PRIOR_VARIANCE + _YEARLY_VARIANCE + variance / baseline**2)
        factors = 1 + trust * (np.maximum(sold, 0) / baseline - 1)
        self._learnt[event] = factors
        return factors


def select_ordinary_periods(periods: Periods, factor: Array, is_special: Array) -> Periods:
    """Leave an item's special periods out of its fit, since an offer moves its price too.

    A weekday that would be lost altogether is kept, with its sales divided by the given factors.
    """
    weekdays = weekday_of(periods.day)
    has_ordinary = np.bincount(weekdays[~is_special], minlength=7) > 0
    is_divided = is_special & ~has_ordinary[weekdays] & (factor > 0)
    sold = periods.sold.astype(float)
    divided = sold[is_divided] / factor[is_divided]
    if is_whole(periods.sold):  # Rounding the running total keeps the units whole, and their mean.
        divided = np.diff(divided.cumsum().round(), prepend=0)
    sold[is_divided] = divided
    return replace(periods, sold=sold).take(~is_special | is_divided)
