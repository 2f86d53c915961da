"""Today's order: the demand that is expected, the rule scaled to it, and what that rule orders."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from perishopt.batch.job import results_of
from perishopt.common.arrays import Array
from perishopt.common.errors import join_words
from perishopt.common.notes import Note
from perishopt.engine.results import Results
from perishopt.shop.history.dates import WEEKDAYS
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.compiled_day import OrderingRule, run, schedule
from perishopt.shop.ordering.day import PeriodFlows, ShelfState
from perishopt.shop.ordering.day_numbers import PERIOD_DAYS, iso_date, iso_date_after, weekday_of
from perishopt.shop.ordering.forecast_scaling import OrderOutlook
from perishopt.shop.ordering.item_row import (
    MOST_UNITS,
    notes_on_costs,
    notes_on_item,
    time_unit,
)
from perishopt.shop.ordering.joined_rows import JoinedRecords, JoinedRow
from perishopt.shop.ordering.logged_item import write_entry
from perishopt.shop.ordering.opening_stock import OpeningStock, read_opening_stock
from perishopt.shop.ordering.ordering_rule import describe_rule, never_orders
from perishopt.shop.ordering.past_sales import PastOfItem
from perishopt.shop.ordering.refusals import Invalid
from perishopt.shop.ordering.rule_in_use import Morning, PlacedOrder, RuleInUse
from perishopt.shop.ordering.schemas import ORDERS, Row
from perishopt.shop.ordering.stored_notes import note_cells
from perishopt.shop.ordering.stored_rule import notes_on_demand, rule_cells
from perishopt.shop.ordering.tuned_inputs import copy_tuned_inputs
from perishopt.shop.shop_columns import STATE

_NO_ORDERS = schedule(0, 1)
_FEW_PERIODS = 7  # With fewer periods of sales, some weekday has not been seen at all.
_OTHER_PRICE = 0.05  # A price that is off by more than this share is worth a note.


def order_rows(rows: JoinedRecords, today: int) -> Results:
    """Give the results of `orders` for these rows, on this day number."""
    advisers: dict[Hashable, OrderAdviser] = {}
    results = []
    for rule_key, row in zip(_rule_keys(rows), rows.joined_rows(), strict=True):
        try:
            if rule_key not in advisers:
                advisers[rule_key] = OrderAdviser(row.cells, today)
            results.append(advisers[rule_key].advise(row))
        except Invalid as refusal:
            results.append(refusal.results())
    return results_of(results, ORDERS)


def _rule_keys(rows: JoinedRecords) -> Iterator[Hashable]:
    """Give each row a key, which is equal where rows differ only in their stock and forecast."""
    columns = [column for name, column in rows.values.items() if name not in STATE]
    numbers = np.column_stack([column for column in columns if column.dtype != object])
    others = [column.tolist() for column in columns if column.dtype == object]
    return zip(map(bytes, numbers), *others, strict=True)


class _ChosenForecast(NamedTuple):
    source: str  # The cell of `forecast_from`: "own", "history" or "sheet".
    outlook: OrderOutlook | None  # It is None where the sheet's demand serves.
    notes: list[Note]


class OrderAdviser:
    """One item's rule on one day. Rows that differ only in their stock and forecast share one."""

    def __init__(self, row: Row, today: int) -> None:
        self.today = today
        self.weekday = weekday_of(today)
        self.in_use = RuleInUse(row)
        self.product, self.terms = self.in_use.product, self.in_use.terms
        self.rule, self.price = self.in_use.rule, self.in_use.price
        self.sheet = self.in_use.sheet_outlook(self.weekday)
        self._unit = time_unit(row)
        self._shared_results = self._make_shared_results(row)
        # These notes hold for any order, and those only for an order that rests on the sheet.
        self._rule_notes = list(self.in_use.notes)
        self._sheet_notes: list[Note] = []
        if self.in_use.has_demand and len(self.rule.weights):
            self._rule_notes += notes_on_costs(self.product, self.price)
            self._sheet_notes += notes_on_demand(self.rule, self.product, self.price)
            self._sheet_notes += notes_on_item(row, self.product)

    def advise(self, row: JoinedRow) -> dict[str, Any]:
        """Give the results of one row. Raises Invalid if its stock or forecast is wrong."""
        if row.count and row.count.fault:
            raise Invalid(row.count.fault)
        forecast = self._choose_forecast(row)
        factors = row.calendar.factors(0) if row.calendar else None
        if factors is not None and forecast.source == "own":  # That knows of all but closures.
            factors = 1.0 * (factors > 0)
        morning = self.in_use.plan_morning(self.weekday, forecast.outlook, factors)
        outlook = morning.outlook or self.sheet
        next_delivery = morning.days.next_delivery
        is_shut = bool(morning.is_shut[0]) and not morning.days.slots
        opening = read_opening_stock(
            row, self.terms, self.rule, self.today, outlook.mean, next_delivery, is_shut
        )
        shelf = opening.shelf
        orders = self.in_use.place_orders(morning, shelf)
        units = sum(order.units for order in orders)
        deliveries = [order for order in orders if order.units] or orders[:1]

        notes = [
            *self._rule_notes,
            *forecast.notes,
            *self._notes_on_use(forecast, morning),
            *opening.notes,
        ]
        if row.calendar and forecast.source != "own":
            notes += row.calendar.notes(self.today, next_delivery, self._unit)
        notes += self._notes_on_orders(morning, deliveries)
        entry = {}
        if row.logged:
            notes += row.logged.notes(
                opening.counted, opening.own_orders, units, self.terms.lead_time
            )
            entry = self._write_log_entry(opening, deliveries)
        results = {
            **self._shared_results,
            **entry,
            **note_cells(notes),
            "order_now": units,
            "cases": units / row.cells["step_order_quantity"],
            "arrives": self._date_after(deliveries[0].arrival) if deliveries else None,
            "next_delivery": self._date_after(next_delivery),
            "sell_first": shelf.stock[-1] if self.terms.shelf_life else None,
            "stock_now": [shelf.stock[0] - shelf.backlog, *np.trim_zeros(shelf.stock[1:], "b")],
            "stock_due": np.trim_zeros(shelf.pipeline, "b").tolist() or None,
            "stock_undated": opening.undated or None,
        }
        if len(deliveries) > 1:
            parts = (
                f"{self._date_after(order.arrival)}={order.units:.10g}" for order in deliveries
            )
            results["order_parts"] = " ".join(parts)
        if self.in_use.has_demand or forecast.outlook is not None:
            mean = outlook.extended(max(next_delivery, self.terms.shelf_life)).mean
            results["forecast_from"] = forecast.source
            results["forecast_today"] = mean[0]
            results["expected_demand"] = mean[:next_delivery].sum()
            rule = orders[0].rule if orders else self.in_use.scale_usual_rule(morning)
            results["expiring"] = self._expected_waste(rule, shelf, mean, next_delivery)
        if not opening.is_known:
            results |= dict.fromkeys(("stock_now", "sell_first", "expiring"))
        return results

    def _write_log_entry(
        self, opening: OpeningStock, deliveries: list[PlacedOrder]
    ) -> dict[str, str]:
        if self._unit not in PERIOD_DAYS:
            raise Invalid("A log has dates, so it needs a time_unit of day or week.")
        length = PERIOD_DAYS[self._unit]
        on_order = opening.own_orders
        if on_order is not None:  # The log lists them by the day.
            on_order = [day for units in on_order for day in (*[0.0] * (length - 1), units)]
        ordered = [(self.today + order.arrival * length, order.units) for order in deliveries]
        return write_entry(opening.counted, ordered, on_order)

    def _date_after(self, periods: int) -> str | None:
        return iso_date_after(self.today, periods, self._unit)

    def _make_shared_results(self, row: Row) -> dict[str, Any]:
        # Packing a table is slow, so the row's own cell is handed on instead.
        cells = rule_cells(self.rule._replace(table=_NO_ORDERS.table), self.terms)
        if len(self.rule.table):
            cells |= {"rule": describe_rule(self.rule, self.terms), "rule_table": row["rule_table"]}
        return {
            **cells,
            **copy_tuned_inputs(row),
            "status": "advised",
            "date": iso_date(self.today),
            "price": self.in_use.tuned_price,
        }

    def _choose_forecast(self, row: JoinedRow) -> _ChosenForecast:
        """Prefer the user's own forecast, then the history's, and last the sheet's demand."""
        own = row.cells["forecast"]
        if row.count:
            own = row.count.lists.get("forecast", own)
        if own:
            return _ChosenForecast("own", self._complete_own_forecast(own), [])
        if not row.has_history:
            return _ChosenForecast("sheet", None, [])
        if row.past and row.past.forecast:
            charged = row.past.price_charged(row.cells, self.price)
            outlook = row.past.forecast.outlook(charged)
            if outlook is not None:
                notes = list(self._notes_on_history(row.past, charged))
                if row.past.on_sell_outs and len(self.rule.weights):
                    notes.append(row.past.on_sell_outs)
                return _ChosenForecast("history", outlook, notes)
        text = "It has no sales in the history, so the order is for the sheet's demand."
        return _ChosenForecast("sheet", None, [Note(kinds.NO_SALES, text)])

    def _complete_own_forecast(self, forecast: tuple[float, ...]) -> OrderOutlook:
        """Extend the user's means by the sheet's weekdays, and give them its relative errors."""
        if max(forecast) > MOST_UNITS:
            raise Invalid(f"forecast is over the limit of {MOST_UNITS:,.0f} a period.")
        given = len(forecast)
        periods = max(given, self.terms.lead_time + 14)
        sheet_mean = np.resize(self.sheet.mean, periods)
        pattern = np.resize(np.roll(self.product.weekday_factors, -self.weekday), periods)
        level = sum(forecast) / pattern[:given].sum() if pattern[:given].any() else sheet_mean.max()
        mean = np.append(forecast, level * pattern[given:])
        if self.product.demand_law == "poisson":
            sd = np.sqrt(mean)
        else:
            sd = mean * (np.resize(self.sheet.sd, periods).sum() / (sheet_mean.sum() or 1))
        return OrderOutlook(mean, sd, np.zeros(periods), self.price)

    def _notes_on_history(self, past: PastOfItem, charged: float) -> Iterator[Note]:
        """Give the gravest doubt about the history's forecast, if there is one."""
        price = self.price
        responds_to_price = self.product.price_slope or self.product.elasticity
        if past.forecast and past.forecast.periods_seen < _FEW_PERIODS:
            text = "It has sold for under a week, so the forecast is rough."
            yield Note(kinds.SHORT_HISTORY, text)
        elif responds_to_price and abs(charged - price) > _OTHER_PRICE * price:
            text = (
                f"This is for its usual price, {charged:.4g}, not the advised {price:.4g}. "
                "Set fix_price if you change it."
            )
            yield Note(kinds.ORDERED_AT_USUAL_PRICE, text)
        elif responds_to_price and abs(past.recent_price - price) > _OTHER_PRICE * price:
            text = f"The forecast is from sales at about {past.recent_price:.4g}, not {price:.4g}."
            yield Note(kinds.FORECAST_AT_OTHER_PRICE, text)

    def _notes_on_use(self, forecast: _ChosenForecast, morning: Morning) -> list[Note]:
        """Give the notes that depend on whether the order follows a forecast."""
        if morning.outlook is None or len(self.rule.weights):
            return self._sheet_notes if forecast.outlook is None else []
        text = "The rule is a fixed one, so it does not follow the forecast."
        return [Note(kinds.FORECAST_UNUSED, text)]

    def _notes_on_orders(self, morning: Morning, deliveries: list[PlacedOrder]) -> Iterator[Note]:
        if not deliveries:
            ahead = morning.days.next_order
            day = WEEKDAYS[(self.weekday + ahead) % 7] if ahead <= 7 else self._date_after(ahead)
            if morning.is_shut[0]:
                text = f"The shop is shut today: the next day to order is {day}."
                yield Note(kinds.SHUT_TODAY, text)
            else:
                text = f"Nothing can be ordered today: the next day to order is {day}."
                yield Note(kinds.NO_ORDER_DAY, text)
        elif len(deliveries) > 1:
            parts = (f"{o.units:g} to arrive on {self._date_after(o.arrival)}" for o in deliveries)
            text = f"The shop will be shut, so order it in parts: {join_words(parts)}."
            yield Note(kinds.SPLIT_ORDER, text)
        elif deliveries[0].arrival > self.terms.lead_time:
            text = "It is ordered early, since the shop is shut on the day when it falls due."
            yield Note(kinds.ORDERED_EARLY, text)
        elif not deliveries[0].units and never_orders(self.rule, self.terms):
            yield Note(kinds.NOT_STOCKED, "The rule is not to stock it.")

    def _expected_waste(
        self, rule: OrderingRule, shelf: ShelfState, mean: Array, next_delivery: int
    ) -> float:
        """Find how much of the stock on hand will expire unsold, if demand is just as expected.

        For an item with no shelf life, find how much will spoil before the next delivery.
        """
        (ages_held,) = np.nonzero(shelf.stock)
        if not len(ages_held):
            return 0.0
        terms = self.terms._replace(whole=False)
        ages, youngest = len(shelf.stock), ages_held[0]
        state = np.zeros(ages + terms.lead_time + 1)
        state[:ages] = shelf.stock
        periods = next_delivery
        if terms.shelf_life:
            # Later deliveries matter, since some customers take the newest stock. The first place
            # of the pipeline stays empty, because today's delivery is already on the shelf.
            state[ages + 1 : -1] = shelf.pipeline[: max(terms.lead_time - 1, 0)]
            terms = terms._replace(spoils=np.zeros(ages))
            periods = terms.shelf_life - youngest
        # New orders are followed only if none of their units can be wasted within these periods.
        if not (terms.shelf_life and (terms.lead_time or youngest)):
            rule = _NO_ORDERS
        demand = mean[:periods]
        totals, _ = run(terms, rule, state, self.weekday, demand, terms.lifo_share * demand, 0)
        return round(PeriodFlows(*totals).spoiled, 9)
