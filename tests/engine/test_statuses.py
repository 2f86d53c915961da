import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import perishopt
from benchmarks.draws import wide
from perishopt.models.catalog import load, model_ref
from perishopt.nlp.problem import Scaled
from perishopt.nlp.translate import translate
from perishopt.search.local.kkt import newton_polish
from tests.helpers import ROOT, example, slow_case, solved

FREE_STOCK = {"holding_cost": 0, "decay_rate": 0}
UNBOUNDED = [
    ("kumar_singh", {"stock_effect": 1.2}, "max_cycle_time"),
    ("kumar_singh", {"stock_effect": 0.95}, "max_cycle_time"),
    ("kumar_singh", {"base_demand": 375}, "max_stockout_time"),
    ("shah_naik", {"elasticity": 0.8}, "max_price"),
    ("shah_naik", {"elasticity": 1}, "max_price"),
    ("shah_naik", {"trend_quadratic": 0, "variant": "corrected"}, "max_cycle_time"),
    ("ghobadi", {"order_cost": 0}, "min_cycle_time"),
    ("ghobadi", {"order_cost": 0, "shortages": "no"}, "min_cycle_time"),
    ("kapoor", {"order_cost": 0}, "min_cycle_time"),
    ("ghobadi", FREE_STOCK, "max_cycle_time"),
    ("ghobadi", {"shortage_cost": 0, "impatience": 0}, "max_cycle_time"),
    ("ghobadi", {"price_slope": 0}, "max_price"),
    ("chowdhury", {"price_slope": 0}, "max_price"),
    ("general", {"stock_effect": 0.9, "preservation_effect": 0}, "max_cycle_time"),
]


@pytest.mark.parametrize(
    ("model", "changes", "remedy"),
    [*UNBOUNDED[:7], *(slow_case(*case) for case in UNBOUNDED[7:])],
)
def test_unbounded_rows_name_the_column_that_would_limit_them(model, changes, remedy):
    row = solved(model, **changes)
    assert row["status"] == "unbounded"
    assert remedy in row["message"]
    assert np.isnan(row["profit"])


@pytest.mark.parametrize(
    ("model", "changes", "remedy"), [UNBOUNDED[0], *(slow_case(*case) for case in UNBOUNDED[1:5])]
)
def test_unbounded_is_found_without_a_declared_test(tmp_path, model, changes, remedy):
    (tmp_path / "bare.py").write_text(
        f"from formulations.{model} import *\nFORMULATION = FORMULATION.extended(title='Bare')"
    )
    row = perishopt.solve(
        example(model, **changes) | {"model": "bare"}, model=tmp_path / "bare.py"
    ).iloc[0]
    assert row["status"] == "unbounded"
    assert remedy in row["message"]


@pytest.mark.slow
def test_probing_agrees_with_the_exact_test_on_wide_rows(tmp_path):
    source = (ROOT / "formulations" / "kumar_singh.py").read_text()
    (tmp_path / "bare.py").write_text(source + "\nFORMULATION = FORMULATION.extended(title='Bare')")
    rows = wide("kumar_singh", 400, seed=3)
    probed = perishopt.solve(rows.drop(columns="model"), model=tmp_path / "bare.py")
    assert probed["status"].tolist() == perishopt.solve(rows)["status"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "decision", "limit"),
    [
        ({"order_cost": 0, "min_cycle_time": 0.1}, "cycle_time", 0.1),
        (FREE_STOCK | {"max_cycle_time": 5e4}, "cycle_time", 5e4),
        ({"price_slope": 0, "max_price": 33.3}, "price", 33.3),
        ({"min_price": 44.1}, "price", 44.1),
        ({"max_stockout_time": 0.3}, "stockout_time", 0.3),
        ({"min_stockout_time": 2.1}, "stockout_time", 2.1),
    ],
)
def test_a_decision_on_a_limit_is_exactly_on_it(changes, decision, limit):
    row = solved(**changes)
    assert (row["status"], row[decision]) == ("optimal", limit)


def test_no_shortage_and_no_preservation_are_exact():
    row = solved("shah_naik")
    assert row["stockout_time"] == row["cycle_time"]
    assert row["preservation"] == row["units_lost"] == 0


