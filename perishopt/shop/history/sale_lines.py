"""The lines of a sales history as arrays, with a reason for each that cannot be used."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array, objects
from perishopt.common.errors import InputError, quote
from perishopt.common.formatting import counted
from perishopt.shop.history.columns.header_words import kind_of, meaning_of, says_total, says_yes
from perishopt.shop.history.columns.identify import OPTIONAL, HistoryColumns, clean_label
from perishopt.shop.history.dates import Calendar, days_of, has_times
from perishopt.shop.history.fit_request import FitRequest, Remark
from perishopt.tables.formats.coded import CodedColumn, joint_codes
from perishopt.tables.numbers import cleaned, parse, parse_column
from perishopt.tables.source import Source, Warn
from perishopt.tables.writers import unguarded

_PRICE_RATIO = 20  # A price this far from its item's usual one is taken for a slip.
_PACK_RATIO = 1.1  # Sizes whose prices are closer than this are as good as one item.
_HALF_A_CENT = 0.00501  # What a till may have rounded off a line's total.
_FEW = 10  # Units. A return of no more may add up several sales, however small those are.
_MOST_KINDS = 200  # A column with more distinct cells holds no statuses or sizes.


class Regressor(NamedTuple):
    """A control or an instrument. Words are coded as whole numbers."""

    values: Array
    is_words: bool


class HistoryItem(NamedTuple):
    names: tuple[Any, ...]  # Its cells in the --by columns.
    group: Any  # Its cell in the --pool column.
    aliases: dict[str, Any]


@dataclass(frozen=True)
class SaleLines:
    """The usable lines. An array has an entry for each, and NaN for an empty cell."""

    items: list[
        HistoryItem
    ]  # In the order in which they first appear, with or without a usable line.
    item: Array
    day: Array
    at: Array  # Where each stands in its source,
    place: str  # and what that counts.
    numbers: dict[str, Array]  # price, units_sold, and those of OPTIONAL that are there.
    factors: dict[str, Regressor]
    flags: dict[str, bool]  # Those factors that nobody asked for, and whether each marks offers.
    spare: dict[str, Array]  # Codes of the columns that are not read, and might tell items apart.
    faults: dict[int, str]  # The others, by line.
    calendar: Calendar
    has_times: bool

    def without(self, unwanted: Array, why: str, warn: Warn) -> "SaleLines":
        if not unwanted.any():
            return self
        warn(describe_set_aside(self.at[unwanted], self.place, why))
        kept = ~unwanted
        return replace(
            self,
            item=self.item[kept],
            day=self.day[kept],
            at=self.at[kept],
            numbers={name: values[kept] for name, values in self.numbers.items()},
            factors={name: f._replace(values=f.values[kept]) for name, f in self.factors.items()},
            spare={name: codes[kept] for name, codes in self.spare.items()},
        )


def describe_set_aside(at: Array, place: str, why: str) -> str:
    first = "at" if len(at) == 1 else "from"
    return f"Set aside, {why}: {counted(len(at), 'row')}, {first} {place} {at.min()}."


def read_lines(
    source: Source, columns: HistoryColumns, request: FitRequest, before: int | None, warn: Warn
) -> SaleLines:
    """Lines that are no sales are set aside with a warning, and those that are wrong are faults.

    Any from the day `before` on are passed over before anything is judged.
    """
    reader = _LineReader(source, columns, request, warn)
    kinds = reader.pass_over_other_rows()
    reader.fill_down()
    day, calendar = reader.days()
    if before is not None:
        reader.usable &= day < before
    is_offered = reader.usable | reader.is_faulty
    numbers = reader.amounts(kinds)
    factors = {name: reader.factor(cells) for name, cells in columns.factors.items()}
    offers = [cells for cells in columns.spare.get("promotion", ()) if len(cells.distinct) > 1]
    flags = {cells.header: True for cells in offers}
    for cells in (*offers, *filter(_is_yes_or_no, columns.spare.get("", ()))):
        flags.setdefault(cells.header, False)
        factors[cells.header] = Regressor(1.0 * cells.where(says_yes), is_words=False)
    items, item = reader.items(numbers["price"], is_offered)
    reader.check(numbers, item)
    usable: Any = reader.usable
    if not usable.any():
        first = "".join(
            f" {source.place} {n}: {why}" for n, why in sorted(reader.faults.items())[:1]
        )
        when = f" before {calendar.label(before)}" if before is not None else ""
        raise InputError(f"{source.name} has no row{when} that can be used.{first}")
    usable = slice(None) if usable.all() else usable
    others = (c for m in ("", "item_name", "item_code", "status") for c in columns.spare.get(m, ()))
    return SaleLines(
        items,
        item[usable],
        day[usable],
        columns.lines[usable],
        source.place,
        {name: values[usable] for name, values in numbers.items()},
        {name: f._replace(values=f.values[usable]) for name, f in factors.items()},
        flags,
        {c.header: c.codes[usable] for c in others if c.header and _is_label(c)},
        dict(sorted(reader.faults.items())),
        calendar,
        has_times(columns.date.distinct),
    )


def _is_yes_or_no(cells: CodedColumn) -> bool:
    return (
        len(cells.distinct) == 2 and sum(map(says_yes, cells.distinct)) == 1 and bool(cells.header)
    )


def _is_label(cells: CodedColumn) -> bool:
    return 1 < len(cells.distinct) <= len(cells.codes) / 4


class _LineReader:
    def __init__(
        self, source: Source, columns: HistoryColumns, request: FitRequest, warn: Warn
    ) -> None:
        self.source, self.columns, self.request, self.warn = source, columns, request, warn
        self.lines, self.decimal, self.faults = columns.lines, columns.decimal, dict(columns.faults)
        self.is_faulty = np.isin(self.lines, list(self.faults))
        self.usable = ~self.is_faulty

    def fill_down(self) -> None:
        """A pivot table gives a date or a name only on the first row of its group."""
        columns = self.columns
        columns.date = self._filled_down(columns.date)
        columns.by = {name: self._filled_down(cells) for name, cells in columns.by.items()}

    def _filled_down(self, cells: CodedColumn) -> CodedColumn:
        empty = cells.where(lambda cell: clean_label(cell) is None) & self.usable
        if empty[0] or empty.sum() < 0.45 * self.usable.sum():  # Half, in groups of two.
            return cells
        self.warn(
            Remark(f"An empty {quote(cells.header)} is taken to be the same as the one above.")
        )
        return cells.take(np.maximum.accumulate(np.where(empty, 0, np.arange(len(empty)))))

    def pass_over_other_rows(self) -> dict[str, Array]:
        """Totals, and the like. Returns the rows that are marked as of each kind."""
        columns = self.columns
        labels = [columns.date, *columns.by.values()]
        blank = np.ones(len(self.lines), dtype=bool)
        for cells in (*labels, *columns.numbers.values()):
            blank = blank & ~cells.where(cleaned) if blank.any() else blank
        self.usable &= ~blank
        self._set_aside(np.any([c.where(says_total) for c in labels], axis=0), "as totals")
        kinds = {kind: np.zeros(len(self.lines), dtype=bool) for kind in ("return", "void")}
        for cells in columns.spare.get("void", ()):
            kinds["void"] |= cells.where(says_yes)
        for cells in (c for c in columns.spare.get("status", ()) if len(c.distinct) < _MOST_KINDS):
            found = cells.mapped(kind_of)
            rows = {kind: found.codes == k for k, kind in enumerate(found.distinct)}
            header = quote(cells.header)
            if "line" in rows:
                self._set_aside(~rows["line"], f"as {header} shows that they are no item's line")
            if "movement" in rows:
                self._set_aside(rows["movement"], f"as write-offs or stock movements, by {header}")
            kinds = {kind: marked | rows.get(kind, False) for kind, marked in kinds.items()}
        return kinds

    def days(self) -> tuple[Array, Calendar]:
        cells, request = self.columns.date, self.request

        def where(code: int) -> str:
            return f"{self.source.place} {self.lines[np.argmax(cells.codes == code)]}"

        unit = request.time_unit or self.columns.unit
        days, calendar = days_of(cells.distinct.tolist(), request.date_order, unit, where)
        day = days[cells.codes]
        self._refuse(day == 0, cells, "a date, spelled as the others are")
        # Such as 1900-01-01 for "none", or 2091 for 2019.
        if self.usable.any() and np.ptp(days[days > 0]) > 2 * 366:
            early, late = np.quantile(day[self.usable], (0.05, 0.95), method="nearest")
            reach = 3 * (late - early) + 2 * 366
            far = (day < early - reach) | (day > late + reach)
            self._refuse(far, cells, "near the other dates")
        return day, calendar

    def amounts(self, kinds: dict[str, Array]) -> dict[str, Array]:
        """With price and units_sold, from whichever of the three amounts the file has."""
        numbers = {name: self.numbers(cells) for name, cells in self.columns.numbers.items()}
        money = numbers.pop("revenue", None)
        if money is not None and "price" in numbers:
            units = _rounded_ratio(money, abs(numbers["price"]), 0)
            numbers["units_sold"] = np.where(money == 0, 0, units)
        units = numbers.setdefault("units_sold", np.ones(len(self.lines)))
        if money is not None and "price" not in numbers:
            numbers["price"] = _rounded_ratio(money, units, 2)
        price = numbers.setdefault("price", np.full(len(self.lines), np.nan))
        # A void may cancel a line that is not marked, and is then a return.
        void = kinds["void"] & self.usable
        void &= (units > 0) | (np.nansum(units[void]) >= 0)
        self._set_aside(void, "as void, cancelled or refunded in full")
        refunds = kinds["return"] | ((price < 0) & self.columns.is_export)
        units[refunds] = -abs(units[refunds])
        if 2 * (units[self.usable] < 0).sum() > self.usable.sum():
            raise InputError(
                f"Most quantities in {self.source.name} are negative, as in a ledger of stock "
                "movements. Export the sales alone, with what was sold above 0."
            )
        return numbers

    def numbers(self, cells: CodedColumn) -> Array:
        values, unreadable = parse_column(cells.distinct, self.decimal)
        self._refuse((unreadable | (abs(values) > 1e15))[cells.codes], cells, "a number")
        return np.where(abs(values) > 1e15, np.nan, values)[cells.codes]

    def factor(self, cells: CodedColumn) -> Regressor:
        values, unreadable = parse_column(cells.distinct, self.decimal)
        if unreadable[cells.codes].sum() <= 0.1 * np.isfinite(values)[cells.codes].sum():
            return Regressor(self.numbers(cells), is_words=False)
        words = cells.mapped(lambda cell: cleaned(cell).casefold())
        return Regressor(words.codes.astype(float), is_words=True)

    def items(self, price: Array, is_offered: Array) -> tuple[list[HistoryItem], Array]:
        """The items that any of the rows `is_offered` names, and each row's."""
        columns = self.columns
        by = [self._labels(cells) for cells in columns.by.values()]
        for cells in by:
            self._reject(cells.where(lambda name: name is None), cells, "a name", "with no name")
        for pack in (c for c in columns.spare.get("pack", ()) if 1 < len(c.distinct) < _MOST_KINDS):
            by = self._apart_by_pack(by, self._labels(pack), price)
        item = np.full(len(self.lines), -1)
        item[is_offered] = joint_codes(
            by if is_offered.all() else [c.take(is_offered) for c in by], int(is_offered.sum())
        )
        count = int(item.max()) + 1
        first = np.searchsorted(np.maximum.accumulate(item), np.arange(count))
        group = np.full(count, None, dtype=object)
        for _, labels, codes in map(self._labels, columns.pool.values()):
            named = pd.notna(labels)[codes] & is_offered  # An item's last word on it stands.
            group[item[named]] = labels[codes[named]]
        aliases = {name: self._usual(c, item, count) for name, c in columns.aliases.items()}
        names = [tuple(c.distinct[c.codes[row]] for c in by) for row in first]
        known_as = ({name: cells[k] for name, cells in aliases.items()} for k in range(count))
        return list(map(HistoryItem, names, group, known_as)), item

    def _usual(self, cells: CodedColumn, item: Array, count: int) -> list[Any]:
        """Each item's most common cell."""
        _, labels, codes = self._labels(cells)
        named = pd.notna(labels)[codes] & (item >= 0)
        pairs = pd.Series(item[named] * len(labels) + codes[named]).value_counts(ascending=True)
        usual = {pair // len(labels): labels[pair % len(labels)] for pair in pairs.index}
        return [usual.get(k) for k in range(count)]

    def _apart_by_pack(
        self, by: list[CodedColumn], pack: CodedColumn, price: Array
    ) -> list[CodedColumn]:
        """An item that comes in several units or sizes becomes one for each: Eggs (box)."""
        sold = self.usable & (price > 0)
        if (meaning := meaning_of(pack.header)) and meaning.rank < 1:
            sold &= pack.where(cleaned)  # An order may name its currency on its first line only.
        item = joint_codes(by, len(self.lines))
        spelling = pack.mapped(lambda cell: str(cell).casefold().rstrip(".s")).codes
        prices = pd.Series(price[sold]).groupby([item[sold], spelling[sold]]).median()
        spans = prices.groupby(level=0).agg(["min", "max"])
        mixed = spans.index[spans["max"] > _PACK_RATIO * spans["min"]]
        if not len(mixed):
            return by
        header, count = quote(pack.header), counted(len(mixed), "item")
        if self.request.by or not by:
            self.warn(
                f"Units differ in {header} and in price, for {count}, and are summed as if they "
                f"were alike. Add {pack.header} to --by."
            )
            return by
        self.warn(
            Remark(f"Each {header} is fitted on its own, for {count} whose prices differ by it.")
        )
        spelled = pack.distinct[pack.codes[np.unique(spelling, return_index=True)[1]]]
        sizes = CodedColumn(
            "", objects([*spelled, None]), np.where(np.isin(item, mixed), spelling, len(spelled))
        )
        return [by[0].paired(sizes, lambda n, size: f"{n} ({size})" if n and size else n), *by[1:]]

    def check(self, numbers: dict[str, Array], item: Array) -> None:
        price, sold, given = numbers["price"], numbers["units_sold"], self.columns.numbers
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
        price[~(price > 0) | ~(sold >= 0) | (item < 0)] = np.nan  # A return's is an earlier day's.
        if money and _may_be_odd(price, item):
            ratio = price / pd.Series(price).groupby(item).transform("median").to_numpy()
            odd = (ratio > _PRICE_RATIO) | (ratio < 1 / _PRICE_RATIO)
            within = f"{_PRICE_RATIO} times the item's usual price"
            self._reject(odd, money, f"within {within}", f"as above or below {within}")

    def _set_aside_write_offs(self, numbers: dict[str, Array], item: Array) -> None:
        """A customer gets money back, and returns no more than was bought."""
        price, sold = numbers["price"], numbers["units_sold"]
        if not (back := self.usable & (sold < 0)).any():
            return
        self._set_aside(back & (price == 0), "as write-offs (negative units at a price of 0)")
        most = np.zeros(item.max() + 1)
        np.fmax.at(most, item[self.usable], sold[self.usable])
        huge = back & (-sold > np.maximum(np.where(np.isnan(price), 1, 2) * most[item], _FEW))
        self._set_aside(huge, "as write-offs (negative units, beyond any sale of the item)")

    def _labels(self, cells: CodedColumn) -> CodedColumn:
        if self.source.place != "line":
            return cells.mapped(clean_label)
        return cells.mapped(
            lambda cell: clean_label(unguarded(cell) if isinstance(cell, str) else cell)
        )

    def _set_aside(self, unwanted: Array, why: str) -> None:
        if (rows := unwanted & self.usable).any():
            self.usable &= ~rows
            self.warn(describe_set_aside(self.lines[rows], self.source.place, why))

    def _reject(self, wrong: Array, cells: CodedColumn, allowed: str, why: str) -> None:
        """Every till writes such rows. In a file that was made for `fit`, they are mistakes."""
        if self.columns.is_export:
            self._set_aside(wrong, why)
        else:
            self._refuse(wrong, cells, allowed)

    def _refuse(self, wrong: Array, cells: CodedColumn, allowed: str) -> None:
        header, distinct, codes = cells
        rows = np.flatnonzero(wrong & self.usable)
        self.usable[rows] = False
        reasons = {c: self._complaint(header, distinct[c], allowed) for c in np.unique(codes[rows])}
        self.faults |= {int(self.lines[row]): reasons[codes[row]] for row in rows}

    def _complaint(self, header: str, cell: Any, allowed: str) -> str:
        other = ".,".replace(self.decimal, "")
        misread = parse(cell, self.decimal) is None and parse(cell, other) is not None
        note = f" (this file's decimal mark is '{self.decimal}')" * misread
        shown = "empty" if clean_label(cell) is None else quote(cell)
        return f"{header} is {shown}; it must be {allowed}{note}."


def _rounded_ratio(money: Array, divisor: Array, digits: int) -> Array:
    """A price in whole cents, or whole units, if the till's rounding explains the rest."""
    ratio = np.divide(money, divisor, out=np.full(len(money), np.nan), where=divisor != 0)
    neat = ratio.round(digits)
    is_neat = abs(neat * divisor - money) <= _HALF_A_CENT
    return np.where(is_neat & (neat != 0), neat, ratio.round(9))


def _may_be_odd(price: Array, item: Array) -> bool:
    """A quick test that spares most histories their medians."""
    low, high = np.full((2, item.max() + 2), np.nan)
    np.fmin.at(low, item, price)
    np.fmax.at(high, item, price)
    return bool((high > _PRICE_RATIO * low).any())
