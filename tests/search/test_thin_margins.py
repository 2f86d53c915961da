"""A small region of profit is found without hints, and a loss is a fact only where it is proved."""

import pandas as pd
import pytest

import perishopt
from perishopt.search.bounding import branch_and_bound
from tests.helpers import CASES, disagreements, example

MODEL = CASES / "extensions" / "thin_margin.py"
OPEN = "The bounding search could not rule out a profit."


@pytest.mark.parametrize("prove", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_thin_margin_is_found(prove):
    results = perishopt.solve(pd.read_csv(MODEL.with_suffix(".csv")), model=MODEL, prove=prove)
    assert disagreements(results) == {}


@pytest.mark.slow
def test_thin_margins_are_found_in_other_units():
    cases = pd.read_csv(MODEL.with_name("thin_margin_draws.csv"))
    assert disagreements(perishopt.solve(cases, model=MODEL, prove=False, jobs=1)) == {}


@pytest.mark.slow
def test_a_loss_is_not_stated_as_a_fact_while_the_bound_is_above_zero(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_BUDGET", 1_000_000)
    rows = pd.read_csv(MODEL.with_suffix(".csv")).assign(order_cost=5)
    row = perishopt.solve(rows, model=MODEL, prove=True).iloc[0]
    assert row["status"] == "unprofitable"
    assert not row["profit_bound"] <= 0
    assert row["message"].startswith("The search found no policy that pays")
    assert row["message"].endswith(OPEN)


def test_a_proved_loss_is_stated_as_a_fact():
    row = perishopt.solve(example(unit_cost=60), prove=True).iloc[0]
    assert row["profit_bound"] <= 0
    assert row["message"].startswith("No allowed policy makes a profit")


def test_a_built_model_does_not_state_an_unproved_loss_as_a_fact(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_MOST_GENERATIONS", 1)
    monkeypatch.setattr(branch_and_bound, "_ENDGAME_ROUNDS", 0)
    m = perishopt.build(**example(unit_cost=49), regime="decay")
    m.cycle_time.setub(5)
    outcome = perishopt.solve_model(m)
    assert outcome.status == "unprofitable"
    assert outcome.message.endswith(OPEN)
