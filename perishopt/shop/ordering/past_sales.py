"""The sales history that `--history` names, as a forecast and a usual price for each rule's row."""

import hashlib
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from perishopt.common.arrays import Array, objects
from perishopt.common.errors import InputError, join_words
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note
from perishopt.shop.demand.forecast import longest_absence
from perishopt.shop.history.event_calendar import EventCalendar, SpecialDays
from perishopt.shop.history.gaps import least_quiet_periods
from perishopt.shop.history.history_source import is_path, list_exports
from perishopt.shop.history.sales import Sales, read_sales
from perishopt.shop.history.stored_reading import FILE_OPTIONS, read_reading
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.day_numbers import PERIOD_DAYS, iso_date, weekday_of
from perishopt.shop.ordering.forecast_scaling import forecast_horizon
from perishopt.shop.ordering.history_day import Today, choose_today, note_if_stale
from perishopt.shop.ordering.item_matching import ItemMatcher, RuleItems, list_items_by_name
from perishopt.shop.ordering.item_row import time_unit
from perishopt.shop.ordering.refusals import Invalid
from perishopt.shop.ordering.schemas import Row
from perishopt.shop.ordering.sell_out_record import SellOutRecord
from perishopt.shop.ordering.store_forecast import ItemForecast, StoreForecaster, StoreSales
from perishopt.shop.shop_columns import FIT_READING
from perishopt.tables.input_table import InputTable
from perishopt.tables.validation.schema import Records
from perishopt.tables.validation.validate import PreparedChunk

if TYPE_CHECKING:
    from perishopt.shop.ordering.order_log import OrderLog

_PRICE_PERIODS = 28  # The recent price is the median of so many, which one offer does not move.
_MOST_IN_A_CELL = 400  # So many names still fit into a spreadsheet's cell.
_MOST_IN_A_WARNING = 20  # A warning that listed more items would not be read.
_NOT_IN_HISTORY = -1  # This stands for an item's place among the history's items.
_CHUNK_ROWS = 2000


@dataclass(frozen=True)
class PastOfItem:
    """What the history says of one item, as of the first day of ordering."""

    unit: str  # The length of the history's periods.
    recent_price: float  # It is NaN if the item had no price yet.
    first_day: int  # The day number of the first period of ordering.
    last_day: int  # The day number of the history's last period.
    sold_before: Array  # The sales of the week before the first period of ordering.
    sold: Array  # The sales from that period on, which only a replay has.
    horizon: int  # How many periods ahead its orders need a forecast for.
    place: int  # Its place among its store's items.
    # `orders` has today's forecast. A replay has the store's sales, and makes its own forecasts.
    forecast: ItemForecast | None
    store: StoreSales | None
    on_sell_outs: Note | None  # It holds for an order that follows the forecast.

    def price_charged(self, row: Row, advised: float) -> float:
        """Find the price that the shop is taken to charge, whose margin sets the safety stock.

        The shop may not have taken up the advised price, so that counts only if the user fixes
        it. `fit` fixes an item with no known response at its last price, which may be one day's
        offer, so there the usual price wins.
        """
        if row["time_unit"] and time_unit(row) != self.unit:
            raise Invalid(
                f"The rule is by the {time_unit(row)}, and the history by the {self.unit}."
            )
        fixed, usual, last = row["fix_price"], row["usual_price"], row["current_price"]
        is_fixed_by_fit = fixed == last and not (row["price_slope"] > 0 or row["elasticity"] > 0)
        if is_fixed_by_fit and not math.isnan(usual):
            return float(usual)
        if not advised:  # A price of 0 asks for the least cost.
            return float(advised)
        candidates = (fixed, usual, self.recent_price, last, advised)
        return next(float(price) for price in candidates if not math.isnan(price))


