import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import perishopt
from data.simulate_sales import SHOP, simulate
from tests.helpers import ROOT
from tests.shop.histories import covered, fitted, market, one, plain

LAWS = {"linear": "price_slope", "isoelastic": "elasticity"}


@pytest.mark.slow
def test_a_shop_with_known_truth():
    """Weekends are dearer and busier, stock decays, and some days sell out."""
    random, count = np.random.default_rng(1), 400
    price, usual = random.uniform(2, 8, count), random.uniform(30, 120, count)
    slope = random.uniform(1, 2.2, count) * usual / price
    truth = pd.DataFrame({
        "item": range(count), "category": "all", "base_demand": usual + slope * price,
        "price_slope": slope, "decay_rate": random.uniform(0.02, 0.3, count), "unit_cost": 1.0,
        "price": price, "swing": 0.2, "cover": random.uniform(1.4, 3, count),
    })  # fmt: skip
    history = simulate(truth, days=364, seed=2)
    sheet = fitted(history, control="weekday")

    assert (sheet["fit_status"] == "fitted").all()
    assert (sheet["sold_out"] > 20).sum() > 50
    assert 0.92 <= covered(sheet, "price_slope", slope) <= 0.98
    assert 0.92 <= covered(sheet, "base_demand", truth["base_demand"]) <= 0.98
    assert 0.92 <= covered(sheet, "decay_rate", truth["decay_rate"]) <= 0.98
    mean_price = history.groupby("item")["price"].mean()
    found, true = (s["base_demand"] - s["price_slope"] * mean_price for s in (sheet, truth))
    assert abs(found / true - 1).mean() < 0.01
    assert abs(sheet["decay_rate"] / truth["decay_rate"] - 1).median() < 0.1
    assert abs((sheet["decay_rate"] / truth["decay_rate"]).mean() - 1) < 0.01


def test_the_example_history_is_what_its_code_makes():
    pd.testing.assert_frame_equal(pd.read_csv(ROOT / "data" / "sales.csv"), simulate(SHOP))


@pytest.fixture(scope="module")
def stormy():
    """Storms raise the price, and so does demand that the history does not show."""
    frame, random = market(600, seed=3)
    frame["storm"], keen = random.normal(size=(2, len(frame)))
    frame["heat"] = random.normal(size=len(frame))
    frame["price"] = np.exp(1 + 0.15 * frame["storm"] + 0.1 * keen + 0.1 * frame["weekend"])
    shift = 0.3 * frame["weekend"] + 0.1 * frame["heat"] + 0.1 * keen
    frame["units_sold"] = 900 * frame["price"] ** -1.5 * np.exp(shift + random.normal(0, 0.1, 600))
    return frame


def regressors(frame, first):
    days = pd.get_dummies(frame["date"].dt.day_of_week, dtype=float)
    months = pd.get_dummies(frame["date"].dt.month, dtype=float, drop_first=True)
    return np.column_stack([first, frame["heat"], days, months])


@pytest.mark.slow
@pytest.mark.parametrize("law, name", LAWS.items())
def test_least_squares_agrees_with_statsmodels(stormy, law, name):
    import statsmodels.api as sm  # At the top, this would delay every run of the quick tests.
    from statsmodels.sandbox.regression.gmm import IV2SLS

    scale = np.log if law == "isoelastic" else np.asarray
    y, x = scale(stormy["units_sold"].to_numpy()), regressors(stormy, scale(stormy["price"]))
    theirs = sm.OLS(y, x).fit(cov_type="HC2")
    ours = one(stormy, law=law, control="weekday,month,heat")
    assert ours[name] == pytest.approx(-theirs.params[0], rel=1e-9)
    assert ours[f"{name}_se"] == pytest.approx(theirs.bse[0], rel=0.01)

    z = regressors(stormy, stormy["storm"])
    theirs = IV2SLS(y, x, z).fit()
    # The robust error of two stages is that of their own residuals, on the predicted price.
    robust = sm.OLS(theirs.resid, sm.OLS(x, z).fit().fittedvalues).fit(cov_type="HC2")
    ours = one(stormy, law=law, control=["weekday", "month", "heat"], instrument="storm")
    assert ours[name] == pytest.approx(-theirs.params[0], rel=1e-9)
    assert ours[f"{name}_se"] == pytest.approx(robust.bse[0], rel=0.01)


