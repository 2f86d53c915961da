"""The readable day, the compiled loop against it, and the laws of demand."""

import math

import numpy as np
import pytest
from scipy import stats

from perishopt.common.kernels import kernel
from perishopt.shop.ordering.compiled_day import OrderingRule, run
from perishopt.shop.ordering.compiled_day import binomial as uncompiled_binomial
from perishopt.shop.ordering.day import PeriodDemand, PeriodFlows, ShelfState, expected_units
from perishopt.shop.ordering.item_row import read_product
from perishopt.shop.ordering.long_run import draw_lifo_demand, empty_state
from perishopt.shop.ordering.ordering_rule import order_for_shelf
from tests.helpers import slow_except
from tests.shop.ordering.items import record

binomial = kernel(uncompiled_binomial)


def terms(**cells):
    return read_product(record(base_demand=1, **cells)).terms


def test_one_period_by_hand():
    shelf = ShelfState(terms(lead_time=2, shelf_life=3, decay_rate=math.log(4), fresh_time=1.5))
    shelf.stock[:], shelf.pipeline[:] = (0, 8, 5), (6, 2)
    shelf.open()
    flows = shelf.trade(order=7, demand=4, newest=1, chance=expected_units)
    # One new unit and three old ones sell. Two expire, and half of those of age 1 spoil.
    assert shelf.stock == pytest.approx([0, 5, 4])
    assert shelf.pipeline.tolist() == [2, 7]
    assert flows == pytest.approx(PeriodFlows(4, 4, 0, 0, 6, 7, 1, 9, 0))


def test_those_who_wait_pay_for_the_period_before_they_leave():
    shelf = ShelfState(terms(shortages="yes", impatience=math.log(2)))
    first = shelf.trade(order=2, demand=10, newest=0, chance=expected_units)
    assert (first.sold, first.short, first.waiting, first.lost) == pytest.approx((2, 8, 8, 4))
    second = shelf.trade(order=5, demand=0, newest=0, chance=expected_units)
    assert (second.sold, second.held, shelf.backlog) == pytest.approx((4, 1, 0))


@pytest.mark.parametrize("seed", slow_except(range(40), *range(10)))
def test_the_compiled_loop_is_the_readable_day(seed):
    rng = np.random.default_rng(seed)
    options = {
        "lead_time": (0, 1, 3), "shelf_life": (None, 1, 2, 5, 12), "lifo_share": (0, 0.4, 1),
        "decay_rate": (0, 0.2), "fresh_time": (0, 1.5), "shortages": ("no", "yes"),
        "impatience": (0, 0.5), "whole_units": ("yes", "no"), "step_order_quantity": (None, 3),
        "delivery_days": ("", "Mon Wed Sat"), "max_peak_stock": (None, 14),
    }  # fmt: skip
    cells = {name: values[rng.integers(len(values))] for name, values in options.items()}
    product = read_product(record(base_demand=5, noise_sd=3, **cells))
    t, level = product.terms, rng.uniform(6, 20, 7)
    rule = OrderingRule(
        level, level - 2, np.full(1, 5.0), np.full(1, 3.0), rng.random(len(t.spoils))
    )
    demand = product.week(0)[0].draw(rng, 100)
    newest = draw_lifo_demand(product, demand, rng)
    totals, peak = run(t, rule, empty_state(product), 0, demand, newest, seed)

    shelf, expected = ShelfState(t), np.zeros(len(totals))
    for day in range(len(demand)):
        shelf.open()
        drawn = lambda units, p, slot, day=day: binomial(units, p, seed, day, slot)  # noqa: E731
        order = order_for_shelf(t, rule, day, shelf)
        expected += shelf.trade(
            order, demand[day], newest[day], drawn if t.whole else expected_units
        )
    assert totals == pytest.approx(expected, abs=1e-8)
    assert PeriodFlows(*totals).bought > 0
    assert peak <= t.peak + 1e-9


@pytest.mark.parametrize("life", [3, 9, 20])
def test_the_rule_counts_the_stock_that_the_day_would_leave(life):
    t = terms(lead_time=4, shelf_life=life, lifo_share=0.3, decay_rate=0.1, whole_units="no")
    weights, shelf = np.linspace(1, 0.2, life), ShelfState(t)
    shelf.stock[: life // 2 + 1], shelf.pipeline[:3] = 4, (2, 0, 9)
    rule = OrderingRule(np.full(1, 99.0), np.full(1, 99.0), np.full(1, 3.0), np.zeros(1), weights)
    order = order_for_shelf(t, rule, 0, shelf)
    for _ in range(4):
        shelf.trade(0, 3, 0.9, expected_units)
        shelf.open()
    assert order == pytest.approx(99 - weights @ shelf.stock)


@pytest.mark.parametrize(("units", "chance"), [(7, 0.2), (40, 0.9), (5000, 0.001), (900, 0.3)])
def test_spoilage_is_binomial(units, chance):
    draws = np.array([binomial(float(units), chance, 5, day, 1) for day in range(20_000)])
    law, values = stats.binom(units, chance), np.unique(draws)
    assert np.abs((draws[:, None] <= values).mean(axis=0) - law.cdf(values)).max() < 0.012


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize(
    ("law", "sd", "known"),
    [
        ("gamma", 2, stats.gamma(4, scale=1)),
        ("normal", 3, stats.norm(4, 3)),
        ("poisson", 2, stats.poisson(4)),
        ("negative_binomial", 8**0.5, stats.nbinom(4, 0.5)),
    ],
)
def test_draws_quantiles_and_chances_follow_each_law(law, sd, known, whole):
    demand, x = PeriodDemand(law, 4, sd, whole), np.arange(15.0)
    expected = known.cdf(x + 0.5 * whole)
    assert demand.cdf(x) == pytest.approx(expected)
    evenly = (np.arange(20_000) + 0.5) / 20_000
    for sample in (demand.draw(np.random.default_rng(0), 20_000), demand.quantiles(evenly)):
        assert sample.min() >= 0
        assert (sample[:, None] <= x).mean(axis=0) == pytest.approx(expected, abs=0.012)


def test_the_deviation_follows_the_weekday_and_a_cv_the_price():
    cells = {"base_demand": 30, "price_slope": 5, "weekday_factors": "2 0 1 1 1 1 1"}
    monday, tuesday, *_ = read_product(record(**cells, noise_sd=3)).week(2)
    assert (monday.mean, monday.sd, tuesday.mean, tuesday.sd) == (40, 6, 0, 0)
    assert read_product(record(**cells, noise_sd=3, noise_cv=0.5)).week(4)[0].sd == 10
    assert read_product(record(**cells, shut_days="Mon")).week(4)[0].mean == 0
