"""One item's prices that would mislead a fit: clearances, bulk prices and stray ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.dates import DAYS_IN, Calendar
from perishopt.shop.history.periods import Periods
from perishopt.shop.history.sale_lines import SaleLines
from perishopt.shop.history.screening import lines_of

_BULK_RATIO = 3  # Lines this many times the usual size, at a lower price, are bought in bulk.
_AROUND = 3  # With this many days on each side, a price's lines are counted over a week.
_CLEARANCE = 0.8  # A cut to below this share of the lowest price before is seldom meant to last.
_LONGEST_CLEARANCE = 7  # A cut that lasts more days is a new price. Weekly rows get twice as many.
_STRAY = 1.1  # A lone price this many times the nearest one is no step of the usual kind.
_FEWEST_FOR_A_STRAY = 15  # Among fewer periods, a wide gap between prices is often chance.


class ItemLines(NamedTuple):
    """One item's lines that sold at a price."""

    day: Array
    price: Array
    units: Array


class ScreenedPrices(NamedTuple):
    """One item's periods after their prices were screened."""

    periods: Periods
    dropped: Array  # Days that were set aside, and so are no gaps.
    current: float | None  # Today's price, if that is not the last period's.
    notes: list[Note]
    is_tiered: bool = False  # Whether fixed prices stand side by side.


def lines_of_mixed_items(lines: SaleLines, periods: Periods) -> dict[int, ItemLines]:
    """Return the lines of each item that had more than one price in some period."""
    mixed = np.unique(periods.item[periods.lowest < periods.highest])
    price = lines.numbers["price"]
    units = lines.numbers["units_sold"]
    return {
        item: ItemLines(lines.day[rows], price[rows], units[rows])
        for item, rows in zip(mixed.tolist(), lines_of(lines, mixed), strict=True)
    }


def screen_prices(
    periods: Periods, item_lines: ItemLines | None, unit: str, calendar: Calendar
) -> ScreenedPrices:
    """Give an item's periods the prices that its customers faced, and drop those that mislead.

    Args:
        periods: The item's periods.
        item_lines: Its lines, which are needed only if some period had more than one price.
        unit: The unit of time.
        calendar: Spells the dates in the notes.
    """
    screened = ScreenedPrices(periods, periods.day[:0], None, [])
    if not (periods.price > 0).any() or np.nanmin(periods.lowest) == np.nanmax(periods.highest):
        return screened
    screened = _drop_clearance(screened, item_lines, unit, calendar)
    if item_lines is not None:
        screened = _use_shelf_prices(screened, item_lines, unit)
    if screened.is_tiered:
        item_lines = None
    for _ in range(2):  # A second stray can hide behind the first.
        if (fewer := _drop_stray_price(screened, item_lines, unit, calendar)) is screened:
            break
        screened = fewer
    return screened


