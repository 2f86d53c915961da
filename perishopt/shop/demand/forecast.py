"""Forecasting demand, and the size of the forecast's error, from the sales before it.

Exponential smoothing with multiplicative weekday factors (Winters, "Forecasting sales by
exponentially weighted moving averages", Management Science 6(3), 1960), without his trend.
Three levels, slow to fast, are blended. An item's weekday factors are shrunk towards the shop's,
as far as its own noise calls for. The spread is that of the forecast's own past errors.

The history is walked once, a period at a time, with all items in one array. A forecast is made
before its first period is seen, so it cannot look ahead. Each constant was moved both ways on
real sales; `benchmarks/forecast.py` measures the result.
"""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from perishopt.common.arrays import Array

_WEEK = 7
# A forecast looks back a year, and up to 13 weeks more: its start moves in strides, so that a
# replay need not walk the year again each day, and still gets what that day's order would.
_MEMORY = 364
_RESTART = 91
_TINY = 1e-100  # It keeps 0/0 at 0, whatever the unit of sales.

# Each is the weight of the newest observation.
_LEVEL_RATES = np.array([[0.03], [0.15], [0.5]])  # A month, a week, and the last two days.
_ERROR_RATE = 0.05  # A spread needs about twenty errors.
_SHOP_WEEK_RATE = 0.1  # The shop's week is seen in every item, so it can follow the season.
_ITEM_WEEK_RATE = 0.02  # An item's own is seen once a week, so it needs a year.
_SHUT_RATE = 0.3

# Real sales wander, but drift back: the level goes most of the way from the slow average to the
# week's, and today's forecast a little of the way on to the fast one.
_WEEK_PULL = 0.7
_FAST_PULL = 0.25
_FADE = 0.75  # What is left, a day later, of a departure from the level.
_SHOP_PULL = 0.5  # Half of the shop's rush or lull is news that the item's own levels lack.
_OUTLIER = 2.5  # A sale beyond this many standard deviations is more often a party than a trend.
# Four errors in a row past 0.75 standard deviations on one side come by chance once in 200 days.
# They are taken as a step in the level, and the past keeps only this much of its weight.
_STEP_RUN = 4
_STEP_SIZE = 0.75
_STEP_KEEPS = 0.4
_TRACKED = 14  # Errors are kept this far ahead, at a cost of its square. Further ones are alike.
_WILD = 4  # One error counts for at most this many usual ones.
_SD_PER_MAD = math.sqrt(math.pi / 2)  # As for normal errors. Mean absolute errors resist outliers.
_FIRST_CV = 0.6  # This is a new item's noise, until its own errors show better.
_FIRST_WEIGHT = 0.1  # That first guess is worth two days of evidence.
_ONE_OFF = 0.5  # The chance that an item's first day of sales is followed by others.
_LEAST_FACTOR = 0.01  # Ratios are divided by the shop's factor, which must not fade to 0.
_LEAST_OWN_WEEK = 0.1  # Items' weekday factors differ from their shop's by at least this.
# With `_SHUT_RATE`, a weekday is taken as shut after three closures (two, at the start), and as
# open after two openings. Two closures would be fooled by Christmas and New Year's Day.
_SHUT_AT_FIRST = 0.3
_SHUT_ABOVE = 0.6
# An item had nothing to sell if its run of blank days is less likely than this. Its level is then
# held for a week of open days. Longer gaps are often a season's end, when holding it wastes stock.
_ABSENT_CHANCE = 1e-3
_STEADY_ABSENT_CHANCE = 1e-2  # Where the spread too rules out a blank day, less of a record does.
_ABSENT_DAYS = 7
_ABSENT_LONGER_PERIODS = 2
_NO_CHANCE = 1e-4  # After a longer run that is this unlikely, an item starts again as if new.
_UNLIKELY = 0.05  # If an open shop would sell nothing less often than this, it was shut.


