"""The lines of a sales history as arrays, with a reason for each that cannot be used."""

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, join_words, quote
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note, NoteKind
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.columns.cell_patterns import (
    clean_label,
    could_be_amounts,
    could_be_labels,
)
from perishopt.shop.history.columns.choice import OPTIONAL, SOLD_OUT, header_rank
from perishopt.shop.history.columns.header_words import kind_of, plain_form, says_total, says_yes
from perishopt.shop.history.columns.identify import HistoryColumns
from perishopt.shop.history.dates import Calendar, days_of, has_times
from perishopt.shop.history.fit_request import FitRequest
from perishopt.shop.history.history_source import HistorySource
from perishopt.shop.history.item_doubts import find_rounded_codes, find_sales_left_out
from perishopt.shop.history.item_variants import price_without_extras, split_by_variant
from perishopt.shop.history.order_lines import fill_from_first_lines
from perishopt.shop.history.reading_notes import Notify
from perishopt.shop.history.trading_day import find_clock_note, place_in_trading_days, read_times
from perishopt.tables.formats.coded import CodedColumn, joint_codes
from perishopt.tables.numbers import clean_cell, parse, parse_column
from perishopt.tables.writers import unescape_formula

_PRICE_RATIO = 20  # A price this far from its item's usual one is taken for a slip.
_HALF_A_CENT = 0.00501  # What a till may have rounded off a line's total.
_FEW = 10  # A return of up to this many units may add up several sales, however small those are.
_MOST_KINDS = 200  # A column with more distinct cells holds no statuses or sizes.


class Regressor(NamedTuple):
    """A control or an instrument. Words are coded as whole numbers."""

    values: Array
    is_words: bool


class HistoryItem(NamedTuple):
    names: tuple[Any, ...]  # Its cells in the --by columns.
    group: Any  # Its cell in the --pool column.
    aliases: dict[str, Any]  # Its name if it goes by its code, or the reverse.


@dataclass(frozen=True)
class SaleLines:
    """The usable lines. An array has an entry for each, and NaN for an empty cell."""

    # In the order in which they first appear, with or without a usable line.
    items: list[HistoryItem]
    item: Array
    day: Array
    minute: Array  # From the start of the day of trade. It is NaN where the rows have no times.
    receipt: Array  # A code for the line's receipt. It is 0 where the rows have none.
    store: Array  # A code for its store, whether or not stores tell items apart.
    at: Array  # Where each line stands in its source.
    source: HistorySource  # It is closed, and serves only to say where that is.
    numbers: dict[str, Array]  # price, units_sold, and any of OPTIONAL and SOLD_OUT, as 1 or 0.
    factors: dict[str, Regressor]
    flags: dict[str, bool]  # The factors that nobody asked for, and whether each marks offers.
    spare: dict[str, Array]  # Codes of the columns that are not read, and might tell items apart.
    faults: dict[int, str]  # Why each wrong line is left out, by its place in the source.
    calendar: Calendar
    has_times: bool
    has_prices: bool  # If not, every price is 1, so that each period still counts as on offer.
    labels: tuple[str, ...]  # What the sheet calls the columns that name an item.
    goes_on: bool  # Whether later rows were passed over, which shows that the last day is whole.
    doubts: dict[int, list[Note]]  # Those that are about some items only, by the item's place.

    @property
    def has_receipts(self) -> bool:
        """Whether a time or a receipt's number tells a line from the day's other lines."""
        return bool(self.receipt.any() or np.isfinite(self.minute).any())

    def set_aside(
        self,
        unwanted: Array,
        why: str,
        notify: Notify,
        advice: str = "",
        kind: NoteKind = kinds.ROWS_SET_ASIDE,
    ) -> "SaleLines":
        """Return the other lines, and say why these are left out."""
        if not unwanted.any():
            return self
        notify(_set_aside_note(kind, self.at[unwanted], self.source, why, advice))
        kept = ~unwanted
        return replace(
            self,
            item=self.item[kept],
            day=self.day[kept],
            minute=self.minute[kept],
            receipt=self.receipt[kept],
            store=self.store[kept],
            at=self.at[kept],
            numbers={name: values[kept] for name, values in self.numbers.items()},
            factors={name: f._replace(values=f.values[kept]) for name, f in self.factors.items()},
            spare={name: codes[kept] for name, codes in self.spare.items()},
        )


