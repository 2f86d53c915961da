"""However the solver process ends, a solver's executable ends with it."""

import subprocess
import sys

import psutil
import pytest

from perishopt.solvers import launcher
from tests.helpers import environment, wait_until

# This stands in for the solver process. It runs an executable that hangs, and replies with its id.
HANGING = """
import os, subprocess, sys, time
from perishopt.solvers import launcher

if not {has_groups}:
    vars(os).pop("killpg", None)
executable = subprocess.Popen(
    [sys.executable, "-Ic", "import time; time.sleep(100)"], stdout=subprocess.DEVNULL
)
print(executable.pid, flush=True)
{ending}
executable.wait()
cancel_exit()
print("a late reply", flush=True)
"""
ENDINGS = {
    "timeout": "cancel_exit = launcher.exit_after(0.1)",
    "stopped": "time.sleep(100)",
    "orphaned": "launcher.exit_with_parent({gone})",
}


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("has_groups", [True, False], ids=["with groups", "as on Windows"])
def test_the_executable_ends(monkeypatch, ending, has_groups):
    with subprocess.Popen([sys.executable, "-ISc", ""]) as gone:
        code = ENDINGS[ending].format(gone=gone.pid)
    monkeypatch.setattr(launcher, "_SERVE", HANGING.format(has_groups=has_groups, ending=code))
    monkeypatch.setenv("PYTHONPATH", environment()["PYTHONPATH"])
    if not has_groups:
        monkeypatch.delattr("os.killpg", raising=False)
    host = launcher.HostProcess()
    executable = int(host.replies.readline())
    if ending != "stopped":
        assert host.replies.read() == b""
    host.stop()
    wait_until(lambda: not is_running(executable), seconds=20)
