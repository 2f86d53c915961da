"""Today's order: the stock as the shop counts it, the demand expected, and what the rule says."""

import math
import os
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from perishopt.batch.summary import naming_of
from perishopt.common.arrays import Array, objects
from perishopt.common.errors import InputError, quote
from perishopt.common.formatting import shown
from perishopt.common.spelling import key
from perishopt.shop.history.dates import WEEKDAYS
from perishopt.shop.ordering import ordering_rule
from perishopt.shop.ordering.compiled_day import OrderingRule, run, schedule
from perishopt.shop.ordering.day import Flows, Shelf
from perishopt.shop.ordering.ordering_rule import Outlook, exposure, following, periods_covered
from perishopt.shop.ordering.past_sales import (
    days_in,
    iso,
    later,
    naming_places,
    order_from,
    outlook_today,
    some,
)
from perishopt.shop.ordering.schemas import (
    LONGEST_LIFE,
    MOST_UNITS,
    Invalid,
    Row,
    check_demand,
    price_of,
    product_of,
    time_unit,
)
from perishopt.shop.shop_columns import STATE
from perishopt.tables.formats.reader import read_file
from perishopt.tables.input_table import InputTable
from perishopt.tables.numbers import DecimalVote, cleaned, list_items, parse
from perishopt.tables.source import ReadOptions, Source
from perishopt.tables.validation.validate import Prepared
from perishopt.tables.writers import unguarded

_DATES = ("expires", "delivered", "arrives")
_SPELLINGS = {
    **{key(name): name for name in (*STATE, *_DATES, "quantity")},
    **dict.fromkeys(("qty", "stock", "units", "count"), "quantity"),
    **dict.fromkeys(("expiry", "expirydate", "useby", "bestbefore"), "expires"),
    "received": "delivered",
}


@dataclass
class Count:
    """What a stock file says of one item."""

    lists: dict[str, tuple[float, ...]] = field(default_factory=dict)  # Those of STATE.
    # Each a quantity, the name of the date that it has, and that date as an ordinal.
    lots: list[tuple[float, str, int]] = field(default_factory=list)
    fault: str = ""


