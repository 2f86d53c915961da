"""The one way from results to a page: read, rows, notes, overview, render.

1. A `Report` reads its input. It either solves a sheet or takes stored results as they stand.
2. It gives each row as a `ResultRow`.
3. Its `find_notes` function gives each row's doubts as `Note`s.
4. An `Overview` gathers the notes under topics, and decides which of them need attention.
5. The report's template renders the overview, with whatever else the report adds.

The terminal and a workbook's summary take the same first four steps, and differ only in the last.
To show a new kind of results, see `stored_kinds`.
"""

import base64
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable
from importlib import resources
from typing import Any, ClassVar

import jinja2

from perishopt import __version__
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note
from perishopt.display.result_row import ResultRow
from perishopt.report import general_notes
from perishopt.report.overview import Overview


class Report(ABC):
    """One kind of page, and the results that it shows."""

    template: ClassVar[str]  # The page is templates/NAME.html, with any NAME.js and NAME.css.
    name: str  # The names of the input files.
    overview: Overview  # It is empty until `make_page` has added the rows.

    @abstractmethod
    def read_rows(self) -> Iterable[ResultRow]:
        """Give every row of results, once."""

    def find_general_notes(self) -> list[Note]:
        """Give the notes on the results as a whole, once every row is in the overview."""
        return []

    @abstractmethod
    def page_content(self) -> dict[str, Any]:
        """Give the template's variables, beyond `name`, `overview` and `general_kinds`."""


def make_page(report: Report) -> str:
    """Run a report through the pipeline, and return its page as self-contained HTML."""
    for row in report.read_rows():
        report.overview.add(row)
    report.overview.general_notes = report.find_general_notes()
    return _render(report)


def _render(report: Report) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"format_count": format_count, "thousands": "{:,}".format}
    environment.globals |= {"version": __version__, "general_kinds": general_notes}
    script = _read_if_any(f"{report.template}.js")
    # The page's content security policy lets this one script run, and no other.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = environment.get_template(f"{report.template}.html").render(
        report.page_content(),
        name=report.name,
        overview=report.overview,
        style=_read_if_any("page.css") + _read_if_any(f"{report.template}.css"),
        script=script,
        script_hash=f"sha256-{digest}",
    )
    return page.lstrip()


def _read_if_any(name: str) -> str:
    file = resources.files(__package__) / "templates" / name
    return file.read_text("utf-8") if file.is_file() else ""
