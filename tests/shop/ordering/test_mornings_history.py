"""From an export to an order: which day is today, whose sales are whose, and what is in doubt."""

import datetime
import functools

import numpy as np
import pandas as pd
import pytest

import perishopt
from perishopt.shop.history import history_end
from tests.helpers import CASES, run, slow_case, table
from tests.shop.ordering.items import MONDAY, rough_rules, rough_tuning, sales

MORNINGS = CASES / "mornings"
ORDER = ["date", "arrives", "order_now", "forecast_today", "expected_demand"]
COSTS = {"unit_cost": 1, "lead_time": 1, "shelf_life": 1}

pytestmark = pytest.mark.filterwarnings("ignore::perishopt.InputWarning")


@functools.cache
def dairy():
    return perishopt.replenish(MORNINGS / "items.csv", jobs=1)


def export(name):
    return pd.read_csv(MORNINGS / f"{name}.csv")


def ordered(history, rules=None, on_hand=10, **options):
    """Order, and drop the kind of note that all of these exports draw, since none shows stock."""
    rules = dairy() if rules is None else rules
    found = perishopt.orders(rules, history=history, set={"on_hand": on_hand}, **options)
    return found.assign(
        note_kinds=found["note_kinds"].str.replace("sell_outs_unseen", "").str.strip()
    )


def with_rule(sheet):
    """Give each row of a fitted sheet one tuned rule, which spares tuning it."""
    rule = rough_rules().iloc[0]
    kept = sheet.drop(columns=[*rule.index, "noise_sd", "noise_cv"], errors="ignore")
    return kept.drop(columns="weekday_factors", errors="ignore").assign(**rule)


def assert_same_orders(found, expected):
    frames = (frame[ORDER].reset_index(drop=True) for frame in (found, expected))
    pd.testing.assert_frame_equal(*frames, check_dtype=False)


def set_calendar(monkeypatch, date):
    day = datetime.date.fromisoformat(date).toordinal()
    monkeypatch.setattr(history_end, "calendar_today", lambda: day)


WHOLE = export("whole_days")
DAILY = WHOLE.assign(Date=WHOLE["Date"].str[:10]).groupby(["Date", "Item", "Price"]).sum()
DAILY = DAILY.reset_index()


def with_row(history, date, units=1, item="Milk"):
    row = pd.DataFrame({"Date": [date], "Item": item, "Qty": units, "Price": 2})
    return pd.concat([history, row], ignore_index=True)


def test_whole_days_give_their_orders_with_no_doubt(tmp_path):
    dairy().to_csv(rules := tmp_path / "rules.csv", index=False)
    done = run("orders", rules, "--history", MORNINGS / "whole_days.csv", "--set", "on_hand=10")
    found = table(done)
    assert (found["order_now"].tolist(), set(found["arrives"])) == ([30, 8], {"2025-03-11"})
    assert set(found["note_kinds"]) == {"sell_outs_unseen"}
    assert "The orders are for Mon 2025-03-10" in done.stderr
    assert "warning" not in done.stderr


@pytest.mark.parametrize(
    ("history", "kinds"),
    [
        (MORNINGS / "morning_export.csv", "unfinished_day"),
        slow_case(
            with_row(with_row(DAILY, "2025-03-10", 3), "2025-03-10", 2, "Cream"), "unfinished_day"
        ),
        slow_case(with_row(DAILY, "2025-03-10", 0), "unfinished_day"),
        (with_row(WHOLE, "2025-03-12 10:00:00"), "stray_date"),
        slow_case(with_row(WHOLE, "2025-10-03 10:00:00"), "stray_date"),
        slow_case(with_row(DAILY, "2025-03-12", 20), "stray_date"),
        slow_case(pd.concat([DAILY, DAILY[-2:].assign(Date="2025-04-09")]), "stray_date"),
        slow_case(
            with_row(export("morning_export"), "2025-06-01 09:00:00"), "unfinished_day stray_date"
        ),
        (MORNINGS / "overlap.csv", ""),
        slow_case(export("overlap").sort_values("Date"), ""),
        slow_case(
            export("overlap").drop(columns="Transaction ID").sample(frac=1, random_state=0), ""
        ),
        slow_case(pd.concat([DAILY, DAILY[-28:]]).sort_values("Date"), ""),
        slow_case(pd.concat([DAILY[:39], DAILY[39:40].assign(Qty=3), DAILY[30:]]), ""),
        slow_case([WHOLE[:300], WHOLE[250:]], ""),
        slow_case([WHOLE[250:].rename(columns={"Qty": "Quantity"}), WHOLE[:250]], ""),
        slow_case([DAILY[:42].assign(Qty=DAILY["Qty"].where(DAILY.index < 40, 2)), DAILY[40:]], ""),
        slow_case([MORNINGS / "whole_days.csv"] * 2, ""),
    ],
)
def test_no_stray_or_repeated_row_changes_the_order(history, kinds):
    found = ordered(history)
    assert_same_orders(found, ordered(WHOLE))
    assert list(dict.fromkeys(found["note_kinds"][0].split())) == kinds.split()


