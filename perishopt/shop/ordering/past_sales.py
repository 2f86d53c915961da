"""A sales history beside the rules: each row's forecast, and the replay of its rule on the past."""

import hashlib
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from perishopt.batch.job import Job
from perishopt.batch.summary import naming_of
from perishopt.common.arrays import Array, objects
from perishopt.common.errors import InputError, join_words, quote
from perishopt.common.spelling import key
from perishopt.models.catalog import Catalog
from perishopt.shop.demand.forecast import Forecast, forecasts
from perishopt.shop.history.dates import check_date_order, days_of
from perishopt.shop.history.sales import Sales, read_sales
from perishopt.shop.ordering import ordering_rule
from perishopt.shop.ordering.compiled_day import OrderingRule, orders_at, schedule, top_up
from perishopt.shop.ordering.day import Flows, Product, Shelf, Terms, shares
from perishopt.shop.ordering.ordering_rule import Outlook, exposure, following, horizon
from perishopt.shop.ordering.schemas import (
    Invalid,
    Row,
    check_demand,
    price_of,
    product_of,
    time_unit,
)
from perishopt.shop.shop_columns import KNOWN_COLUMNS, POLICIES
from perishopt.solvers.registry import choose_solver
from perishopt.tables.input_table import InputTable
from perishopt.tables.source import ReadOptions
from perishopt.tables.validation.schema import Records
from perishopt.tables.validation.validate import Prepared

_PRICE_PERIODS = 28  # The price in force is the median of so many, which one offer does not move.
_FEW_PERIODS = 7
_NAMED_AT_MOST = 20
_PERIOD_DAYS = {"day": 1, "week": 7}


def days_in(cells: Sequence[Any], order: str | None, where: str) -> list[int]:
    """Each date as an ordinal, or 0 if it is none."""
    days, calendar = days_of(cells, check_date_order(order), None, lambda _: where)
    return (days * calendar.is_dated).tolist()


def day_of(given: Any, option: str, order: str | None) -> int:
    (day,) = days_in([given], order, option)
    if not day:
        raise InputError(f"{option} is {quote(given)}; it must be a date, such as 2025-03-31.")
    return int(day)


def iso(day: int) -> str:
    return date.fromordinal(day).isoformat()


def later(day: int, periods: int, row: Row) -> str | None:
    """The date so many periods on, where periods have a fixed length."""
    length = _PERIOD_DAYS.get(time_unit(row))
    return iso(day + length * periods) if length else None


def some(names: Iterable[Sequence[Any]]) -> str:
    texts = [quote(", ".join(map(str, cells))) for cells in names]
    more = len(texts) - _NAMED_AT_MOST
    return join_words(texts[:_NAMED_AT_MOST] + [f"{more:,} more"] * (more > 0))


def naming_places(table: InputTable, labels: Sequence[str], other: str) -> list[int]:
    """The rules' columns that hold the names which the `other` file has under these labels."""
    places = {key(column.name).lower(): k for k, column in enumerate(table.inputs)}
    if all(key(label).lower() in places for label in labels):
        return [places[key(label).lower()] for label in labels]
    named = [k for k in naming_of(table).places if k not in table.swept]
    if len(labels) == 1 and named:
        return named[:1]
    raise InputError(f"{other} names its items by {join_words(labels)}, and the rules do not.")


