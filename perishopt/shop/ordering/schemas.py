"""The columns that `replenish`, `simulate` and `orders` read, with their ranges and defaults.

Their results are declared in `shop/shop_columns.py`, where every other command can see them.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from formulations.parts import Choice, Parameter
from formulations.parts import vocabulary as v
from perishopt.shop.ordering.day import LAWS
from perishopt.shop.shop_columns import ORDERS_RESULTS, REPLAY_RESULTS, REPLENISH_RESULTS
from perishopt.tables.validation.schema import Schema

# One row's value for every column of its schema. An empty number is NaN, and an empty list None.
Row = Mapping[str, Any]

# A period's work grows with the lead time times the ages, so both have a limit.
LONGEST_LEAD_TIME = 60
LONGEST_LIFE = 366

SHARE_LIMITS = ("min_fill_rate", "max_fill_rate", "min_spoiled_share", "max_spoiled_share")

# The day's model has no place for these terms of the papers. Each does nothing at this value.
SOLVE_ONLY_TERMS = {
    "stock_effect": 0,
    "demand_decline": 0,
    "trend_linear": 0,
    "trend_quadratic": 0,
    "order_cost_learning": 0,
    "holding_cost_learning": 0,
    "stockout_cost": 0,
    "preservation_effect": 0,
    "decay_shape": 1,
    "backlog_fraction": 1,
}

# Only `solve` can meet these limits. They have done their work once a rule is chosen.
SOLVE_ONLY_LIMITS = (
    *(f"{limit}_cycle_time" for limit in ("fix", "min", "max", "step")),
    *(f"{limit}_stockout_time" for limit in ("fix", "min", "max", "step")),
    *(f"{limit}_units_spoiled" for limit in ("fix", "min", "max")),
    "fix_peak_stock",
    "min_peak_stock",
    "fix_fill_rate",
    "fix_spoiled_share",
    "fix_preservation",
    "min_preservation",
)


def _optional(name: str, unit: str = "number", **limits: Any) -> Parameter:
    """Declare a column that may be empty. It is then NaN, unless `limits` has a default."""
    return Parameter(name, "", unit, **{"default": math.nan, **limits})


_COSTS = (v.unit_cost, v.order_cost, v.holding_cost, v.lost_sale_cost)
_PRICES = ("fix_price", "min_price", "max_price", "current_price", "usual_price")
_ORDER_SIZES = ("fix_order_quantity", "max_order_quantity", "step_order_quantity")

# The numbers that describe an item, apart from its base_demand.
_ITEM_NUMBERS = (
    v.price_slope(default=0),
    v.elasticity(default=0),
    v.noise_mean(default=0),
    v.noise_sd(default=math.nan),
    _optional("noise_cv"),
    *(cost(default=0) for cost in _COSTS),
    v.spoilage_cost(default=0, minimum=-math.inf),  # Below 0, it is what a leftover fetches.
    v.shortage_cost(default=0, used_when=()),
    v.impatience(default=0),
    v.decay_rate(default=0),
    v.fresh_time(default=0, maximum=LONGEST_LIFE),
    _optional("lead_time", "count", default=0, maximum=LONGEST_LEAD_TIME),
    _optional("shelf_life", "count", minimum=1, maximum=LONGEST_LIFE),
    _optional("lifo_share", "share", default=0, maximum=1),
    *(_optional(name, "money/unit") for name in _PRICES),
    _optional("step_price", "money/unit", positive=True),
    _optional("offset_price", "money/unit", default=0, minimum=-math.inf),
    *(_optional(name, "units", positive=True) for name in _ORDER_SIZES),
    _optional("min_order_quantity", "units", default=0),
    _optional("offset_order_quantity", "units", default=0, minimum=-math.inf),
    _optional("max_peak_stock", "units"),
    *(_optional(name, "share", maximum=1) for name in SHARE_LIMITS),
    *(_optional(name, minimum=-math.inf) for name in SOLVE_ONLY_TERMS),
    *map(_optional, SOLVE_ONLY_LIMITS),
)
_RULE_NUMBERS = (
    _optional("price", "money/unit"),
    _optional("order_up_to", "units", minimum=-math.inf),
    _optional("reorder_point", "units", minimum=-math.inf),
    _optional("rule_pace", default=1),
)
# The policy of `solve` ignores the stock, so `simulate` takes it and `orders` does not.
_SCHEDULE_NUMBERS = (
    _optional("order_quantity", "units"),
    _optional("cycle_time", "time", positive=True),
)

REPLENISH = Schema(
    "replenish",
    numbers=(v.base_demand, *_ITEM_NUMBERS),
    choices=(
        Choice("price_law", "", ("", "linear", "isoelastic", "exponential")),
        Choice("demand_law", "", LAWS),
        Choice("whole_units", "", ("yes", "no")),
        Choice("shortages", "", ("no", "yes")),
    ),
    lists=[_optional("weekday_factors")],
    texts=["delivery_days", "shut_days", "time_unit"],
    results=REPLENISH_RESULTS,
)
SIMULATE = replace(
    REPLENISH,
    name="simulate",
    numbers=(*REPLENISH.numbers, *_RULE_NUMBERS, *_SCHEDULE_NUMBERS),
    lists=[
        *REPLENISH.lists,
        _optional("rule_level", minimum=-math.inf),
        _optional("rule_reorder", minimum=-math.inf),
        _optional("rule_weights"),
        _optional("rule_demand"),
        _optional("rule_sd"),
    ],
    texts=[*REPLENISH.texts, "rule_terms", "rule_table", "rule_inputs"],
)
REPLAY = replace(SIMULATE, results=REPLAY_RESULTS)
ORDERS = replace(
    SIMULATE,
    name="orders",
    # A rule that is stated by hand needs no demand.
    numbers=(v.base_demand(default=math.nan), *_ITEM_NUMBERS, *_RULE_NUMBERS),
    lists=[
        *SIMULATE.lists,
        _optional("on_hand", "units", minimum=-math.inf),
        _optional("on_order", "units"),
        _optional("forecast", "units"),
    ],
    results=ORDERS_RESULTS,
)
