"""A rule outside the loop: its columns, its sentence, and its scaling to a forecast."""

import base64
import binascii
import bz2
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from perishopt.common.arrays import Array
from perishopt.common.errors import join_words
from perishopt.shop.history.dates import WEEKDAYS
from perishopt.shop.ordering.compiled_day import OrderingRule, schedule, top_up
from perishopt.shop.ordering.day import Product, Terms
from perishopt.shop.ordering.schemas import Invalid

MOST_ENTRIES = 8_000_000  # Of a table, counting the states that cannot occur.
MOST_CHARACTERS = 30_000  # Of a table as text. A workbook's cell holds 32,767.
_LONGEST_CYCLE = 10_000
_LONGEST_FORECAST = 14  # Periods after a delivery. Further off, a forecast only repeats its week.
_LEAST_STEADY = 0.1  # Mean over deviation. Below it, a gamma law is all at 0.
_UNIT = np.ones(1)


def stated(row: Mapping[str, Any], product: Product) -> tuple[OrderingRule, list[str]]:
    """The rule that a row states by hand, or has from `replenish` or `solve`, and notes on it."""
    terms = product.terms
    if not math.isnan(level := row["order_up_to"]):
        reorder = row["reorder_point"]
        if reorder > level:
            raise Invalid(f"reorder_point is {reorder:g}; it must not be above order_up_to.")
        reorder = level - terms.least / 2 if math.isnan(reorder) else reorder
        return top_up(level, reorder), []
    if not math.isnan(row["reorder_point"]):
        raise Invalid("reorder_point does nothing without order_up_to.")
    if row["rule_level"]:
        return _from_columns(row, terms)
    if "cycle_time" not in row:  # `solve`'s plan ignores the stock, so `orders` has no use for it.
        raise Invalid("It has no rule. Give order_up_to, or run `replenish` first.")
    if math.isnan(row["order_quantity"] + row["cycle_time"]):
        raise Invalid("It has no rule. Give order_up_to, or the results of `replenish` or `solve`.")
    return _on_schedule(row["order_quantity"], row["cycle_time"])


def made_for(row: Mapping[str, Any], price: float) -> float:
    """The price that a row's rule was tuned at, though the row may since have fixed another."""
    return price if math.isnan(row["price"]) else float(row["price"])


def note_on_demand(rule: OrderingRule, product: Product, price: float) -> str:
    was, now = rule.demand.mean(), np.mean([day.mean for day in product.week(price)])
    is_other = len(rule.weights) > 0 and abs(now - was) > 0.01 * was
    return f"The rule was made for a demand of {was:.4g}, not {now:.4g}." * bool(is_other)


def _on_schedule(quantity: float, cycle_time: float) -> tuple[OrderingRule, list[str]]:
    if cycle_time > _LONGEST_CYCLE:
        raise Invalid(f"cycle_time is {cycle_time:g}; the limit is {_LONGEST_CYCLE:,} periods.")
    every, notes = max(math.floor(cycle_time + 0.5), 1), []
    if abs(change := cycle_time / every - 1) > 0.05:
        notes.append(
            f"cycle_time is rounded from {cycle_time:.3g} to {every}, so {abs(change):.0%} "
            f"{'more' if change > 0 else 'less'} is bought than planned. Solve with "
            "step_cycle_time=1 for whole periods."
        )
    return schedule(quantity, every), notes


def _from_columns(row: Mapping[str, Any], terms: Terms) -> tuple[OrderingRule, list[str]]:
    def weekly(name: str) -> Array:
        if len(row[name] or ()) not in (1, 7):
            raise Invalid(f"{name} must hold 1 or 7 numbers, as `replenish` wrote it.")
        return np.array(row[name], dtype=float)

    level, reorder = weekly("rule_level"), weekly("rule_reorder")
    if not row["rule_weights"]:
        return OrderingRule(level, reorder, _UNIT, _UNIT), []
    weights, ages = np.array(row["rule_weights"], dtype=float), len(terms.spoils)
    if len(weights) != ages:
        weights = np.interp(np.linspace(0, 1, ages), np.linspace(0, 1, len(weights)), weights)
    rule = OrderingRule(
        level, reorder, weekly("rule_demand"), weekly("rule_sd"), weights, row["rule_pace"]
    )
    was, now = row["rule_terms"].split(), _terms_in_words(terms).split()
    if was and (changed := [word.partition("=")[0] for word in now if word not in was]):
        return rule, [
            f"The rule was made for another {join_words(changed)}: run `replenish` again."
        ]
    if not row["rule_table"]:
        return rule, []
    table, axes, made_for = _unpacked(row["rule_table"])
    if len(axes) != 1 + ages + max(terms.lead_time - 1, 0) or made_for != _stamp(rule):
        return rule, ["The rule's numbers were edited, so its table of exact orders is not used."]
    return rule._replace(table=table, axes=axes), []


