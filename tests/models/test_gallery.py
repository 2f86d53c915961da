"""Each file of the gallery, against a textbook's formula or an independent search."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize, minimize_scalar

import perishopt
from perishopt.models.catalog import gallery, load, model_ref
from tests.helpers import CASES, MODELS, ROOT, disagreements, refusal, run, slow_except, table

GALLERY = gallery()
SAME_AS_CASE = {
    "least_cost": "least_cost", "production": "production", "two_warehouses": "two_stores",
    "discounts": "discount", "markdown": "markdown", "seasonal": "seasonal",
}  # fmt: skip


def solved(name, **changes):
    row = {**load(model_ref(GALLERY[name])).example, **changes}
    result = perishopt.solve(row, model=GALLERY[name], prove=False).iloc[0]
    assert result["status"] == "optimal", result["message"]
    return result


def least(cost, longest):
    found = minimize_scalar(cost, bounds=(1e-3, longest), options={"xatol": 1e-9})
    return pytest.approx(found.x, rel=1e-5), pytest.approx(found.fun, rel=1e-8)


@pytest.mark.parametrize(
    "name", slow_except(GALLERY, "carbon_tax", "joint_replenishment", "production")
)
def test_a_copy_passes_check_and_solves_its_template(name, tmp_path):
    run("new", "mine.py", "--from", name, cwd=tmp_path)
    checked = run("check", "mine.py", "--draws", 3, cwd=tmp_path)
    # The paper's ledger cannot know of the spending that `preservation` adds.
    unchecked = [line.split()[0] for line in checked.stdout.splitlines() if "not checked" in line]
    assert (unchecked, checked.stderr) == (["cost_preservation"] * (name == "preservation"), "")
    template = run("template", "mine.py", cwd=tmp_path).stdout
    done = run("solve", "-", "--model", "mine.py", "--no-prove", input=template, cwd=tmp_path)
    assert table(done)["status"].tolist() == ["optimal"]


@pytest.mark.parametrize("name", MODELS)
def test_a_copy_of_a_built_in_model_drops_what_was_proved_of_it(name, tmp_path):
    run("new", tmp_path / "mine.py", "--from", name)
    copy, original = load(model_ref(tmp_path / "mine.py")), load(model_ref(name))
    assert (list(copy.parameters), copy.counts) == (list(original.parameters), original.counts)
    assert (copy.runaways, copy.procedure) == ((), None)


def test_an_unknown_origin_writes_nothing(tmp_path):
    assert "Did you mean production?" in refusal("new", tmp_path / "a.py", "--from", "prodution")
    assert not (tmp_path / "a.py").exists()


def test_the_page_shows_every_file():
    page = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    assert [n for n in GALLERY if f"examples/{n}.py" not in page or f"/{n}.svg" not in page] == []
    assert page.count("```math") == len(GALLERY) >= 17
    assert [n for n, path in GALLERY.items() if load(model_ref(path)).citation not in page] == []


@pytest.mark.parametrize("name", slow_except(SAME_AS_CASE, "least_cost"))
def test_the_reference_answers_of_the_same_model(name):
    rows = pd.read_csv(CASES / "formulations" / f"{SAME_AS_CASE[name]}.csv")
    assert disagreements(perishopt.solve(rows[:8], model=GALLERY[name], prove=False)) == {}


@pytest.mark.slow
@pytest.mark.parametrize("name", SAME_AS_CASE)
def test_all_the_reference_answers_of_the_same_model(name):
    rows = pd.read_csv(CASES / "formulations" / f"{SAME_AS_CASE[name]}.csv")
    assert disagreements(perishopt.solve(rows, model=GALLERY[name], jobs=1)) == {}


def test_production_without_decay_is_the_economic_production_quantity():
    row = solved("production", decay_rate=0, price_slope=0, base_demand=60, fix_price=30)
    lot = math.sqrt(2 * 250 * 60 / (1 - 60 / 150))
    assert (row["order_quantity"], row["peak_stock"]) == pytest.approx((lot, lot * 0.6), rel=1e-6)
    assert row["fill_rate"] == 1


def test_expiry_with_steady_demand_has_its_logarithmic_form():
    row, life = solved("expiry", aversion=0, fix_price=35), 1 + 4

    def loss(T):
        ordered = 60 * life * math.log(life / (life - T))
        held = life * ordered / 2 + 60 * (T**2 / 4 - life * T / 2)
        return (250 + 20 * ordered + held) / T - 35 * 60

    assert (row["cycle_time"], -row["profit"]) == least(loss, 4)
    assert solved("expiry", shelf_life=0.3, order_cost=100, aversion=0)["cycle_time"] == 0.3


@pytest.mark.parametrize(("credit", "regime"), [(0.5, "early"), (3, "late")])
def test_credit_without_decay_is_goyals_order_interval(credit, regime):
    row = solved("supplier_credit", decay_rate=0, fix_price=35, credit_period=credit)
    loan, deposit = 0.12 * 20, 0.06 * 35
    if regime == "early":
        interval = math.sqrt((2 * 250 + 60 * credit**2 * (loan - deposit)) / (60 * (1 + loan)))
    else:
        interval = math.sqrt(2 * 250 / (60 * (1 + deposit)))
    assert (row["regime"], row["cycle_time"]) == (regime, pytest.approx(interval, rel=1e-6))


def test_a_carbon_tax_without_decay_is_an_economic_order_at_dearer_costs():
    row = solved("carbon_tax", decay_rate=0)
    assert row["total_cost"] == pytest.approx(1200 + math.sqrt(2 * (250 + 40) * 60 * 1.3))


@pytest.mark.parametrize("shape", [0.6, 1.5])
def test_a_carbon_tax_with_weibull_decay(shape):
    row = solved("carbon_tax", decay_shape=shape)

    def stock(t, T):
        return 60 * quad(lambda s: math.exp(0.08 * (s**shape - t**shape)), t, T, epsrel=1e-12)[0]

    def cost(T):
        held, ordered = quad(stock, 0, T, (T,), epsrel=1e-11)[0], stock(0, T)
        return (290 + 20 * ordered + 1.3 * held + 2.5 * (ordered - 60 * T)) / T

    assert row["total_cost"] == pytest.approx(cost(row["cycle_time"]), rel=3e-7)
    assert row["total_cost"] < min(cost(k * row["cycle_time"]) for k in (0.99, 1.01))


@pytest.mark.slow
def test_inflation_against_the_present_value_of_each_payment():
    row = solved("inflation")

    def cost(share, orders):
        T = 10 / orders
        t1, worth = share * T, lambda t: math.exp(-0.07 * t)
        held = quad(lambda t: worth(t) * 750 * math.expm1(0.08 * (t1 - t)), 0, t1)[0]
        waited = quad(lambda t: worth(t) * 60 * (t - t1), t1, T)[0]
        bought = 750 * math.expm1(0.08 * t1) + worth(T) * 60 * (T - t1)
        return (250 + 20 * bought + held + 5 * waited) * np.exp(-0.07 * T * np.arange(orders)).sum()

    costs = {n: minimize_scalar(cost, bounds=(0, 1), args=(n,)).fun for n in range(1, 13)}
    best = min(costs, key=costs.get)
    assert (row["orders"], row["total_cost"]) == (best, pytest.approx(costs[best], rel=1e-8))


@pytest.mark.slow
def test_a_stock_curve_adds_up_the_warehouses_and_shows_production():
    from matplotlib.figure import Figure

    from perishopt import plot

    for name, kinds in (
        ("two_warehouses", ["decaying", "shortage"]),
        ("production", ["production", "decaying"]),
    ):
        row = solved(name)
        ax = plot.stock_curve(row, Figure().subplots(), model=GALLERY[name])
        assert ax.get_legend_handles_labels()[1] == kinds
        highest = max(np.max(line.get_ydata()) for line in ax.lines)
        assert highest == pytest.approx(row["peak_stock"], rel=1e-6)


def test_a_line_that_is_best_never_stopped_is_unbounded_though_rounding_blurs_the_far_cycles():
    rows = pd.read_csv(CASES / "formulations" / "production.csv").query("ref_status == 'unbounded'")
    results = perishopt.solve(rows, model=GALLERY["production"], prove=False)
    assert set(results["status"]) == {"unbounded"}
    assert results["message"].str.contains("max_cycle_time").all()


def test_return_on_investment_against_a_search_over_closed_forms():
    def shortfall(policy):
        price, cycle = policy
        demand = 200 - 4 * price
        order = demand * math.expm1(0.08 * cycle) / 0.08
        held = (order - demand * cycle) / 0.08
        return 1 - price * demand * cycle / (250 + 20 * order + held)

    best = minimize(shortfall, [40, 2], method="Nelder-Mead", tol=1e-12)
    row = solved("return_on_investment")
    assert (row["price"], row["cycle_time"]) == pytest.approx(best.x, rel=1e-5)
    assert row["objective"] == pytest.approx(-best.fun, rel=1e-9)
