"""build, change the plain Pyomo model, solve_model."""

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression

import perishopt
from perishopt.nlp.tape import UNARY
from tests.helpers import built, slow_case, solved


def test_a_built_model_solves_to_the_papers_example():
    m = built()
    assert isinstance(m, pyo.ConcreteModel)
    outcome = perishopt.solve_model(m)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(643.91069))
    assert pyo.value(m.profit) == pytest.approx(643.91069)
    assert pyo.value(m.profit_sd) == pytest.approx(13.987, abs=5e-4)
    m.order_cost = 125
    assert perishopt.solve_model(m).objective == pytest.approx(729.85897)


@pytest.mark.parametrize(
    "solver",
    ["ipopt", slow_case("scipy:SLSQP"), slow_case("casadi:uno"), slow_case("pyomo:asl:pounce")],
)
def test_an_added_constraint_binds_and_has_a_dual(solver):
    m = built()
    m.room = pyo.Param(initialize=80, mutable=True)
    m.shelf = pyo.Constraint(expr=m.order_quantity <= m.room)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    before = perishopt.solve_model(m, solver).objective
    assert pyo.value(m.order_quantity) == pytest.approx(80, rel=1e-10)
    dual, slack_dual = m.dual[m.shelf], m.dual[m.within_cycle]
    m.room = 80.001
    assert dual == pytest.approx(
        (perishopt.solve_model(m, solver).objective - before) / 0.001, rel=1e-3
    )
    assert slack_dual == 0
    m.shelf.deactivate()
    assert perishopt.solve_model(m, solver).objective == pytest.approx(643.91069)


def test_duals_of_bounds_equalities_and_ranges_in_a_minimisation():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3])
    m.floor = pyo.Constraint(expr=2 * m.x[1] >= 4)
    m.fixed = pyo.Constraint(expr=m.x[2] == -3)
    m.range = pyo.Constraint(expr=(-5, m.x[3] + m.x[2], -4))
    m.objective = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert perishopt.solve_model(m).objective == pytest.approx(14)
    assert [m.dual[c] for c in (m.floor, m.fixed, m.range)] == pytest.approx([2, -4, -2])


def test_an_added_variable_and_cost():
    m = built()
    m.advertising = pyo.Var(bounds=(0, None))
    m.profit.expr = m.profit.expr + 20 * pyo.sqrt(m.advertising) - m.advertising
    assert perishopt.solve_model(m).objective == pytest.approx(743.91069)
    assert m.advertising.value == pytest.approx(100)


def test_a_variable_defined_by_a_nonlinear_equality():
    m = built()
    m.side = pyo.Var(bounds=(0, 9))
    m.square_bin = pyo.Constraint(expr=m.side**2 == m.order_quantity)
    assert perishopt.solve_model(m).status == "optimal"
    assert (m.side.value, pyo.value(m.order_quantity)) == (9, pytest.approx(81))


def test_fixed_variables_and_limits():
    m = built(fix_price=30, max_cycle_time=1)
    assert perishopt.solve_model(m).objective == pytest.approx(
        solved(fix_price=30, max_cycle_time=1)["profit"]
    )
    m.stockout_time.fix(0.5)
    m.cycle_time.fix(1)
    assert perishopt.solve_model(m).status == "evaluated"


def items(model, changes):
    m = pyo.ConcreteModel()
    m.item = pyo.Block(range(len(changes)))
    for block, own in zip(m.item.values(), changes, strict=True):
        built(model, block=block, **own)
    m.objective = pyo.Objective(expr=sum(b.profit for b in m.item.values()), sense=pyo.maximize)
    return m


@pytest.mark.slow
def test_mo_book_chapter_6_items_under_a_shared_storage_limit():
    plain = {
        "price_slope": 0,
        "fix_price": 30,
        "decay_rate": 0,
        "noise_mean": 0,
        "shortages": "no",
        "fresh_time": 0,
    }
    data = zip((200, 250, 200, 180), (1300, 700, 500, 2000), (1, 2.8, 1.2, 0.8), strict=True)
    m = items(
        "ghobadi",
        [plain | {"order_cost": k, "base_demand": a, "holding_cost": h} for k, a, h in data],
    )
    m.storage = pyo.Constraint(
        expr=sum(s * m.item[i].order_quantity for i, s in enumerate((3, 8, 5, 3))) <= 4000
    )
    assert perishopt.solve_model(m).status == "optimal"
    quantities = [pyo.value(block.order_quantity) for block in m.item.values()]
    assert quantities == pytest.approx([306.2, 153.2, 151.0, 367.0], abs=0.05)


