"""The normal functions against SciPy's, and Pyomo's `differentiate` against finite differences."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate
from scipy.stats import norm

from formulations.parts import (
    Stretch,
    add_stock,
    exprel,
    logrel,
    maximum,
    minimum,
    normal_cdf,
    normal_loss,
)
from formulations.parts.expressions import substitute
from formulations.parts.recognition import call_of
from formulations.parts.special import exprel_slope, without_conditionals

DEVIATIONS = [*np.linspace(-11.9, 11.9, 35), 0, 1e-9, -12.1, 12.1, -1e4, 1e4]


def variable():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.5)
    return m


def at(m, expr, x):
    m.x.value = float(x)
    return pyo.value(expr)


def test_the_normal_functions_keep_their_digits_in_both_tails():
    m = variable()
    cdf, loss = normal_cdf(m.x), normal_loss(m.x)
    with without_conditionals():
        plain_cdf, plain_loss = normal_cdf(m.x), normal_loss(m.x)
    assert "Expr_if" not in f"{plain_cdf}{plain_loss}"
    for z in DEVIATIONS:
        expected = [norm.cdf(z), norm.pdf(z) - z * norm.sf(z)]
        exact = pytest.approx(expected, rel=1e-11, abs=1e-32)
        assert [normal_cdf(z), normal_loss(z)] == exact
        assert [at(m, cdf, z), at(m, loss, z)] == exact
        assert [at(m, plain_cdf, z), at(m, plain_loss, z)] == pytest.approx(expected, abs=1e-14)


COPIES = {
    "clone": lambda m: m.clone(),
    "pickle": lambda m: pickle.loads(pickle.dumps(m)),
}


@pytest.mark.parametrize("copy", COPIES)
def test_each_function_is_recognised_in_a_copy(copy):
    m = variable()
    m.calls = pyo.Expression(range(6))
    m.calls[0] = normal_cdf(2 * m.x)
    m.calls[1] = normal_loss(-m.x)
    m.calls[2] = exprel(m.x + 1, 3)
    m.calls[3] = logrel(m.x / 2)
    m.calls[4] = logrel(m.x**2 + m.x, 2)
    m.calls[5] = exprel_slope(m.x**2, m.x**3)
    found = [call_of(e.expr) for e in COPIES[copy](m).calls.values()]
    assert [(c.name, *map(str, c.arguments), c.order) for c in found] == [
        ("normal_cdf", "2*x", 1),
        ("normal_loss", "- x", 1),
        ("exprel", "x + 1", 3),
        ("logrel", "0.5*x", 1),
        ("logrel", "x**2 + x", 2),
        ("exprel_slope", "x**2", "x**3", 1),
    ]


@pytest.mark.parametrize("old", ["x", "p"])
def test_a_function_is_recognised_after_its_argument_is_replaced(old):
    m = variable()
    m.p = pyo.Param(initialize=1, mutable=True)
    for new in (m.x, 2 * m.x, m.x**2):
        call = call_of(substitute(exprel(m.component(old)), {id(m.component(old)): new}))
        assert call.name == "exprel"
        assert call.arguments[0] is new


def test_a_lookalike_is_not_recognised():
    m = variable()
    y = pyo.log(1 + m.x)
    assert call_of(2 / exprel(y)) is None
    assert call_of(1 / exprel(pyo.log(2 + m.x))) is None
    assert call_of(exprel(pyo.log(1 + 2 * m.x), 2) / exprel(y) ** 2) is None
    assert call_of(pyo.Expr_if(pyo.inequality(-12, m.x, 12), m.x, 0)) is None
    assert call_of(pyo.Expr_if(pyo.inequality(-0.2, m.x, 0.2), 1, (pyo.exp(m.x) - 1) / m.x)) is None


def stocked(m):
    stretches = [
        Stretch(m.x**2 + 0.5, demand=9, decay=m.x),
        Stretch(m.x**2 + 1, demand=lambda t: 9 + m.x * t),
        Stretch(m.x**2 + m.x + 3, demand=9, waits=lambda w: 1 / (1 + m.x**2 * w)),
    ]
    add_stock(m, stretches, constraints=False)
    return m.order_quantity + m.stock_integral + m.backlog_integral


FUNCTIONS = {
    "exprel": lambda m: exprel(3 * m.x) + exprel(-m.x, 2),
    "logrel": lambda m: logrel(m.x / 2) + logrel(m.x / 2, 2),
    "normal": lambda m: m.x * normal_cdf(2 * m.x) + normal_loss(m.x**2 - 1),
    "kinks": lambda m: minimum(m.x**3, 0.1) + maximum(m.x, 1) ** 2,
    "add_stock": stocked,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_pyomo_differentiates_twice(name):
    m = variable()
    expr = FUNCTIONS[name](m)
    first = differentiate(expr, wrt=m.x, mode="reverse_symbolic")
    second = differentiate(first, wrt=m.x, mode="reverse_symbolic")
    for x in (-0.9, 0, 0.05, 1.3):
        for f, slope in [(expr, first), (first, second)][: 1 if name == "add_stock" else 2]:
            expected = (at(m, f, x + 1e-5) - at(m, f, x - 1e-5)) / 2e-5
            assert at(m, slope, x) == pytest.approx(expected, rel=1e-7, abs=1e-8)
        assert at(m, first, x) == pytest.approx(differentiate(expr, wrt=m.x))
