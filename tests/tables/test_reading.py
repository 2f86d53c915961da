"""Each way of saving a sheet must give the clean file's result."""

import csv
import io
import sys
import tempfile
import warnings
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import perishopt
from perishopt import InputError, InputWarning
from perishopt.common import limits
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.tables.input_table import InputTable
from perishopt.tables.numbers import parse
from perishopt.tables.source import ReadOptions
from tests.helpers import example, refusal, run, slow_case, solved, table

CLEAN = (
    "model,case,base_demand,price_slope,order_cost,unit_cost,holding_cost,shortage_cost,decay_rate,fresh_time\n"
    "ghobadi,Crème,2000,40,1200.5,20,1,5,0.08,0.125\n"
    "ghobadi,007,200,4,250,20.25,0.75,5,0.1,\n"
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
CELLS = list(csv.reader(io.StringIO(CLEAN)))
TYPED = [CELLS[0], *([*row[:2], *(float(c) if c else None for c in row[2:])] for row in CELLS[1:])]
DOWNWARDS = "".join(",".join(column) + "\n" for column in zip(*CELLS, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, name="in.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return perishopt.solve(tmp_path / name, **options)

    return read


@cache
def solve_clean_file():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "clean.csv")).write_bytes(CLEAN.encode())
        return perishopt.solve(path)


def assert_like_clean(results):
    clean = solve_clean_file()
    assert results["status"].tolist() == ["optimal"] * 2
    pd.testing.assert_frame_equal(results.loc[:, "status":], clean.loc[:, "status":])
    assert results["case"].tolist() == ["Crème", "007"]


def changed(*pairs, text=CLEAN):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": changed(",", "\t").encode("utf-16"),
    "utf-16-be unmarked": CLEAN.encode("utf-16-be"),
    "semicolons and decimal commas": GERMAN,
    "bars": changed(",", "|"),
    "sep line": "sep=;\r\n" + GERMAN,
    "crlf": changed("\n", "\r\n"),
    "cr": changed("\n", "\r"),
    "no final newline": CLEAN[:-1],
    "blank rows": "\n" + changed("\n", "\n\n,,,,,,,,,\n"),
    "trailing empty columns": changed("\n", ",,,\n"),
    "trailing separator on rows": changed("125\n", "125,\n", "0.1,\n", "0.1,,\n"),
    "comments": '# saved, "by hand\n' + changed("125\n", "125\n#ghobadi,x,1,1,1,1,1,1,1,1\n"),
    "title": "Spring prices; draft 2,,\n\n" + CLEAN,
    "space after separator": changed(",", ", ", "1200.5", '"1,200.5"'),
    "downwards": DOWNWARDS,
    "downwards with a title": "Scenarios\n"
    + changed("order_cost", "Costs,,\norder_cost", text=DOWNWARDS),
    "header spellings": changed(
        "order_cost", "Order Cost ($)", "unit_cost", "UNIT-COST", "decay_rate", "DecayRate [1/yr]"
    ),
    "symbols": changed(
        "decay_rate", "θ", "fresh_time", "t_d", "order_cost", "K", "base_demand", "a"
    ),
    "keyword spellings": changed("ghobadi", " Ghobadi "),
    "percent and fraction": changed("0.08", "8%", "0.125", "1/8", "0.1,", "1e-1,"),
    "currency": changed("1200.5", '"$1,200.50"', "2000", '"2,000"'),
    "euros": changed("1200,5", "1.200,50\u00a0€", "2000", "2.000", text=GERMAN),
    "spaces in numbers": changed("1200.5", " 1\u202f200.5 ", "2000", "2'000"),
    "quoted decimal commas": changed(";", '","', "\n", '"\n"', text='"' + GERMAN)[:-1],
    "NA": changed("0.1,\n", "0.1,NA\n"),
    "n/a": changed("0.1,\n", "0.1,n/a\n"),
    "dash": changed("0.1,\n", "0.1,-\n"),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::perishopt.InputWarning")
@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_like_the_clean_file(read, form):
    assert_like_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    ("page", "label"),
    [
        ("cp1252", "Crème"),
        slow_case("cp1251", "Молоко свежее"),
        slow_case("cp1250", "Masło świeże"),
    ],
)
def test_a_code_page_is_read_with_a_warning(read, page, label):
    content = changed("Crème", label, text=GERMAN).encode(page)
    with pytest.warns(InputWarning, match="--encoding"):
        assert read(content)["case"][0] == label
    assert read(content, encoding=page)["profit"].tolist() == read(CLEAN)["profit"].tolist()


