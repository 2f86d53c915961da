"""A workbook means what it shows."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import perishopt
from perishopt import InputError
from tests.helpers import run, slow_case
from tests.tables.sheets import CLEAN, NAMES, ROWS, Shown, as_xlsx, grid, read, turned


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.xlsx"


def rewritten(path, *pairs):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert any(old in text for text in parts.values())
        parts = {name: text.replace(old, new) for name, text in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


def test_merged_cells_hold_down_and_across(path):
    lines = grid(shortage_cost=[5, 5, 2], model=["ghobadi"] * 3)
    found = read(as_xlsx(path, lines, [(1, 9, 3, 9), (1, 10, 3, 10), (3, 6, 3, 7)]), model=None)
    assert found.rows == [*CLEAN[:2], CLEAN[2] | {"shortage_cost": 2}]


def test_merged_cells_in_a_downward_sheet(path):
    lines = turned(grid(model=["ghobadi"] * 3))
    lines.insert(3, ["Costs"])
    merged = [(3, 0, 3, 3), (4, 1, 4, 3), (10, 1, 10, 3), (11, 1, 11, 3)]
    found = read(as_xlsx(path, lines, merged), model=None)
    assert (found.rows, found.warnings, len(found.echo)) == (CLEAN, [], 11)


def test_a_banner_between_the_rows_is_no_scenario(path):
    found = read(as_xlsx(path, [NAMES, ROWS[0], ["Greens"], *ROWS[1:]], [(2, 0, 2, 9)]))
    assert found.rows == CLEAN
    assert found.said("Row 3, 'Greens'", "not a scenario")


def test_merged_titles_headers_and_tall_rows_add_nothing(path):
    lines = [["Spring"], [*NAMES, "remark"], ["", "kg/day"], ROWS[0], [], ROWS[1], [], ROWS[2]]
    tall = [(i, k, i + 1, k) for i in (3, 5) for k in range(10)]
    merged = [(0, 0, 0, 16383), (1, 10, 1, 11), (1, 0, 2, 0), (1, 9, 2, 9), *tall]
    found = read(as_xlsx(path, lines, merged))
    assert (found.rows, found.warnings, list(found.echo)) == (CLEAN, [], [*NAMES, "remark"])


@pytest.mark.parametrize("header", ["decay_rate", "decay_rate (%)"])
@pytest.mark.parametrize(
    ("code", "scale"),
    [
        *(
            (code, 1)
            for code in ("0%", "0.0%_)", '0.0%;[Red](0.0%);"-"', '0.0%" a day"', "[Blue]%0")
        ),
        *((code, 100) for code in ('0.0"%"', "0\\%", '0" % p.a."', '0.0\\ \\%;-0.0\\ \\%;"-"')),
    ],
)
def test_a_per_cent_is_read_as_it_is_shown(path, header, code, scale):
    cells = [Shown(rate * scale, code) for rate in (0.08, 0.12, 0.2)]
    assert read(as_xlsx(path, grid({"decay_rate": header}, decay_rate=cells))).rows == CLEAN


@pytest.mark.parametrize(
    "code", ["0.00_%", "#,##0.00 [$€-407]", '0.00" days"', "0.00E+00", "# ?/?"]
)
def test_other_formats_change_no_number(path, code):
    cells = [Shown(rate, code) for rate in (0.08, 0.12, 0.2)]
    assert read(as_xlsx(path, grid(decay_rate=cells))).rows == CLEAN


def test_the_formats_of_cells_state_units(path):
    costs, times = [Shown(250, "#,##0.00 [$€-407]")] * 3, [Shown(0.5, '0.0" weeks"')] * 3
    found = read(as_xlsx(path, grid(order_cost=costs, fresh_time=times)))
    assert found.table.units == ("€", "", "week")


def test_the_placeholder_of_a_formula_is_no_value_until_it_is_calculated(path):
    as_xlsx(path, grid(lost_sale_cost=[0, "=1+1", 2]))
    first, second, third = read(path).rows
    assert [first, third] == CLEAN[::2]
    assert "lost_sale_cost is a formula with no saved value" in second
    assert "no saved value" in read(rewritten(path, "</f><v>0</v>", "</f><v>0.0</v>")).rows[1]
    assert read(rewritten(path, ' fullCalcOnLoad="1"', "")).rows == CLEAN
    marked = '</sheetData><sheetCalcPr fullCalcOnLoad="true"/>'
    assert "no saved value" in read(rewritten(path, "</sheetData>", marked)).rows[1]


def test_uncalculated_formulas_matter_only_where_they_are_read(path):
    as_xlsx(path, grid(holding_cost=["=E2/20"] * 3, margin=["=E2*2"] * 3))
    with pytest.raises(InputError, match="formulas for holding_cost in"):
        read(path)
    assert read(path, set={"holding_cost": 1}).echo["margin"] == ["=E2*2"] * 3


def test_an_array_formula_covers_all_its_cells_and_an_error_is_no_empty_cell(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for i, line in enumerate(grid()):
            sheet.write_row(i, 0, line)
        sheet.write_array_formula("J2:J3", "{=I2:I3*2}")
        sheet.write_formula("J4", "=1/0", None, "#DIV/0!")
    faults = read(path).rows
    assert ["no saved value" in fault for fault in faults] == [True, True, False]
    assert "'#DIV/0!'" in faults[2]


def test_numbers_beside_the_table_get_a_warning(path):
    found = read(as_xlsx(path, [NAMES, *([*row, 30] for row in ROWS)]))
    assert found.rows == CLEAN
    assert found.said("Column 11", "not read")


def test_strict_open_xml_and_inline_text_are_read(path):
    as_xlsx(path, grid(item=["a_x000D_b", " é ", "<&>"]), constant_memory=True)
    usual, strict = "http://schemas.openxmlformats.org/", "http://purl.oclc.org/ooxml/"
    rewritten(
        path,
        *(f"{usual}spreadsheetml/2006/main", f"{strict}spreadsheetml/main"),
        *(f"{usual}officeDocument/2006/relationships", f"{strict}officeDocument/relationships"),
    )
    assert read(path).rows == CLEAN
    assert read(path).echo["item"] == ["a_x000D_b", " é ", "<&>"]


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("content.xml", r"OpenDocument file \(.ods\)"),
        ("xl/workbook.bin", "binary workbook"),
        (b"\xef\xbb\xbf<html><table><tr><td>model</td></tr></table></html>", "HTML"),
        ("\n<TABLE border=1>".encode("utf-16"), "HTML"),
        (
            b'<?xml version="1.0"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">',
            "2003",
        ),
    ],
)
def test_another_format_is_refused_with_what_it_is(tmp_path, content, kind):
    if isinstance(content, bytes):
        (tmp_path / "in.xls").write_bytes(content)
    else:
        with zipfile.ZipFile(tmp_path / "in.xls", "w") as archive:
            archive.writestr(content, "")
    with pytest.raises(InputError, match=f"{kind}.* Save it as .xlsx or CSV"):
        read(tmp_path / "in.xls")


def test_a_sheet_by_its_place(path):
    assert read(as_xlsx(path, grid()), sheet=1).rows == CLEAN
    with pytest.raises(InputError, match="counted from 1"):
        read(path, sheet=0)


@pytest.mark.parametrize("date_1904", [slow_case(False), True])
def test_a_carried_date_stays_a_date(path, tmp_path, date_1904):
    dates = [datetime.datetime(2026, 3, 1), datetime.datetime(2026, 3, 2, 6, 30), None]
    cells = [Shown(date, "dd/mm/yy") for date in dates]
    as_xlsx(path, grid(delivered=cells, model=["ghobadi"] * 3), date_1904=date_1904)
    assert perishopt.solve(path)["delivered"].tolist() == [*dates[:2], pd.NaT]
    assert ",2026-03-01,ghobadi" in run("solve", path).stdout
    run("solve", path, "-o", tmp_path / "out.parquet")
    run("solve", tmp_path / "out.parquet", "-o", tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").worksheets[0]
    assert [cell.value for cell in sheet["K"]] == ["delivered", *dates]


def test_a_date_is_no_number(path):
    cells = [Shown(datetime.datetime(2026, 1, 2), "d-mmm"), 0.5, 0.5]
    assert "fresh_time is '2026-01-02'" in read(as_xlsx(path, grid(fresh_time=cells))).rows[0]
