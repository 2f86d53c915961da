"""The rows of a file of results, as `ResultRow`s.

They are shown as they stand. Working them out again would need inputs that the file lacks, such
as the sales history and the stock.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from perishopt.batch.summary import naming_of
from perishopt.common.arrays import Array, objects
from perishopt.common.errors import InputError, quote
from perishopt.common.formatting import format_cell, format_label
from perishopt.display.result_row import ResultRow, cell_key
from perishopt.display.wording import Wording
from perishopt.engine.results import RowResult
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.tables.input_table import InputTable
from perishopt.tables.numbers import clean_cell
from perishopt.tables.source import ReadOptions, Source
from perishopt.tables.units import UNIT_COLUMNS, Units
from perishopt.tables.validation.overrides import Override
from perishopt.tables.validation.schema import Schema
from perishopt.tables.writers import unescape_formula

_CHUNK_ROWS = 10_000


class StoredFile(NamedTuple):
    """A file of results that is open, but whose rows have not been read."""

    source: Source
    kinds: list[str]  # The names of the kinds of results in it. One file may hold several.
    options: ReadOptions
    overrides: Sequence[Override]  # The user's --set and --sweep.

    @property
    def name(self) -> str:
        return Path(self.source.name).name


def _find_label(table: InputTable) -> dict[str, list[int]]:
    return {"label": naming_of(table).places}


def read_stored_rows(
    file: StoredFile,
    schema: Schema | None,
    make_wording: Callable[[Units], Wording],
    find_label_parts: Callable[[InputTable], Mapping[str, Sequence[int]]] = _find_label,
) -> list[ResultRow]:
    """Read every row of a file, with its results and its inputs together in `cells`.

    Args:
        file: The file to read.
        schema: The input columns of the command that wrote it, or None if its rows name a model.
        make_wording: The function that makes a row's wording from the units that it states.
        find_label_parts: The function that finds the input columns of each part of a row's label.

    Raises:
        InputError: The user asked to change anything but the units.
    """
    _refuse_changes(file)
    table = InputTable(
        file.source,
        None,
        file.options,
        file.overrides,
        lambda warning: None,  # The command that wrote the file has given these warnings.
        schema=schema,
        known=KNOWN_COLUMNS,
    )
    width = len(file.source.header)  # The table's further columns come from the overrides.
    with closing(table):
        label_places = {
            role: [table.origins[k] for k in places if table.origins[k] < width]
            for role, places in find_label_parts(table).items()
        }
        name_columns = {f"name {k}": k for places in label_places.values() for k in places}
        inputs = {name: k for name, k in _input_places(table).items() if k < width}
        places = inputs | column_places(file.source.header) | name_columns
        columns = {name: cells.tolist() for name, cells in read_columns(table, places).items()}

    settings = {override.name: override.values[0] for override in file.overrides}
    rows = []
    for position, values in enumerate(zip(*columns.values(), strict=True), 1):
        cells = dict(zip(columns, values, strict=True))
        label_parts = {
            role: _join_names(cells[f"name {k}"] for k in own) for role, own in label_places.items()
        }
        unit_cells = {n: cell for n, cell in cells.items() if n.replace("_", "") in UNIT_COLUMNS}
        units = Units(*map(format_cell, table.units.override_from_row(unit_cells | settings)))
        row = ResultRow(
            position=position,
            label=_join_names(label_parts.values()),
            place=f"Item {position}",
            status=format_cell(clean_cell(cells.get("status"))),
            wording=make_wording(units),
            # Results have plain names, so a header such as "Order now" is the user's own.
            cells={cell_key(name): cell for name, cell in cells.items() if name.isidentifier()},
            decimal_mark=table.dialect.decimal,
            results=RowResult({}),
            label_parts=label_parts,
        )
        rows.append(row)
    return rows


def _join_names(cells: Iterable[Any]) -> str:
    return ", ".join(filter(None, map(format_label, cells)))


def column_places(header: Sequence[str]) -> dict[str, int]:
    """Find each column's place by its name in lower case, without any `result_` prefix.

    Where both NAME and result_NAME are there, NAME is the user's own, so the longer name wins.
    """
    by_length = sorted(enumerate(header), key=lambda column: len(column[1]))
    return {re.sub("^(result_)+", "", name.strip().lower()): k for k, name in by_length}


def read_columns(table: InputTable, places: Mapping[str, int]) -> dict[str, Array]:
    """Read whole columns from a table's source, which still has the results that the table drops.

    Args:
        table: The table, which must be open.
        places: The place in the source of each column to read, by the name to give it.
    """
    return read_source_columns(table.source, places)


def read_source_columns(source: Source, places: Mapping[str, int]) -> dict[str, Array]:
    """Read whole columns of a source, each by the name under which `places` has it."""
    if not places:
        return {}
    columns: dict[str, list[Any]] = {name: [] for name in places}
    for chunk in source.chunks(_CHUNK_ROWS):
        for name, k in places.items():
            columns[name] += chunk.columns[k].tolist()
    return {
        name: objects([unescape_formula(cell) if isinstance(cell, str) else cell for cell in cells])
        for name, cells in columns.items()
    }


def _refuse_changes(file: StoredFile) -> None:
    for override in file.overrides:
        if override.swept or cell_key(override.name) not in UNIT_COLUMNS:
            raise InputError(
                f"{file.source.name} holds results, which are shown as they stand, so "
                f"{quote(override.name)} cannot be changed here. Set it in the command that "
                "wrote them. Only currency, unit and time_unit can be set, and shop for a "
                "manager's page."
            )


def _input_places(table: InputTable) -> dict[str, int]:
    """Find each input's place in the source by its standard name, however its header is spelt."""
    return {
        meaning.name: table.origins[places[0]]
        for places_by_meaning in table.validator.meanings.values()
        for meaning, places in places_by_meaning.items()
    }
