import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import perishopt
from benchmarks.daily import cases
from perishopt.shop.ordering.cross_entropy import RuleTuner
from perishopt.shop.ordering.item_row import read_product
from perishopt.shop.ordering.schemas import SIMULATE
from perishopt.shop.ordering.state_space import StateBounds, StateSpace
from perishopt.shop.ordering.value_iteration import DecisionProcess, WorkBudget
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.tables.input_table import one_record
from tests.helpers import run, slow_case, slow_except, table, write_rows
from tests.shop.ordering.items import BREAD, MONDAY, WEEK, one, record, rules_for

CASES = cases().set_index("case", drop=False)
# Asking `orders` about every state takes time, so only these rules are priced that way.
PRICED_EXACTLY = ("zipkin p9 L2", "temizoz m3 L0 lifo 1", "item 8", "item 23")


def true_profit(rule):
    """The exact long-run profit of what `orders` says in each state, for one row through CSV."""
    rule = pd.read_csv(io.StringIO(rule.to_csv(index=False)))
    row = one_record(rule, SIMULATE, lambda _: None, known=KNOWN_COLUMNS)
    product, most = read_product(row), int(row["max_order_quantity"])
    terms = product.terms
    position = min(
        most * (terms.lead_time + (terms.shelf_life or 3)), int(rule["peak_stock"].item()) + most
    )
    states = StateSpace(terms, StateBounds(most, position + most * (terms.shelf_life > 0), 0))
    stock, pipeline = np.nonzero(states.is_valid)
    asked = rule.iloc[np.zeros(len(stock), dtype=int)].assign(
        on_hand=states.stocks[stock].tolist(), on_order=states.pipelines[pipeline].tolist()
    )
    policy = np.zeros((7 if product.is_weekly else 1, *states.is_valid.shape), dtype=int)
    for day, choices in enumerate(policy):
        orders = perishopt.orders(
            asked, date=pd.Timestamp(MONDAY) + pd.Timedelta(days=day), jobs=1
        )["order_now"]
        choices[stock, pipeline] = np.searchsorted(states.options, orders)
    process = DecisionProcess(product, row["price"], states, WorkBudget(np.inf))
    _, earnings, mass = process.evaluate(policy)
    assert mass[policy >= states.allowed].sum() < 1e-9, "The rule leaves the states."
    return float(product.worth(row["price"]) @ earnings.means)


@pytest.mark.parametrize("name", slow_except(CASES.index, "item 8"))
def test_the_rule_is_the_optimum_or_very_near(name):
    rule = perishopt.replenish(CASES.loc[[name]].reset_index(drop=True), jobs=1)
    row = rule.iloc[0]
    gap = (row["ref_profit"] - row["profit"]) / abs(row["ref_profit"])
    assert -1e-6 < gap < {"optimal": 3e-6, "tuned": 1.1e-3}[row["status"]]
    assert row["price"] == pytest.approx(row["ref_price"])
    if name in PRICED_EXACTLY:
        assert true_profit(rule) == pytest.approx(row["profit"], rel=1e-6)


@pytest.mark.slow
def test_tuning_alone_comes_near_with_a_long_lead_time():
    """Zipkin's case with a lead time of 4 and a penalty of 9 costs 6.84 at best."""
    item = {"base_demand": 5, "demand_law": "poisson", "holding_cost": 1, "lost_sale_cost": 9}
    tuner = RuleTuner(read_product(record(**item, lead_time=4)), 0.0, seed=0)
    assert tuner.tune(1).merit == pytest.approx(-6.84, rel=0.012)


@pytest.mark.slow
def test_waiting_customers_get_zheng_and_federgruens_optimum():
    item = {"base_demand": 10, "demand_law": "poisson", "holding_cost": 1, "order_cost": 64}
    row = one(perishopt.replenish, item | {"shortages": "yes", "shortage_cost": 9, "fix_price": 0})
    assert row["profit"] == pytest.approx(-35.022, rel=1.1e-3)
    assert row["status"] in ("optimal", "tuned")


def test_by_weight_it_is_the_newsvendor():
    rules = rules_for(shelf_life=1, whole_units="no", demand_law="gamma", noise_cv=0.5, fix_price=4)
    assert rules["order_quantity"][0] == pytest.approx(stats.gamma(4, scale=1.25).ppf(0.75), 0.02)
    assert (rules["status"][0], rules["profit_se"][0] > 0) == ("tuned", True)