class History:
    """Adds to each row what the history says of its item, as of each period from `first`."""

    def __init__(
        self, table: InputTable, history: Any, day: int | None, is_replay: bool, **reading: Any
    ) -> None:
        before = None if is_replay else day
        self.sales: Sales = read_sales(history, table.warn, before=before, **reading)
        days, self._table, self._is_replay = self.sales.days, table, is_replay
        length = int(days[-1] - days[-2]) if len(days) > 1 else 1
        self.day = int(days[-1]) + length if day is None else day
        self.first = int(np.searchsorted(days, self.day)) + max(
            (self.day - days[-1]) // length - 1, 0
        )
        if not self.sales.is_dated and day is not None:
            raise InputError("The history's periods are numbers, so no date can be placed in it.")
        if is_replay and not 0 < self.first < len(days):
            raise InputError(
                f"The replay must start after {iso(days[0])}, when the history begins, and by "
                f"{iso(days[-1])}, when it ends."
            )
        if self.first - len(days) >= _FEW_PERIODS:
            table.warn(f"The history ends on {iso(days[-1])}, so the forecast is out of date.")
        is_alone = len(self.sales.names) == table.rows == 1 and not naming_of(table).places
        self._places = naming_places(table, () if is_alone else self.sales.labels, "The history")
        if not self._places and table.rows > len(self.sales.names) and not table.swept:
            table.warn("The history names no items, so every row is taken to be its one item.")
        self._todays = range(self.first, len(days) if is_replay else self.first + 1)
        self._unmet = np.ones(len(self.sales.names), dtype=bool)
        self._forecast: Forecast | None = None
        with warnings.catch_warnings():  # An item with no price yet has NaN.
            warnings.simplefilter("ignore", RuntimeWarning)
            paid = np.where(self.sales.sold > 0, self.sales.price, np.nan)[:, : self.first]
            self._price = np.nanmedian(paid[:, -_PRICE_PERIODS:], axis=1)

    def digest(self) -> str:
        return hashlib.sha256(self.sales.sold.tobytes() + self._price.tobytes()).hexdigest()

    def attach(self, chunk: Prepared) -> Prepared:
        names = zip(*(chunk.echo[k].tolist() for k in self._places), strict=True)
        found = [self.sales.find(*cells) for cells in names] or [0] * len(chunk.lines)
        items = np.array([-1 if item is None else item for item in found])
        self._unmet[items[items >= 0]] = False
        return replace(chunk, groups=[self._given(g, items[g.rows]) for g in chunk.groups])

    def warn_of_unmet(self) -> None:
        unmet = np.flatnonzero(self._unmet & ~self.sales.discontinued)
        if len(unmet):
            names = some(self.sales.names[i] for i in unmet)
            self._table.warn(f"The history has items that have no rule: {names}.")

    def _given(self, group: Any, items: Array) -> Records:
        v = group.values
        in_batches = (v["order_cost"] > 0) | (v["min_order_quantity"] > 0)
        periods = horizon(v["lead_time"], v["shelf_life"], v["delivery_days"] == "", in_batches)
        if self._forecast is None or self._forecast.mean.shape[-1] < periods.max():
            s = self.sales
            weekday = int(s.days[0] - 1) % 7 if s.is_dated and s.unit == "day" else None
            each = forecasts(s.sold, int(periods.max()), self._todays, weekday, s.sold_out)
            self._forecast = Forecast(*(np.stack(part, axis=1) for part in zip(*each, strict=True)))
        ahead = zip(items.tolist(), periods.tolist(), strict=True)
        cut = [_Known(self, item, count) if item >= 0 else None for item, count in ahead]
        return group.with_values({"_history": objects(cut)})


@dataclass(init=False)
class _Known:
    """What the history says of one item. Its fields' text goes into the digest for --resume."""

    unit: str
    price: float
    days: tuple[int, int]  # The first period's date, and the last's.

    def __init__(self, history: History, item: int, periods: int) -> None:
        assert history._forecast is not None
        sales, (mean, sd, correlation, seen) = history.sales, history._forecast
        self.unit, self.price = sales.unit, float(history._price[item])
        self.days = int(sales.days[min(history.first, len(sales.days) - 1)]), int(sales.days[-1])
        at = np.s_[item, :, :periods]
        self.ahead = Forecast(mean[at], sd[at], correlation[at], seen[item])
        self.before = np.fmax(sales.sold[item, : history.first][-7:], 0)
        self.sold = np.fmax(sales.sold[item, history.first :], 0)

    def outlook(self, today: int, terms: Terms, weekday: int, price: float) -> Outlook | None:
        """As of the replay's period `today`. None if the item had not yet sold."""
        mean, sd, correlation = (part[today : today + 1] for part in self.ahead[:3])
        if math.isnan(mean[0, 0]):
            return None
        first, _, end = exposure(terms, weekday)
        spread = Forecast(mean, sd, correlation, self.ahead.periods).spread(first, end - 1)
        return Outlook(mean[0], sd[0], float(spread[0]), price)

    def price_for(self, row: Row, price: float) -> float:
        """The price that the shop is taken to charge, whose margin sets the safety stock.

        It is not the advised one, which the shop may not have taken up, unless the user fixes it.
        `fit` holds an item with no known response at its last price, which may be a day's offer,
        so its usual one wins there.
        """
        if row["time_unit"] and time_unit(row) != self.unit:
            raise Invalid(
                f"The rule is by the {time_unit(row)}, and the history by the {self.unit}."
            )
        fixed, usual, last = row["fix_price"], row["usual_price"], row["current_price"]
        is_fits_hold = fixed == last and not (row["price_slope"] > 0 or row["elasticity"] > 0)
        if is_fits_hold and not math.isnan(usual):
            return float(usual)
        found = (fixed, usual, self.price, last, price) if price else (price,)
        return next(float(p) for p in found if not math.isnan(p))


