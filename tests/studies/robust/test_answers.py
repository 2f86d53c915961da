"""`robust` against reference answers, against an independent search, and against its own laws."""

from functools import cache

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import perishopt
from benchmarks.draws import near_example
from benchmarks.robust_oracle import best_objective, by_quadrature, with_discounts
from tests.helpers import CASES, MODELS, ROOT, example, slow_case

SCENARIOS = pd.read_csv(CASES / "scenarios" / "scenarios.csv")
ANSWERS = pd.read_csv(CASES / "scenarios" / "answers.csv")
GALLERY = ROOT / "docs" / "examples"
POLICY = ["price", "stockout_time", "cycle_time"]
slow = pytest.mark.slow


def group(name="set of 3"):
    return SCENARIOS[SCENARIOS["group"] == name].reset_index(drop=True)


@cache
def answered(name="set of 3", criterion="mean", tail=None, shared=None):
    return perishopt.robust(group(name), criterion=criterion, tail=tail, shared=shared)


def options_of(row):
    return [None if pd.isna(cell) else cell for cell in (row.tail, row.shared)]


@pytest.mark.parametrize(
    "row",
    [row if row.group == "set of 3" else slow_case(row) for row in ANSWERS.itertuples()],
    ids=lambda row: f"{row.group}-{row.criterion}-{row.shared}",
)
def test_the_reference_answers(row):
    found = answered(row.group, row.criterion, *options_of(row))
    assert (found["status"] == "optimal").all()
    assert (found["solver"] == "ipopt").all()
    assert found["objective"].tolist() == pytest.approx([row.ref_objective] * len(found), abs=1e-5)
    assert found["best_profit"].tolist() == pytest.approx(found["ref_best_profit"].tolist())
    assert found["regret"].tolist() == pytest.approx(
        (found["best_profit"] - found["profit"]).tolist()
    )
    for name in POLICY if pd.isna(row.shared) else ["price"]:
        assert found[name].unique() == pytest.approx([getattr(row, f"ref_{name}")], rel=1e-4)
    is_decaying = found["stockout_time"] > found["fresh_time"]
    assert (is_decaying == (found["regime"] == "decay")).all()


@slow
def test_each_row_is_what_solve_gives_for_the_policy():
    found = answered("set of 5")
    priced = perishopt.solve(group("set of 5"), set={f"fix_{n}": found[n][0] for n in POLICY})
    columns = ["regime", "profit", "order_quantity", "units_spoiled", "fill_rate"]
    pd.testing.assert_frame_equal(found[columns], priced[columns])


def test_the_values_of_information_and_of_the_stochastic_solution():
    rows, found = group(), answered()
    weights = rows["probability"]
    assert found["evpi"][0] == pytest.approx(weights @ rows["ref_best_profit"] - 636.526482)
    mean = weights @ rows.loc[:, "base_demand":"fresh_time"]
    policy = perishopt.solve(mean.to_dict(), "ghobadi").iloc[0]
    priced = perishopt.solve(rows, set={f"fix_{name}": policy[name] for name in POLICY})
    assert found["vss"][0] == pytest.approx(636.526482 - weights @ priced["profit"], abs=1e-5)


@slow
@pytest.mark.parametrize(
    ("criterion", "seed"),
    [("mean", 0), *((c, 1) for c in ("worst", "regret", "cvar"))],
)
def test_a_second_paper_against_an_independent_search(criterion, seed):
    rows = near_example("kapoor", 3, seed).assign(probability=[1, 2, 3])
    found = perishopt.robust(rows, criterion=criterion, tail=0.6 if criterion == "cvar" else None)
    best = best_objective(by_quadrature(rows), found, [(40, 80), (0, 1), (0.5, 6)], effort=3)
    assert found["objective"][0] == pytest.approx(best, rel=1e-5)


@slow
@pytest.mark.parametrize(
    ("criterion", "count", "seed"),
    [("mean", 3, 0), *((c, 8, 2) for c in ("worst", "regret", "cvar"))],
)
def test_regimes_with_jumps_against_an_independent_search(criterion, count, seed):
    model = GALLERY / "discounts.py"
    rows = near_example(str(model), count, seed).drop(columns="model")
    found = perishopt.robust(rows, model, criterion=criterion, prove=False)
    best = best_objective(with_discounts(rows), found, [(25, 45), (0, 1), (0.5, 12)], effort=40)
    # The other search may itself miss a peak. So the closed form prices this policy, in a cycle
    # that is a hair longer so that an order on a break earns its discount.
    price, stockout, cycle = found.loc[0, POLICY]
    priced = with_discounts(rows)(np.array([[price], [stockout / cycle], [cycle * (1 + 1e-9)]]))
    assert found["profit"].tolist() == pytest.approx(priced[:, 0].tolist(), rel=1e-6)
    lead = (best - found["objective"][0]) * (-1 if criterion == "regret" else 1)
    assert lead <= 1e-6 * abs(best)


