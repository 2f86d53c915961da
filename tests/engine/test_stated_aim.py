"""A formulation that seeks something other than profit."""

import re

import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import perishopt
from perishopt import plot
from perishopt.models.catalog import load, model_ref
from tests.helpers import CASES, disagreements, example, on_terminal, run, write_rows

MODEL = CASES / "language" / "return_on_spend.py"
ROWS = pd.read_csv(MODEL.with_suffix(".csv"))


def test_every_reference_row_of_the_return_on_spending():
    results = perishopt.solve(ROWS, MODEL, prove=False)
    assert disagreements(results) == {}
    assert results["objective"].tolist() == pytest.approx(ROWS["ref_objective"].tolist(), rel=1e-9)


def seeking(**aim):
    return load(model_ref(MODEL)).extended(title="Another aim", **aim)


def test_steps_against_every_policy_on_them():
    row = perishopt.solve(ROWS[:1], MODEL, set={"step_price": 5, "step_cycle_time": 1}, prove=False)
    grid = {"fix_price": "20:120:21", "fix_cycle_time": "1:8:8"}
    every = perishopt.solve(ROWS[:1], MODEL, sweep=grid, prove=False)
    assert row["objective"][0] == pytest.approx(every["objective"].max())
    assert row["binding"][0] == "step_price step_cycle_time"


@pytest.mark.parametrize("sign", [1, -1])
def test_the_bound_is_on_the_aim(sign):
    def build(m, regime):
        original.build(m, regime)
        m.objective = pyo.Expression(expr=sign * m.return_on_spend)  # This is our name, too.

    original = load(model_ref(MODEL))
    model = seeking(build=build, **{"maximize" if sign > 0 else "minimize": "objective"})
    limits = {"max_price": 100, "min_cycle_time": 0.1, "max_cycle_time": 10}
    row = perishopt.solve(ROWS[:1], model, set=limits, prove=True).iloc[0]
    best = row["ref_objective"]
    assert (row["message"], sign * row["objective"]) == ("", pytest.approx(best))
    assert best <= sign * row["objective_bound"] <= best * 1.0001
    assert "profit_bound" not in row


def test_a_run_may_seek_profit_instead():
    by_run = perishopt.solve(ROWS[:1], MODEL, maximize="profit", prove=False).iloc[0]
    by_model = perishopt.solve(ROWS[:1], seeking(maximize=None), prove=False).iloc[0]
    assert by_run["objective"] == pytest.approx(by_model["profit"])
    assert by_model["profit"] > 2 * by_model["ref_profit"]
    assert "objective" not in by_model


def test_a_paper_may_seek_a_measure_across_its_regimes():
    model = load(model_ref("ghobadi")).extended(title="No waste", minimize="spoiled_share")
    inputs = {name: value for name, value in example().items() if name != "model"}
    row = perishopt.solve(inputs, model, prove=False).iloc[0]
    assert (row["objective"], row["stockout_time"]) == (0, pytest.approx(row["fresh_time"]))
    assert row["profit"] == pytest.approx(470.6647)  # The best of the regime in which none spoils.


@pytest.mark.parametrize(
    ("aim", "words"),
    [
        ({"maximize": "return_on_spent"}, "Did you mean return_on_spend?"),
        ({"maximize": "profit", "minimize": "price"}, "one aim"),
        ({"minimize": 3}, "one Expression's name"),
    ],
)
def test_a_wrong_aim_gets_a_sentence(aim, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        perishopt.solve(ROWS[:1], seeking(**aim))


def test_the_studies_speak_of_the_aim():
    one, best = ROWS[:1], ROWS["ref_objective"][0]
    steps = perishopt.sensitivity(one, MODEL, only="unit_cost", by=25, prove=False)
    assert steps["pct_objective"].tolist() == pytest.approx(100 * (steps["objective"] / best - 1))
    evidence = perishopt.explain(one, MODEL, prove=False).iloc[0]
    assert "strict local maximum of return_on_spend" in evidence["evidence"]
    detail = perishopt.compare(one, "ipopt", MODEL, detail=True).iloc[0]
    assert (detail["optimum"], detail["objective"]) == pytest.approx((best, best))
    assert detail["profit"] == pytest.approx(ROWS["ref_profit"][0], rel=1e-4)
    with pytest.raises(perishopt.InputError, match="seeks return_on_spend"):
        perishopt.plan(one, "peak_stock<=10", model=MODEL)


def test_the_figures_and_the_built_model_have_the_aim():
    inputs = load(model_ref(MODEL)).example
    m = perishopt.build(MODEL, **inputs)
    best = perishopt.solve_model(m).objective
    assert best == pytest.approx(m.return_on_spend())
    ax = plot.profit_by_price(inputs, Figure().add_subplot(), model=MODEL)
    assert (ax.get_ylabel(), max(ax.lines[0].get_ydata())) == (
        "return_on_spend",
        pytest.approx(best),
    )


def test_the_terminal_and_the_latex_name_the_aim(tmp_path):
    sheet = write_rows(tmp_path / "one.csv", load(model_ref(MODEL)).example)
    shown = on_terminal("sensitivity", sheet, "--model", MODEL, "--only", "unit_cost", "--no-prove")
    assert "Change in return_on_spend" in shown
    assert "to maximise the return on spend" in run("models", MODEL, "--latex").stdout
