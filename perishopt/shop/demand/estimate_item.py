"""The steps that estimate one item's demand and decay from its clean sales."""

import math
from collections.abc import Callable

import numpy as np

from perishopt.common.arrays import is_whole
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note
from perishopt.shop.demand import fit_notes as kinds
from perishopt.shop.demand.decay import estimate_decay
from perishopt.shop.demand.demand_curve import (
    BaseDemand,
    DemandOutlook,
    DemandRegression,
    own_controls,
)
from perishopt.shop.demand.event_effects import select_ordinary_periods
from perishopt.shop.demand.item_fit import (
    DISCONTINUED,
    ItemFit,
)
from perishopt.shop.demand.response_checks import (
    check_near_current_price,
    fit_with_needed_controls,
    judge_response,
)
from perishopt.shop.history.clean_history import CleanHistory
from perishopt.shop.history.dates import DAYS_IN, Calendar, weekday_of
from perishopt.shop.history.event_calendar import SpecialDays
from perishopt.shop.history.fit_request import FitRequest
from perishopt.shop.history.gaps import ShopCalendar, select_periods_on_offer
from perishopt.shop.history.periods import Periods, infer_time_unit
from perishopt.shop.history.price_screening import ItemLines, screen_prices
from perishopt.shop.history.screening import find_change_of_unit
from perishopt.shop.history.stock_record import StockRecord

_FEWEST_PERIODS = 8  # This is more than a week, so that no weekday is missing from a mean.
_LATELY = 28  # These days hold four of each weekday.
_FEWEST_FOR_SHUT_DAYS = 30  # Among this many days, chance misses a given weekday 1% of the time.
_FREAK = 10  # A period that sells this many times any other is worth a look.

# It takes a first day, a number of periods and their unit, as `EventCalendar.lay_out` does.
LayOut = Callable[[int, int, str], SpecialDays]


def fit_item(
    place: int,
    rows: Periods,
    item_lines: ItemLines | None,
    history: CleanHistory,
    request: FitRequest,
    lay_out: LayOut | None = None,
) -> ItemFit:
    """Estimate all but an item's outlook, which waits until its group may have lent it a response.

    Args:
        place: The item's place among the history's.
        rows: Its periods.
        item_lines: Its lines, if some period had more than one price.
        history: The history as a whole.
        request: The options of the fit.
        lay_out: Gives its calendar of special days, if there is one.
    """
    item = history.lines.items[place]
    shop = history.shop_of(place)
    calendar = history.lines.calendar
    record = _mean_takings(rows, shop, history.unit, request)
    if change := find_change_of_unit(rows, calendar):
        rows = rows.take(rows.day > change.day)
    unit = calendar.unit or infer_time_unit(rows.steps, otherwise=history.unit)
    is_gone = shop.has_dropped(rows, unit)
    screened = screen_prices(rows, item_lines, unit, calendar)
    periods, notes = select_periods_on_offer(
        screened.periods,
        unit,
        shop,
        request.gaps,
        is_gone,
        screened.dropped,
        request.level == "latest",
    )
    if lay_out and len(periods):
        periods, on_calendar = _leave_out_special_days(periods, unit, lay_out)
        notes += on_calendar
    fit = ItemFit(item, periods, unit, calendar.is_dated, shop, history.lines.has_prices, request)
    fit.remarks = [*screened.notes, *notes]
    fit.reading_doubts = history.doubts_about(place)
    fit.record = record if unit == history.unit else _mean_takings(rows, shop, unit, request)
    if change:
        text = f"{change.sentence} Only the later rows are used."
        fit.remarks.insert(0, Note(kinds.UNIT_CHANGES, text))
        fit.doubts.append(kinds.UNIT_CHANGES)
    if len(periods):
        fit.current_price = screened.current or float(periods.price[-1])
        is_late = periods.day > periods.day[-1] - max(_LATELY, 4 * DAYS_IN[unit] - 3)
        lately = periods.price[is_late & (periods.sold > 0)]
        fit.usual_price = float(np.median(lately)) if len(lately) else fit.current_price
    if is_gone:
        fit.last_seen = _describe_last_sale(rows, calendar)
    if not periods.sold.any():
        fit.set_verdict(kinds.NOTHING_SOLD, "Nothing was sold.")
    elif len(periods) < _FEWEST_PERIODS:
        reason = f"Only {format_count(len(periods), unit)} on offer; {_FEWEST_PERIODS} are needed."
        fit.set_verdict(kinds.TOO_FEW_PERIODS, reason)
        _guess_demand(fit, shop)
    else:
        fit.stock = StockRecord(periods, request.keeps_a_day)
        fit.demand = fit_with_needed_controls(fit, fit.stock, history.lines.flags)
        fit.decay = estimate_decay(fit.stock, fit.demand.units)
        judge_response(fit, fit.demand)
        if not fit.has_prices:
            fit.verdict = []
        if screened.is_tiered and not item.names:
            fit.doubts.append(kinds.UNNAMED_ITEMS)
        if screened.is_tiered and periods.price.min() == periods.price.max():
            reason = "Fixed prices side by side show nothing of what a change would do."
            fit.set_verdict(kinds.RESPONSE_UNMEASURED, reason)
        _note_stock(fit, fit.stock, fit.demand)
        _note_outlier(fit, calendar)
    return fit


