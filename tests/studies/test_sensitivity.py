import re

import pandas as pd
import pytest

import perishopt
from tests.helpers import CASES, example, refusal, run, slow_case, solved, table, write_rows


@pytest.mark.parametrize(
    ("model", "tables", "base", "by"),
    [
        ("ghobadi", "Sensitivity table", "Table 1, td=0.08", "25,50"),
        slow_case("kumar_singh", "Table 1", "Example 2", "25,50"),
        slow_case("kumar_singh", "Table 2", "Example 3", "25,50"),
        slow_case("kumar_singh", "Table 3", "Example 4", "25,50"),
        ("chowdhury", "Table", "Example 3", "10,20"),
    ],
)
def test_sensitivity_reproduces_the_papers_tables(model, tables, base, by):
    cases = pd.read_csv(CASES / "published" / f"{model}.csv").set_index("source")
    study = perishopt.sensitivity(cases.loc[[base]].filter(regex="^(?!ref_)"), by=by)
    study = study.set_index(["parameter", "change_pct"])
    rows = cases[cases.index.str.startswith(tables)]
    assert len(rows) >= 20
    for source, expected in rows.iterrows():
        name, step = re.search(r"(\w+) ([-+]\d+)%", source).groups()
        row = study.loc[name, float(step)]
        assert (row["status"], row["value"], row[name]) == (
            expected["ref_status"],
            *[pytest.approx(expected[name])] * 2,
        )
        for column, value in expected.filter(regex="ref_(profit|pct_)").dropna().items():
            tolerance = {"abs": 1e-3} if "pct" in column else {"rel": 1e-6}
            assert row[column.removeprefix("ref_")] == pytest.approx(value, **tolerance)


def test_a_step_out_of_range_shows_its_status_and_a_bad_scenario_keeps_its_row(tmp_path):
    path = write_rows(
        tmp_path / "in.csv", example("shah_naik", backlog_fraction=0.9), example(order_cost="?")
    )
    done = run("sensitivity", path, "--only", "B,elasticity", "--by", "25", status=1)
    results = table(done).fillna({"parameter": ""})
    assert list(zip(results["parameter"], results["status"], strict=True)) == [
        ("elasticity", "unbounded"),
        ("elasticity", "optimal"),
        ("backlog_fraction", "optimal"),
        ("backlog_fraction", "invalid"),
        ("", "invalid"),
    ]
    again = table(
        run("sensitivity", "-", "--only", "C", "--by", "+10", input=done.stdout, status=1)
    )
    assert list(again.columns) == list(results.columns)
    assert "Did you mean elasticity" in refusal("sensitivity", path, "--only", "elastcity")


def test_a_default_that_follows_another_parameter_moves_with_it():
    row = perishopt.sensitivity(example("kapoor"), only="unit_cost", by=[-50]).iloc[0]
    assert row["profit"] == pytest.approx(solved("kapoor", unit_cost=10)["profit"])


WITH_A_COUNT = """
from formulations.parts import Decision, Formulation, Parameter, add_cycle_accounts


def build(m, regime):
    add_cycle_accounts(m, revenue=50 * m.cycle_time, cost_vans=m.vans, cost_holding=m.cycle_time**2)


FORMULATION = Formulation(
    title="Vans",
    parameters=[Parameter("vans", "Vans sent", "count", minimum=1)],
    decisions=[Decision("cycle_time", "Cycle", "time", positive=True)],
    build=build,
    example={"vans": 3},
)
"""


@pytest.mark.parametrize(
    ("vans", "values"), [(3, [1, 2, 4, 5]), (2, [1, 3]), (1, [0, 2]), (20, [10, 15, 25, 30])]
)
def test_a_count_moves_to_whole_numbers_and_reports_its_true_step(tmp_path, vans, values):
    model = tmp_path / "vans.py"
    model.write_text(WITH_A_COUNT)
    study = perishopt.sensitivity({"vans": vans}, model=model, prove=False)
    assert study["value"].tolist() == study["vans"].tolist() == values
    assert study["change_pct"].tolist() == pytest.approx([100 * (v / vans - 1) for v in values])
    profits = [50 - 2 * value**0.5 if value else float("nan") for value in values]
    assert study["profit"].tolist() == pytest.approx(profits, nan_ok=True)
