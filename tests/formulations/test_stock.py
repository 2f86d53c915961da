"""`add_stock` against a step-by-step integration of the stock equation, and its refinement."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.integrate import solve_ivp

import perishopt
from formulations.parts import Stretch, add_stock, weighted
from formulations.parts.quadrature import with_fineness
from formulations.parts.stock import pieces_of
from perishopt.models.audit import Audit, all_pieces
from tests.helpers import run, slow_case, slow_except

TOTALS = ("stock_integral", "units_sold", "units_spoiled", "backlog_integral", "units_lost")


def weight(t):
    return pyo.exp(-0.3 * t)


def rate(value, t):
    return value(t) if callable(value) else value


def stepped(stretches, opening):
    """From the opening stock forwards, with plain numbers: the closing stock, and the totals."""
    state = np.r_[opening, np.zeros(2 * len(TOTALS))]
    for start, s in zip([0, *(s.until for s in stretches)], stretches, strict=False):

        def slopes(z, y, s=s, start=start):
            t = start + (s.until - start) * max(z, 1e-3) ** 4  # A rate may be infinite at first.
            stock, demand, inflow = y[0], rate(s.demand, t), rate(s.inflow, t)
            if s.waits is None:
                sold, spoiled = demand + rate(s.stock_effect, t) * stock, rate(s.decay, t) * stock
                totals = [stock, sold, spoiled, 0, 0]
            else:
                sold, spoiled = demand * rate(s.waits, stretches[-1].until - t), 0
                totals = [0, sold, 0, -stock, demand - sold]
            change = [inflow - sold - spoiled, *totals, *(weight(t) * x for x in totals)]
            return 4 * z**3 * (s.until - start) * np.array(change)

        state = solve_ivp(slopes, (0, 1), state, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    return state[0], state[1:]


def symbolic(stretches):
    """The same stretches, ending at Vars."""
    m = pyo.ConcreteModel()
    m.until = pyo.Var(range(len(stretches)), initialize=dict(enumerate(s.until for s in stretches)))
    fields = ("demand", "decay", "stock_effect", "inflow", "waits", "delivery")
    return m, [
        Stretch(m.until[k], **{name: getattr(s, name) for name in fields})
        for k, s in enumerate(stretches)
    ]


CYCLES = {
    "steady": [
        Stretch(1, demand=50, decay=0.4, stock_effect=0.2),
        Stretch(2, demand=40, waits=0.7),
    ],
    "no rates": [Stretch(1, demand=50), Stretch(1.5), Stretch(2, demand=40, waits=0)],
    "hyperbolic": [Stretch(1, demand=5), Stretch(2, demand=40, waits=lambda w: 0.9 / (1 + 3 * w))],
    "exponential": [
        Stretch(1, demand=5),
        Stretch(2, demand=40, waits=lambda w: pyo.exp(-2 * w)),
        Stretch(2.5, demand=20, waits=lambda w: pyo.exp(-2 * w)),
    ],
    "trend": [
        Stretch(1, demand=lambda t: 50 + 9 * t, decay=0.3),
        Stretch(2, demand=lambda t: 60 / (1 + t), decay=lambda t: 0.1 + 0.2 * t),
        Stretch(3, demand=lambda t: 9 * t**2, waits=lambda w: 1 / (1 + w**2)),
    ],
    "linear trends": [
        Stretch(1, demand=lambda t: 20 + 9 * t, decay=0.3, inflow=lambda t: 90 - 4 * t),
        Stretch(1.1, demand=lambda t: 9 * t, stock_effect=0.2, inflow=70),
    ],
    "linear trends, followed back": [
        Stretch(1, demand=lambda t: 5 * (9 - t), decay=1.3, stock_effect=0.2),
        Stretch(1.5, demand=lambda t: 50 + t, inflow=lambda t: 8 * t),
        Stretch(3, demand=lambda t: 3 - t, decay=0.01),
    ],
    "steady drain": [
        Stretch(1, demand=20, decay=0.3, inflow=lambda t: 90 / (1 + t)),
        Stretch(2, demand=lambda t: 9 * t**2, decay=0.5, stock_effect=0.2, inflow=60),
    ],
    "steady drain, followed back": [
        Stretch(1, demand=lambda t: 50 * pyo.exp(-t), decay=0.6, stock_effect=0.2),
        Stretch(2, demand=lambda t: 9 * t**2, decay=0.1, inflow=lambda t: pyo.exp(t)),
        Stretch(3, demand=lambda t: 9 + pyo.sin(4 * t)),
    ],
    "weibull": [
        Stretch(1, demand=50, decay=lambda t: 0.2 * (t / 2) ** -0.5, stock_effect=0.3),
        Stretch(2, demand=lambda t: 9 * pyo.sqrt(t), decay=lambda t: 0.2 * (t / 2) ** -0.5),
    ],
    "expiry": [Stretch(2, demand=9, decay=lambda t: 1 / (3 - t), stock_effect=lambda t: 0.2 * t)],
    "no antiderivative": [Stretch(2, demand=50, decay=lambda t: 0.3 + 0.2 * pyo.sin(3 * t))],
    "topped up": [
        Stretch(1, demand=50, decay=0.2),
        Stretch(1.5, demand=50, decay=lambda t: 0.2 * t, inflow=lambda t: 30 * t),
        Stretch(2, demand=50, decay=0.2, inflow=20),
        Stretch(3, demand=50, decay=0.2),
    ],
    "made": [
        Stretch(1, demand=20, decay=0.3, stock_effect=0.1, inflow=90),
        Stretch(2, demand=lambda t: 9 * t, decay=lambda t: 0.2 * t, inflow=lambda t: 50 - t),
    ],
    "backlog made up": [
        Stretch(1, demand=20),
        Stretch(2, demand=20, waits=1),
        Stretch(2.2, demand=20, waits=1, inflow=50),
        Stretch(2.4, demand=lambda t: 9 * t, waits=0.8, inflow=50),
    ],
}


@pytest.mark.parametrize("fineness", [1, slow_case(2)])
@pytest.mark.parametrize(
    "name", slow_except(CYCLES, "steady", "hyperbolic", "trend", "weibull", "topped up", "made")
)
def test_the_totals_are_those_of_the_stock_equation(name, fineness):
    m, stretches = symbolic(CYCLES[name])
    with with_fineness(fineness):
        add_stock(m, stretches)
        results = {total: m.component(total) for total in TOTALS}
        results |= {f"weighted {total}": weighted(m.component(total), weight) for total in TOTALS}
    results |= {"opening": m.initial_stock, "ordered": m.order_quantity}
    results["closing"] = m.component(f"stretch_{len(stretches)}").closing_stock
    point = {variable.name: variable.value for variable in m.until.values()}
    terms = Audit(m, all_pieces(m), results).at(point, rows=1).results

    for side in ("stated", "integrated"):  # By the model's expressions, and by their audit.
        *totals, opening, ordered, closing = (getattr(t, side).item() for t in terms.values())
        last, expected = stepped(CYCLES[name], opening)
        assert totals == pytest.approx(expected, rel=2e-6 if name == "weibull" else 1e-8, abs=1e-8)
        assert closing == pytest.approx(last, abs=1e-4 if name == "weibull" else 1e-7)
        assert ordered == pytest.approx(totals[1] + totals[2] + max(closing, 0), rel=1e-8) or (
            name == "backlog made up"  # At these times it is not cleared.
        )


def test_constant_rates_and_linear_trends_get_closed_forms():
    for name in ("steady", "hyperbolic", "exponential", "trend", "linear trends, followed back"):
        m, stretches = symbolic(CYCLES[name])
        add_stock(m, stretches)
        assert any(stretch.has_quadrature for stretch in pieces_of(m)) == (name == "trend")


def test_each_delivery_brings_just_enough():
    m = pyo.ConcreteModel()
    short = Stretch(1, demand=10, waits=0.5, price=3)
    first = Stretch(2, demand=10, price=lambda t: 4 - t)
    add_stock(m, [short, first, Stretch(5, demand=10, price=1, delivery=True)], left_over=7)
    found = [m.initial_stock, m.peak_stock, m.order_quantity, m.stock_integral, m.sales_value]
    assert list(map(pyo.value, found)) == pytest.approx([10, 37, 52, 5 + 45 + 21, 15 + 25 + 30])


def test_production_with_backorders_is_the_textbooks():
    m = pyo.ConcreteModel()
    m.t = pyo.Var(range(4), bounds=(0, 50), initialize=lambda _, k: k + 1)
    inflows, waits = (100, 0, 0, 100), (None, None, 1, 1)
    add_stock(m, [Stretch(m.t[k], demand=40, inflow=inflows[k], waits=waits[k]) for k in range(4)])
    cost = (90 + 2 * m.stock_integral + 6 * m.backlog_integral) / m.t[3]
    m.cost = pyo.Objective(expr=cost)
    outcome = perishopt.solve_model(m)
    rate = 2 * 0.6 * 6 / 8
    assert (outcome.status, outcome.objective) == (
        "optimal",
        pytest.approx((2 * 90 * 40 * rate) ** 0.5),
    )
    lot = (2 * 90 * 40 / rate) ** 0.5
    assert pyo.value(m.order_quantity) == pytest.approx(lot, rel=1e-6)
    assert pyo.value(m.peak_stock) == pytest.approx(lot * 0.6 * 6 / 8, rel=1e-6)


@pytest.mark.parametrize("trend", [lambda t: 3 - t, lambda t: -(t - 3), lambda t: (3 - t) ** 3])
def test_demand_is_kept_from_going_negative_however_it_is_written(trend):
    m = pyo.ConcreteModel()
    m.price, m.until = pyo.Var(), pyo.Var(bounds=(0, None))
    add_stock(m, [Stretch(m.until, demand=lambda t: (10 - m.price) * trend(t))])
    for price, until, allowed in ((9, 2, True), (11, 2, False), (9, 4, False)):
        m.price.value, m.until.value = price, until
        assert all(pyo.value(c.expr) for c in m.component_data_objects(pyo.Constraint)) == allowed


@pytest.mark.slow
def test_a_built_model_can_be_cloned_and_weighted_again():
    m, stretches = symbolic(CYCLES["trend"])
    add_stock(m, stretches)
    copy = m.clone()
    m.until[0].value = 0.1
    assert pyo.value(weighted(copy.stock_integral, weight)) == pytest.approx(
        stepped(CYCLES["trend"], pyo.value(copy.initial_stock))[1][len(TOTALS)]
    )


MODEL = """
import pyomo.environ as pyo
from formulations.parts import Decision, Formulation, Parameter, Stretch, add_stock, maximum

