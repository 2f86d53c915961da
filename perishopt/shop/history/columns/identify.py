"""Which column of a history is which, whatever its shape: by the headers, and then by the cells."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array, objects
from perishopt.common.errors import InputError, join_words, nearest, quote, suggestion
from perishopt.common.formatting import counted
from perishopt.common.unit_words import CURRENCY
from perishopt.shop.history.columns.header_words import (
    PARTS,
    UNSURE,
    could_date_a_sale,
    could_name_an_item,
    meaning_of,
    pairs_in,
    plain_form,
    says_total,
)
from perishopt.shop.history.dates import (
    append_date_part,
    has_times,
    is_date,
    is_period_number,
    truncate_to_hour,
)
from perishopt.shop.history.fit_request import CALENDAR, FitRequest, Remark, comparison_key
from perishopt.tables.formats.coded import CodedColumn, joint_codes, read_coded
from perishopt.tables.layout.grid import is_number
from perishopt.tables.numbers import DecimalVote, cleaned, parse, parse_column
from perishopt.tables.source import Known, Source, Warn

OPTIONAL = ("unit_cost", "stock", "units_spoiled")
_AMOUNTS = ("price", "units_sold", "revenue")
_STANDARD = ("date", *_AMOUNTS, "item", *OPTIONAL)
_SAMPLE = 20_000  # Rows, spread through the file, on which a guess is checked.
_PROBES = 60  # Distinct cells that are enough to show what kind a column holds.
_MOST_LABELS = 8  # Such columns. What tells rows apart is seldom further right.
_FEWEST_TO_TELL = 8  # Rows. Among fewer, a pattern in the cells may be chance.
_VOTERS = 2000  # Distinct cells of each column that are asked for the decimal mark.
_NEARLY_ALL = 0.95  # Real files have a few odd rows, whatever the rule.
_FEWEST_DATES = 5  # As headers. Fewer may be the dates of a report's title.


@dataclass
class HistoryColumns:
    """A history's cells by what they mean, with a row for each line or each item of a wide one."""

    lines: Array
    faults: dict[int, str]
    date: CodedColumn
    unit: str | None  # What the date's header says that it counts.
    numbers: dict[
        str, CodedColumn
    ]  # Those of price, units_sold, revenue and OPTIONAL that are there.
    decimal: str
    is_export: bool  # Whether it is in a till's words, and not in ours.
    by: dict[str, CodedColumn]
    pool: dict[str, CodedColumn]
    factors: dict[str, CodedColumn]  # The controls and instruments.
    aliases: dict[str, CodedColumn]  # An item's name where it goes by its code, or the reverse.
    spare: dict[str, list[CodedColumn]] = field(default_factory=dict)  # By meaning; "" for none.


def header_test(request: FitRequest) -> Known:
    """For the reader, which finds the header by its names.

    The columns of labels are left out. Under a known first column, `#1 apples` is a comment.
    """
    read = {comparison_key(name) for name in _STANDARD if name != "item"}
    names = read | {
        comparison_key(text) for n, text in request.headers.items() if comparison_key(n) in read
    }

    @cache
    def is_known(text: str) -> bool:
        if text[:1].isdigit() and not request.headers:
            return False
        is_likely = _meaning(text) in (*_AMOUNTS, "date", "sales", *PARTS) and not says_total(text)
        return is_likely or comparison_key(text) in names

    return lambda cell: isinstance(cell, str) and len(cell) < 200 and is_known(cell)


def identify_columns(
    source: Source, request: FitRequest, decimal: str | None, warn: Warn, needs_price: bool
) -> HistoryColumns:
    """Read the columns that matter, and say what was taken for what."""
    _check_renamed(request)
    if source.with_row_names and not _is_dated_as_it_stands(source):
        source = source.with_row_names
        warn(
            Remark("The header is one cell short, so each row's first cell is taken as its number.")
        )
    return _Chooser(source, request, decimal, warn, needs_price).columns()


def option(name: str, header: str) -> str:
    return f"--column {shlex.quote(f'{name}={header}')}"


def clean_label(cell: Any) -> Any:
    """A name as typed, but for spaces at its ends. NA may be one: it is a region."""
    return (unicodedata.normalize("NFC", cell).strip() or None) if isinstance(cell, str) else cell


def _is_dated_as_it_stands(source: Source) -> bool:
    first = next(source.chunks(_PROBES))
    return any(
        _meaning(text) == "date" and sum(map(is_date, cells)) > len(cells) / 2
        for text, cells in zip(source.header, first.columns, strict=True)
    )


