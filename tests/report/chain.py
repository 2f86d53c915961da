"""A made-up chain of three stores and 300 items, run through `replenish` and `orders`."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import perishopt
from tests.helpers import run

MONDAY = "2025-07-07"
STORES = ("Harbour", "Market Square", "Station")
# Each supplier's goods, and their terms.
RANGES = {
    "Berry Farms": (
        ("Strawberries", "Raspberries", "Blackcurrants", "Watercress", "Pomegranates"),
        {"shelf_life": 3, "lead_time": 1, "unit_cost": 1.6, "fix_price": 3.0},
    ),
    "Dale Dairy": (
        ("Crème fraîche", "Buttermilk", "Mascarpone", "Wensleydale", "Yoghurt"),
        {"shelf_life": 4, "lead_time": 2, "unit_cost": 12, "fix_price": 20,
         "step_order_quantity": 6},
    ),
    "Mill & Oven": (
        ("Sourdough", "Pumpernickel", "Schwarzwälderkirschtorte", "Croissant", "Focaccia"),
        {"shelf_life": 1, "lead_time": 1, "unit_cost": 0.45, "fix_price": 1.2},
    ),
}  # fmt: skip
STYLES = ("organic", "classic", "farmhouse", "premium", "everyday")
SIZES = ("small", "medium", "large", "family size")
UNCOUNTED = "Watercress organic small"  # At Harbour only.
UNRULED = "Gooseberries"


def make_rules():
    """Tune one rule for each supplier, and give it to each of its items in each store."""
    demand = {"base_demand": 20, "noise_cv": 0.3}
    sheet = [{"supplier": name, **demand, **terms} for name, (_, terms) in RANGES.items()]
    tuned = perishopt.replenish(sheet, jobs=1).set_index("supplier")
    items = [
        {"item": " ".join(words), "supplier": supplier}
        for supplier, (goods, _) in RANGES.items()
        for words in product(goods, STYLES, SIZES)
    ]
    rows = [
        {"store": store, "sku": 5010000000001 + k, **item}
        for store in STORES
        for k, item in enumerate(items)
    ]
    return pd.DataFrame(rows).join(tuned, on="supplier")


def make_history(rules):
    rng = np.random.default_rng(0)
    names = pd.concat([rules[["store", "item"]], rules[:1][["store"]].assign(item=UNRULED)])
    days = pd.DataFrame({"date": pd.date_range(end=MONDAY, periods=22)[:-1]})
    sales = names.merge(days, how="cross")
    return sales.assign(units_sold=rng.poisson(20, len(sales)))


def make_stock(rules):
    """Count the shelves with no dates. One item is missed, and two are far from the usual."""
    rng = np.random.default_rng(1)
    stock = rules[["store", "item"]].assign(on_hand=rng.integers(18, 42, len(rules)))
    stock.loc[rules["shelf_life"] == 1, "on_hand"] = 0
    stock.loc[[1, 2], "on_hand"] = 2, 200
    return stock[(stock["item"] != UNCOUNTED) | (stock["store"] != STORES[0])]


def write_page(folder, rules, history):
    """Write the morning's orders.csv, and its page r.html."""
    with pytest.warns(perishopt.InputWarning, match=UNRULED):
        orders = perishopt.orders(rules, history=history, stock=make_stock(rules), jobs=1)
    orders.to_csv(folder / "orders.csv", index=False)
    settings = ("--set", "currency=£", "--set", "shop=Fernleigh Foods")
    run("report", folder / "orders.csv", *settings, "-o", folder / "r.html", status=1)
    return orders
