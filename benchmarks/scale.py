"""How the command scales: with a second core, and from 100,000 rows to 1,000,000. Linux only."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.command import timed
from benchmarks.draws import near_example


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.csv"), Path(folder, "out.csv")
        near_example("ghobadi", 50_000).to_csv(source, index=False)
        pairs = [[timed(source, target, "--jobs", n).seconds for n in "12"] for _ in range(5)]
        for one, two in pairs:
            print(f"50,000 rows: {one:.1f} s with --jobs 1, {two:.1f} s with --jobs 2")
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
