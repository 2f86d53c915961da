"""Rows and periods of a whole history that would mislead a fit, though each is well formed."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array
from perishopt.common.errors import join_words, quote
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.columns.header_words import meaning_of
from perishopt.shop.history.dates import DAYS_IN, Calendar
from perishopt.shop.history.fit_request import FitRequest, by_option
from perishopt.shop.history.periods import Periods, infer_time_unit, sum_by_period
from perishopt.shop.history.reading_notes import Notify
from perishopt.shop.history.sale_lines import HistoryItem, SaleLines

_ITEMS_NAMED = 5
_PACK_RATIO = 3  # Two prices side by side that are this far apart are not for the same thing.
_PART_SHARE = 0.86  # A week that is a day short sells this share of a whole one.
_PART_ERRORS = 3.5  # A shortfall of this many standard deviations is beyond the noise.
_STEADY_STEPS = 6  # This many steps in a row, of a week or more, show that rows are not days.


class UnitChange(NamedTuple):
    """The point at which weekly totals give way to daily ones, or the like."""

    day: int
    sentence: str


def for_items(items: list[HistoryItem]) -> str:
    """Return a phrase such as " for 'Kale' and 'Leeks'", or "" if the only item has no name."""
    if not items[0].names:
        return ""
    names = [quote(" ".join(map(str, item.names)), 30) for item in items[:_ITEMS_NAMED]]
    rest = len(items) - len(names)
    return " for " + join_words([*names, format_count(rest, "other item")] if rest else names)


def screen_lines(
    lines: SaleLines, request: FitRequest, notify: Notify
) -> tuple[SaleLines, Periods]:
    """Set aside repeated rows and stray pack sizes. Return the other lines, and their sums."""
    periods, period = sum_by_period(lines)
    kept = _keep_one_pack_size(_drop_repeats(lines, period, notify), periods, notify)
    if kept is not lines:
        periods, period = sum_by_period(kept)
    rows = np.bincount(periods.lines.astype(int), minlength=2)
    has_several = rows.argmax() > 1 and rows.max() > max(0.8 * len(periods), 5)  # Receipts vary.
    differing = _find_differing_columns(kept, period) if has_several else ()
    store = _find_summed_stores(kept)
    if has_several and differing != (store,):
        advice = _advise_on_repeats(kept, differing)
        text = f"Most dates have {rows.argmax()} rows, which are summed. {advice}"
        notify(Note(kinds.SEVERAL_ROWS_A_DATE, text))
    if store and not (has_several and len(differing) > 1 and store in differing):
        stores = format_count(len(np.unique(kept.spare[store])), "store")
        text = f"The sales of {stores} in {quote(store)} are summed, as if for one order."
        if request.by:
            notify(Note(kinds.STORES_AS_ONE, text))
        else:
            advice = f"To fit each on its own: {by_option([*kept.labels, store])}"
            notify(Note(kinds.STORES_SUMMED, f"{text} {advice}"))
    return kept, periods


def _find_summed_stores(lines: SaleLines) -> str | None:
    """Find a column that surely names stores, if some item sells in several of them."""
    for header, codes in lines.spare.items():
        if (meaning := meaning_of(header)) and meaning.name == "store" and meaning.rank < 1:
            pairs = pd.unique(lines.item * (int(codes.max()) + 1) + codes)
            if len(pairs) > len(pd.unique(lines.item)):
                return header
    return None


def _find_differing_columns(lines: SaleLines, period: Array) -> tuple[str, ...]:
    """Find the fewest columns for --by that would leave one row for each date."""
    for count in (1, 2):
        for names in combinations(list(lines.spare)[:8], count):
            joint = period
            for name in names:
                joint = pd.factorize(joint * len(period) + lines.spare[name])[0]
            if joint.max() + 1 >= 0.95 * len(period):
                return names
    return ()


def _advise_on_repeats(lines: SaleLines, differing: tuple[str, ...]) -> str:
    if differing:
        option = by_option([*lines.labels, *differing])
        return f"They differ in {join_words(differing)}. To fit each on its own: {option}"
    advice = "If they are different items or stores, name their columns with --by."
    if not lines.calendar.is_dated:
        advice += " If the numbers start again each year, add a column Year."
    return advice


def _drop_repeats(lines: SaleLines, period: Array, notify: Notify) -> SaleLines:
    """Set aside extra rows, in a history that has one row a period as a rule.

    An exact copy was pasted twice. A rare heap of totals for one item and date is corrupt.
    """
    units = lines.numbers["units_sold"]
    rows = np.bincount(period, units > 0)
    several = int((rows > 1).sum())
    if lines.has_times or not 0 < several < 0.2 * (rows == 1).sum():
        return lines
    usual = pd.Series(np.where((rows[period] == 1) & (units > 0), units, np.nan))
    usual = usual.groupby(lines.item).transform("median").to_numpy()
    # Two customers may well buy the same one or two, and two halves make one usual day.
    suspect = (rows[period] > 1) & (usual > 3)
    same = np.zeros(len(period), dtype=bool)
    numbers = {"period": period, **lines.numbers, **lines.spare}
    same[suspect] = pd.DataFrame({n: v[suspect] for n, v in numbers.items()}).duplicated()
    is_heap = suspect & (rows[period] > 2) & (several < 0.01 * len(rows))
    is_heap &= np.bincount(period, np.fmax(units, 0))[period] > 2 * usual
    twice = same & ~is_heap & (units > 0.6 * usual)
    if 2 * len(np.unique(period[twice | is_heap])) < several:
        if same.any():
            repeats = format_count(int(same.sum()), "row")
            text = f"Summed, though the same as an earlier one: {repeats}."
            notify(Note(kinds.REPEATS_SUMMED, text))
        return lines
    lines = lines.set_aside(twice, "as the same as an earlier one", notify)
    return lines.set_aside(is_heap[~twice], "as several totals for one item and date", notify)


def _keep_one_pack_size(lines: SaleLines, periods: Periods, notify: Notify) -> SaleLines:
    """Tell boxes from singles by their prices, and set aside the rarer if both sell on one day."""
    low, high = np.full((2, len(lines.items)), np.nan)
    np.fmin.at(low, periods.item, periods.lowest)
    np.fmax.at(high, periods.item, periods.highest)
    unwanted = np.zeros(len(lines.day), dtype=bool)
    beside_places = []
    apart_places = []
    wide = np.flatnonzero(high >= _PACK_RATIO * low)
    for k, rows in zip(wide, lines_of(lines, wide), strict=True):
        price = lines.numbers["price"][rows]
        day = lines.day[rows]
        levels = np.unique(price)
        if len(levels) < 2 or (gaps := levels[1:] / levels[:-1]).max() < _PACK_RATIO:
            continue
        fewer = price > levels[gaps.argmax()]
        fewer = ~fewer if 2 * fewer.sum() > len(fewer) else fewer
        days = np.unique(day[fewer])
        if len(days) > 1 and np.isin(days, day[~fewer]).mean() >= 1 / 3:
            unwanted[rows[fewer]] = True
            beside_places.append(int(k))
        elif len(days) > 2:
            apart_places.append(int(k))
    beside, apart = ([lines.items[k] for k in places] for places in (beside_places, apart_places))
    remedy = "Boxes and singles, or different items, need a column of their own in --by."
    if apart:
        text = f"Some prices are over {_PACK_RATIO} times the others{for_items(apart)}. {remedy}"
        notify(Note(kinds.MIXED_PACKS, text))
    for place in apart_places:
        text = f"Some of its prices are over {_PACK_RATIO} times the others. {remedy}"
        lines.doubts.setdefault(place, []).append(Note(kinds.MIXED_PACKS, text))
    for place in beside_places:
        text = f"Its rows at prices {_PACK_RATIO} times above or below the rest are left out."
        lines.doubts.setdefault(place, []).append(Note(kinds.SALES_LEFT_OUT, text))
    if not beside:
        return lines
    why = f"as priced {_PACK_RATIO} times above or below the rest{for_items(beside)}"
    return lines.set_aside(unwanted, why, notify, advice=remedy)


def lines_of(lines: SaleLines, items: Array) -> Iterator[Array]:
    """Yield the places of each item's lines that sold at a price. `items` must be sorted."""
    if not len(items):
        return
    is_wanted = np.isin(np.arange(len(lines.items)), items)[lines.item]
    numbers = lines.numbers
    rows = np.flatnonzero(is_wanted & (numbers["price"] > 0) & (numbers["units_sold"] > 0))
    rows = rows[np.argsort(lines.item[rows], kind="stable")]
    yield from np.split(rows, np.searchsorted(lines.item[rows], items[1:]))


