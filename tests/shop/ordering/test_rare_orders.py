"""Items that are bought in batches, and slow sellers: `replenish` must give no false verdict."""

import itertools

import numpy as np
import pandas as pd
import pytest

import perishopt
from benchmarks.daily import CASES
from perishopt.shop.ordering.compiled_day import top_up
from perishopt.shop.ordering.day import PeriodDemand
from perishopt.shop.ordering.item_row import read_product
from perishopt.shop.ordering.long_run import simulate_earnings
from tests.helpers import slow_except
from tests.shop.ordering.items import MONDAY, WEEK, one, record

AWKWARD = pd.read_csv(CASES / "awkward.csv").set_index("item", drop=False)


def draw_item(seed):
    """Draw demand, life, least order, case and costs, each over a wide range."""
    rng = np.random.default_rng([37, seed])

    def spread(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

    demand = spread(0.05, 200)
    item = {
        "base_demand": demand, "fix_price": 2, "unit_cost": round(rng.uniform(0.4, 1.7), 2),
        "lead_time": int(rng.choice([0, 1, 2, 5])), "demand_law": "poisson",
    }  # fmt: skip
    life = round(spread(2, 60))
    batch = max(round(demand * life * rng.uniform(0.1, 1.1)), 2)
    for chance, cells in (
        (0.4, {"demand_law": "gamma", "noise_cv": spread(0.1, 1.2)}),
        (0.6, {"shelf_life": life}),
        (0.2, {"decay_rate": spread(0.002, 0.1)}),
        (0.3, {"lifo_share": float(rng.choice([0.4, 1]))}),
        (0.5, {"order_cost": round(demand * spread(0.3, 40), 2)}),
        (0.2, {"lost_sale_cost": spread(0.1, 3)}),
        (0.15, {"weekday_factors": WEEK}),
        (0.15, {"delivery_days": "Tue Fri"}),
    ):
        if rng.random() < chance:
            item |= cells
    if "shelf_life" not in item or rng.random() < 0.4:
        item["holding_cost"] = spread(0.0003, 0.03)
    size = rng.choice(["min_order_quantity", "step_order_quantity", "fix_order_quantity", ""])
    return item | ({str(size): batch} if size else {})


def best_plain_rule(item):
    """Find the best of a wide grid of (s, S) rules, and what it earns on other draws."""
    product = read_product(record(**item))
    terms, demand, worth = product.terms, item["base_demand"], product.worth(2)
    cycles = np.geomspace(1, terms.shelf_life or 1000, 9)
    batches = np.unique(np.ceil(cycles * demand).clip(terms.least, terms.most))
    covers = (terms.lead_time + 1) * np.array([0, 0.5, 1, 1.3, 1.7, 2.5, 4])
    points = np.unique(np.round([1, *(covers * demand)]))
    rules = [top_up(s + batch, s) for s, batch in itertools.product(points, batches)]
    best = max(rules, key=lambda rule: worth @ simulate_earnings(product, 2, rule, 1, 14_000).means)
    earnings = simulate_earnings(product, 2, best, 2, 400_000)
    return float(worth @ earnings.means), earnings.error(worth)


@pytest.mark.parametrize("name", slow_except(AWKWARD.index, "item 1"))
def test_a_large_least_order_or_a_long_cycle_earns_what_a_plain_rule_does(name):
    row = one(perishopt.replenish, AWKWARD.loc[[name]].reset_index(drop=True))
    assert row["status"] in ("optimal", "tuned")
    assert row["profit"] > 0.995 * row["ref_profit_at_least"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_the_tuned_rule_is_never_clearly_beaten_by_a_grid_of_plain_rules(seed):
    item = draw_item(seed)
    row = one(perishopt.replenish, item)
    plain, error = best_plain_rule(item)
    assert row["profit"] > plain - 0.01 * abs(plain) - 4 * np.hypot(error, row["profit_se"])


@pytest.mark.slow
def test_a_rule_that_never_orders_is_not_called_optimal():
    item = {"base_demand": 1, "demand_law": "poisson", "fix_price": 0, "lost_sale_cost": 1}
    row = one(perishopt.replenish, item | {"holding_cost": 0.5, "order_cost": 50})
    assert (row["status"], row["rule"]) == ("tuned", "Order nothing.")


@pytest.mark.slow
@pytest.mark.parametrize("size", ["min_order_quantity", "step_order_quantity"])
def test_a_batch_is_still_ordered_when_the_forecast_is_lower(size):
    item = AWKWARD.loc[["item 1"]].filter(regex="^(?!ref_|min_)").assign(**{size: 24})
    rule = perishopt.replenish(item, jobs=1)
    mornings = {"forecast": [1.2, 2, 3], "on_hand": [0, 24]}
    found = perishopt.orders(rule, date=MONDAY, sweep=mornings)
    assert found["order_now"].clip(upper=24).tolist() == [24, 0] * 3


@pytest.mark.parametrize("law", ["gamma", "normal"])
@pytest.mark.parametrize(("mean", "sd"), [(0.3, 0.1), (0.3, 0), (0.05, 0.3), (1.4, 0.1), (2.5, 0)])
def test_a_slow_seller_keeps_its_mean(law, mean, sd):
    demand = PeriodDemand(law, mean, sd, whole=True)
    assert np.sum(1 - demand.cdf(np.arange(200.0))) == pytest.approx(mean, rel=1e-4)
    assert demand.draw(np.random.default_rng(0), 400_000).mean() == pytest.approx(mean, rel=0.04)
    evenly = (np.arange(20_000) + 0.5) / 20_000
    assert demand.quantiles(evenly).mean() == pytest.approx(mean, rel=0.01)


def test_a_slow_seller_is_simulated_at_its_mean():
    item = {"base_demand": 0.3, "noise_cv": 0.3, "order_up_to": 5}
    row = one(perishopt.simulate, item, periods=100_000)
    assert row["units_sold"] == pytest.approx(0.3, rel=0.02)
