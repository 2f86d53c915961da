"""The whole command beside a SciPy loop and a Pyomo loop, on one core, in one run."""

import argparse
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks import oracle
from benchmarks.baselines import pyomo_row, scipy_row
from benchmarks.command import one_core, timed
from benchmarks.draws import bounded, with_hard_rows

SAMPLES = {"SciPy loop": (scipy_row, 2000), "Pyomo loop": (pyomo_row, 200)}


def count_wrong(profits: list[float], truth: list[float]) -> str:
    """Where no policy makes a profit, any answer that claims none is right."""
    found, best = np.nan_to_num(profits).clip(0), np.clip(truth[: len(profits)], 0, None)
    return f"{(abs(found - best) > 1e-6 * best + 1e-9).sum()} of {len(profits)}"


def main(folder: Path, count: int, rounds: int) -> None:
    times, wrong = defaultdict(list), {}
    papers = Path(__file__).parents[1] / "data" / "papers.csv"
    start_up = median(timed(papers, folder / "out.csv").seconds for _ in range(7))
    print(f"data/papers.csv, all cores: {start_up:.1f} s")

    ordinary = bounded("ghobadi", count)
    batches = {"ghobadi": ordinary, "ghobadi, 1% hard": with_hard_rows(ordinary, every=100)}
    for name, rows in batches.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    one_core()
    sample = pd.read_csv(folder / "ghobadi.csv", nrows=2000)
    with np.errstate(all="ignore"):
        scenarios = map(oracle.scenario, sample.to_dict("records"))
        truth = [oracle.search_cycle(s, 1e3).profit for s in scenarios]

    for _ in range(rounds):  # Interleaved, because a shared machine's speed drifts.
        for name, (solve_row, sampled) in SAMPLES.items():
            began = time.perf_counter()
            profits = [solve_row(row) for row in sample[:sampled].itertuples()]
            times[name].append((time.perf_counter() - began) / sampled)
            wrong[name] = count_wrong(profits, truth)
        for name, rows in batches.items():
            run = timed(folder / f"{name}.csv", folder / f"{name}-out.csv", "--jobs", "1")
            times[name].append(run.seconds / len(rows))
    ours = pd.read_csv(folder / "ghobadi-out.csv", nrows=len(sample))["profit"].tolist()
    wrong["ghobadi"] = count_wrong(ours, truth)

    print("| way | ms a row | time / ghobadi's | its range | wrong |\n" + "| --- " * 5 + "|")
    for name, seconds in times.items():
        ratios = np.divide(seconds, times["ghobadi"])
        print(
            f"| {name} | {1000 * median(seconds):.2f} | {median(ratios):.1f} "
            f"| {min(ratios):.1f} to {max(ratios):.1f} | {wrong.get(name, '')} |"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), given.rows, given.rounds)
