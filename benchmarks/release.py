"""Today's code beside a release, on one core, in one run. It needs the git history."""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.command import LATEST_RELEASE, ROOT, one_core, timed, unpacked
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


def batch(source: Path, code: Path) -> float:
    return timed(source, source.with_suffix(f".{code.name}.csv"), "--jobs", "1", code=code).seconds


def one_row(source: Path, code: Path) -> float:
    script = ONE_ROW.format(str(source))
    return float(subprocess.check_output([sys.executable, "-c", script], cwd=code))


def changed(old: pd.DataFrame, new: pd.DataFrame) -> int:
    """How many rows have another status, or a profit that differs by 1e-6."""
    same = np.isclose(old["profit"], new["profit"], rtol=1e-6, atol=0, equal_nan=True)
    return int((~same | (old["status"] != new["status"])).sum())


def compared(work: Callable[[Path], float], release: Path, rounds: int) -> str:
    for code in (release, ROOT):  # A first run may have kernels to compile.
        work(code)
    pairs = [(work(release), work(ROOT)) for _ in range(rounds)]
    ratios = [old / new for old, new in pairs]
    old, new = map(median, zip(*pairs, strict=True))
    return f"{old:.1f} | {new:.1f} | {median(ratios):.2f} | {min(ratios):.2f} to {max(ratios):.2f}"


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=ROWS)
    parser.add_argument("--commit", default=LATEST_RELEASE)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    release = unpacked(given.commit, folder)
    one_core()
    print("| work | release, s | now, s | speed-up | its range | changed |\n" + "| --- " * 6 + "|")
    for model in given.models:
        bounded(model, ROWS[model]).to_csv(source := folder / f"{model}.csv", index=False)
        times = compared(partial(batch, source), release, given.rounds)
        results = (pd.read_csv(source.with_suffix(f".{code.name}.csv")) for code in (release, ROOT))
        print(f"| {ROWS[model]:,} `{model}` rows | {times} | {changed(*results)} |")
        if model == "ghobadi":
            times = compared(partial(one_row, source), release, given.rounds)
            print(f"| 200 `ghobadi` rows, a call each | {times} | |")
        sys.stdout.flush()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
