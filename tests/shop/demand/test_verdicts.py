import numpy as np
import pandas as pd
import pytest

import perishopt
from tests.helpers import slow_case
from tests.shop.histories import fitted, market, one, plain

COSTS = {"order_cost": 10, "holding_cost": 0.05, "unit_cost": 1}


@pytest.fixture(scope="module")
def shop():
    """Four items of a group that answer to price, and others that cannot be shown to."""
    base, random = market(140, seed=1)
    price, noise = base["price"], lambda sd: random.normal(0, sd, 140)
    two_days = np.where(base.index.isin([50, 51]), 3.0, 4.0)
    items = {f"clear {k}": (price, 110 - (14 + k) * price + noise(4)) for k in range(4)} | {
        "one price": (4.0, 50 + noise(4)),
        "a cent": (4 + 0.01 * (base.index % 2), 50 + noise(4)),
        "two days": (two_days, 100 - 12 * two_days + noise(4)),
        "noisy": (4 + (price - 4) / 20, 50 + noise(12)),
        "rising": (price, 20 + 8 * price + noise(4)),
        "steady": (price, 7),
        "unsold": (price, 0),
    }
    parts = [base.assign(item=n, price=p, units_sold=q) for n, (p, q) in items.items()]
    return pd.concat([*parts, parts[0][-3:].assign(item="new")]).assign(category="fruit")


@pytest.mark.parametrize(
    "law, name", [("linear", "price_slope"), slow_case("isoelastic", "elasticity")]
)
def test_a_price_is_held_where_the_history_cannot_tell(shop, law, name):
    sheet = fitted(shop, law=law).set_index("item")
    reasons = {
        "one price": "Only one price",
        "a cent": "hardly varied",
        "two days": "Too few days were at another price",
        "noisy": "standard error",
        "rising": "seem to rise",
        "steady": "do not clearly fall",
    }
    for item, reason in reasons.items():
        row = sheet.loc[item]
        assert (row["fit_status"], row[name]) == ("price_held", 0)
        assert reason in row["fit_message"]
        assert row["base_demand"] == pytest.approx(shop[shop["item"] == item]["units_sold"].mean())
    assert list(sheet["fit_status"][["unsold", "new"]]) == ["too_little_data"] * 2

    results = perishopt.solve(sheet, set=COSTS)
    held, answered = results.loc[list(reasons)], results.drop(["unsold", "new"])
    assert (answered["status"] == "optimal").all()
    assert (held["price"] == held["current_price"]).all()
    assert answered["price"].between(answered["min_price"], answered["max_price"]).all()
    # With no decay and no shortages, the order is the economic one.
    assert list(held["order_quantity"]) == pytest.approx(np.sqrt(400 * held["base_demand"]), 1e-5)
    assert list(results["status"][["unsold", "new"]]) == ["invalid", "optimal"]
    assert sheet["base_demand"]["new"] == pytest.approx(shop["units_sold"].iloc[-3:].mean())
    assert "rough guess" in sheet["fit_message"]["new"]


def test_weak_items_borrow_from_their_group_unless_they_contradict_it(shop):
    history = shop[~shop["item"].isin(["steady", "rising"])]
    sheet = fitted(history, pool="category").set_index("item")
    means = history.groupby("item")[["price", "units_sold"]].mean()
    elasticity = sheet["price_slope"] * means["price"] / means["units_sold"]
    clear, weak = [f"clear {k}" for k in range(4)], ["one price", "a cent", "two days", "noisy"]
    assert set(sheet["fit_status"][clear]) == {"fitted"}
    assert set(sheet["fit_status"][weak]) == {"pooled"}
    assert list(elasticity[weak]) == pytest.approx([elasticity[clear].mean()] * 4, rel=0.05)
    assert sheet["price_slope_se"]["noisy"] > 3 * sheet["price_slope_se"]["clear 0"]
    demand = sheet["base_demand"] - sheet["price_slope"] * means["price"]
    assert list(demand[weak]) == pytest.approx(list(means["units_sold"][weak]))

    rising = fitted(shop, pool="category").set_index("item").loc["rising"]
    assert rising["fit_status"] == "price_held"
    assert "rules out" in rising["fit_message"]


def test_a_group_with_no_response_lends_none():
    """Chance makes a few of its items look clear, and they must not speak for the rest."""
    frame, random = market(60, items=120, seed=2)
    frame = frame.assign(units_sold=random.normal(50, 5, len(frame)), category="flat")
    counts = fitted(frame, pool="category", control="weekday,month")["fit_status"].value_counts()
    assert set(counts.index) == {"fitted", "price_held"}
    assert counts["fitted"] <= 7


def test_a_missing_control_for_the_weekday_draws_a_warning():
    frame, random = market(200, seed=3)
    frame["units_sold"] = random.normal(100 - 12 * frame["price"] + 30 * frame["weekend"], 4)
    with pytest.warns(perishopt.InputWarning, match="Add weekday to --control"):
        assert perishopt.fit(frame)["price_slope"][0] < 8
    assert one(frame, control="weekend")["price_slope"] == pytest.approx(12, rel=0.08)


@pytest.mark.parametrize("marks", [(0, 1), ("no", "Yes"), (None, 1), (None, "leaflet")])
def test_a_promotion_is_a_control_however_it_is_marked(marks):
    history = plain(300)
    offer = (history["price"] < 3.6).to_numpy()
    history["units_sold"] += 25 * offer
    row = one(history.assign(offer=[marks[k] for k in offer.astype(int)]), control="offer")
    assert row["price_slope"] == pytest.approx(12, rel=0.08)
    assert one(history)["price_slope"] > 20


def test_a_price_that_moves_only_with_a_control_is_held():
    frame, random = market(100)
    frame = frame.assign(price=4 + frame["weekend"], units_sold=random.poisson(50, 100))
    assert "apart from the controls" in one(frame, control="weekday")["fit_message"]
    assert "too few days" in one(plain(9), control="weekday")["fit_message"]


def test_a_trend_is_not_taken_for_a_response():
    frame, random = market(300, seed=4)
    frame["price"] = np.linspace(3, 5, 300) + random.normal(0, 0.1, 300)
    frame["units_sold"] = np.linspace(80, 40, 300) + random.normal(0, 4, 300)
    assert one(frame, control="trend")["fit_status"] == "price_held"


def test_the_sheet_names_any_model_that_has_the_law():
    row = one(plain(), model="ghobadi")
    assert (row["model"], row["shortages"], "price_law" in row) == ("ghobadi", "no", False)
    assert one(plain(), model="shah_naik", law="isoelastic")["variant"] == "corrected"
    with pytest.raises(perishopt.InputError, match="ghobadi has no isoelastic demand"):
        perishopt.fit(plain(), model="ghobadi", law="isoelastic")
