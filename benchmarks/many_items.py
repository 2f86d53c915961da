"""Models with lists, beside CasADi's solvers called directly on the same rows.

Each side builds its model anew for every row, after solving another so that start-up is left out.
Times are CPU seconds, the solver's process included.
"""

import argparse
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

import perishopt
from benchmarks.command import ROOT
from benchmarks.whole_numbers import CASES, any_items, fresh_copy, timed, without_output
from tests.engine.priced_items import draw_items

ONE_ITEM = dict.fromkeys(("shared_cost", "order_cost", "base_demand", "holding_cost"), 1)
ONE_ITEM |= {"decay_rate": 0, "unit_cost": 0}


def ipopt_profit(row: dict[str, Any]) -> float:
    """Return a cold room's profit by its closed form, from a start near the best prices."""
    a, b, theta = (ca.DM(row[name]) for name in ("base_demand", "price_slope", "decay_rate"))
    price, cycle = (ca.SX.sym(name, a.numel()) for name in "pT")
    demand = a - b * price
    order = demand * ca.expm1(theta * cycle) / theta
    held = (order - demand * cycle) / theta
    costs = row["order_cost"] + row["unit_cost"] * order + row["holding_cost"] * held
    loss = ca.sum1(costs / cycle - price * demand)
    problem = {"x": ca.vertcat(price, cycle), "f": loss, "g": ca.sum1(order)}
    solver = ca.nlpsol("solver", "ipopt", problem, {"print_time": False})
    start = ca.vertcat((a / b + row["unit_cost"]) / 2, 0.1 * ca.DM.ones(a.numel()))
    highest = ca.vertcat(a / b, np.full(a.numel(), np.inf))
    return -float(solver(x0=start, lbx=0, ubx=highest, ubg=row["room"])["f"])


def show(name: str, direct: Any, rows: Any, model: Path, prove: bool | None) -> None:
    with fresh_copy(model) as copy:
        with without_output():
            theirs, profits = timed(lambda: list(map(direct, rows)))
        ours, results = timed(lambda: perishopt.solve(rows, model=copy, prove=prove, jobs=1))
    np.testing.assert_allclose(results["profit"], profits, rtol=1e-6)
    proof = "no" if prove is False else "tried"
    print(f"| {name} | {proof} | {theirs:.2f} | {ours:.1f} | {ours / theirs:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, nargs="*", default=[30, 100])
    joint = CASES / "language" / "joint_replenishment.py"
    cold_room = ROOT / "docs" / "examples" / "cold_room.py"
    with without_output():
        any_items(ONE_ITEM), ipopt_profit(draw_items(1))
    perishopt.solve(ONE_ITEM, model=joint)

    print("| rows | proof | directly, s | perishopt, s | ratio |")
    print("| --- " * 5 + "|", flush=True)
    rows = pd.read_csv(joint.with_suffix(".csv")).fillna("0").to_dict("records")
    show("Joint replenishment, 10 rows", lambda row: -any_items(row), rows, joint, prove=False)
    for count in parser.parse_args().items:
        for prove in (False, None):
            show(f"A cold room, {count} items", ipopt_profit, [draw_items(count)], cold_room, prove)


if __name__ == "__main__":
    main()