def test_quoted_line_breaks_and_hash_labels_are_data(read):
    assert read(changed("Crème", '"two\n# lines"'))["case"][0] == "two\n# lines"
    swapped = changed(
        "model,case", "case,model", "ghobadi,Crème", "#1,ghobadi", "ghobadi,007", "#2,ghobadi"
    )
    assert read("# a note, with a comma\n" + swapped)["case"].tolist() == ["#1", "#2"]


def test_a_percent_header_is_read_in_percent_and_stays_so(read, tmp_path):
    with pytest.warns(InputWarning, match="per cent"):
        results = read(changed("decay_rate", "Decay rate (%)", "0.08", "8", "0.1,", "10%,"))
    assert_like_clean(results)
    assert results["Decay rate (%)"].tolist() == [8, 10]


def test_case_decides_only_where_a_model_has_both():
    row = example("kapoor")
    symbols = {
        "model": "kapoor",
        "a": 100,
        "A": 100,
        "THETA": 0.02,
        "C": 20,
        "H": 0.75,
        "c1": 1.5,
        "λ": 0.1,
        "TD": 0.5,
    }
    assert (
        perishopt.solve(symbols | {"A": 60})["profit"][0]
        == perishopt.solve(row | {"order_cost": 60})["profit"][0]
    )


def test_a_symbol_means_each_models_own_parameter_in_a_mixed_file():
    ghobadi, kapoor = example(), example("kapoor")
    ghobadi["theta"], kapoor["theta"] = ghobadi.pop("decay_rate"), kapoor.pop("demand_decline")
    results = perishopt.solve([ghobadi, kapoor, ghobadi | {"decay_rate": 0.1}])
    assert results["profit"][:2].tolist() == pytest.approx([643.91069, 1490.95976])
    assert "Two columns give decay_rate" in results["message"][2]


@pytest.mark.slow
@pytest.mark.parametrize("word", ["No", "FALSE", " no ", 0, False])
def test_ways_to_say_no(word):
    row = perishopt.solve(example("kumar_singh", shortages=word) | {"model": "Kumar-Singh"}).iloc[0]
    assert row["profit"] == pytest.approx(33.9037373963)


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("\u22120.5", ".", -0.5),
        ("(5)", ".", -5),
        ("-$3", ".", -3),
        ("1,23,456.5", ".", 123456.5),
        ("7%", ".", 0.07),
        ("1,5e-3", ",", 0.0015),
        (".5", ".", 0.5),
        ("12 EUR", ",", 12),
        *(
            (text, ".", None)
            for text in (
                "1,20",
                "0,125",
                "1 2",
                "10\u00b2",
                "1_000",
                "1/0",
                "1/2/3",
                "1 1/2",
                "nan",
                "$",
                "e5",
                "--1",
            )
        ),
    ],
)
def test_numbers(text, mark, value):
    assert parse(text, mark) == value


WHOLE = "model;a;b;k;c;h;s;theta\n" + "ghobadi;200;4;{};20;1;5;0\n"


@pytest.mark.parametrize("cell", ["1,200", "1.200"])
def test_an_ambiguous_number_is_refused_with_its_place(read, cell):
    with pytest.raises(InputError, match=rf"line 2, column k: '{cell}' is ambiguous.*--decimal"):
        read(WHOLE.format(cell))
    assert read(WHOLE.format(cell), decimal=cell[1])["k"][0] == 1.2
    assert read(WHOLE.format(cell), decimal=".,".replace(cell[1], ""))["k"][0] == 1200


def test_the_last_row_can_settle_the_decimal_mark_for_the_first(tmp_path):
    rows = (
        WHOLE.format("1.200")
        + "ghobadi;200;4;250;20;1;5;0\n" * 30_000
        + "ghobadi;200;4;2,5;20;1;5;0\n"
    )
    (tmp_path / "in.csv").write_text(rows)
    sheet = InputTable(
        tmp_path / "in.csv", None, ReadOptions(), [], warnings.warn, known=KNOWN_COLUMNS
    )
    assert next(sheet.prepare_chunks(10)).groups[0].values["order_cost"][0] == 1200
    sheet.close()


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#DIV/0!", "#DIV/0!"),
        ("about 5", "about 5"),
        ("1200,5", "too many cells"),
        ('"1,5"', "decimal mark is '.'"),
    ],
)
def test_a_bad_cell_spoils_only_its_row(read, cell, message):
    results = read(changed("1200.5", cell))
    assert results["status"].tolist() == ["invalid", "optimal"]
    assert message in results["message"][0]


