"""The chosen solver solves whatever a winning policy leaves free, and is named only if it did."""

import numpy as np
import pandas as pd
import pytest

import perishopt
from perishopt.engine.restrictions import array_steps
from perishopt.solvers.base import Ending
from perishopt.solvers.session import Session
from tests.helpers import CASES, example

pytestmark = pytest.mark.filterwarnings("error")

SOLVERS = ["ipopt", "scipy:SLSQP"]
DECISIONS = ["price", "stockout_time", "cycle_time"]
ENDINGS = {"step_price": 1, "offset_price": 0.99}
IN_CASES = {"step_order_quantity": 12}
ALL_STEPS = ENDINGS | IN_CASES | {"step_cycle_time": 1}


@pytest.fixture
def endings(monkeypatch):
    """Every point at which a solver ends, as its name and its decisions."""
    found, solve = [], Session.__call__

    def watched(session, task):
        answers = solve(session, task)
        names = [variable.name for variable in task.scaled.program.variables]
        for point in answers.z * task.scaled.x_scale:
            found.append((session.name, [point[names.index(name)] for name in DECISIONS]))
        return answers

    monkeypatch.setattr(Session, "__call__", watched)
    return found


def solvers_that_reached(row, endings):
    policy = row[DECISIONS].to_numpy(dtype=float)
    return {name for name, point in endings if np.allclose(point, policy, rtol=1e-5)}


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "steps",
    [
        ENDINGS,
        IN_CASES,
        ALL_STEPS,
        ALL_STEPS | {"min_fill_rate": 0.9},
    ],
    ids=str,
)
def test_the_chosen_solver_reaches_the_answer_of_a_row_on_steps(endings, solver, steps):
    row = perishopt.solve(example(**steps), solver=solver, jobs=1).iloc[0]
    assert (row["status"], row["solver"]) == ("optimal", solver)
    assert solvers_that_reached(row, endings) == {solver}


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_chosen_solver_reaches_every_policy_of_a_plan(endings, solver):
    items = pd.read_csv(CASES / "plans" / "steps_5.csv")
    plan = perishopt.plan(items, "space*peak_stock<=417", solver=solver, jobs=1)
    assert plan.profit >= 300.03
    for _, row in plan.items.iterrows():
        assert (row["status"], row["solver"]) == ("planned", solver)
        assert solvers_that_reached(row, endings) == {solver}


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_no_solver_is_named_where_the_steps_leave_nothing_free(endings, solver):
    row = perishopt.solve(example(**ALL_STEPS, shortages="no"), solver=solver, jobs=1).iloc[0]
    assert row["status"] == "optimal"
    assert pd.isna(row["solver"])
    assert not solvers_that_reached(row, endings)


def test_every_solver_has_its_steps_compared_in_the_same_way(monkeypatch):
    compared, search = [], array_steps.search_in_arrays

    def counted(nodes, *arguments):
        compared[-1] += len(nodes)
        return search(nodes, *arguments)

    monkeypatch.setattr(array_steps, "search_in_arrays", counted)
    for solver in SOLVERS:
        compared.append(0)
        perishopt.solve(example(**ALL_STEPS), solver=solver, jobs=1)
    assert compared[0] == compared[1] > 10


def break_where_a_step_is_held(monkeypatch):
    solve = Session.__call__

    def broken(session, task):
        answers = solve(session, task)
        has_held_variable = (task.lower == task.upper).any(axis=1)
        answers.endings[has_held_variable] = Ending.ERROR
        answers.words[has_held_variable] = "it broke"
        return answers

    monkeypatch.setattr(Session, "__call__", broken)


@pytest.mark.slow
def test_a_row_fails_if_its_solver_fails_on_the_winning_steps(monkeypatch):
    break_where_a_step_is_held(monkeypatch)
    row = perishopt.solve(example(**ALL_STEPS), jobs=1).iloc[0]
    assert row["status"] == "failed"
    assert "it broke" in row["message"]


@pytest.mark.slow
def test_a_planned_item_says_so_if_its_solver_failed(monkeypatch):
    break_where_a_step_is_held(monkeypatch)
    items = [example(**ENDINGS, step_cycle_time=1)]
    row = perishopt.plan(items, "peak_stock<=60", jobs=1).items.iloc[0]
    assert row["status"] == "planned"
    assert pd.isna(row["solver"])
    assert "it is the search's own" in row["message"]


def test_no_solver_is_named_for_a_peak_at_which_none_can_run(tmp_path):
    (path := tmp_path / "root.py").write_text(
        "import pyomo.environ as pyo\n"
        "from formulations.parts import Decision, Formulation\n"
        "def build(m, regime):\n"
        "    m.revenue = pyo.Expression(expr=10 + m.effort / (1 + m.effort))\n"
        "    m.cost_effort = pyo.Expression(expr=3 * pyo.sqrt(m.effort))\n"
        "FORMULATION = Formulation('Root', [], [Decision('effort', 'Effort', '')], build, {})\n"
    )
    row = perishopt.solve([{"max_effort": 5}], model=path, prove=False).iloc[0]
    assert (row["status"], row["effort"], row["profit"]) == ("optimal", 0, 10)
    assert pd.isna(row["solver"])
