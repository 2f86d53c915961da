import mpmath
import numpy as np
import pyomo.environ as pyo
import pytest

import perishopt
from benchmarks.correctness import terms_of
from formulations.parts.special import exprel, exprel_slope, logrel, without_conditionals
from perishopt.nlp.derivatives import derivatives
from perishopt.nlp.translate import translate
from tests.helpers import PAPERS, built, example, slow_case, slow_except, solved

RATES = ("decay_rate", "impatience", "stock_effect", "demand_decline")


def assert_matches_quadrature(row, tolerance):
    assert row["status"] == "evaluated"
    for name, value in terms_of(row.to_dict()).items():
        if name in row:
            assert row[name] == pytest.approx(value, rel=tolerance, abs=1e-11), name


@pytest.mark.parametrize("rate", [None, 0, slow_case(1e-11), slow_case(1e-4), slow_case(0.3), 2.5])
@pytest.mark.parametrize(("regime", "fresh_time"), [("decay", 0.3), ("fresh", 1.2)])
@pytest.mark.parametrize("model", PAPERS[:4])
def test_cycle_closed_forms_match_quadrature(model, regime, fresh_time, rate):
    changes = {name: rate for name in RATES if name in example(model) and rate is not None}
    if model == "shah_naik":
        changes["fix_preservation"] = 0.4
    price = 1.2 * example(model)["unit_cost"]
    row = solved(
        model,
        fresh_time=fresh_time,
        fix_price=price,
        fix_stockout_time=1,
        fix_cycle_time=1.5,
        **changes,
    )
    assert row["regime"] == regime
    assert_matches_quadrature(row, 1e-9)


@pytest.mark.parametrize("variant", ["published", "corrected"])
@pytest.mark.parametrize("rate", [0, 1e-11, 0.01])
def test_season_closed_forms_match_quadrature(variant, rate):
    row = solved(
        "chowdhury", variant=variant, decay_rate=rate, stock_effect=rate, fix_prices="28 25 21"
    )
    assert_matches_quadrature(row, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.5, 0.62, 0.85, 1, 1.3, 1.99, 2, 2.4, 3.7, 5])
@pytest.mark.parametrize(("law", "impatience"), [("hyperbolic", 200), ("exponential", 30)])
def test_general_sums_hold_over_the_range_of_shapes(shape, law, impatience):
    row = solved(
        "general",
        decay_shape=shape,
        decay_rate=8 / 2**shape,
        backlog_law=law,
        impatience=impatience,
        trend_linear=0.3,
        trend_quadratic=0.1,
        stockout_cost=2,
        demand_decline=0.5,
        fix_price=30,
        fix_stockout_time=2.25,
        fix_cycle_time=4,
        fix_preservation=1,
    )
    assert_matches_quadrature(row, 1e-6)


@pytest.mark.parametrize("model", slow_except(PAPERS[:4], "ghobadi"))
def test_general_reduces_to_each_cycle_paper(model):
    changes = {"fresh_time": 0.1, "preservation_effect": 0.5} if model == "shah_naik" else {}
    defaults = {
        "kapoor": {"price_slope": 1, "spoilage_cost": 20},
        "shah_naik": {"price_law": "isoelastic", "lost_sale_cost": 1},
    }
    paper = solved(model, **changes, **({"variant": "corrected"} if changes else {}))
    general = perishopt.solve(
        example(model, **changes) | defaults.get(model, {}) | {"model": "general"}
    )
    for name in (
        "profit",
        "price",
        "stockout_time",
        "cycle_time",
        "order_quantity",
        "cost_holding",
    ):
        assert general[name][0] == pytest.approx(paper[name], rel=1e-8)


def exact_exprel(order):
    return lambda x: mpmath.hyp1f1(1, order + 1, x) / mpmath.factorial(order)


SPECIAL = {
    **{f"exprel {k}": (lambda x, k=k: exprel(x, k), exact_exprel(k)) for k in (1, 2, 3, 4)},
    "logrel 1": (logrel, lambda x: mpmath.hyp2f1(1, 1, 2, -x)),
    "logrel 2": (lambda x: logrel(x, 2), lambda x: mpmath.hyp2f1(1, 2, 3, -x) / 2),
    "slope": (
        lambda x: exprel_slope(x, 3 * x),
        lambda x: mpmath.quad(
            lambda z: z * mpmath.exp(-z * x) * exact_exprel(1)(3 * z * x), [0, 1]
        ),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SPECIAL)
def test_special_functions_have_two_accurate_derivatives_at_and_near_zero(name):
    function, exact = SPECIAL[name]
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.objective = pyo.Objective(expr=function(m.x))
    model = derivatives(translate(m).program)
    for x in (0, 1e-12, 1e-5, 0.049, 0.051, 0.199, 0.201, 0.23, 4.0):
        at, none = np.array([[x]]), np.empty((1, 0))
        got = (
            model.values(at, none)[0],
            model.first(at, none)[0],
            model.second(at, none, np.ones(1), none)[0],
        )
        for order, tolerance in enumerate((1e-11, 1e-9, 1e-7)):
            assert got[order].item() == pytest.approx(
                float(mpmath.diff(exact, x, order)), rel=tolerance
            )


@pytest.mark.parametrize("name", SPECIAL)
def test_special_functions_without_conditionals(name):
    function, exact = SPECIAL[name]
    with without_conditionals():
        for x in (0.0, 0.1, 13.0):
            assert function(x) == pytest.approx(float(exact(x)), rel=1e-12)


def test_pyomo_itself_evaluates_the_model_at_zero_rates():
    m = built(decay_rate=0, impatience=0, fresh_time=0)
    m.price, m.stockout_time, m.cycle_time = 30, 1, 2
    assert pyo.value(m.profit) == pytest.approx(82 * 10 - (250 + 82 / 2 + 5 * 82 / 2) / 2)
