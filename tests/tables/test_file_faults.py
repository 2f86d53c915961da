"""Files that are damaged, or that hold what another format cannot."""

import json
import math
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import perishopt
from perishopt.common.arrays import objects
from perishopt.tables.source import Column, Dialect
from perishopt.tables.writers import open_writer
from tests.helpers import refusal, run, write_rows
from tests.tables.sheets import CLEAN, Shown, as_csv, as_xlsx, grid, read
from tests.tables.test_codes import column_in, priced, sales_of, save


def test_a_parquet_file_that_is_damaged_anywhere_is_refused_or_still_read(tmp_path):
    path = tmp_path / "in.parquet"
    pq.write_table(pa.Table.from_pylist([{"item": "Crème", **row} for row in CLEAN]), path)
    whole = path.read_bytes()
    copies = [whole[:size] for size in (5, len(whole) // 2, len(whole) - 1)]
    for start in range(0, len(whole), len(whole) // 40):
        copies.append(whole[:start] + b"\xff" * 12 + whole[start + 12 :])
    messages = []
    for content in copies:
        path.write_bytes(content)
        try:
            read(path)
        except perishopt.InputError as error:
            messages.append(str(error))
    assert len(messages) > 10
    assert all("is not a readable Parquet file" in text for text in messages)


def test_a_history_whose_pages_are_damaged_is_refused_in_one_line(tmp_path):
    path = save(sales_of([1, 2]), tmp_path / "sales.parquet")
    whole = path.read_bytes()
    path.write_bytes(whole[:4] + b"\xff" * 40 + whole[44:])
    assert "sales.parquet is not a readable Parquet file" in refusal("fit", path)


def test_one_changed_digit_in_our_own_parquet_file_is_noticed(tmp_path):
    path = tmp_path / "out.parquet"
    writer = open_writer(path, ".parquet", [Column("unit_cost", "number")], Dialect())
    writer.write([np.array([math.pi])])
    writer.close()
    path.write_bytes(path.read_bytes().replace(*(np.float64(x).tobytes() for x in (math.pi, 3))))
    with pytest.raises(perishopt.InputError, match="not a readable Parquet file"):
        read(path)


@pytest.mark.parametrize("name", ["PAR1", "PAR1_level"])
def test_text_that_starts_and_ends_like_parquet_is_text(tmp_path, name):
    path = as_csv(tmp_path / "in", grid({"item": name}, note=["PAR1"] * 3))
    path.write_bytes(path.read_bytes().rstrip())
    assert read(path).rows == CLEAN


@pytest.mark.parametrize("ending", [".xlsx", ".json", ".parquet"])
def test_infinity_is_not_written_as_an_empty_cell(tmp_path, ending):
    rows = [priced(max_price=math.inf), priced(max_price=50, lost_sale_cost=math.inf)]
    target = tmp_path / f"out{ending}"
    run("solve", write_rows(tmp_path / "in.csv", *rows), "--no-prove", "-o", target, status=1)
    assert column_in(target, "max_price")[0] == "inf"
    assert perishopt.solve(target, prove=False)["status"].tolist() == ["evaluated", "invalid"]
    if ending == ".json":
        json.loads(target.read_text(), parse_constant=pytest.fail)


def test_built_in_formats_of_other_languages_are_dates_times_and_per_cents(tmp_path):
    dates = [*range(27, 37), *range(50, 59), *range(71, 79), 80, 81]
    cells = {f"note_{i}": [Shown(45000, i), Shown(0.75, i), ""] for i in dates}
    cells["wait"] = [Shown(1.5, 79)] * 3
    path = as_xlsx(tmp_path / "in", grid(**cells, holding_cost=[Shown(0.05, 67)] * 3))
    found = read(path)
    assert {tuple(found.echo[f"note_{i}"][:2]) for i in dates} == {
        (datetime(2023, 3, 15), time(18))
    }
    assert found.echo["wait"][0] == timedelta(hours=36)
    assert found.rows[0]["holding_cost"] == 1  # This is 5% of the unit cost.


@pytest.mark.parametrize("note", ["x" * 32_768, "\U0001f95b" * 16_384], ids=["letters", "emoji"])
def test_a_cell_that_a_workbook_would_cut_is_refused(tmp_path, note):
    source = save([priced(note="short"), priced(note=note)], tmp_path / "in.json")
    message = refusal("solve", source, "-o", tmp_path / "out.xlsx")
    assert f"row 2 of {source}, column 'note', is over the limit of an .xlsx cell" in message
    assert list(tmp_path.iterdir()) == [source]
    run("solve", source, "--no-prove", "-o", tmp_path / "out.parquet")
    assert column_in(tmp_path / "out.parquet", "note")[1] == note


def test_a_result_that_a_workbook_would_cut_is_refused(tmp_path):
    writer = open_writer(tmp_path / "out.xlsx", ".xlsx", [Column("hessian", "list")], Dialect())
    with pytest.raises(perishopt.InputError, match="row 3, column 'hessian'"):
        writer.write([objects(["1 2", "0.5 " * 9000])])
    writer.close()


def test_the_summary_sheet_says_where_it_cuts_a_name(tmp_path):
    rows = [priced(item=letter * 32_767, store=store) for letter, store in ("aX", "aY", "bX")]
    run("solve", save(rows, tmp_path / "in.json"), "--no-prove", "-o", tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert column_in(tmp_path / "out.xlsx", "item")[0] == rows[0]["item"]
    assert sum("cut short" in str(row[0]) for row in book["summary"].values) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"unit_cost": 20, "unit_cost": 2}', "row 1: the key 'unit_cost' is given more than once"),
        (
            '[{"a": 1}, {"b": 1, "a": 1, "\\u0061": 2}]',
            "row 2: the key 'a' is given more than once",
        ),
        ('[{"note": {"k": 1, "k": 2}}]', "in.json: the key 'k' is given more than once"),
    ],
)
def test_a_repeated_key_in_json_is_refused(tmp_path, text, message):
    (tmp_path / "in.json").write_text(text)
    assert message in refusal("solve", tmp_path / "in.json", "--model", "ghobadi")


def test_a_repeated_column_is_refused_in_parquet_arrow_and_rows_of_series(tmp_path):
    arrow = pa.Table.from_pylist(CLEAN).append_column("unit_cost", pa.array([1, 2, 3]))
    pq.write_table(arrow, tmp_path / "in.parquet")
    series = pd.Series([20, 2], index=["unit_cost"] * 2)
    for data in (tmp_path / "in.parquet", arrow, [series]):
        with pytest.raises(perishopt.InputError, match="'unit_cost' is given more than once"):
            read(data)
