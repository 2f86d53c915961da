"""Whether an item's estimated response to price can be trusted, and which controls it needs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from perishopt.common.arrays import Array, is_whole
from perishopt.common.errors import quote
from perishopt.common.formatting import format_number
from perishopt.shop.demand import fit_notes as kinds
from perishopt.shop.demand.demand_curve import (
    DemandRegression,
)
from perishopt.shop.demand.item_fit import FITTED, ItemFit
from perishopt.shop.history.columns.header_words import meaning_name, names_a_discount
from perishopt.shop.history.fit_request import CALENDAR
from perishopt.shop.history.periods import Periods
from perishopt.shop.history.stock_record import StockRecord

_WEAK_BELOW = 10  # This is the usual rule of thumb for the first stage's F.
_LEAST_VARIATION = 0.005  # A smaller share of price is a cent of rounding, which nobody sees.
_LEAST_EFFECTIVE_DF = 2  # With fewer, one or two periods decide the slope.
_STEEPEST = 20  # This is far beyond any real elasticity, and near where base_demand overflows.
_BLEND = 2  # A mix of two fixed prices mimics an elasticity of 1 over the discount: more than this.
_MARKED = 0.8  # A column that marks this share of the price cuts shows that they are offers.
_CREEP = 0.8  # Price creeps if trend is this share of its variance. One step midway gives 0.75.
_NEAR = 0.03  # Prices within this share of today's count as today's.
_FEWEST_NEAR = 3  # If fewer periods had such a price, the nearest three are used.
_TOO_LOW = (
    0.6  # A line that gives less than this share of what sold at a price has the wrong shape.
)


def fit_with_needed_controls(
    fit: ItemFit, stock: StockRecord, flags: Mapping[str, bool]
) -> DemandRegression:
    """Fit the regression, with further controls for offers and for a trend where those matter.

    Args:
        fit: The item. Its request gains the controls that are added.
        stock: Its stock, which shows the periods that sold out.
        flags: The history's columns of yes and no, and whether each marks offers.
    """

    def refit(*more: str) -> DemandRegression:
        fit.request = replace(fit.request, controls=(*fit.request.controls, *more))
        return DemandRegression.fit(fit.periods, stock.sold_out, fit.request, fit.unit)

    demand = refit()
    for name, is_offer in flags.items():
        given = name, fit.periods, fit.request, fit.unit
        varies = np.ptp(fit.periods.factors[name].values)
        if fit.request.instruments or not demand.design.has_slope or not varies:
            continue
        if (is_misled := demand.is_misled_by(*given)) and not is_offer:
            fit.lacks.append(name)  # It might be an instrument, and no control.
            text = f"Price and sales both move with {quote(name)}: control for it."
            fit.add_remark(kinds.CONTROL_MISSING, text)
        elif is_misled:
            demand = refit(name)
            fit.promotions.append(name)
            text = f"The lift that goes with {quote(name)} is kept apart from price's."
            fit.add_remark(kinds.CONTROL_ADDED, text)
        elif is_offer and demand.moves_only_with(*given) and demand.response.is_clear:
            fit.lacks.append(name)
            text = f"Price changed only with {quote(name)}, whose lift is in its effect."
            fit.add_remark(kinds.CONTROL_MISSING, text)
    if fit.request.level == "latest" and "trend" not in fit.request.controls and demand.drifts:
        demand = refit("trend")
    return demand


def check_near_current_price(fit: ItemFit, demand: DemandRegression) -> DemandRegression:
    """Return the regression, or a flat one from today's price if the line misses what sells there.

    Deep offers can tilt a straight line until it says nothing true of today's price.
    """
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
    fit.doubts.append(kinds.LINE_MISFITS)
    fit.hold_price(
        kinds.LINE_MISFITS,
        f"A straight line does not fit: it gives {_format_figure(line)} at today's price, near "
        f"which {_format_figure(demand.units[near].mean())} sold. That is used instead. "
        "Try --law isoelastic.",
    )
    fit.request = replace(fit.request, controls=(), instruments=())
    nearby = replace(fit.periods.take(near), sold=demand.units[near])
    level = replace(nearby, price=np.full(len(nearby), fit.current_price))
    return DemandRegression.fit(level, np.zeros(len(nearby), dtype=bool), fit.request, fit.unit)


def judge_response(fit: ItemFit, demand: DemandRegression) -> None:
    """Give the item its own response to price if that can be trusted, and else hold its price."""
    if reason := _why_unmeasured(fit, demand):
        fit.hold_price(kinds.RESPONSE_UNMEASURED, reason)
        return
    if not demand.design.has_slope:
        fit.weak_instruments = True
        reason = "The instruments are weak: they do not move with price."
        fit.hold_price(kinds.WEAK_INSTRUMENTS, reason)
        return
    if demand.design.effective_df < _LEAST_EFFECTIVE_DF:
        fit.hold_price(kinds.RESPONSE_UNMEASURED, f"Too few {fit.unit}s were at another price.")
        return
    own = demand.response
    figures = (
        f"{fit.request.response} {_format_figure(own.value)}, "
        f"standard error {_format_figure(own.se)}"
    )
    if (strength := demand.design.effective_f()) < _WEAK_BELOW:
        fit.weak_instruments = True
        fit.hold_price(
            kinds.WEAK_INSTRUMENTS,
            f"The instruments are weak (first-stage F {strength:.1f}, below {_WEAK_BELOW}), so "
            f"their estimate cannot be trusted ({figures}).",
        )
        return
    if demand.in_logs and own.is_clear and own.value > _STEEPEST:
        reason = f"Sales fall too steeply for a constant elasticity ({figures})."
        fit.hold_price(kinds.RESPONSE_UNCLEAR, reason)
        return
    is_steep = own.is_clear and own.value * demand.per_elasticity > _BLEND
    if is_steep and _is_blended(demand.price) and not _are_offers(fit.periods, fit.unit):
        fit.doubts.append(kinds.BLENDED_PRICES)
        fit.hold_price(
            kinds.BLENDED_PRICES,
            f"The mean price dips below {demand.price.max():g} when more is sold, as it would with "
            f"a fixed price for bulk ({figures}).",
        )
        return
    fit.is_measured = True
    if own.is_clear:
        fit.status = FITTED
        fit.response = own
    elif own.value * demand.per_elasticity < -1e-9:
        fit.hold_price(kinds.RESPONSE_UNCLEAR, f"Sales seem to rise with price ({figures}).")
    else:
        fit.hold_price(kinds.RESPONSE_UNCLEAR, f"Sales do not clearly fall with price ({figures}).")
    if not fit.request.instruments:
        _check_calendar_controls(fit, demand, figures)


def _check_calendar_controls(fit: ItemFit, demand: DemandRegression, figures: str) -> None:
    """Name each of the weekday, the month and the trend whose absence biases the response."""
    for control in CALENDAR:
        if control in fit.request.controls or not _could_control(fit, control):
            continue
        is_misled = demand.is_misled_by(control, fit.periods, fit.request, fit.unit)
        creeps = control == "trend" and demand.response.is_clear and demand.creep > _CREEP
        if creeps and not _holds_with_trend(fit):
            fit.lacks.append(control)
            text = "Price crept one way, so a trend in sales would look like its effect."
            fit.add_remark(kinds.CONTROL_MISSING, text)
            if is_misled:
                fit.is_measured = False
                reason = f"The trend explains sales better than price does ({figures})."
                fit.hold_price(kinds.RESPONSE_UNCLEAR, reason)
        elif is_misled:
            fit.lacks.append(control)
            text = f"Price and sales both move with the {control}: control for it."
            fit.add_remark(kinds.CONTROL_MISSING, text)


def _is_blended(price: Array) -> bool:
    """Whether the price is often at its top, and else at ever-new figures a little below it."""
    below = price[price < price.max()]
    is_capped = len(below) <= 0.85 * len(price) and price.min() > 0.65 * price.max()
    return bool(
        is_capped and len(np.unique(below)) >= max(5, min(len(below) / 10, 10)) and _are_odd(below)
    )


def _are_offers(periods: Periods, unit: str) -> bool:
    """Whether the prices below the top were set as offers, and are no means over bulk sales."""
    price = periods.price
    is_cut = price < price.max()
    # A discount's amount is no mark of an offer, since a price for bulk shows there too.
    marks = [
        values > 0
        for name, (values, _) in periods.factors.items()
        if meaning_name(name) == "promotion" and not names_a_discount(name)
    ]
    if marks and np.any(marks, axis=0)[is_cut].mean() > _MARKED > np.all(marks, axis=0).mean():
        return True
    if not is_whole((100 * price).round(6)):
        return False
    if unit == "day":  # A day's mean is new each day, and an offer lasts.
        return bool(2 * len(np.unique(price[is_cut])) <= (np.diff(price) == 0)[is_cut[1:]].sum())
    return bool(is_cut.mean() < 0.5)  # Buyers in bulk would come in most weeks.


def _are_odd(price: Array) -> bool:
    """Whether no shop would set these prices, since few of them end in 0, 5 or 9."""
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
    return DemandRegression.fit(fit.periods, never, request, fit.unit).response.is_clear


def _format_figure(figure: float) -> str:
    return f"{figure + 0.0:.3g}" if abs(figure) < 100 else format_number(figure, 3)


def _why_unmeasured(fit: ItemFit, demand: DemandRegression) -> str:
    """Say why the history shows no response to price at all, or return ""."""
    price = fit.periods.price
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
    return ""
