"""What one item's history can support.

Items whose own history cannot tell may borrow their group's elasticity. That is the random-effects
mean of DerSimonian and Laird (1986), Meta-analysis in clinical trials, Controlled
Clinical Trials 7.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from perishopt.common.arrays import Array, is_whole
from perishopt.common.errors import quote
from perishopt.common.formatting import counted, rounded
from perishopt.shop.demand.decay import DecayEstimate, estimate_decay
from perishopt.shop.demand.demand_curve import (
    BaseDemand,
    DemandOutlook,
    DemandRegression,
    PriceResponse,
    own_controls,
)
from perishopt.shop.history.dates import DAYS_IN, Calendar, weekday_of
from perishopt.shop.history.fit_request import CALENDAR, FitRequest
from perishopt.shop.history.gaps import ShopCalendar, select_periods_on_offer
from perishopt.shop.history.periods import Periods, infer_time_unit
from perishopt.shop.history.sale_lines import HistoryItem
from perishopt.shop.history.sales import CleanHistory
from perishopt.shop.history.screening import ItemLines, find_change_of_unit, screen_prices
from perishopt.shop.history.stock_record import StockRecord

FITTED, POOLED, PRICE_HELD, TOO_LITTLE_DATA, DISCONTINUED = FIT_STATUSES = (
    "fitted",
    "pooled",
    "price_held",
    "too_little_data",
    "discontinued",
)
NO_RESPONSE = PriceResponse(0.0, 0.0, 0.0)
WEAK_BELOW = 10  # The usual rule of thumb for the first stage's F.
_BENT = (
    "A straight line misses what sells at today's price{}, so that is held. Try --law isoelastic."
)
_BLENDED = (
    "Prices look like means over bulk and single sales{}, so they are held. Fit the receipts."
)
_NAMELESS = "Several prices stand side by side. If they are of different items, add their names."
_CHANGED_UNIT = "The time unit changes{}, so only the later rows are used."
_CHECK_FREAK = "One period sold far more than any other{}: see fit_message, and check it."

_FEWEST_PERIODS = 8  # More than a week, so that no weekday is missing from a mean.
_LEAST_VARIATION = 0.005  # Of price. Less is a cent of rounding, which no customer sees.
_LEAST_EFFECTIVE_DF = 2  # With fewer, one or two periods decide the slope.
_STEEPEST = 20  # Far beyond any real elasticity, and near where base_demand overflows.
_BLEND = 2  # A mix of two fixed prices mimics an elasticity of 1 over the discount: more than this.
_CREEP = 0.8  # Of price's variance that is trend. One step in the middle has 0.75.
_NEAR, _FEWEST_NEAR = 0.03, 3  # Periods at today's price: within 3% of it, or the nearest three.
_TOO_LOW = 0.6  # Of what sold at a price. A line that gives less there has the wrong shape.
_LATELY = 28  # Days: four of each weekday.
_FEWEST_FOR_SHUT_DAYS = 30  # Days, among which chance leaves out a given weekday 1% of the time.
_FREAK = 10  # A period that sells this many times any other is worth a look.


@dataclass
class ItemFit:
    item: HistoryItem
    periods: Periods
    unit: str
    is_dated: bool
    request: FitRequest  # With any controls that this item turned out to need.
    status: str = TOO_LITTLE_DATA
    verdict: str = ""  # Why it has that status.
    notes: list[str] = field(default_factory=list)
    shelf: StockRecord | None = None
    demand: DemandRegression | None = None
    decay: DecayEstimate | None = None
    response: PriceResponse = NO_RESPONSE  # The one that the sheet gets.
    is_measured: bool = False  # Whether its own response, of either sign, is evidence.
    weak_instruments: bool = False
    lacks: list[str] = field(default_factory=list)  # Controls that would change its response.
    promotions: list[str] = field(default_factory=list)  # Those that were added for that reason.
    doubts: list[str] = field(default_factory=list)  # Warnings, with a place for items' names.
    current_price: float = math.nan
    usual_price: float = math.nan  # The median of its last four weeks, or four longer periods.
    outlook: DemandOutlook | None = None
    shut_days: list[int] = field(default_factory=list)  # From 0 for Monday.
    last_seen: str = ""  # If it has gone off sale.
    record: tuple[float, float] = (0.0, 0.0)  # Its units and revenue a period, as they came.

    @property
    def name(self) -> str:
        return " ".join(map(str, self.item.names))

    @property
    def is_held(self) -> bool:
        """Whether it has a demand, but only at today's price."""
        return bool(self.outlook and not self.response.value)

    @property
    def message(self) -> str:
        gone = [f"It has gone off sale: {self.last_seen}."] * bool(self.last_seen)
        held = ["The price cannot be advised, so it is held."] * self.is_held
        return " ".join(filter(None, [*gone, self.verdict, *held, *self.notes]))


