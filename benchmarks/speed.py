"""The whole command beside a SciPy loop and a Pyomo loop, on one core, in one run."""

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
from benchmarks.draws import near_example

ROUNDS = 3  # Interleaved, because a shared machine's speed drifts.
ROWS = {"ghobadi": 10_000, "kumar_singh": 10_000, "kapoor": 10_000, "shah_naik": 10_000,
        "chowdhury": 1000, "general": 1000}  # fmt: skip
SAMPLES = {"SciPy loop": (scipy_row, 2000), "Pyomo loop": (pyomo_row, 200)}


def count_wrong(profits: list[float], truth: list[float]) -> str:
    """Where no policy makes a profit, any answer that claims none is right."""
    found, best = np.nan_to_num(profits).clip(0), np.clip(truth[: len(profits)], 0, None)
    return f"{(abs(found - best) > 1e-6 * best + 1e-9).sum()} of {len(profits)}"


def main() -> None:
    folder, times, wrong = Path(tempfile.mkdtemp()), defaultdict(list), {}
    papers = Path(__file__).parents[1] / "data" / "papers.csv"
    start_up = median(timed(papers, folder / "out.csv").seconds for _ in range(7))
    print(f"data/papers.csv, all cores: {start_up:.1f} s")

    one_core()
    for model, count in ROWS.items():
        near_example(model, count).to_csv(folder / f"{model}.csv", index=False)
    sample = pd.read_csv(folder / "ghobadi.csv", nrows=2000)
    with np.errstate(all="ignore"):
        scenarios = map(oracle.scenario, sample.to_dict("records"))
        truth = [oracle.search_cycle(s, 1e3).profit for s in scenarios]

    for _ in range(ROUNDS):
        for name, (solve_row, count) in SAMPLES.items():
            began = time.perf_counter()
            profits = [solve_row(row) for row in sample[:count].itertuples()]
            times[name].append((time.perf_counter() - began) / count)
            wrong[name] = count_wrong(profits, truth)
        for model, count in ROWS.items():
            run = timed(folder / f"{model}.csv", folder / f"{model}-out.csv", "--jobs", "1")
            times[model].append(run.seconds / count)
    ours = pd.read_csv(folder / "ghobadi-out.csv", nrows=len(sample))["profit"].tolist()
    wrong["ghobadi"] = count_wrong(ours, truth)

    print("| way | ms a row | time / ghobadi's | wrong |\n| --- | --- | --- | --- |")
    for name, seconds in times.items():
        ratio = median(a / b for a, b in zip(seconds, times["ghobadi"], strict=True))
        print(f"| {name} | {1000 * median(seconds):.2f} | {ratio:.1f} | {wrong.get(name, '')} |")


if __name__ == "__main__":
    main()
