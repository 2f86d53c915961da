"""Several of a shop's rules at once: enumerated policies, a surplus, and rules that clash."""

from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import perishopt
from tests.engine.test_rules import assert_rules_hold
from tests.helpers import CASES, ROOT, built, example, slow_case

pytestmark = pytest.mark.filterwarnings("error")

SHOP = pd.read_csv(CASES / "shop_rules.csv", index_col="case")
ALL_STEPS = {"step_price": 1, "offset_price": 0.99, "step_cycle_time": 1, "step_order_quantity": 12}
HELD = {"shortages": "no", "fix_price": 36, "fix_cycle_time": 2}
CREDIT = ROOT / "docs" / "examples" / "trade_credit.py"


def assert_agree(results):
    for case, row in results.iterrows():
        assert row["status"] in row["ref_status"].split(" or "), case
    answered = results[results["ref_status"] == "optimal"]
    assert answered["profit"].tolist() == pytest.approx(answered["ref_profit"].tolist(), rel=2e-5)
    surplus = answered["ref_units_surplus"].fillna(0)
    assert answered["units_surplus"].tolist() == pytest.approx(surplus.tolist(), abs=0.01)
    assert answered["message"].fillna("").str.contains("thrown away").eq(surplus > 0).all()
    assert_rules_hold(answered)


@pytest.mark.slow
def test_the_reference_rows_on_three_steps_agree():
    rows = SHOP[SHOP.index.str.contains("cases+days+endings", regex=False)]
    assert_agree(perishopt.solve(rows[rows["ref_status"] == "optimal"]))


@pytest.mark.slow
def test_every_reference_row_agrees():
    assert_agree(perishopt.solve(SHOP))


def random_mixes(count, seed):
    rng = np.random.default_rng(seed)
    rows = SHOP[SHOP["ref_status"] == "optimal"].sample(count, random_state=seed)
    order, price = rows["ref_order_quantity"], rows["ref_price"]

    def sometimes(chance, values):
        return np.where(rng.random(count) < chance, values, np.nan)

    ends = sometimes(0.7, rng.choice([0.1, 0.25], count))
    return rows.loc[:, :"impatience"].assign(
        step_price=ends,
        offset_price=ends - 0.01,
        step_cycle_time=sometimes(0.7, 1),
        step_order_quantity=sometimes(0.7, np.ceil(order * rng.uniform(0.05, 0.7, count))),
        min_order_quantity=sometimes(0.3, np.ceil(order * rng.uniform(0.5, 1.6, count))),
        max_peak_stock=sometimes(0.3, np.ceil(order * rng.uniform(0.7, 2, count))),
        min_fill_rate=sometimes(0.4, rng.choice([0.9, 0.98], count)),
        max_spoiled_share=sometimes(0.3, rng.choice([0.1, 0.2], count)),
        max_price=sometimes(0.2, price * rng.uniform(0.9, 1.1, count)),
    )


def best_on_a_grid(row):
    """The model's equations written afresh, on every step and a small grid of all else."""
    r = row.drop(["model", "shortages"]).astype(float)
    r = r.fillna({"shortage_cost": 0, "lost_sale_cost": 0, "impatience": 1})
    highest = r.base_demand / r.price_slope
    prices = np.arange(r.offset_price, highest, r.step_price) if r.step_price > 0 else None
    prices = np.linspace(0.3, 0.99, 70) * highest if prices is None else prices
    cycles = np.arange(1.0, 15) if r.step_cycle_time > 0 else np.geomspace(0.2, 15, 60)
    shares = np.linspace(0.5, 1, 51) if row["shortages"] == "yes" else [1.0]
    p, cycle, fill = np.meshgrid(prices, cycles, shares, sparse=True)
    demand, stocked, short = r.base_demand - r.price_slope * p, cycle * fill, cycle * (1 - fill)
    fresh = np.minimum(stocked, r.fresh_time)
    at_decay = demand * np.expm1(r.decay_rate * (stocked - fresh)) / r.decay_rate
    spoiled = at_decay - demand * (stocked - fresh)
    held = at_decay * fresh + demand * fresh**2 / 2 + spoiled / r.decay_rate
    backlog = demand * np.log1p(r.impatience * short) / r.impatience
    lost, needed = demand * short - backlog, at_decay + demand * fresh + backlog
    order = np.fmax(needed, r.min_order_quantity)
    if r.step_order_quantity > 0:
        order = np.ceil(order / r.step_order_quantity) * r.step_order_quantity
    surplus = order - needed
    profit = (
        p * (demand * stocked + backlog)
        - r.order_cost
        - r.unit_cost * order
        - r.holding_cost * (held + surplus * cycle)
        - r.spoilage_cost * (spoiled + surplus)
        - (r.shortage_cost / r.impatience + r.lost_sale_cost) * lost
    ) / cycle
    broken = (fill < r.min_fill_rate) | (p > r.max_price) | (order - backlog > r.max_peak_stock)
    broken |= (spoiled + surplus) / order > r.max_spoiled_share
    return np.where(broken | (surplus > 0) & (not r.discards), -np.inf, profit).max()


