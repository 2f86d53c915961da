"""How the order log names an item, and which of its rows are the items of today's rules.

The stock and the history are matched by whatever they share with the rules. That would not do for
a log, where one store's first run would take another store's rows for its own, and replace them.
"""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, quote
from perishopt.shop.history.columns.header_words import meaning_name
from perishopt.shop.history.item_identity import NameColumn, fold_name, spell_name
from perishopt.shop.ordering.item_matching import ItemKey, RuleItems, list_items_by_name, names_in
from perishopt.shop.ordering.log_file import LogFile
from perishopt.tables.formats.coded import CodedColumn, joint_codes
from perishopt.tables.input_table import InputTable
from perishopt.tables.validation.validate import PreparedChunk
from perishopt.tables.writers import escape_formula

NO_RULE = -1  # This stands for the item of a row that is none of today's rules'.
# A spreadsheet would round these to 4.00638E+12, or make a date or a number of them.
_FRAGILE = re.compile(r"\d{12,}|[-+]?\d+(?:[-/.,:eE]\d+)+|[-+]\d+|\d+%|(?i:true|false)")


class LogNames:
    """The rules' items, numbered in the order of their names.

    Attributes:
        headers: The columns that name an item in a new log.
        count: How many items the rules have.
    """

    def __init__(self, rules: InputTable) -> None:
        """Raises InputError if two rows of the rules cannot be told apart."""
        self._items = items = RuleItems(rules)
        names = items.names
        columns = [column for column in names.columns if column.names_stores and column.names]
        # In a fitted sheet of one unnamed item, the likeliest name is an estimate, which changes.
        columns += [c for c in names.item[:1] if c.names_items or not rules.validator.is_estimated]
        for column in names.columns:
            if len(self._keys_in([*columns, column])) > len(self._keys_in(columns)):
                columns.append(column)
        self._columns = list(dict.fromkeys(columns))
        self._numbers = {key: k for k, key in enumerate(sorted(self._keys_in(self._columns)))}
        self._keys = list(self._numbers)
        # By the places of some of the columns, each item's number by its names in those.
        self._by_fewer_names: dict[tuple[int, ...], dict[ItemKey, int]] = {}
        self.headers = [escape_formula(column.header) for column in self._columns]
        self.count = len(self._keys)
        if self.count < rules.rows:
            raise InputError(f"A log needs one row for each item. {self._describe_repeats(rules)}")

    def items_of_rules(self, chunk: PreparedChunk) -> Array:
        """Give the item of each row in a chunk of the rules."""
        return np.array([self._numbers[key] for key in self._keys_of(chunk)], dtype=int)

    def items_of_log(self, log: LogFile) -> Array:
        """Give the item of each of the log's rows, or NO_RULE."""
        spelt = [
            log.others[place].map_cells(partial(_find_name, column))
            for column, place in zip(self._columns, self._find_places(log), strict=True)
        ]
        joint = joint_codes(spelt, len(log.lines))
        _, first_rows, codes = np.unique(joint, return_index=True, return_inverse=True)
        # An empty cell could be any store's, in a log that other stores share.
        is_shared = [bool(rows.any()) for rows in self._mark_other_stores(log)]
        keys = (tuple(names.distinct[names.codes[row]] for names in spelt) for row in first_rows)
        return np.array([self._find_item(key, is_shared) for key in keys], dtype=int)[codes]

    def is_of_other_store(self, log: LogFile) -> Array:
        """Tell which of the log's rows are of a store that shares it, and has other rules."""
        return np.any([np.zeros(len(log.lines), bool), *self._mark_other_stores(log)], axis=0)

    def write_names(self, log: LogFile) -> list[dict[int, str]]:
        """Give the cells that name each item in a new row of this log, by their places."""
        rows: list[dict[int, str]] = [{} for _ in self._keys]
        for k, (column, place) in enumerate(
            zip(self._columns, self._find_places(log), strict=True)
        ):
            alike = Counter(map(fold_name, column.names))
            for cells, key in zip(rows, self._keys, strict=True):
                name = key[k]
                # Without its zeros, 007 would pass for the item 7.
                needs_zeros = name.startswith("0") and alike[fold_name(name)] > 1
                is_fragile = needs_zeros or _FRAGILE.fullmatch(name)
                cells[place] = f"'{name}" if is_fragile else escape_formula(name)
        return rows

    def _find_item(self, key: tuple[Any, ...], is_shared: list[bool]) -> int:
        """Match a row's names. A cell may be empty if the others tell all of the items apart."""
        given = tuple(k for k, name in enumerate(key) if name != "" or is_shared[k])
        if key in self._numbers or len(given) in (0, len(key)):
            return self._numbers.get(key, NO_RULE)
        if given not in self._by_fewer_names:
            numbers = {tuple(names[k] for k in given): n for names, n in self._numbers.items()}
            self._by_fewer_names[given] = numbers if len(numbers) == self.count else {}
        return self._by_fewer_names[given].get(tuple(key[k] for k in given), NO_RULE)

    def _mark_other_stores(self, log: LogFile) -> Iterator[Array]:
        """For each of our columns, mark the rows in which it names a store that the rules lack.

        Some run must have written that name, since one that was only typed may be a slip.
        """
        is_written = ~np.isnan(log.rows.advised if "advised" in log.places else log.rows.on_hand)
        for column, place in zip(self._columns, self._find_places(log), strict=True):
            cells = log.others[place]
            written = cells.distinct[np.unique(cells.codes[is_written & column.names_stores])]
            others = {fold_name(cell) for cell in written if _find_name(column, cell) is None}
            yield np.array([fold_name(cell) in others for cell in cells.distinct])[cells.codes]

    def _keys_in(self, columns: list[NameColumn]) -> set[ItemKey]:
        return self._items.keys_in([self._items.place_of(column) for column in columns]) or {()}

    def _keys_of(self, chunk: PreparedChunk) -> list[ItemKey]:
        places = [self._items.place_of(column) for column in self._columns]
        return [tuple(map(spell_name, cells)) for cells in names_in(chunk, places)]

    def _describe_repeats(self, rules: InputTable) -> str:
        if not self._columns:
            return "Give the rules a column `item`, with a name for each row."
        chunks = rules.prepare_chunks(rules.rows)
        counts = Counter(key for chunk in chunks for key in self._keys_of(chunk))
        repeated = list_items_by_name(key for key, count in counts.items() if count > 1)
        return f"The rules have several for {repeated}."

    def _find_places(self, log: LogFile) -> list[int]:
        """Find the log's column for each of ours. Raises InputError if they do not correspond."""
        theirs = {k: NameColumn(log.header[k], ()) for k in log.others}
        places = []
        for column in self._columns:
            meaning = meaning_name(column.header)
            found = [k for k, other in theirs.items() if column.has_header_of(other)]
            if column.names_stores or column.names_items:
                found += [k for k, other in theirs.items() if meaning_name(other.header) == meaning]
            if not found:
                raise InputError(
                    f"The rules have a column {quote(column.header)}, and the log none like it. "
                    "Add it to the log and fill it in, or give these rules a log of their own."
                )
            places.append(found[0])
            del theirs[found[0]]
        for k, other in theirs.items():
            has_stores = any(column.names_stores for column in self._columns)
            if other.names_stores and not has_stores and _is_filled(log.others[k]):
                raise InputError(
                    f"The log has a column {quote(other.header)}, and the rules none like it. "
                    "Say whose they are with --set store=NAME."
                )
        return places


def _find_name(column: NameColumn, cell: object) -> str | None:
    """Find the rules' spelling of a name in the log, which an apostrophe may have kept as text."""
    name = spell_name(cell)
    return name and (column.find(name) or column.find(name.removeprefix("'")))


def _is_filled(cells: CodedColumn) -> bool:
    return len(cells.codes) > 0 and all(map(spell_name, cells.distinct))
