"""What `robust` says when it has no answer or a limited one, and what it refuses."""

import pandas as pd
import pytest

import perishopt
from perishopt.common import limits
from tests.helpers import example, slow_case


def scenarios(*changes, model="ghobadi"):
    return pd.DataFrame([example(model, **change) for change in changes])


def test_the_choke_price_of_one_scenario_is_named():
    found = perishopt.robust(
        scenarios({"name": "slump", "base_demand": 130}, {"name": "boom", "base_demand": 260})
    )
    assert found["price"].tolist() == [33, 33]
    assert 'held back by "demand >= 0 at that price" in row 1 (slump).' in found["message"][1]
    assert "mean parameters is not allowed in row 1 (slump)" in found["message"][1]
    assert found["vss"].isna().all()


@pytest.mark.slow
def test_the_limits_of_one_scenario_are_named_and_met_exactly():
    found = perishopt.robust(
        scenarios({"max_price": 35}, {}, {"base_demand": 210, "max_order_quantity": 80})
    )
    assert found["price"].tolist() == [35] * 3
    assert found["order_quantity"][2] == 80
    assert found["binding"].fillna("").tolist() == ["max_price", "", "max_order_quantity"]
    assert "held back by max_price in row 1" in found["message"][1]
    assert "held back by max_order_quantity in row 3" in found["message"][1]


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        (({"min_price": 40}, {"max_price": 35}), "infeasible", "at least 40 in row 1"),
        (({}, {"min_price": 60}), "infeasible", "No policy is allowed in row 2"),
        slow_case(
            ({"min_order_quantity": 90}, {"max_order_quantity": 80}), "infeasible", "no proof"
        ),
        (({}, {"unit_cost": -1}), "invalid", "because row 2"),
        (({"probability": 1}, {}), "invalid", "because row 2"),
        (({"probability": 1}, {"probability": -1}), "invalid", "because row 2"),
        (({"probability": 0}, {"probability": 0}), "invalid", "Every probability is 0"),
        (({"step_price": 1}, {"step_price": 2}), "invalid", "the same step_price"),
        slow_case(
            ({"order_cost": 0}, {"order_cost": 0, "unit_cost": 21}), "unbounded", "runs to 0"
        ),
        slow_case(({"unit_cost": 60}, {"unit_cost": 61}), "unprofitable", "the less is traded"),
        (
            (
                {"holding_cost": 0, "decay_rate": 0},
                {"holding_cost": 0, "decay_rate": 0, "unit_cost": 21},
            ),
            "unbounded",
            "without end",
        ),
    ],
)
def test_a_group_with_no_policy(changes, status, words):
    found = perishopt.robust(scenarios(*changes))
    assert found["status"].tolist() == [status] * 2
    assert words in found["message"][0]
    assert found[["price", "objective"]].isna().all(axis=None)


def test_an_invalid_row_spoils_only_its_own_group():
    rows = scenarios(
        {"store": "a"}, {"store": "b"}, {"store": "a", "unit_cost": "x"}, {"store": None}
    )
    found = perishopt.robust(rows, by="store")
    assert found["status"].tolist() == ["invalid", "optimal", "invalid", "invalid"]
    assert "unit_cost" in found["message"][2]
    assert "store is empty" in found["message"][3]


def test_one_group_needs_one_model():
    rows = pd.DataFrame([example("ghobadi"), example("kapoor")])
    assert "add --by model" in perishopt.robust(rows)["message"][0]


def test_a_scenario_with_no_best_of_its_own_has_no_regret():
    rows = scenarios({}, {"holding_cost": 0, "decay_rate": 0})
    found = perishopt.robust(rows)
    assert found["status"].tolist() == ["optimal"] * 2
    assert found["regret"].isna().tolist() == [False, True]
    assert "Alone it has no best policy" in found["message"][1]
    assert perishopt.robust(rows, criterion="regret")["status"].tolist() == ["unbounded"] * 2
    assert perishopt.robust(rows, shared="price")["status"].tolist() == ["unbounded"] * 2


@pytest.mark.slow
def test_a_scenario_that_runs_away_takes_the_mean_with_it_only_if_it_outgrows_the_others():
    faster, slower = (
        perishopt.robust(
            scenarios({}, {"holding_cost": 0.3, "decay_rate": rate}, model="kumar_singh")
        )
        for rate in (0.25, 0.1)
    )
    assert faster["status"].tolist() == ["unbounded"] * 2
    assert slower["status"].tolist() == ["optimal"] * 2
    assert "may have missed a far better one" in slower["message"][0]


def test_fixed_decisions_are_only_evaluated():
    rows = scenarios(
        {"fix_price": 35, "fix_cycle_time": 2}, {"fix_stockout_time": 1, "unit_cost": 21}
    )
    found = perishopt.robust(rows)
    assert found["status"].tolist() == ["evaluated"] * 2
    assert found["objective"][0] == pytest.approx(found["profit"].mean())


@pytest.mark.slow
def test_an_equation_that_every_scenario_repeats():
    found = perishopt.robust(
        scenarios({"shortages": "no"}, {"shortages": "no", "fresh_time": 3}, {"unit_cost": 22})
    )
    assert found["status"].tolist() == ["optimal"] * 3
    assert found["stockout_time"][0] == pytest.approx(found["cycle_time"][0], rel=1e-12)


@pytest.mark.slow
def test_a_decision_that_is_idle_in_one_scenario_still_serves_the_others():
    spoils = {"variant": "corrected", "fresh_time": 0.1, "decay_rate": 0.5}
    rows = scenarios(spoils, spoils | {"decay_rate": 0}, model="shah_naik")
    found = perishopt.robust(rows)
    assert found["status"].tolist() == ["optimal"] * 2
    assert found["preservation"][1] > 1
    without = perishopt.robust(rows, set={"fix_preservation": 0})
    assert found["objective"][0] > without["objective"][0] + 1


def test_a_solver_that_stops_short_gives_no_answer():
    rows = scenarios({"base_demand": 180}, {"base_demand": 220})
    found = perishopt.robust(rows, criterion="cvar", tail=0.7, options={"max_iter": 4})
    assert found["status"].tolist() == ["failed"] * 2
    assert "Maximum number of iterations" in found["message"][0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"criterion": "wrost"}, "Did you mean worst?"),
        ({"tail": 0.2}, "Choose cvar"),
        ({"criterion": "cvar", "tail": 0}, "above 0 and at most 1"),
        ({"shared": "prize"}, "Did you mean price?"),
        ({"shared": "order_quantity"}, "follows from the decisions"),
        ({"shared": []}, "shared is empty"),
        ({"by": "shop"}, "no column 'shop'"),
        ({"solver": "paper"}, "only one scenario"),
        ({"sweep": {"unit_cost": f"1:2:{limits.SCENARIOS + 1}"}}, "the limit is 10,000"),
        (
            {"sweep": {"unit_cost": f"1:2:{limits.SCENARIOS + 1}"}, "by": "model"},
            "the limit is 10,000",
        ),
    ],
)
def test_a_wrong_call_is_refused(options, words):
    with pytest.raises(perishopt.InputError, match=words.replace("?", r"\?")):
        perishopt.robust(example(), **options)
