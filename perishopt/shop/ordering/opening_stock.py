"""From a shop's count to the shelf of the day's model: stock by age, and orders by arrival.

A count may be one number, a list by age, or lots with dates. The stock file's count wins over
the row's own `on_hand` and `on_order`, and the orders of either win over the log's.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.notes import Note
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.compiled_day import OrderingRule
from perishopt.shop.ordering.day import ShelfState, Terms
from perishopt.shop.ordering.day_numbers import PERIOD_DAYS, iso_date, weekday_of
from perishopt.shop.ordering.item_row import time_unit
from perishopt.shop.ordering.joined_rows import JoinedRow
from perishopt.shop.ordering.refusals import Invalid
from perishopt.shop.ordering.schemas import LONGEST_LIFE
from perishopt.shop.ordering.stock_count import NEVER, Lot, StockCount

_PAST_DATE = -1  # This stands for the age of stock whose expiry date has gone by.


@dataclass
class _StockTally:
    """The units that a count names, before they are fitted to the item's shelf."""

    by_age: defaultdict[int, float]
    undated: float
    due: defaultdict[int, float]  # By the period of arrival, where 0 is tomorrow.


class OpeningStock(NamedTuple):
    shelf: ShelfState
    notes: list[Note]
    undated: float  # The units whose ages are guessed.
    counted: float  # The units that were counted today, or NaN if the shelf rests on no such count.
    own_orders: list[float] | None  # By period from tomorrow, if the shop says what is on its way.
    is_known: bool  # It is false where a shut shop was not counted, and the shelf is left empty.


def read_opening_stock(
    row: JoinedRow,
    terms: Terms,
    rule: OrderingRule,
    today: int,
    mean_demand: Array,
    next_delivery: int,
    is_shut: bool,
) -> OpeningStock:
    """Build the shelf as it is once today's delivery is in, with notes on how it was read.

    Args:
        row: The item's row, with its count.
        terms: The item's terms.
        rule: Its rule, whose usual deliveries suggest the ages of undated stock.
        today: The day number.
        mean_demand: The demand that is expected, by period from today.
        next_delivery: The periods until the first delivery that is ordered later than today.
        is_shut: Whether the shop is shut today and can order nothing, so that it needs no count.

    Raises:
        Invalid: The item has no count, or one that its terms do not allow.
    """
    count = row.count or StockCount()
    unit = time_unit(row.cells)
    is_stale = 0 < count.day < today or any(note.kind == kinds.OLD_COUNT for note in count.notes)
    if is_shut and is_stale:
        count = StockCount()
    has_own_count = bool(row.cells["on_hand"]) and not row.has_stock_file
    is_known = not is_shut or count.has_stock or has_own_count
    on_hand, notes = _choose_on_hand(row, count, terms) if is_known else ((), [])
    is_assumed = bool(notes) or not is_known
    notes += count.notes
    elapsed = (today - count.day) // PERIOD_DAYS.get(unit, today) if count.day else 0
    if elapsed:
        text = f"The count is of {iso_date(count.day)}, and lacks what was sold or delivered since."
        notes.append(Note(kinds.OLD_COUNT, text))
    case_lots, case_notes = _open_cases(count.case_lots, row.cells["step_order_quantity"])
    notes += case_notes
    lots = [*count.lots, *case_lots]
    tally = _StockTally(
        by_age=defaultdict(float, enumerate(on_hand) if len(on_hand) > 1 else ()),
        undated=sum(on_hand) if len(on_hand) == 1 else 0.0,
        due=defaultdict(float, enumerate(_choose_on_order(row, count, elapsed))),
    )
    for lot in lots:
        _add_lot(tally, lot, terms, today, unit)
    if not terms.shelf_life and any(lot.event == "expires" and lot.day < NEVER for lot in lots):
        text = "It has no shelf_life, so stock is counted whenever it expires."
        notes.append(Note(kinds.EXPIRY_UNUSED, text))

    shelf = ShelfState(terms)
    weekday = weekday_of(today)
    notes += _place_dated_stock(shelf, tally.by_age)
    if tally.undated > 0:
        shelf.stock += _guess_ages(tally.undated, terms, rule, weekday, float(np.mean(mean_demand)))
    else:
        shelf.backlog -= tally.undated
    own_orders = None
    if count.has_orders or row.cells["on_order"]:
        own_orders = [tally.due[period] for period in range(max(tally.due, default=-1) + 1)]
    elif row.logged:
        for day, units in row.logged.due:
            _add_lot(tally, Lot(units, "arrives", day), terms, today, unit)
    notes += _place_orders(shelf, tally.due, rule, next_delivery)
    counted = math.nan if is_assumed or elapsed else shelf.stock.sum() - shelf.backlog
    return OpeningStock(shelf, notes, max(tally.undated, 0.0), counted, own_orders, is_known)


