"""Finding the columns, in whatever shape and words a history comes."""

import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import perishopt
from perishopt.shop.history.sales import read_sales
from perishopt.tables.formats import text
from tests.helpers import run, slow_except, table
from tests.shop import tills
from tests.shop.histories import stepped, told

DAYS = tills.days()
WEEKS = stepped(30, "7D")
SAME = [
    "base_demand", "price_slope", "price_slope_se", "noise_sd", "noise_cv", "min_price",
    "max_price", "current_price", "observations", "history_revenue", "time_unit", "fit_status",
]  # fmt: skip


def assert_same(sheet, expected, names=(*SAME, "item", "weekday_factors")):
    ours, theirs = (
        s.sort_values("item", ignore_index=True)[list(names)] for s in (sheet, expected)
    )
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-7)


def saved(folder, content):
    (folder / "export.csv").write_text(content, encoding="utf-8")
    return folder / "export.csv"


@pytest.fixture(scope="module")
def expected():
    return perishopt.fit(DAYS)


@pytest.mark.parametrize(
    "shape",
    slow_except(
        tills.SHAPES,
        "item_details",
        "web_orders",
        "german_report",
        "wide",
        "grouped",
        "date_in_parts",
    ),
)
def test_each_shape_gives_the_same_fit(shape, expected, tmp_path):
    sheet, said = told(saved(tmp_path, tills.SHAPES[shape](DAYS)))
    assert_same(sheet, expected)
    assert said


def _one_history_gives_one_fit(folder, shape, seed, spelling, as_frame):
    daily = tills.days(28, seed)
    lines = tills.SHAPES[shape](daily).splitlines()
    top = 4 if shape == "german_report" else 1
    body = np.random.default_rng(seed).permutation(lines[top:]).tolist()
    header = lines[top - 1] if shape == "wide" else spelling(lines[top - 1])
    path = saved(folder, "\r\n".join([*lines[: top - 1], header, *body]))
    as_frame = as_frame and shape not in ("german_report", "row_names")
    assert_same(told(pd.read_csv(path) if as_frame else path)[0], told(daily)[0])


_DRAWS = given(
    shape=st.sampled_from([shape for shape in tills.SHAPES if shape != "grouped"]),
    seed=st.integers(0, 10_000),
    spelling=st.sampled_from([str, str.upper, str.lower, lambda h: h.replace(" ", "_")]),
    as_frame=st.booleans(),
)


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True, phases=[Phase.generate])
@_DRAWS
def test_any_shape_order_and_spelling(tmp_path_factory, shape, seed, spelling, as_frame):
    _one_history_gives_one_fit(tmp_path_factory.mktemp("h"), shape, seed, spelling, as_frame)


@pytest.mark.slow
@settings(max_examples=150, deadline=None, derandomize=True, phases=[Phase.generate])
@_DRAWS
def test_many_shapes_orders_and_spellings(tmp_path_factory, shape, seed, spelling, as_frame):
    _one_history_gives_one_fit(tmp_path_factory.mktemp("h"), shape, seed, spelling, as_frame)


def test_the_command_says_in_one_line_what_it_took_and_keeps_the_names():
    done = run("fit", "-", input=tills.data_set(DAYS))
    assert done.stderr.splitlines()[0] == (
        "Took 'transaction_date' for date, 'product_detail' for item, 'unit_price' for price and "
        "'transaction_qty' for units_sold."
    )
    assert sorted(table(done)["item_code"]) == [1001, 1002, 1003]
    guarded = DAYS.assign(item=DAYS["item"].replace({"=Milk": "'=Milk", "Rye loaf": "+Protein"}))
    sheet = run("fit", "-", input=guarded.to_csv(index=False)).stdout
    assert [row[0] for row in csv.reader(sheet.splitlines())][1::2] == ["'+Protein", "'=Milk"]


def test_naming_a_column_does_not_turn_receipt_numbers_into_headers(tmp_path):
    lines = [f"{1000 + day},2025-03-{day:02},Rye,{5 + day % 2},2.5" for day in range(1, 21)]
    path = tmp_path / "receipts.csv"
    path.write_text("\n".join(["Receipt,Sale Date,Product,Qty,Price", *lines]))
    sheet = table(run("fit", path, "--column", "units_sold=Qty"))
    assert list(sheet["item"]) == ["Rye"]
    assert sheet["base_demand"][0] == pytest.approx(5.5)


def test_a_code_names_the_item_where_its_name_was_retyped():
    history = DAYS.assign(SKU=DAYS["item"].str.len()).rename(columns={"item": "Description"})
    history.loc[history.index[-30::3], "Description"] = "Rye bread"
    sheet, said = told(history)
    assert list(sheet["item"]) == [8, 10, 5]
    assert list(sheet["item_name"]) == list(tills.ITEMS)
    assert "--column item=Description" in said


