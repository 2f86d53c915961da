"""What sold-out days cost when a shop follows `orders`, with a log and without one.

Rules are fitted on the sales before each first day. `orders` is then run on each morning of 13
weeks, for goods that keep for a day. The history's sales stand for demand.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import perishopt
from perishopt.shop.history.sales import read_sales

_DAYS = 91
_COST = 0.45  # As a share of the price, which is taken as 1.
_TERMS = {"fix_price": 1, "unit_cost": _COST, "lead_time": 1, "shelf_life": 1}


def read_demand(path: str, by: str | None) -> pd.DataFrame:
    """Give any history as rows of date, store, item and units_sold."""
    sales = read_sales(path, lambda _: None, by=by)
    item, period = np.nonzero(~np.isnan(sales.sold))
    return pd.DataFrame({
        "date": pd.to_datetime(sales.days[period] - pd.Timestamp(0).toordinal(), unit="D"),
        "store": sales.store[item] + 1, "item": item + 1, "units_sold": sales.sold[item, period],
    })  # fmt: skip


def follow_orders(
    rules: pd.DataFrame, demand: pd.DataFrame, first: pd.Timestamp, sees: str
) -> pd.Series:
    """Give each store's profit. The forecast `sees` "demand", the "till", or the till and "log"."""
    till = demand.copy()
    stock = np.zeros(len(rules))
    profit = np.zeros(len(rules))
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv") if sees == "log" else None
        for day in pd.date_range(first - pd.Timedelta(days=1), periods=_DAYS + 1):
            if day >= first:  # The morning before only places the first order.
                rows = demand.index[demand["date"] == day]
                wanted = demand.loc[rows].set_index("item")["units_sold"].reindex(rules["item"])
                sold = np.minimum(wanted.fillna(0), stock)
                profit += sold.to_numpy() - _COST * stock
                if sees != "demand":
                    till.loc[rows, "units_sold"] = demand.loc[rows, "item"].map(sold)
            recent = till[till["date"].between(first - pd.Timedelta(days=364), day, "left")]
            today = perishopt.orders(rules, history=recent.dropna(), date=day, log=log, jobs=1)
            stock = today["order_now"].fillna(0).to_numpy()
    return pd.Series(profit).groupby(rules["store"].to_numpy()).sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("history")
    parser.add_argument("first_days", nargs="+", type=pd.Timestamp, metavar="DATE")
    parser.add_argument("--by", help="The history's columns that tell items apart.")
    options = parser.parse_args()
    warnings.simplefilter("ignore", perishopt.InputWarning)
    demand = read_demand(options.history, options.by)
    print("| First day | Store | Till alone | Till and log |\n" + "| --- " * 4 + "|")
    for first in options.first_days:
        items = perishopt.fit(demand[demand["date"] < first], by="item,store", control="weekday")
        rules = perishopt.replenish(items, set=_TERMS, jobs=1)
        profits = pd.DataFrame(
            {sees: follow_orders(rules, demand, first, sees) for sees in ("demand", "till", "log")}
        )
        if len(profits) > 1:
            profits.loc["All"] = profits.sum()
        for store, (best, till, logged) in profits.iterrows():
            print(
                f"| {first.date()} | {store} | {till / best:.1%} | {logged / best:.1%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
