"""Today's code beside a release, on one core, in one run. It needs the git history."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.command import (
    LATEST_RELEASE,
    ROOT,
    compile_kernels,
    median_pair,
    one_core,
    one_row_to_prove,
    unpacked,
)
from benchmarks.draws import bounded

ROWS = {"ghobadi": 20_000, "kumar_singh": 20_000, "kapoor": 20_000, "shah_naik": 20_000,
        "chowdhury": 1500, "general": 1500}  # fmt: skip
ONE_ROW = """
import time, pandas, perishopt
rows = pandas.read_csv({!r}, nrows=200)
perishopt.solve(rows[:1])
began = time.perf_counter()
for i in range(200):
    perishopt.solve(rows[i : i + 1])
print(time.perf_counter() - began)
"""


def one_row(source: Path, code: Path) -> float:
    script = ONE_ROW.format(str(source))
    return float(subprocess.check_output([sys.executable, "-c", script], cwd=code))


def changed(old: pd.DataFrame, new: pd.DataFrame) -> int:
    """How many rows have another status, or a profit that differs by 1e-6."""
    same = np.isclose(old["profit"], new["profit"], rtol=1e-6, atol=0, equal_nan=True)
    return int((~same | (old["status"] != new["status"])).sum())


def show(work: str, old: float, new: float, changed_rows: object = "") -> None:
    print(f"| {work} | {old:.1f} | {new:.1f} | {old / new:.2f} | {changed_rows} |", flush=True)


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=ROWS)
    parser.add_argument("--commit", default=LATEST_RELEASE)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    release = unpacked(given.commit, folder)
    compile_kernels(release)
    one_core()
    print("| work | release, s | now, s | speed-up | changed |\n" + "| --- " * 5 + "|")
    old, new = median_pair(one_row_to_prove(release), release, given.rounds)
    show("One `ghobadi` row, proved", old.seconds, new.seconds, changed(old.results, new.results))
    for model in given.models:
        bounded(model, ROWS[model]).to_csv(source := folder / f"{model}.csv", index=False)
        old, new = median_pair(["solve", str(source)], release, given.rounds)
        work = f"{ROWS[model]:,} `{model}` rows"
        show(work, old.seconds, new.seconds, changed(old.results, new.results))
        if model == "ghobadi":
            rounds = [
                (one_row(source, release), one_row(source, ROOT)) for _ in range(given.rounds)
            ]
            show("200 `ghobadi` rows, a call each", *map(median, zip(*rounds, strict=True)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
