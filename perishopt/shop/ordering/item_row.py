"""From a row's cells to the item that they describe, with the checks that span several cells."""

import math
import re
from collections.abc import Iterator
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import quote
from perishopt.common.notes import Note
from perishopt.common.unit_words import TIMES
from perishopt.shop.history.dates import WEEKDAYS
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.day import StockedProduct, Terms
from perishopt.shop.ordering.refusals import Infeasible, Invalid
from perishopt.shop.ordering.schemas import SHARE_LIMITS, SOLVE_ONLY_LIMITS, SOLVE_ONLY_TERMS, Row

MOST_UNITS = 1e9  # The most demand in a period. Whole numbers stay exact in sums of far more.
_FACTORS_OFF = 0.05  # How far from 1 rounding may put the mean of the weekday factors.
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_PRODUCT_COLUMNS = [f.name for f in fields(StockedProduct) if f.name not in ("terms", "limits")]


def read_product(row: Row) -> StockedProduct:
    """Build the row's item. Raises Invalid if its cells do not go together."""
    for name, neutral in SOLVE_ONLY_TERMS.items():
        is_set = not math.isnan(row[name]) and row[name] != neutral
        if is_set and not _has_no_effect(name, row):
            raise Invalid(f"{name} has no place in the day-by-day model. Empty it, or use `solve`.")
    _check_salvage_value(-row["spoilage_cost"], row["unit_cost"])
    values: dict[str, Any] = {name: row[name] for name in _PRODUCT_COLUMNS} | {
        "price_law": _read_price_law(row),
        "noise_sd": row["noise_sd"] if row["noise_sd"] > 0 else 0.0,
        "weekday_factors": _read_weekday_factors(row["weekday_factors"], row["shut_days"]),
    }
    limits = {name: row[name] for name in SHARE_LIMITS if not math.isnan(row[name])}
    product = StockedProduct(_read_terms(row), **values, limits=limits)
    if product.is_weekly and time_unit(row) != "day":
        raise Invalid(f"Weekdays need a time_unit of day, and not {quote(row['time_unit'])}.")
    return product


def read_price(row: Row, product: StockedProduct) -> float:
    """Find the price of a row whose rule is already chosen."""
    for name in ("fix_price", "price", "current_price"):
        if not math.isnan(row[name]):
            return float(row[name])
    if product.price_slope or product.elasticity:
        raise Invalid("Demand depends on the price, and the row has none. Give fix_price.")
    return 0.0


def time_unit(row: Row) -> str:
    """Give the length of the row's period in its standard word, which by default is "day"."""
    return _standard_time_unit(row["time_unit"])


@lru_cache(maxsize=16)
def _standard_time_unit(text: str) -> str:
    found = (unit for unit, word in TIMES.items() if re.fullmatch(word, text, re.IGNORECASE))
    return next(found, text or "day")


def stated_order_days(row: Row) -> Array:
    """Mark the weekdays on which an order would arrive on one of the row's `delivery_days`."""
    return _order_days(row["delivery_days"], int(row["lead_time"]))


def shut_weekdays(row: Row) -> Array:
    """Mark the row's `shut_days`."""
    return _read_weekdays("shut_days", row["shut_days"]) if row["shut_days"] else np.full(7, False)


def refuse_solve_only_limits(row: Row) -> None:
    for name in SOLVE_ONLY_LIMITS:
        is_shelf_life = name == "max_cycle_time" and row[name] == 1
        if row[name] > 0 and not is_shelf_life:
            advice = "Use shelf_life or delivery_days" if "_time" in name else "Empty it"
            raise Invalid(f"{name} cannot be met under random demand. {advice}.")


