import itertools

import numpy as np
import pandas as pd
import pytest

import perishopt
from perishopt import InputError, InputWarning
from tests.helpers import refusal, run, table, write_rows
from tests.shop.ordering.items import MONDAY, WEEK, one, rough_rules, rough_tuning, sales

HAND = {"order_up_to": 40, "lead_time": 2, "on_hand": 15, "on_order": 6}
# The formula is well short of the optimum here, so the rule has a table.
LIFO = {
    "lifo_share": 1, "shelf_life": 3, "lead_time": 0, "fix_price": 0, "unit_cost": 0,
    "lost_sale_cost": 100, "spoilage_cost": 100,
}  # fmt: skip


def ordered(rules, date=MONDAY, **options):
    return perishopt.orders(rules, date=date, **options)


def shop(*items):
    rule = rough_rules(base_demand=20, shelf_life=3, weekday_factors=WEEK, whole_units="no")
    return pd.concat([rule.assign(item=item) for item in items], ignore_index=True)


@pytest.mark.parametrize(
    ("changes", "order"),
    [
        ({}, 19),
        ({"on_hand": "10 4.6"}, 19),
        ({"on_hand": 14.6, "whole_units": "no"}, 19.4),
        ({"on_order": "6 10 1"}, 8),
        ({"step_order_quantity": 6}, 18),
        ({"step_order_quantity": 6, "max_order_quantity": 17}, 12),
        ({"min_order_quantity": 30}, 30),
        ({"min_order_quantity": 50}, 0),
        ({"max_peak_stock": 30}, 9),
        ({"reorder_point": 21}, 19),
        ({"reorder_point": 20}, 0),
        ({"on_hand": -5, "shortages": "yes"}, 39),
        ({"delivery_days": "Wed"}, 19),
        ({"delivery_days": "Thu-Tue"}, 0),
    ],
)
def test_a_rule_stated_by_hand(changes, order):
    assert one(ordered, HAND | changes)["order_now"] == pytest.approx(order)


def test_it_says_when_the_order_comes_and_what_will_expire():
    item = {"base_demand": 4, "shelf_life": 3, "delivery_days": "Wed Sat", "step_order_quantity": 5}
    row = one(ordered, HAND | item | {"on_hand": "2 0 13"})
    assert (row["order_now"], row["cases"]) == (20, 4)
    assert (row["arrives"], row["next_delivery"]) == ("2025-03-05", "2025-03-08")
    assert (row["expected_demand"], row["sell_first"], row["expiring"]) == (20, 13, 9)


@pytest.mark.parametrize("ending", [".csv", ".xlsx", ".json"])
def test_a_table_of_exact_orders_survives_each_format(ending, tmp_path):
    rules = rough_rules(**LIFO)
    assert rules["rule_table"][0].startswith("t1:")
    states = [list(state) for state in itertools.product([0], range(7), range(7))]
    asked = rules.iloc[[0] * len(states)].assign(on_hand=states)
    expected = ordered(asked)["order_now"].tolist()
    assert expected != ordered(asked.drop(columns="rule_table"))["order_now"].tolist()

    rules.to_csv(source := tmp_path / "tuned.csv", index=False)
    run("simulate", source, "--periods", 10, "-o", saved := tmp_path / f"rules{ending}")
    texts = [" ".join(map(str, state)) for state in states]
    assert ordered(saved, sweep={"on_hand": texts})["order_now"].tolist() == expected


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"rule_table": "t1:QlpoOTFB"}, "invalid", "damaged"),
        ({"rule_level": 9}, "advised", "were edited"),
        ({"lead_time": 2}, "advised", "another lead_time"),
        ({"on_hand": None}, "invalid", "on_hand is empty"),
        ({"on_hand": -2}, "invalid", "below 0"),
        ({"on_hand": "1 1 1 4"}, "advised", "4 in stock are past their date"),
        ({"fit_status": "discontinued"}, "discontinued", "off sale"),
    ],
)
def test_what_is_doubtful_is_said(changes, status, words):
    row = ordered(rough_rules(**LIFO).assign(on_hand=3).assign(**changes)).iloc[0]
    assert row["status"] == status
    assert words in row["message"]


