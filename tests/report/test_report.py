import re

import pandas as pd
import pytest

import perishopt
from tests.helpers import CASES, example, refusal, slow_case
from tests.report.pages import HOSTILE, part, report, text_of, with_units

SEASON = example("chowdhury", fix_periods=1)


@pytest.fixture
def shop_page(shop_folder):
    return (shop_folder / "r.html").read_text("utf-8")


@pytest.fixture
def no_figures(monkeypatch):
    """They take seconds, and these tests are about words."""
    monkeypatch.setattr("perishopt.report.scenario._pictures", lambda row, solved: [])
    monkeypatch.setattr(
        "perishopt.report.pictures.ProfitSpread.pictures", lambda self, aim, wording: []
    )


def test_one_scenario(tmp_path):
    page = report(tmp_path, with_units(example(note=HOSTILE, max_prce=1)))
    text = text_of(page)
    advice = "Order 98 kg every 1.7 days; charge $36.38; let stock run out after 1.1 days."
    assert f"{advice} That makes a profit of $644 a day." in text
    assert page.count("<figure>") == 5
    assert text.index("Did you mean max_price") < text.index(advice) < text.index("470.66")
    assert "643.91" in text
    assert "<script" not in page
    assert "&lt;script&gt;" in page


def test_a_sheet_of_items_leads_with_its_total_then_what_needs_attention(shop_folder, shop_page):
    results = perishopt.solve(shop_folder / "in.csv")
    total = results["profit"][results["status"] == "optimal"].sum()
    text = text_of(shop_page)
    lead = f"${total:,.0f} a day from 37 items worth stocking, out of 40."
    assert text.index(lead) < text.index("Needs attention") < text.index("Every item")
    attention = part(shop_page, "attention")
    for said in (
        "Kale : order_cost (cost of placing an order) is 'tbc'",
        "Yams : Unbounded.",
        "min_cycle_time (lower limit on the time between orders)",
        "Figs : No allowed price or order makes a profit.",
        "Crème fraîche : Selling price at most $30.00 (max_price).",
        "the profit is a ceiling",
        "Peas : Demand swings by about",
    ):
        assert said in attention
    assert "Item 40" not in attention
    assert "does not cover sell-outs" in part(shop_page, "trust")


def test_every_item_has_its_line_its_curve_and_its_costs(shop_folder, shop_page):
    r = perishopt.solve(shop_folder / "in.csv").iloc[39]
    line = (
        f"${r.price:.2f} {r.order_quantity:.0f} kg {r.cycle_time:.1f} days "
        f"{r.spoiled_share:.1%} {r.fill_rate:.0%} ${r.profit:,.0f} "
    )
    text = part(shop_page, "row-40")
    assert text.startswith("Item 40")
    assert line in text
    assert f"peaks at {r.peak_stock:.0f} kg" in text
    assert f"Revenue ${r.revenue:,.0f} Purchase −${r.cost_purchase:,.0f}" in text
    assert shop_page.count("<svg") == 37


def test_no_symbol_or_column_name_stands_without_its_meaning(shop_page):
    text = text_of(shop_page)
    assert not re.search(r"\b(t1|T)\b", text)
    assert re.findall(r"(?<!\()\b[a-z]+_[a-z_]+\b(?! \()", text) == []


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ([example(item="Figs")], ["--sweep", "unit_cost=10,20"]),
        slow_case([example(item="Figs"), example(item="Kale")], ["--sweep", "unit_cost=10,20"]),
        ([example(item="Figs", unit_cost=cost) for cost in (10, 15, 20)], []),
        slow_case([example(unit_cost=cost) for cost in (10, 20)], []),
        slow_case([example(label="low", unit_cost=10), example(label="high")], []),
        slow_case([example(case="A"), example("kapoor", case="B")], []),
    ],
    ids=["swept", "items swept", "one name", "no names", "one input varies", "headed case"],
)
def test_alternatives_get_no_total(tmp_path, no_figures, rows, options):
    text = text_of(report(tmp_path, *rows, options=options))
    assert "Total profit" not in text
    assert "There is no total" in text


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ([{"class": "A", "sku": 1, "Product name": n} for n in ("Figs", "Kale")], "Kale"),
        ([{"store": s, "item": "Figs"} for s in ("North", "South")], "Figs, South"),
        slow_case([{"Branch": number, "item": "Figs"} for number in (7, 9)], "Figs, 9"),
        slow_case([{"SKU": code} for code in (5012345678900, 5012345678917)], "5012345678917"),
        slow_case([{"Ware": name} for name in ("Feigen", "Grünkohl")], "Grünkohl"),
    ],
)
def test_items_go_by_their_own_names(tmp_path, names, expected):
    other = example(unit_cost=10, order_cost=100, base_demand=150)
    page = report(tmp_path, names[0] | example(), names[1] | other)
    assert re.match(rf"{expected} [\d✓]", part(page, "row-2"))
    assert "from 2 items worth stocking" in text_of(page)