def _meaning(header: str) -> str:
    return meaning.name if (meaning := meaning_of(header)) else ""


def _rank(cells: CodedColumn) -> float:
    return meaning.rank if (meaning := meaning_of(cells.header)) else np.inf


class _Chooser:
    def __init__(
        self,
        source: Source,
        request: FitRequest,
        decimal: str | None,
        warn: Warn,
        needs_price: bool,
    ) -> None:
        self.source, self.request, self.warn, self.needs_price = source, request, warn, needs_price
        self.decimal = decimal or ""
        self.taken: dict[str, CodedColumn] = {}  # By standard name.
        self.guessed: list[str] = []  # Those names that no header or option gave.
        self.doubts: list[str] = []
        self.rivals: list[
            tuple[CodedColumn, CodedColumn, str]
        ] = []  # What was taken, what was not, and as what.
        self.renamed = {comparison_key(name): text for name, text in request.headers.items()}

        self._require(request.headers)
        named = {name: i for name in _STANDARD if (i := self._find(name)) is not None}
        by = self._require(request.by or ["item"] * ("item" in named))
        pool = self._require([request.pool] if request.pool else [])
        controls = self._require(name for name in request.controls if name not in CALENDAR)
        instruments = self._require(request.instruments)
        named.pop("item", None)
        named = self._without_overruled(named)
        _check_roles(named, by, controls, instruments, source.header)
        roles = (named, by, pool, controls | instruments)
        used = {i for places in roles for i in places.values()}

        cells = self._read(used, named, has_items=bool(by))
        self.taken, self.by, self.pool, self.factors = (
            {name: cells[i] for name, i in places.items()} for places in roles
        )
        # A control may be the week's number, and still be what dates the rows.
        free = {
            i for i in used - {*named.values(), *by.values()} if _meaning(cells[i].header) in PARTS
        }
        self.spare = {i: column for i, column in cells.items() if i not in used - free}

    def columns(self) -> HistoryColumns:
        unit = None
        if "units_sold" not in self.taken:
            self._stack_wide()
        if "date" not in self.taken:
            unit = self._choose_date()
        elif _meaning(self.taken["date"].header) in PARTS[:-1]:
            unit = _meaning(self.taken["date"].header)
        for name in _AMOUNTS:
            self._choose_amount(name)
        self.decimal = self.decimal or self._decimal_mark()
        aliases = self._choose_item() if not self.by else {}
        self._settle_sales()
        self._check_price()
        self._check_units()
        self._tell()
        spare: dict[str, list[CodedColumn]] = {}
        for cells in self.spare.values():
            spare.setdefault(_meaning(cells.header), []).append(cells)
        numbers = {name: cells for name, cells in self.taken.items() if name != "date"}
        return HistoryColumns(
            self.lines, self.faults, self.taken["date"], unit, numbers, self.decimal,
            self._is_export, self.by, self.pool, self.factors, aliases, spare,
        )  # fmt: skip

    # What the caller and the standard names say.

    def _find(self, name: str) -> int | None:
        header, wanted = self.source.header, self.renamed.get(comparison_key(name), name)
        found = [i for i, text in enumerate(header) if text == wanted]
        found = found or [
            i for i, text in enumerate(header) if comparison_key(text) == comparison_key(wanted)
        ]
        is_ranked = len({meaning_of(header[i]) for i in found}) > 1  # Price (net), Price (gross).
        if is_ranked and name in _AMOUNTS and not self._is_stated(name):
            return None
        if len(found) > 1:
            both = join_words(quote(header[i]) for i in found)
            raise InputError(f"The columns {both} all give {name}. Remove one, or use --column.")
        return found[0] if found else None

    def _require(self, names: Iterable[str]) -> dict[str, int]:
        places = {}
        for name in names:
            if (place := self._find(name)) is None:
                wanted = self.renamed.get(comparison_key(name), name)
                advice = suggestion(wanted, filter(None, self.source.header[:50]))
                raise InputError(f"{self.source.name} has no column {quote(wanted)}. {advice}")
            places[name] = place
        return places

    def _is_stated(self, name: str) -> bool:
        return comparison_key(name) in self.renamed

    def _without_overruled(self, named: dict[str, int]) -> dict[str, int]:
        """After --column revenue=Price, that column is no price."""
        stated = {i for name, i in named.items() if self._is_stated(name)}
        return {
            name: i
            for name, i in named.items()
            if self._is_stated(name) or i not in stated or name not in _AMOUNTS
        }

    def _read(
        self, used: set[int], named: dict[str, int], has_items: bool
    ) -> dict[int, CodedColumn]:
        """Only the columns that may matter. That is all of them, if the headers leave a need."""
        meanings = [_meaning(text) for text in self.source.header]
        found = {*meanings, *named}
        has_items_too = has_items or bool(found & {"item_name", "item_code"})
        has_money = bool(found & {"price", "revenue"})
        is_clear = {"date", "units_sold"} <= found and has_money and has_items_too
        settled = {"date", *PARTS} if "date" in named else set()
        settled |= {"item_name", "item_code"} if has_items else set()
        used = used | self._labels_among([i for i, meaning in enumerate(meanings) if not meaning])
        places = [
            i
            for i, meaning in enumerate(meanings)
            if i in used or not is_clear or (meaning and meaning not in settled)
        ]
        dated = [i for i in places if meanings[i] == "date" or i == named.get("date")]
        if not (coded := read_coded(self.source, places, dict.fromkeys(dated, truncate_to_hour))):
            raise InputError(f"{self.source.name} has a header but no sales.")
        self.lines, self.faults = coded.lines, coded.faults
        return coded.columns

    def _labels_among(self, places: list[int]) -> set[int]:
        """Those with few distinct cells at first. They may tell stores apart, and cost little."""
        first = next(self.source.chunks(4 * _PROBES), None) if places else None
        few = (i for i in places if first and len(set(map(str, first.columns[i]))) <= _PROBES)
        return set(islice(few, _MOST_LABELS))

    # What is left is guessed.

    def _spare(self, *meanings: str) -> list[CodedColumn]:
        """From the surest."""
        return sorted((c for c in self.spare.values() if _meaning(c.header) in meanings), key=_rank)

    def _take(self, name: str, cells: CodedColumn) -> None:
        self._use(cells)
        self.taken[name] = cells
        self.guessed.append(name)

    def _use(self, *columns: CodedColumn) -> None:
        self.spare = {i: c for i, c in self.spare.items() if not any(c is u for u in columns)}

    def _recast(self, old: str, new: str) -> None:
        self.guessed = [name for name in self.guessed if name not in (old, new)]
        self._take(new, cells := self.taken.pop(old))
        self.rivals = [(a, b, new if a is cells and n == old else n) for a, b, n in self.rivals]

    @property
    def _is_export(self) -> bool:
        return bool(set(self.guessed) - {"item"}) or "units_sold" not in self.taken

    def _choose(self, name: str, found: Sequence[CodedColumn], same: Callable[[Any], Any]) -> None:
        """The surest. A rival with other cells is named, and one that is as sure stops the run."""
        best, *others = found
        rivals = [c for c in others if _differ(best, c, same)]
        if rivals and _rank(rivals[0]) == _rank(best):
            first, second = best.header, rivals[0].header
            raise InputError(
                f"Either {quote(first)} or {quote(second)} could be {name}. Say which with "
                f"{option(name, first)} or {option(name, second)}."
            )
        self._take(name, best)
        if rivals:
            self.rivals.append((best, rivals[0], name))

    def _choose_date(self) -> str | None:
        """Returns the unit of time that its header names, if any."""
        dated = [c for c in self._spare("date") if _holds(c, is_date)]
        parts = {part: found[0] for part in PARTS if (found := self._spare(part))}
        if dated:
            self._choose("date", dated, _day_text)
            return None
        for part, cells in parts.items():
            if _holds(cells, is_date):
                self._take("date", cells)
                return part if part != "period" else None
        unnamed = [c for c in self._spare("") if could_date_a_sale(c.header)]
        if dated := [c for c in unnamed if _holds(c, _is_plainly_a_date)]:
            self._choose("date", dated, _day_text)
            return None
        return self._date_from_parts(parts)

    def _date_from_parts(self, parts: dict[str, CodedColumn]) -> str | None:
        parts = {p: c for p, c in parts.items() if p == "month" or _holds(c, is_period_number)}
        for finer in (("month", "day"), ("week",), ("month",), ("quarter",)):
            if {"year", *finer} <= set(parts):
                date, used = parts["year"], [parts[part] for part in ("year", *finer)]
                for part in finer:
                    date = date.paired(parts[part], partial(append_date_part, part))
                self._use(*used)
                self._take("date", date._replace(header=" + ".join(c.header for c in used)))
                return finer[-1]
        numbered = [(p, c) for p, c in parts.items() if _holds(c, is_period_number)]
        numbered += [("period", c) for c in self._spare("date") if _holds(c, is_period_number)]
        if not numbered or {"day", "month"} <= set(parts):
            self._refuse_stock_list()
            raise self._missing("date", lambda cells: _holds(cells, _is_plainly_a_date))
        part, cells = max(numbered, key=lambda pair: len(pair[1].distinct))
        self._take("date", cells)
        return part if part != "period" else None

    def _choose_amount(self, name: str) -> None:
        found = [c for c in self._spare(name) if _holds(c, is_number)]
        if name in self.taken or not found:
            return
        if name == "revenue" and {"price", "units_sold"} <= set(self.taken):
            self.taken[name] = found[0]  # Only to check the price by.
            return
        if name == "units_sold" and _rank(found[0]) >= 3:  # A weight may be that of one unit.
            found = [c for c in found if not self._describes_items(c)]
        if found:
            self._choose(name, found, _value)

    def _describes_items(self, cells: CodedColumn) -> bool:
        items = [*self.by.values(), *self._spare("item_name", "item_code")][:1]
        return any(_pairs(item, cells) == len(item.distinct) for item in items)

    def _decimal_mark(self) -> str:
        vote = DecimalVote()
        numeric = [cells for name, cells in self.taken.items() if name != "date"]
        if {"price", "units_sold"} <= set(self.taken) and not self._is_stated("revenue"):
            numeric = [cells for cells in numeric if cells is not self.taken.get("revenue")]
        else:
            numeric += self._spare("sales")[:1]
        for cells in (*numeric, *self.factors.values()):
            for cell, row in zip(cells.distinct[:_VOTERS], cells.first_rows, strict=False):
                if vote.settled:
                    break
                vote.count(cell, f"{self.source.place} {self.lines[row]}", cells.header)
        return vote.mark(self.source.dialect.delimiter == ",")

    def _sampled(self, cells: CodedColumn) -> Array:
        part = cells.take(_sample(len(cells.codes)))
        return parse_column(part.distinct, self.decimal)[0][part.codes]

    def _choose_item(self) -> dict[str, CodedColumn]:
        """Returns the other label that items have, by its name in the sheet."""
        names, codes = (
            [c for c in self._spare(meaning) if self._could_be_items(c)]
            for meaning in ("item_name", "item_code")
        )
        names += [
            c
            for c in self._spare("units_sold")
            if plain_form(c.header) == "items" and not _holds(c, is_number)
        ]
        if not names and not codes:
            unnamed = (c for c in self._spare("") if could_name_an_item(c.header))
            words = [c for c in unnamed if not _holds(c, is_number) and not _holds(c, is_date)]
            names = [c for c in words if self._could_be_items(c) and self._sets_prices(c)]
        names.sort(key=lambda cells: (_rank(cells), -len(cells.distinct)))
        if not names and not codes:
            self._doubt_one_item()
            return {}
        item, aliases = (names or codes)[0], {}
        if names and codes and _rank(codes[0]) < UNSURE:
            name, code = names[0], codes[0]
            # Names get retyped, and are shared by sizes. But they are what people know.
            is_alike = _are_alike(name, code)
            if is_alike or not _is_better_key(code, name):
                aliases = {"item_code": code} if is_alike else {}
            else:
                item, aliases = code, {"item_name": name}
                self.rivals.append((code, name, "item"))
        else:
            for rival in (names or codes)[1:2]:
                if _rank(rival) <= _rank(item) + 1 and not _are_alike(item, rival):
                    self.rivals.append((item, rival, "item"))
        self._use(item, *aliases.values())
        self.by = {"item": item}
        self.guessed.append("item")
        return aliases

    def _doubt_one_item(self) -> None:
        """The file is taken as one item, though a column may show that it is not."""
        date = self.taken["date"]
        for cells in self._spare("item_name", "item_code", "", "status"):
            is_label = 1 < len(cells.distinct) <= len(cells.codes) / 4 and cells.header
            is_named = _meaning(cells.header) in ("item_name", "item_code")
            is_likely = is_named or (
                could_name_an_item(cells.header) and not _holds(cells, is_number)
            )
            if is_label and is_likely and _pairs(date, cells) > len(date.distinct):
                self.doubts.append(
                    f"All rows are taken as one item. If {quote(cells.header)} tells items apart: "
                    f"--by {shlex.quote(cells.header)}"
                )
                return

    def _could_be_items(self, cells: CodedColumn) -> bool:
        if _rank(cells) < UNSURE:
            return _filled(cells) > 0.5
        if _filled(cells) < 0.8 or 2 * len(cells.distinct) > len(cells.codes):
            return False
        return self._is_export or len(cells.distinct) == 1 or self._sets_prices(cells)

    def _sets_prices(self, cells: CodedColumn) -> bool:
        """Whether rows of one date differ in this column, and most of price goes with it."""
        date, money = self.taken["date"], self.taken.get("price") or self.taken.get("revenue")
        if not money or (_pairs(date, cells) == len(date.distinct) and not self._has_times):
            return False
        price = self._sampled(money)
        if "price" not in self.taken and "units_sold" in self.taken:
            price = _ratio(price, self._sampled(self.taken["units_sold"]))
        group = cells.codes[_sample(len(cells.codes))]
        return _scatter(price, group) < 0.5 * _scatter(price, 0 * group)

    @property
    def _has_times(self) -> bool:
        return has_times(self.taken["date"].distinct)

    @property
    def _items(self) -> Array:
        """A code for the item of each row."""
        return joint_codes(list(self.by.values()), len(self.lines))

    def _settle_sales(self) -> None:
        """`Sales` and `Amount` are units or money, as the other columns and the cells show."""
        taken, found = self.taken, [c for c in self._spare("sales") if _holds(c, is_number)]
        if not found or {"units_sold", "price"} <= set(taken):
            return
        cells = found[0]
        if "units_sold" in taken:
            if "revenue" not in taken or _rank(taken["revenue"]) > _rank(cells) + 1:
                self._take("revenue", cells)
            return
        values = self._sampled(cells)
        is_money = any(map(_has_currency, (cells.header, *cells.distinct[:_PROBES])))
        if "price" in taken and not is_money:
            price = self._sampled(taken["price"])
            is_money = _are_multiples(values, price)
            if not is_money and not _are_whole(values):
                raise InputError(
                    f"{quote(cells.header)} could be units or money. Say which with "
                    f"{option('units_sold', cells.header)} or {option('revenue', cells.header)}."
                )
        elif "revenue" not in taken:
            is_money = is_money or self._is_a_row_a_sale()
        if is_money and "revenue" in taken:
            return
        self._take("revenue" if is_money else "units_sold", cells)

    def _check_price(self) -> None:
        """A price that grows with the quantity is a line's total, and the reverse."""
        taken = self.taken
        if "units_sold" not in taken:
            return
        if "revenue" in taken and "price" in taken and not self._is_stated("price"):
            is_list_price = "price" in self.guessed and _rank(taken["price"]) >= UNSURE
            if self._is_stated("revenue") or (is_list_price and _rank(taken["revenue"]) < UNSURE):
                if not self._is_stated("revenue"):
                    self.rivals.append((taken["revenue"], taken["price"], "price"))
                    self._take("revenue", taken["revenue"])
                del taken["price"]
        units, item = self._sampled(taken["units_sold"]), self._items[_sample(len(self.lines))]
        name = "price" if "price" in taken else "revenue"
        if name not in taken:
            return
        money, header = self._sampled(taken[name]), taken[name].header
        each = _ratio(money, units)
        if name == "price" and "revenue" in taken:
            paid = _ratio(_ratio(self._sampled(revenue := taken.pop("revenue")), units), money)
            usual = np.nanquantile(paid, 0.75) if np.isfinite(paid).any() else np.nan
            if (paid < 0.97 * min(usual, 1)).mean() > 1 - _NEARLY_ALL:  # Discounts, and not tax.
                self.rivals.append((taken["price"], revenue, "revenue"))
        if self._is_stated(name):
            return
        if name == "price" and not any(n == "revenue" for _, _, n in self.rivals):
            self._doubt_discounts()
        if name == "price" and _is_steadier(each, money, item):
            self._recast("price", "revenue")
            self.doubts.append(
                f"{quote(header)} rises with the quantity, so it is taken as each line's total. "
                f"If it is for one unit: {option('price', header)}"
            )
        elif name == "revenue" and _rank(taken[name]) >= 1 and _is_a_price(money, each, item):
            self._recast("revenue", "price")
            self.doubts.append(
                f"{quote(header)} does not rise with the quantity, so it is taken as the price "
                f"of one unit. If it is each line's total: {option('revenue', header)}"
            )

    def _doubt_discounts(self) -> None:
        for cells in self._spare("promotion"):
            is_amount = len(cells.distinct) > 2 and _holds(cells, is_number)
            if is_amount and re.search("discount|rabatt|remise|korting", plain_form(cells.header)):
                self.doubts.append(
                    f"{quote(cells.header)} is not taken off the price. If it should be, add a "
                    "column of what was paid for each row, and name it with --column revenue=HEADER"
                )

    def _check_units(self) -> None:
        taken = self.taken
        has_money = "price" in taken or "revenue" in taken
        if "units_sold" in taken:
            header = taken["units_sold"].header
            if "units_sold" in self.guessed and _rank(taken["units_sold"]) >= 1:
                self._refuse_stock_list(header)
            if "price" in taken and not self._is_stated("units_sold"):
                units = self._sampled(taken["units_sold"])
                if not _are_whole(units) and _are_multiples(units, self._sampled(taken["price"])):
                    self.doubts.append(
                        f"{quote(header)} is taken as units, but it is nearly always a whole "
                        f"number of times the price, as money is. If it is money, every quantity "
                        f"here is wrong: use {option('revenue', header)}"
                    )
        elif not {"price", "revenue"} <= set(taken):
            self._refuse_stock_list()
            if not self._is_a_row_a_sale():
                raise self._missing("units_sold", lambda cells: _holds(cells, is_number))
            counts = [c for c in self._spare("") if self._could_count(c)]
            self.doubts.append(
                "No column gives a quantity, so each row is taken as one unit sold."
                + "".join(f" If one does: {option('units_sold', c.header)}" for c in counts[:1])
            )
        if self.needs_price and not has_money:
            raise self._missing("price", lambda cells: _holds(cells, is_number))

    def _could_count(self, cells: CodedColumn) -> bool:
        """Small whole numbers, of which 1 is the most common."""
        usual = cleaned(cells.distinct[np.bincount(cells.codes).argmax()]).removesuffix(".0")
        return usual == "1" and len(cells.distinct) > 1 and could_name_an_item(cells.header)

    def _is_a_row_a_sale(self) -> bool:
        """Sales come at any time, and in any number a day. The rows of a price list do not."""
        if self._has_times:
            return True
        rows = np.bincount(joint_codes([self.taken["date"], *self.by.values()], len(self.lines)))
        return bool(np.bincount(rows).max() < 0.8 * len(rows))

    def _refuse_stock_list(self, quantity: str = "") -> None:
        signs = self._spare("stock_list")
        if not quantity:
            signs += [*self._spare("stock"), *(c for n, c in self.taken.items() if n == "stock")]
        elif "revenue" in self.taken or self._spare("revenue", "sales") or self._has_times:
            signs = []
        why = f"it has {quote(signs[0].header)}, and no column of units sold" if signs else ""
        if quantity and not why and self.by and self._items.max() + 1 == len(self.lines) > 2:
            why = "no item has more than one row"
        if why:
            remedy = option("units_sold", quantity or "HEADER")
            raise InputError(
                f"{self.source.name} looks like a stock list, not a sales history: {why}. Export "
                f"sales by date and item, or if these are sales, say so: {remedy}"
            )

    def _missing(self, name: str, suits: Callable[[CodedColumn], bool]) -> InputError:
        headers = [c.header for c in self.spare.values() if c.header and suits(c)]
        guess = nearest(name, headers) or (headers[0] if len(headers) == 1 else "HEADER")
        others = f" or {option('revenue', 'HEADER')}" * (name == "price")
        choice = f", from {join_words(map(quote, headers[:8]), 'or')}" if len(headers) > 1 else ""
        remedy = f"{option(name, guess)}{others}{choice}"
        return InputError(f"{self.source.name} has no column {name}. Name it: {remedy}")

    def _stack_wide(self) -> None:
        """Columns for each item, or for each date, become rows."""
        cells, header = self.spare, self.source.header
        dates = [i for i in cells if _is_plainly_a_date(header[i])]
        if pairs := [p for p in pairs_in(header) if p[1] in cells and p[2] in cells]:
            names, units, prices = (list(part) for part in zip(*pairs, strict=True))
            stacks = {"units_sold": units, "price": prices}
            both = (f"{quote(header[u])} with {quote(header[p])}" for _, u, p in pairs[:6])
            more = f", and {len(pairs) - 6} more" * (len(pairs) > 6)
            said = f"Each pair of columns is an item's units and price: {', '.join(both)}{more}."
        elif len(dates) >= _FEWEST_DATES and "date" not in self.taken:
            names, stacks = [header[i] for i in dates], {"units_sold": dates}
            said = f"Each of {counted(len(dates), 'column')} is taken as the units of its date."
        else:
            return
        across = np.repeat(np.arange(len(names)), len(self.lines))
        stacked = {
            name: CodedColumn.stacked(name, [cells.pop(i) for i in places])
            for name, places in stacks.items()
        }
        rows = np.flatnonzero(stacked["units_sold"].where(cleaned))
        if not len(rows):
            raise InputError(f"{self.source.name} has a header but no sales.")
        down = rows % len(self.lines)
        self.lines = self.lines[down]
        groups: list[dict[Any, CodedColumn]] = [self.taken, self.by, self.pool, self.factors, cells]
        for group in groups:
            group.update({name: column.take(down) for name, column in group.items()})
        self.taken |= {name: column.take(rows) for name, column in stacked.items()}
        heads = CodedColumn("item" if pairs else "date", objects(names), across).take(rows)
        if pairs:
            self.by["item"] = (
                heads if "item" not in self.by else self.by["item"].paired(heads, _both)
            )
        else:
            self.taken["date"] = heads
        self.warn(Remark(said))
        numeric = [c.header for c in self._spare("") if c.header and _holds(c, is_number)]
        if pairs and numeric:
            self.doubts.append(
                f"Not in a pair, and not read: {join_words(map(quote, numeric[:6]))}."
            )

    def _tell(self) -> None:
        found = self.taken | self.by
        order = [name for name in ("date", "item", *_AMOUNTS) if name in self.guessed]
        took = [f"{quote(found[n].header)} for {n}" for n in order if n in found]
        if "revenue" in found and "units_sold" in found:
            took.append("price as revenue over units")
        elif "revenue" in found and "price" in found:
            took.append("units as revenue over price")
        if took and (order or not self._is_stated("revenue")):
            self.warn(Remark(f"Took {join_words(took)}."))
        for best, rival, name in self.rivals:
            self.warn(
                f"{quote(rival.header)} could stand in place of {quote(best.header)}, and "
                f"differs from it. To use it: {option(name, rival.header)}"
            )
        for doubt in self.doubts:
            self.warn(doubt)
        for name in (name for name in OPTIONAL if name not in self.taken):
            for cells in [c for c in self._spare(name) if _holds(c, is_number)][:1]:
                self.warn(
                    f"The column {quote(cells.header)} is not read. If it is {name}: "
                    f"{option(name, cells.header)}"
                )


