"""Sweeps, sensitivity and replication."""

import re
import shutil

import pandas as pd
import pytest

import perishopt
from perishopt.studies import replicate
from tests.helpers import CASES, ROOT, example, on_terminal, refusal, run, solved, table, write_rows


def test_sweeps_make_a_grid_crossed_with_the_rows(tmp_path):
    path = write_rows(tmp_path / "in.csv", example(id="a"), example(id="b", unit_cost=10))
    done = run(
        "solve", path, "--sweep", "theta=0.1:0.5:5", "--sweep", "shortages=yes,no", "--set", "k=125"
    )
    results = table(done)
    assert results["id"].tolist() == ["a"] * 10 + ["b"] * 10
    assert results["decay_rate"][:10:2].tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert "theta" not in results
    expected = solved(unit_cost=10, decay_rate=0.3, shortages="no", order_cost=125)["profit"]
    assert results["profit"][15] == pytest.approx(expected)


def test_a_sweep_longer_than_a_chunk():
    results = perishopt.solve([example(), example(unit_cost=10)], sweep={"max_price": "20:50:1201"})
    assert results.index.tolist() == [0] * 1201 + [1] * 1201
    assert results["max_price"].iloc[[1200, 1201]].tolist() == [50, 20]
    assert results["profit"].iloc[-1] == pytest.approx(1327.0001)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sweep": {"decay_rte": "1,2"}}, "Did you mean decay_rate"),
        ({"set": {"price": 30}}, "Did you mean fix_price"),
        ({"sweep": {"theta": "1:2"}}, "start:stop:count"),
        ({"sweep": {"theta": "1,x"}}, "not a clear number"),
        ({"sweep": {"theta": "1,2"}, "set": {"decay_rate": 1}}, "more than once"),
    ],
)
def test_a_wrong_override_is_refused(settings, message):
    with pytest.raises(perishopt.InputError, match=re.escape(message)):
        perishopt.solve(example(), **settings)


@pytest.mark.parametrize(
    ("model", "tables", "base", "by"),
    [
        ("ghobadi", "Sensitivity table", "Table 1, td=0.08", "25,50"),
        ("kumar_singh", "Table 1", "Example 2", "25,50"),
        ("kumar_singh", "Table 2", "Example 3", "25,50"),
        ("kumar_singh", "Table 3", "Example 4", "25,50"),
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


def test_the_terminal_view_is_ranked_by_effect(one_row):
    screen = on_terminal("sensitivity", one_row)
    assert screen.index("price_slope") < screen.index("order_cost") < screen.index("noise_sd")
    assert "+13.35%" in screen


def test_replicate_finds_only_the_known_errata(tmp_path):
    done = run("replicate", "-o", tmp_path / "all.csv")
    figures = pd.read_csv(tmp_path / "all.csv")
    assert len(figures.groupby(["model", "source"])) == 190
    assert "A misprint: 103.65 for 61.08." in done.stdout
    for model, found in figures[figures["verdict"] == "differs"].groupby("model"):
        known = pd.read_csv(ROOT / "data" / "published" / f"{model}.csv").dropna(
            subset="known_differences"
        )
        listed = {
            (row.source, name)
            for row in known.itertuples()
            for name in row.known_differences.split()
        }
        assert set(zip(found["source"], found["quantity"], strict=True)) == listed


def test_verdicts_are_computed_and_not_looked_up(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    path = tmp_path / "data" / "published" / "chowdhury.csv"
    path.write_text(path.read_text().replace("5635.07", "5645.07").replace("8437.48,", "8497.48,"))
    monkeypatch.setattr(replicate, "DATA", tmp_path / "data")
    profits = {f.source: f for f in replicate.replicate("chowdhury") if f.quantity == "profit"}
    assert (profits["Example 1"].verdict, profits["Example 1"].known_erratum) == ("differs", False)
    assert profits["Example 3"].verdict == "agrees"
