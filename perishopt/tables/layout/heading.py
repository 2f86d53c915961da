"""A table's heading: one row of names or two, and perhaps a row of units or of symbols."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, zip_longest
from typing import Any, NamedTuple

from perishopt.common.spelling import key, readings
from perishopt.common.unit_words import is_plain_unit, is_unit, mentions_unit
from perishopt.tables.layout.grid import (
    Record,
    count_filled,
    is_comment,
    is_number,
    own_text,
    text_of,
)
from perishopt.tables.numbers import clean_cell
from perishopt.tables.source import Known

_NAMES_SEEN = 1000  # Only this many cells of a row are looked at.
_SYMBOL_WEIGHT = 0.1  # A, b or K may as well be a class or a label as a parameter.


class Heading(NamedTuple):
    names: list[str]
    units: dict[int, str]
    first: int  # The heading's first line.
    last: int  # The heading's last line.
    cells: int  # How many cells its line has, with the empty ones at the end.


def known_in(cells: Iterable[Any], known: Known) -> set[str]:
    return {text_of(cell) for cell in cells if known(cell)}


def weight_of(cells: Sequence[Any], known: Known) -> float:
    """Score how surely these cells are the names of columns."""
    names = known_in(cells[:_NAMES_SEEN], known)
    return round(sum(1 if len(key(name)) > 2 else _SYMBOL_WEIGHT for name in names), 6)


def find_heading(top: list[Record], known: Known) -> Heading:
    usable = [record for record in top if not is_comment(record.cells)] or top
    if not any(weight_of(record.cells, known) for record in usable):
        usable = top
    head = max(usable, key=lambda record: weight_of(record.cells, known))
    names = [own_text(cell) for cell in head.cells]
    names[0] = names[0].lstrip("# ") if known(names[0].lstrip("# ")) else names[0]
    heading = Heading(names, {}, head.line, head.line, len(names))

    # Two rows are the heading if together they name more than any one row does.
    for upper, lower in _wordy_pairs(usable):
        both, units = join_heading_rows(upper.cells, lower.cells, known)
        gain = weight_of(both, known) - weight_of(heading.names, known)
        if gain > 0.99:
            heading = Heading(both, units, upper.line, lower.line, len(lower.cells))
        elif lower is head and heading.first == head.line:
            heading = _extend_heading_up(heading, upper, both, units, known)
    for record in usable:
        if heading.last < record.line <= heading.last + 2:
            if (more := _extend_heading_down(heading, record, known)) is None:
                break
            heading = more
    while not heading.names[-1]:
        heading.names.pop()
    return heading


def join_heading_rows(
    upper: Sequence[Any], lower: Sequence[Any], known: Known
) -> tuple[list[str], dict[int, str]]:
    """Join a heading in two rows, such as `Max` over `price`, into its names and its units."""
    names = []
    groups = []
    units = {}
    group = ""
    for k, (above, below) in enumerate(zip_longest(upper, lower)):
        top = text_of(above)
        name = own_text(below)
        group = top or group
        if known(top) and _states_a_unit(name):
            units[k] = name
            name = own_text(above)
        elif not name:
            name = own_text(above)
        elif _states_a_unit(top) and known(name):
            units[k] = top
        elif whole := next(filter(known, _combinations(group, name, known)), None):
            name = whole
        elif known(name) and is_unit(unit := readings(top)[0].unit):
            units[k] = unit
        names.append(name)
        groups.append(group)
    counts = Counter(names)
    distinct_names = [
        f"{group} {name}" if name and counts[name] > 1 and group not in ("", name) else name
        for group, name in zip(groups, names, strict=True)
    ]
    return distinct_names, units


def units_under(names: Sequence[str], cells: Sequence[Any], known: Known) -> dict[int, str] | None:
    """Return a row's units by column, or None if it holds values for the known columns instead."""
    said = {
        k: text_of(cell)
        for k, (name, cell) in enumerate(zip(names, cells, strict=False))
        if known(name) and clean_cell(cell) and text_of(cell) != name
    }
    units = {k: text for k, text in said.items() if is_unit(text)}
    numbers = [text for text in said.values() if is_number(text)]
    if numbers and (set(numbers) != {"1"} or len(units) < 3):  # 1 is the unit of a pure number.
        return None
    likely = {k: text for k, text in said.items() if k in units or mentions_unit(text)}
    is_sure = units or len(set(likely.values())) > 2
    return likely if is_sure and 2 * len(likely) >= len(said) else None


def _wordy_pairs(records: list[Record]) -> Iterator[tuple[Record, Record]]:
    """Yield the pairs of neighbouring lines in which neither holds a number."""
    # Search from the right, where the numbers usually are.
    wordy = [r for r in records if not any(map(is_number, reversed(r.cells[:_NAMES_SEEN])))]
    return (
        (a, b) for a, b in pairwise(wordy) if b.line == a.line + 1 and count_filled(b.cells) > 1
    )


def _states_a_unit(text: str) -> bool:
    """Whether a heading's cell is a unit. `Rate`, `Time` and `Order` are parts of names there."""
    return is_plain_unit(text) or (is_unit(text) and "/" in text)


def _combinations(group: str, name: str, known: Known) -> list[str]:
    if not group or group == name or len(key(group) + key(name)) < 4:
        return []
    if known(group) and _states_a_unit(name):  # That unit is another column's.
        return []
    singular = re.sub(r"s\b", "", group, count=1)
    return [f"{group} {name}", f"{name} {group}", f"{singular} {name}", f"{name} {singular}"]


def _extend_heading_up(
    heading: Heading, upper: Record, both: list[str], units: dict[int, str], known: Known
) -> Heading:
    """Return the heading with what the line above it adds. A title adds nothing."""
    if count_filled(upper.cells) < 2 and not units:
        return heading
    pairs = enumerate(zip_longest(heading.names, both))
    gaps = [k for k, (name, whole) in pairs if whole and not name]
    is_grouping = (
        len(gaps) > 1 or count_filled(upper.cells) > 2 or any(known(both[k]) for k in gaps)
    )
    repeats = len(set(filter(None, heading.names))) < count_filled(heading.names)
    if (gaps and is_grouping) or repeats:
        return heading._replace(names=both, units=units, first=upper.line)
    return heading._replace(units=units)


def _extend_heading_down(heading: Heading, record: Record, known: Known) -> Heading | None:
    """Extend the heading down to this line, or return None if the line is no part of it."""
    names = heading.names
    cells = record.cells
    if (units := units_under(names, cells, known)) is not None:
        return heading._replace(units=heading.units | units, last=record.line)
    below = [
        cell for name, cell in zip(names, cells, strict=False) if known(name) and clean_cell(cell)
    ]
    # The line may repeat the names, from cells merged downwards, or give the paper's symbols.
    if len(below) < 2 or any(map(is_number, below)) or 4 * sum(map(known, below)) < 3 * len(below):
        return None
    lower = [own_text(cell) for cell in cells]
    parts = zip_longest(names, lower, fillvalue="")
    names = [a if known(a) or b in ("", a) else f"{a} {b}".strip() for a, b in parts]
    return heading._replace(names=names, last=record.line)
