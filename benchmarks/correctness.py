"""Wide-ranging rows against the brute-force search: how many are wrong, and how many failed."""

import argparse
from collections import Counter
from typing import Any

import numpy as np
from loky import get_reusable_executor

import perishopt
from benchmarks import oracle
from benchmarks.draws import MODELS, wide


def terms_of(row: dict[str, Any]) -> dict[str, Any]:
    """The oracle's result columns for the policy in a row of results."""
    s = oracle.scenario(row)
    if s.model == "chowdhury":
        return oracle.season_terms(s, np.array(s.prices.split(), dtype=float))
    preservation = getattr(s, "preservation", 0.0)
    return oracle.cycle_terms(s, s.price, s.stockout_time, s.cycle_time, preservation)


def objection(row: dict[str, Any]) -> str:
    """Why a row of results is wrong, or nothing."""
    s = oracle.scenario(row)
    with np.errstate(all="ignore"):
        best = oracle.search_season(s) if s.model == "chowdhury" else oracle.search_cycle(s, 1e4)
        if s.status == "infeasible" or best.profit == -np.inf:
            agreed = s.status == "infeasible" and best.profit == -np.inf
            return "" if agreed else f"the search finds {best.profit}"
        if s.status == "unbounded":
            return "" if best.at_edge and best.profit > 0 else f"the search stops at {best.profit}"
        if not hasattr(s, "profit"):
            return f"the search finds {best.profit}" if best.profit > 1e-9 else ""
        terms = terms_of(row)
    tolerance = 1e-6 * abs(s.profit) + 1e-9 * (abs(s.revenue) + s.unit_cost)
    if abs(terms["profit"] - s.profit) > tolerance:
        return f"the policy earns {terms['profit']}"
    if s.status != "evaluated" and (s.status == "optimal") != (s.profit > 0):
        return "the status does not fit the profit"
    return f"the search finds {best.profit}" if best.profit > s.profit + tolerance else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    pool = get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    for model in arguments.models:
        rows = perishopt.solve(wide(model, arguments.rows, arguments.seed)).to_dict("records")
        objections = list(pool.map(objection, rows, chunksize=20))
        statuses, wrong = Counter(row["status"] for row in rows), 0
        for i, (row, reason) in enumerate(zip(rows, objections, strict=True)):
            wrong += bool(reason) and row["status"] != "failed"
            if reason or row["status"] == "failed":
                print(f"  row {i}: {row['status']}, {row['profit']}; {reason}. {row['message']}")
        print(
            f"{model}: {wrong} wrong, {statuses['failed']} failed of {len(rows)}: {dict(statuses)}"
        )


if __name__ == "__main__":
    main()