def check_demand(product: StockedProduct, price: float) -> None:
    """Raise Invalid unless each weekday's demand at this price can be drawn."""
    if product.price_law == "isoelastic" and product.elasticity and not price:
        raise Invalid("An isoelastic demand needs a price above 0.")
    for day in product.week(price):
        if not max(day.mean, day.sd) <= MOST_UNITS:
            raise Invalid(
                f"Demand is over the limit of {MOST_UNITS:,.0f} a period. Change its unit."
            )
        if day.law == "negative_binomial" and day.sd**2 <= day.mean * (1 + 1e-9) and day.mean:
            raise Invalid(
                f"A negative_binomial demand needs a variance above its mean, but the variance is "
                f"{day.sd**2:.4g} and the mean {day.mean:.4g}. Raise noise_sd, or use poisson."
            )


def notes_on_item(row: Row, product: StockedProduct) -> Iterator[Note]:
    """Point out what the row leaves unsaid, or says to no effect, that may surprise its author."""
    if product.demand_law != "poisson" and not (product.noise_sd or product.noise_cv > 0):
        yield Note(
            kinds.CERTAIN_DEMAND,
            "Demand does not vary: give noise_sd, noise_cv or demand_law=poisson.",
        )
    if not product.terms.waits and (row["shortage_cost"] or row["impatience"]):
        yield Note(
            kinds.UNMET_DEMAND_LOST, "Unmet demand is lost. For it to wait, set shortages=yes."
        )
    if row["max_cycle_time"] == 1 and math.isnan(row["shelf_life"]):
        yield Note(kinds.CYCLE_AS_SHELF_LIFE, "max_cycle_time=1 is read as a shelf_life of 1.")


def notes_on_costs(product: StockedProduct, price: float) -> Iterator[Note]:
    """Say so if a tuned rule has nothing to hold its orders down."""
    terms = product.terms
    if not (terms.shelf_life or terms.spoils.any() or product.holding_cost):
        text = "Stock keeps for ever at no cost: give a shelf_life, decay_rate or holding_cost."
        yield Note(kinds.KEEPS_FOR_EVER, text)
    # With no price the aim is a least cost, for which the other costs are enough.
    has_other_costs = not price and (product.holding_cost or product.spoilage_cost)
    if not (product.unit_cost or has_other_costs):
        text = "Stock is free, since it has no unit_cost, so too much is ordered: give one."
        yield Note(kinds.FREE_STOCK, text)


def _check_salvage_value(value: float, unit_cost: float) -> None:
    """Raise Invalid if waste would pay for itself, since no order would then be too large."""
    if value > 0 and value >= unit_cost:
        raise Invalid(
            f"spoilage_cost is {-value:g}, so a leftover fetches {value:g}. That must be less than "
            f"the unit_cost, which is {unit_cost:g}."
        )


def _has_no_effect(term: str, row: Row) -> bool:
    """Tell whether the row's other cells would make this term idle in `solve` too."""
    if term == "backlog_fraction":
        return row["shortages"] == "no"
    return term in ("decay_shape", "preservation_effect") and not row["decay_rate"]


def _read_price_law(row: Row) -> str:
    if row["price_law"]:
        return row["price_law"]
    if row["elasticity"] and row["price_slope"]:
        raise Invalid("It has both price_slope and elasticity. Say which price_law holds.")
    return "isoelastic" if row["elasticity"] else "linear"


def _read_weekday_factors(factors: tuple[float, ...] | None, shut_days: str) -> tuple[float, ...]:
    factors = factors or (1.0,) * 7
    if len(factors) != 7:
        raise Invalid(f"weekday_factors has {len(factors)} numbers; it needs 7, from Monday.")
    # Where a weekday is shut, a mean of 1 over the open days is just as natural.
    open_days = max(sum(factor > 0 for factor in factors), 1)
    if all(abs(sum(factors) / days - 1) > _FACTORS_OFF for days in (7, open_days)):
        raise Invalid(f"weekday_factors has a mean of {sum(factors) / 7:.3g}; it must be 1.")
    if shut_days:
        is_shut = _read_weekdays("shut_days", shut_days)
        factors = tuple(np.where(is_shut, 0.0, factors).tolist())
    if not any(factors):
        raise Invalid("shut_days leaves no day on which anything sells.")
    return factors


