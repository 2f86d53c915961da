"""Singular, kinked and nonlinear rates, drops and integrals, against SciPy's adaptive methods."""

import math
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.core.expr.numeric_expr import MinExpression
from scipy.integrate import quad, solve_ivp
from scipy.stats import norm

from formulations.parts import Stretch, add_stock, integral, maximum, minimum, normal_cdf, weighted
from formulations.parts.quadrature import with_fineness
from formulations.parts.special import where
from perishopt.models.audit import Audit, all_pieces
from tests.helpers import slow_except

END = 2.0


def lesser(a, b):
    return min(a, b) if isinstance(a, float) else MinExpression((a, b))


def weibull_after(t, k):
    return where(t <= k, 0, 0.2 * (abs(t - k) if isinstance(t, float) else t - k) ** -0.4)


# Each takes k, which is a decision, and gives a stretch's rates and the moments of its kinks.
RATES = {
    "power pattern": lambda k: ({"demand": lambda t: 9 * (t / END) ** (k / 9 - 0.8)}, []),
    "divided": lambda k: ({"demand": lambda t: 9 * t**0.3 / t, "decay": 0.1 * k}, []),
    "weibull": lambda k: ({"demand": 9, "decay": lambda t: 0.1 * t ** (k / 9 - 0.7)}, []),
    "ramp": lambda k: ({"demand": lambda t: 9 + 9 * minimum(t, k), "decay": 0.3}, [k]),
    "pyomo's min": lambda k: ({"demand": lambda t: 9 + lesser(t, k)}, [k]),
    "abs": lambda k: ({"demand": lambda t: 9 + abs(k - 2 * t), "decay": 0.3}, [k / 2]),
    "fresh": lambda k: ({"demand": 9, "decay": lambda t: where(t >= k, 0.4, 0)}, [k]),
    "fresh weibull": lambda k: ({"demand": 9, "decay": lambda t: weibull_after(t, k)}, [k]),
    "either slope": lambda k: ({"demand": lambda t: maximum(9 + 20 * (1 - k) * t, 12 - 4 * k)}, []),
    "fading": lambda k: ({"demand": lambda t: 1 + maximum(1 - t / (k + 2), 0) ** 2.5}, [k + 2]),
    "capped growth": lambda k: (
        {"demand": lambda t: 9 * minimum(pyo.exp(0.5 * t), 1 + k)},
        [2 * math.log(1 + k)] if isinstance(k, float) else [],
    ),
    "test on a square": lambda k: (
        {"demand": lambda t: where(2 - k * t**2 >= 0.5, 9, 5), "decay": 0.3},
        [abs(1.5 / k) ** 0.5] if isinstance(k, float) else [],
    ),
    "test on a logarithm": lambda k: (
        {"demand": lambda t: 9 + 5 * abs(pyo.log(1 + t) - k / 2)},
        [pyo.exp(k / 2) - 1],
    ),
    "falling power": lambda k: (
        {"demand": lambda t: 9 * maximum(0.5**t, k / 2)},
        [-math.log2(abs(k) / 2)] if isinstance(k, float) else [],
    ),
    "two kinks": lambda k: (
        {"demand": lambda t: 9 + minimum(t, 1), "decay": lambda t: weibull_after(t, k)},
        [k, 1],
    ),
    "linear in stock": lambda k: ({"demand": lambda t, stock: k**2 * (9 + 0.1 * stock)}, []),
    "power of stock": lambda k: ({"demand": lambda t, stock: 9 * stock**0.4, "decay": 0.3}, []),
    "power and age": lambda k: (
        {
            "demand": lambda t, stock: (9 + t) * pyo.sqrt(stock) + 0.1 * stock,
            "decay": lambda t: 0.1 * k * t,
        },
        [],
    ),
    "nonlinear": lambda k: (
        {"demand": lambda t, stock: 9 + 2 * stock**0.4, "decay": lambda t: weibull_after(t, k)},
        [k],
    ),
    "saturating": lambda k: (
        {
            "demand": lambda t, stock: 5 + 9 * stock / (9 + stock),
            "decay": lambda t: 1 / (9 + t * t),
        },
        [],
    ),
}


