"""Tables that come with typed cells: DataFrames, and other Python values."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array, objects
from perishopt.common.errors import InputError, join_words, quote
from perishopt.tables.layout.heading import join_heading_rows, units_under, weight_of
from perishopt.tables.numbers import LONG_CODE, clean_cell, is_long_code
from perishopt.tables.source import Chunk, Known, Source, Warn


def tidy_header(frame: pd.DataFrame, known: Known) -> tuple[pd.DataFrame, dict[int, str]]:
    """Give each column one name, and drop a row of units. Also return the units, by column."""
    units: dict[int, str] = {}
    if frame.columns.nlevels > 1:
        names, *lower = (
            [_level_text(label) for label in frame.columns.get_level_values(level)]
            for level in range(frame.columns.nlevels)
        )
        for level in lower:
            names, more = join_heading_rows(names, level, known)
            units |= more
        frame = frame.set_axis(names, axis="columns")
    if len(frame) > 1:
        first = [cells[0] for cells in _frame_chunk(frame.iloc[:1], 0).columns]
        if (more_units := units_under(list(map(str, frame.columns)), first, known)) is not None:
            return frame.iloc[1:], units | more_units
    return frame, units


def read_frame(frame: pd.DataFrame, name: str = "The table") -> Source:
    """Read a DataFrame. Each named level of its index is a column too, unless one has its name."""
    header = [str(column) for column in frame.columns]
    names = {str(n): i for i, n in enumerate(frame.index.names) if n is not None}
    levels = {n: i for n, i in names.items() if n not in header}

    def chunks(size: int) -> Iterator[Chunk]:
        for first in range(0, len(frame), size):
            part = frame.iloc[first : first + size]
            chunk = _frame_chunk(part, first)
            chunk.columns.extend(cells_of(part.index.get_level_values(i)) for i in levels.values())
            yield chunk

    def select(places: Sequence[int]) -> Iterator[Chunk]:
        columns: list[Any] = [column for _, column in frame.items()]
        columns += [pd.Series(frame.index.get_level_values(i)) for i in levels.values()]
        yield Chunk(columns, np.arange(1, len(frame) + 1), {}).only(places)

    return Source(name, [*header, *levels], chunks, "row", index_levels=len(levels), select=select)


def _level_text(label: Any) -> str:
    """Return a label as text. pandas's `Unnamed: 3_level_1` stands for an empty cell."""
    return "" if not clean_cell(label) or str(label).startswith("Unnamed: ") else str(label)


def cells_of(column: pd.Series | pd.Index) -> Array:
    """Return a column's cells as floats if it holds floats, or else as objects, None if empty."""
    if column.dtype == np.float64:
        return column.to_numpy(copy=True)
    values = objects(column.tolist())
    values[np.asarray(column.isna())] = None
    return values


def infer_column(cells: Array) -> Any:
    """Give cells the type that pandas would, except that whole numbers with gaps stay whole.

    pandas would make them floats, which print with a point and hold only about 15 digits.
    """
    if cells.dtype != object:
        return cells
    column = pd.Series(cells, dtype=object)
    try:
        inferred = column.infer_objects()
    except OverflowError:  # A cell such as 10**400.
        return column
    if inferred.dtype != np.float64:
        return inferred
    if pd.api.types.infer_dtype(column.dropna()) == "integer":
        with suppress(OverflowError, TypeError):  # A code of 19 digits may not fit 64 bits.
            return column.astype("Int64")
    return column if any(map(is_long_code, cells)) else inferred


def _frame_chunk(frame: pd.DataFrame, first: int) -> Chunk:
    lines = np.arange(first + 1, first + len(frame) + 1)
    return Chunk([cells_of(column) for _, column in frame.items()], lines, {})


def as_frame(
    data: Any, known: Known, warn: Warn, is_list: Known = lambda name: False
) -> pd.DataFrame:
    """Turn a table of Python values into a DataFrame.

    A dict may hold one scenario, or columns of them, or be what `DataFrame.to_dict` gave. `is_list`
    marks the columns whose cells are themselves lists.
    """
    if isinstance(data, pd.DataFrame):
        return data
    data = _as_built_in(data)
    if isinstance(data, list | tuple) and all(isinstance(row, Mapping | pd.Series) for row in data):
        return _frame(list(map(_as_dict, data)))
    if not isinstance(data, Mapping):
        raise InputError(f"Expected a path, a DataFrame or a dict, not {type(data).__name__}.")
    split_keys = {"columns", "data", "index", "index_names", "column_names"}
    if {"columns", "data"} <= set(data) <= split_keys:
        return _from_split(data)
    if _holds_rows(data, known):
        return _frame(list(map(_as_dict, data.values()))).set_axis(pd.Index(list(data)))
    return _from_columns(data, is_list, warn)