class Forecast(NamedTuple):
    """A forecast made at the start of one period.

    Its arrays have a row for each item, and a column for each period from then on. An item that has
    not yet sold has NaN. A day on which the shop is expected to be shut has 0.
    """

    mean: Array
    sd: Array  # The standard deviation of each period's error.
    correlation: Array  # Between two periods' errors, as the totals from today to each one show.
    periods: Array  # For each item, how many open periods it has been seen in.
    absent: Array = np.zeros(0)  # For each item, its latest blank periods, if too many for chance.

    def spread(self, first: Array | int, last: Array | int) -> Array:
        """Return the standard deviation of the error in the total of periods `first` to `last`.

        Args:
            first: The first period, for all items or for each, counting today as 0.
            last: The last period, given in the same way. It is part of the total.
        """
        ahead = np.arange(self.sd.shape[1])
        first, last = (np.reshape(end, (-1, 1)) for end in (first, last))
        sd = self.sd * ((first <= ahead) & (ahead <= last))
        shared = (self.correlation * (ahead == last)).sum(axis=1)
        return np.sqrt((1 - shared) * (sd**2).sum(axis=1) + shared * sd.sum(axis=1) ** 2)


def forecasts(
    sold: Array,
    horizon: int,
    todays: range,
    weekday: int | None = None,
    sold_out: Array | None = None,
    in_stock: Array | None = None,
) -> Iterator[Forecast]:
    """Forecast as of each of `todays`, from the periods before it alone.

    A period is read only after its own forecast is given, so a replay may fill it in till then.

    Args:
        sold: Units, by item and period, with no period skipped. NaN counts as none sold. Whether
            the shop was shut, or an item not yet listed, is judged here from what came before.
        horizon: How many periods to forecast, counting today.
        todays: Places among the periods, rising. They may lie past the history's end.
        weekday: The weekday of the first period, from Monday as 0. None if periods are not days.
        sold_out: Where `sold` is only a floor on demand.
        in_stock: Where there was surely something to sell, so that a blank period is no absence.

    Yields:
        A forecast for each of `todays`.
    """
    periods = sold.shape[1]

    def start_of_walk(today: int) -> int:
        return max(min(today, periods) - _MEMORY, 0) // _RESTART * _RESTART

    for first, group in groupby(todays, start_of_walk):
        wanted = set(group)
        has_sold = np.count_nonzero(sold[:, :first] > 0, axis=1) > 0
        smoother = _Smoother(has_sold, min(horizon, _TRACKED), has_week=weekday is not None)
        for today in sorted(wanted.union(range(first, min(max(wanted), periods)))):
            day = (today + (weekday or 0)) % _WEEK
            smoother.predict(day)
            if today in wanted:
                yield smoother.forecast(day, horizon)
            if today < periods:
                units = np.fmax(sold[:, today], 0.0)
                is_floor, is_stocked = (
                    m if m is None else m[:, today] for m in (sold_out, in_stock)
                )
                smoother.observe(day, units, is_floor, is_stocked)


def longest_absence(is_daily: bool) -> int:
    """Give the most blank periods for which an item that has nothing to sell keeps its level."""
    return _ABSENT_DAYS if is_daily else _ABSENT_LONGER_PERIODS


class _MovingAverage:
    """An exponentially weighted average that is unbiased from its first observation."""

    def __init__(self, shape: int | tuple[int, ...]) -> None:
        self.total = np.zeros(shape)
        self.weight = np.zeros(shape)

    def add(self, value: Array | float, rate: Array | float) -> None:
        self.total += rate * (value - self.total)
        self.weight += rate * (1 - self.weight)

    def discount(self, kept: Array) -> None:
        self.total *= kept
        self.weight *= kept

    def copy_from(self, other: "_MovingAverage", where: Array) -> None:
        np.copyto(self.total, other.total, where=where)
        np.copyto(self.weight, other.weight, where=where)

    def mean(self, prior: Array | float = 0.0, weight: float = _TINY) -> Array:
        """Return the average, blended with a prior whose `weight` fades as evidence comes."""
        faded = weight * (1 - self.weight)
        return (self.total + faded * prior) / (self.weight + faded)


