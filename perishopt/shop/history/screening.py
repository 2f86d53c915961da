"""Rows and prices that would mislead a fit, though each is well formed."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array
from perishopt.common.errors import join_words, quote
from perishopt.common.formatting import counted
from perishopt.shop.history.dates import DAYS_IN, Calendar
from perishopt.shop.history.periods import Periods, infer_time_unit, sum_by_period
from perishopt.shop.history.sale_lines import HistoryItem, SaleLines
from perishopt.tables.source import Warn

_ITEMS_NAMED = 5
_PACK_RATIO = 3  # Two prices side by side that are this far apart are not for the same thing.
_BULK_RATIO = 3  # Lines this many times the usual size, at a lower price, are bought in bulk.
_AROUND = 3  # Periods on each side: a week in all.
_CLEARANCE = 0.8  # Of the lowest price before. A cut that is meant to last is seldom so deep.
_LONGEST_CLEARANCE = 7  # Days, or twice that in weekly rows. A cut that lasts longer is a price.
_STRAY = 1.1  # A lone price this many times the nearest one is no step of the usual kind.
_FEWEST_FOR_A_STRAY = 15  # Periods. Among fewer, a wide gap between prices is often chance.
_PART_SHARE, _PART_ERRORS = 0.86, 3.5  # A day short of a week, and beyond the noise.
_STEADY_STEPS = 6  # Steps of a week or more in a row, which show that rows are not days.


def for_items(items: list[HistoryItem]) -> str:
    """A phrase such as " for 'Kale' and 'Leeks'". A history of one item has no name for it."""
    if not items[0].names:
        return ""
    names = [quote(" ".join(map(str, item.names)), 30) for item in items[:_ITEMS_NAMED]]
    rest = len(items) - len(names)
    return " for " + join_words([*names, counted(rest, "other item")] if rest else names)


# The history as a whole.


def screen_lines(lines: SaleLines, warn: Warn) -> tuple[SaleLines, Periods]:
    """The lines that count as sales of one item in one unit, and their sums."""
    periods, period = sum_by_period(lines)
    kept = _keep_one_pack_size(_drop_repeats(lines, period, warn), periods, warn)
    if kept is not lines:
        periods, period = sum_by_period(kept)
    rows = np.bincount(periods.lines.astype(int), minlength=2)
    if rows.argmax() > 1 and rows.max() > max(0.8 * len(periods), 5):  # Receipt lines would vary.
        advice = _advise_on_repeats(kept, period)
        warn(f"Most dates have {rows.argmax()} rows, which are summed. {advice}")
    return kept, periods


def _advise_on_repeats(lines: SaleLines, period: Array) -> str:
    """Names the fewest columns that leave one row for each date."""
    for count in (1, 2):
        for names in combinations(list(lines.spare)[:8], count):
            joint = period
            for name in names:
                joint = pd.factorize(joint * len(period) + lines.spare[name])[0]
            if joint.max() + 1 >= 0.95 * len(period):
                by = ",".join(["item"] * bool(lines.items[0].names) + list(names))
                return (
                    f"They differ in {join_words(names)}. To fit each on its own: --by {quote(by)}"
                )
    again = " If the numbers start again each year, add a column Year." * (
        not lines.calendar.is_dated
    )
    return f"If they are different items or stores, name their columns with --by.{again}"


def _drop_repeats(lines: SaleLines, period: Array, warn: Warn) -> SaleLines:
    """Where a period has one row as a rule, a second is pasted twice and a fourth is corrupt."""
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
            warn(f"Summed, though the same as an earlier one: {counted(int(same.sum()), 'row')}.")
        return lines
    lines = lines.without(twice, "as the same as an earlier one", warn)
    return lines.without(is_heap[~twice], "as several totals for one item and date", warn)


def _keep_one_pack_size(lines: SaleLines, periods: Periods, warn: Warn) -> SaleLines:
    """Where no column tells boxes from singles, their prices do."""
    low, high = np.full((2, len(lines.items)), np.nan)
    np.fmin.at(low, periods.item, periods.lowest)
    np.fmax.at(high, periods.item, periods.highest)
    unwanted, beside, apart = np.zeros(len(lines.day), dtype=bool), [], []
    wide = np.flatnonzero(high >= _PACK_RATIO * low)
    for k, rows in zip(wide, lines_of(lines, wide), strict=True):
        price, day = lines.numbers["price"][rows], lines.day[rows]
        levels = np.unique(price)
        if len(levels) < 2 or (gaps := levels[1:] / levels[:-1]).max() < _PACK_RATIO:
            continue
        fewer = price > levels[gaps.argmax()]
        fewer = ~fewer if 2 * fewer.sum() > len(fewer) else fewer
        days = np.unique(day[fewer])
        if len(days) > 1 and np.isin(days, day[~fewer]).mean() >= 1 / 3:
            unwanted[rows[fewer]] = True
            beside.append(lines.items[k])
        elif len(days) > 2:
            apart.append(lines.items[k])
    remedy = "Boxes and singles, or different items, need a column of their own in --by."
    if apart:
        warn(f"Some prices are over {_PACK_RATIO} times the others{for_items(apart)}. {remedy}")
    if not beside:
        return lines
    why = f"as priced {_PACK_RATIO} times above or below the rest{for_items(beside)}"
    return lines.without(unwanted, why, lambda said: warn(f"{said} {remedy}"))


def lines_of(lines: SaleLines, items: Array) -> Iterator[Array]:
    """For each of these items, in rising order, the places of its lines that sold at a price."""
    if not len(items):
        return
    is_wanted = np.isin(np.arange(len(lines.items)), items)[lines.item]
    numbers = lines.numbers
    rows = np.flatnonzero(is_wanted & (numbers["price"] > 0) & (numbers["units_sold"] > 0))
    rows = rows[np.argsort(lines.item[rows], kind="stable")]
    yield from np.split(rows, np.searchsorted(lines.item[rows], items[1:]))


def find_change_of_unit(periods: Periods, calendar: Calendar) -> tuple[int, str] | None:
    """Where weekly totals give way to daily ones, or the like: the day, and what changes."""
    days = np.unique(periods.day)
    steps = np.diff(days)
    if len(steps) < 2 * _STEADY_STEPS:
        return None
    if max(steps[:_STEADY_STEPS].min(), steps[-_STEADY_STEPS:].min()) < 6:
        return None
    first, last = infer_time_unit(steps[:_STEADY_STEPS]), infer_time_unit(steps[-_STEADY_STEPS:])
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
    if not longer > 2 * shorter:  # A market stall that began to open daily.
        return None
    when = calendar.label(days[change])
    return days[
        change
    ], f"The time unit changes: a row is a {first} until {when}, and a {last} from then on."


def find_partial_periods(periods: Periods) -> list[int]:
    """The first day and the last, if the shop sold far less in it than its prices explain."""
    rows = periods.take(periods.sold >= 0)
    days, date = np.unique(rows.day, return_inverse=True)
    if len(days) < 10:
        return []
    inner = 1.0 * ((date > 0) & (date < len(days) - 1))

    def by_item(values: Array) -> Array:
        means = np.bincount(rows.item, values * inner) / np.fmax(np.bincount(rows.item, inner), 1)
        return means[rows.item]

    price = np.nan_to_num(rows.price) - by_item(np.nan_to_num(rows.price))
    slope = by_item(price * rows.sold) / (by_item(price * price) + 1e-12)
    expected = np.bincount(date, np.maximum(by_item(rows.sold) + slope * price, 0))
    sold = np.bincount(date, rows.sold)
    errors = sold - expected
    noise = np.diff(errors[1:-1]).std() / np.sqrt(2)  # Of differences, so that a season is none.
    found = []
    for end, beside in ((0, slice(1, 4)), (-1, slice(-4, -1))):
        usual = min(expected[end] + np.median(errors[beside]), sold[beside].max())
        is_far = usual - sold[end] > _PART_ERRORS * noise * (1 + 8 / len(days))
        if is_far and sold[end] < _PART_SHARE * usual and errors[end] < errors[1:-1].min():
            found.append(int(days[end]))
    return found


# One item's prices.


class ItemLines(NamedTuple):
    """One item's lines that sold at a price."""

    day: Array
    price: Array
    units: Array


