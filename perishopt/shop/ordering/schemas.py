"""The columns of `replenish`, `simulate` and `orders`, and the item that a row describes."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from formulations.parts import Choice, Parameter
from formulations.parts import vocabulary as v
from perishopt.common.errors import quote
from perishopt.common.unit_words import TIMES
from perishopt.shop.history.dates import WEEKDAYS
from perishopt.shop.ordering.day import LAWS, Flows, Product, Terms
from perishopt.shop.shop_columns import (
    ORDERS_RESULTS,
    REPLAY_RESULTS,
    REPLENISH_RESULTS,
    RULE_LISTS,
)
from perishopt.tables.validation.schema import Schema

Row = Mapping[str, Any]

# A period's work grows with the lead time times the ages, so both have a limit.
LONGEST_LEAD_TIME, LONGEST_LIFE = 60, 366
MOST_UNITS = 1e9  # Of demand in a period. Whole numbers stay exact in sums of far more.
_FACTORS_OFF = 0.05  # How far from 1 rounding may put the mean of the weekday factors.


class Invalid(Exception):
    """Why a row has no answer, as a sentence for its message."""

    status = "invalid"


class Unbounded(Invalid):
    status = "unbounded"


class Infeasible(Invalid):
    status = "infeasible"


def _optional(name: str, unit: str = "number", **limits: Any) -> Parameter:
    return Parameter(name, "", unit, **{"default": math.nan, **limits})


_SHARE_LIMITS = [f"{s}_{name}" for name in ("fill_rate", "spoiled_share") for s in ("min", "max")]
_COSTS = (v.unit_cost, v.order_cost, v.holding_cost, v.lost_sale_cost, v.spoilage_cost)
# The papers' terms that the day has no place for, each with the value at which it does nothing.
_FOREIGN = dict.fromkeys((
    "stock_effect", "demand_decline", "trend_linear", "trend_quadratic", "order_cost_learning",
    "holding_cost_learning", "stockout_cost", "preservation_effect",
), 0) | {"decay_shape": 1, "backlog_fraction": 1}  # fmt: skip
# Limits that only `solve` can meet. They have done their work once a rule is chosen.
_FOREIGN_LIMITS = (
    *(f"{r}_{t}" for t in ("cycle_time", "stockout_time") for r in ("fix", "min", "max", "step")),
    *(f"{r}_units_spoiled" for r in ("fix", "min", "max")),
    "fix_peak_stock", "min_peak_stock", "fix_fill_rate", "fix_spoiled_share",
    "fix_preservation", "min_preservation",
)  # fmt: skip

_NUMBERS = (
    v.base_demand,
    v.price_slope(default=0),
    v.elasticity(default=0),
    v.noise_mean(default=0),
    v.noise_sd(default=math.nan),
    _optional("noise_cv"),
    *(cost(default=0) for cost in _COSTS),
    v.shortage_cost(default=0, used_when=()),
    v.impatience(default=0),
    v.decay_rate(default=0),
    v.fresh_time(default=0, maximum=LONGEST_LIFE),
    _optional("lead_time", "count", default=0, maximum=LONGEST_LEAD_TIME),
    _optional("shelf_life", "count", minimum=1, maximum=LONGEST_LIFE),
    _optional("lifo_share", "share", default=0, maximum=1),
    *(_optional(f"{x}_price", "money/unit") for x in ("fix", "min", "max", "current", "usual")),
    _optional("step_price", "money/unit", positive=True),
    _optional("offset_price", "money/unit", default=0, minimum=-math.inf),
    *(_optional(f"{r}_order_quantity", "units", positive=True) for r in ("fix", "max", "step")),
    _optional("min_order_quantity", "units", default=0),
    _optional("offset_order_quantity", "units", default=0, minimum=-math.inf),
    _optional("max_peak_stock", "units"),
    *(_optional(name, "share", maximum=1) for name in _SHARE_LIMITS),
    *(_optional(name, minimum=-math.inf) for name in _FOREIGN),
    *map(_optional, _FOREIGN_LIMITS),
)
_CHOICES = (
    Choice("price_law", "", ("", "linear", "isoelastic", "exponential")),
    Choice("demand_law", "", LAWS),
    Choice("whole_units", "", ("yes", "no")),
    Choice("shortages", "", ("no", "yes")),
)
REPLENISH = Schema(
    "replenish",
    _NUMBERS,
    _CHOICES,
    [_optional("weekday_factors")],
    ["delivery_days", "shut_days", "time_unit"],
    REPLENISH_RESULTS,
)
SIMULATE = replace(
    REPLENISH,
    name="simulate",
    numbers=(
        *_NUMBERS,
        _optional("price", "money/unit"),
        _optional("order_up_to", "units", minimum=-math.inf),
        _optional("reorder_point", "units", minimum=-math.inf),
        _optional("rule_pace", default=1),
        _optional("order_quantity", "units"),
        _optional("cycle_time", "time", positive=True),
    ),
    lists=[
        *REPLENISH.lists,
        *(_optional(name, minimum=-math.inf) for name in RULE_LISTS[:2]),
        *map(_optional, RULE_LISTS[2:]),
    ],
    texts=[*REPLENISH.texts, "rule_terms", "rule_table"],
)
REPLAY = replace(SIMULATE, results=REPLAY_RESULTS)
ORDERS = replace(
    SIMULATE,
    name="orders",
    numbers=(v.base_demand(default=math.nan), *SIMULATE.numbers[1:-2]),
    lists=[
        *SIMULATE.lists,
        _optional("on_hand", "units", minimum=-math.inf),
        _optional("on_order", "units"),
        _optional("forecast", "units"),
    ],
    results=ORDERS_RESULTS,
)

_OWN_FIELDS = [field.name for field in fields(Product)][1:-1]


def product_of(row: Row) -> Product:
    """Raises Invalid for cells that do not go together."""
    for name, idle in _FOREIGN.items():
        if row[name] == row[name] != idle and not _is_moot(name, row):
            raise Invalid(f"{name} has no place in the day-by-day model. Empty it, or use `solve`.")
    given: dict[str, Any] = {name: row[name] for name in _OWN_FIELDS} | {
        "price_law": _price_law(row),
        "noise_sd": row["noise_sd"] if row["noise_sd"] > 0 else 0.0,
        "weekday_factors": _factors(row["weekday_factors"], row["shut_days"]),
    }
    limits = {name: row[name] for name in _SHARE_LIMITS if not math.isnan(row[name])}
    product = Product(_terms(row), **given, limits=limits)
    if product.is_weekly and time_unit(row) != "day":
        raise Invalid(f"Weekdays need a time_unit of day, and not {quote(row['time_unit'])}.")
    return product


def time_unit(row: Row) -> str:
    return _time_unit(row["time_unit"])


@lru_cache(maxsize=16)
def _time_unit(text: str) -> str:
    found = (unit for unit, word in TIMES.items() if re.fullmatch(word, text, re.IGNORECASE))
    return next(found, text or "day")


def refuse_foreign_limits(row: Row) -> None:
    for name in _FOREIGN_LIMITS:
        if row[name] > 0 and not (name == "max_cycle_time" and row[name] == 1):
            advice = "Use shelf_life or delivery_days" if "_time" in name else "Empty it"
            raise Invalid(f"{name} cannot be met under random demand. {advice}.")


def check_demand(product: Product, price: float) -> None:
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


def price_of(row: Row, product: Product) -> float:
    """That of a row whose rule is already chosen."""
    for name in ("fix_price", "price", "current_price"):
        if not math.isnan(row[name]):
            return float(row[name])
    if product.price_slope or product.elasticity:
        raise Invalid("Demand depends on the price, and the row has none. Give fix_price.")
    return 0.0


def notes_on(row: Row, product: Product) -> Iterator[str]:
    """What a row leaves unsaid, or says to no effect, that its author may not expect."""
    if product.demand_law != "poisson" and not (product.noise_sd or product.noise_cv > 0):
        yield "Demand does not vary: give noise_sd, noise_cv or demand_law=poisson."
    if not product.terms.waits and (row["shortage_cost"] or row["impatience"]):
        yield "Unmet demand is lost. For it to wait, set shortages=yes."
    if row["max_cycle_time"] == 1 and math.isnan(row["shelf_life"]):
        yield "max_cycle_time=1 is read as a shelf_life of 1."


def broken_limits(product: Product, means: Any) -> list[str]:
    is_broken = product.excesses() @ means > 1e-9 * Flows(*means).demand
    return [name for name, broken in zip(product.limits, is_broken, strict=True) if broken]


def _is_moot(name: str, row: Row) -> bool:
    if name in ("stockout_cost", "backlog_fraction") and row["shortages"] == "no":
        return name == "backlog_fraction"
    return name in ("decay_shape", "preservation_effect") and not row["decay_rate"]


def _price_law(row: Row) -> str:
    if not row["price_law"] and row["elasticity"] and row["price_slope"]:
        raise Invalid("It has both price_slope and elasticity. Say which price_law holds.")
    return row["price_law"] or ("isoelastic" if row["elasticity"] else "linear")


def _factors(factors: tuple[float, ...] | None, shut_days: str) -> tuple[float, ...]:
    factors = factors or (1.0,) * 7
    if len(factors) != 7:
        raise Invalid(f"weekday_factors has {len(factors)} numbers; it needs 7, from Monday.")
    # With a weekday shut, the mean over the open days is as natural.
    means = (sum(factors) / count for count in (7, max(sum(f > 0 for f in factors), 1)))
    if all(abs(mean - 1) > _FACTORS_OFF for mean in means):
        raise Invalid(f"weekday_factors has a mean of {sum(factors) / 7:.3g}; it must be 1.")
    if shut_days:
        factors = tuple((factors * ~_weekdays("shut_days", shut_days)).tolist())
    if not any(factors):
        raise Invalid("shut_days leaves no day on which anything sells.")
    return factors


def _terms(row: Row) -> Terms:
    lead, whole = int(row["lead_time"]), row["whole_units"] == "yes"
    life = int(row["shelf_life"]) if row["shelf_life"] > 0 else int(row["max_cycle_time"] == 1)
    return Terms(
        lead,
        life,
        _spoils(life, row["decay_rate"], row["fresh_time"]),
        float(row["lifo_share"]),
        whole,
        row["shortages"] == "yes",
        -math.expm1(-row["impatience"]) * (row["shortages"] == "yes"),
        _orders_on(row["delivery_days"], lead),
        *_order_sizes(row, whole),
        math.inf if math.isnan(row["max_peak_stock"]) else float(row["max_peak_stock"]),
    )


@lru_cache(maxsize=64)
def _spoils(life: int, decay_rate: float, fresh_time: float) -> Any:
    ages = life or (1 + math.ceil(fresh_time) if decay_rate else 1)
    return -np.expm1(-decay_rate * np.clip(np.arange(1.0, ages + 1) - fresh_time, 0, 1))


_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


@lru_cache(maxsize=64)
def _orders_on(delivery_days: str, lead_time: int) -> Any:
    return np.roll(_weekdays("delivery_days", delivery_days or "all"), -lead_time)


@lru_cache(maxsize=64)
def _weekdays(column: str, text: str) -> Any:
    """Whether each weekday is among those named, as in `Mon Wed Fri` or `Mon-Sat`."""
    wrong = Invalid(f"{column} is {quote(text)}; it must be days from {' '.join(WEEKDAYS)}.")

    def weekday(word: str) -> int:
        found = [i for i, name in enumerate(_DAY_NAMES) if name.startswith(word.rstrip("."))]
        if len(found) != 1:
            raise wrong
        return found[0]

    words = re.findall(r"[^\s,;/+&]+", re.sub(r"\s*[-\u2013]\s*", "-", text.lower()))
    named = np.full(7, words in (["all"], ["daily"], ["every", "day"]))
    for word in () if named.all() else (word for word in words if word != "and"):
        first, _, last = word.partition("-")
        days = (weekday(last or first) - weekday(first)) % 7 + 1
        named[(weekday(first) + np.arange(days)) % 7] = True
    if not named.any():
        raise wrong
    return named


def _order_sizes(row: Row, whole: bool) -> tuple[float, float, float]:
    """The least order above 0, the step between orders, and the largest."""
    step, offset, fixed = (row[f"{rule}_order_quantity"] for rule in ("step", "offset", "fix"))
    least = max(row["min_order_quantity"], fixed if fixed > 0 else 0.0)
    most = min(x for x in (row["max_order_quantity"], fixed, math.inf) if not math.isnan(x))
    if math.isnan(step):
        if offset:
            raise Invalid("offset_order_quantity does nothing without step_order_quantity.")
        step = float(whole)
    if whole and (step % 1 or offset % 1):
        raise Invalid("The case is not a whole number of units. Set whole_units=no for weights.")
    if step:
        # The small shares keep 0.3 on a step of 0.1.
        least = offset + step * math.ceil((max(least, 1e-6 * step) - offset) / step - 1e-9)
        most = offset + step * np.floor((most - offset) / step + 1e-9)
    if least > most:
        raise Infeasible("No order above 0 meets the limits and steps on order_quantity.")
    return float(least), float(step), float(most)