def columns(rule: OrderingRule, terms: Terms) -> dict[str, Any]:
    """All that `stated` needs to make the rule again, and its sentence."""
    found: dict[str, Any] = {"rule": sentence(rule, terms)}
    if rule.every:
        return found | {"order_quantity": rule.level[0], "cycle_time": float(rule.every)}
    lists = {"level": rule.level, "reorder": rule.reorder}
    if len(rule.weights):
        lists |= {"weights": rule.weights, "demand": rule.demand, "sd": rule.sd}
        found |= {"rule_pace": rule.pace, "rule_terms": _terms_in_words(terms)}
    if len(rule.table):
        found["rule_table"] = packed(rule)
    return found | {f"rule_{name}": tuple(values.tolist()) for name, values in lists.items()}


def tidied(rule: OrderingRule) -> OrderingRule:
    """To the digits that are written, so that what is reported is what is followed."""

    def short(values: Array) -> Array:
        values = np.array([float(f"{value:.5g}") for value in values]) + 0.0
        return values[:1] if (values == values[0]).all() else values

    level, reorder, demand, sd = map(short, rule[:4])
    return OrderingRule(level, reorder, demand, sd, rule.weights.round(3), round(rule.pace, 3))


def _terms_in_words(terms: Terms) -> str:
    days = [day for i, day in enumerate(WEEKDAYS) if terms.orders_on[(i - terms.lead_time) % 7]]
    return (
        f"lead_time={terms.lead_time} shelf_life={terms.shelf_life or 'none'} "
        f"delivery_days={'all' if len(days) == 7 else '+'.join(days)}"
    )


def _stamp(rule: OrderingRule) -> int:
    """Ties a table to the numbers beside it, which a person may edit."""
    numbers = " ".join(f"{x:.5g}" for x in np.concatenate([*rule[:5], [rule.pace]]))
    return binascii.crc_hqx(numbers.encode(), 0)


def packed(rule: OrderingRule) -> str:
    """`t1:`, then 32-bit numbers through bzip2 and base64: the stamp, the axes and the orders."""
    numbers = np.concatenate([[_stamp(rule), len(rule.axes)], rule.axes.ravel(), rule.table])
    return "t1:" + base64.b64encode(bz2.compress(numbers.astype("<i4").tobytes())).decode()


@lru_cache(maxsize=8)
def _unpacked(text: str) -> tuple[Array, Array, int]:
    try:
        unpacker = bz2.BZ2Decompressor()
        data = unpacker.decompress(base64.b64decode(text.removeprefix("t1:")), 5 * MOST_ENTRIES)
        stamp, count = np.frombuffer(data[:8], "<i4").tolist()
        axes, table = np.split(np.frombuffer(data[8:], "<i4"), [3 * count])
        axes = axes.reshape(count, 3).astype(np.int64)
        if (
            unpacker.eof
            and (axes[:, 1:] > 0).all()
            and math.prod(axes[:, 2].tolist()) == len(table)
        ):
            return table.astype(np.int32), axes, stamp
    except (OSError, ValueError):
        pass
    raise Invalid("rule_table is damaged. Run `replenish` again, or empty that cell.")


