"""`solve --maximize`, `--minimize` and `--limit`."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import perishopt
from tests.helpers import (
    CASES,
    example,
    on_terminal,
    refusal,
    run,
    slow_except,
    table,
    write_rows,
)

CAPPED = pd.read_csv(CASES / "scenarios" / "capped.csv")
LEAST_COST = CASES / "formulations" / "least_cost.py"


def solved(row=None, **options):
    return perishopt.solve(row or example(), prove=False, **options).iloc[0]


def level(results, name):
    amount, _, per = name.partition("/")
    return results[amount] / (results[per] if per else 1)


@pytest.mark.parametrize("aim", slow_except(CAPPED["aim"].unique(), "spoiled_share"))
def test_every_capped_reference_row(aim):
    rows = CAPPED[CAPPED["aim"] == aim]
    results = perishopt.solve(rows, limits=[f"{aim}<=level"])
    assert results["profit"].tolist() == pytest.approx(rows["ref_profit"].tolist(), rel=1e-6)
    assert (level(results, aim) <= rows["level"] * (1 + 1e-9)).all()
    assert set(results["binding"]) == {f"max_{aim}"}


@pytest.mark.slow
@pytest.mark.parametrize("aim", ["units_spoiled/cycle_time", "order_quantity"])
def test_the_least_at_a_capped_profit_is_that_cap(aim):
    rows = CAPPED[CAPPED["aim"] == aim]
    results = perishopt.solve(rows, minimize=aim, limits="profit>=ref_profit")
    assert results["objective"].tolist() == pytest.approx(rows["level"].tolist(), rel=1e-5)
    assert results["profit"].tolist() == pytest.approx(rows["ref_profit"].tolist())
    assert set(results["binding"]) == {"min_profit"}


@pytest.mark.slow
def test_an_endless_cycle_of_no_trade_does_not_pass_for_breaking_even():
    row = solved(minimize="order_quantity", limits="profit>=0")
    assert (row["status"], row["message"], row["profit"]) == ("optimal", "", 0)
    # One order's margin must at least pay for placing it.
    assert (row["price"] - row["unit_cost"]) * row["objective"] > row["order_cost"]


@pytest.mark.slow
def test_a_point_at_which_profit_has_no_value_does_not_break_even():
    row = solved(example("shah_naik"), minimize="price", limits="profit>=0")
    assert (row["status"], row["profit"]) == ("optimal", 0)
    assert solved(example("shah_naik", max_price=0.999 * row["price"]))["status"] == "unprofitable"


def test_ties_go_to_profit():
    by_aim, by_limit = solved(maximize="fill_rate"), solved(example(min_fill_rate=1))
    assert (by_aim["objective"], by_aim["profit"]) == pytest.approx((1, by_limit["profit"]))
    assert "this one has the most profit" in by_aim["message"]
    # Revenue is at most that of half the choke price with no sale lost, whatever the cycle.
    row = solved(maximize="revenue")
    held = solved(example(fix_price=50.5 / 2, min_fill_rate=1))
    assert row["objective"] == pytest.approx(202**2 / 16, rel=1e-8)
    assert row["profit"] == pytest.approx(held["profit"], rel=0.01)


def test_a_loss_under_another_aim_is_optimal_and_says_so():
    row = solved(
        example(order_cost=5000, min_cycle_time=1, max_price=45), minimize="order_quantity"
    )
    assert (row["status"], row["profit"] < 0) == ("optimal", True)
    assert "makes a loss" in row["message"]
    assert "profit>=0" in row["message"]


@pytest.mark.parametrize(
    ("aim", "words"),
    [
        ({"maximize": "order_quantity"}, "order_quantity keeps rising"),
        ({"minimize": "cycle_time"}, "Set min_cycle_time"),
    ],
)
def test_unbounded_speaks_of_the_aim(aim, words):
    row = solved(**aim)
    assert (row["status"], words in row["message"]) == ("unbounded", True)
    assert np.isnan(row["objective"])


@pytest.mark.slow
def test_a_limit_that_nothing_meets_is_named():
    row = solved(limits="profit>=1000")
    assert (row["status"], "min_profit=1000" in row["message"]) == ("infeasible", True)


def test_a_limit_is_the_same_as_its_column_and_the_tighter_one_holds():
    rows = [example(max_price=p, space=s, room=r) for p, s, r in ((35, 2, 80), (30, 2, None))]
    results = perishopt.solve(rows, limits=["space*peak_stock<=room", "-1*price>=-33"])
    expected = perishopt.solve([example(max_price=33, max_peak_stock=40), example(max_price=30)])
    assert results["profit"].tolist() == pytest.approx(expected["profit"].tolist())
    assert results["binding"].tolist() == expected["binding"].tolist()


@pytest.mark.slow
def test_a_row_that_a_goal_does_not_fit_is_invalid():
    rows = [example(space=s, room=r) for s, r in ((2, "big"), (None, 80), (2, 80))]
    results = perishopt.solve(rows, limits="space*peak_stock<=room")
    assert results["status"].tolist() == ["invalid", "invalid", "optimal"]
    mixed = perishopt.solve([example(), example("chowdhury")], minimize="price", limit="profit>=0")
    assert mixed["status"].tolist() == ["optimal", "invalid"]


@pytest.mark.slow
def test_a_weight_scales_the_objective():
    plain = solved(minimize="order_quantity", limits="profit>=500")
    weighted = solved(minimize="unit_cost*order_quantity", limits="profit>=500")
    assert weighted["objective"] == pytest.approx(20 * plain["objective"])


def test_steps_against_every_policy_on_them():
    steps = example(step_price=2, step_cycle_time=0.5, fix_stockout_time=0.5)
    row = solved(steps, maximize="units_sold/cycle_time", limits="profit>=300")
    grid = {"fix_price": "20:50:16", "fix_cycle_time": "0.5:5:10"}
    every = perishopt.solve(example(fix_stockout_time=0.5), sweep=grid)
    rates = level(every[every["profit"] >= 300], "units_sold/cycle_time")
    assert row["objective"] == pytest.approx(rates.max())


@pytest.mark.slow
def test_whole_numbers_against_each_one_alone():
    options = {"maximize": "units_sold", "limits": ["profit>=0", "periods<=3.5"]}
    row = solved(example("chowdhury"), **options)
    each = perishopt.solve(example("chowdhury"), sweep={"fix_periods": [1, 2, 3]}, **options)
    assert (row["periods"], row["objective"]) == (3, pytest.approx(each["objective"].max()))


def test_total_cost_can_be_limited_against_an_independent_search():
    row = pd.read_csv(LEAST_COST.with_suffix(".csv")).iloc[0].to_dict()
    free = solved(row, model=LEAST_COST)
    budget = 1.05 * free["total_cost"]
    found = solved(row, model=LEAST_COST, minimize="cycle_time", limits=f"total_cost<={budget}")
    m = perishopt.build(LEAST_COST, **own(row))

    def cost(x):
        m.stockout_time.value, m.cycle_time.value = x[0] * x[1], x[1]
        return -m.profit()

    limit = {"type": "ineq", "fun": lambda x: 1 - cost(x) / budget}
    start, ends = [0.8, free["cycle_time"]], [(0, 1), (1e-3, None)]
    best = minimize(lambda x: x[1], start, bounds=ends, constraints=limit, tol=1e-12)
    assert (found["objective"], found["total_cost"]) == pytest.approx((best.fun, budget), rel=1e-5)


def own(row):
    return {name: value for name, value in row.items() if not re.match("ref_|case|note", name)}


def test_gains_speak_of_the_aim():
    options = {"minimize": "order_quantity", "limits": "profit>=400"}
    row, held = (
        solved(example(current_price=36), **options),
        solved(example(fix_price=36), **options),
    )
    assert row["current_objective"] == pytest.approx(held["objective"])
    assert row["objective_gain"] == pytest.approx(held["objective"] - row["objective"])
    assert row["objective_gain"] > 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--minimize", "spoiled"], "Did you mean units_spoiled?"),
        (["--minimize", "price", "--maximize", "revenue"], "either --maximize or --minimize"),
        (["--minimize", "price<=3"], "written as a limit"),
        (["--minimize", ""], "cannot be read"),
        (["--minimize", "-2*price"], "above 0"),
        (["--limit", "profit>3"], "cannot be read"),
        (["--limit", "price<=cap"], "there is no column 'cap'"),
        (["--minimize", "price", "--solver", "paper"], "only its own aim"),
    ],
)
def test_a_wrong_goal_is_refused(options, words, tmp_path):
    assert words in refusal("solve", write_rows(tmp_path / "g.csv", example()), *options)


def test_a_column_that_solve_ignores_says_which_limit_to_use(tmp_path):
    sheet = write_rows(tmp_path / "g.csv", example(min_revenue=2100))
    assert '--limit "revenue>=min_revenue"' in " ".join(run("solve", sheet).stderr.split())
    done = run("solve", sheet, "--limit", "revenue>=min_revenue")
    assert (table(done)["revenue"][0], "warning" in done.stderr) == (2100, False)


@pytest.mark.slow
def test_results_are_valid_input_and_the_report_keeps_their_goal(tmp_path):
    sheet, out = write_rows(tmp_path / "g.csv", example(objective="ours")), tmp_path / "r.csv"
    goal = ["--maximize", "fill_rate", "--limit", "price<=33"]
    run("solve", sheet, *goal, "-o", out)
    first = pd.read_csv(out)
    assert first.loc[0, ["objective", "result_objective"]].tolist() == ["ours", 1]
    again = run("solve", out, *goal)
    assert (list(table(again)), "warning" in again.stderr) == (list(first), False)
    plain = run("solve", out)
    assert list(table(plain)) == list(table(run("solve", sheet)))
    assert "run_aim and run_limits" in plain.stderr
    run("report", out, "--no-prove", "-o", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "charge 33.00" in page
    assert "fill_rate = 1.0000, the most that it can be" in page


def test_the_terminal_names_the_aim(tmp_path):
    sheet = write_rows(tmp_path / "g.csv", example())
    shown = on_terminal("solve", sheet, "--maximize", "fill_rate", columns=200)
    assert "objective = the most fill_rate" in shown


@pytest.mark.slow
@pytest.mark.parametrize("other", [["--maximize", "revenue"], ["--limit", "price<=33"], []])
def test_a_run_is_not_resumed_with_another_goal(other, tmp_path, monkeypatch):
    def stop(*arguments):
        raise KeyboardInterrupt

    sheet, out = write_rows(tmp_path / "g.csv", *[example()] * 3), tmp_path / "r.csv"
    monkeypatch.setattr("perishopt.batch.job._FEWEST_ROWS", 1)
    monkeypatch.setattr("perishopt.batch.job._MOST_ROWS", 1)
    with monkeypatch.context() as stopping:
        stopping.setattr("perishopt.batch.summary.RunSummary.add", stop)
        run("solve", sheet, "--maximize", "fill_rate", "-o", out, status=130)
    assert "--maximize" in refusal("solve", sheet, *other, "-o", out, "--resume")
    run("solve", sheet, "--maximize", "fill_rate", "-o", out, "--resume")
    assert pd.read_csv(out)["objective"].tolist() == [1, 1, 1]
