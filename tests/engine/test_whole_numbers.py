"""Formulations with whole numbers, against their references and against trying every value."""

import math
import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize_scalar

import perishopt
from formulations.parts import Decision, Formulation, Parameter
from perishopt.solvers import Ending
from tests.helpers import COMMAND, environment, on_terminal, slow_case

CASES = Path(__file__).parents[1] / "cases" / "integers"
WHOLE = {"lot_window": ["orders"], "weekly_rhythm": ["orders"], "three_items": ["k1", "k2", "k3"]}


def rows_of(name):
    return pd.read_csv(CASES / f"{name}.csv")


def solved(name, rows, prove=False):
    return perishopt.solve(rows, model=CASES / f"{name}.py", prove=prove, jobs=1)


def model_of(profit, whole=("n",), **limits):
    """A model whose profit is a function of `m`, less a parabola in one continuous decision."""

    def build(m, regime):
        m.revenue = pyo.Expression(expr=profit(m) - (m.x - 2) ** 2)

    counts = [Decision(name, name, "count", minimum=1, whole=True, **limits) for name in whole]
    return Formulation(
        title="Whole numbers",
        parameters=[Parameter("a", "a", "number"), Parameter("b", "b", "number", default=1)],
        decisions=[Decision("x", "x", "number", maximum=5), *counts],
        build=build,
        example={"a": 5},
    )


@pytest.mark.parametrize(
    ("name", "prove"),
    [
        ("three_items", False),
        ("three_items", True),
        slow_case("truckloads", False),
        slow_case("truckloads", True),
        slow_case("weekly_rhythm", False),
        slow_case("weekly_rhythm", True),
        pytest.param("lot_window", False, marks=pytest.mark.slow),
        pytest.param("lot_window", True, marks=pytest.mark.slow),
    ],
)
def test_every_reference_row(name, prove):
    results = solved(name, rows_of(name), prove)
    assert results["status"].tolist() == results["ref_status"].tolist()
    assert results["profit"].tolist() == pytest.approx(results["ref_profit"].astype(float), 1e-6)
    if name == "truckloads":
        whole = np.ceil(results[["order_quantity"]].div(results["truck_size"], axis=0))
    else:
        whole = results[WHOLE[name]]
    chosen = [" ".join(f"{n:.0f}" for n in row) for row in whole.to_numpy()]
    assert chosen == results["ref_whole"].astype(str).tolist()
    if prove:
        assert results["profit_bound"].tolist() == pytest.approx(results["profit"], rel=1e-4)


@pytest.mark.slow
def test_a_narrow_window_is_found_and_the_row_says_what_was_compared():
    row = solved("lot_window", rows_of("lot_window")[:1]).iloc[0]
    assert (row["status"], row["orders"]) == ("optimal", 49)
    assert "orders from 1 to 104 was compared" in row["message"]
    assert "set min_orders=105 and max_orders=204" in row["message"]


def test_only_an_unproved_row_calls_its_whole_numbers_evidence():
    row = rows_of("three_items")[:1]
    assert (
        "Bonmin's branch and bound, which is evidence" in solved("three_items", row)["message"][0]
    )
    assert not solved("three_items", row, prove=True)["message"].fillna("")[0]


def test_a_row_says_when_bonmin_did_not_finish(monkeypatch):
    def stop_at_once(region, x, run):
        return x, np.full(len(region), Ending.LIMIT)

    monkeypatch.setattr("perishopt.search.mixed_integer.integer_search.run_bonmin", stop_at_once)
    row = solved("three_items", rows_of("three_items")[:1]).iloc[0]
    assert row["profit"] == pytest.approx(float(row["ref_profit"]))  # The neighbours lead there.
    assert row["message"].startswith("Bonmin stopped before the end")


