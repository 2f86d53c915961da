"""The shop's measures, limits on results, and steps."""

import shutil
from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import perishopt
from benchmarks.draws import near_example
from perishopt.models.integration import integrate
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.solvers.registry import choose_solver
from perishopt.studies.solved import SolvedScenario
from perishopt.tables.input_table import one_scenario
from tests.helpers import CASES, PAPERS, ROOT, built, disagreements, example, run

pytestmark = pytest.mark.filterwarnings("error")

# Profit has a peak near each of two prices. The lower price earns a little more.
TWO_PEAKS = """
import pyomo.environ as pyo
from formulations.parts import Decision, Formulation, Parameter

def build(m, regime):
    m.price = pyo.Var(bounds=(0, 12))
    bump = lambda at, width: pyo.exp(-(((m.price - at) / width) ** 2))
    m.revenue = pyo.Expression(expr=100 * bump(3.5, 0.6) + 90 * bump(8.2, 1.5))
    m.crates = pyo.Expression(expr=12 - m.price)
    m.order_quantity = pyo.Expression(expr=m.max_order_quantity * m.crates)
    m.cost_ordering = pyo.Expression(expr=m.fill_rate)

FORMULATION = Formulation(
    title="Two peaks",
    parameters=(
        Parameter("max_order_quantity", "Not a limit", "units", default=2),
        Parameter("fill_rate", "Not a result", "money", default=1),
    ),
    decisions=(Decision("price", "Price", "money/unit"),),
    reports=("crates",),
    build=build,
    example={},
)
"""