def test_equal_lines_of_different_customers_all_count():
    lines = WHOLE.loc[WHOLE.index.repeat(WHOLE["Qty"])].assign(Qty=1)
    assert_same_orders(ordered(lines.assign(Date=lines["Date"].str[:10])), ordered(WHOLE))
    assert_same_orders(ordered(lines), ordered(WHOLE))


def test_histories_that_differ_are_summed_with_a_note():
    other = DAILY.assign(Qty=DAILY["Qty"] + 1)
    found = ordered([DAILY, other])
    assert_same_orders(found, ordered(DAILY.assign(Qty=2 * DAILY["Qty"] + 1)))
    assert "exports_summed" in found["note_kinds"][0]


def test_history_may_be_given_twice(tmp_path):
    dairy().to_csv(tmp_path / "rules.csv", index=False)
    WHOLE[:300].to_csv(tmp_path / "a.csv", index=False)
    with_row(WHOLE[200:], "soon").to_csv(tmp_path / "b.csv", index=False, sep=";")
    both = ("--history", "a.csv", "--history", "b.csv")
    done = run("orders", "rules.csv", *both, "--set", "on_hand=10", cwd=tmp_path)
    assert table(done)["order_now"].tolist() == [30, 8]
    assert "line 222 of b.csv is left out" in done.stderr
    fitted = table(run("fit", "a.csv", "b.csv", cwd=tmp_path, status=1))
    assert fitted["history_units"].sum() == pytest.approx(WHOLE["Qty"].sum() / 28)
    with pytest.raises(perishopt.InputError, match="table 2 has no column 'Qty'"):
        ordered([WHOLE, WHOLE.drop(columns="Qty")])


def test_a_stale_export_is_noted_on_each_row(monkeypatch):
    assert set(ordered(WHOLE, date="2025-03-11")["note_kinds"]) == {""}
    assert set(ordered(WHOLE, date="2025-03-14")["note_kinds"]) == {"stale_history"}
    set_calendar(monkeypatch, "2025-03-13")
    row = ordered(WHOLE).iloc[1]
    assert (row["date"], set(row["note_kinds"].split())) == ("2025-03-10", {"stale_history"})
    assert ordered(WHOLE, date="today")["date"][0] == "2025-03-13"


def test_a_shut_sunday_does_not_make_an_export_stale(monkeypatch):
    set_calendar(monkeypatch, "2025-03-10")
    row = ordered(DAILY[pd.to_datetime(DAILY["Date"]).dt.day_of_week < 6]).iloc[0]
    assert (row["date"], row["note_kinds"]) == ("2025-03-10", "")


def test_an_item_that_had_nothing_to_sell_is_still_ordered():
    milk, cream = ordered(MORNINGS / "supplier_gap.csv", on_hand=0).itertuples()
    assert milk.order_now == pytest.approx(28, abs=3)
    assert (milk.note_kinds, cream.note_kinds) == ("not_selling", "")


