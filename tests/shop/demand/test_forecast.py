"""The forecast, on simulated sales whose true means are known."""

import numpy as np
import pytest

from perishopt.shop.demand.forecast import forecasts
from tests.helpers import slow_case

WEEK = np.array([0.8, 0.7, 0.8, 0.9, 1.1, 1.5, 1.2])


def sales(mean, days=140, items=20, cv=0.15, seed=0):
    """From a Monday."""
    noise = np.random.default_rng(seed).gamma(cv**-2, cv**2, (items, days))
    return mean * np.resize(WEEK, days) * noise


def after(sold, horizon=7, later=0, **options):
    today = sold.shape[1] + later
    (found,) = forecasts(sold, horizon, range(today, today + 1), **{"weekday": 0} | options)
    return found


@pytest.mark.parametrize("days", [140, 735])
def test_each_weekday_gets_its_own_mean(days):
    assert after(sales(100, days)).mean.mean(axis=0) == pytest.approx(100 * WEEK, rel=0.04)


def test_an_item_may_have_a_week_unlike_the_shops():
    sold = sales(100)
    sold[0] *= np.resize(WEEK[::-1] / WEEK, 140)
    assert after(sold).mean[0] == pytest.approx(100 * WEEK[::-1], rel=0.15)


def test_periods_that_are_not_days_have_no_week():
    assert np.ptp(after(sales(100), horizon=30, weekday=None).mean[:, 20:], axis=1).max() < 0.5


@pytest.mark.parametrize("level", [20, 200, 1000])
def test_a_step_is_followed_within_two_weeks(level):
    sold = sales(100, items=40)
    sold[:5, -14:] *= level / 100
    assert after(sold).mean[:5].mean() == pytest.approx(level, rel=0.15)


def test_one_huge_sale_is_not_a_step():
    sold = sales(100)
    sold[0, -1] = 5000
    found = after(sold)
    assert found.mean[0].mean() < 125
    assert found.sd[0].mean() < 35


@pytest.mark.slow
def test_nothing_on_or_after_today_is_seen():
    sold, sold_out = sales(30, 470, cv=0.8).round(), sales(1, 470, seed=1) > 1.5
    whole = list(forecasts(sold, 3, range(471), 0, sold_out))
    for today in (0, 1, 9, 100, 454, 455):
        cut = after(sold[:, :today], 3, sold_out=sold_out[:, :today])
        for ours, theirs in zip(whole[today], cut, strict=True):
            np.testing.assert_array_equal(ours, theirs)


def test_an_item_that_comes_back_after_a_year_is_followed_from_nothing():
    sold = sales(100, 504)
    sold[:2, 50:497] = 0
    sold[1, 497:] = 0
    found = after(sold)
    assert found.mean[0].mean() == pytest.approx(100, rel=0.25)
    assert not found.mean[1].any()


def test_neither_the_unit_nor_the_horizon_nor_the_order_of_items_matters():
    sold = sales(30, cv=0.8).round()
    plain, other = after(sold, 3), after(1000 * sold[::-1], 40)
    assert other.mean[::-1, :3] == pytest.approx(1000 * plain.mean)
    assert other.spread(1, 2)[::-1] == pytest.approx(1000 * plain.spread(1, 2))


@pytest.mark.parametrize("items", [1, 20])
@pytest.mark.parametrize("days", [21, 140])
def test_a_weekday_that_is_always_shut_has_no_demand(items, days):
    sold = sales(100, days, items, cv=0.05)
    sold[:, 2::7] = 0
    found = after(sold)
    assert found.mean.mean(axis=0) == pytest.approx(100 * WEEK * (np.arange(7) != 2), rel=0.2)
    assert not found.sd[:, 2].any()


@pytest.mark.parametrize("shut", [[135], [128, 135], range(119, 140)])
def test_holidays_lower_nothing(shut):
    sold = sales(100)
    sold[:, shut] = np.nan
    assert after(sold).mean.mean(axis=0) == pytest.approx(100 * WEEK, rel=0.06)


def test_a_weekday_that_opens_again_is_forecast_again():
    sold = sales(100)
    sold[:, 2:126:7] = 0
    assert after(sold).mean[:, 2].mean() == pytest.approx(80, rel=0.15)


def test_today_may_be_days_after_the_history():
    assert after(sales(100), later=5).mean[:, 0].mean() == pytest.approx(150, rel=0.05)


def test_sales_on_a_sold_out_day_are_only_a_floor():
    demand = sales(100, cv=0.3)
    stock = 100 * np.resize(WEEK, 140)
    sold = np.minimum(demand, stock)
    assert after(sold).mean.mean() < 90
    assert after(sold, sold_out=demand > stock).mean.mean() == pytest.approx(100, rel=0.07)


def test_days_with_an_empty_shelf_leave_the_level_alone():
    sold = sales(100)
    sold[0, -10:] = 0
    assert after(sold, sold_out=sold == 0).mean[0].mean() == pytest.approx(100, rel=0.15)


@pytest.mark.parametrize("items", [slow_case(1), 30])
@pytest.mark.parametrize("mean", [0.2, slow_case(1)])
def test_a_slow_seller_is_forecast_without_bias(mean, items):
    sold = np.random.default_rng(1).poisson(mean, (items, 400)).astype(float)
    means = np.array([found.mean for found in forecasts(sold, 1, range(100, 400), 0)])
    assert means.mean() == pytest.approx(sold[:, 100:].mean(), rel=0.12)


def test_a_new_item_starts_at_its_first_sale_with_the_shops_week():
    sold = sales(100)
    sold[0, :-3], sold[1] = 0, 0
    found = after(sold)
    assert found.mean[0] == pytest.approx(100 * WEEK, rel=0.2)
    assert found.sd[0].mean() > 1.3 * found.sd[2:].mean()
    assert np.isnan(found.mean[1]).all()
    assert found.periods[:3].tolist() == [3, 0, 140]


def test_one_day_of_sales_is_only_half_believed():
    sold = sales(100, cv=0.01)
    sold[0, :-1], sold[1, :-2] = 0, 0
    assert after(sold).mean[:2].mean(axis=1) == pytest.approx([50, 100], rel=0.05)


@pytest.mark.parametrize(
    ("first", "last", "drift"),
    [
        slow_case(0, 0, 0),
        (2, 6, 0),
        slow_case(0, 20, 0),
        slow_case(0, 0, 0.03),
        slow_case(2, 2, 0.03),
        (2, 6, 0.03),
        slow_case(0, 13, 0.03),
    ],
)
def test_the_spread_is_that_of_the_real_errors(first, last, drift):
    walk = np.random.default_rng(2).normal(0, drift, (40, 200)).cumsum(axis=1)
    sold, days = sales(100, 200, 40) * np.exp(walk), slice(first, last + 1)
    errors = [
        (sold[:, today:][:, days] - found.mean[:, days]).sum(axis=1) / found.spread(first, last)
        for today, found in enumerate(forecasts(sold, 21, range(100, 170), 0), 100)
    ]
    assert np.std(errors) == pytest.approx(1, abs=0.25)


def test_sales_that_never_vary_give_no_warning_and_no_margin():
    sold = np.full((2, 400), 12.0)
    sold[1, 30:] = 0
    with np.errstate(all="raise", under="ignore"):
        found = after(sold)
    assert found.mean == pytest.approx(np.array([[12] * 7, [0] * 7]), abs=0.1)
    assert found.sd.max() < 0.1
