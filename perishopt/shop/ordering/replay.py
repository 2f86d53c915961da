"""The replay of a rule on a shop's own past sales, beside a clerk's rule and `solve`'s policy.

The history's sales stand for demand. The forecast is shown only what the rule's own stock could
have sold, and what that stock was, as a till and an order log would show it. A store's items share
a forecast, so they go through the days together. The clerk is shown all of demand.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from perishopt.batch.job import Job, results_of
from perishopt.common.arrays import Array
from perishopt.common.notes import Note
from perishopt.engine.results import Results
from perishopt.models.catalog import Catalog
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.compiled_day import OrderingRule, schedule, top_up
from perishopt.shop.ordering.day import PeriodFlows, ShelfState, StockedProduct, expected_units
from perishopt.shop.ordering.day_numbers import iso_date, weekday_of
from perishopt.shop.ordering.item_row import notes_on_costs, stated_order_days
from perishopt.shop.ordering.joined_rows import JoinedRecords, JoinedRow
from perishopt.shop.ordering.newsvendor import exposure
from perishopt.shop.ordering.ordering_rule import order_for_shelf
from perishopt.shop.ordering.refusals import Invalid
from perishopt.shop.ordering.rule_in_use import PlacedOrder, RuleInUse
from perishopt.shop.ordering.schemas import REPLAY
from perishopt.shop.ordering.store_forecast import ItemForecast, StoreForecaster
from perishopt.shop.ordering.stored_notes import note_cells
from perishopt.shop.ordering.stored_rule import rule_cells
from perishopt.shop.ordering.tuned_inputs import copy_tuned_inputs
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.solvers.registry import choose_solver
from perishopt.tables.input_table import InputTable
from perishopt.tables.source import ReadOptions

# A way of ordering gives a morning's orders, from the replay's period and that morning's shelf.
WayOfOrdering = Callable[[int, ShelfState], list[PlacedOrder]]

_COLUMNS_FOR_SOLVE = (
    "unit_cost",
    "order_cost",
    "holding_cost",
    "lost_sale_cost",
    "decay_rate",
    "fresh_time",
)


def replay_rows(rows: JoinedRecords) -> Results:
    """Give the results of `simulate --history` for these rows."""
    replays: dict[int, Replay] = {}
    results: dict[int, Mapping[str, Any]] = {}
    for i, row in enumerate(rows.joined_rows()):
        try:
            replays[i] = Replay(row)
        except Invalid as refusal:
            results[i] = refusal.results()
    for store in _group_by_store(replays.values()):
        _replay_store(store)
    # `solve` is far quicker on all the rows at once.
    schedules = _solve_schedules([replay.scenario_for_solve() for replay in replays.values()])
    for (i, replay), solve_schedule in zip(replays.items(), schedules, strict=True):
        results[i] = replay.results(solve_schedule)
    return results_of([results[i] for i in range(len(rows))], REPLAY)


class _ReplayTotals(NamedTuple):
    flows: PeriodFlows
    profit: float


class _ReplayShelf:
    """The stock under one way of ordering. It starts empty. Chances act as shares, without luck."""

    def __init__(self, product: StockedProduct) -> None:
        self._product = product
        self._shelf = ShelfState(product.terms)
        self._flows = np.zeros(len(PeriodFlows._fields))

    def trade(self, way: WayOfOrdering, period: int, demand: float) -> tuple[float, float]:
        """Go through one period, and give the units that were sold and that were there to sell."""
        shelf, terms = self._shelf, self._product.terms
        shelf.open()
        usual = 0.0
        for arrival, units, _ in way(period, shelf):
            if arrival == terms.lead_time:
                usual = units
            else:
                self._flows += shelf.order_early(units, arrival)
        opening = shelf.stock.sum() + (0.0 if terms.lead_time else usual)
        self._flows += shelf.trade(usual, demand, terms.lifo_share * demand, expected_units)
        # Customers who wait have made their demand known, whatever the stock.
        return (demand, math.nan) if terms.waits else (min(demand, opening), opening)

    def totals(self, price: float) -> _ReplayTotals:
        # What is left at the end is worth what it cost.
        left = self._shelf.stock.sum() + self._shelf.pipeline.sum()
        profit = self._product.worth(price) @ self._flows + self._product.unit_cost * left
        return _ReplayTotals(PeriodFlows(*self._flows), profit)


class Replay:
    """One row's rule on its item's past. Call `trade` for each period, and then `results`."""

    def __init__(self, row: JoinedRow) -> None:
        self.cells = row.cells
        self.in_use = RuleInUse(self.cells)
        self.product, self.terms = self.in_use.product, self.in_use.terms
        self.rule, self.tuned_price = self.in_use.rule, self.in_use.tuned_price
        if row.past is None:
            raise Invalid("It is not in the history.")
        self.past = row.past
        self._calendar = row.calendar
        self.price = self.past.price_charged(self.cells, self.in_use.price)
        self.first_weekday = weekday_of(self.past.first_day) if self.past.unit == "day" else 0
        self._shelf = _ReplayShelf(self.product)
        self._takes_delivery: list[bool] = []  # By period: whether its usual order could arrive.

    def trade(self, period: int, forecast: ItemForecast) -> tuple[float, float]:
        """Order by the rule and sell. Give the units that were sold and that were there to sell."""
        calendar = self._calendar and self._calendar._replace(learnt=forecast.learnt)
        morning = self.in_use.plan_morning(
            self._weekday(period),
            forecast.outlook(self.price),
            calendar.factors(period) if calendar else None,
        )
        self._takes_delivery.append(morning.takes_delivery[self.terms.lead_time])

        def order_by_rule(period: int, shelf: ShelfState) -> list[PlacedOrder]:
            if self.rule.every:
                return self._order_by_schedule(self.rule, period, shelf)
            return self.in_use.place_orders(morning, shelf)

        return self._shelf.trade(order_by_rule, period, float(self.past.sold[period]))

    def scenario_for_solve(self) -> dict[str, Any]:
        """Describe the item as the papers see it: with a steady demand, at the price charged."""
        return {name: self.cells[name] for name in _COLUMNS_FOR_SOLVE} | {
            "spoilage_cost": max(self.product.spoilage_cost, 0.0),  # The papers have no salvage.
            "base_demand": np.mean([day.mean for day in self.product.week(self.price)]),
            "fix_price": self.price,
            "shortages": "no",
            "min_cycle_time": 1.0,
            "max_cycle_time": float(self.terms.shelf_life or len(self.past.sold)),
        }

    def results(self, solve_schedule: OrderingRule | None) -> dict[str, Any]:
        """Replay the other ways too. `solve_schedule` is None if `solve` has no policy."""
        if self.rule.every:  # The row's own rule is a policy of `solve`.
            solve_schedule = self.rule
        totals = {
            "replay": self._shelf.totals(self.price),
            "last_week": self._follow(self._order_as_clerk),
        }
        if solve_schedule is not None:
            totals["solve"] = self._follow(partial(self._order_by_schedule, solve_schedule))

        own, periods = totals["replay"], len(self.past.sold)
        results = {
            "status": "evaluated",
            **note_cells(self._notes(has_solve_policy=solve_schedule is not None)),
            **rule_cells(self.rule, self.terms),
            **copy_tuned_inputs(self.cells),
            "price": self.tuned_price,
            "profit": own.profit / periods,
            "fill_rate": own.flows.fill_rate,
            "spoiled_share": own.flows.spoiled_share,
            "replay_from": iso_date(self.past.first_day),
            "replay_to": iso_date(self.past.last_day),
            "replay_periods": periods,
            "replay_demand": own.flows.demand,
        }
        for name, (flows, profit) in totals.items():
            results[f"{name}_profit"] = profit
            results[f"{name}_spoiled"] = flows.spoiled
            results[f"{name}_lost"] = flows.lost
        return results

    def _notes(self, has_solve_policy: bool) -> Iterator[Note]:
        yield from self.in_use.notes
        if len(self.rule.weights):
            yield from notes_on_costs(self.product, self.price)
        if abs(self.price - self.tuned_price) > 0.005 * self.price:
            text = f"Sales are valued at its usual price, {self.price:.4g}."
            yield Note(kinds.VALUED_AT_USUAL_PRICE, text)
        if not has_solve_policy:
            yield Note(kinds.NO_SOLVE_POLICY, "`solve` has no policy for it.")

    def _weekday(self, period: int) -> int:
        return (self.first_weekday + period) % 7

    def _follow(self, way: WayOfOrdering) -> _ReplayTotals:
        shelf = _ReplayShelf(self.product)
        for period, demand in enumerate(self.past.sold.tolist()):
            shelf.trade(way, period, demand)
        return shelf.totals(self.price)

    def _order_by_schedule(
        self, rule: OrderingRule, period: int, shelf: ShelfState
    ) -> list[PlacedOrder]:
        # The first day is numbered so that it keeps its weekday, and the schedule orders at once.
        days = range(self.first_weekday, self.first_weekday + 7 * rule.every, 7)
        first_day = min(days, key=lambda day: -day % rule.every)
        units = order_for_shelf(self.terms, rule, first_day + period, shelf)
        return self._order_if_delivered(period, units, rule)

    def _order_as_clerk(self, period: int, shelf: ShelfState) -> list[PlacedOrder]:
        rule = self._clerks_rule(period, shelf)
        terms = self.terms._replace(orders_on=stated_order_days(self.cells))
        units = order_for_shelf(terms, rule, self._weekday(period), shelf)
        return self._order_if_delivered(period, units, rule)

    def _order_if_delivered(
        self, period: int, units: float, rule: OrderingRule
    ) -> list[PlacedOrder]:
        is_delivered = self._takes_delivery[period]
        return [PlacedOrder(self.terms.lead_time, units, rule)] if is_delivered else []

    def _clerks_rule(self, period: int, shelf: ShelfState) -> OrderingRule:
        """Top up so that last week's mean is there for each period that the order must serve."""
        terms = self.terms._replace(orders_on=stated_order_days(self.cells))
        mean = np.append(self.past.sold_before, self.past.sold[:period])[-7:].mean()
        _, arrival, end = exposure(terms, self._weekday(period))
        position = shelf.stock.sum() + shelf.pipeline.sum() - shelf.backlog
        left_at_arrival = position - mean * arrival
        if not terms.waits:
            left_at_arrival = 0.0 if terms.shelf_life == 1 else max(left_at_arrival, 0.0)
        level = position + mean * (end - arrival) - left_at_arrival
        return top_up(level, level - terms.least / 2)


