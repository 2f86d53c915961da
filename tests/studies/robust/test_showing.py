"""The command, and its results as a terminal, a page, a figure and a paper show them."""

import pandas as pd
import pytest
from matplotlib.figure import Figure

import perishopt
from perishopt import plot
from tests.helpers import CASES, ROOT, example, on_terminal, run, table, write_rows


@pytest.fixture(scope="module")
def sheet(tmp_path_factory):
    rows = (
        pd.read_csv(CASES / "scenarios" / "scenarios.csv").head(3).drop(columns="ref_best_profit")
    )
    path = tmp_path_factory.mktemp("robust") / "futures.csv"
    rows.assign(group="<b>$milk$", name=["dry", "wet", "hot & 50%"], regret=7).to_csv(
        path, index=False
    )
    return path


@pytest.fixture(scope="module")
def stored(sheet):
    path = sheet.with_name("policy.csv")
    done = run("robust", sheet, "--by", "group", "-o", path, "--plot", path.with_suffix(".svg"))
    return path, done.stderr


def test_the_summary_and_the_picture(stored):
    path, said = stored
    assert "Expected profit is 636.53." in said
    assert "perfect information is 18.320" in said
    assert "stochastic solution is 1.8414" in said
    assert "The policy is price 3" in said
    assert "warning" not in said
    assert "$milk$" in path.with_suffix(".svg").read_text()


@pytest.mark.slow
def test_a_users_column_keeps_its_name_and_results_are_valid_input(stored):
    results = pd.read_csv(stored[0])
    assert results["regret"].tolist() == [7] * 3
    assert results["result_regret"][0] == pytest.approx(18.38444)
    again = table(run("robust", stored[0], "--by", "group"))
    assert again.columns.tolist() == results.columns.tolist()
    solved = table(run("solve", stored[0]))
    assert solved.columns[-1] == "binding"
    assert solved["regret"].tolist() == [7] * 3
    assert not {"objective", "best_profit", "evpi", "robust_criterion"} & set(solved)


def test_the_report_shows_the_stored_policy(stored, tmp_path):
    run("report", stored[0], "-o", page := tmp_path / "policy.html")
    text = page.read_text()
    assert "Expected profit is 637." in text
    assert "<dt>Price</dt><dd>37.67</dd>" in text
    assert "The spread of profit" in text
    assert "&lt;b&gt;$milk$" in text
    assert "<td>18.38</td>" in text


def test_the_table_for_a_paper(sheet, tmp_path):
    run("robust", sheet, "-o", path := tmp_path / "policy.tex")
    text = path.read_text()
    assert "mean & 37.667 & 1.4048 & 1.9718 & 636.53 & 18.320 & 1.8414" in text
    assert text.count("policies tried") == 1
    assert r"hot \& 50\%" in text


def test_the_terminal(sheet):
    screen = on_terminal("robust", sheet, "--criterion", "worst")
    assert "optimal, with price 38.287, stockout_time 1.043, cycle_time 1.7204" in screen
    assert screen.count("0.01%") == 1


def test_the_figure_is_the_distribution_of_profit(stored):
    results = pd.read_csv(stored[0])
    ax = plot.robust(results, Figure().add_subplot())
    (line,) = (line for line in ax.lines if line.get_label() == "the one policy")
    assert line.get_xdata()[1:] == pytest.approx(sorted(results["profit"]))
    assert line.get_ydata() == pytest.approx([0, 0.5, 0.75, 1])
    with pytest.raises(perishopt.InputError, match="one group"):
        plot.robust(results.head(2), ax)


def test_an_invalid_scenario_is_an_exit_status_of_1(sheet):
    done = run("robust", sheet, "--sweep", "unit_cost=20,-1", status=1)
    assert set(table(done)["status"]) == {"invalid"}


@pytest.mark.slow
def test_a_model_of_least_cost_is_spoken_of_in_costs_and_reported_without_its_file(tmp_path):
    model = ROOT / "docs" / "examples" / "least_cost.py"
    row = {name: cell for name, cell in example(str(model)).items() if name != "model"}
    rows = [
        row | {"Store name": store, "order_cost": cost} for store in "NS" for cost in (200, 300)
    ]
    sheet, results = write_rows(tmp_path / "in.csv", *rows), tmp_path / "out.xlsx"
    options = ["--model", model, "--no-prove", "--by", "store name", "--jobs", 1]
    said = run("robust", sheet, *options, "-o", results).stderr
    cost = perishopt.solve(row, model, prove=False)["total_cost"][0]
    assert f"S: Expected cost is {cost:,.1f}." in said
    run("report", results, "-o", page := tmp_path / "page.html")
    assert page.read_text().count(f"Expected cost is {cost:,.0f}.") == 2
    assert "order_cost=300" in page.read_text()
