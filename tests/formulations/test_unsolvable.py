"""A form that no sum can follow is refused with its line, and a harmless one is solved."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import perishopt
from tests.helpers import refusal, write_rows

SOURCE = """import numpy as np
import pyomo.environ as pyo
from formulations.parts import *
from formulations.parts import vocabulary as v


def build(m, regime):
    T, S = m.cycle_time, m.shelf
    rates = dict(demand=60, decay=0.08)
    {rate}
    add_stock(m, {stretches})
    more = 0
    {cost}
    add_cycle_accounts(
        m, revenue=35 * m.units_sold, cost_ordering=m.order_cost, cost_more=more,
        cost_purchase=20 * m.order_quantity, cost_holding=m.stock_integral,
    )


FORMULATION = Formulation(
    title="Shelves",
    parameters=[v.order_cost, Parameter("shelf", "Room on the shelf", "units")],
    decisions=[Decision("cycle_time", "Cycle", "time", positive=True, maximum=5), {decision}],
    build=build,
    example=dict(order_cost=250, shelf=40),
)
"""
RATE_LINE, COST_LINE = 10, 13
ROW = {"order_cost": 250, "shelf": 40}


def written(folder, rate="", cost="", stretches="[Stretch(T, **rates)]", decision=""):
    rate = f"rates.update({rate})"
    path = folder / "shelves.py"
    path.write_text(SOURCE.format(rate=rate, cost=cost, stretches=stretches, decision=decision))
    return path


IN_STOCK, IN_TIME = "opening_stock == m.shelf", "whose moment cannot be worked out"


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("demand=lambda t, stock: 60 + 0.1 * minimum(stock, S)", IN_STOCK),
        ("demand=lambda t, stock: 60 * minimum(1, stock / S) ** 0.1", IN_STOCK),
        ("demand=lambda t, stock: 60 + 0.1 * maximum(stock - S, 0)", IN_STOCK),
        ("demand=lambda t, stock: 60 + 0.1 * abs(stock - 40)", IN_STOCK),
        ("demand=lambda t, stock: 60 + pyo.floor(stock / S)", IN_STOCK),
        ("inflow=lambda t, stock: pyo.Expr_if(stock <= S, 200, 100)", IN_STOCK),
        ("price=lambda t, stock: pyo.Expr_if(stock >= S, 35, 30)", IN_STOCK),
        ("demand=lambda t: 60 + abs(pyo.sin(3 * t))", IN_TIME),
        ("demand=lambda t: minimum(65, 60 + 9 * t - t**2)", IN_TIME),
        ("demand=lambda t: pyo.Expr_if(pyo.sin(6 * t) >= 0, 60, 50)", IN_TIME),
        ("decay=lambda t: 0.05 * pyo.ceil(t)", "has pyo.ceil of t"),
        ("demand=lambda t: pyo.Expr_if((t >= 1) & (t <= 2), 60, 50)", "pyo.inequality"),
        ("demand=lambda t: 30 * (1 - t / T) ** -0.5", "infinite at the end"),
        ("decay=lambda t: 0.1 / t", "no finite integral"),
        ("demand=lambda t: 60 + t % 1", "Pyomo has no % or //"),
        ("demand=lambda t: 60 + 9 * (t <= 1)", "pyo.Expr_if(test, 1, 0)"),
        ("demand=lambda t: np.interp(t, [0, 1], [60, 70])", "Join straight lines"),
    ],
)
def test_a_rate_is_refused_with_its_line(tmp_path, rate, words):
    with pytest.raises(perishopt.InputError, match=f"line {RATE_LINE}: ") as refused:
        perishopt.solve(ROW, model=written(tmp_path, rate))
    assert words in str(refused.value)


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        ("more = weighted(m.stock_integral, lambda t, stock: maximum(1 - S / stock, 0))", IN_STOCK),
        ("more = weighted(m.stock_integral, lambda t: pyo.floor(t))", "has pyo.floor of t"),
        ("more = integral(lambda x: pyo.floor(x), 0, T)", "split the integral"),
        ("more = pyo.Expr_if((T >= 1) & (T <= 2), 9, 0)", "pyo.inequality"),
        ("m.f = pyo.ExternalFunction(lambda x: x * x); more = m.f(T)", "Pyomo's own functions"),
        (
            "more = m.y = pyo.Var(); m.curve = pyo.Piecewise(m.y, T, pw_pts=[0, 1, 5], "
            "f_rule=[0, 9, 20], pw_constr_type='EQ', unbounded_domain_var=True)",
            'pw_repn="INC"',
        ),
    ],
)
def test_a_cost_is_refused_with_its_line(tmp_path, cost, words):
    with pytest.raises(perishopt.InputError, match=f"line {COST_LINE}: ") as refused:
        perishopt.solve(ROW, model=written(tmp_path, cost=cost))
    assert words in str(refused.value)


def test_check_and_solve_refuse_alike(tmp_path):
    model = written(tmp_path, "demand=lambda t, stock: 60 + 0.1 * minimum(stock, S)")
    said = refusal("check", model)
    assert said == refusal("solve", write_rows(tmp_path / "in.csv", ROW), "--model", model)
    assert f"line {RATE_LINE}: The rate for demand" in said
    assert said.endswith("below that level.")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("guarded", "plain"),
    [
        ("lambda t, stock: 60 + 0.1 * maximum(stock, 0)", "lambda t, stock: 60 + 0.1 * stock"),
        ("lambda t: maximum(0, 60 + 9 * t - t**2)", "lambda t: 60 + 9 * t - t**2"),
        ("lambda t: maximum(0, 60 - t**2)", "lambda t: 60 - t**2"),
        ("lambda t: 60 * minimum(1, 0.9 + pyo.sin(t) / 20)", "lambda t: 54 + 3 * pyo.sin(t)"),
        ("lambda t: 60 + maximum(pyo.sin(t) - 2, 0) ** 2", "60"),
        ("lambda t: 20 * pyo.ceil(S / 15) + 0 * t", "60"),
    ],
)
def test_a_guard_that_never_acts_changes_nothing(tmp_path, guarded, plain):
    first, second = (
        perishopt.solve(ROW, model=written(tmp_path, f"demand={law}"), prove=False).iloc[0]
        for law in (guarded, plain)
    )
    assert first["status"] == "optimal"
    assert first["profit"] == pytest.approx(second["profit"], rel=1e-6)


def test_a_shelf_that_is_rewritten_as_advised_earns_what_the_stock_equation_says(tmp_path):
    stretches = (
        "[Stretch(m.full_until, demand=60 + 0.1 * S, decay=0.08), "
        "Stretch(T, demand=lambda t, stock: 60 + 0.1 * stock, decay=0.08, name='late')]"
    )
    cost = "m.fills = pyo.Constraint(expr=m.late.opening_stock == m.shelf)"
    decision = "Decision('full_until', 'When the shelf stops being full', 'time')"
    model = written(tmp_path, "", cost, stretches, decision)
    row = perishopt.solve(ROW, model=model, prove=False).iloc[0]

    def slopes(_, state):
        sales = 60 + 0.1 * min(state[0], 40)
        return [sales + 0.08 * state[0], sales, state[0]]

    cycles = row["cycle_time"] * np.array([0.99, 1, 1.01])
    path = solve_ivp(slopes, (0, cycles[-1]), [0, 0, 0], t_eval=cycles, rtol=1e-11, atol=1e-11)
    profits = (np.array([-20, 35, -1]) @ path.y - 250) / cycles
    assert profits.argmax() == 1
    assert row["profit"] == pytest.approx(profits[1], rel=1e-6)


def test_another_solver_is_not_advised_for_too_many_jumps(tmp_path):
    cost = "more = sum(pyo.Expr_if(m.order_quantity >= 4 * k, 3, 0) for k in range(1, 41))"
    results = perishopt.solve(pd.DataFrame([ROW]), model=written(tmp_path, cost=cost), prove=False)
    assert results["status"][0] == "failed"
    assert "--solver" not in results["message"][0]
    assert "40 kinks and jumps" in results["message"][0]
