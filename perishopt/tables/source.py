"""A table of raw cells, whatever it was read from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

from perishopt.common.arrays import Array
from perishopt.common.errors import require_type

Warn = Callable[[str], None]
Known = Callable[[Any], bool]  # It tests whether a cell names a column of some model.


# "carried" cells stay as they were typed; "integer" and "list" cells are numbers too.
ColumnKind = Literal["carried", "text", "number", "integer", "list", "date"]


class Column(NamedTuple):
    name: str
    kind: ColumnKind


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    is_shared: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in ("encoding", "delimiter", "decimal"):
            require_type(name, getattr(self, name), str | None, "text")
        require_type("sheet", self.sheet, str | Integral | None, "a title, or a place from 1")


class SharedReadOptions(ReadOptions):
    """The options of a command that reads several files.

    The encoding and the decimal mark may be meant for only one of them. So they hold for a file
    only where that file does not show its own.
    """

    is_shared = True


@dataclass(frozen=True)
class Dialect:
    """How a text file was written, so that its results can be written the same way."""

    delimiter: str = ","
    decimal: str = "."
    encoding: str = "utf-8"
    sep_line: bool = False


class Unsaved(str):
    """A workbook's formula that has no saved value."""


class Placeholder(Unsaved):
    """A workbook's formula that was saved with the value 0 by a program that does not calculate."""


class Percentage(float):
    """A number that is shown, or was typed, as a percentage: 0.08 for 8%."""


class Hundredths(float):
    """A workbook's number whose format only writes a per cent sign after it: 8 for 8%."""


class Chunk(NamedTuple):
    columns: list[Array]
    lines: Array  # Where each row stands in its source, for messages.
    faults: dict[int, str]  # Rows that are malformed whatever their model.

    def only(self, places: Sequence[int]) -> "Chunk":
        return self._replace(columns=[self.columns[i] for i in places])


@dataclass
class Source:
    name: str
    header: list[str]
    chunks: Callable[[int], Iterator[Chunk]]  # It takes the number of rows in a chunk.
    place: str = "line"  # What a chunk's `lines` count: "line", "row" or "column".
    path: Path | None = None
    dialect: Dialect = field(default_factory=Dialect)
    # The unit of each column that has one in a row of units, or in the format of its cells.
    units: dict[int, str] = field(default_factory=dict)
    index_levels: int = 0  # How many of the last columns are a frame's index.
    # This reads only the columns at some places, which is quicker. Its chunks may have any size,
    # and their columns may be pandas Series.
    select: Callable[[Sequence[int]], Iterator[Chunk]] | None = None
    # The other reading of a header that is one cell short: R leaves its row names unnamed.
    with_row_names: "Source | None" = None