def _group_by_store(replays: Iterable[Replay]) -> list[list[Replay]]:
    """Gather the rows that share a till. An item's second row, as in a sweep, has another till."""
    seen: Counter[tuple[int, int]] = Counter()
    stores = defaultdict(list)
    for replay in replays:
        store, place = id(replay.past.store), replay.past.place
        stores[store, seen[store, place]].append(replay)
        seen[store, place] += 1
    return list(stores.values())


def _replay_store(replays: Sequence[Replay]) -> None:
    """Take one store's rules through the days, and show their sales to its forecast."""
    pasts = [replay.past for replay in replays]
    store, periods = pasts[0].store, len(pasts[0].sold)
    assert store is not None
    forecaster = StoreForecaster(store, max(past.horizon for past in pasts), periods)
    places = np.array([past.place for past in pasts])
    for period in range(periods):
        trades = [
            replay.trade(period, forecaster.forecast_of(past.place, past.horizon))
            for replay, past in zip(replays, pasts, strict=True)
        ]
        sold, opening = np.transpose(trades)
        forecaster.close_day(places, sold, opening)


def _solve_schedules(scenarios: Sequence[Mapping[str, Any]]) -> list[OrderingRule | None]:
    """Find `solve`'s order for each scenario, in the cycle of whole periods nearest to its best."""
    if not scenarios:
        return []
    model = _find_model(scenarios[0])
    best_cycles = np.nan_to_num(_solve_for(scenarios, model, "cycle_time"), nan=1.0)
    cycles = np.floor(best_cycles + 0.5).astype(int).tolist()
    with_whole_cycles = [
        {**scenario, "fix_cycle_time": cycle}
        for scenario, cycle in zip(scenarios, cycles, strict=True)
    ]
    quantities = _solve_for(with_whole_cycles, model, "order_quantity").tolist()
    return [
        None if math.isnan(quantity) else schedule(quantity, cycle)
        for quantity, cycle in zip(quantities, cycles, strict=True)
    ]


def _find_model(scenario: Mapping[str, Any]) -> str:
    """Name the first model that takes the scenario's costs, demand and rates, and needs no more."""
    given = {name for name in scenario if name.endswith(("_cost", "_demand", "_rate"))}
    return next(
        ref.name
        for ref, formulation in Catalog().loadable_models()
        if given <= {p.name for p in formulation.parameters}
        and all(p.name in given for p in formulation.parameters if p.default is None)
    )


def _solve_for(scenarios: Sequence[Mapping[str, Any]], model: str, result: str) -> Array:
    """Solve the scenarios, and give one result of each. It is NaN where there is no policy."""
    table = InputTable(
        list(scenarios), model, ReadOptions(), [], lambda warning: None, known=KNOWN_COLUMNS
    )
    with closing(table):
        parts = Job(table, choose_solver("ipopt", prove=False), jobs=1).run()
        columns = [
            part.results.get(result, np.full(len(part.chunk.lines), np.nan)) for part in parts
        ]
    return np.concatenate(columns)