def _both(first: Any, second: Any) -> str:
    return f"{first} {second}"


def _sample(rows: int) -> Array:
    return np.linspace(0, rows - 1, min(rows, _SAMPLE)).astype(int)


def _filled(cells: CodedColumn) -> float:
    """The share of rows that are not empty."""
    part = cells.take(_sample(len(cells.codes)))
    return float(part.where(lambda cell: clean_label(cell) is not None).mean())


def _holds(cells: CodedColumn, test: Callable[[Any], bool]) -> bool:
    """Whether a good share of rows are filled, and most of those pass the test."""
    part = cells.take(_sample(len(cells.codes)))
    counts = np.bincount(part.codes)
    usual = np.argsort(-counts, kind="stable")[:_PROBES]
    filled = [k for k in usual if cleaned(part.distinct[k])]
    passed = sum(counts[k] for k in filled if test(part.distinct[k]))
    empty = counts[usual].sum() - counts[filled].sum()
    return bool(passed > 0.6 * counts[filled].sum() and empty < 0.8 * len(part.codes))


def _is_plainly_a_date(cell: Any) -> bool:
    """With no header to say so, 45000 is just a number."""
    return is_date(cell) and not is_number(cell)


def _value(cell: Any) -> Any:
    return cleaned(cell) and (parse(cell) or parse(cell, ",") or 0)