@pytest.mark.slow
def test_lots_are_stock_by_age(tmp_path):
    lots = write_rows(
        tmp_path / "stock.csv",
        {"item": "b", "quantity": 30, "expires": MONDAY},
        {"item": "b", "quantity": 4, "delivered": "2025-03-02"},
        {"item": "B ", "quantity": 9, "arrives": MONDAY},
        {"item": "b", "quantity": 2, "expires": "2025-03-02"},
        {"item": "a", "quantity": 5, "arrives": "2025-03-04", "expires": "2025-03-06"},
        {"item": "d", "quantity": 1},
    )
    shop("a", "b", "c").to_csv(rules := tmp_path / "rules.csv", index=False)
    done = run("orders", rules, "--stock", lots, "--date", MONDAY, status=1)
    a, b, c = table(done).itertuples()
    by_list = ordered(shop("a", "b").assign(on_hand=["0", "9 4 30"], on_order=["5", None]))
    assert [a.order_now, b.order_now] == pytest.approx(by_list["order_now"].tolist())
    assert (b.sell_first, b.expiring) == pytest.approx((30, 30 - 16))
    assert "2 in stock are past their date" in b.message
    assert (c.status, np.isnan(c.order_now)) == ("invalid", True)
    assert "no count in the stock file" in c.message
    assert "items that have no rule: 'd'" in done.stderr
    assert "is the stock file" in refusal("orders", rules, "--stock", lots, "-o", lots)


def test_a_stock_file_may_have_numbers_lists_and_faults():
    stock = pd.DataFrame({"Item": ["c", "b", "a"], "on hand": ["lots", [3, 4], 12]})
    a, b, c = ordered(shop("a", "b", "c"), stock=stock).itertuples()
    assert (a.stock_now, b.stock_now) == ("12.0", "3.0 4.0")
    assert "row 1 of the stock: on_hand is 'lots'" in c.message
    with pytest.raises(InputError, match="needs a column on_hand"):
        ordered(shop("a"), stock=stock[["Item"]])


def test_the_rule_scales_with_the_users_forecast():
    rule = rough_rules(
        shelf_life=1, whole_units="no", demand_law="gamma", noise_cv=0.5, fix_price=4
    )
    forecasts = [None, "5 5", "5 10", 50, "5 0"]
    found = ordered(rule.iloc[[0] * 5].assign(on_hand=0, forecast=forecasts))["order_now"]
    assert found.tolist() == pytest.approx(found.iloc[0] * np.array([1, 1, 2, 10, 0]))


def test_the_order_follows_the_level_and_the_errors_of_the_history():
    history = sales({"risen": np.repeat([20, 60], 42), "steady": 20, "wild": 20, "other": 5})
    wild = history["item"] == "wild"
    history.loc[wild, "units_sold"] *= np.random.default_rng(1).permutation([0, 1, 2] * 28)
    rules = shop("wild", "steady", "new", "risen").assign(on_hand=0, unit_cost=0.3)
    with pytest.warns(InputWarning, match="no rule: 'other'"):
        found = perishopt.orders(rules, history=history).set_index("item")
    assert list(found.index) == ["wild", "steady", "new", "risen"]
    assert set(found["date"]) == {MONDAY}
    assert found["forecast_today"]["risen"] == pytest.approx(48, rel=0.2)
    assert found["order_now"]["risen"] > 2 * found["order_now"]["steady"]
    margin = found["order_now"] / (found["expected_demand"] - found["forecast_today"])
    assert margin["wild"] > 1.2 * margin["steady"] > 1.2
    assert found["forecast_from"]["new"] == "sheet"
    assert "no sales in the history" in found["message"]["new"]


def test_the_margin_is_that_of_the_usual_price_unless_the_user_fixes_another():
    rules = shop("a", "a", "a").assign(
        on_hand=0, current_price=1.1, usual_price=2, fix_price=[1.1, 2, 1.2]
    )
    held, usual, own = ordered(rules, history=sales({"a": 20}))["order_now"]
    assert held == usual
    assert own < held


