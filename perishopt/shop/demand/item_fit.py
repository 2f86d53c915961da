"""What one item's history supports: its estimates, its status, and the notes on them."""

import math
from dataclasses import dataclass, field

from perishopt.common.notes import Note, NoteKind, message_of
from perishopt.shop.demand import fit_notes as kinds
from perishopt.shop.demand.decay import DecayEstimate
from perishopt.shop.demand.demand_curve import (
    DemandOutlook,
    DemandRegression,
    PriceResponse,
)
from perishopt.shop.history.fit_request import FitRequest
from perishopt.shop.history.gaps import ShopCalendar
from perishopt.shop.history.periods import Periods
from perishopt.shop.history.reading_notes import NO_PRICE
from perishopt.shop.history.sale_lines import HistoryItem
from perishopt.shop.history.stock_record import StockRecord

FITTED = "fitted"
POOLED = "pooled"
PRICE_HELD = "price_held"
TOO_LITTLE_DATA = "too_little_data"
DISCONTINUED = "discontinued"
FIT_STATUSES = (FITTED, POOLED, PRICE_HELD, TOO_LITTLE_DATA, DISCONTINUED)
NO_RESPONSE = PriceResponse(0.0, 0.0, 0.0)


@dataclass
class ItemFit:
    """One row of the fitted sheet. The steps of the fit fill it in."""

    item: HistoryItem
    periods: Periods
    unit: str
    is_dated: bool
    shop: ShopCalendar  # That of the item's store.
    has_prices: bool  # If not, every price in `periods` is 1, and stands for no figure.
    request: FitRequest  # It includes any controls that this item turned out to need.
    status: str = TOO_LITTLE_DATA
    verdict: list[Note] = field(default_factory=list)  # Why it has that status.
    remarks: list[Note] = field(default_factory=list)  # Its other notes.
    reading_doubts: list[Note] = field(default_factory=list)  # On how its history was read.
    stock: StockRecord | None = None
    demand: DemandRegression | None = None
    decay: DecayEstimate | None = None
    response: PriceResponse = NO_RESPONSE  # The response that the sheet gets.
    is_measured: bool = False  # Whether its own response, of either sign, is evidence.
    weak_instruments: bool = False
    lacks: list[str] = field(default_factory=list)  # Controls that would change its response.
    promotions: list[str] = field(default_factory=list)  # Controls that were added for that reason.
    doubts: list[NoteKind] = field(default_factory=list)  # The run's warnings that name this item.
    current_price: float = math.nan
    usual_price: float = math.nan  # The median of its last four weeks, or four longer periods.
    outlook: DemandOutlook | None = None
    shut_days: list[int] = field(default_factory=list)  # Weekdays, from 0 for Monday.
    last_seen: str = ""  # When it last sold or was listed, if it has gone off sale.
    record: tuple[float, float] = (0.0, 0.0)  # Its mean units and revenue in a period.

    @property
    def name(self) -> str:
        return " ".join(map(str, self.item.names))

    @property
    def is_held(self) -> bool:
        """Whether it has a demand, but only at today's price."""
        return bool(self.outlook and not self.response.value)

    @property
    def notes(self) -> list[Note]:
        """All the notes on the row, in the order of its message."""
        notes = []
        if self.last_seen:
            notes.append(Note(kinds.OFF_SALE, f"It has gone off sale: {self.last_seen}."))
        notes += self.verdict
        if not self.has_prices:
            notes.append(
                Note(
                    NO_PRICE,
                    "The history has no price, so fix_price is yours to set.",
                )
            )
        elif self.is_held:
            notes.append(Note(kinds.PRICE_HELD, "The price cannot be advised, so it is held."))
        return [*notes, *self.remarks, *self.reading_doubts]

    @property
    def message(self) -> str:
        """The text of the row's `fit_message`."""
        return message_of(self.notes)

    def set_verdict(self, kind: NoteKind, text: str) -> None:
        """Say why the item has its status, in place of any earlier reason."""
        self.verdict = [Note(kind, text)]

    def add_remark(self, kind: NoteKind, text: str) -> None:
        self.remarks.append(Note(kind, text))

    def hold_price(self, kind: NoteKind, reason: str) -> None:
        """Give the item no response to price, and say why."""
        self.status = PRICE_HELD
        self.response = NO_RESPONSE
        self.set_verdict(kind, reason)
