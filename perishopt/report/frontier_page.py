"""The page of the trade-off between two aims, from the stored results of `frontier`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from perishopt.display.result_row import ResultRow
from perishopt.display.wording import Wording
from perishopt.report.overview import Overview
from perishopt.report.pictures import Picture, draw_picture
from perishopt.report.pipeline import Report
from perishopt.report.stored_rows import StoredFile, read_source_columns, read_stored_rows
from perishopt.studies.frontier.front_plot import draw_fronts
from perishopt.studies.frontier.fronts import Front, read_fronts
from perishopt.tables.validation.schema import Schema

_MOST_DRAWN = 24  # A figure takes a fifth of a second, and 20 kB.
_MOST_SHOWN = 500  # Of fronts. Nobody reads further, and the file has them all.
_CAPTION = "No policy is better than one of these in both aims."


class FrontierReport(Report):
    template = "frontier"

    def __init__(self, files: Sequence[StoredFile]) -> None:
        (self._file,) = files
        self.name = self._file.name
        self.overview = Overview(lambda row: (), {})  # Each front shows its own messages.

    def read_rows(self) -> list[ResultRow]:
        # With a schema, the rows need no model, whose file the reader may not have.
        return read_stored_rows(self._file, Schema("frontier"), Wording)

    def page_content(self) -> dict[str, Any]:
        source = self._file.source
        columns = read_source_columns(source, {name: k for k, name in enumerate(source.header)})
        fronts = read_fronts(columns, self.overview.listed[0].row.decimal_mark)
        return {
            "sections": [
                (front, self._pictures(front) if place < _MOST_DRAWN else [])
                for place, front in enumerate(fronts[:_MOST_SHOWN])
            ],
            "unlisted": max(len(fronts) - _MOST_SHOWN, 0),
        }

    def _pictures(self, front: Front) -> list[Picture]:
        if len(front.rows) < 2:
            return []
        draw = partial(draw_fronts, [front], warn=lambda message: None)
        wording = self.overview.listed[front.rows[0]].row.wording
        return [draw_picture("The efficient policies", _CAPTION, draw, wording)]
