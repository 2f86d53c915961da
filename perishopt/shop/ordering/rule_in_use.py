"""What a row's rule orders on one morning. `orders` and the replay both take their orders here."""

import copy
import math
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.shop.ordering.compiled_day import OrderingRule
from perishopt.shop.ordering.day import ShelfState
from perishopt.shop.ordering.forecast_scaling import OrderOutlook, scale_to_forecast
from perishopt.shop.ordering.item_row import (
    check_demand,
    read_price,
    read_product,
    shut_weekdays,
    stated_order_days,
)
from perishopt.shop.ordering.newsvendor import review_period
from perishopt.shop.ordering.order_days import (
    PERIODS_PLANNED,
    OrderDays,
    OrderSlot,
    plan_order_days,
)
from perishopt.shop.ordering.ordering_rule import order_for_shelf
from perishopt.shop.ordering.schemas import Row
from perishopt.shop.ordering.stored_rule import read_rule, tuned_price

# A weekday in `shut_days` is open after all if its forecast is over this share of the usual.
_OPEN_AGAIN = 0.1
_FORTNIGHT = 14  # No order depends on demand further than this beyond the next delivery.
_EVERY_DAY = np.full(7, True)


class Morning(NamedTuple):
    """All that one day's orders rest on, apart from the stock."""

    weekday: int
    outlook: OrderOutlook | None  # It is None where the sheet's demand serves as it stands.
    is_shut: Array  # By period from today.
    takes_delivery: Array  # By period from today. It is False where a closure stops a delivery.
    days: OrderDays


class PlacedOrder(NamedTuple):
    arrival: int  # In periods from today.
    units: float
    rule: OrderingRule  # The rule that gave it, as scaled to the forecast.