def sentence(rule: OrderingRule, terms: Terms) -> str:
    if rule.every:
        often = "every period" if rule.every == 1 else f"every {rule.every} periods"
        return f"Order {_number(rule.level[0], terms)} {often}."
    if is_never(rule, terms):
        return "Order nothing."
    parts = [f"Top up to {_by_day(rule.level, terms)}"]
    if not len(rule.weights):
        parts.append("counting stock and orders" + ", less the backlog" * terms.waits)
    else:
        stock = "the stock expected at delivery" if terms.lead_time else "the stock"
        parts.append(f"counting {stock}{_weighed(rule.weights, terms)}")
    gap = np.resize(rule.level, 7) - np.resize(rule.reorder, 7)
    if (gap > 0.6 * terms.least + 1e-3 * rule.level.max())[terms.orders_on].any():
        reorder = np.floor(rule.reorder) if terms.whole and not len(rule.weights) else rule.reorder
        parts.append(f"once that is down to {_by_day(reorder, terms)}")
    if terms.step not in (0, terms.whole):
        parts.append(f"in cases of {terms.step:g}")
    if terms.least > terms.step:
        parts.append(f"at least {terms.least:g}")
    if terms.most < math.inf:
        parts.append(f"at most {terms.most:g} at a time")
    if terms.peak < math.inf:
        parts.append(f"never holding over {terms.peak:g}")
    return ", ".join(parts) + "; a table of exact orders refines this" * bool(len(rule.table)) + "."


def is_never(rule: OrderingRule, terms: Terms) -> bool:
    if len(rule.table):
        return rule.table.max() <= 0
    return not terms.waits and (
        rule.level.max() <= 0 or (rule.reorder.max() < 0 and not rule.every)
    )


def _number(value: float, terms: Terms) -> str:
    return f"{value:,.0f}" if terms.whole or value >= 100 else f"{value:.3g}"


def _by_day(values: Array, terms: Terms) -> str:
    days: dict[str, list[str]] = {}
    for i in np.flatnonzero(terms.orders_on):
        days.setdefault(_number(values[i % len(values)] + 1e-9, terms), []).append(WEEKDAYS[i])
    if len(days) == 1 and terms.orders_on.all():
        return next(iter(days))
    return join_words(f"{value} on {'/'.join(names)}" for value, names in days.items())


def _weighed(weights: Array, terms: Terms) -> str:
    """The day's own delivery is all that is new, so the weights begin at an age of 1."""
    first, last = (f"{round(20 * w) / 20:.0%}" for w in (weights[:2][-1], weights[-1]))
    if terms.shelf_life == 1:
        return " as nothing"
    if first == last:
        return f" at {first}" * (first != "100%")
    return f" at {first} when fresh and {last} when old"


def periods_covered(terms: Terms, weekday: int) -> int:
    """From the arrival of an order placed on this weekday until that of the next."""
    return next(gap for gap in range(1, 8) if terms.orders_on[(weekday + gap) % 7])


def exposure(terms: Terms, weekday: int) -> tuple[int, int, int]:
    """In periods from today: the first whose demand bears on the order, its arrival, and its end.

    The end is the first period that it need not, or cannot, serve.
    """
    lead, life = terms.lead_time, terms.shelf_life or math.inf
    first = 0 if terms.waits else int(max(lead - life + 1, 0))
    return first, lead, lead + int(min(periods_covered(terms, weekday), life))


def over(values: Sequence[float] | Array, weekday: int, start: int, end: int) -> float:
    """The sum of a repeating series over these periods from today."""
    return float(sum(values[(weekday + t) % len(values)] for t in range(start, end)))


def unit_overage(product: Product, periods: int = 1, lumpy: float = 0.0) -> float:
    """About what a unit too many costs, with deliveries so many periods apart.

    It expires with at least the chance `lumpy`, where sales come in rare lumps.
    """
    terms = product.terms
    decays = 1 - (1 - float(terms.spoils.mean())) ** periods
    # All of it expires if it lasts only until the next delivery. The power makes that a quarter
    # where it lasts for three, as tuned rules have it.
    expires = max(min(periods / terms.shelf_life, 1) ** 1.25, lumpy) if terms.shelf_life else 0.0
    wasted = 1 - (1 - decays) * (1 - expires)
    return periods * product.holding_cost + wasted * (product.unit_cost + product.spoilage_cost)


