"""What a calendar of closures and holidays earns over a year, day by day, beside having none.

The history is a CSV with the columns date, store, product, demand and is_holiday. Rules are fitted
on the years before, and replayed on goods that keep for a day.
"""

import argparse
import warnings
from collections import Counter
from unittest import mock

import pandas as pd

import perishopt
from perishopt.shop.ordering.replay import Replay

_COST = 0.45  # As a share of the price, which is taken as 1.
_TERMS = {"fix_price": 1, "unit_cost": _COST, "lead_time": 1, "shelf_life": 1}
_EVES = {"12-23": "Eve of Christmas Eve", "12-24": "Christmas Eve", "12-31": "New Year's Eve"}
_DAYS_SHOWN = 6


def make_calendar(history: pd.DataFrame) -> pd.DataFrame:
    """List each store's holidays. It is shut on those without a sale, and the rest are learnt."""
    days = history.groupby(["date", "store"], as_index=False)[["demand", "is_holiday"]].max()
    days["event"] = days["date"].dt.strftime("%m-%d").map(_EVES)
    days.loc[days["is_holiday"] > 0, "event"] = "Holiday"
    days = days.dropna(subset="event")
    days["factor"] = days["demand"].where(days["demand"] == 0)
    days.loc[days["factor"] == 0, "event"] = None
    return days[["date", "store", "factor", "event"]]


def daily_profits(sales: pd.DataFrame, calendar: pd.DataFrame | None, year: int) -> pd.Series:
    first = pd.Timestamp(year, 1, 1)
    past = sales[sales["date"] < first]
    items = perishopt.fit(past, by="product,store", control="weekday", calendar=calendar)
    rules = perishopt.replenish(items, set=_TERMS, jobs=1)
    profits: Counter[int] = Counter()
    trade = Replay.trade

    def trade_and_count(replay: Replay, period: int, forecast: object) -> tuple[float, float]:
        sold, stocked = trade(replay, period, forecast)
        profits[period] += sold - _COST * stocked
        return sold, stocked

    # The replay starts a day early, so that the year's first day has had its order.
    start = first - pd.Timedelta(days=1)
    with mock.patch.object(Replay, "trade", trade_and_count):
        known = sales[sales["date"].dt.year <= year]
        perishopt.simulate(rules, history=known, from_=start, calendar=calendar, jobs=1)
    return pd.Series(profits).rename(lambda period: start + pd.Timedelta(days=period))[1:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("history")
    parser.add_argument("years", nargs="+", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", perishopt.InputWarning)
    history = pd.read_csv(options.history, parse_dates=["date"])
    sales = history[["date", "store", "product", "demand"]]
    calendar = make_calendar(history)
    for year in options.years:
        without = daily_profits(sales, None, year)
        gain = daily_profits(sales, calendar, year) - without
        print(f"{year}: {without.sum():,.0f} without, and {gain.sum() / without.sum():+.1%} with.")
        is_listed = gain.index.isin(calendar["date"])
        for name, days in (("Listed", gain[is_listed]), ("Other", gain[~is_listed])):
            counts = f"{(days > 0).sum()} gain and {(days < 0).sum()} lose"
            print(f"{name} days: {counts}, for {days.sum():+,.0f} in all.")
        for days in (gain.nlargest(_DAYS_SHOWN), gain.nsmallest(_DAYS_SHOWN)):
            print(", ".join(f"{day:%a %d %b} {profit:+.0f}" for day, profit in days.items()))


if __name__ == "__main__":
    main()
