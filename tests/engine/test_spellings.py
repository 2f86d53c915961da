"""Metamorphic tests: one model, in equal spellings, other units or with a redundant constraint."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import perishopt
from tests.helpers import slow_except

SOURCE = """
import pyomo.environ as pyo
from formulations.parts import Decision, Formulation, Parameter, Stretch
from formulations.parts import add_cycle_accounts, add_stock, exprel

def build(m, regime):
    k, a, b, p, T = m.k, m.a, m.b, m.price, m.cycle_time
{body}

FORMULATION = Formulation(
    title="Linear demand with a multiplier",
    parameters=[
        Parameter(name, name, "number") for name in ("k", "a", "b", "fee", "c", "h", "theta")
    ],
    decisions=[
        Decision("price", "Price", "money/unit"{top}),
        Decision("cycle_time", "Cycle", "time", positive=True),
    ],
    build=build,
    example=dict(k=1.2, a=200, b=4, fee=250, c=20, h=1, theta=0.08),
)
"""
IN_RATES = """
    add_stock(m, [Stretch(T, demand={}, decay=m.theta)])
    add_cycle_accounts(m, revenue=p * m.units_sold, cost_ordering=m.fee,
        cost_purchase=m.c * m.order_quantity, cost_holding=m.h * m.stock_integral)
"""
CLOSED = """
    grown = pyo.exp(m.theta * T) - 1
    per_unit = m.c * grown / m.theta + m.h * (grown - m.theta * T) / m.theta**2
    m.profit = pyo.Expression(expr={})
"""
BOUNDED = ", maximum=lambda m: m.a / m.b"
SPELLINGS = {
    "factor": (IN_RATES.format("k * (a - b * p)"), ""),
    "multiplied out": (IN_RATES.format("k * a - k * b * p"), ""),
    "share": (IN_RATES.format("k * a * (1 - p * b / a)"), ""),
    "distance": (IN_RATES.format("k * b * (a / b - p)"), ""),
    "divided": (IN_RATES.format("(a - b * p) / (1 / k)"), ""),
    "negated": (IN_RATES.format("-(b * p - a) * k"), ""),
    "redundant": (
        IN_RATES.format("k * (a - b * p)")
        + "    m.again = pyo.Constraint(expr=3 * k * b * p * T <= 3 * k * a * T)",
        "",
    ),
    "closed form": (CLOSED.format("k * (a - b * p) * (p - per_unit / T) - m.fee / T"), BOUNDED),
    "terms apart": (
        CLOSED.format("(k*p*(a - b*p)*T - m.fee - k*a*per_unit + k*b*p*per_unit) / T"),
        BOUNDED,
    ),
}


def draws(count, seed):
    """Demand in any size, and money and time in other units from row to row."""
    random = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    a, top, money, time = spread(20, 5e3), spread(5, 200), spread(1e-3, 1e3), spread(0.02, 50)
    c = top * random.uniform(0.2, 0.6, count)
    return pd.DataFrame({
        "k": spread(0.3, 4), "a": a * time, "b": a * time / (top * money),
        "fee": a * top * spread(1e-3, 0.2) * money, "c": c * money,
        "h": c * spread(0.01, 0.2) * money * time, "theta": spread(0.01, 0.5) * time,
    })  # fmt: skip


def best_profit(s):
    """With the price at its best, a search along the cycle alone. 0 if nothing pays."""

    def loss(cycle):
        x = s.theta * cycle
        cost = (s.c * np.expm1(x) / s.theta + s.h * (np.expm1(x) - x) / s.theta**2) / cycle
        return s.fee / cycle - s.k * np.maximum(s.a - s.b * cost, 0) ** 2 / (4 * s.b)

    cycles = np.geomspace(1e-4, 20, 2000) / s.theta
    near = cycles[loss(cycles).argmin()]
    found = minimize_scalar(lambda r: loss(near * r), bounds=(0.9, 1.1), options={"xatol": 1e-10})
    return max(-found.fun, 0)


def assert_right(tmp_path, spelling, rows, prove):
    body, top = SPELLINGS[spelling]
    (tmp_path / "mine.py").write_text(SOURCE.format(body=body, top=top))
    results = perishopt.solve(rows, model=tmp_path / "mine.py", prove=prove, jobs=1)
    expected = rows.apply(best_profit, axis=1)
    pays = expected > 0
    assert results["status"][pays].tolist() == ["optimal"] * pays.sum()
    assert results["profit"][pays].tolist() == pytest.approx(expected[pays].tolist(), rel=1e-6)
    # Where the terms that cancel stand apart, no trade cannot be told from rounding.
    allowed = {"unprofitable", "failed"} if spelling == "terms apart" else {"unprofitable"}
    assert set(results["status"][~pays]) <= allowed
    if prove:
        assert (results["profit_bound"][pays] >= expected[pays] * (1 - 1e-9)).all()


@pytest.mark.parametrize(
    "spelling", slow_except(SPELLINGS, "factor", "multiplied out", "closed form")
)
def test_every_spelling_in_any_units_gives_one_answer(tmp_path, spelling):
    assert_right(tmp_path, spelling, draws(40, seed=1), prove=False)


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_same_with_a_bound(tmp_path, spelling):
    assert_right(tmp_path, spelling, draws(20, seed=2), prove=True)


@pytest.mark.slow
def test_a_profit_that_is_only_rounding_is_no_answer(tmp_path):
    body = "    m.profit = pyo.Expression(expr=k * ((1e17 * T + p) - 1e17 * T) * (a - b * p) - T)"
    (tmp_path / "mine.py").write_text(SOURCE.format(body=body, top=BOUNDED))
    rows = draws(1, seed=0).assign(a=2, b=0.1, min_cycle_time=0.5)
    row = perishopt.solve(rows, model=tmp_path / "mine.py", prove=False).iloc[0]
    assert (row["status"], pd.isna(row["profit"])) == ("failed", True)
    assert "ounding" in row["message"]


def test_a_profit_that_has_lost_digits_says_so(tmp_path):
    body, top = SPELLINGS["closed form"]
    (tmp_path / "mine.py").write_text(SOURCE.format(body=body, top=top))
    rows = draws(2, seed=0).assign(k=1, a=200, b=4, fee=250, c=20, h=1, theta=[0.1, 1e-6])
    rows = rows.assign(fix_price=35, fix_cycle_time=3)
    results = perishopt.solve(rows, model=tmp_path / "mine.py", prove=False)
    assert results["message"].fillna("").str.contains("ounding").tolist() == [False, True]