def _use_shelf_prices(screened: ScreenedPrices, item_lines: ItemLines, unit: str) -> ScreenedPrices:
    """Give each period its most usual price, where fixed prices stand side by side.

    With two fixed prices, the mean that was paid follows who came, and measures nothing.
    """
    periods = screened.periods
    levels, level = np.unique(item_lines.price, return_inverse=True)
    kept = np.isin(item_lines.day, periods.day) & (item_lines.price >= np.nanmin(periods.lowest))
    row = np.searchsorted(periods.day, item_lines.day[kept])
    level = level[kept]
    pairs, counts = np.unique(row * len(levels) + level, return_counts=True)
    if not len(pairs):
        return screened
    row_of, level_of = np.divmod(pairs, len(levels))
    # Each price's lines in the periods around count too: one day's few are a matter of chance.
    keys = level_of * (len(periods) + _AROUND) + row_of
    ordered = np.sort(keys)
    before = np.append(0, np.cumsum(counts[np.argsort(keys)]))
    starts, ends = np.searchsorted(ordered, (keys - _AROUND, keys + _AROUND + 1))
    counts = before[ends] - before[starts]

    def most_usual(among: Array) -> Array:
        """Return each period's level with the most lines, the higher in a tie, or else -1."""
        best = np.full(len(periods), -1)
        np.maximum.at(best, row_of[among], (counts * len(levels) + level_of)[among])
        return np.where(best < 0, -1, best % len(levels))

    usual = most_usual(counts > 0)
    last = row_of[-1]
    if periods.lowest[last] < _CLEARANCE * levels[usual[last]] and last == len(periods) - 1:
        screened = screened._replace(current=float(levels[usual[last]]))
    seen = np.bincount(level_of, minlength=len(levels))
    beaten = np.bincount(level_of, usual[row_of] != level_of, len(levels))
    # The day of a change has both prices too, but is one of many.
    is_side = ((beaten >= 2) & (beaten >= seen / 3)) | (beaten == seen)
    lines = np.bincount(level, minlength=len(levels))
    size = np.bincount(level, item_lines.units[kept], len(levels)) / np.maximum(lines, 1)
    main = lines.argmax()
    is_side |= (beaten >= 1) & (levels < levels[main]) & (size >= _BULK_RATIO * size[main])
    is_side[main] &= bool((~is_side & (seen > 1)).any())
    if not is_side.any() or (periods.lowest < periods.highest).sum() < 2:
        return screened
    # A price that only ever sold a line or two on its own is not known to be the shelf's.
    shelf = most_usual(~is_side[level_of])
    shelf = np.where(
        (shelf < 0) & (periods.lines >= 5) & (periods.lowest == periods.highest), usual, shelf
    )
    if not len(known := np.flatnonzero(shelf >= 0)):
        return screened
    latest = np.maximum(np.searchsorted(known, np.arange(len(periods)), side="right") - 1, 0)
    price = np.where(periods.price > 0, levels[shelf[known[latest]]], np.nan)
    # Several stores' ever-changing prices have no usual one, and their mean is the best there is.
    is_fixed = (np.diff(price) == 0).mean() > 1 / 3 or 2 * beaten[seen > 5].sum() > beaten.sum()
    if not is_fixed or _give_same_slope(periods.price, price, periods.sold):
        return screened
    weights = np.where(price > 0, np.fmax(periods.sold, 0), 0)
    paid = np.nansum(weights * periods.price) / (np.nansum(weights * price) or np.nan) - 1
    mixed = format_count(int((periods.lowest < periods.highest).sum()), unit)
    note = f"{mixed} had prices side by side, as for bulk: the most usual one is used."
    if abs(paid) >= 0.005:
        note += f" On average, {abs(paid):.0%} {'less' if paid < 0 else 'more'} was paid."
    periods = replace(periods, price=price, lowest=price, highest=price)
    return ScreenedPrices(
        periods,
        screened.dropped,
        None,
        [*screened.notes, Note(kinds.PRICES_SIDE_BY_SIDE, note)],
        is_tiered=True,
    )


def _give_same_slope(paid: Array, shelf: Array, sold: Array) -> bool:
    """Whether the mean that was paid follows the shelf price, and gives its slope to within 5%."""
    kept = (shelf > 0) & (sold >= 0)
    paid = paid[kept]
    shelf = shelf[kept]
    sold = sold[kept]
    if not kept.any() or not np.var(paid - shelf) < 0.1 * paid.var():
        return False
    first, second = (np.mean((p - p.mean()) * sold) / p.var() for p in (paid, shelf))
    return bool(abs(first - second) <= 0.05 * max(abs(second), sold.mean() / shelf.mean()))