def finish_fit(fit: ItemFit) -> None:
    """Describe the item as it is now, given the response that it has or has borrowed."""
    if fit.demand:
        fit.demand = check_near_current_price(fit, fit.demand)
        is_daily = fit.unit == "day" and fit.is_dated
        now = fit.current_price if fit.request.level == "latest" else None
        periods = fit.periods.take(np.isin(fit.periods.day, fit.demand.day)) if now else None
        controls = own_controls(periods, fit.request) if periods else np.empty(0)
        fit.outlook = fit.demand.outlook(fit.response, is_daily, now, controls)
    if fit.outlook and fit.unit == "day" and fit.is_dated:
        days = fit.periods.day if len(fit.periods) >= _FEWEST_FOR_SHUT_DAYS else fit.shop.open
        if len(days) >= _FEWEST_FOR_SHUT_DAYS / 2:
            fit.shut_days = np.flatnonzero(np.bincount(weekday_of(days), minlength=7) == 0).tolist()
    if fit.last_seen:
        fit.status = DISCONTINUED


def _leave_out_special_days(
    periods: Periods, unit: str, lay_out: LayOut
) -> tuple[Periods, list[Note]]:
    places = np.round((periods.day - periods.day[0]) / DAYS_IN[unit]).astype(int)
    days = lay_out(int(periods.day[0]), int(places[-1]) + 1, unit)
    kept = select_ordinary_periods(periods, days.factor[places], days.is_special[places])
    text = f"{format_count(len(periods) - len(kept), unit)} in the calendar: left out."
    return kept, [Note(kinds.SPECIAL_DAYS, text)] if len(kept) < len(periods) else []


def _describe_last_sale(rows: Periods, calendar: Calendar) -> str:
    if len(selling := rows.day[rows.sold > 0]):
        return f"last sold {calendar.label(selling[-1])}"
    return f"last listed {calendar.label(rows.day[-1])}"


def _mean_takings(
    rows: Periods, shop: ShopCalendar, unit: str, request: FitRequest
) -> tuple[float, float]:
    """Return an item's mean units and revenue in a period.

    The span is the same for every item, so that they add up to the shop's takings.
    """
    first = shop.days[0]
    last = shop.days[-1]
    if request.level == "latest":
        first = max(first, last + 1 - math.ceil(max(_LATELY, DAYS_IN[unit])))
        first = shop.days[np.searchsorted(shop.days, first)]
    sold = np.where(rows.day >= first, rows.sold, 0)
    span = max(shop.periods_between(first, last, unit), 1)
    return float(np.nansum(sold) / span), float(np.nansum(sold * rows.price) / span)


def _guess_demand(fit: ItemFit, shop: ShopCalendar) -> None:
    """Give an item with too few sales for a fit its mean over every period since it came.

    Unless it has sold steadily since, the mean is over four weeks or more, because one large order
    is no rate.
    """
    periods = fit.periods
    unit = fit.unit
    last = periods.day[-1] if fit.last_seen else shop.days[-1]
    count = max(shop.periods_between(periods.day[0], last, unit), len(periods))
    if count < 3 or count > np.count_nonzero(periods.sold):
        lately = max(shop.days[0], last + 1 - _LATELY)
        count = max(count, shop.periods_between(lately, last, unit) - (unit != "day"))
    if fit.request.gaps == "skip":
        count = len(periods)
    mean = float(periods.sold.sum() / count)
    variance = max(periods.sold @ periods.sold - count * mean**2, 0) / max(count - 1, 1)
    # So few periods cannot show that demand is steadier than Poisson's.
    noise = math.sqrt(max(variance, mean if is_whole(periods.sold) else mean**2 / 4))
    fit.outlook = DemandOutlook(
        BaseDemand(mean, noise / math.sqrt(count), 0.0), noise, noise / mean, None
    )
    text = f"Its demand is a rough guess: the mean over {format_count(int(count), unit)}."
    fit.remarks.insert(0, Note(kinds.ROUGH_GUESS, text))


def _note_stock(fit: ItemFit, stock: StockRecord, demand: DemandRegression) -> None:
    if count := stock.sold_out.sum():
        tally = f"Sold out in {count:,} of {format_count(len(fit.periods), fit.unit)}"
        seen = demand.design.controls[~stock.sold_out]
        if demand.is_overcensored:
            text = f"{tally}, too many to allow for: true demand is higher than this."
            fit.add_remark(kinds.DEMAND_UNDERSTATED, text)
        elif count > len(seen) or np.linalg.eigvalsh(seen.T @ seen)[0] < 1e-9:
            text = f"{tally}. That is allowed for, but much of the demand was never seen."
            fit.add_remark(kinds.MOSTLY_SOLD_OUT, text)
        else:
            text = f"{tally}, which is allowed for."
            fit.add_remark(kinds.SOLD_OUT, text)
    if count := int(stock.restocked.sum()):
        text = (
            f"{format_count(count, fit.unit)} used more than the opening stock: taken as restocked."
        )
        fit.add_remark(kinds.RESTOCKED, text)
    if fit.decay and math.isinf(fit.decay.rate):
        text = f"Nothing is kept beyond its {fit.unit}, so there is no decay_rate to measure."
        fit.add_remark(kinds.NO_DECAY_RATE, text)
    elif not fit.decay and (fit.periods.spoiled > 0).any():
        text = "There is waste, but too little is known of the stock to give a decay_rate."
        fit.add_remark(kinds.NO_DECAY_RATE, text)


def _note_outlier(fit: ItemFit, calendar: Calendar) -> None:
    second, most = np.partition(fit.periods.sold, -2)[-2:]
    if most > _FREAK * max(second, 1):
        fit.doubts.append(kinds.OUTLIER)
        day = calendar.label(fit.periods.day[fit.periods.sold.argmax()])
        text = f"Check {day}: it sold {most:,g}, and no other {fit.unit} over {second:,g}."
        fit.add_remark(kinds.OUTLIER, text)