def _choose_on_hand(
    row: JoinedRow, count: StockCount, terms: Terms
) -> tuple[Sequence[float], list[Note]]:
    """Choose between the stock file's `on_hand` and the row's. The file's lots come on top."""
    notes = []
    if count.has_stock:
        on_hand = count.lists.get("on_hand", ())
    elif on_hand := row.cells["on_hand"] or ():
        if row.has_stock_file:
            text = "It has no count in the stock file, so the sheet's on_hand is used."
            notes.append(Note(kinds.NOT_COUNTED, text))
    elif terms.shelf_life == 1:
        on_hand = (row.logged.delivered if row.logged else 0.0,)
        notes.append(Note(kinds.NOTHING_KEPT, "on_hand is empty, but nothing keeps overnight."))
    elif row.has_stock_file:
        raise Invalid("It has no count in the stock file. Add it, with 0 if none is left.")
    else:
        raise Invalid("on_hand is empty. Give the stock, with 0 if none is left, or --stock.")
    if min(on_hand, default=0) < 0 and not terms.waits:
        raise Invalid("on_hand is below 0. That is a backlog, which needs shortages=yes.")
    return on_hand, notes


def _choose_on_order(row: JoinedRow, count: StockCount, elapsed: int) -> Sequence[float]:
    """Prefer the stock file's orders, less those that arrived in the periods since its count."""
    if count.has_orders:
        return count.lists.get("on_order", ())[elapsed:]
    return row.cells["on_order"] or ()


def _open_cases(lots: Sequence[Lot], case: float) -> tuple[list[Lot], list[Note]]:
    """Turn lots that were counted in cases of no stated size into units, by the rule's case."""
    if not any(lot.quantity for lot in lots):
        return [], []
    if math.isnan(case):
        raise Invalid(
            "Its stock is counted in cases of no known size. Give the stock a column case_size, "
            "or the rule a step_order_quantity."
        )
    text = f"A case in the stock is taken to hold {case:g}, as the cases that are ordered do."
    opened = [lot._replace(quantity=lot.quantity * case) for lot in lots]
    return opened, [Note(kinds.UNIT_ASSUMED, text)]


def _add_lot(tally: _StockTally, lot: Lot, terms: Terms, today: int, unit: str) -> None:
    if not lot.event:
        tally.undated += lot.quantity
        return
    if unit not in PERIOD_DAYS:
        raise Invalid("Lots with dates need a time_unit of day or week.")
    periods_ahead = (lot.day - today) // PERIOD_DAYS[unit]
    if lot.event == "arrives" and lot.day > today:
        tally.due[min(max(periods_ahead, 1), LONGEST_LIFE) - 1] += lot.quantity
    elif lot.event != "expires":
        tally.by_age[max(-periods_ahead, 0)] += lot.quantity
    elif periods_ahead < 0:
        tally.by_age[_PAST_DATE] += lot.quantity
    elif terms.shelf_life:
        tally.by_age[max(terms.shelf_life - 1 - periods_ahead, 0)] += lot.quantity
    else:  # With no shelf life, the date of expiry says nothing of the age.
        tally.undated += lot.quantity


def _place_dated_stock(shelf: ShelfState, by_age: dict[int, float]) -> list[Note]:
    expired = 0.0
    for age, units in by_age.items():
        if units < 0:
            shelf.backlog -= units
        elif age == _PAST_DATE or age >= (shelf.terms.shelf_life or math.inf):
            expired += units
        else:
            shelf.stock[min(age, len(shelf.stock) - 1)] += units
    if not expired:
        return []
    text = f"{expired:g} in stock are past their date, and are not counted."
    return [Note(kinds.PAST_DATE, text)]


def _place_orders(
    shelf: ShelfState, due: dict[int, float], rule: OrderingRule, next_delivery: int
) -> list[Note]:
    terms = shelf.terms
    shelf.pipeline = np.zeros(max(terms.lead_time, max(due, default=-1) + 1))
    shelf.pipeline[list(due)] = list(due.values())
    # Today's order must last until the next delivery, so what comes only then is no help.
    in_time = next_delivery - 1
    if not (len(rule.weights) and shelf.pipeline[in_time:].any()):
        return []
    shelf.pipeline = shelf.pipeline[:in_time]
    text = "Orders that arrive with the next delivery or later are not counted."
    return [Note(kinds.LATE_ORDERS_UNUSED, text)]


def _guess_ages(
    units: float, terms: Terms, rule: OrderingRule, weekday: int, demand: float
) -> Array:
    """Spread undated stock over the latest deliveries, as if the oldest stock had sold first."""
    stock = np.zeros(len(terms.spoils))
    youngest = 0 if terms.lead_time else 1  # With no lead time, today's delivery is yet to come.
    delivery_ages = [
        age
        for age in range(youngest, len(stock))
        if terms.orders_on[(weekday - age - terms.lead_time) % 7]
    ]
    if len(delivery_ages) < 2:
        stock[delivery_ages or -1] = units
        return stock
    # A usual delivery is a tenth above the demand that it serves, or else the rule's batch.
    batch = float(np.mean(rule.level) - np.mean(rule.reorder))
    usual = max(1.1 * demand * 7 / terms.orders_on.sum(), batch, units / len(delivery_ages))
    if terms.step:
        usual = math.ceil(usual / terms.step) * terms.step
    stock[delivery_ages] = np.clip(units - usual * np.arange(len(delivery_ages)), 0, usual)
    return stock