def _drop_clearance(
    screened: ScreenedPrices, item_lines: ItemLines | None, unit: str, calendar: Calendar
) -> ScreenedPrices:
    """Drop the last few periods if they are far below any earlier price: they sold old stock."""
    periods = screened.periods
    selling = np.flatnonzero((periods.sold > 0) & (periods.price > 0))
    lowest = periods.lowest[selling]
    ago = periods.day[selling[-1:]] - periods.day[selling] + DAYS_IN[unit]
    most_days = _LONGEST_CLEARANCE if unit == "day" else 2 * _LONGEST_CLEARANCE
    longest = min(int((ago <= most_days).sum()), len(selling) // 5)
    for start in range(len(selling) - longest, len(selling)):
        limit = _CLEARANCE * lowest[:start].min()
        if (lowest[start:] < limit).all():
            break
    else:
        return screened
    note = (
        f"Sales at {lowest[start:].min():g}, from {calendar.label(periods.day[selling[start]])}, "
        "are taken as a clearance: left out. If that price is to stay, set current_price."
    )
    return _drop_prices_outside(
        screened, item_lines, limit, np.inf, Note(kinds.CLEARANCE, note), drop_units=True
    )


def _drop_stray_price(
    screened: ScreenedPrices, item_lines: ItemLines | None, unit: str, calendar: Calendar
) -> ScreenedPrices:
    """Drop a price seen in one period, far from all others. It would stretch the price range."""
    periods = screened.periods
    rows = np.flatnonzero(periods.price > 0)
    if len(rows) < _FEWEST_FOR_A_STRAY:
        return screened
    low = periods.lowest[rows]
    high = periods.highest[rows]
    (least, next_least) = np.partition(low, 1)[:2]
    (next_most, most) = np.partition(high, -2)[-2:]
    room = (next_most - next_least) / 2
    ratio = _STRAY
    if max(most - next_most, next_least - least) <= room:
        return screened
    # Where prices are new each day, as in a market, it takes more for one to stand out.
    if (np.unique(periods.price[rows], return_counts=True)[1] == 1).sum() > max(len(rows) / 10, 3):
        room = 2 * room
        ratio = _STRAY**3
    if most > ratio * next_most and most - next_most > room:
        row = rows[high.argmax()]
        stray = most
        bounds = (0.0, next_most)
    elif next_least > ratio * least and next_least - least > room:
        row = rows[low.argmin()]
        stray = least
        bounds = (next_least, np.inf)
    else:
        return screened
    seen = f"The price {stray:g} was seen only on {calendar.label(periods.day[row])}"
    if row == rows[-1] and low[-1] == high[-1] and next_least / 1.5 < stray < 1.5 * next_most:
        note = Note(
            kinds.NEW_PRICE, f"{seen}, the last {unit}, and is taken as a new price. Check it."
        )
        return screened._replace(notes=list(dict.fromkeys([*screened.notes, note])))
    note = Note(kinds.STRAY_PRICE, f"{seen}: left out.")
    return _drop_prices_outside(screened, item_lines, *bounds, note, drop_units=False)


def _drop_prices_outside(
    screened: ScreenedPrices,
    item_lines: ItemLines | None,
    low: float,
    high: float,
    note: Note,
    drop_units: bool,
) -> ScreenedPrices:
    """Drop the periods with a price outside `low` to `high`, unless other lines can stand for them.

    With `drop_units`, such a period keeps its other lines and loses the units of the dropped ones.
    Without it, the period keeps all its units, provided that few were sold at the dropped price.
    """
    periods = screened.periods
    dropped = (periods.lowest < low) | (periods.highest > high)
    price = periods.price.copy()
    sold = periods.sold.copy()
    lowest = periods.lowest.copy()
    highest = periods.highest.copy()
    for row in np.flatnonzero(dropped):
        if item_lines is None:
            break
        own = item_lines.day == periods.day[row]
        kept = own & (item_lines.price >= low) & (item_lines.price <= high)
        units = item_lines.units[kept]
        prices = item_lines.price[kept]
        lost = item_lines.units[own].sum() - units.sum()
        if kept.any() and (drop_units or lost < units.sum() / 3):
            dropped[row] = False
            lowest[row] = prices.min()
            highest[row] = prices.max()
            price[row] = highest[row] + np.average(prices - highest[row], weights=units)
            sold[row] = max(sold[row] - lost * drop_units, 0)
    return screened._replace(
        periods=replace(periods, price=price, sold=sold, lowest=lowest, highest=highest).take(
            ~dropped
        ),
        dropped=np.append(screened.dropped, periods.day[dropped]),
        current=None if drop_units else screened.current,
        notes=[*screened.notes, note],
    )