def test_constant_demand_is_the_economic_order_quantity():
    row = solved(price_slope=0, fix_price=30, decay_rate=0, shortages="no")
    assert row["order_quantity"] == pytest.approx((2 * 250 * 202 / 1) ** 0.5, rel=1e-10)


def test_flat_profit_is_optimal_and_says_so():
    row = solved(**FREE_STOCK, order_cost=0, shortages="no")
    assert (row["status"], row["profit"]) == ("optimal", pytest.approx(61 * 15.25))
    assert "same profit" in row["message"]


def test_unprofitable_gives_the_least_loss_only_where_one_exists():
    assert np.isnan(solved(unit_cost=49)["profit"])
    row = solved(unit_cost=51, max_cycle_time=2)
    assert (row["status"], row["profit"], row["order_quantity"]) == ("unprofitable", -125, 0)


@pytest.mark.parametrize("shortages", ["yes", "no"])
def test_no_trade_is_never_mistaken_for_profit(shortages):
    rows = [
        example(unit_cost=60, price_slope=b, shortages=shortages) for b in np.linspace(3.5, 9, 40)
    ]
    results = perishopt.solve(rows)
    assert set(results["status"]) == {"unprofitable"}
    assert results["profit"].isna().all()


def test_a_fixed_policy_is_evaluated_even_at_a_loss():
    row = solved(fix_price=10, fix_cycle_time=1, shortages="no")
    assert row["status"] == "evaluated"
    assert row["profit"] < 0
    assert (
        solved("general", preservation_effect=0, fix_p=30, fix_t1=1, fix_T=2)["status"]
        == "evaluated"
    )


@pytest.mark.parametrize(
    ("model", "changes", "named"),
    [
        ("ghobadi", {"min_price": 40, "max_price": 30}, ["min_price=40", "max_price=30"]),
        ("ghobadi", {"fix_price": 60}, ["fix_price=60", "demand"]),
        (
            "ghobadi",
            {"fix_stockout_time": 2, "max_cycle_time": 1},
            ["fix_stockout_time=2", "max_cycle_time=1"],
        ),
        (
            "ghobadi",
            {"fix_t1": 1, "fix_T": 2, "shortages": "no"},
            ["fix_stockout_time=1", "fix_cycle_time=2"],
        ),
        ("ghobadi", {"fix_stockout_time": 0, "shortages": "no"}, ["cycle_time > 0"]),
        ("shah_naik", {"fix_cycle_time": 2.2497}, ["fix_cycle_time=2.2497", "trend"]),
        ("chowdhury", {"fix_prices": "20 40"}, ["fix_prices", "demand"]),
        ("chowdhury", {"fix_prices": "60 20"}, ["fix_prices", "demand"]),
        ("chowdhury", {"fix_prices": "25 20", "fix_periods": 3}, ["fix_prices", "fix_periods=3"]),
        ("chowdhury", {"min_periods": 5, "max_periods": 3}, ["min_periods=5", "max_periods=3"]),
    ],
)
def test_infeasible_rows_name_the_conflict(model, changes, named):
    row = solved(model, **changes)
    assert row["status"] == "infeasible"
    assert [name for name in named if name not in row["message"]] == []


@pytest.mark.parametrize(
    ("model", "column", "value", "allowed"),
    [
        ("ghobadi", "decay_rate", -0.1, "0 or more"),
        ("ghobadi", "base_demand", 0, "above 0"),
        ("ghobadi", "order_cost", "lots", "a number"),
        ("ghobadi", "order_cost", np.inf, "a number"),
        ("ghobadi", "fix_cycle_time", 0, "above 0"),
        ("ghobadi", "shortages", "maybe", "yes or no"),
        ("shah_naik", "backlog_fraction", 1.5, "0 to 1"),
        ("general", "decay_shape", 6, "0.5 to 5"),
        ("chowdhury", "fix_periods", 2.5, "whole number"),
        ("chowdhury", "max_periods", 10**9, "1 to 366"),
        ("chowdhury", "fix_prices", "25 cheap", "numbers"),
    ],
)
def test_an_invalid_row_is_explained_and_the_others_solved(model, column, value, allowed):
    results = perishopt.solve([example(model, **{column: value}), example()])
    assert results["status"].tolist() == ["invalid", "optimal"]
    assert all(part in results["message"][0] for part in (column, str(value), allowed))