def critical_ratio(product: Product, price: float, periods: int = 1, lumpy: float = 0.0) -> float:
    """The newsvendor's chance of meeting all demand: underage / (underage + overage)."""
    under = max(price - product.unit_cost + product.lost_sale_cost, 0)
    if product.terms.waits:
        under = under * product.terms.leaves + product.shortage_cost
    return min(max(under / ((under + unit_overage(product, periods, lumpy)) or 1), 0.02), 0.995)


class Outlook(NamedTuple):
    """A forecast, by period from today."""

    mean: Array
    sd: Array  # Of each period's error.
    spread: float  # That of the error in the total over the order's `exposure`.
    price: float  # At which this demand is expected.


def following(
    rule: OrderingRule, product: Product, price: float, weekday: int, ahead: Outlook
) -> OrderingRule:
    """The rule for today, scaled from the demand and `price` that it was made for to a forecast.

    Its level is the newsvendor's, plus what tuning added to that. The first is worked out again
    from the forecast and its errors. The second moves in proportion to the forecast.
    """
    terms = product.terms
    first, arrival, end = exposure(terms, weekday)
    level = float(rule.level[weekday % len(rule.level)])
    gap = level - terms.least / 2 - float(rule.reorder[weekday % len(rule.reorder)])

    def newsvendor(mean: Sequence[float], spread: float, price: float) -> float:
        total, served = sum(mean[first:end]), sum(mean[arrival:end])
        if not served or spread < 1e-6 * total:
            return served
        shape = max(total / spread, _LEAST_STEADY) ** 2  # Sales are skewed, as a gamma law is.
        # The chance that the rest of a unit's life brings under half the demand expected.
        rest = shape * max(terms.shelf_life - 1, 1) / (end - first)
        chance = critical_ratio(
            product, price, end - arrival, float(special.gammainc(rest, rest / 2))
        )
        return served + total * (float(special.gammaincinv(shape, chance)) / shape - 1)

    now = ahead.mean.tolist()
    was = [float(rule.demand[(weekday + t) % len(rule.demand)]) for t in range(len(now))]
    spread = over(rule.sd**2, weekday, first, end) ** 0.5
    added = level - newsvendor(was, spread, price)
    # A batch serves the periods after the next delivery too.
    batch = min(gap / (float(rule.demand.mean()) or 1), (terms.shelf_life or math.inf) - 1)
    last = end + max(round(batch), 0)
    growth = sum(now[arrival:last]) / (sum(was[arrival:last]) or math.inf)
    # The forecast's relative error, over that of the demand that the rule was tuned on.
    noisier = ahead.spread * sum(was[first:end]) / (spread * sum(now[first:end]) or math.inf)
    trust = 1.0
    if product.limits:  # The newsvendor knows nothing of them, so what was added is a margin.
        added *= noisier if spread and batch < 0.5 else 1.0
    elif not (product.order_cost or terms.least > terms.step):
        # Only fine corrections are at stake, and they belong to the noise that they were tuned on.
        trust = min(noisier, 1 / noisier) if noisier else float(spread == ahead.spread)
        trust *= not is_never(rule, terms)

    def scaled(units: float) -> float:
        """Within half a case, a tuned figure is chance, which must not be blown up."""
        chance = min(max(units, -terms.step / 2), terms.step / 2)
        return trust * (chance * min(growth, 1) + (units - chance) * growth)

    level = newsvendor(now, ahead.spread, ahead.price) + scaled(added)
    if not (any(now[arrival:last]) or terms.waits):
        level = 0.0
    turn = np.arange(-weekday, len(now) - weekday) % len(now)  # So that today's come first.
    reorder = level - terms.least / 2 - scaled(gap)
    weights, pace = 1 + trust * (rule.weights - 1), 1 + trust * (rule.pace - 1)
    return OrderingRule(
        level * _UNIT, reorder * _UNIT, ahead.mean[turn], ahead.sd[turn], weights, pace
    )


def horizon(lead_time: Any, shelf_life: Any, is_daily: Any, in_batches: Any) -> Any:
    """How many periods of a forecast an order can depend on. Takes arrays or numbers."""
    serves = np.where(in_batches, _LONGEST_FORECAST, np.where(is_daily, 1, 7))
    lasts = np.clip(np.nan_to_num(shelf_life), 1, _LONGEST_FORECAST)
    return (lead_time + np.maximum(serves, lasts)).astype(int)
