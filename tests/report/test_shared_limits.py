import openpyxl
import pandas as pd
import pytest

import perishopt
from tests.helpers import example, refusal, run, write_rows
from tests.report.pages import HOSTILE, part, report, text_of, with_units

ITEMS = [
    with_units(example(item="Figs", space=1, base_demand=260)),
    with_units(example(item="Kale", space=1)),
    with_units(example(item="Melons", space=40, base_demand=140, shortages="no")),
]
LIMITS = ["space*peak_stock<=100", "unit_cost*order_quantity<=1e6"]
OPTIONS = [word for limit in LIMITS for word in ("--limit", limit)]


@pytest.mark.slow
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


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A plan's output, as a frame of text."""
    source = write_rows(tmp_path_factory.mktemp("plan") / "in.csv", *ITEMS)
    run("plan", source, *OPTIONS, "-o", source.with_name("plan.csv"))
    return pd.read_csv(source.with_name("plan.csv"), dtype=str)


def reported(tmp_path, frame, *options):
    frame.to_csv(tmp_path / "plan.csv", index=False)
    done = run("report", tmp_path / "plan.csv", "-o", tmp_path / "r.html", "--no-prove", *options)
    return (tmp_path / "r.html").read_text("utf-8"), " ".join(done.stderr.split())


def total_of(frame):
    return f"${frame['profit'].astype(float).sum():,.0f} a day from 2 items in the plan, out of 3."


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "xlsx", "json"])
def test_a_stored_plan_is_shown_under_its_own_limits(tmp_path, stored, ending):
    plan = tmp_path / f"plan.{ending}"
    run("plan", write_rows(tmp_path / "in.csv", *ITEMS), *OPTIONS, "-o", plan)
    said = " ".join(run("report", plan, "-o", tmp_path / "r.html").stderr.split())
    page = (tmp_path / "r.html").read_text("utf-8")
    assert total_of(stored) in text_of(page)
    assert "100 of 100 used" in part(page, "limits")
    for text in (text_of(page), said):
        assert f"This is a plan under {'; '.join(LIMITS)}." in text
        assert "planned again" not in text
        assert "warning" not in text


@pytest.mark.slow
def test_a_plan_that_lacks_its_limits_is_shown_as_stored_and_says_so(tmp_path, stored):
    page, said = reported(
        tmp_path, stored.drop(columns=["plan_limits", "plan_by"], errors="ignore")
    )
    assert total_of(stored) in text_of(page)
    assert part(page, "row-1").startswith(f"Figs ${float(stored['price'][0]):.2f} ")
    assert part(page, "row-3").startswith("Melons dropped")
    assert "limits are not known" in text_of(page)
    assert "limits are not known" in said


@pytest.mark.slow
def test_a_stored_plan_with_a_list_of_prices(tmp_path):
    rows = [example("chowdhury", item=name, max_periods=2, variant="corrected") for name in "AB"]
    alone = perishopt.solve(rows)["order_quantity"].sum()
    plan = perishopt.plan(rows, limits=[f"order_quantity<={0.8 * alone}"])
    page, _ = reported(tmp_path, plan.items.filter(regex="^(?!plan_)"))
    assert f"{plan.profit:,.0f} per season from 2 items in the plan" in text_of(page)


@pytest.mark.slow
def test_a_stored_plan_that_lost_a_column_or_was_edited_says_what_is_shown(tmp_path, stored):
    page, said = reported(tmp_path, stored.drop(columns="space"))
    assert total_of(stored) in text_of(page)
    assert LIMITS[0] in said
    assert "shown as it was stored" in said

    _, said = reported(tmp_path, stored.assign(space="2"))
    assert "planned again from the inputs as they now stand" in said

    page, said = reported(tmp_path, stored.filter(regex="^(?!plan_|cycle_time)"))
    assert "each item is solved alone, with no shared limit" in text_of(page)

    page, said = reported(tmp_path, stored, "--limit", "peak_stock<=50")
    assert "50 kg of 50 kg used" in text_of(page)
    assert LIMITS[0] not in text_of(page) + said
