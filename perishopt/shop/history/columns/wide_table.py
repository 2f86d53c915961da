"""A table with columns for each item, or for each date, turned into one with a row for each."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import objects
from perishopt.common.errors import InputError, join_words, nearest, quote
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.columns.cell_patterns import (
    could_be_amounts,
    count_pairs,
    holds_numbers,
    is_plainly_a_date,
    mostly_holds,
)
from perishopt.shop.history.columns.choice import ColumnChoice
from perishopt.shop.history.columns.header_words import (
    PARTS,
    is_sure,
    meaning_name,
    names_a_circumstance,
    names_a_receipt,
    says_total,
)
from perishopt.shop.history.dates import is_period_number
from perishopt.shop.history.reading_notes import Notify
from perishopt.tables.formats.coded import CodedColumn, joint_codes
from perishopt.tables.numbers import clean_cell

_FEWEST_DATES = 5  # Fewer headers that are dates may be the dates of a report's title.
_MOST_NAMED = 6  # More columns than this would only lengthen a message.
_UNITS_WORDS = r"units[\W_]*sold|quantity|qty|units|sold|volume|move|menge|sales"
_PRICE_WORDS = r"unit[\W_]*price|price|preis|prix|precio"


class _ItemPair(NamedTuple):
    """An item's name, and the places of its two columns."""

    name: str
    units: int
    price: int


def stack_wide_table(choice: ColumnChoice, notify: Notify) -> bool:
    """If the table has columns for each item or for each date, turn them into rows.

    Returns:
        Whether it had a column for each date, so that each of its rows was one item's.
    """
    header = choice.source.header
    pairs = [
        pair
        for pair in _find_item_pairs(header)
        if pair.units in choice.spare and pair.price in choice.spare
    ]
    dates = [i for i in choice.spare if is_plainly_a_date(header[i])]
    if len(dates) < _FEWEST_DATES:
        dates = _find_numbered_periods(choice)
    if pairs:
        _stack_items(choice, pairs, notify)
    elif len(dates) >= _FEWEST_DATES and "date" not in choice.taken:
        headings = [header[i] for i in dates]
        choice.taken["date"] = _stack_columns(choice, "date", headings, {"units_sold": dates})
        text = f"Each of {format_count(len(dates), 'column')} is taken as the units of its date."
        notify(Note(kinds.WIDE_TABLE, text))
        return True
    elif places := _find_item_columns(choice):
        _stack_units(choice, places, notify)
    return False


def add_store_of_rows(choice: ColumnChoice) -> None:
    """Keep stores apart in a table with a column for each date, where each has rows of its own."""
    for cells in choice.find_spare("store")[:1]:
        item = CodedColumn.of("", choice.item_codes())
        if count_pairs(item, cells) > len(item.distinct):
            choice.remove_spare(cells)
            choice.by[cells.header] = cells


def _find_numbered_periods(choice: ColumnChoice) -> list[int]:
    """Find headers such as `d_1` and `Week 1`. A table that has a column of dates has none."""
    if choice.find_spare("date"):
        return []
    return [i for i, cells in choice.spare.items() if is_period_number(cells.header)]


def _find_item_columns(choice: ColumnChoice) -> list[int]:
    """Find the columns of each item's units, in a table that has only a row for each date."""
    spare = choice.spare
    is_long = any(
        is_sure(cells.header) and not says_total(cells.header)
        for cells in choice.find_spare("item_name", "item_code", "units_sold", "price", "revenue")
    )
    if is_long or choice.taken.keys() & {"price", "revenue"} or "item" in choice.by:
        return []
    if choice.find_spare("units_sold", "sales"):
        return []
    dates = [choice.taken["date"]] if "date" in choice.taken else choice.find_spare("date", *PARTS)
    dates = dates or [cells for cells in spare.values() if mostly_holds(cells, is_plainly_a_date)]
    keys = [*dates, *choice.by.values(), *choice.find_spare("store")]
    if not dates or joint_codes(keys, len(choice.lines)).max() + 1 < len(choice.lines) / 2:
        return []
    places = [i for i, cells in spare.items() if _could_be_an_items_units(cells)]
    return places if len(places) > 1 else []


def _could_be_an_items_units(cells: CodedColumn) -> bool:
    header = cells.header
    # An item may be called Squid or Special, which look like headers of other things.
    is_free = meaning_name(header) in ("", "item_code", "item_name", "pack", "promotion", "extras")
    if not header or not is_free or names_a_circumstance(header) or names_a_receipt(header):
        return False
    is_signed = cells.where(lambda cell: clean_cell(cell).startswith("-")).mean() > 0.05
    return could_be_amounts(cells) and not is_signed


