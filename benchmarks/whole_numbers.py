"""Joint replenishment, beside Bonmin called directly through CasADi on the same rows.

Neither side proves its answer. Both have solved other rows first, so start-up is left out. Times
are CPU seconds, the solver's process included. `benchmarks.own_models` has the gallery's models.
"""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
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


def compare(name: str, direct: Callable[[Any], float], rows_at_once: int) -> None:
    rows = pd.read_csv(CASES / f"{name}.csv").filter(regex="^(?!ref_|case)").fillna("0")
    solve = partial(perishopt.solve, model=CASES / f"{name}.py", prove=False, jobs=1)
    parts = [rows[first : first + rows_at_once] for first in range(0, len(rows), rows_at_once)]
    rounds = []
    for _ in range(1 + ROUNDS):
        with without_output():
            theirs, costs = timed(lambda: [direct(row) for _, row in rows.iterrows()])
        ours, results = timed(lambda: pd.concat(map(solve, parts)))
        np.testing.assert_allclose(results["total_cost"], costs, rtol=1e-5)
        rounds.append((ours / theirs, ours / len(rows), theirs / len(rows)))
    ratio, ours, theirs = sorted(rounds[1:])[ROUNDS // 2]
    print(f"| `{name}` | {len(parts[0])} | {theirs:.3f} | {ours:.3f} | {ratio:.1f} |", flush=True)


if __name__ == "__main__":
    print("| rows | at once | Bonmin, s a row | perishopt, s a row | ratio |")
    print("| --- " * 5 + "|", flush=True)
    compare("integers/three_items", three_items, rows_at_once=1)
    compare("integers/three_items", three_items, rows_at_once=100)
    compare("language/joint_replenishment", any_items, rows_at_once=100)
