"""Finding the table in a grid of cells: across or downwards, under a title, among notes."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, zip_longest
from operator import itemgetter
from typing import Any

import numpy as np

from perishopt.common import limits
from perishopt.common.errors import InputError, quote
from perishopt.common.spelling import key
from perishopt.tables.layout.grid import (
    Banner,
    Block,
    Grid,
    Record,
    Selection,
    count_filled,
    is_comment,
    is_number,
    label_of,
    own_text,
    text_of,
    top_of,
)
from perishopt.tables.layout.heading import Heading, find_heading, known_in, units_under, weight_of
from perishopt.tables.source import Chunk, Known, Source, Warn

_FOOTNOTE = re.compile(r"(?i)(?:notes?|sources?|n\.?b)\b|\*|(?:\S+\s+){3}")
_CELLS_AT_ONCE = 300_000  # This is some 20 MB of Python's strings.


def chunk_of(lines: Sequence[int], rows: Sequence[list[Any]], faults: dict[int, str]) -> Chunk:
    """Turn rows of cells, which must be of one length, into a Chunk of columns."""
    width = len(rows[0])
    cells = np.fromiter(chain.from_iterable(rows), dtype=object, count=len(rows) * width)
    return Chunk([cells[k::width].copy() for k in range(width)], np.array(lines), faults)


class Body:
    def __init__(
        self, grid: Grid, heading: Heading, top: list[Record], known: Known, warn: Warn
    ) -> None:
        self._grid = grid
        self._heading = heading
        self._warn = warn
        names = heading.names
        self._width = len(names)
        self._known = [k for k, name in enumerate(names) if known(name)]
        self._span = _span(names, self._known)
        lengths = {len(c) for line, c in top if line > heading.last and not is_comment(c)}
        # Where every row ends in a spare delimiter, a longer row is no sign of shifted cells.
        self._usual = max(heading.cells, min(lengths, default=0))
        self._is_padded = lengths == {heading.cells}  # A spreadsheet saves rows of one length.

    def chunks(self, size: int) -> Iterator[Chunk]:
        return self._gather_chunks(self._grid.blocks(), size, range(self._width))

    def select(self, places: Sequence[int]) -> Iterator[Chunk]:
        wanted = Selection(
            places, self._heading.last, self._width, self._usual, 0 not in self._known
        )
        blocks = self._grid.runs(wanted) if self._grid.runs else self._grid.blocks()
        return self._gather_chunks(blocks, max(_CELLS_AT_ONCE // self._width, 1), places)

    def _gather_chunks(
        self, blocks: Iterable[Block | Chunk], size: int, places: Sequence[int]
    ) -> Iterator[Chunk]:
        lines: list[int] = []
        rows: list[list[Any]] = []
        for block in self._scenarios(blocks):
            if isinstance(block, Chunk):
                if rows:
                    yield self._chunk(lines, rows).only(places)
                lines, rows = [], []
                yield block
                continue
            lines += block.lines
            rows += block.rows
            whole = len(rows) - len(rows) % size
            for first in range(0, whole, size):
                part = slice(first, first + size)
                yield self._chunk(lines[part], rows[part]).only(places)
            del lines[:whole], rows[:whole]
        if rows:
            yield self._chunk(lines, rows).only(places)

    def _scenarios(self, blocks: Iterable[Block | Chunk]) -> Iterator[Block | Chunk]:
        previous = self._heading.last  # The last line that belongs to the table.
        for block in blocks:
            if isinstance(block, Chunk) or (
                block.rows and block.lines[0] > previous and self._is_plain(block.rows)
            ):
                previous = block.lines[-1]
                yield block
                continue
            lines, rows = [], []
            for line, cells in zip(*block, strict=True):
                after_a_gap = line > previous + 1
                if line > self._heading.last and self._is_scenario(line, cells, after_a_gap):
                    previous = line
                    lines.append(line)
                    rows.append(cells)
            yield Block(lines, rows)

    def _is_plain(self, rows: list[list[Any]]) -> bool:
        """Test quickly that all the rows are scenarios: two known columns are filled in each."""
        if len(self._known) < 2 or min(map(len, rows)) <= self._known[1]:
            return False
        first, *probes = (
            [cell for cell in set(map(itemgetter(k), rows)) if isinstance(cell, str)]
            for k in (0, *self._known[:2])
        )
        return not re.search("[#`]", "".join(first)) and all(map(str.strip, chain(*probes)))

    def _is_scenario(self, line: int, cells: list[Any], after_a_gap: bool) -> bool:
        if is_comment(cells):
            # "#1" in a column of labels names a scenario, if the rest of the row is there.
            whole = len(cells) >= self._width or self._grid.is_workbook
            return whole and 0 not in self._known and any(map(is_number, cells[1:]))
        own = [cell for cell in cells[self._span] if own_text(cell)]
        if len(own) > 1:
            return True
        if not own:
            self._warn_of_numbers_beside(cells, self._span.stop)
            return False
        label = label_of(own)
        is_note = isinstance(own[0], Banner) or (after_a_gap and _FOOTNOTE.match(label))
        if is_note and len(self._known) > 2:
            word = self._grid.line_word.capitalize()
            self._warn(f"{word} {line}, {quote(label)}, is taken for a note, not a scenario.")
            return False
        return True

    def _chunk(self, lines: list[int], rows: list[list[Any]]) -> Chunk:
        width = self._width
        if set(map(len, rows)) == {width}:
            return chunk_of(lines, rows, {})
        faults = {}
        for i, cells in enumerate(rows):
            if len(cells) < width:
                if not self._grid.is_workbook:
                    self._warn(
                        "Some rows have fewer cells than the header; their last cells count as "
                        "empty."
                    )
                rows[i] = cells + [""] * (width - len(cells))
            elif len(cells) > width:
                if self._has_slipped(cells):
                    spare = quote(" ".join(map(text_of, cells[width:])))
                    faults[i] = (
                        f"The row has too many cells: {len(cells)} for {width} columns, ending in "
                        f"{spare}. Quote any value that holds the separator."
                    )
                else:
                    self._warn_of_numbers_beside(cells, width)
                rows[i] = cells[:width]
        return chunk_of(lines, rows, faults)

    def _has_slipped(self, cells: list[Any]) -> bool:
        """Whether cells past the header were pushed there by a stray separator, or are a note."""
        spare = cells[self._width :]
        if self._grid.is_workbook:
            return False
        if not count_filled(spare):
            return len(cells) > self._usual and bool(text_of(cells[self._width - 1]))
        if self._is_padded and len(cells) == self._heading.cells:
            return is_number(spare[0])
        ends_in_a_number = self._width - 1 in self._known
        return bool(text_of(spare[0])) or any(map(is_number, spare)) or not ends_in_a_number

    def _warn_of_numbers_beside(self, cells: list[Any], start: int) -> None:
        """Warn of numbers beside the table, which may be a column that lost its name."""
        for k, cell in enumerate(cells[start:], start + 1):
            if cell != "" and is_number(cell):
                self._warn(f"Column {k} has numbers outside the table: they are not read.")
                return


def _span(names: list[str], known: list[int]) -> slice:
    """Find the table's own columns. An unnamed column parts it from what stands beside it."""
    if not known:
        return slice(0, len(names))
    start = max((k for k in range(known[0]) if not names[k]), default=0)
    stop = next((k for k in range(known[-1], len(names)) if not names[k]), len(names))
    return slice(start, stop)