@pytest.fixture(scope="module")
def two_peaks(tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "two_peaks.py"
    path.write_text(TWO_PEAKS)
    return path


@pytest.fixture(scope="module")
def reference():
    return perishopt.solve(pd.read_csv(CASES / "rules.csv"))


def solve_all(*changes, model="ghobadi"):
    return perishopt.solve([example(model, **change) for change in changes])


def assert_rules_hold(results):
    for column in results:
        rule, _, name = column.partition("_")
        if rule not in ("min", "max", "fix", "step") or name not in results:
            continue
        level, limit = results[name], results[column]
        multiple = (level - results.get(f"offset_{name}", limit * 0).fillna(0)) / limit
        excess = {
            "min": limit - level,
            "max": level - limit,
            "fix": abs(level - limit),
            "step": abs(multiple - multiple.round()) * limit,
        }
        assert not (excess[rule] > 1e-8 * limit).any(), column


@pytest.mark.slow
def test_the_reference_rows_agree_and_keep_their_rules(reference):
    assert disagreements(reference) == {}
    assert_rules_hold(reference)
    for name in ("peak_stock", "spoiled_share", "fill_rate"):
        expected = reference[f"ref_{name}"].tolist()
        assert reference[name].tolist() == pytest.approx(expected, rel=1e-3, nan_ok=True)


@pytest.mark.parametrize("model", PAPERS)
def test_the_measures_match_numerical_integration(model):
    short = {"fix_stockout_time": 0.3, "fix_cycle_time": 0.5}
    spec = choose_solver("ipopt")
    held = {"fix_periods": 2} if model == "chowdhury" else short
    solved = SolvedScenario.solving(
        one_scenario(example(model, **held), None, print, known=KNOWN_COLUMNS), spec
    )
    result, flows = solved.result, integrate(solved.formulation.rates, solved.values)
    at_once = flows.units_sold - flows.units_backlogged
    order = flows.initial_stock + flows.units_backlogged
    assert result["peak_stock"] == pytest.approx(flows.initial_stock)
    assert result["spoiled_share"] == pytest.approx(flows.units_spoiled / order, abs=1e-9)
    assert result["fill_rate"] == pytest.approx(at_once / (flows.units_sold + flows.units_lost))


def test_binding_names_the_columns_that_cost_profit():
    cases = {
        "": {"max_price": 45, "min_fill_rate": 0.2, "min_stockout_time": 0},
        "max_price": {"max_price": 30, "max_peak_stock": 500},
        "fix_price max_order_quantity": {"fix_price": 30, "max_order_quantity": 50},
        # 48 is short of the limit, which rules out 60.
        "max_order_quantity step_order_quantity": {
            "max_order_quantity": 50,
            "step_order_quantity": 12,
        },
        "max_cycle_time": {"max_cycle_time": 1, "step_cycle_time": 0.5},
        # Nothing would spoil anyway.
        "max_order_quantity": {"max_spoiled_share": 0, "fresh_time": 5, "max_order_quantity": 80},
        "max_spoiled_share": {"max_spoiled_share": 0},
    }
    results = solve_all(*cases.values())
    assert results["binding"].fillna("").tolist() == list(cases)
    assert results["order_quantity"][[2, 3]].tolist() == [50, 48]


def test_a_slack_limit_changes_nothing():
    free, limited = (solve_all(rule).loc[:, "status":] for rule in ({}, {"max_order_quantity": 99}))
    pd.testing.assert_frame_equal(limited, free, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("row", near_example("ghobadi", 3).to_dict("records"))
def test_a_constraint_in_proportion_to_demand_finds_no_profit_in_a_rounded_zero(row):
    row |= {"fresh_time": 0.1}
    m = perishopt.build(regime="decay", **row)
    at_once, asked_for = m.units_sold - m.units_backlogged, m.units_sold + m.units_lost
    m.service = pyo.Constraint(expr=at_once >= 0.97 * asked_for)
    outcome = perishopt.solve_model(m, prove=False)
    limited = perishopt.solve([row], set={"min_fill_rate": 0.97}).iloc[0]
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(limited["profit"]))


def test_a_conflict_is_infeasible_and_names_its_columns():
    conflicts = [
        {"min_order_quantity": 100, "max_order_quantity": 50},
        {"max_order_quantity": 5, "step_order_quantity": 12},
        {"fix_price": 36, "step_price": 1, "offset_price": 0.99},
        {"fix_price": 36, "fix_stockout_time": 1, "fix_cycle_time": 2, "max_peak_stock": 5},
        {"min_fill_rate": 0.99, "fix_stockout_time": 0.5, "fix_cycle_time": 1},
        {"fix_fill_rate": 0.99, "fix_stockout_time": 0.5, "fix_cycle_time": 1},
        # Only selling nothing at all would meet it.
        {"max_spoiled_share": 0.001, "fix_stockout_time": 1, "fix_cycle_time": 1},
        {"min_order_quantity": 100, "max_peak_stock": 10, "min_fill_rate": 0.9},
    ]
    results = solve_all(*conflicts)
    assert results["status"].tolist() == ["infeasible"] * len(conflicts)
    for conflict, message in zip(conflicts, results["message"], strict=True):
        assert all(f"{name}={value}" in message for name, value in conflict.items()), message


def random_rows(*cases):
    return pd.read_csv(CASES / "random.csv", index_col="case").loc[list(cases)]


@pytest.mark.slow
def test_a_steep_constraint_is_not_met_by_a_point_that_is_merely_near():
    # As price runs to 0, demand is so great that an instant's sales would fill the shelf.
    rows = random_rows("r45", "r213").assign(min_peak_stock=50, max_order_quantity=20)
    assert perishopt.solve(rows)["status"].tolist() == ["infeasible"] * 2


def test_a_rule_that_cannot_be_meant_is_invalid():
    slips = [{"min_fill_rate": 95}, {"step_price": 0}, {"offset_price": 0.99}]
    results = solve_all(*slips)
    assert results["status"].tolist() == ["invalid"] * len(slips)
    assert [message.split()[0] for message in results["message"]] == [next(iter(s)) for s in slips]


def test_steps_give_the_best_of_every_allowed_policy():
    steps = {"step_price": 4, "offset_price": 0.99, "step_cycle_time": 0.7}
    best = solve_all(steps, {"step_cycle_time": 1, "step_order_quantity": 35})
    prices, cycles = 20.99 + 4 * np.arange(8), 0.7 * np.arange(1, 6)
    first = solve_all(*({"fix_price": p, "fix_cycle_time": t} for p, t in product(prices, cycles)))
    pairs = product((1, 2, 3), (35, 70, 105, 140))
    second = solve_all(*({"fix_cycle_time": t, "fix_order_quantity": q} for t, q in pairs))
    assert best["profit"].tolist() == pytest.approx([first["profit"].max(), second["profit"].max()])
    assert best["status"].tolist() == ["optimal"] * 2
    assert best["price"][0] == 36.99


@pytest.mark.slow
def test_steps_hold_each_price_of_a_season_and_their_number():
    steps = {"step_price": 5, "max_periods": 3}
    best = solve_all(steps, {"step_periods": 4}, model="chowdhury")
    lists = (p for n in (1, 2, 3) for p in product(range(10, 45, 5), repeat=n))
    every = solve_all(*({"fix_prices": list(prices)} for prices in lists), model="chowdhury")
    assert best["profit"][0] == pytest.approx(every["profit"].max())
    assert best["periods"][1] == 8


@pytest.mark.slow
def test_the_proved_bound_is_that_of_the_steps():
    rules = [{}, {"step_price": 5, "step_cycle_time": 1}, {"step_order_quantity": 70}]
    results = perishopt.solve([example(**rule) for rule in rules], prove=True)
    profit, bound = results["profit"], results["profit_bound"]
    assert ((profit <= bound) & (bound <= profit * (1 + 1e-4))).all()
    assert (bound[1:] < profit[0] - 10).all()


def test_steps_may_move_the_policy_to_another_peak(two_peaks):
    results = perishopt.solve({"step_price": [None, 1]}, model=two_peaks)
    assert results["price"].tolist() == pytest.approx([3.5, 8], abs=1e-3)


def test_a_formulation_keeps_its_own_names_and_gets_limits_on_its_reports(two_peaks):
    rows = [{"max_order_quantity": 3}, {"max_crates": 6}, {"max_peak_stock": 5}]
    results = perishopt.solve(rows, model=two_peaks)
    assert results["order_quantity"][0] == pytest.approx(3 * 8.5, rel=1e-3)
    # The limit rules out the higher peak, though the lower is nowhere near it.
    assert results["price"][1] == pytest.approx(8.2)
    assert results["binding"][1] == "max_crates"
    assert results["status"][2] == "invalid"
    assert "no Expression peak_stock, or initial_stock" in results["message"][2]
    assert list(results.columns[-2:]) == ["solver", "binding"]


@pytest.mark.slow
def test_rules_may_end_a_runaway_or_leave_it():
    rules = [{"max_peak_stock": 500}, {"min_fill_rate": 0.9}, {"step_price": 1}]
    results = solve_all(*({"stock_effect": 5, **rule} for rule in rules), model="kumar_singh")
    assert results["status"].tolist() == ["optimal", "unbounded", "unbounded"]
    free_orders = solve_all({"order_cost": 0}, {"order_cost": 0, "step_cycle_time": 1})
    assert free_orders["status"].tolist() == ["unbounded", "optimal"]


def test_without_a_surplus_too_many_steps_are_met_only_by_chance_and_say_so():
    steps = {"shortages": "no", "step_price": 1, "step_cycle_time": 1, "step_order_quantity": 12}
    steps |= {"surplus": "none"}
    results = solve_all(steps, steps | {"decay_rate": 0, "noise_mean": 0})
    assert results["status"].tolist() == ["unprofitable", "optimal"]
    assert "Set surplus=discard" in results["message"][0]
    assert results.loc[1, ["price", "cycle_time", "order_quantity"]].tolist() == [36, 3, 168]


@pytest.mark.slow
def test_build_and_export_have_the_rules(tmp_path):
    m = built(max_order_quantity=50, min_fill_rate=0.9)
    assert perishopt.solve_model(m).status == "optimal"
    assert [pyo.value(m.order_quantity), pyo.value(m.fill_rate)] == pytest.approx([50, 0.9])
    assert perishopt.solve_model(m := built(step_price=1), prove=False).status == "optimal"
    assert m.price.value == pytest.approx(36)

    pd.DataFrame([example(max_peak_stock=40, step_price=1)]).to_csv(tmp_path / "in.csv")
    run("export", tmp_path / "in.csv", "-o", tmp_path)
    constraints = (tmp_path / "row1_ghobadi_decay.row").read_text()
    assert "max_peak_stock" in constraints
    assert "price_steps.on_step" in constraints


@pytest.mark.slow
def test_released_resume_state_gains_the_new_results_without_being_solved_again(tmp_path):
    stored = ROOT / "tests" / "stored" / "format_1"
    shutil.copytree(stored / "state", tmp_path / "out.csv.resume")
    run("solve", stored / "in.csv", "-o", tmp_path / "out.csv", "--resume", "--solver", "slsqp")
    resumed, whole = pd.read_csv(tmp_path / "out.csv"), perishopt.solve(stored / "in.csv")
    assert resumed["message"][0] == "stored"
    assert resumed["peak_stock"].tolist() == pytest.approx(whole["peak_stock"].tolist())


def test_a_stepped_price_is_as_it_would_be_typed():
    milk = pd.read_csv(ROOT / "data" / "shop.csv", comment="#").iloc[:1]
    assert perishopt.solve(milk)["price"][0] == 1.99
