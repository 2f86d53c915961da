"""Today's code beside any earlier commit, in one run. It needs the git history.

This is for contributors, to see what a change has cost. Its results stay out of the manual.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import steps
from benchmarks.command import ROOT, TimedResults, one_core, start, wait_for
from benchmarks.draws import bounded
from benchmarks.own_models import gallery
from benchmarks.quick_tests import compare_test_commands

LATEST_RELEASE = "e44cfb1"
ROWS = {"ghobadi": 100_000, "kumar_singh": 20_000, "kapoor": 20_000, "shah_naik": 20_000,
        "chowdhury": 1500, "general": 1500}  # fmt: skip
WORK = (*ROWS, "gallery", *steps.WORK, "tests")


def unpacked(commit: str, folder: Path) -> Path:
    """A release's code, from the git history. It and today's get bytecode, as an install has."""
    (release := folder / commit).mkdir()
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
    for code in (release, ROOT):
        compiling = [sys.executable, "-m", "compileall", "-q", "perishopt", "formulations"]
        subprocess.run(compiling, cwd=code, check=True)
    return release


def side_by_side(arguments: list[str], release: Path) -> tuple[TimedResults, TimedResults]:
    """Run a command in the release's code and in today's, at the same time.

    After `one_core`, the two take turns on that core. So any drift in the machine's speed slows
    both alike, and the ratio of their CPU times holds.
    """
    with tempfile.TemporaryDirectory() as scratch:
        targets = {release: Path(scratch, "old.csv"), ROOT: Path(scratch, "new.csv")}
        started = [(start(arguments, code, target), target) for code, target in targets.items()]
        old, new = (wait_for(process, target) for process, target in started)
    return old, new


def commands(work: str, release: Path, folder: Path) -> Iterator[tuple[str, list[str]]]:
    """Write the input for one kind of work, and yield each command's name and arguments."""
    source = folder / "in.csv"
    if work in ROWS:
        bounded(work, ROWS[work]).to_csv(source, index=False)
        yield f"{ROWS[work]:,} {work} rows", ["solve", str(source)]
    elif work == "gallery":  # Both sides solve the release's files.
        for model, rows in gallery(release):
            rows.to_csv(source, index=False)
            yield model.stem, ["solve", str(source), "--model", str(model)]
    else:
        yield work, steps.arguments(work, folder)


def count_changed(old: pd.DataFrame, new: pd.DataFrame) -> int:
    """Count the rows that have another status, or a profit that differs by 1e-6."""
    same = np.isclose(old["profit"], new["profit"], rtol=1e-6, atol=0, equal_nan=True)
    return int((~same | (old["status"] != new["status"])).sum())


def compare_commands(works: list[str], commit: str, rounds: int, folder: Path) -> None:
    release = unpacked(commit, folder)
    # A proof of enough rows compiles every kernel that either side has not yet cached.
    bounded("ghobadi", 2000).to_csv(warm_up := folder / "warm_up.csv", index=False)
    side_by_side(["solve", str(warm_up), "--prove"], release)
    one_core()
    print(f"| work | {commit}, CPU s | today, CPU s | speed-up | changed |\n" + "| --- " * 5 + "|")
    for work in works:
        for name, arguments in commands(work, release, folder):
            pairs = [side_by_side(arguments, release) for _ in range(rounds)]
            pairs.sort(key=lambda pair: pair[0].seconds / pair[1].seconds)
            old, new = pairs[(rounds - 1) // 2]
            times = f"{old.seconds:.1f} | {new.seconds:.1f} | {old.seconds / new.seconds:.2f}"
            print(f"| {name} | {times} | {count_changed(old.results, new.results)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="+", choices=WORK, help="`tests` is the README's command.")
    parser.add_argument("--commit", default=LATEST_RELEASE)
    parser.add_argument("--rounds", type=int, default=3, help="The median ratio is shown.")
    given = parser.parse_args()
    if "tests" in given.work:  # These use every core, so they come before `one_core`.
        compare_test_commands(given.commit)
    if works := [work for work in given.work if work != "tests"]:
        with tempfile.TemporaryDirectory() as folder:
            compare_commands(works, given.commit, given.rounds, Path(folder))


if __name__ == "__main__":
    main()
