"""`solve_model` solves what IPOPT solves by itself, and never ends on a worse point."""

import pyomo.environ as pyo
import pytest

import perishopt
from tests.engine.textbook import PROBLEMS, model, plain_ipopt, reactor
from tests.helpers import slow_case, slow_except

# Their multipliers are not unique, do not exist, or (HS17) are ones that IPOPT only nears.
DEGENERATE = {
    "HS13", "HS17", "HS30", "HS33", "HS55", "HS108", "redundant", "redundant curve",
    "redundant sum", "a point", "complementary",
}  # fmt: skip


@pytest.mark.parametrize(
    "name",
    slow_except(PROBLEMS, "HS14", "HS71", "redundant", "at the origin"),
)
def test_the_published_optimum_with_ipopts_duals(name):
    make, least = PROBLEMS[name]
    outcome = perishopt.solve_model(m := make())
    assert outcome.status == "optimal", outcome.message
    assert outcome.objective == pytest.approx(least, rel=2e-6, abs=1e-7)
    assert pyo.value(m.objective) == pytest.approx(outcome.objective, abs=1e-9)
    assert all(c.slack() >= -1e-6 * max(1, abs(pyo.value(c.body))) for c in m.c.values())
    if name not in DEGENERATE and (plain := plain_ipopt(make())).objective <= least + 1e-5:
        assert [m.dual[c] for c in m.c.values()] == pytest.approx(plain.duals, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("name", [slow_case("HS13"), slow_case("HS46"), "redundant"])
def test_the_same_without_a_proof(name):
    make, least = PROBLEMS[name]
    outcome = perishopt.solve_model(make(), prove=False)
    assert outcome.objective == pytest.approx(least, rel=2e-6, abs=1e-7)


@pytest.mark.slow
def test_a_cusp_has_no_duals_and_says_so():
    assert "duals mean nothing" in perishopt.solve_model(PROBLEMS["HS13"][0]()).message


@pytest.mark.parametrize(
    "feed",
    slow_except(range(6500, 12001, 250), 11500),
)  # fmt: skip
def test_the_reactor_at_any_feed(feed):
    results = pyo.SolverFactory("perishopt").solve(m := reactor(feed))
    assert pyo.check_optimal_termination(results)
    assert pyo.value(m.objective) == pytest.approx(plain_ipopt(reactor(feed)).objective, rel=1e-7)


def test_a_dual_where_the_optimum_is_at_zero():
    perishopt.solve_model(m := PROBLEMS["at the origin"][0]())
    assert [m.dual[c] for c in m.c.values()] == pytest.approx([4, 2])


def test_a_constraint_that_only_touches_has_a_dual_of_zero():
    perishopt.solve_model(m := PROBLEMS["HS17"][0]())
    assert [m.dual[c] for c in m.c.values()] == pytest.approx([2, 0], abs=1e-9)


def test_inconsistent_equalities_are_not_dropped():
    m = model([0, 0], lambda x, y: x**2 + y**2, lambda x, y: [x + y == 2, x == y, x + 2 * y == 4])
    assert perishopt.solve_model(m).status == "infeasible"


@pytest.mark.parametrize("name", ["HS14", slow_case("HS71"), slow_case("at the origin")])
@pytest.mark.parametrize("free", [0, 1])
def test_variables_fixed_at_the_answer_are_feasible(name, free):
    make, least = PROBLEMS[name]
    perishopt.solve_model(m := make())
    for k, variable in enumerate(list(m.x.values())[free:]):
        variable.fix(variable.value + 1e-12 * (-1) ** k)
    outcome = perishopt.solve_model(m)
    assert outcome.objective == pytest.approx(least, rel=1e-6), outcome.message


def test_variables_fixed_elsewhere_are_not():
    m = PROBLEMS["HS14"][0]()
    perishopt.solve_model(m)
    m.x.fix()
    m.x[0].fix(m.x[0].value + 1e-5)
    assert perishopt.solve_model(m).status == "infeasible"


@pytest.mark.parametrize("solve", [perishopt.solve_model, pyo.SolverFactory("perishopt").solve])
def test_slack_is_the_right_hand_side_less_the_body(solve):
    def limits(x, y):
        return [x + y <= 1, x <= 5, y >= -3, pyo.inequality(-10, x - y, 2)]

    m = model([0, 0], lambda x, y: (x - 1) ** 2 + (y - 1) ** 2, limits)
    m.slack = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert [m.slack[c] for c in m.c.values()] == pytest.approx([0, 4.5, -3.5, 2], abs=1e-9)
