"""Each solver's own answer, with no search before it and no finishing after."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pounce
import psutil
import pyomo.environ as pyo
import pytest
from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.opt import SolverResults, TerminationCondition

import perishopt
from perishopt.nlp.problem import Problem, Scaled
from perishopt.nlp.sparse import SparseProblem
from perishopt.nlp.translate import translate
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.solvers import Ending, launcher
from perishopt.solvers.base import Task
from perishopt.solvers.paper import run_procedure
from perishopt.solvers.registry import choose_solver, create
from perishopt.solvers.session import Session
from perishopt.studies.compare import BenchmarkProblem
from perishopt.tables.input_table import one_scenario
from tests.helpers import example, run, slow_except, solved, table
from tests.solvers.test_solvers import SOLVERS

POUNCE = Path(pounce.__file__).parent / "bin" / "pounce"
ANSWER = [1, 2, 2, 5]
COUNTING = set(SOLVERS) - {"casadi:bonmin", "pyomo:asl:pounce"}


def distant_task(warm=False, rows=1):
    """A bound holds x0, an inequality x1 and x2, and an equality x3. The start breaks both."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4))
    m.circle = pyo.Constraint(expr=x[1] ** 2 + x[2] ** 2 <= 8)
    m.total = pyo.Constraint(expr=sum(x.values()) == 10)
    m.gain = pyo.Objective(expr=sum(map(pyo.log, x.values())), sense=pyo.maximize)
    unit, start, lower, upper, c_scale = (
        np.tile(np.array(values, dtype=float), (rows, 1))
        for values in ([0.5, 1, 2, 4], [0.2, 6, 0.5, 15], [0.1] * 4, [1, 20, 20, 20], [4, 2])
    )
    scaled = Scaled(translate(m).program, np.zeros((rows, 0)), unit, np.full(rows, 2.0), c_scale)
    return Task(scaled, start / unit, lower / unit, upper / unit, np.arange(rows), True, warm)


def own_answer(solver, task, /, **options):
    answers = Session(choose_solver(solver, options))(task)
    return answers, answers.z * task.scaled.x_scale


@pytest.mark.parametrize(
    "solver", slow_except(SOLVERS, "ipopt", "scipy:SLSQP", "casadi:uno", "casadi:ipopt")
)
def test_from_a_distant_start(solver):
    for warm in (False, True):
        answers, x = own_answer(solver, distant_task(warm, rows=2))
        assert x == pytest.approx(np.array([ANSWER] * 2), rel=2e-3)
        assert warm or list(answers.endings) == [Ending.FINISHED] * 2
        assert (answers.iterations > 1).all() == (solver in COUNTING)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("pyomo:multistart", {"solver": "pounce", "iterations": 2}),
        ("pyomo:scip_direct", {"limits/gap": 1e-7}),  # Pyomo's newer interface.
    ],
)
def test_pyomos_other_interfaces(solver, options):
    if solver.removeprefix("pyomo:") not in pyo.SolverFactory:
        pytest.skip("This Pyomo has no such interface.")
    answers, x = own_answer(solver, distant_task(), **options)
    assert (answers.endings[0], x[0]) == (Ending.FINISHED, pytest.approx(ANSWER, rel=2e-3))


@pytest.mark.parametrize(
    ("model", "changes", "regime", "policy"),
    [
        ("ghobadi", {}, "decay", [36.381242, 1.1360242, 1.7123502]),
        ("ghobadi", {"fix_price": 30}, "decay", None),
        ("ghobadi", {"fresh_time": 50}, "fresh", None),
        ("chowdhury", {"fix_periods": 2}, "", [31.27864, 18.79725]),
    ],
)
def test_the_papers_procedures_from_distant_starts(model, changes, regime, policy):
    policy = policy or solved(**changes)[["price", "stockout_time", "cycle_time"]].tolist()
    scenario = one_scenario(
        example(model, **changes), None, print, strict=True, known=KNOWN_COLUMNS
    )
    with np.errstate(all="ignore"):
        trial = BenchmarkProblem.of(
            1, scenario, {"regime": regime, "periods": 2, "profit": 0}, 3, 0
        )
    task, formulation = trial.task, scenario.model.formulation
    answers = run_procedure(formulation, lambda row: scenario.one(row, trial.structure), task)
    expected = pytest.approx(np.array([policy] * 3), rel=1e-6)
    assert task.start * task.scaled.x_scale != pytest.approx(np.array([policy] * 3), rel=0.05)
    assert answers.z * task.scaled.x_scale == expected


