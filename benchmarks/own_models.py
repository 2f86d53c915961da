"""What the proof costs in users' own models: the gallery, with the bound and without it.

Rows are within 20% of each example. Each solve builds its model anew, and start-up is left out.
Times are CPU seconds, the solver's process included.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import perishopt
from benchmarks.command import ROOT
from benchmarks.whole_numbers import fresh_copy, timed
from perishopt.models.catalog import load, model_ref
from perishopt.search.tuning import PROVED

_ROWS = 20


def rows_near_example(model: Path, count: int) -> pd.DataFrame:
    example = pd.DataFrame([dict(load(model_ref(model)).example)] * count)
    numbers = example.select_dtypes("number")
    factors = np.random.default_rng(0).uniform(0.8, 1.2, numbers.shape)
    return example.assign(**numbers * factors)


def gallery(code: Path) -> Iterator[tuple[Path, pd.DataFrame]]:
    """Yield each model in the gallery of this copy of the project, with rows for it."""
    for model in sorted((code / "docs" / "examples").glob("*.py")):
        yield model, rows_near_example(model, _ROWS)


def time_solve(model: Path, rows: pd.DataFrame, prove: bool) -> tuple[float, pd.DataFrame]:
    with fresh_copy(model) as copy:
        return timed(partial(perishopt.solve, rows, model=copy, prove=prove, jobs=1))


def mark_proved(results: pd.DataFrame) -> pd.Series:
    aim = "objective" if "objective_bound" in results else "profit"
    gap = (results[f"{aim}_bound"] - results[aim]).abs()
    return gap <= PROVED * results[aim].abs()


def main() -> None:
    for prove in (True, False):  # These load the solver and the kernels.
        time_solve(*next(gallery(ROOT)), prove)
    print("| model | optimal | proved | ms a row | time / unproved |\n" + "| --- " * 5 + "|")
    for model, rows in gallery(ROOT):
        unproved, _ = time_solve(model, rows, prove=False)
        seconds, results = time_solve(model, rows, prove=True)
        is_optimal = results["status"] == "optimal"
        proved = is_optimal & mark_proved(results)
        times = f"{1000 * seconds / len(rows):.0f} | {seconds / unproved:.1f}"
        print(f"| `{model.stem}` | {is_optimal.sum()} | {proved.sum()} | {times} |", flush=True)


if __name__ == "__main__":
    main()
