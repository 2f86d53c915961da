"""Timing the whole command, from CSV to CSV, as a user would run it."""

import contextlib
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil

ROOT = Path(__file__).parents[1]
LATEST_RELEASE = "e44cfb1"


class Run(NamedTuple):
    seconds: float
    megabytes: float  # The largest peak of resident memory among its processes.


def one_core() -> None:
    """Confine this process, and all that it starts, to one core."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def unpacked(commit: str, folder: Path) -> Path:
    """A release's code, from the git history. It and today's get bytecode, as an install has."""
    (release := folder / commit).mkdir()
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
    for code in (release, ROOT):
        compiling = [sys.executable, "-m", "compileall", "-q", "perishopt", "formulations"]
        subprocess.run(compiling, cwd=code, check=True)
    return release


def cpu_timed(arguments: list[str], code: Path) -> tuple[float, str]:
    """A command's CPU seconds, with its solver's process, and its standard error."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "perishopt", *arguments, "--jobs", "1"]
    done = subprocess.run(command, cwd=code, capture_output=True, text=True, check=False)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, done.stderr


def timed(
    source: Path, target: Path, *options: str, verb: str = "solve", code: Path | None = None
) -> Run:
    """`code` is a folder with another version of the package."""
    command = [sys.executable, "-m", "perishopt", verb, str(source), "-o", str(target), *options]
    began, peak = time.perf_counter(), 0.0
    process = psutil.Popen(command, stderr=subprocess.DEVNULL, cwd=code)
    while True:
        try:
            status = process.wait(timeout=0.25)
            break
        except psutil.TimeoutExpired:
            with contextlib.suppress(psutil.Error, OSError, IndexError):
                for member in (process, *process.children(recursive=True)):
                    facts = Path(f"/proc/{member.pid}/status").read_text()
                    peak = max(peak, int(facts.split("VmHWM:")[1].split()[0]) / 1024)
    if status:
        raise RuntimeError(f"{' '.join(command)} ended with {status}")
    return Run(time.perf_counter() - began, peak)