def test_an_instrument_undoes_the_bias_of_a_price_that_follows_demand(stormy):
    options = {"law": "isoelastic", "control": "weekday,heat"}
    assert one(stormy, **options)["elasticity"] < 1.3
    assert one(stormy, instrument="storm", **options)["elasticity"] == pytest.approx(1.5, abs=0.08)


def test_a_weak_instrument_draws_a_warning_and_holds_the_price(stormy):
    with pytest.warns(perishopt.InputWarning, match="instruments are weak for 'i0'"):
        row = perishopt.fit(stormy, control="weekday", instrument="heat").iloc[0]
    assert row["fit_status"] == "price_held"
    assert "first-stage F" in row["fit_message"]


def test_base_demand_is_a_mean_and_not_a_median():
    frame, random = market(364, items=30, seed=4)
    busy = np.where(frame["weekend"], 1.5, 0.8)  # 1 over a week.
    noise = random.lognormal(-0.125, 0.5, len(frame))
    frame["units_sold"] = 800 * frame["price"] ** -2 * busy * noise
    sheet = fitted(frame, law="isoelastic", control="weekday")
    assert (sheet["base_demand"] * 4 ** -sheet["elasticity"]).mean() == pytest.approx(50, rel=0.01)
    assert "noise_sd" not in sheet  # The model has no use for it under this law.


@pytest.mark.slow
def test_days_of_no_sales_count_under_the_isoelastic_law():
    import statsmodels.api as sm

    frame, random = market(700, seed=5)
    frame["units_sold"] = random.poisson(24 * frame["price"] ** -2)
    assert (frame["units_sold"] == 0).mean() > 0.2
    x = sm.add_constant(np.log(frame["price"]))
    theirs = sm.GLM(frame["units_sold"], x, sm.families.Poisson()).fit(cov_type="HC0")
    ours = one(frame, law="isoelastic")
    assert ours["observations"] == 700
    assert ours["elasticity"] == pytest.approx(-theirs.params["price"], rel=1e-5)
    assert ours["elasticity_se"] == pytest.approx(theirs.bse["price"], rel=0.02)
    assert ours["base_demand"] == pytest.approx(np.exp(theirs.params["const"]), rel=0.01)


