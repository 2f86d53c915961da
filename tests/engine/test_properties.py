"""What must hold for any scenario of any model. Each test solves one drawn batch."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import perishopt
from benchmarks.draws import wide
from tests.helpers import MODELS, built, example, slow_except

few = settings(max_examples=3)


@pytest.fixture(scope="module", params=slow_except([*MODELS, "every law"], "ghobadi"))
def drawn(request):
    """One model's drawn rows, and their results."""
    model = "general" if request.param == "every law" else request.param
    rows = wide(model, 72, seed=11)
    if model == "general":  # Each combination of laws is a model to build.
        rows = rows[rows["price_law"] == "linear"].assign(backlog_law="hyperbolic", shortages="yes")
    if request.param == "general":
        laws = rows.groupby([name for name in rows if name.endswith("_law")]).ngroup()
        rows = rows[laws.isin(laws.value_counts().index[:2])]
    return rows, perishopt.solve(rows)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def best(results):
    """The least upper bound on profit, as far as it is positive.

    It is NaN for the one kind of failure allowed: a profit too large to be a number.
    """
    failed, endless = results["status"] == "failed", results["status"] == "unbounded"
    assert [m for m in results["message"][failed] if "overflows" not in m] == []
    assert failed.mean() < 0.2
    return results["profit"].fillna(0).clip(lower=0).mask(endless, np.inf).mask(failed)


def test_money_and_units_balance(drawn):
    results = drawn[1].dropna(subset="profit")
    costs = results.filter(regex="^cost_").sum(axis=1)
    np.testing.assert_allclose(results["profit"] + costs, results["revenue"], rtol=1e-10, atol=1e-9)
    accounted = results["units_sold"] + results["units_spoiled"]
    np.testing.assert_allclose(results["order_quantity"], accounted, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [model for model in MODELS if model != "chowdhury"],
)
@few
@given(
    td=st.floats(0.01, 1), wait=st.floats(0, 0.5), markup=st.floats(1, 1.4), rate=st.floats(0, 3)
)
def test_the_regimes_meet_at_the_fresh_time(model, td, wait, markup, rate):
    policy = {"fix_price": markup * example(model)["unit_cost"], "fix_t1": td, "fix_T": td + wait}
    decay, fresh = (
        pyo.value(built(model, regime, fresh_time=td, decay_rate=rate, **policy).order_quantity)
        for regime in ("decay", "fresh")
    )
    assert decay == pytest.approx(fresh, rel=1e-12)
    either_side = [
        example(model, fresh_time=td * f, decay_rate=rate, **policy) for f in (1 - 1e-10, 1 + 1e-10)
    ]
    results = perishopt.solve(either_side)
    assert results["profit"][0] == pytest.approx(results["profit"][1], rel=1e-7)


def test_no_feasible_perturbation_improves_an_optimal_row(drawn, rng):
    rows, results = drawn
    results = results[results["status"] == "optimal"]
    results = results.loc[results.index.repeat(8)]
    moved = rows.loc[results.index].reset_index(drop=True)
    results = results.reset_index(drop=True)
    sizes = rng.choice([1e-4, 1e-2, 0.5], len(results))

    def near(values, size):
        return values * np.exp(
            size * rng.normal(size=len(values)) * rng.integers(0, 2, len(values))
        )

    if "prices" in results:
        moved["fix_prices"] = [
            list(near(np.array(prices.split(), dtype=float), size))
            for prices, size in zip(results["prices"], sizes, strict=True)
        ]
    for name in results.columns.intersection(
        ["price", "stockout_time", "cycle_time", "preservation"]
    ):
        held = moved.get(f"fix_{name}", results[name] * np.nan)
        moved[f"fix_{name}"] = held.fillna(near(results[name], sizes))
    priced = perishopt.solve(moved)
    assert set(priced["status"]) <= {"evaluated", "infeasible"}
    assert not (priced["profit"] > results["profit"] * (1 + 1e-10)).any()


@pytest.mark.slow
def test_a_higher_cost_never_raises_profit(drawn, rng):
    rows, results = drawn
    costs = [name for name in rows if name.endswith("_cost")]
    raised, factor = rng.choice(costs, len(rows)), rng.uniform(1, 3, len(rows))
    dearer = rows.assign(**{c: rows[c].mask(raised == c, rows[c] * factor) for c in costs})
    assert not (best(perishopt.solve(dearer)) > best(results) * (1 + 1e-9)).any()


def test_a_tighter_limit_never_raises_profit(drawn, rng):
    rows, results = drawn
    limits = [name for name in rows if name.startswith(("min_", "max_"))]
    moved, factor = rng.choice(limits, len(rows)), rng.uniform(0.5, 3, len(rows))
    tighter = rows.copy()
    for limit in limits:
        value = factor * rows["unit_cost"] if "price" in limit else np.ceil(factor)
        tightest = np.fmax if limit.startswith("min") else np.fmin
        tighter[limit] = rows[limit].mask(moved == limit, tightest(rows[limit], value))
    assert not (best(perishopt.solve(tighter)) > best(results) * (1 + 1e-9)).any()
