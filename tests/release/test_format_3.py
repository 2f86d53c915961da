"""What release e44cfb1 stored still opens, whole. The samples are never rewritten."""

import shutil

import pandas as pd
import pytest

import perishopt
from tests.helpers import ROOT, run, slow_case
from tests.release.test_stored import assert_same_rows

STORED = ROOT / "tests" / "stored" / "format_3"
HISTORY = ("--history", STORED / "sales.csv")
MORNING = (*HISTORY, "--stock", STORED / "stock.csv")
REPLAY = (*HISTORY, "--from", "2025-06-16")
# A stock that the table of the first rule covers.
COUNTED = ("--set", "on_hand=3 1", "--date", "2025-07-07")

pytestmark = pytest.mark.filterwarnings("ignore::perishopt.InputWarning")


# That release's replay took the wrong weekday's forecast, so these figures of it were wrong.
CORRECTED = [
    "profit",
    "fill_rate",
    "spoiled_share",
    "replay_profit",
    "replay_spoiled",
    "replay_lost",
]


def results_in(path):
    results = pd.read_csv(path).loc[:, "status":].drop(columns="bound_range", errors="ignore")
    return results.drop(columns=CORRECTED) if "replay_profit" in results else results


@pytest.mark.parametrize(
    ("command", "source", "options", "expected"),
    [
        ("orders", "rules.csv", MORNING, "orders.csv"),
        slow_case("orders", "orders.csv", MORNING, "orders.csv"),
        slow_case("orders", "tables.csv", COUNTED, "table_orders.csv"),
        ("orders", "tables.xlsx", COUNTED, "table_orders.csv"),
        ("simulate", "rules.csv", REPLAY, "replay.csv"),
        slow_case("solve", "results.csv", ("--prove",), "results.csv"),
    ],
)
def test_a_stored_file_gives_what_it_gave(tmp_path, command, source, options, expected):
    run(command, STORED / source, *options, "-o", tmp_path / "again.csv")
    assert_same_rows(results_in(tmp_path / "again.csv"), results_in(STORED / expected))


def test_a_stored_table_decides_the_order():
    rule = pd.read_csv(STORED / "tables.csv").head(1)
    stocks = [f"{fresh} {old}" for fresh in range(8) for old in range(4)]
    mornings = pd.concat([rule] * len(stocks), ignore_index=True).assign(on_hand=stocks)
    with_table, without = (
        perishopt.orders(rules, date="2025-07-07")["order_now"].tolist()
        for rules in (mornings, mornings.drop(columns="rule_table"))
    )
    assert with_table == pd.read_csv(STORED / "table_mornings.csv")["order_now"].tolist()
    assert with_table != without


def test_a_history_gives_the_same_sheet():
    again = perishopt.fit(STORED / "sales.csv", control="weekday")
    before = pd.read_csv(STORED / "fitted.csv")
    assert_same_rows(again.drop(columns="fit_message"), before.drop(columns="fit_message"))


@pytest.mark.slow
def test_a_fitted_sheet_gives_the_same_rules(tmp_path):
    terms = ("--set", "lead_time=1", "--set", "shelf_life=3")
    run("replenish", STORED / "fitted.csv", *terms, "-o", tmp_path / "rules.csv")
    assert_same_rows(results_in(tmp_path / "rules.csv"), results_in(STORED / "rules.csv"))


@pytest.mark.parametrize("name", ["orders", "rules", "replay"])
def test_stored_results_make_a_page(tmp_path, name):
    run("report", STORED / f"{name}.csv", "-o", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert all(item in page for item in ("Strawberries", "Raspberries", "Blueberries"))


@pytest.mark.parametrize(
    ("command", "source", "options"),
    [
        slow_case("solve", "items.csv", ("--prove",)),
        ("orders", "rules.csv", MORNING),
        slow_case("simulate", "rules.csv", REPLAY),
        slow_case("replenish", "goods.csv", ()),
    ],
)
def test_resume_state_is_used(tmp_path, command, source, options):
    shutil.copytree(STORED / f"{command}_state", tmp_path / "resumed.csv.resume")
    for name, flags in (("resumed", ["--resume"]), ("whole", [])):
        run(command, STORED / source, "-o", tmp_path / f"{name}.csv", *flags, *options)
    resumed, whole = (results_in(tmp_path / f"{name}.csv") for name in ("resumed", "whole"))
    # The first stored row has a message that no command would write.
    assert resumed["message"][0] == "stored"
    # That release did not store what a rule was tuned for.
    resumed, whole = (
        rows.drop(columns="rule_inputs", errors="ignore") for rows in (resumed, whole)
    )
    assert_same_rows(resumed, whole.drop(columns="note_kinds", errors="ignore"))
    assert_same_rows(resumed[1:], whole[1:])
