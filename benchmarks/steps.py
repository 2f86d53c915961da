"""Rows and plans on steps, beside a release: the whole command's CPU time, on one core.

python -m benchmarks.steps [WORK ...] [--commit COMMIT] [--rounds N]

It needs the git history.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.command import (
    LATEST_RELEASE,
    ROOT,
    compile_kernels,
    median_pair,
    one_core,
    unpacked,
)

CASES = ROOT / "tests" / "cases"
ROOMS = {"steps_5": 417, "steps_20": 2284, "steps_50": 3866}
WORK = ("three_steps", "shop_steps", "shop_rules", *ROOMS)


def arguments(work: str, folder: Path) -> list[str]:
    if work in ROOMS:
        limit = f"space*peak_stock<={ROOMS[work]}"
        return ["plan", str(CASES / "plans" / f"{work}.csv"), "--limit", limit]
    rows = pd.read_csv(CASES / "shop_rules.csv")
    if work == "three_steps":  # The first 64 items, all in cases, on whole days and with endings.
        steps = {"step_order_quantity": 6, "step_cycle_time": 1, "step_price": 0.1}
        rows = rows.head(64).assign(**steps, offset_price=0.09)
    if work == "shop_steps":
        rows = rows[rows.filter(regex="^step_").notna().any(axis=1)]
    rows.to_csv(source := folder / f"{work}.csv", index=False)
    return ["solve", str(source)]


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", default=WORK)
    parser.add_argument("--commit", default=LATEST_RELEASE)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    release = unpacked(given.commit, folder)
    compile_kernels(release)
    one_core()
    print(
        "| work | release, s | now, s | speed-up | profit, release | now |\n" + "| --- " * 6 + "|"
    )
    for work in given.work:
        old, new = median_pair(arguments(work, folder), release, given.rounds)
        times = f"{old.seconds:.1f} | {new.seconds:.1f} | {old.seconds / new.seconds:.2f}"
        profits = (f"{run.results['profit'].clip(lower=0).sum():.3f}" for run in (old, new))
        print(f"| {work} | {times} | {' | '.join(profits)} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