def stepped_back(rates, kinks, closing):
    """The opening stock, its integral, the units sold, and the integral of t stock^1.5."""

    def rate(name, t, stock):
        law = rates.get(name, 0)
        return law(*(t, stock)[: law.__code__.co_argcount]) if callable(law) else law

    state = [closing, 0, 0, 0]
    cuts = sorted({0, END, *(k for k in kinks if 0 < k < END)})
    for start, end in list(pairwise(cuts))[::-1]:

        def slopes(z, y, start=start, end=end):
            # Time crawls at first, where a rate may be infinite, and is kept clear of the kinks.
            power = 20 if start == 0 else 2.5
            elapsed = (end - start) * min(max(z, 1e-9) ** power, 1 - 1e-15)
            t, stock = start + max(elapsed, 1e-15 * start), max(y[0], 0.0)
            sold, spoiled = rate("demand", t, stock), rate("decay", t, stock) * stock
            pace = power * elapsed / max(z, 1e-9)
            return -pace * np.array([sold + spoiled, stock, sold, t * stock**1.5])

        state = solve_ivp(slopes, (1, 0), state, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    return state


def two_decisions():
    m = pyo.ConcreteModel()
    m.k, m.end = pyo.Var(), pyo.Var()
    return m


def audited(m, results, **point):
    """Each result by the model's expressions, and by their audit."""
    with np.errstate(all="ignore"):
        terms = Audit(m, all_pieces(m), results).at(point, rows=1).results.values()
    return [[getattr(t, side).item() for t in terms] for side in ("stated", "integrated")]


@pytest.mark.slow
@pytest.mark.parametrize("name", RATES)
def test_the_totals_are_those_of_the_stock_equation_wherever_a_kink_falls(name):
    m = two_decisions()
    with with_fineness(3 if name == "nonlinear" else 1):
        stretch = Stretch(m.end, **RATES[name](m.k)[0])
        add_stock(m, [stretch], left_over=3, constraints=False)
        curved = weighted(m.stock_integral, lambda t, stock: t * stock**0.5)
    results = dict(enumerate([m.initial_stock, m.stock_integral, m.units_sold, curved]))
    for k in (0.7, 1.4, 2.6, -0.5):
        expected = stepped_back(*RATES[name](k), closing=3)
        for found in audited(m, results, k=k, end=END):
            assert found == pytest.approx(expected.tolist(), rel=1e-6)


def test_demand_as_a_power_of_stock_sells_out_in_finite_time():
    m = two_decisions()
    with with_fineness(1):
        add_stock(m, [Stretch(m.end, demand=lambda t, stock: 9 * stock**m.k)])
    for b in (0, 0.1, 0.5, 0.9):
        top = (9 * (1 - b) * END) ** (1 / (1 - b))
        for found in audited(m, {0: m.order_quantity, 1: m.stock_integral}, k=b, end=END):
            assert found == pytest.approx([top, top ** (2 - b) / (9 * (2 - b))], rel=1e-7)


def test_production_that_slows_as_stock_builds():
    m = two_decisions()
    with with_fineness(1):
        add_stock(m, [Stretch(m.end, demand=9, inflow=lambda t, stock: 25 - stock**2 / 4)])
    results = {0: m.peak_stock, 1: m.units_produced}
    for found in audited(m, results, end=1):  # dI/dt = 16 - I^2/4
        assert found == pytest.approx([8 * math.tanh(2), 8 * math.tanh(2) + 9], rel=3e-7)


def test_a_weight_and_the_patience_of_customers_may_jump():
    m = two_decisions()
    short = Stretch(m.end, demand=8, waits=lambda w: pyo.Expr_if(w <= m.k, 1, 0.5))
    add_stock(m, [Stretch(1, demand=10), short])
    loan = weighted(m.stock_integral, lambda t: pyo.Expr_if(t >= m.k, 1, 0))
    for found in audited(m, {0: loan, 1: m.units_lost, 2: m.stock_integral}, k=0.25, end=END):
        assert found == pytest.approx([5 * 0.75**2, 4 * 0.75, 5])


def test_stock_drops_at_an_instant_by_a_number_or_a_share():
    m = pyo.ConcreteModel()
    first = Stretch(1, demand=10, removed=lambda stock: 0.2 * stock)
    add_stock(m, [first, Stretch(2, demand=10, removed=6), Stretch(3, demand=10)], carried_over=2)
    totals = [m.initial_stock, m.order_quantity, m.units_removed, m.stock_integral]
    assert list(map(pyo.value, totals)) == pytest.approx([45, 43, 13, 40 + 23 + 7])


def test_what_is_made_may_be_screened_and_carried_over():
    m = two_decisions()
    made = Stretch(1, demand=10, inflow=30, removed=lambda stock: stock / 5)
    add_stock(m, [made, Stretch(m.end, demand=10)], carried_over=5)
    m.end.value = 2.5  # 25 less a fifth, down to 5.
    assert pyo.value(m.stretch_1.balance.body) == pytest.approx(0)
    assert list(map(pyo.value, [m.order_quantity, m.units_removed])) == pytest.approx([30, 5])


@pytest.mark.parametrize(
    ("stretches", "words"),
    [
        (lambda: [Stretch(1, demand=lambda stock: stock)], "lambda t, stock:"),
        (lambda: [Stretch(1, decay=lambda t, stock: stock)], "takes time alone"),
        (lambda: [Stretch(1, removed=lambda stock: stock**2)], "must be linear"),
        (lambda: [Stretch(1), Stretch(2, demand=lambda t, stock: stock, waits=1)], "has no stock"),
        (lambda: [Stretch(1), Stretch(2, waits=1, removed=1)], "is a shortage"),
    ],
)
def test_a_rate_that_cannot_be_meant_is_refused(stretches, words):
    with pytest.raises(ValueError, match=words):
        add_stock(pyo.ConcreteModel(), stretches())


def test_a_built_nonlinear_stock_has_states_that_differentiate_refuses():
    m = pyo.ConcreteModel()
    m.end = pyo.Var(initialize=END)
    rates = RATES["saturating"](0)[0]
    add_stock(m, [Stretch(m.end, **rates)])
    assert pyo.value(m.order_quantity) == pytest.approx(stepped_back(rates, [], 0)[0], rel=1e-7)
    with pytest.raises(DifferentiationException, match="Vars of its own"):
        differentiate(m.order_quantity, wrt=m.end, mode="reverse_symbolic")


# Each takes k, and gives an integrand, its limits, and the moments of its kinks.
INTEGRALS = {
    "closed": lambda k: (lambda t: 3 * pyo.exp(-k * t) + t**2, 0.5, 2 * k, []),
    "smooth": lambda k: (lambda t: t * pyo.exp(-k * t**2), k, -1, []),
    "singular": lambda k: (lambda t: (t - k) ** (k / 9 - 0.7) * pyo.cos(t), k, 3, []),
    "kinked": lambda k: (lambda t: maximum(t - k, 0) * normal_cdf(t), 0, 2, [k]),
    "tail": lambda k: (lambda x: x * pyo.exp(-(((x - 50) / 9) ** 2)), 40 * k, math.inf, []),
    "whole line": lambda k: (lambda x: minimum(x, k) * pyo.exp(-(x**2)), -math.inf, math.inf, [k]),
}  # fmt: skip


@pytest.mark.parametrize("name", slow_except(INTEGRALS, "closed", "smooth", "singular", "tail"))
def test_an_integral_is_scipys(name):
    m = two_decisions()
    with with_fineness(3):
        m.total = pyo.Expression(expr=integral(*INTEGRALS[name](m.k)[:3]))
    for k in (0.7, 2.2):
        f, a, b, kinks = INTEGRALS[name](k)
        cuts = [a, *(c for c in kinks if a < c < b), b]
        expected = sum(quad(f, *ends, epsabs=0, epsrel=1e-9)[0] for ends in pairwise(cuts))
        for found in audited(m, {0: m.total}, k=k):
            assert found == pytest.approx([expected], rel=2e-7)


@pytest.mark.slow
def test_integrals_nest_in_each_other_and_in_rates():
    m = two_decisions()

    def stock(t):  # As papers write the solution of the stock equation.
        return integral(lambda s: minimum(s, m.k) * pyo.exp(0.1 * (s**2 - t**2)), t, m.end)

    with with_fineness(0):
        m.held = pyo.Expression(expr=integral(stock, 0, m.end))
        decay = lambda t: integral(lambda s: 0.2 * pyo.cos(s) ** 2 + 0.2 * pyo.sin(s) ** 2, 0, t)  # noqa: E731
        add_stock(m, [Stretch(m.end, demand=lambda t: minimum(t, m.k), decay=decay)])
    rates = {"demand": lambda t: min(t, 0.7), "decay": lambda t: 0.2 * t}
    for found in audited(m, {0: m.held, 1: m.stock_integral}, k=0.7, end=END):
        assert found == pytest.approx([stepped_back(rates, [0.7], 0)[1]] * 2, rel=1e-7)


def test_an_integral_of_numbers_is_a_number_that_was_checked():
    assert integral(lambda x: pyo.exp(-(x**2) / 2), 1, math.inf) == pytest.approx(
        norm.sf(1) * math.sqrt(2 * math.pi), rel=1e-9
    )
    for f in (lambda x: pyo.cos(x) / x, lambda x: x**-1.5, lambda x: 1 / (1 - x)):
        with pytest.raises(ValueError, match="does not converge"):
            integral(f, 0, 1)


def test_the_audit_sees_an_integral_that_its_sum_misses():
    m = two_decisions()
    with with_fineness(0):
        m.peak = pyo.Expression(expr=integral(lambda x: 1 / (1 + (m.k * (x - 0.4)) ** 2), 0, 1))
        m.turned = pyo.Expression(expr=integral(lambda x: maximum(x, 0.5), m.end, 1))
    with np.errstate(all="ignore"):
        point = {"k": np.array([0.1, 50, 0.1]), "end": np.array([0, 0, 2])}
        errors = Audit(m, [], {}).at(point, rows=3).error
    assert (errors > 1e-7).tolist() == [False, True, True]
