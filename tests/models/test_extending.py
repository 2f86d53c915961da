"""Formulations in users' files, and models and solvers in installed packages."""

import shutil

import pandas as pd
import pytest

import perishopt
from tests.helpers import ROOT, environment, example, refusal, run, solved, table, write_rows

TRADE_CREDIT = ROOT / "docs" / "examples" / "trade_credit.py"
STARTER = (ROOT / "perishopt" / "models" / "starter.py").read_text()


@pytest.mark.slow
def test_a_new_formulation_works_with_every_command(tmp_path):
    def here(*arguments):
        return run(*arguments, cwd=tmp_path)

    here("new", "mine.py")
    assert "exists" in refusal("new", "mine.py", cwd=tmp_path)
    assert "disposal_fee" in here("models", "mine.py").stdout
    assert "cost_disposal" in here("check", "mine.py").stdout
    (tmp_path / "in.csv").write_text(here("template", "mine.py").stdout)
    mine = ("in.csv", "--model", "mine.py")
    results = table(
        here("solve", *mine, "--sweep", "disposal_fee=0:4:101", "--jobs", 2, "--solver", "slsqp")
    )
    assert set(results["status"]) == {"optimal"}
    assert results["profit"].is_monotonic_decreasing
    assert table(here("sensitivity", *mine))["pct_profit"].notna().sum() > 30
    here("export", *mine, "-o", "nl")
    here("report", *mine, "-o", "r.html")
    assert (tmp_path / "r.html").read_text().count("<figure>") == 5
    assert "no model 'mine'" in run("solve", "in.csv", status=1, cwd=tmp_path).stdout


def test_a_cell_never_names_code_to_load(tmp_path):
    (tmp_path / "evil.py").write_text("open('ran', 'w')")
    write_rows(tmp_path / "in.csv", example() | {"model": "evil.py"}, example() | {"model": "evil"})
    assert set(table(run("solve", "in.csv", status=1, cwd=tmp_path))["status"]) == {"invalid"}
    assert not (tmp_path / "ran").exists()


def test_a_users_nonlinear_constraint_holds_in_every_row(tmp_path):
    limit = "    m.shelf = pyo.Constraint(expr=m.order_quantity <= 40)\n    add_cycle_accounts(\n"
    (tmp_path / "mine.py").write_text(STARTER.replace("    add_cycle_accounts(\n", limit))
    row = table(run("template", tmp_path / "mine.py"))
    results = perishopt.solve(row, model=tmp_path / "mine.py", sweep={"base_demand": "110:200:10"})
    assert set(results["status"]) == {"optimal"}
    assert results["order_quantity"].tolist() == pytest.approx([40] * 10, rel=1e-9)


@pytest.mark.slow
def test_trade_credit_reduces_to_ghobadi_and_uses_its_own_regimes():
    terms = {"model": "trade_credit", "loan_rate": 0.12, "deposit_rate": 0.06}
    rows = [example() | terms | {"credit_period": m} for m in (0, 0.05, 0.5, 2)]
    rows.append(rows[2] | {"loan_rate": 0, "deposit_rate": 0})
    results = perishopt.solve(rows, model=TRADE_CREDIT)
    # With no credit, the loan is just a dearer holding cost.
    assert results["profit"][0] == pytest.approx(solved(holding_cost=1 + 0.12 * 20)["profit"])
    assert results["profit"][4] == pytest.approx(643.91069)
    assert results["profit"][:4].is_monotonic_increasing
    assert results["regime"][2:4].tolist() == ["decay_early", "decay_late"]


PLUGINS = '''
import os, time
from perishopt.solvers import Answer, Ending
from perishopt.solvers.ipopt import Ipopt

class Moody(Ipopt):
    """Misbehaves whenever a marked order cost is in its stack."""

    def solve(self, problem):
        marks = set(problem.scaled.parameters.ravel())
        if 666 in marks:
            os._exit(3)
        if 777 in marks:
            time.sleep(600)
        if 888 in marks:
            raise RuntimeError("out of licences")
        if 999 in marks:
            return Answer(problem.start * 40, Ending.FINISHED, "Optimal, trust me")
        return super().solve(problem)
'''


@pytest.fixture
def installed(tmp_path):
    (tmp_path / "plugins.py").write_text(PLUGINS)
    shutil.copy(TRADE_CREDIT, tmp_path / "credit_module.py")
    info = tmp_path / "plugins-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plugins\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[perishopt.models]\ncredit = credit_module:FORMULATION\nbroken = no_such_module\n"
        "[perishopt.solvers]\nmoody = plugins:Moody\n"
    )
    return environment(tmp_path)


@pytest.mark.usefixtures("installed")
def test_an_installed_package_adds_a_model(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    template = run("template", "credit").stdout
    row = table(run("solve", "-", "--no-prove", input=template)).iloc[0]
    assert (row["status"], row["regime"]) == ("optimal", "decay_early")
    assert "no_such_module" in refusal("template", "broken")


@pytest.mark.slow
def test_an_installed_package_adds_a_model_and_a_solver(installed):
    template = run("template", "credit", env=installed).stdout
    row = table(run("solve", "-", "--solver", "moody", input=template, env=installed)).iloc[0]
    assert (row["status"], row["solver"], row["regime"]) == ("optimal", "moody", "decay_early")
    assert "no_such_module" in refusal("template", "broken", env=installed)


@pytest.mark.slow
def test_the_commands_first_solver_process_is_stopped_if_it_hangs(installed, tmp_path):
    path = write_rows(tmp_path / "in.csv", example(order_cost=777))
    done = run("solve", path, "--solver", "moody", "--timeout", 0.3, status=1, env=installed)
    assert "stopped after 0.3 s" in table(done)["message"][0]


@pytest.mark.slow
def test_a_row_that_crashes_hangs_or_fools_its_solver_fails_alone(installed, tmp_path):
    path = write_rows(
        tmp_path / "in.csv", *(example(order_cost=k) for k in (250, 666, 777, 888, 999, 125))
    )
    results = table(
        run("solve", path, "--solver", "moody", "--timeout", 2, status=1, env=installed)
    )
    assert results["status"].tolist() == ["optimal", *["failed"] * 4, "optimal"]
    reasons = pd.Series(
        ["crashed", "stopped after 2 s", "out of licences", "trust me"], range(1, 5)
    )
    assert all(reason in results["message"][row] for row, reason in reasons.items())
    assert results["profit"][[0, 5]].tolist() == pytest.approx([643.91069, 729.85897])