@pytest.mark.parametrize("whole", ["yes", pytest.param("no", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("column", "limit"),
    [slow_case("min_fill_rate", 0.99), slow_case("max_spoiled_share", 0.01), ("max_peak_stock", 7)],
)
def test_a_limit_is_met_closely_and_at_a_cost(column, limit, whole):
    free = rules_for(whole_units=whole).iloc[0]
    held = rules_for(whole_units=whole, **{column: limit}).iloc[0]
    side, name = 1 if column.startswith("max") else -1, column[4:]
    assert side * held[name] <= side * limit < side * free[name]
    assert held[name] == pytest.approx(limit, abs=0.008)
    assert held["profit"] < free["profit"]


@pytest.mark.slow
def test_limits_that_clash_give_no_rule():
    row = rules_for(min_fill_rate=0.999, max_spoiled_share=0.001).iloc[0]
    assert (row["status"], pd.isna(row["rule"])) == ("infeasible", True)


@pytest.mark.slow
def test_a_loss_is_unprofitable_only_at_a_price():
    row = rules_for(fix_price=0.9).iloc[0]
    assert (row["status"], row["rule"], row["profit"]) == ("unprofitable", "Order nothing.", 0)
    assert rules_for(fix_price=None, price_slope=10)["status"][0] == "unprofitable"


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"lead_time": -1}, "invalid", "lead_time"),
        ({"lead_time": 1.5}, "invalid", "whole number"),
        ({"lead_time": 1e6}, "invalid", "0 to 60"),
        ({"shelf_life": 1e9}, "invalid", "1 to 366"),
        ({"weekday_factors": "1 1 1 1 1 1"}, "invalid", "has 6 numbers"),
        ({"weekday_factors": "80 80 90 100 130 150 70"}, "invalid", "mean of 100"),
        ({"delivery_days": "Mon Someday"}, "invalid", "delivery_days"),
        ({"demand_law": "negative_binomial", "noise_sd": 2}, "invalid", "variance above"),
        ({"stock_effect": 0.1}, "invalid", "stock_effect"),
        ({"fix_cycle_time": 2}, "invalid", "fix_cycle_time"),
        ({"step_order_quantity": 2.5}, "invalid", "whole_units=no"),
        ({"shortages": "yes"}, "invalid", "shortage_cost"),
        ({"base_demand": 1e300}, "invalid", "over the limit"),
        ({"weekday_factors": WEEK, "time_unit": "week"}, "invalid", "time_unit"),
        ({"fix_price": None}, "unbounded", "fix_price"),
        ({"max_price": 1}, "infeasible", "price"),
        ({"step_order_quantity": 6, "max_order_quantity": 5}, "infeasible", "order_quantity"),
    ],
)
def test_a_bad_row_says_why(changes, status, words):
    row = one(perishopt.replenish, BREAD | changes)
    assert row["status"] == status
    assert words in row["message"]
    assert np.isnan(row["profit"])


@pytest.mark.slow
def test_the_command_goes_on_past_a_bad_row_and_leaves_out_what_is_off_sale(tmp_path):
    rows = (BREAD | {"lead_time": -1}, BREAD | {"fit_status": "discontinued"}, BREAD)
    done = run("replenish", write_rows(tmp_path / "items.csv", *rows), "--jobs", 1, status=1)
    assert table(done)["status"].tolist() == ["invalid", "discontinued", rules_for()["status"][0]]
    assert table(done)["profit"][2] == rules_for()["profit"][0]
    assert "1 discontinued" in done.stderr


@pytest.mark.slow
def test_one_seed_gives_one_answer_at_any_number_of_jobs():
    options = {"set": {"whole_units": "no"}, "sweep": {"unit_cost": [0.5, 1, 1.2, 1.5]}}
    alone, shared = (perishopt.replenish(BREAD, seed=3, jobs=n, **options) for n in (1, 2))
    pd.testing.assert_frame_equal(alone, shared)
    assert (
        perishopt.replenish(BREAD, seed=4, jobs=1, **options)["profit"] != alone["profit"]
    ).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"shortages": "yes", "impatience": 1, "demand_law": "negative_binomial", "noise_sd": 3.5},
        {"shelf_life": None, "decay_rate": 0.3, "fresh_time": 1.5, "step_order_quantity": 3},
        {"shelf_life": None, "decay_rate": 0.4, "fresh_time": 1, "lifo_share": 0.5},
        {"shortages": "yes", "shortage_cost": 0.3, "lead_time": 0, "lifo_share": 0.4},
        {"shortages": "yes", "impatience": 0.3, "shelf_life": None, "holding_cost": 0.1},
        {"delivery_days": "Mon Wed Fri", "weekday_factors": WEEK, "max_peak_stock": 12},
        {"lead_time": 3, "min_order_quantity": 6, "demand_law": "normal", "noise_sd": 3},
    ],
)
def test_exact_earnings_and_simulated_ones_agree(changes):
    rules = rules_for(**changes)
    again = one(perishopt.simulate, rules, seed=1, periods=1_500_000)
    error = np.hypot(again["profit_se"], rules["profit_se"][0])
    assert abs(again["profit"] - rules["profit"][0]) < 4 * error
    for name in ("fill_rate", "spoiled_share"):
        assert again[name] == pytest.approx(rules[name][0], abs=0.002)