def fit_item(
    item: HistoryItem,
    rows: Periods,
    tickets: ItemLines | None,
    history: CleanHistory,
    request: FitRequest,
) -> ItemFit:
    """All but its outlook, which waits for `settle`: a group may yet lend it a response."""
    shop, calendar = history.shop, history.lines.calendar
    record = _mean_takings(rows, shop, history.unit, request)
    if change := find_change_of_unit(rows, calendar):
        rows = rows.take(rows.day > change[0])
    unit = calendar.unit or infer_time_unit(rows.steps, otherwise=history.unit)
    is_gone = shop.has_dropped(rows, unit)
    priced = screen_prices(rows, tickets, unit, calendar)
    periods, notes = select_periods_on_offer(
        priced.periods, unit, shop, request.gaps, is_gone, priced.dropped, request.level == "latest"
    )
    fit = ItemFit(item, periods, unit, calendar.is_dated, request, notes=[*priced.notes, *notes])
    fit.record = record if unit == history.unit else _mean_takings(rows, shop, unit, request)
    if change:
        fit.notes.insert(0, f"{change[1]} Only the later rows are used.")
        fit.doubts.append(_CHANGED_UNIT)
    if len(periods):
        fit.current_price = priced.current or float(periods.price[-1])
        is_late = periods.day > periods.day[-1] - max(_LATELY, 4 * DAYS_IN[unit] - 3)
        lately = periods.price[is_late & (periods.sold > 0)]
        fit.usual_price = float(np.median(lately)) if len(lately) else fit.current_price
    if is_gone:
        fit.last_seen = _last_seen(rows, calendar)
    if len(periods) < _FEWEST_PERIODS:
        fit.verdict = f"Only {counted(len(periods), unit)} on offer; {_FEWEST_PERIODS} are needed."
        if periods.sold.any():
            _guess_demand(fit, shop)
        else:
            fit.verdict = "Nothing was sold."
    elif not periods.sold.any():
        fit.verdict = "Nothing was sold."
    else:
        fit.shelf = StockRecord(periods)
        fit.demand = _fit_with_needed_controls(fit, fit.shelf, history.lines.flags)
        fit.decay = estimate_decay(fit.shelf, fit.demand.units)
        _judge_response(fit, fit.demand, fit.request)
        if priced.is_tiered and not item.names:
            fit.doubts.append(_NAMELESS)
        if priced.is_tiered and periods.price.min() == periods.price.max():
            fit.verdict = "Fixed prices side by side show nothing of what a change would do."
        fit.notes += [*_stock_notes(fit, fit.shelf, fit.demand), *_outlier_notes(fit, calendar)]
    return fit


def finish_fit(fit: ItemFit, shop: ShopCalendar) -> None:
    """Describe the item as it is now, given the response that it has or has borrowed."""
    if fit.demand:
        fit.demand = _check_near_current_price(fit, fit.demand)
        is_daily = fit.unit == "day" and fit.is_dated
        now = fit.current_price if fit.request.level == "latest" else None
        periods = fit.periods.take(np.isin(fit.periods.day, fit.demand.day)) if now else None
        controls = own_controls(periods, fit.request) if periods else np.empty(0)
        fit.outlook = fit.demand.outlook(fit.response, is_daily, now, controls)
    if fit.outlook and fit.unit == "day" and fit.is_dated:
        days = fit.periods.day if len(fit.periods) >= _FEWEST_FOR_SHUT_DAYS else shop.open
        if len(days) >= _FEWEST_FOR_SHUT_DAYS / 2:
            fit.shut_days = np.flatnonzero(np.bincount(weekday_of(days), minlength=7) == 0).tolist()
    if fit.last_seen:
        fit.status = DISCONTINUED


def _last_seen(rows: Periods, calendar: Calendar) -> str:
    if len(selling := rows.day[rows.sold > 0]):
        return f"last sold {calendar.label(selling[-1])}"
    return f"last listed {calendar.label(rows.day[-1])}"


