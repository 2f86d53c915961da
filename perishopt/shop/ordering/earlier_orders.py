"""The rules' rows where they are an earlier day's results of `orders`, which may be fed back in.

Their `on_hand` and `on_order` were true on the day in their `date` column. What was on its way
then has partly arrived since, and is in today's count, so it must not be counted again.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from perishopt.common.notes import Note
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.day_numbers import PERIOD_DAYS, iso_date, read_day_numbers
from perishopt.shop.ordering.item_row import time_unit
from perishopt.shop.ordering.stock_count import StockCount
from perishopt.tables.input_table import InputTable
from perishopt.tables.numbers import clean_cell, parse, parse_list
from perishopt.tables.validation.schema import Records
from perishopt.tables.validation.validate import PreparedChunk

_RESULTS_READ = ("date", "stock_now", "stock_due", "order_now", "arrives")
_CHUNK_ROWS = 50_000


class EarlierOrders:
    """Brings such rows up to today, and keeps the notes that say so."""

    def __init__(self, rules: InputTable, today: int, date_order: str | None) -> None:
        self._today = today
        self._mark = rules.dialect.decimal
        self._notes: dict[int, list[Note]] = defaultdict(list)  # By line.
        self._results: dict[int, dict[str, Any]] = {}  # By line.
        places = {name: rules.earlier[name] for name in _RESULTS_READ if name in rules.earlier}
        for chunk in rules.source.chunks(_CHUNK_ROWS) if "date" in places else ():
            for row, line in enumerate(chunk.lines.tolist()):
                self._results[line] = {name: chunk.columns[k][row] for name, k in places.items()}
        cells = (row.get(name) for row in self._results.values() for name in ("date", "arrives"))
        dates = [cell for cell in dict.fromkeys(cells) if clean_cell(cell)]
        days = read_day_numbers(dates, date_order, "the rules' column date") if dates else []
        self._day_numbers = dict(zip(dates, days, strict=True))
        # The places among the inputs of the columns that come from the file, and not from --set.
        self._own_places = {
            meaning.name: found[0]
            for meanings in rules.validator.meanings.values()
            for meaning, found in meanings.items()
            if rules.origins[found[0]] < len(rules.source.header)
        }
        self._is_order_set = any(
            meaning.name == "on_order" and "on_order" not in self._own_places
            for meanings in rules.validator.meanings.values()
            for meaning in meanings
        )

    def bring_up_to_date(
        self,
        chunk: PreparedChunk,
        counts: Sequence[StockCount | None] | None,
        last_logged: Sequence[int],
    ) -> PreparedChunk:
        """Drop the orders that have arrived, both from the rows' values and from their output.

        `last_logged` is the last day of each row's item in the order log, or 0.
        """
        if not self._results:
            return chunk
        echo = list(chunk.echo)
        if (place := self._own_places.get("on_order")) is not None:
            echo[place] = echo[place].copy()
        groups = []
        for group in chunk.groups:
            on_order = group.values["on_order"].copy()
            for i, row in enumerate(group.rows.tolist()):
                count = (None if counts is None else counts[row]) or StockCount()
                still_due = self._update_row(
                    group, i, int(chunk.lines[row]), count, last_logged[row]
                )
                if still_due is not None and place is not None:
                    on_order[i] = still_due or None
                    echo[place][row] = " ".join(map(repr, still_due)) or None
            groups.append(replace(group, values=group.values | {"on_order": on_order}))
        return replace(chunk, echo=echo, groups=groups)

    def notes_for(self, chunk: PreparedChunk) -> list[list[Note]]:
        return [self._notes.get(line, []) for line in chunk.lines.tolist()]

    def _update_row(
        self, rows: Records, i: int, line: int, count: StockCount, last_logged: int
    ) -> tuple[float, ...] | None:
        """Give the row's orders that are still due, or None if its `on_order` is today's."""
        results = self._results[line]
        day = self._day_numbers.get(results["date"], 0)
        length = PERIOD_DAYS.get(time_unit({"time_unit": rows.values["time_unit"][i]}))
        elapsed = (self._today - day) // length if day and length else 0
        if elapsed <= 0:
            return None
        notes = self._notes[line] = []
        on_hand, on_order = rows.values["on_hand"][i], rows.values["on_order"][i] or ()
        if not count.has_stock and on_hand and "on_hand" in self._own_places:
            notes += self._notes_on_count(on_hand, results, day)
        if self._is_order_set or not self._is_as_counted(on_order, results):
            return None
        if last_logged >= day:  # The log knows of those orders, and of that day's own too.
            return ()
        if not count.has_orders:
            notes += self._notes_on_orders(sum(on_order[:elapsed]), results, day)
        return on_order[elapsed:]

    def _is_as_counted(self, on_order: Sequence[float], results: dict[str, Any]) -> bool:
        """Tell whether nobody has changed `on_order` since it was read as `stock_due`."""
        if "stock_due" not in results or not any(on_order):
            return True
        due = parse_list(results["stock_due"], self._mark)
        # The latest orders may have been left out of stock_due.
        is_cut_short = 0 < len(due) <= len(on_order) and None not in due
        return is_cut_short and np.allclose(on_order[: len(due)], np.array(due, dtype=float))

    def _notes_on_count(
        self, on_hand: Sequence[float], results: dict[str, Any], day: int
    ) -> Iterator[Note]:
        counted = [units or 0.0 for units in parse_list(results.get("stock_now"), self._mark)]
        if counted and any(on_hand) and np.isclose(sum(on_hand), sum(counted)):
            text = f"on_hand is the same as on {iso_date(day)}: check that it is today's count."
            yield Note(kinds.OLD_COUNT, text)

    def _notes_on_orders(self, arrived: float, results: dict[str, Any], day: int) -> Iterator[Note]:
        if arrived:
            text = (
                f"on_order is that of {iso_date(day)}, so the {arrived:g} that were due by today "
                "are taken to be in the count."
            )
            yield Note(kinds.OLD_ORDERS, text)
        advised = parse(results.get("order_now"), self._mark) or 0.0
        if advised > 0 and self._day_numbers.get(results.get("arrives"), 0) > self._today:
            text = (
                f"The {advised:g} that were advised on {iso_date(day)} are not counted: if they "
                "were ordered, add them to on_order."
            )
            yield Note(kinds.OLD_ORDERS, text)
