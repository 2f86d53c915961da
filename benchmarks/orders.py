"""How `orders` scales with a history of two years, beside reading it, and with a year's log."""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import perishopt
from benchmarks.daily import timed
from perishopt.shop.history.sales import read_sales

_DAYS = 730
_SHOP = {"unit_cost": 1, "lead_time": 1, "shelf_life": 3, "lifo_share": 0.4}
_KINDS = 5  # Only so many rules are tuned. Each item still gets a row of its own.


def history(items: int) -> pd.DataFrame:
    rng, days = np.random.default_rng(0), pd.date_range("2023-01-02", periods=_DAYS)
    level = (
        5 * (1 + np.arange(items) % _KINDS) * np.exp(rng.normal(0, 0.02, (_DAYS, items)).cumsum(0))
    )
    week = np.resize([0.8, 0.8, 0.9, 1, 1.3, 1.5, 0.7], _DAYS)[:, None]
    return pd.DataFrame({
        "date": days.repeat(items), "item": np.tile([f"item {i}" for i in range(items)], _DAYS),
        "price": 2.0, "units_sold": rng.poisson(level * week).ravel(),
    })  # fmt: skip


def write_log(path: Path, sales: pd.DataFrame) -> None:
    """Write a row for each item on each day of the last year. A third of them sold out."""
    rows = sales[sales["date"] > sales["date"].max() - pd.Timedelta(days=365)]
    spare = np.random.default_rng(0).integers(-5, 10, len(rows)).clip(0)
    ordered = rows["units_sold"] + 1
    rows[["date", "item"]].assign(
        on_hand=rows["units_sold"] + spare,
        ordered=ordered,
        arrives=rows["date"] + pd.Timedelta(days=1),
        delivered=None,
        on_order=None,
        advised=ordered,
    ).to_csv(path, index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, nargs="+", default=[500, 1000, 2000])
    warnings.simplefilter("ignore", perishopt.InputWarning)
    few = history(_KINDS)
    tuned = perishopt.replenish(perishopt.fit(few, control="weekday"), set=_SHOP, jobs=1)
    perishopt.orders(tuned, history=few, set={"on_hand": 1})  # Loads the compiled code.
    print("| Items | `orders`, CPU s | Over our reader's time | Over pandas's |", end="")
    print(" With a log, over without |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path, log = Path(folder, "sales.csv"), Path(folder, "log.csv")
        for items in parser.parse_args().items:
            sales = history(items)
            sales.to_csv(path, index=False)
            write_log(log, sales)
            rules = tuned.iloc[np.arange(items) % _KINDS].assign(
                item=[f"item {i}" for i in range(items)],
                unit_cost=np.linspace(0.9, 1.1, items),
                on_hand=12,
            )
            _, plain = timed(lambda: pd.read_csv(path, parse_dates=["date"]))
            _, reading = timed(lambda: read_sales(path, print))
            found, seconds = timed(
                lambda rules=rules: perishopt.orders(rules, history=path, jobs=1)
            )
            assert (found["forecast_from"] == "history").all()
            _, with_log = timed(
                lambda rules=rules: perishopt.orders(rules, history=path, log=log, jobs=1)
            )
            ratios = (seconds / reading, seconds / plain, with_log / seconds)
            print(f"| {items:,} | {seconds:.1f} |", *(f"{ratio:.1f} |" for ratio in ratios))


if __name__ == "__main__":
    main()