class StockFile:
    """Adds to each row its item's Count."""

    def __init__(self, table: InputTable, stock: Any, today: int, date_order: str | None) -> None:
        self._table, self._today = table, today
        with ExitStack() as scratch:
            source = _opened(stock, table, scratch)
            chunks = list(source.chunks(50_000))
        cells = [
            [cell for chunk in chunks for cell in chunk.columns[k].tolist()]
            for k in range(len(source.header))
        ]
        read = self._columns(source)
        labels = _labels(source, read, table)
        self._places = naming_places(table, [source.header[k] for k in labels], "The stock")
        if not labels and table.rows > 1 and not table.swept:
            raise InputError("The stock has no column that names the item.")
        if not labels and len(source.header) > len(read):
            table.warn("The rule has no name, so all of the stock is taken to be its item's.")
        lines = [line for chunk in chunks for line in chunk.lines.tolist()]
        self._where = lambda row: f"{source.place} {lines[row]} of the stock"
        vote, columns = DecimalVote(), {name: cells[k] for name, k in read.items()}
        for name in columns.keys() - set(_DATES):
            for row, cell in enumerate(columns[name]):
                for text in list_items(cell) if isinstance(cell, str) else ():
                    vote.count(text, self._where(row), name)
        self._mark = vote.mark(source.dialect.delimiter == ",")
        dated = [c for name in _DATES for c in columns.get(name, ()) if cleaned(c)]
        distinct = list(dict.fromkeys(dated))
        days = days_in(distinct, date_order, "the stock") if dated else []
        self._days = dict(zip(distinct, days, strict=True))

        self._counts: dict[tuple[str, ...], Count] = {}
        self._unmet: dict[tuple[str, ...], list[Any]] = {}
        faults = {int(chunk.lines[i]): why for chunk in chunks for i, why in chunk.faults.items()}
        for row, line in enumerate(lines):
            item = [cells[k][row] for k in labels]
            count = self._counts.setdefault(_compared(item), Count())
            self._unmet[_compared(item)] = item
            try:
                if line in faults:
                    raise Invalid(faults[line])
                self._add(count, {name: column[row] for name, column in columns.items()})
            except Invalid as fault:
                count.fault = f"In {self._where(row)}: {fault}"

    @staticmethod
    def _columns(source: Source) -> dict[str, int]:
        meant = [(_SPELLINGS.get(key(h).lower()), k) for k, h in enumerate(source.header)]
        # A column under its own name wins over one under another word for it.
        meant.sort(key=lambda pair: key(pair[0] or "") == key(source.header[pair[1]]).lower())
        read = {name: k for name, k in meant if name}
        if "on_hand" in read and read.keys() & set(_DATES):
            read["quantity"] = read.pop("on_hand")
        elif "on_hand" in read:
            read.pop("quantity", None)
        elif "quantity" not in read and not read.keys() & set(STATE):
            raise InputError("The stock needs a column on_hand, or lots with a quantity.")
        return read

    def _add(self, count: Count, cells: dict[str, Any]) -> None:
        numbers = {}
        for name in cells.keys() - set(_DATES):
            found = [parse(item, self._mark) for item in list_items(cells[name])]
            least = -math.inf if name == "on_hand" else 0
            if not all(x is not None and least <= x and abs(x) < math.inf for x in found):
                raise Invalid(f"{name} is {quote(cells[name])}; it must be numbers, 0 or more.")
            numbers[name] = tuple(float(x or 0) for x in found)
        days = {name: self._days[cells[name]] for name in _DATES if cleaned(cells.get(name))}
        for name in (name for name, day in days.items() if not day):
            raise Invalid(f"{name} is {quote(cells[name])}; it must be a date.")
        quantity = numbers.pop("quantity", ())
        if len(quantity) > 1 and not days:
            numbers["on_hand"] = quantity
        elif len(quantity) == 1:
            # A lot still to come is on order, whatever else is known of it.
            due = [name for name in _DATES[1:] if days.get(name, 0) > self._today]
            kind = next(iter([*due, *days]), "")
            count.lots.append((quantity[0], "arrives" if due else kind, days.get(kind, 0)))
        elif days:
            raise Invalid("a lot needs one number as its quantity.")
        for name in (name for name in numbers if numbers[name]):
            if name in count.lists:
                raise Invalid(f"{name} is given a second time.")
            count.lists[name] = numbers[name]

    def attach(self, chunk: Prepared) -> Prepared:
        names = zip(*(chunk.echo[k].tolist() for k in self._places), strict=True)
        keys = [_compared(name) for name in names] or [()] * len(chunk.lines)
        for name in keys:
            self._unmet.pop(name, None)
        counts = objects([self._counts.get(name) for name in keys])
        return replace(
            chunk, groups=[g.with_values({"_count": counts[g.rows]}) for g in chunk.groups]
        )

    def warn_of_unmet(self) -> None:
        if self._unmet:
            self._table.warn(
                f"The stock has items that have no rule: {some(self._unmet.values())}."
            )


def _opened(stock: Any, table: InputTable, scratch: ExitStack) -> Source:
    def knows(cell: Any) -> bool:
        return isinstance(cell, str) and len(cell) < 200 and key(cell).lower() in _SPELLINGS

    if isinstance(stock, str | os.PathLike):
        return read_file(stock, ReadOptions(), knows, table.warn, scratch)
    from perishopt.tables.formats.frames import as_frame, read_frame

    return read_frame(as_frame(stock, knows, table.warn), "The stock")