def _day_text(cell: Any) -> str:
    return cleaned(cell).replace("T", " ").partition(" ")[0]


def _differ(first: CodedColumn, second: CodedColumn, same: Callable[[Any], Any]) -> bool:
    rows = np.linspace(0, len(first.codes) - 1, 500).astype(int)
    ours, theirs = (map(same, c.distinct[c.codes[rows]]) for c in (first, second))
    return any(a != b and "" not in (a, b) for a, b in zip(ours, theirs, strict=True))


def _pairs(first: CodedColumn, second: CodedColumn) -> int:
    """How many distinct pairs of cells the rows have."""
    return int(joint_codes([first, second], len(first.codes)).max()) + 1


def _is_better_key(code: CodedColumn, name: CodedColumn) -> bool:
    """Whether a code is always there, and goes with a name as a rule. A line's number does not."""
    pairs = pd.Series(code.codes.astype(np.int64) * len(name.distinct) + name.codes).value_counts()
    usual = pairs.groupby(pairs.index // len(name.distinct)).max().sum()
    return bool(
        _filled(code) >= _filled(name) - 0.001
        and usual > 0.75 * len(code.codes)
        and len(code.distinct) <= min(10 * len(name.distinct), len(code.codes) / 2)
    )


def _are_alike(first: CodedColumn, second: CodedColumn) -> bool:
    """Whether they group the rows in the same way."""
    return _pairs(first, second) == len(first.distinct) == len(second.distinct)


def _has_currency(cell: Any) -> bool:
    return isinstance(cell, str) and bool(
        re.search(rf"(?<![A-Za-z])(?:{CURRENCY})(?![A-Za-z])", cell)
    )


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.full(len(top), np.nan), where=(top > 0) & (bottom > 0))


