"""The whole command on the same rows from .xlsx and from CSV, on one core, in one run."""

import argparse
import os
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.command import one_core, timed
from benchmarks.draws import bounded


def cpu_seconds(source: Path, target: Path) -> float:
    """Of the command and its solver, which other work on the machine disturbs less than time."""
    before = os.times()
    timed(source, target, "--jobs", "1")
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def main(folder: Path, count: int, rounds: int) -> None:
    rows = bounded("ghobadi", count).round(10)  # A workbook keeps only 16 digits.
    rows.insert(0, "item", [f"item {i}" for i in range(len(rows))])
    rows.to_csv(folder / "in.csv", index=False)
    rows.to_excel(folder / "in.xlsx", index=False, engine="xlsxwriter")
    one_core()
    pairs = [
        [
            cpu_seconds(folder / f"in.{ending}", folder / f"{ending}.csv")
            for ending in ("csv", "xlsx")
        ]
        for _ in range(rounds)
    ]
    if (folder / "csv.csv").read_bytes() != (folder / "xlsx.csv").read_bytes():
        raise RuntimeError("The two formats gave different results.")
    ratios = [xlsx / csv for csv, xlsx in pairs]
    csv, xlsx = map(median, zip(*pairs, strict=True))
    print(
        f"{len(rows):,} rows of {rows.shape[1]} columns: CSV {csv:.1f} s, .xlsx {xlsx:.1f} s of CPU"
    )
    print(f".xlsx / CSV: {median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=50_000)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), given.rows, given.rounds)