def test_a_shifted_row_is_caught_even_if_its_last_cell_was_empty(read):
    assert read(changed("20.25", "20,25"))["status"].tolist() == ["optimal", "invalid"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (changed("case", "theta"), "'theta' and 'decay_rate' both give decay_rate"),
        (changed("fresh_time", "case"), "'case' is given more than once"),
        (
            changed("holding_cost", "holdng_cost"),
            "needs the column holding_cost. Is 'holdng_cost' meant",
        ),
        (changed("model,", "modle,"), "Is 'modle' meant to be model"),
        (changed("Crème", '"Crème'), "line 2: a quotation mark is never closed"),
        (
            changed("0,08", "0.08", "0,75", "0.75", "20,25", "20.25", text=GERMAN),
            "mixes decimal points",
        ),
        (changed("007", "èèèè").encode() + b"\xe9", "UTF-8 but for a byte near line 4"),
        (CLEAN.splitlines()[0], "no scenarios"),
        ("\n \n", "is empty"),
        ("Dear all,\nsee you soon\n", "no header"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as .xlsx"),
        (b"PK\x03\x04 broken", "not a readable .xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_a_wrong_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fresh_tiem": 1}, "Did you mean fresh_time"),
        ({"maximum price": 30}, "Did you mean max_price"),
        ({"shortage": "no"}, "Did you mean shortages"),
        ({"max_weight": 80}, "limits nothing"),
        ({"stock_effect": 0.1}, "ghobadi does not use the column 'stock_effect'"),
        ({"variant": "corrected"}, "ghobadi does not use the column 'variant'"),
        ({"price": 30}, "use fix_price"),
        ({"T": 2}, "use fix_cycle_time"),
    ],
)
def test_a_likely_slip_gets_a_warning(changes, message):
    row = example(**changes)
    del row["fresh_time"]
    with pytest.warns(InputWarning, match=message):
        perishopt.solve(row)


def test_a_parameter_that_the_chosen_law_ignores_gets_a_warning():
    with pytest.warns(InputWarning, match="elasticity has no effect where price_law=linear"):
        solved("general", elasticity=2)


def test_the_model_comes_from_the_cell_then_the_option_then_the_file_name(read):
    nameless = changed("model,", "", "ghobadi,", "")
    assert_like_clean(read(nameless, "Ghobadi.csv"))
    assert_like_clean(read(nameless, "kapoor.csv", model="ghobadi"))
    with pytest.warns(InputWarning, match="kapoor is not used"):
        assert_like_clean(read(CLEAN, model="kapoor"))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    down = [
        ["Parameter", "Unit", "Base", "Small"],
        *([n, "-", *rest] for n, *rest in zip(*TYPED, strict=True)),
    ]
    path = workbook(
        tmp_path / "in.xlsx", Notes=[["Read me"]], Across=[["Title"], [], *TYPED], Down=down
    )
    with pytest.warns(InputWarning, match="Read the sheet Across, not Down"):
        assert_like_clean(perishopt.solve(path))
    assert_like_clean(perishopt.solve(path, sheet="down"))
    with pytest.raises(InputError, match="Did you mean Across"):
        perishopt.solve(path, sheet="Acros")


def test_a_formula_needs_a_saved_value(tmp_path):
    unsaved = workbook(tmp_path / "unsaved.xlsx", Data=[*TYPED[:2], [*TYPED[2][:-1], "=1/12"]])
    results = perishopt.solve(unsaved)
    assert results["status"].tolist() == ["optimal", "invalid"]
    assert "fresh_time is a formula with no saved value" in results["message"][1]

    with xlsxwriter.Workbook(tmp_path / "saved.xlsx") as book:
        sheet = book.add_worksheet()
        for i, row in enumerate(TYPED):
            sheet.write_row(i, 0, row)
        sheet.write_formula(1, 9, "=1/8", None, 0.125)
    assert_like_clean(perishopt.solve(tmp_path / "saved.xlsx"))