def test_a_weekday_with_no_sales_is_shut_unless_its_zeros_are_to_count():
    frame, random = market(364, seed=6)
    is_open = frame["date"].dt.day_of_week < 6
    frame["units_sold"] = random.poisson(1120 * frame["price"] ** -2) * is_open
    row = one(frame, law="isoelastic", control="weekday", gaps="zero")
    assert row["elasticity"] == pytest.approx(2, abs=0.1)
    assert row["base_demand"] * 4 ** -row["elasticity"] == pytest.approx(60, rel=0.02)
    with pytest.warns(perishopt.InputWarning, match="Nothing at all sold in 52 days"):
        row = perishopt.fit(frame, law="isoelastic", control="weekday").iloc[0]
    assert row["base_demand"] * 4 ** -row["elasticity"] == pytest.approx(70, rel=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Price and sales both move with the month")
def test_the_errors_allow_for_noise_and_prices_that_last():
    frame, random = market(364, items=200, seed=7)
    frame["price"] = np.repeat(random.uniform(3, 5, len(frame) // 14), 14)
    weather = signal.lfilter([0.6], [1, -0.8], random.normal(0, 6, len(frame)))
    frame["units_sold"] = 100 - 12 * frame["price"] + weather
    assert covered(perishopt.fit(frame), "price_slope", 12) > 0.88


NOISES = {
    "normal": lambda random, mean: random.normal(mean, 8),
    "lognormal": lambda random, mean: mean * random.lognormal(-0.045, 0.3, len(mean)),
    "gamma": lambda random, mean: random.gamma(8, mean / 8),
    "counts": lambda random, mean: random.negative_binomial(20, 20 / (20 + mean)),
}


@pytest.mark.parametrize(
    "noise, law, name",
    [
        pytest.param(noise, *law, marks=[pytest.mark.slow] * (i != j))
        for i, noise in enumerate(NOISES)
        for j, law in enumerate(LAWS.items())
    ],
)
def test_a_sell_out_is_right_censored(noise, law, name):
    frame, random = market(364, items=40, seed=8)
    price = frame["price"].to_numpy()
    mean, truth = (100 - 12 * price, 12) if law == "linear" else (52 * (price / 4) ** -1.2, 1.2)
    frame["stock"] = random.integers(48, 64, len(frame))
    frame["units_sold"] = np.minimum(NOISES[noise](random, mean), frame["stock"])
    sold_out = (frame["units_sold"] == frame["stock"]).groupby(frame["item"], sort=False).sum()
    sheet = fitted(frame, law=law, control="weekday")
    naive = fitted(frame.drop(columns="stock"), law=law, control="weekday")

    assert list(sheet["sold_out"]) == list(sold_out)
    assert f"Sold out in {sold_out.iloc[0]} of 364 days" in sheet["fit_message"][0]
    assert naive[name].mean() < 0.8 * truth
    assert sheet[name].mean() == pytest.approx(truth, abs=3 * sheet[f"{name}_se"].mean() / 40**0.5)
    base, response = sheet["base_demand"], sheet[name]
    at_4 = base - 4 * response if law == "linear" else base * 4**-response
    assert at_4.mean() == pytest.approx(52, rel=0.015)


def test_the_censored_fit_agrees_with_scipy():
    frame, random = market(3000, seed=9)
    demand = random.normal(50, 10, 3000)
    frame = frame.assign(price=4, stock=55, units_sold=np.minimum(demand, 55))
    mean, sd = stats.norm.fit(stats.CensoredData.right_censored(frame["units_sold"], demand > 55))
    row = one(frame)
    assert row["base_demand"] == pytest.approx(mean, rel=1e-4)
    assert row["noise_sd"] == pytest.approx(sd, rel=0.003)


@pytest.mark.slow
def test_instruments_work_with_sell_outs():
    frame, random = market(300, items=150, seed=10)
    frame["storm"], keen, noise = random.normal(size=(3, len(frame)))
    frame["price"] = 4 + 0.4 * frame["storm"] + 0.4 * keen
    demand = 100 - 12 * frame["price"] + 7 * keen + 3 * noise
    frame = frame.assign(stock=56, units_sold=np.minimum(demand, 56))
    sheet = fitted(frame, instrument="storm")
    assert sheet["price_slope"].mean() == pytest.approx(12, rel=0.03)
    assert 0.91 <= covered(sheet, "price_slope", 12) <= 0.99


def test_an_item_that_always_sells_out_says_that_demand_is_higher():
    row = one(plain().assign(stock=20, units_sold=20))
    assert (row["fit_status"], row["base_demand"], row["sold_out"]) == ("price_held", 20, 120)
    assert "true demand is higher" in row["fit_message"]


def test_stock_that_sales_exceed_is_no_ceiling():
    history = plain()
    row = one(history.assign(stock=10))
    assert (row["sold_out"], row["price_slope"]) == (0, one(history)["price_slope"])
    assert "taken as restocked" in row["fit_message"]


@pytest.mark.parametrize("counted", ["at opening", "at closing"])
def test_decay_is_found_whenever_waste_is_counted(counted):
    frame, random = market(364, items=10, seed=11)
    demand, stock = random.poisson(100 - 12 * frame["price"]), random.integers(50, 130, len(frame))
    share = 1 - np.exp(-0.2)
    if counted == "at opening":
        spoiled = random.binomial(stock, share)
        sold = np.minimum(demand, stock - spoiled)
    else:
        sold = np.minimum(demand, stock)
        spoiled = random.binomial(stock - sold, share)
    sheet = fitted(frame.assign(stock=stock, units_sold=sold, units_spoiled=spoiled))
    assert list(sheet["decay_rate"]) == pytest.approx([0.2] * 10, rel=0.06)
    assert sheet["price_slope"].mean() == pytest.approx(12, rel=0.04)


def test_a_bakery_that_keeps_nothing_overnight_orders_daily():
    history = plain().assign(stock=90)
    row = one(history.assign(units_spoiled=90 - history["units_sold"]))
    assert (row["sold_out"], row["max_cycle_time"], row["fit_status"]) == (0, 1, "fitted")
    assert "decay_rate" not in row