@slow
def test_orders_in_cases_against_an_independent_search():
    rows = near_example(str(GALLERY / "discounts.py"), 3, seed=0).drop(columns="model")
    plain = rows.drop(columns=rows.filter(regex="first_|second_").columns)
    found = perishopt.robust(plain, "ghobadi", set={"step_order_quantity": 12})
    assert (found["order_quantity"] % 12 == 0).all()
    profits = with_discounts(rows.assign(first_discount=0, second_discount=0), case=12)
    best = best_objective(profits, found, [(25, 45), (0, 1), (0.5, 4)], effort=50)
    assert found["objective"][0] == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    "model", [m if m == "ghobadi" else pytest.param(m, marks=slow) for m in MODELS]
)
@pytest.mark.parametrize("criterion", ["mean", slow_case("worst")])
def test_one_scenario_gives_the_answer_of_solve(model, criterion):
    alone, found = (
        perishopt.solve(example(model)),
        perishopt.robust(example(model), criterion=criterion),
    )
    numbers = alone.select_dtypes("number").columns
    pd.testing.assert_frame_equal(found[numbers], alone[numbers], rtol=1e-5, atol=1e-6)
    assert found["objective"][0] == pytest.approx(alone["profit"][0], rel=1e-9)
    assert (found["status"][0], found["message"][0]) == (alone["status"][0], alone["message"][0])


@slow
@pytest.mark.parametrize(("criterion", "tail"), [("mean", None), ("cvar", 0.7)])
def test_a_scenario_listed_twice_is_a_doubled_weight(criterion, tail):
    rows = group().drop(columns="probability").loc[[0, 1, 2, 2]]
    twice = perishopt.robust(rows, criterion=criterion, tail=tail).iloc[0]
    doubled = answered("set of 3", criterion, tail).iloc[0]
    columns = [*POLICY, "objective", "evpi", "vss"]
    assert twice[columns].tolist() == pytest.approx(doubled[columns].tolist(), rel=1e-5)


@slow
def test_cvar_runs_from_the_mean_to_the_worst_case():
    columns = [*POLICY, "objective"]
    pd.testing.assert_frame_equal(answered("set of 3", "cvar", 1)[columns], answered()[columns])
    nearly_all = answered("set of 3", "cvar", 1 - 1e-9)
    assert nearly_all["objective"][0] == pytest.approx(answered()["objective"][0])


@slow
@pytest.mark.parametrize("criterion", ["mean", "regret"])
def test_sharing_fewer_decisions_never_earns_less(criterion):
    sign = -1 if criterion == "regret" else 1
    scores = [
        sign * answered("set of 3", criterion, None, shared)["objective"][0]
        for shared in (None, "price,cycle_time", "price")
    ]
    assert scores[0] < scores[1] < scores[2]


@pytest.mark.parametrize(
    ("criterion", "tail"),
    [("mean", None), pytest.param("regret", None, marks=slow), slow_case("cvar", 0.7)],
)
def test_the_pyomo_model_is_the_nlp_that_was_solved(criterion, tail):
    m = perishopt.build_robust(group(), criterion=criterion, tail=tail)
    objective = answered("set of 3", criterion, tail)["objective"][0]
    assert pyo.value(m.objective) == pytest.approx(objective)
    for block in (m.policy, *m.scenario.values()):
        block.price.value = 30
    assert perishopt.solve_model(m, prove=False).objective == pytest.approx(objective)


@pytest.mark.parametrize("solver", ["scipy:SLSQP", slow_case("casadi:ipopt")])
def test_another_solver_solves_the_joint_nlp(solver):
    found = perishopt.robust(group(), solver=solver, criterion="regret")
    assert (found["solver"] == solver).all()
    assert found["objective"][0] == pytest.approx(20.5608163)