class _OpeningDays:
    """Which days the shop was shut, and which weekdays it will be."""

    def __init__(self, items: int, has_week: bool) -> None:
        self._has_week = has_week
        self._longest_absence = longest_absence(has_week)
        self._since_sale = _WEEK
        # How often each weekday has had no sale at all: lately, and in the long run.
        self._lately = np.full(_WEEK, _SHUT_AT_FIRST)
        self._empty = _MovingAverage(_WEEK)
        self._was_bare = np.zeros(_WEEK, dtype=bool)  # Whether it has had no stock since it sold.
        self._blanks = _MovingAverage(items)  # How often each item sells nothing on an open day.
        self.blanks = np.zeros(items)
        self._gap = np.zeros(items)  # The open days since each item's last sale.
        self._blanks_then = np.ones(items)  # Its share of blank days at that sale.
        self._was_steady = np.zeros(items, dtype=bool)  # Whether its forecast was then far from 0.
        self.is_open = np.ones(_WEEK, dtype=bool)

    def observe(self, day: int, sells: Array, listed: Array, ran_out: bool) -> bool:
        """Learn from which items sold on a day, and return whether the shop was open.

        `ran_out` tells whether every item is known to have run out, or to have had no stock.
        """
        any_sale = bool(sells.any())
        # The chance that an open shop sells nothing: from its items, or from its usual weekday.
        # The steadiest item is left out, or a lone one would vouch for its own blank days.
        blanks = self.blanks[listed] + _TINY
        by_items = blanks.prod() / blanks.min(initial=1.0)
        chance = min(by_items, np.sort(self._empty.mean(1.0))[_WEEK // 2])
        was_open = any_sale or bool(listed.any() and self.is_open[day] and chance > _UNLIKELY)
        if any_sale or self._since_sale < _WEEK - 1:  # A long closure says nothing of weekdays.
            closure = self._weigh_closure(day, any_sale, ran_out)
            self._lately[day] += _SHUT_RATE * (closure - self._lately[day])
            self._empty.add(float(not any_sale), _ITEM_WEEK_RATE * (np.arange(_WEEK) == day))
        self._since_sale = 0 if any_sale else self._since_sale + 1
        if self._has_week:  # A slow seller alone can miss three Mondays by chance.
            self.is_open = (self._lately < _SHUT_ABOVE) | (chance**3 > _UNLIKELY**2)
        if was_open:
            self._blanks.add(~sells, _ITEM_WEEK_RATE * listed)
            # A prior of half a day keeps one day's sales from making every blank day a closure.
            self.blanks = self._blanks.mean(0.5, _ITEM_WEEK_RATE / 2)
        return was_open

    def _weigh_closure(self, day: int, any_sale: bool, ran_out: bool) -> float:
        """Say how surely a day shows that its weekday is shut, from 0 to 1.

        Nothing is ordered for a weekday that is taken as shut, so it could never be seen to open.
        Its first day with bare shelves therefore counts as usual, and earns it one more delivery.
        """
        is_first_bare = ran_out and not (any_sale or self._was_bare[day])
        self._was_bare[day] = not any_sale and (ran_out or self._was_bare[day])
        return self._empty.mean(_SHUT_AT_FIRST)[day] if is_first_bare else float(not any_sale)

    def count_gaps(self, sells: Array, is_steady: Array) -> Array:
        """Count an open day, and find the items that sell on it after having gone off sale."""
        is_back = sells & (self._gap > self._longest_absence)
        is_back[is_back] = self._blanks_then[is_back] ** self._gap[is_back] < _NO_CHANCE
        self._gap = (self._gap + 1) * ~sells
        self._blanks_then = np.where(sells, self.blanks, self._blanks_then)
        self._was_steady = np.where(sells, is_steady, self._was_steady)
        return is_back

    @property
    def unlikely_gaps(self) -> Array:
        """Each item's open days since its last sale, or 0 where chance explains them."""
        chance = np.where(self._was_steady, _STEADY_ABSENT_CHANCE, _ABSENT_CHANCE)
        return self._gap * (self._blanks_then**self._gap < chance)

    @property
    def has_gone(self) -> Array:
        """Which items have sold nothing for too long to be merely absent."""
        return self.unlikely_gaps > self._longest_absence

    @property
    def is_absent(self) -> Array:
        """Which items are taken to have nothing to sell, and not to have gone off sale."""
        gaps = self.unlikely_gaps
        return (gaps > 0) & (gaps <= self._longest_absence)


class _WeekdayFactors:
    """Weekday factors: the shop's, times each item's departure from them."""

    def __init__(self, items: int) -> None:
        self._sold = np.zeros((_WEEK, items))
        self._was_open = np.zeros(_WEEK, dtype=bool)
        self._shop = _MovingAverage(_WEEK)
        self._shop_noise = _MovingAverage(1)
        self._actual, self._expected, self._weeks = np.zeros((3, _WEEK, items))
        self._own = np.ones((_WEEK, items))
        self._noise = _MovingAverage(items)
        self._pattern = np.ones(_WEEK)
        self.factors = np.ones((_WEEK, items))

    def observe(self, day: int, units: Array, was_open: bool, is_open: Array) -> None:
        self._sold[day] = units
        self._was_open[day] = was_open
        # Three days ago stands in the middle of its week, so a trend does not tilt its ratio.
        middle = (day - 3) % _WEEK
        is_whole = self._was_open[is_open].sum() >= is_open.sum() - 1
        if self._was_open[middle] and is_whole and self._sold.any():
            self._learn(middle)
        factors = self._pattern[:, None] * self._own
        self.factors = factors * (is_open.sum() / (is_open @ factors + _TINY))

    def forget(self, items: Array) -> None:
        """Drop the last week of items that have gone, whose fall would pass for a weekday's."""
        self._sold[:, items] = 0

    def _learn(self, day: int) -> None:
        level = self._sold.sum(axis=0) / (self._pattern @ self._was_open)
        ratio = self._sold[day] / (level + _TINY)
        seen = level > 0
        weight = np.sqrt(level)  # Big sellers are steadier, but should not be the whole shop.
        shop = ratio @ weight / weight.sum()
        self._learn_pattern(day, shop)

        miss = ratio - shop * self._own[day]
        self._noise.add(miss**2 / self._pattern[day] ** 2, _ITEM_WEEK_RATE / 3 * seen)
        kept = 1 - _ITEM_WEEK_RATE * seen
        self._actual[day] = kept * self._actual[day] + weight * ratio
        self._expected[day] = kept * self._expected[day] + weight * shop
        self._weeks[day] = kept * self._weeks[day] + seen
        if day == self._was_open.argmax():  # Once a week is enough.
            self._shrink()

    def _learn_pattern(self, day: int, ratio: float) -> None:
        """Update the shop's factors, and draw them towards 1 by as much as noise explains."""
        shop = self._shop
        if shop.weight[day]:
            self._shop_noise.add((ratio - shop.mean()[day]) ** 2, _ITEM_WEEK_RATE)
        shop.add(ratio, _SHOP_WEEK_RATE * (np.arange(_WEEK) == day))
        departure = shop.mean(1.0, _SHOP_WEEK_RATE / 4) - 1
        seen = shop.weight > 0
        noise = self._shop_noise.mean()[0] * _SHOP_WEEK_RATE / (2 * shop.weight[seen].mean())
        kept = max(1 - noise / (np.mean(departure[seen] ** 2) + _TINY), 0)
        self._pattern = np.maximum(1 + kept * departure, _LEAST_FACTOR)

    def _shrink(self) -> None:
        """Keep as an item's own pattern what noise cannot explain of it (empirical Bayes)."""
        departure = (self._actual - self._expected) / (self._expected + _TINY)
        noise = self._noise.mean(_FIRST_CV**2, _ITEM_WEEK_RATE)
        days = self._weeks.sum(axis=0)
        signal = ((self._weeks * departure**2).sum(axis=0) - _WEEK * noise) / (days + _TINY)
        doubt = noise / np.maximum(signal, _LEAST_OWN_WEEK**2) + _TINY
        self._own = 1 + departure * self._weeks / (self._weeks + doubt)


class _ForecastErrors:
    """The errors of past forecasts, by how far ahead they looked, for a period and in total.

    They are kept per square root of the sales expected, as chance errors grow, so that a spread
    follows the level and the weekday.
    """

    def __init__(self, items: int, horizon: int) -> None:
        self._ahead = np.arange(horizon)
        self._now = 0
        # These are ring buffers of the last `horizon` forecasts.
        self._means = np.zeros((horizon, horizon, items))
        self._scales = np.zeros((2, horizon, horizon, items))
        self._totals = np.zeros((horizon, items))
        self._usual = _MovingAverage((2, horizon, items))

    def record(self, mean: Array, level: Array) -> Array:
        """Keep a forecast to judge later, and give its standard deviation for today."""
        self._means[self._now] = mean
        self._totals[self._now] = 0
        scales = self._scales[:, self._now] = _scales(mean, level)
        self._mad = self._usual.mean(_FIRST_CV / _SD_PER_MAD * np.sqrt(level), _FIRST_WEIGHT)
        return _SD_PER_MAD * self._mad[0, 0] * scales[0, 0]

    def spreads(self, mean: Array, level: Array) -> tuple[Array, Array]:
        """Return a forecast's `sd` and `correlation`, however far it looks."""
        tracked = len(self._ahead)
        alike = np.minimum(np.arange(len(mean)), tracked - 1)
        sd, total = _SD_PER_MAD * self._mad[:, alike] * _scales(mean, level)
        apart = (sd**2).cumsum(axis=0)
        together = sd.cumsum(axis=0) ** 2
        correlation = (total**2 - apart) / (together - apart + _TINY)
        return sd, np.clip(correlation[alike], 0, 1)

    def forget(self, items: Array) -> None:
        self._usual.discount(~items)
        self._scales[..., items] = 0

    def observe(self, demand: Array | None, sold_out: Array | None, lump: Array) -> None:
        """Judge the forecasts that were made for this period.

        Args:
            demand: Each item's demand, or None if the shop was shut.
            sold_out: The items whose demand is only a guess.
            lump: For each item, a size of error that is never cut down as wild.
        """
        if demand is not None:
            made = (self._now - self._ahead) % len(self._ahead)
            miss = demand - self._means[made, self._ahead]
            self._totals[made] += miss
            scales = self._scales[:, made, self._ahead]
            size = np.abs([miss, self._totals[made]])
            usual = self._mad * scales
            if sold_out is not None:  # A guess at what was lost is closer than the truth would be.
                size = np.maximum(size, usual * sold_out)
            # An error as large as the level is not wild, or a spread of 0 could never grow.
            size = np.minimum(size, np.maximum(_WILD * usual, scales[0] ** 2) + lump)
            size /= scales + _TINY
            self._usual.add(size, _ERROR_RATE * (scales > 0))
        self._now = (self._now + 1) % len(self._ahead)


def _scales(mean: Array, level: Array) -> Array:
    expected = 0.7 * mean + 0.3 * level  # A forecast near 0 can still miss by a usual day's sales.
    return np.sqrt([expected, expected.cumsum(axis=0)])


class _Smoother:
    """The forecast's state for all items. Call `predict` for a period, and then `observe` it."""

    def __init__(self, has_sold: Array, tracked: int, has_week: bool) -> None:
        items = len(has_sold)
        self._tracked = tracked
        self._has_week = has_week
        self._opening = _OpeningDays(items, has_week)
        self._week = _WeekdayFactors(items)
        self._errors = _ForecastErrors(items, tracked)
        self._levels = _MovingAverage((3, items))
        self._levels_at_last_sale = _MovingAverage((3, items))
        self._was_stocked = np.zeros(items, dtype=bool)  # In the last open period.
        self._size = _MovingAverage(items)  # The usual size of a period's sales, if any.
        self._periods = np.zeros(items, dtype=int)
        self._has_sold = has_sold  # An item that sold only before the walk has a demand of 0.
        self._run = np.zeros(items)  # The run of large errors on one side, with that side's sign.

    def predict(self, day: int) -> None:
        slow, usual, fast = self._levels.mean()
        # Weather and holidays move the whole shop, and the other items show it with less noise.
        root = np.sqrt(usual) + _TINY
        change = (fast - usual) / root
        rush = np.clip((change.sum() - change) / root.sum(), -1, 1)
        self._level = slow + _WEEK_PULL * (usual - slow)
        self._departure = _FAST_PULL * (fast - usual) + _SHOP_PULL * rush * usual
        means = self._means(day, self._tracked)
        self._mean = means[0]
        self._sd = self._errors.record(means, self._level)

    def forecast(self, day: int, horizon: int) -> Forecast:
        mean = self._means(day, horizon) * np.where(self._periods == 1, _ONE_OFF, 1)
        sd, correlation = self._errors.spreads(mean, self._level)
        is_open = self._opening.is_open[(day + np.arange(horizon)) % _WEEK, None]
        shown = np.where(self._has_sold | (self._periods > 0), is_open, np.nan)
        absent = self._opening.unlikely_gaps * ~self._was_stocked
        return Forecast(
            (mean * shown).T, (sd * shown).T, correlation.T, self._periods.copy(), absent
        )

    def observe(
        self, day: int, units: Array, sold_out: Array | None, in_stock: Array | None
    ) -> None:
        is_known = self._periods > 0
        listed = (units > 0) | is_known
        ran_out = sold_out is not None and is_known.any() and sold_out[is_known].all()
        was_open = self._opening.observe(day, units > 0, listed, bool(ran_out))
        # A slow seller's every sale is far above its mean, and is no outlier. This is twice its
        # usual sale if it is blank on most days, and 0 if on under a quarter of them.
        lump = self._size.mean() * np.clip(4 * self._opening.blanks - 1, 0, 2)
        if was_open:
            if sold_out is not None:  # An empty shelf does not bring back an item that has gone.
                sold_out = sold_out & ((units > 0) | ~self._opening.has_gone)
            if sold_out is not None and (short := sold_out & is_known).any():
                units[short] = _mean_above(units[short], self._mean[short], self._sd[short])
            sells = units > 0
            is_back = self._opening.count_gaps(sells, self._mean > _OUTLIER * self._sd)
            if in_stock is not None:
                self._was_stocked = in_stock
            is_absent = self._opening.is_absent & ~self._was_stocked
            if is_absent.any():  # Its demand went unseen, and is taken to have been as forecast.
                units[is_absent] = self._mean[is_absent]
                sold_out = is_absent if sold_out is None else sold_out | is_absent
            self._week.forget((self._opening.unlikely_gaps > 0) & (units == 0) & ~self._was_stocked)
            self._learn(units, self._week.factors[day], listed, lump, is_back)
            # This also takes back the first blank days, which could still have been chance.
            self._levels.copy_from(self._levels_at_last_sale, is_absent)
            self._levels_at_last_sale.copy_from(self._levels, sells | self._was_stocked)
        self._errors.observe(units if was_open else None, sold_out, lump)
        if self._has_week:
            self._week.observe(day, units, was_open, self._opening.is_open)

    def _means(self, day: int, horizon: int) -> Array:
        """Return the mean demand of each period ahead, supposing that the shop opens."""
        ahead = np.arange(horizon)
        level = np.maximum(self._level + self._departure * _FADE ** ahead[:, None], 0)
        return level * self._week.factors[(day + ahead) % _WEEK]

    def _learn(
        self, units: Array, factor: Array, listed: Array, lump: Array, is_back: Array
    ) -> None:
        mean = self._mean
        sd = self._sd
        side = np.sign(units - mean) * (abs(units - mean) > _STEP_SIZE * sd + lump / 4)
        self._run = side + self._run * (side * self._run > 0)
        if (stepped := abs(self._run) >= _STEP_RUN).any():
            self._levels.discount(np.where(stepped, _STEP_KEEPS, 1.0))
        if is_back.any():  # It starts as if new.
            self._levels.discount(~is_back)
            self._errors.forget(is_back)
            self._periods[is_back] = 0
        kept = np.where(self._periods > 0, np.minimum(units, mean + _OUTLIER * sd + lump), units)
        self._size.add(units, _ERROR_RATE * (units > 0))
        # A steady seller that sold nothing may not have been on the shelf. A weekday on which an
        # item hardly sells says little of its level.
        trust = np.where((units == 0) & (mean > _OUTLIER * sd), 0.5, listed)
        self._levels.add(kept / (factor + _TINY), _LEVEL_RATES * trust * np.minimum(2 * factor, 1))
        self._periods += listed


def _mean_above(sold: Array, mean: Array, sd: Array) -> Array:
    """Return a normal demand's mean, given that it was at least `sold` (inverse Mills ratio)."""
    z = np.clip((sold - mean) / (sd + _TINY), -8, 8)
    above = np.maximum(sold, mean + sd * math.sqrt(2 / math.pi) / erfcx(z / math.sqrt(2)))
    return np.where(sold > 0, above, mean)  # A floor of 0 says nothing.
