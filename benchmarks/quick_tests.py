"""The README's test command in a fresh clone of HEAD, and in one of an earlier commit.

Each clone installs its own environment and compiles its own kernels. The command uses every core,
so the two run in turn, and the machine should be otherwise idle. `release.py` calls this.
"""

import os
import re
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.command import ROOT

TEST_COMMAND = re.compile(r"^(python3 -m venv .*) && (\S*pytest)$", re.MULTILINE)
# With these a clone could use another's code or compiled kernels, or run other tests.
NOT_INHERITED = ("PYTHONPATH", "NUMBA_CACHE_DIR", "PYTEST_ADDOPTS")


class SuiteTiming(NamedTuple):
    install_seconds: float
    test_seconds: float
    outcome: str  # The last line that pytest printed.

    @property
    def seconds(self) -> float:
        return self.install_seconds + self.test_seconds


def time_test_command(commit: str) -> SuiteTiming:
    """Clone a commit, and time the two halves of the test command in its own README."""
    environment = {name: value for name, value in os.environ.items() if name not in NOT_INHERITED}
    revision = subprocess.check_output(["git", "rev-parse", commit], cwd=ROOT, text=True).strip()
    with tempfile.TemporaryDirectory() as clone:
        subprocess.run(["git", "clone", "-q", "--no-checkout", ROOT, clone], check=True)
        subprocess.run(["git", "checkout", "-q", "--detach", revision], cwd=clone, check=True)
        ((install, test),) = TEST_COMMAND.findall(Path(clone, "README.md").read_text("utf-8"))
        began = time.perf_counter()
        subprocess.run(install, shell=True, cwd=clone, env=environment, check=True)
        installed = time.perf_counter()
        done = subprocess.run(
            test, shell=True, cwd=clone, env=environment, stdout=subprocess.PIPE, text=True
        )
        ended = time.perf_counter()
    if done.returncode:
        print(done.stdout)
    return SuiteTiming(installed - began, ended - installed, done.stdout.splitlines()[-1])


def compare_test_commands(commit: str) -> None:
    # HEAD goes first, so that whatever pip has cached by then favours the earlier commit.
    new, old = time_test_command("HEAD"), time_test_command(commit)
    print("| commit | install, s | tests, s | whole command, s | outcome |\n" + "| --- " * 5 + "|")
    for name, timing in ((commit, old), ("HEAD", new)):
        seconds = f"{timing.install_seconds:.0f} | {timing.test_seconds:.0f} | {timing.seconds:.0f}"
        print(f"| {name} | {seconds} | {timing.outcome} |")
    print(
        f"\nHEAD takes {new.seconds / old.seconds:.2f} of the time for the whole command, "
        f"and {new.test_seconds / old.test_seconds:.2f} for the tests alone."
    )