class PastSales:
    """A sales history, read whole, with forecasts for the items that the rules name."""

    def __init__(
        self, rules: InputTable, history: Any, day: int | None, is_replay: bool, **reading: Any
    ) -> None:
        """
        Args:
            rules: The table whose rows the forecasts are for. It takes the warnings too.
            history: A path or a table from Python, or a list of them.
            day: The first day of ordering. By default, it is the period after the history ends.
            is_replay: Whether ordering goes on until the history ends, or is for `day` alone.
            **reading: Options for `read_sales`. They win over those that the rules record.
        """
        self._warn = rules.warn
        self._is_replay = is_replay
        self._on_every_row: list[Note] = []
        self.remarks: list[str] = []  # What the reader says as a matter of routine.
        items = RuleItems(rules)
        self.sales = sales = self._read(rules, items, history, None if is_replay else day, reading)
        if not sales.is_dated and day is not None:
            raise InputError("The history's periods are numbers, so no date can be placed in it.")
        self.today = choose_today(sales) if day is None else Today(day, "as --date says")
        self.day = self.today.day
        days = sales.days
        length = int(days[-1] - days[-2]) if len(days) > 1 else 1
        periods_missed = max((self.day - days[-1]) // length - 1, 0)
        self._first = int(np.searchsorted(days, self.day)) + periods_missed
        if is_replay and not 0 < self._first < len(days):
            raise InputError(
                f"The replay must start after {iso_date(days[0])}, when the history begins, and by "
                f"{iso_date(days[-1])}, when it ends."
            )

        self._matcher = self._match_items(rules, items)
        self._places = {key: k for k, key in enumerate(self._matcher.line_keys or [()])}
        self._recent_prices = self._find_recent_prices()
        self._members = [np.flatnonzero(sales.store == s) for s in range(len(sales.spans))]
        self._stores: dict[int, StoreSales] = {}
        self._forecasters: dict[int, StoreForecaster] = {}  # By store. A replay has none here.
        self._special: list[SpecialDays] = []  # By item, once there is a calendar.
        self._closures = [np.zeros(0)] * len(sales.spans)  # By store, the calendar's shut days.

    def use_calendar(self, calendar: EventCalendar) -> None:
        """Forecast from the sales without the calendar's events, and learn their factors."""
        sales = self.sales
        if not sales.is_dated:
            raise InputError("The history's periods are numbers, so it can have no calendar.")
        columns = dict(zip(sales.labels, zip(*sales.names, strict=True), strict=True))
        entries = calendar.select_entries(columns, len(sales.names), "the history")
        laid_out = {
            own: calendar.lay_out(own, int(sales.days[0]), len(sales.days), sales.unit)
            for own in set(entries)
        }
        self._special = [laid_out[own] for own in entries]
        days = np.arange(sales.days[0], max(self.day, sales.days[0] + 1))
        is_shut = {
            own: calendar.lay_out(own, int(days[0]), len(days), "day").factor == 0
            for own in laid_out
        }
        for store, items in enumerate(self._members):
            lines = {entries[item] for item in items}
            self._closures[store] = days[np.all([is_shut[own] for own in lines], axis=0)]

    def find_sell_outs(self, rules: InputTable, log: "OrderLog | None" = None) -> None:
        """Judge which periods sold out. This must be done before any forecast is asked for."""
        sales = self.sales
        keeps_a_day, stock = np.zeros(len(sales.names), dtype=bool), None
        if log is not None or not np.isnan(sales.spoiled).all():
            keeps_a_day, logged = self._read_items(rules, log)
        if log is not None:
            # A week may go by its last day, though it is counted on today's weekday.
            early = (sales.days[-1] - self.day) % PERIOD_DAYS.get(sales.unit, 1)
            stock = log.stock_on(sales.days - early, logged)
        self._sell_outs = SellOutRecord(sales, self._first, keeps_a_day, stock)

    def digest(self) -> str:
        """Fingerprint the history, so that --resume can tell whether it has changed."""
        return hashlib.sha256(self.sales.sold.tobytes() + self._recent_prices.tobytes()).hexdigest()

    def find_items(self, chunk: PreparedChunk) -> Array:
        """Find the place of each row's item in the history, for `pasts_of`."""
        keys = self._matcher.row_keys(chunk)
        return np.array([self._places.get(key, _NOT_IN_HISTORY) for key in keys])

    def recent_sales_of(self, row: int) -> Array:
        """Give the latest sales of the item in one row of the rules' file, by period.

        They go back as far as an item must be quiet to have gone. A replay's are those replayed.
        """
        item = self._places.get(self._matcher.key_of(row))
        if item is None:
            return np.zeros(0)
        sold = np.fmax(self.sales.sold[item], 0)
        if self._is_replay:
            return sold[self._first :]
        end = min(self._first, self.sales.spans[self.sales.store[item]].stop)
        return sold[:end][-least_quiet_periods(self.sales.unit) :]

    def pasts_of(self, rows: Records, items: Array) -> Array:
        """Give a PastOfItem for each of these rows, or None where the history lacks its item."""
        values = rows.values
        horizons = forecast_horizon(
            values["lead_time"],
            values["shelf_life"],
            is_daily=(values["delivery_days"] == "")
            & (values["shut_days"] == "")
            & (not self._special),
            in_batches=(values["order_cost"] > 0) | (values["min_order_quantity"] > 0),
        )
        longest = int(horizons.max())
        pasts = [
            None if item == _NOT_IN_HISTORY else self._past_of(item, horizon, longest)
            for item, horizon in zip(items.tolist(), horizons.tolist(), strict=True)
        ]
        return objects(pasts)

    def notes_for(self, chunk: PreparedChunk) -> list[list[Note]]:
        """Give each row the doubts about its item's history."""
        on_today = [*filter(None, [self.today.note]), *self._on_every_row]
        return [
            on_today if item == _NOT_IN_HISTORY else [*on_today, *self._notes_on(item)]
            for item in self.find_items(chunk).tolist()
        ]

    def note_on_unmatched(self, most: int = _MOST_IN_A_CELL) -> Note | None:
        """Name the first `most` items that are still on sale, and that have no rule."""
        sales = self.sales
        is_on_sale = ~sales.discontinued & (sales.sold > 0).any(axis=1)
        keys = self._matcher.line_keys
        unmatched = [k for k, key in enumerate(keys) if not self._matcher.has_rule(key)]
        names = [sales.names[k] for k in unmatched if is_on_sale[k]]
        if not names:
            return None
        text = f"The history has items that have no rule: {list_items_by_name(names, most)}."
        return Note(kinds.NO_RULE, text)

    def warn_of_unmatched(self) -> None:
        if note := self.note_on_unmatched(_MOST_IN_A_WARNING):
            self._warn(note.text)

    def _doubt(self, text: str) -> None:
        self._warn(text)
        self._on_every_row.append(Note(kinds.COLUMN_DOUBT, text))

    def _read(
        self,
        rules: InputTable,
        items: RuleItems,
        history: Any,
        before: int | None,
        reading: Mapping[str, Any],
    ) -> Sales:
        """Read the history as `fit` did, or failing that with the rules' own encoding and marks."""
        stored = read_reading(items.readings[0]) if items.readings else {}
        if len(items.readings) > 1:
            self._doubt(f"The rules differ in {FIT_READING}, so the history is read by the first.")
        read = partial(
            read_sales,
            history,
            self._warn,
            before=before,
            remark=self.remarks.append,
            rules=items.names,
            **reading,
        )
        try:
            return read(stored=stored)
        except InputError:
            other = {name: value for name, value in stored.items() if name not in FILE_OPTIONS}
            marks = {name: getattr(rules.options, name) for name in ("encoding", "decimal")}
            other |= {name: value for name, value in marks.items() if value}
            if other == stored or "-" in filter(is_path, list_exports(history)):
                raise
        self.remarks.clear()
        return read(stored=other)

    def _match_items(self, rules: InputTable, items: RuleItems) -> ItemMatcher:
        sales = self.sales
        columns = dict(zip(sales.labels, zip(*sales.names, strict=True), strict=True))
        matcher = ItemMatcher(items, columns, "The history")
        if len(set(matcher.line_keys)) < len(matcher.line_keys):
            labels = join_words(sales.labels)
            raise InputError(f"The history names its items by {labels}, and the rules do not.")
        if not matcher.labels and rules.rows > 1 and not rules.swept:
            self._doubt("The history names no items, so every row is taken to be its one item.")
        return matcher

    def _read_items(self, rules: InputTable, log: "OrderLog | None") -> tuple[Array, Array]:
        """Tell for each item whether it keeps for one period, and its number in the log, or -1."""
        count = len(self.sales.names)
        keeps_a_day, keeps_longer = np.zeros((2, count + 1), dtype=bool)
        logged = np.full(count + 1, -1)  # The last place takes the rows that the history lacks.
        for chunk in rules.prepare_chunks(_CHUNK_ROWS):
            items = self.find_items(chunk)
            if log is not None:
                logged[items] = log.names.items_of_rules(chunk)
            for group in chunk.groups:
                life, cycle = group.values["shelf_life"], group.values["max_cycle_time"]
                is_one = np.where(np.isnan(life), cycle, life) == 1
                keeps_a_day[items[group.rows[is_one]]] = True
                keeps_longer[items[group.rows[~is_one]]] = True
        return (keeps_a_day & ~keeps_longer)[:count], logged[:count]

    def _find_recent_prices(self) -> Array:
        sales = self.sales
        prices = np.full(len(sales.names), np.nan)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # An item with no price yet gets NaN.
            paid = np.where(sales.sold > 0, sales.price, np.nan)
            for store, span in enumerate(sales.spans):
                own = sales.store == store
                recent = paid[own, : min(self._first, span.stop)][:, -_PRICE_PERIODS:]
                prices[own] = np.nanmedian(recent, axis=1)
        return prices

    @cached_property
    def _store_notes(self) -> list[Note | None]:
        return [self._note_on_dates(store) for store in range(len(self.sales.spans))]

    def _note_on_dates(self, store: int) -> Note | None:
        if self._is_replay:
            return None
        note = self.today.note
        if note is None or note.kind != kinds.STALE_HISTORY:
            note = note_if_stale(self.sales, store, self.day, self._closures[store])
        if note:
            self._warn(note.text)
        return None if note is self.today.note else note

    def _notes_on(self, item: int) -> Iterator[Note]:
        sales = self.sales
        yield from sales.doubts[item]
        store = int(sales.store[item])
        if note := self._store_notes[store]:
            yield note
        if store not in self._forecasters:
            return
        if (
            blank := self._forecasters[store]
            .forecast_of(self._place_in_store(item), 1)
            .periods_absent
        ):
            text = f"It has sold nothing for {format_count(blank, sales.unit)}, "
            if blank <= longest_absence(sales.is_dated and sales.unit == "day"):
                text += "so it is taken to have had none to sell, and is ordered as before."
            else:
                text += "so it is taken to be going off sale. If it is not, give a forecast."
            yield Note(kinds.NOT_SELLING, text)

    def _place_in_store(self, item: int) -> int:
        return int(np.searchsorted(self._members[self.sales.store[item]], item))

    def _sales_of_store(self, store: int) -> StoreSales:
        """Cut out one store over its own span, so that no other store changes its orders."""
        if store not in self._stores:
            sales, items = self.sales, self._members[store]
            # A store that opens during a replay is walked from the replay's first day.
            start = min(sales.spans[store].start, self._first)
            periods = slice(start, sales.spans[store].stop)
            special = None
            if self._special:
                parts = zip(*(self._special[k] for k in items), strict=True)
                special = SpecialDays(*(np.array(part)[:, periods] for part in parts))
            has_weekdays = sales.is_dated and sales.unit == "day"
            self._stores[store] = StoreSales(
                sold=sales.sold[items, periods],
                sold_out=self._sell_outs.sold_out[items, periods],
                in_stock=self._sell_outs.in_stock[items, periods],
                special=special,
                first=self._first - start,
                unit=sales.unit,
                weekday=weekday_of(int(sales.days[start])) if has_weekdays else None,
            )
        return self._stores[store]

    def _forecaster_of(self, store: int, horizon: int) -> StoreForecaster:
        if store not in self._forecasters or self._forecasters[store].horizon < horizon:
            self._forecasters[store] = StoreForecaster(self._sales_of_store(store), horizon)
        return self._forecasters[store]

    def _past_of(self, item: int, horizon: int, longest: int) -> PastOfItem | None:
        sales, first = self.sales, self._first
        store = int(sales.store[item])
        end = sales.spans[store].stop
        if self._is_replay and end <= first:
            return None
        place = self._place_in_store(item)
        forecast = None
        if not self._is_replay:
            forecast = self._forecaster_of(store, longest).forecast_of(place, horizon)
        return PastOfItem(
            unit=sales.unit,
            recent_price=float(self._recent_prices[item]),
            first_day=int(sales.days[min(first, len(sales.days) - 1)]),
            last_day=int(sales.days[end - 1]),
            sold_before=np.fmax(sales.sold[item, : min(first, end)][-7:], 0),
            sold=np.fmax(sales.sold[item, first:end], 0),
            horizon=horizon,
            place=place,
            forecast=forecast,
            store=self._sales_of_store(store) if self._is_replay else None,
            on_sell_outs=self._sell_outs.note_on(item),
        )
