"""Whole numbers: a joint replenishment beside Bonmin.

Neither side proves its answer. Each builds its model anew in every round, and the first round is
left out as start-up. Times are CPU seconds, the solver's process included.
"""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd
import psutil

import perishopt
from benchmarks.command import ROOT

CASES = ROOT / "tests" / "cases"
ROUNDS = 5


def bonmin(shared_cost: float, *lists: Any) -> float:
    """Return the least cost, from each item's order cost, demand, holding, decay and unit cost."""
    items = np.array(np.broadcast_arrays(*lists)).T
    x = ca.SX.sym("x", 1 + len(items))
    cost = shared_cost / x[0]
    for i, (order_cost, demand, holding, decay, unit_cost) in enumerate(items.tolist(), 1):
        cycle = x[i] * x[0]
        age = decay * cycle
        stock = demand * cycle * ((ca.expm1(age) - age) / age**2 if decay else 0.5)
        cost += order_cost / cycle + (holding + unit_cost * decay) * stock
    options = {"discrete": [False] + [True] * len(items), "print_time": False}
    solver = ca.nlpsol("solver", "bonmin", {"x": x, "f": cost}, options)
    return float(solver(x0=1, lbx=[1e-6] + [1] * len(items))["f"])


def three_items(row: Any) -> float:
    lists = ([row[f"{name}{i}"] for i in (1, 2, 3)] for name in "adh")
    return bonmin(row["major"], *lists, 0, 0)


def any_items(row: Any) -> float:
    names = "order_cost", "base_demand", "holding_cost", "decay_rate", "unit_cost"
    return bonmin(row["shared_cost"], *(np.array(str(row[n]).split(), float) for n in names))


def cpu_seconds() -> float:
    children = psutil.Process().children(recursive=True)
    return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in children)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = cpu_seconds()
    answer = work()
    return cpu_seconds() - began, answer


@contextmanager
def without_output() -> Iterator[None]:
    """Bonmin prints from C, whatever its options say."""
    kept = os.dup(1)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(kept, 1)


@contextmanager
def fresh_copy(model: Path) -> Iterator[Path]:
    """A file in a new place is a new model, so nothing that was built before is used again."""
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, model.name)).write_bytes(model.read_bytes())
        yield copy


def time_one_round(rows: pd.DataFrame, model: Path) -> tuple[float, float, float]:
    """Return the ratio of the times, and each side's seconds for a row."""
    with without_output():
        theirs, costs = timed(lambda: [three_items(row) for _, row in rows.iterrows()])
    with fresh_copy(model) as copy:
        ours, results = timed(lambda: perishopt.solve(rows, model=copy, prove=False, jobs=1))
    np.testing.assert_allclose(results["total_cost"], costs, rtol=1e-5)
    return ours / theirs, ours / len(rows), theirs / len(rows)


def compare_with_bonmin() -> None:
    model = CASES / "integers" / "three_items.py"
    rows = pd.read_csv(model.with_suffix(".csv"))
    time_one_round(rows, model)
    print("| rows at once | Bonmin, s a row | perishopt, s a row | ratio |")
    print("| --- " * 4 + "|", flush=True)
    for batches in ([rows[k : k + 1] for k in range(len(rows))], [rows] * ROUNDS):
        rounds = sorted(time_one_round(batch, model) for batch in batches)
        ratio, ours, theirs = rounds[len(rounds) // 2]
        print(f"| {len(batches[0])} | {theirs:.3f} | {ours:.3f} | {ratio:.1f} |", flush=True)


if __name__ == "__main__":
    compare_with_bonmin()
