"""A merged cell's value holds in every row and column that it covers."""

from collections.abc import Iterable, Iterator
from typing import Any

from perishopt.tables.grid import Banner, Block, Spread, filled
from perishopt.tables.xlsx import Area

_WIDEST = 1_000  # A wider one is a banner that runs to the sheet's edge.


def unmerged(blocks: Iterable[Block], merged: list[Area]) -> Iterator[Block]:
    """A row with no cell of its own stays absent: an item that is two rows high is one item."""
    waiting = sorted(merged, key=lambda area: area.lines.start, reverse=True)
    current: list[tuple[Area, Any]] = []
    for block in blocks:
        for line, cells in zip(*block, strict=True) if waiting or current else ():
            while waiting and waiting[-1].lines.start <= line:
                area = waiting.pop()
                own = cells[area.places.start :][:1] if area.lines.start == line else []
                current.append((area, own[0] if own else ""))
            current = [(area, value) for area, value in current if line in area.lines]
            is_banner = bool(current) and filled(cells) == 1
            for area, value in current:
                _fill(cells, area.places, value, is_banner and area.lines.start == line)
        yield block


def _fill(cells: list[Any], places: range, value: Any, is_banner: bool) -> None:
    """A title or a section's name, alone in its row, is not a value of each column."""
    if value == "" or is_banner:
        start = places.start + (value != "")
        cells[start : places.stop] = [""] * len(cells[start : places.stop])
        if type(value) is str and value and len(places) > 2:
            cells[places.start] = Banner(value)
        return
    count = min(len(places), max(_WIDEST, len(cells) - places.start))
    cells += [""] * (places.start - len(cells))
    beside = Spread(value) if type(value) is str else value
    cells[places.start : places.start + count] = [value, *[beside] * (count - 1)]
