"""The rows of a run that has just been solved, as `ResultRow`s."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from perishopt.batch.summary import Row
from perishopt.common.formatting import format_cell
from perishopt.display.result_row import ResultRow, cell_key
from perishopt.display.wording import Wording, capitalise
from perishopt.models.catalog import load
from perishopt.shop.shop_columns import FIT_STATUS
from perishopt.tables.input_table import InputTable
from perishopt.tables.units import Units

_LONGEST_UNIT = 24  # In characters. A longer text is a remark, and would follow every number.


def read_solved_rows(rows: Iterable[Row], table: InputTable) -> Iterator[ResultRow]:
    """Join each row of a run to what its table says of names, units and totals."""
    formulations = list(map(load, table.refs))
    for row in rows:
        cells = {cell_key(header): cell for header, cell in row.own.items()}
        units = Units(
            *(format_cell(text)[:_LONGEST_UNIT] for text in table.units.override_from_row(row.own))
        )
        wording = Wording(units, for_shop=bool(format_cell(cells.get(cell_key(FIT_STATUS)))))
        if row.group:
            wording = replace(wording, basis=row.group.model.formulation.basis)
        yield ResultRow(
            position=row.number,
            label=row.label,
            place=capitalise(f"{table.source.place} {row.line}"),
            status=row.results["status"],
            wording=wording,
            cells=cells,
            decimal_mark=table.dialect.decimal,
            results=row.results,
            group=row.group,
            index_in_group=row.place,
            sheet_formulations=formulations,
            is_total=row.line in table.totals,
        )
