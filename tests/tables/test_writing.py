import csv
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import perishopt
from perishopt.tables.source import Column, Dialect
from perishopt.tables.writers import CsvWriter
from tests.helpers import example, needs_posix, refusal, run, slow_case, table, write_rows
from tests.tables.test_reading import CLEAN, GERMAN

LABELS = ["=1+1", "@x", "-2+3", "+5", "007", "#1", "<r>a</r>", 'say "hi",\nthen go']


@pytest.fixture
def mixed(tmp_path):
    rows = [example(note=label) for label in LABELS]
    rows += [example("chowdhury", fix_periods=2), example(order_cost="=oops", profit=1)]
    return write_rows(tmp_path / "in.csv", *({"note": None} | row for row in rows))


@pytest.mark.parametrize("ending", [".csv", ".xlsx", slow_case(".json"), slow_case(".parquet")])
def test_results_are_valid_input_again_and_again(mixed, ending):
    expected, source = perishopt.solve(mixed), mixed
    for name in ("first", "second"):
        target = mixed.with_name(name + ending)
        run("solve", source, "-o", target, status=1)
        source = target
    again = perishopt.solve(source)
    assert list(again.columns) == list(expected.columns)
    assert "input_profit" in again
    assert [label.strip() for label in again["note"][: len(LABELS)]] == LABELS
    assert again["order_cost"].iloc[-1] == "=oops"
    pd.testing.assert_frame_equal(again.loc[:, "status":], expected.loc[:, "status":])


def test_csv_has_full_precision_and_no_formula(mixed):
    done = run("solve", mixed, status=1)
    assert (
        table(done)["profit"].dropna().tolist()
        == perishopt.solve(mixed)["profit"].dropna().tolist()
    )
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    assert [row["note"] for row in rows[:5]] == ["'=1+1", "'@x", "'-2+3", "+5", "007"]
    assert (rows[-1]["order_cost"], rows[-2]["periods"]) == ("'=oops", "2")


def test_xlsx_has_real_numbers_a_frozen_header_and_no_formula(mixed, tmp_path):
    run("solve", mixed, "-o", tmp_path / "out.xlsx", status=1)
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    columns = {column[0].value: column[1:] for column in sheet.columns}
    assert sheet.freeze_panes == "A2"
    assert columns["profit"][0].value == pytest.approx(643.91069)
    assert columns["decay_rate"][0].value == 0.08
    assert [cell.value for cell in columns["note"][:5]] == LABELS[:5]
    assert "f" not in {cell.data_type for row in sheet.rows for cell in row}
    assert sheet.column_dimensions[columns["message"][0].column_letter].width > 30


def test_json_and_parquet_are_typed(mixed, tmp_path):
    run("solve", mixed, "-o", tmp_path / "out.json", status=1)
    *_, season, bad = json.loads((tmp_path / "out.json").read_text(), parse_constant=pytest.fail)
    assert (season["periods"], season["price"], bad["status"]) == (2, None, "invalid")
    run("solve", mixed, "-o", tmp_path / "out.parquet", status=1)
    assert pd.read_parquet(tmp_path / "out.parquet")["unit_cost"].dtype == float


@pytest.mark.parametrize(
    ("content", "start"),
    [
        (GERMAN.encode("cp1252"), "model;case;".encode("utf-8-sig")),
        slow_case(CLEAN.encode(), "model,case,".encode("utf-8-sig")),
        slow_case(CLEAN.replace("è", "e").encode(), b"model,case,"),
        (("sep=;\n" + GERMAN.replace("è", "e")).encode(), b"sep=;\nmodel;case;"),
        slow_case(GERMAN.replace(";", "\t").encode("utf-16"), "model\tcase\t".encode("utf-16")),
    ],
    ids=["code page", "utf-8", "ascii", "sep line", "utf-16"],
)
def test_a_csv_file_keeps_the_inputs_dialect(tmp_path, content, start):
    (tmp_path / "in.csv").write_bytes(content)
    run("solve", tmp_path / "in.csv", "-o", tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().startswith(start)
    assert perishopt.solve(tmp_path / "out.csv")["order_cost"].tolist() == [1200.5, 250]


def test_decimal_commas_reach_the_file_but_never_a_pipe(tmp_path):
    text = pd.DataFrame([example("chowdhury", fix_periods=2, note="v1.2 é")]).to_csv(
        sep=";", decimal=",", index=False
    )
    (tmp_path / "in.csv").write_text(text, "cp1252")
    run("solve", tmp_path / "in.csv", "-o", tmp_path / "out.csv")
    row = pd.read_csv(tmp_path / "out.csv", sep=";", dtype=str).iloc[0]
    assert (row["decay_rate"], row["note"], row["prices"][:6], row["profit"][:7]) == (
        "0,01",
        "v1.2 é",
        "31,278",
        "8115,94",
    )
    piped = run("solve", tmp_path / "in.csv")
    assert piped.stdout.startswith("model,")
    assert table(piped).loc[0, ["decay_rate", "note"]].tolist() == [0.01, "v1.2 é"]


@needs_posix
def test_a_bad_target_is_refused_and_nothing_is_harmed(one_row, tmp_path):
    before = one_row.read_bytes()
    (tmp_path / "link.csv").symlink_to(one_row)
    (tmp_path / "folder.csv").mkdir()
    for target, message in (
        (one_row, "is the input file"),
        (tmp_path / "link.csv", "is the input file"),
        (tmp_path / "no" / "out.csv", "no folder"),
        (tmp_path / "folder.csv", "not a plain file"),
        (tmp_path / "out.txt", "must end in"),
    ):
        assert message in refusal("solve", one_row, "-o", target)
    assert one_row.read_bytes() == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["folder.csv", "link.csv", "one.csv"]


@pytest.mark.slow
def test_the_file_behind_standard_input_is_refused_as_the_target(one_row, tmp_path):
    before = one_row.read_bytes()
    with one_row.open() as redirected:
        assert "is the input file" in refusal("solve", "-", "-o", one_row, stdin=redirected)
    assert one_row.read_bytes() == before
    assert list(tmp_path.iterdir()) == [one_row]


def test_csv_numbers_have_the_digits_of_repr(tmp_path):
    draw = np.random.default_rng(0)
    edges = [0.0, -0.0, 1e-4, 9.9e-5, 1e15, 1e16, 5e-324, np.inf, -np.inf, np.nan, 100.0, 0.1 + 0.2]
    values = np.append(draw.normal(size=20_000) * 10.0 ** draw.integers(-9, 20, 20_000), edges)
    writer = CsvWriter((tmp_path / "out.csv").open("wb"), [Column("x", "number")], Dialect())
    writer.write([values[::-1]])
    writer.close()
    expected = [repr(x).removesuffix(".0").replace("nan", "") for x in values[::-1].tolist()]
    assert (tmp_path / "out.csv").read_text().splitlines() == ["x", *expected]