def outlook_today(
    row: Row, product: Product, price: float, weekday: int
) -> tuple[Outlook | None, str]:
    """The history's forecast for a row, and a note on it."""
    known: _Known | None = row["_history"]
    charged = known.price_for(row, price) if known else price
    if not (known and (ahead := known.outlook(0, product.terms, weekday, charged))):
        return None, "It has no sales in the history, so the order is for the sheet's demand."
    if known.ahead.periods[0] < _FEW_PERIODS:
        return ahead, "It has sold for under a week, so the forecast is rough."
    if product.price_slope or product.elasticity:
        if abs(charged - price) > 0.05 * price:
            advice = f"not the advised {price:.4g}. Set fix_price if you change it."
            return (
                ahead,
                f"This is for its usual price, {charged:.4g}, {advice}",
            )
        if abs(known.price - price) > 0.05 * price:
            return ahead, f"The forecast is from sales at about {known.price:.4g}, not {price:.4g}."
    return ahead, ""


def order_from(terms: Terms, rule: OrderingRule, day: int, shelf: Shelf) -> float:
    stock, pipeline, backlog = shelf.stock[None], shelf.pipeline[None], np.array([shelf.backlog])
    return float(orders_at(terms, rule, day, stock, pipeline, backlog)[0])


@dataclass
class Replay:
    """One row's rule on its item's past, beside a clerk's rule and `solve`'s policy."""

    row: Row

    def __post_init__(self) -> None:
        row = self.row
        self.product = product_of(row)
        self.terms, price = self.product.terms, price_of(row, self.product)
        check_demand(self.product, price)
        self.rule_price = ordering_rule.made_for(row, price)
        self.rule, self.notes = ordering_rule.stated(row, self.product)
        if row["_history"] is None:
            raise Invalid("It is not in the history.")
        self.known: _Known = row["_history"]
        self.price = self.known.price_for(row, price)
        self.first = (self.known.days[0] - 1) % 7 if self.known.unit == "day" else 0

    def for_solve(self) -> dict[str, Any]:
        """The item as the papers see it, at the price charged, with a cycle of whole periods."""
        row = self.row
        shared = ("unit_cost", "order_cost", "holding_cost", "spoilage_cost", "lost_sale_cost")
        return {name: row[name] for name in (*shared, "decay_rate", "fresh_time")} | {
            "base_demand": np.mean([day.mean for day in self.product.week(self.price)]),
            "fix_price": self.price,
            "shortages": "no",
            "min_cycle_time": 1.0,
            "max_cycle_time": float(self.terms.shelf_life or len(self.known.sold)),
        }

    def results(self, solved: OrderingRule | None) -> dict[str, Any]:
        known, worth = self.known, self.product.worth(self.price)
        solved = self.rule if self.rule.every else solved
        policies = (self._own_rule, self._last_week, solved and (lambda t, _: solved))
        found: dict[str, Any] = {}
        for name, policy in zip(POLICIES, policies, strict=True):
            if policy:
                flows, left = self._followed(policy)
                # What is left at the end is worth what it cost.
                found[f"{name}_profit"] = worth @ flows + self.product.unit_cost * left
                found |= {f"{name}_spoiled": flows.spoiled, f"{name}_lost": flows.lost}
                if name == POLICIES[0]:
                    own = flows
        notes = list(self.notes)
        if abs(self.price - self.rule_price) > 0.005 * self.price:
            notes.append(f"Sales are valued at its usual price, {self.price:.4g}.")
        if solved is None:
            notes.append("`solve` has no policy for it.")
        return found | ordering_rule.columns(self.rule, self.terms) | {
            "status": "evaluated",
            "message": " ".join(notes),
            "price": self.rule_price,
            "profit": found["replay_profit"] / len(known.sold),
            "fill_rate": 1 - own.short / own.demand if own.demand else 1.0,
            "spoiled_share": own.spoiled / own.bought if own.bought else 0.0,
            "replay_from": iso(known.days[0]),
            "replay_to": iso(known.days[1]),
            "replay_periods": len(known.sold),
            "replay_demand": own.demand,
        }  # fmt: skip

    def _followed(self, policy: Any) -> tuple[Flows, float]:
        """From an empty shelf. Each chance is taken as a share, so a replay has no luck in it."""
        terms, shelf, total = self.terms, Shelf(self.terms), np.zeros(len(Flows._fields))
        for t, demand in enumerate(self.known.sold.tolist()):
            shelf.open()
            rule = policy(t, shelf)
            # A schedule starts with the replay, whatever the weekday.
            day = self.first + t + 7 * self._weeks_to_start(rule.every)
            order = order_from(terms, rule, day, shelf)
            total += shelf.trade(order, demand, terms.lifo_share * demand, shares)
        return Flows(*total), shelf.stock.sum() + shelf.pipeline.sum()

    def _weeks_to_start(self, every: int) -> int:
        return min(range(every or 1), key=lambda weeks: -(self.first + 7 * weeks) % (every or 1))

    def _own_rule(self, t: int, _: Shelf) -> OrderingRule:
        weekday = (self.first + t) % 7
        ahead = self.known.outlook(t, self.terms, weekday, self.price)
        if ahead is None or not len(self.rule.weights):
            return self.rule
        return following(self.rule, self.product, self.rule_price, weekday, ahead)

    def _last_week(self, t: int, shelf: Shelf) -> OrderingRule:
        """Top up so that last week's mean is there for each period that the order must serve."""
        terms, known = self.terms, self.known
        mean = np.append(known.before, known.sold[:t])[-7:].mean()
        _, arrival, end = exposure(terms, (self.first + t) % 7)
        position = shelf.stock.sum() + shelf.pipeline.sum() - shelf.backlog
        left = position - mean * arrival
        left = left if terms.waits else max(left, 0.0) * (terms.shelf_life != 1)
        level = position + mean * (end - arrival) - left
        return top_up(level, level - terms.least / 2)


