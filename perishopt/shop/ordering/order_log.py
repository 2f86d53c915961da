"""The file that `orders --log` names: what it tells today's rules, and how today is added to it.

The new log is written beside the old one before the orders are put in place, and takes the old
one's name after that. So a run that cannot write one of the two changes neither, and a kill leaves
a whole log, which at worst lacks that morning.
"""

import math
import os
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from perishopt.batch.output import check_target, report_write_errors
from perishopt.common.arrays import Array, objects
from perishopt.common.errors import InputError, join_words, require_type
from perishopt.common.file_locks import lock_for_writing
from perishopt.common.notes import Note
from perishopt.engine.results import Results
from perishopt.shop.history.dates import weekday_of
from perishopt.shop.history.sell_outs import KnownStock
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.day_numbers import PERIOD_DAYS, iso_date
from perishopt.shop.ordering.days_ahead import RulesCalendar
from perishopt.shop.ordering.item_row import shut_weekdays, time_unit
from perishopt.shop.ordering.log_file import Cells, LogFile, read_content
from perishopt.shop.ordering.log_ledger import LogLedger
from perishopt.shop.ordering.log_names import NO_RULE, LogNames
from perishopt.shop.ordering.log_rows import write_numbers
from perishopt.shop.ordering.logged_item import (
    ENTRY_KEYS,
    EarlierEntry,
    LoggedItem,
    describe_missed_days,
)
from perishopt.shop.ordering.refusals import Invalid
from perishopt.shop.ordering.schemas import Row
from perishopt.tables.input_table import InputTable
from perishopt.tables.validation.validate import DISCONTINUED, PreparedChunk
from perishopt.tables.writers import ENDINGS

_LONGEST_WAIT = 120  # In seconds. Another run holds the log only while it reads or writes it.
_FAULTS_NAMED = 3  # A row's message names no more of the log's wrong lines.
_LINES_NAMED = 10  # A longer list of lines that match no rule would not be read.
_SHUT_RUN = 7  # Shut days between two open ones lengthen the lead time by about this many at most.


