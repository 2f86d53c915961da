"""What a row's own rule earns under random demand, which is `simulate` without a history."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.errors import join_words
from perishopt.common.notes import Note
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.compiled_day import OrderingRule
from perishopt.shop.ordering.day import ShelfState, StockedProduct
from perishopt.shop.ordering.item_row import (
    check_demand,
    notes_on_costs,
    notes_on_item,
    read_price,
    read_product,
)
from perishopt.shop.ordering.long_run import Earnings, simulate_earnings
from perishopt.shop.ordering.ordering_rule import order_for_shelf
from perishopt.shop.ordering.refusals import Unbounded
from perishopt.shop.ordering.schemas import Row
from perishopt.shop.ordering.stored_notes import note_cells
from perishopt.shop.ordering.stored_rule import notes_on_demand, read_rule, rule_cells
from perishopt.shop.ordering.tuned_inputs import copy_tuned_inputs

_FEW_PERIODS = 1000  # A shorter run has too few batches, or too short ones, for a sound error.


class GivenRule(NamedTuple):
    """A row's item, with the price and the rule that the row gives it."""

    product: StockedProduct
    price: float
    rule: OrderingRule
    notes: list[Note]


def read_given_rule(row: Row) -> GivenRule:
    product = read_product(row)
    rule, notes = read_rule(row, product)
    price = read_price(row, product)
    check_demand(product, price)
    return GivenRule(product, price, rule, notes)


def simulate_row(row: Row, seed: int, periods: int | None) -> dict[str, Any]:
    """Give the results of `simulate` for one row. Raises Invalid."""
    product, price, rule, notes = read_given_rule(row)
    _refuse_endless_growth(product, price, rule)
    earnings = simulate_earnings(product, price, rule, seed, periods)
    notes += _notes_on_earnings(earnings, product, price, periods)
    notes += notes_on_demand(rule, product, price)
    notes += notes_on_item(row, product)
    if len(rule.weights):
        notes += notes_on_costs(product, price)
    return {
        "status": "evaluated",
        **note_cells(notes),
        **earnings.results(product, price),
        **rule_cells(rule, product.terms),
        **copy_tuned_inputs(row),
    }


def _notes_on_earnings(
    earnings: Earnings, product: StockedProduct, price: float, periods: int | None
) -> Iterator[Note]:
    if earnings.is_drifting(product.worth(price)):
        text = "Profit was still drifting, so profit_se is too small: use more --periods."
        yield Note(kinds.PROFIT_DRIFTING, text)
    elif periods is not None and periods < _FEW_PERIODS:
        yield Note(kinds.FEW_PERIODS, "With so few periods, profit_se is only rough.")
    if broken := product.broken_limits(earnings.means):
        yield Note(kinds.LIMIT_BROKEN, f"The rule does not meet {join_words(broken)}.")


def _refuse_endless_growth(product: StockedProduct, price: float, rule: OrderingRule) -> None:
    """Raise Unbounded if a backlog or a stock that costs money would grow for ever."""
    terms = product.terms
    week = product.week(price)
    demand = float(np.mean([day.mean for day in week]))
    supply = terms.most * terms.orders_on.mean()
    if rule.every:
        on_any_day = terms._replace(orders_on=np.full(7, True))
        supply = min(supply, order_for_shelf(on_any_day, rule, 0, ShelfState(terms)) / rule.every)
    # Where supply just equals a random demand, their difference is a random walk.
    wanders = any(day.sd for day in week) and math.isclose(supply, demand)

    backlog_stays = terms.waits and not terms.leaves
    if backlog_stays and product.shortage_cost and (supply < demand or wanders):
        raise Unbounded(
            "Orders do not outrun demand and nobody leaves, so the backlog has no limit."
        )
    stock_stays = not (terms.shelf_life or terms.spoils.any() or terms.peak < math.inf)
    if rule.every and stock_stays and product.holding_cost and (supply > demand or wanders):
        raise Unbounded("Orders keep up with demand and nothing spoils, so the stock has no limit.")
