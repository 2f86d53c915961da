"""The second sheet of a workbook of results: the same rows and notes, for a person to read."""

from collections.abc import Iterator, Sequence
from typing import Any

from perishopt.common.formatting import format_count, tally
from perishopt.display.advice import NOISE, PROFIT_SD, describe_policy
from perishopt.display.fields import TableField, fields_for, unit_of
from perishopt.report.overview import NotedRow
from perishopt.report.run_overview import RunOverview
from perishopt.report.shared_limits import describe_limits
from perishopt.report.solved_notes import NOISE_KINDS
from perishopt.tables.writers import as_cell_text, fits_a_workbook

_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14},
    "plain": {},
    "quiet": {"font_color": "#566069"},
    "heading": {"bold": True, "bottom": 1, "bg_color": "#EAF4FA", "text_wrap": True},
    "flagged": {"bg_color": "#FDECC4"},
}
_FIRST_FIELD = 2  # The column of the first field, after the name and the status.
_MOST_FROZEN = 8  # Freezing more lines than this above the table would leave no room to scroll.
_LONGEST_CUT = 1_000  # Of a text that overflows its cell, a person would read no more.


class SummarySheet:
    """The sheet is written from the top down, because the workbook keeps one row in memory."""

    def __init__(self, overview: RunOverview) -> None:
        self._overview = overview
        self._line = 0  # The line that is being written.
        self._formats: dict[Any, Any] = {}

    def add_to(self, book: Any) -> None:
        """Write the sheet into an XlsxWriter workbook, once every row is in the overview."""
        self._book = book
        self._sheet = book.add_worksheet("summary")
        fields = fields_for(self._overview.listed_rows, in_words=False)
        for text, style in self._opening_lines():
            self._write_line(text, style)
        self._line += 1
        self._write_table(fields)
        self._line += 1
        for field in fields:
            self._write_line(f"{field.heading}: {field.meaning}", "quiet")
        for meaning in self._overview.heading_meanings():
            self._write_line(meaning, "quiet")
        self._sheet.hide_gridlines(2)
        self._sheet.set_landscape()
        self._sheet.fit_to_pages(1, 0)

    def _opening_lines(self) -> Iterator[tuple[str, str]]:
        """Give the text and the style of each line above the table."""
        overview = self._overview
        for note in overview.check_revenue():
            yield note.text, "flagged"
        for total in overview.totals:
            stocked = format_count(total.items, "item")
            yield f"Total {total.aim}: {total.text}, from {stocked} to stock", "title"
            for sentence in total.explain():
                yield sentence, "plain"
        statuses = f"{format_count(overview.row_count, 'row')}: {tally(overview.summary.counts)}."
        yield statuses, "plain" if overview.totals else "title"
        for sentence in (overview.describe_discontinued(), *describe_limits(overview)):
            if sentence:
                yield sentence, "plain"
        for note in overview.check_names():
            yield note.text, "plain"
        if groups := overview.flagged_groups:
            counts = ", ".join(f"{group.size:,} {group.topic.tag}" for group in groups)
            yield f"Needs attention: {counts}.", "plain"
        if any(noted.texts(*NOISE_KINDS) for noted in overview.listed):
            yield NOISE, "quiet"
            yield PROFIT_SD, "quiet"
        closing = f"{overview.describe_selection()} The results sheet has every figure."
        yield closing.strip(), "quiet"

    def _write_table(self, fields: Sequence[TableField]) -> None:
        rows = self._overview.listed_rows
        top = self._line
        notes_column = _FIRST_FIELD + len(fields)
        units = [unit_of(field, rows) for field in fields]
        self._sheet.set_row(top, 32)
        self._write_text(0, self._overview.heading, "heading")
        self._write_text(1, "Status", "heading")
        for k, (field, unit) in enumerate(zip(fields, units, strict=True), _FIRST_FIELD):
            heading = f"{field.heading}\n({unit})" if unit else field.heading
            self._write_text(k, heading, "heading", align="right", indent=2)
            self._sheet.set_column(k, k, max(12, 4 + max(map(len, heading.splitlines()))))
        self._write_text(notes_column, "Notes", "heading", indent=1)
        for noted in self._overview.listed:
            self._line += 1
            self._write_row(noted, fields, units)
        longest = max((len(row.name) for row in rows), default=0)
        self._sheet.set_column(0, 0, min(max(longest + 2, 14), 40))
        self._sheet.set_column(1, 1, 13)
        self._sheet.set_column(notes_column, notes_column, 70)
        self._sheet.autofilter(top, 0, self._line, notes_column)
        self._sheet.repeat_rows(top)
        if top <= _MOST_FROZEN:
            self._sheet.freeze_panes(top + 1, 0)
        self._line += 1

    def _write_row(
        self, noted: NotedRow, fields: Sequence[TableField], units: Sequence[str]
    ) -> None:
        row = noted.row
        self._write_text(0, row.name)
        is_flagged = self._overview.needs_attention(noted)
        self._write_text(1, row.status, "flagged" if is_flagged else "plain")
        texts = [f"{topic.title}. {note.text}" for topic, note in self._overview.topic_notes(noted)]
        for k, (field, unit) in enumerate(zip(fields, units, strict=True), _FIRST_FIELD):
            if (value := field.value(row)) is None:
                continue
            cell_format = self._format("plain", num_format=_number_format(field, value))
            self._sheet.write_number(self._line, k, value, cell_format)
            if likely := field.likely_range(row):
                texts.append(f"{field.heading}: {likely}, nine times in ten.")
            if not unit and (own_unit := unit_of(field, [row])):  # The rows' units differ.
                texts.append(f"{field.heading}: {own_unit}.")
        if row.has_policy and any(isinstance(cell, tuple) for cell in row.results.values()):
            texts.insert(0, describe_policy(row))  # A cell has room for only the first of a list.
        self._write_text(_FIRST_FIELD + len(fields), " ".join(texts), indent=1, text_wrap=True)

    def _write_line(self, text: str, style: str) -> None:
        self._write_text(0, text, style)
        self._line += 1

    def _write_text(self, column: int, text: str, style: str = "plain", **more: Any) -> None:
        if text:
            cell_format = self._format(style, **more)
            if not fits_a_workbook(shown := as_cell_text(text)):
                shown = f"{shown[:_LONGEST_CUT]}... (cut short: see the results sheet)"
            self._sheet.write_string(self._line, column, shown, cell_format)

    def _format(self, style: str, **more: Any) -> Any:
        key = (style, *more.items())
        if key not in self._formats:
            self._formats[key] = self._book.add_format({"valign": "top", **_STYLES[style], **more})
        return self._formats[key]


def _number_format(field: TableField, value: float) -> str:
    """Choose a format that shows the digits a person would say. The cell keeps them all."""
    if field.dimension == "share":
        return "0.0%"
    if 0 < abs(value) < 0.1:
        return "0.0000"
    if field.dimension in ("money/unit", "money", "basis"):
        return "#,##0.00"
    return "#,##0" if abs(value) >= 10 or value.is_integer() else "0.0#"