@pytest.mark.slow
@pytest.mark.parametrize("is_listed", [True, False])
@pytest.mark.parametrize(("blank", "since"), [(1, 0), (2, 0), (5, 0), (7, 0), (6, 1)])
def test_blank_days_leave_the_forecast_as_it_was(blank, since, is_listed):
    history = sales({"Milk": 20, "Cream": 8})
    ago = (pd.Timestamp(MONDAY) - history["date"]).dt.days - since
    gap = (history["item"] == "Milk") & ago.between(1, blank)
    broken = history.assign(units_sold=history["units_sold"].mask(gap, 0))
    found = ordered(broken if is_listed else history[~gap])["forecast_today"]
    assert found.tolist() == pytest.approx(ordered(history)["forecast_today"].tolist(), rel=0.15)


def test_blank_days_count_where_there_was_stock_or_they_go_on():
    history = sales({"Milk": 20, "Cream": 8}).assign(stock=99)
    ago = (pd.Timestamp(MONDAY) - history["date"]).dt.days.where(history["item"] == "Milk")
    unsold = history.assign(units_sold=history["units_sold"].mask(ago <= 8, 0))
    assert ordered(unsold)["forecast_today"][0] < 8
    gone = ordered(history[~(ago <= 40)].drop(columns="stock")).iloc[0]
    assert gone["forecast_today"] < 3
    assert "going off sale" in gone["message"]


def test_the_latest_level_is_not_that_of_days_with_nothing_to_sell():
    history = sales({"Milk": 20, "Cream": 8})
    history.loc[79:83, "units_sold"] = 0
    assert perishopt.fit(history, level="latest")["base_demand"][0] == pytest.approx(20, rel=0.2)


@pytest.mark.slow
def test_each_shop_gets_its_own_forecast_with_no_option_repeated(tmp_path):
    shops = MORNINGS / "shops.csv"
    assert "--by item,Location" in run("fit", shops).stderr
    costs = [f"--set={name}={value}" for name, value in COSTS.items()]
    run("fit", shops, "--by", "item,Location", *costs, "-o", "items.csv", cwd=tmp_path)
    run("replenish", "items.csv", "-o", "rules.xlsx", "--jobs", 1, cwd=tmp_path)
    morning = ("--history", shops, "--set", "on_hand=0")
    found = table(run("orders", "rules.xlsx", *morning, cwd=tmp_path))
    lines = export("shops")
    for row in found.to_dict("records"):
        own = lines[lines["Location"] == row["Location"]]
        alone = ordered(own, dairy()[:1].assign(item=row["item"]))["forecast_today"][0]
        assert row["forecast_today"] == pytest.approx(alone)

    again = table(run("orders", "rules.xlsx", *morning, "--by", "item,Location", cwd=tmp_path))
    assert_same_orders(again, found)
    released = found.drop(columns="fit_reading")  # Earlier releases recorded nothing.
    assert_same_orders(ordered(shops, released, on_hand=0), found)
    run("orders", "rules.xlsx", *morning, "-o", "orders.csv", cwd=tmp_path)
    run("report", "orders.csv", "-o", "page.html", cwd=tmp_path)
    assert "Order from Station" in (tmp_path / "page.html").read_text(encoding="utf-8")


def two_stores(missing):
    north = sales({"Milk": 20, "Cream": 8}, seed=1).assign(store=1)
    south = sales({"Milk": 60, "Cream": 3}, days=70, seed=2).assign(store=2)
    ago = (pd.Timestamp(MONDAY) - south["date"]).dt.days
    return north, south[(ago > missing) & (south["date"].dt.day_of_week != 2)]


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, 4, 20])
def test_two_stores_together_get_what_each_gets_alone(missing):
    stores = two_stores(missing)
    both = pd.concat(stores)
    fitted = perishopt.fit(both, by="item,store")
    each = pd.concat([perishopt.fit(store, by="item,store") for store in stores], ignore_index=True)
    pd.testing.assert_frame_equal(fitted, each[fitted.columns], check_dtype=False)

    rules = with_rule(fitted)
    together = ordered(both, rules)
    parts = (rules[:2], rules[2:])
    alone = [ordered(s, r, date=MONDAY) for s, r in zip(stores, parts, strict=True)]
    assert_same_orders(together, pd.concat(alone))
    assert together["forecast_today"][2] == pytest.approx(48, rel=0.2)
    is_stale = together["note_kinds"].str.contains("stale_history")
    assert is_stale.tolist() == [False, False, missing > 0, missing > 0]

    def replayed(rules, history):
        return perishopt.simulate(rules, history=history, from_="2025-02-03")["replay_profit"]

    if missing == 4:
        each_profit = np.concatenate(list(map(replayed, parts, stores)))
        assert replayed(rules, both).tolist() == pytest.approx(each_profit)


