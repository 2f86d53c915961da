"""Models with infinite slopes, kinks, jumps, and parts that are no number."""

from math import sqrt

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

import perishopt
from tests.helpers import CASES, built, example, slow_case, slow_except, solved

# Each is the objective over 0 <= x <= y <= 4, and its best x, y and value.
SHAPES = {
    "steep on a bound": (lambda x, y: x - 3 * x**0.5 - (y - 2) ** 2, 0, 2, 0),
    "steep on an upper bound": (lambda x, y: -((x - 1) ** 2) - pyo.sqrt(4 - y), 1, 4, 0),
    "steep on a constraint": (
        lambda x, y: -2 * pyo.sqrt(y - x) - (x - 1) ** 2 - (y - 2) ** 2,
        1.5,
        1.5,
        -0.5,
    ),
    "steep in a corner": (lambda x, y: 1 - x**0.3 - y**0.7, 0, 0, 1),
    "steep, but rising": (lambda x, y: pyo.sqrt(x) - 500 * x - (y - 2) ** 2, 1e-6, 2, 5e-4),
    "sharply curved": (lambda x, y: -(x**1.5) - x - (y - 2) ** 2, 0, 2, 0),
    "abs": (lambda x, y: x - 2 * abs(x - 1) - (y - 2) ** 2, 1, 2, 1),
    "a curved kink": (lambda x, y: x + y - 2 * abs(x**2 + y**2 - 2), 1, 1, 2),
    "min and max": (lambda x, y: MinExpression((x, 2 - x)) - MaxExpression((y, 6 - y)), 1, 3, -2),
    "up to a jump": (lambda x, y: pyo.Expr_if(x <= 1.3, x, x - 9) - (y - 2) ** 2, 1.3, 2, 1.3),
    "short of a jump": (lambda x, y: pyo.Expr_if(x >= 1.3, x - 9, x) - (y - 2) ** 2, 1.3, 2, 1.3),
    "past a jump": (lambda x, y: pyo.Expr_if(x * y >= 4, 7, 0) - x - y, 2, 2, 3),
}


@pytest.mark.parametrize("shape", slow_except(SHAPES, "steep on a bound", "abs"))
def test_a_peak_with_no_derivative(shape):
    objective, x, y, best = SHAPES[shape]
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.order = pyo.Constraint(expr=m.x <= m.y)
    m.objective = pyo.Objective(expr=objective(m.x, m.y), sense=pyo.maximize)
    outcome = perishopt.solve_model(m)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(best, abs=1e-8))
    assert (m.x.value, m.y.value) == pytest.approx((x, y), rel=1e-5)
    assert pyo.value(m.objective) == pytest.approx(best, abs=1e-8)
    assert outcome.bound >= best


@pytest.mark.slow
def test_a_fee_on_the_order_beyond_a_size_holds_it_there():
    m = built()
    m.profit.expr -= 20 * MaxExpression((0, m.order_quantity - 70)) / m.cycle_time
    outcome = perishopt.solve_model(m)
    assert outcome.objective == pytest.approx(solved(max_order_quantity=70)["profit"], rel=1e-9)


@pytest.mark.parametrize(
    "solver", ["ipopt", "slsqp", slow_case("casadi:ipopt"), slow_case("pounce")]
)
@pytest.mark.parametrize("held", [{}, {"fix_cooling": 1}, {"fix_cycle_time": 2}], ids=str)
def test_full_cooling(solver, held):
    row = {
        "base_demand": 60, "order_cost": 250, "unit_cost": 20, "holding_cost": 1, "decay_rate": 0.3,
        "selling_price": 36, "cooling_cost": 200, "cooling_power": 0.6,
    }  # fmt: skip
    model = CASES / "formulations" / "cooling.py"
    result = perishopt.solve(row | held, model=model, solver=solver).iloc[0]
    T = held.get("fix_cycle_time", sqrt(2 * 250 / 60))
    assert (result["status"], result["cooling"]) == ("optimal", 1)
    assert result["profit"] == pytest.approx(16 * 60 - 200 - 250 / T - 30 * T)


EXTENDED = """
import pyomo.environ as pyo
from formulations import ghobadi
from formulations.parts import Parameter

def build(m, regime):
    ghobadi.build(m, regime)
    if regime == {regime!r}:
        m.odd = pyo.Expression(expr={odd})
        {use}
    else:
        m.cost_odd = pyo.Expression(expr=0)

FORMULATION = ghobadi.FORMULATION.extended(
    title="Odd", parameters=[Parameter("z", "", "", minimum=-9)], build=build
)
"""
AS_COST = "m.cost_odd = pyo.Expression(expr=1e-9 * m.odd)"
AS_LIMIT = "m.cost_odd = pyo.Expression(expr=0); m.rule = pyo.Constraint(expr={} <= 1e4 + m.odd)"


@pytest.mark.parametrize(
    ("regime", "odd", "use", "deed"),
    [
        ("decay", "pyo.log(m.z)", AS_COST, "logarithm"),
        slow_case("fresh", "pyo.log(m.z)", AS_COST, "logarithm"),
        slow_case("decay", "pyo.sqrt(m.z * (1 + m.cycle_time))", AS_COST, "square root"),
        ("decay", "m.price / (m.z + 1)", AS_COST, "divides by 0"),
        slow_case("decay", "m.z ** 0.5", AS_LIMIT.format("m.price"), "power"),
        slow_case("decay", "pyo.log(m.z)", AS_LIMIT.format("m.order_quantity"), "logarithm"),
    ],
)
def test_a_regime_that_is_no_number_fails_its_row(tmp_path, regime, odd, use, deed):
    (tmp_path / "odd.py").write_text(EXTENDED.format(regime=regime, odd=odd, use=use))
    rows = [example(z=z) | {"model": "odd"} for z in (-1, 2)]
    results = perishopt.solve(rows, model=tmp_path / "odd.py", prove=False)
    assert results["status"].tolist() == ["failed", "optimal"]
    assert all(part in results["message"][0] for part in (f"regime {regime}", ": odd ", deed))


def test_a_regime_that_only_overflows_or_has_no_length_is_passed_over():
    assert solved("kumar_singh", fresh_time=1e5, stock_effect=0.1)["status"] == "optimal"
    assert solved(fresh_time=0, shortages="no")["status"] == "optimal"