def _set_aside_note(
    kind: NoteKind, at: Array, source: HistorySource, why: str, advice: str = ""
) -> Note:
    first = "at" if len(at) == 1 else "from"
    text = f"Set aside, {why}: {format_count(len(at), 'row')}, {first} {source.locate(at.min())}."
    return Note(kind, f"{text} {advice}" if advice else text)


def read_lines(
    source: HistorySource,
    columns: HistoryColumns,
    request: FitRequest,
    before: int | None,
    notify: Notify,
) -> SaleLines:
    """Parse a history's rows. Set aside those that are no sales, and record those that are wrong.

    Args:
        source: The history's raw cells.
        columns: Its columns, by what they mean.
        request: The caller's options.
        before: An ordinal day. Rows from it on are passed over before anything is judged.
        notify: Is told of the rows that are set aside.

    Raises:
        InputError: No row can be used.
    """
    reader = _LineReader(source, columns, request, notify)
    if headers := fill_from_first_lines(columns):
        text = (
            f"An order's first line gives {join_words(map(quote, headers))} for all of its lines."
        )
        notify(Note(kinds.FILLED_DOWN, text))
    marked = reader.skip_other_rows()
    reader.fill_down()
    day, calendar = reader.read_days()
    day, minute = reader.read_trading_days(day, calendar)
    goes_on = before is not None and bool((reader.usable & (day == before)).any())
    if before is not None:
        reader.usable &= day < before
    names_an_item = reader.usable | reader.is_faulty
    numbers = reader.read_amounts(marked)
    if flag := columns.sold_out:
        numbers[SOLD_OUT] = np.where(flag.where(clean_cell), flag.where(says_yes), np.nan)
    factors = {name: reader.read_regressor(cells) for name, cells in columns.factors.items()}
    offers = [cells for cells in columns.spare.get("promotion", ()) if len(cells.distinct) > 1]
    flags = {cells.header: True for cells in offers}
    for cells in (*offers, *filter(_is_yes_or_no, columns.spare.get("", ()))):
        flags.setdefault(cells.header, False)
        factors[cells.header] = Regressor(1.0 * cells.where(says_yes), is_words=False)
    items, item = reader.read_items(numbers["price"], day, names_an_item)
    reader.check_amounts(numbers, item)
    reader.take_off_extras(numbers["price"], item, day)
    has_prices = bool(columns.numbers.keys() & {"price", "revenue"})
    if not has_prices:
        numbers["price"][numbers["units_sold"] >= 0] = 1.0

    faults = dict(sorted(reader.faults.items()))
    if not reader.usable.any():
        when = "" if before is None else f" before {calendar.label(before)}"
        message = f"{source.name} has no row{when} that can be used."
        if faults:
            first = min(faults)
            message += f" {source.locate(first)}: {faults[first]}"
        raise InputError(message)
    usable: Any = slice(None) if reader.usable.all() else reader.usable  # A slice copies nothing.
    labels = (
        cells
        for meaning in ("store", "", "item_name", "item_code", "status")
        for cells in columns.spare.get(meaning, ())
        if cells.header and could_be_labels(cells)
    )
    stores = [*map(columns.by.__getitem__, columns.stores), *columns.spare.get("store", ())]
    receipts = [columns.receipt] if columns.receipt else []
    return SaleLines(
        items=items,
        item=item[usable],
        day=day[usable],
        minute=minute.astype(np.float32)[usable],
        receipt=joint_codes(receipts, len(day)).astype(np.int32)[usable],
        store=joint_codes(stores, len(day)).astype(np.int32)[usable],
        at=columns.lines[usable],
        source=source,
        numbers={name: values[usable] for name, values in numbers.items()},
        factors={name: f._replace(values=f.values[usable]) for name, f in factors.items()},
        flags=flags,
        spare={cells.header: cells.codes[usable] for cells in labels},
        faults=faults,
        calendar=calendar,
        has_times=has_times(columns.date.distinct),
        has_prices=has_prices,
        labels=tuple(columns.by),
        goes_on=goes_on,
        doubts=reader.find_doubts(items, item, day),
    )


