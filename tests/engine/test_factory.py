"""SolverFactory("perishopt"), under Pyomo's conventions."""

import math
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverStatus
from pyomo.opt import TerminationCondition as Stop

import perishopt
from tests.helpers import built, environment, slow_case

SUFFIXES = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")


def hs71():
    """Problem 71 of Hock and Schittkowski, which is IPOPT's own example."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var([1, 2, 3, 4], bounds=(1, 5), initialize={1: 1, 2: 5, 3: 5, 4: 1})
    m.cost = pyo.Objective(expr=x[1] * x[4] * (x[1] + x[2] + x[3]) + x[3])
    m.product = pyo.Constraint(expr=x[1] * x[2] * x[3] * x[4] >= 25)
    m.sphere = pyo.Constraint(expr=sum(one**2 for one in x.values()) == 40)
    for name in SUFFIXES:
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


def solve(m, **keywords):
    return pyo.SolverFactory("perishopt").solve(m, **keywords)


@pytest.mark.parametrize(
    "imports",
    [
        "import perishopt; assert not {'pyomo', 'numpy'} & set(sys.modules); import pyomo.environ",
        slow_case("import pyomo.environ, perishopt"),
    ],
)
def test_it_is_registered_in_either_order(imports):
    script = f"import sys; {imports}; print(pyomo.environ.SolverFactory('perishopt').available())"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=environment())
    assert (done.stdout.strip(), done.stderr) == (b"True", b"")


@pytest.mark.parametrize("load", [True, False])
def test_values_and_multipliers_are_loaded_now_or_later(load):
    m = hs71()
    results = solve(m, load_solutions=load, symbolic_solver_labels=True)
    assert pyo.check_optimal_termination(results)
    assert results.problem.upper_bound == pytest.approx(17.0140173)
    assert len(results.solution) == (not load)
    if not load:
        assert (m.x[2].value, len(m.dual)) == (5, 0)
        m.solutions.load_from(results)
    assert [x.value for x in m.x.values()] == pytest.approx([1, 4.7429996, 3.8211500, 1.3794083])
    assert [m.dual[m.product], m.dual[m.sphere]] == pytest.approx([0.55229366, -0.16146856])
    bounds = [m.component(name)[m.x[1]] for name in SUFFIXES[1:]]
    assert bounds == pytest.approx([1.0878712, 1.0878712, 0])
    assert not m.x[1].stale


def test_an_upper_bounds_multiplier_is_what_raising_it_gains():
    m = built(max_price=30)
    m.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    before, gain = solve(m).problem.lower_bound, m.ipopt_zU_out[m.price]
    m.price.setub(30.0001)
    assert gain == pytest.approx((solve(m).problem.lower_bound - before) / 0.0001, rel=1e-3)


@pytest.mark.slow
def test_options_in_each_of_pyomos_ways():
    with pyo.SolverFactory("perishopt", options={"max_iter": 0}) as solver:
        m = built()
        assert solver.solve(m).solver.termination_condition == Stop.maxIterations
        assert pyo.check_optimal_termination(solver.solve(m, options={"max_iter": 50}))
        solver.options.max_iter, solver.options["max_wall_time"] = 50, 1e-6
        assert solver.solve(m).solver.termination_condition == Stop.maxTimeLimit
        assert pyo.check_optimal_termination(solver.solve(m, options_string="max_wall_time=50"))
    assert "scipy:SLSQP" in pyo.SolverFactory("perishopt:slsqp").solve(m).solver.name
    with pytest.raises(perishopt.InputError, match="Did you mean max_iter"):
        solve(m, options={"max_itr": 5})
    with pytest.raises(perishopt.InputError, match="no keyword max_iter"):
        solve(m, max_iter=5)


def test_tee_prints_the_log_to_standard_output(capsys, tmp_path):
    solve(built(), logfile=tmp_path / "log")
    assert "EXIT: Optimal" in (tmp_path / "log").read_text()
    assert capsys.readouterr().out == ""
    solve(built(), tee=True)
    assert "EXIT: Optimal" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("model", "changes", "stop"),
    [
        ("kumar_singh", {"stock_effect": 1.0}, Stop.unbounded),
        ("ghobadi", {"min_price": 60}, Stop.infeasible),
        ("ghobadi", {"unit_cost": 49}, Stop.other),
    ],
)
def test_without_a_solution_it_warns_and_loads_nothing(model, changes, stop, caplog):
    m = built(model, **changes)
    before, results = m.price.value, solve(m)
    assert (results.solver.termination_condition, m.price.value) == (stop, before)
    assert results.solver.status == SolverStatus.warning
    assert "No solution was loaded" in caplog.text


def test_equations_alone_on_a_block():
    m = pyo.ConcreteModel()
    m.part = b = pyo.Block()
    b.x = pyo.Var(bounds=(0, 5))
    b.root = pyo.Constraint(expr=b.x**2 == 2)
    assert pyo.check_optimal_termination(solve(b))
    assert b.x.value == pytest.approx(math.sqrt(2))
    assert list(m.component_objects(pyo.Objective)) == []


@pytest.mark.parametrize(
    "limit",
    [
        lambda m: m.order_quantity <= m.room,
        slow_case(lambda m: m.order_quantity / 2 - m.room / 2 <= 0),
        slow_case(lambda m: (-m.room, m.order_quantity, m.room)),
    ],
)
def test_a_param_of_inf_switches_a_limit_off(limit):
    m = built()
    m.room = pyo.Param(initialize=math.inf, mutable=True)
    m.shelf = pyo.Constraint(expr=limit(m))
    m.price.setub(m.room)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert (perishopt.solve_model(m).objective, m.dual[m.shelf]) == (pytest.approx(643.91069), 0)
    m.room = 80
    perishopt.solve_model(m)
    assert pyo.value(m.order_quantity) == pytest.approx(80)
    m.room = -math.inf
    assert perishopt.solve_model(m).status == "infeasible"


@pytest.mark.parametrize("solve", [perishopt.solve_model, pyo.SolverFactory("perishopt").solve])
def test_a_model_of_another_kind_is_refused_by_its_kind(solve):
    from pyomo import kernel

    m = kernel.block()
    m.x = kernel.variable()
    m.loss = kernel.objective(m.x**2)
    for model, cause in ((m, "pyomo.kernel"), (pyo.AbstractModel(), "abstract"), ("m.nl", "a str")):
        with pytest.raises(perishopt.InputError, match=cause):
            solve(model)