def test_a_frame_is_not_changed_and_keeps_its_index_and_types():
    frame = pd.DataFrame(
        [example(), example(decay_rate="8%")], index=pd.Index(["x", "x"], name="id")
    )
    frame["when"], frame["count"] = pd.Timestamp("2026-01-01"), pd.array([1, None], dtype="Int64")
    frame["max_price"] = pd.array([None, None], dtype="Float64")
    before = frame.copy(deep=True)
    results = perishopt.solve(frame)
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(results[frame.columns], before)
    assert results["profit"].tolist() == pytest.approx([643.91069] * 2)
    assert list(perishopt.solve(results).columns) == list(results.columns)
    assert "profit" in perishopt.solve(frame[:0], model="ghobadi")


def test_a_dict_may_hold_columns_and_a_list_of_prices():
    assert perishopt.solve(example(order_cost=[250, 125]))["profit"].tolist() == pytest.approx(
        [643.91069, 729.85897]
    )
    assert solved("chowdhury", fix_prices=[31.27864, 18.79725])["profit"] == pytest.approx(8115.95)


def test_standard_input():
    assert table(run("solve", "-", input=GERMAN))["case"].tolist() == ["Crème", "007"]


def bomb(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/x.xml", "w") as f,
    ):
        for _ in range(limits.UNPACKED_WORKBOOK_BYTES // 2**20 + 1):
            f.write(bytes(2**20))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda p: p.write_text(changed("Crème", "x" * 200_000), "utf-8"), [], "32,767 characters"),
        (lambda p: p.write_text("x" * 50_000_000), [], "4,000,000 characters"),
        (lambda p: p.write_text("model" + ",x" * 20_000 + "\n"), [], "16,384 columns"),
        (lambda p: p.write_bytes(np.random.default_rng(0).bytes(10**6)), [], "binary"),
        (lambda p: p.touch(), [], "empty"),
        (bomb, [], "512 MB"),
        (lambda p: p.write_text(CLEAN, "utf-8"), ["--sweep", "k=1:2:1e12"], "10,000,000"),
        (
            lambda p: p.write_text(CLEAN, "utf-8"),
            ["--sweep", "k=1:2:9999", "--sweep", "c=1:2:9999"],
            "10,000,000",
        ),
        (
            lambda p: p.write_text(CLEAN, "utf-8"),
            ["--sweep", "k=1:2:600000", "-o", "big.xlsx"],
            "1,048,575",
        ),
    ],
    ids=["cell", "line", "columns", "binary", "empty", "workbook", "sweep", "grid", "xlsx rows"],
)
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces a limit on memory")
def test_past_a_limit_the_refusal_needs_little_time_and_memory(tmp_path, make, options, message):
    resource = pytest.importorskip("resource")

    def capped():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    make(tmp_path / "in.csv")
    assert message in refusal("solve", "in.csv", *options, cwd=tmp_path, preexec_fn=capped)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    rows=st.lists(st.lists(st.integers(1, 10**9), min_size=7, max_size=7), min_size=1, max_size=4),
    label=st.text("aé€ ,;|\t\n\"'=#", max_size=8).map("x{}x".format),
    delimiter=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    grouping=st.sampled_from(["", " ", "\u00a0", "other"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    downwards=st.booleans(),
)
def test_drawn_tables_in_drawn_dialects_read_back(
    tmp_path_factory, rows, label, delimiter, mark, grouping, encoding, ending, downwards
):
    names = [
        "base_demand",
        "price_slope",
        "order_cost",
        "unit_cost",
        "holding_cost",
        "shortage_cost",
        "decay_rate",
    ]
    marks = {ord("."): mark, ord(","): ".,".replace(mark, "") if grouping == "other" else grouping}
    cells = [
        ["label", *names],
        *([label, *(f"{v / 100:,.2f}".translate(marks) for v in row)] for row in rows),
    ]
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if "\n" in label else csv.QUOTE_MINIMAL
    writer = csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerows(zip(*cells, strict=True) if downwards else cells)
    path = tmp_path_factory.mktemp("drawn") / "ghobadi.csv"
    path.write_bytes(text.getvalue().encode(encoding))

    sheet = InputTable(path, None, ReadOptions(), [], lambda message: None, known=KNOWN_COLUMNS)
    (chunk,) = sheet.prepare_chunks(10)
    sheet.close()
    assert chunk.faults == {}
    assert chunk.echo[0].tolist() == [label] * len(rows)
    assert np.array([chunk.groups[0].values[name] for name in names]).T.tolist() == [
        [v / 100 for v in row] for row in rows
    ]