def _as_built_in(data: Any) -> Any:
    """Turn a Series into a dict, and a table of Polars or Arrow into a list of dicts."""
    if isinstance(data, pd.Series):
        _refuse_repeated(data.index)
        return data.to_dict()
    _refuse_repeated(getattr(data, "column_names", ()))  # Arrow allows what a dict would merge.
    method = getattr(data, "to_dicts", None) or getattr(data, "to_pylist", None)
    return method() if method else data


def _as_dict(row: Mapping[Any, Any] | pd.Series) -> dict[Any, Any]:
    _refuse_repeated(row.index if isinstance(row, pd.Series) else ())
    return dict(row)


def _refuse_repeated(names: Iterable[Any]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"The column {quote(name)} is given more than once.")


def _from_split(data: Mapping[str, Any]) -> pd.DataFrame:
    """Build a DataFrame from what `to_dict("split")` or `to_dict("tight")` gave."""
    try:
        if "index_names" in data:
            labelled = pd.DataFrame.from_dict(data, orient="tight")
            return _frame(data["data"], index=labelled.index, columns=labelled.columns)
        return _frame(data["data"], index=data.get("index"), columns=data["columns"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The dict's columns and data do not fit: {quote(error)}.") from None


def _holds_rows(data: Mapping[Any, Any], known: Known) -> bool:
    """Whether the inner keys name the columns, as they do after `to_dict("index")`."""
    if not data or not all(isinstance(row, Mapping | pd.Series) for row in data.values()):
        return False
    inner = list(dict(next(iter(data.values()))))
    return weight_of(inner, known) > weight_of(list(data), known)


def _from_columns(data: Mapping[Any, Any], is_list: Known, warn: Warn) -> pd.DataFrame:
    """Build a DataFrame from a dict of columns.

    A Series or a dict gives its cells by label, and a list by position. A single value goes to
    every row.
    """
    labelled = {
        name: value if isinstance(value, pd.Series) else _series(value)
        for name, value in data.items()
        if isinstance(value, Mapping | pd.Series)
    }
    # A Series of numbers for `fix_prices` is one list, unless it has the other columns' labels.
    others = [set(cells.index) for name, cells in labelled.items() if not is_list(name)]
    labelled = {
        name: cells
        for name, cells in labelled.items()
        if _is_column(name, cells, is_list) or set(cells.index) in others
    }
    ordered = {
        name: list(value)
        for name, value in data.items()
        if name not in labelled and _is_column(name, value, is_list)
    }
    aligned = _align_columns(labelled, list(ordered), warn) if labelled else None
    lengths = dict.fromkeys(labelled, 0 if aligned is None else len(aligned))
    lengths |= {name: len(cells) for name, cells in ordered.items()}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"The dict's columns differ in length: {sizes}.")
    count = next(iter(lengths.values()), 1)
    data = {name: list(v) if isinstance(v, pd.Series) else v for name, v in data.items()}
    columns = {name: ordered.get(name, [value] * count) for name, value in data.items()}
    if aligned is None:
        return _frame(columns)
    columns |= {name: aligned[name].array for name in labelled}
    return _frame(columns, index=aligned.index)


def _is_column(name: Any, value: Any, is_list: Known) -> bool:
    if not pd.api.types.is_list_like(value):
        return False
    return not is_list(name) or not all(map(pd.api.types.is_number, value))


def _align_columns(columns: dict[Any, pd.Series], ordered: list[Any], warn: Warn) -> pd.DataFrame:
    try:
        frame = _frame(columns)
    except (TypeError, ValueError):
        raise InputError(
            "The dict's columns cannot be aligned: their labels differ, and some are repeated."
        ) from None
    if short := [str(name) for name, cells in columns.items() if len(cells) < len(frame)]:
        warn(f"Some rows' labels are not in {join_words(short)}, so those cells count as empty.")
    if ordered and not all(cells.index.equals(frame.index) for cells in columns.values()):
        labels = quote(", ".join(map(str, frame.index[:20])))
        warn(f"{join_words(map(str, ordered))} has no labels, and is taken in the order {labels}.")
    return frame


def _series(cells: Mapping[Any, Any]) -> pd.Series:
    return _frame({"cells": list(cells.values())}, index=pd.Index(list(cells)))["cells"]


def _frame(data: Any, **axes: Any) -> pd.DataFrame:
    """Build a DataFrame as pandas does, but keep every digit of long codes that have gaps."""
    try:
        frame = pd.DataFrame(data, **axes)
    except OverflowError:  # A cell such as 10**400, which is then one invalid row.
        return pd.DataFrame(data, dtype=object, **axes)
    rounded = [
        k
        for k, (_, column) in enumerate(frame.items())
        if column.dtype == np.float64 and column.abs().max() >= LONG_CODE
    ]
    if rounded:
        if isinstance(data, Mapping):  # pandas would align a Series first, and convert it after.
            data = {n: c.astype(object) if isinstance(c, pd.Series) else c for n, c in data.items()}
        exact = pd.DataFrame(data, dtype=object, **axes)
        for k in rounded:
            frame.isetitem(k, infer_column(cells_of(exact.iloc[:, k])).array)
    return frame
