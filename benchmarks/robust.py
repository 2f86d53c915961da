"""`robust` beside `solve`, how it scales, and how often its search finds the best peak. Linux only.

python -m benchmarks.robust [speed] [scale] [peaks] [--rounds N] [--draws N]

Times are the whole command's CPU time, with that of its solver process.
"""

import argparse
import os
import tempfile
from itertools import cycle
from pathlib import Path
from statistics import median

import perishopt
from benchmarks.command import ROOT, Run, timed
from benchmarks.draws import near_example
from benchmarks.robust_oracle import best_objective, with_discounts

WAYS = {
    "mean": [],
    "worst": ["--criterion", "worst"],
    "regret": ["--criterion", "regret"],
    "cvar": ["--criterion", "cvar"],
    "mean, price shared": ["--shared", "price"],
}
DISCOUNTS = ROOT / "docs" / "examples" / "discounts.py"


def cost_of(verb: str, source: Path, *options: str) -> Run:
    """Return a command's CPU time, and the most memory that any of its processes took."""
    before = os.times()
    run = timed(source, source.with_name("results.csv"), "--jobs", "1", *options, verb=verb)
    after = os.times()
    user, system = (
        after.children_user - before.children_user,
        after.children_system - before.children_system,
    )
    return run._replace(seconds=user + system)


def speed(source: Path, rounds: int) -> None:
    near_example("ghobadi", 200).to_csv(source, index=False)
    for way, options in WAYS.items():
        pairs = [
            (cost_of("solve", source), cost_of("robust", source, *options)) for _ in range(rounds)
        ]
        ratio = median(ours.seconds / plain.seconds for plain, ours in pairs)
        print(f"200 scenarios, {way}: {ratio:.1f} times solve", flush=True)


def scale(source: Path) -> None:
    for way in ("mean", "cvar", "mean, price shared"):
        runs = []
        for count in (100, 1000):
            near_example("ghobadi", count).to_csv(source, index=False)
            runs.append(cost_of("robust", source, *WAYS[way]))
        few, many = runs
        print(
            f"100 to 1,000 scenarios, {way}: time x {many.seconds / few.seconds:.1f},",
            f"memory x {many.megabytes / few.megabytes:.1f}",
            flush=True,
        )


def peaks(draws: int) -> None:
    """Compare with an independent search, where each scenario's profit jumps."""
    for kind in ("discounts", "cases of 12"):
        shortfalls = []
        for seed, count in zip(range(draws), cycle((3, 6, 15, 40))):
            rows = near_example(str(DISCOUNTS), count, seed).drop(columns="model")
            criterion = ("mean", "worst", "regret", "cvar")[(seed + seed // 4) % 4]
            if kind == "discounts":
                found = perishopt.robust(rows, DISCOUNTS, criterion=criterion, prove=False)
                profits, longest = with_discounts(rows), 12
            else:
                plain = rows.drop(columns=rows.filter(regex="first_|second_").columns)
                found = perishopt.robust(
                    plain.assign(step_order_quantity=12), "ghobadi", criterion=criterion
                )
                profits = with_discounts(rows.assign(first_discount=0, second_discount=0), case=12)
                longest = 4
            best = best_objective(profits, found, [(25, 45), (0, 1), (0.5, longest)], effort=50)
            lead = (best - found["objective"][0]) * (-1 if criterion == "regret" else 1)
            shortfalls.append(lead / abs(best))
        missed = sum(not shortfall <= 1e-6 for shortfall in shortfalls)
        print(
            f"{kind}: {missed} of {draws} beaten, by at most {max(*shortfalls, 0):.2%}", flush=True
        )


def main(source: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", default=["speed", "scale", "peaks"])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--draws", type=int, default=8)
    given = parser.parse_args()
    if "speed" in given.work:
        speed(source, given.rounds)
    if "scale" in given.work:
        scale(source)
    if "peaks" in given.work:
        peaks(given.draws)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "scenarios.csv"))