@pytest.mark.slow
@pytest.mark.parametrize("count", [12, 100])
def test_any_mix_of_rules_is_obeyed_and_no_worse_than_brute_force(count):
    rows = random_mixes(count, seed=count)
    discards = rows["step_price"].notna() & rows["step_cycle_time"].notna()
    # Left to its default where that is discard, and asked for in every other row of the rest.
    asked = ~discards & (np.arange(count) % 2 == 0)
    results = perishopt.solve(rows.assign(surplus=np.where(asked, "discard", None)))
    brute = rows.assign(discards=discards | asked).apply(best_on_a_grid, axis=1)
    assert (brute > 0).mean() > 0.5
    assert (results["status"] != "failed").all()
    assert (results["status"][brute > 0] == "optimal").all()
    assert (results["status"][np.isfinite(brute)] != "infeasible").all()
    assert (results["profit"][brute > 0] >= brute[brute > 0] * (1 - 1e-9)).all()
    assert not (results["units_surplus"][~discards & ~asked] > 0).any()
    assert_rules_hold(results[results["status"] == "optimal"])


@pytest.mark.parametrize(
    "model", ["ghobadi", slow_case("shah_naik"), pytest.param("general", marks=pytest.mark.slow)]
)
def test_a_surplus_is_bought_held_and_thrown_away_and_never_billed(model):
    row = example(model, **HELD) | {"fix_cycle_time": 0.5}
    row |= {} if model == "ghobadi" else {"fix_preservation": 0}
    exact = perishopt.solve(row).iloc[0]
    more = perishopt.solve(row | {"min_order_quantity": exact["order_quantity"] + 10}).iloc[0]
    assert (more["status"], more["units_surplus"]) == ("evaluated", pytest.approx(10))
    learned = row.get("holding_cost_learning", 0) / row.get("cycle_number", 1) ** row.get(
        "holding_learning_exponent", 0
    )
    costs = {
        "cost_purchase": row["unit_cost"] * 10 / 0.5,
        "cost_holding": (row["holding_cost"] + learned) * 10,
        "cost_spoilage": row.get("spoilage_cost", 0) * 10 / 0.5,
    }
    units = dict.fromkeys(("order_quantity", "peak_stock", "units_spoiled"), 10)
    rises = units | costs | {"revenue": 0, "units_sold": 0, "profit": -sum(costs.values())}
    rises = {name: rise for name, rise in rises.items() if name in exact}
    assert {name: more[name] - exact[name] for name in rises} == pytest.approx(rises, abs=1e-6)
    assert more["spoiled_share"] == pytest.approx(more["units_spoiled"] / more["order_quantity"])


@pytest.mark.slow
def test_a_surplus_is_the_default_only_where_price_and_cycle_are_both_tied():
    least = {"shortages": "no", "min_order_quantity": 300, "max_cycle_time": 2, "min_price": 36}
    rows = [least | HELD, least | HELD | {"surplus": "none"}, least, least | {"surplus": "discard"}]
    results = perishopt.solve([example(**row) for row in rows])
    assert (results["units_surplus"] > 0).tolist() == [True, False, False, True]
    assert results["status"][[1, 2]].tolist() == ["infeasible"] * 2


def test_a_fixed_policy_that_fits_its_case_exactly_is_priced_even_at_a_loss():
    row = example(**HELD, decay_rate=0, order_cost=5000, step_order_quantity=58, surplus="none")
    result = perishopt.solve(row).iloc[0]
    assert (result["status"], result["order_quantity"]) == ("evaluated", 116)
    assert result["profit"] < 0


def test_a_season_is_a_fixed_cycle():
    row = example("chowdhury", fix_periods=1, fix_price=25, variant="corrected")
    exact, cases = (
        perishopt.solve(row | more).iloc[0] for more in ({}, {"step_order_quantity": 500})
    )
    surplus = -exact["order_quantity"] % 500
    assert cases["units_surplus"] == pytest.approx(surplus)
    cost = surplus * (row["unit_cost"] + row["holding_cost"] * row["horizon"])
    assert cases["profit"] == pytest.approx(exact["profit"] - cost)


