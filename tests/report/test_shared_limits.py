import openpyxl

import perishopt
from tests.helpers import example, refusal, run
from tests.report.pages import HOSTILE, part, report, text_of, with_units

ITEMS = [
    with_units(example(item="Figs", space=1, base_demand=260)),
    with_units(example(item="Kale", space=1)),
    with_units(example(item="Melons", space=40, base_demand=140, shortages="no")),
]
LIMITS = ["space*peak_stock<=100", "unit_cost*order_quantity<=1e6"]
OPTIONS = [word for limit in LIMITS for word in ("--limit", limit)]


def test_each_limits_use_and_worth(tmp_path):
    page, plan = report(tmp_path, *ITEMS, options=OPTIONS), perishopt.plan(ITEMS, limits=LIMITS)
    total = f"${plan.profit:,.0f} a day"
    assert f"{total} from 2 items in the plan, out of 3." in text_of(page)
    assert "Dropped from the plan 1" in part(page, "attention")
    assert part(page, "row-3").startswith("Melons dropped")
    limits, worth = part(page, "limits"), plan.limits["shadow_price"][0]
    space = f"100 of 100 used (100%). One more unit of space is worth ${worth:.2f} a day."
    assert space in limits
    assert "its space times the stock just after a delivery" in limits
    assert f"${plan.limits['used'][1]:,.0f} of $1,000,000 used" in limits
    assert "Another $1 is worth nothing." in limits
    assert "as if all deliveries came at once" in part(page, "trust")

    run("plan", tmp_path / "in.csv", *OPTIONS, "-o", tmp_path / "plan.xlsx")
    lines = [cell.value for cell in openpyxl.load_workbook(tmp_path / "plan.xlsx")["summary"]["A"]]
    assert total in lines[0]
    assert f"Space: {space}" in lines


def test_a_plan_for_each_store(tmp_path):
    rows = [item | {"store": store} for store in ("North", HOSTILE) for item in ITEMS[:2]]
    page = report(tmp_path, *rows, options=["--limit", "peak_stock<=100", "--by", "store"])
    limits = part(page, "limits")
    assert limits.count("100 kg of 100 kg used") == limits.count("One more kg is worth") == 2
    assert HOSTILE in limits
    assert page.count("<script") == 1
    assert part(page, "row-2").startswith("Kale, North")


def test_a_sweep_is_no_plan(one_row):
    call = ("report", one_row, "-o", one_row.with_suffix(".html"))
    assert "cannot share" in refusal(*call, "--limit", "peak_stock<=9", "--sweep", "theta=0.1,0.2")
    assert "needs a --limit" in refusal(*call, "--by", "model")