@pytest.mark.slow
def test_draws_of_three_items_against_every_combination():
    rng = np.random.default_rng(34)
    rows = pd.DataFrame({"major": rng.uniform(20, 500, 8)})
    for i in (1, 2, 3):
        rows[[f"a{i}", f"d{i}", f"h{i}"]] = np.exp(rng.uniform([2, 0, 1], [7, 3, 5], (8, 3)))
    k = np.stack(np.meshgrid(*[np.arange(1, 61)] * 3)).reshape(3, -1)
    least = []
    for _, row in rows.iterrows():
        a, d, h = (np.array([row[f"{name}{i}"] for i in (1, 2, 3)]) for name in "adh")
        least.append(np.sqrt(2 * (row["major"] + a @ (1 / k)) * ((d * h) @ k)).min())
    assert solved("three_items", rows)["total_cost"].tolist() == pytest.approx(least, rel=1e-8)


def profit_with_trucks(row, trucks):
    """The best profit with an order of at most so many trucks, from the stock's closed form."""
    theta = row["decay_rate"]

    def loss(cycle):
        bought = math.expm1(theta * cycle) / theta
        cost = row["unit_cost"] * bought + row["holding_cost"] * (bought - cycle) / theta
        best_demand = (row["base_demand"] - row["price_slope"] * cost / cycle) / 2
        demand = np.clip(best_demand, 0, trucks * row["truck_size"] / bought)
        price = (row["base_demand"] - demand) / row["price_slope"]
        fixed = row["order_cost"] + trucks * row["truck_cost"]
        return (fixed - demand * (price * cycle - cost)) / cycle

    return -minimize_scalar(loss, bounds=(0.01, 8), options={"xatol": 1e-10}).fun


