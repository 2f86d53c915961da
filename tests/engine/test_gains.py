"""The gain over `current_price`, and the ranges that standard errors give."""

import numpy as np
import pandas as pd
import pytest

import perishopt
from tests.helpers import example, run, table

RANGES = ["price_low", "price_high", "profit_gain_low", "profit_gain_high"]


def test_the_gain_is_over_the_best_policy_at_the_current_price():
    models = ("ghobadi", "shah_naik", "chowdhury")
    prices = (30.0, 150.0, 14.0)
    rows = [example(m, current_price=p) for m, p in zip(models, prices, strict=True)]
    rows[2]["max_periods"] = 2
    results = perishopt.solve(rows)
    held = perishopt.solve([row | {"fix_price": row["current_price"]} for row in rows])
    assert list(results["current_profit"]) == pytest.approx(list(held["profit"]), rel=1e-9)
    assert list(results["profit_gain"]) == pytest.approx(list(results["profit"] - held["profit"]))
    assert (results["profit_gain"] > 1).all()
    assert list(held["profit_gain"]) == pytest.approx([0, 0, 0], abs=1e-6)


def test_todays_price_need_not_keep_the_rules_on_price_but_keeps_the_others():
    rules = {"max_price": 31, "step_price": 1, "max_order_quantity": 80}
    ruled = perishopt.solve(example(current_price=36.5, **rules)).iloc[0]
    held = perishopt.solve(example(fix_price=36.5, max_order_quantity=80)).iloc[0]
    assert ruled["current_profit"] == pytest.approx(held["profit"])
    assert ruled["profit_gain"] < 0


def test_a_current_price_that_is_no_number_spoils_nothing():
    frame = pd.DataFrame([example(**{"Current price ($)": c}) for c in ("$30", "ask", None, "60")])
    with pytest.warns(perishopt.InputWarning, match="not a number"):
        results = perishopt.solve(frame)
    assert set(results["status"]) == {"optimal"}
    assert results["Current price ($)"].equals(frame["Current price ($)"])
    assert list(results["profit_gain"].notna()) == [True, False, False, False]  # None buy at 60.


def test_the_columns_come_last_give_way_to_a_users_and_are_replaced(tmp_path):
    assert "profit_gain" not in perishopt.solve(example())
    pd.DataFrame([example(profit_gain="mine")]).to_csv(tmp_path / "a.csv", index=False)
    first = run("solve", tmp_path / "a.csv", "--set", "current_price=30.5")
    assert "warning" not in first.stderr
    assert list(table(first).columns[-2:]) == ["current_profit", "result_profit_gain"]
    assert table(first)["profit_gain"][0] == "mine"
    assert run("solve", "-", input=first.stdout).stdout == first.stdout


@pytest.mark.parametrize(
    "row, response",
    [
        (example(base_demand_se=20, price_slope_se=0.55, current_price=35), "price_slope"),
        pytest.param(
            example("general", price_law="isoelastic", base_demand=3e5, price_slope=None)
            | {"elasticity": 2.5, "base_demand_se": 2.2e5, "elasticity_se": 0.2}
            | {"stock_effect": 0, "shortages": "no", "current_price": 42},
            "elasticity",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_ranges_agree_with_many_random_draws(row, response):
    row = row | {"demand_correlation": 0.99, "preservation_effect": None}
    row = {name: cell for name, cell in row.items() if cell is not None}
    found = perishopt.solve(row, ranges=True, jobs=1).iloc[0]

    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.99], [0.99, 1]], 400).T
    base, se = row["base_demand"], row["base_demand_se"]
    draws = pd.DataFrame([row] * 400).drop(columns="current_price")
    draws[response] = row[response] + row[f"{response}_se"] * z[0]
    in_logs = response == "elasticity"
    draws["base_demand"] = base * np.exp(z[1] * se / base) if in_logs else base + se * z[1]
    prices = (np.nan, found["price"], row["current_price"])
    solved = perishopt.solve(pd.concat([draws.assign(fix_price=p) for p in prices]), jobs=1)
    _, advised, current = solved["profit"].to_numpy().reshape(3, -1)
    for name, values in (("price", solved["price"][:400]), ("profit_gain", advised - current)):
        ends = np.quantile(values, [0.05, 0.95])
        ours = found[f"{name}_low"], found[f"{name}_high"]
        assert ours == pytest.approx(ends, abs=0.12 * np.ptp(ends))
    assert found["profit_gain_low"] < 0 < found["profit_gain"]


def test_a_range_is_given_only_where_it_means_something():
    rows = [
        example(order_cost_se=50),
        example(order_cost_se=50, fix_price=30),
        example(),
        example(price_slope_se=4),  # With no slope, the price runs away.
        example(order_cost_se=50, step_price=5),
    ]
    results = perishopt.solve(rows, ranges=True, jobs=1)
    assert list(results.columns[-2:]) == RANGES[:2]
    assert list(results["price_low"].notna()) == [True, False, False, False, True]
    assert "Too many draws" in results["message"][3]
    assert results["price_low"][4] == results["price"][4] == 35
    alone = perishopt.solve(rows[0], ranges=True)
    assert alone["price_high"][0] == pytest.approx(results["price_high"][0])
    with pytest.raises(perishopt.InputError, match="price_slope_se"):
        perishopt.solve(example(), ranges=True)


@pytest.mark.slow
def test_in_a_plan_todays_price_gets_only_the_room_that_the_others_leave():
    items = pd.DataFrame([example(current_price=32, price_slope_se=0.1), example(unit_cost=18)])
    found = perishopt.plan(items, limits=["peak_stock<=80"], ranges=True, jobs=1).items
    room = 80 - found["peak_stock"][1]
    held = perishopt.solve(example(fix_price=32, max_peak_stock=room))
    assert found["current_profit"][0] == pytest.approx(held["profit"][0], rel=1e-6)
    assert found["profit_gain"][0] == pytest.approx(found["profit"][0] - held["profit"][0], 1e-5)
    assert found["price_low"][0] < found["price"][0] < found["price_high"][0]
    assert found.loc[1, ["profit_gain", *RANGES]].isna().all()


def test_where_todays_price_does_not_fit_in_a_plan_the_gain_errs_low():
    row = example(fix_cycle_time=1, shortages="no")
    found = perishopt.plan([row | {"current_price": 25}], limits=["peak_stock<=50"], jobs=1).items
    unlimited = perishopt.solve(row | {"fix_price": 25})
    assert unlimited["peak_stock"][0] > 50
    assert found["current_profit"][0] == pytest.approx(unlimited["profit"][0])