# In a sheet laid out downwards, columns with these headings are not scenarios.
_UNIT_HEADINGS = {"unit", "units", "uom"}
_ANNOTATIONS = {"symbol", "description", "meaning", "note", "notes", "comment", "comments"}


def count_known_names(top: list[Record], known: Known) -> int:
    """Count the known names of columns that the table has, whichever way it runs."""
    across = known_in(find_heading(top, known).names, known) if top else ()
    return max(len(across), len(known_in(_labels(top), known)))


def tabulate(grid: Grid, known: Known, warn: Warn) -> Source:
    top = top_of(grid.records())
    if not top:
        raise InputError(f"{grid.name} is empty.")
    heading = find_heading(top, known)
    if _runs_downwards(top, heading, known):
        return _read_downwards(grid, known, warn)
    _warn_of_lines_above(grid, top, heading, known, warn)
    shown = {k: unit for (line, k), unit in grid.shown_units.items() if line > heading.last}

    def read_under(heading: Heading) -> Source:
        body = Body(grid, heading, top, known, warn)
        units = shown | heading.units
        return Source(
            grid.name, heading.names, body.chunks, grid.line_word, units=units, select=body.select
        )

    source = read_under(heading)
    if _is_one_short(heading, top):
        longer = heading._replace(names=["", *heading.names], cells=heading.cells + 1)
        source.with_row_names = read_under(longer)
    return source


def _is_one_short(heading: Heading, top: list[Record]) -> bool:
    """Whether every row has a cell more than the header, and no two start alike."""
    rows = [cells for line, cells in top if line > heading.last and not is_comment(cells)]
    return (
        {len(cells) for cells in rows} == {heading.cells + 1}
        and any(text_of(cells[-1]) for cells in rows)
        and len({text_of(cells[0]) for cells in rows}) == len(rows)
    )


