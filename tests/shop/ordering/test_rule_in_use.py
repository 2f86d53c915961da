"""The replay and `orders` place the same orders, and shut days move them."""

import numpy as np
import pandas as pd
import pytest

import perishopt
from perishopt.shop.ordering.day import ShelfState, expected_units
from perishopt.shop.ordering.item_row import read_product
from perishopt.shop.ordering.rule_in_use import RuleInUse
from tests.helpers import ROOT
from tests.shop.ordering.items import WEEK, one, record, rough_rules, rough_tuning, sales

SATURDAY, SUNDAY = "2025-03-15", "2025-03-16"


def orders_of_each_morning(monkeypatch, call):
    """Run a command, and list the orders that it places on each morning, as (arrival, units)."""
    mornings = []
    place_orders = RuleInUse.place_orders

    def watch(self, morning, shelf):
        orders = place_orders(self, morning, shelf)
        mornings.append([order[:2] for order in orders])
        return orders

    with monkeypatch.context() as patch:
        patch.setattr(RuleInUse, "place_orders", watch)
        return call(), mornings


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"lead_time": 2, "shelf_life": 4, "lifo_share": 0.4},
        {"lead_time": 2, "shelf_life": 3, "shut_days": "Sun"},
        {"shelf_life": 5, "delivery_days": "Tue Fri"},
        {"lead_time": 0, "shelf_life": 4, "order_cost": 9},
    ],
)
@pytest.mark.filterwarnings("ignore:Nothing at all sold")
def test_the_replay_orders_as_orders_does_day_by_day(changes, monkeypatch, tmp_path):
    rules = rough_rules(base_demand=20, weekday_factors=WEEK, whole_units="no", **changes)
    rules = rules.assign(item="a")
    history = sales({"a": np.linspace(15, 30, 70)}, days=70)
    if "shut_days" in changes:
        history.loc[history["date"].dt.day_of_week == 6, "units_sold"] = 0
        history = history[:-1]
    days = history[-17:]
    replay, replayed = orders_of_each_morning(
        monkeypatch,
        lambda: one(perishopt.simulate, rules, history=history, from_=days["date"].iloc[0]),
    )

    product = read_product(record(**rules.iloc[0].dropna()))
    shelf, profit = ShelfState(product.terms), 0.0
    till = history.astype({"units_sold": float})
    for day, expected in zip(days.itertuples(), replayed, strict=True):
        shelf.open()
        counted = rules.assign(on_hand=[shelf.stock.tolist()])
        row = one(perishopt.orders, counted, history=till, date=day.date, log=tmp_path / "log.csv")
        assert row["order_now"] == pytest.approx(sum(units for _, units in expected), abs=1e-4), (
            day.date
        )
        usual = dict(expected).get(product.terms.lead_time, 0.0)
        flows = [shelf.order_early(q, t) for t, q in expected if t > product.terms.lead_time]
        newest = product.terms.lifo_share * day.units_sold
        flows.append(shelf.trade(usual, day.units_sold, newest, expected_units))
        till.loc[day.Index, "units_sold"] = flows[-1].sold
        profit += product.worth(2) @ np.sum(flows, axis=0)
    left = shelf.stock.sum() + shelf.pipeline.sum()
    assert replay["replay_profit"] == pytest.approx(profit + left)


@rough_tuning
def test_mondays_order_is_placed_on_saturday():
    rules = perishopt.replenish(ROOT / "tests/cases/mornings/order_days.csv", jobs=1)
    saturday, sunday = (
        one(perishopt.orders, rules, set={"on_hand": 5}, date=day) for day in (SATURDAY, SUNDAY)
    )
    assert (saturday["arrives"], saturday["next_delivery"]) == ("2025-03-17", "2025-03-18")
    assert 20 <= saturday["order_now"] <= 32
    assert saturday["note_kinds"] == "ordered_early"
    assert sunday["order_now"] == 0
    assert "the next day to order is Mon" in sunday["message"]


def test_one_morning_may_place_two_orders():
    item = {"base_demand": 10, "order_up_to": 40, "lead_time": 2, "shut_days": "Sun", "on_hand": 25}
    row = one(perishopt.orders, item, date=SATURDAY)
    assert (row["order_now"], row["arrives"], row["note_kinds"]) == (
        25,
        "2025-03-17",
        "split_order",
    )
    assert "15 to arrive on 2025-03-17 and 10 to arrive on 2025-03-18" in row["message"]
    assert one(perishopt.orders, item, date="2025-03-14")["order_now"] == 0


@pytest.mark.slow
def test_a_shut_day_with_a_forecast_is_open():
    rules = rough_rules(shelf_life=1, shut_days="Sun").assign(on_hand=0, forecast="9 9 9")
    row = one(perishopt.orders, rules, date=SATURDAY)
    assert (row["arrives"], row["order_now"]) == (SUNDAY, pytest.approx(9, abs=1))


@pytest.mark.parametrize("command", ["orders", "simulate"])
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"unit_cost": 1.5}, "unit_cost 1 (now 1.5)"),
        ({"fix_price": 3}, "price 2 (now 3)"),
        ({"price": 3}, "price 2 (now 3)"),
        ({"fix_price": 3, "rule_inputs": None}, "price 2 (now 3)"),
        ({"holding_cost": 0.1, "step_order_quantity": 6}, "(now 0.1) and step_order_quantity 0"),
    ],
)
def test_an_input_that_was_edited_since_tuning_is_a_warning(command, changes, words):
    options = {"date": SATURDAY} if command == "orders" else {"periods": 1400}
    row = one(getattr(perishopt, command), rough_rules().assign(on_hand=3, **changes), **options)
    assert row["note_kinds"] == "inputs_changed"
    assert words in row["message"]


def test_a_change_is_still_noticed_when_the_results_are_read_again():
    edited = rough_rules().assign(on_hand=3, unit_cost=1.5, lead_time=2)
    again = perishopt.orders(perishopt.orders(edited, date=SATURDAY), date=SATURDAY)
    assert again["note_kinds"].item() == "terms_changed inputs_changed"
    assert perishopt.orders(rough_rules().assign(on_hand=3, unit_cost=1.01))["message"].item() == ""


@pytest.mark.slow
def test_a_missing_cost_reaches_every_command():
    rules = rough_rules(unit_cost=None, holding_cost=0.01).assign(item="a", on_hand=3)
    history = sales({"a": 5}, 28)
    results = [
        rules,
        perishopt.orders(rules, history=history),
        perishopt.simulate(rules, periods=1400),
        perishopt.simulate(rules, history=history, from_="2025-02-24"),
    ]
    assert pd.concat(results)["note_kinds"].str.contains("free_stock").all()
