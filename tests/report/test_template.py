import openpyxl
import pytest

import perishopt
from tests.helpers import MODELS, refusal, run, slow_case, table


@pytest.mark.parametrize(
    ("model", "ending"),
    [
        ("ghobadi", "xlsx"),
        *(slow_case(m, "xlsx") for m in MODELS[1:]),
        ("kapoor", "csv"),
        slow_case("kapoor", "json"),
    ],
)
def test_a_saved_template_solves_as_the_printed_one_does(tmp_path, model, ending):
    run("template", model, "-o", tmp_path / f"t.{ending}")
    done = run("solve", tmp_path / f"t.{ending}")
    assert "warning" not in done.stderr
    printed = perishopt.solve(table(run("template", model)))
    assert table(done)["profit"].tolist() == pytest.approx(printed["profit"].tolist())


def test_a_workbook_explains_each_column(tmp_path):
    run("template", "ghobadi", "-o", tmp_path / "t.xlsx")
    sheet, guide = openpyxl.load_workbook(tmp_path / "t.xlsx")
    notes = {cell.value: cell.comment.text for cell in sheet[1]}
    lines = {row[1]: row for row in guide.iter_rows(values_only=True)}
    assert all(notes[name].startswith(lines[name][0]) for name in notes)
    assert lines["unit_cost"] == (
        "Purchase cost",
        "unit_cost",
        "money/unit",
        "0 or more",
        "required",
    )
    assert lines["max_price"][0] == "Upper limit on the selling price"


def test_a_template_never_replaces_a_sheet(one_row):
    before = one_row.read_bytes()
    assert "exists" in refusal("template", "ghobadi", "-o", one_row)
    assert one_row.read_bytes() == before
    assert "must end in" in refusal("template", "ghobadi", "-o", one_row.with_suffix(".xls"))
