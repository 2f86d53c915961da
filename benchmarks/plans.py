"""Plans: small ones against every split of the space, and the time of large ones.

python -m benchmarks.plans [--shops N] [--items N ...]
"""

import argparse

import numpy as np
import pandas as pd

import perishopt
from benchmarks.rules import seconds

LIMIT = "space*peak_stock<=room"


def draw_shop(count: int, rng: np.random.Generator, share: float | None = None) -> pd.DataFrame:
    """`ghobadi` items of very different sizes. `room` is a share of a rough guess at their need."""

    def between(low: float, high: float) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    cost, demand = between(2, 30), between(40, 600)
    items = pd.DataFrame({
        "model": "ghobadi",
        "unit_cost": cost,
        "base_demand": demand,
        "price_slope": demand / (cost * between(1.7, 3)),
        "order_cost": between(20, 120),
        "holding_cost": cost * between(0.02, 0.12),
        "shortage_cost": cost * between(0.2, 0.8),
        "lost_sale_cost": cost * between(0.2, 0.9),
        "spoilage_cost": cost * between(0.05, 0.3),
        "decay_rate": between(0.03, 0.5),
        "impatience": between(0.5, 6),
        "fresh_time": between(0.03, 1),
        "shortages": rng.choice(["yes", "no"], count),
        "space": between(0.3, 3),
    })  # fmt: skip
    keeping = items["holding_cost"] + cost * items["decay_rate"]
    order = np.sqrt(2 * items["order_cost"] * demand / 4 / keeping)
    return items.assign(room=(share or rng.uniform(0.05, 0.6)) * float(items["space"] @ order))


def best_on_a_grid(shop: pd.DataFrame, parts: int) -> float:
    """The best of all ways to share the room in equal parts, with any items dropped."""
    rows = shop.loc[shop.index.repeat(parts)]
    shares = np.tile(np.arange(1, parts + 1), len(shop)) / parts
    solved = perishopt.solve(rows.assign(max_peak_stock=shares * rows["room"] / rows["space"]))
    best = np.zeros(parts + 1)  # By the parts that the items so far may use.
    for profits in solved["profit"].fillna(0).clip(lower=0).to_numpy().reshape(-1, parts):
        earns = np.append(0, profits)
        best = np.array([max(best[k::-1] + earns[: k + 1]) for k in range(parts + 1)])
    return float(best[-1])


def small_plans(shops: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    beaten, gaps, dropping = 0, [], 0
    for _ in range(shops):
        shop = draw_shop(int(rng.integers(2, 9)), rng)
        plan = perishopt.plan(shop, LIMIT, jobs=1)
        beaten += best_on_a_grid(shop, 60) > plan.profit * (1 + 1e-6)
        gaps.append((plan.bound - plan.profit) / (plan.profit or 1))
        dropping += (plan.items["status"] == "dropped").any()
    print(
        f"{shops} plans of 2 to 8 items, {dropping} with some dropped:",
        f"{beaten} beaten by the grid; the widest gap to the bound is {max(gaps):.0e}",
        flush=True,
    )


def large_plan(count: int, seed: int) -> None:
    shop = draw_shop(count, np.random.default_rng(seed), share=0.3)
    perishopt.plan(shop.head(5), LIMIT, jobs=1)  # Models are built once, before the clock.
    before, _ = seconds(lambda: perishopt.solve(shop, jobs=1))
    taken, plan = seconds(lambda: perishopt.plan(shop, LIMIT, jobs=1))
    alone = (before + seconds(lambda: perishopt.solve(shop, jobs=1))[0]) / 2
    print(
        f"{count:,} items: {taken:.1f} s, {taken / alone:.1f} times solving them alone;",
        f"gap {plan.bound / plan.profit - 1:.0e}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shops", type=int, default=20)
    parser.add_argument("--items", type=int, nargs="*", default=[1000, 10_000])
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if given.shops:
        small_plans(given.shops, given.seed)
    for count in given.items:
        large_plan(count, given.seed)


if __name__ == "__main__":
    main()
