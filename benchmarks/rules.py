"""What limits on results and steps cost in time, and whether steps find the best policy.

python -m benchmarks.rules [--rows N] [--rounds N] [--checked N]
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import TypeVar

import numpy as np
import pandas as pd

import perishopt
from benchmarks.draws import near_example, wide

T = TypeVar("T")

# On rows near the example, whose best order is about 100, each of these binds.
RULES: dict[str, dict[str, float]] = {
    "no rule": {},
    "max_order_quantity": {"max_order_quantity": 50},
    "min_fill_rate": {"min_fill_rate": 0.97},
    "step_price": {"step_price": 1, "offset_price": 0.99},
    "step_cycle_time": {"step_cycle_time": 0.5},
    "step_order_quantity": {"step_order_quantity": 12},
    "all three steps": {"step_price": 1, "step_cycle_time": 0.5, "step_order_quantity": 12},
}
MOST_ROWS = {"all three steps": 50}  # Most pairs of price and cycle allow no order on its steps.


def seconds(work: Callable[[], T]) -> tuple[float, T]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def speed(count: int, rounds: int) -> None:
    rows = near_example("ghobadi", count)
    times: dict[str, list[float]] = {name: [] for name in RULES}
    failed = {}
    for rules in RULES.values():  # Models are built once, before the clock.
        perishopt.solve(rows.head(2), set=rules)
    for _ in range(rounds):
        for name, rules in RULES.items():
            some = rows.head(MOST_ROWS.get(name, count))
            taken, results = seconds(partial(perishopt.solve, some, set=rules, jobs=1))
            times[name].append(taken / len(some))
            failed[name] = (results["status"] == "failed").sum()
    for name, taken_each in times.items():
        ratios = np.divide(taken_each, times["no rule"])
        each = 1000 * median(taken_each)
        print(f"{name}: {each:.2f} ms a row, x {median(ratios):.1f}, {failed[name]} failed")


def against_enumeration(model: str, count: int, seed: int) -> None:
    """Steps on the cycle and the order together, against every pair of nearby multiples."""
    rng, rows = np.random.default_rng(seed), wide(model, count, seed)
    rows = rows.drop(columns=["fix_cycle_time", "fix_price"])
    free = perishopt.solve(rows)
    rows, free = (table[free["status"] == "optimal"] for table in (rows, free))
    steps = {
        n: free[n] * rng.uniform(0.3, 1.3, len(free)) for n in ("cycle_time", "order_quantity")
    }
    found = perishopt.solve(rows.assign(**{f"step_{n}": step for n, step in steps.items()}))
    cycle, order = steps.values()
    pairs = pd.concat(
        rows.assign(fix_cycle_time=i * cycle, fix_order_quantity=j * order)
        for i in range(1, 6)
        for j in range(1, 6)
    )
    best = perishopt.solve(pairs)["profit"].groupby(level=0).max()
    beaten = (best > found["profit"].fillna(0) + 1e-6 * best.abs()) & (found["status"] != "failed")
    print(
        f"{model}: {len(rows)} rows, {beaten.sum()} beaten, {dict(found['status'].value_counts())}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--checked", type=int, default=50, help="Rows drawn for each model.")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if given.rounds:
        speed(given.rows, given.rounds)
    for model in ("ghobadi", "kumar_singh", "kapoor", "shah_naik") if given.checked else ():
        against_enumeration(model, given.checked, given.seed)


if __name__ == "__main__":
    main()