def _labels(top: list[Record]) -> list[str]:
    return [label_of(record.cells) for record in top if count_filled(record.cells) > 1]


def _runs_downwards(top: list[Record], heading: Heading, known: Known) -> bool:
    """Whether the table's names run down its first column, and not across a row.

    Labels such as A, B and C are symbols too. If both ways have names, the way that explains more
    of the numbers is meant.
    """
    labels = _labels(top)
    down = len(known_in(labels, known))
    across = len(known_in(heading.names, known))
    weights = weight_of(labels, known), weight_of(heading.names, known)
    is_all_names = across >= 0.8 * count_filled(heading.names)
    if down < 2 or (down <= across and (weights[0] <= weights[1] or is_all_names)):
        return False
    if down > across and weights[0] > weights[1]:
        return True
    numbers_down = 0
    numbers_across = 0
    seen = set()
    for line, cells in top:
        numbers = [k for k, cell in enumerate(cells) if is_number(cell)]
        label = label_of(cells)
        if known(label) and label not in seen:
            numbers_down += len(numbers)
        if line > heading.last:
            numbers_across += _count_known(numbers, heading, known)
        seen.add(label)
    return weights[0] * numbers_down > weights[1] * numbers_across


def _count_known(places: Sequence[int], heading: Heading, known: Known) -> int:
    return sum(known(heading.names[k]) for k in places if k < len(heading.names))


def _warn_of_lines_above(
    grid: Grid, top: list[Record], heading: Heading, known: Known, warn: Warn
) -> None:
    """Warn of a parameter or a row of values above the heading. A title draws no warning."""
    word = grid.line_word.capitalize()
    most = max(2, len(known_in(heading.names, known)) / 2)
    rows = []
    for line, cells in top:
        if line >= heading.first or count_filled(cells) < 2:
            continue
        numbers = [k for k, cell in enumerate(cells) if is_number(cell)]
        if _count_known(numbers, heading, known) >= most and not is_comment(cells):
            rows.append(line)
        elif known(label := label_of(cells)) and (numbers or len(known_in(cells, known)) < 2):
            warn(f"{word} {line}, {quote(label)}, is above the header: not read.")
    if rows:
        which = f"s {rows[0]} to {rows[-1]} are" if rows[1:] else f" {rows[0]} is"
        warn(f"{word}{which} above the header, in {grid.line_word} {heading.first}: not read.")


def _read_downwards(grid: Grid, known: Known, warn: Warn) -> Source:
    wanted = (
        record
        for record in grid.records()
        if not is_comment(record.cells)
        and (count_filled(record.cells) > 1 or known(label_of(record.cells)))
    )
    lines = list(islice(wanted, limits.DOWNWARD_NAMES + 1))
    if len(lines) > limits.DOWNWARD_NAMES:
        raise InputError(
            f"{grid.name} runs downwards past the limit of {limits.DOWNWARD_NAMES:,} names."
        )
    first, *columns = (
        Record(number, list(cells))
        for number, cells in enumerate(zip_longest(*(r.cells for r in lines), fillvalue=""), 1)
        if count_filled(cells)
    )
    names = [text_of(cell) for cell in first.cells]
    shown = {line: unit for (line, _), unit in grid.shown_units.items()}
    units = {k: shown[record.line] for k, record in enumerate(lines) if record.line in shown}
    scenarios: list[Record] = []
    for column in columns:
        if (stated := _annotation(names, column.cells, known)) is not None:
            units |= stated
        elif scenarios and column.line > scenarios[-1].line + 1 and _is_note(column.cells):
            warn(f"Column {column.line}, {quote(label_of(column.cells))}, is taken for a note.")
        else:
            scenarios.append(column)

    def chunks(size: int) -> Iterator[Chunk]:
        for start in range(0, len(scenarios), size):
            numbers, rows = zip(*scenarios[start : start + size], strict=True)
            yield chunk_of(numbers, rows, {})

    return Source(grid.name, names, chunks, "column", units=units)


def _annotation(names: list[str], cells: list[Any], known: Known) -> dict[int, str] | None:
    """Return the units in a column of a downward table, or None if the column is a scenario.

    A column of symbols or descriptions is no scenario and has no units, so it gives an empty dict.
    """
    title = "" if known(names[0]) else key(text_of(cells[0])).lower()
    if title in _UNIT_HEADINGS:
        return {k: text_of(cell) for k, cell in enumerate(cells) if k}
    return {} if title in _ANNOTATIONS else units_under(names, cells, known)


def _is_note(cells: list[Any]) -> bool:
    return 2 * count_filled(cells) <= len(cells) and not any(map(is_number, cells))