def test_steps_against_every_policy_on_them():
    steps = {
        "step_price": 2,
        "offset_price": 0.99,
        "step_stockout_time": 0.5,
        "step_cycle_time": 0.5,
    }
    found = perishopt.robust(group(), set=steps)
    times = np.arange(0.5, 3.1, 0.5).tolist()
    grid = {
        "fix_price": (np.arange(32, 44, 2) + 0.99).tolist(),
        "fix_stockout_time": times,
        "fix_cycle_time": times,
    }
    priced = perishopt.solve(group(), sweep=grid)
    earned = (
        (priced["profit"] * priced["probability"]).groupby([priced[name] for name in grid]).sum()
    )
    assert tuple(found.loc[0, POLICY]) == earned.idxmax()
    assert found["objective"][0] == pytest.approx(earned.max())
    assert found["solver"].isna().all()


@slow
def test_a_shared_whole_number_is_the_best_of_its_values():
    rows = near_example("chowdhury", 3).assign(max_periods=4)
    found = perishopt.robust(rows)
    assert found["prices"].nunique() == found["periods"].nunique() == 1
    each = perishopt.robust(rows, sweep={"fix_periods": [1, 2, 3, 4]}, by="fix_periods")
    assert found["objective"][0] == pytest.approx(each["objective"].max())
    adapting = perishopt.robust(rows, shared="periods")
    alone = perishopt.solve(rows, sweep={"fix_periods": [1, 2, 3, 4]})
    assert adapting["objective"][0] == pytest.approx(
        alone.groupby("periods")["profit"].mean().max()
    )


def test_a_model_of_least_cost_that_is_linear_in_demand_gets_the_policy_for_the_mean():
    model = GALLERY / "least_cost.py"
    row = example(str(model))
    del row["model"]
    found = perishopt.robust(row, model, sweep={"base_demand": [40, 80]}, prove=False)
    mean = perishopt.solve(row, model, set={"base_demand": 60}, prove=False).iloc[0]
    assert (found["status"] == "optimal").all()
    assert found["objective"].iloc[0] == pytest.approx(-mean["total_cost"])
    assert found["vss"].iloc[0] == pytest.approx(0, abs=1e-6)


@slow
def test_a_stated_aim_is_met_in_the_scenario_that_meets_it_least():
    asked = {"minimize": "order_quantity", "limits": "profit>=500"}
    found = perishopt.robust(example(), sweep={"unit_cost": [19, 20]}, criterion="worst", **asked)
    alone = perishopt.solve(example(unit_cost=20), **asked)
    assert found["objective"].tolist() == pytest.approx(found["scenario_objective"].tolist())
    assert found["objective"].iloc[0] == pytest.approx(alone["objective"][0])
    assert found["regret"].iloc[0] > 1


@slow
def test_profit_chooses_among_policies_that_meet_a_stated_aim_equally():
    asked = {"minimize": "spoiled_share", "set": {"min_stockout_time": 1, "max_cycle_time": 2}}
    found = perishopt.robust(example(), sweep={"unit_cost": [19, 21]}, **asked)
    mean = perishopt.solve(example(unit_cost=20), **asked).iloc[0]
    assert found["objective"].iloc[0] == pytest.approx(mean["objective"])
    assert found["profit"].mean() == pytest.approx(mean["profit"])


@slow
def test_lists_and_integer_variables():
    model = CASES / "language" / "joint_replenishment.py"
    row = {"order_cost": "120 840 300", "base_demand": 1, "holding_cost": "160 20 50"}
    found = perishopt.robust(row, model, sweep={"shared_cost": [100, 1100]}, prove=False)
    mean = perishopt.solve(row, model, set={"shared_cost": 600}, prove=False).iloc[0]
    assert found["multiple"].tolist() == [mean["multiple"]] * 2
    assert found["objective"].iloc[0] == pytest.approx(mean["profit"])


@pytest.mark.slow
def test_several_whole_numbers_against_every_combination():
    model = CASES / "integers" / "three_items.py"
    rows = pd.read_csv(model.with_suffix(".csv"))[:3]
    # The cost is linear in these, so its mean is the cost at their means.
    ordering = np.array([rows[f"a{i}"].mean() for i in (1, 2, 3)])
    holding = np.array([(rows[f"h{i}"] * rows[f"d{i}"]).mean() for i in (1, 2, 3)])
    k = np.stack(np.meshgrid(*[np.arange(1, 30)] * 3)).reshape(3, -1)
    least = np.sqrt(2 * (rows["major"].mean() + ordering @ (1 / k)) * (holding @ k)).min()
    found = perishopt.robust(rows, model=model, prove=False)
    assert found["objective"].tolist() == pytest.approx([-least] * 3)
