"""The rules' rows, each joined to what the stock file and the history say of its item."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from perishopt.common.arrays import Array, objects
from perishopt.shop.ordering.days_ahead import DaysAhead, RulesCalendar
from perishopt.shop.ordering.earlier_orders import EarlierOrders
from perishopt.shop.ordering.logged_item import LoggedItem
from perishopt.shop.ordering.order_log import OrderLog
from perishopt.shop.ordering.past_sales import PastOfItem, PastSales
from perishopt.shop.ordering.returning_items import ReturningItems
from perishopt.shop.ordering.schemas import Row
from perishopt.shop.ordering.stock_count import StockCount
from perishopt.shop.ordering.stock_file import StockFile
from perishopt.tables.validation.schema import Records
from perishopt.tables.validation.validate import PreparedChunk


@dataclass
class JoinedRow:
    """One row of the rules, with its item's count and its item's past."""

    cells: Row
    has_stock_file: bool
    count: StockCount | None  # It is None if there is no stock file, or that lacks the item.
    has_history: bool
    past: PastOfItem | None  # It is None if there is no history, or that lacks the item.
    calendar: DaysAhead | None
    logged: LoggedItem | None  # It is None if there is no log.


@dataclass(frozen=True)
class JoinedRecords(Records):
    """Some rows of the rules. Each new field has an entry a row, or is None without its file."""

    counts: Array | None = None
    pasts: Array | None = None
    calendars: Array | None = None
    logs: Array | None = None

    def joined_rows(self) -> Iterator[JoinedRow]:
        for i, cells in enumerate(self.each()):
            yield JoinedRow(
                cells,
                has_stock_file=self.counts is not None,
                count=None if self.counts is None else self.counts[i],
                has_history=self.pasts is not None,
                past=None if self.pasts is None else self.pasts[i],
                calendar=None if self.calendars is None else self.calendars[i],
                logged=None if self.logs is None else self.logs[i],
            )

    def fingerprint_parts(self) -> dict[str, Array]:
        """Add the counts and the pasts, so that --resume orders again where one has changed."""
        # These names and texts are the format of stored resume state, not the names of any code.
        parts = dict(self.values)
        if not any(parts.get("rule_inputs", ())):  # Earlier releases' rules lack this column.
            parts.pop("rule_inputs", None)
        if self.counts is not None:
            parts["_count"] = _encode_list([_spell_count(count) for count in self.counts])
        if self.pasts is not None:
            parts["_history"] = _encode_list([_spell_past(past) for past in self.pasts])
        if self.logs is not None:
            parts["_log"] = _encode_list([repr(tuple(logged)) for logged in self.logs])
        return parts


@dataclass(frozen=True)
class JoinedFiles:
    """The files that a command was given beside its rules."""

    history: PastSales | None = None
    stock: StockFile | None = None
    earlier: EarlierOrders | None = None  # The rules themselves, as an earlier day's results.
    calendar: RulesCalendar | None = None
    returning: ReturningItems | None = None
    log: OrderLog | None = None

    def join(self, chunk: PreparedChunk) -> PreparedChunk:
        """Turn each group of the chunk into JoinedRecords."""
        if self.returning:
            chunk = self.returning.add_rules(chunk)
        counts = self.stock.counts_for(chunk) if self.stock else None
        if self.earlier:
            last_logged = self.log.last_days(chunk) if self.log else [0] * len(chunk.lines)
            chunk = self.earlier.bring_up_to_date(chunk, counts, last_logged)
        groups = [JoinedRecords(group.rows, group.values, group.model) for group in chunk.groups]
        if self.history:
            items = self.history.find_items(chunk)
            groups = [replace(g, pasts=self.history.pasts_of(g, items[g.rows])) for g in groups]
        if counts is not None:
            groups = [replace(g, counts=objects(counts)[g.rows]) for g in groups]
        if self.calendar:
            groups = [_join_calendar(group, chunk.lines, self.calendar) for group in groups]
        if self.log:
            logs = self.log.join(chunk)
            groups = [replace(g, logs=logs[g.rows]) for g in groups]
        return replace(chunk, groups=groups)

    def warn_of_unmatched(self) -> None:
        for file in (self.history, self.stock):
            if file:
                file.warn_of_unmatched()


def _join_calendar(rows: JoinedRecords, lines: Array, calendar: RulesCalendar) -> JoinedRecords:
    pasts = [None] * len(rows) if rows.pasts is None else rows.pasts
    each = zip(lines[rows.rows].tolist(), rows.values["time_unit"], pasts, strict=True)
    return replace(rows, calendars=objects([calendar.days_ahead(*row) for row in each]))


def _spell_count(count: StockCount | None) -> str:
    if count is None:
        return "None"
    lots = [tuple(lot) for lot in count.lots]
    spelt = f"Count(lists={count.lists!r}, lots={lots!r}, fault={count.fault!r})"
    more = [*map(tuple, count.case_lots), *(note.text for note in count.notes)]
    return f"{spelt}{count.day}{more!r}" if more or count.day else spelt


def _spell_past(past: PastOfItem | None) -> str:
    """Leave out the sales, since the run as a whole is tied to them by `PastSales.digest`."""
    if past is None:
        return "None"
    days = (past.first_day, past.last_day)
    return f"_Known(unit={past.unit!r}, price={past.recent_price!r}, days={days!r})"


def _encode_list(texts: list[str]) -> Array:
    return np.frombuffer(f"[{', '.join(texts)}]".encode(), dtype=np.uint8)