def _mean_takings(
    rows: Periods, shop: ShopCalendar, unit: str, request: FitRequest
) -> tuple[float, float]:
    """Over the same span for every item, so that they add up to the shop's takings."""
    first, last = shop.days[0], shop.days[-1]
    if request.level == "latest":
        first = max(first, last + 1 - math.ceil(max(_LATELY, DAYS_IN[unit])))
        first = shop.days[np.searchsorted(shop.days, first)]
    sold = np.where(rows.day >= first, rows.sold, 0)
    span = max(shop.periods_between(first, last, unit), 1)
    return float(np.nansum(sold) / span), float(np.nansum(sold * rows.price) / span)


def _guess_demand(fit: ItemFit, shop: ShopCalendar) -> None:
    """Too few sales for a fit still give a rate: over every period since the item came.

    Unless it has sold steadily since, that is at least four weeks: one large order is no rate.
    """
    periods, unit = fit.periods, fit.unit
    last = periods.day[-1] if fit.last_seen else shop.days[-1]
    count = max(shop.periods_between(periods.day[0], last, unit), len(periods))
    if count < 3 or count > np.count_nonzero(periods.sold):
        lately = max(shop.days[0], last + 1 - _LATELY)
        count = max(count, shop.periods_between(lately, last, unit) - (unit != "day"))
    count = len(periods) if fit.request.gaps == "skip" else count
    mean = float(periods.sold.sum() / count)
    variance = max(periods.sold @ periods.sold - count * mean**2, 0) / max(count - 1, 1)
    # So few periods cannot show that demand is steadier than Poisson's.
    noise = math.sqrt(max(variance, mean if is_whole(periods.sold) else mean**2 / 4))
    fit.outlook = DemandOutlook(
        BaseDemand(mean, noise / math.sqrt(count), 0.0), noise, noise / mean, None
    )
    fit.notes.insert(0, f"Its demand is a rough guess: the mean over {counted(int(count), unit)}.")


def _fit_with_needed_controls(
    fit: ItemFit, shelf: StockRecord, flags: Mapping[str, bool]
) -> DemandRegression:
    """An offer's lift is not its price's, and a level that has moved is not the price's either."""

    def refitted(*more: str) -> DemandRegression:
        fit.request = replace(fit.request, controls=(*fit.request.controls, *more))
        return DemandRegression.fitted(fit.periods, shelf.sold_out, fit.request, fit.unit)

    demand = refitted()
    for name, is_offer in flags.items() if not fit.request.instruments else ():
        given = name, fit.periods, fit.request, fit.unit
        if not demand.design.has_slope or not np.ptp(fit.periods.factors[name].values):
            continue
        if (is_misled := demand.is_misled_by(*given)) and not is_offer:
            fit.lacks.append(name)  # It might be an instrument, and no control.
            fit.notes.append(f"Price and sales both move with {quote(name)}: control for it.")
        elif is_misled:
            demand = refitted(name)
            fit.promotions.append(name)
            fit.notes.append(f"The lift that goes with {quote(name)} is kept apart from price's.")
        elif is_offer and demand.moves_only_with(*given) and demand.response.is_clear:
            fit.lacks.append(name)
            fit.notes.append(f"Price changed only with {quote(name)}, whose lift is in its effect.")
    if fit.request.level == "latest" and "trend" not in fit.request.controls and demand.drifts:
        demand = refitted("trend")
    return demand


def _check_near_current_price(fit: ItemFit, demand: DemandRegression) -> DemandRegression:
    """Deep offers can tilt a straight line until it says nothing true of today's price."""
    if demand.in_logs or not fit.response.value:
        return demand
    distance = abs(np.log(demand.price / fit.current_price))
    near = distance <= max(np.partition(distance, _FEWEST_NEAR - 1)[_FEWEST_NEAR - 1], _NEAR)
    line = float(demand.mean_at(fit.current_price, fit.response.value))
    there = float(demand.mean_at(demand.price[near].mean(), fit.response.value))
    if is_low := there < _TOO_LOW * demand.units[near].mean():
        seen = demand.at_average_controls(fit.response.value)[near]
        is_low = there < min(
            _TOO_LOW * seen.mean(), seen.mean() - 3 * seen.std() / len(seen) ** 0.5
        )
    if line > 0 and not is_low:
        return demand
    if not demand.units[near].any():
        near = distance <= distance[demand.units > 0].min()
    fit.status, fit.response = PRICE_HELD, NO_RESPONSE
    fit.doubts.append(_BENT)
    fit.verdict = (
        f"A straight line does not fit: it gives {_format_figure(line)} at today's price, near "
        f"which {_format_figure(demand.units[near].mean())} sold. That is used instead. "
        "Try --law isoelastic."
    )
    fit.request = replace(fit.request, controls=(), instruments=())
    nearby = replace(fit.periods.take(near), sold=demand.units[near])
    level = replace(nearby, price=np.full(len(nearby), fit.current_price))
    return DemandRegression.fitted(level, np.zeros(len(nearby), dtype=bool), fit.request, fit.unit)


