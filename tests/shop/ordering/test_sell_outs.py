"""The signs that a day sold out, and a replay that shows the forecast only what could be sold."""

import numpy as np
import pandas as pd
import pytest

import perishopt
from tests.helpers import run
from tests.shop.ordering.items import MONDAY, one, rough_rules, sales

DEMAND = sales({"a": 30}, days=56)
STOCK = np.where(np.arange(56) < 28, 70, 26)  # The last four weeks often sell out.
TILL = DEMAND.assign(units_sold=np.minimum(DEMAND["units_sold"], STOCK))
WASTE = STOCK - TILL["units_sold"]

pytestmark = pytest.mark.filterwarnings("ignore::perishopt.InputWarning")


def bread(**cells):
    return rough_rules(shelf_life=1).assign(item="a", **cells)


def forecast(history, rules=None, **options):
    rules = bread() if rules is None else rules
    return one(perishopt.orders, rules, history=history, date=MONDAY, **options)["forecast_today"]


def write_log(path, **cells):
    frame = pd.DataFrame({"date": TILL["date"], "item": "a", "on_hand": None, "ordered": 0})
    frame.assign(arrives=None).assign(**cells).to_csv(path, index=False)
    return path


def test_each_sign_in_the_history_gives_what_the_stock_gives():
    by_stock = forecast(TILL.assign(stock=STOCK))
    assert by_stock > 1.1 * forecast(TILL)
    assert by_stock == pytest.approx(forecast(DEMAND), rel=0.15)
    for sign in (
        {"sold_out": np.where(WASTE, "no", "yes")},
        {"sold_out": WASTE == 0},
        {"Out of stock": np.where(WASTE, None, "x")},
        {"units_spoiled": WASTE},
        {"units_spoiled": WASTE.where(WASTE > 0)},
    ):
        row = one(perishopt.orders, bread(), history=TILL.assign(**sign), date=MONDAY)
        assert (row["forecast_today"], row["note_kinds"]) == (by_stock, "nothing_kept")


def test_the_log_gives_what_the_stock_gives(tmp_path):
    by_stock = forecast(TILL.assign(stock=STOCK))
    day_before = TILL["date"] - pd.Timedelta(days=1)
    delivered = {"date": day_before, "ordered": STOCK, "arrives": TILL["date"]}
    for cells in (
        {"on_hand": STOCK},
        delivered,  # Goods that keep for a day need no count.
        delivered | {"ordered": 99, "delivered": STOCK},
        delivered | {"on_hand": 0},  # It was counted before the delivery.
        {"on_hand": 6, "ordered": STOCK - 6, "arrives": TILL["date"]},  # It has no lead time.
    ):
        assert forecast(TILL, log=write_log(tmp_path / "log.csv", **cells)) == by_stock


def test_no_waste_is_no_sign_if_goods_keep_or_none_is_ever_recorded():
    keeping = rough_rules().assign(item="a", on_hand=0)
    assert forecast(TILL.assign(units_spoiled=WASTE), keeping) == forecast(TILL, keeping)
    assert forecast(TILL.assign(units_spoiled=0)) == forecast(TILL)
    lapsed = TILL.assign(units_spoiled=WASTE * (STOCK > 26))
    assert "no_waste" in one(perishopt.orders, bread(), history=lapsed)["note_kinds"]


def test_fit_allows_for_the_same_signs():
    by_stock, by_column, by_waste = (
        perishopt.fit(TILL.assign(**sign), control="weekday", set={"shelf_life": 1}).iloc[0]
        for sign in ({"stock": STOCK}, {"sold_out": WASTE == 0}, {"units_spoiled": WASTE})
    )
    assert by_stock["sold_out"] == by_column["sold_out"] == (WASTE == 0).sum()
    assert by_stock["base_demand"] == by_column["base_demand"] == by_waste["base_demand"]


def test_with_no_sign_the_page_says_what_the_risk_is(tmp_path):
    for log, is_said in ((None, True), (tmp_path / "log.csv", False)):
        perishopt.orders(bread(), history=TILL, log=log).to_csv(tmp_path / "o.csv", index=False)
        run("report", "o.csv", "-o", "page.html", cwd=tmp_path)
        page = (tmp_path / "page.html").read_text("utf-8")
        assert ("Nothing shows which days sold out" in page) == is_said