def test_two_readings_that_are_as_likely_are_both_named():
    history = WEEKS.rename(columns={"units_sold": "Boxes sold"}).assign(**{"Singles sold": 3})
    with pytest.raises(perishopt.InputError, match=r"units_sold=Boxes sold.* or .*=Singles sold"):
        perishopt.fit(history)
    weighed = WEEKS.rename(columns={"units_sold": "Sales"}).eval("Sales = Sales * 1.013")
    with pytest.raises(perishopt.InputError, match="units_sold=Sales or --column revenue=Sales"):
        perishopt.fit(weighed)


def test_a_less_likely_reading_is_named_and_can_be_chosen():
    net = WEEKS.eval("price * units_sold")
    history = WEEKS.drop(columns="price").assign(**{"Gross Sales": 1.2 * net, "Net Sales": net})
    sheet, said = told(history)
    assert sheet["max_price"][0] == 3.5
    assert "--column 'revenue=Gross Sales'" in said
    assert told(history, column={"revenue": "Gross Sales"})[0]["max_price"][0] == 4.2


def test_a_quantity_that_looks_like_money_draws_a_warning():
    history = DAYS.assign(y=DAYS.eval("price * units_sold").round(2)).drop(columns="units_sold")
    assert "--column revenue=y" in told(history)[1]
    assert_same(told(history, column={"revenue": "y"})[0], perishopt.fit(DAYS))


def test_an_amount_that_does_not_rise_with_the_quantity_is_a_price(expected):
    sheet, said = told(tills.lines(DAYS).drop(columns="total").rename(columns={"price": "Value"}))
    assert_same(sheet, expected)
    assert "--column revenue=Value" in said


@pytest.mark.parametrize(
    "history",
    [
        WEEKS.rename(columns={"units_sold": "Qty on hand"}),
        WEEKS.rename(columns={"units_sold": "stock"}),
        WEEKS.rename(columns={"units_sold": "Quantity"}).assign(**{"Reorder level": 20}),
        WEEKS.rename(columns={"units_sold": "Quantity", "date": "Expiry date"}),
        WEEKS.rename(columns={"units_sold": "Quantity"}).assign(item=list(map(str, range(30)))),
    ],
)
def test_a_stock_list_is_refused(history):
    with pytest.raises(perishopt.InputError, match="stock list, not a sales history"):
        perishopt.fit(history)


def test_a_price_list_is_not_a_row_a_sale():
    with pytest.raises(perishopt.InputError, match="no column units_sold"):
        perishopt.fit(DAYS.drop(columns="units_sold"))


@pytest.mark.parametrize("total", ["Total", "price"])
def test_weighed_goods_with_rounded_totals(total):
    lines = tills.lines(DAYS)
    weight = (lines["units_sold"] * np.random.default_rng(0).uniform(0.2, 0.4, len(lines))).round(3)
    cells = {"Weight (kg)": weight, total: (weight * lines["price"]).round(2)}
    sheet, _ = told(lines[["date", "item"]].assign(**cells))
    assert sorted(sheet["max_price"]) == pytest.approx([1.44, 2.64, 3.6], abs=0.01)
    assert set(sheet["whole_units"]) == {"no"}


def test_boxes_and_singles_are_not_one_quantity():
    singles = stepped(item="Eggs")
    boxes = singles[::2].assign(price=30.0, units_sold=4)
    sheet, said = told(pd.concat([singles.assign(Unit="each"), boxes.assign(Unit="box")]))
    assert list(sheet["item"]) == ["Eggs (each)", "Eggs (box)"]
    assert sheet["base_demand"][0] == pytest.approx(perishopt.fit(singles)["base_demand"][0])
    assert "'Unit'" in said

    unmarked, said = told(pd.concat([singles, boxes]))
    assert unmarked["base_demand"][0] == pytest.approx(sheet["base_demand"][0])
    assert "30 rows" in said and "Boxes and singles" in said


def test_items_are_not_summed_in_silence(expected):
    lines = tills.lines(DAYS).drop(columns="total").rename(columns={"item": "Thing"})
    assert_same(told(lines)[0], expected)
    assert "--by Thing" in told(lines.assign(price=2.0, date=lines["date"].dt.date))[1]
    assert "If they are of different items" in told(lines.drop(columns="Thing"))[1]


def test_columns_that_tell_rows_apart_are_named():
    history = pd.concat([WEEKS.assign(region=r, grade=g) for r in "NS" for g in "AB"])
    assert "--by item,region,grade" in told(history)[1]


_ISO = WEEKS["date"].dt.isocalendar()
NUMBERS = np.arange(1, 31)


@pytest.mark.parametrize(
    "dates, options",
    [
        ({"Week No.": NUMBERS}, {}),
        ({"date": NUMBERS}, {"time_unit": "week"}),
        ({"Period": [f"Week {n}" for n in NUMBERS]}, {}),
        ({"week": (NUMBERS + 39) % 52 + 1}, {}),
        ({"date": 202500 + _ISO["week"]}, {}),
        ({"date": [f"2025-{n:02}" for n in _ISO["week"]]}, {}),
        ({"date": [f"KW {n}/2025" for n in _ISO["week"]]}, {}),
        ({"Year": _ISO["year"], "Week": _ISO["week"]}, {}),
        ({"Week": [f"{d:%d/%m/%Y} - {d + pd.Timedelta(days=6):%d/%m/%Y}" for d in WEEKS.date]}, {}),
    ],
)
def test_weeks_however_they_are_numbered(dates, options):
    sheet, _ = told(WEEKS.drop(columns="date").assign(**dates), **options)
    assert_same(sheet, perishopt.fit(WEEKS), SAME)


