"""The results of some rows, as an array for each column."""

from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from perishopt.common.arrays import Array, objects
from perishopt.engine.evidence import Evidence
from perishopt.models.aims import PER_TIME


class Results(MutableMapping[str, Array]):
    """Result columns by name, of which `status` is always one.

    Numbers are floats, and NaN where empty. Text, and an indexed decision's tuples, are objects.

    Attributes:
        added: The results that perishopt or a command adds to the model's own, such as `binding`.
            They are kept apart because a formulation may have a result of the same name.
        evidence: What else the search knows about each row.
    """

    def __init__(
        self,
        columns: Mapping[str, Array],
        added: Mapping[str, Array] | None = None,
        evidence: Evidence | None = None,
    ) -> None:
        self._columns = dict(columns)
        self.added = dict(added or {})
        self.evidence = evidence or Evidence.unknown(self.count)

    @property
    def count(self) -> int:
        """The number of rows."""
        return len(self._columns["status"])

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __setitem__(self, name: str, values: Array) -> None:
        self._columns[name] = values

    def __delitem__(self, name: str) -> None:
        del self._columns[name]

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __or__(self, columns: dict[str, Array]) -> "Results":
        """Return a copy with these columns added or replaced."""
        return Results(self._columns | columns, self.added, replace(self.evidence))

    def copy(self) -> "Results":
        """Return a copy whose columns and evidence can be replaced. The arrays are shared."""
        return self | {}


@dataclass(eq=False)
class RowResult(Mapping[str, Any]):
    """One row of `Results`, as Python values. Empty cells are left out.

    Attributes:
        cells: The model's results, which this mapping gives.
        added: As in `Results`.
        proved: Whether a bound proves the answer, or None if no proof was asked for.
        residual: The KKT residual at the answer, or NaN if it was not checked.
        curvature: The least curvature along the directions that no constraint blocks, or NaN.
        fineness: How fine the model's sums had to be.
    """

    cells: dict[str, Any]
    added: dict[str, Any] = field(default_factory=dict)
    proved: bool | None = None
    residual: float = np.nan
    curvature: float = np.nan
    fineness: int = 0

    def __getitem__(self, name: str) -> Any:
        return self.cells[name]

    def __contains__(self, name: object) -> bool:
        return name in self.cells

    def get(self, name: str, default: Any = None) -> Any:
        return self.cells.get(name, default)

    def __iter__(self) -> Iterator[str]:
        return iter(self.cells)

    def __len__(self) -> int:
        return len(self.cells)


def blank_column(count: int, text: bool) -> Array:
    """Return a column of empty cells."""
    return np.full(count, None, dtype=object) if text else np.full(count, np.nan)


def merge_rows(count: int, parts: Iterable[tuple[Array, Results]]) -> Results:
    """Assemble the results of `count` rows from parts, each with the places of its rows."""
    whole = Results({"status": blank_column(count, True), "message": blank_column(count, True)})
    for rows, part in parts:
        _put_columns(whole._columns, count, rows, part._columns)
        _put_columns(whole.added, count, rows, part.added)
        whole.evidence.put(rows, part.evidence)
    return whole


def _put_columns(whole: dict[str, Array], count: int, rows: Array, part: dict[str, Array]) -> None:
    for name, values in part.items():
        if name not in whole:
            whole[name] = blank_column(count, values.dtype == object)
        whole[name][rows] = values


def select_rows(results: Results, rows: Array) -> Results:
    """Return the results of some rows, chosen by a mask or by their places."""
    return Results(
        {name: values[rows] for name, values in results._columns.items()},
        {name: values[rows] for name, values in results.added.items()},
        results.evidence.take(rows),
    )


def replace_rows(results: Results, rows: Array, better: Results) -> Results:
    """Return a copy in which these rows are replaced, in every column and in the evidence."""
    is_kept = np.ones(results.count, dtype=bool)
    is_kept[rows] = False
    kept = np.flatnonzero(is_kept)
    return merge_rows(results.count, [(kept, select_rows(results, kept)), (rows, better)])


def results_without_policy(status: str, messages: list[str]) -> Results:
    """Return rows that have only a status and a message."""
    return Results({"status": objects([status] * len(messages)), "message": objects(messages)})


def add_message(results: Results, row: int | np.integer, sentence: str) -> None:
    """Append a sentence to one row's message."""
    results["message"][row] = f"{results['message'][row]} {sentence}".strip()


def level_of(results: Results, name: str) -> Array:
    """Return a numeric result, which is all NaN if no row has it."""
    if name.endswith(PER_TIME):
        return level_of(results, name.removesuffix(PER_TIME)) / level_of(results, "cycle_time")
    return results[name] if name in results else blank_column(results.count, text=False)


def has_policy(results: Results) -> Array:
    """Tell which rows have a policy, and so a profit."""
    return ~np.isnan(level_of(results, "profit"))


def each_row(results: Results) -> Iterator[RowResult]:
    """Yield each row in turn."""
    columns = {name: values.tolist() for name, values in results.items()}
    added = {name: values.tolist() for name, values in results.added.items()}
    evidence = results.evidence
    fineness = np.nan_to_num(evidence.fineness)
    for row in range(results.count):
        yield RowResult(
            cells=_filled_cells(columns, row),
            added=_filled_cells(added, row),
            proved=bool(evidence.proved[row]) if evidence.proof_tried[row] else None,
            residual=float(evidence.residual[row]),
            curvature=float(evidence.curvature[row]),
            fineness=int(fineness[row]),
        )


def row_of(results: Results, row: int) -> RowResult:
    """Return one row."""
    return next(each_row(select_rows(results, np.array([row]))))


def _filled_cells(columns: dict[str, list[Any]], row: int) -> dict[str, Any]:
    cells = ((name, column[row]) for name, column in columns.items())
    return {name: cell for name, cell in cells if cell is not None and cell == cell}
