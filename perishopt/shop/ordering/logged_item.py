"""What the order log says of one item, and what one morning adds to it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from perishopt.common.errors import join_words
from perishopt.common.notes import Note
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.day_numbers import iso_date
from perishopt.shop.ordering.log_rows import PART_SEPARATOR, write_numbers

# A morning's entry travels with the row's results, under these keys, by the log's column.
ENTRY_KEYS = {name: f"log_{name}" for name in ("on_hand", "ordered", "arrives", "on_order")}
_DAYS_NAMED = 7  # More missed days than a week's are given as a span.
_MOST_OF = 0.9  # A count may lack a little of the delivery, through early sales or breakage.
_SAME = 1e-5  # The log rounds its numbers.


class EarlierEntry(NamedTuple):
    """What the log already has for today's date. NaN is an empty cell."""

    on_hand: float
    ordered: float
    is_corrected: bool  # Whether somebody typed the order, so that it is a fact and must stay.


class LoggedItem(NamedTuple):
    """One item's rows before today, as far as they bear on today's order."""

    last_day: int  # The last day with an order, even one of 0. It is 0 if there is none.
    due: tuple[tuple[int, float], ...]  # Each delivery after today: its day number and its units.
    delivered: float  # The units that were due today.
    missed: tuple[int, ...]  # The latest open days on which the log has no order.
    may_lack_orders: bool  # Whether an order of one of those days could still be on its way.
    earlier: EarlierEntry | None
    doubts: tuple[Note, ...]

    def notes(
        self, counted: float, own_orders: Sequence[float] | None, ordered: float, lead_time: int
    ) -> Iterator[Note]:
        """Give the doubts about the log, and say where today's figures disagree with it.

        Args:
            counted: Today's count, or NaN if there is none.
            own_orders: What is on its way, if the shop itself has said so.
            ordered: Today's order.
            lead_time: The item's, in periods.
        """
        yield from self.doubts
        yield from self._notes_on_missed_days(lead_time, has_own_orders=own_orders is not None)
        yield from self._notes_on_count(counted)
        if own_orders is not None:
            yield from self._notes_on_own_orders(sum(own_orders))
        yield from self._notes_on_second_run(ordered)

    def _notes_on_missed_days(self, lead_time: int, has_own_orders: bool) -> Iterator[Note]:
        if self.may_lack_orders and not has_own_orders:
            text = (
                f"{describe_missed_days(self.missed)} Anything that was ordered then is not "
                "counted as on its way: add it to the log, and run again."
            )
            yield Note(kinds.ORDERS_UNKNOWN, text)
        elif self.missed:
            yield Note(kinds.MISSED_DAYS, describe_missed_days(self.missed))
        elif lead_time > 1 and not (self.last_day or has_own_orders):
            text = (
                "The log has no earlier order of it, so nothing is taken to be on its way. "
                "If something is, give it with the count."
            )
            yield Note(kinds.ORDERS_UNKNOWN, text)

    def _notes_on_count(self, on_hand: float) -> Iterator[Note]:
        if 0 <= on_hand < _MOST_OF * self.delivered:
            text = (
                f"The count is {on_hand:g}, though the log has {self.delivered:g} arriving today. "
                "Count once the delivery is in, or correct the log if it is late."
            )
            yield Note(kinds.DELIVERY_NOT_COUNTED, text)

    def _notes_on_own_orders(self, on_order: float) -> Iterator[Note]:
        logged = sum(units for _, units in self.due)
        if self.last_day and abs(on_order - logged) > _SAME:
            text = f"{on_order:g} are on their way, as given, and not the log's {logged:g}."
            yield Note(kinds.LOG_OVERRULED, text)

    def _notes_on_second_run(self, ordered: float) -> Iterator[Note]:
        """Say if a second run changes the day's order, since the first may have been sent."""
        if self.earlier is None or math.isnan(self.earlier.ordered):
            return
        was_held, was_ordered, is_corrected = self.earlier
        if abs(was_ordered - ordered) <= _SAME:
            return
        if is_corrected:
            text = f"The log says that {was_ordered:g} were ordered on this date, and keeps that."
            yield Note(kinds.SECOND_RUN, text)
        else:
            count = "" if math.isnan(was_held) else f"count of {was_held:g} and its "
            text = f"This replaces the log's {count}order of {was_ordered:g} for this date."
            yield Note(kinds.SECOND_RUN, text)


def describe_missed_days(days: Sequence[int]) -> str:
    if len(days) > _DAYS_NAMED:
        when = f"{len(days):,} days from {iso_date(days[0])} to {iso_date(days[-1])}"
    else:
        when = join_words(map(iso_date, days))
    return f"The log has no order for {when}."


def write_entry(
    on_hand: float, deliveries: Sequence[tuple[int, float]], on_order: Sequence[float] | None
) -> dict[str, str]:
    """Write a morning's cells of the log, under their ENTRY_KEYS.

    Args:
        on_hand: The count, or NaN if the item was not counted today.
        deliveries: The day number and the units of each delivery that is ordered.
        on_order: The units by day from tomorrow, if the shop itself said what is on its way.
    """
    cells = {
        "on_hand": "" if math.isnan(on_hand) else write_numbers([on_hand]),
        "ordered": write_numbers(units for _, units in deliveries) or "0",
        "arrives": PART_SEPARATOR.join(iso_date(day) for day, _ in deliveries),
        "on_order": "" if on_order is None else write_numbers(on_order, " ") or "0",
    }
    return {ENTRY_KEYS[name]: text for name, text in cells.items()}
