"""--set and --sweep: columns whose values come from the call, crossed with the file's rows."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from perishopt.common import limits
from perishopt.common.arrays import Array, objects
from perishopt.common.errors import InputError, quote, require_type
from perishopt.models.columns import Meaning
from perishopt.tables.numbers import as_text, is_per_cent, list_items, parse
from perishopt.tables.source import Chunk, Percentage


class Override(NamedTuple):
    name: str
    values: Array
    swept: bool


def overrides_from(
    fixed: Mapping[str, Any] | None, swept: Mapping[str, Any] | None
) -> list[Override]:
    for argument, given in (("set", fixed), ("sweep", swept)):
        require_type(argument, given, Mapping | None, "a dict of columns and values")
        for name in given or ():
            require_type(f"A key of {argument}", name, str, "a column's name")
    found = [Override(name, objects([value]), False) for name, value in (fixed or {}).items()]
    found += [Override(name, _values(name, spec), True) for name, spec in (swept or {}).items()]
    check_size(grid_size(found))
    return found


def parse_override(override: Override, meaning: Meaning | None) -> Override:
    """Read an override's numbers now, because they do not follow the file's decimal mark."""
    if meaning is None or meaning.kind == "word" or override.values.dtype != object:
        return override
    name = override.name
    values = override.values
    if meaning.kind == "list":
        lists = [[_number(name, item) for item in list_items(value)] for value in values]
        # A single number stays one, since another model may have no list under this name.
        cells = [items[0] if len(items) == 1 else items or None for items in lists]
        return override._replace(values=objects(cells))
    numbers = [_number(name, value) for value in values]
    signed = any(isinstance(number, Percentage) for number in numbers)
    return override._replace(values=objects(numbers) if signed else np.array(numbers))


def grid_size(overrides: Iterable[Override]) -> int:
    return math.prod(len(override.values) for override in overrides)


def check_size(rows: float) -> None:
    if rows > limits.SWEEP_ROWS:
        raise InputError(
            f"The sweep makes {rows:,.0f} rows, over the limit of {limits.SWEEP_ROWS:,}."
        )


def cross_with_overrides(
    chunks: Callable[[int], Iterator[Chunk]], overrides: Sequence[Override], size: int
) -> Iterator[Chunk]:
    """Yield a source's chunks, with each row repeated for every combination of the overrides.

    Each override adds a column. The last sweep varies fastest.
    """
    if not overrides:
        yield from chunks(size)
        return
    shape = [len(override.values) for override in overrides]
    points = grid_size(overrides)
    for chunk in chunks(max(1, size // points)):
        total = len(chunk.lines) * points
        for first in range(0, total, size):
            rows, *places = np.unravel_index(
                np.arange(first, min(first + size, total)), (len(chunk.lines), *shape)
            )
            columns = [column[rows] for column in chunk.columns]
            columns += [o.values[place] for o, place in zip(overrides, places, strict=True)]
            faults = {i: chunk.faults[r] for i, r in enumerate(rows.tolist()) if r in chunk.faults}
            yield Chunk(columns, chunk.lines[rows], faults)


def _number(name: str, value: Any) -> float:
    as_point = parse(value, ".")
    as_comma = parse(value, ",")
    kind = Percentage if is_per_cent(value) else float
    if as_point is not None and ("," not in str(value) or as_comma is None):
        return kind(as_point)
    if as_point is None and as_comma is not None:
        return kind(as_comma)
    raise InputError(f"{name} is set to {quote(as_text(value))}, which is not a clear number.")


def _values(name: str, spec: Any) -> Array:
    if not isinstance(spec, str):
        values = objects(list(spec)) if isinstance(spec, Iterable) else objects([spec])
    elif ":" not in spec:
        values = objects([part.strip() for part in spec.split(",") if part.strip()])
    else:
        parts = [parse(part) for part in spec.split(":")]
        start, stop, count = [math.nan if p is None else p for p in (*parts, None, None)][:3]
        if len(parts) != 3 or not math.isfinite(start + stop + count) or count < 1 or count % 1:
            raise InputError(
                f"The sweep of {name} is {quote(spec)}; write start:stop:count, as in 0.1:0.5:5, "
                "or a list, as in 0.1,0.2,0.5."
            )
        check_size(count)
        # Round to 14 digits, so that 0.1:0.5:5 gives 0.3 and not 0.30000000000000004.
        digits = 14 - math.ceil(math.log10(max(abs(start), abs(stop), 1e-200)))
        values = np.linspace(start, stop, int(count)).round(digits)
        values[0] = start
        values[-1] = stop if count > 1 else start
        if is_per_cent(spec):
            values = objects([Percentage(value) for value in values])
    if not len(values):
        raise InputError(f"The sweep of {name} has no values.")
    return values
