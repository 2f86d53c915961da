"""Histories that would mislead a plain regression, and the item as it stands at the end."""

import numpy as np
import pytest

from tests.shop.histories import demand_at, fitted, market, one, stepped, told

WEEK = np.array([0.7, 0.8, 0.9, 1.0, 1.2, 1.6, 0.8])


def test_a_flag_of_any_name_that_biases_the_slope_is_named():
    history = stepped(90).eval("gondola = (price == 2.5) & (index % 5 > 0)")
    assert "Add gondola to" in told(history.eval("units_sold = units_sold + 60 * gondola"))[1]


def test_the_usual_price_is_the_median_of_the_last_four_weeks():
    row = one(stepped(62, prices=[2.0] * 6 + [3.0] * 6 + [3.5]))
    assert (row["usual_price"], row["current_price"]) == (3, 3.5)


@pytest.mark.parametrize(
    "name, marks", [("Promo", (0, 1)), ("on_offer", ("N", "Y")), ("Aktion", (None, "x"))]
)
def test_an_offers_lift_is_not_its_prices(name, marks):
    history = stepped(90)
    offer = (history["price"] == 2.5) & (history.index % 5 > 0)
    history = history.assign(**{name: [marks[k] for k in 1 * offer]})
    sheet, said = told(history.assign(units_sold=history["units_sold"] + 60 * offer))
    assert sheet["price_slope"][0] == pytest.approx(20, rel=0.1)
    assert f"'{name}'" in said
    assert one(history)["price_slope"] == one(history.drop(columns=name))["price_slope"]


def test_a_price_that_moved_only_with_an_offer_draws_a_warning():
    history = stepped(prices=(3.0, 2.5))
    assert "Add promo to --control" in told(history.assign(promo=history["price"] < 3))[1]


@pytest.mark.parametrize("steps, control", [(6, ()), (6, "month"), (120, ())])
def test_creeping_prices_are_held_or_draw_a_warning(steps, control):
    history = stepped(120, prices=[3.0])
    history["price"] += (history.index * steps // 120 / steps).round(2)
    history["units_sold"] -= (0.4 * history.index).round()
    sheet, said = told(history, control=control)
    assert "Add trend to --control" in said
    assert sheet["fit_status"][0] == "price_held" or steps == 120


def test_a_line_below_zero_at_todays_price_is_not_used():
    history = stepped(65, prices=(3.0, 2.0, 2.5, 2.8, 2.5, 2.0), slope=60)
    history.loc[history["price"] == 2, "units_sold"] = 700
    sheet, said = told(history)
    assert demand_at(sheet.iloc[0], 3) == pytest.approx(100, abs=2)
    assert sheet["fix_price"][0] == 3
    assert "--law isoelastic" in said


@pytest.mark.parametrize("law", ["linear", "isoelastic"])
@pytest.mark.parametrize(
    "path", [np.linspace(0.4, 1.6, 140), np.repeat([1.0, 0.5], [110, 30]), np.ones(140)]
)
def test_the_latest_level(path, law):
    history = stepped(140)
    history["units_sold"] = (history["units_sold"] * path * np.tile(WEEK, 20)).round()
    row = told(history, level="latest", law=law, control="weekday")[0].iloc[0]
    price = row["current_price"]
    now = (
        demand_at(row, price)
        if law == "linear"
        else row["base_demand"] * price ** -row["elasticity"]
    )
    assert now == pytest.approx(path[-1] * (100 - 20 * (price - 3)), rel=0.06)
    assert row["noise_cv"] < (0.2 if path[-1] == 0.5 else 0.1)  # A recent jump counts as noise.


@pytest.mark.parametrize("control", [(), "weekday"])
def test_the_weeks_pattern_and_the_noise_about_it(control):
    frame, random = market(700)
    mean = 100 - 12 * frame["price"].sample(frac=1, random_state=0).to_numpy()
    frame = frame.assign(price=(100 - mean) / 12)
    row = one(
        frame.assign(units_sold=mean * np.tile(WEEK, 100) * random.gamma(25, 0.04, 700)),
        control=control,
    )
    factors = np.array(row["weekday_factors"].split(), dtype=float)
    assert factors == pytest.approx(WEEK, rel=0.06)
    assert factors.mean() == pytest.approx(1, abs=1e-12)
    assert (row["noise_cv"], row["whole_units"]) == (pytest.approx(0.2, rel=0.08), "no")
    assert list(row.index[-7:]) == [
        "fit_message", "weekday_factors", "whole_units", "noise_cv", "history_units",
        "history_revenue", "usual_price",
    ]  # fmt: skip


def test_noise_is_not_taken_for_a_pattern():
    frame, random = market(56, items=20)
    sheet = fitted(frame.assign(price=4.0, units_sold=random.poisson(3, len(frame))))
    factors = np.array([cell.split() for cell in sheet["weekday_factors"]], dtype=float)
    assert factors.std() < 0.1  # Each weekday's plain mean would be off by 0.2.
    assert set(sheet["whole_units"]) == {"yes"}
