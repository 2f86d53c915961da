"""What is bounded, when, and what is said of it."""

import math

import pandas as pd
import pyomo.environ as pyo
import pytest

import perishopt
from formulations.parts import exprel, normal_cdf, normal_loss
from perishopt.engine.proofs import gap_note, without_gap
from perishopt.search.bounding import branch_and_bound as bound
from perishopt.search.optimise import _RegionSearch
from tests.helpers import (
    CASES,
    ROOT,
    built,
    disagreements,
    example,
    run,
    slow_case,
    slow_except,
    table,
    write_rows,
)

SEASONAL = CASES / "formulations" / "seasonal.py"


def seasonal_trap():
    return pd.read_csv(SEASONAL.with_suffix(".csv")).iloc[[43]]


@pytest.mark.parametrize("rows", [6, pytest.param(40, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "model",
    slow_except(
        ["ghobadi", "kapoor", "shah_naik", "kumar_singh", "chowdhury"], "ghobadi", "chowdhury"
    ),
)
def test_the_bound_is_valid_and_close(model, rows):
    cases = pd.read_csv(CASES / "random.csv").query("model == @model")[:rows]
    results = perishopt.solve(cases.dropna(axis=1, how="all"), prove=True, jobs=1)
    assert disagreements(results) == {}
    gap = (results["profit_bound"] / results["ref_profit"] - 1)[results["status"] == "optimal"]
    assert not (gap < 0).any()
    assert (gap <= 2e-4).mean() >= 0.95


def test_prove_adds_two_columns_and_the_summary_counts(tmp_path):
    rows = example(max_price=45), example(unit_cost=49), example(order_cost=0)
    path = write_rows(tmp_path / "in.csv", *rows)
    done = run("solve", path, "--prove")
    results = table(done)
    assert list(results.columns[-2:]) == ["profit_bound", "bound_range"]
    assert 643.91069 < results["profit_bound"][0] < 643.912
    assert results["bound_range"][0].startswith("price 0 to 45; stockout_time 0 to 1000000")
    assert results["profit_bound"][1] <= 0  # Nothing makes a profit.
    assert results.loc[2, ["profit_bound", "bound_range"]].isna().all()  # Unbounded.
    assert "1 proved" in done.stderr

    plain = run("solve", "-", input=done.stdout)
    assert "profit_bound" not in plain.stdout
    assert "proved" not in plain.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [(ROOT / "formulations" / "ghobadi.py").read_text(), "from formulations.ghobadi import *"],
    ids=["name", "parts"],
)
def test_a_file_that_borrows_from_a_built_in_model_is_a_users(tmp_path, one_row, source):
    (tmp_path / "ghobadi.py").write_text(source)
    command = "solve", one_row, "--model", tmp_path / "ghobadi.py"
    done = run(*command)
    assert "1 proved" in done.stderr
    assert "profit_bound" not in done.stdout
    assert "proved" not in run(*command, "--no-prove").stderr


def test_past_its_budget_a_row_is_searched_more_widely_and_not_called_proved(monkeypatch, tmp_path):
    monkeypatch.setattr(bound, "_BUDGET", 100_000)
    seasonal_trap().to_csv(tmp_path / "in.csv")
    done = run("solve", tmp_path / "in.csv", "--model", SEASONAL, "--prove")
    row = table(done).iloc[0]
    assert (row["status"], row["profit"]) == ("optimal", pytest.approx(row["ref_profit"]))
    assert not row["profit_bound"] < 1.0001 * row["profit"]
    assert "could not rule out" in row["message"]
    assert without_gap(row["message"]) == ""
    assert "0 proved" in done.stderr


@pytest.mark.slow
def test_a_start_far_behind_is_solved_only_if_the_bound_cannot_rule_it_out(monkeypatch):
    model, solve_from, solved = (
        CASES / "formulations" / "discount.py",
        _RegionSearch._solve_from,
        [],
    )
    rows = pd.read_csv(model.with_suffix(".csv"))[:12]

    def recorded(search, index, starts, exploring):
        solved.extend([] if exploring else starts.objective)
        return solve_from(search, index, starts, exploring)

    def losing_starts():
        solved.clear()
        assert disagreements(perishopt.solve(rows, model=model, jobs=1)) == {}
        return sum(-math.inf < profit < 0 for profit in solved)

    monkeypatch.setattr(_RegionSearch, "_solve_from", recorded)
    assert losing_starts() == 0
    monkeypatch.setattr(bound, "_BUDGET", 1)
    assert losing_starts() > 0


def test_a_rows_bound_repeats_whatever_its_neighbours():
    rows = [example(decay_rate=rate) for rate in (0.08, 0, 2)]
    together, alone = (perishopt.solve(some, prove=True) for some in (rows, rows[:1]))
    assert together["profit_bound"][0] == pytest.approx(alone["profit_bound"][0], rel=1e-12)
    assert together["bound_range"][0] == alone["bound_range"][0]


@pytest.mark.parametrize(
    "rules",
    [
        {"max_order_quantity": 50},
        {"step_cycle_time": 1},
        slow_case({"step_order_quantity": 40, "step_price": 5}),
    ],
    ids=str,
)
def test_the_bound_is_that_of_the_problem_with_its_rules(rules):
    row = perishopt.solve(example(**rules), prove=True).iloc[0]
    assert row["profit"] <= row["profit_bound"] <= 1.0001 * row["profit"] < 643.9
    assert row["bound_range"].startswith("price 0 to 50.5")


def test_solve_model_finds_a_needle_and_bounds_a_minimum_from_below():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-50, 50)), pyo.Var(bounds=(0, 90))
    needle = 900 * pyo.exp(-((m.x + 23.4) ** 2 + (m.y - 7.7) ** 2) / 0.01)
    m.objective = pyo.Objective(expr=5 + (m.x - 1) ** 2 + (m.y - 2) ** 2 - needle)
    assert perishopt.solve_model(m.clone(), prove=False).bound is None
    outcome = perishopt.solve_model(m)
    assert (m.x.value, m.y.value) == pytest.approx((-23.4, 7.7), abs=1e-3)
    assert outcome.objective - 1e-3 < outcome.bound < outcome.objective < -260
    assert outcome.bound_range == "x -50 to 50; y 0 to 90"


