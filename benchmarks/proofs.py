"""What `--prove` costs on wide-ranging rows, how many it proves, and how many it changes."""

import argparse
from functools import partial

import numpy as np

import perishopt
from benchmarks.command import one_core
from benchmarks.draws import MODELS, wide
from benchmarks.rules import seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--rows", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    one_core()
    print("| model | ms a row | time / unproved | optimal | proved | changed |")
    print("| --- " * 6 + "|")
    for model in given.models:
        rows = wide(model, given.rows, given.seed)
        perishopt.solve(rows, jobs=1)  # Models are built once, before the clock.
        (plain_time, plain), (time, found) = (
            seconds(partial(perishopt.solve, rows, jobs=1, prove=prove)) for prove in (False, True)
        )
        optimal = found[found["status"] == "optimal"]
        proved = optimal["profit_bound"] <= optimal["profit"] * (1 + 2e-4)
        same = np.isclose(plain["profit"], found["profit"], rtol=1e-6, atol=0, equal_nan=True)
        changed = (~same | (plain["status"] != found["status"])).sum()
        print(
            f"| `{model}` | {1000 * time / len(rows):.0f} | {time / plain_time:.0f} "
            f"| {len(optimal)} | {proved.sum()} | {changed} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
