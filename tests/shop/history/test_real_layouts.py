"""Exports in the layouts of real tills, and others of each kind."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import perishopt
from tests.helpers import CASES, refusal, run, table
from tests.shop.histories import receipts, stepped, told

MORNINGS = CASES / "mornings"


def export(name):
    return pd.read_csv(MORNINGS / f"{name}.csv", dtype=str, keep_default_na=False)


def units(history, **options):
    sheet, _ = told(history, **options)
    return dict(zip(sheet["item"], sheet["history_units"].round(3), strict=True))


WEB_ORDERS = {"Veg box - Small": 6.0, "Eggs - Dozen": 5.393, "Goat cheese": 5.607}


@pytest.mark.parametrize(
    "change",
    [
        lambda lines: MORNINGS / "web_orders.csv",
        lambda lines: lines.drop(columns="Name"),
        lambda lines: lines.sort_values("Lineitem name"),
        lambda lines: lines.drop(columns="Cancelled at").rename(columns={"Name": "Order ID"}),
        lambda lines: lines.assign(**{"Created at": lines["Created at"].where(lines["Id"] != "")}),
    ],
)
def test_a_status_on_an_orders_first_line_is_the_whole_orders(change):
    assert units(change(export("web_orders"))) == WEB_ORDERS


@pytest.mark.parametrize("header", ["Void?", "Is Voided", "Void Flag", "Deleted", "Refunded"])
def test_voided_lines_are_no_sales(header):
    lines = export("voided_lines").rename(columns={"Void?": header})
    assert units(lines) == {"Oysters": 6.5, "Crab cake": 4.714}


def test_a_void_of_one_line_leaves_the_rest_of_its_receipt():
    lines = export("whole_days").assign(Receipt=np.arange(420) // 3, Void="")
    lines["Date"] = lines.groupby("Receipt")["Date"].transform("first")
    lines.loc[::20, "Void"] = "yes"
    assert units(lines) == units(lines[lines["Void"] == ""])


def test_flavours_at_one_price_are_items_of_their_own():
    assert set(units(MORNINGS / "flavours.csv")) == {"Muffin (Blueberry)", "Muffin (Bran)", "Bagel"}
    sheet, said = told(MORNINGS / "flavours.csv", by="Item")
    assert "--by 'Item,Price Point Name'" in said
    assert sheet["fit_doubts"].fillna("").tolist() == ["mixed_packs", ""]


def test_a_variant_that_was_renamed_is_one_item():
    lines = export("whole_days").assign(Variant=np.where(np.arange(420) < 200, "Regular", "Usual"))
    assert set(units(lines)) == {"Milk", "Cream"}


def test_paid_extras_are_no_change_of_price():
    row = told(MORNINGS / "modifiers.csv")[0].iloc[0]
    assert (row["price_slope"], row["max_price"]) == (pytest.approx(6.6, abs=0.05), 3.6)


def unix_time(lines):
    seconds = (pd.to_datetime(lines["created_at"]) - pd.Timestamp("1970", tz="UTC")).dt
    return lines.assign(created_at=seconds.total_seconds().astype(int))


def time_apart(lines):
    stamps = pd.to_datetime(lines.pop("created_at"))
    return lines.assign(Date=stamps.dt.strftime("%d.%m.%Y"), Time=stamps.dt.strftime("%I:%M %p"))


@pytest.mark.parametrize(
    ("name", "change", "option", "value"),
    [
        ("utc", None, "time_zone", "UTC-8"),
        ("utc", None, "time_zone", "america/los_angeles"),
        ("utc", unix_time, "time_zone", "-08:00"),
        ("past_midnight", None, "day_starts", "04:00"),
        ("past_midnight", time_apart, "day_starts", "3:30"),
    ],
)
def test_a_sale_belongs_to_its_day_of_trade(name, change, option, value):
    history = change(export(name)) if change else MORNINGS / f"{name}.csv"
    sheet, said = told(history)
    assert f"--{option.replace('_', '-')} " in said
    assert sheet["fit_doubts"][0] == "day_in_doubt"
    sheet, said = told(history, **{option: value})
    assert sheet["shut_days"][0] == "Mon Tue"
    assert "fit_doubts" not in sheet


def test_a_days_trade_in_utc_draws_no_doubt():
    lines = export("whole_days")
    assert "fit_doubts" not in told(lines.assign(Date=lines["Date"] + "Z"))[0]


@pytest.mark.parametrize("option", [("--time-zone", "Europe/Pariss"), ("--day-starts", "25:00")])
def test_a_wrong_clock_is_refused(option):
    assert f"{option[0]} is '{option[1]}'" in refusal("fit", MORNINGS / "utc.csv", *option)


@pytest.mark.parametrize("dropped", [[], ["FEATURE", "DISPLAY", "TPR_ONLY", "BASE_PRICE"]])
def test_weekly_offers_are_not_bulk_prices(dropped):
    history = export("weekly_offers").drop(columns=dropped)
    sheet, _ = told(history, by="UPC,STORE_NUM", law="isoelastic")
    assert sheet["fit_status"].tolist() == ["fitted"] * 4
    assert sheet["elasticity"].tolist() == pytest.approx([2] * 4, abs=0.3)


def test_a_history_with_no_price_leaves_it_to_be_set(tmp_path):
    done = run("fit", MORNINGS / "no_price.csv")
    sheet = table(done)
    sold = pd.read_csv(MORNINGS / "no_price.csv").groupby("Item", sort=False)["Qty"]
    assert sheet["base_demand"].tolist() == pytest.approx(sold.mean().tolist())
    assert sheet.filter(regex="_price$|revenue").isna().all(axis=None)
    assert "To solve, set fix_price" in done.stderr
    drawn = run("fit", MORNINGS / "no_price.csv", "--plot", tmp_path / "sales.png", status=2)
    assert "no prices to draw" in drawn.stderr


def test_takings_with_no_price_beside_them_are_doubted():
    days = export("no_price")
    takings = days.assign(Sales=(1.35 * days.pop("Qty").astype(int)).round(2))
    assert set(told(takings)[0]["fit_doubts"]) == {"units_like_money"}
    assert "fit_doubts" not in told(takings, column={"units_sold": "Sales"})[0]


def test_set_gives_every_row_a_value():
    values = ("price=2,5", "unit_cost=1", "store=007", "delivery_days=Mon Thu", "noise_cv=0.1")
    done = run("fit", MORNINGS / "no_price.csv", *(f"--set={value}" for value in values))
    assert done.stdout.splitlines()[1].endswith(",2.5,1,007,Mon Thu")
    assert (table(done)["fix_price"].tolist(), table(done)["noise_cv"][1]) == ([2.5, 2.5], 0.1)
    with pytest.raises(perishopt.InputError, match="must be a number"):
        perishopt.fit(stepped(), set={"noise_cv": "low"})


@pytest.mark.parametrize("spell", [str, lambda header: re.sub(r"^d_", "Day ", header)])
def test_a_column_for_each_numbered_day(spell, tmp_path):
    export("numbered_days").rename(columns=spell).to_csv(path := tmp_path / "wide.csv", index=False)
    sheet, _ = told(path)
    assert sheet["store_id"].tolist() == ["CA_1", "TX_2"] * 2
    # The third item's first day on sale was blank, which nothing tells from the days before it.
    expected = [5.642, 11.867, 2.933 * 60 / 59, 5.833]
    assert sheet["base_demand"].tolist() == pytest.approx(expected, abs=1e-3)


def test_a_column_for_each_item():
    long = export("no_price").astype({"Qty": int}).replace({"Cream": "Squid"})
    wide = long.pivot(index="Date", columns="Item", values="Qty").reset_index()
    others = {"is_holiday": np.arange(70) // 69, "Temperature": np.arange(70) % 9 + 3}
    assert units(wide.assign(Total=wide["Milk"] + wide["Squid"], **others)) == units(long)


def test_rounded_codes_are_named_and_give_way_to_names():
    sheet, said = told(MORNINGS / "rounded_barcodes.csv")
    assert "spreadsheet has rounded the codes" in said
    assert sheet["fit_doubts"][0] == "rounded_codes"
    assert set(units(export("whole_days").assign(EAN="5.01235E+12"))) == {"Milk", "Cream"}


def test_a_hint_proposes_no_column_that_cannot_be_it():
    days = stepped().drop(columns="units_sold")
    flags = {"is_open": 1, "late": np.arange(60) % 2, "In stock": np.arange(60) % 2, "store": 17}
    with pytest.raises(perishopt.InputError, match=r"--column units_sold=shifted$"):
        perishopt.fit(days.assign(shifted=np.arange(60), late=flags["late"], store=17))
    assert "--column" not in told(stepped().drop(columns="price").assign(**flags))[1]


@pytest.mark.parametrize("header", ["Store Name", "Shop's name", "Town, street"])
def test_a_hint_can_be_pasted(header):
    stores = [stepped(seed=k).assign(**{header: name}) for k, name in enumerate("AB")]
    text = pd.concat(stores).rename(columns={"item": "Product"}).to_csv(index=False)
    hint = re.search("--by .*", run("fit", "-", input=text).stderr)[0]
    done = run("fit", "-", *shlex.split(hint), input=text)
    assert len(table(done)) == 2
    assert "warning" not in done.stderr


def test_routine_remarks_are_not_warnings():
    assert "warning" not in run("fit", MORNINGS / "web_orders.csv").stderr


def test_many_rows_that_cannot_be_used_are_noted_on_their_item():
    lines = receipts(pd.concat([stepped(20), stepped(20, item="Kale")]))
    lines.loc[(lines["item"] == "Kale") & (lines.index % 5 == 0), "price"] = np.nan
    sheet = told(lines.rename(columns={"units_sold": "Qty"}))[0].set_index("item")
    assert sheet["fit_doubts"].dropna().to_dict() == {"Kale": "sales_left_out"}
