"""A model with costs and no revenue seeks its least cost."""

import pandas as pd
import pyomo.environ as pyo
import pytest

import perishopt
from formulations.parts.accounts import is_only_costs
from tests.helpers import CASES, disagreements, example, on_terminal, write_rows

MODEL = CASES / "formulations" / "least_cost.py"
ROW = {"base_demand": 60, "order_cost": 250, "unit_cost": 20, "holding_cost": 1}
ROW |= {"shortage_cost": 5, "decay_rate": 0}
ECONOMIC_COST = 20 * 60 + (2 * 250 * 60 * 1 * 5 / 6) ** 0.5
FREE_TO_HOLD = ROW | {"holding_cost": 0}


def test_least_cost_is_optimal_and_profit_is_its_negative():
    results = perishopt.solve(pd.read_csv(MODEL.with_suffix(".csv")), model=MODEL)
    assert disagreements(results) == {}
    assert results["total_cost"].tolist() == (-results["profit"]).tolist()
    assert list(perishopt.solve(results[:1], model=MODEL).columns) == list(results.columns)


def test_sensitivity_gives_the_change_in_cost():
    steps = perishopt.sensitivity(ROW, model=MODEL, by=10, only="unit_cost")
    change = 100 * 120 / ECONOMIC_COST
    assert steps["pct_total_cost"].tolist() == pytest.approx([-change, change])
    assert "total_cost" not in perishopt.solve(example())


def test_the_terminal_speaks_of_cost(tmp_path):
    given = (write_rows(tmp_path / "in.csv", ROW), "--model", MODEL)
    solved, stepped = on_terminal("solve", *given), on_terminal("sensitivity", *given)
    assert "Change in cost, from 1,358.1" in stepped
    assert ("1,358.1" in solved, "-1,358" in solved, "profit" in stepped) == (True, False, False)


def test_a_runaway_is_unbounded_in_words_of_cost():
    row = perishopt.solve(FREE_TO_HOLD, model=MODEL).iloc[0]
    assert row["status"] == "unbounded"
    assert "cost keeps falling" in row["message"]
    assert "max_cycle_time" in row["message"]


def test_a_built_model_agrees():
    outcome = perishopt.solve_model(perishopt.build(MODEL, **ROW))
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(-ECONOMIC_COST))
    outcome = perishopt.solve_model(perishopt.build(MODEL, **FREE_TO_HOLD))
    assert outcome.status == "unbounded"
    assert "cost keeps falling" in outcome.message


def test_takings_under_any_name_are_revenue():
    m = pyo.ConcreteModel()
    m.x, m.fee = pyo.Var(), pyo.Param(initialize=2, mutable=True)
    m.cost_a, m.cost_b = pyo.Expression(expr=m.x**2), pyo.Expression(expr=3)
    m.costs = pyo.Expression(expr=m.cost_a + m.cost_b)
    m.takings, m.revenue = pyo.Expression(expr=4 * m.x), pyo.Expression(expr=5)
    assert is_only_costs(-m.costs)
    assert not any(is_only_costs(more - m.costs) for more in (m.takings, m.revenue, m.fee))
