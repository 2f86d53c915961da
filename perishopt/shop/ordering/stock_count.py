"""From one item's lines of a stock file to its count, with a note wherever two readings exist."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from perishopt.common.errors import join_words, quote
from perishopt.common.notes import Note, NoteKind
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.day_numbers import iso_date
from perishopt.shop.ordering.refusals import Invalid
from perishopt.shop.ordering.stock_words import CountUnit, LotStatus, read_status, read_unit

NEVER = date.max.toordinal()  # The day on which a lot expires, if it does not.


class Lot(NamedTuple):
    """A quantity of one item, with the one date that places it on the shelf or on its way."""

    quantity: float
    event: str  # "expires", "delivered" or "arrives". It is empty for a lot with no date.
    day: int  # The day number of that event.


@dataclass
class StockCount:
    """What the stock file says of one item."""

    lists: dict[str, tuple[float, ...]] = field(default_factory=dict)  # By column of STATE.
    lots: list[Lot] = field(default_factory=list)
    fault: str = ""  # Why one of the item's lines cannot be read.
    case_lots: list[Lot] = field(default_factory=list)  # In cases, whose size the file omits.
    day: int = 0  # The day number of the count, or 0 if the file does not say.
    notes: list[Note] = field(default_factory=list)

    @property
    def has_stock(self) -> bool:
        """Whether the file counts the item, and does not only forecast it or list its orders."""
        return bool(self.lots or self.case_lots) or "on_hand" in self.lists

    @property
    def has_orders(self) -> bool:
        """Whether the file says what is on its way."""
        is_lot_due = any(lot.event == "arrives" for lot in (*self.lots, *self.case_lots))
        return is_lot_due or "on_order" in self.lists


class StockLine(NamedTuple):
    """One line of a stock file, with its cells read."""

    location: str  # Such as "line 3 of the stock".
    numbers: dict[str, tuple[float, ...]]  # By meaning. An empty cell is left out.
    days: dict[str, int]  # Likewise.
    unit: str
    statuses: tuple[str, ...]
    labels: tuple[str, ...]  # The cells that tell it from the item's other lines, such as its lot.
    doubts: tuple[str, ...]  # Sentences about cells that were not read.


class ItemCounter:
    """Adds up one item's lines. Making it raises Invalid if they do not go together."""

    def __init__(self, lines: Sequence[StockLine], today: int, is_date_vague: bool) -> None:
        """
        Args:
            lines: The item's lines, in the order of the file.
            today: The day number that tells a lot on its way from one that has come.
            is_date_vague: Whether the date of the count is headed by no more than `date`.
        """
        self.count = StockCount()
        self._today = today
        self._left_out: dict[tuple[NoteKind, str], float] = defaultdict(float)  # Units, by reason.
        self._ordered: list[float] = []  # Each line's single on_order that has no date.
        lines = self._keep_latest_count(lines, is_date_vague)
        self._refuse_repeats(lines)
        self._units = self._settle_units(lines)
        for line in lines:
            try:
                self._add_line(line)
            except Invalid as fault:
                raise Invalid(f"In {line.location}: {fault}") from None
        self._add_undated_orders()
        for (kind, reason), units in self._left_out.items():
            if units:
                self._note(kind, f"{units:g} {reason}")

    def _note(self, kind: NoteKind, text: str) -> None:
        if Note(kind, text) not in self.count.notes:
            self.count.notes.append(Note(kind, text))

    def _keep_latest_count(self, lines: Sequence[StockLine], is_vague: bool) -> Sequence[StockLine]:
        """In a log of several counts, only the last one up to today holds."""
        dated = [line for line in lines if "counted" in line.days]
        if not dated:
            return lines
        days = {line.days["counted"] for line in dated}
        if min(days) > self._today or (
            is_vague and self._today not in days and max(days) > self._today
        ):
            raise Invalid(
                f"Its stock is dated {iso_date(max(days))}, which is still to come. Head that "
                "column counted, expires or arrives, or check --date."
            )
        latest = self.count.day = max(day for day in days if day <= self._today)
        # The same lot may have been counted twice on that day.
        by_lot = {_identify_lot(line): line for line in dated if line.days["counted"] == latest}
        kept = [*by_lot.values(), *(line for line in lines if "counted" not in line.days)]
        if len(kept) == len(lines):
            return lines
        is_recount = len(by_lot) < sum(line.days["counted"] == latest for line in dated)
        other_lots = {_identify_lot(line) for line in dated} - by_lot.keys()
        text = (
            f"The stock has several counts of it, so only the last, of {iso_date(latest)}, holds."
        )
        if is_recount or (is_vague and other_lots):
            advice = "If those lines are separate lots, head their date delivered or expires."
            self._note(kinds.STOCK_DOUBT, f"{text} {advice}")
        else:
            self._note(kinds.LATEST_COUNT, text)
        return kept

    def _refuse_repeats(self, lines: Sequence[StockLine]) -> None:
        seen: dict[object, StockLine] = {}
        for line in lines:
            earlier = seen.setdefault(_identify_lot(line), line)
            if earlier is line:
                continue
            is_one_lot = not line.days.keys() - {"counted"}
            if is_one_lot and "on_hand" in line.numbers and "on_hand" in earlier.numbers:
                raise Invalid(f"In {line.location}: on_hand is given a second time.")
            if line.numbers == earlier.numbers and any(map(any, line.numbers.values())):
                text = f"In {line.location}, an earlier line is repeated. Both are counted."
                self._note(kinds.STOCK_DOUBT, text)

    def _settle_units(self, lines: Sequence[StockLine]) -> dict[str, CountUnit]:
        """Read each unit, as the item's other lines show it to be meant."""
        units = {line.unit: read_unit(line.unit) for line in lines if line.numbers}
        singles = {unit.kind for unit in units.values()} - {"case", "pack"}
        if len(singles) > 1 and singles & {"kg", "l"}:
            names = join_words(quote(text or "each") for text in units)
            raise Invalid(f"Its stock is counted in {names}, which cannot be added up.")
        if len(singles - {"each"}) > 1 or any(map(str.isdigit, "".join(singles))):
            names = join_words(quote(text) for text, unit in units.items() if unit.kind in singles)
            self._note(kinds.STOCK_DOUBT, f"Each of {names} in the stock is taken as one unit.")
        for text, unit in units.items():
            if unit.kind == "pack" and singles:  # Beside single units, a pack holds several.
                units[text] = unit._replace(kind="case")
        return units

    def _size_of_unit(self, line: StockLine) -> float | None:
        """Give the units in each that this line counts, or None for a case of unknown size."""
        kind, size = self._units[line.unit]
        stated = line.numbers.get("case_size", (0.0,))[0]
        if kind in ("case", "pack"):
            size = size or stated or (None if kind == "case" else 1.0)
        if size is not None and (size != 1 or kind == "pack"):
            text = f"Each {quote(line.unit)} in the stock is counted as {size:g}."
            self._note(kinds.CASES_COUNTED if kind == "case" else kinds.UNIT_ASSUMED, text)
        elif stated > 1 and not line.unit and "cases" not in line.numbers:
            text = f"Its count is taken to be in single units, and not in cases of {stated:g}."
            self._note(kinds.UNIT_ASSUMED, text)
        return size

    def _add_line(self, line: StockLine) -> None:
        for text in line.doubts:
            self._note(kinds.STOCK_DOUBT, text)
        numbers = line.numbers
        if "forecast" in numbers:
            self._add_list("forecast", numbers["forecast"])
        if not numbers.keys() & {"on_hand", "quantity", "cases", "on_order"}:
            if line.days.keys() - {"counted"}:
                raise Invalid("a lot needs one number as its quantity.")
            return
        size = self._size_of_unit(line)
        days = {event: day for event, day in line.days.items() if event != "counted"}
        if "on_order" in numbers:
            # Beside on_order, a date of arrival is the order's, and not the stock's.
            arrival = days.pop("arrives", 0)
            if days.get("delivered", 0) > self._today:
                arrival = days.pop("delivered")
            self._add_orders(numbers["on_order"], size, arrival)
        held = numbers.get("on_hand") or numbers.get("quantity", ())
        if len(held) > 1 or min(held, default=0) < 0:  # It is the stock by age, or a backlog.
            if days or size is None:
                raise Invalid("a lot needs one number, 0 or more, as its quantity.")
            self._add_list("on_hand", tuple(units * size for units in held))
        elif held:
            self._add_stock(line, held[0], size, days)
        if cases := numbers.get("cases"):
            self._add_cases(line, sum(cases), sum(held), days)

    def _add_cases(self, line: StockLine, cases: float, loose: float, days: dict[str, int]) -> None:
        size = line.numbers.get("case_size", (0.0,))[0] or None
        if not cases:
            self._add_stock(line, 0.0, 1.0, days)
        elif loose and (size is None or loose >= cases * size):
            text = f"Its {loose:g} in stock are taken to include its {cases:g} in cases."
            self._note(
                kinds.UNIT_ASSUMED if loose == cases * (size or 0) else kinds.STOCK_DOUBT, text
            )
        else:
            self._add_stock(line, cases, size, days)

    def _add_stock(
        self, line: StockLine, quantity: float, size: float | None, days: dict[str, int]
    ) -> None:
        lot = self._place_lot(line, quantity * (size or 1), days)
        if lot is None:  # It was counted, though none of it can be sold.
            self.count.lots.append(Lot(0.0, "", 0))
        elif size is None:
            self.count.case_lots.append(lot)
        elif not lot.event and "on_hand" in line.numbers and "on_hand" not in self.count.lists:
            self.count.lists["on_hand"] = (lot.quantity,)
        else:
            self.count.lots.append(lot)

    def _place_lot(self, line: StockLine, units: float, days: dict[str, int]) -> Lot | None:
        """Put a lot on the shelf or on its way, or give None if it is not to be counted."""
        statuses = {read_status(text): text for text in line.statuses}
        for status, kind in (
            (LotStatus.NOT_FOR_SALE, kinds.NOT_FOR_SALE),
            (LotStatus.RESERVED, kinds.STOCK_DOUBT),
        ):
            if status in statuses:
                reason = f"in stock are marked {quote(statuses[status])}, and are not counted."
                self._left_out[kind, reason] += units
                return None
        if LotStatus.UNKNOWN in statuses and units:
            text = f"Stock marked {quote(statuses[LotStatus.UNKNOWN])} is taken to be for sale."
            self._note(kinds.STOCK_DOUBT, text)

        arrival = max(days.get("arrives", 0), days.get("delivered", 0))
        is_confirmed = any(line.statuses) and statuses.keys() == {LotStatus.FOR_SALE}
        has_come = is_confirmed or 0 < days.get("delivered", 0) <= self._today
        if LotStatus.ON_ORDER in statuses:
            return self._place_order(units, arrival or self._today + 1)
        if arrival > self._today and not 0 < days.get("delivered", 0) <= self._today:
            if not is_confirmed:
                return Lot(units, "arrives", arrival)
            days = {event: day for event, day in days.items() if event == "expires"}
            self._note(kinds.STOCK_DOUBT, "A lot that is yet to arrive is marked as in stock.")
        elif "arrives" in days and not has_come:
            if "expires" not in days:
                return self._place_order(units, arrival)
            if arrival < self._today:
                text = f"The lot that was due on {iso_date(arrival)} is taken to have come."
                self._note(kinds.STOCK_DOUBT, text)
        for event in ("expires", "delivered", "arrives"):
            if event in days:
                return Lot(units, event, days[event])
        return Lot(units, "", 0)

    def _place_order(self, units: float, arrival: int) -> Lot | None:
        if arrival < self._today:
            reason = (
                f"were due on {iso_date(arrival)}, and are not counted. Give them a new date, or "
                "count them as stock if they came."
            )
            self._left_out[kinds.OVERDUE, reason] += units
            return None
        if arrival == self._today and units:
            text = f"{units:g} that are due today are counted, on top of the stock."
            self._note(kinds.DUE_TODAY, text)
        return Lot(units, "arrives", arrival)

    def _add_orders(self, orders: tuple[float, ...], size: float | None, arrival: int) -> None:
        if len(orders) > 1:
            if size is None:
                raise Invalid("a list of orders must be in single units.")
            self._add_list("on_order", tuple(units * size for units in orders))
        elif size is not None and not arrival:
            self._ordered.append(orders[0] * size)
        elif lot := self._place_order(orders[0] * (size or 1), arrival or self._today + 1):
            (self.count.case_lots if size is None else self.count.lots).append(lot)

    def _add_undated_orders(self) -> None:
        ordered = [units for units in self._ordered if units]
        if len(ordered) > 1 and len(set(ordered)) == 1:  # The item's total may stand on each lot.
            text = f"Several of its lines have {ordered[0]:g} on order, which is counted once."
            self._note(kinds.STOCK_DOUBT, text)
            ordered = ordered[:1]
        if ordered or (self._ordered and "on_order" not in self.count.lists):
            self._add_list("on_order", (float(sum(ordered)),))

    def _add_list(self, column: str, values: tuple[float, ...]) -> None:
        if column in self.count.lists:
            raise Invalid(f"{column} is given a second time.")
        self.count.lists[column] = values


def _identify_lot(line: StockLine) -> object:
    """Give what tells one of an item's lots from another: all but its numbers and its count."""
    days = tuple(pair for pair in line.days.items() if pair[0] != "counted")
    return days, line.unit, line.statuses, line.labels
