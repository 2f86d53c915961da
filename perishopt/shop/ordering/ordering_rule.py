"""What can be asked of an ordering rule outside the compiled loop, and the rule in a sentence."""

import math

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import join_words
from perishopt.shop.history.dates import WEEKDAYS
from perishopt.shop.ordering.compiled_day import OrderingRule, orders_at
from perishopt.shop.ordering.day import ShelfState, Terms


def order_for_shelf(terms: Terms, rule: OrderingRule, day: int, shelf: ShelfState) -> float:
    """Find what the rule orders from this shelf, on a `day` that is counted from a Monday."""
    backlog = np.array([shelf.backlog])
    return float(orders_at(terms, rule, day, shelf.stock[None], shelf.pipeline[None], backlog)[0])


def never_orders(rule: OrderingRule, terms: Terms) -> bool:
    if len(rule.table):
        return rule.table.max() <= 0
    if terms.waits:  # A long enough backlog falls below any reorder point.
        return False
    return rule.level.max() <= 0 or (rule.reorder.max() < 0 and not rule.every)


def describe_rule(rule: OrderingRule, terms: Terms) -> str:
    """Write the sentence of the `rule` column."""
    if rule.every:
        often = "every period" if rule.every == 1 else f"every {rule.every} periods"
        return f"Order {_format_units(rule.level[0], terms)} {often}."
    if never_orders(rule, terms):
        return "Order nothing."
    clauses = [f"Top up to {_describe_by_day(rule.level, terms)}", _describe_count(rule, terms)]
    if _has_reorder_point(rule, terms):
        is_count_whole = terms.whole and not len(rule.weights)
        reorder = np.floor(rule.reorder) if is_count_whole else rule.reorder
        clauses.append(f"once that is down to {_describe_by_day(reorder, terms)}")
    if terms.step not in (0, terms.whole):
        clauses.append(f"in cases of {terms.step:g}")
    if terms.least > terms.step:
        clauses.append(f"at least {terms.least:g}")
    if terms.most < math.inf:
        clauses.append(f"at most {terms.most:g} at a time")
    if terms.peak < math.inf:
        clauses.append(f"never holding over {terms.peak:g}")
    ending = "; a table of exact orders refines this." if len(rule.table) else "."
    return ", ".join(clauses) + ending


def _has_reorder_point(rule: OrderingRule, terms: Terms) -> bool:
    """Tell whether the rule waits for longer than it takes to round an order to the least one."""
    gap = np.resize(rule.level, 7) - np.resize(rule.reorder, 7)
    return bool((gap > 0.6 * terms.least + 1e-3 * rule.level.max())[terms.orders_on].any())


def _describe_count(rule: OrderingRule, terms: Terms) -> str:
    if not len(rule.weights):
        return "counting stock and orders" + (", less the backlog" if terms.waits else "")
    stock = "the stock expected at delivery" if terms.lead_time else "the stock"
    return f"counting {stock}{_describe_weights(rule.weights, terms)}"


def _describe_weights(weights: Array, terms: Terms) -> str:
    if terms.shelf_life == 1:
        return " as nothing"
    # Only the delivery itself has age 0, so the freshest stock that is counted has age 1.
    freshest = weights[min(1, len(weights) - 1)]
    first, last = (f"{round(20 * weight) / 20:.0%}" for weight in (freshest, weights[-1]))
    if first != last:
        return f" at {first} when fresh and {last} when old"
    return "" if first == "100%" else f" at {first}"


def _describe_by_day(values: Array, terms: Terms) -> str:
    """Give one number, or each number with the weekdays on which it holds."""
    days_by_number: dict[str, list[str]] = {}
    for weekday in np.flatnonzero(terms.orders_on):
        number = _format_units(values[weekday % len(values)] + 1e-9, terms)
        days_by_number.setdefault(number, []).append(WEEKDAYS[weekday])
    if len(days_by_number) == 1 and terms.orders_on.all():
        return next(iter(days_by_number))
    return join_words(f"{number} on {'/'.join(days)}" for number, days in days_by_number.items())


def _format_units(value: float, terms: Terms) -> str:
    return f"{value:,.0f}" if terms.whole or value >= 100 else f"{value:.3g}"