def _labels(source: Source, read: dict[str, int], table: InputTable) -> list[int]:
    """The stock's columns that name the item: those that name a rule, or else its first other."""
    others = {key(h).lower(): k for k, h in enumerate(source.header) if k not in read.values()}
    naming = [key(table.inputs[k].name).lower() for k in naming_of(table).places]
    carried = [key(column.name).lower() for column in table.inputs if column.kind == "carried"]
    for names in (naming, ["item"], carried):
        if shared := [others[name] for name in names if name in others]:
            return shared if names is naming else shared[:1]
    return list(others.values())[: bool(naming)]


def _compared(cells: Sequence[Any]) -> tuple[str, ...]:
    """So that 1070, 1070.0 and "1070" are one name, as are Milk and milk."""
    texts = (unguarded(shown(c, digits=15)) for c in cells)
    return tuple(" ".join(unicodedata.normalize("NFC", text).casefold().split()) for text in texts)


class Standing:
    """One rule on one day. Rows that differ only in their stock share it."""

    def __init__(self, row: Row, today: int) -> None:
        self.today, self.weekday = today, (today - 1) % 7
        self.has_demand = not math.isnan(row["base_demand"])
        self.product = product_of(
            {**row, "base_demand": row["base_demand"] if self.has_demand else 0}
        )
        self.terms = self.product.terms
        self.price = price_of(row, self.product) if self.has_demand else 0.0
        self.rule, self.notes = ordering_rule.stated(row, self.product)
        self.made_for = ordering_rule.made_for(row, self.price)
        if self.has_demand:
            check_demand(self.product, self.price)
        week = self.product.week(self.price)
        self.mean, self.sd = np.roll([(day.mean, day.sd) for day in week], -self.weekday, axis=0).T
        self.may_order = bool(self.terms.orders_on[self.weekday])
        self.periods = self.terms.lead_time + periods_covered(self.terms, self.weekday)
        self.columns = ordering_rule.columns(self.rule._replace(table=_NO_TABLE), self.terms) | {
            "status": "advised",
            "date": iso(today),
            "arrives": later(today, self.terms.lead_time, row) if self.may_order else None,
            "next_delivery": later(today, self.periods, row),
            "price": self.made_for,
        }
        if len(self.rule.table):
            sentence = ordering_rule.sentence(self.rule, self.terms)
            self.columns |= {"rule": sentence, "rule_table": row["rule_table"]}
        self.note_on_demand = ""
        if self.has_demand:
            self.note_on_demand = ordering_rule.note_on_demand(self.rule, self.product, self.price)

    def results(self, row: Row) -> dict[str, Any]:
        terms, notes = self.terms, list(self.notes)
        count: Count | None = row.get("_count")
        if count and count.fault:
            raise Invalid(count.fault)
        given = {name: row[name] for name in STATE} | (count.lists if count else {})
        if given["forecast"] and max(given["forecast"]) > MOST_UNITS:
            raise Invalid(f"forecast is over the limit of {MOST_UNITS:,.0f} a period.")
        ahead = self._own_outlook(given["forecast"]) if given["forecast"] else None
        if ahead is None and "_history" in row:
            ahead, note = outlook_today(row, self.product, self.price, self.weekday)
            notes.append(note)
        mean, rule = self.mean if ahead is None else ahead.mean, self.rule
        if ahead is None:
            notes.append(self.note_on_demand)
        elif not len(rule.weights):
            notes.append("The rule is a fixed one, so it does not follow the forecast.")
        elif not self._is_as_tuned(ahead):
            rule = following(rule, self.product, self.made_for, self.weekday, ahead)

        shelf = Shelf(terms)
        notes += self._fill(shelf, row, given, count, mean)
        order = order_from(terms, rule, self.weekday, shelf)
        if not self.may_order:
            day = WEEKDAYS[(self.weekday + periods_covered(terms, self.weekday)) % 7]
            notes.append(f"Nothing can be ordered today: the next day to order is {day}.")
        elif not order and ordering_rule.is_never(self.rule, terms):
            notes.append("The rule is not to stock it.")
        found = {
            "message": " ".join(filter(None, notes)),
            "order_now": order,
            "cases": order / row["step_order_quantity"],
            "sell_first": shelf.stock[-1] if terms.shelf_life else None,
            "stock_now": [shelf.stock[0] - shelf.backlog, *np.trim_zeros(shelf.stock[1:], "b")],
            "stock_due": np.trim_zeros(shelf.pipeline, "b").tolist() or None,
        }
        if self.has_demand or ahead is not None:
            found["forecast_from"] = "own" if given["forecast"] else "history" if ahead else "sheet"
            mean = _repeated(mean, max(self.periods, terms.shelf_life))
            found["forecast_today"], found["expected_demand"] = mean[0], mean[: self.periods].sum()
            found["expiring"] = self._expiring(rule, shelf, mean)
        return self.columns | found

    def _own_outlook(self, forecast: tuple[float, ...]) -> Outlook:
        """Its errors are the sheet's. Past its end, the sheet's weekdays go on at its level."""
        count = len(forecast)
        periods = max(count, self.periods, self.terms.lead_time + 14)
        usual, sd = np.resize(self.mean, periods), np.resize(self.sd, periods)
        pattern = np.resize(np.roll(self.product.weekday_factors, -self.weekday), periods)
        level = sum(forecast) / pattern[:count].sum() if pattern[:count].any() else usual.max()
        mean = np.append(forecast, level * pattern[count:])
        if self.product.demand_law == "poisson":
            sd = np.sqrt(mean)
        else:
            sd = mean * (sd.sum() / (usual.sum() or 1))
        first, _, end = exposure(self.terms, self.weekday)
        return Outlook(mean, sd, float(np.sum(sd[first:end] ** 2) ** 0.5), self.price)

    def _is_as_tuned(self, ahead: Outlook) -> bool:
        if ahead.price != self.made_for or not len(self.rule.table):
            return False
        days = self.weekday + np.arange(len(ahead.mean))
        made_for = (values[days % len(values)] for values in (self.rule.demand, self.rule.sd))
        return all(np.allclose(a, b, rtol=1e-3) for a, b in zip(ahead[:2], made_for, strict=True))

    def _fill(
        self, shelf: Shelf, row: Row, given: dict[str, Any], count: Count | None, mean: Array
    ) -> Iterator[str]:
        """Put the stock on the shelf and the orders on their way. Yields notes."""
        terms, lots = self.terms, count.lots if count else []
        is_counted = bool(count and (lots or "on_hand" in count.lists))
        on_hand = (count.lists.get("on_hand") if count and is_counted else given["on_hand"]) or ()
        if not (is_counted or on_hand):
            if "_count" in row:
                raise Invalid("It has no count in the stock file. Add it, with 0 if none is left.")
            if terms.shelf_life != 1:
                raise Invalid(
                    "on_hand is empty. Give the stock, with 0 if none is left, or --stock."
                )
            yield "on_hand is empty, but nothing keeps overnight."
        elif "_count" in row and not is_counted:
            yield "It has no count in the stock file, so the sheet's on_hand is used."
        if min(on_hand, default=0) < 0 and not terms.waits:
            raise Invalid("on_hand is below 0. That is a backlog, which needs shortages=yes.")

        by_age = dict(enumerate(on_hand)) if len(on_hand) > 1 else {}
        undated = sum(on_hand) if len(on_hand) == 1 else 0.0
        due = dict(enumerate(given["on_order"] or ()))
        if (
            any(kind == "arrives" for _, kind, _ in lots)
            and count
            and "on_order" not in count.lists
        ):
            due = {}
        length = 7 if time_unit(row) == "week" else 1
        for quantity, kind, day in lots:
            away = (day - self.today) // length
            if kind and time_unit(row) not in ("day", "week"):
                raise Invalid("Lots with dates need a time_unit of day or week.")
            if kind == "arrives" and day > self.today:
                place = min(max(away, 1), LONGEST_LIFE) - 1
                due[place] = due.get(place, 0.0) + quantity
            elif kind == "expires" and away < 0:
                by_age[-1] = by_age.get(-1, 0.0) + quantity
            elif kind and (kind != "expires" or terms.shelf_life):
                age = max(terms.shelf_life - 1 - away if kind == "expires" else -away, 0)
                by_age[age] = by_age.get(age, 0.0) + quantity
            else:
                undated += quantity
        if not terms.shelf_life and any(kind == "expires" for _, kind, _ in lots):
            yield "It has no shelf_life, so stock is counted whenever it expires."

        expired = 0.0
        for age, units in by_age.items():
            if units < 0:
                shelf.backlog -= units
            elif age < 0 or age >= (terms.shelf_life or math.inf):
                expired += units
            else:
                shelf.stock[min(age, len(shelf.stock) - 1)] += units
        if expired:
            yield f"{expired:g} in stock are past their date, and are not counted."
        shelf.backlog -= min(undated, 0)
        if undated > 0:
            shelf.stock += self._likely_ages(undated, float(np.mean(mean)))
        shelf.pipeline = np.zeros(max(terms.lead_time, max(due, default=-1) + 1))
        shelf.pipeline[list(due)] = list(due.values())
        # What comes after the next delivery is no help until then.
        if len(self.rule.weights) and shelf.pipeline[max(self.periods - 1, 0) :].any():
            shelf.pipeline = shelf.pipeline[: self.periods - 1] if self.periods > 1 else np.zeros(0)
            yield "Orders that arrive with the next delivery or later are not counted."

    def _likely_ages(self, units: float, demand: float) -> Array:
        """The latest deliveries, each of a usual size, as if the oldest stock sells first."""
        terms, rule, stock = self.terms, self.rule, np.zeros(len(self.terms.spoils))
        # With no lead time, today's delivery is the one being ordered.
        ages = range(not terms.lead_time, len(stock))
        ages_held = [a for a in ages if terms.orders_on[(self.weekday - a - terms.lead_time) % 7]]
        if len(ages_held) < 2:
            stock[ages_held or -1] = units
            return stock
        batch = float(np.mean(rule.level) - np.mean(rule.reorder))
        usual = max(1.1 * demand * 7 / terms.orders_on.sum(), batch, units / len(ages_held))
        usual = math.ceil(usual / terms.step) * terms.step if terms.step else usual
        stock[ages_held] = np.clip(units - usual * np.arange(len(ages_held)), 0, usual)
        return stock

    def _expiring(self, rule: OrderingRule, shelf: Shelf, mean: Array) -> float:
        """Of the stock on hand, what will be left at the end of its life if demand is as expected.

        With no shelf life, it is what will spoil before the next delivery.
        """
        terms, (ages,) = self.terms._replace(whole=False), np.nonzero(shelf.stock)
        if not len(ages):
            return 0.0
        state = np.zeros(len(shelf.stock) + terms.lead_time + 1)
        state[: len(shelf.stock)], periods = shelf.stock, self.periods
        if terms.shelf_life:  # Later deliveries matter, since some customers take the newest.
            state[len(shelf.stock) + 1 : -1] = shelf.pipeline[: max(terms.lead_time - 1, 0)]
            terms, periods = terms._replace(spoils=0 * terms.spoils), terms.shelf_life - ages[0]
        if not (terms.shelf_life and (terms.lead_time or ages[0])):
            rule = _NO_ORDERS
        demand = mean[:periods]
        totals, _ = run(terms, rule, state, self.weekday, demand, terms.lifo_share * demand, 0)
        return round(Flows(*totals).spoiled, 9)


_NO_ORDERS = schedule(0, 1)
_NO_TABLE = _NO_ORDERS.table


def _repeated(mean: Array, periods: int) -> Array:
    """A forecast of at least so many periods, by repeating its last week."""
    return np.append(mean, np.resize(mean[-7:], max(periods - len(mean), 0)))