def test_a_surplus_that_cannot_be_priced_is_refused(tmp_path):
    (path := tmp_path / "margin.py").write_text(
        "import pyomo.environ as pyo\n"
        "from formulations.parts import Decision, Formulation\n"
        "def build(m, regime):\n"
        "    m.order_quantity = pyo.Expression(expr=10 * m.cycle_time)\n"
        "    m.cost_ordering = pyo.Expression(expr=4 / m.cycle_time + m.cycle_time)\n"
        "cycle = Decision('cycle_time', 'Cycle', 'time', positive=True)\n"
        "FORMULATION = Formulation('Margin', [], [cycle], build, {})\n"
    )
    rows = {"fix_cycle_time": 2, "min_order_quantity": 30, "surplus": ["discard", None]}
    results = perishopt.solve(rows, model=path)
    assert results["status"].tolist() == ["invalid", "infeasible"]
    assert "surplus=discard cannot be priced" in results["message"][0]


def test_a_built_model_has_the_surplus():
    m = built(**HELD, min_order_quantity=150)
    outcome = perishopt.solve_model(m, prove=False)
    row = perishopt.solve(example(**HELD, min_order_quantity=150)).iloc[0]
    assert outcome.objective == pytest.approx(row["profit"])
    assert pyo.value(m.units_surplus) == pytest.approx(row["units_surplus"])


@pytest.mark.slow
def test_a_users_formulation_is_listed_and_proved():
    row = example(shortages="no", credit_period=0.1, loan_rate=0.1) | {"model": None}
    row = {name: cell for name, cell in row.items() if cell is not None}
    best = perishopt.solve(row | ALL_STEPS, model=CREDIT, prove=True).iloc[0]
    policies = product(np.arange(30, 45) + 0.99, (1, 2, 3))
    every = [
        row | {"fix_price": p, "fix_cycle_time": t, "step_order_quantity": 12} for p, t in policies
    ]
    assert best["profit"] == pytest.approx(
        perishopt.solve(every, model=CREDIT, prove=False)["profit"].max()
    )
    assert best["profit"] <= best["profit_bound"] <= best["profit"] * (1 + 1e-4)


@pytest.mark.slow
def test_the_best_policy_may_lie_beyond_the_list():
    """Only a price far above the free one fits a whole day's sales onto the shelf."""
    rules = {"step_price": 0.1, "step_cycle_time": 1, "max_peak_stock": 30, "shortages": "no"}
    stepped = perishopt.solve(example(**rules, order_cost=20)).iloc[0]
    prices = np.arange(300, 500) / 10
    every = perishopt.solve([example(**rules, order_cost=20, fix_price=p) for p in prices])
    assert stepped["profit"] == pytest.approx(every["profit"].max())
    assert stepped["price"] > 43


def test_rules_that_clash_are_named_and_no_others():
    row = SHOP.loc["r6:days+endings:no"].dropna().to_dict()
    result = perishopt.solve(row).iloc[0]
    assert result["status"] == "infeasible"
    assert (
        "max_spoiled_share=0.02, step_cycle_time=1 and shortages=no together" in result["message"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("every", [40, 4])
def test_a_fill_rate_that_needs_shortages_is_infeasible_without_them(every):
    rows = pd.read_csv(CASES / "random.csv").query("model not in ('chowdhury', 'general')")[::every]
    results = perishopt.solve(rows.assign(shortages="no", max_fill_rate=0.5))
    assert set(results["status"]) == {"infeasible"}
    assert results["message"].str.contains("max_fill_rate=0.5 and shortages=no").all()


def test_a_share_of_spoilage_that_only_the_last_price_meets_is_no_failure():
    """With one period, two limits give that price, and they are a rounding apart."""
    row = {
        "model": "chowdhury",
        "horizon": 20.976250731659324,
        "base_demand": 14.72643960088128,
        "price_slope": 0.23056956722613392,
        "stock_effect": 0.001132066104144475,
        "decay_rate": 0.00427571104599331,
        "unit_cost": 60.87077898823841,
        "holding_cost": 0.0021778767833683906,
        "price_change_cost": 61.75454916795466,
        "variant": "corrected",
        "max_periods": 3,
        "max_spoiled_share": 0.02,
    }
    assert perishopt.solve(row)["status"][0] == "unprofitable"


@pytest.mark.slow
def test_the_gain_on_steps_is_over_a_policy_on_the_same_steps():
    row = perishopt.solve(CASES / "gain_on_steps.csv").iloc[0]
    assert row["current_profit"] == pytest.approx(6.86, abs=0.005)
    assert 0 <= row["profit_gain"] < 1


def test_a_gain_that_rounding_up_makes_negative_says_so():
    rules = {"shortages": "no", "fix_cycle_time": 1, "step_order_quantity": 190, "unit_cost": 1}
    row = example(**rules, spoilage_cost=0, current_price=26)
    default, allowed = perishopt.solve([row, row | {"surplus": "discard"}]).to_dict("records")
    assert default["profit_gain"] < 0 <= allowed["profit_gain"]
    assert "Set surplus=discard" in default["message"]