class ScreenedPrices(NamedTuple):
    periods: Periods
    dropped: Array  # Days that were set aside, and so are no gaps.
    current: float | None  # Where that is not the last period's price.
    notes: list[str]
    is_tiered: bool = False  # Whether fixed prices stand side by side.


def screen_prices(
    periods: Periods, tickets: ItemLines | None, unit: str, calendar: Calendar
) -> ScreenedPrices:
    """The item's periods at the prices that its customers faced, less those that tell nothing.

    `tickets` are needed only if some period had more than one price.
    """
    priced = ScreenedPrices(periods, periods.day[:0], None, [])
    if not (periods.price > 0).any() or np.nanmin(periods.lowest) == np.nanmax(periods.highest):
        return priced
    priced = _drop_clearance(priced, tickets, unit, calendar)
    if tickets is not None:
        priced = _use_shelf_prices(priced, tickets, unit)
    if priced.is_tiered:
        tickets = None
    for _ in range(2):  # A second stray can hide behind the first.
        if (fewer := _drop_stray_price(priced, tickets, unit, calendar)) is priced:
            break
        priced = fewer
    return priced


def _use_shelf_prices(priced: ScreenedPrices, tickets: ItemLines, unit: str) -> ScreenedPrices:
    """With two fixed prices, the mean that was paid follows who came, and measures nothing."""
    periods = priced.periods
    levels, level = np.unique(tickets.price, return_inverse=True)
    kept = np.isin(tickets.day, periods.day) & (tickets.price >= np.nanmin(periods.lowest))
    row, level = np.searchsorted(periods.day, tickets.day[kept]), level[kept]
    pairs, counts = np.unique(row * len(levels) + level, return_counts=True)
    if not len(pairs):
        return priced
    row_of, level_of = np.divmod(pairs, len(levels))
    # Each price's lines in the periods around count too: one day's few are a matter of chance.
    keys = level_of * (len(periods) + _AROUND) + row_of
    ordered, before = np.sort(keys), np.append(0, np.cumsum(counts[np.argsort(keys)]))
    starts, ends = np.searchsorted(ordered, (keys - _AROUND, keys + _AROUND + 1))
    counts = before[ends] - before[starts]

    def most_usual(among: Array) -> Array:
        """Each period's level with the most lines, the higher in a tie. -1 if it has none."""
        best = np.full(len(periods), -1)
        np.maximum.at(best, row_of[among], (counts * len(levels) + level_of)[among])
        return np.where(best < 0, -1, best % len(levels))

    usual = most_usual(counts > 0)
    last = row_of[-1]
    if periods.lowest[last] < _CLEARANCE * levels[usual[last]] and last == len(periods) - 1:
        priced = priced._replace(current=float(levels[usual[last]]))
    seen = np.bincount(level_of, minlength=len(levels))
    beaten = np.bincount(level_of, usual[row_of] != level_of, len(levels))
    # The day of a change has both prices too, but is one of many.
    is_side = ((beaten >= 2) & (beaten >= seen / 3)) | (beaten == seen)
    lines = np.bincount(level, minlength=len(levels))
    size = np.bincount(level, tickets.units[kept], len(levels)) / np.maximum(lines, 1)
    main = lines.argmax()
    is_side |= (beaten >= 1) & (levels < levels[main]) & (size >= _BULK_RATIO * size[main])
    is_side[main] &= bool((~is_side & (seen > 1)).any())
    if not is_side.any() or (periods.lowest < periods.highest).sum() < 2:
        return priced
    # A price that only ever sold a line or two on its own is not known to be the shelf's.
    shelf = most_usual(~is_side[level_of])
    shelf = np.where(
        (shelf < 0) & (periods.lines >= 5) & (periods.lowest == periods.highest), usual, shelf
    )
    if not len(known := np.flatnonzero(shelf >= 0)):
        return priced
    latest = np.maximum(np.searchsorted(known, np.arange(len(periods)), side="right") - 1, 0)
    price = np.where(periods.price > 0, levels[shelf[known[latest]]], np.nan)
    # Several stores' ever-changing prices have no usual one, and their mean is the best there is.
    is_fixed = (np.diff(price) == 0).mean() > 1 / 3 or 2 * beaten[seen > 5].sum() > beaten.sum()
    if not is_fixed or _give_same_slope(periods.price, price, periods.sold):
        return priced
    weights = np.where(price > 0, np.fmax(periods.sold, 0), 0)
    paid = np.nansum(weights * periods.price) / (np.nansum(weights * price) or np.nan) - 1
    mixed = counted(int((periods.lowest < periods.highest).sum()), unit)
    note = f"{mixed} had prices side by side, as for bulk: the most usual one is used."
    if abs(paid) >= 0.005:
        note += f" On average, {abs(paid):.0%} {'less' if paid < 0 else 'more'} was paid."
    periods = replace(periods, price=price, lowest=price, highest=price)
    return ScreenedPrices(periods, priced.dropped, None, [*priced.notes, note], is_tiered=True)


