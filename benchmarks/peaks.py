"""Many-peaked formulations against an independent search: wrong, failed and proved."""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from loky import get_reusable_executor
from scipy.optimize import differential_evolution

import perishopt
from benchmarks.families import FAMILIES

_MODEL = "from benchmarks.families import FAMILIES\nFORMULATION = FAMILIES[{!r}].formulation()\n"
_RUNS, _LINE = 3, np.linspace(0, 1, 3001)


def draw(name: str, count: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([seed, list(FAMILIES).index(name)])
    ranges = FAMILIES[name].parameters
    return pd.DataFrame({k: np.exp(rng.uniform(*np.log(r), count)) for k, r in ranges.items()})


def solve_family(name: str, rows: pd.DataFrame, folder: Path) -> pd.DataFrame:
    (model := folder / f"{name}.py").write_text(_MODEL.format(name))
    return perishopt.solve(rows, model=model, prove=True, jobs=1)


def independent_best(name: str, row: dict[str, Any]) -> float:
    """Differential evolution from three seeds, each then swept along every decision in turn."""
    family, s, best = FAMILIES[name], SimpleNamespace(**row), -np.inf
    tops = np.array([high for _, high in family.decisions.values()])[:, None]

    def loss(shares: np.ndarray) -> np.ndarray:
        return -np.fmax(family.profit(s, tops * shares.reshape(len(tops), -1) ** 2), -1e30)

    def evolved(seed: int, **start: Any) -> np.ndarray:
        settings = {"vectorized": True, "updating": "deferred", "polish": False, "popsize": 20}
        bounds = [(0, 1)] * len(tops)
        return differential_evolution(loss, bounds, seed=seed, tol=1e-9, **settings, **start).x

    with np.errstate(all="ignore"):
        for seed in range(_RUNS):
            x = evolved(seed, maxiter=60, strategy="rand1bin")
            for i in [*range(len(x))] * 4:
                line = np.repeat(x[:, None], len(_LINE) + 1, axis=1)
                line[i, 1:] = _LINE
                x = line[:, loss(line).argmin()]
            near = x + 0.003 * np.random.default_rng(seed).standard_normal((40, len(x)))
            x = evolved(seed, maxiter=200, init=np.vstack([x, near]).clip(0, 1))
            best = max(best, -loss(x)[0])
    return best


def objection(name: str, row: pd.Series, best: float) -> str:
    if row["profit_bound"] < best - 1e-9 * abs(best):
        return f"its bound is below {best}"
    if row["status"] != "optimal":
        return "" if row["status"] == "unprofitable" and best <= 1e-6 else f"the best is {best}"
    family = FAMILIES[name]
    earned = family.profit(SimpleNamespace(**row), row[list(family.decisions)].to_numpy(float))
    if abs(earned - row["profit"]) > 1e-6 * abs(earned):
        return f"its policy earns {earned}"
    return f"the best is {best}" if best > row["profit"] * (1 + 1e-6) else ""


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=FAMILIES)
    parser.add_argument("--rows", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    pool = get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    print("| family | decisions | wrong | failed | proved | s a row |\n" + "| --- " * 6 + "|")
    for name in given.families:
        rows, began = draw(name, given.rows, given.seed), time.perf_counter()
        results = solve_family(name, rows, folder)
        each = (time.perf_counter() - began) / len(rows)
        bests = pool.map(partial(independent_best, name), rows.to_dict("records"))
        failed, wrong = results["status"] == "failed", 0
        for (i, row), best in zip(results.iterrows(), bests, strict=True):
            if reason := objection(name, row, best):
                wrong += not failed[i]
                print(f"  row {i}: {row['status']}, {row['profit']}; {reason}. {row['message']}")
        proved = results["profit_bound"] <= results["profit"] * (1 + 1e-4)
        print(
            f"| `{name}` | {len(FAMILIES[name].decisions)} | {wrong} | {failed.sum()} "
            f"| {proved.sum()} of {(results['status'] == 'optimal').sum()} | {each:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
