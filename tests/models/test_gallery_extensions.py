"""The gallery's further kinds of model, each against a value that was obtained another way."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import gamma, gammainc

import perishopt
from tests.helpers import CASES, disagreements, example, slow_case
from tests.models.test_gallery import GALLERY, solved

SAME_AS_CASE = {
    "display_stock": "baker_urban", "shelf_appeal": "nonlinear_stock",
    "power_pattern": "power_pattern", "lead_time": "rq_normal",
}  # fmt: skip


def reference_rows(name):
    return pd.read_csv(CASES / "extensions" / f"{SAME_AS_CASE[name]}.csv")


def best(profit, start):
    """By a search that uses no derivatives."""
    found = minimize(lambda x: -profit(*x), start, method="Nelder-Mead", tol=1e-7)
    return pytest.approx(-found.fun, rel=3e-7)


def ordered_and_held(demand, drained, end, kink):
    """By adaptive quadrature of I(t) = exp(-G(t)) times the integral of demand exp(G) after t."""

    def area(f, a, b):
        return quad(f, a, b, points=[kink] if a < kink < b else None, epsrel=1e-10)[0]

    def stock(t):
        return area(lambda s: demand(s) * math.exp(drained(s) - drained(t)), t, end)

    return stock(0), area(stock, 0, end)


@pytest.mark.parametrize("name", ["display_stock", slow_case("power_pattern"), "lead_time"])
def test_some_reference_answers(name):
    rows = reference_rows(name).iloc[[0, -1]]  # power_pattern's last once passed for unprofitable.
    assert disagreements(perishopt.solve(rows, model=GALLERY[name], prove=False)) == {}


@pytest.mark.slow
@pytest.mark.parametrize("name", SAME_AS_CASE)
def test_all_the_reference_answers(name):
    results = perishopt.solve(reference_rows(name), model=GALLERY[name], jobs=1, prove=False)
    assert disagreements(results) == {}


@pytest.mark.parametrize("ramp_time", [1, 2.5])
def test_a_ramp_runs_out_where_keeping_a_unit_costs_as_much_as_owing_it(ramp_time):
    row = solved("ramp", ramp_time=ramp_time)
    t1 = brentq(lambda t: (20 + 1 / 0.08) * math.expm1(0.08 * t) - 5 * (3 - t), 0, 3)

    def cost(t):  # Of what is asked for at t.
        each = (20 + 1 / 0.08) * math.expm1(0.08 * t) if t < t1 else 5 * (3 - t)
        return 100 * min(t, ramp_time) * each

    total = quad(cost, 0, 3, points=[t1, ramp_time])[0]
    assert (row["stockout_time"], row["total_cost"]) == pytest.approx((t1, total))


def test_screening_without_decay_is_an_economic_order_with_the_flawed_units_held_too():
    row, good = solved("imperfect_lots", decay_rate=0), 0.85
    held = good**2 / (2 * 60) + 0.15 / 200  # The integral of stock, over the lot squared.
    lot = math.sqrt(250 / held)
    profit = (35 * good + 12 * 0.15 - 20.5 - 2 * 250 / lot) * 60 / good
    assert (row["lot"], row["profit"]) == pytest.approx((lot, profit))


def test_a_leader_earns_what_a_search_over_the_followers_replies_finds():
    def supplier(w):
        def shop(T):
            bought, held = math.expm1(0.08 * T) / 0.08, (math.expm1(0.08 * T) - 0.08 * T) / 0.0064
            demand = (200 - 4 * (w * bought + held) / T) / 2  # At the best price for this cycle.
            return demand**2 / 4 - 100 / T, ((w - 10) * demand * bought - 150) / T

        return shop(brentq(lambda T: shop(T + 1e-5)[0] - shop(T - 1e-5)[0], 0.3, 3))[1]

    found = minimize_scalar(lambda w: -supplier(w), bounds=(20, 35))
    row = solved("leader_follower")
    assert (row["wholesale_price"], row["profit"]) == pytest.approx((found.x, -found.fun), 1e-5)


def test_a_reply_that_no_sample_lands_on_is_not_taken_for_infeasible():
    market = {"base_demand": 492.9732, "price_slope": 2.5016, "decay_rate": 0.0554}
    costs = {"order_cost": 80.2961, "holding_cost": 1.0977, "unit_cost": 4.0464}
    row = solved("leader_follower", **market, **costs, setup_cost=127.5718)
    assert row["profit"] == pytest.approx(11327.7, rel=2e-5)  # By a grid over both firms' choices.


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.8, 3])
def test_one_season_at_the_critical_fractile(shape):
    def profit(p):
        z = math.log(p / 20) ** (1 / shape)
        return (200 - 4 * p) * (p * gamma(1 + 1 / shape) * gammainc(1 / shape, z**shape) - 20 * z)

    assert solved("one_season", shape=shape)["profit"] == best(profit, [35])


@pytest.mark.slow
def test_a_promotion_against_adaptive_quadrature():
    def profit(p, T, effort, tau):
        def lifted(t):
            return 1 + effort * math.exp(-2 * t) * (t <= tau)

        ordered, held = ordered_and_held(lifted, lambda t: 0.08 * t, T, tau)
        margin = p * (ordered - 0.08 * held) - 20 * ordered - held
        return ((200 - 4 * p) * margin - 250 - 500 * effort**2 * tau) / T

    assert solved("promotion")["profit"] == best(profit, [35, 1.5, 0.5, 0.5])


@pytest.mark.parametrize(("fresh_time", "shape"), [(0.5, 2), slow_case(0.2, 0.5), slow_case(9, 2)])
def test_decay_after_a_fresh_time_against_adaptive_quadrature(fresh_time, shape):
    row = solved("ageing", fresh_time=fresh_time, decay_shape=shape)

    def profit(p, t1, T):
        def drained(t):
            return 0.15 * max(t - fresh_time, 0) ** shape

        ordered, held = ordered_and_held(lambda t: 1, drained, t1, fresh_time)
        owed = 2 * math.log1p((T - t1) / 2)
        margin = p * (t1 + owed) - 20 * (ordered + owed) - held - 10 * (T - t1 - owed)
        return ((200 - 4 * p) * margin - 250) / T

    policy = row[["price", "stockout_time", "cycle_time"]].to_numpy(dtype=float)
    assert row["profit"] == pytest.approx(profit(*policy), rel=3e-7)
    nearby = (policy * (1 + k * axis) for axis in np.eye(3) for k in (-1e-3, 1e-3))
    assert max(profit(*other) for other in nearby) < profit(*policy)


@pytest.mark.slow
def test_unequal_periods_against_the_best_price_for_each_periods_mean_cost():
    def profit(*changes):
        ends = np.array([0, *sorted(changes), 4])
        cost = np.diff(100 * np.exp(0.2 * ends) - 5 * ends) / np.diff(ends)
        return (np.diff(ends) * (200 - 4 * cost) ** 2).sum() / 16 - 40 * (len(ends) - 1)

    row = solved("unequal_periods")
    assert (row["periods"], row["profit"]) == (2, best(profit, [2]))
    assert row["profit"] > max(profit(), best(profit, [1.5, 3]).expected)


def test_periods_that_are_held_equal_earn_what_the_paper_says():
    row = example("chowdhury", variant="corrected", fix_periods=2)
    paper = perishopt.solve(row).iloc[0]
    shared = {k: v for k, v in row.items() if k not in ("model", "variant", "price_change_cost")}
    ours = solved(
        "unequal_periods",
        **shared,
        price_setting_cost=row["price_change_cost"],
        fix_period_ends=f"{row['horizon'] / 2} {row['horizon']}",
    )
    assert ours["profit"] == pytest.approx(paper["profit"])


PRICE_PATH = """
import pyomo.environ as pyo
from formulations.parts import *

