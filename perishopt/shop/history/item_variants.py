"""One name that covers several things: sizes, packs and flavours, and extras that are paid for."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array, objects
from perishopt.common.errors import quote
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.columns.cell_patterns import holds_numbers
from perishopt.shop.history.columns.header_words import meaning_of, names_a_variant
from perishopt.shop.history.fit_request import FitRequest, by_option
from perishopt.tables.formats.coded import CodedColumn, joint_codes
from perishopt.tables.numbers import clean_cell

_PACK_RATIO = 1.1  # Sizes whose prices are closer than this are as good as one item.
_DAYS_TOGETHER = 3  # Variants that share fewer days may be one that was renamed.


class VariantSplit(NamedTuple):
    by: list[CodedColumn]  # The columns that name an item, with the variant added to the first.
    note: Note | None = None
    summed: Array | None = None  # The rows of the items whose variants are still summed.


def split_by_variant(
    by: list[CodedColumn],
    labels: Sequence[str],
    variant: CodedColumn,
    price: Array,
    day: Array,
    usable: Array,
    request: FitRequest,
) -> VariantSplit:
    """Make an item that comes in several units, sizes or flavours into one for each: Eggs (box).

    The caller's --by is not overruled, and neither are the names in their rules.

    Args:
        by: The columns that name an item.
        labels: What --by calls those columns.
        variant: The column of units, sizes or flavours.
        price: Each row's price.
        day: Each row's day.
        usable: Which rows are sales.
        request: The caller's options.
    """
    item = joint_codes(by, len(day))
    spelling = variant.map_cells(lambda cell: str(cell).casefold().rstrip(".s")).codes
    is_named = usable & variant.where(clean_cell)
    # An order may name its currency on its first line only.
    is_unit = bool((meaning := meaning_of(variant.header)) and meaning.rank < 1)
    priced = (is_named if is_unit else usable) & (price > 0)
    prices = pd.Series(price[priced]).groupby([item[priced], spelling[priced]]).median()
    spans = prices.groupby(level=0).agg(["min", "max"])
    differs_in_price = np.isin(item, spans.index[spans["max"] > _PACK_RATIO * spans["min"]])
    differs = differs_in_price.copy()
    if names_a_variant(variant.header) and not holds_numbers(variant) and request.by != ("item",):
        differs |= np.isin(item, _find_sold_together(*(c[is_named] for c in (item, spelling, day))))

    is_split = np.zeros(len(day), dtype=bool)
    if by and not request.by:
        spelled = variant.distinct[variant.codes[np.unique(spelling, return_index=True)[1]]]
        longer = by[0].pair_with(CodedColumn("", spelled, spelling), _add_variant)
        is_split = differs
        if request.rules and request.rules.item:
            is_known = request.rules.has_item
            has_rule_each = np.isin(item, item[longer.where(is_known) & variant.where(clean_cell)])
            is_split = has_rule_each | (differs & ~by[0].where(is_known))
        if is_split.any():
            cells = objects([*by[0].distinct, *longer.distinct])
            codes = np.where(is_split, longer.codes + len(by[0].distinct), by[0].codes)
            by = [CodedColumn(by[0].header, cells, codes).take(slice(None)), *by[1:]]
            by[0] = by[0].map_cells(lambda name: name)  # This merges the names that are equal.

    header = quote(variant.header)
    if (summed := differs & ~is_split).any():
        how = " and in price" if differs_in_price[summed].any() else ""
        text = (
            f"Units differ in {header}{how}, for {_count_items(item[summed])}, and are summed as "
            f"if they were alike. To fit each on its own: {by_option([*labels, variant.header])}"
        )
        return VariantSplit(by, Note(kinds.MIXED_PACKS, text), summed)
    if is_split.any():
        text = f"Each {header} is an item of its own, for {_count_items(item[is_split])}."
        return VariantSplit(by, Note(kinds.SPLIT_BY_PACK, text))
    return VariantSplit(by)


def _add_variant(name: Any, variant: Any) -> Any:
    return f"{name} ({variant})" if name and variant else name


def _count_items(item: Array) -> str:
    return format_count(len(np.unique(item)), "item")


def _find_sold_together(item: Array, variant: Array, day: Array) -> Array:
    """Find the items of which several variants sold on the same day, on several days."""
    kinds_a_day = pd.Series(variant).groupby([item, day]).nunique()
    days = (kinds_a_day > 1).groupby(level=0).sum()
    return days.index[days >= _DAYS_TOGETHER].to_numpy()


def price_without_extras(price: Array, extras: CodedColumn, item: Array, day: Array) -> Array:
    """Give each line the price of its item alone, since a paid extra is no change of price.

    That is the price of the same day's plain lines. On a day with none, it is what was paid less
    the extra's usual charge, or else the plain price of the nearest day before. For an item that
    is never sold plain, its most common choice of extras stands for plain.
    """
    rows = np.flatnonzero(price > 0)
    chosen = extras.map_cells(clean_cell)
    lines = pd.DataFrame(
        {"item": item[rows], "day": day[rows], "extra": chosen.codes[rows], "paid": price[rows]}
    ).sort_values("day", kind="stable")
    is_bare = ~chosen.where(bool)[rows][lines.index]
    rank = lines.groupby(["item", "extra"])["paid"].transform("size") + len(lines) * is_bare
    is_plain = rank == rank.groupby(lines["item"]).transform("max")

    shelf = lines["paid"].where(is_plain).groupby([lines["item"], lines["day"]]).transform("median")
    charge = (lines["paid"] - shelf).groupby([lines["item"], lines["extra"]]).transform("median")
    nearest = shelf.groupby(lines["item"]).ffill().groupby(lines["item"]).bfill()
    uncharged = (lines["paid"] - charge).round(9)
    plain = shelf.fillna(uncharged.where(uncharged > 0)).fillna(nearest)
    price = price.copy()
    # A free choice, such as "no ice", leaves a line's own price as good as a plain one's.
    price[rows[lines.index]] = lines["paid"].where(is_plain | (charge == 0), plain)
    return price