def test_shortage_costs_are_needed_only_with_shortages():
    results = perishopt.solve(
        [example(shortage_cost=None, shortages=word) for word in ("no", "yes")]
    )
    assert results["status"].tolist() == ["optimal", "invalid"]


def test_a_solver_limit_is_not_success():
    row = perishopt.solve([example()] * 3, options={"max_iter": 0}).iloc[0]
    assert row["status"] == "failed"
    assert "Maximum number of iterations" in row["message"]


def test_a_cap_past_overflow_is_not_called_optimal():
    row = solved("kumar_singh", stock_effect=1.2, max_cycle_time=1e4)
    assert row["status"] == "failed"
    assert "overflows" in row["message"]


def test_the_default_maximum_of_periods_is_flagged():
    assert "max_periods" in solved("chowdhury", price_change_cost=1)["message"]
    assert "max_periods" not in solved("chowdhury", price_change_cost=1, max_periods=4)["message"]


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [100, 250])
def test_weekly_prices_beat_every_coarser_plan_that_they_contain(horizon):
    rows = [
        example("chowdhury", price_change_cost=0, horizon=horizon, fix_periods=n)
        for n in (52, 26, 4)
    ]
    results = perishopt.solve(rows)
    assert set(results["status"]) == {"optimal"}
    assert len(results["prices"][0].split()) == 52
    assert results["profit"].is_monotonic_decreasing


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    ["ghobadi", "kumar_singh", "kapoor", "shah_naik", "chowdhury"],
)
def test_other_units_give_the_same_policy(model):
    time, money, units = 8760, 16_000, 1e6
    factors = {"time": time, "money": money, "unit": units, "units": units, "price": money / units}
    rows = wide(model, 60, seed=5)
    scaled = rows.copy()
    formulation = load(model_ref(model))
    dimensions = {p.name: p.unit for p in formulation.parameters} | {
        f"{kind}_{d.each or d.name}": d.unit
        for d in formulation.decisions
        for kind in ("fix", "min", "max")
    }
    for name in rows.columns.intersection(list(dimensions)):
        top, *bottom = dimensions[name].split(" ")[0].replace("time^2", "time/time").split("/")
        scaled[name] = rows[name] * factors.get(top, 1) / np.prod([factors[b] for b in bottom])
    if model == "shah_naik":
        scaled["base_demand"] *= factors["price"] ** rows["elasticity"]
    before, after = perishopt.solve(rows), perishopt.solve(scaled)
    assert after["status"].tolist() == before["status"].tolist()
    optimal = before["status"] == "optimal"
    for name, factor in (
        ("order_quantity", units),
        ("profit", money / (time if "cycle_time" in before else 1)),
    ):
        np.testing.assert_allclose(after[name][optimal], before[name][optimal] * factor, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["kumar_singh", "shah_naik", "chowdhury"])
def test_a_row_does_not_depend_on_its_neighbours(model):
    rows = wide(model, 120, seed=11)
    together = perishopt.solve(rows)
    shuffled = perishopt.solve(rows.sample(frac=0.5, random_state=0))
    alone = pd.concat(perishopt.solve(rows.iloc[[i]]) for i in range(6))
    for other in (shuffled, alone):
        same = together.loc[other.index]
        assert other["status"].tolist() == same["status"].tolist()
        np.testing.assert_allclose(other["profit"], same["profit"], rtol=1e-10)
        optimal = same["status"] == "optimal"
        np.testing.assert_allclose(
            other["order_quantity"][optimal], same["order_quantity"][optimal], rtol=1e-8
        )


def test_a_saddle_point_fails_the_second_order_check():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.objective = pyo.Objective(expr=m.x**2 - m.y**2)
    ones = np.ones((1, 2))
    scaled = Scaled(translate(m).program, np.empty((1, 0)), ones, np.ones(1), np.empty((1, 0)))
    with np.errstate(all="ignore"):  # As the engine calls it.
        check = newton_polish(scaled, 0 * ones, -ones, ones)
    assert check.stationary[0]
    assert check.fault(0) == "its point fails the second-order conditions"
    assert not check.passed[0]