def find_change_of_unit(periods: Periods, calendar: Calendar) -> UnitChange | None:
    """Find where the rows change from one unit of time to another, if they do."""
    days = np.unique(periods.day)
    steps = np.diff(days)
    if len(steps) < 2 * _STEADY_STEPS:
        return None
    if max(steps[:_STEADY_STEPS].min(), steps[-_STEADY_STEPS:].min()) < 6:
        return None
    first = infer_time_unit(steps[:_STEADY_STEPS])
    last = infer_time_unit(steps[-_STEADY_STEPS:])
    ratio = DAYS_IN[first] / DAYS_IN[last]
    if 0.3 < ratio < 3:
        return None
    is_long = steps > 0.8 * max(DAYS_IN[first], DAYS_IN[last])
    change = int(is_long.argmin() if ratio > 1 else len(steps) - is_long[::-1].argmin())
    if not _STEADY_STEPS <= change <= len(steps) - _STEADY_STEPS:
        return None
    sold = np.nan_to_num(periods.sold)
    sizes = sold[periods.day < days[change]].mean(), sold[periods.day > days[change]].mean()
    longer, shorter = sizes if ratio > 1 else sizes[::-1]
    if not longer > 2 * shorter:  # Rows of one size may be a stall that began to open daily.
        return None
    when = calendar.label(days[change])
    sentence = f"The time unit changes: a row is a {first} until {when}, and a {last} from then on."
    return UnitChange(days[change], sentence)


