"""Timing the whole command, from CSV to CSV, as a user would run it."""

import contextlib
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil

ROOT = Path(__file__).parents[1]


class Run(NamedTuple):
    seconds: float
    megabytes: float  # The largest peak of resident memory among its processes.


def one_core() -> None:
    """Confine this process, and all that it starts, to one core."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


class TimedResults(NamedTuple):
    seconds: float  # Of CPU time, with the solver's process.
    summary: str  # What the command said on standard error.
    results: pd.DataFrame


def start(arguments: list[str], code: Path, target: Path) -> subprocess.Popen[str]:
    """Start a command on one worker, with the package that is in the folder `code`."""
    command = [sys.executable, "-m", "perishopt", *arguments, "--jobs=1", "-o", target]
    return subprocess.Popen(command, cwd=code, stderr=subprocess.PIPE, text=True)


def cpu_timed(arguments: list[str]) -> TimedResults:
    """Run a command on one worker, and give its CPU time and its results."""
    with tempfile.TemporaryDirectory() as scratch:
        target = Path(scratch, "out.csv")
        return wait_for(start(arguments, ROOT, target), target)


def wait_for(process: subprocess.Popen[str], target: Path) -> TimedResults:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    summary = process.communicate()[1]
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    if not target.exists():
        raise RuntimeError(summary)
    return TimedResults(seconds, summary, pd.read_csv(target))


def timed(source: Path, target: Path, *options: str, verb: str = "solve") -> Run:
    command = [sys.executable, "-m", "perishopt", verb, str(source), "-o", str(target), *options]
    began, peak = time.perf_counter(), 0.0
    process = psutil.Popen(command, stderr=subprocess.DEVNULL)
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
