"""Discretised differential equations: hundreds of variables, most of them held by equalities."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae

import perishopt
from perishopt.nlp.translate import translate
from perishopt.search.local.large import Attempt
from perishopt.search.propagation import Box
from perishopt.solvers.base import Ending
from tests.helpers import slow_case

A, B, DECAY, HOLDING, COST, SEASON = 200, 4, 0.08, 0.5, 10, 10


def season(elements=12, money=1.0):
    """One order, and a price that may change at any moment."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, SEASON))
    m.stock, m.price = pyo.Var(m.t), pyo.Var(m.t, bounds=(0, 50))
    m.change = dae.DerivativeVar(m.stock)
    m.flow = pyo.Constraint(
        m.t, rule=lambda m, t: m.change[t] == B * m.price[t] - A - DECAY * m.stock[t]
    )
    m.left = pyo.Param(initialize=0, mutable=True)
    m.end = pyo.Constraint(expr=m.stock[SEASON] == m.left)
    m.earned = pyo.Var(m.t)
    m.earning = dae.DerivativeVar(m.earned)
    m.account = pyo.Constraint(
        m.t,
        rule=lambda m, t: m.earning[t] == m.price[t] * (A - B * m.price[t]) - HOLDING * m.stock[t],
    )
    m.earned[0].fix(0)
    gain = money * (m.earned[SEASON] - COST * m.stock[0])
    m.profit = pyo.Objective(expr=gain, sense=pyo.maximize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if elements:
        pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    return m


def cost_at(t):
    """Of having one more unit in stock at time t."""
    return (COST + HOLDING / DECAY) * math.exp(DECAY * t) - HOLDING / DECAY


@pytest.mark.parametrize(
    ("solver", "elements", "money"),
    [
        slow_case("ipopt", 50, 1),
        ("ipopt", 12, 1e-12),
        ("casadi:ipopt", 12, 1),
        slow_case("pounce", 12, 1),
    ],
)
def test_a_price_path_agrees_with_the_maximum_principle(solver, elements, money):
    m = season(elements, money)
    outcome = perishopt.solve_model(m, solver)
    assert (outcome.status, "local optimum" in outcome.message) == ("optimal", True)
    times = list(m.t)[1:]
    prices = [(A / B + cost_at(t)) / 2 for t in times]
    assert [m.price[t].value for t in times] == pytest.approx(prices, rel=1e-4)
    assert m.dual[m.end] / money == pytest.approx(-cost_at(SEASON), rel=1e-4)


@pytest.mark.slow
def test_a_path_constraint_binds_and_has_duals():
    m = season()
    m.room = pyo.Param(initialize=500, mutable=True)
    m.shelf = pyo.Constraint(m.t, rule=lambda m, t: m.stock[t] + m.price[t] <= m.room)
    m.cap = pyo.Constraint(m.t, rule=lambda m, t: 2 * m.price[t] <= m.room / 5.5)
    before = perishopt.solve_model(m).objective
    shelf, cap = (sum(m.dual[c] for c in family.values()) for family in (m.shelf, m.cap))
    assert min(shelf, cap) > 0.1
    m.room = 500.01
    gain = (perishopt.solve_model(m).objective - before) / 0.01
    assert shelf + cap / 5.5 == pytest.approx(gain, rel=2e-3)


@pytest.mark.slow
def test_an_integral_and_finite_differences_through_the_factory():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.rate = dae.DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.u[t])
    m.x[0].fix(1)
    m.effort = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.objective = pyo.Objective(expr=m.effort)
    with pytest.raises(perishopt.InputError, match=r"[Dd]iscretise"):
        perishopt.solve_model(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=200)
    assert pyo.check_optimal_termination(pyo.SolverFactory("perishopt").solve(m))
    assert pyo.value(m.objective) == pytest.approx(math.tanh(1), rel=1e-2)


@pytest.mark.slow
def test_no_solution_is_told_apart_and_loads_nothing():
    m = season(4)
    failed = perishopt.solve_model(m, options={"max_iter": 1})
    assert (failed.status, "Maximum number" in failed.message) == ("failed", True)
    m.left = 100
    m.shelf = pyo.Constraint(expr=m.stock[0] + m.stock[SEASON] <= 150)
    assert perishopt.solve_model(m).status == "infeasible"
    m.shelf.deactivate()
    m.end.deactivate()  # Stock that is never bought now earns a holding credit.
    outcome = perishopt.solve_model(m, options={"diverging_iterates_tol": 1e13})
    assert (outcome.status, m.price[0].value) == ("unbounded", None)


def chain(objective):
    """Twenty equal variables, which start at 0."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(20), bounds=(-2, 2), initialize=0)
    m.link = pyo.Constraint(range(19), rule=lambda m, i: m.x[i] == m.x[i + 1])
    m.objective = pyo.Objective(expr=sum(map(objective, m.x.values())))
    return m


def test_a_start_on_a_saddle_is_left_for_the_best_minimum():
    m = chain(lambda x: x**4 - x**2 + x**3 / 10)
    assert perishopt.solve_model(m).status == "optimal"
    assert m.x[7].value == pytest.approx(np.roots([4, 0.3, -2]).min())


@pytest.mark.parametrize(
    ("objective", "z", "fault"),
    [
        (lambda x: (x - 1) ** 2, [1.0] * 20, ""),
        (lambda x: -(x**2), [2.0] * 20, ""),
        (lambda x: (x - 1) ** 2, [1.0] * 19 + [1.00001], "not feasible"),
        (lambda x: (x - 1) ** 2, [1.0001] * 20, "first-order"),
        (lambda x: (x - 1) ** 2, [2.0] * 20, "first-order"),  # On a bound that it should leave.
        (lambda x: -(x**2), [0.0] * 20, "second-order"),
        (pyo.log, [-1.0] * 20, "no value"),
    ],
)
def test_the_checks(objective, z, fault):
    m = chain(objective)
    m.again = pyo.Constraint(range(12), rule=lambda m, i: m.x[i] == m.x[i + 2])  # Redundant.
    with np.errstate(all="ignore"):  # As the engine calls it.
        region = Box(translate(m).program, np.zeros((0, 1)), []).region(np.zeros(1, dtype=int))
        found = Attempt(region, np.array(z), Ending.FINISHED, "").fault
    assert fault in found if fault else found == ""
