"""Handing a table's current prices and standard errors to the engine.

They take no part in a row's validation: sheets had such columns before they meant
anything here, so a cell that is no number draws a warning and spoils nothing.
"""

from dataclasses import replace

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import (
    CORRELATION,
    CURRENT_PRICE,
    GAIN,
    GAIN_RANGE,
    PRICE_RANGE,
    error_of,
)
from perishopt.common.errors import InputError, quote
from perishopt.common.spelling import key
from perishopt.models.catalog import ModelRef, load
from perishopt.models.rows import RowGroup
from perishopt.tables.input_table import InputTable
from perishopt.tables.validation.validate import PreparedChunk


class Estimates:
    """The columns of a table that hold current prices and standard errors.

    Attributes:
        results: The names of the results that these columns lead to.
    """

    def __init__(self, table: InputTable, ranges: bool) -> None:
        self._table = table
        priced = [ref for ref in table.refs if _sets_price(ref)]
        errors = [error_of(p.name) for ref in priced for p in load(ref).parameters if not p.over]
        header = {key(name).lower(): k for k, name in enumerate(table.validator.header)}
        present = {
            name: header[key(name)]
            for name in (CURRENT_PRICE, CORRELATION, *errors)
            if priced and key(name) in header
        }
        self.has_errors = any(name in present for name in errors)
        if ranges and not self.has_errors:
            raise InputError(
                f"Ranges need a model that sets a price, and standard errors, in columns such as "
                f"{error_of('price_slope')}. `perishopt fit` writes them."
            )
        self.places = {name: k for name, k in present.items() if ranges or name == CURRENT_PRICE}
        wanted = {
            GAIN_RANGE: ranges and CURRENT_PRICE in present,
            PRICE_RANGE: ranges,
            GAIN: CURRENT_PRICE in present,
        }
        self.results = {name for names, is_wanted in wanted.items() if is_wanted for name in names}
        self._is_fitted = table.validator.is_estimated

    def attach(self, chunk: PreparedChunk) -> PreparedChunk:
        """Return the chunk with these columns in the `estimates` of each group that has a price."""
        if self._is_fitted and any(not g.limit("unit_cost").all() for g in chunk.groups):
            self._table.warn("Some fitted items have no unit_cost, so it counts as 0. Set it.")
        if not self.places:
            return chunk
        columns = {
            name: self._numbers(name, k, chunk.evidence[k]) for name, k in self.places.items()
        }

        def attach_to(group: RowGroup) -> RowGroup:
            estimates = {name: column[group.rows] for name, column in columns.items()}
            return replace(group, estimates=estimates) if _sets_price(group.ref) else group

        return replace(chunk, groups=list(map(attach_to, chunk.groups)))

    def _numbers(self, name: str, k: int, values: Array) -> Array:
        table = self._table
        least, most = (-1, 1) if name == CORRELATION else (0, np.finfo(float).max)
        wrong = (values < least) | (values > most)
        if wrong.any():
            allowed = "from -1 to 1" if name == CORRELATION else "of 0 or more"
            header = quote(table.validator.header[k])
            table.warn(f"Cells of {header} that are not a number {allowed} count as empty.")
        return np.where(wrong, np.nan, values)


def _sets_price(ref: ModelRef) -> bool:
    return any((d.each or d.name) == "price" and not d.over for d in load(ref).decisions)