def build(m, regime):
    add_stock(m, [Stretch(m.cycle_time, demand=lambda t: {demand})])
    m.revenue = pyo.Expression(expr=m.units_sold)
    m.cost_time = pyo.Expression(expr=m.cycle_time / 1e4)

FORMULATION = Formulation(
    title="Burst",
    parameters=[Parameter("k", "Steepness", "1/time")],
    decisions=[Decision("cycle_time", "Length", "time", minimum=1, maximum=2)],
    build=build,
    example=dict(k=1),
)
"""


def written(tmp_path, demand):
    (tmp_path / "burst.py").write_text(MODEL.format(demand=demand))
    return tmp_path / "burst.py"


def test_only_the_rows_that_need_finer_sums_get_them(tmp_path):
    path, steepness = written(tmp_path, "m.k / (1 + m.k * t) ** 2"), [0.1, 9, 200, 1e6]
    results = perishopt.solve([{"k": k, "fix_cycle_time": 2} for k in steepness], model=path)
    assert set(results["status"]) == {"evaluated"}
    assert results["revenue"].tolist() == pytest.approx(
        [2 * k / (1 + 2 * k) for k in steepness], rel=3e-7
    )
    with with_fineness(0):  # The sums that the search starts from would not have done.
        coarse = perishopt.build(path, k=9, fix_cycle_time=2)
    assert pyo.value(coarse.revenue) != pytest.approx(18 / 19, rel=1e-5)


@pytest.mark.slow
def test_a_built_model_on_coarse_sums_is_not_called_optimal(tmp_path):
    path = written(tmp_path, "m.k / (1 + m.k * t) ** 2")
    assert perishopt.solve_model(perishopt.build(path, k=1)).objective == pytest.approx(
        2 / 3 - 2e-4
    )
    outcome = perishopt.solve_model(perishopt.build(path, k=1e4))
    assert (outcome.status, outcome.objective) == ("failed", None)
    assert "too coarse" in outcome.message


@pytest.mark.slow
def test_a_guard_that_acts_at_an_unknown_moment_fails_and_check_sees_it(tmp_path):
    path = written(tmp_path, "maximum(0, pyo.sin(9 * m.k * t))")
    row = perishopt.solve({"k": 1, "fix_cycle_time": 2}, model=path).iloc[0]
    assert (row["status"], math.isnan(row["profit"])) == ("failed", True)
    assert "Begin a new Stretch" in row["message"]
    assert "DIFFERS" in run("check", path, "--draws", 2, status=1).stdout


def test_demand_that_dips_below_zero_within_a_stretch_fails(tmp_path):
    path = written(tmp_path, "(t - 0.5) ** 2 - m.k / 10")
    results = perishopt.solve([{"k": 1}, {"k": 0}], model=path)
    assert results["status"].tolist() == ["failed", "optimal"]
    assert "Demand is negative within stretch_1" in results["message"][0]
    assert "Demand is negative" in run("check", path, status=2).stderr