def test_stores_are_never_summed_or_shared_in_silence():
    both = pd.concat(two_stores(0))
    assert all("stores_summed" in kinds for kinds in ordered(both)["note_kinds"])
    assert set(ordered(both, by="item")["note_kinds"]) == {""}
    rules = pd.concat([dairy().assign(Branch=number) for number in (1, 2)])
    assert ordered(both, rules)["forecast_today"].iloc[2] == pytest.approx(48, rel=0.2)
    with pytest.raises(perishopt.InputError, match="apart by 'Branch', and the history does not"):
        ordered(both.drop(columns="store"), rules)


def test_the_history_is_read_as_it_was_fitted():
    lines = export("past_midnight").rename(columns={"quantity": "Plates", "product": "What"})
    options = {
        "day_starts": "04:00",
        "by": "dish",
        "column": {"units_sold": "Plates", "dish": "What"},
    }
    rules = with_rule(perishopt.fit(lines, **options))
    found = ordered(lines, rules)
    assert (found["date"][0], found["forecast_today"][0]) == ("2025-04-14", 0)
    assert_same_orders(found, ordered(lines, rules.drop(columns="fit_reading"), **options))
    assert_same_orders(found, ordered(export("past_midnight"), rules))  # The till has changed.


def test_a_name_is_matched_however_it_is_spelt_or_split():
    retyped = WHOLE.assign(Item=WHOLE["Item"].mask(WHOLE.index > 300, WHOLE["Item"].str.upper()))
    assert_same_orders(ordered(retyped), ordered(WHOLE))
    coded = WHOLE.assign(SKU=WHOLE["Item"].map({"Milk": "0071", "Cream": "0072"}))
    assert_same_orders(ordered(coded, dairy().assign(item=[71, 72])), ordered(WHOLE))
    sized = dairy().assign(item=["Milk (pint)", "Cream"])
    assert_same_orders(ordered(WHOLE.assign(Size="pint"), sized), ordered(WHOLE))


@pytest.mark.slow
@rough_tuning
def test_a_doubt_in_the_fit_reaches_the_rule_the_order_and_the_page(tmp_path):
    history = sales({"Rye": 6}).assign(price=2.3)
    takings = history.assign(y=2.3 * history.pop("units_sold"))
    fitted = perishopt.fit(takings, set=COSTS)
    assert "--column revenue=y" in fitted["fit_message"][0]
    rules = perishopt.replenish(fitted, jobs=1)
    assert "units_like_money" in rules["note_kinds"][0]
    for options in ({"history": takings}, {"date": MONDAY}):
        today = perishopt.orders(rules, set={"on_hand": 0}, **options)
        assert set(today["note_kinds"][0].split()) - {"sell_outs_unseen"} == {"units_like_money"}
    today.to_csv(tmp_path / "orders.csv", index=False)
    run("report", "orders.csv", "-o", "page.html", cwd=tmp_path)
    assert "look like takings" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.slow
@rough_tuning
def test_an_export_with_no_cost_is_noted_on_the_order():
    history = sales({"Rye": 6})
    rules = perishopt.replenish(perishopt.fit(history), set={"shelf_life": 1}, jobs=1)
    for row in (rules.iloc[0], ordered(history, rules).iloc[0]):
        assert "free_stock" in row["note_kinds"]


def test_an_item_with_no_rule_is_named_on_the_first_answered_row():
    history = sales({"Milk": 20, "Cream": 8, "Kefir": 5})
    found = perishopt.orders(dairy().assign(on_hand=[None, 3]), history=history)
    assert found["note_kinds"].tolist() == ["no_answer", "sell_outs_unseen no_rule"]
    assert "'Kefir'" in found["message"][1]
