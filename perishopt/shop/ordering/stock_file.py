"""The reader of the file that `orders --stock` names. See docs/stock.md."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any

from perishopt.common.errors import InputError, join_words, quote
from perishopt.common.notes import Note
from perishopt.common.spelling import readings
from perishopt.shop.history.columns.header_words import plain_form, says_total, says_yes
from perishopt.shop.history.side_table import SideTable
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.day_numbers import iso_date, read_day_numbers
from perishopt.shop.ordering.item_matching import (
    ItemKey,
    ItemMatcher,
    RuleItems,
    list_items_by_name,
)
from perishopt.shop.ordering.refusals import Invalid
from perishopt.shop.ordering.stock_columns import (
    find_stock_columns,
    is_off_sale_flag,
    is_stock_header,
)
from perishopt.shop.ordering.stock_count import NEVER, ItemCounter, StockCount, StockLine
from perishopt.shop.ordering.stock_words import hints_at_off_sale, is_blank_date, says_never
from perishopt.tables.input_table import InputTable
from perishopt.tables.numbers import clean_cell, list_items, parse
from perishopt.tables.validation.validate import PreparedChunk

_NUMBERS = ("on_hand", "quantity", "cases", "case_size", "on_order", "forecast")
_DATES = ("expires", "delivered", "arrives", "counted")
# A spreadsheet parts thousands with a space that does not break, and a list never has one.
_GROUPED = re.compile(r"\d{1,3}(?:[\u00a0\u202f]\d{3})+(?:[.,]\d+)?")
_SPACED = re.compile(r"[1-9]\d{0,2} \d{3}")  # With a plain space, it could be either.
_WITH_UNIT = re.compile(r"([\d.,]+) ?([^\W\d_].*)")  # Such as "3 cases of 12".


class StockFile:
    """A stock file, read whole, with a count for each item that it names."""

    def __init__(self, rules: InputTable, stock: Any, today: int, date_order: str | None) -> None:
        """
        Args:
            rules: The table whose rows the counts are for. It takes the warnings too.
            stock: A path, or a table from Python.
            today: The day number that tells a lot on its way from one that has come.
            date_order: The order of day, month and year, if the user gave it.
        """
        self._warn = rules.warn
        self._table = table = SideTable(
            stock, "the stock", is_stock_header, rules.options, rules.warn
        )
        self._columns = columns = find_stock_columns(table.header, table.cells)
        self._matcher = self._match_items(rules)
        self._unread = [k for k in columns.others if table.header[k] not in self._matcher.labels]
        self._decimal_mark = table.find_decimal_mark(self._places_of(*_NUMBERS))
        self._day_numbers = self._read_dates(date_order)

        self._rows_by_item: dict[ItemKey, list[int]] = defaultdict(list)
        for row, item in enumerate(self._matcher.line_keys or [()] * len(table.locations)):
            self._rows_by_item[item].append(row)
        on_file = [Note(kinds.FILE_DOUBT, text) for text in table.doubts]
        on_file += self._notes_on_columns(rules)
        self._counts = {
            item: self._count_item(rows, today, on_file)
            for item, rows in self._rows_by_item.items()
            if self._matcher.has_rule(item)
        }
        self._note_misspelt_names()

    def note_if_not_renewed(self, path: Any, today: int) -> None:
        """Doubt each count with no date of its own, if its file was last saved before today."""
        if not (isinstance(path, str | os.PathLike) and os.path.isfile(path)):
            return
        saved = date.fromtimestamp(os.path.getmtime(path)).toordinal()
        undated = [count for count in self._counts.values() if count.has_stock and not count.day]
        if saved < today and undated:
            text = f"The count was last saved on {iso_date(saved)}: check that it is today's."
            self._warn(text)
            for count in undated:
                count.notes.append(Note(kinds.OLD_COUNT, text))

    def counts_for(self, chunk: PreparedChunk) -> list[StockCount | None]:
        """Find the count of each row of the rules, or None where the file lacks its item."""
        return [self._counts.get(item) for item in self._matcher.row_keys(chunk)]

    def note_on_unmatched(self) -> Note | None:
        """Name the items that have no rule. One of them may be a misspelt lot of another."""
        names = [
            item
            for item in self._rows_by_item
            if item not in self._counts and any(item) and not any(map(says_total, item))
        ]
        if not names:
            return None
        text = f"The stock has items that have no rule: {list_items_by_name(names)}."
        return Note(kinds.UNMATCHED_STOCK, text)

    def warn_of_unmatched(self) -> None:
        if note := self.note_on_unmatched():
            self._warn(note.text)

    def _note_misspelt_names(self) -> None:
        """Tell an item of the lines that differ from its name only in signs or accents."""
        by_letters = {tuple(map(plain_form, item)): count for item, count in self._counts.items()}
        for item in self._rows_by_item:
            count = by_letters.get(tuple(map(plain_form, item)))
            if count and item not in self._counts:
                text = f"The stock of {list_items_by_name([item])} is not counted as this item's."
                count.notes.append(Note(kinds.STOCK_DOUBT, text))

    def _places_of(self, *meanings: str) -> list[int]:
        return [k for meaning in meanings for k in self._columns.by_meaning.get(meaning, ())]

    def _match_items(self, rules: InputTable) -> ItemMatcher:
        table = self._table
        named = {table.header[k]: table.cells[k] for k in self._columns.others}
        matcher = ItemMatcher(RuleItems(rules), named, "The stock")
        if not matcher.labels and rules.rows > 1 and not rules.swept:
            raise InputError("The stock has no column that names the item.")
        return matcher

    def _notes_on_columns(self, rules: InputTable) -> Iterator[Note]:
        if not self._matcher.labels and self._unread:
            text = "The rule has no name, so all of the stock is taken to be its item's."
            rules.warn(text)
            yield Note(kinds.STOCK_DOUBT, text)
        header, cells = self._table.header, self._table.cells
        filled = [k for k in self._unread if any(map(clean_cell, cells[k]))]
        if names := [quote(header[k] or f"column {k + 1}") for k in filled]:
            verb = "is" if len(names) == 1 else "are"
            yield Note(kinds.STOCK_UNREAD, f"In the stock, {join_words(names)} {verb} not read.")

    def _read_dates(self, date_order: str | None) -> dict[Any, int]:
        """Give each date cell's day number. One date may show the order of the others' parts."""
        cells = (cell for k in self._places_of(*_DATES) for cell in self._table.cells[k])
        distinct = [c for c in dict.fromkeys(cells) if not (is_blank_date(c) or says_never(c))]
        days = read_day_numbers(distinct, date_order, "the stock") if distinct else []
        return dict(zip(distinct, days, strict=True))

    def _count_item(self, rows: list[int], today: int, on_file: list[Note]) -> StockCount:
        lines = []
        for row in rows:
            try:
                lines.append(self._read_line(row))
            except Invalid as fault:
                return StockCount(fault=f"In {self._table.locations[row]}: {fault}")
        try:
            count = ItemCounter(lines, today, self._columns.is_date_vague).count
        except Invalid as fault:
            return StockCount(fault=str(fault))
        count.notes += [*self._notes_on_rows(rows), *on_file]
        return count

    def _notes_on_rows(self, rows: list[int]) -> Iterator[Note]:
        table, keys = self._table, self._matcher.line_keys
        if self._matcher.store_doubt:
            yield Note(kinds.STOCK_DOUBT, self._matcher.store_doubt)
        if header := self._matcher.summed_stores:
            cells = table.cells[table.header.index(header)]
            if len(stores := dict.fromkeys(quote(clean_cell(cells[row])) for row in rows)) > 1:
                text = f"Its stock in {join_words(stores)} is added up, as the rule names no store."
                yield Note(kinds.STOCK_DOUBT, text)
        quantities = self._places_of("on_hand", "quantity", "cases")
        for below in (row + 1 for row in rows if row + 1 < len(keys)):
            is_nameless = bool(keys[below]) and not keys[below][0]
            if is_nameless and any(clean_cell(table.cells[k][below]) for k in quantities):
                text = f"No item is named in {table.locations[below]}, so that is not counted."
                yield Note(kinds.STOCK_DOUBT, text)

    def _read_line(self, row: int) -> StockLine:
        table = self._table
        if row in table.faults:
            raise Invalid(table.faults[row])
        unit = "".join(clean_cell(table.cells[k][row]) for k in self._places_of("unit"))
        numbers = {}
        doubts = []
        for meaning in _NUMBERS:
            if (k := self._columns.place_of(meaning)) is None:
                continue
            cell = table.cells[k][row]
            if meaning in ("on_hand", "quantity"):
                cell, own_unit = self._split_off_unit(cell)
                unit = own_unit or unit or table.units.get(k) or readings(table.header[k])[0].unit
            if meaning == "quantity" and _SPACED.fullmatch(str(cell)):
                doubts.append(f"{quote(cell)} in the stock is read as a list by age.")
            if values := self._read_numbers(meaning, table.header[k], cell):
                numbers[meaning] = values

        statuses = [clean_cell(table.cells[k][row]) for k in self._places_of("status")]
        for k in self._unread:
            header, cell = table.header[k], table.cells[k][row]
            text = clean_cell(cell)
            if k in self._columns.doubtful:
                if text and self._differs_from_count(cell, numbers):
                    doubts.append(f"Its {quote(header)} in the stock is not read, and may matter.")
            elif is_off_sale_flag(header) and says_yes(text):
                statuses.append(header)
            elif hints_at_off_sale(text):
                doubts.append(f"Stock whose {quote(header)} is {quote(text)} is counted.")
        labels = [k for k in self._unread if k not in self._columns.doubtful]
        labels += self._places_of("lot")
        return StockLine(
            location=table.locations[row],
            numbers=numbers,
            days=self._read_days(row),
            unit=unit,
            statuses=tuple(statuses),
            labels=tuple(clean_cell(table.cells[k][row]) for k in labels),
            doubts=tuple(doubts),
        )

    def _split_off_unit(self, cell: Any) -> tuple[Any, str]:
        """Part a quantity such as "3 cases" into its number and its unit."""
        found = _WITH_UNIT.fullmatch(clean_cell(cell)) if isinstance(cell, str) else None
        return (
            (found[1], found[2])
            if found and parse(cell, self._decimal_mark) is None
            else (cell, "")
        )

    def _differs_from_count(self, cell: Any, numbers: dict[str, tuple[float, ...]]) -> bool:
        """Tell whether an unread cell says more than 0, or than the quantity that was read."""
        held = numbers.get("on_hand") or numbers.get("quantity", ())
        return parse(cell, self._decimal_mark) not in (0, sum(held))

    def _read_numbers(self, meaning: str, header: str, cell: Any) -> tuple[float, ...]:
        least = -math.inf if meaning == "on_hand" else 0  # Stock below 0 is a backlog.
        numbers = []
        is_grouped = isinstance(cell, str) and _GROUPED.fullmatch(cell)
        for item in [cell] if is_grouped else list_items(cell):
            number = parse(item, self._decimal_mark)
            if number is None or not math.isfinite(number) or number < least:
                name = meaning if meaning in ("on_hand", "on_order") else header
                raise Invalid(f"{name} is {quote(cell)}; it must be numbers, 0 or more.")
            numbers.append(float(number) + 0.0)  # The sum turns -0 to 0.
        return tuple(numbers)

    def _read_days(self, row: int) -> dict[str, int]:
        """Read a line's dates. Of several dates of expiry, the first ends its sale."""
        days: dict[str, int] = {}
        for meaning in _DATES:
            for k in self._places_of(meaning):
                cell = self._table.cells[k][row]
                if is_blank_date(cell) or (says_never(cell) and meaning != "expires"):
                    continue
                day = NEVER if says_never(cell) else self._day_numbers[cell]
                if not day:
                    raise Invalid(f"{self._table.header[k]} is {quote(cell)}; it must be a date.")
                days[meaning] = min(day, days.get(meaning, NEVER))
        return days