def test_a_user_may_fix_todays_price_on_an_item_that_responds_to_it():
    rules = shop("a", "a").assign(
        on_hand=0, price_slope=0.1, current_price=[1.1, 3], usual_price=2, fix_price=1.1
    )
    todays, other = ordered(rules, history=sales({"a": 20}))["order_now"]
    assert todays == other


def test_sales_on_or_after_the_date_change_no_order():
    history, rules = sales({"a": 20, "b": 3}), shop("a", "b").assign(on_hand="4 2")
    date = "2025-02-12"
    future = history["date"] >= date
    changed = history.assign(
        units_sold=history["units_sold"].where(~future, 500), price=np.where(future, 9.0, 2.0)
    )
    expected = ordered(rules, date, history=history[~future])
    for other in (history, changed, history[~future | (history["item"] == "a")]):
        pd.testing.assert_frame_equal(ordered(rules, date, history=other), expected)
    later = ordered(rules, "2025-02-13", history=changed)["order_now"]
    assert (later != ordered(rules, "2025-02-13", history=history)["order_now"]).all()


@pytest.mark.filterwarnings("ignore:Nothing at all sold")
def test_a_replay_is_orders_day_by_day_beside_the_clerk_and_solve(tmp_path):
    history = sales({"a": np.linspace(10, 40, 84)})
    rules = rough_rules(
        shelf_life=1, whole_units="no", demand_law="gamma", noise_cv=0.5, fix_price=4
    )
    rules = rules.assign(item="a", on_hand=0)
    demand, days = history["units_sold"].to_numpy(), history["date"].tolist()[-10:]

    def profit(orders):  # Each arrives the next day, and the last is worth what it cost.
        return 4 * np.minimum(orders[:-1], demand[-9:]).sum() - sum(orders[:-1])

    own, till = [], history.astype({"units_sold": float})
    for day in days:  # The till shows only what the day before had ordered.
        today = ordered(rules.drop(columns="on_hand"), day, history=till, log=tmp_path / "log.csv")
        is_today = till["date"] == day
        till.loc[is_today, "units_sold"] = till["units_sold"].clip(upper=own[-1] if own else 0)
        own.append(today["order_now"].item())
    clerks = [demand[t - 7 : t].mean() for t in range(74, 84)]
    rules.to_csv(tmp_path / "rules.csv", index=False)
    history.to_csv(tmp_path / "sales.csv", index=False)
    done = run(
        "simulate", "rules.csv", "--history", "sales.csv", "--from", days[0].date(), cwd=tmp_path
    )
    row = table(done).iloc[0]
    assert row["replay_profit"] == pytest.approx(profit(own))
    assert row["last_week_profit"] == pytest.approx(profit(clerks))
    assert row["solve_profit"] == pytest.approx(profit([5] * 10))
    assert (row["replay_periods"], row["replay_demand"]) == (10, demand[-10:].sum())
    assert f"by the rule: profit {row['replay_profit']:,.0f}" in done.stderr
    with pytest.raises(InputError, match="must start after"):
        perishopt.simulate(rules, history=history, from_="2030-01-01")


@pytest.mark.slow
@rough_tuning
def test_three_calls_from_an_export_to_an_order():
    history = sales({"rye": 6})
    items = perishopt.fit(history, control="weekday")
    rules = perishopt.replenish(items, set={"unit_cost": 1, "lead_time": 1, "shelf_life": 1})
    today = perishopt.orders(rules.assign(on_hand=2), history=history).iloc[0]
    assert (today["item"], today["status"], today["arrives"]) == ("rye", "advised", "2025-03-04")
    assert 3 <= today["order_now"] <= 7


def test_an_elasticity_without_a_demand_leaves_the_order_to_the_rule():
    row = {"order_up_to": 30, "on_hand": 5, "lead_time": 1, "elasticity": 2}
    result = perishopt.orders([row], date="2025-07-07").iloc[0]
    assert (result["status"], result["order_now"]) == ("advised", 25)