def find_partial_periods(periods: Periods) -> list[int]:
    """Find which of the first and last periods sold far less than their prices explain."""
    rows = periods.take(periods.sold >= 0)
    days, date = np.unique(rows.day, return_inverse=True)
    if len(days) < 10:
        return []
    inner = 1.0 * ((date > 0) & (date < len(days) - 1))

    def item_mean(values: Array) -> Array:
        means = np.bincount(rows.item, values * inner) / np.fmax(np.bincount(rows.item, inner), 1)
        return means[rows.item]

    price = np.nan_to_num(rows.price) - item_mean(np.nan_to_num(rows.price))
    slope = item_mean(price * rows.sold) / (item_mean(price * price) + 1e-12)
    expected = np.bincount(date, np.maximum(item_mean(rows.sold) + slope * price, 0))
    sold = np.bincount(date, rows.sold)
    errors = sold - expected
    # The noise is taken from differences, so that a season does not count as noise.
    noise = np.diff(errors[1:-1]).std() / np.sqrt(2)
    found = []
    for end, beside in ((0, slice(1, 4)), (-1, slice(-4, -1))):
        usual = min(expected[end] + np.median(errors[beside]), sold[beside].max())
        is_far = usual - sold[end] > _PART_ERRORS * noise * (1 + 8 / len(days))
        if is_far and sold[end] < _PART_SHARE * usual and errors[end] < errors[1:-1].min():
            found.append(int(days[end]))
    return found
