"""Simulated histories with known truth."""

import warnings

import numpy as np
import pandas as pd

import perishopt


def market(days=200, items=1, seed=0, start="2024-01-01"):
    """Days and prices, dearer at weekends. Sales are left to the caller."""
    random = np.random.default_rng(seed)
    dates = pd.date_range(start, periods=days)
    frame = pd.DataFrame(
        {"date": np.tile(dates, items), "item": np.repeat([f"i{k}" for k in range(items)], days)}
    )
    frame["weekend"] = 1 * (frame["date"].dt.day_of_week >= 5)
    frame["price"] = (4 + 0.5 * frame["weekend"] + random.uniform(-1, 1, len(frame))).round(2)
    return frame, random


def plain(days=120, items=1, seed=0, **settings):
    """Demand is 100 - 12 price, give or take 5."""
    frame, random = market(days, items, seed, **settings)
    frame["units_sold"] = (100 - 12 * frame["price"] + random.normal(0, 5, len(frame))).round()
    return frame.drop(columns="weekend")


def receipts(daily, seed=0):
    """Each day's units as lines of one or two, through the day. A day of no sales has none."""
    random, rows = np.random.default_rng(seed), []
    for row in daily.to_dict("records"):
        left = int(row["units_sold"])
        while left:
            units = min(left, int(random.integers(1, 3)))
            moment = row["date"] + pd.Timedelta(minutes=int(random.integers(480, 1200)))
            rows.append(row | {"date": moment, "units_sold": units})
            left -= units
    return pd.DataFrame(rows).sort_values("date", ignore_index=True)


def fitted(history, **options):
    """The sheet, from a fit that must give no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return perishopt.fit(history, **options)


def one(history, **options):
    (_, row), *others = fitted(history, **options).iterrows()
    assert not others
    return row


def covered(sheet, name, truth):
    """The share of items whose 95% interval holds the truth."""
    return (abs(sheet[name] - truth) <= 1.96 * sheet[f"{name}_se"]).mean()


def told(history, **options):
    """The sheet, and all the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sheet = perishopt.fit(history, **options)
    assert all(warning.category is perishopt.InputWarning for warning in caught)
    return sheet, "\n".join(str(warning.message) for warning in caught)


def stepped(periods=60, step="D", prices=(3.0, 2.5, 3.5), slope=20, noise=2, seed=0, item="Melon"):
    """Demand is 100 at a price of 3, and each price stands for five periods."""
    price = np.resize(np.repeat(prices, 5), periods)
    units = 100 - slope * (price - 3) + np.random.default_rng(seed).normal(0, noise, periods)
    date = pd.date_range("2025-01-06", periods=periods, freq=step)
    return pd.DataFrame({"date": date, "item": item, "price": price, "units_sold": units.round()})


def demand_at(row, price):
    return row["base_demand"] - row["price_slope"] * price
