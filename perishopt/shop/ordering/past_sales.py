"""The sales history that `--history` names, as a forecast and a usual price for each rule's row."""

import hashlib
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from perishopt.common.arrays import Array, objects
from perishopt.common.errors import InputError, join_words
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note
from perishopt.shop.demand.event_effects import EventEffects
from perishopt.shop.demand.forecast import Forecast, forecasts, longest_absence
from perishopt.shop.history.event_calendar import EventCalendar, SpecialDays
from perishopt.shop.history.gaps import least_quiet_periods
from perishopt.shop.history.history_source import is_path, list_exports
from perishopt.shop.history.sales import Sales, read_sales
from perishopt.shop.history.stored_reading import FILE_OPTIONS, read_reading
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.day_numbers import iso_date, weekday_of
from perishopt.shop.ordering.forecast_scaling import OrderOutlook, forecast_horizon
from perishopt.shop.ordering.history_day import Today, choose_today, note_if_stale
from perishopt.shop.ordering.item_matching import ItemMatcher, RuleItems, list_items_by_name
from perishopt.shop.ordering.item_row import time_unit
from perishopt.shop.ordering.refusals import Invalid
from perishopt.shop.ordering.schemas import Row
from perishopt.shop.shop_columns import FIT_READING
from perishopt.tables.input_table import InputTable
from perishopt.tables.validation.schema import Records
from perishopt.tables.validation.validate import PreparedChunk

_PRICE_PERIODS = 28  # The recent price is the median of so many, which one offer does not move.
_NOT_IN_HISTORY = -1  # This stands for an item's place among the history's items.


@dataclass(frozen=True)
class PastOfItem:
    """What the history says of one item, as of the first day of ordering."""

    unit: str  # The length of the history's periods.
    recent_price: float  # It is NaN if the item had no price yet.
    first_day: int  # The day number of the first period of ordering.
    last_day: int  # The day number of the history's last period.
    forecasts: Forecast  # It has a row for each period of ordering, made from the sales before it.
    sold_before: Array  # The sales of the week before the first period of ordering.
    sold: Array  # The sales from that period on, which only a replay has.
    # By a calendar's event: its factor as it is known in each period of ordering, or NaN.
    learnt: dict[int, Array]

    def outlook(self, period: int, price: float) -> OrderOutlook | None:
        """Give the forecast for this period of ordering, or None if the item had not yet sold."""
        mean, sd, correlation = (part[period] for part in self.forecasts[:3])
        return None if math.isnan(mean[0]) else OrderOutlook(mean, sd, correlation, price)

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
        self._forecasts: dict[int, Forecast] = {}  # By store.
        self._effects: list[EventEffects] = []  # By store, once there is a calendar.
        self._events = 0
        self._store_notes = [self._note_on_dates(store) for store in range(len(sales.spans))]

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
        self._events = len(calendar.events)
        for items in self._members:
            days = SpecialDays(
                *map(np.array, zip(*(laid_out[entries[k]] for k in items), strict=True))
            )
            self._effects.append(
                EventEffects(sales.sold[items], days, 7 if sales.unit == "day" else 1)
            )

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
            & (not self._effects),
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

    def note_on_unmatched(self) -> Note | None:
        """Name the items that are still on sale, and that have no rule."""
        sales = self.sales
        is_on_sale = ~sales.discontinued & (sales.sold > 0).any(axis=1)
        keys = self._matcher.line_keys
        unmatched = [k for k, key in enumerate(keys) if not self._matcher.has_rule(key)]
        names = [sales.names[k] for k in unmatched if is_on_sale[k]]
        if not names:
            return None
        text = f"The history has items that have no rule: {list_items_by_name(names)}."
        return Note(kinds.NO_RULE, text)

    def warn_of_unmatched(self) -> None:
        if note := self.note_on_unmatched():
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

    def _note_on_dates(self, store: int) -> Note | None:
        if self._is_replay:
            return None
        note = self.today.note
        if note is None or note.kind != kinds.STALE_HISTORY:
            note = note_if_stale(self.sales, store, self.day)
        if note:
            self._warn(note.text)
        return None if note is self.today.note else note

    def _notes_on(self, item: int) -> Iterator[Note]:
        sales = self.sales
        yield from sales.doubts[item]
        store = int(sales.store[item])
        if note := self._store_notes[store]:
            yield note
        if self._is_replay or store not in self._forecasts:
            return
        if blank := int(self._forecasts[store].absent[self._place_in_store(item), 0]):
            text = f"It has sold nothing for {format_count(blank, sales.unit)}, "
            if blank <= longest_absence(sales.is_dated and sales.unit == "day"):
                text += "so it is taken to have had none to sell, and is ordered as before."
            else:
                text += "so it is taken to be going off sale. If it is not, give a forecast."
            yield Note(kinds.NOT_SELLING, text)

    def _place_in_store(self, item: int) -> int:
        return int(np.searchsorted(self._members[self.sales.store[item]], item))

    def _forecast_store(self, store: int, horizon: int) -> Forecast:
        """Forecast by item, by period of ordering, and at least `horizon` periods ahead.

        Each store is forecast alone, over its own span, so that no other store changes its order.
        """
        if store not in self._forecasts or self._forecasts[store].mean.shape[-1] < horizon:
            sales = self.sales
            span = sales.spans[store]
            own = np.s_[self._members[store], span]
            has_weekdays = sales.is_dated and sales.unit == "day"
            weekday = weekday_of(int(sales.days[span.start])) if has_weekdays else None
            # A store that opens during a replay is walked from the replay's first day.
            early = max(span.start - self._first, 0)
            usual = self._effects[store].ordinary[:, span] if self._effects else sales.sold[own]
            sold, sold_out, in_stock = (
                np.pad(part, ((0, 0), (early, 0)))
                for part in (usual, sales.sold_out[own], sales.in_stock[own])
            )
            end = span.stop if self._is_replay else self._first + 1
            todays = range(self._first - span.start + early, end - span.start + early)
            weekday = None if weekday is None else (weekday - early) % 7
            each = forecasts(sold, horizon, todays, weekday, sold_out, in_stock)
            parts = zip(*each, strict=True)
            self._forecasts[store] = Forecast(*(np.stack(part, axis=1) for part in parts))
        return self._forecasts[store]

    def _past_of(self, item: int, horizon: int, longest: int) -> PastOfItem | None:
        sales, first = self.sales, self._first
        store = int(sales.store[item])
        end = sales.spans[store].stop
        if self._is_replay and end <= first:
            return None
        mean, sd, correlation, periods_seen, _ = self._forecast_store(store, longest)
        place = self._place_in_store(item)
        own = np.s_[place, :, :horizon]
        periods = first + np.arange(mean.shape[1])
        return PastOfItem(
            unit=sales.unit,
            recent_price=float(self._recent_prices[item]),
            first_day=int(sales.days[min(first, len(sales.days) - 1)]),
            last_day=int(sales.days[end - 1]),
            forecasts=Forecast(mean[own], sd[own], correlation[own], periods_seen[place]),
            sold_before=np.fmax(sales.sold[item, : min(first, end)][-7:], 0),
            sold=np.fmax(sales.sold[item, first:end], 0),
            learnt={
                event: self._effects[store].factors_as_of(event, place, periods)
                for event in range(self._events)
            },
        )