class OrderLog:
    """One run's use of a log. Make it, join it to the rules, and run the job in `recording`."""

    def __init__(
        self, rules: InputTable, path: Any, today: int, calendar: RulesCalendar | None
    ) -> None:
        """Read the log, which need not exist. Raises InputError if it cannot be read or written."""
        require_type("log", path, str | os.PathLike, "the path of a CSV file")
        if path == "-" or Path(path).suffix.lower() in set(ENDINGS) - {".csv"}:
            raise InputError(f"The log must be a CSV file, such as log.csv, and not {path}.")
        if rules.swept:
            raise InputError("The rows of a sweep are not all ordered, so it can have no --log.")
        self.path = check_target(Path(path))
        self._partial = self.path.with_name(f".{self.path.name}.partial")
        self._rules, self._today, self._calendar = rules, today, calendar
        self.names = LogNames(rules)
        self._entries: dict[int, dict[str, str]] = {}  # By item: today's cells, by column.
        self._held: ExitStack | None = None  # It keeps the lock while the new log waits.
        with self._lock():
            self._read()
        self.is_new = not self._file.content
        self._ledger = LogLedger(self._file.rows, self._item, today)
        self._order_days = self._ledger.order_days(self.names.count)
        self._deliveries = self._ledger.deliveries_from(today)
        self._doubts = self._find_doubts()

    def stock_on(self, days: Array, items: Array) -> KnownStock:
        """Give what these items had to sell on these days. The item -1 has an empty row."""
        stock = self._ledger.stock_on(days, self.names.count + 1)
        return KnownStock(*(part[items] for part in stock))

    def last_days(self, chunk: PreparedChunk) -> list[int]:
        """Give each row's last day with an order before today, or 0."""
        return [self._order_days[k].max(initial=0) for k in self.names.items_of_rules(chunk)]

    def join(self, chunk: PreparedChunk) -> Array:
        """Give a LoggedItem for each valid row of a chunk of the rules."""
        items = self.names.items_of_rules(chunk)
        logged = objects([None] * len(items))
        for group in chunk.groups:
            for row, cells in zip(group.rows.tolist(), group.each(), strict=True):
                logged[row] = self._describe_item(int(items[row]), cells, int(chunk.lines[row]))
        return logged

    def add_results(self, chunk: PreparedChunk, results: Results) -> None:
        """Keep a chunk's counts and orders, to be written once all of them are known."""
        for row, item in enumerate(self.names.items_of_rules(chunk).tolist()):
            entry = self._entries[item] = {}
            if results["status"][row] == "advised":
                entry |= {name: results[key][row] or "" for name, key in ENTRY_KEYS.items()}
                entry["advised"] = write_numbers([results["order_now"][row]])
            elif results["status"][row] == DISCONTINUED:
                entry |= dict.fromkeys(ENTRY_KEYS, "") | {"ordered": "0", "advised": "0"}

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Put the new log in place once the block has delivered the orders, and not if it fails."""
        with ExitStack() as self._held:
            yield
            with report_write_errors(self.path, " Today's orders are not in it: run again."):
                os.replace(self._partial, self.path)

    def write_beside(self) -> None:
        """Write the new log under another name. No other run can use the log until it is moved."""
        assert self._held is not None, "The job must run inside `recording`."
        self._held.enter_context(self._lock())
        self._held.callback(self._remove_partial)
        with report_write_errors(self.path, " It is unchanged. Once that is mended, run again."):
            if read_content(self.path) != self._file.content:  # Another run or a person saved it.
                self._read()
            with self._partial.open("wb") as file:
                file.write(self._file.rewrite(*self._lay_out_entries()))
                file.flush()
                os.fsync(file.fileno())
            if self.path.exists():
                shutil.copymode(self.path, self._partial)

    @contextmanager
    def _lock(self) -> Iterator[None]:
        with report_write_errors(self.path):
            beside = self.path.with_name(f".{self.path.name}.lock")
            lock = lock_for_writing(self.path, beside, _LONGEST_WAIT)
        try:
            yield
        finally:
            lock.release()

    def _remove_partial(self) -> None:
        with suppress(OSError):
            self._partial.unlink()

    def _read(self) -> None:
        rules = self._rules
        self._file = file = LogFile(
            self.path, self.names.headers, rules.dialect, rules.options.encoding, self._today
        )
        self._item = self.names.items_of_log(file)
        self._todays_rows: dict[int, list[int]] = defaultdict(list)  # By item.
        for row in np.flatnonzero((file.rows.day == self._today) & (self._item != NO_RULE)):
            self._todays_rows[int(self._item[row])].append(int(row))

    def _rows_to_replace(self, item: int) -> list[int]:
        """Find an item's rows of today, apart from further ones that somebody added."""
        rows = self._todays_rows.get(item, [])
        return [row for row in rows if not math.isnan(self._file.rows.advised[row])] or rows[:1]

    def _earlier_entry(self, row: int) -> EarlierEntry:
        rows = self._file.rows
        ordered = math.nan if math.isnan(rows.ordered[row, 0]) else np.nansum(rows.ordered[row])
        is_typed = "advised" in self._file.places and not math.isnan(ordered)
        # A spreadsheet may round the numbers in one column, and not the parts in the other.
        is_corrected = is_typed and not math.isclose(ordered, rows.advised[row], abs_tol=0.01)
        return EarlierEntry(float(rows.on_hand[row]), float(ordered), is_corrected)

    def _lay_out_entries(self) -> tuple[dict[int, Cells], list[Cells]]:
        """Give the cells to change by row, and the rows to add."""
        file = self._file
        names = self.names.write_names(file)
        changed: dict[int, Cells] = {}
        added: list[Cells] = []
        for item, entry in self._entries.items():
            if not (rows := self._rows_to_replace(item)):
                added.append(
                    names[item] | file.place_cells({"date": iso_date(self._today)} | entry)
                )
            for row in rows if entry else ():  # An item with no answer keeps its earlier row.
                kept = ("ordered", "arrives") if self._earlier_entry(row).is_corrected else ()
                changed[row] = file.place_cells({n: t for n, t in entry.items() if n not in kept})
        return changed, added

    def _find_doubts(self) -> dict[int, list[Note]]:
        """Find the wrong lines before today, by item. Those of the whole file are under NO_RULE."""
        file = self._file
        doubts: dict[int, list[Note]] = defaultdict(list)
        for text in file.doubts:
            self._rules.warn(text)
            doubts[NO_RULE].append(Note(kinds.FILE_DOUBT, f"In the log: {text}"))
        for row, fault in sorted(file.rows.faults.items(), reverse=True):
            item = int(self._item[row])
            is_seen = item != NO_RULE and file.rows.day[row] < self._today
            if is_seen and len(doubts[item]) < _FAULTS_NAMED:
                text = f"Line {file.lines[row]} of the log is not fully used: {fault}."
                doubts[item].append(Note(kinds.LOG_DOUBT, text))
        if faulty := [notes[0].text for item, notes in doubts.items() if item != NO_RULE]:
            self._rules.warn(faulty[0])
        if text := self._describe_unmatched_orders():
            self._rules.warn(text)
            doubts[NO_RULE].append(Note(kinds.UNMATCHED_ORDER, text))
        return doubts

    def _describe_unmatched_orders(self) -> str:
        """Name the lines whose orders are on their way, and are counted for no item."""
        file = self._file
        is_lost = (self._item == NO_RULE) & file.rows.has_order_due(self._today)
        lines = [str(line) for line in file.lines[is_lost & ~self.names.is_of_other_store(file)]]
        if not lines:
            return ""
        if len(lines) > _LINES_NAMED:
            lines[_LINES_NAMED:] = [f"{len(lines) - _LINES_NAMED:,} more"]
        return (
            f"No rule matches the names on {'lines' if lines[1:] else 'line'} {join_words(lines)} "
            "of the log, so what was ordered there is not counted as on its way."
        )

    def _describe_item(self, item: int, cells: Row, line: int) -> LoggedItem:
        today, days = self._today, self._order_days[item]
        deliveries = self._deliveries.get(item, {})
        missed, may_lack_orders = self._find_missed_days(days, cells, line)
        if missed:
            self._rules.warn(describe_missed_days(missed))
        doubts = [*self._doubts.get(item, ()), *self._doubts.get(NO_RULE, ())]
        recent = days[days >= today - max(cells["lead_time"], 1)]
        for day in np.unique(recent[1:][np.diff(recent) == 0]).tolist():
            text = f"The log has several rows of it for {iso_date(day)}, whose orders are added up."
            doubts.append(Note(kinds.LOG_DOUBT, text))
        rows = self._rows_to_replace(item)
        return LoggedItem(
            last_day=int(days.max(initial=0)),
            due=tuple(sorted((day, units) for day, units in deliveries.items() if day > today)),
            delivered=deliveries.get(today, 0.0),
            missed=tuple(missed),
            may_lack_orders=may_lack_orders,
            earlier=self._earlier_entry(rows[0]) if rows else None,
            doubts=tuple(doubts),
        )

    def _find_missed_days(self, logged: Array, cells: Row, line: int) -> tuple[list[int], bool]:
        """Find the open days with no order since the last one, or within the lead time.

        Returns:
            Those days, and whether an order that was placed on one could still be on its way.
        """
        length = PERIOD_DAYS.get(time_unit(cells))
        if not (length and len(logged)):
            return [], False
        lead_time = int(cells["lead_time"])
        first = max(logged[0], min(logged[-1], self._today - (lead_time + _SHUT_RUN) * length))
        days = np.arange(self._today - length, first - 1, -length)[::-1]
        # A weekly order may be a few days early or late.
        after, before = (
            np.searchsorted(logged, days + d) for d in (-(length // 2), length // 2 + 1)
        )
        is_missed = after == before
        if not is_missed.any():
            return [], False
        is_open = np.full(len(days), True)
        if length == 1:
            with suppress(Invalid):  # The row itself is refused for that.
                is_open = ~shut_weekdays(cells)[weekday_of(days)]
            if self._calendar:
                is_open &= ~self._calendar.closures(line, int(days[0]), len(days))
        days, is_missed = days[is_open], is_missed[is_open]
        is_pending = np.arange(len(days)) > len(days) - lead_time
        is_named = is_missed & (is_pending | (days > logged[-1]))
        return days[is_named].tolist(), bool((is_missed & is_pending).any())
