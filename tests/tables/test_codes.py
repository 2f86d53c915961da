"""Long codes keep every digit, whichever way they come in and go out."""

import csv
import json
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import perishopt
from tests.helpers import example, run, table
from tests.tables.sheets import as_xlsx, grid, read

ENDINGS = [".csv", ".xlsx", ".json", ".parquet"]
# The first two are one float, the third is the first that Excel would round, and the last is short.
CODES = [340123450000000017, 340123450000000018, 1234567890123456, None, 5012345678900]
AS_TEXT = [str(code or "") for code in CODES]


def save(rows, path):
    """Save rows as another program would: codes are integers wherever the format can hold them."""
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    if path.suffix == ".parquet":
        pq.write_table(pa.Table.from_pylist(rows), path)
    elif path.suffix == ".json":
        path.write_text(json.dumps(rows))
    elif path.suffix == ".xlsx":
        as_xlsx(
            path, [[str(cell) if cell in CODES[:3] else cell for cell in line] for line in lines]
        )
    else:
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(lines)
    return path


def column_in(path, name):
    """A column as text, read by the format's own library."""
    if path.suffix == ".parquet":
        cells = pq.read_table(path)[name].to_pylist()
    elif path.suffix == ".json":
        cells = [row[name] for row in json.loads(path.read_text())]
    elif path.suffix == ".xlsx":
        header, *rows = openpyxl.load_workbook(path).worksheets[0].values
        cells = [row[header.index(name)] for row in rows]
    else:
        cells = [row[name] for row in csv.DictReader(path.read_text("utf-8-sig").splitlines())]
    return as_texts(cells)


def as_texts(cells):
    return ["" if pd.isna(cell) else str(cell) for cell in cells]


def priced(**changes):
    """A row that needs no search."""
    return example(fix_price=36, fix_stockout_time=1, fix_cycle_time=1.5, **changes)


ROWS = [priced(sku=code) for code in CODES]


@pytest.mark.slow
@pytest.mark.parametrize("first", ENDINGS)
def test_codes_survive_every_pair_of_formats(tmp_path, first):
    source = save(ROWS, tmp_path / f"in{first}")
    assert as_texts(perishopt.solve(source, prove=False)["sku"]) == AS_TEXT
    for second in ENDINGS:
        target = tmp_path / f"out{second}"
        run("solve", source, "--no-prove", "-o", target)
        assert column_in(target, "sku") == AS_TEXT
        assert as_texts(cell or None for cell in read(target).echo["sku"]) == AS_TEXT


@pytest.mark.parametrize(
    "cells",
    [
        pa.array([2**64 - 1, None], pa.uint64()),
        pa.array([Decimal(10**19 + 1), None], pa.decimal128(20, 0)),
        pa.array([Decimal(0), None], pa.decimal128(20, 0)),
        pa.array([CODES[0], None]).dictionary_encode(),
    ],
    ids=["unsigned", "decimal", "zero", "dictionary"],
)
def test_a_parquet_code_of_any_type_reaches_a_workbook_and_a_frame(tmp_path, cells):
    source, target = tmp_path / "in.parquet", tmp_path / "out.xlsx"
    pq.write_table(pa.Table.from_pylist([priced()] * 2).append_column("sku", cells), source)
    run("solve", source, "--no-prove", "-o", target)
    assert column_in(target, "sku") == as_texts(cells.to_pylist())
    assert as_texts(perishopt.solve(source, prove=False)["sku"]) == as_texts(cells.to_pylist())


def test_a_parquet_list_of_codes_is_carried_whole(tmp_path):
    source = save([priced(lots=CODES), priced(lots=None)], tmp_path / "in.parquet")
    run("solve", source, "--no-prove", "-o", tmp_path / "out.parquet")
    assert column_in(tmp_path / "out.parquet", "lots") == [str(CODES), ""]


EXACT = pd.DataFrame(ROWS).assign(sku=pd.array(CODES, dtype="Int64"))
LABELLED = {i: code for i, code in enumerate(CODES) if code}


