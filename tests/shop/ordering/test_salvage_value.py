"""A leftover that has a value, which a row states as a negative spoilage_cost."""

import numpy as np
import pytest
from scipy import stats

import perishopt
from tests.helpers import slow_case
from tests.shop.ordering.items import BREAD, MONDAY, one, rules_for, sales

ROLLS = {"base_demand": 20, "shelf_life": 1, "unit_cost": 0.9}


@pytest.mark.parametrize("value", [slow_case(0.0), 0.6, slow_case(0.85)])
def test_goods_that_keep_for_a_day_get_the_newsvendors_order(value):
    rule = rules_for(**ROLLS, spoilage_cost=-value)
    order = stats.poisson.ppf((2 - 0.9) / (2 - value), 20)
    sold = np.minimum(np.arange(100), order) @ stats.poisson.pmf(np.arange(100), 20)
    assert rule["profit"][0] == pytest.approx(2 * sold + value * (order - sold) - 0.9 * order)
    today = one(perishopt.orders, rule, set={"on_hand": 0}, date=MONDAY)
    assert today["order_now"] == order
    assert "inputs_changed" not in today["note_kinds"]


def test_a_change_in_the_value_is_noticed():
    rule = rules_for(**ROLLS, spoilage_cost=-0.6).assign(spoilage_cost=-0.2, on_hand=0)
    assert "spoilage_cost -0.6 (now -0.2)" in one(perishopt.orders, rule, date=MONDAY)["message"]


@pytest.mark.filterwarnings("ignore::perishopt.InputWarning")
def test_the_replay_counts_what_leftovers_fetch():
    item = BREAD | ROLLS | {"order_up_to": 50, "item": "Rolls"}
    replay = perishopt.simulate(
        item,
        sweep={"spoilage_cost": [0, -0.6]},
        history=sales({"Rolls": 20}),
        from_="2025-02-10",
        jobs=1,
    )
    gain = np.diff(replay["replay_profit"])[0]
    assert gain == pytest.approx(0.6 * replay["replay_spoiled"][0]) != 0
    assert replay["solve_profit"].notna().all()


@pytest.mark.parametrize("value", [1.0, 1.5])
def test_waste_may_not_pay_for_itself(value):
    row = one(perishopt.replenish, BREAD | {"spoilage_cost": -value})
    assert row["status"] == "invalid"
    assert "must be less than the unit_cost" in row["message"]


@pytest.mark.parametrize("header", ["salvage_value", "Leftover price (EUR)"])
def test_a_column_for_the_value_is_told_how_to_state_it(header):
    with pytest.warns(perishopt.InputWarning, match="negative spoilage_cost"):
        row = one(perishopt.simulate, BREAD | {"order_up_to": 9, header: 0.3}, periods=100)
    assert "negative spoilage_cost" in row["message"]
