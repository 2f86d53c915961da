"""Today's orders as one list for each store and supplier, and the headline over them all."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

from perishopt.common.formatting import format_count, format_short_day
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import figure
from perishopt.report.daily_amounts import (
    MoneyColumn,
    cost_of,
    format_day,
    format_exact,
    format_expected,
    format_stock,
    order_today,
    round_order,
)
from perishopt.report.daily_notes import is_left_out
from perishopt.report.page_tables import PageColumn, PageTable, make_table, number_column
from perishopt.report.shop_rows import ShopRow
from perishopt.report.shop_words import format_full_date


class Delivery(NamedTuple):
    """One line of a supplier's printed list."""

    row: ShopRow
    units: float
    day: str

    @property
    def cases(self) -> float:
        """Its cases, or NaN if the item is ordered loose."""
        return self.row.number("cases") * self.units / order_today(self.row)

    @property
    def cells(self) -> tuple[str, str]:
        """Its units and its cases, in words."""
        return format_exact(self.row, self.units), _format_cases(self.cases)


class OrderList(NamedTuple):
    """What one store orders from one supplier on one day."""

    number: int
    shop: str
    store: str
    supplier: str  # It is empty if the sheet names none for these items.
    heading: str
    day: str
    summary: str
    arrival: str  # It is empty unless everything is delivered on one day.
    table: PageTable
    total_cells: list[str]  # The foot of each of the table's columns.
    enough: list[ShopRow]
    undecided: list[ShopRow]
    left_out: list[ShopRow]
    deliveries: list[Delivery]
    delivery_totals: tuple[str, str]


class StoreLists(NamedTuple):
    store: str
    summary: str
    lists: list[OrderList]


class OrderBook:
    """Every row of the results of `orders`, sorted into lists."""

    def __init__(self, rows: Sequence[ShopRow], lacks_items: bool) -> None:
        """
        Args:
            rows: The results.
            lacks_items: Whether the shop sells other items too, which have no row.
        """
        self._rows = rows
        self._lacks_items = lacks_items
        self._wanted = _select_wanted(rows)
        self._costs = MoneyColumn(self._wanted, _cost_today)
        self._days = list(dict.fromkeys(filter(None, map(_format_today, rows))))
        self._has_suppliers = any(row.supplier for row in rows)
        self.arrival = _find_arrival(self._wanted)
        self.lists: list[OrderList] = []
        self.stores = [
            StoreLists(store, self._summarise(own), list(self._make_lists(own)))
            for store, own in _group_by(rows, lambda row: row.store).items()
        ]

    @property
    def today(self) -> str:
        return ", ".join(self._days)

    @property
    def shop(self) -> str:
        """The name of the business, or of the one store."""
        store = self.stores[0].store if len(self.stores) == 1 else ""
        return ", ".join(dict.fromkeys(filter(None, (*(r.shop for r in self._rows[:1]), store))))

    @property
    def supplier_totals(self) -> list[tuple[str, str]]:
        """What each supplier delivers to all the stores together, if there are several stores."""
        by_supplier = _group_by(self._wanted, lambda row: row.supplier)
        if len(self.stores) < 2 or not self._has_suppliers:
            return []
        return [(name or "No supplier", self._summarise(own)) for name, own in by_supplier.items()]

    @property
    def headline(self) -> tuple[str, str]:
        """The day's task in a sentence, and the sentences that complete it."""
        on_sale = [row for row in self._rows if not is_left_out(row)]
        undecided = len(_select_undecided(on_sale))
        enough = len(on_sale) - undecided - len(self._wanted)
        others = "Other items sell too, and are not on this list." if self._lacks_items else ""
        if self._wanted:
            open_items = f"{_say_count(undecided, 'more item', 'is', 'are')} still to decide."
            rest = [*self._describe_cost_and_day(), open_items if undecided else "", others]
            return f"Order {format_count(len(self._wanted), 'item')} today.", " ".join(rest)
        if undecided and enough:
            verb = "is" if undecided == 1 else "are"
            return (
                f"{undecided:,} of {len(on_sale):,} items {verb} still to decide.",
                f"{_say_count(enough, 'other item', 'needs', 'need')} no order today. {others}",
            )
        if not enough:
            return "No order could be worked out.", others
        return (
            "No listed item needs an order today." if others else "Order nothing today."
        ), others

    def _describe_cost_and_day(self) -> Iterator[str]:
        unknown = sum(math.isnan(_cost_today(row)) for row in self._wanted)
        if cost := self._costs.format_total(self._wanted):
            without = f", without {format_count(unknown, 'item')} whose cost is not known"
            yield f"The cost is {cost}{without if unknown else ''}."
        if self.arrival:
            yield f"Delivery is on {self.arrival}."

    def _make_table(self, wanted: Sequence[ShopRow]) -> PageTable:
        arrival = _find_arrival(wanted)  # A day that all share is said once, above the table.

        def on_its_way(row: ShopRow) -> str:
            units = row.list_total("stock_due")
            return format_exact(row, units) if units else ""

        def arrives(row: ShopRow) -> str:
            days = (delivery.day for delivery in _list_deliveries(row))
            return "" if arrival else ", ".join(days)

        until = _find_shared(format_day(row, "next_delivery") for row in wanted)
        expected = f"Expected to sell before {until or 'the delivery after'}"
        return make_table(
            wanted,
            PageColumn("Order", lambda row: format_exact(row, order_today(row))),
            number_column("Cases", "cases", lambda row, cases: _format_cases(cases)),
            PageColumn("Arrives", arrives),
            PageColumn("In stock", format_stock),
            PageColumn("On its way", on_its_way),
            number_column(expected, "expected_demand", format_expected, is_minor=True),
            PageColumn("Cost", self._costs.format_cell),
        )

    def _make_lists(self, store_rows: Sequence[ShopRow]) -> Iterator[OrderList]:
        for supplier, supplied in _group_by(store_rows, lambda row: row.supplier).items():
            for day, rows in _group_by(supplied, self._day_of, keeps_order=True).items():
                self.lists.append(self._make_list(rows, supplier, day))
                yield self.lists[-1]

    def _day_of(self, row: ShopRow) -> str:
        """Word a row's day of ordering. A row with no answer has none, and takes the first."""
        return _format_today(row) or next(iter(self._days), "")

    def _make_list(self, rows: Sequence[ShopRow], supplier: str, day: str) -> OrderList:
        wanted = _select_wanted(rows)
        on_sale = [row for row in rows if not is_left_out(row)]
        deliveries = [delivery for row in wanted for delivery in _list_deliveries(row)]
        units, cases = _add_up(deliveries)
        totals = {"Order": units, "Cases": cases, "Cost": self._costs.format_total(wanted)}
        table = self._make_table(wanted)
        name = supplier or ("No supplier" if self._has_suppliers else "")
        return OrderList(
            number=len(self.lists) + 1,
            shop=rows[0].shop,
            store=rows[0].store,
            supplier=supplier,
            heading=", ".join(filter(None, (name, day if len(self._days) > 1 else ""))),
            day=day,
            summary=self._summarise(rows),
            arrival=_find_arrival(wanted),
            table=table,
            total_cells=[totals.get(column.heading, "") for column in table.columns],
            enough=[row for row in on_sale if order_today(row) == 0],
            undecided=_select_undecided(on_sale),
            left_out=[row for row in rows if is_left_out(row)],
            deliveries=deliveries,
            delivery_totals=(units, cases),
        )

    def _summarise(self, rows: Sequence[ShopRow]) -> str:
        """Total some rows, as in "12 items, $84.50"."""
        wanted = _select_wanted(rows)
        undecided = len(_select_undecided(row for row in rows if not is_left_out(row)))
        cost = self._costs.format_total(wanted)
        is_partial = any(math.isnan(_cost_today(row)) for row in wanted)
        parts = [
            format_count(len(wanted), "item") if wanted else "",
            f"at least {cost}" if cost and is_partial else cost,
            f"{undecided:,} to decide" if undecided else "",
        ]
        return ", ".join(filter(None, parts)) or "no order today"


