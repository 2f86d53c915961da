"""Rows, prices and gaps that would mislead a fit, and the clean sales that are left."""

import numpy as np
import pandas as pd
import pytest

import perishopt
from perishopt.shop.history.sales import read_sales
from tests.helpers import run, table
from tests.shop import tills
from tests.shop.histories import demand_at, fitted, market, one, receipts, stepped, told

CLEAN = stepped()
FIGURES = ["base_demand", "price_slope", "noise_sd", "min_price", "max_price", "current_price"]


def assert_as_clean(history, said, clean=CLEAN):
    sheet, warned = told(history)
    assert list(sheet.loc[0, FIGURES]) == pytest.approx(list(perishopt.fit(clean).loc[0, FIGURES]))
    assert said in warned + sheet["fit_message"][0]


def with_rows(history, at, **cells):
    return pd.concat([history, history.iloc[at].assign(**cells)], ignore_index=True)


@pytest.mark.parametrize(
    "history, said",
    [
        (with_rows(CLEAN, [-1], price=0.0, units_sold=-2000), "write-offs"),
        (with_rows(CLEAN, [5, 20, 33], price=0.0, units_sold=-12), "price of 0): 3 rows"),
        (with_rows(CLEAN, [30], units_sold=-2000), "beyond any sale"),
        (with_rows(CLEAN.assign(Type="Sale"), [9, 19], Type="Waste"), "by 'Type': 2 rows"),
        (with_rows(CLEAN.assign(Voided="N"), [9], Voided="Y"), "as void"),
        (with_rows(CLEAN, [7]), "the same as an earlier one: 1 row"),
        (with_rows(CLEAN, range(60), item="TOTAL"), "as totals: 60 rows"),
        (with_rows(CLEAN, [-1], price=1.5, units_sold=60), "clearance"),
    ],
)
def test_what_is_no_sale_is_set_aside_and_counted(history, said):
    assert_as_clean(history, said)


def test_a_refund_with_a_positive_quantity_is_a_return():
    lines = receipts(CLEAN[:20]).assign(Type="Payment")
    again = with_rows(with_rows(lines, range(0, 900, 30)), range(0, 900, 30), Type="Refund")
    assert_as_clean(again, "", CLEAN[:20])


def test_a_repeated_row_does_not_turn_a_gap_into_zeros():
    history = stepped(100).drop(range(30, 70))
    assert_as_clean(with_rows(history, [5]), "40 days with no row: taken as not on", history)
    assert one(with_rows(history, [5], units_sold=90))["observations"] == 60


@pytest.mark.parametrize("items", [1, 3])
def test_shut_days_are_no_demand_whether_listed_or_not(items):
    history = pd.concat([stepped(70, seed=k, item=f"i{k}") for k in range(items)])
    shut = (history["date"].dt.day_of_week == 6) | (history["date"] == "2025-02-12")
    listed = history.assign(units_sold=history["units_sold"].mask(shut, 0))
    assert_as_clean(listed, "Nothing at all sold in 11 days", history[~shut])
    row = told(listed)[0].iloc[0]
    assert (row["shut_days"], demand_at(row, 3)) == ("Sun", pytest.approx(100, abs=1))


def test_a_slow_shops_quiet_days_are_not_shut_days():
    frame, random = market(200, items=2)
    frame = frame.assign(price=4.0, units_sold=random.poisson(0.8, 400))
    assert list(fitted(frame)["observations"]) == [200, 200]


@pytest.mark.parametrize("end", [0, -1])
@pytest.mark.parametrize("step", ["7D", "MS"])
def test_a_period_that_is_not_whole_is_set_aside(step, end):
    history = stepped(26, step)
    history.loc[history.index[end], "units_sold"] *= 4 / 7
    assert_as_clean(history, "not a whole", history.drop(history.index[end]))


def test_a_change_from_weeks_to_days_is_refused():
    weeks = stepped(30, "7D").eval("units_sold = 7 * units_sold")
    days = CLEAN.assign(date=CLEAN["date"] + pd.Timedelta(weeks=30))
    with pytest.raises(perishopt.InputError, match="a week until 2025-08-04, and a day from then"):
        perishopt.fit(pd.concat([weeks, days]))
    with pytest.raises(perishopt.InputError, match=r"a day until .* and a week from then"):
        perishopt.fit(pd.concat([days, weeks.assign(date=weeks["date"] + pd.Timedelta(weeks=39))]))


@pytest.mark.parametrize("share", [0.15, 0.5, 0.9])
@pytest.mark.parametrize("export", [lambda daily: daily, receipts])
def test_bulk_prices_are_no_response_to_price(share, export):
    singles = stepped(prices=[3.0]).eval("units_sold = units_sold // 8")
    days = np.flatnonzero(np.random.default_rng(1).random(60) < share)
    bulk = singles.iloc[days].assign(price=2.4, units_sold=24)
    row = told(pd.concat([export(singles), bulk]))[0].iloc[0]
    assert (row["fit_status"], row["current_price"]) == ("price_held", 3)
    assert row["base_demand"] == pytest.approx(singles["units_sold"].mean() + 0.4 * len(days))
    assert "side by side" in row["fit_message"]


def test_prices_that_are_never_the_same_keep_their_mean():
    frame, _ = market(60, items=3)
    history = frame.assign(item="Kale", units_sold=(100 - 12 * frame["price"]).round())
    last = history[history["date"] == history["date"].max()]
    most = history.eval("total = price * units_sold").groupby("date")[["total", "units_sold"]].sum()
    row = told(history.drop(last.index))[0].iloc[0]
    assert row["max_price"] == pytest.approx((most["total"] / most["units_sold"])[:-1].max())