@pytest.mark.slow
def test_independent_items_add_up_and_one_unbounded_item_is_found():
    m = items("kumar_singh", [{}, {"stock_effect": 0.4}])
    assert perishopt.solve_model(m).objective == pytest.approx(38.039759 + 36.905045)
    m.item[1].stock_effect = 1.0
    outcome = perishopt.solve_model(m)
    assert outcome.status == "unbounded"
    assert "item[1].cycle_time" in outcome.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "changes", "status"),
    [
        ("kumar_singh", {"stock_effect": 1.0}, "unbounded"),
        ("ghobadi", {"unit_cost": 49}, "unprofitable"),
        ("ghobadi", {"min_price": 60}, "infeasible"),
        ("ghobadi", {"fix_price": 60}, "infeasible"),
    ],
)
def test_without_a_solution_the_model_is_left_alone(model, changes, status):
    m = built(model, **changes)
    before = m.price.value
    outcome = perishopt.solve_model(m)
    assert (outcome.status, outcome.objective, m.price.value) == (status, None, before)


def test_an_impossible_nonlinear_constraint_is_infeasible():
    m = built(fix_price=30, min_cycle_time=1, shortages="no")
    m.shelf = pyo.Constraint(expr=m.order_quantity <= 10)
    outcome = perishopt.solve_model(m)
    assert outcome.status == "infeasible"
    assert "shelf" in outcome.message


def test_a_season_model_is_built_for_one_number_of_periods():
    m = built("chowdhury", None, periods=2)
    perishopt.solve_model(m)
    assert [m.prices[j].value for j in (1, 2)] == pytest.approx([31.27864, 18.79725])


@pytest.mark.slow
@pytest.mark.parametrize("name", UNARY)
def test_every_intrinsic_function(name):
    function = abs if name == "abs" else getattr(pyo, name)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2))
    shift = 1.1 if name == "acosh" else 0.1
    m.objective = pyo.Objective(expr=100 * (m.x - 0.5) ** 2 + function(m.x / 4 + shift))
    outcome = perishopt.solve_model(m)
    assert outcome.objective == pytest.approx(pyo.value(m.objective), rel=1e-12)
    assert m.x.value == pytest.approx(0.5, abs=0.01)


def test_conditionals_and_maxima():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    arms = pyo.Expr_if(m.x >= 5, (m.x - 7) ** 2, (m.x - 2) ** 2 + 1)
    m.objective = pyo.Objective(expr=arms + MaxExpression((m.x, 8)))
    assert perishopt.solve_model(m).objective == pytest.approx(8)
    assert m.x.value == pytest.approx(7)


def test_what_cannot_be_solved_is_refused_by_name():
    m = built()
    m.trucks = pyo.Var(domain=pyo.Set(initialize=[1, 2, 5]))
    m.fits = pyo.Constraint(expr=m.order_quantity <= 40 * m.trucks)
    with pytest.raises(perishopt.InputError, match="domain of trucks has gaps"):
        perishopt.solve_model(m)
    m.trucks.fix(2)
    assert perishopt.solve_model(m).status == "optimal"
    m.black_box = pyo.ExternalFunction(lambda x: x)
    m.opaque = pyo.Constraint(expr=m.black_box(m.price) <= 40)
    with pytest.raises(perishopt.InputError, match="black_box"):
        perishopt.solve_model(m)
    m.opaque.deactivate()
    m.second = pyo.Objective(expr=m.price)
    with pytest.raises(perishopt.InputError, match="objective, second"):
        perishopt.solve_model(m)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fresh_tiem": 1}, "Did you mean fresh_time"),
        ({"regime": "decya"}, "Did you mean decay"),
        ({"regime": None}, "decay and fresh"),
        ({"decay_rate": -1}, "0 or more"),
    ],
)
def test_build_validates(arguments, message):
    with pytest.raises(perishopt.InputError, match=message):
        built(**arguments)
