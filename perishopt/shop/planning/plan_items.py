"""A table's rows as the items of a plan: their weights, their plans, and which must be kept."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, join_words, quote
from perishopt.common.formatting import format_label
from perishopt.models.catalog import load
from perishopt.models.rows import RowGroup
from perishopt.shop.planning.shared import KEEP, split_by
from perishopt.tables.input_table import InputTable
from perishopt.tables.limit_grammar import (
    StatedLimit,
    column_of,
    describe_missing_column,
    numeric_results,
    operand_values,
)
from perishopt.tables.numbers import clean_cell, parse_column
from perishopt.tables.validation.validate import PreparedChunk

_YES = ("yes", "y", "true", "1", "1.0")
_NO = ("no", "n", "false", "0", "0.0", "")


class PlanItems:
    """All of a table's rows, which a plan must hold at once. Each array runs over them."""

    def __init__(self, table: InputTable, limits: Sequence[StatedLimit], by: str | None) -> None:
        self._table, self._header = table, table.validator.header
        self.chunk: PreparedChunk = next(table.prepare_chunks(max(table.rows, 1)))
        self.faults, self.groups = dict(self.chunk.faults), self.chunk.groups
        self.count = len(self.chunk.lines)
        self.labels = self._labels(by)
        self.keep = self._keep()
        self.weights = np.array([self._weights(limit) for limit in limits]).reshape(-1, self.count)
        self.valid = ~np.isin(np.arange(self.count), list(self.faults))

    def plans(self) -> dict[str, Array]:
        """Return the rows of each plan, by its label."""
        rows: dict[str, list[int]] = {}
        for row, label in enumerate(self.labels):
            rows.setdefault(label, []).append(row)
        return {label: np.array(found) for label, found in rows.items()}

    def available(self, limit: StatedLimit, rows: Array) -> float:
        """Return a limit's right-hand side for the plan of these rows.

        A column must give it once, or give the same number in every row.
        """
        if not isinstance(limit.available, str):
            return limit.available
        values = self._numbers(limit.available)[0][rows]
        unreadable = (self._numbers(limit.available)[1][rows] | np.isinf(values)).any()
        given = np.unique(values[~np.isnan(values)])
        if len(given) != 1 or unreadable:
            label = f" for {quote(self.labels[rows[0]])}" if self.labels[rows[0]] else ""
            found = f"is {given[0]:g} in one row and {given[-1]:g} in another" if len(given) else ""
            found = "has a cell that is no number" if unreadable else found or "is empty"
            raise InputError(
                f"The limit {quote(limit.text)} needs one number, but {quote(limit.available)} "
                f"{found}{label}."
            )
        return float(given[0])

    def check_basis(self, rows: Array) -> str:
        """Return what these rows' profits are reckoned over, which must be the same for all."""
        names: dict[str, set[str]] = {}
        for group in self.groups:
            if np.isin(group.rows[self.valid[group.rows]], rows).any():
                names.setdefault(load(group.ref).basis, set()).add(group.ref.name)
        if len(names) > 1:
            kinds = (f"{join_words(sorted(models))} {basis}" for basis, models in names.items())
            raise InputError(
                f"These profits cannot be added up: {', and '.join(kinds)}. Plan them apart."
            )
        return next(iter(names), "")

    def _labels(self, by: str | None) -> list[str]:
        if by is None:
            return [""] * self.count
        columns = [self._read_labels(name) for name in split_by(by, self._header)]
        return [", ".join(labels) if all(labels) else "" for labels in zip(*columns, strict=True)]

    def _read_labels(self, by: str) -> list[str]:
        if (k := column_of(by, self._header)) is None:
            raise InputError(
                f"Cannot make a plan for each value: {describe_missing_column(by, self._header)}"
            )
        cells = self.chunk.echo[k].tolist()
        labels = [clean_cell(format_label(c) if isinstance(c, float) else c) for c in cells]
        empty = np.array([not label for label in labels])
        self._refuse_rows(empty, f"{self._header[k]} is empty, so the item is in no plan.")
        return labels

    def _keep(self) -> Array:
        keep = np.zeros(self.count, dtype=bool)
        if (k := column_of(KEEP, self._header)) is not None:
            words = np.array([clean_cell(cell).lower() for cell in self.chunk.echo[k].tolist()])
            keep = np.isin(words, _YES)
            self._refuse_rows(~keep & ~np.isin(words, _NO), f"{KEEP} must be yes, no or empty.")
        for group in self.groups:  # With no revenue, to drop an item would always pay.
            keep[group.rows] |= group.model.least_cost
        return keep

    def _weights(self, limit: StatedLimit) -> Array:
        weights = operand_values(limit.weight, self._table, self.chunk)
        self._refuse_rows(
            ~np.isfinite(weights),
            f"{limit.weight} must be a number, for the limit {limit.text}; "
            "write 0 if the item takes none.",
        )
        for group in (g for g in self.groups if limit.result not in numeric_results(g.model)):
            lacking = np.isin(np.arange(self.count), group.rows) & (weights != 0)
            self._refuse_rows(lacking, f"{group.ref.name} has no {limit.result} for {limit.text}.")
        return np.where(np.isfinite(weights), weights, 0.0)

    def _numbers(self, column: str) -> tuple[Array, Array]:
        cells = self.chunk.echo[self._header.index(column)]
        values, unreadable = parse_column(cells, self._table.dialect.decimal)
        return values.copy(), unreadable

    def _refuse_rows(self, rows: Array, message: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.faults.setdefault(row, message)

    def as_groups(self, rows: Array) -> list[RowGroup]:
        """Return these rows, which may repeat, in groups whose `rows` are places among them."""
        found = []
        for group in self.groups:
            places = np.flatnonzero(np.isin(rows, group.rows))
            if len(places):
                some = group.take(np.searchsorted(group.rows, rows[places]))
                found.append(replace(some, rows=places))
        return found
