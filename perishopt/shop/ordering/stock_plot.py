"""The chart that `perishopt.plot.stock_by_age` draws: some simulated weeks of one item."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, warn_caller
from perishopt.shop.ordering.best_rule import best_rule
from perishopt.shop.ordering.daily_jobs import check_seed, check_whole_number
from perishopt.shop.ordering.day import PeriodFlows, ShelfState, expected_units
from perishopt.shop.ordering.given_rule import GivenRule, read_given_rule
from perishopt.shop.ordering.long_run import draw_demand, draw_lifo_demand
from perishopt.shop.ordering.ordering_rule import order_for_shelf
from perishopt.shop.ordering.refusals import Invalid
from perishopt.shop.ordering.schemas import SIMULATE
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.tables.input_table import one_record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PERIODS = 2000  # With more, a bar is thinner than a pixel.
_MOST_SHADES = 6  # More shades of one colour cannot be told apart.


def stock_by_age(
    rule: Any, ax: "Axes | None" = None, *, periods: int = 42, seed: int = 0
) -> "Axes":
    """Draw some weeks under a rule: each morning's stock by age, and the day's sales and waste.

    Args:
        rule: One row, as `perishopt.simulate` takes it. An item with no rule is given one first.
        ax: The axes to draw on. By default, those of a new pyplot figure.
        periods: How many periods to show.
        seed: The seed of the random draws.

    Returns:
        The axes.

    Raises:
        InputError: `rule` is not one valid row.
    """
    periods = check_whole_number("periods", periods, 1, _MOST_PERIODS)
    seed = check_seed(seed)
    row = one_record(rule, SIMULATE, warn_caller, known=KNOWN_COLUMNS)
    try:
        if not row["rule_level"] and np.isnan([row["order_up_to"], row["cycle_time"]]).all():
            row |= best_rule(row, seed)
        stock, flows = _simulate_days(read_given_rule(row), periods, seed)
    except Invalid as refusal:
        raise InputError(str(refusal)) from None
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4), layout="constrained")[1]

    days = np.arange(1, periods + 1)
    _draw_stock(ax, days, stock, has_shelf_life=not math.isnan(row["shelf_life"]))
    ax.plot(days, flows.sold, "o-", color="black", lw=1, ms=3, label="sold")
    ax.bar(days, -flows.spoiled, 0.9, color="#D55E00", label="waste")
    ax.bar(days, -flows.lost, 0.9, -flows.spoiled, color="#999999", label="lost sales")
    ax.axhline(0, color="#666666", lw=0.8)
    ax.yaxis.set_major_formatter(lambda units, _: f"{abs(units):g}")
    ax.set(xlabel="Period", ylabel="Units", xlim=(0.4, periods + 0.6))
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _draw_stock(ax: "Axes", days: Array, stock: Array, has_shelf_life: bool) -> None:
    """Stack a bar for each band of ages, with the oldest at the bottom."""
    import matplotlib

    ages = stock.shape[1]
    edges = np.unique(np.linspace(0, ages, min(ages, _MOST_SHADES) + 1).astype(int))
    below = np.zeros(len(days))
    for first, end in reversed(list(pairwise(edges))):
        if end == ages and not has_shelf_life:
            label = f"age {first} or more" if first else "stock"
        elif end - first > 1:
            label = f"age {first} to {end - 1}"
        else:
            label = f"age {first}"
        units = stock[:, first:end].sum(axis=1)
        color = matplotlib.colormaps["Blues"](0.25 + 0.5 * first / max(ages - 1, 1))
        ax.bar(days, units, 0.9, below, color=color, label=label)
        below = below + units


def _simulate_days(given: GivenRule, periods: int, seed: int) -> tuple[Array, PeriodFlows]:
    """Give the stock on sale by period and age, and each flow by period, after a warm-up."""
    product, terms = given.product, given.product.terms
    rng = np.random.default_rng(seed)
    warm_up = 7 * (4 + terms.lead_time)
    demand = draw_demand(product.week(given.price), rng, 0, warm_up + periods)
    lifo_demand = draw_lifo_demand(product, demand, rng)

    def draw_units(units: float, chance: float, slot: int) -> float:
        return rng.binomial(round(units), chance)

    chance = draw_units if terms.whole else expected_units
    shelf = ShelfState(terms)
    stocks, flows = [], []
    for day in range(len(demand)):
        shelf.open()
        order = order_for_shelf(terms, given.rule, day, shelf)
        on_sale = shelf.stock.copy()
        if not terms.lead_time:  # The order arrives before the day's sales.
            on_sale[0] += max(order - shelf.backlog, 0)
        stocks.append(on_sale)
        flows.append(shelf.trade(order, demand[day], lifo_demand[day], chance))
    return np.array(stocks[warm_up:]), PeriodFlows(*np.transpose(flows[warm_up:]))
