"""Pyomo models with integer and binary Vars, ceil and floor."""

import re

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint, milp

import perishopt
from tests.engine.test_whole_numbers import CASES, rows_of
from tests.helpers import example, run


def knapsack(size):
    values, weights = np.random.default_rng(size).integers(1, 50, (2, size))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), within=pyo.Binary)
    room = int(weights.sum() // 3)
    m.fits = pyo.Constraint(expr=sum(int(w) * m.x[i] for i, w in enumerate(weights)) <= room)
    m.value = pyo.Objective(expr=sum(int(v) * m.x[i] for i, v in enumerate(values)), sense=-1)
    fits = LinearConstraint(weights, ub=room)
    return m, -milp(-values, integrality=1, bounds=(0, 1), constraints=fits).fun


@pytest.mark.parametrize(
    ("size", "prove", "words"),
    [(6, False, "evidence"), (20, False, "Bonmin.*evidence"), (20, True, "bounding search proves")],
)
def test_binary_variables_and_what_is_proved_of_them(size, prove, words):
    m, best = knapsack(size)
    outcome = perishopt.solve_model(m, prove=prove)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(best))
    assert re.search(words, outcome.message)
    assert {x.value for x in m.x.values()} == {0, 1}


@pytest.mark.slow
def test_a_model_that_build_made_for_steps_gives_the_answer_of_solve():
    row = example(step_price=1, offset_price=0.99, step_order_quantity=12)
    expected = perishopt.solve(row).iloc[0]
    m = perishopt.build(row.pop("model"), "decay", **row)
    assert perishopt.solve_model(m, prove=False).objective == pytest.approx(expected["profit"])
    assert [m.price.value, pyo.value(m.order_quantity)] == pytest.approx([35.99, 96])


def test_the_solver_factory_gives_duals_with_the_whole_numbers_held():
    m = pyo.ConcreteModel()
    m.open, m.sold = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 10))
    m.room = pyo.Constraint(expr=m.sold <= 4 * m.open)
    m.gain = pyo.Objective(expr=3 * m.sold - 5 * m.open, sense=pyo.maximize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert pyo.check_optimal_termination(pyo.SolverFactory("perishopt").solve(m))
    assert (m.open.value, m.sold.value, m.dual[m.room]) == pytest.approx((1, 4, 3))


@pytest.mark.parametrize(
    "freight",
    [
        lambda x, f: 2 * f.ceil(x / 1.7),
        lambda x, f: 2 * f.floor(x / 1.7),
        lambda x, f: 30 * f.ceil((x - 11.3) / 17) + 30,
        lambda x, f: 2 * f.ceil(x / 1.7) + 3 * f.ceil(f.ceil(x / 1.7) / 3),
    ],
)
def test_ceil_and_floor_against_a_fine_grid(freight):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 100))
    m.gain = pyo.Objective(expr=3 * m.x - 0.1 * m.x**2 - freight(m.x, pyo), sense=pyo.maximize)
    outcome = perishopt.solve_model(m, prove=False)
    x = np.linspace(0, 30, 300_001)
    best = (3 * x - 0.1 * x**2 - freight(x, np)).max()
    assert best - 1e-9 <= outcome.objective <= best + 3e-4  # A step of the grid gains this much.
    assert pyo.value(m.gain) == pytest.approx(outcome.objective, rel=1e-12)


def test_no_whole_value_between_two_limits_is_infeasible():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.Integers)
    m.window = pyo.Constraint(expr=pyo.inequality(5, m.n**2, 8))
    m.cost = pyo.Objective(expr=m.n)
    outcome = perishopt.solve_model(m)
    assert (outcome.status, m.n.value) == ("infeasible", None)
    assert "window" in outcome.message


def test_bonmin_alone_chooses_in_a_large_model():
    m = pyo.ConcreteModel()
    days = range(20)
    m.stock, m.vans = pyo.Var(days), pyo.Var([0, 1], within=pyo.NonNegativeIntegers)
    m.balance = pyo.Constraint(
        days, rule=lambda m, t: m.stock[t] == (0.9 * m.stock[t - 1] if t else 0) + m.vans[t % 2]
    )
    m.cost = pyo.Objective(expr=sum((m.stock[t] - 33) ** 2 for t in days))
    outcome = perishopt.solve_model(m)

    def cost(*vans):
        stock = [sum(0.9 ** (t - s) * vans[s % 2] for s in range(t + 1)) for t in days]
        return sum((level - 33) ** 2 for level in stock)

    assert outcome.objective == pytest.approx(min(cost(a, b) for a in range(15) for b in range(15)))
    assert "Bonmin" in outcome.message and "too large" in outcome.message


def test_build_and_export_make_free_whole_numbers_integer_variables(tmp_path):
    rows = rows_of("three_items")[:1].filter(regex="^(?!ref_|case)")
    model = CASES / "three_items.py"
    m = perishopt.build(model, **rows.iloc[0], k2=1)
    assert (m.k1.is_integer(), m.k2) == (True, 1)
    assert perishopt.solve_model(m, prove=False).objective == pytest.approx(-1042.2633802)

    pd.DataFrame(rows).to_csv(tmp_path / "in.csv", index=False)
    run("export", tmp_path / "in.csv", "--model", model, "-o", tmp_path, "--format", "gams")
    (written,) = tmp_path.glob("*.gms")
    assert re.search(r"INTEGER VARIABLES\s+k1\s+k2\s+k3;", written.read_text())
