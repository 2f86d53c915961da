"""A calendar of closures, holidays and offers, in `fit`, `orders` and the replay."""

import pandas as pd
import pytest

import perishopt
from perishopt import InputError
from tests.helpers import ROOT, run, slow_case, table
from tests.shop.ordering.items import MONDAY, one, rough_rules, sales

CHRISTMAS = ROOT / "tests" / "cases" / "mornings" / "christmas.csv"
RUSH = pd.DataFrame(
    {"from": ["2023-12-21", "2024-12-21"], "to": ["2023-12-24", "2024-12-24"], "event": "Christmas"}
)

pytestmark = pytest.mark.filterwarnings("ignore::perishopt.InputWarning")


def milk(**cells):
    return rough_rules(base_demand=20).assign(item="Milk", on_hand=10, **cells)


@pytest.mark.parametrize(
    "calendar", [RUSH, slow_case(RUSH.assign(factor=3))], ids=["learnt", "given"]
)
def test_a_rush_is_forecast_and_does_not_inflate_the_week_after(calendar):
    rush, after = (
        one(perishopt.orders, milk(), history=CHRISTMAS, calendar=calendar, date=date)
        for date in ("2024-12-21", "2024-12-27")
    )
    assert rush["forecast_today"] == pytest.approx(60, rel=0.15)
    assert rush["order_now"] > 50
    assert after["forecast_today"] == pytest.approx(20, rel=0.15)


def test_the_note_names_the_unusual_days():
    calendar = {"date": ["2024-12-24", "2024-12-25", "2024-12-26"], "factor": [1.8, 0, 0]}
    rule = {"item": "Milk", "order_up_to": 40, "lead_time": 4, "on_hand": 10}
    assert perishopt.orders(rule, calendar=calendar, date="2024-12-23")["message"][0].endswith(
        "for: 1.8 times the usual on Tue 24 Dec; shut from Wed 25 Dec to Thu 26 Dec."
    )


def test_an_event_that_was_never_seen_is_a_warning():
    row = one(perishopt.orders, milk(), history=CHRISTMAS, calendar=RUSH, date="2023-12-20")
    assert "event_unknown" in row["note_kinds"]
    assert row["forecast_today"] == pytest.approx(20, rel=0.2)


@pytest.mark.slow
def test_no_sale_from_today_on_reaches_the_order_or_the_replay():
    history = pd.read_csv(CHRISTMAS).query("item == 'Milk' and date <= '2024-12-23'")
    is_past = history["date"] < "2024-12-22"
    changed = history.assign(units_sold=history["units_sold"].where(is_past, 500))
    first, second = (
        one(perishopt.orders, milk(), history=h, calendar=RUSH, date="2024-12-22")["order_now"]
        for h in (history[is_past], changed)
    )
    assert first == second
    # The replay starts empty, so the second day sells just what the first day ordered.
    replay = one(perishopt.simulate, milk(), history=changed, calendar=RUSH, from_="2024-12-22")
    empty = milk().assign(on_hand=0)
    order = one(perishopt.orders, empty, history=history, calendar=RUSH, date="2024-12-22")
    assert replay["replay_demand"] - replay["replay_lost"] == order["order_now"]


def test_a_closure_moves_the_order_of_its_own_store(tmp_path):
    pd.concat([milk(store="North"), milk(store="South")]).to_csv(tmp_path / "r.csv", index=False)
    (tmp_path / "days.csv").write_text("from,to,Branch,factor\n2025-03-04,2025-03-05,north,0\n")
    found = table(run("orders", "r.csv", "--calendar", "days.csv", "--date", MONDAY, cwd=tmp_path))
    assert found["arrives"].tolist() == ["2025-03-06", "2025-03-04"]
    assert found["order_now"].between(18, 32).all()


def test_an_order_lasts_until_the_delivery_after_a_closure():
    rules = rough_rules(base_demand=20, shelf_life=None, holding_cost=0.05, delivery_days="Tue Fri")
    shut_friday = {"date": ["2025-03-07"], "factor": [0]}
    usual, longer = (
        one(perishopt.orders, rules.assign(on_hand=20), date=MONDAY, calendar=calendar)
        for calendar in (None, shut_friday)
    )
    assert longer["next_delivery"] == "2025-03-11"
    assert longer["order_now"] - usual["order_now"] == pytest.approx(60, abs=10)


def test_fit_leaves_the_calendars_days_out():
    history = sales({"a": [20] * 40 + [80] * 10 + [20] * 34})
    days = {"from": [history["date"][40]], "to": [history["date"][49]], "event": ["fair"]}
    item = perishopt.fit(history, calendar=days).iloc[0]
    assert item["base_demand"] == pytest.approx(20, rel=0.1)
    assert "10 days in the calendar" in item["fit_message"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ({"date": MONDAY}, "a factor or an event"),
        ({"date": "soon", "factor": 2}, "is no date"),
        ({"from": "2025-03-04", "to": MONDAY, "factor": 2}, "a later to"),
        ({"date": MONDAY, "factor": "50%"}, "factor is '50%'"),
        ({"date": MONDAY, "factor": 2, "aisle": "dairy"}, "column 'aisle'"),
    ],
)
def test_a_wrong_calendar_is_refused(line, words):
    with pytest.raises(InputError, match=words):
        perishopt.orders(milk(), calendar=pd.DataFrame([line]))


@pytest.mark.parametrize("days", [4, 12])
def test_a_closure_does_not_make_the_history_stale(days):
    history = sales({"Milk": 20})
    today = pd.Timestamp(MONDAY) + pd.Timedelta(days=days)
    shut = pd.DataFrame({"from": [MONDAY], "to": str(today - pd.Timedelta(days=1))[:10]})
    options = {"history": history, "date": today}
    row = one(perishopt.orders, milk(), calendar=shut.assign(factor=0), **options)
    assert "stale_history" not in row["note_kinds"]
    assert row["forecast_today"] == pytest.approx(20, rel=0.6)
    row = one(perishopt.orders, milk(), calendar=shut.assign(factor=2), **options)
    assert "stale_history" in row["note_kinds"]
