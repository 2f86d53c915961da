"""An item's identity: its store, and its name or code.

The rules, the history and the stock file each name items in columns of their own. This module
says which columns of two tables correspond, and which spellings in them are one name.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from perishopt.common.errors import InputError, quote
from perishopt.common.formatting import format_label
from perishopt.shop.history.columns.header_words import meaning_name, plain_form
from perishopt.tables.writers import unescape_formula

_WHOLE_NUMBER = re.compile(r"0*(\d+)(?:\.0+)?")
_SIZE = re.compile(r" \([^()]*\)$")  # `fit` adds a size to a name in this way: Eggs (box).


def spell_name(cell: Any) -> str:
    """Write a name as text, so that 1070, 1070.0 and "1070" are spelt alike."""
    text = cell.strip() if isinstance(cell, str) else format_label(cell)
    return unicodedata.normalize("NFC", unescape_formula(text))


def fold_name(cell: Any) -> str:
    """Write a name without what retyping or a spreadsheet changes: case, spaces, leading zeros."""
    text = " ".join(spell_name(cell).casefold().split())
    return number[1] if (number := _WHOLE_NUMBER.fullmatch(text)) else text


class NameColumn:
    """A column that names items or stores, with the distinct names in it."""

    def __init__(self, header: str, cells: Iterable[Any]) -> None:
        self.header = header
        self._cells = cells

    @property
    def names_stores(self) -> bool:
        return meaning_name(self.header) == "store"

    @property
    def names_items(self) -> bool:
        return meaning_name(self.header) in ("item_name", "item_code")

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(map(spell_name, self._cells)) - {""}

    def find(self, cell: Any) -> str | None:
        """Find this column's spelling of a name from another table, or None if it lacks the name.

        An exact match comes first, so that a column with both 7a and 7A keeps them apart.
        """
        name = spell_name(cell)
        return name if name in self.names else self._by_folded_name.get(fold_name(name))

    def count_shared(self, other: "NameColumn") -> int:
        """Count this column's names that the other has too, with or without a size."""
        theirs = set(map(fold_name, other.names))
        ours = map(fold_name, self.names)
        return sum(name in theirs or _SIZE.sub("", name) in theirs for name in ours)

    def has_header_of(self, other: "NameColumn") -> bool:
        return plain_form(self.header) == plain_form(other.header)

    @cached_property
    def _by_folded_name(self) -> dict[str, str]:
        counts = Counter(map(fold_name, self.names))
        return {fold_name(name): name for name in self.names if counts[fold_name(name)] == 1}


ColumnPair = tuple[NameColumn, NameColumn]  # A column of the rules, and one of another table.


class RuleNames:
    """The columns by which a sheet of rules tells its items apart."""

    def __init__(
        self,
        item: Sequence[NameColumn],
        required: Sequence[NameColumn],
        optional: Sequence[NameColumn],
    ) -> None:
        """
        Args:
            item: The item's name or code, and then its other names or codes. Any one will do.
            required: The further columns without which two items would get one another's sales
                or stock. The store is one, if the rules have several.
            optional: The further columns that count only where the other table has them too.
        """
        self.item = item
        self.required = required
        self.optional = optional

    @property
    def columns(self) -> list[NameColumn]:
        return list(dict.fromkeys((*self.item, *self.required, *self.optional)))

    def has_item(self, cell: Any) -> bool:
        """Whether some rule is for an item of this name or code."""
        return any(column.find(cell) for column in self.item)

    def pair_with(self, theirs: Sequence[NameColumn], other_file: str) -> list[ColumnPair]:
        """Pair these columns with another table's, by their headers and by the names in them.

        Args:
            theirs: The columns of that table that could name anything, likeliest first.
            other_file: What messages call that table, such as "The stock".

        Returns:
            The item's pair, if there is one, and then the further pairs.

        Raises:
            InputError: The table lacks a required column.
        """
        pairs = self._pair_item(theirs)
        for ours in (*self.required, *self.optional):
            if any(ours is used for used, _ in pairs):
                continue
            unused = [column for column in theirs if all(column is not used for _, used in pairs)]
            if match := _find_counterpart(ours, unused, ours in self.required):
                pairs.append((ours, match))
            elif ours in self.required:
                raise InputError(
                    f"The rules tell items apart by {quote(ours.header)}, and "
                    f"{other_file.lower()} does not. Give it that column, or run each on its own."
                )
        return pairs

    def doubt_about_store(self, theirs: Sequence[NameColumn], other_file: str) -> str:
        """Give a sentence if the rules are for one store and another table for another, or "".

        The two may be names of one store, so the table is still used.
        """
        ours = next((c for c in self.columns if c.names_stores and len(c.names) == 1), None)
        stores = [column for column in theirs if column.names_stores]
        if ours is None or any(map(ours.count_shared, stores)):
            return ""
        if other := next((column for column in stores if len(column.names) == 1), None):
            its, own = (quote(next(iter(column.names))) for column in (other, ours))
            return f"{other_file} is that of the store {its}, but it is taken as that of {own}."
        return ""

    def _pair_item(self, theirs: Sequence[NameColumn]) -> list[ColumnPair]:
        further = (*self.required, *self.optional)
        pairs = [
            (ours, column)
            for column in theirs
            for ours in self.item
            if ours.has_header_of(column)
            or column.names_items
            or not (column.names_stores or any(map(column.has_header_of, further)))
        ]

        def merit(pair: ColumnPair) -> tuple[bool, int, bool, bool]:
            ours, column = pair
            shared = ours.count_shared(column)
            is_same_header = ours.has_header_of(column)
            # The numbers of shelves or lines may well be among the items' codes by chance.
            is_sure = bool(shared) and (is_same_header or column.names_items)
            return is_sure, shared, is_same_header, column.names_items

        return [max(pairs, key=merit)] if pairs else []


def _find_counterpart(
    ours: NameColumn, theirs: Sequence[NameColumn], is_required: bool
) -> NameColumn | None:
    """Find the column that holds the same thing as ours, such as `Location` for `store`."""
    alike = [column for column in theirs if ours.has_header_of(column)]
    if ours.names_stores:
        alike += [column for column in theirs if column.names_stores]
    if sharing := [column for column in alike if ours.count_shared(column)]:
        return max(sharing, key=ours.count_shared)
    if not is_required:  # One table's `Location` may be a shelf, and the other's a store.
        return None
    # Words, unlike small numbers, are not shared by chance.
    if not all(map(_WHOLE_NUMBER.fullmatch, ours.names)):
        alike = [c for c in theirs if 2 * ours.count_shared(c) > len(ours.names)] + alike
    return alike[0] if alike else None
