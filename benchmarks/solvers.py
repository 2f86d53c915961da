"""Each solver's time and share of right answers on tests/cases/random.csv."""

import time
from pathlib import Path

import pandas as pd

import perishopt
from perishopt.solvers.registry import solver_names

CASES = Path(__file__).parents[1] / "tests" / "cases" / "random.csv"


def main() -> None:
    cases = pd.read_csv(CASES)
    perishopt.solve(cases)  # Builds the models, which every solver shares.
    print("| solver | time / ipopt's | right | failed | wrong |\n| --- | --- | --- | --- | --- |")
    baseline = None
    for name in solver_names():
        began = time.perf_counter()
        try:
            results = perishopt.solve(cases, solver=name, jobs=1)
        except perishopt.InputError:
            continue
        seconds = time.perf_counter() - began
        baseline = baseline or seconds
        off = (results["profit"] / results["ref_profit"] - 1).abs() > 1e-6
        right = int(((results["status"] == results["ref_status"]) & ~off).sum())
        failed = int((results["status"] == "failed").sum())
        share = f"{right} ({right / len(cases):.1%})"
        wrong = len(cases) - right - failed
        print(f"| `{name}` | {seconds / baseline:.1f} | {share} | {failed} | {wrong} |", flush=True)
    print(f"ipopt took {baseline:.1f} s for {len(cases)} rows")


if __name__ == "__main__":
    main()
