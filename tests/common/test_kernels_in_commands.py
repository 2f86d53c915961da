"""Whole commands with a cold, stale, damaged or unsafe cache, and with no compiler at all."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from perishopt.common.kernels import WATCHED
from tests.helpers import CASES, COMMAND, ROOT, environment, example, run, table, write_rows

SLOW = pytest.mark.slow
ITEM = {
    "base_demand": 20, "price": 5, "unit_cost": 2, "lead_time": 1, "shelf_life": 3,
    "lifo_share": 0.3, "decay_rate": 0.05,
}  # fmt: skip
RULE = ITEM | {"order_up_to": 45, "on_hand": 12}


def python(script, *arguments, **settings):
    settings.setdefault("env", environment())
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True, **settings)


@pytest.fixture
def rules(tmp_path):
    return write_rows(tmp_path / "rules.csv", RULE)


@pytest.fixture
def cold(tmp_path):
    """Return an environment with an empty cache, in which a command says when it compiles."""
    return environment() | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), WATCHED: "1"}


@SLOW
def test_a_small_command_that_proves_nothing_never_imports_numba():
    script = """
import atexit, sys, perishopt.cli
atexit.register(lambda: print(sorted({"numba", "llvmlite"} & sys.modules.keys())))
perishopt.cli.main()
"""
    arguments = "solve", ROOT / "data" / "ghobadi.csv", "--sweep", "order_cost=200:300:100"
    assert python(script, *arguments).stdout.splitlines()[-1] == "[]"


@SLOW
def test_opening_numba_spares_the_rest_of_scipy_and_pyomo_still_finds_it():
    script = f"""
import sys, perishopt
perishopt.solve({example()!r}, prove=True)
print("numba" in sys.modules, "scipy.stats" in sys.modules)
from pyomo.common.dependencies import scipy, scipy_available
print(bool(scipy_available), scipy.stats.norm.cdf(0))
"""
    assert python(script).stdout.split() == ["True", "False", "True", "0.5"]


@SLOW
def test_swapping_two_fields_in_another_file_changes_no_result(tmp_path, rules, cold):
    for package in ("perishopt", "formulations"):
        left_out = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / package, tmp_path / package, ignore=left_out)
    settings = {"env": cold | {"PYTHONPATH": str(tmp_path)}, "cwd": tmp_path}
    before = run("simulate", rules, **settings)

    day = tmp_path / "perishopt" / "shop" / "ordering" / "day.py"
    lines = day.read_text().splitlines(keepends=True)
    first = next(i for i, line in enumerate(lines) if line.startswith("    lead_time: int"))
    assert lines[first + 1].startswith("    shelf_life: int")
    lines[first : first + 2] = lines[first + 1], lines[first]
    day.write_text("".join(lines))
    after = run("simulate", rules, **settings)
    assert "is compiling" in after.stderr
    assert after.stdout == before.stdout


@SLOW
def test_orders_survives_a_damaged_or_open_cache(tmp_path, rules, cold):
    expected = run("orders", rules).stdout

    def compiles():
        done = run("orders", rules, env=cold)
        assert done.stdout == expected
        return "is compiling" in done.stderr

    assert [compiles(), compiles()] == [True, False]
    for pattern, length in (("*.nbc", 1000), ("*.nbi", 0)):
        for path in tmp_path.rglob(pattern):
            os.truncate(path, length)
        assert compiles()

    # Reading these files would replace them.
    files = list(tmp_path.rglob("*.nb[ic]"))
    for path in files:
        os.truncate(path, 0)
    (tmp_path / "cache").chmod(0o777)
    compiles()
    assert {path.stat().st_size for path in files} == {0}


@SLOW
@pytest.mark.parametrize("command", ["solve", "own model", "replenish", "simulate", "orders"])
def test_with_the_jit_disabled_the_answers_are_the_same(tmp_path, rules, command):
    if command == "solve":
        arguments = ["solve", write_rows(tmp_path / "in.csv", example()), "--prove"]
    elif command == "own model":
        model = CASES / "formulations" / "discount.py"
        pd.read_csv(model.with_suffix(".csv"), nrows=2).to_csv(tmp_path / "in.csv", index=False)
        arguments = ["solve", tmp_path / "in.csv", "--model", model]
    elif command == "replenish":
        item = ITEM | {"base_demand": 2, "shelf_life": 2, "demand_law": "poisson"}
        arguments = ["replenish", write_rows(tmp_path / "in.csv", item)]
    elif command == "simulate":
        arguments = ["simulate", rules, "--periods", 2000]
    else:
        arguments = ["orders", rules]
    plain = run(*arguments, env=environment() | {"NUMBA_DISABLE_JIT": "1"})
    assert "Warning" not in plain.stderr
    pd.testing.assert_frame_equal(table(plain), table(run(*arguments)), rtol=1e-7)


@SLOW
def test_a_terminal_is_told_once_while_workers_compile(tmp_path, cold):
    pty = pytest.importorskip("pty")
    path = write_rows(tmp_path / "in.csv", *[RULE] * 40)
    ours, theirs = pty.openpty()
    del cold[WATCHED]
    command = [*COMMAND, "simulate", path, "--periods", "10", "--jobs", "2"]
    results = tmp_path / "out.csv"
    with results.open("w") as out, subprocess.Popen(command, stdout=out, stderr=theirs, env=cold):
        os.close(theirs)
        screen = b""
        with open(ours, "rb", buffering=0) as terminal, pytest.raises(OSError, match="Input/out"):
            while block := terminal.read(4096):
                screen += block
    assert pd.read_csv(results)["order_up_to"].tolist() == [45] * 40
    assert b"Warning" not in screen
    assert screen.count(b"is compiling") == 1


@SLOW
def test_a_notebook_is_told_while_workers_compile(cold):
    nbformat, nbclient = map(pytest.importorskip, ("nbformat", "nbclient"))
    code = f"""
import sys, perishopt
perishopt.simulate([{RULE!r}] * 40, periods=10, jobs=2)
assert "numba" not in sys.modules  # So it was a worker that compiled.
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    del cold[WATCHED]
    del cold["PYTEST_CURRENT_TEST"]  # Under pytest, a notebook leaves its children's output alone.
    nbclient.NotebookClient(notebook).execute(env=cold)
    assert "is compiling" in "".join(output.get("text", "") for output in notebook.cells[0].outputs)