def test_nothing_from_today_on_leaks_through_the_log_or_the_calendar(tmp_path):
    today, tomorrow = TILL["date"].iloc[-10:-8]
    is_past = TILL["date"] < today
    offers = pd.DataFrame({"date": TILL["date"].iloc[[30, 37, -10, -9, -3]], "event": "offer"})
    cells = {"on_hand": STOCK, "ordered": 26, "arrives": TILL["date"] + pd.Timedelta(days=2)}
    past_log = pd.read_csv(write_log(tmp_path / "log.csv", **cells))
    later = past_log[~is_past].assign(on_hand=500, ordered=900, on_order="70 70")

    def advise(history, log, calendar):
        log.to_csv(path := tmp_path / "log.csv", index=False)
        rules = rough_rules(lead_time=2).assign(item="a", on_hand=26)
        row = one(perishopt.orders, rules, history=history, date=today, log=path, calendar=calendar)
        return row[["order_now", "forecast_today", "expected_demand", "stock_due"]].to_dict()

    clean = advise(TILL[is_past], past_log[is_past], offers[:-1])
    rush = TILL.assign(units_sold=TILL["units_sold"].where(is_past, 500), sold_out=None)
    rush.loc[~is_past, "sold_out"] = "yes"
    assert advise(rush, pd.concat([later, past_log[is_past]]), offers) == clean
    # The same inputs do count once they lie in the past, and so does the calendar's own factor.
    assert advise(TILL, past_log.assign(on_hand=500), offers) != clean
    assert advise(TILL, past_log, offers.assign(factor=offers["date"].eq(tomorrow) + 1.0)) != clean


def test_the_replay_is_not_shown_demand_that_its_stock_could_not_meet():
    rules = pd.concat([bread(), bread().assign(item="b")])
    history = sales({"a": 30, "b": 10}, days=56)
    calendar = pd.DataFrame({"date": DEMAND["date"].iloc[[44, 51]], "event": "offer"})
    is_rush = history["date"] == DEMAND["date"][44]
    large, huge = (
        perishopt.simulate(
            rules,
            history=history.assign(units_sold=history["units_sold"].mask(is_rush, units)),
            from_=DEMAND["date"][42],
            calendar=calendar,
            jobs=1,
        )
        for units in (70, 170)
    )
    figures = ["replay_profit", "replay_spoiled"]
    assert large[figures].equals(huge[figures])
    assert (huge["replay_lost"] - large["replay_lost"]).tolist() == [100, 100]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stock", "is_open"),
    [
        ([30, 30, 30], False),
        ([30, 30, 30, 0], True),  # Nothing was ordered for the last, so it showed nothing.
        ([30, 30, 30, 0, 30], False),
        ([30, 30, 30, 0, 30, 0], False),
        ([0] * 8, False),
    ],
)
def test_a_weekday_that_is_taken_as_shut_gets_one_more_chance(tmp_path, stock, is_open):
    history = sales({"a": 30}, days=196)
    mondays = history.index[::7][-len(stock) :]
    history.loc[mondays, "units_sold"] = 0
    rows = {"date": history["date"][mondays], "item": "a", "on_hand": stock, "ordered": 0}
    pd.DataFrame(rows).assign(arrives=None).to_csv(tmp_path / "log.csv", index=False)
    assert (forecast(history, log=tmp_path / "log.csv") > 15) == is_open


@pytest.mark.parametrize("label", [0, 6], ids=["by its Monday", "by its Sunday"])
def test_a_weeks_sales_are_held_against_its_count(tmp_path, label):
    mondays = pd.date_range(end=MONDAY, periods=21, freq="7D")[:-1]
    history = pd.DataFrame({"date": mondays + pd.Timedelta(days=label), "item": "a"})
    history["units_sold"] = np.resize([20, 26, 26, 23], 20)
    rows = {"date": mondays, "item": "a", "on_hand": 26, "ordered": 0, "arrives": None}
    pd.DataFrame(rows).to_csv(log := tmp_path / "log.csv", index=False)
    rules = bread(time_unit="week")
    by_log = forecast(history, rules, log=log)
    assert by_log == forecast(history.assign(stock=26), rules) > forecast(history, rules)
