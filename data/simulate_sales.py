"""Makes sales.csv: half a year in a shop that does not exist, with parameters that are known.

python data/simulate_sales.py > data/sales.csv
"""

import sys

import numpy as np
import pandas as pd

# `price` is the usual one, and `swing` how far it moves from week to week. `cover` is the stock
# on the shelf each morning, in days of usual demand.
SHOP = pd.DataFrame(
    [
        ("Strawberries", "berries", 150, 26, 0.15, 1.60, 3.29, 0.18, 1.6),
        ("Raspberries", "berries", 90, 14, 0.20, 2.10, 3.79, 0.15, 1.8),
        ("Blueberries", "berries", 45, 7, 0.06, 2.00, 3.89, 0.02, 2.5),
        ("Spinach", "salad", 100, 30, 0.10, 0.80, 2.29, 0.15, 2.0),
        ("Lettuce", "salad", 140, 60, 0.08, 0.45, 1.19, 0.20, 1.5),
        ("Milk", "dairy", 130, 40, 0.02, 0.90, 1.49, 0.00, 2.5),
    ],
    columns=[
        "item", "category", "base_demand", "price_slope", "decay_rate", "unit_cost", "price",
        "swing", "cover",
    ],
)  # fmt: skip
HOURS = 12  # Sales and decay take turns this often in a day.


def simulate(items: pd.DataFrame = SHOP, days: int = 182, seed: int = 0) -> pd.DataFrame:
    """A row for each day and item. Weekends are both dearer and busier."""
    random, shape = np.random.default_rng(seed), (days, len(items))
    truth = {name: column.to_numpy() for name, column in items.items()}
    dates = pd.date_range("2025-01-06", periods=days)
    weekend = (np.asarray(dates.day_of_week) >= 5)[:, None]

    weekly = random.uniform(-1, 1, shape)[np.arange(days) // 7]
    price = truth["price"] * (1 + truth["swing"] * (weekly + 0.5 * weekend))
    price = (price + 0.01).round(1) - 0.01
    usual = truth["base_demand"] - truth["price_slope"] * truth["price"]
    busy = 0.4 * usual * (weekend - weekend.mean())
    mean = np.maximum(truth["base_demand"] - truth["price_slope"] * price + busy, 0)
    demand = mean * random.gamma(50, 1 / 50, shape)

    stock = (truth["cover"] * (usual + busy) * random.uniform(0.8, 1.2, shape)).astype(int)
    left, sold, spoiled = stock.copy(), np.zeros(shape, int), np.zeros(shape, int)
    for hour in range(2 * HOURS + 1):
        if hour % 2:
            taken = np.minimum(random.poisson(demand / HOURS), left)
            sold += taken
        else:
            hours = 0.5 if hour in (0, 2 * HOURS) else 1
            taken = random.binomial(left, -np.expm1(-truth["decay_rate"] * hours / HOURS))
            spoiled += taken
        left -= taken

    history = items[["item", "category"]].iloc[np.tile(range(len(items)), days)]
    history.insert(0, "date", dates.strftime("%Y-%m-%d").repeat(len(items)))
    return history.reset_index(drop=True).assign(
        price=price.round(2).ravel(),
        units_sold=sold.ravel(),
        unit_cost=np.tile(truth["unit_cost"], days),
        stock=stock.ravel(),
        units_spoiled=spoiled.ravel(),
    )


if __name__ == "__main__":
    simulate().to_csv(sys.stdout, index=False, lineterminator="\n")
