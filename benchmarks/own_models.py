"""Users' own models with their bound, beside a release: the whole command, on one core.

Both solve the same files: the formulations among the test cases with their rows, and the release's
gallery with rows within 20% of each example. Times are CPU seconds, the solver's process
included.
"""

import argparse
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.command import (
    LATEST_RELEASE,
    TimedResults,
    compile_kernels,
    median_pair,
    one_core,
    unpacked,
)
from benchmarks.release import changed
from perishopt.models.catalog import load, model_ref


def proved(run: TimedResults) -> int:
    if not (found := re.search(r"(\d+) proved", run.summary)):
        raise RuntimeError(run.summary)
    return int(found[1])


def rows_near_example(model: Path, count: int) -> pd.DataFrame:
    example = pd.DataFrame([dict(load(model_ref(model)).example)] * count)
    numbers = example.select_dtypes("number")
    factors = np.random.default_rng(0).uniform(0.8, 1.2, numbers.shape)
    return example.assign(**numbers * factors)


def cases(release: Path, gallery_rows: int) -> Iterator[tuple[str, Path, pd.DataFrame]]:
    for model in sorted((release / "tests" / "cases" / "formulations").glob("*.py")):
        yield f"`{model.stem}`", model, pd.read_csv(model.with_suffix(".csv"))
    for model in sorted((release / "docs" / "examples").glob("*.py")):
        yield f"gallery `{model.stem}`", model, rows_near_example(model, gallery_rows)


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=LATEST_RELEASE)
    parser.add_argument("--gallery-rows", type=int, default=50, help="The test cases have 50.")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    release = unpacked(given.commit, folder)
    one_core()
    work = list(cases(release, given.gallery_rows))

    os.environ["NUMBA_CACHE_DIR"] = str(folder / "cache")  # So that the first run compiles.
    old, new = compile_kernels(release)
    print(f"The first proof takes {new.seconds:.0f} s, and {old.seconds:.0f} s in the release.\n")

    print("| model | rows | release, s | now, s | speed-up | proved then | now | changed |")
    print("| --- " * 8 + "|")
    lines = []

    def show(name: str, count: float, then: float, now: float, *others: float) -> None:
        times = f"{then:.1f} | {now:.1f} | {then / now:.2f}"
        print(f"| {name} | {count:.0f} | {times} |", *(f"{x:.0f} |" for x in others), flush=True)

    for name, model, rows in work:
        rows.to_csv(source := folder / "in.csv", index=False)
        old, new = median_pair(["solve", str(source), "--model", str(model)], release, given.rounds)
        differing = changed(old.results, new.results)
        lines.append((len(rows), old.seconds, new.seconds, proved(old), proved(new), differing))
        show(name, *lines[-1])
    show("All", *np.sum(lines, axis=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
