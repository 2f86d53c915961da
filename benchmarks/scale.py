"""How it scales: with periods, a second core, and from 100,000 rows to 1,000,000. Linux only."""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.command import timed
from benchmarks.draws import near_example

# In a process of its own, so that the model for that many periods is yet to be built.
PERIODS = """
import time, perishopt
from benchmarks.draws import near_example
row = near_example("chowdhury", 1).assign(price_change_cost=1)
perishopt.solve(row.assign(fix_periods=2))
began = time.perf_counter()
assert perishopt.solve(row.assign(fix_periods={}))["status"][0] == "optimal"
print(time.perf_counter() - began)
"""


def seconds_for(periods: int) -> float:
    return float(subprocess.check_output([sys.executable, "-c", PERIODS.format(periods)]))


def main() -> None:
    few, many = (median(seconds_for(periods) for _ in range(3)) for periods in (36, 360))
    print(f"fix_periods from 36 to 360: {few:.2f} s to {many:.2f} s, x {many / few:.1f}")
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.csv"), Path(folder, "out.csv")
        near_example("ghobadi", 100_000).to_csv(source, index=False)
        pairs = [[timed(source, target, "--jobs", n).seconds for n in "12"] for _ in range(3)]
        for one, two in pairs:
            print(f"100,000 rows: {one:.1f} s with --jobs 1, {two:.1f} s with --jobs 2")
        print(f"median speed-up: {median(one / two for one, two in pairs):.2f}", flush=True)

        runs = []
        for count in (100_000, 1_000_000):
            near_example("ghobadi", count).to_csv(source, index=False)
            runs.append(run := timed(source, target))
            print(f"{count:,} rows: {run.seconds:.0f} s, {run.megabytes:.0f} MB", flush=True)
        small, large = runs
        print(
            f"time x {large.seconds / small.seconds:.1f},",
            f"memory x {large.megabytes / small.megabytes:.2f}",
        )


if __name__ == "__main__":
    main()