def _is_yes_or_no(cells: CodedColumn) -> bool:
    return (
        len(cells.distinct) == 2 and sum(map(says_yes, cells.distinct)) == 1 and bool(cells.header)
    )


class _LineReader:
    """Reads a history's columns in turn, and keeps track of which rows are still usable."""

    def __init__(
        self, source: HistorySource, columns: HistoryColumns, request: FitRequest, notify: Notify
    ) -> None:
        self.source = source
        self.columns = columns
        self.request = request
        self.notify = notify
        self.lines = columns.lines
        self.decimal = columns.decimal
        self.faults = dict(columns.faults)
        self.is_faulty = np.isin(self.lines, list(self.faults))
        self.usable = ~self.is_faulty
        self.is_lost = self.is_faulty.copy()  # The rows that may be sales, but cannot be used.
        self._doubted_rows: list[tuple[Note, Array]] = []

    def fill_down(self) -> None:
        """Fill in dates and names, which a pivot table gives only on a group's first row."""
        columns = self.columns
        columns.date = self._fill_column_down(columns.date)
        columns.by = {name: self._fill_column_down(cells) for name, cells in columns.by.items()}

    def _fill_column_down(self, cells: CodedColumn) -> CodedColumn:
        empty = cells.where(lambda cell: clean_label(cell) is None) & self.usable
        # Even groups of two rows leave half of the cells empty.
        if empty[0] or empty.sum() < 0.45 * self.usable.sum():
            return cells
        text = f"An empty {quote(cells.header)} is taken to be the same as the one above."
        self.notify(Note(kinds.FILLED_DOWN, text))
        return cells.take(np.maximum.accumulate(np.where(empty, 0, np.arange(len(empty)))))

    def skip_other_rows(self) -> dict[str, Array]:
        """Skip blank rows, totals and stock movements.

        Returns:
            Which rows are marked as a `return`, and which as `void`.
        """
        columns = self.columns
        labels = [columns.date, *columns.by.values()]
        blank = np.ones(len(self.lines), dtype=bool)
        for cells in (*labels, *columns.numbers.values()):
            if blank.any():
                blank &= ~cells.where(clean_cell)
        self.usable &= ~blank
        self._set_aside(np.any([c.where(says_total) for c in labels], axis=0), "as totals")
        marked = {kind: np.zeros(len(self.lines), dtype=bool) for kind in ("return", "void")}
        for cells in columns.spare.get("void", ()):
            if header_rank(cells) < 1 or not could_be_amounts(cells):  # A sum may be a part refund.
                marked["void"] |= cells.where(says_yes)
        for cells in (c for c in columns.spare.get("status", ()) if len(c.distinct) < _MOST_KINDS):
            found = cells.map_cells(kind_of)
            rows = {kind: found.codes == k for k, kind in enumerate(found.distinct)}
            header = quote(cells.header)
            if "line" in rows:
                self._set_aside(~rows["line"], f"as {header} shows that they are no item's line")
            if "movement" in rows:
                self._set_aside(rows["movement"], f"as write-offs or stock movements, by {header}")
            marked = {kind: known | rows.get(kind, False) for kind, known in marked.items()}
        return marked

    def read_days(self) -> tuple[Array, Calendar]:
        """Return each row's ordinal day, and what those days mean."""
        cells = self.columns.date
        request = self.request

        def where(code: int) -> str:
            return self.source.locate(self.lines[np.argmax(cells.codes == code)])

        unit = request.time_unit or self.columns.unit
        days, calendar = days_of(cells.distinct.tolist(), request.date_order, unit, where)
        day = days[cells.codes]
        self._refuse(day == 0, cells, "a date, spelled as the others are")
        # A date far from the rest is a slip, such as 1900-01-01 for "none", or 2091 for 2019.
        if self.usable.any() and np.ptp(days[days > 0]) > 2 * 366:
            early, late = np.quantile(day[self.usable], (0.05, 0.95), method="nearest")
            reach = 3 * (late - early) + 2 * 366
            far = (day < early - reach) | (day > late + reach)
            self._refuse(far, cells, "near the other dates")
        return day, calendar

    def read_trading_days(self, day: Array, calendar: Calendar) -> tuple[Array, Array]:
        """Return each row's day of trade, and its minute in that day, given its written date."""
        if not calendar.is_dated:
            return day, np.full(len(day), np.nan)
        clock = self.request.clock
        times = read_times(self.columns.clock or self.columns.date)
        if self.columns.clock and re.search(
            "business|trading", plain_form(self.columns.date.header)
        ):
            # The till has placed each line in its day, which the time must not move again.
            return day, np.full(len(day), np.nan)
        day, minute = place_in_trading_days(day, times, clock)
        if note := find_clock_note(times, minute, clock):
            self.notify(note)
        return day, minute

    def read_amounts(self, marked: dict[str, Array]) -> dict[str, Array]:
        """Read the numbers. Price and units_sold come from whichever amounts the file has."""
        numbers = {name: self._read_numbers(cells) for name, cells in self.columns.numbers.items()}
        money = numbers.pop("revenue", None)
        if money is not None and "price" in numbers:
            units = _rounded_ratio(money, abs(numbers["price"]), 0)
            numbers["units_sold"] = np.where(money == 0, 0, units)
        units = numbers.setdefault("units_sold", np.ones(len(self.lines)))
        if money is not None and "price" not in numbers:
            numbers["price"] = _rounded_ratio(money, units, 2)
        price = numbers.setdefault("price", np.full(len(self.lines), np.nan))
        # A void may cancel a line that is not marked, and is then a return.
        void = marked["void"] & self.usable
        void &= (units > 0) | (np.nansum(units[void]) >= 0)
        self._set_aside(void, "as void, cancelled or refunded in full")
        refunds = marked["return"] | ((price < 0) & self.columns.is_export)
        units[refunds] = -abs(units[refunds])
        if 2 * (units[self.usable] < 0).sum() > self.usable.sum():
            raise InputError(
                f"Most quantities in {self.source.name} are negative, as in a ledger of stock "
                "movements. Export the sales alone, with what was sold above 0."
            )
        return numbers

    def _read_numbers(self, cells: CodedColumn) -> Array:
        values, unreadable = parse_column(cells.distinct, self.decimal)
        self._refuse((unreadable | (abs(values) > 1e15))[cells.codes], cells, "a number")
        return np.where(abs(values) > 1e15, np.nan, values)[cells.codes]

    def read_regressor(self, cells: CodedColumn) -> Regressor:
        values, unreadable = parse_column(cells.distinct, self.decimal)
        if unreadable[cells.codes].sum() <= 0.1 * np.isfinite(values)[cells.codes].sum():
            return Regressor(self._read_numbers(cells), is_words=False)
        words = cells.map_cells(lambda cell: clean_cell(cell).casefold())
        return Regressor(words.codes.astype(float), is_words=True)

    def read_items(
        self, price: Array, day: Array, names_an_item: Array
    ) -> tuple[list[HistoryItem], Array]:
        """Return the items of the rows in `names_an_item`, and each row's item, or else -1."""
        columns = self.columns
        by = [self._clean_labels(cells) for cells in columns.by.values()]
        for cells in by:
            self._reject(cells.where(lambda name: name is None), cells, "a name", "with no name")
        fewest = 1 if self.request.rules else 2  # A rule may be for the one size that is left.
        for pack in columns.spare.get("pack", ()):
            if not fewest <= len(pack.distinct) < _MOST_KINDS:
                continue
            variant = self._clean_labels(pack)
            by, note, summed = split_by_variant(
                by, list(columns.by), variant, price, day, self.usable, self.request
            )
            if note:
                self.notify(note)
            if note and summed is not None:
                self._doubted_rows.append((note, summed))
        item = np.full(len(self.lines), -1)
        item[names_an_item] = joint_codes(
            by if names_an_item.all() else [c.take(names_an_item) for c in by],
            int(names_an_item.sum()),
        )
        count = int(item.max()) + 1
        first = np.searchsorted(np.maximum.accumulate(item), np.arange(count))
        group = np.full(count, None, dtype=object)
        for _, labels, codes in map(self._clean_labels, columns.pool.values()):
            named = pd.notna(labels)[codes] & names_an_item  # The last row's group stands.
            group[item[named]] = labels[codes[named]]
        aliases = {
            name: self._most_common_labels(c, item, count) for name, c in columns.aliases.items()
        }
        names = [tuple(c.distinct[c.codes[row]] for c in by) for row in first]
        known_as = ({name: cells[k] for name, cells in aliases.items()} for k in range(count))
        return list(map(HistoryItem, names, group, known_as)), item

    def _most_common_labels(self, cells: CodedColumn, item: Array, count: int) -> list[Any]:
        """Return each item's most common cell in a column."""
        _, labels, codes = self._clean_labels(cells)
        named = pd.notna(labels)[codes] & (item >= 0)
        pairs = pd.Series(item[named] * len(labels) + codes[named]).value_counts(ascending=True)
        usual = {pair // len(labels): labels[pair % len(labels)] for pair in pairs.index}
        return [usual.get(k) for k in range(count)]

    def take_off_extras(self, price: Array, item: Array, day: Array) -> None:
        """Change the prices to those of the items alone, where a column lists the extras."""
        for cells in self.columns.spare.get("extras", ()):
            if len(cells.distinct) < 2 or not (self.usable & (price > 0)).any():
                continue
            plain = price_without_extras(np.where(self.usable, price, np.nan), cells, item, day)
            if (changed := abs(plain - price) > 1e-9).any():
                price[changed] = plain[changed]
                rows = format_count(int(changed.sum()), "row")
                text = f"The extras in {quote(cells.header)} are taken off the price of {rows}."
                self.notify(Note(kinds.EXTRAS_TAKEN_OFF, text))

    def find_doubts(
        self, items: list[HistoryItem], item: Array, day: Array
    ) -> dict[int, list[Note]]:
        """Find the doubts that are about some items only, by the item's place."""
        doubts: dict[int, list[Note]] = {}
        for note, rows in self._doubted_rows:
            for k in np.unique(item[rows & (item >= 0)]).tolist():
                doubts.setdefault(k, []).append(note)
        for k, note in find_rounded_codes([known.names for known in items]):
            self.notify(note)
            doubts.setdefault(k, []).append(note)
        for k, note in find_sales_left_out(len(items), item, day, self.usable, self.is_lost):
            doubts.setdefault(k, []).append(note)
        return doubts

    def check_amounts(self, numbers: dict[str, Array], item: Array) -> None:
        """Leave out rows with impossible amounts, and empty the cells that say nothing."""
        price = numbers["price"]
        sold = numbers["units_sold"]
        given = self.columns.numbers
        money = given.get("price") or given.get("revenue")
        only_waste = numbers.get("units_spoiled", 0) > 0
        if quantity := given.get("units_sold") or given.get("revenue"):
            empty = np.isnan(sold) & ~np.array(only_waste)
            self._reject(empty, quantity, "a number", "with no quantity")
        if money:
            free = (sold > 0) & ~(price > 0)
            self._reject(free, money, "above 0 where units were sold", "as free or with no price")
        self._set_aside_write_offs(numbers, item)
        for name in (name for name in OPTIONAL if name in numbers):
            # Books can show a negative stock, which says nothing of the shelf.
            numbers[name][numbers[name] < 0] = np.nan
        # The price on a return is that of an earlier day.
        price[~(price > 0) | ~(sold >= 0) | (item < 0)] = np.nan
        if money and _may_be_odd(price, item):
            ratio = price / pd.Series(price).groupby(item).transform("median").to_numpy()
            odd = (ratio > _PRICE_RATIO) | (ratio < 1 / _PRICE_RATIO)
            within = f"{_PRICE_RATIO} times the item's usual price"
            self._reject(odd, money, f"within {within}", f"as above or below {within}")

    def _set_aside_write_offs(self, numbers: dict[str, Array], item: Array) -> None:
        """Set aside negative units that are no returns: unpaid ones, and those beyond any sale."""
        price = numbers["price"]
        sold = numbers["units_sold"]
        if not (back := self.usable & (sold < 0)).any():
            return
        self._set_aside(back & (price == 0), "as write-offs (negative units at a price of 0)")
        most = np.zeros(item.max() + 1)
        np.fmax.at(most, item[self.usable], sold[self.usable])
        huge = back & (-sold > np.maximum(np.where(np.isnan(price), 1, 2) * most[item], _FEW))
        self._set_aside(
            huge,
            "as write-offs (negative units, beyond any sale of the item)",
            kinds.ROWS_SET_ASIDE,
        )

    def _clean_labels(self, cells: CodedColumn) -> CodedColumn:
        if self.source.place != "line":
            return cells.map_cells(clean_label)
        return cells.map_cells(
            lambda cell: clean_label(unescape_formula(cell) if isinstance(cell, str) else cell)
        )

    def _set_aside(
        self, unwanted: Array, why: str, kind: NoteKind = kinds.NO_SALES_SET_ASIDE
    ) -> None:
        if (rows := unwanted & self.usable).any():
            self.usable &= ~rows
            self.notify(_set_aside_note(kind, self.lines[rows], self.source, why))

    def _reject(self, wrong: Array, cells: CodedColumn, allowed: str, why: str) -> None:
        """Set rows aside in a till's export, which always has some, and else call them wrong."""
        if self.columns.is_export:
            self.is_lost |= wrong & self.usable
            self._set_aside(wrong, why, kinds.ROWS_SET_ASIDE)
        else:
            self._refuse(wrong, cells, allowed)

    def _refuse(self, wrong: Array, cells: CodedColumn, allowed: str) -> None:
        header, distinct, codes = cells
        rows = np.flatnonzero(wrong & self.usable)
        self.usable[rows] = False
        self.is_lost[rows] = True
        reasons = {c: self._complaint(header, distinct[c], allowed) for c in np.unique(codes[rows])}
        self.faults |= {int(self.lines[row]): reasons[codes[row]] for row in rows}

    def _complaint(self, header: str, cell: Any, allowed: str) -> str:
        other = ".,".replace(self.decimal, "")
        misread = parse(cell, self.decimal) is None and parse(cell, other) is not None
        note = f" (this file's decimal mark is '{self.decimal}')" if misread else ""
        shown = "empty" if clean_label(cell) is None else quote(cell)
        return f"{header} is {shown}; it must be {allowed}{note}."


def _rounded_ratio(money: Array, divisor: Array, digits: int) -> Array:
    """Divide, and round to whole cents or units where the till's rounding explains the rest."""
    ratio = np.divide(money, divisor, out=np.full(len(money), np.nan), where=divisor != 0)
    neat = ratio.round(digits)
    is_neat = abs(neat * divisor - money) <= _HALF_A_CENT
    return np.where(is_neat & (neat != 0), neat, ratio.round(9))


def _may_be_odd(price: Array, item: Array) -> bool:
    """Whether any item's prices are far apart. This quick test spares most histories a median."""
    low, high = np.full((2, item.max() + 2), np.nan)
    np.fmin.at(low, item, price)
    np.fmax.at(high, item, price)
    return bool((high > _PRICE_RATIO * low).any())
