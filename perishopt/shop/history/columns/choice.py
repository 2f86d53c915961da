"""The choice of a history's columns while it is being made, which each step carries further."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, join_words, nearest, quote
from perishopt.common.notes import Note
from perishopt.shop.history.columns.cell_patterns import columns_differ, sample_rows
from perishopt.shop.history.columns.header_words import (
    meaning_name,
    meaning_of,
    names_a_circumstance,
    names_a_receipt,
)
from perishopt.shop.history.dates import has_times
from perishopt.shop.history.fit_request import FitRequest, column_option
from perishopt.shop.history.history_source import HistorySource
from perishopt.tables.formats.coded import CodedColumn, joint_codes
from perishopt.tables.numbers import parse_column

# The standard names of a history's columns.
AMOUNTS = ("price", "units_sold", "revenue")
OPTIONAL = ("unit_cost", "stock", "units_spoiled")
SOLD_OUT = "sold_out"  # It holds yes or no.
STANDARD = ("date", *AMOUNTS, "item", *OPTIONAL, SOLD_OUT)


class RivalColumn(NamedTuple):
    """A column that was passed over, though it could have been taken and has other cells."""

    chosen: CodedColumn
    other: CodedColumn
    name: str  # The standard name under which `other` would be read.


@dataclass
class ColumnChoice:
    """The columns that have a role so far, and those that are still spare."""

    source: HistorySource
    request: FitRequest
    lines: Array  # Where each row stands in the source.
    faults: dict[int, str]  # Why a row is malformed, by its line.
    taken: dict[str, CodedColumn]  # The date and the numbers, by standard name.
    by: dict[str, CodedColumn]  # The columns that name an item.
    pool: dict[str, CodedColumn]  # The column that names its group.
    factors: dict[str, CodedColumn]  # The controls and instruments.
    spare: dict[int, CodedColumn]  # By place in the header.
    decimal: str = ""  # The decimal mark, once it is known.
    guessed: list[str] = field(default_factory=list)  # The names that no header or option gave.
    rivals: list[RivalColumn] = field(default_factory=list)
    doubts: list[Note] = field(default_factory=list)

    @property
    def is_export(self) -> bool:
        """Whether the file is in a till's words, and not in our standard names."""
        labels = {"item", "item_name", *self.by}
        return bool(set(self.guessed) - labels) or "units_sold" not in self.taken

    @property
    def has_times(self) -> bool:
        return has_times(self.taken["date"].distinct)

    def item_codes(self) -> Array:
        """Return a code for the item of each row."""
        return joint_codes(list(self.by.values()), len(self.lines))

    def sample_numbers(self, cells: CodedColumn) -> Array:
        """Read a column's cells as numbers, in the rows on which guesses are checked."""
        part = cells.take(sample_rows(len(cells.codes)))
        return parse_column(part.distinct, self.decimal)[0][part.codes]

    def find_spare(self, *meanings: str) -> list[CodedColumn]:
        """Find the spare columns with any of these meanings, surest first. "" is no meaning."""
        found = (cells for cells in self.spare.values() if meaning_name(cells.header) in meanings)
        return sorted(found, key=header_rank)

    def remove_spare(self, *columns: CodedColumn) -> None:
        self.spare = {
            place: cells
            for place, cells in self.spare.items()
            if not any(cells is column for column in columns)
        }

    def take(self, name: str, cells: CodedColumn) -> None:
        """Guess that a column is the one with this standard name."""
        self.remove_spare(cells)
        self.taken[name] = cells
        self.guessed.append(name)

    def take_surest(
        self, name: str, found: Sequence[CodedColumn], read: Callable[[Any], Any]
    ) -> None:
        """Take the first of several columns, and record the next one that differs as its rival.

        Args:
            name: The standard name to give it.
            found: The candidates, surest first.
            read: Turns a cell into the value by which two columns are compared.

        Raises:
            InputError: The rival is just as sure.
        """
        best, *others = found
        rivals = [cells for cells in others if columns_differ(best, cells, read)]
        if rivals and header_rank(rivals[0]) == header_rank(best):
            first = best.header
            second = rivals[0].header
            raise InputError(
                f"Either {quote(first)} or {quote(second)} could be {name}. Say which with "
                f"{column_option(name, first)} or {column_option(name, second)}."
            )
        self.take(name, best)
        if rivals:
            self.rivals.append(RivalColumn(best, rivals[0], name))

    def reassign(self, old: str, new: str) -> None:
        """Read the column that was taken as `old` under the name `new` instead."""
        cells = self.taken.pop(old)
        self.guessed = [name for name in self.guessed if name not in (old, new)]
        self.take(new, cells)
        self.rivals = [
            rival._replace(name=new) if rival.chosen is cells and rival.name == old else rival
            for rival in self.rivals
        ]

    def find_unexplained(self, suits: Callable[[CodedColumn], bool]) -> list[str]:
        """List the spare columns whose cells suit, and whose headers say nothing else of them."""
        return [
            cells.header
            for cells in self.find_spare("", "sales")
            if cells.header
            and not (names_a_circumstance(cells.header) or names_a_receipt(cells.header))
            and suits(cells)
        ]

    def missing_column_error(self, name: str, headers: Sequence[str]) -> InputError:
        """Build the error for a column that is needed, naming the spare ones that would suit."""
        guess = nearest(name, headers) or (headers[0] if len(headers) == 1 else "HEADER")
        remedy = column_option(name, guess)
        if len(headers) > 1:
            remedy += f", from {join_words(map(quote, headers[:8]), 'or')}"
        return InputError(f"{self.source.name} has no column {name}. Name it: {remedy}")


def header_rank(cells: CodedColumn) -> float:
    """Return how unsure the meaning of a column's header is. 0 is the surest."""
    meaning = meaning_of(cells.header)
    return meaning.rank if meaning else np.inf
