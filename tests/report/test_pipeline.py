"""One pipeline makes every page, and the terminal and the workbook show the same notes."""

import re
import subprocess
import sys

import jinja2
import openpyxl
import pytest

from perishopt.common.notes import Note, NoteKind, Weight
from perishopt.display.wording import Wording
from perishopt.report import pipeline, run_overview, stored_kinds
from perishopt.report.overview import Overview, Topic
from perishopt.report.solved_notes import NOISY_DEMAND
from perishopt.report.stored_rows import read_stored_rows
from perishopt.shop.ordering.schemas import ORDERS
from tests.helpers import environment, example, on_terminal, refusal, run, write_rows
from tests.report.pages import card, daily, order, part, report, text_of


def test_one_note_reaches_the_page_the_workbook_and_the_terminal(tmp_path, monkeypatch):
    def find_notes(row):
        return [Note(NOISY_DEMAND, "It was planted.")] if row.name == "Kale" else []

    monkeypatch.setattr(run_overview, "find_notes", find_notes)
    page = report(tmp_path, example(item="Figs"), example(item="Kale"))
    assert "Kale : It was planted." in part(page, "attention")
    run("solve", tmp_path / "in.csv", "-o", tmp_path / "out.xlsx")
    lines = openpyxl.load_workbook(tmp_path / "out.xlsx")["summary"].iter_rows(values_only=True)
    assert {line[0]: line[-1] for line in lines}["Kale"].endswith("It was planted.")
    assert "#2: Demand is noisy" in on_terminal("solve", tmp_path / "in.csv")


def test_a_stored_note_is_weighed_by_its_kind_and_not_by_its_words(tmp_path):
    rows = [order(f"Item {i}", note_kinds="") for i in range(8)]
    rows[0] |= {"message": "Some have gone off.", "note_kinds": "past_date"}
    rows[1] |= {"message": "None are past their date.", "note_kinds": "nothing_kept"}
    rows[2] |= {"message": "The search was long.", "note_kinds": "near_optimum"}
    page = daily(tmp_path, rows)
    assert part(page, "attention").endswith("past its date 1 item Item 0: Some have gone off.")
    assert card(page, "nothing_kept")[0] == "noted"
    assert "The search was long." not in page


LATE = NoteKind("late", Weight.CAUTION)
TEMPLATES = {
    "lateness.html": """{% for group in overview.flagged_groups %}{{ group.title }}
    {% for row, note in group.members %}{{ row.name }}: {{ note.text }}{% endfor %}{% endfor %}"""
}


class LatenessReport(pipeline.Report):
    """A kind of results that perishopt does not have. Its template is in `TEMPLATES`."""

    template = "lateness"

    def __init__(self, files):
        (self.file,) = files
        self.name = self.file.name
        self.overview = Overview(self.find_notes, {LATE: Topic("late", "Comes late")})

    def find_notes(self, row):
        if row.number("days_late") > 0:
            yield Note(LATE, f"It is {row.wording.span(row.number('days_late'))} late.")

    def read_rows(self):
        return read_stored_rows(self.file, ORDERS, Wording)

    def page_content(self):
        return {}


@pytest.fixture
def lateness(tmp_path, monkeypatch):
    kind = stored_kinds.StoredKind("lateness", LatenessReport, has={"days_late"}, lacks=set())
    monkeypatch.setattr(stored_kinds, "STORED_KINDS", (*stored_kinds.STORED_KINDS, kind))
    monkeypatch.setattr(jinja2, "PackageLoader", lambda package: jinja2.DictLoader(TEMPLATES))
    rows = [{"item": f"Item {i}", "status": "evaluated", "days_late": 0} for i in range(8)]
    rows[3]["days_late"] = 2
    return write_rows(tmp_path / "late.csv", *rows)


def test_a_new_kind_of_results_needs_only_its_report_and_one_line(tmp_path, lateness):
    done = run("report", lateness, "--set", "time_unit=day", "-o", tmp_path / "r.html")
    assert "8 rows: 8 evaluated." in done.stderr
    page = (tmp_path / "r.html").read_text("utf-8")
    assert text_of(page) == "Comes late Item 3: It is 2 days late."


def test_results_that_have_different_pages_cannot_be_mixed(tmp_path, lateness):
    orders = write_rows(tmp_path / "orders.csv", order("Figs"))
    assert "a report of its own" in refusal("report", orders, lateness, "-o", tmp_path / "r.html")


@pytest.mark.slow
def test_the_terminals_view_of_solve_loads_none_of_the_shops_products():
    code = "import sys, perishopt.cli.delivery, perishopt.cli.policies; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], env=environment(), text=True)
    assert re.findall(r"perishopt\.shop\.(\w+)", modules) == ["shop_columns"]
    assert not {"jinja2", "matplotlib"} & set(modules.split())
