"""A library leaves its host as it found it."""

import gc
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import perishopt
from perishopt.common.exclusive import silence_pyomo
from tests.helpers import COMMAND, ROOT, environment, example, wait_until
from tests.tables.sheets import as_xlsx, grid


@pytest.mark.slow
def test_threads_that_overlap_put_pyomos_logger_back():
    before, inside, leave = logging.getLogger("pyomo").level, threading.Event(), threading.Event()

    def second():
        with silence_pyomo():
            inside.set()
            leave.wait(10)

    with silence_pyomo():
        (thread := threading.Thread(target=second)).start()
        inside.wait(0.2)
    leave.set()
    thread.join()
    assert logging.getLogger("pyomo").level == before


def test_calls_from_threads_change_no_setting(tmp_path, monkeypatch):
    stored = ROOT / "tests" / "stored" / "format_1"
    (tmp_path / "mine.py").write_text((stored / "mine.py").read_text() + f"# {tmp_path}")
    monkeypatch.syspath_prepend(tmp_path)
    workbook = as_xlsx(tmp_path / "ghobadi", grid())
    perishopt.solve(workbook)  # Libraries add filters of their own as they load.

    def settings():
        level = logging.getLogger("pyomo").level
        return level, gc.isenabled(), list(sys.path), list(warnings.filters), dict(os.environ)

    before = settings()
    with ThreadPoolExecutor(4) as threads:
        calls = [(workbook, None), (stored / "mine.csv", tmp_path / "mine.py")] * 2
        results = list(threads.map(lambda call: perishopt.solve(*call), calls))
    assert settings() == before
    assert {status for frame in results for status in frame["status"]} == {"optimal"}


FORKING = """
import logging, os, signal, sys, threading, perishopt
from perishopt.solvers import session

row, ask, waiting, done = {row!r}, session.pickle.load, threading.Event(), threading.Event()
level = logging.getLogger("pyomo").level

def stuck(replies):
    session.pickle.load = ask
    with perishopt.common.exclusive.silence_pyomo():
        waiting.set()
        done.wait()
    return ask(replies)

perishopt.solve(row)
session.pickle.load = stuck
thread = threading.Thread(target=lambda: print("parent", perishopt.solve(row)["status"][0]))
thread.start()
waiting.wait()
if not os.fork():
    signal.alarm(60)
    print("child", perishopt.solve(row)["status"][0], logging.getLogger("pyomo").level == level)
    sys.exit()
os.wait()
done.set()
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="There is no fork")
def test_a_process_forked_during_a_solve_can_solve():
    script = [sys.executable, "-W", "ignore", "-c", FORKING.format(row=example())]
    done = subprocess.run(script, capture_output=True, text=True, env=environment(), timeout=200)
    assert (done.stdout.splitlines(), done.stderr) == (["child optimal True", "parent optimal"], "")


def test_a_refused_table_leaves_no_file_open_or_behind(tmp_path, monkeypatch):
    workbook = as_xlsx(tmp_path / "in", grid())
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(perishopt.InputError) as refusal:
        perishopt.solve(workbook)
    assert "no model column" in str(refusal.value)
    assert list(tmp_path.iterdir()) == [workbook]
    assert not [f for f in psutil.Process().open_files() if str(tmp_path) in f.path]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere a scratch file has a name")
def test_a_killed_run_leaves_no_scratch_file(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    command = [*COMMAND, "solve", "-", "--model", "ghobadi", "--sweep", "k=1:9:9000", "--jobs", "2"]
    with (
        as_xlsx(tmp_path / "in", grid()).open("rb") as workbook,
        psutil.Popen(
            command,
            stdin=workbook,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=environment() | {"TMPDIR": str(scratch)},
            start_new_session=True,
        ) as process,
    ):
        assert process.stdout.readline().startswith(b"item,")
        os.killpg(process.pid, signal.SIGKILL)
    wait_until(lambda: not any(scratch.iterdir()), seconds=5)


@pytest.mark.parametrize("name", ["formulations.py", "formulations/__init__.py"])
def test_a_users_own_formulations_module_is_named(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).touch()
    message = f"{tmp_path / name.partition('/')[0]} hides perishopt's own package `formulations`."
    for arguments in (["-c", "import perishopt"], ["-m", "perishopt", "models"]):
        lines = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=environment(),
            capture_output=True,
            text=True,
        ).stderr.splitlines()
        assert lines[-1].endswith(f"{message} Rename it.")
    assert len(lines) == 1
