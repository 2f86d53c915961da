"""Users' own models with their bound, beside a release: the whole command, on one core.

Both solve the same files: the formulations among the test cases with their rows, and the release's
gallery with rows within 20% of each example. Times are CPU seconds, the solver's process
included: the least of a few interleaved rounds, since other work on a machine only adds to them.
"""

import argparse
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.command import LATEST_RELEASE, ROOT, cpu_timed, one_core, unpacked
from benchmarks.release import changed
from perishopt.models.catalog import load, model_ref


class Solved(NamedTuple):
    seconds: float
    proved: int
    results: pd.DataFrame


def solved(model: Path, rows: pd.DataFrame, code: Path, folder: Path) -> Solved:
    rows.to_csv(source := folder / "in.csv", index=False)
    target = folder / "out.csv"
    seconds, said = cpu_timed(
        ["solve", f"{source}", "--model", f"{model}", "-o", f"{target}"], code
    )
    if not (proved := re.search(r"(\d+) proved", said)):
        raise RuntimeError(said)
    return Solved(seconds, int(proved[1]), pd.read_csv(target))


def cases(release: Path, gallery_rows: int) -> Iterator[tuple[str, Path, pd.DataFrame]]:
    for model in sorted((release / "tests" / "cases" / "formulations").glob("*.py")):
        yield f"`{model.stem}`", model, pd.read_csv(model.with_suffix(".csv"))
    for model in sorted((release / "docs" / "examples").glob("*.py")):
        example = pd.DataFrame([dict(load(model_ref(model)).example)] * gallery_rows)
        numbers = example.select_dtypes("number")
        factors = np.random.default_rng(0).uniform(0.8, 1.2, numbers.shape)
        yield f"gallery `{model.stem}`", model, example.assign(**numbers * factors)


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=LATEST_RELEASE)
    parser.add_argument("--gallery-rows", type=int, default=50, help="The test cases have 50.")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    release = unpacked(given.commit, folder)
    one_core()
    work = list(cases(release, given.gallery_rows))

    # One easy row shows what starting costs. Its first run compiles, into a cache of its own.
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "cache")
    _, model, rows = next(case for case in work if case[0] == "`least_cost`")
    times = [
        [solved(model, rows[:1], code, folder).seconds for code in (release, ROOT)]
        for _ in range(6)
    ]
    first, again = times[0], np.min(times, axis=0)
    print(f"The first run takes {first[1]:.1f} s, and {first[0]:.1f} s in the release.")
    print(f"Then one row takes {again[1]:.2f} s, and {again[0]:.2f} s in the release.\n")

    print("| model | rows | release, s | now, s | speed-up | proved then | now | changed |")
    print("| --- " * 8 + "|")
    lines = []

    def show(name: str, count: float, then: float, now: float, *others: float) -> None:
        times = f"{then:.1f} | {now:.1f} | {then / now:.2f}"
        print(f"| {name} | {count:.0f} | {times} |", *(f"{x:.0f} |" for x in others), flush=True)

    for name, model, rows in work:
        rounds = [[solved(model, rows, code, folder) for code in (release, ROOT)]
                  for _ in range(given.rounds)]  # fmt: skip
        old, new = (min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True))
        differing = changed(old.results, new.results)
        lines.append((len(rows), old.seconds, new.seconds, old.proved, new.proved, differing))
        show(name, *lines[-1])
    show("All", *np.sum(lines, axis=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
