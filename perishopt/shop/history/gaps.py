"""Telling a period of no sales from one in which the item was not on offer.

The first is evidence of low demand, and the second is no evidence at all. An export often
shows neither, so the item's own sales must tell: one that often sells a single unit will sometimes
sell none. How often comes from the estimator of Chao (1987), Estimating the population size for
capture-recapture data with unequal catchability, Biometrics 43. Its divisor counts the periods
with two purchases. One is added to that count here, so that it is never 0.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array, is_whole
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note, NoteKind
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.dates import DAYS_IN
from perishopt.shop.history.periods import Periods
from perishopt.shop.history.sale_lines import Regressor

_CHANCE = 0.01  # A run of no sales that is less likely than this is no accident.
_LONG_RUN = 7  # A shorter run may be the days of each week on which an item never sells.
_BUSY = 5  # If a usual day has this many lines, the shop was shut on a day with none.
# After this many periods without a sale, an item may have gone. A missed delivery takes fewer.
_QUIET = {"day": 14, "week": 4}
_QUIET_OTHERWISE = 3
_RECENT_SALES = 30  # This many periods with a sale show an item's pace before it went quiet.


@dataclass(frozen=True)
class ShopCalendar:
    """When the shop was open, and what else the whole history says about its gaps."""

    days: Array  # The days that have any row.
    shut: Array  # Those of them on which the shop is taken as shut.
    calendar: Array  # Every period from the first to the last.
    open: Array  # Those of them in which the shop is taken as open.
    is_busy: bool  # Whether a day with no row is one on which it was shut.
    lists_zeros: bool
    has_receipts: bool  # Whether a row is one purchase, and not a period's total.
    shared: dict[str, Array]  # On each of `days`, the factors that are the same for all items.

    @classmethod
    def of(cls, periods: Periods, unit: str, has_times: bool, rule: str) -> "ShopCalendar":
        """Judge a whole history's periods. `rule` is the option for gaps."""
        day, days = pd.factorize(periods.day, sort=True)
        shared = {}
        for name, (values, _) in periods.factors.items():
            one_each = np.empty(len(days))
            one_each[day] = values
            if np.array_equal(values, one_each[day], equal_nan=True):
                shared[name] = one_each
        lines = np.bincount(day, periods.lines)
        several = np.ptp(periods.item) > 0
        units = np.bincount(day, np.fmax(periods.sold, 0))
        count = round((days[-1] - days[0]) / DAYS_IN[unit]) + 1
        calendar = days[0] + np.round(np.arange(count) * DAYS_IN[unit]).astype(int)
        always_sells = _always_sells(lines, units, several)
        is_shut = (lines == 0) & always_sells
        if not several:  # One item's zeros may be its own: it went, or cost too much.
            selling = periods.sold > 0
            is_shut &= ~(periods.price > periods.price[selling].max(initial=0))
            is_shut &= days < periods.day[selling].max(initial=0)
        closed = _closed_weekdays(calendar, days[lines > 0]) if unit == "day" else []
        is_shut = (is_shut | np.isin(days % 7, closed)) & (rule != "zero")
        is_busy = np.median(lines) >= _BUSY or (always_sells and several and rule != "zero")
        place = np.round((days - days[0]) / DAYS_IN[unit]).astype(int)
        is_open = ~np.isin(calendar % 7, closed) & ~np.array(always_sells)
        is_open[place] = ~is_shut
        # A period that a return netted to 0 is no listed zero.
        zeros = (periods.sold == 0) & (periods.lines == 0) & (periods.price > 0) & ~is_shut[day]
        # A few zeros may be voided lines.
        lists_zeros = zeros.sum() > 0.05 * (periods.sold == 1).sum()
        has_receipts = has_times or (periods.lines > 1).sum() > 0.1 * (periods.lines == 1).sum()
        return cls(
            days=days,
            shut=days[is_shut],
            calendar=calendar,
            open=calendar[is_open],
            is_busy=bool(is_busy),
            lists_zeros=bool(lists_zeros),
            has_receipts=bool(has_receipts),
            shared=shared,
        )

    def is_open(self, days: Array, own: Array) -> Array:
        """Which of `days` an item could have sold on.

        `own` are the item's days, which may show a weekday on which it is never sold.
        """
        weekdays = np.bincount((own if len(own) >= 40 else self.days) % 7, minlength=7)
        is_open = (weekdays > 0)[days % 7] | (weekdays.sum() < 40)
        return is_open & _is_among(days, self.days) if self.is_busy else is_open

    def periods_between(self, first: int, last: int, unit: str) -> float:
        """Count the periods in which the shop was open, from `first` to `last` inclusive."""
        if unit != "day":
            return round((last - first) / DAYS_IN[unit]) + 1
        return float(np.searchsorted(self.open, last, "right") - np.searchsorted(self.open, first))

    def has_dropped(self, periods: Periods, unit: str) -> bool:
        """Whether one item has sold nothing for too long to be chance, with none in stock.

        After n sales in a span s, a Poisson process of unknown rate stays quiet for q more with
        chance (s / (s + q))^n.
        """
        sales = periods.day[periods.sold > 0][-_RECENT_SALES:]
        if not len(periods) or (periods.stock[-1] > 0 and periods.day[-1] == self.days[-1]):
            return False
        least = least_quiet_periods(unit)
        if not len(sales):  # It has gone if the export no longer lists it.
            return self.periods_between(periods.day[-1], self.days[-1], unit) > least
        quiet = self.periods_between(sales[-1], self.open[-1], unit) - 1
        span = max(self.periods_between(sales[0], sales[-1], unit), 1)
        return bool(quiet >= least and (span / (span + quiet)) ** len(sales) < _CHANCE / 2)


