"""What users stored with a release still opens, whole. The samples are never rewritten."""

import shutil

import pandas as pd
import pytest

import perishopt
from tests.helpers import ROOT, run, slow_case

STORED = ROOT / "tests" / "stored" / "format_1"


def assert_same_rows(got, stored):
    """In the stored columns and their order. Messages may be reworded."""
    assert list(got.columns[: stored.shape[1]]) == list(stored.columns)
    for name in stored.columns.drop(["message", "prices"], errors="ignore"):
        new, old = (table[name].astype(object).fillna(-1).tolist() for table in (got, stored))
        assert new == pytest.approx(old), name
    if "prices" in stored:
        new, old = (list(map(float, " ".join(t["prices"].dropna()).split())) for t in (got, stored))
        assert new == pytest.approx(old)


@pytest.mark.parametrize(
    "ending", ["csv", slow_case("xlsx"), slow_case("json"), slow_case("parquet")]
)
def test_results_are_still_valid_input(ending):
    again = perishopt.solve(STORED / f"results.{ending}")
    fresh = perishopt.solve(STORED / "mixed.csv")
    assert list(again.columns) == list(fresh.columns)
    assert again["item"].tolist() == ["Crème =1+1", "=SUM(A1)", "007", "no trade", "slip"]
    assert again["binding"].tolist() == list("abcde")
    stored = pd.read_csv(STORED / "results.csv")
    assert_same_rows(again.loc[:, "status":], stored.loc[:, "status":])


def test_a_sensitivity_table_is_still_valid_input():
    again, stored = perishopt.solve(STORED / "steps.csv"), pd.read_csv(STORED / "steps.csv")
    assert_same_rows(again.loc[:, "status":], stored.loc[:, "status":"solver"])


def test_a_formulation_from_new_still_solves_and_checks():
    again = perishopt.solve(STORED / "mine.csv", model=STORED / "mine.py")
    stored = pd.read_csv(STORED / "mine.csv")
    assert_same_rows(again.loc[:, "status":], stored.loc[:, "status":])
    assert "cost_disposal" in run("check", STORED / "mine.py", "--draws", 2).stdout


def test_resume_state_is_used(tmp_path):
    shutil.copytree(STORED / "state", tmp_path / "out.csv.resume")
    run("solve", STORED / "in.csv", "-o", tmp_path / "out.csv", "--resume", "--solver", "slsqp")
    results = pd.read_csv(tmp_path / "out.csv")
    # The stored chunk has a message that no solver would write.
    assert results["message"].fillna("").tolist() == ["stored", "stored", ""]
    assert results["profit"].tolist() == pytest.approx([643.91069, 729.85897, 578.55851])


@pytest.mark.slow
def test_resume_state_of_several_models_ends_in_the_rows_of_an_unbroken_run(tmp_path):
    shutil.copytree(STORED / "mixed_state", tmp_path / "resumed.csv.resume")
    source = STORED / "mixed.csv"
    run("solve", source, "-o", tmp_path / "resumed.csv", "--resume", status=1)
    run("solve", source, "-o", tmp_path / "whole.csv", status=1)
    resumed, whole = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("resumed", "whole"))
    assert_same_rows(resumed, whole)