def _are_whole(values: Array) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and (abs(values - values.round()) < 1e-6).mean() >= _NEARLY_ALL)


def _are_multiples(values: Array, price: Array) -> bool:
    """Any count is a multiple of 1 or of 0.50, so those prices have no say."""
    telling = np.isfinite(times := _ratio(values, price))
    telling &= abs((each := _ratio(np.ones(len(price)), price)) - each.round()) > 1e-6
    return bool(telling.sum() >= _FEWEST_TO_TELL and _are_whole(times[telling]))


def _scatter(values: Array, group: Array) -> float:
    """The variance of their logarithms within groups."""
    kept = np.isfinite(values) & (values > 0)
    logs, group = np.log(values[kept]), group[kept]
    means = np.bincount(group, logs) / np.maximum(np.bincount(group), 1)
    return float(np.mean((logs - means[group]) ** 2).round(12)) if kept.any() else 0.0


def _is_steadier(first: Array, second: Array, item: Array) -> bool:
    """Whether the first is much more like a price: an item has few, or they are close."""
    kept = np.isfinite(first + second) & (first > 0) & (second > 0)
    few, many = (
        len(pd.unique(item[kept] + 1j * np.log(values[kept]).round(6)))
        for values in (first, second)
    )
    is_close = _scatter(first[kept], item[kept]) < 0.1 * _scatter(second[kept], item[kept])
    return bool(kept.sum() >= _FEWEST_TO_TELL and (2 * few <= many or is_close))