def _read_terms(row: Row) -> Terms:
    lead_time = int(row["lead_time"])
    whole = row["whole_units"] == "yes"
    waits = row["shortages"] == "yes"
    life = int(row["shelf_life"]) if row["shelf_life"] > 0 else int(row["max_cycle_time"] == 1)
    orders_on = stated_order_days(row)
    if not row["delivery_days"]:  # By default, nothing is delivered on a shut day.
        orders_on = orders_on & ~np.roll(shut_weekdays(row), -lead_time)
    least, step, most = _read_order_sizes(row, whole)
    return Terms(
        lead_time=lead_time,
        shelf_life=life,
        spoils=_spoilage_by_age(life, row["decay_rate"], row["fresh_time"]),
        lifo_share=float(row["lifo_share"]),
        whole=whole,
        waits=waits,
        leaves=-math.expm1(-row["impatience"]) if waits else 0.0,
        orders_on=orders_on,
        least=least,
        step=step,
        most=most,
        peak=math.inf if math.isnan(row["max_peak_stock"]) else float(row["max_peak_stock"]),
    )


@lru_cache(maxsize=64)
def _spoilage_by_age(life: int, decay_rate: float, fresh_time: float) -> Array:
    """Give a unit's chance of spoiling in a period, for each age that must be told apart."""
    if life:
        ages = life
    elif decay_rate:
        ages = 1 + math.ceil(fresh_time)
    else:
        ages = 1
    time_decaying = np.clip(np.arange(1.0, ages + 1) - fresh_time, 0, 1)
    return -np.expm1(-decay_rate * time_decaying)


@lru_cache(maxsize=64)
def _order_days(delivery_days: str, lead_time: int) -> Array:
    return np.roll(_read_weekdays("delivery_days", delivery_days or "all"), -lead_time)


@lru_cache(maxsize=64)
def _read_weekdays(column: str, text: str) -> Array:
    """Mark the weekdays that a cell names, as in `Mon Wed Fri` or `Mon-Sat`."""
    refusal = Invalid(f"{column} is {quote(text)}; it must be days from {' '.join(WEEKDAYS)}.")

    def read_weekday(word: str) -> int:
        found = [i for i, name in enumerate(_DAY_NAMES) if name.startswith(word.rstrip("."))]
        if len(found) != 1:
            raise refusal
        return found[0]

    words = re.findall(r"[^\s,;/+&]+", re.sub(r"\s*[-\u2013]\s*", "-", text.lower()))
    if words in (["all"], ["daily"], ["every", "day"]):
        return np.full(7, True)
    is_named = np.full(7, False)
    for word in words:
        if word != "and":
            first, _, last = word.partition("-")
            days = (read_weekday(last or first) - read_weekday(first)) % 7 + 1
            is_named[(read_weekday(first) + np.arange(days)) % 7] = True
    if not is_named.any():
        raise refusal
    return is_named


def _read_order_sizes(row: Row, whole: bool) -> tuple[float, float, float]:
    """Find the least order above 0, the step between orders, and the largest order."""
    step = row["step_order_quantity"]
    offset = row["offset_order_quantity"]
    fixed = row["fix_order_quantity"]
    least = max(row["min_order_quantity"], fixed if fixed > 0 else 0.0)
    most = min(x for x in (row["max_order_quantity"], fixed, math.inf) if not math.isnan(x))
    if math.isnan(step):
        if offset:
            raise Invalid("offset_order_quantity does nothing without step_order_quantity.")
        step = float(whole)
    if whole and (step % 1 or offset % 1):
        raise Invalid("The case is not a whole number of units. Set whole_units=no for weights.")
    if step:
        # The 1e-9 allows for rounding error, so that 0.3 stays on a step of 0.1.
        least = offset + step * math.ceil((max(least, 1e-6 * step) - offset) / step - 1e-9)
        most = offset + step * np.floor((most - offset) / step + 1e-9)
    if least > most:
        raise Infeasible("No order above 0 meets the limits and steps on order_quantity.")
    return float(least), float(step), float(most)