@pytest.mark.parametrize(
    "data",
    [
        ROWS,
        EXACT,
        EXACT.astype({"sku": "category"}),
        pa.Table.from_pylist(ROWS),
        priced(sku=CODES),
        priced(sku=pd.Series(LABELLED), unit_cost=pd.Series([20] * 5)),
        *(EXACT.to_dict(way) for way in ("dict", "index", "split", "tight")),
    ],
    ids=["rows", "frame", "category", "arrow", "list", "series", "dict", "index", "split", "tight"],
)
@pytest.mark.filterwarnings("ignore:Some rows' labels")
def test_codes_survive_in_any_table_from_python(data):
    results = perishopt.solve(data, prove=False)
    assert as_texts(results["sku"].astype(object)) == AS_TEXT


def test_a_workbook_shows_a_barcode_in_full_and_reads_one_without_an_exponent(tmp_path):
    source = as_xlsx(tmp_path / "in", grid(sku=[3.4012345e17, 5012345678900, 12]))
    assert read(source).echo["sku"] == [340123450000000000, 5012345678900, 12]
    run("solve", save(ROWS, tmp_path / "in.csv"), "--no-prove", "-o", tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").worksheets[0]
    (barcode,) = (cell for row in sheet.rows for cell in row if cell.value == CODES[-1])
    assert barcode.number_format == "0"


@pytest.mark.slow
@pytest.mark.parametrize("stores", [CODES[:2], [1234567890123456.0, 1234567890123457.0]])
def test_groups_whose_codes_differ_in_the_last_digit_stay_apart(tmp_path, stores):
    rows = [priced(store=store, unit_cost=20 + i) for i, store in enumerate(stores)]
    source = save([*rows, priced(store=None, unit_cost=20)], tmp_path / "in.parquet")
    policies = table(run("robust", source, "--by", "store", "--no-prove", status=1))
    assert policies["objective"][:2].tolist() == pytest.approx(policies["profit"][:2].tolist())
    plans = run("plan", source, "--by", "store", "--limit", "peak_stock<=900", status=1)
    assert all(f"{int(store)}:" in plans.stderr for store in stores)


def sales_of(codes):
    """Four weeks in which the second item sells three times as much, and a line with no code."""
    days = pd.date_range("2025-03-03", periods=28).strftime("%Y-%m-%d")
    lines = [
        {"date": day, "sku": code, "units_sold": size * (10 + i % 3), "price": 4}
        for i, day in enumerate(days)
        for code, size in zip(codes, (1, 3), strict=True)
    ]
    return [*lines, lines[-1] | {"sku": None}]


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_history_keeps_its_codes_apart(tmp_path, ending):
    history = save(sales_of(CODES[:2]), tmp_path / f"sales{ending}")
    target = tmp_path / f"sheet{ending}"
    run("fit", history, "--set", f"lot={CODES[0]}", "-o", target, status=1)
    assert column_in(target, "item") == AS_TEXT[:2]
    assert column_in(target, "lot") == AS_TEXT[:1] * 2


@pytest.mark.slow
@pytest.mark.parametrize("shift", range(4))
def test_rules_stock_and_history_in_different_formats_are_matched_by_code(tmp_path, shift):
    first, second, third, fourth = ENDINGS[shift:] + ENDINGS[:shift]
    terms = {"price": 4, "unit_cost": 1, "shelf_life": 3, "lead_time": 0, "base_demand": 20}
    rules = [{"sku": code, **terms, "order_up_to": 100} for code in CODES[:2]]
    counts = [{"sku": code, "on_hand": n} for code, n in ((CODES[1], 7), (CODES[0], 2), (None, 1))]
    target = tmp_path / f"orders{fourth}"
    run(
        "orders", save(rules, tmp_path / f"rules{first}"),
        "--stock", save(counts, tmp_path / f"stock{second}"),
        "--history", save(sales_of(CODES[:2]), tmp_path / f"sales{third}"),
        "-o", target,
    )  # fmt: skip
    assert column_in(target, "sku") == AS_TEXT[:2]
    assert list(map(float, column_in(target, "order_now"))) == [98, 93]
    low, high = map(float, column_in(target, "forecast_today"))
    assert high == pytest.approx(3 * low, rel=0.05)
    run("report", target, "-o", tmp_path / "page.html")
    assert all(code in (tmp_path / "page.html").read_text("utf-8") for code in AS_TEXT[:2])
