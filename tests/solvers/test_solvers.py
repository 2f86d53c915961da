import subprocess
import sys
from pathlib import Path

import pounce
import pyomo.environ as pyo
import pytest
from pyomo.opt import ProblemFormat

import perishopt
from formulations.parts import Scenario
from formulations.procedures.chowdhury import closed_form_prices
from formulations.procedures.ghobadi import alternate
from tests.helpers import (
    CASES,
    ROOT,
    disagreements,
    environment,
    example,
    run,
    solved,
    table,
)

SOLVERS = [
    "ipopt",
    "scipy:SLSQP",
    "scipy:trust-constr",
    "casadi:uno",
    "casadi:bonmin",
    "casadi:sqpmethod",
    "casadi:ipopt",
    "pyomo:asl:pounce",
]
POUNCE = Path(pounce.__file__).parent / "bin" / "pounce"
PAPERS_PROFITS = [
    643.91069,
    2407.1584,
    31.444023,
    2407.1585,
    38.039759,
    233.80987,
    1490.95976,
    5665.865,
    5665.865,
    5635.0742,
    8115.95,
    8497.4837,
    9122.6096,
]


@pytest.mark.slow
@pytest.mark.parametrize("solver", [*SOLVERS, "paper"])
def test_every_solver_on_the_papers_examples(solver):
    results = perishopt.solve(ROOT / "data" / "papers.csv", solver=solver)
    # The papers give procedures for ghobadi, and for up to three prices.
    covered = [0, 5, 9, 10, 11] if solver == "paper" else range(len(results))
    assert list(results.index[results["status"] != "failed"]) == list(covered)
    for row in (row for row in covered if row < len(PAPERS_PROFITS)):
        assert results["profit"][row] == pytest.approx(PAPERS_PROFITS[row], rel=1e-7)
    assert results["solver"][0] in (solver, "casadi:ipopt")


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["pyomo:asl:pounce", "scipy:SLSQP"])
def test_zero_rates_and_other_units_on_other_solvers(solver):
    assert disagreements(perishopt.solve(CASES / "hard.csv", solver=solver)) == {}


def test_the_ghobadi_procedure_in_both_regimes():
    assert disagreements(perishopt.solve(CASES / "published" / "ghobadi.csv", solver="paper")) == {}
    row = solved(solver="paper", fresh_time=50)
    assert (row["regime"], row["profit"]) == ("fresh", pytest.approx(766.540159166))


def test_the_procedures_own_answers_before_any_polish():

    policy = alternate(Scenario(**example(), shortages="yes", min_price=0, max_price=99))
    assert list(policy.values()) == pytest.approx([36.381242, 1.1360242, 1.7123502])
    for periods, horizon, prices in (
        (1, 100, [25.037945]),
        (2, 100, [31.27864, 18.79725]),
        (3, 99, [33.829502, 25.032135, 16.250777]),
    ):
        s = Scenario(**example("chowdhury", horizon=horizon), periods=periods, variant="published")
        assert closed_form_prices(s)["prices"] == pytest.approx(prices)


@pytest.mark.parametrize(
    ("model", "changes", "reason"),
    [
        ("kapoor", {}, "has none"),
        ("ghobadi", {"max_price": 30}, "limit on price"),
        ("ghobadi", {"impatience": 0}, "impatience"),
        ("chowdhury", {}, "max_periods=3"),
        ("chowdhury", {"fix_periods": 3, "horizon": 160}, "not concave"),
        ("chowdhury", {"fix_periods": 3, "horizon": 118.8}, "negative"),
    ],
)
def test_a_procedure_that_does_not_apply_says_why(model, changes, reason):
    row = solved(model, "paper", **changes)
    assert row["status"] == "failed"
    assert "does not apply" in row["message"]
    assert reason in row["message"]


