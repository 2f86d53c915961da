"""The quantities, dates and money of a row of `orders`, `replenish` or `simulate`."""

import math
from collections.abc import Callable, Iterable

from perishopt.common.formatting import format_short_day
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import Wording, count_places, figure

_SMALL_CHANGE = 5  # In money, of any usual currency.
_COUNTED_WHOLE = 10  # From this many units, a fraction of one hardly matters.


class MoneyColumn:
    """One sum of money for each row, with one rounding for all of them and for their totals."""

    def __init__(self, rows: Iterable[ResultRow], amount: Callable[[ResultRow], float]) -> None:
        self._amount = amount
        self._places = count_places(map(amount, rows))

    def format_cell(self, row: ResultRow) -> str:
        """Word a row's sum. NaN, which stands for one that is not known, gives an empty text."""
        return self.format_total([row])

    def format_total(self, rows: Iterable[ResultRow]) -> str:
        """Add up the known sums as they are shown, and word one total for each currency."""
        totals: dict[str, tuple[Wording, float]] = {}
        for row in rows:
            if not math.isnan(amount := self._amount(row)):
                currency = row.wording.units.currency
                wording, total = totals.get(currency, (row.wording, 0.0))
                totals[currency] = wording, total + round(amount, self._places)
        return " and ".join(
            wording.rounded_money(total, self._places) for wording, total in totals.values()
        )


def order_today(row: ResultRow) -> float:
    """Return today's order, as a supplier would take it."""
    return round_order(row, row.number("order_now"))


def round_order(row: ResultRow, units: float) -> float:
    """Round a loose amount to a tenth, or a large one to a unit, unless that is real money."""
    if not math.isnan(row.number("cases")):
        return units
    is_measure = bool(row.wording.units.quantity)
    if units >= _COUNTED_WHOLE and not is_measure and cost_of(row, 1) < _SMALL_CHANGE:
        return round(units, 0)
    is_cheap = 0 < cost_of(row, 0.1) < _SMALL_CHANGE
    return round(units, 1) if is_cheap or units >= 1 > cost_of(row, 0.1) else units


def cost_of(row: ResultRow, units: float) -> float:
    """Return what this many units cost, or 0 if that is not known."""
    cost = units * row.number("unit_cost")
    return cost if cost > 0 else 0.0


def keeps_one_day(row: ResultRow) -> bool:
    """Tell whether nothing of an item is kept until the next period."""
    life = row.number("shelf_life")
    return (life if life > 0 else row.number("max_cycle_time")) == 1


def round_expected(row: ResultRow, units: float) -> float:
    """Round an expected quantity as someone would count it.

    A history in which a few sales are fractions makes an item loose, but where its stock is counted
    in whole pieces, no part of that stock is a fraction either.
    """
    stock = round(row.list_total("stock_now"), 6)
    is_loose = row.text("whole_units").lower() in ("no", "n", "false", "0")
    is_in_pieces = stock > 0 and stock % 1 == 0 and not row.wording.units.quantity
    return round(units, 1 if is_loose and not is_in_pieces and units < _COUNTED_WHOLE else 0)


def format_exact(row: ResultRow, units: float) -> str:
    """Word a quantity that was counted or ordered. NaN gives an empty text."""
    if math.isnan(units):
        return ""
    return row.wording.quantity(units, 3) if row.wording.units.quantity else figure(units, 3)


def format_expected(row: ResultRow, units: float) -> str:
    """Word an expected quantity, rounded as someone would count it. NaN gives an empty text."""
    return format_exact(row, round_expected(row, units))


def format_stock(row: ResultRow) -> str:
    return format_exact(row, round(row.list_total("stock_now"), 6))


def format_day(row: ResultRow, column: str) -> str:
    """Word a date as in "Fri 2 Jul". A date that a spreadsheet has rewritten is left as it is."""
    day = row.day(column)
    return format_short_day(day) if day else row.text(column)


def has_guessed_ages(row: ResultRow) -> bool:
    """Tell whether some of the stock was counted with no date, though its age matters."""
    if keeps_one_day(row) or not row.list_total("stock_now") > 0:
        return False
    if row.has_column("stock_undated"):
        return row.number("stock_undated") > 0
    # The releases did not record this, but a count that is one number has no ages.
    return row.number("on_hand") > 0 and len(row.text("on_hand").split()) == 1
