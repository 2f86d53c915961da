"""What must hold for any scenario of any model. Each example is a small drawn batch."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import perishopt
from benchmarks.draws import wide
from tests.helpers import MODELS, built, example

every_model = pytest.mark.parametrize("model", MODELS)
few = settings(max_examples=3)
seeds = st.integers(0, 2**32 - 1)


def drawn(model, seed):
    rows = wide(model, 24, seed)
    if model == "general":  # Each combination of laws is a model to build.
        rows = rows[rows["price_law"] == "linear"].assign(backlog_law="hyperbolic", shortages="yes")
    return rows


def best(results):
    """The least upper bound on profit, as far as it is positive."""
    assert "failed" not in set(results["status"])
    return results["profit"].fillna(0).clip(lower=0).mask(results["status"] == "unbounded", np.inf)


@every_model
@few
@given(seed=seeds)
def test_money_and_units_balance(model, seed):
    results = perishopt.solve(drawn(model, seed)).dropna(subset="profit")
    costs = results.filter(regex="^cost_").sum(axis=1)
    np.testing.assert_allclose(results["profit"] + costs, results["revenue"], rtol=1e-10, atol=1e-9)
    accounted = results["units_sold"] + results["units_spoiled"]
    np.testing.assert_allclose(results["order_quantity"], accounted, rtol=1e-10)


@pytest.mark.parametrize("model", [model for model in MODELS if model != "chowdhury"])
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


@every_model
@few
@given(seed=seeds, size=st.sampled_from([1e-4, 1e-2, 0.5]))
def test_no_feasible_perturbation_improves_an_optimal_row(model, seed, size):
    rows, rng = drawn(model, seed), np.random.default_rng(seed)
    results = perishopt.solve(rows)
    results = results[results["status"] == "optimal"]
    results = results.loc[results.index.repeat(8)]
    moved = rows.loc[results.index].reset_index(drop=True)
    results = results.reset_index(drop=True)

    def near(values):
        return values * np.exp(
            size * rng.normal(size=len(values)) * rng.integers(0, 2, len(values))
        )

    if model == "chowdhury":
        moved["fix_prices"] = [
            list(near(np.array(p.split(), dtype=float))) for p in results["prices"]
        ]
    for name in results.columns.intersection(
        ["price", "stockout_time", "cycle_time", "preservation"]
    ):
        held = moved.get(f"fix_{name}", results[name] * np.nan)
        moved[f"fix_{name}"] = held.fillna(near(results[name]))
    priced = perishopt.solve(moved)
    assert set(priced["status"]) <= {"evaluated", "infeasible"}
    assert not (priced["profit"] > results["profit"] * (1 + 1e-10)).any()


@every_model
@few
@given(seed=seeds, factor=st.floats(1, 3), data=st.data())
def test_a_higher_cost_never_raises_profit(model, seed, factor, data):
    rows = drawn(model, seed)
    cost = data.draw(st.sampled_from([name for name in rows if name.endswith("_cost")]))
    dearer = rows.assign(**{cost: rows[cost] * factor})
    assert (best(perishopt.solve(dearer)) <= best(perishopt.solve(rows)) * (1 + 1e-9)).all()


@every_model
@few
@given(seed=seeds, factor=st.floats(0.5, 3), data=st.data())
def test_a_tighter_limit_never_raises_profit(model, seed, factor, data):
    rows = drawn(model, seed)
    limit = data.draw(st.sampled_from([name for name in rows if name.startswith(("min_", "max_"))]))
    value = factor * rows["unit_cost"] if "price" in limit else np.ceil(factor)
    tighter = rows.assign(
        **{limit: (np.fmax if limit.startswith("min") else np.fmin)(rows[limit], value)}
    )
    assert (best(perishopt.solve(tighter)) <= best(perishopt.solve(rows)) * (1 + 1e-9)).all()