def _stack_units(choice: ColumnChoice, places: list[int], notify: Notify) -> None:
    names = [choice.source.header[i] for i in places]
    items = _stack_columns(choice, "item", names, {"units_sold": places})
    choice.by = {"item": items, **choice.by}
    listing = list(map(quote, names[: 2 * _MOST_NAMED]))
    if len(names) > len(listing):
        listing.append(f"{len(names) - len(listing)} more")
    notify(
        Note(kinds.WIDE_TABLE, f"Each column is taken as an item's units: {join_words(listing)}.")
    )


def _find_item_pairs(header: Sequence[str]) -> list[_ItemPair]:
    """Find headers such as `Kale units` and `Kale price`, if several items have them."""

    def find_stems(words: str) -> dict[str, int]:
        pattern = re.compile(rf"(?:{words})[\W_]*(.+)|(.+?)[\W_]*(?:{words})", re.IGNORECASE)
        found = (None if is_sure(text) else pattern.fullmatch(text) for text in header)
        return {match[1] or match[2]: i for i, match in enumerate(found) if match}

    units = find_stems(_UNITS_WORDS)
    prices = find_stems(_PRICE_WORDS)
    unpaired = [stem for stem in prices if stem not in units]
    pairs = []
    for stem, place in units.items():
        # A slip in one of the two, as in Folrida and Florida, is allowed for.
        match = stem if stem in prices else nearest(stem, unpaired, cutoff=0.8)
        if match:
            unpaired = [other for other in unpaired if other != match]
            pairs.append(_ItemPair(stem, place, prices[match]))
    return pairs if len(pairs) > 1 else []


def _stack_items(choice: ColumnChoice, pairs: list[_ItemPair], notify: Notify) -> None:
    stacks = {"units_sold": [p.units for p in pairs], "price": [p.price for p in pairs]}
    items = _stack_columns(choice, "item", [pair.name for pair in pairs], stacks)
    if "item" in choice.by:
        items = choice.by["item"].pair_with(items, _join_names)
    choice.by["item"] = items

    header = choice.source.header
    listing = ", ".join(
        f"{quote(header[pair.units])} with {quote(header[pair.price])}"
        for pair in pairs[:_MOST_NAMED]
    )
    if len(pairs) > _MOST_NAMED:
        listing += f", and {len(pairs) - _MOST_NAMED} more"
    notify(Note(kinds.WIDE_TABLE, f"Each pair of columns is an item's units and price: {listing}."))
    unread = [c.header for c in choice.find_spare("") if c.header and holds_numbers(c)]
    if unread:
        text = f"Not in a pair, and not read: {join_words(map(quote, unread[:_MOST_NAMED]))}."
        choice.doubts.append(Note(kinds.UNREAD_COLUMN, text))


def _stack_columns(
    choice: ColumnChoice, name: str, headings: list[str], stacks: dict[str, list[int]]
) -> CodedColumn:
    """Put spare columns one under another, and repeat the other columns to match.

    Args:
        choice: The choice so far. It takes the stacked columns.
        name: What the headings are: `item` or `date`.
        headings: The item or the date that each part of a stack is for.
        stacks: The places of the columns to stack, by the standard name of their stack.

    Returns:
        A column with the heading of each new row. Rows without units are left out.
    """
    count = len(choice.lines)
    stacked = {
        standard: CodedColumn.stack(standard, [choice.spare.pop(i) for i in places])
        for standard, places in stacks.items()
    }
    rows = np.flatnonzero(stacked["units_sold"].where(clean_cell))
    if not len(rows):
        raise InputError(f"{choice.source.name} has a header but no sales.")
    source_rows = rows % count
    choice.lines = choice.lines[source_rows]
    roles: list[dict[Any, CodedColumn]]
    roles = [choice.taken, choice.by, choice.pool, choice.factors, choice.spare]
    for role in roles:
        role.update({key: column.take(source_rows) for key, column in role.items()})
    choice.taken |= {standard: column.take(rows) for standard, column in stacked.items()}
    heading_codes = np.repeat(np.arange(len(headings)), count)
    return CodedColumn(name, objects(headings), heading_codes).take(rows)


def _join_names(first: Any, second: Any) -> str:
    return f"{first} {second}"