def test_days_totals_that_blend_a_bulk_price_are_no_response_either():
    singles = stepped(prices=[3.0], noise=8)
    bulk = 24 * np.random.default_rng(1).poisson(0.6, 60)
    totals = singles.assign(revenue=3 * singles["units_sold"] + 2.4 * bulk).drop(columns="price")
    sheet, said = told(totals.assign(units_sold=singles["units_sold"] + bulk))
    assert sheet["fit_status"][0] == "price_held"
    assert "means over bulk and single sales" in said


def test_one_items_change_of_unit_costs_only_its_earlier_rows():
    weeks = stepped(30, "7D").eval("units_sold = 7 * units_sold")
    days = CLEAN.assign(date=CLEAN["date"] + pd.Timedelta(weeks=30))
    sheet, said = told(pd.concat([weeks, days, stepped(270, item="Kale")]))
    assert demand_at(sheet.iloc[0], 3) == pytest.approx(100, abs=1)
    assert "The time unit changes for 'Melon'" in said


def test_a_real_change_of_price_is_measured_beside_a_bulk_price():
    singles = stepped(240)
    days = np.flatnonzero(np.random.default_rng(1).random(240) < 0.4)
    row = told(with_rows(singles, days, price=2.0, units_sold=24))[0].iloc[0]
    assert row["price_slope"] == pytest.approx(20, rel=0.2)
    assert (row["min_price"], row["max_price"]) == (2.5, 3.5)


@pytest.mark.parametrize("days", [1, 3, 6])
def test_a_closing_clearance_is_not_todays_price(days):
    history = stepped(60 + days)
    history.loc[60:, ["price", "units_sold"]] = 1.5, 150
    assert_as_clean(history, "clearance")


@pytest.mark.parametrize("stray", [4.5, 1.5, 35.0])
def test_one_stray_price_does_not_stretch_the_range(stray):
    history = CLEAN.assign(price=CLEAN["price"].mask(CLEAN.index == 31, stray))
    assert_as_clean(history, f"The price {stray:g} was seen only on 2025-02-06", CLEAN.drop(31))
    lines = receipts(CLEAN[:20])
    lines.loc[500, "price"] = stray
    assert_as_clean(lines, "was seen only on", CLEAN[:20])


@pytest.fixture(scope="module")
def shop():
    """Rye sells throughout, cake stopped after 20 days, and saffron sells every few weeks."""
    rye, cake = stepped(120, item="Rye"), stepped(20, item="Cake")
    saffron = rye.iloc[[0, 9, 30, 38, 55, 61, 80, 84, 100]].assign(item="Saffron", units_sold=1)
    return pd.concat([rye, cake, saffron])


@pytest.mark.parametrize("zeros", [False, True])
def test_an_item_that_has_gone_off_sale(shop, zeros):
    after = stepped(120, item="Cake")[20:].assign(units_sold=0, price=3.0)
    sheet = fitted(pd.concat([shop, after[: 100 * zeros]]))
    assert list(sheet["fit_status"] == "discontinued") == [False, True, False]
    assert demand_at(sheet.iloc[1], 3) == pytest.approx(100, abs=2)
    assert sheet["history_revenue"].sum() == pytest.approx(
        shop.eval("price * units_sold").sum() / 120
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [["solve", "--jobs", "1"], ["plan", "--limit", "peak_stock<=90", "--jobs", "1"]],
)
def test_other_commands_leave_it_out_and_say_so(shop, command):
    sheet = run("fit", "-", input=shop.query("item != 'Saffron'").to_csv(index=False))
    assert "Sales have stopped for 'Cake'" in sheet.stderr
    costs = ["--set", "unit_cost=1", "--set", "order_cost=5", "--set", "holding_cost=0.1"]
    done = run(command[0], "-", *command[1:], *costs, input=sheet.stdout)
    assert list(table(done)["profit"].isna()) == [False, True]
    assert "1 discontinued" in done.stderr


def test_an_item_that_never_sold_has_gone_once_it_is_no_longer_listed():
    unsold = CLEAN.assign(units_sold=0)
    sheet = fitted(pd.concat([CLEAN, unsold.assign(item="listed"), unsold[:5].assign(item="gone")]))
    assert list(sheet["fit_status"][1:]) == ["too_little_data", "discontinued"]


def test_sales_by_item_and_day(shop):
    history = shop[shop["date"].dt.day_of_week < 6].assign(stock=110).drop(columns="price")
    history["units_sold"] = history["units_sold"].clip(upper=110)
    sales = read_sales(history, pytest.fail)
    rye, cake, saffron = (sales.names.index((name,)) for name in ("Rye", "Cake", "Saffron"))
    assert list(sales.shut) == [day % 7 == 6 for day in range(120)]
    own = history.query("item == 'Rye'")["units_sold"]
    assert list(sales.sold[rye, ~sales.shut]) == list(own)
    assert list(sales.sold_out[rye, ~sales.shut]) == list(own == 110)
    assert np.isnan(sales.sold[cake, 20:]).all() and np.isnan(sales.sold[:, sales.shut]).all()
    assert set(sales.sold[saffron, ~sales.shut]) == {0, 1}
    assert list(sales.discontinued) == [False, True, False]


def test_sales_before_a_day_owe_nothing_to_later_ones():
    history, day = tills.days(), pd.Timestamp("2025-02-01")
    later = history[history["date"] >= day].assign(units_sold=0, price=99.0, item="New")
    early = history[history["date"] < day]
    ours = read_sales(pd.concat([later, early]), pytest.fail, before=day.toordinal())
    theirs = read_sales(early, pytest.fail)
    assert (ours.names, ours.sold.tolist()) == (theirs.names, theirs.sold.tolist())
