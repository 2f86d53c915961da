"""What the `pyomo:` route does for each kind of solver, and what no solver may read unasked.

The quick tests use POUNCE and PySCIPOpt, which pip installs. The slow ones run real executables,
and skip where those are not on PATH.
"""

import re
import shutil
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.opt import ProblemFormat

import perishopt
from perishopt.nlp.problem import Problem, Scaled
from perishopt.nlp.translate import translate
from perishopt.solvers import Answer, Ending
from perishopt.solvers.bonmin import MixedIntegerBonmin
from perishopt.solvers.host import open_solver
from perishopt.solvers.pyomo_model import as_pyomo
from perishopt.solvers.registry import choose_solver, create
from perishopt.solvers.solver_files import reason_in_log
from perishopt.solvers.trust_region import solve_in_boxes
from tests.helpers import ROOT, example
from tests.solvers.test_adaptors import by_pounce, register  # noqa: F401

GHOBADI_PROFIT = 643.91069
# Each of these would stop its solver before it had done anything.
STRAY_FILES = dict.fromkeys(("ipopt.opt", "bonmin.opt", "couenne.opt"), "max_iter 0\n") | {
    "scip.set": "limits/time = 0\n"
}


def executable(name):
    """A solver as a test's parameter, if its executable is installed."""
    absent = pytest.mark.skipif(not shutil.which(name), reason=f"{name} is not on PATH.")
    return pytest.param(f"pyomo:{name}", marks=[pytest.mark.slow, absent])