def _give_same_slope(paid: Array, shelf: Array, sold: Array) -> bool:
    """Whether the mean that was paid follows the shelf price, and gives its slope to within 5%."""
    kept = (shelf > 0) & (sold >= 0)
    paid, shelf, sold = paid[kept], shelf[kept], sold[kept]
    if not kept.any() or not np.var(paid - shelf) < 0.1 * paid.var():
        return False
    first, second = (np.mean((p - p.mean()) * sold) / p.var() for p in (paid, shelf))
    return bool(abs(first - second) <= 0.05 * max(abs(second), sold.mean() / shelf.mean()))


def _drop_clearance(
    priced: ScreenedPrices, tickets: ItemLines | None, unit: str, calendar: Calendar
) -> ScreenedPrices:
    """A last few periods far below any price before are old stock, and not today's price."""
    periods = priced.periods
    selling = np.flatnonzero((periods.sold > 0) & (periods.price > 0))
    lowest = periods.lowest[selling]
    ago = periods.day[selling[-1:]] - periods.day[selling] + DAYS_IN[unit]
    longest = min(int((ago <= _LONGEST_CLEARANCE * (1 + (unit != "day"))).sum()), len(selling) // 5)
    for start in range(len(selling) - longest, len(selling)):
        limit = _CLEARANCE * lowest[:start].min()
        if (lowest[start:] < limit).all():
            break
    else:
        return priced
    note = (
        f"Sales at {lowest[start:].min():g}, from {calendar.label(periods.day[selling[start]])}, "
        "are taken as a clearance: left out. If that price is to stay, set current_price."
    )
    return _drop_prices_outside(priced, tickets, limit, np.inf, note, mend=True)


def _drop_stray_price(
    priced: ScreenedPrices, tickets: ItemLines | None, unit: str, calendar: Calendar
) -> ScreenedPrices:
    """A price seen in one period, far from all others, would stretch the range and the line."""
    periods = priced.periods
    rows = np.flatnonzero(periods.price > 0)
    if len(rows) < _FEWEST_FOR_A_STRAY:
        return priced
    low, high = periods.lowest[rows], periods.highest[rows]
    (least, next_least), (next_most, most) = np.partition(low, 1)[:2], np.partition(high, -2)[-2:]
    room, ratio = (next_most - next_least) / 2, _STRAY
    if max(most - next_most, next_least - least) <= room:
        return priced
    # Where prices are new each day, as in a market, it takes more for one to stand out.
    if (np.unique(periods.price[rows], return_counts=True)[1] == 1).sum() > max(len(rows) / 10, 3):
        room, ratio = 2 * room, _STRAY**3
    if most > ratio * next_most and most - next_most > room:
        row, stray, bounds = rows[high.argmax()], most, (0.0, next_most)
    elif next_least > ratio * least and next_least - least > room:
        row, stray, bounds = rows[low.argmin()], least, (next_least, np.inf)
    else:
        return priced
    note = f"The price {stray:g} was seen only on {calendar.label(periods.day[row])}"
    if row == rows[-1] and low[-1] == high[-1] and next_least / 1.5 < stray < 1.5 * next_most:
        note += f", the last {unit}, and is taken as a new price. Check it."
        return priced._replace(notes=list(dict.fromkeys([*priced.notes, note])))
    return _drop_prices_outside(priced, tickets, *bounds, f"{note}: left out.", mend=False)


def _drop_prices_outside(
    priced: ScreenedPrices,
    tickets: ItemLines | None,
    low: float,
    high: float,
    note: str,
    mend: bool,
) -> ScreenedPrices:
    """A period keeps its other lines. If `mend`, it loses the units of these, and else not."""
    periods = priced.periods
    dropped = (periods.lowest < low) | (periods.highest > high)
    names = ("price", "sold", "lowest", "highest")
    price, sold, lowest, highest = arrays = [getattr(periods, name).copy() for name in names]
    for row in np.flatnonzero(dropped) if tickets is not None else ():
        assert tickets is not None
        own = tickets.day == periods.day[row]
        kept = own & (tickets.price >= low) & (tickets.price <= high)
        units, prices = tickets.units[kept], tickets.price[kept]
        lost = tickets.units[own].sum() - units.sum()
        if kept.any() and (mend or lost < units.sum() / 3):
            dropped[row], lowest[row], highest[row] = False, prices.min(), prices.max()
            price[row] = highest[row] + np.average(prices - highest[row], weights=units)
            sold[row] = max(sold[row] - lost * mend, 0)
    return priced._replace(
        periods=replace(periods, **dict(zip(names, arrays, strict=True))).take(~dropped),
        dropped=np.append(priced.dropped, periods.day[dropped]),
        current=None if mend else priced.current,
        notes=[*priced.notes, note],
    )
