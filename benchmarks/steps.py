"""Rows and plans on steps, beside the same without steps: the whole command's CPU time."""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.command import ROOT, cpu_timed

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


def without_steps(command: list[str], folder: Path) -> list[str]:
    """Give the same command on the same rows, less their steps."""
    verb, source, *options = command
    rows = pd.read_csv(source)
    rows = rows.drop(columns=rows.filter(regex="^(step|offset)_").columns)
    rows.to_csv(free := folder / "free.csv", index=False)
    return [verb, str(free), *options]


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", default=WORK)
    print("| work | CPU s | time / without steps | profit |\n" + "| --- " * 4 + "|")
    for work in parser.parse_args().work:
        command = arguments(work, folder)
        free = cpu_timed(without_steps(command, folder))
        run = cpu_timed(command)
        times = f"{run.seconds:.1f} | {run.seconds / free.seconds:.1f}"
        print(f"| {work} | {times} | {run.results['profit'].clip(lower=0).sum():.2f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