def problem_of(loss, *constraints, start=(1, 2), warm=False, domain=pyo.Reals):
    """A Problem in x and y, with no bounds and no scaling."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(domain=domain)
    m.loss = pyo.Objective(expr=loss(m.x, m.y))
    m.rules = pyo.Constraint(range(len(constraints)), rule=lambda m, k: constraints[k](m.x, m.y))
    ones = np.ones((1, 2))
    scales = ones, np.ones(1), np.ones((1, len(constraints)))
    scaled = Scaled(translate(m).program, np.zeros((1, 0)), *scales)
    return Problem(scaled, ones * start, -np.inf * ones, np.inf * ones, warm)


def bowl(x, y):
    return (x - 3) ** 4 + (x - 3) ** 2 + (y + 1.2) ** 2


def opened(name, **options):
    return open_solver(choose_solver(name, options))


def solved_by(solver, model="ghobadi", **options):
    return perishopt.solve(example(model), solver=solver, options=options, prove=False).iloc[0]


@pytest.mark.parametrize("reads_conditionals", [True, False])
def test_the_trial_finds_out_whether_a_solver_reads_conditionals(
    register,  # noqa: F811
    tmp_path,
    reads_conditionals,
):
    had_conditional = []

    def solve(self, m, **keywords):
        m.write(str(tmp_path / "model.nl"))
        had_conditional.append(bool(re.search("^o35", (tmp_path / "model.nl").read_text(), re.M)))
        if had_conditional[-1] and not reads_conditionals:
            raise ApplicationError("It did not exit normally.")
        return by_pounce(m, **keywords)

    name = register("nl_reader", solve, options={}, problem_format=lambda self: ProblemFormat.nl)
    assert solved_by(name)["profit"] == pytest.approx(GHOBADI_PROFIT)
    assert (had_conditional[0], had_conditional[-1]) == (True, reads_conditionals)


def test_without_conditionals_a_minimum_and_a_maximum_hold_on_both_sides():
    problem = problem_of(lambda x, y: MinExpression((x, y)) + 10 * MaxExpression((x**2, y)))
    m = as_pyomo(problem, conditionals=False)
    for point in ([1.0, 2.0], [5.0, 2.0], [-3.0, 4.0]):
        m.z.set_values(dict(enumerate(point)))
        assert pyo.value(m.objective) == pytest.approx(problem.objective(np.array(point)))


def test_a_global_solvers_box_moves_until_it_holds_the_optimum():
    boxes = []

    def nearest_to_the_bottom(box):
        boxes.append((box.lower, box.upper))
        return Answer(np.clip([3, -1.2], box.lower, box.upper), Ending.FINISHED, "")

    answer = solve_in_boxes(problem_of(bowl, warm=True), nearest_to_the_bottom)
    assert (answer.ending, list(answer.z)) == (Ending.FINISHED, [3, -1.2])
    assert len(boxes) > 1
    assert np.isfinite(boxes).all()


def test_a_global_solver_cannot_trade_its_start_for_a_worse_point():
    problem = problem_of(bowl, start=(3, -1.2), warm=True)
    answer = solve_in_boxes(problem, lambda box: Answer(box.upper, Ending.FINISHED, ""))
    assert answer.ending == Ending.STALLED
    assert answer.z == pytest.approx([3, -1.2], abs=0.01)


@pytest.mark.parametrize("solver", ["pyomo:scip_direct", executable("scip")])
def test_scip_solves_ghobadi_with_no_options(solver):
    if solver.removeprefix("pyomo:") not in pyo.SolverFactory:
        pytest.skip("This Pyomo has no such interface.")
    row = solved_by(solver)
    assert (row["status"], row["solver"]) == ("optimal", solver)
    assert row["profit"] == pytest.approx(GHOBADI_PROFIT)


@pytest.mark.parametrize("solver", ["pounce", executable("ipopt"), executable("bonmin")])
def test_ipopt_may_not_relax_a_constraint(solver):
    problem = problem_of(lambda x, y: pyo.exp(x) + pyo.exp(y), lambda x, y: x + y >= 0)
    assert opened(solver).solve(problem).z.sum() >= 0
    assert opened(solver, bound_relax_factor=1e-6).solve(problem).z.sum() < 0


@pytest.mark.parametrize("solver", ["ipopt", "pounce", executable("ipopt")])
def test_a_failed_restoration_or_a_divergence_leaves_a_point_for_the_checks(solver):
    ipopt = opened(solver)
    no_root = problem_of(lambda x, y: x + y**2, lambda x, y: x**1.5 + x + y**2 + 1 == 0)
    z, ending, words = ipopt.solve(no_root)
    assert re.search("Restoration|get back to a feasible point", words)
    assert (ending, z[0]) == (Ending.STALLED, pytest.approx(0, abs=1e-6))
    z, ending, _ = ipopt.solve(problem_of(lambda x, y: y**2 - x**2, lambda x, y: x + y >= 0))
    assert (ending, z[0] > 1e9) == (Ending.STALLED, True)


def test_a_solvers_files_are_removed_even_if_it_breaks(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    for options, ending in (({}, Ending.FINISHED), ({"max_itr": 1}, Ending.ERROR)):
        assert create(choose_solver("pounce", options)).solve(problem_of(bowl)).ending == ending
    assert list(tmp_path.iterdir()) == []


def test_a_failure_is_told_by_its_first_error():
    log = (
        "[reader.c:1] ERROR: in /t/a.pyomo.nl: tanh\n[main.c:2] ERROR: Error <-2> in call\n=====\n"
    )
    assert reason_in_log(log) == "in: tanh"
    assert reason_in_log("Solver 1.0\nUnknown keyword\n") == "Unknown keyword"


@pytest.fixture
def stray_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in STRAY_FILES.items():
        Path(name).write_text(text)


@pytest.mark.usefixtures("stray_files")
@pytest.mark.parametrize(
    "solver", ["bonmin", executable("ipopt"), executable("bonmin"), executable("scip")]
)
def test_stray_option_files_are_ignored(solver):
    z, ending, _ = opened(solver).solve(problem_of(bowl))
    assert ending in (Ending.FINISHED, Ending.STALLED)
    assert np.ravel(z) == pytest.approx([3, -1.2], abs=1e-2)


@pytest.mark.usefixtures("stray_files")
def test_the_search_for_whole_numbers_ignores_them_too():
    z, ending, _ = MixedIntegerBonmin(timeout=60).solve(problem_of(bowl, domain=pyo.Integers))
    assert (ending, np.ravel(z)) == (Ending.FINISHED, pytest.approx([3, -1], abs=1e-5))


@pytest.mark.parametrize("name", STRAY_FILES)
def test_no_pyomo_solver_runs_beside_an_option_file(register, tmp_path, monkeypatch, name):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    Path(name).touch()
    saw_it = []

    def solve(self, m, **keywords):
        saw_it.append(Path(name).exists())
        return by_pounce(m, **keywords)

    opened(register("looking", solve, options={}))
    assert (saw_it, Path.cwd()) == ([False], tmp_path)


@pytest.mark.usefixtures("stray_files")
@pytest.mark.parametrize("solver", ["bonmin", executable("bonmin")])
def test_bonmin_obeys_the_option_file_that_is_named(solver):
    Path("bonmin.opt").rename("mine.opt")
    with pytest.raises(perishopt.InputError, match="does not run with option_file_name"):
        opened(solver, option_file_name="mine.opt")
    with pytest.raises(perishopt.InputError, match=r"Cannot read .*absent\.opt"):
        opened(solver, option_file_name="absent.opt")


def test_trust_constr_takes_its_barrier_options():
    solver = opened("trust-constr", initial_barrier_parameter=0.01, initial_barrier_tolerance=0.01)
    assert solver.solve(problem_of(bowl)).z == pytest.approx([3, -1.2], abs=1e-5)


@pytest.mark.parametrize("solver", [executable("ipopt"), executable("scip"), executable("bonmin")])
def test_an_executable_agrees_with_the_default_on_the_papers_examples(solver):
    found, expected = (
        perishopt.solve(ROOT / "data" / "papers.csv", solver=name, prove=False, jobs=1)
        for name in (solver, "ipopt")
    )
    assert list(found["status"]) == list(expected["status"])
    assert list(found["profit"]) == pytest.approx(list(expected["profit"]), rel=1e-8)


@pytest.mark.parametrize("solver", [executable("ipopt"), executable("scip")])
def test_an_executable_agrees_with_the_default_on_a_robust_policy(solver):
    scenarios = [example(base_demand=demand) for demand in (180, 220)]
    found, expected = (
        perishopt.robust(scenarios, solver=name, prove=False, jobs=1).iloc[0]
        for name in (solver, "ipopt")
    )
    assert (found["status"], found["solver"]) == ("optimal", solver)
    assert found["objective"] == pytest.approx(expected["objective"], rel=1e-8)


@pytest.mark.slow
def test_a_solver_that_stops_at_a_poor_feasible_point_never_makes_a_row_infeasible(register):  # noqa: F811
    """The search has no feasible start of its own here, because of the model's equation."""

    def solve(self, m, **keywords):
        m.objective.expr = (m.z[0] - 22) ** 2
        return by_pounce(m, **keywords)

    model = ROOT / "docs" / "examples" / "imperfect_lots.py"
    name = register("lazy", solve, options={})
    row = perishopt.solve(perishopt.template(model), model=model, solver=name, prove=False).iloc[0]
    assert row["status"] in ("failed", "optimal"), row["message"]


@pytest.mark.parametrize("solver", [executable("ipopt"), executable("scip")])
@pytest.mark.parametrize("name", ["imperfect_lots", "joint_replenishment"])
def test_an_executable_agrees_with_the_default_on_an_equation_and_on_whole_numbers(solver, name):
    model = ROOT / "docs" / "examples" / f"{name}.py"
    found, expected = (
        perishopt.solve(perishopt.template(model), model=model, solver=each, prove=False).iloc[0]
        for each in (solver, "ipopt")
    )
    assert (found["status"], found["solver"]) == ("optimal", solver)
    assert found["profit"] == pytest.approx(expected["profit"], rel=1e-8)