@pytest.mark.parametrize(
    "dates, unit",
    [
        ({"date": pd.date_range("2018-01-01", periods=30, freq="QE")}, "quarter"),
        ({"date": [f"Q{n % 4 + 1} {2018 + n // 4}" for n in range(30)]}, "quarter"),
        ({"date": [202301 + n // 12 * 100 + n % 12 for n in range(30)]}, "month"),
        ({"Year": 2023 + np.arange(30) // 12, "Month": np.resize(pd.date_range(
            "2023", periods=12, freq="MS").strftime("%b"), 30)}, "month"),
        ({"year": 1990 + NUMBERS}, "year"),
        ({"day": NUMBERS}, "day"),
    ],
)  # fmt: skip
def test_other_units_of_time(dates, unit):
    sheet, _ = told(WEEKS.drop(columns="date").assign(**dates))
    assert (sheet["time_unit"][0], sheet["observations"][0]) == (unit, 30)
    assert "weekday_factors" not in sheet


@pytest.mark.parametrize(
    "dates, options, message",
    [
        (NUMBERS, {}, "plain numbers, such as '1'.*--time-unit"),
        (202501 + NUMBERS % 12, {}, "could be a week or a month"),
        (WEEKS["date"], {"time_unit": "day"}, "a row is a week, not a day"),
        (NUMBERS, {"time_unit": "week", "control": "month"}, "do not tell the month"),
    ],
)
def test_a_unit_of_time_in_doubt_is_asked_for(dates, options, message):
    with pytest.raises(perishopt.InputError, match=message):
        perishopt.fit(WEEKS.assign(date=dates), **options)


def test_a_column_for_each_date(tmp_path):
    history = DAYS.assign(price=DAYS["item"].map(tills.ITEMS), date=DAYS["date"].dt.date)
    across = history.pivot(index=["item", "price"], columns="date", values="units_sold")
    assert_same(told(saved(tmp_path, across.to_csv()))[0], perishopt.fit(history))


ODDITIES = [
    '2025-02-01 10:00:00,"Rye, sliced",3.0,2', '2025-02-01 10:00:00,12" pizza,9.0,1', "# checked",
    '2025-02-01 10:00:00,"Two\nlines",3.0,2', "", ",,,", "2025-02-01 10:00:00,Rye loaf,3.0",
    "2025-02-01 10:00:00,Rye loaf,3,0,2", "Total,,,99", "date,item,price,units_sold",
]  # fmt: skip


@pytest.mark.parametrize("oddity", slow_except(ODDITIES, ODDITIES[0], "# checked"))
def test_a_long_file_is_read_as_a_short_one_is(oddity, tmp_path, monkeypatch):
    """Long runs of regular rows go to pandas's parser, which must change nothing."""
    lines = tills.lines(DAYS, most=2).drop(columns="total")
    rows = (
        lines.assign(item=lines["item"].str.len().map("0{}".format))
        .to_csv(index=False)
        .splitlines()
    )
    path = saved(tmp_path, "\r\n".join([*rows[:700], oddity, *rows[700:], "soon,Rye loaf,3,1"]))

    def read():
        said = []
        sales = read_sales(path, said.append)
        return sales.names, np.nan_to_num(sales.sold).tolist(), said

    slowly, runs, regular = read(), [], text._read_regular_run
    monkeypatch.setattr(text, "_read_regular_run", lambda *a: runs.append(regular(*a)) or runs[-1])
    for name, size in (
        ("_SHORTEST_RUN", 1),
        ("_CHARACTERS_IN_A_RUN", 9000),
        ("_CHARACTERS_AT_ONCE", 2000),
    ):
        monkeypatch.setattr(text, name, size)
    assert read() == slowly
    assert sum(map(bool, runs)) > 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "spell",
    [
        lambda d: d,
        lambda d: d.dt.tz_localize("Asia/Tokyo"),
        lambda d: d.dt.strftime("%Y-%m-%dT%H:%M:%S.%f+01:00"),
        lambda d: d.dt.strftime("%a %b %d %H:%M:%S %Y"),
        lambda d: d.dt.strftime("%d.%m.%Y %I:%M %p"),
        lambda d: d.dt.strftime("%H:%M:%S %d.%m.%Y"),
        lambda d: (d - pd.Timestamp("1970")).dt.total_seconds().astype(int),
        lambda d: (d - pd.Timestamp("1899-12-30")).dt.total_seconds() / 86_400,
    ],
)
def test_many_timestamps_keep_their_days(spell, expected):
    lines = tills.lines(DAYS.assign(units_sold=2 * DAYS["units_sold"]), most=1)
    assert len(lines) > 2000
    sheet, _ = told(lines.assign(date=spell(lines["date"]), units_sold=0.5))
    assert_same(sheet, expected)