def _judge_response(fit: ItemFit, demand: DemandRegression, request: FitRequest) -> None:
    fit.status, fit.verdict = PRICE_HELD, _why_unmeasured(fit, demand)
    if fit.verdict:
        return
    own = demand.response
    figures = (
        f"{request.response} {_format_figure(own.value)}, standard error {_format_figure(own.se)}"
    )
    if (strength := demand.design.effective_f()) < WEAK_BELOW:
        fit.weak_instruments = True
        fit.verdict = (
            f"The instruments are weak (first-stage F {strength:.1f}, below {WEAK_BELOW}), so "
            f"their estimate cannot be trusted ({figures})."
        )
        return
    if demand.in_logs and own.is_clear and own.value > _STEEPEST:
        fit.verdict = f"Sales fall too steeply for a constant elasticity ({figures})."
        return
    if own.is_clear and own.value * demand.per_elasticity > _BLEND and _is_blended(demand.price):
        fit.doubts.append(_BLENDED)
        fit.verdict = (
            f"The mean price dips below {demand.price.max():g} when more is sold, as it would with "
            f"a fixed price for bulk ({figures})."
        )
        return
    fit.is_measured = True
    if own.is_clear:
        fit.status, fit.response = FITTED, own
    elif own.value * demand.per_elasticity < -1e-9:
        fit.verdict = f"Sales seem to rise with price ({figures})."
    else:
        fit.verdict = f"Sales do not clearly fall with price ({figures})."
    for control in CALENDAR if not request.instruments else ():
        if control in request.controls or not _could_control(fit, control):
            continue
        is_misled = demand.is_misled_by(control, fit.periods, request, fit.unit)
        creeps = control == "trend" and own.is_clear and demand.creep > _CREEP
        if creeps and not _holds_with_trend(fit):
            fit.lacks.append(control)
            fit.notes.append("Price crept one way, so a trend in sales would look like its effect.")
            if is_misled:
                fit.status, fit.response, fit.is_measured = PRICE_HELD, NO_RESPONSE, False
                fit.verdict = f"The trend explains sales better than price does ({figures})."
        elif is_misled:
            fit.lacks.append(control)
            fit.notes.append(f"Price and sales both move with the {control}: control for it.")


def _is_blended(price: Array) -> bool:
    """Whether it is often at its top, and else at ever-new figures a little below."""
    below = price[price < price.max()]
    is_capped = len(below) <= 0.85 * len(price) and price.min() > 0.65 * price.max()
    return bool(
        is_capped and len(np.unique(below)) >= max(5, min(len(below) / 10, 10)) and _are_odd(below)
    )


def _are_odd(price: Array) -> bool:
    """No shop would set these: few end in 0, 5 or 9."""
    cents = np.unique(price) * 100
    return bool(
        ((abs(cents - cents.round()) < 1e-6) & np.isin(cents.round() % 10, (0, 5, 9))).mean() < 0.6
    )


def _could_control(fit: ItemFit, control: str) -> bool:
    if control == "month":
        return fit.is_dated and fit.unit != "year"
    return control != "weekday" or fit.unit == "day"


def _holds_with_trend(fit: ItemFit) -> bool:
    request = replace(fit.request, controls=(*fit.request.controls, "trend"))
    never = np.zeros(len(fit.periods), dtype=bool)
    return DemandRegression.fitted(fit.periods, never, request, fit.unit).response.is_clear


def _format_figure(figure: float) -> str:
    return f"{figure + 0.0:.3g}" if abs(figure) < 100 else rounded(figure, 3)


def _why_unmeasured(fit: ItemFit, demand: DemandRegression) -> str:
    price, design = fit.periods.price, demand.design
    if price.min() == price.max():
        return "Only one price was seen."
    if price.std() < _LEAST_VARIATION * price.mean():
        return "Price hardly varied."
    if demand.is_saturated:
        return f"There are too few {fit.unit}s for so many controls."
    if demand.variation < _LEAST_VARIATION:
        return "Price hardly varied apart from the controls."
    if demand.is_overcensored:
        return "It sold out too often to show what price does."
    if not design.has_slope:
        fit.weak_instruments = True
        return "The instruments are weak: they do not move with price."
    if design.effective_df < _LEAST_EFFECTIVE_DF:
        return f"Too few {fit.unit}s were at another price."
    return ""


