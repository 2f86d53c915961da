import re

import pandas as pd
import pytest
from matplotlib.figure import Figure

import perishopt
from perishopt import plot
from tests.helpers import ROOT, on_terminal, refusal, run, slow_case, table
from tests.shop.histories import plain

SALES = ROOT / "data" / "sales.csv"
FIT = ("fit", SALES, "--control", "weekday", "--pool", "category")
COSTS = ("--set", "order_cost=10", "--set", "holding_cost=0.02", "--jobs", "1")


@pytest.mark.slow
@pytest.mark.parametrize("law", ["linear", "isoelastic"])
def test_a_fitted_sheet_goes_through_solve_plan_and_report_with_no_warning(law, tmp_path):
    fitted = run(*FIT, "--law", law)
    assert "4 fitted, 1 pooled, 1 price_held" in fitted.stderr
    assert "30 days sold out. Rates are per day. To solve, set order_cost and" in fitted.stderr
    solved = run("solve", "-", "--set", "order_cost=10", "--jobs", "1", input=fitted.stdout)
    assert set(table(solved)["status"]) == {"optimal"}
    planned = run("plan", "-", *COSTS, "--limit", "peak_stock<=2000", input=fitted.stdout)
    few = "\n".join(fitted.stdout.splitlines()[::3])
    reported = run("report", "-", *COSTS, "-o", tmp_path / "r.html", input=few)
    for done in (fitted, solved, planned, reported):
        assert "warning" not in done.stderr


def test_a_missing_unit_cost_is_not_silently_zero():
    sheet = perishopt.fit(plain())
    with pytest.warns(perishopt.InputWarning, match="no unit_cost"):
        perishopt.solve(sheet, set={"order_cost": 10, "holding_cost": 0.1})


@pytest.mark.slow
@pytest.mark.parametrize("ending", [".csv", ".xlsx", ".json", ".parquet"])
def test_each_format_holds_the_same_sheet(ending, tmp_path):
    run(*FIT, "-o", tmp_path / f"items{ending}")
    sheet = perishopt.fit(SALES, control="weekday", pool="category")
    read = getattr(pd, f"read_{ending[1:].replace('xlsx', 'excel')}")(tmp_path / f"items{ending}")
    assert list(read.columns) == list(sheet.columns)
    assert list(read["price_slope"]) == pytest.approx(list(sheet["price_slope"]))


def test_a_terminal_gets_a_table_and_the_reasons():
    screen = re.sub(r"\x1b\[[\d;]*m", "", on_terminal(*FIT))
    assert re.search(r"1 +Strawberries +fitted +156\.7 +28\.11 +2\.\d+ +0\.147 +2\.99", screen)
    assert "#6: Only one price was seen." in screen
    assert max(map(len, screen.splitlines())) <= 80


def test_a_bad_row_is_exit_status_1_and_the_rest_is_fitted():
    text = plain().rename(columns={"units_sold": "Qty"}).to_csv(index=False) + "soon,i0,4,5\n" * 25
    done = run("fit", "-", "--column", "units_sold=Qty", input=text, status=1)
    assert list(table(done)["observations"]) == [120]
    assert "line 122 is left out: date is 'soon'" in done.stderr
    assert "5 more rows, from line 142" in done.stderr


def test_the_history_is_never_overwritten(tmp_path):
    plain().to_csv(path := tmp_path / "sales.csv", index=False)
    before = path.read_bytes()
    assert "is the history" in refusal("fit", path, "-o", path)
    assert "must end in .pdf" in refusal("fit", path, "--plot", tmp_path / "sales.gif")
    assert path.read_bytes() == before


@pytest.mark.parametrize("ending, start", [(".svg", b"<?xml"), slow_case(".pdf", b"%PDF")])
def test_the_command_draws_every_item(ending, start, tmp_path):
    history = pd.concat([plain().assign(item="$a$ <b>"), plain()[-3:].assign(item="new")])
    path = tmp_path / f"sales{ending}"
    run("fit", "-", "--plot", path, input=history.to_csv(index=False))
    assert path.read_bytes().startswith(start)
    if ending == ".svg":
        titles = re.findall(r">(\d\. .*)</text>", path.read_text())
        assert titles == ["1. $a$ &lt;b&gt; (fitted)", "2. new (too little data)"]


def test_the_picture_shows_the_sales_and_the_sheets_curve():
    ax = plot.sales_by_price(SALES, "Spinach", Figure().add_subplot(), control="weekday")
    row = perishopt.fit(SALES, control="weekday").set_index("item").loc["Spinach"]
    price, demand = ax.lines[0].get_data()
    assert (price[0], price[-1]) == (row["min_price"], row["max_price"])
    assert demand == pytest.approx(row["base_demand"] - row["price_slope"] * price)
    dots = {c.get_label(): len(c.get_offsets()) for c in ax.collections}
    assert (dots["sold"], dots["sold out"]) == (182 - row["sold_out"], row["sold_out"])
    with pytest.raises(perishopt.InputError, match="Did you mean 'Spinach'"):
        plot.sales_by_price(SALES, "Spinnach", control="weekday")