def least_quiet_periods(unit: str) -> int:
    """Count the periods without a sale after which an item may have gone."""
    return _QUIET.get(unit, _QUIET_OTHERWISE)


def _always_sells(lines: Array, units: Array, several: bool) -> bool:
    """Whether even the shop's quiet days are far from none, given each day's lines and units."""
    selling = lines > 0
    if selling.sum() < _LONG_RUN:
        return False
    if np.quantile(lines[selling], 0.05) > 1 and np.median(lines[selling]) >= _BUSY:
        return True
    quiet, usual = np.quantile(units[selling], (0.05, 0.5))
    # One item that sells a pallet now and then is steady too, but mostly sells nothing.
    is_lumpy = not several and selling.mean() < 0.6
    return bool(quiet >= usual / 4 and (quiet >= _BUSY or not is_whole(units)) and not is_lumpy)


def _closed_weekdays(calendar: Array, selling: Array) -> list[int]:
    """Find the weekdays, as days modulo 7, that never had a sale, too often for chance."""
    times, sales = (np.bincount(days % 7, minlength=7) for days in (calendar, selling))
    idle = 1 - sales.sum() / (times[sales > 0].sum() + 1)
    return np.flatnonzero((sales == 0) & (times > 2) & (idle**times < _CHANCE / 7)).tolist()


def select_periods_on_offer(
    periods: Periods,
    unit: str,
    shop: ShopCalendar,
    rule: str,
    is_gone: bool,
    set_aside: Array | None = None,
    to_the_end: bool = False,
) -> tuple[Periods, list[Note]]:
    """Select one item's periods on offer, put in those of no sales, and say what was done.

    Args:
        periods: The item's rows.
        unit: The unit of time.
        shop: The history as a whole.
        rule: The option for gaps: `auto`, `zero` or `skip`.
        is_gone: Whether the item went off sale after its last sale.
        set_aside: Days that had a row, and so are no gaps.
        to_the_end: Whether the periods after its last row are a gap too.
    """
    if is_gone and rule != "zero" and (periods.sold > 0).any():
        periods = periods.take(periods.day <= periods.day[periods.sold > 0][-1])
    notes = []

    def add_note(kind: NoteKind, which: Array, text: str) -> None:
        notes.append(Note(kind, f"{format_count(int(np.sum(which)), unit)} {text}"))

    sold = periods.sold
    stock = periods.stock
    is_empty = (sold == 0) & ((stock == 0) | (periods.sold_out == 1))
    is_priced = periods.price > 0
    if is_empty.any():
        add_note(kinds.PERIODS_WITHOUT_STOCK, is_empty, "with no stock: left out.")
    kept = ~is_empty & (is_priced | ((sold == 0) & (stock > 0) & is_priced.any()))
    if rule == "auto" and (withdrawn := _find_withdrawn(periods, shop) & kept).any():
        add_note(kinds.PERIODS_WITHDRAWN, withdrawn, "in long runs of no sales: left out.")
        kept &= ~withdrawn
    offered = _fill_prices(periods.take(kept)) if not kept.all() or not is_priced.all() else periods
    judged = [periods.day[is_priced | is_empty], shop.shut]
    if set_aside is not None:
        judged.append(set_aside)
    ends = offered.day
    if to_the_end and not is_gone and len(ends):
        ends = np.append(ends, shop.days[-1] + round(DAYS_IN[unit]))
    days, run = _find_gaps(ends, unit, shop, judged, offered.day)
    if not len(days):
        return offered, notes
    zeros = np.full(len(days), rule == "zero")
    if rule == "auto" and not shop.lists_zeros:
        zeros = _could_be_chance(offered, shop, np.bincount(run)[run])
    if zeros.any():
        add_note(kinds.GAPS_AS_NO_SALES, zeros, "with no row: no sales, at the last price.")
        offered = _insert_zeros(offered, days[zeros], shop)
    if not zeros.all():
        add_note(kinds.GAPS_AS_OFF_OFFER, ~zeros, "with no row: taken as not on offer.")
    return offered, notes