def _stock_notes(fit: ItemFit, shelf: StockRecord, demand: DemandRegression) -> Iterator[str]:
    if count := shelf.sold_out.sum():
        tally = f"Sold out in {count:,} of {counted(len(fit.periods), fit.unit)}"
        seen = demand.design.controls[~shelf.sold_out]
        if demand.is_overcensored:
            yield f"{tally}, too many to allow for: true demand is higher than this."
        elif count > len(seen) or np.linalg.eigvalsh(seen.T @ seen)[0] < 1e-9:
            yield f"{tally}. That is allowed for, but much of the demand was never seen."
        else:
            yield f"{tally}, which is allowed for."
    if count := int(shelf.restocked.sum()):
        yield f"{counted(count, fit.unit)} used more than the opening stock: taken as restocked."
    if fit.decay and math.isinf(fit.decay.rate):
        yield f"Nothing is kept beyond its {fit.unit}, so there is no decay_rate to measure."
    elif not fit.decay and (fit.periods.spoiled > 0).any():
        yield "There is waste, but too little is known of the stock to give a decay_rate."


def _outlier_notes(fit: ItemFit, calendar: Calendar) -> Iterator[str]:
    second, most = np.partition(fit.periods.sold, -2)[-2:]
    if most > _FREAK * max(second, 1):
        fit.doubts.append(_CHECK_FREAK)
        day = calendar.label(fit.periods.day[fit.periods.sold.argmax()])
        yield f"Check {day}: it sold {most:,g}, and no other {fit.unit} over {second:,g}."


_CONTRADICTS = 3  # Standard errors by which an item's own estimate rules out its group's.
_PLENTY = 1e6  # Degrees of freedom: a mean over items is as good as normal.


def pool_groups(fits: Iterable[ItemFit]) -> None:
    groups: dict[Any, list[ItemFit]] = {}
    for fit in fits:
        if fit.item.group is not None:
            groups.setdefault(fit.item.group, []).append(fit)
    for name, members in groups.items():
        # Wrong signs count too: a mean of the clear ones alone would be too steep.
        measured = [fit.demand for fit in members if fit.demand and fit.is_measured]
        elasticity = _random_effects_mean(measured)
        source = f"{quote(name)}, from {counted(len(measured), 'item')}" if measured else ""
        for fit in members:
            if fit.status == PRICE_HELD and fit.demand:
                _lend_elasticity(fit, fit.demand, elasticity, source)


def _random_effects_mean(demands: Sequence[DemandRegression]) -> PriceResponse | None:
    """DerSimonian and Laird's mean, if clearly above 0, with the error of using it for one item."""
    if not demands:
        return None
    values, errors = np.array([np.multiply(d.response[:2], d.per_elasticity) for d in demands]).T
    weights, between = errors**-2, 0.0
    if len(demands) > 1:
        cochran_q = weights @ (values - np.average(values, weights=weights)) ** 2
        spread = weights.sum() - weights @ weights / weights.sum()
        between = max(cochran_q - len(demands) + 1, 0) / spread if spread > 0 else 0.0
    weights = 1 / (errors**2 + between)
    mean = PriceResponse(float(np.average(values, weights=weights)), weights.sum() ** -0.5, _PLENTY)
    # A few items cannot show that items are alike.
    between = max(between, (mean.value / (2 * len(demands))) ** 2)
    return mean._replace(se=math.sqrt(mean.se**2 + between)) if mean.is_clear else None


def _lend_elasticity(
    fit: ItemFit, demand: DemandRegression, elasticity: PriceResponse | None, source: str
) -> None:
    if elasticity is None:
        fit.verdict += f" Its group cannot tell either{f' ({source})' * bool(source)}."
        return
    own, scale = demand.response, demand.per_elasticity
    lent = elasticity._replace(value=elasticity.value / scale, se=elasticity.se / scale)
    figure = f"elasticity of {rounded(elasticity.value, 3)} ({source})"
    if fit.is_measured and own.value + _CONTRADICTS * own.se < lent.value:
        fit.verdict += f" That rules out its group's {figure}."
    else:
        fit.status, fit.response = POOLED, lent
        fit.verdict += f" It borrows its group's {figure}."
