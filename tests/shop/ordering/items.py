import functools
import warnings
from unittest import mock

import numpy as np
import pandas as pd

import perishopt
from perishopt.shop.ordering import best_rule
from perishopt.shop.ordering.schemas import SIMULATE
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.tables.input_table import one_record

MONDAY = "2025-03-03"
WEEK = "0.8 0.8 0.9 1 1.3 1.5 0.7"
BREAD = {
    "base_demand": 5, "demand_law": "poisson", "fix_price": 2, "unit_cost": 1, "lead_time": 1,
    "shelf_life": 2,
}  # fmt: skip


def rough_tuning(function):
    """Make a test tune on a tenth of the draws, where it needs some rule but not the best.

    It must not call `rules_for`, since other tests would then get a rough rule from that cache.
    """
    rough_tuner = functools.partial(best_rule.RuleTuner, weeks=400)
    return mock.patch.object(best_rule, "RuleTuner", rough_tuner)(function)


def record(**cells):
    return one_record(cells, SIMULATE, warnings.warn, known=KNOWN_COLUMNS)


def one(function, cells, **options):
    return function(cells, jobs=1, **options).iloc[0]


def _tune_bread(**changes):
    cells = {name: cell for name, cell in (BREAD | changes).items() if cell is not None}
    return perishopt.replenish(cells, jobs=1)


rules_for = functools.cache(_tune_bread)
# For tests of what is done with a rule, and not of how good the rule is.
rough_rules = functools.cache(rough_tuning(_tune_bread))


def sales(levels, days=84, seed=0):
    """Poisson sales about each item's level, a number or one for each day, up to MONDAY."""
    dates = pd.date_range(end=pd.Timestamp(MONDAY) - pd.Timedelta(days=1), periods=days)
    rng, week = np.random.default_rng(seed), np.array(WEEK.split(), dtype=float)[dates.day_of_week]
    return pd.concat(
        pd.DataFrame(
            {"date": dates, "item": item, "price": 2.0, "units_sold": rng.poisson(level * week)}
        )
        for item, level in levels.items()
    ).reset_index(drop=True)