def _find_withdrawn(periods: Periods, shop: ShopCalendar) -> Array:
    """Find the rows of no sales in a run too long for chance, at a price that has sold before."""
    idle = (periods.sold == 0) & ~(periods.stock > 0)
    is_idle_now = len(idle) > 1 and idle[-2:].all()
    if (idle.sum() < _LONG_RUN and not is_idle_now) or not (periods.sold > 0).any():
        return np.zeros(len(periods), dtype=bool)
    run = np.cumsum(~idle)
    lengths = np.bincount(run, idle)
    others = idle.sum() - lengths.max()
    share = (others + 1) / (others + (~idle).sum() + 1)
    share = max(share, min(_share_of_zeros(periods.take(periods.sold > 0), shop), 0.999))
    longest = max(_LONG_RUN - 1, 2 * _longest_run(share, len(periods)))
    usual = ~(periods.price > np.nanmax(periods.price[periods.sold > 0]))
    # A run at the very end has had only one chance to come about, and would set today's level.
    is_last = (run == run[-1]) & (share ** lengths[-1] < _CHANCE / 10)
    return idle & usual & ((lengths[run] > longest) | (is_last & is_idle_now))


def _fill_prices(periods: Periods) -> Periods:
    """Give each period that has no price the last one seen, or else the first."""
    known = np.flatnonzero(periods.price > 0)
    latest = np.maximum(np.searchsorted(known, np.arange(len(periods)), side="right") - 1, 0)
    return replace(periods, price=periods.price[known[latest]]) if len(known) else periods.take([])


def _find_gaps(
    ends: Array, unit: str, shop: ShopCalendar, judged: list[Array], own: Array
) -> tuple[Array, Array]:
    """Find the missing periods between the days `ends`, and the run of gaps that each is in."""
    lengths = np.maximum(np.round(np.diff(ends) / DAYS_IN[unit]).astype(int) - 1, 0)
    run = np.repeat(np.arange(len(lengths)), lengths)
    if not len(run):
        return run, run
    places = np.arange(len(run)) - np.searchsorted(run, run) + 1
    days = ends[run] + np.round(places * DAYS_IN[unit]).astype(int)
    missing = ~np.any([_is_among(days, np.sort(known)) for known in judged], axis=0)
    if unit == "day":
        missing &= shop.is_open(days, own)
    return days[missing], run[missing]


def _is_among(days: Array, known: Array) -> Array:
    """Do what `np.isin` does, for sorted `known` days, without its cost for each call."""
    return np.searchsorted(known, days, "right") > np.searchsorted(known, days)


def _could_be_chance(periods: Periods, shop: ShopCalendar, lengths: Array) -> Array:
    """Which missing periods look like the item's own quiet ones, given the run that each is in."""
    share = _share_of_zeros(periods, shop)
    expected = len(periods) * share / (1 - share)
    short = lengths <= _longest_run(math.sqrt(share), len(periods))
    return short & (short.sum() <= 4 * expected + 3 * math.sqrt(expected))


def _share_of_zeros(periods: Periods, shop: ShopCalendar) -> float:
    """Estimate the share of periods with no purchase from those with one and with two (Chao)."""
    one_line = periods.sold[periods.lines == 1]
    several = periods.sold[periods.lines > 1]
    is_a_rule = shop.has_receipts or len(several) > 0.1 * len(one_line)
    if is_a_rule and len(several) and len(one_line) and one_line.mean() < 0.75 * several.mean():
        purchases = periods.lines  # They are receipt lines.
    elif is_whole(periods.sold):
        purchases = periods.sold
    else:
        return 0.0
    ones = (purchases == 1).sum()
    twos = (purchases == 2).sum()
    zeros = ones * ones / (2 * (twos + 1))
    return float(zeros / (zeros + len(periods)))


def _longest_run(share: float, periods: int) -> float:
    """Return the longest run of zeros that chance explains, if this share of periods are zeros."""
    return math.log(_CHANCE / periods) / math.log(share) if share else 0.0


def _insert_zeros(periods: Periods, days: Array, shop: ShopCalendar) -> Periods:
    day = np.sort(np.concatenate([periods.day, days]))
    copies = periods.take(np.searchsorted(periods.day, day, side="right") - 1)
    added = copies.day != day
    factors = dict(copies.factors)
    latest = np.searchsorted(shop.days, day, side="right") - 1
    for name, values in shop.shared.items():
        factors[name] = Regressor(values[latest], factors[name].is_words)
    return replace(
        copies,
        day=day,
        lines=np.where(added, 0, copies.lines),
        sold=np.where(added, 0.0, copies.sold),
        stock=np.where(added, np.nan, copies.stock),
        spoiled=np.where(added, np.nan, copies.spoiled),
        sold_out=np.where(added, np.nan, copies.sold_out),
        factors=factors,
    )