@pytest.mark.slow
def test_draws_of_truckloads_against_every_number_of_trucks():
    rng = np.random.default_rng(35)
    rows = rows_of("truckloads")[:6].filter(regex="^(?!ref_)")
    rows = rows.assign(
        truck_size=np.exp(rng.uniform(1, 5, 6)), decay_rate=rng.uniform(0.02, 0.2, 6)
    )
    rows["truck_cost"] = rows["truck_size"] * rng.uniform(0.1, 2, 6)
    best = [max(profit_with_trucks(row, n) for n in range(1, 100)) for _, row in rows.iterrows()]
    assert solved("truckloads", rows)["profit"].tolist() == pytest.approx(best, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("prove", [False, True])
def test_the_smallest_order_still_needs_a_truck(prove):
    """With no other cost of ordering, the relaxation's best is a cycle of no length."""
    rows = rows_of("truckloads")[:3].assign(order_cost=0, truck_cost=[40, 90, 300])
    best = [max(profit_with_trucks(row, n) for n in range(1, 30)) for _, row in rows.iterrows()]
    results = solved("truckloads", rows, prove)
    assert results["status"].tolist() == ["optimal"] * 3
    assert results["profit"].tolist() == pytest.approx(best, rel=1e-6)


@pytest.mark.slow
def test_trucks_that_may_be_0_are_no_way_to_order_for_nothing():
    def build(m, regime):
        m.fits = pyo.Constraint(m.item, rule=lambda m, i: m.loads[i] * m.cycle_time <= m.trucks[i])
        m.cost_freight = pyo.Expression(expr=sum(m.trucks.values()) / m.cycle_time)
        m.cost_holding = pyo.Expression(expr=m.cycle_time / 2)

    decisions = [
        Decision("cycle_time", "Cycle", "time", positive=True),
        Decision("trucks", "Trucks", "count", whole=True, over="item"),
    ]
    loads = Parameter("loads", "Truckloads in a unit of time", "1/time", over="item")
    model = Formulation("Trucks", [loads], decisions, build, {"loads": [1, 2]})
    rows = [{"loads": [1.3]}, {"loads": [1.3, 0.45, 2.9, 0.8]}]
    least = []
    for row in rows:
        cycles = np.outer(np.arange(1, 99), 1 / np.array(row["loads"])).ravel()  # Some are full.
        trucks = np.ceil(np.outer(cycles, row["loads"]) - 1e-9).sum(axis=1)
        least.append((trucks / cycles + cycles / 2).min())
    results = perishopt.solve(rows, model=model, prove=False)
    assert results["total_cost"].tolist() == pytest.approx(least)


@pytest.mark.slow
def test_an_answer_on_a_jump_earns_the_same_when_it_is_fed_back():
    first = solved("truckloads", rows := rows_of("truckloads")[:2])
    fixed = rows.assign(fix_price=first["price"], fix_cycle_time=first["cycle_time"])
    again = solved("truckloads", fixed)
    assert again["status"].tolist() == ["evaluated"] * 2
    assert again["profit"].tolist() == pytest.approx(first["profit"], rel=1e-12)


def waves(n, a, b, sin):
    return 10 + 3 * sin(a * n) * sin(b * n) - ((n - 60) / 50) ** 2


@pytest.mark.slow
@pytest.mark.parametrize("as_plain_int", [False, True])
def test_widening_a_limit_never_lowers_the_profit(as_plain_int):
    model = model_of(lambda m: waves(int(m.n) if as_plain_int else m.n, m.a, m.b, pyo.sin))
    rng = np.random.default_rng(36)
    limits = [5, 12, 13, 40, 104, 105, 130, np.nan]
    draws = rng.uniform(0.3, 3, (4, 2))
    rows = [{"a": a, "b": b, "max_n": most} for a, b in draws for most in limits]
    profits = perishopt.solve(rows, model=model, prove=False)["profit"].to_numpy().reshape(4, -1)
    assert (np.diff(profits) >= -1e-9).all()
    for (a, b), found in zip(draws, profits, strict=True):
        heights = waves(np.arange(1, 1000), a, b, np.sin)
        best = [heights[: None if np.isnan(most) else most].max() for most in limits]
        assert found == pytest.approx(best, rel=1e-9)


def test_the_bound_finds_whole_numbers_that_bonmin_passes_over():
    def bumps(n, k, sin):
        return 5 * sin(1.3 * n) * sin(0.7 * k + 0.1 * n) - (n - 30) ** 2 / 200 - (k - 20) ** 2 / 300

    model = model_of(lambda m: m.a + bumps(m.n, m.k, pyo.sin), ("n", "k"), maximum=60)
    row = perishopt.solve({"a": 1}, model=model, prove=True).iloc[0]
    best = 1 + bumps(*np.meshgrid(*[np.arange(1, 61)] * 2), np.sin).max()
    assert [row["profit"], row["profit_bound"]] == pytest.approx([best, best], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("prove", [False, True])
def test_skipped_values_leave_no_flat_verdict(prove):
    model = model_of(lambda m: m.a * int(m.n == 555) - 1)
    rows = [{"a": 5}, {"a": 5, "max_n": 10}, {"a": 5, "min_n": 501, "max_n": 600}]
    results = perishopt.solve(rows, model=model, prove=prove)
    assert results["status"].tolist() == ["failed", "unprofitable", "optimal"]
    assert "makes a profit, but one may exist" in results["message"][0]
    assert "n from 1 to 104 was compared" in results["message"][0]


def test_a_model_whose_variables_grow_says_that_few_values_were_compared():
    def build(m, regime):
        m.cost_all = pyo.Expression(
            expr=(m.n - m.a) ** 2 + sum((y - 1) ** 2 for y in m.ys.values())
        )

    decisions = [
        Decision("n", "n", "count", minimum=1, whole=True),
        Decision("ys", "ys", "number", each="y", maximum=3),
    ]
    model = Formulation("Growing", [Parameter("a", "a", "number")], decisions, build, {"a": 2})
    row = perishopt.solve({"a": 3}, model=model, prove=False).iloc[0]
    assert (row["status"], row["n"]) == ("optimal", 3)
    assert "n from 1 to 12 was compared" in row["message"]


@pytest.mark.slow
def test_fewer_values_are_compared_where_the_models_get_very_long(monkeypatch):
    monkeypatch.setattr("perishopt.models.whole_decisions._USUAL_BUDGET", 5000)
    model = model_of(lambda m: m.a * m.n - sum(pyo.exp(k + m.x / 99) for k in range(m.n)))
    row = perishopt.solve({"a": 10}, model=model, prove=False).iloc[0]
    assert (row["status"], row["n"]) == ("optimal", 3)
    assert 12 < int(re.search(r"n from 1 to (\d+) was compared", row["message"])[1]) < 40


@pytest.mark.slow
def test_a_build_that_treats_a_var_differently_keeps_its_plain_int():
    model = model_of(lambda m: m.a - (m.n - 20) ** 2 * (1 if isinstance(m.n, int) else -1))
    assert perishopt.solve({"a": 3}, model=model, prove=False)["n"].tolist() == [20]


def test_a_plain_int_and_integer_variables_in_one_model():
    def profit(m):
        return 9 - sum(m.a * (i - 1.5) for i in range(m.n)) - (m.k - 30.2) ** 2 - (m.j - m.n) ** 2

    model = model_of(profit, ("n", "k", "j"), maximum=40)
    row = perishopt.solve({"a": 1, "max_n": 4}, model=model, prove=False).iloc[0]
    assert row[["n", "k", "j"]].tolist() == [2, 30, 2]


def test_a_constraint_between_whole_numbers_alone():
    def profit(m):
        m.fleet = pyo.Constraint(expr=m.n + m.k <= 9)
        return 500 - (m.n - m.a) ** 2 - 2 * (m.k - 7) ** 2

    rows = [{"a": 8}, {"a": 8, "min_n": 6, "max_n": 8, "max_k": 4}, {"a": 8, "min_n": 9}]
    results = perishopt.solve(rows, model=model_of(profit, ("n", "k")), prove=False)
    assert results.loc[:1, ["n", "k"]].to_numpy().tolist() == [[4, 5], [6, 3]]
    assert results["status"][2] == "infeasible"


@pytest.mark.parametrize("prove", [False, slow_case(True)])
def test_a_slope_without_end_along_a_whole_number_is_unbounded(prove):
    free_stock = solved("three_items", rows_of("three_items")[:1].assign(h1=0), prove).iloc[0]
    assert free_stock["status"] == "unbounded"
    assert "max_k1" in free_stock["message"]
    lasting = rows_of("truckloads")[:1].assign(decay_rate=0, holding_cost=0)
    assert "cycle_time grows without end" in solved("truckloads", lasting, prove)["message"][0]


def test_steps_and_limits_hold_an_integer_variable():
    row = rows_of("three_items")[:1]
    results = solved("three_items", pd.concat([row.assign(step_k1=3), row.assign(max_k1=4)]))
    assert results["k1"].tolist() == [9, 4]
    assert results["binding"].tolist() == ["step_k1", "max_k1"]


@pytest.mark.slow
def test_explain_holds_a_ceil_and_names_its_jump():
    rows = rows_of("truckloads")[1:3]
    results = perishopt.explain(rows, model=CASES / "truckloads.py", prove=False)
    assert results["evidence"].str.contains("strict local maximum").all()
    assert results["active_constraints"].str.contains("jump").tolist() == [True, False]


def test_a_terminal_is_shown_what_the_search_is_doing():
    model = CASES / "three_items.py"
    command = "solve", model.with_suffix(".csv"), "--model", model, "--no-prove"
    assert "0:00:" not in on_terminal(*command)
    screen = on_terminal(*command, quiet_seconds=0)
    assert re.search(r"(Bonmin is choosing|Comparing the neighbours).* 0:00:\d\d", screen)


@pytest.mark.slow
def test_ctrl_c_stops_a_long_search(tmp_path):
    rows_of("weekly_rhythm").assign(max_orders=400).to_csv(tmp_path / "in.csv", index=False)
    command = [*COMMAND, "solve", tmp_path / "in.csv", "--model", CASES / "weekly_rhythm.py"]
    pytest.importorskip("pty")
    ours, theirs = os.openpty()
    terminal = environment() | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=terminal) as process:
        os.close(theirs)
        screen = b""
        with open(ours, "rb", buffering=0) as shown, suppress(OSError):
            while not re.search(rb"Building the model for orders = \d+", screen):
                screen += shown.read(4096)
            process.send_signal(signal.SIGINT)
            while block := shown.read(4096):
                screen += block
    assert process.returncode == 130
    assert b"Traceback" not in screen