def test_the_sparse_problem_is_the_dense_one():
    task = distant_task()
    z, weights = task.start[0], np.array([0.3, -0.7])

    def matrices(kind):
        problem = kind(task.scaled, task.start, task.lower, task.upper)
        jacobian, hessian = np.zeros((2, 4)), np.zeros((4, 4))
        jacobian[problem.jacobianstructure()] = problem.jacobian(z)
        hessian[problem.hessianstructure()] = problem.hessian(z, weights, 1.5)
        vectors = (problem.gradient(z), problem.constraints(z), problem.c_lower, problem.c_upper)
        return np.hstack([problem.objective(z), *vectors, jacobian.ravel(), hessian.ravel()])

    assert matrices(SparseProblem) == pytest.approx(matrices(Problem))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("ipopt", {"linear_solver": "ma27"}),
        ("casadi:ipopt", {"linear_solver": "ma27"}),
        ("casadi:bonmin", {"linear_solver": "ma27"}),
        ("casadi:uno", {"linear_solver": "MA27", "preset": "ipopt"}),
        ("pounce", {"linear_solver": "ma27"}),
    ],
)
def test_a_solver_that_cannot_load_its_library_gives_no_answer(solver, options):
    with pytest.raises(perishopt.InputError, match="does not run with linear_solver"):
        perishopt.solve(example(), solver=solver, options=options)


@pytest.fixture
def register():
    names = []

    def registered(name, solve, **members):
        members = {"available": lambda self, exception_flag: True, "solve": solve, **members}
        pyo.SolverFactory.register(name)(type("Registered", (), members))
        names.append(name)
        return f"pyomo:{name}"

    yield registered
    for name in names:
        pyo.SolverFactory.unregister(name)


def by_pounce(m, **keywords):
    return pyo.SolverFactory("asl:pounce", executable=str(POUNCE)).solve(m, **keywords)


@pytest.mark.parametrize("stop", ["error", "licensingProblems", "infeasible", "optimal"])
def test_an_ending_with_no_point_is_never_an_answer(register, stop):
    def solve(self, m, **keywords):
        if len(m.z) == 2:  # The trial.
            return by_pounce(m, **keywords)
        results = SolverResults()
        results.solver.termination_condition = TerminationCondition(stop)
        return results

    row = solved(solver=register("idle", solve, options={}))
    assert (row["status"], stop in row["message"]) == ("failed", True)


def test_a_solver_that_takes_its_options_as_a_keyword(register):
    """As Pyomo's cyipopt does, whose compiled library pip does not install."""
    config = ConfigDict()
    for name in ("tee", "load_solutions", "options"):
        config.declare(name, ConfigValue())
    name = register("configured", lambda self, m, **given: by_pounce(m, **given), CONFIG=config)
    assert own_answer(name, distant_task())[1][0] == pytest.approx(ANSWER, rel=1e-5)
    assert own_answer(name, distant_task(), max_iter=1)[0].endings[0] == Ending.LIMIT


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("pyomo:cyipopt", {}, "PyNumero.*--solver ipopt"),
        ("pyomo:cyipot", {}, "did you mean --solver ipopt"),
        ("pyomo:pounc", {}, "did you mean pyomo:pounce"),
        ("pyomo:multistart", {"solver": "absent"}, "absent.*--option solver=pounce"),
        ("pyomo:multistart", {"iteration": 2}, "Did you mean iterations"),
        ("pyomo:mindtpy", {}, "integer variables.*--solver ipopt"),
    ],
)
def test_the_pyomo_route_says_what_is_missing(solver, options, message, monkeypatch):
    monkeypatch.setattr("perishopt.solvers.pyomo._has_pynumero", lambda: False)
    with pytest.raises(perishopt.InputError, match=message):
        create(choose_solver(solver, options))


def test_an_executable_ignores_ipopt_opt_unless_an_option_names_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ipopt.opt").write_text("max_iter 1\n")

    def ending(**options):
        return create(choose_solver("pounce", options)).solve(distant_task().problem()).ending

    assert (ending(), ending(option_file_name="ipopt.opt")) == (Ending.FINISHED, Ending.LIMIT)
    assert Path.cwd() == tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipopt", "casadi:ipopt", "pounce"])
def test_a_time_limit_is_named_and_a_count_may_be_written_as_a_real(one_row, solver):
    def row(option, status):
        done = run("solve", one_row, "--solver", solver, "--option", option, status=status)
        return table(done).iloc[0]

    assert "the time limit was reached" in row("max_wall_time=0.000001", 1)["message"]
    assert row("max_iter=1e3", 0)["status"] == "optimal"


@pytest.mark.slow
def test_on_windows_the_parent_is_watched_by_its_id(monkeypatch):
    """There, os.getppid() never changes. This runs that branch, but not on Windows."""
    monkeypatch.setattr(launcher, "sys", SimpleNamespace(platform="win32"))
    with subprocess.Popen([sys.executable, "-Ic", "import time; time.sleep(0.3)"]) as parent:
        launcher._wait_for_end_of(parent.pid)
        assert not psutil.pid_exists(parent.pid)
        launcher._wait_for_end_of(parent.pid)  # Gone already.