def test_a_solver_with_no_conditional_is_usable(tmp_path):
    @pyo.SolverFactory.register("plain_algebra")
    class PlainAlgebra:
        def __init__(self):
            self.options = {}

        def available(self, exception_flag):
            return True

        def solve(self, m, **settings):
            m.write(str(tmp_path / "model.bar"), ProblemFormat.bar)  # Refuses any Expr_if.
            return pyo.SolverFactory("asl:pounce", executable=str(POUNCE)).solve(m, **settings)

    for changes, profit in (({}, 643.91069), ({"decay_rate": 0}, 766.540159166)):
        assert solved(solver="pyomo:plain_algebra", **changes)["profit"] == pytest.approx(profit)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("typed", "name"),
    [("slsqp", "scipy:SLSQP"), ("uno", "casadi:uno"), ("pounce", "pyomo:asl:pounce")],
)
def test_a_bare_name_works(typed, name):
    assert solved(solver=typed)["solver"] == name


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("ipop", {}, "Did you mean ipopt"),
        ("scipy", {}, "could be scipy:SLSQP or scipy:trust-constr"),
        ("pyomo:no_such_solver", {}, "install it"),
        ("cyipopt", {"max_itr": 5}, "max_itr"),
        ("ipopt", {"tol": -1}, "tol"),
        ("paper", {"tol": 1}, "takes no options"),
        *((solver, {"max_itr": 5}, "max_itr") for solver in SOLVERS[1:]),
    ],
)
def test_a_bad_solver_or_option_stops_the_run(solver, options, message):
    with pytest.raises(perishopt.InputError, match=message):
        perishopt.solve(example(), solver=solver, options=options)


@pytest.mark.parametrize(
    ("solver", "option"),
    [
        ("scipy:SLSQP", "maxiter"),
        ("trust-constr", "maxiter"),
        ("uno", "max_iterations"),
        ("casadi:ipopt", "max_iter"),
        ("sqpmethod", "max_iter"),
        ("pounce", "max_iter"),
    ],
)
def test_options_reach_the_solver_and_its_limit_fails_the_row(solver, option):
    assert perishopt.solve(example(), solver=solver, options={option: 1})["status"][0] == "failed"


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipopt", "bonmin", "uno", "pounce"])
def test_logs_appear_only_when_asked_for_and_never_in_the_csv(one_row, solver):
    quiet, verbose = (
        run("solve", one_row, "--solver", solver, *flag, process=True)
        for flag in ([], ["--verbose"])
    )
    assert quiet.stdout == verbose.stdout
    assert len(quiet.stdout.splitlines()) == 2
    assert len(quiet.stderr.splitlines()) == 1 < len(verbose.stderr.splitlines())


@pytest.mark.slow
def test_an_ipopt_opt_file_is_ignored(one_row):
    (one_row.parent / "ipopt.opt").write_text("max_iter 0\n")
    done = run("solve", one_row, "--option", "tol=1", cwd=one_row.parent, process=True)
    assert table(done)["status"][0] == "optimal"


@pytest.mark.slow
def test_loading_ipopt_spares_scipy_but_leaves_cyipopt_whole():
    pytest.importorskip("cyipopt")
    script = (
        "import sys; from perishopt.solvers.ipopt import problem_class; first = problem_class()\n"
        "assert 'scipy' not in sys.modules\n"
        "import cyipopt; assert cyipopt.Problem is first\n"
        "print(round(cyipopt.minimize_ipopt(lambda x: (x[0] - 3) ** 2, [0.0]).x[0], 4))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=environment())
    assert done.stdout.split()[-1:] == [b"3.0"], done.stderr


@pytest.mark.slow
def test_without_cyipopt_the_ipopt_in_casadi_runs(one_row, tmp_path):
    (tmp_path / "cyipopt.py").write_text("raise ImportError('not here')")
    hidden = "import sys; sys.modules['cyipopt'] = None; from perishopt.cli import main; main()"
    absent = subprocess.run(
        [sys.executable, "-c", hidden, "solve", one_row],
        capture_output=True,
        text=True,
        env=environment(),
    )
    for done in (absent, run("solve", one_row, env=environment(tmp_path))):
        row = table(done).iloc[0]
        assert (row["solver"], row["profit"]) == ("casadi:ipopt", pytest.approx(643.91069))


def test_the_solvers_command_tries_each():
    lines = {line.split()[0]: line for line in run("solvers").stdout.splitlines() if line.strip()}
    assert all("643.9107" in lines[solver] for solver in [*SOLVERS, "paper"])
    assert "643.9107" in lines["pyomo:baron"] or "install" in lines["pyomo:baron"]