class RuleInUse:
    """A row's item and its rule. Reading the row raises Invalid if it is wrong."""

    def __init__(self, row: Row) -> None:
        self.has_demand = not math.isnan(row["base_demand"])
        self.product = read_product(row if self.has_demand else {**row, "base_demand": 0})
        self.terms = self.product.terms
        self.price = read_price(row, self.product) if self.has_demand else 0.0
        self.rule, self.notes = read_rule(row, self.product)
        self.tuned_price = tuned_price(row, self.price)
        if self.has_demand:
            check_demand(self.product, self.price)
        self._week = np.array([(day.mean, day.sd) for day in self.product.week(self.price)]).T
        self._shut_weekdays = shut_weekdays(row)
        self._order_weekdays = stated_order_days(row)
        self._names_delivery_days = bool(row["delivery_days"])
        self._usual_mornings: dict[int, Morning] = {}

    def sheet_outlook(self, weekday: int) -> OrderOutlook:
        """Give the row's own demand as a forecast of one week, from this weekday."""
        mean, sd = np.roll(self._week, -weekday, axis=1)
        return OrderOutlook(mean, sd, np.zeros(7), self.price)

    def plan_morning(
        self, weekday: int, outlook: OrderOutlook | None, factors: Array | None = None
    ) -> Morning:
        """Settle which deliveries are ordered on one morning.

        Args:
            weekday: That morning's, from Monday as 0.
            outlook: Its forecast, or None to order for the sheet's demand.
            factors: A calendar's factors on demand, by period from that morning. 0 is shut.
        """
        if factors is not None:
            return self._apply_factors(
                self._plan_around_closures(weekday, outlook, factors == 0), factors
            )
        if self._shut_weekdays.any():
            return self._plan_around_closures(weekday, outlook, None)
        if weekday not in self._usual_mornings:
            self._usual_mornings[weekday] = self._plan_around_closures(weekday, None, None)
        return self._usual_mornings[weekday]._replace(outlook=outlook)

    def place_orders(self, morning: Morning, shelf: ShelfState) -> list[PlacedOrder]:
        """Find the morning's orders, in the order of their arrival. The shelf is not changed."""
        orders = []
        due = shelf.pipeline
        for slot in morning.days.slots:
            arrival = self.terms.lead_time + slot.delay
            rule = self._rule_for(morning, slot, shelf)
            due = np.append(due, np.zeros(max(arrival - len(due), 0)))
            seen = copy.copy(shelf)
            # This order must last until the next delivery, so what comes only then is no help.
            seen.pipeline = due[: arrival + slot.review - 1] if len(rule.weights) else due
            terms = self.terms._replace(lead_time=arrival, orders_on=_EVERY_DAY)
            units = order_for_shelf(terms, rule, morning.weekday, seen)
            orders.append(PlacedOrder(arrival, units, rule))
            if arrival:
                due[arrival - 1] += units
        return orders

    def scale_usual_rule(self, morning: Morning) -> OrderingRule:
        """Scale the rule to the forecast, as if the usual order of this weekday were placed."""
        slot = OrderSlot(0, review_period(self.terms, morning.weekday))
        return self._rule_for(morning, slot, ShelfState(self.terms))

    def _apply_factors(self, morning: Morning, factors: Array) -> Morning:
        keeps = min(self.terms.shelf_life or _FORTNIGHT, _FORTNIGHT)
        if (factors[: morning.days.next_delivery + keeps] == 1).all():
            return morning
        outlook = morning.outlook or self.sheet_outlook(morning.weekday)
        outlook = outlook.extended(
            max(morning.days.next_delivery + _FORTNIGHT, self.terms.shelf_life)
        )
        factors = np.append(factors, np.ones(len(outlook.mean)))[: len(outlook.mean)]
        scaled = outlook._replace(mean=outlook.mean * factors, sd=outlook.sd * factors)
        return morning._replace(outlook=scaled)

    def _plan_around_closures(
        self, weekday: int, outlook: OrderOutlook | None, is_closed: Array | None
    ) -> Morning:
        lead_time = self.terms.lead_time
        weekdays = (weekday + np.arange(lead_time + PERIODS_PLANNED)) % 7
        is_shut = self._shut_weekdays[weekdays]
        if outlook is not None:
            mean = outlook.extended(len(weekdays)).mean[: len(weekdays)]
            is_shut &= mean <= _OPEN_AGAIN * mean.mean()
        # A row that names a shut weekday among its delivery_days does take deliveries on it.
        takes_delivery = ~is_shut | self._names_delivery_days
        if is_closed is not None:
            is_shut |= is_closed[: len(weekdays)]
            takes_delivery &= ~is_closed[: len(weekdays)]
        is_due = self._order_weekdays[weekdays[:PERIODS_PLANNED]] & takes_delivery[lead_time:]
        days = plan_order_days(lead_time, is_due, is_shut[:PERIODS_PLANNED])
        return Morning(weekday, outlook, is_shut, takes_delivery, days)

    def _rule_for(self, morning: Morning, slot: OrderSlot, shelf: ShelfState) -> OrderingRule:
        """Fit the rule to one delivery: to its forecast, and to the days that it must serve."""
        rule, weekday = self.rule, morning.weekday
        if not len(rule.weights):
            return self._bring_forward_fixed_rule(morning, slot.delay, shelf)
        usual_review = review_period(self.terms, weekday + slot.delay)
        arrival = self.terms.lead_time + slot.delay
        while slot.review > usual_review and morning.is_shut[arrival + slot.review - 1]:
            slot = slot._replace(review=slot.review - 1)  # A shut day needs no stock.
        is_usual = slot == (0, usual_review)
        if is_usual and (morning.outlook is None or self._table_holds_for(morning)):
            return rule
        outlook = morning.outlook or self.sheet_outlook(weekday).extended(arrival + _FORTNIGHT)
        outlook = outlook.extended(arrival + slot.review)
        return scale_to_forecast(rule, self.product, self.tuned_price, weekday, outlook, slot)

    def _bring_forward_fixed_rule(
        self, morning: Morning, delay: int, shelf: ShelfState
    ) -> OrderingRule:
        """Allow for what will sell before the day on which a fixed rule's order falls due."""
        if not delay:
            return self.rule
        outlook = morning.outlook or self.sheet_outlook(morning.weekday)
        sold = min(outlook.extended(delay).mean[:delay].sum(), shelf.stock.sum())
        level, reorder = (
            np.full(1, values[(morning.weekday + delay) % len(values)] + sold)
            for values in (self.rule.level, self.rule.reorder)
        )
        return self.rule._replace(level=level, reorder=reorder)

    def _table_holds_for(self, morning: Morning) -> bool:
        """Tell whether the rule has a table of exact orders for just this demand and price."""
        rule, outlook = self.rule, morning.outlook
        if outlook is None or outlook.price != self.tuned_price or not len(rule.table):
            return False
        days = morning.weekday + np.arange(len(outlook.mean))
        is_same_mean = np.allclose(outlook.mean, rule.demand[days % len(rule.demand)], rtol=1e-3)
        return is_same_mean and np.allclose(outlook.sd, rule.sd[days % len(rule.sd)], rtol=1e-3)