def test_units_can_be_set_for_every_row(tmp_path):
    units = ["--set", "time_unit=weeks", "--set", "currency=€", "--set", "unit=box"]
    text = text_of(report(tmp_path, example(item="Figs"), example(item="Kale"), options=units))
    assert "Order 98 boxes every 1.7 weeks; charge €36.38" in text
    assert "Check the sheet" not in text


def test_a_name_that_counts_twice_is_pointed_out(tmp_path):
    page = report(tmp_path, *(example(item=name) for name in ("Figs", "Kale", "Figs")))
    assert "More than one row is named 'Figs'." in part(page, "attention")


def test_a_row_of_totals_is_not_counted_again(tmp_path):
    rows = [example(item=name) for name in ("Figs", "Kale", "Total")]
    assert "1,288 per unit of time from 2 items" in text_of(report(tmp_path, *rows))


def test_sums_in_different_units_are_not_added(tmp_path):
    rows = [example(item=f"{u} {i}", time_unit=u) for u in ("day", "week") for i in (1, 2)]
    text = text_of(report(tmp_path, *rows))
    assert "1,288 a day" in text
    assert "1,288 a week" in text
    assert "2,576" not in text


def test_money_really_earned_comes_first(tmp_path, no_figures):
    mild, ruinous = example("chowdhury", fix_periods=1, decay_rate=0.001), SEASON
    r = perishopt.solve([mild, ruinous])
    assert r.profit_corrected[0] > 0 > r.profit_corrected[1]
    earned, papers = f"{r.profit_corrected[0]:,.0f}", f"{r.profit[0]:,.0f}"
    assert earned != papers
    for rows in ([mild], [mild | {"item": "Figs"}, ruinous | {"item": "Kale"}]):
        text = text_of(report(tmp_path, *rows))
        assert text.index(earned) < text.index(f"own figure is {papers}") <= text.index(papers)
    assert "from 1 item worth stocking" in text
    assert f"Kale : It loses {-r.profit_corrected[1]:,.0f} per season once spoiled" in text


@pytest.mark.slow
def test_a_model_of_least_cost_shows_costs(tmp_path):
    model = CASES / "formulations" / "least_cost.py"
    rows = pd.read_csv(model.with_suffix(".csv")).rename(columns={"case": "item"})[:2]
    costs = -rows.pop("ref_profit")
    both, one = (
        text_of(report(tmp_path, *some.to_dict("records"), options=["--model", model]))
        for some in (rows, rows[:1])
    )
    assert f"Total cost {costs.sum():,.0f} per unit of time" in both
    assert f"That costs {costs[0]:,.0f} per unit of time" in one
    assert "What the cost is made of" in one
    assert not re.search("profit|revenue", both + one, re.IGNORECASE)


@pytest.mark.slow
def test_slight_noise_draws_no_warning_and_heavy_noise_does(tmp_path, no_figures):
    assert "ceiling" not in report(tmp_path, example())
    text = text_of(report(tmp_path, example(noise_sd=20)))
    assert "the profit is a ceiling. Demand swings by about 35% of its mean" in text
    assert "does not cover sell-outs" in text


def test_rows_without_a_policy_say_why(tmp_path):
    page = report(
        tmp_path, example(order_cost=0), example(order_cost="?"), example(unit_cost=49), status=1
    )
    assert "min_cycle_time" in page
    assert "order_cost (cost of placing an order) is" in page
    assert "<figure>" not in page


@pytest.mark.slow
def test_a_long_sweep_gives_a_small_page(tmp_path):
    page = report(
        tmp_path, example(), options=["--sweep", "theta=0.01:0.3:70", "--sweep", "c=10:30:30"]
    )
    assert "2,100 scenarios" in page
    assert "Profit over decay_rate and unit_cost" in page
    assert "The best row in full: 0.01, 10" in page
    assert "It lists 200 of the 2,100" in page
    assert len(page) < 1_200_000


def test_a_long_sheet_is_summarised_but_totalled_whole(tmp_path, monkeypatch):
    for name, value in (("MOST_LISTED", 10), ("_BEST_LISTED", 3), ("_FLAGGED_LISTED", 2)):
        monkeypatch.setattr(f"perishopt.report.run_overview.{name}", value)
    rows = [example(item=f"Item {i}", unit_cost=60 if i < 5 else 30 - i) for i in range(20)]
    page = report(tmp_path, *rows)
    assert f"{perishopt.solve(rows).profit.sum():,.0f} per unit of time" in text_of(page)
    assert "Past 10 rows, this is a summary. It lists 5 of the 20" in page
    assert re.findall(r'<tbody id="row-(\d+)', page) == ["1", "2", "18", "19", "20"]
    assert "Unprofitable 5" in part(page, "attention")


def test_the_target_must_be_a_page(one_row):
    assert ".html" in refusal("report", one_row, "-o", one_row)