def solves_policies(items: Sequence[Mapping[str, Any]]) -> list[OrderingRule | None]:
    """`solve`'s order for each item, in the cycle of whole periods nearest to its best."""
    if not items:
        return []
    needed = {name for name in items[0] if name.endswith(("_cost", "_demand", "_rate"))}
    model = next(
        ref.name
        for ref, formulation in Catalog().loadable()
        if needed <= {p.name for p in formulation.parameters}
        and all(p.name in needed for p in formulation.parameters if p.default is None)
    )

    def solved(rows: Sequence[Mapping[str, Any]], name: str) -> Array:
        table = InputTable(
            list(rows), model, ReadOptions(), [], lambda _: None, known=KNOWN_COLUMNS
        )
        with closing(table):
            parts = Job(table, choose_solver("ipopt", prove=False), jobs=1).run()
            empty = np.full(table.rows, np.nan)
            return np.concatenate([p.results.get(name, empty[: len(p.chunk.lines)]) for p in parts])

    cycles = (
        np.floor(np.nan_to_num(solved(items, "cycle_time"), nan=1.0) + 0.5).astype(int).tolist()
    )
    held = [{**item, "fix_cycle_time": n} for item, n in zip(items, cycles, strict=True)]
    return [
        None if math.isnan(quantity) else schedule(quantity, every)
        for quantity, every in zip(solved(held, "order_quantity").tolist(), cycles, strict=True)
    ]
