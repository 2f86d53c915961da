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


class TimedResults(NamedTuple):
    seconds: float  # Of CPU time, with the solver's process.
    summary: str  # What the command said on standard error.
    results: pd.DataFrame


def side_by_side(arguments: list[str], release: Path) -> tuple[TimedResults, TimedResults]:
    """Run a command in the release's code and in today's, at the same time.

    After `one_core`, the two take turns on that core. So any drift in the machine's speed slows
    both alike, and the ratio of their CPU times holds.
    """
    with tempfile.TemporaryDirectory() as scratch:
        started = []
        for code in (release, ROOT):
            target = Path(scratch, f"{len(started)}.csv")
            command = [sys.executable, "-m", "perishopt", *arguments, "--jobs=1", "-o", target]
            process = subprocess.Popen(command, cwd=code, stderr=subprocess.PIPE, text=True)
            started.append((process, target))
        old, new = (_wait_for(process, target) for process, target in started)
    return old, new


def _wait_for(process: subprocess.Popen[str], target: Path) -> TimedResults:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    summary = process.communicate()[1]
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    if not target.exists():
        raise RuntimeError(summary)
    return TimedResults(seconds, summary, pd.read_csv(target))


def median_pair(
    arguments: list[str], release: Path, rounds: int
) -> tuple[TimedResults, TimedResults]:
    """Return the round of `side_by_side` with the median ratio. Kernels must be compiled first."""
    pairs = [side_by_side(arguments, release) for _ in range(rounds)]
    pairs.sort(key=lambda pair: pair[0].seconds / pair[1].seconds)
    return pairs[(rounds - 1) // 2]


def one_row_to_prove(release: Path) -> list[str]:
    """Return the arguments of a command that proves the example of `ghobadi`."""
    source = release / "one_row.csv"
    pd.read_csv(ROOT / "data" / "ghobadi.csv", comment="#").head(1).to_csv(source, index=False)
    return ["solve", str(source), "--prove"]


def compile_kernels(release: Path) -> tuple[TimedResults, TimedResults]:
    """Prove one row in the release's code and in today's, which compiles what is not yet cached."""
    return side_by_side(one_row_to_prove(release), release)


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