def _select_wanted(rows: Iterable[ShopRow]) -> list[ShopRow]:
    return [row for row in rows if order_today(row) > 0]


def _select_undecided(rows: Iterable[ShopRow]) -> list[ShopRow]:
    return [row for row in rows if not order_today(row) >= 0]


def _cost_today(row: ResultRow) -> float:
    return cost_of(row, order_today(row)) or math.nan


def _list_deliveries(row: ShopRow) -> list[Delivery]:
    """List an order's deliveries. It has several only if the shop will be shut on an order day."""
    whole = [Delivery(row, order_today(row), format_day(row, "arrives"))]
    try:
        pairs = (word.split("=") for word in row.text("order_parts").split())
        parts = [(date.fromisoformat(day), float(units)) for day, units in pairs]
    except ValueError:
        return whole
    # Somebody may have corrected the order and not its parts.
    if not math.isclose(sum(units for _, units in parts), row.number("order_now"), rel_tol=1e-6):
        return whole
    return [Delivery(row, round_order(row, units), format_short_day(day)) for day, units in parts]


def _find_arrival(rows: Iterable[ShopRow]) -> str:
    return _find_shared(delivery.day for row in rows for delivery in _list_deliveries(row))


def _add_up(deliveries: Sequence[Delivery]) -> tuple[str, str]:
    """Word the total of the units, if all are of one kind, and that of the cases."""
    kinds = {delivery.row.wording.units.quantity for delivery in deliveries}
    units = round(sum(delivery.units for delivery in deliveries), 6)
    cases = [delivery.cases for delivery in deliveries if not math.isnan(delivery.cases)]
    return (
        format_exact(deliveries[0].row, units) if len(kinds) == 1 else "",
        _format_cases(sum(cases)) if cases else "",
    )


def _format_cases(cases: float) -> str:
    return "" if math.isnan(cases) else figure(cases)


def _format_today(row: ShopRow) -> str:
    day = row.day("date")
    return f"{day:%A} {format_full_date(day)}" if day else row.text("date")


def _say_count(count: int, noun: str, singular_verb: str, plural_verb: str) -> str:
    return f"{format_count(count, noun)} {singular_verb if count == 1 else plural_verb}"


def _find_shared(texts: Iterable[str]) -> str:
    """Return the one text that all of these are, and otherwise nothing."""
    distinct = set(texts)
    return distinct.pop() if len(distinct) == 1 else ""


def _group_by(
    rows: Iterable[ShopRow], name_of: Callable[[ShopRow], str], keeps_order: bool = False
) -> dict[str, list[ShopRow]]:
    """Group rows by a name. The groups are sorted as in a directory, and the nameless is last."""
    groups: dict[str, list[ShopRow]] = {}
    for row in rows:
        groups.setdefault(name_of(row), []).append(row)
    return groups if keeps_order else {name: groups[name] for name in sorted(groups, key=_sort_key)}


def _sort_key(name: str) -> tuple[Any, ...]:
    """Put "Store 2" before "Store 10"."""
    return not name, re.sub(r"\d+", lambda number: number[0].zfill(20), name.casefold())
