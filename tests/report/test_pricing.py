import re

import pytest

import perishopt
from tests.helpers import example, slow_case
from tests.report.pages import part, report, text_of

FITTED = {"fit_status": "fitted", "currency": "$", "time_unit": "day", "min_price": 25}
ITEMS = [
    example(item="Figs", current_price=30, price_slope_se=0.1, **FITTED),
    example(item="Kale", current_price=36, price_slope_se=0.4, **FITTED),
    example(item="Peas", current_price=30, max_price=33, price_slope_se=0.01, **FITTED),
    example(item="Yams", current_price=30, fix_price=30, **FITTED)
    | {
        "fit_status": "price_held",
        "fit_message": "Sales seem to rise (price_slope -1.8, standard error 1). It is held.",
    },
]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    return report(tmp_path_factory.mktemp("fitted"), *ITEMS)


def test_todays_price_stands_beside_the_advised_one_with_its_range(page):
    results = perishopt.solve(ITEMS, ranges=True)
    r = results.iloc[0]
    prices = f"${r.price_low:.2f} to ${r.price_high:.2f}"
    figs = part(page, "row-1")
    assert figs.startswith(f"Figs $30.00 ${r.price:.2f} {prices} ")
    assert f"${r.profit_gain:,.0f} a day more than the best order at today's price, $30.00" in figs
    assert f"Nine times in ten, the best price would be {prices}" in figs
    assert f"${results.profit_gain.sum():,.0f} more than these items could earn" in text_of(page)


def test_doubtful_advice_needs_attention(page):
    attention = part(page, "attention")
    assert "Kale : The gain could be −$" in attention
    assert "Peas : The advised price is the highest allowed." in attention
    assert "Yams : Sales seem to rise. " in attention
    assert "Figs" not in attention
    assert "standard error" not in text_of(page)
    assert "Held back by a rule" not in attention


def test_a_long_sheet_still_says_how_sure_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr("perishopt.display.pricing.MOST_RANGED", 3)
    text = text_of(report(tmp_path, *ITEMS))
    assert "Nine times in ten" not in text
    assert "How sales respond to price is known to within about 16%." in text
    assert "they need --ranges" in text


def shop(**changes):
    """Twelve noisy items whose price never moved, and that are ordered several times a day."""
    held = ITEMS[3] | {"noise_sd": 40, "order_cost": 20, "shortages": "no"}
    return [held | {"item": f"Bun {i}", "base_demand": 200 + i} | changes for i in range(12)]


def test_what_holds_for_the_whole_shop_needs_no_attention(tmp_path):
    rows = shop()
    rows[0] |= {"unit_cost": 35}
    rows[1] |= {"fit_status": "discontinued"}
    rows[2] |= {"fit_status": "too_little_data", "base_demand": None}
    page = report(tmp_path, *rows, status=1)
    assert re.findall(r"Bun \d+", part(page, "attention")) == ["Bun 0"]
    assert part(page, "attention").startswith("Needs attention 1 item ")
    assert "10 items Price held." in part(page, "noted")
    total = perishopt.solve(rows[3:])["profit"].sum()
    assert f"${total:,.0f} a day from 9 items worth stocking, out of 12." in text_of(page)
    assert "1 discontinued item has gone off sale, and is left out." in text_of(page)
    assert "3 times a day" in part(page, "row-5")
    assert not re.search(r"\d\.\d+ days?", text_of(page))


@pytest.mark.parametrize(
    ("took", "warned"), [(0.6, True), slow_case(0.95, False), slow_case(1.5, True)]
)
def test_revenue_far_from_the_historys_is_said_first(tmp_path, took, warned):
    revenue = perishopt.solve(shop())["revenue"].mean()
    text = text_of(report(tmp_path, *shop(history_revenue=took * revenue)))
    said = f"revenue of ${12 * revenue:,.0f} a day, but in the sales history the same items took"
    assert (0 < text.find(said) < text.index("Total profit")) == warned
