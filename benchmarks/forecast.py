"""The forecast beside a clerk's and statsforecast's: errors for tomorrow, and CPU time.

    python -m benchmarks.forecast [HISTORY ...]

Each is judged on the last 26 weeks, on items that sell on most days, and on open days only.
statsforecast is no dependency: install it to have its rows. Its models are refitted every four
weeks, run forward daily, and given shut days filled in from the week before.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.shop.demand.forecast import forecasts
from perishopt.shop.history.sales import read_sales

DAYS, FEWEST_BEFORE, REFIT = 182, 56, 28


def ours(sold: Array, judged: Array, todays: range) -> Array:
    return np.array([found.mean[judged, 1] for found in forecasts(sold, 2, todays, 0)]).T


def last_week(sold: Array, judged: Array, todays: range) -> Array:
    sold = filled(sold)[judged]
    return np.array([sold[:, today - 7 : today].mean(axis=1) for today in todays]).T


def library(model: Callable[[], Any], sold: Array, judged: Array, todays: range) -> Array:
    found = []
    for series in filled(sold)[judged]:
        for k, today in enumerate(todays):
            past = series[np.argmax(series > 0) : today]
            if k % REFIT == 0:
                fitted = model().fit(past)
            found.append(max(fitted.forward(past, h=2)["mean"][1], 0))
    return np.reshape(found, (-1, len(todays)))


def filled(sold: Array) -> Array:
    sold = sold.copy()
    for day in np.flatnonzero(~sold.any(axis=0)):
        sold[:, day] = sold[:, max(day - 7, 0) : day].mean(axis=1) if day else 0
    return sold


def methods() -> dict[str, Callable[[Array, Array, range], Array]]:
    found: dict[str, Any] = {"perishopt": ours, "last week's mean": last_week}
    try:
        from statsforecast.models import AutoETS, AutoTheta
    except ImportError:
        return found
    models = {"AutoETS": AutoETS, "AutoTheta": AutoTheta}
    return found | {
        name: partial(library, partial(m, season_length=7)) for name, m in models.items()
    }


def main(paths: list[str]) -> None:
    for path in paths or ["data/sales.csv"]:
        sold = np.nan_to_num(read_sales(path, lambda message: None).sold).clip(0)
        todays = range(max(sold.shape[1] - 1 - DAYS, FEWEST_BEFORE), sold.shape[1] - 1)
        judged = (sold[:, todays[0] - FEWEST_BEFORE :] > 0).mean(axis=1) > 0.75
        judged &= (sold[:, : todays[0]] > 0).sum(axis=1) > FEWEST_BEFORE / 2
        truth, is_open = sold[judged, todays[0] + 1 :], sold[:, todays[0] + 1 :].any(axis=0)
        print(f"{path}: {judged.sum()} items, {is_open.sum()} days")
        for name, method in methods().items():
            began = time.process_time()
            errors = (method(sold, judged, todays) - truth)[:, is_open]
            seconds, scale = time.process_time() - began, truth[:, is_open].mean()
            absolute, squared = abs(errors).mean() / scale, np.sqrt((errors**2).mean()) / scale
            print(f"  {name:18} MAE {absolute:6.1%}  RMSE {squared:6.1%}  {seconds:6.2f} s")


if __name__ == "__main__":
    main(sys.argv[1:])
