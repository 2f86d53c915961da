"""An item that `fit` found discontinued, and that sells again."""

import functools

import numpy as np
import pytest

import perishopt
from tests.shop.ordering.items import MONDAY, rough_tuning, sales

pytestmark = pytest.mark.filterwarnings("ignore::perishopt.InputWarning")

DAYS = np.arange(140)
SEASONS = np.where((DAYS < 50) | (DAYS >= 126), 20, 0)  # It comes back for the last two weeks.
HISTORY = sales({"Bread": 4, "Stollen": SEASONS, "Gone": SEASONS * (DAYS < 50)}, days=140)
SETTINGS = {"unit_cost": 1, "lead_time": 1, "shelf_life": 1}


@functools.cache
@rough_tuning
def rules():
    items = perishopt.fit(HISTORY[HISTORY["date"] < "2025-02-01"])
    return perishopt.replenish(items, set=SETTINGS, jobs=1)


def ordered(sheet, history=HISTORY, date=MONDAY):
    today = perishopt.orders(sheet, history=history, date=date, set={"on_hand": 0}, jobs=1)
    return today.set_index("item")


@rough_tuning
def test_an_item_that_sells_again_is_ordered_as_if_it_had_never_gone():
    assert rules().set_index("item").loc["Stollen", "status"] == "discontinued"
    today = ordered(rules())
    assert today["status"].to_dict() == {
        "Bread": "advised",
        "Stollen": "advised",
        "Gone": "discontinued",
    }
    assert ["back_on_sale" in kinds for kinds in today["note_kinds"]] == list(
        today.index == "Stollen"
    )
    cleared = perishopt.replenish(rules().assign(fit_status=""), jobs=1)
    expected = ordered(cleared).loc["Stollen", "order_now"]
    assert today.loc["Stollen", "order_now"] == expected == pytest.approx(16, abs=4)
    assert ordered(today.reset_index()).loc["Stollen", "order_now"] == expected


@pytest.mark.slow
def test_neither_a_later_return_nor_a_stray_sale_brings_an_item_back():
    assert ordered(rules(), date="2025-02-17").loc["Stollen", "status"] == "discontinued"
    stray = HISTORY.copy()
    stray.loc[stray.index[stray["item"] == "Gone"][-1], "units_sold"] = 1
    assert ordered(rules(), stray).loc["Gone", "order_now"] == 0


@rough_tuning
def test_an_item_that_fit_never_saw_sell_is_ordered_for_its_new_sales():
    blank = rules().assign(base_demand=rules()["base_demand"].where(rules()["item"] == "Bread"))
    assert ordered(blank).loc["Stollen", "order_now"] == pytest.approx(16, abs=4)


def test_an_item_that_can_have_no_rule_says_why():
    wrong = rules().assign(min_order_quantity=9, max_order_quantity=8)
    row = ordered(wrong[wrong["item"] == "Stollen"]).loc["Stollen"]
    assert row["status"] == "invalid"
    assert "selling again, but no rule could be made" in row["message"]


@pytest.mark.slow
def test_the_replay_orders_it_too():
    replay = perishopt.simulate(rules(), history=HISTORY, from_="2025-02-10", jobs=1)
    replay = replay.set_index("item")
    assert replay.loc["Stollen", "replay_profit"] > 0.6 * replay.loc["Stollen", "replay_demand"]
    assert replay.loc["Gone", "status"] == "discontinued"