def test_a_built_model_is_proved():
    outcome = perishopt.solve_model(built())
    assert outcome.objective < outcome.bound < 1.0001 * outcome.objective
    assert outcome.message == ""


@pytest.mark.slow
@pytest.mark.parametrize("needle", [3.7, 44.2])
@pytest.mark.parametrize(
    "beyond",
    [pyo.sqrt, lambda z: z**0.7, lambda z: pyo.log(z) ** 2, lambda z: pyo.acos(pyo.exp(-z))],
    ids=["sqrt", "power", "log", "acos"],
)
def test_an_arm_that_is_undefined_beyond_its_guard_hides_no_peak(beyond, needle):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 80))
    guarded = pyo.Expr_if(m.x <= 45, 45 - m.x, -2 * beyond(m.x - 45))
    peak = (5.3 + needle) * pyo.exp(-(((m.x - needle) / 0.01) ** 2))
    m.objective = pyo.Objective(expr=guarded + peak, sense=pyo.maximize)
    outcome = perishopt.solve_model(m)
    assert outcome.objective == pytest.approx(50.3, abs=1e-4)
    assert outcome.objective <= outcome.bound < 50.301


def test_a_row_that_is_not_proved_says_how_large_its_gap_is(monkeypatch):
    monkeypatch.setattr(bound, "_BUDGET", 10_000_000)
    model = CASES / "formulations" / "markdown.py"
    row = perishopt.solve(pd.read_csv(model.with_suffix(".csv"))[:1], model=model, prove=True).iloc[
        0
    ]
    said = float(row["message"].rpartition("Its gap is ")[2].removesuffix("%."))
    assert said == pytest.approx(100 * (row["profit_bound"] / row["profit"] - 1), rel=0.05)
    assert gap_note(float("inf"), 1.0).endswith("no finite bound.")


@pytest.mark.parametrize(
    ("highest", "objective", "said"),
    [(3e150, 7.0, "3e+150 in profit"), (2.5, 0.0, "2.5 in profit"), (-1.0, -1.234, "19%")],
)
def test_a_gap_is_written_in_a_few_digits(highest, objective, said):
    note = gap_note(highest, objective)
    assert note.endswith(f"Its gap is {said}.")
    assert without_gap(f"Before. {note}") == "Before."


@pytest.mark.parametrize("rows", [2, pytest.param(50, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["formulations/markdown", "extensions/substitutes"])
def test_five_decisions_are_proved(name, rows):
    cases = pd.read_csv(CASES / f"{name}.csv")[:rows]
    results = perishopt.solve(cases, model=CASES / f"{name}.py", prove=True, jobs=1)
    assert disagreements(results) == {}
    assert (results["profit_bound"] / results["ref_profit"]).between(1, 1.0001).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "freight",
    [
        lambda q: 1.2 * q + 15 * pyo.sin(q / 4),
        lambda q: 3 * q * (1 + 0.5 * pyo.sin(q / 4)),
        lambda q: 3 * q * pyo.sin(q / 8) ** 2,
    ],
)
def test_a_ripple_on_a_quantity_with_no_limit_is_bounded(freight):
    m = pyo.ConcreteModel()
    m.price, m.time = pyo.Var(bounds=(0, None), initialize=35), pyo.Var(bounds=(0, None))
    demand = 200 - 4 * m.price
    m.sells = pyo.Constraint(expr=demand >= 0)
    quantity = demand * m.time * exprel(0.08 * m.time)
    margin = m.price * demand * m.time - 20 * quantity - freight(quantity) - 250
    m.objective = pyo.Objective(expr=margin / m.time, sense=pyo.maximize)
    outcome = perishopt.solve_model(m)
    assert 0 < outcome.objective <= outcome.bound < 1.0001 * outcome.objective


def test_the_newsvendor_is_proved_at_its_critical_ratio():
    m = pyo.ConcreteModel()
    m.z = pyo.Var()
    m.cost = pyo.Objective(expr=m.z + 10 * normal_loss(m.z))
    outcome = perishopt.solve_model(m)
    assert normal_cdf(m.z.value) == pytest.approx(0.9)
    assert outcome.bound == pytest.approx(outcome.objective, rel=1e-5)


def test_a_jump_at_the_optimum_does_not_keep_other_variables_from_being_cut():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(0, 80)), pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 1))
    rebate = pyo.Expr_if(m.x * m.y >= 45, 30, 0)
    rest = 200 - (m.x - 9) ** 2 - (m.y - 4) ** 2 - 5 * pyo.sqrt(m.z) + 6 * pyo.sin(m.z) ** 3 * m.y
    m.objective = pyo.Objective(expr=rebate + rest, sense=pyo.maximize)
    outcome = perishopt.solve_model(m)
    assert outcome.objective <= outcome.bound < 1.0001 * outcome.objective