def _is_a_price(money: Array, each: Array, item: Array) -> bool:
    """Weighed goods have few totals too, since those are rounded. But they are far apart."""
    return _is_steadier(money, each, item) and _scatter(money, item) < _scatter(each, item)


def _check_renamed(request: FitRequest) -> None:
    asked = (*request.by, *request.controls, *request.instruments, request.pool or "item")
    valid = list(dict.fromkeys((*_STANDARD, *asked)))
    for name in request.headers:
        if comparison_key(name) not in map(comparison_key, valid):
            raise InputError(
                f"--column takes NAME=HEADER, and fit reads no {quote(name)}. "
                f"{suggestion(name, valid)}"
            )


def _check_roles(
    named: dict[str, int],
    by: dict[str, int],
    controls: dict[str, int],
    instruments: dict[str, int],
    header: Sequence[str],
) -> None:
    """A column cannot explain itself. Cost may be a control or an instrument, and stock too."""
    roles = [(name, i) for name, i in named.items() if name in ("date", "price", "units_sold")]
    roles += [("a --by column", i) for i in by.values()]
    roles += [("a control", i) for i in controls.values()]
    roles += [("an instrument", i) for i in instruments.values()]
    first: dict[int, str] = {}
    for role, i in roles:
        if i in first:
            raise InputError(f"The column {quote(header[i])} cannot be both {first[i]} and {role}.")
        first[i] = role
