"""What release f2f5966 stored still opens, whole. The samples are never rewritten."""

import shutil

import pandas as pd
import pytest

import perishopt
from tests.helpers import ROOT, run, slow_case
from tests.release.test_stored import assert_same_rows

STORED = ROOT / "tests" / "stored" / "format_2"
LIMIT = "space*peak_stock<=150"
STEP = ("--only", "unit_cost", "--by", "+10")

pytestmark = pytest.mark.filterwarnings("ignore::perishopt.InputWarning")


def results_of(table):
    return table.loc[:, "status":].drop(columns=["fit_message", "bound_range"], errors="ignore")


def stored(name):
    return results_of(pd.read_csv(STORED / name))


@pytest.mark.parametrize(
    "ending", ["csv", slow_case("xlsx"), slow_case("json"), slow_case("parquet")]
)
def test_a_plan_is_still_valid_input(ending):
    again = perishopt.solve(STORED / f"plan.{ending}")
    assert again["item"].tolist() == ["salad", "=Juice", "Crème", "brie"]
    assert again["shelf_life"].astype(float).tolist() == [3, 9, 5, 20]
    assert again["profit"].tolist() == pytest.approx(stored("results.csv")["profit"].tolist())


@pytest.mark.slow
def test_a_plan_is_made_again_as_it_was(tmp_path):
    run("plan", STORED / "plan.csv", "--limit", LIMIT, "-o", tmp_path / "plan.csv")
    again, before = pd.read_csv(tmp_path / "plan.csv"), pd.read_csv(STORED / "plan.csv")
    assert list(again.columns[: before.shape[1]]) == list(before.columns)
    assert again["status"].tolist() == before["status"].tolist()
    assert again["profit"].sum() == pytest.approx(before["profit"].sum(), rel=1e-5)


@pytest.mark.parametrize("ending", ["csv", slow_case("xlsx")])
def test_a_fitted_sheet_still_solves(ending):
    costs = {"order_cost": 10, "holding_cost": 0.02}
    again = perishopt.solve(STORED / f"fitted.{ending}", set=costs)
    assert_same_rows(results_of(again), stored("fitted_results.csv"))


def test_a_history_gives_the_same_sheet():
    again = perishopt.fit(STORED / "sales.csv", control="weekday")
    before = pd.read_csv(STORED / "fitted.csv")
    assert list(again.columns[: before.shape[1]]) == list(before.columns)
    assert_same_rows(again.drop(columns="fit_message"), before.drop(columns="fit_message"))


@pytest.mark.parametrize(("command", "options"), [("solve", ()), slow_case("sensitivity", STEP)])
def test_resume_state_is_used(tmp_path, command, options):
    shutil.copytree(STORED / f"{command}_state", tmp_path / "resumed.csv.resume")
    for name, flags in (("resumed", ["--resume"]), ("whole", [])):
        run(command, STORED / "items.csv", "-o", tmp_path / f"{name}.csv", *flags, *options)
    resumed, whole = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("resumed", "whole"))
    # The stored chunk has a message that no solver would write.
    assert resumed["message"][0] == "stored"
    assert not (resumed["message"] == "stored").all()
    assert_same_rows(resumed, whole)