def build(m, regime):
    price = lambda t: m.price + m.drift * t + m.bend * t**2
    demand = lambda t: m.base_demand * pyo.exp(-m.ageing * t) - m.price_slope * price(t)
    add_stock(m, [Stretch(m.cycle_time, demand=demand, decay=m.decay_rate, price=price)])
    bought, held = m.unit_cost * m.order_quantity, m.holding_cost * m.stock_integral
    add_cycle_accounts(m, revenue=m.sales_value, cost_all=m.order_cost + bought + held)

names = "base_demand price_slope order_cost unit_cost holding_cost decay_rate ageing".split()
free = [Decision(name, "", "number", minimum=-float("inf")) for name in ("drift", "bend")]
FORMULATION = Formulation(
    "A price path", [Parameter(name, "", "number") for name in names],
    [Decision("price", "", "number"), *free, Decision("cycle_time", "", "time", positive=True)],
    build, dict.fromkeys(names, 1),
)
"""


@pytest.mark.slow
def test_a_price_path_cannot_gain_from_negative_demand_inside_the_cycle(tmp_path):
    (tmp_path / "path.py").write_text(PRICE_PATH)
    rows = pd.read_csv(CASES / "extensions" / "price_path.csv")[:2]
    assert disagreements(perishopt.solve(rows, model=tmp_path / "path.py", prove=False)) == {}
