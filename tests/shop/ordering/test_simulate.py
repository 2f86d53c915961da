import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import perishopt
from perishopt.shop.ordering.stock_plot import stock_by_age
from tests.helpers import example
from tests.shop.ordering.items import BREAD, one, rules_for

POISSON = {"demand_law": "poisson", "holding_cost": 1}
ZIPKIN = POISSON | {"base_demand": 5, "lead_time": 1, "lost_sale_cost": 4, "order_up_to": 12}
BACKLOG = POISSON | {"base_demand": 10, "shortages": "yes", "shortage_cost": 9, "order_cost": 64}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("item", "cost"),
    [
        (ZIPKIN, 4.1628),
        (ZIPKIN | {"lead_time": 2, "lost_sale_cost": 9, "order_up_to": 19}, 6.3163),
        (BACKLOG | {"order_up_to": 40, "reorder_point": 6}, 35.022),
    ],
)
def test_published_costs(item, cost):
    row = one(perishopt.simulate, item)
    assert row["status"] == "evaluated"
    assert 0 < row["profit_se"] < 0.003 * cost
    assert abs(row["profit"] + cost) < 4 * row["profit_se"]
    assert row["revenue"] - row.filter(regex="^cost_").sum() == pytest.approx(row["profit"])


@pytest.mark.slow
def test_the_standard_error_is_the_spread_between_seeds():
    runs = pd.DataFrame(one(perishopt.simulate, ZIPKIN, periods=4000, seed=s) for s in range(30))
    assert np.std((runs["profit"] + 4.1628) / runs["profit_se"]) == pytest.approx(1, abs=0.3)


def test_a_tuned_rule_earns_what_it_promised():
    rules = rules_for(lifo_share=1, shelf_life=3, decay_rate=0.1)
    again = one(perishopt.simulate, rules, seed=9, periods=200_000)
    assert abs(again["profit"] - rules["profit"][0]) < 4 * again["profit_se"]
    assert again["rule"] == rules["rule"][0]
    assert list(again.index) == list(rules.columns)


def test_solves_answer_earns_less_once_demand_varies():
    solved = perishopt.solve(example(shortages="no", noise_sd=0, fix_cycle_time=1))
    sure, noisy = perishopt.simulate(
        solved, sweep={"noise_sd": [0, 25]}, periods=20_000
    ).itertuples()
    assert sure.rule == f"Order {solved['order_quantity'][0]:.0f} every period."
    assert sure.price == solved["price"][0]
    assert noisy.profit < sure.profit - 4 * noisy.profit_se
    assert "Demand does not vary" in sure.message


def test_a_schedule_is_rounded_to_whole_periods_and_waits_for_a_delivery_day():
    plan = {"base_demand": 4, "shelf_life": 7, "order_quantity": 9, "unit_cost": 1}
    row = one(perishopt.simulate, plan | {"cycle_time": 2.4}, periods=1400)
    assert row["cost_purchase"] == 4.5
    assert "rounded from 2.4 to 2, so 20% more" in row["message"]
    row = one(perishopt.simulate, plan | {"cycle_time": 3, "delivery_days": "Fri"}, periods=2100)
    assert row["cost_purchase"] == 3


@pytest.mark.parametrize(
    ("item", "words"),
    [
        (POISSON | {"base_demand": 5, "order_quantity": 6, "cycle_time": 1}, "the stock has no"),
        (BACKLOG | {"order_up_to": 40, "max_order_quantity": 9}, "the backlog has no limit"),
    ],
)
def test_a_rule_with_no_long_run_gets_no_number(item, words):
    row = one(perishopt.simulate, item)
    assert (row["status"], np.isnan(row["profit"])) == ("unbounded", True)
    assert words in row["message"]


def test_goods_sold_by_weight_are_not_rounded():
    item = {"base_demand": 0.3, "whole_units": "no", "order_up_to": 0.5, "decay_rate": np.log(2)}
    row = one(perishopt.simulate, item, periods=100)
    assert (row["units_sold"], row["units_spoiled"]) == pytest.approx((0.3, 0.1))


@pytest.mark.parametrize(
    "options", [{"periods": 0}, {"periods": 2.5}, {"seed": -1}, {"from_": "2025-01-01"}]
)
def test_a_wrong_call_is_refused(options):
    with pytest.raises(perishopt.InputError):
        perishopt.simulate(ZIPKIN, **options)


def test_the_plot_shows_each_age_with_sales_and_waste():
    ax = stock_by_age(BREAD | {"order_up_to": 14}, Figure().subplots(), periods=20)
    bars = {c.get_label(): np.array([bar.get_height() for bar in c]) for c in ax.containers}
    assert list(bars) == ["age 1", "age 0", "waste", "lost sales"]
    # The oldest sells first, and what is left of it is thrown away.
    sold = ax.lines[0].get_ydata()
    assert -bars["waste"] == pytest.approx(np.maximum(bars["age 1"] - sold, 0))
    assert bars["waste"].any()
