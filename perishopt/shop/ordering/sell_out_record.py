"""Which of a history's periods sold out, by all the signs that the shop's files give together."""

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note
from perishopt.shop.history.sales import Sales
from perishopt.shop.history.sell_outs import (
    KnownStock,
    combine_signs,
    find_opening_stock,
    judge_by_stock,
    judge_by_waste,
)
from perishopt.shop.ordering import note_kinds as kinds

_RECENT_PERIODS = 28  # Older sell-outs hardly move the forecast.
# An order that is right sells out on about half of the days, so this many in a row are no chance.
_PERIODS_WITHOUT_WASTE = 10


class SellOutRecord:
    """The history's own columns come first, then the log's stock, and last a lack of waste.

    Attributes:
        sold_out: Where sales are only a floor on demand, by item and period.
        in_stock: Where there was surely something to sell.
    """

    def __init__(
        self, sales: Sales, first: int, keeps_a_day: Array, logged: KnownStock | None
    ) -> None:
        """
        Args:
            sales: The history.
            first: The first period of ordering. No waste from then on is seen.
            keeps_a_day: By item, whether all that is not sold in a period is thrown away.
            logged: What the order log shows, if there is one.
        """
        self._sales, self._first = sales, first
        self._has_log = logged is not None
        signs, self.in_stock = sales.sell_outs, sales.in_stock
        if logged is not None:
            opening = find_opening_stock(logged, sales.sold, keeps_a_day)
            self.in_stock = sales.in_stock | ((opening > 0) & np.isnan(signs))
            signs = combine_signs(signs, judge_by_stock(opening, sales.sold))

        by_waste = np.full(sales.sold.shape, np.nan)
        for store in np.unique(sales.store[keeps_a_day]):
            past = np.s_[sales.store == store, :first]
            by_waste[past] = judge_by_waste(sales.spoiled[past], sales.sold[past])
        by_waste[~keeps_a_day] = np.nan
        self._is_by_waste = np.isnan(signs) & (by_waste == 1)
        signs = combine_signs(signs, by_waste)
        self.sold_out, self._has_sign = signs == 1, ~np.isnan(signs)
        # By store. A column may mark only the periods that sold out, and be empty in the others.
        self._has_marks = [
            (sales.sell_outs[sales.store == store, self._recent(store)] == 1).any()
            for store in range(len(sales.spans))
        ]

    def note_on(self, item: int) -> Note | None:
        """Say so if nothing shows which recent periods sold out, or only a doubtful sign."""
        sales = self._sales
        store, unit = sales.store[item], sales.unit
        recent = np.s_[item, self._recent(store)]
        is_by_waste = self._is_by_waste[recent][sales.sold[recent] > 0]
        if is_by_waste[-_PERIODS_WITHOUT_WASTE:].sum() == _PERIODS_WITHOUT_WASTE:
            text = (
                f"It has had no waste for {format_count(_PERIODS_WITHOUT_WASTE, unit)} or more, so "
                "it is taken to have sold out. If waste went unrecorded, the order is too large."
            )
            return Note(kinds.NO_WASTE, text)
        if self._has_log or self._has_marks[store] or self._has_sign[recent].any():
            return None
        text = (
            f"Nothing shows which {unit}s sold out, so orders can drift too low: record the counts "
            "and orders with --log."
        )
        return Note(kinds.SELL_OUTS_UNSEEN, text)

    def _recent(self, store: int) -> slice:
        end = min(self._first, self._sales.spans[store].stop)
        return slice(max(end - _RECENT_PERIODS, 0), end)
