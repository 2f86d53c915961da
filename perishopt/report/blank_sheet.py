"""A sheet for a person to fill in. As a workbook, it explains each column."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from perishopt.batch.output import check_target, replace_atomically, report_write_errors
from perishopt.common.arrays import objects
from perishopt.common.column_names import parse_restriction
from perishopt.common.errors import InputError
from perishopt.common.standard_output import open_standard_output
from perishopt.display.glossary import find_term
from perishopt.display.wording import capitalise
from perishopt.models.columns import columns_of
from perishopt.models.describe import columns_table, example_row
from perishopt.models.model import Model
from perishopt.studies.latex.paper_table import TexWriter
from perishopt.tables.source import Column, Dialect
from perishopt.tables.writers import CsvWriter, check_format, open_writer

_HEADINGS = ("meaning", "column", "unit", "allowed", "if empty")
_OWN = (
    ("What the item is called. Named items get a total in the report.", "item"),
    ("The unit of time of this row's rates and costs, such as day", "time_unit"),
    ("The currency of this row's money, such as $", "currency"),
    ("What this row's quantities count, such as kg", "unit"),
)

GuideLine = tuple[str, str, str, str, str]  # One column's entry in the guide, under `_HEADINGS`.


def write_template(model: Model, target: Path | None) -> None:
    """Write a model's example as a sheet, to `target` or else as CSV to standard output."""
    row = example_row(model)
    columns = [Column(name, "carried") for name in row]
    if target is None:
        _write_row(CsvWriter(open_standard_output(), columns, Dialect()), row)
        return
    check_format(target, 1, len(columns))
    ending = target.suffix.lower()
    target = check_target(target)
    if target.exists() and target.stat().st_size:  # It may be a template that was filled in.
        raise InputError(f"{target} exists, and a template never replaces a file.")
    with replace_atomically(target) as partial, report_write_errors(target):
        if ending == ".xlsx":
            partial.write_bytes(_make_workbook(model, row))
        else:
            _write_row(open_writer(partial, ending, columns, Dialect(), TexWriter), row)


def _write_row(writer: Any, row: dict[str, Any]) -> None:
    writer.write([objects([value]) for value in row.values()])
    writer.close()


def _make_workbook(model: Model, row: dict[str, Any]) -> bytes:
    import xlsxwriter

    content = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(content, options) as book:
        lines = {line[1]: line for line in _guide_lines(model)}
        _add_scenarios_sheet(book, model, row, lines)
        _add_guide_sheet(book, model, [lines.pop(name) for name in row if name in lines], lines)
    return content.getvalue()


def _add_scenarios_sheet(
    book: Any, model: Model, row: dict[str, Any], lines: dict[str, GuideLine]
) -> None:
    sheet = book.add_worksheet("scenarios")
    bold = book.add_format({"bold": True, "bottom": 1})
    choices = {choice.name: list(choice.values) for choice in model.formulation.choices}
    for k, (name, value) in enumerate(row.items()):
        sheet.write_string(0, k, name, bold)
        sheet.write(1, k, value)
        sheet.set_column(k, k, max(len(name), len(str(value))) + 3)
        if name in lines:
            meaning, _, *facts = lines[name]
            known = (
                f"{h.capitalize()}: {f}" for h, f in zip(_HEADINGS[2:], facts, strict=True) if f
            )
            sheet.write_comment(0, k, "\n".join([meaning, *known]), {"x_scale": 2, "y_scale": 1.4})
        if name in choices:
            sheet.data_validation(1, k, 9999, k, {"validate": "list", "source": choices[name]})
    sheet.freeze_panes(1, 0)


def _add_guide_sheet(
    book: Any, model: Model, present: list[GuideLine], others: dict[str, GuideLine]
) -> None:
    sheet = book.add_worksheet("columns")
    bold = book.add_format({"bold": True, "bottom": 1})
    sheet.write(0, 0, f"{model.name}: {model.formulation.title}", book.add_format({"bold": True}))
    sheet.write(1, 0, "A row for each item. Use one unit each of time, money and quantity in it.")
    at = 3
    for title, lines in (("In the sheet", present), ("You may add", list(others.values()))):
        sheet.write_row(at, 0, (title, *_HEADINGS[1:]), bold)
        for i, line in enumerate(lines, at + 1):
            sheet.write_row(i, 0, line)
        at += len(lines) + 2
    for k, width in enumerate((72, 28, 18, 24, 28)):
        sheet.set_column(k, k, width)


def _guide_lines(model: Model) -> Iterator[GuideLine]:
    formulation = model.formulation
    yield "The model that solves this row", "model", "", "", ""
    own = {parameter.name for parameter in formulation.parameters}
    for name, _, meaning, unit, allowed, default in columns_table(formulation)[1:]:
        yield meaning, name, unit, allowed, f"same as {default}" if default in own else default
    for meaning, name in _OWN:
        yield meaning, name, "", "text", ""
    for name in dict.fromkeys(m.name for m in columns_of(formulation).spellings.values()):
        if (
            parse_restriction(name)[0]
            and name not in own
            and (found := find_term(name, [formulation]))
        ):
            yield capitalise(found.meaning), name, found.dimension, "", "no such rule"
